"""The spline family of Royston and Parmar (2002), Statistics in Medicine 21, 2175-2197.

A kernel's quantile of the cdf, the *index*, is a natural cubic spline in log time. Its parameters
are its level at the middle knot and its rise from each knot to the next, which stay well
conditioned wherever the knots lie.

Where the spline falls, the index stays level: it is the integral of the positive part of the
spline's slope. So all values of the parameters give a distribution, and the usual one if the spline
never falls. The slope is quadratic between knots, and its roots are found exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.families.hazard_rates import constant_starts, typical_times
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.links import IDENTITY, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet
from smcensored.numerics.roots import find_roots

SCALES: dict[str, tuple[kernels.Kernel, Effect | None]] = {
    "hazard": (kernels.SmallestExtreme(), "hazard"),
    "odds": (kernels.Logistic(), "odds"),
    "probit": (kernels.Normal(), None),
}
_RISE = 3.0  # a large change of a rise: the first spans about the log of the number of events
_CUMHAZARDS = np.array([0.03, 0.3, 1.0, 3.0, 10.0])  # at which starts on truncated data stand
_TOLERANCE = 1e-16  # of a quantile, as a share of the distance between two knots
_FAR = 1e300  # stands for an infinite log time, which a zero could not multiply


class _Stretch(NamedTuple):
    """A part of a segment, as shares of its width, on which the slope has one sign."""

    start: Any
    stop: Any
    rising: Any


def _value(c: Array | Sequence[Array], x: Any) -> Any:
    """The cubic with no constant whose coefficients are on the first axis of ``c``."""
    return x * (c[0] + x * (c[1] + x * c[2]))


def _slope(c: Array | Sequence[Array], x: Any) -> Any:
    return c[0] + x * (2 * c[1] + 3 * x * c[2])


def _clipped(x: Any) -> Any:
    """The nearest value in [0, 1]; 0 for a root that does not exist."""
    return np.fmin(np.fmax(x, 0.0), 1.0)


def _falls(c: Array) -> Any:
    """Whether the slope of such a cubic fails to be positive somewhere in [0, 1]."""
    vertex = _clipped(-c[1] / (3 * c[2]))
    return (c[0] <= 0) | (_slope(c, 1.0) <= 0) | (_slope(c, vertex) <= 0)


def _stretches(c: Array) -> list[_Stretch]:
    """[0, 1] cut at the roots of the slope. Some of the parts may be empty."""
    if not np.any(_falls(c)):
        return [_Stretch(0.0, 1.0, True)]
    q = -(c[1] + np.copysign(np.sqrt(c[1] ** 2 - 3 * c[0] * c[2]), c[1]))
    a, b = _clipped(q / (3 * c[2])), _clipped(c[0] / q)
    ends = pairwise([0.0, np.minimum(a, b), np.maximum(a, b), 1.0])
    return [_Stretch(low, high, _slope(c, (low + high) / 2) > 0) for low, high in ends]


def _cubic_root(c: Array, goal: Array, low: Array, high: Array) -> Array:
    """Where each cubic (power, equation), which rises from ``low`` to ``high``, meets ``goal``."""

    def equation(x: Array, goal: Array, *c: Array) -> tuple[Array, Array]:
        residual = _value(c, x) - goal
        return residual, -residual / _slope(c, x)

    at_low, at_high = _value(c, low), _value(c, high)
    chord = low + (high - low) * _clipped((goal - at_low) / (at_high - at_low))
    return find_roots(equation, chord, [goal, *c], tolerance=_TOLERANCE, low=low, high=high).x


class Spline(Family):
    """``knots`` are all of them, as log times; ``scale`` is a key of ``SCALES``."""

    location = None

    def __init__(self, knots: Sequence[float], scale: str) -> None:
        self.kernel, effect = SCALES[scale]
        self.breaks, self.knots, self.widths = tuple(knots), np.array(knots), np.diff(knots)
        self.size, self.middle = len(knots) - 1, len(knots) // 2
        rises = [
            Parameter(f"rise{j + 1}", IDENTITY, (1.0,), keyword="time_varying", unit=_RISE)
            for j in range(self.size)
        ]
        self.parameters = (Parameter("level", IDENTITY, effect=effect), *rises)
        self.start_params = self._straight_starts
        self.levels_off, self.turns = self._levels_off, self._turns

        basis = CubicSpline(knots, np.tri(len(knots), self.size, -1), bc_type="natural")
        powers = self.widths ** np.arange(1, 4)[:, None]
        # By power of the share of a segment's width, by segment, and by rise.
        self._cubics = basis.c[2::-1] * powers[..., None]
        self._outer_slopes = basis(self.knots[[0, -1]], 1)
        self._table = np.vstack([*self._cubics.swapaxes(0, 1), self._outer_slopes])
        first = np.append(1.0, basis(knots[0]) - basis(knots[self.middle]))
        slope = np.append(0.0, self._outer_slopes[0])
        # The coefficient of a knot's truncated cube is the jump there in the leading one.
        weights = [first - knots[0] * slope, slope]
        weights += [np.append(0.0, jump) for jump in np.diff(basis.c[0], axis=0)]
        self.derived = {
            f"gamma{j}": Derived(IDENTITY, partial(_combination, w)) for j, w in enumerate(weights)
        }

    def _shape(self, eta: Predictors) -> tuple[Array, Array]:
        """The cubics (segment, power, ...), and the slopes before and after all knots."""
        rises = np.array(np.broadcast_arrays(*eta[1 : 1 + self.size]))
        flat = _times(self._table, rises)
        return flat[:-2].reshape(self.size, 3, *rises.shape[1:]), flat[-2:]

    def _levels_off(self, eta: Predictors) -> Array:
        return _falls(self._shape(eta)[0].swapaxes(0, 1)).any(0)

    def _turns(self, eta: Predictors) -> list[Any]:
        parts = self._rising(self._shape(eta)[0])
        return [*(self.knots[i] + self.widths[i] * p.start for i, p, _ in parts), self.knots[-1]]

    def _share(self, t: Any, i: int) -> Any:
        return ((t - self.knots[i]) * (1 / self.widths[i])).clip(0, 1)

    def _index(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        """It is linear in the powers of the time spent rising, from the middle knot to ``t``."""
        t, (cubics, outer) = np.clip(t, -_FAR, _FAR), self._shape(eta)
        falls = _falls(cubics.swapaxes(0, 1)).reshape(self.size, -1).any(1)
        shape = np.broadcast_shapes(np.shape(t), outer.shape[1:] if falls.any() else ())
        terms, second = np.empty((len(self._table), *shape)), Jet(0.0)
        for i, cubic in enumerate(cubics):
            x, own, before = self._share(t, i), terms[3 * i : 3 * i + 3], i < self.middle
            if not falls[i]:
                square = x * x
                own[0], own[1], own[2] = x, square, square * x
                if before:
                    own -= 1.0
                continue
            own[:] = 0.0
            for start, stop, rising in (stretches := _stretches(cubic)):
                inside, origin = np.clip(x, start, stop), stop if before else start
                for p in range(3):
                    own[p] += rising * (inside ** (p + 1) - origin ** (p + 1))
            for root, _, _ in stretches[1:] if deriv else ():
                second = second + self._moving_root(i, cubic, root, x)
        terms[-2], terms[-1] = np.minimum(t - self.knots[0], 0), np.maximum(t - self.knots[-1], 0)
        for k in (-2, -1) if falls.any() else ():
            terms[k] *= outer[k] > 0
        level = Jet.variable(eta, 0, deriv)
        return self._linear(_times(self._table.T, terms), eta, deriv) + (level + second)

    def _moving_root(self, i: int, cubic: Array, root: Array, x: Array) -> Jet:
        """The second derivatives that the index has from a root of the slope on the way to it."""
        passed = (x > root) * 1.0 - (i < self.middle)
        curvature = np.abs(2 * cubic[1] + 6 * cubic[2] * root)
        weight = np.where((root > 0) & (root < 1) & (curvature > 0), passed / curvature, 0.0)
        slopes = [_slope(c, root) for c in self._cubics[:, i].T]
        pairs = combinations_with_replacement(range(self.size), 2)
        return Jet(0.0, None, {(j + 1, k + 1): weight * (slopes[j] * slopes[k]) for j, k in pairs})

    def _linear(self, basis: Array, eta: Predictors, deriv: bool) -> Jet:
        value = sum(b * rise for b, rise in zip(basis, eta[1:]))
        return Jet(value, dict(enumerate(basis, 1)) if deriv else None)

    def _log_slope(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        # From the first knot, each segment adds the change of slope within it.
        terms = np.empty((2, self.size, *np.shape(t)))
        for i in range(self.size):
            terms[0, i] = x = self._share(t, i)
            terms[1, i] = x * x
        changes = self._cubics[1:] * (np.array([[2], [3]]) / self.widths)[..., None]
        basis = _times(np.vstack(changes).T, terms.reshape(2 * self.size, *np.shape(t)))
        basis += self._outer_slopes[0].reshape(-1, *[1] * np.ndim(t))
        slope = self._linear(basis, eta, deriv)
        return jet.where(slope.v <= 0, Jet(-np.inf), jet.log(slope))

    def _of_index(self, curve: Callable[..., Any], t: Any, eta: Predictors, deriv: bool) -> Jet:
        index = self._index(t, eta, deriv)
        return index.chain(*curve(index.v, deriv))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._of_index(self.kernel.logpdf, t, eta, deriv) + self._log_slope(t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._of_index(self.kernel.logsf, t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._of_index(self.kernel.logcdf, t, eta, deriv)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._of_index(self.kernel.loghazard, t, eta, deriv) + self._log_slope(t, eta, deriv)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        level = self._shape(eta)[1][1] <= 0
        return (
            np.where(level, self.logsf(self.knots[-1], eta).v, -np.inf) if level.any() else -np.inf
        )

    def _rising(self, cubics: Array) -> Iterator[tuple[int, _Stretch, Array]]:
        """Each stretch in order, after its segment and before the rise of the index on it."""
        for i, c in enumerate(cubics):
            for part in _stretches(c):
                yield i, part, part.rising * (_value(c, part.stop) - _value(c, part.start))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        cubics, outer = self._shape(eta)
        left = self.kernel.quantile(logp, logq) - self._index(self.knots[0], eta, False).v
        out = np.array(self.knots[0] + left / np.maximum(outer[0], 0.0))
        for i, (start, stop, _), rise in self._rising(cubics):
            if np.any(here := (left > 0) & (left <= rise)):
                goal = left + _value(cubics[i], start)
                *c, goal, low, high = (
                    np.broadcast_to(a, out.shape)[here] for a in (*cubics[i], goal, start, stop)
                )
                share = _cubic_root(np.array(c), goal, low, high)
                out[here] = self.knots[i] + self.widths[i] * share
            left = left - rise
        return np.where(left > 0, self.knots[-1] + left / np.maximum(outer[1], 0.0), out)

    def _straight_starts(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """Straight lines, at which every row is possible. The first has the spread of the data."""
        times, weights, failed = typical_times(problem.rows)
        if not len(times):
            return constant_starts(problem, np.append(0.0, self.widths))
        t, share = np.log(times), (weights @ failed + 0.5) / (weights.sum() + 1)
        centre = np.average(t, weights=weights)
        # No row starts so far out that a thin tail would take many steps to reach it.
        slopes = np.array([1 / (max(t.std(), (t.max() - centre) / 3) or 1.0)])
        levels = self.kernel.quantile(np.log([share / 2]), np.log1p([-share / 2]))
        if problem.rows.truncated:
            # The rows then say little of the share that fails outside their windows, and the
            # likelihood has several modes in it. Each further line has the observed hazard.
            entry = np.log(np.maximum(problem.rows.window[0], times.min())).mean()
            more = self.kernel.quantile(jet.complement(-_CUMHAZARDS), -_CUMHAZARDS)
            hazard = share / max(centre - entry, 0.1 / slopes[0])
            matching = np.minimum(hazard / -self.kernel.logsf(more, True)[1], 3 * slopes[0])
            levels, slopes = np.append(levels, more), np.append(slopes, matching)
        levels = levels + slopes * (self.knots[self.middle] - centre)
        return constant_starts(problem, np.column_stack([levels, np.outer(slopes, self.widths)]))


def _times(matrix: Array, array: Array) -> Array:
    """The product along the first axis of ``array``."""
    return matrix.dot(array.reshape(len(array), -1)).reshape(len(matrix), *array.shape[1:])


def _combination(weights: Array, eta: Predictors) -> Any:
    return sum(w * e for w, e in zip(weights, eta))
