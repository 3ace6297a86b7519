"""Tests in which each unit has a random censoring time, or a random blind window."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import integrate, special

from smcensored._errors import quiet
from smcensored._parallel import check_count
from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.durations import as_floats
from smcensored.distributions.families.kernels import SmallestExtreme
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.frozen import Distribution, as_distribution, uniforms
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.functionals.expected_information import (
    of_cell,
    of_exact_values,
    of_mass_at_infinity,
)
from smcensored.numerics.adaptive import average
from smcensored.schemes._base import Bounds, Scheme
from smcensored.schemes._units import Units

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


def _mean_of_last(cdf: Callable[[Any], Any], n: int, lifetime: Distribution) -> float:
    """The mean of the largest of n times with this cdf, which are on the scale of ``lifetime``."""
    centre, unit = lifetime.median(), lifetime.ppf(0.75) - lifetime.ppf(0.25)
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
        The distribution of the censoring time.
    n : int, optional
        The number of units.
    """

    _separate = True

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

    def _information(self, units: Units) -> Array:
        return of_exact_values(units.family, units.eta, hazard=lambda y, _: self.censoring.sf(y))

    def _failures(self, lifetime: Distribution, n: int) -> Any:
        return n * _WEIGHTS @ lifetime.cdf(self.censoring.ppf(_NODES))

    def _duration(self, lifetime: Distribution, n: int) -> Any:
        sooner = lifetime if lifetime.ppf(0.75) < self.censoring.ppf(0.75) else self.censoring
        return _mean_of_last(lambda t: 1 - lifetime.sf(t) * self.censoring.sf(t), n, sooner)


class Middle(Scheme):
    """Each unit has a random window, and a lifetime inside it is seen only as the window.

    The record is an `Interval`, with equal bounds for an exact value.

    Parameters
    ----------
    start, width : Distribution or frozen scipy distribution
        The distributions of the window's start and of its width, which are independent.
    n : int, optional
        The number of units.

    Examples
    --------
    The chance that a lifetime is seen exactly:

    >>> import smcensored as smc
    >>> start, width = (smc.Exponential.distribution(scale=mean) for mean in (1, 2))
    >>> lifetime = smc.Exponential.distribution(scale=1)
    >>> round(float(smc.schemes.Middle(start, width).probability_exact(lifetime)), 3)
    0.667

    `exact_cdf` is the distribution of a value given that it is exact, and `window_pdf` that of a
    window given that it hides the lifetime. `asymptotic_variance` is that of the estimates. The
    lifetime's parameters may have a value for each row.
    """

    _separate = True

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

    def _visible(self, y: Array) -> Array:
        """The chance that a lifetime of ``y`` is outside its window."""
        at, (narrowest, widest) = np.ravel(y), self.width.support()
        # A window that starts between the last two of these is sure to reach y.
        far, near, reached = (self.start.cdf(at - z) for z in (widest, narrowest, 0))

        def reaches(u: Array, which: Array) -> Array:
            start = self.start.ppf(far[which] + u * (near - far)[which])
            return np.nan_to_num(self.width.sf(at[which] - start))[..., None]

        hidden = reached - near + (near - far) * average(reaches, len(at))[:, 0]
        return np.where(at == np.inf, 1.0, 1 - hidden).reshape(np.shape(y))

    def _over_windows(
        self, f: Callable[[Predictors, Array, Array], Array], eta: Predictors
    ) -> Array:
        """The mean of ``f(eta, start, end)`` for each value of the predictors."""

        def over_widths(u: Array, which: Array) -> Array:
            starts, rows = self.start.ppf(u).ravel(), np.broadcast_to(which, u.shape).ravel()

            def given_start(v: Array, k: Array) -> Array:
                return f([e[rows[k]] for e in eta], starts[k], starts[k] + self.width.ppf(v))

            return average(given_start, u.size).reshape(*u.shape, -1)

        return average(over_widths, len(eta[0]))

    def _information(self, units: Units) -> Array:
        family, eta = units.family, units.eta
        exact = of_exact_values(family, eta, density=lambda y, _: self._visible(y))
        never = of_mass_at_infinity(family, eta)
        return exact + never + self._over_windows(partial(of_cell, family), eta)

    @quiet
    def probability_exact(self, distribution: Any) -> Any:
        """The chance that a lifetime with this distribution is outside its window.

        Here and below, the distribution may be one of scipy's, and its parameters may be arrays.
        """
        lifetime = as_distribution(distribution)

        def inside(eta: Predictors, start: Array, end: Array) -> Array:
            return np.exp(log_between(lifetime._family, start, end, eta))[..., None]

        eta = [e.ravel() for e in np.broadcast_arrays(*lifetime._eta)]
        hidden = self._over_windows(inside, eta).reshape(lifetime._shape)
        return 1 - hidden if lifetime._shape else float(1 - hidden)

    @quiet
    def exact_pdf(self, distribution: Any, x: Any) -> Any:
        """The density of a lifetime, given that it is seen exactly."""
        visible = self._visible(as_floats(x))
        return distribution.pdf(x) * visible / self.probability_exact(distribution)

    @quiet
    def exact_cdf(self, distribution: Any, x: Any) -> Any:
        """The cdf of a lifetime, given that it is seen exactly."""
        lifetime = as_distribution(distribution)

        def inside(more: Predictors, start: Array, end: Array) -> Array:
            *eta, limit = more
            return np.exp(log_between(lifetime._family, start, np.minimum(end, limit), eta))[
                ..., None
            ]

        arrays = np.broadcast_arrays(*lifetime._eta, as_floats(x))
        hidden = self._over_windows(inside, [a.ravel() for a in arrays]).reshape(arrays[0].shape)
        return (lifetime.cdf(x) - hidden) / self.probability_exact(lifetime)

    @quiet
    def window_pdf(self, distribution: Any, lower: Any, upper: Any) -> Any:
        """The joint density of the two ends of a window, given that it hides the lifetime."""
        lifetime, lower, upper = as_distribution(distribution), as_floats(lower), as_floats(upper)
        inside = np.exp(log_between(lifetime._family, lower, upper, lifetime._eta))
        window = self.start.pdf(lower) * self.width.pdf(upper - lower)
        return window * inside / (1 - self.probability_exact(lifetime))

    def information(
        self,
        distribution: Any = None,
        n: int | None = None,
        *,
        exog: Any = None,
        rate: float | None = None,
    ) -> Any:
        """The expected Fisher information, as in `Scheme.information`.

        A number in place of the distribution, or ``rate``, is that of an exponential lifetime.
        The result is then the information about it in one unit, or in ``n``.
        """
        if rate is None and not isinstance(distribution, Real | np.ndarray):
            return super().information(distribution, n, exog=exog)
        rate = float(distribution if rate is None else rate)
        if not 0 < rate < np.inf:
            raise ValueError("The rate must be positive.")
        lifetime = Distribution(LocationScale(SmallestExtreme(), "scale"), [-np.log(rate)])
        return float(quiet(self._row_information)(lifetime, np.array([n or 1.0])).item() / rate**2)

    def asymptotic_variance(self, rate: Any, n: int | None = None) -> Any:
        """The large-sample variance of the MLE of an exponential rate, from ``n`` units.

        For a distribution in place of the rate, the covariance of its natural parameters.
        """
        if not isinstance(rate, Distribution):
            return 1 / self.information(rate, self._units(n))
        if rate._shape:
            raise ValueError("Units that differ need a design: invert information(..., exog=).")
        information = self.information(rate, self._units(n))
        regular = information.index[np.isfinite(np.diag(information))]
        information.loc[regular, regular] = np.linalg.inv(information.loc[regular, regular])
        return information

    def _failures(self, lifetime: Distribution, n: int) -> Any:
        return n * lifetime.cdf(np.inf)

    def _duration(self, lifetime: Distribution, n: int) -> Any:
        if lifetime.sf(np.inf) > 0:
            return np.inf
        # A failure inside a window comes to light at its end.
        starts, weights = self.start.ppf(_NODES), _WEIGHTS

        def known_by(t: float) -> float:
            reached = float(self.start.cdf(t))
            before = self.start.ppf(_NODES * reached) if reached else starts
            hidden = (lifetime.cdf(t) - lifetime.cdf(before)) * self.width.sf(t - before)
            return float(lifetime.cdf(t) - reached * weights @ hidden)

        return _mean_of_last(known_by, n, lifetime)
