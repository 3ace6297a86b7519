"""Each family's cdf as the literature writes it, for mpmath at high precision."""

from itertools import pairwise

import mpmath as mp

from tests.families import TIMES

M = 4


def weibull(y, scale, shape):
    return -mp.expm1(-((y / scale) ** shape))


def inverse_weibull(y, scale, shape):
    return mp.exp(-((y / scale) ** -shape))


def laplace(y, loc, scale):
    return mp.exp((y - loc) / scale) / 2 if y < loc else 1 - mp.exp((loc - y) / scale) / 2


def half_normal(y, scale, shape=1):
    return mp.erf((y / scale) ** shape / mp.sqrt(2))


def nadarajah(y, scale, shape):
    return 1 - mp.exp(1 - (1 + y / scale) ** shape)


def generalized_gamma(y, scale, sigma, q):
    p = mp.gammainc(q**-2, 0, q**-2 * (y / scale) ** (q / sigma), regularized=True)
    return p if q > 0 else 1 - p


def piecewise(y, rate, *ratios):
    edges = [mp.mpf(x) for x in (0, *TIMES["cuts"], "inf")]
    spent = [min(max(y, a), b) - a for a, b in pairwise(edges)]
    return -mp.expm1(-rate * mp.fdot([1, *ratios], spent))


def royston_parmar(y, level, *rises):
    """In the basis of truncated cubes, solved for the values at the knots."""
    low, high = map(mp.log, TIMES["boundary_knots"])
    inner = [mp.log(time) for time in TIMES["knots"]]

    def basis(u):
        def cube(knot):
            return max(u - knot, 0) ** 3

        shares = [(high - k) / (high - low) for k in inner]
        bends = [cube(k) - s * cube(low) - (1 - s) * cube(high) for k, s in zip(inner, shares)]
        return [1, u, *bends]

    values = [level + sum(rises[:j]) - sum(rises[:2]) for j in range(4)]
    gamma = mp.lu_solve([basis(knot) for knot in (low, *inner, high)], values)
    return -mp.expm1(-mp.exp(mp.fdot(gamma, basis(mp.log(y)))))


SERIES = {
    "Poisson": mp.expm1,
    "Geometric": lambda u: u / (1 - u),
    "Logarithmic": lambda u: -mp.log(1 - u),
    "Binomial": lambda u: (1 + u) ** M - 1,
}


def largest(series, g, theta):
    return SERIES[series](theta * g) / SERIES[series](theta)


CDF = {
    "Laplace": laplace,
    "Logistic": lambda y, loc, scale: 1 / (1 + mp.exp((loc - y) / scale)),
    "Normal": mp.ncdf,
    "SmallestExtremeValue": lambda y, loc, scale: 1 - mp.exp(-mp.exp((y - loc) / scale)),
    "Cauchy": lambda y, loc, scale: 0.5 + mp.atan((y - loc) / scale) / mp.pi,
    "Exponential": lambda y, scale: weibull(y, scale, 1),
    "HalfLogistic": lambda y, scale: mp.tanh(y / scale / 2),
    "HalfNormal": half_normal,
    "Weibull": weibull,
    "InverseWeibull": inverse_weibull,
    "LogNormal": lambda y, scale, sigma: mp.ncdf(mp.log(y / scale) / sigma),
    "LogLogistic": lambda y, scale, shape: 1 / (1 + (y / scale) ** -shape),
    "LogLaplace": lambda y, scale, shape: laplace(mp.log(y / scale), 0, 1 / shape),
    "GeneralizedHalfNormal": half_normal,
    "Gamma": lambda y, scale, shape: mp.gammainc(shape, 0, y / scale, regularized=True),
    "GeneralizedGamma": generalized_gamma,
    "Gompertz": lambda y, scale, shape: 1 - mp.exp(-shape * mp.expm1(y / scale)),
    "GompertzPH": lambda y, rate, shape: 1 - mp.exp(-rate / shape * mp.expm1(shape * y)),
    "PiecewiseExponential": piecewise,
    "RoystonParmar": royston_parmar,
    "NadarajahHaghighi": nadarajah,
    "ExponentiatedNadarajahHaghighi": lambda y, s, k, c: nadarajah(y, s, k) ** c,
    "ExponentiatedWeibullPoisson": lambda y, s, k, c, t: largest(
        "Poisson", weibull(y, s, k) ** c, t
    ),
    "ExponentiatedExponentialBinomial": lambda y, s, c, t: largest(
        "Binomial", weibull(y, s, 1) ** c, t
    ),
    "KumaraswamyGeneralizedHalfNormal": lambda y, s, k, a, b: (
        1 - (1 - half_normal(y, s, k) ** a) ** b
    ),
}
for _name in SERIES:
    CDF[f"InverseWeibull{_name}"] = lambda y, s, k, t, c=_name: largest(
        c, inverse_weibull(y, s, k), t
    )
    CDF[f"Weibull{_name}"] = lambda y, s, k, t, c=_name: 1 - largest(c, 1 - weibull(y, s, k), t)
