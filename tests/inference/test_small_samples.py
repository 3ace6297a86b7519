"""The modified likelihood root, simulated pivots, two bootstraps, and the choice among them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import smcensored as smc
from smcensored.schemes import Complete, Grouped, ProgressiveTypeII, TypeI, TypeII
from tests.distributions.test_conformance import reference
from tests.families import REGULAR, family_of
from tests.studies.calibration_intervals import Design, misses
from tests.tools import weibull

LIMITS, TAILS = ["lower", "upper"], np.array([0.025, 0.975])
TIMES = np.array([0.31, 0.48, 0.66, 0.73, 0.95, 1.02, 1.24, 1.37])


def chosen(results):
    return results.parameters(method="auto", reps=20, progress=False).attrs["method"]


def test_rstar_finds_the_chi_square_limits_of_an_exponential():
    table = smc.Exponential(TIMES[:4]).fit().parameters(method="rstar")
    exact = stats.chi2.ppf(TAILS, 8) / (2 * TIMES[:4].sum())
    assert_allclose(table.loc["rate", LIMITS], exact, rtol=2e-3)


def test_rstar_and_the_pivots_find_the_t_and_chi_square_limits_of_a_linear_model():
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(14), rng.normal(size=(14, 2))])
    y = exog @ [1, 2, 0] + rng.normal(size=14)
    slopes, (squares,), *_ = np.linalg.lstsq(exog, y, rcond=None)
    errors = np.sqrt(np.diag(np.linalg.inv(exog.T @ exog)) * squares / 11)
    exact = np.vstack(
        [
            slopes[:, None] + errors[:, None] * stats.t.ppf(TAILS, 11),
            np.log(squares / stats.chi2.isf(TAILS, 11)) / 2,
        ]
    )
    results = smc.Normal(y, exog).fit()
    for method, options in [("rstar", {}), ("pivot", {"reps": 20_000, "rng": 0})]:
        found = results.conf_int(method=method, **options)
        assert np.abs((found - exact) / np.diff(exact)).max() < 0.02
    assert np.abs((results.conf_int(method="profile") - exact) / np.diff(exact)).max() > 0.1


def test_rstar_is_skovgaards_formula_by_quadrature():
    """For the log of a Weibull's shape, in 14 units stopped at time 1.4."""
    n, end, step = 14, 1.4, 1e-4
    results = smc.Weibull.from_scheme(TypeI(end, n=n), TIMES).fit()

    def unit(theta, t):
        own = stats.weibull_min(np.exp(theta[1]), scale=np.exp(theta[0]))
        return np.where(t < end, own.logpdf(t), own.logsf(end))

    def score(function, theta):
        return np.array([function(theta + h) - function(theta - h) for h in step * np.eye(2)]) / (
            2 * step
        )

    def loglike(theta):
        return unit(theta, np.append(TIMES, [end] * (n - len(TIMES)))).sum()

    def information(theta):
        return -score(lambda a: score(loglike, a), theta)

    top, (t, weights) = np.asarray(results.params), special.roots_legendre(200)
    t, weights = end * ((t + 1) / 2) ** 2, end * (t + 1) / 2 * weights
    t, weights = np.append(t, end), np.append(weights, 1)
    weights = n * weights * np.exp(unit(top, t))
    at_top = score(lambda a: unit(a, t), top)
    limits = results.conf_int(method="rstar").loc["shape_Intercept"]
    for limit, deviate in zip(limits, special.ndtri(1 - TAILS)):
        held = np.array([optimize.brent(lambda a, k=limit: -loglike([a, k])), limit])
        r = np.sign(top[1] - limit) * np.sqrt(2 * (loglike(top) - loglike(held)))
        s = (at_top * weights) @ score(lambda a: unit(a, t), held).T
        q = (at_top * weights) @ (unit(top, t) - unit(held, t))
        u = np.sqrt(np.linalg.det(information(top)) / information(held)[0, 0])
        u *= np.linalg.det(s) / np.linalg.det((at_top * weights) @ at_top.T)
        assert r + np.log(u * np.linalg.solve(s, q)[1] / r) / r == pytest.approx(deviate, abs=5e-3)


def test_rstar_is_the_same_on_any_scale():
    results = smc.Weibull.from_scheme(TypeI(1.4, n=14), TIMES).fit()
    tenth = results.get_prediction({}, "quantile", 0.1, method="rstar").conf_int()[0]
    own = results.function(lambda p: p["scale"] * 0.10536052 ** (1 / p["shape"]), method="rstar")
    assert_allclose(own[LIMITS].iloc[0], tenth, rtol=2e-3)
    failed = results.get_prediction({}, "cdf", tenth, method="rstar").conf_int()
    assert_allclose([failed[0, 1], failed[1, 0]], 0.1, rtol=2e-3)


@pytest.mark.parametrize(
    "cls", [cls for cls in REGULAR if not family_of(cls).kinked], ids=lambda cls: cls.__name__
)
@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_with_many_events_rstar_is_near_wald_in_every_family(cls):
    results = reference(cls)[1]
    found = results.conf_int(cols="x", method="rstar")
    assert_allclose(found, results.conf_int(cols="x"), atol=1.2 * results.bse["x"])


def test_rstar_takes_groups_as_its_units():
    """A balanced one-way layout has an exact t interval for its mean, from the groups' means."""
    rng = np.random.default_rng(1)
    y = rng.normal(size=(12, 1)) + 0.5 * rng.normal(size=(12, 3))
    data = pd.DataFrame({"y": y.ravel(), "group": np.arange(36) // 3})
    results = smc.Normal.from_formula("y ~ 1", data, groups="group").fit()
    exact = stats.t.interval(0.95, 11, y.mean(), stats.sem(y.mean(1)))
    errors = [
        np.abs(results.conf_int(method=method).loc["Intercept"] - exact).max()
        for method in ("rstar", "profile")
    ]
    assert errors[0] < errors[1] / 2


def test_rstar_finds_the_t_limits_within_five_groups():
    rng = np.random.default_rng(16)
    x = rng.normal(size=(5, 6))
    x -= x.mean(1, keepdims=True)
    y = 0.4 * x + 1.5 * rng.normal(size=(5, 1)) + rng.normal(size=(5, 6))
    slope = (x * y).sum() / (x * x).sum()
    error = np.sqrt(((y - y.mean(1, keepdims=True) - slope * x) ** 2).sum() / 24 / (x * x).sum())
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel(), "group": np.arange(30) // 6})
    results = smc.Normal.from_formula("y ~ x", data, groups="group").fit()
    exact = stats.t.interval(0.95, 24, slope, error)
    assert_allclose(results.conf_int(method="rstar").loc["x"], exact, atol=0.05 * error)


def test_rstar_finds_the_f_limits_of_a_rare_level():
    life, rare = np.random.default_rng(0).exponential(size=100), np.arange(100) < 2
    results = smc.Exponential(life, np.column_stack([np.ones(100), rare])).fit()
    exact = life[rare].mean() / life[~rare].mean() / stats.f.isf(TAILS, 4, 196)
    assert_allclose(np.exp(np.asarray(results.conf_int(method="rstar"))[1]), exact, rtol=0.02)


@pytest.mark.filterwarnings("ignore::smcensored.IdentificationWarning")
@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_no_plan_is_taken_to_wait_for_the_cured():
    times = np.array([0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.75, 0.8] + [1.3] * 11)
    responses = [smc.Surv(unit * times, np.arange(22) < 12) for unit in (1, 1e-3)]
    fits = [smc.Weibull(response, cure="~ 1").fit() for response in responses]
    shares = [fit.parameters(method="auto").loc["cure", LIMITS] for fit in fits]
    assert_allclose(*shares, atol=1e-4)
    stated = smc.Weibull(responses[0], cure="~ 1", scheme=TypeII(12)).fit()
    with pytest.raises(ValueError, match="never comes"):
        stated.conf_int(method="boot-r")


def test_rstar_names_the_plan_that_it_takes_and_does_not_list_many_units():
    data = pd.DataFrame({"t": [*TIMES, 1.37, 1.37], "failed": np.arange(10) < 8, "x": [0, 1] * 5})

    def limits(survivors):
        counted = data.assign(n=np.where(data.failed, 1, survivors))
        model = smc.Weibull.from_formula("Surv(t, failed) ~ x", counted, freq_weights="n")
        return model.fit().conf_int(method="rstar")

    assert "TypeII" in limits(3).attrs["notes"][0]
    with pytest.warns(smc.CoverageWarning, match="as if a time had ended it"):
        assert np.isfinite(limits(10**5)).all(axis=None)


def test_what_has_no_pivot_gets_rstar_or_a_warning():
    results = smc.Weibull(TIMES).fit()
    found, rstar = (results.get_prediction({}, "pdf", 0.8, method=m) for m in ("auto", "rstar"))
    assert_allclose(found.conf_int(), rstar.conf_int())
    assert "those of rstar" in found.summary_frame().attrs["notes"][-1]
    exact = results.get_prediction({}, "sf", 0.8, method="auto").summary_frame()
    assert not any("rstar" in note for note in exact.attrs.get("notes", []))
    with pytest.warns(smc.CoverageWarning, match="boot-r"):
        smc.Laplace(TIMES).fit().get_prediction({}, "pdf", 0.8, method="pivot", reps=50).conf_int()


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_with_no_free_coefficient_the_limits_are_the_value(method):
    results = smc.Weibull(TIMES, fixed={"shape": 2, "scale": 1}).fit()
    assert_allclose(results.get_prediction({}, "sf", 1, method=method).conf_int(), np.exp(-1))


def test_rstar_falls_back_on_a_boundary_and_says_so():
    data = smc.datasets.load("motorettes").assign(cool=lambda d: 1.0 * (d.temp == 150))
    with pytest.warns(smc.BoundaryWarning):
        results = weibull(data, "Surv(hours, failed) ~ temp + cool")
    with pytest.warns(smc.CoverageWarning, match="these are profile limits"):
        table = results.time_ratios(method="rstar")
    assert "boundary" in table.attrs["notes"][0]
    assert_allclose(table, results.time_ratios(method="profile"))
    assert chosen(results) == "profile"


def test_rstar_closes_no_end_that_the_likelihood_leaves_open():
    rng = np.random.default_rng(1)
    life = rng.weibull(2, 24)
    results = smc.GeneralizedGamma(smc.Surv(np.minimum(life, 0.8), life < 0.8)).fit()
    open_ends = np.isinf(results.conf_int(method="profile"))
    with pytest.warns(smc.CoverageWarning, match="Those are profile limits"):
        assert open_ends.any() and np.isinf(results.conf_int(method="rstar"))[open_ends].all()


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (smc.Laplace(TIMES), "rstar", "at a corner"),
        (smc.TwoParameterExponential(TIMES), "rstar", "threshold"),
        (smc.Gamma(TIMES), "pivot", "location-scale"),
        (smc.Weibull(TIMES, entry=TIMES / 2), "pivot", "truncation"),
        (smc.Weibull(TIMES, sample_weights=TIMES), "boot-r", "sampling weights"),
    ],
)
def test_a_method_that_does_not_hold_is_refused(model, method, message):
    with pytest.raises(ValueError, match=message):
        model.fit().conf_int(method=method)


@pytest.mark.parametrize("method", ["pivot", "boot-r"])
def test_simulation_finds_the_exact_limits_under_a_progressive_plan(method):
    results = smc.Exponential.from_scheme(ProgressiveTypeII([2, 0, 1, 3]), TIMES[:4]).fit()
    found = results.parameters(method=method, reps=20_000, rng=0, progress=False)
    assert_allclose(found[LIMITS], results.parameters(method="exact")[LIMITS], rtol=0.03)
    assert found.attrs["replicates"] == 20_000


def test_the_signed_root_finds_the_f_limits_of_a_threshold():
    results = smc.TwoParameterExponential.from_scheme(TypeII(8, n=12), TIMES).fit()
    found = results.parameters(method="boot-r", reps=1000, rng=0, progress=False)
    exact = results.parameters(method="exact")
    assert_allclose(found.loc["threshold", LIMITS], exact.loc["threshold", LIMITS], atol=0.05)
    assert_allclose(found.loc["scale", LIMITS], exact.loc["scale", LIMITS], rtol=0.08)


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_fractional_weights_lose_no_replicate():
    """With one failure, its weight is Beta(1, n - 1), and the rate is known given that."""
    results = smc.Exponential.from_scheme(TypeI(1, n=10), [0.5]).fit()
    table = results.parameters(method="boot-frw", reps=20_000, rng=0, progress=False)
    weight = stats.beta(1, 9)
    share = weight.ppf(special.ndtr(2 * special.ndtri(weight.cdf(0.1)) + special.ndtri(TAILS)))
    assert_allclose(table.loc["rate", LIMITS], share / (1 - share / 2), rtol=0.08)
    assert table.attrs["left_out"] == 0


def test_auto_chooses_by_the_model_and_the_plan(frame):
    stopped = smc.Surv([*TIMES, 1.4, 1.4], [1] * 8 + [0, 0])
    at_failure = smc.Surv([*TIMES, TIMES[-1]], [1] * 8 + [0])
    assert chosen(smc.Weibull(stopped).fit()) == "rstar"
    assert chosen(smc.Weibull(at_failure).fit()) == "pivot"
    assert chosen(smc.Gamma(at_failure).fit()) == "rstar"
    assert chosen(smc.Exponential(TIMES, scheme=Complete()).fit()) == "exact"
    robust = smc.Weibull.from_formula("Surv(time, event) ~ x", frame).fit(cov_type="HC0")
    assert chosen(robust) == "boot-t"
    assert chosen(smc.Laplace(stopped).fit()) == "boot-r"
    cells = smc.Interval([-np.inf, 0, 1, 2], [0, 1, 2, np.inf])
    assert chosen(smc.Laplace(cells, freq_weights=[3, 6, 5, 2]).fit()) == "boot-r"
    notes = smc.Weibull(at_failure).fit().parameters(method="auto").attrs["notes"]
    assert "TypeII" in notes[0]


@pytest.mark.parametrize("method", ["profile", "rstar", "pivot"])
def test_a_summarys_p_values_are_the_levels_at_which_a_limit_is_zero(method):
    x = np.tile([0.0, 1.0], 4)
    results = smc.Weibull(TIMES * np.exp(0.3 * x), np.column_stack([x * 0 + 1, x])).fit()
    options = {"rng": 0} if method == "pivot" else {}
    summary = results.summary2(method=method, **options)
    table = summary.tables[1]
    assert_allclose(table.iloc[:, -2:], results.conf_int(method=method, **options))
    limits = results.conf_int(table["p-value"].iloc[1], method=method, **options)
    assert abs(limits[1, 0]) < 0.03 * results.bse[1]
    assert f"method='{method}'" in str(summary)


def test_the_summary_cautions_only_with_few_events(frame):
    assert "Wald limits are approximate" in str(weibull(frame[:40]).summary())
    assert "Wald limits are approximate" not in str(
        weibull(frame, "Surv(time, event) ~ 1").summary()
    )
    assert "Wald limits are approximate" not in str(weibull(frame[:40]).summary(method="auto"))


@pytest.mark.filterwarnings("ignore::smcensored.BoundaryWarning")
@pytest.mark.parametrize("method", ["boot-t", "boot-p", "boot-frw", "pivot"])
def test_a_method_that_is_known_to_fail_names_the_better_one(method):
    results = smc.Weibull.from_scheme(TypeI(0.7, n=14), TIMES[:3]).fit()
    with pytest.warns(smc.CoverageWarning, match="method='auto'"):
        results.conf_int(method=method, reps=50, rng=0)


@pytest.mark.parametrize("method", ["rstar", "pivot", "boot-r", "boot-frw", "auto"])
@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_a_saved_prediction_keeps_its_limits(method):
    results = smc.Weibull.from_scheme(TypeII(8, n=12), TIMES).fit()
    options = {} if method == "rstar" else {"reps": 100, "rng": 0}
    prediction = results.get_prediction({}, "sf", 0.5, method=method, **options)
    again = pickle.loads(pickle.dumps(prediction))
    for alpha in (0.05, 0.2):
        assert_allclose(again.conf_int(alpha=alpha), prediction.conf_int(alpha=alpha))


@pytest.mark.parametrize("plan", [TypeI(1), TypeII(8), Grouped([0.4, 0.7, 1])])
def test_a_study_gives_the_limits_of_single_fits(plan):
    fits = []

    def single(sample):
        fits.append(smc.Weibull(smc.Interval(sample.lower, sample.upper), scheme=plan).fit())

    truth, both = {"scale": 1, "shape": 2}, {"mle": "mle", "single": single}
    study = smc.monte_carlo(
        smc.Weibull, truth, plan, 20, 3, both, ["rstar"], rng=0, keep_estimates=True
    )
    batched = study.limits.query("parameter == 'shape'")[LIMITS]
    alone = [fit.parameters(method="rstar").loc["shape", LIMITS] for fit in fits]
    assert_allclose(batched, alone, rtol=0.03 if isinstance(plan, TypeII) else 1e-4)


def test_rstar_covers_in_both_tails_where_wald_does_not():
    table = pd.DataFrame(misses(Design("Tobit", "type I", False, 10), ["wald", "auto"], 1000, 0))
    tails = table.set_index(["method", "quantity"])[["below", "above"]]
    assert tails.loc["wald"].max(axis=None) > 5
    assert_allclose(tails.loc["auto"], 2.5, atol=3.3 * np.sqrt(2.5 * 97.5 / 1000))
