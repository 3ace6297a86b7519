"""Tests in which each unit has a random censoring time, or a random blind window."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special

from smcensored._errors import quiet
from smcensored._parallel import check_count
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.frozen import Distribution, uniforms
from smcensored.schemes._base import Bounds, Scheme

# A double-exponential rule on (0, 1), for means over a quantile function.
_GRID = np.linspace(-3.1, 3.1, 801)
_NODES = special.expit(np.pi * np.sinh(_GRID))
_WEIGHTS = (_GRID[1] - _GRID[0]) * np.pi * np.cosh(_GRID) * _NODES * _NODES[::-1]


def _law(name: str, value: Any) -> Any:
    if not hasattr(value, "ppf") or np.ndim(value.ppf(0.5)):
        raise TypeError(
            f"{name} must be one distribution, such as Exponential.distribution(scale=2) or a "
            "frozen one of scipy.stats."
        )
    return value


def _mean_of_last(cdf: Callable[[Any], Any], n: int, law: Distribution) -> float:
    """The mean of the largest of n times with this cdf, which are on the scale of ``law``."""
    centre, unit = law.median(), law.ppf(0.75) - law.ppf(0.25)
    above = integrate.quad(lambda s: 1 - cdf(centre + unit * s) ** n, 0, np.inf, full_output=True)
    below = integrate.quad(lambda s: cdf(centre - unit * s) ** n, 0, np.inf, full_output=True)
    if not above[1] + below[1] < 1e-4 * (1 + above[0]):
        raise ValueError("The expected test time is infinite, or its integral does not settle.")
    return float(centre + unit * (above[0] - below[0]))


class Random(Scheme):
    """Each unit is right-censored at an independent random time. The record is a `Surv`.

    Parameters
    ----------
    censoring : Distribution or frozen scipy distribution
        The law of the censoring time.
    n : int, optional
        The number of units.
    """

    def __init__(self, censoring: Any, n: int | None = None) -> None:
        self.censoring = _law("censoring", censoring)
        self.n = None if n is None else check_count("n", n)

    def _read(self, record: Any) -> Rows:
        raise TypeError("The record of random censoring is Surv(time, event).")

    def _check(self, rows: Rows) -> None:
        self._units(rows.counts.sum())
        rows = rows.take(rows.counts > 0)
        censored, (first, last) = rows.lower < rows.upper, self.censoring.support()
        if (censored & (rows.upper < np.inf)).any():
            self._refuse("it censors only on the right")
        if (outside := (rows.lower > last) | (censored & (rows.lower < first))).any():
            self._refuse(
                f"it censors between {first:g} and {last:g}, but a unit left at "
                f"{rows.lower[outside][0]:g}"
            )

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        ends = self.censoring.ppf(uniforms(rng, y.shape))
        return np.minimum(y, ends), np.where(y <= ends, y, np.inf)

    def _failures(self, law: Distribution, n: int) -> Any:
        return n * _WEIGHTS @ law.cdf(self.censoring.ppf(_NODES))

    def _duration(self, law: Distribution, n: int) -> Any:
        sooner = law if law.ppf(0.75) < self.censoring.ppf(0.75) else self.censoring
        return _mean_of_last(lambda t: 1 - law.sf(t) * self.censoring.sf(t), n, sooner)


class Middle(Scheme):
    """Each unit has a random window, and a lifetime inside it is seen only as the window.

    The record is an `Interval`, with equal bounds for an exact value.

    Parameters
    ----------
    start, width : Distribution or frozen scipy distribution
        The laws of the window's start and of its width, which are independent.
    n : int, optional
        The number of units.
    """

    def __init__(self, start: Any, width: Any, n: int | None = None) -> None:
        self.start, self.width = _law("start", start), _law("width", width)
        if self.width.support()[0] < 0:
            raise ValueError("The width of a window cannot be negative.")
        self.n = None if n is None else check_count("n", n)

    def _read(self, record: Any) -> Rows:
        raise TypeError("The record of middle censoring is Interval(lower, upper).")

    def _check(self, rows: Rows) -> None:
        self._units(rows.counts.sum())
        rows = rows.take((rows.counts > 0) & (rows.lower < rows.upper))
        starts = np.where(rows.lower == -np.inf, 0.0, rows.lower)
        for name, values in (("start", starts), ("width", rows.upper - starts)):
            low, high = getattr(self, name).support()
            if (outside := (values < low) | (values > high) | np.isinf(values)).any():
                self._refuse(
                    f"a window has the {name} {values[outside][0]:g}, outside ({low:g}, {high:g})"
                )

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        start = self.start.ppf(uniforms(rng, y.shape))
        end = start + self.width.ppf(uniforms(rng, y.shape))
        hidden = (start < y) & (y <= end)
        return np.where(hidden, start, y), np.where(hidden, end, y)

    def _windows(self) -> tuple[Array, Array]:
        start = self.start.ppf(_NODES[::2])[:, None]
        return start, start + self.width.ppf(_NODES[::2])

    @quiet
    def probability_exact(self, distribution: Any) -> float:
        """The chance that a lifetime with this distribution is seen exactly."""
        start, end = (distribution.cdf(t) for t in self._windows())
        return float(1 - 4 * _WEIGHTS[::2] @ (end - start) @ _WEIGHTS[::2])

    @quiet
    def information(self, rate: float) -> float:
        """The Fisher information in one unit about the rate of an exponential lifetime."""
        if not rate > 0 or self.start.support()[0] < 0:
            raise ValueError("The rate must be positive, and no window may start before 0.")
        reached, z = _WEIGHTS @ np.exp(-rate * self.start.ppf(_NODES)), self.width.ppf(_NODES)
        exact = 1 + reached * _WEIGHTS @ np.expm1(-rate * z)
        return float(
            exact / rate**2
            + reached * _WEIGHTS @ np.nan_to_num(z / special.exprel(rate * z)) / rate
        )

    def asymptotic_variance(self, rate: float, n: int | None = None) -> float:
        """The large-sample variance of the MLE of an exponential rate, from ``n`` units."""
        return 1 / (self._units(n) * self.information(rate))

    def _failures(self, law: Distribution, n: int) -> Any:
        return n * law.cdf(np.inf)

    def _duration(self, law: Distribution, n: int) -> Any:
        if law.sf(np.inf) > 0:
            return np.inf
        # A failure inside a window comes to light at its end.
        starts, weights = self.start.ppf(_NODES), _WEIGHTS

        def known_by(t: float) -> float:
            reached = float(self.start.cdf(t))
            before = self.start.ppf(_NODES * reached) if reached else starts
            hidden = (law.cdf(t) - law.cdf(before)) * self.width.sf(t - before)
            return float(law.cdf(t) - reached * weights @ hidden)

        return _mean_of_last(known_by, n, law)
