"""The far tails of a family whose functions are a user's, or scipy's.

Such a survival function is often 1 - cdf, which has no digits left below 1e-16, while the density
holds until it underflows. The mean of a heavy tail depends on what lies beyond both.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.quantile_search import search_quantile
from smcensored.numerics.chunks import slices
from smcensored.numerics.double_exponential import exp_sinh
from smcensored.numerics.jet import complement
from smcensored.numerics.roots import find_roots

_RULE = exp_sinh(1 / 10, -3.5, 4.3)  # it reaches far enough for a power tail on the real line
_CHUNK = 2048  # integrals at a time, which bounds the memory
_MOST_RISE = 20.0  # of the log density further out, as toward a second mode
_CUT_SHORT = 1e-10  # of an integral: a term above this, before a density of 0, shows a part missing
_PROBE = 1e-3  # of the unit: the step over which the density's rate of decay is measured
# Values of -log(tail probability), each twice the last, at which a tail's form is read. The first
# end short of underflow; the second are for a density that overflows on its way there.
_DEPTHS = ((160.0, 320.0, 640.0), (40.0, 80.0, 160.0))
FAR = 14.0  # -log of a tail probability that keeps only ten digits as 1 less the other tail
# The places of a table of the tail, as log(1 + distance / scale). The last is near overflow.
_PLACES = np.append(0.0, np.geomspace(0.5, 700.0, 39))
_BETWEEN = np.arange(1, 9) / 9  # further places, on the way to where the functions give out
_TOLERANCE = 1e-14  # of a quantile's place, relative, and of the level that it must reach
_ROUNDED = 37.0  # -log of a probability that is lost in rounding beside 1
_SAME_FORM = 1e-7  # the relative misfit within which three quantiles lie on one curve


def log_tail_of_density(
    logpdf: Callable[[Array, Predictors], Array], t: Array, eta: Predictors, unit: Array, sign: int
) -> Array:
    """The log of the density's integral above ``t`` if ``sign`` is 1, or below it if -1.

    All arrays have one axis. The result is NaN where the density does not fall outward from
    ``t``, or ends or gives out too soon.
    """
    step = _PROBE * np.maximum(unit, _PROBE * np.abs(t))
    here = logpdf(t, eta)
    decay = step / (here - logpdf(t + sign * step, eta))
    out, usable = np.full(len(t), np.nan), np.flatnonzero((decay > 0) & np.isfinite(decay))
    for rows in (usable[part] for part in slices(len(usable), _CHUNK)):
        start, length, top, *own = (x[rows, None] for x in (t, decay, here, *eta))
        nodes, *own = np.broadcast_arrays(start + sign * length * _RULE.nodes, *own)
        logs = logpdf(nodes, own) - top
        # Far out, a formula may overflow to anything.
        terms = np.where(logs < _MOST_RISE, np.exp(logs + _RULE.log_weights), 0.0)
        total = terms.sum(1)
        last = terms[np.arange(len(rows)), np.maximum((terms == 0).argmax(1) - 1, 0)]
        complete = last < _CUT_SHORT * total
        out[rows] = np.where(complete, here[rows] + np.log(total * decay[rows]), np.nan)
    return out


class FarQuantiles:
    """The quantiles in one endless tail, beyond a probability of exp(-FAR).

    ``eta`` has the axes (predictor, set). For each set, a table of the tail brackets every quantile
    and shows how far the family's functions reach.
    """

    def __init__(self, family: Family, eta: Array, upper: bool) -> None:
        self.family, self.eta, self.upper = family, eta, upper
        logs = np.array([[2 - FAR], [1 - FAR]])
        logp, logq = (complement(logs), logs) if upper else (logs, complement(logs))
        before, self.start = search_quantile(family, logp, logq, list(eta))
        self.scale = self.start - before
        sets = np.arange(eta.shape[1])[:, None]
        places = _PLACES + 0.0 * sets
        levels = self._level(places, sets)
        for _ in range(3):
            last = np.maximum(self._reach(levels) - 1, 0)[:, None]
            low, high = (places[sets, np.minimum(last + k, places.shape[1] - 1)] for k in (0, 1))
            more = low + (high - low) * _BETWEEN
            places, levels = np.hstack([places, more]), np.hstack([levels, self._level(more, sets)])
            order = places.argsort(1)
            places, levels = places[sets, order], levels[sets, order]
        self.places, self.sizes = places, self._reach(levels)
        self.levels = np.where(np.arange(places.shape[1]) < self.sizes[:, None], levels, np.inf)

    @staticmethod
    def _reach(levels: Array) -> Array:
        """How many entries of each table are finite and in order."""
        rising = np.diff(levels, prepend=-np.inf) >= 0
        return np.logical_and.accumulate(np.isfinite(levels) & rising, 1).sum(1)

    def _working(self, places: Array, sets: Array) -> Array:
        return self.start[sets] + self.scale[sets] * np.expm1(places)

    def _level(self, places: Array, sets: Array) -> Array:
        """log(-log) of the tail probability, which is nearly straight in the place."""
        tail = self.family.logsf if self.upper else self.family.logcdf
        # Some of scipy's functions fail on a single parameter that has two axes.
        sets = np.broadcast_to(sets, places.shape)
        return np.log(-tail(self._working(places, sets), list(self.eta[:, sets])).v)

    def _solved(self, depth: Array, sets: Array) -> Array:
        """By the secant method inside the table's bracket; NaN beyond the table."""
        goal, out = np.log(depth), np.full(len(depth), np.nan)
        after = sum(column[sets] < goal for column in self.levels.T)
        live = np.flatnonzero((after > 0) & (after < self.sizes[sets]))
        ends = [(sets[live], np.asarray(after)[live] - k) for k in (1, 0)]
        low, high = (self.places[end] for end in ends)
        below, above = (self.levels[end] - goal[live] for end in ends)

        def equation(places: Array, sets: Array, goal: Array) -> tuple[Array, None]:
            residual = self._level(places, sets) - goal
            return np.where(np.abs(residual) <= _TOLERANCE, 0.0, residual), None

        out[live] = find_roots(
            equation,
            low + (high - low) * below / (below - above),
            [sets[live], goal[live]],
            tolerance=_TOLERANCE * high,
            low=low,
            high=high,
            stride=high - low,
            previous=(high, above),
        ).x
        return self._working(out, sets)

    def __call__(self, depth: Array, sets: Array) -> Array:
        """The working values at tail probabilities exp(-depth); infinite where none is known."""
        t = self._solved(depth, sets)
        if (near := np.isnan(t) & (depth < _ROUNDED)).any():
            # The table stops this early before an end that the family's support does not state.
            logs = complement(-depth[near]), -depth[near]
            logp, logq = logs if self.upper else logs[::-1]
            found = search_quantile(self.family, logp, logq, list(self.eta[:, sets[near]]))
            t[near] = np.where(np.isfinite(found), found, np.nan)
        if self.family.positive and (beyond := np.isnan(t)).any():
            t[beyond] = _continued(self._landmarks[..., sets[beyond]], depth[beyond])
        return np.where(np.isnan(t), np.inf if self.upper else -np.inf, t)

    @cached_property
    def _landmarks(self) -> Array:
        """The quantiles at ``_DEPTHS``, with one more axis for the set."""
        depth, sets = np.broadcast_arrays(np.array(_DEPTHS)[..., None], np.arange(len(self.start)))
        return self._solved(depth.ravel(), sets.ravel()).reshape(depth.shape)


def _continued(landmarks: Array, depth: Array) -> Array:
    """The log quantile at a tail probability exp(-depth), from those at ``_DEPTHS``.

    It is continued if it is straight in the depth, as in a power tail, or in the log of the depth,
    as in a Weibull tail. Otherwise the result is NaN.
    """
    out = np.full(len(depth), np.nan)
    for depths, (near, middle, far) in zip(_DEPTHS, landmarks):
        ratio, beyond = (far - middle) / (middle - near), depth / depths[-1]
        forms = [np.abs(ratio / 2 - 1) < _SAME_FORM, np.abs(ratio - 1) < _SAME_FORM]
        steps = np.select(forms, [2 * (beyond - 1), np.log2(beyond)], np.nan)
        out = np.where(np.isnan(out) & (beyond >= 1), far + steps * (far - middle), out)
    return out
