"""Profile, bootstrap and exact limits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from tests.distributions.test_conformance import reference
from tests.families import REGULAR
from tests.tools import FORMULA, weibull

CUT = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize("cls", [smc.Weibull, smc.Laplace, smc.LogNormal])
def test_profile_of_a_coefficient_by_offsets(frame, cls):
    results = cls.from_formula(FORMULA, frame).fit()
    for limit in results.conf_int(method="profile").loc["x"]:
        held = cls.from_formula("Surv(time, event) ~ g", frame, offset=limit * frame.x).fit()
        assert 2 * (results.llf - held.llf) == pytest.approx(CUT, abs=1e-4)


def test_profile_of_a_prediction_and_of_a_function(frame):
    results = weibull(frame[:25], "Surv(time, event) ~ 1")
    limits = results.get_prediction({}, "sf", [3.0, 20.0], method="profile").conf_int()
    for at, pair in zip([3.0, 20.0], limits):
        for p in pair:
            best = optimize.minimize_scalar(
                lambda k, at=at, p=p: (
                    -results.model.loglike([np.log(at) - np.log(-np.log(p)) / np.exp(k), k])
                )
            )
            assert 2 * (results.llf + best.fun) == pytest.approx(CUT, abs=1e-4)
    own = results.function(lambda p: (3 / p["scale"]) ** p["shape"], method="profile")
    assert_allclose(np.exp(-own[["upper", "lower"]]), limits[:1], rtol=1e-5)


def test_an_open_end_is_infinite():
    data = smc.datasets.load("motorettes").assign(cool=lambda d: 1.0 * (d.temp == 150))
    with pytest.warns(smc.BoundaryWarning):
        results = weibull(data, "Surv(hours, failed) ~ temp + cool")
    lower, upper = results.conf_int(method="profile").loc["cool"]
    held = weibull(data, "Surv(hours, failed) ~ temp", offset=lower * data.cool)
    assert upper == np.inf
    assert 2 * (results.llf - held.llf) == pytest.approx(CUT, abs=1e-4)
    toys = smc.InverseWeibullGeometric(smc.datasets.load("toy_prices").price).fit()
    assert toys.conf_int(method="profile").loc["theta_Intercept"].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("cls", REGULAR, ids=lambda cls: cls.__name__)
def test_every_family_has_a_profile_and_a_bootstrap(cls):
    results = reference(cls)[1]
    wald, width = results.conf_int(cols="x"), 3.92 * results.bse["x"]
    assert_allclose(results.conf_int(cols="x", method="profile"), wald, atol=0.3 * width)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BoundaryWarning)
        draws = results.bootstrap(6, rng=0, progress=False)[2]
    assert np.abs(draws[:, 1] - results.params["x"]).max() < 1.3 * width


def test_one_sided_bounds(frame):
    results = weibull(frame)
    for method, options in [("wald", {}), ("profile", {}), ("bca", {"reps": 200, "rng": 0})]:
        both, lower, upper = (
            results.get_prediction(
                frame[:2], "sf", 5, alpha=alpha, method=method, side=side, **options
            ).conf_int()
            for alpha, side in [(0.1, "both"), (0.05, "lower"), (0.05, "upper")]
        )
        assert_allclose(lower, np.column_stack([both[:, 0], [1, 1]]))
        assert_allclose(upper, np.column_stack([[0, 0], both[:, 1]]))


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_type_two_exponential_has_an_exact_pivot_that_the_bootstrap_finds():
    times = [0.3, 0.7, 1.1, 2.0, 2.4, 3.5]
    results = smc.Exponential.from_scheme(smc.schemes.TypeII(6, n=10), times).fit()
    total = sum(times) + 4 * 3.5
    exact = stats.chi2.ppf([0.025, 0.975], 12) / (2 * total)
    assert_allclose(results.parameters(method="exact").loc["rate", ["lower", "upper"]], exact)
    assert_allclose(
        results.get_prediction({}, "sf", 2, method="exact").conf_int()[0], np.exp(-2 * exact[::-1])
    )
    for method in ("boot-t", "bca"):
        table = results.parameters(method=method, reps=40000, rng=0, correct_bias=True)
        assert_allclose(table.loc["rate", ["lower", "upper"]], exact, rtol=0.035)
    assert table.estimate["rate"] == pytest.approx(6 / total * (2 - 6 / 5), rel=0.02)
    made = {"method": "bca", "bootstrap": "parametric", "replicates": 40000, "left_out": 0}
    assert made.items() <= table.attrs.items()
    with pytest.raises(ValueError, match="no exact pivot"):
        smc.Exponential.from_scheme(smc.schemes.TypeI(4, n=10), times).fit().conf_int(
            method="exact"
        )


def test_bca_equals_scipy():
    y = np.random.default_rng(0).lognormal(size=40)
    ours = smc.Exponential(y).fit().parameters(method="bca", reps=40000, rng=0).loc["scale"]
    theirs = stats.bootstrap([y], np.mean, n_resamples=40000, random_state=0)
    assert_allclose(
        [ours.lower, ours.upper, ours.std_err],
        [*theirs.confidence_interval, theirs.standard_error],
        rtol=0.015,
    )


@pytest.mark.parametrize(
    "keywords",
    [{}, {"freq_weights": "k"}, {"sample_weights": "z"}, {"offset": "z", "shape": "~ x"}],
)
def test_resampled_units_agree_with_the_sandwich(frame, keywords):
    frame = pd.concat([frame] * 4, ignore_index=True)
    results = smc.Weibull.from_formula(FORMULA, frame, **keywords).fit(cov_type="HC0")
    assert_allclose(results.bootstrap(1000, rng=0)[1], results.bse, rtol=0.1)


def test_clusters_are_resampled_whole(frame):
    doubled = smc.Weibull.from_formula(FORMULA, pd.concat([frame] * 2, ignore_index=True))
    clustered = doubled.fit(cov_type="cluster", cov_kwds={"groups": np.tile(np.arange(120), 2)})
    single = smc.Weibull.from_formula(FORMULA, frame).fit(cov_type="HC0")
    ours, theirs = (r.conf_int(0.2, method="boot-t", reps=1500, rng=0) for r in (clustered, single))
    assert_allclose((ours - theirs).div(single.bse, axis=0), 0, atol=0.25)
    with pytest.raises(ValueError, match="independent rows"):
        clustered.conf_int(method="profile")


def test_a_regression_is_resampled_under_its_scheme(frame):
    plan = smc.schemes.TypeII(30)
    data = plan.censor(frame.time).join(frame)
    results = weibull(data, "Interval(lower, upper) ~ x", scheme=plan)
    rows = (
        results._fit.study().simulator(results.params.to_numpy())(50, np.random.default_rng(0)).rows
    )
    assert ((rows.lower == rows.upper).sum(1) == 30).all()
    assert_allclose(results.bootstrap(1000, rng=0)[1], results.bse, rtol=0.15)


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_replicates_with_no_maximum_are_counted():
    results = smc.Exponential.from_scheme(smc.schemes.TypeI(1, n=10), [0.5]).fit()
    with pytest.warns(smc.BoundaryWarning, match="of 2,000 bootstrap replicates"):
        table = results.parameters(method="boot-p", rng=0)
    assert table.attrs["left_out"] / 2000 == pytest.approx(np.exp(-10 / 9.5), abs=0.035)


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_bias_correction_of_the_normal_variance():
    y = np.random.default_rng(0).normal(size=10)
    results = smc.Normal.from_scheme(smc.schemes.Complete(), y).fit()
    table = results.function(
        {"variance": lambda p: p["scale"] ** 2},
        method="boot-p",
        reps=20000,
        rng=0,
        correct_bias=True,
    )
    assert table.estimate["variance"] == pytest.approx(1.1 * y.var(), rel=0.01)
    assert results.bias_corrected(4000, 0)["scale_Intercept"] - results.params[
        "scale_Intercept"
    ] == pytest.approx(0.1104, abs=0.012)


def test_a_function_by_the_delta_method(frame):
    results = weibull(frame)
    row = results.function(lambda p: p["x"] - 2 * p["g[T.b]"]).iloc[0]
    test = results.t_test("x - 2 * g[T.b]")
    assert_allclose([row.estimate, row.std_err], [test.effect[0], test.sd[0]], rtol=1e-6)


def test_wrong_options_are_refused(frame):
    results = weibull(frame)
    with pytest.raises(TypeError, match="reps= is for"):
        results.conf_int(reps=10)
    with pytest.raises(smc.DataError, match=r"replicates.*GiB"):
        results.conf_int(method="boot-p", reps=10**8)


def test_profile_limits_are_the_outermost_over_all_modes():
    cauchy = smc.Cauchy([0, 0.1, 0.25, 10, 10.3, 10.4], fixed={"scale": 1})
    results, grid = cauchy.fit(), np.linspace(-3, 13, 1601)
    inside = grid[[2 * (results.llf - cauchy.loglike([x])) < CUT for x in grid]]
    assert_allclose(results.conf_int(method="profile")[0], inside[[0, -1]], atol=0.01)
    y = np.random.default_rng(1).gamma(2, size=80)
    results = smc.WeibullPoisson(y).fit()
    lower = results.parameters(method="profile").lower["shape"]
    assert 2 * (
        results.llf - smc.WeibullPoisson(y, fixed={"shape": lower}).fit().llf
    ) == pytest.approx(CUT, abs=1e-3)


@pytest.mark.parametrize("method", ["exact", "profile"])
def test_a_density_is_not_monotone_in_its_parameter(method):
    results, at = smc.Exponential([1, 2, 3, 4, 5, 6, 7, 8, 9, 15]).fit(), np.array([1, 5, 6, 7, 30])
    rates = np.linspace(*results.parameters(method=method).loc["rate", ["lower", "upper"]], 2001)
    densities = rates * np.exp(-np.outer(at, rates))
    limits = results.get_prediction({}, "pdf", at, method=method).conf_int()
    assert_allclose(limits.T, [densities.min(1), densities.max(1)], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
def test_a_bootstrap_with_one_failure_points_to_the_profile():
    response = smc.Surv([0.1] + [0.25] * 14, [1] + [0] * 14)
    results = smc.HalfLogistic(response, scheme=smc.schemes.TypeI(0.25)).fit()
    with pytest.warns(smc.BoundaryWarning, match="far too narrow") as caught:
        results.conf_int(method="boot-t", reps=200, rng=0, progress=False)
    assert caught[0].filename == __file__
