"""An order statistic of any family. It is not fitted, so it has no derivatives."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.expectations import log_between
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, complement
from smcensored.distributions.moments import log_density


def _log_beta_cdf(a: int, b: int, logx: Array, logy: Array) -> Array:
    """log I_x(a, b), with y = 1 - x; from its series where scipy's underflows."""
    x = np.exp(logx)
    direct = np.log(
        np.where(logx < logy, special.betainc(a, b, x), special.betaincc(b, a, np.exp(logy)))
    )
    lead = a * logx + b * logy - np.log(a) - special.betaln(a, b)
    return np.where(
        direct > -600,
        direct,
        lead + np.log(special.hyp2f1(a + b, 1, a + 1, np.where(direct > -600, 0, x))),
    )


def joint_logpdf(
    family: Family, eta: Predictors, values: Array, ranks: list[int], size: int
) -> Array:
    """The log density of the order statistics at increasing ``ranks``, on the last axis."""
    points = [np.array(-np.inf), *np.moveaxis(values, -1, 0), np.array(np.inf)]
    out = special.gammaln(size + 1) + sum(log_density(family, eta, y) for y in points[1:-1])
    for a, b, between in zip(points, points[1:], np.diff([0, *ranks, size + 1]) - 1):
        if between:
            out = out + between * log_between(family, a, b, eta) - special.gammaln(between + 1)
        out = np.where(a > b, -np.inf, out)
    return np.where(np.isnan(values).any(-1), np.nan, out)


class OrderStatistic(Family):
    """The ``rank``-th smallest of ``size`` draws from ``base``."""

    def __init__(self, base: Family, rank: int, size: int) -> None:
        self.base, self.a, self.b = base, rank, size - rank + 1
        self.parameters, self.positive, self.location = (
            base.parameters,
            base.positive,
            base.location,
        )
        self.spread, self.spread_sign = base.spread, base.spread_sign
        self.bounded, self.moves = base.bounded, base.moves

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return self.base.support(eta)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        mass = self.base.log_mass_at_infinity(eta)
        return _log_beta_cdf(self.b, self.a, mass, complement(mass))

    def _tails(self, t: Any, eta: Predictors) -> tuple[Array, Array]:
        p, q = self.base.logcdf(t, eta).v, self.base.logsf(t, eta).v
        low, high = _log_beta_cdf(self.a, self.b, p, q), _log_beta_cdf(self.b, self.a, q, p)
        return np.where(low < high, low, complement(high)), np.where(
            low < high, complement(low), high
        )

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        value = self.base.logpdf(t, eta).v - special.betaln(self.a, self.b)
        for power, tail in ((self.a - 1, self.base.logcdf), (self.b - 1, self.base.logsf)):
            value = value + power * tail(t, eta).v if power else value
        return Jet(value)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._tails(t, eta)[1])

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._tails(t, eta)[0])

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        def inverse(a: int, b: int, log: Array) -> Array:
            # Newton's steps on the log scale, from scipy's inverse or from the leading term.
            lead = (log + np.log(a) + special.betaln(a, b)) / a
            x = np.where(log > -100, np.log(special.betaincinv(a, b, np.exp(log))), lead)
            for _ in range(6):
                y = complement(x)
                value = _log_beta_cdf(a, b, x, y)
                step = (log - value) * np.exp(value - a * x - (b - 1) * y + special.betaln(a, b))
                x = np.where((log > -100) | (x < -40), x, x + step)
            return x

        low, high = inverse(self.a, self.b, logp), inverse(self.b, self.a, logq)
        lower = logp < logq
        return self.base.quantile(
            np.where(lower, low, complement(high)), np.where(lower, complement(low), high), eta
        )
