"""An order statistic of any family. It is not fitted, so it has no derivatives."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.functionals.log_functions import log_density
from smcensored.distributions.functionals.tail_index import tail_index
from smcensored.numerics.jet import Jet, complement, patch

_UNDERFLOWS = -600.0  # a log probability near which scipy's incomplete beta loses digits
_MOST_STEPS = 200  # of the continued fraction, which needs about ten that far into a tail


def _log_far_beta_cdf(a: int, b: int, logx: Array, logy: Array) -> Jet:
    """log I_x(a, b) far below the mean, by its continued fraction (DLMF 8.17.22)."""
    x = np.exp(logx)
    fraction, above, below = np.ones_like(x), np.ones_like(x), np.zeros_like(x)
    for m in range(_MOST_STEPS):  # Lentz's method
        before = fraction
        odd = -(a + m) / (a + 2 * m) * (a + b + m) / (a + 2 * m + 1)
        even = (m + 1) / (a + 2 * m + 1) * (b - m - 1) / (a + 2 * m + 2)
        for coefficient in (odd, even):
            above, below = 1 + coefficient * x / above, 1 / (1 + coefficient * x * below)
            fraction = fraction * above * below
        if not (np.abs(fraction / before - 1) > 1e-15).any():
            break
    return Jet(a * logx + b * logy - np.log(a) - special.betaln(a, b) - np.log(fraction))


def _log_beta_cdf(a: int, b: int, logx: Array, logy: Array) -> Array:
    """log I_x(a, b), with y = 1 - x."""
    x, y = np.exp(logx), np.exp(logy)
    direct = np.log(np.where(logx < logy, special.betainc(a, b, x), special.betaincc(b, a, y)))
    far = direct < _UNDERFLOWS
    return patch(Jet(direct), far, partial(_log_far_beta_cdf, a, b), logx, logy).v


def _log_beta_quantile(a: int, b: int, log: Array) -> Array:
    """The log x at which log I_x(a, b) is ``log``, which is at most log(1/2)."""
    lead = (log + np.log(a) + special.betaln(a, b)) / a
    x = np.where(log > -100, np.log(special.betaincinv(a, b, np.exp(log))), lead)
    # The leading term lies below the root, and log I is concave in log x. So Newton's steps rise
    # to the root and never pass it.
    for _ in range(_MOST_STEPS):
        y = complement(x)
        value = _log_beta_cdf(a, b, x, y)
        step = (log - value) * np.exp(value - a * x - (b - 1) * y + special.betaln(a, b))
        step = np.where((log > -100) | (x < -60), 0.0, step)
        x = x + step
        if not (np.abs(step) > 1e-12 * np.abs(x)).any():
            break
    return x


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


class OrderStatistic(Form):
    """The ``rank``-th smallest of ``size`` draws from ``base``."""

    keeps_location = True

    def __init__(self, base: Family, rank: int, size: int) -> None:
        super().__init__(base)
        self.a, self.b = rank, size - rank + 1  # of the beta distribution of its cdf under ``base``
        self.tail_index = self._tail_index

    def with_base(self, base: Family) -> Family:
        return OrderStatistic(base, self.a, self.a + self.b - 1)

    def _tail_index(self, eta: Predictors, upper: bool) -> Array:
        """To lie far out, it needs every value on that side of it to lie there too."""
        return tail_index(self.base, eta, upper) * (self.b if upper else self.a)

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
        low, high = (
            _log_beta_quantile(self.a, self.b, logp),
            _log_beta_quantile(self.b, self.a, logq),
        )
        lower = logp < logq
        return self.base.quantile(
            np.where(lower, low, complement(high)), np.where(lower, complement(low), high), eta
        )
