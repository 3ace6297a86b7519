"""Means of functions, the count of a power series, and joint order statistics."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import smcensored as smc

EXPONENTIAL = smc.Exponential.distribution(scale=1)
NORMAL = smc.Normal.distribution(loc=0, scale=1)
Cure = smc.define_family(
    "Cure",
    {"scale": "log", "cure": "logit"},
    pdf=lambda y, scale, cure: (1 - cure) / scale * np.exp(-y / scale),
    sf=lambda y, scale, cure: cure + (1 - cure) * np.exp(-y / scale),
)
CURE = Cure.distribution(scale=1, cure=0.3)


@pytest.mark.parametrize(
    ("law", "theirs"),
    [
        (smc.Weibull.distribution(scale=2, shape=0.7), stats.weibull_min(0.7, scale=2)),
        (smc.Laplace.distribution(loc=1, scale=2), stats.laplace(1, 2)),
        (smc.TwoParameterExponential.distribution(scale=2, threshold=1), stats.expon(1, 2)),
        (smc.from_scipy("pareto").distribution(scale=1, b=3), stats.pareto(3)),
        (EXPONENTIAL.order_statistic(1, 4), stats.expon(scale=0.25)),
    ],
)
@pytest.mark.parametrize("conditional", [False, True])
def test_expect_is_scipys(law, theirs, conditional):
    for bounds in ({}, {"lb": 1.5}, {"lb": 1.2, "ub": 3}):
        wanted = theirs.expect(np.square, conditional=conditional, **bounds)
        assert law.expect(np.square, conditional=conditional, **bounds) == pytest.approx(wanted)


def test_kinks_jumps_and_poles():
    for at in np.random.default_rng(0).exponential(2, 10):
        assert_allclose(EXPONENTIAL.expect(lambda y, at=at: y > at), np.exp(-at), 1e-8)
        assert_allclose(EXPONENTIAL.expect(lambda y, at=at: max(y - at, 0)), np.exp(-at), 1e-8)
    assert_allclose(EXPONENTIAL.expect(np.floor), 1 / np.expm1(1), 1e-8)
    assert_allclose(EXPONENTIAL.expect(math.log), -np.euler_gamma)
    assert_allclose(NORMAL.expect(lambda y: np.log(abs(y))), -(np.euler_gamma + np.log(2)) / 2)
    with pytest.warns(UserWarning, match="did not settle"):
        NORMAL.expect(lambda y: 1 / abs(y - 0.3))


def test_windows_broadcast_and_reach_far_tails():
    rate, lower, width = np.array([[0.5], [2]]), np.array([0, 1, 900]), 0.7
    law = smc.Exponential.distribution(scale=1 / rate)
    found = law.expect(lb=lower, ub=lower + width, conditional=True)
    assert_allclose(found, lower + 1 / rate - width / np.expm1(rate * width), 1e-10)
    assert np.isnan(EXPONENTIAL.expect(ub=-1, conditional=True))
    with pytest.raises(ValueError, match="lb"):
        EXPONENTIAL.expect(lb=2, ub=1)


def test_divergence_and_mass_at_infinity():
    cauchy = smc.Cauchy.distribution(loc=0, scale=1)
    assert np.isnan(cauchy.expect())
    assert cauchy.expect(abs) == EXPONENTIAL.expect(np.exp) == CURE.expect() == np.inf
    assert_allclose(
        smc.LogLogistic.distribution(scale=1, shape=1.01).expect(), 1 / np.sinc(1 / 1.01)
    )
    assert_allclose(CURE.expect(lambda y: min(y, 2)), 0.6 - 0.7 * np.expm1(-2))
    assert_allclose(CURE.expect(ub=[1e3, 1e9], conditional=True), 1)
    assert_allclose(CURE.mgf([-1, 0, 0.1]), [0.35, 1, np.inf])


def test_the_entropy_constraints():
    """Under the geometric series, G(X) has the density (1 - theta) / (1 - theta u)^2."""
    law = smc.InverseWeibullGeometric.distribution(scale=1, shape=2, theta=0.5)
    for func, of_u in (
        (np.log, lambda u: -np.log(-np.log(u)) / 2),
        (lambda y: y**-2, lambda u: -np.log(u)),
    ):
        wanted = integrate.quad(lambda u, f=of_u: f(u) * 0.5 / (1 - u / 2) ** 2, 0, 1)[0]
        assert law.expect(func) == pytest.approx(wanted)
    assert law.expect(lambda y: -law.logpdf(y)) == pytest.approx(1.548133)


def test_mgf():
    s = np.array([-3, 0, 0.5, 0.999])
    for shape in (0.5, 50):
        gamma = smc.Gamma.distribution(scale=1, shape=shape)
        assert_allclose(gamma.mgf([*s, 1, 2]), [*(1 - s) ** -shape, np.inf, np.inf], 1e-7)
    assert_allclose(NORMAL.mgf([-20, 2]), np.exp([200, 2]))
    logistic = smc.Logistic.distribution(loc=1, scale=2)
    assert_allclose(logistic.mgf([-0.5, 0.25]), [np.inf, np.exp(0.25) * np.pi / 2])
    assert smc.LogNormal.distribution(scale=1, sigma=0.1).mgf(1e-6) == np.inf
    assert_allclose(smc.Weibull.distribution(scale=1, shape=[0.99, 1]).mgf(0.5), [np.inf, 2])
    beta = smc.from_scipy("beta").distribution(scale=1, a=2, b=3)
    assert_allclose(beta.mgf(s * 9), special.hyp1f1(2, 5, s * 9))


def test_divergence_from_scipys_distributions():
    assert_allclose(
        EXPONENTIAL.kl_divergence(stats.expon(scale=[1, 2])), [0, np.log(2) - 0.5], atol=1e-9
    )
    assert_allclose(EXPONENTIAL.kl_divergence(stats.norm()), np.log(2 * np.pi) / 2)
    laplace = smc.Laplace.distribution(loc=0, scale=1)
    assert_allclose(laplace.kl_divergence(stats.laplace(1.3)), 0.3 + np.exp(-1.3))
    assert (
        NORMAL.kl_divergence(stats.expon(-50))
        == EXPONENTIAL.kl_divergence(stats.uniform())
        == np.inf
    )
    uniform = smc.from_scipy("uniform").distribution(scale=1)
    assert_allclose(uniform.kl_divergence(stats.uniform(-1, 3)), np.log(3))
    with pytest.raises(TypeError, match="frozen"):
        NORMAL.kl_divergence(stats.norm)


def test_joint_order_statistics():
    law, (f, cdf) = NORMAL, (stats.norm.pdf, stats.norm.cdf)
    wanted = 120 * cdf(-1) * f(-1) * (cdf(0.5) - cdf(-1)) * f(0.5) * cdf(-0.5)
    assert_allclose(law.order_statistics_pdf([[0.5, -1], [-1, 0.5]], [4, 2], 5), [wanted, 0])
    assert_allclose(law.order_statistics_pdf([0, 1, 2], [1, 2, 3], 3), 6 * f([0, 1, 2]).prod())
    marginal = integrate.quad(lambda y: law.order_statistics_pdf([y, 1], [1, 4], 6), -9, 1)[0]
    assert_allclose(marginal, law.order_statistic(4, 6).pdf(1))
    assert_allclose(CURE.order_statistics_pdf([1], [2], 3), CURE.order_statistic(2, 3).pdf(1))
    with pytest.raises(ValueError, match="distinct"):
        law.order_statistics_pdf([0, 1], [2, 2], 5)


Z = np.arange(1, 150)


@pytest.mark.parametrize("extreme", ["largest", "smallest"])
@pytest.mark.parametrize(
    ("series", "options", "coefficients"),
    [
        ("poisson", {}, 1 / special.factorial(Z)),
        ("geometric", {}, 1.0),
        ("logarithmic", {}, 1 / Z),
        ("binomial", {"m": 4}, special.comb(4, Z)),
        ("negative-binomial", {"m": 2.5}, special.binom(Z + 1.5, Z)),
        ({2: 1, 5: 3}, {}, (Z == 2) + 3 * (Z == 5)),
    ],
)
def test_the_count_of_a_power_series(series, options, coefficients, extreme):
    cls = smc.power_series(smc.Exponential, series, extreme)
    law, y = cls.distribution(scale=1, theta=0.6, **options), np.array([[0.2], [3]])
    pmf = coefficients * 0.6**Z / np.sum(coefficients * 0.6**Z)
    count = law.count_distribution()
    assert_allclose([count.pmf(Z), count.cdf(Z)], [pmf, pmf.cumsum()], atol=1e-14)
    assert_allclose(count.stats(), [pmf @ Z, pmf @ Z**2 - (pmf @ Z) ** 2])
    g = -np.expm1(-y) if extreme == "largest" else np.exp(-y)
    density = pmf * Z * g ** (Z - 1) * np.exp(-y)
    survival = pmf * (1 - g**Z if extreme == "largest" else g**Z)
    assert_allclose([law.pdf(y[:, 0]), law.sf(y[:, 0])], [density.sum(1), survival.sum(1)])
    assert_allclose(law.expected_count(y[:, 0]), density @ Z / density.sum(1))
    assert_allclose(law.expected_count(y[:, 0], survived=True), survival @ Z / survival.sum(1))
    assert_allclose(law.expected_count(0, survived=True), pmf @ Z)
    assert_allclose(law.cdf(law.ppf(0.3)), 0.3)


def test_what_has_no_count():
    with pytest.raises(ValueError, match="no mixture"):
        smc.WeibullPoisson.distribution(scale=1, shape=1, theta=-2).count_distribution()
    with pytest.raises(TypeError, match="power series"):
        NORMAL.expected_count(1)


@pytest.mark.parametrize("spelling", ["Negative Binomial", "negative_binomial", "nbinom"])
def test_the_negative_binomial_of_size_one_is_the_geometric(spelling):
    days = smc.datasets.load("guinea_pigs").days
    cls = smc.power_series(smc.InverseWeibull, spelling)
    assert cls(days, m=1).fit().llf == pytest.approx(-389.7090, abs=1e-4)
    with pytest.raises(TypeError, match="m="):
        cls(days)


def test_em_on_the_negative_binomial():
    cls = smc.power_series(smc.Weibull, "negative-binomial", "smallest")
    model = cls(cls.distribution(scale=1, shape=2, theta=0.7, m=3).rvs(300, rng=0), m=3)
    assert_allclose(model.fit(method="em").bse, model.fit().bse, rtol=1e-3)
