"""A smooth hazard that assumes no family."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.diagnostics import nonparametric

_FEWEST = 10  # failures in all, and units at risk at a time, for a hazard to be more than noise
_BINS = 1000  # far narrower than any kernel
_POINTS = 200
# The kernel covers the share _SPAN * failures^(-1/5) of the failures: two thirds of 100, a
# quarter of 10,000. That power balances bias and variance; a larger factor flattens real peaks.
_SPAN = 1.7
_GAPS = 2.5  # the least half-width, in gaps between failure times, lest each show as a peak


def _counted(rows: Rows, edges: Array) -> tuple[Array, Array]:
    """The failures in each bin, and the mean number at risk there."""

    def time_before(ends: Array) -> Array:
        """The total of the time from the first edge to each end or each edge, if that is sooner."""
        ends = ends.clip(edges[0], edges[-1])
        bins = np.searchsorted(edges, ends, "right") - 1
        within = np.bincount(bins, rows.counts * (ends - edges[bins]), len(edges))[:-1]
        beyond = np.cumsum(np.bincount(bins, rows.counts, len(edges))[::-1])[-2::-1]
        return within / np.diff(edges) + beyond

    failures = np.histogram(rows.lower, edges, weights=rows.counts * (rows.upper < np.inf))[0]
    return failures, time_before(rows.lower) - time_before(rows.window[0])


def _expected(rows: Rows, edges: Array, steps: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """The same at the hazard of Turnbull's estimate, whose masses are spread over their intervals.

    The numbers at risk then only weight that hazard, so each failure is put mid-interval for them.
    """
    lower, upper, sf = steps
    knots, levels = np.ravel([lower, upper], "F"), np.repeat(np.append(1, sf), 2)[1:-1]
    known = np.isfinite(knots)
    sf = np.interp(edges, knots[known], levels[known])
    middles = np.where(rows.upper < np.inf, (rows.lower + rows.upper) / 2, rows.lower)
    at_risk = _counted(replace(rows, lower=middles), edges)[1]
    return at_risk * np.where(sf[:-1] > 0, -2 * np.diff(sf) / (sf[1:] + sf[:-1]), 0), at_risk


def _half_widths(x: Array, centres: Array, failures: Array) -> Array:
    """The kernel's at each ``x``. It grows as the root of the distance to the nearest failures."""
    distances, total = np.abs(x[:, None] - centres), failures.sum()
    order = np.argsort(distances, 1)
    reached = np.cumsum(failures[order], 1)

    def holding(count: float) -> Array:
        last = (reached < min(count, 0.99 * total)).sum(1)
        return distances[np.arange(len(x)), order[np.arange(len(x)), last]]

    nearest = holding(_SPAN * total**0.8)
    return np.maximum(np.sqrt(nearest * nearest.min()), holding(_FEWEST))


@quiet
def smoothed_hazard(
    rows: Rows, start: float, bandwidth: float | None = None, log: bool = False
) -> tuple[Array, Array]:
    """Times from ``start`` on, and the hazard there; NaN where too few are at risk.

    It is a local linear regression of failures over exposure, weighted by exposure and by
    Epanechnikov's kernel. Unlike a plain kernel estimate, it does not sag at the ends of the data.
    With ``log`` it smooths over log time, in which ``bandwidth`` is then measured.
    """
    used = rows.take(rows.counts > 0)
    exact = ~((used.lower < used.upper) & (used.upper < np.inf))
    # Below a left-censoring limit, the data do not say when units fail.
    bounds = np.concatenate([used.lower, used.upper])
    bounds = bounds[np.isfinite(bounds)]
    steps = nonparametric.steps(used)
    failed = steps[1][np.isfinite(steps[1])]
    start = max(start, bounds.min() if np.isinf(used.lower).any() else used.window[0].min())
    if len(failed) < 2 or not start < failed[-1]:
        return np.empty(0), np.empty(0)
    edges = (np.geomspace if log else np.linspace)(start, bounds.max(), _BINS + 1)
    failures, at_risk = _counted(used, edges) if exact.all() else _expected(used, edges, steps)
    enough = at_risk >= _FEWEST - 1e-6
    if log:  # log time has no start, and the hazard nears 0 there whatever its shape
        enough &= edges[1:] >= failed[0]
    if failures.sum() < _FEWEST or not enough.any():
        return np.empty(0), np.empty(0)
    edges, failed = (np.log(edges), np.log(failed)) if log else (edges, failed)
    centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    shown = np.linspace(enough.argmax(), np.flatnonzero(enough)[-1], _POINTS).round().astype(int)
    x = centres[shown]
    least = _GAPS * np.median(np.diff(failed))
    half = bandwidth or np.maximum(_half_widths(x, centres, failures), least)[:, None]
    u = (centres - x[:, None]) / np.maximum(half, 2 * width)
    kernel = (1 - u**2).clip(0)
    first, second = ((kernel * u**k) @ at_risk for k in (1, 2))
    weights = kernel * (second[:, None] - first[:, None] * u)
    hazard = np.where(enough[shown], (weights @ failures) / (weights @ at_risk * width), np.nan)
    return (np.exp(x), hazard.clip(0) / np.exp(x)) if log else (x, hazard.clip(0))
