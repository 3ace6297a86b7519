"""Models with groups: published fits, predictions, and all that follows a fit."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from statsmodels.formula.api import mixedlm
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.bayes.sampling import pointwise_log_likelihood
from tests.studies.clustered import (
    EFFECTS,
    FRAILTIES,
    RESPONSE,
    frailty_of,
    on_grid,
    simulate,
    truth,
)

OUTSIDE = Path(__file__).parents[3] / "shared/outside"
KIDNEY = "Surv(time, status) ~ female + age"
FORMULA = f"{RESPONSE} ~ x"


def outside(name):
    if not (OUTSIDE / name).exists():
        pytest.skip("These data are not distributed.")
    return pd.read_csv(OUTSIDE / name)


@pytest.fixture(scope="module")
def kidney():
    return smc.datasets.load("kidney").assign(female=lambda d: d.sex - 1)


def fit(frame, kind="gamma", **keywords):
    return smc.Weibull.from_formula(FORMULA, frame, groups="id", frailty=kind, **keywords).fit()


@pytest.fixture(scope="module")
def frame():
    return simulate("gamma", 1, [2, 3, 4, 5] * 10).assign(k=lambda d: 1 + d.id % 3)


@pytest.fixture(scope="module")
def results(frame):
    return fit(frame)


@pytest.mark.parametrize(
    ("cls", "kind", "expected"),
    [
        (smc.Exponential, "gamma", (-333.248114, 0.300875, -1.484760)),  # parfm
        (smc.Exponential, "inverse-gaussian", (-333.849590, 0.375018, -1.309600)),  # parfm
        (smc.Exponential, "lognormal", (-333.745080, 0.330470, -1.351232)),  # lme4
        (smc.Weibull, "gamma", (-332.187818, 0.510190, -1.911649)),  # surpyval
        (smc.Weibull, "inverse-gaussian", (-333.313659, 0.677366, -1.480881)),
        (smc.Weibull, "lognormal", (-333.030184, 0.592634, -1.628477)),
    ],
)
@pytest.mark.parametrize("effect", ["hazard", "time"])
def test_kidney(kidney, cls, kind, expected, effect):
    found = cls.from_formula(KIDNEY, kidney, effect=effect, groups="id", frailty=kind).fit()
    variance = found.parameters().estimate.frailty_variance
    ours = found.llf, variance, np.log(found.hazard_ratios().estimate.female)
    assert_allclose(ours, expected, rtol=0, atol=1e-6)


def test_mastitis():
    data = outside("mastitis.csv")
    data["lower"] = np.where(data.Status, data.Lower, data.Upper)
    data["upper"] = np.where(data.Status, data.Upper, np.inf)
    keywords = {"effect": "hazard", "groups": "Cowid", "frailty": "gamma"}
    found = smc.Weibull.from_formula(f"{RESPONSE} ~ Heifer", data, **keywords).fit()
    assert_allclose(
        [found.llf, *found.params.iloc[[0, -1]]],
        [-797.993519, 0.780108, 0.420822],
        rtol=0,
        atol=5e-6,
    )


def test_panel_tobit():
    found = smc.Normal.from_formula(
        "Tobit(y) ~ x1 + x2", outside("censreg_panel.csv"), groups="id"
    ).fit()
    expected = [-73.189144, -0.365450, 1.683781, 2.263626, -0.114037]
    assert_allclose([found.llf, *found.params.iloc[[0, 1, 2, 4]]], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_with_no_censoring_it_is_the_linear_mixed_model(frame, unit):
    data = frame.assign(y=np.log(frame.lower) + frame.id % 3)
    theirs = mixedlm("y ~ x", data, groups="id").fit(reml=False, method="bfgs", gtol=1e-9)
    ours = smc.Normal.from_formula("y ~ x", data.assign(y=data.y * unit), groups="id").fit()
    between, table = theirs.cov_re.iloc[0, 0], ours.parameters().estimate
    assert_allclose(ours.llf + len(data) * np.log(unit), theirs.llf, atol=1e-7)
    assert_allclose(
        [table.group_sd / unit, table.icc], [between**0.5, between / (between + theirs.scale)], 1e-5
    )
    effects = [
        (theirs.random_effects[g].iloc[0], theirs.random_effects_cov[g].iloc[0, 0] ** 0.5)
        for g in range(40)
    ]
    assert_allclose(ours.random_effects / unit, effects, atol=1e-5)


@pytest.mark.parametrize("kind", EFFECTS)
def test_posterior_effects(kind):
    data = simulate(kind, 4, [1, 2, 6] * 8, "mixed", seed=1)
    found, expected = fit(data, kind), []
    for u, log_integrand, _ in on_grid(data, kind, found.params.to_numpy(), 0.03):
        weights, effect = special.softmax(log_integrand), np.exp(u) if kind else u
        expected.append([weights @ effect, np.sqrt(weights @ (effect - weights @ effect) ** 2)])
    assert_allclose(found.random_effects, expected, rtol=1e-6)
    assert found.random_effects.index.name == "id"


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize("cure_model", [None, "mixture", "promotion"])
def test_the_marginal_distribution(kind, cure_model):
    stated = {"frailty": kind, "frailty_variance": 0.6} if kind else {"group_sd": 0.6**0.5}
    stated |= {"cure": 0.2, "cure_model": cure_model} if cure_model else {}
    ours, t = smc.Weibull.distribution(scale=2, shape=1.5, **stated), np.array([1e-4, 0.7, 9])
    u = np.linspace(-30, 8, 1000)[:, None]
    cdf = -np.expm1(-((t / 2) ** 1.5) * np.exp(u if kind else -1.5 * u))
    cdf = {None: cdf, "mixture": 0.8 * cdf, "promotion": -np.expm1(np.log(0.2) * cdf)}[cure_model]
    expected = (cdf * frailty_of(kind, 0.6).pdf(np.exp(u)) * np.exp(u)).sum(0) * (u[1] - u[0])
    assert_allclose([ours.cdf(t), ours.sf(t)], [expected, 1 - expected], 1e-9)
    assert_allclose(ours.ppf(expected), t, 1e-7)
    assert_allclose(ours.pdf(t), (ours.cdf(t * 1.00001) - ours.cdf(t * 0.99999)) / (2e-5 * t), 1e-6)
    assert ours.ppf([0, 1]).tolist() == [0, np.inf]
    assert_allclose(ours.sf(np.inf), 0.2 if cure_model else 0)


@pytest.mark.parametrize(
    ("kind", "variance"), [*((k, 0.6) for k in EFFECTS), ("gamma", 1.4), ("gamma", 2)]
)
def test_the_marginal_mean(kind, variance):
    stated = (
        {"frailty": kind, "frailty_variance": variance} if kind else {"group_sd": variance**0.5}
    )
    if kind == "gamma":  # the Burr distribution
        factor = (
            special.poch(1 / variance, -1 / 1.5) / variance ** (1 / 1.5)
            if variance < 1.5
            else np.inf
        )
    else:
        factor = frailty_of(kind, variance).expect(lambda w: w ** (-1 / 1.5 if kind else 1))
    mean = smc.Weibull.distribution(scale=2, shape=1.5, **stated).mean()
    assert_allclose(mean, 2 * special.gamma(1 + 1 / 1.5) * factor, 1e-6)


@pytest.mark.parametrize("kind", FRAILTIES)
@pytest.mark.parametrize("variance", [0.002, 0.5, 10])
def test_kendalls_tau_and_the_draws(kind, variance):
    family = smc.Weibull.distribution(scale=1, shape=1, frailty=kind, frailty_variance=1)._family
    v = np.log(variance)
    u = np.linspace(
        -12 * variance**0.5 - 20 * variance * (kind == "gamma"), 12 * variance**0.5, 1200
    )
    weights = special.softmax(frailty_of(kind, variance).logpdf(np.exp(u)) + u)
    expected = weights @ np.tanh((u - u[:, None]) / 2) ** 2 @ weights
    assert_allclose(family.mixing.kendall_tau(v), expected, 1e-5)
    drawn = np.exp(family.mixing.draw(np.full(4000, v), np.random.default_rng(0)))
    assert stats.kstest(drawn, frailty_of(kind, variance).cdf).pvalue > 0.001


@pytest.mark.parametrize("kind", [None, "gamma"])
def test_predictions_are_marginal_unless_conditional(frame, kind):
    found, new = fit(frame, kind), pd.DataFrame({"x": [0.0]})
    intercept, _, shape, v = np.exp(found.params)
    own = stats.weibull_min(shape, scale=intercept)
    for which, at, expected in (("sf", 2, own.sf(2)), ("mean", None, own.mean())):
        assert_allclose(found.predict(new, which, at, conditional=True), expected, 1e-9)
    assert_allclose(found.get_distribution(new, conditional=True).median(), own.median())
    error = found.get_prediction(new, "median", conditional=True).summary_frame().iloc[:, 1]
    by_hand = found.function(lambda p: p["scale"] * np.log(2) ** (1 / p["shape"]), new).std_err
    assert_allclose(error, by_hand, 1e-5)
    expected = frailty_of(kind, v if kind else v * v).expect(
        lambda w: own.sf(2) ** w if kind else own.sf(2 / w)
    )
    assert_allclose(found.predict(new, "sf", 2), expected, 1e-7)
    area = integrate.fixed_quad(lambda t: found.predict(new, "sf", t).values[0], 0, 2, n=40)[0]
    assert_allclose(found.predict(new, "rmst", 2), area, 1e-6)


def test_order_labels_and_arrays_change_nothing(frame, results):
    shuffled = frame.sample(frac=1, random_state=0)
    design = np.column_stack([np.ones(len(frame)), shuffled.x])
    response = smc.Interval(shuffled.lower, shuffled.upper)
    labels = frame.id.map("g{:02}".format)  # matched by its index
    found = smc.Weibull(response, design, groups=labels, frailty="gamma").fit()
    assert_allclose(found.params, results.params, 1e-8)
    assert_allclose(found.random_effects, results.random_effects, 1e-7)
    assert found.random_effects.index[1] == "g01"


def test_a_count_repeats_a_group(frame):
    copies = pd.concat(
        [frame[frame.k > j].assign(id=lambda d, j=j: d.id + 100 * j) for j in range(3)]
    )
    counted, repeated = fit(frame, freq_weights="k"), fit(copies)
    assert_allclose(counted.llf, repeated.llf)
    for name in ("params", "bse", "covjac", "covjhj"):
        assert_allclose(getattr(counted, name), getattr(repeated, name), 1e-6)
    assert_allclose(counted.dfbeta(), repeated.dfbeta().iloc[:40], atol=1e-8)
    assert_allclose(counted.get_robustcov_results().bse, repeated.get_robustcov_results().bse, 1e-6)
    simulator = counted._fit.study().simulator(counted.params.to_numpy())
    assert sorted(np.bincount(simulator.groups)) == sorted(copies.id.value_counts())
    assert_allclose(fit(frame, sample_weights="k").params, counted.params, 1e-6)


def test_rows_that_say_nothing_and_groups_of_no_weight(frame, results):
    extra = frame.head(3).assign(lower=0.0, upper=np.inf)
    assert_allclose(fit(pd.concat([frame, extra], ignore_index=True)).params, results.params, 1e-7)
    found = fit(frame, freq_weights=1 * (frame.id > 0))
    assert_allclose(found.params, fit(frame[frame.id > 0]).params, 1e-7)
    assert found.random_effects["mean"].isna().tolist() == [True] + [False] * 39


def test_scores_and_influence_go_by_group(frame, results):
    scores, bread = results.residuals("score"), results.cov_params()
    assert scores.shape == results.score_obsv.shape == (40, 4)
    assert_allclose(
        results.get_robustcov_results("HC0").cov_params(), bread @ scores.T @ scores @ bread
    )
    clustered = results.get_robustcov_results("cluster", groups="id", use_correction=False)
    assert_allclose(clustered.cov_params(), results.covjhj)
    with pytest.raises(smc.DataError, match="same cluster"):
        results.get_robustcov_results("cluster", groups=frame.x > 0)
    influence = results.get_influence()
    assert_allclose(influence.d_params, results.dfbeta(), atol=1e-9)
    changes = [results.params.x - fit(frame[frame.id != g]).params.x for g in range(8)]
    assert np.corrcoef(changes, influence.summary_frame().dfb_x[:8])[0, 1] > 0.98


def test_an_added_column_is_tested_by_group(frame):
    null = smc.Weibull.from_formula(f"{RESPONSE} ~ 1", frame, groups="id", frailty="gamma").fit()
    held = fit(frame).model.fit_constrained("x = 0")
    assert_allclose(held.llf, null.llf)
    assert_allclose(fit(frame).llnull, null.llf)
    assert_allclose(null.score_test(frame.x)[0], held.score_test()[0], 1e-5)


def test_the_bootstrap_resamples_groups(frame):
    """A covariate of whole groups has far more error than its rows would show."""
    data = simulate("gamma", 1, [20] * 40).assign(x=lambda d: d.id % 2)
    found = fit(data)
    assert_allclose(found.bootstrap(100, rng=0)[1][1], found.bse.x, 0.25)
    assert found.bse.x > 2 * smc.Weibull.from_formula(FORMULA, data).fit().bse.x


def test_simulation_draws_an_effect_for_each_group():
    true = {"scale": 2, "shape": 1.5, "frailty_variance": 0.8}
    keywords = {"groups": np.arange(600) // 6, "frailty": "gamma", "rng": 0, "progress": False}
    study = smc.monte_carlo(
        smc.Weibull, true, smc.schemes.TypeI(4), reps=60, intervals="wald", **keywords
    )
    table = study.summary()
    assert table.parameter.tolist() == [*true, "kendall_tau"]
    assert (table.bias.abs() < 4 * table.bias_se).all() and (table.coverage > 0.85).all()


def test_checks_of_fit(frame, results):
    assert (results.gof(19, rng=0).pvalue > 0.05).all()
    rows = results.get_distribution()
    assert_allclose(results.residuals("cox-snell"), rows.cumhazard(frame.lower))
    assert_allclose(
        results.residuals()[frame.upper == np.inf] ** 2,
        2 * rows.cumhazard(frame.lower)[frame.upper == np.inf],
    )


def test_the_pointwise_likelihood_of_a_posterior_is_by_group(results):
    posterior = results.model.fit_bayes(draws=1000, rng=0, progress=False)
    pointwise = pointwise_log_likelihood(
        results.model._spec.likelihood, posterior._draws.params[:9, 0]
    )
    assert pointwise.shape == (9, 40)
    assert abs(posterior.draws.x.mean() - results.params.x) < 0.3 * results.bse.x


def test_summary_and_saving(frame, results):
    text = " ".join(str(results.summary()).split())
    assert all(part in text for part in ("No. Groups: 40", "kendall_tau", "frailty (gamma)"))
    again = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(again.random_effects, results.random_effects)
    assert_allclose(again.model.fit().llf, results.llf)
    again.remove_data()
    again = pickle.loads(pickle.dumps(again))
    assert " ".join(str(again.summary()).split()) == text
    assert_allclose(again.predict(frame, "sf", 1), results.predict(frame, "sf", 1))


def test_the_test_of_no_variance_and_nesting(kidney):
    def kidney_fit(formula=KIDNEY, **keywords):
        return smc.Weibull.from_formula(formula, kidney, **keywords).fit()

    full, plain = kidney_fit(groups="id", frailty="gamma"), kidney_fit()
    statistic, pvalue, _ = full.compare_lr_test(plain)
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)
    assert f"{pvalue:.4g}" in str(full.summary())
    smaller = "Surv(time, status) ~ female"
    statistic, pvalue, _ = full.compare_lr_test(kidney_fit(smaller, groups="id", frailty="gamma"))
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1))
    with pytest.warns(smc.NotNestedWarning, match="groups"):
        full.compare_lr_test(
            kidney_fit(
                smaller, groups=kidney.id // 4, frailty="gamma", fixed={"frailty_variance": 0.5}
            )
        )
    table = smc.compare(
        KIDNEY, kidney, [smc.Weibull, smc.Exponential], groups="id", frailty="gamma"
    )
    assert_allclose(table.llf.Weibull, full.llf)


@pytest.mark.parametrize("kind", EFFECTS)
def test_no_variance_is_a_boundary(frame, kind):
    ranked = frame.sort_values("lower").assign(id=np.arange(len(frame)) % 20)
    with pytest.warns(smc.BoundaryWarning, match="tends to 0"):
        found = fit(ranked, kind)
    plain = smc.Weibull.from_formula(FORMULA, ranked).fit()
    assert found.runaway == [found.params.index[-1]]
    assert_allclose(
        [found.llf, *found.params[:3], *found.bse[:3]], [plain.llf, *plain.params, *plain.bse], 1e-5
    )
    limits = found.conf_int(cols=[3], method="profile").iloc[0]
    assert limits[0] == -np.inf and limits[1] < 0


def test_quadrature_that_cannot_resolve_a_group_says_so():
    rng, labels = np.random.default_rng(0), np.arange(60) // 3
    y = rng.normal(size=20)[labels] + 1e-4 * rng.normal(size=60)
    with pytest.warns(ConvergenceWarning, match="uncertain by"):
        smc.Normal(smc.Tobit(np.maximum(y, 0)), groups=labels).fit()


@pytest.mark.parametrize(
    ("cls", "keywords", "message"),
    [
        (smc.Weibull, lambda d: {"groups": 0 * d.id}, "only one group"),
        (smc.LogNormal, lambda d: {"groups": d.index}, "group_sd is not identified"),
        (smc.Weibull, lambda d: {"groups": d.id.mask(d.index == 5)}, "missing label"),
        (smc.Weibull, lambda d: {"groups": "nothing"}, "nothing"),
        (smc.Weibull, lambda d: {"frailty": "gamma"}, "needs groups="),
        (smc.Weibull, lambda d: {"subject": "id"}, "needs groups="),
        (smc.Weibull, lambda d: {"groups": "id", "frailty": "stable"}, "not one of"),
        (smc.LogLaplace, lambda d: {"groups": "id"}, "groups= does not go with"),
        (smc.Weibull, lambda d: {"groups": "id", "freq_weights": d.index % 2 + 1}, "whole groups"),
        (smc.Weibull, lambda d: {"groups": "id", "group_sd": "~ x"}, "covariates of whole groups"),
        (smc.Weibull, lambda d: {"groups": "id", "subject": "id"}, "overlapping rows"),
        (smc.Weibull, lambda d: {"groups": "id", "subject": "k"}, "A subject has one group"),
    ],
)
def test_bad_input(frame, cls, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cls.from_formula(FORMULA, frame, **keywords(frame))


@pytest.mark.parametrize("term", ["(1 | id)", "frailty(id)"])
def test_the_formulas_of_r_are_pointed_to_the_keyword(frame, term):
    with pytest.raises(smc.DataError, match="groups='id'"):
        smc.Weibull.from_formula(f"{FORMULA} + {term}", frame)


def test_estimates_are_consistent_under_late_entry():
    """Groups are seen only if all their rows outlive their entry, which favours the strong."""
    data = simulate("gamma", 1, [2] * 12000)
    data["entry"] = np.random.default_rng(1).uniform(0, 2, len(data))
    found = fit(data[(data.lower > data.entry).groupby(data.id).transform("all")], entry="entry")
    assert (abs(found.params - truth("gamma", 1)) < 3 * found.bse).all()
