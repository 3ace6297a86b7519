"""The expected information, and the laws of what middle censoring shows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import smcensored as smc
from smcensored import schemes
from smcensored.likelihood.problem import linear

EXPONENTIAL = smc.Exponential.distribution(scale=2)
WEIBULL = smc.Weibull.distribution(scale=2, shape=1.5)
MIDDLE = schemes.Middle(smc.Exponential.distribution(scale=1), EXPONENTIAL)
PLANS = [
    schemes.Complete(),
    schemes.TypeI(2),
    schemes.TypeII(5),
    schemes.TypeII(9, left=3),
    schemes.Hybrid(6, 1.5),
    schemes.Hybrid(6, 1.5, kind=2),
    schemes.ProgressiveTypeII([3, 0, 2, 0, 2]),
    schemes.ProgressiveHybrid([3, 0, 2, 0, 2], 1.5),
    schemes.Random(stats.uniform(0, 4)),
    schemes.Grouped([1, 2, 3]),
    schemes.Grouped([1, 2, 3], [3, 2]),
    schemes.Grouped([1, 2, 3], shares=[0.5, 0.3]),
    MIDDLE,
]


@pytest.mark.parametrize("plan", [*PLANS[:3], *PLANS[4:9]], ids=repr)
def test_an_exponential_failure_gives_one_unit_of_information(plan):
    wanted = plan.expected_failures(EXPONENTIAL, 12) / 4
    assert plan.information(EXPONENTIAL, 12).loc["scale", "scale"] == pytest.approx(wanted, 1e-5)


def test_known_matrices():
    one, gap = schemes.Complete(), 1 - np.euler_gamma
    wanted = [[1.5**2 / 4, -gap / 2], [-gap / 2, (gap**2 + np.pi**2 / 6) / 1.5**2]]
    assert_allclose(one.information(WEIBULL), wanted)
    assert_allclose(one.information(WEIBULL.order_statistic(1, 1)), wanted)
    gamma = one.information(smc.Gamma.distribution(scale=2, shape=3), 10)
    assert_allclose(gamma, [[7.5, 5], [5, 10 * special.polygamma(1, 3)]])
    assert_allclose(
        one.information(smc.Laplace.distribution(loc=9, scale=1e-6)) / 1e12, np.eye(2), atol=1e-7
    )
    z = 0.4
    f, cdf, h = stats.norm.pdf(z), stats.norm.cdf(z), stats.norm.pdf(z) / stats.norm.sf(z)
    cross = f * (z * h - z * z - 1)
    wanted = [[cdf + f * (h - z), cross], [cross, 2 * cdf + z * cross]]
    assert_allclose(schemes.TypeI(z).information(smc.Normal.distribution(loc=0, scale=1)), wanted)


def test_ends_of_the_support_and_mass_at_infinity():
    one, cls = schemes.Complete(), smc.from_scipy("genpareto")
    covariance = np.linalg.inv(one.information(cls.distribution(scale=1, c=-0.3)))
    assert_allclose(covariance, [[1.4, -0.7], [-0.7, 0.49]], 1e-6)
    with pytest.warns(smc.SupportWarning, match="'scale', 'c'"):
        assert one.information(cls.distribution(scale=1, c=-0.6)).isna().all(axis=None)
    shifted = smc.TwoParameterExponential.distribution(scale=2, threshold=1)
    with pytest.warns(smc.SupportWarning, match="threshold"):
        assert_allclose(one.information(shifted), [[0.25, np.nan], [np.nan, np.nan]])
    cure = smc.define_family(
        "Cure",
        {"scale": "log", "cure": "logit"},
        pdf=lambda y, scale, cure: (1 - cure) / scale * np.exp(-y / scale),
        sf=lambda y, scale, cure: cure + (1 - cure) * np.exp(-y / scale),
    ).distribution(scale=1, cure=0.3)
    for plan in (
        one,
        schemes.TypeI(1e3),
        schemes.Middle(stats.uniform(0, 1), stats.uniform(0, 1e-9)),
    ):
        assert_allclose(plan.information(cure), np.diag([0.7, 1 / 0.21]), atol=1e-5)


WITHDRAWING = PLANS[10:12]


@pytest.mark.parametrize(
    ("plan", "slope"), [(plan, 0 if plan in WITHDRAWING else 1.5) for plan in PLANS], ids=repr
)
def test_it_is_the_mean_observed_information(plan, slope):
    design = pd.DataFrame({"Intercept": 1.0, "x": np.repeat([-0.5, 0, 0.5], 4)})
    law = smc.Weibull.distribution(scale=2 * np.exp(slope * design.x), shape=1.5)
    params, batches, reps = [np.log(2), slope, np.log(1.5)], 20, 400
    rows = plan.simulate(law, reps=batches * reps, rng=0)[["lower", "upper"]].to_numpy()
    observed = [
        smc.Weibull(smc.Interval(*part.T), np.tile(design, (reps, 1))).information(params) / reps
        for part in np.split(rows, batches)
    ]
    expected = plan.information(law, exog=design)
    assert list(expected) == ["Intercept", "x", "shape_Intercept"]
    assert (np.abs(np.mean(observed, 0) - expected) < 4.5 * stats.sem(observed)).all(axis=None)
    model = smc.Weibull(smc.Interval(*rows[:12].T), design, scheme=plan)
    assert_allclose(model.expected_information(params), expected, atol=1e-6)


def test_units_that_barely_differ_are_as_units_that_do_not():
    law = smc.Weibull.distribution(scale=2 + 1e-9 * np.arange(12), shape=1.5)
    for plan in PLANS[2:8]:
        assert_allclose(plan.information(law).sum(0), plan.information(WEIBULL, 12), atol=1e-6)
    with pytest.raises(ValueError, match="alike"):
        WITHDRAWING[0].information(law)


def test_a_model_finds_its_scheme():
    y = WEIBULL.rvs(30, rng=0)
    held = smc.Weibull(y, fixed={"shape": 1.5})
    assert_allclose(held.expected_information([0.3]), [[30 * 2.25]])
    assert_allclose(held.expected_information([0.3], schemes.TypeII(10)), [[22.5]])
    censored = smc.Surv(y, np.arange(30) > 9)
    with pytest.raises(ValueError, match="scheme="):
        smc.Weibull(censored).expected_information([0, 0])
    joint = smc.RandomCensoringExponential(censored, fixed={"threshold": 0})
    assert_allclose(joint.expected_information([0, np.log(2)]), np.diag([20, 10]))
    with pytest.raises(TypeError, match="n="):
        schemes.TypeII(3).information(WEIBULL)
    with pytest.raises(ValueError, match="number of units"):
        schemes.Complete().information(WEIBULL, 5, exog=np.ones((4, 1)))


def test_middle_censoring_with_a_law_for_each_row():
    rate = np.array([0.5, 1, 3])
    law, k = smc.Exponential.distribution(scale=1 / rate), np.arange(1, 10**5)[:, None]
    exact = (0.5 + 0.5 * rate + rate**2) / ((1 + rate) * (0.5 + rate))
    wanted = exact / rate**2 + (1 / (0.5 + k * rate) ** 3).sum(0) / (1 + rate)
    assert_allclose(MIDDLE.probability_exact(law), exact)
    assert_allclose(MIDDLE.probability_exact(stats.expon(scale=1 / rate)), exact)
    assert_allclose(MIDDLE.information(law).ravel(), wanted * rate**4)
    assert_allclose(MIDDLE.information(rate=3), wanted[2])
    assert_allclose(MIDDLE.asymptotic_variance(EXPONENTIAL, 10), 1.6 / wanted[0])


def test_the_laws_of_what_middle_censoring_shows():
    rows = MIDDLE.simulate(WEIBULL, 20000, rng=0)
    exact, at = rows.lower == rows.upper, np.array([0.5, 2, 4])
    cdf = MIDDLE.exact_cdf(WEIBULL, at)
    assert_allclose(cdf, (rows.lower[exact].to_numpy()[:, None] <= at).mean(0), atol=0.012)
    area = integrate.fixed_quad(lambda y: MIDDLE.exact_pdf(WEIBULL, y), 0.5, 2, n=20)[0]
    assert_allclose(area, cdf[1] - cdf[0])
    lower, upper = np.meshgrid(np.linspace(0.5, 1, 21), np.linspace(2, 4, 21))
    density = MIDDLE.window_pdf(WEIBULL, lower, upper)
    chance = integrate.simpson(integrate.simpson(density, dx=0.025), dx=0.1)
    inside = rows.lower.between(0.5, 1) & rows.upper.between(2, 4)
    assert_allclose(chance, inside[~exact].mean(), atol=0.01)


@pytest.mark.parametrize(
    "form", [{"cure": "~ x"}, {"effect": "odds"}, {"background_hazard": "rate"}], ids=str
)
def test_every_form_has_the_variance_of_its_scores(form):
    frame = pd.DataFrame({"x": np.repeat([-1.0, 1.0], 50000), "rate": 0.1})

    def model(life):
        data = frame.assign(time=np.minimum(life, 3), seen=life < 3)
        return smc.Weibull.from_formula("Surv(time, seen) ~ x", data, **form)

    u = (np.arange(100000) % 50000 + 0.5) / 50000
    params = np.linspace(0.1, 0.5, len(model(u).exog_names))
    problem = model(u)._spec.problem
    ideal = model(smc.Distribution(problem.family, linear(problem.predictors, params)).ppf(u))
    scores, expected = ideal.score_obs(params), ideal.expected_information(params, schemes.TypeI(3))
    assert_allclose(expected, scores.T @ scores, atol=1e-3 * expected.max())
