"""The table of the inverse Weibull power series and its rivals, and the series' mathematics."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc
from tests.references import CDF
from tests.works import GUINEA, TOYS

# Log-likelihood, W*, A* and, for the inverse Weibull ones, alpha, shape and theta.
TABLE = [
    (smc.InverseWeibull, GUINEA, -395.6491, 0.2148, 1.2833, (283.844, 1.41477)),
    (smc.InverseWeibull, TOYS, -74.8343, 0.0505, 0.4067, (2.15304, 1.21480)),
    (smc.InverseWeibullPoisson, GUINEA, -390.2637, 0.1325, 0.7315, (33.0032, 0.554355, -13.8901)),
    (smc.InverseWeibullPoisson, TOYS, -73.7454, 0.0714, 0.4446, (5.62850, 0.331964, -34.4922)),
    (smc.InverseWeibullGeometric, GUINEA, -389.7090, 0.1131, 0.6342, (723.537, 2.48096, 0.983808)),
    (smc.InverseWeibullGeometric, TOYS, -74.0271, 0.0527, 0.3660, (0.804448, 1.67256, 0.844774)),
    (
        smc.InverseWeibullLogarithmic,
        GUINEA,
        -394.8074,
        0.1958,
        1.1447,
        (719.784, 1.85578, 0.900214),
    ),
    (smc.Weibull, GUINEA, -397.1477, 0.4348, 2.3938, ()),
    (smc.Weibull, TOYS, -74.7887, 0.1274, 0.7672, ()),
    (smc.NadarajahHaghighi, GUINEA, -401.3661, 0.4776, 2.6293, ()),
    (smc.NadarajahHaghighi, TOYS, -75.2947, 0.1415, 0.8508, ()),
    (smc.ExponentiatedNadarajahHaghighi, GUINEA, -390.1442, 0.1424, 0.7769, ()),
    (smc.ExponentiatedNadarajahHaghighi, TOYS, -73.5366, 0.0577, 0.3744, ()),
    (smc.ExponentiatedExponentialBinomial, GUINEA, -390.6239, 0.1851, 1.0041, ()),
    (smc.ExponentiatedExponentialBinomial, TOYS, -74.0887, 0.0956, 0.5800, ()),
    (smc.HalfNormal, GUINEA, -401.7537, 0.5726, 3.1557, ()),
    (smc.HalfNormal, TOYS, -75.6376, 0.1634, 0.9806, ()),
    (smc.GeneralizedHalfNormal, GUINEA, -401.7375, 0.5801, 3.1970, ()),
    (smc.GeneralizedHalfNormal, TOYS, -75.5902, 0.1594, 0.9569, ()),
    (smc.KumaraswamyGeneralizedHalfNormal, GUINEA, -390.0943, 0.1435, 0.7815, ()),
]


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row[0].__name__}-{row[1].name}")
def test_table_from_default_starts(row):
    cls, y, llf, _, _, parameters = row
    results = cls(y, **({"m": len(y)} if "Binomial" in cls.__name__ else {})).fit()
    assert results.llf == pytest.approx(llf, abs=5.1e-5)
    with warnings.catch_warnings():  # 31 prices leave the scale of one of these fits vague
        warnings.filterwarnings("ignore", "The upper limit .* is far beyond the data")
        found = results.parameters().estimate
    found = found.reindex(["alpha", "shape", "theta"][: len(parameters)])
    assert_allclose(found, parameters, rtol=5e-6)


def test_exponentiated_weibull_poisson_reaches_the_printed_values():
    assert smc.ExponentiatedWeibullPoisson(GUINEA).fit().llf >= -389.58
    with pytest.warns(smc.BoundaryWarning):
        results = smc.ExponentiatedWeibullPoisson(TOYS).fit()
    assert results.llf >= -73.599
    with mp.workdps(400):
        values = [mp.mpf(v) for v in results.parameters().estimate]
        cdf = CDF["ExponentiatedWeibullPoisson"]
        llf = sum(mp.log(mp.diff(lambda y: cdf(y, *values), y)) for y in TOYS)
    assert results.llf == pytest.approx(float(llf), abs=1e-6)


def test_logarithmic_has_no_maximum_on_the_toy_prices():
    with pytest.warns(smc.BoundaryWarning, match="theta"):
        results = smc.InverseWeibullLogarithmic(TOYS).fit()
    assert results.status == "boundary"
    assert results.llf > -71.94


@pytest.mark.parametrize("base", ["InverseWeibull", "Weibull"])
@pytest.mark.parametrize(
    ("series", "eta"),
    [
        (s, e)
        for s in ["Poisson", "Geometric", "Logarithmic", "Binomial"]
        for e in [1e-13, -1e-5, 8.0, -8.0]
    ]
    + [("Geometric", 30.0), ("Logarithmic", 30.0)],
)
def test_derivatives_at_extreme_theta(base, series, eta):
    name = base + series
    theta = {"Poisson": mp.sinh, "Binomial": mp.expm1}.get(series, lambda e: -mp.expm1(-e))
    model = getattr(smc, name)(
        smc.Interval([0.7], [1.3]), **({"m": 4} if series == "Binomial" else {})
    )

    def loglike(a, b, e):
        low, high = (CDF[name](mp.mpf(y), mp.exp(a), mp.exp(b), theta(e)) for y in (0.7, 1.3))
        return mp.log(high - low)

    point, unit = (0.1, 0.2, eta), np.eye(3, dtype=int)
    with mp.workdps(1400 if series == "Poisson" and abs(eta) > 1 else 60):
        step = mp.mpf("1e-20")
        score = [float(mp.diff(loglike, point, tuple(i), h=step)) for i in unit.tolist()]
        hessian = [
            float(mp.diff(loglike, point, tuple(i), h=step)) for i in (unit + unit[2]).tolist()
        ]
    assert_allclose(model.score(point), score, rtol=1e-7, atol=1e-11)
    assert_allclose(model.hessian(point)[2], hessian, rtol=1e-6, atol=1e-10)


def test_moments_and_entropy_of_the_geometric():
    d = smc.InverseWeibullGeometric.distribution(scale=1, shape=2, theta=0.5)
    assert_allclose([d.entropy(), d.mean()], [1.548133, 2.387945], atol=1e-6)
    z = np.arange(1, 200)
    assert d.moment(1.5) == pytest.approx(special.gamma(0.25) * np.sum(0.5**z * z**0.75))
    assert d.moment(2) == d.var() == np.inf


@pytest.mark.parametrize("extreme", ["largest", "smallest"])
def test_a_users_series_is_the_extreme_of_its_draws(extreme):
    cls = smc.power_series(smc.LogNormal, {1: 1, 20: 1}, extreme)
    d, y = cls.distribution(scale=2, sigma=0.5, theta=1.05), np.array([0.5, 2, 4, 9])
    base, tail = stats.lognorm(0.5, scale=2), "cdf" if extreme == "largest" else "sf"
    u = 1.05 * getattr(base, tail)(y)
    assert_allclose(getattr(d, tail)(y), (u + u**20) / (1.05 + 1.05**20))
    results = cls(d.rvs(1500, rng=0)).fit()
    assert np.abs((results.params - np.log([2, 0.5, 1.05])) / results.bse).max() < 3.5


@pytest.mark.parametrize("q", [0.0, 1e-9, -1e-7])
def test_generalized_gamma_passes_through_the_lognormal(q):
    d, y = smc.GeneralizedGamma.distribution(scale=2, sigma=0.5, Q=q), np.array([0.01, 1, 3, 90])
    assert_allclose(d.logsf(y), stats.lognorm.logsf(y, 0.5, scale=2), rtol=1e-4)
    assert_allclose(d.logpdf(y), stats.lognorm.logpdf(y, 0.5, scale=2), rtol=1e-6)


def test_order_statistics_and_divergence():
    d = smc.Exponential.distribution(scale=2)
    third = d.order_statistic(3, 10)
    assert_allclose(
        [third.mean(), third.var()],
        [2 * sum(1 / np.arange(8, 11)), 4 * sum(np.arange(8, 11) ** -2.0)],
    )
    assert third.cdf(1.0) == pytest.approx(stats.binom.sf(2, 10, d.cdf(1.0)))
    assert d.kl_divergence(smc.Exponential.distribution(scale=5)) == pytest.approx(
        np.log(2.5) + 0.4 - 1
    )
    assert stats.kstest(d.rvs(2000, rng=0), "expon", (0, 2)).pvalue > 0.01
    assert np.isnan(smc.Cauchy.distribution(loc=0, scale=1).mean())
