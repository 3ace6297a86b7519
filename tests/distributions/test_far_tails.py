"""Far tails: of order statistics, of random effects, and of families that are a user's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc

FISK = smc.from_scipy("fisk")


@pytest.mark.parametrize(
    "rank, size", [(1, 1000), (500, 1000), (990, 1000), (30, 10**4), (5000, 10**4)]
)
def test_both_tails_of_an_order_statistic_are_binomial_sums(rank, size):
    dist = smc.Exponential.distribution(scale=1).order_statistic(rank, size)
    x, k = np.geomspace(1e-6, 300, 60), np.arange(size + 1)[:, None]
    ways = -np.log1p(size) - special.betaln(k + 1, size - k + 1)
    terms = ways + k * np.log(-np.expm1(-x)) - (size - k) * x
    assert_allclose(dist.logcdf(x), special.logsumexp(terms[rank:], 0), rtol=1e-9, atol=1e-10)
    assert_allclose(dist.logsf(x), special.logsumexp(terms[:rank], 0), rtol=1e-9, atol=1e-10)
    p = np.array([1e-300, 1e-100, 1e-45, 1e-20, 0.3])
    assert_allclose([dist.cdf(dist.ppf(p)), dist.sf(dist.isf(p))], [p, p], rtol=1e-7)
    gaps = 1 / np.arange(size, size - rank, -1)  # the means of independent exponential spacings
    assert_allclose(dist.stats(), [gaps.sum(), (gaps**2).sum()], rtol=1e-8)


def test_an_order_statistic_has_more_moments_than_its_family():
    cauchy = smc.Cauchy.distribution(loc=3, scale=1)
    assert_allclose(cauchy.order_statistic(500, 999).mean(), 3)
    assert cauchy.order_statistic(1000, 1000).mean() == np.inf
    assert cauchy.order_statistic(1, 1000).mean() == -np.inf


@pytest.mark.parametrize("shape, sd", [(20, 0.5), (100, 2)])
def test_a_steep_weibull_with_a_wide_random_intercept(shape, sd):
    dist = smc.Weibull.distribution(scale=1, shape=shape, group_sd=sd)
    first, second = (np.exp((k * sd) ** 2 / 2) * special.gamma(1 + k / shape) for k in (1, 2))
    assert_allclose(dist.stats(), [first, second - first**2], rtol=1e-7)
    # The same integral, taken over the row's own error instead of the effect.
    t, z = sd * np.linspace(-3, 30, 100), np.arange(-60, 5, 0.1)
    terms = z - np.exp(z) + np.log(0.1) + special.log_ndtr((z / shape - t[:, None]) / sd)
    assert_allclose(dist.logsf(np.exp(t)), special.logsumexp(terms, 1), rtol=1e-8)


@pytest.mark.parametrize("cls", [smc.Weibull, smc.from_scipy("weibull_min")])
@pytest.mark.parametrize("shape, variance", [(2, 0.5), (2, 1.9), (2, 2), (2, 3), (40, 15)])
def test_a_gamma_frailty_makes_a_weibull_a_burr(cls, shape, variance):
    named = {"shape" if cls is smc.Weibull else "c": shape}
    dist = cls.distribution(scale=1, **named, frailty="gamma", frailty_variance=variance)
    burr = stats.burr12(shape, 1 / variance, scale=variance ** (-1 / shape))
    assert_allclose(dist.mean(), burr.mean() if variance < shape else np.inf, rtol=1e-7)


@pytest.mark.parametrize("frailty", ["gamma", "inverse-gaussian", "lognormal"])
def test_any_frailty_makes_a_log_logistic_mean_infinite(frailty):
    dist = smc.LogLogistic.distribution(scale=1, shape=8, frailty=frailty, frailty_variance=0.1)
    assert dist.mean() == dist.var() == dist.mean_residual_life(1) == np.inf


def test_a_frailty_where_the_cumulative_hazard_overflows():
    y = np.array([1e5, 1e10, 1e100])
    dist = smc.Weibull.distribution(scale=1, shape=40, frailty="gamma", frailty_variance=4)
    assert_allclose(dist.cumhazard(y), (np.log(4) + 40 * np.log(y)) / 4)
    assert_allclose(dist.hazard(y), 10 / y)


@pytest.mark.parametrize("shape", [0.8, 1, 1.01, 1.5, 3, 50])
def test_scipys_log_logistic_has_our_moments_and_tails(shape):
    """Its survival function is 1 - cdf, which is 0 from a probability of 1e-16."""
    theirs = FISK.distribution(scale=2, c=shape)
    ours = smc.LogLogistic.distribution(scale=2, shape=shape)
    assert_allclose(theirs.mean(), 2 / np.sinc(1 / shape) if shape > 1 else np.inf, rtol=1e-7)
    assert_allclose(theirs.var(), ours.var(), rtol=1e-7)
    y = ours.isf([1e-5, 1e-12, 1e-20, 1e-60])
    for name in ("logsf", "hazard", "restricted_mean", "mean_residual_life"):
        assert_allclose(getattr(theirs, name)(y), getattr(ours, name)(y), rtol=1e-6)


@pytest.mark.parametrize(
    "name, shapes",
    [
        ("rice", {"b": 1}),
        ("pearson3", {"skew": 1}),
        ("pearson3", {"skew": -2}),
        ("t", {"df": 2.5}),
        ("lognorm", {"s": 6}),
        ("genextreme", {"c": -0.4}),
        ("invgauss", {"mu": 3}),
        ("mielke", {"k": 2, "s": 2.2}),
        ("laplace_asymmetric", {"kappa": 2}),
    ],
)
def test_families_from_scipy_have_its_mean_and_variance(name, shapes):
    cls, frozen = smc.from_scipy(name), getattr(stats, name)(**shapes)
    place = {"loc": 0} if "loc" in cls._make_family().names else {}
    assert_allclose(
        cls.distribution(scale=1, **place, **shapes).stats(), frozen.stats(), 1e-6, 1e-9
    )


def test_a_mean_that_cannot_be_told_is_nan_with_a_warning():
    """The mean is finite, but a thousandth of it lies beyond the largest float."""

    def logsf(y, scale):
        return -np.log1p(y / scale) - 2 * np.log1p(np.log1p(y / scale))

    def logpdf(y, scale):
        return logsf(y, scale) + np.log1p(2 / (1 + np.log1p(y / scale))) - np.log(scale + y)

    dist = smc.define_family("Slow", {"scale": "log"}, logpdf=logpdf, logsf=logsf).distribution(
        scale=1
    )
    with pytest.warns(UserWarning, match="median, or a restricted mean"):
        assert np.isnan(dist.mean())
    assert_allclose(dist.sf(dist.median()), 0.5)
    assert_allclose(dist.restricted_mean(1e15), 1 - 1 / (1 + np.log1p(1e15)), rtol=1e-7)
