"""Families with mass at infinity, and those whose support moves with a parameter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import smcensored as smc
from smcensored import schemes
from tests.tools import assert_rate

Cure = smc.define_family(
    "Cure",
    {"scale": "log", "shape": "log", "cure": "logit"},
    pdf=lambda y, scale, shape, cure: (
        (1 - cure) * shape / y * np.exp(shape * np.log(y / scale) - (y / scale) ** shape)
    ),
    sf=lambda y, scale, shape, cure: cure + (1 - cure) * np.exp(-((y / scale) ** shape)),
)


def gompertz_logsf(y, rate, shape):
    return -rate * y * special.exprel(shape * y)


Gompertz = smc.define_family(
    "Gompertz",
    {"rate": "log", "shape": "identity"},
    logpdf=lambda y, rate, shape: np.log(rate) + shape * y + gompertz_logsf(y, rate, shape),
    logsf=gompertz_logsf,
)
TRUE = {"scale": 2, "shape": 1.5, "cure": 0.6}
CURE, FALLING = Cure.distribution(**TRUE), Gompertz.distribution(rate=0.25, shape=-0.5)


def observe(law, size, unit=1.0):
    life, end = law.rvs(size, rng=0), np.random.default_rng(1).uniform(2, 12, size)
    return smc.Surv(unit * np.minimum(life, end), life <= end)


@pytest.mark.parametrize(
    ("law", "mass", "quartile", "mode"),
    [
        (CURE, 0.6, stats.weibull_min.ppf(0.25 / 0.4, 1.5, scale=2), 2 * 3 ** (-2 / 3)),
        (FALLING, np.exp(-0.5), -2 * np.log1p(2 * np.log(0.75)), 0),
    ],
)
def test_closed_forms(law, mass, quartile, mode):
    assert_allclose([law.sf(np.inf), law.cdf(np.inf), law.hazard(np.inf)], [mass, 1 - mass, 0])
    assert_allclose(law.ppf([0.25, 0.5, 0.9]), [quartile, np.inf, np.inf])
    assert law.mean() == law.var() == law.moment(0.5) == law.mean_residual_life(1) == np.inf
    assert law.moment(0) == pytest.approx(1)
    assert law.mode() == pytest.approx(mode, abs=1e-6)
    assert np.isnan(law.entropy())
    for limit in (1, 10, 300):
        area = integrate.quad(law.sf, 0, limit)[0]
        assert law.restricted_mean(limit) == pytest.approx(area, rel=1e-7)
    assert_rate(np.isinf(law.rvs(2000, rng=0)), mass)
    assert law.order_statistic(2, 5).sf(np.inf) == pytest.approx(stats.binom.cdf(1, 5, 1 - mass))


def test_the_mass_follows_the_parameters_and_passes_through_combinators():
    mean = Gompertz.distribution(rate=1, shape=[-1, 1]).mean()
    assert_allclose(mean, [np.inf, np.e * special.exp1(1)])
    raised = smc.exponentiated(Cure).distribution(**TRUE, power=2)
    first = smc.power_series(Cure, "poisson", "smallest").distribution(**TRUE, theta=2)
    assert_allclose([raised.sf(np.inf), first.sf(np.inf)], [0.84, np.expm1(1.2) / np.expm1(2)])
    assert raised.median() == first.ppf(0.7) == np.inf
    assert smc.check_family(Cure) == smc.check_family(Gompertz) == []


@pytest.mark.parametrize("unit", [1, 365])
@pytest.mark.parametrize(("cls", "law"), [(Cure, CURE), (Gompertz, FALLING)])
def test_the_fit_is_the_maximum(cls, law, unit):
    data = observe(law, 300)
    seen = data.upper < np.inf

    def loss(values):
        at = cls.distribution(**dict(zip(law.parameters, values)))
        return -at.logpdf(data.lower[seen]).sum() - at.logsf(data.lower[~seen]).sum()

    best = optimize.minimize(loss, list(law.parameters.values()), method="Nelder-Mead", tol=1e-7)
    results = cls(observe(law, 300, unit)).fit()
    assert results.llf + seen.sum() * np.log(unit) == pytest.approx(-best.fun, abs=1e-6)
    assert_allclose(results.tvalues[1], cls(data).fit().tvalues[1], rtol=1e-4)
    assert results.predict(which="median")[0] == results.predict()[0] == np.inf
    assert np.ravel(results.predict(which="sf", at=np.inf))[0] == pytest.approx(
        results.get_distribution().sf(1e6)
    )


def test_residuals():
    data = observe(CURE, 300)
    early = data.upper < 0.5
    results = Cure(
        smc.Interval(np.where(early, 0, data.lower), np.where(early, 0.5, data.upper))
    ).fit()
    law, seen = results.get_distribution(), data.upper < np.inf
    shape, cure = law.parameters["shape"], law.parameters["cure"]
    gain = np.select(
        [early, seen],
        [
            np.log((1 - cure) / law.cdf(0.5)),
            np.log((1 - cure) * shape / data.lower) - 1 - law.logpdf(data.lower),
        ],
        -law.logsf(data.lower),
    )
    assert_allclose(results.residuals() ** 2, 2 * gain, atol=1e-5)
    assert_allclose(results.residuals("cox-snell")[~early], law.cumhazard(data.lower[~early]))
    assert stats.kstest(results.residuals("quantile", rng=2), "norm").pvalue > 0.05


def test_a_deviance_residual_is_positive_for_a_high_value_under_a_rate():
    y = np.random.default_rng(0).exponential(size=50)
    by_rate = smc.extended_weibull(lambda y: y, np.ones_like)
    assert_allclose(by_rate(y).fit().residuals(), smc.Exponential(y).fit().residuals(), atol=1e-5)


def test_schemes_that_wait_for_a_failure():
    assert schemes.Complete(10).expected_failures(CURE) == pytest.approx(4)
    assert schemes.TypeII(3, 10).expected_test_time(CURE) == np.inf
    plan = schemes.Hybrid(3, 20, 10)
    ends = plan.simulate(CURE, reps=4000, rng=0).groupby("replicate").lower.max()
    assert plan.expected_test_time(CURE) == pytest.approx(ends.mean(), abs=3 * ends.sem())
    with pytest.raises(ValueError, match="never comes"):
        schemes.TypeII(9, 10).simulate(CURE, rng=0)
    with pytest.raises(ValueError, match="never comes"):
        smc.monte_carlo(Cure, TRUE, n=30, reps=20, rng=0)
    fixed = {"shape": 1.5, "cure": 0.6}
    study = smc.monte_carlo(Cure, TRUE, schemes.TypeII(10, 30), reps=200, fixed=fixed, rng=0)
    assert_rate(np.arange(200) < study.summary().left_out[0], stats.binom.cdf(9, 30, 0.4))


def test_bootstrap_and_gof():
    results = Cure(observe(CURE, 150)).fit()
    assert results.gof(19, rng=0).pvalue.min() > 0.05
    assert_allclose(results.conf_int(method="boot-p", reps=60, rng=0), results.conf_int(), atol=0.2)
    plan = schemes.Grouped([1, 2, 3, 5])
    counts = Cure.from_scheme(plan, [24, 27, 17, 11, 121]).fit().expected_counts()
    assert counts.expected.sum() == pytest.approx(200)


MOVING = {
    "pareto": (
        {"scale": "log", "shape": "log"},
        lambda y, scale, shape: np.log(shape / y) + shape * np.log(scale / y),
        lambda y, scale, shape: shape * np.log(scale / y),
        {"scale": 2, "shape": 3},
        stats.pareto(3, scale=2),
    ),
    "uniform": (
        {"scale": "log"},
        lambda y, scale: -np.log(scale) + 0 * y,
        lambda y, scale: np.log1p(-y / scale),
        {"scale": 0.3},
        stats.uniform(0, 0.3),
    ),
    "shifted": (
        {"scale": "log", "shift": "identity"},
        lambda y, scale, shift: stats.expon.logpdf(y, shift, scale),
        lambda y, scale, shift: stats.expon.logsf(y, shift, scale),
        {"scale": 2, "shift": 5},
        stats.expon(5, 2),
    ),
    "generalized pareto": (
        {"scale": "log", "xi": "identity"},
        lambda y, scale, xi: -np.log(scale) - (1 + 1 / xi) * np.log1p(xi * y / scale),
        lambda y, scale, xi: -np.log1p(xi * y / scale) / xi,
        {"scale": 2, "xi": -0.2},
        stats.genpareto(-0.2, scale=2),
    ),
}


@pytest.mark.parametrize("name", MOVING)
def test_a_moving_support(name):
    links, logpdf, logsf, values, theirs = MOVING[name]
    cls = smc.define_family("Moving", links, logpdf=logpdf, logsf=logsf)
    law, y = cls.distribution(**values), np.array([0.1, 1, 3, 6, 20])
    assert_allclose([law.sf(y), law.pdf(y)], [theirs.sf(y), theirs.pdf(y)])
    assert_allclose([law.median(), *law.stats()], [theirs.median(), *theirs.stats()], rtol=1e-6)
    assert theirs.support()[0] - 1e-9 <= law.mode() <= theirs.median() * 2
    sample = theirs.rvs(200, random_state=0)
    if name == "generalized pareto":  # its maximum is not at the edge
        xi, _, scale = stats.genpareto.fit(sample, floc=0)
        assert_allclose(cls(sample).fit().parameters().estimate, [scale, xi], rtol=1e-3)
    else:
        fitted = cls(sample).fit().get_distribution().support()
        assert np.isclose(fitted, [sample.min(), sample.max()], 1e-8).any()


def test_cancellation_is_not_taken_for_an_edge():
    def cdf(y, scale, shape, power):
        return (1 - np.exp(-((y / scale) ** shape))) ** power

    def pdf(y, scale, shape, power):
        z = (y / scale) ** shape
        return power * cdf(y, scale, shape, power - 1) * np.exp(-z) * shape * z / y

    links = dict.fromkeys(["scale", "shape", "power"], "log")
    cls = smc.define_family("Rough", links, pdf=pdf, sf=lambda y, **p: 1 - cdf(y, **p))
    assert cls.distribution(scale=1, shape=1, power=1).support() == (0, np.inf)
