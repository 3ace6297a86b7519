"""Power series: the largest of Z draws has F = C(theta G) / C(theta).

Written with E(x) = log((e^x - 1) / x), the named series are smooth through theta = 0, and their
survival function is their cdf with G and 1 - G exchanged and the predictor negated.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import special, stats

from smcensored._types import Array
from smcensored.distributions.forms.distortions import Distortion, Power, Tail
from smcensored.distributions.links import LOG, Link, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, logexprel

ASINH = Link("asinh", np.arcsinh, np.sinh, np.cosh)
BELOW_ONE = Link(
    "-log(1 - x)",
    lambda x: -np.log1p(-x),
    lambda e: -np.expm1(-e),
    lambda e: np.exp(-e),
    (-np.inf, 1.0),
)
ABOVE_MINUS_ONE = Link("log(1 + x)", np.log1p, np.expm1, np.exp, (-1.0, np.inf))
NEGATIVE_UNIT = Link(
    "logit(1 + x)",
    lambda x: np.log1p(x) - np.log(-x),
    lambda e: -special.expit(-e),
    lambda e: special.expit(e) * special.expit(-e),
    (-1.0, 0.0),
)


def _e(x: Array) -> Array:
    return logexprel(Jet(x)).v


class Series(Distortion):
    """A series C with C(0) = 0 and coefficients that are not negative."""

    mirrored = False  # whether a negative predictor gives the opposite extreme
    most: float = np.inf  # the greatest Z

    @abstractmethod
    def log_pmf(self, z: Array, theta: Array) -> Array:
        """log P(Z = z), for theta > 0."""

    @abstractmethod
    def derivatives(self, u: Any) -> tuple[Any, Any, Any, Any]:
        """C and its first three derivatives, for theta > 0, where Z has a distribution."""


class _Mirrored(Series):
    """A series given by its lower half, in a predictor ``s`` that the upper half negates."""

    mirrored = True

    def _own(self, e: Jet) -> Jet:
        return e

    @abstractmethod
    def _lower(self, p: Tail, q: Tail, s: Jet) -> Jet: ...

    @abstractmethod
    def _invert(self, logp: Array, logq: Array, s: Array) -> Array: ...

    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return self._lower(p, q, self._own(e))

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return self._lower(q, p, -self._own(e))

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array]:
        s = self._own(Jet(e)).v
        return self._invert(logp, logq, s), self._invert(logq, logp, -s)


class Poisson(_Mirrored):
    """C = e^theta - 1."""

    def __init__(self, name: str) -> None:
        self.parameter = Parameter(name, ASINH, (0.7, -0.7, 2.0, -2.0, 3.5, -3.5, 6.0, -6.0), 14.0)

    def _own(self, e: Jet) -> Jet:
        return e.chain(np.sinh(e.v), np.cosh(e.v), np.sinh(e.v))

    # Both are arranged in -abs(theta), so that no large terms cancel.
    def _lower(self, p: Tail, q: Tail, s: Jet) -> Jet:
        rising, log_g = s.v > 0, p()
        down = s * np.where(rising, -1.0, 1.0)
        out = log_g + logexprel(down * jet.exp(log_g)) - logexprel(down)
        return out - (s * rising) * jet.exp(q()) if np.any(rising) else out

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        s = self._own(e)
        rising = s.v > 0
        down = s * np.where(rising, -1.0, 1.0)
        tail = q() if np.all(rising) else jet.where(rising, q(), p()) if np.any(rising) else p()
        return down * jet.exp(tail) - logexprel(down)

    def _invert(self, logp: Array, logq: Array, s: Array) -> Array:
        return logp - _e(np.logaddexp(logq, logp + s)) + _e(s)

    def log_pmf(self, z: Array, theta: Array) -> Array:
        return stats.poisson.logpmf(z, theta) - jet.complement(-theta)

    def derivatives(self, u: Any) -> tuple[Any, Any, Any, Any]:
        return np.expm1(u), np.exp(u), np.exp(u), np.exp(u)


class Binomial(_Mirrored):
    """C = ((1 + theta)^m - 1) / m, in s = log(1 + theta).

    With theta negated, m < 0 is the negative binomial series, m = -1 the geometric and m = 0 the
    logarithmic.
    """

    def __init__(self, name: str, m: float) -> None:
        self.m, self.sign, self.most = m, 1.0 if m > 0 else -1.0, m if m > 0 else np.inf
        # The likelihood of the last two changes slowly with s, and is searched far out.
        starts = (0.5, -0.5, 2.0, -2.0, 5.0, -5.0) + ((15.0, -15.0, 80.0, -80.0) if m == 0 else ())
        link, limit = ABOVE_MINUS_ONE if m > 0 else BELOW_ONE, 300.0 if m == 0 else 36.0
        self.parameter = Parameter(
            name, link, tuple(s / max(abs(m), 1) ** 0.5 for s in starts), limit
        )

    def _own(self, e: Jet) -> Jet:
        return e * self.sign

    def _ratio(self, x: Jet) -> Jet:
        """log of (e^(m x) - 1) / (m (e^x - 1))."""
        if self.m == -1:
            return -x
        return logexprel(x * self.m) - logexprel(x) if self.m else -logexprel(x)

    def _lower(self, p: Tail, q: Tail, s: Jet) -> Jet:
        log_g = p()
        return log_g + self._ratio(jet.logaddexp(q(), log_g + s)) - self._ratio(s)

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        s = self._own(e)
        return jet.logaddexp(q(), p() + s) * (self.m - 1.0) - self._ratio(s)

    def _invert(self, logp: Array, logq: Array, s: Array) -> Array:
        x = np.logaddexp(logq, logp + self.m * s) / self.m if self.m else s * np.exp(logp)
        return logp - self._ratio(Jet(x)).v + self._ratio(Jet(s)).v

    def log_pmf(self, z: Array, theta: Array) -> Array:
        if not (m := self.m):
            return stats.logser.logpmf(z, theta)
        dist = stats.binom(m, theta / (1 + theta)) if m > 0 else stats.nbinom(-m, 1 - theta)
        return dist.logpmf(z) - jet.complement(dist.logpmf(0))

    def derivatives(self, u: Any) -> tuple[Any, Any, Any, Any]:
        m, sign, x = self.m, self.sign, np.log1p(self.sign * u)
        first = np.exp((m - 1) * x)
        second = first * sign * (m - 1) * np.exp(-x)
        return sign * x * special.exprel(m * x), first, second, second * sign * (m - 2) * np.exp(-x)


class BinomialBelowZero(Binomial):
    """The binomial series with theta in (-1, 0): the smallest of Z draws."""

    def __init__(self, name: str, m: int) -> None:
        super().__init__(name, m)
        centre = float(np.log(m))
        self.parameter = Parameter(
            name, NEGATIVE_UNIT, (centre + 1, centre - 1, centre - 2.5, -2.0), 30.0
        )

    def _own(self, e: Jet) -> Jet:
        return -jet.softplus(-e)


class Polynomial(Series):
    """C = the sum of a_z theta^z over the given powers z, with theta > 0."""

    def __init__(self, name: str, coefficients: Mapping[int, float]) -> None:
        self.terms = {z: a for z, a in sorted(coefficients.items()) if a}
        whole = all(isinstance(z, int | np.integer) and z >= 1 for z in self.terms)
        if not whole or len(self.terms) < 2 or not all(0 < a < np.inf for a in self.terms.values()):
            raise ValueError(
                "A series needs at least two positive coefficients, on whole powers from 1 up: "
                "{1: 1, 20: 1} is theta + theta^20."
            )
        # Around the theta at which the first and last terms weigh the same.
        (low, a), *_, (high, b) = self.terms.items()
        starts = (np.log(a / b) + np.array([0.0, -2.0, 2.0, -5.0, 5.0])) / (high - low)
        self.parameter = Parameter(name, LOG, tuple(starts), 40.0 + abs(starts[0]))
        self.most = high

    def log_pmf(self, z: Array, theta: Array) -> Array:
        logs = [np.log(a) + power * np.log(theta) for power, a in self.terms.items()]
        own = np.select([z == power for power in self.terms], logs, -np.inf)
        return own - reduce(np.logaddexp, logs)

    def _mix(self, e: Jet, term: Any) -> Jet:
        weights = {z: e * float(z) + np.log(a) for z, a in self.terms.items()}
        total = reduce(jet.logaddexp, weights.values())
        return reduce(jet.logaddexp, (w + term(Jet(np.log(z))) for z, w in weights.items())) - total

    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        log_g = p()
        return self._mix(e, lambda z: _POWER.lower(lambda: log_g, q, z))

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        log_g, log_s = p(), q()
        return self._mix(e, lambda z: _POWER.upper(lambda: log_g, lambda: log_s, z))

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        log_g = p()
        return self._mix(e, lambda z: _POWER.slope(lambda: log_g, q, z) if z.v else Jet(0.0))

    def derivatives(self, u: Any) -> tuple[Any, Any, Any, Any]:
        c = [self.terms.get(z, 0.0) for z in range(max(self.terms) + 1)]
        value, first, second, third = (
            polynomial.polyval(u, polynomial.polyder(c, k)) for k in range(4)
        )
        return value, first, second, third


_POWER = Power("z")


def check_m(m: Any) -> int:
    """The number of trials of a binomial series."""
    if m is None:
        raise TypeError("The binomial series needs m=, its number of trials.")
    if m != int(m) or m < 2:
        raise ValueError(f"m={m!r} must be a whole number, 2 or more; at 1, theta has no effect.")
    return int(m)


NAMES = ("poisson", "geometric", "logarithmic", "binomial", "negative-binomial")


def standard_name(series: str) -> str:
    """The name in ``NAMES`` of a series, under any of its usual spellings."""
    letters = "".join(filter(str.isalpha, series.lower()))
    if letters in ("negativebinomial", "negbinomial", "negbinom", "negbin", "nbinom", "nb"):
        return "negative-binomial"
    return letters if letters in NAMES else series


def make_series(series: Any, name: str, m: Any = None) -> Series:
    """A series from its name, or from coefficients: a dict by power, or a list from power 1."""
    if not isinstance(series, str):
        return Polynomial(
            name, series if isinstance(series, Mapping) else dict(enumerate(series, 1))
        )
    if series == "poisson":
        return Poisson(name)
    if series == "negative-binomial":
        if m is None:
            raise TypeError("The negative binomial series needs m=, its size.")
        if not 0 < m < np.inf:
            raise ValueError(f"m={m!r} must be positive; at 1, the series is the geometric.")
        return Binomial(name, -m)
    return Binomial(
        name, check_m(m) if series == "binomial" else {"geometric": -1, "logarithmic": 0}[series]
    )
