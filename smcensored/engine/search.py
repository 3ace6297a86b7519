"""Where to start on all the rows: a search for the modes on few of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._types import Array
from smcensored.engine.coordinates import Coordinates, typical_values
from smcensored.engine.corners import ROUNDING
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.newton import SETTLED, Ascent, climb
from smcensored.engine.problem import Problem, linear
from smcensored.engine.starts import Starts

_SEARCH_ROWS = 600


def one_mode(problem: Problem) -> bool:
    """Whether the likelihood is known to be concave, in suitable coordinates."""
    family = problem.family
    if not family.log_concave or problem.rows.truncated:
        return False
    return family.spread is None or problem.predictors[family.spread].constant


def _search_rows(problem: Problem) -> int:
    return max(_SEARCH_ROWS, 20 * problem.size)


def condenses(problem: Problem) -> bool:
    """Whether the search for modes is made on fewer rows than there are."""
    single = problem.rows.replicates == 1
    return single and problem.count > 2 * _search_rows(problem) and not one_mode(problem)


def default_starts(problem: Problem, coordinates: Coordinates, effort: int = 1) -> Array:
    """Starts for all replicates. On many rows, the ends of a search on fewer.

    ``effort`` multiplies the rows of that search.
    """
    starts = Starts(coordinates)
    x = starts.least_squares()
    if problem.rows.replicates > 1:
        return x
    if not one_mode(problem):
        x = np.concatenate([x, starts.scattered(24 if problem.count <= 100 else 6)], axis=1)
    stages = [coordinates.pilot] if problem.count > 3 * coordinates.pilot.count else []
    if problem.count > 50 * coordinates.pilot.count:
        stages.append(problem.thinned(problem.count // 25))
    size = effort * _search_rows(problem)
    if x.shape[1] > 1 and problem.count > 2 * size:
        rough = _explore(coordinates.pilot.thinned(4 * size), coordinates, x[0, :1], 6).x[0]
        stages.insert(0, _condensed(problem.thinned(10**5), coordinates.params(rough), size))
    for stage in stages:
        ascent = _explore(stage, coordinates, x[0], 40)
        x = _candidates(ascent, x[0], 3 if problem.count > coordinates.pilot.count else 8)[None]
    return x


def _explore(problem: Problem, coordinates: Coordinates, x: Array, maxiter: int) -> Ascent:
    small = Likelihood(problem, coordinates).using(problem.family.smoothed(ROUNDING))
    return climb(small, x, np.zeros(len(x), int), maxiter, 1e-2)


def _condensed(problem: Problem, params: Array, size: int) -> Problem:
    """About ``size`` weighted rows whose residuals are spread as those of all the rows are.

    Modes differ in the shape that they give the residuals, and in a random subsample that shape
    is too noisy to keep them apart. So one row stands for each stretch of the sorted residuals of
    a kind, and the stretches are short in the tails.
    """
    family, rows, eta = problem.family, problem.rows, linear(problem.predictors, params)
    residuals = typical_values(problem) - (0 if family.location is None else eta[family.location])
    residuals, kinds = residuals / family.unit(eta), rows.kinds()
    weights = rows.counts
    shares = np.sqrt(np.bincount(kinds))
    chosen, stand_for = [], []
    for kind in np.flatnonzero(shares):
        members = np.flatnonzero(kinds == kind)
        members = members[np.argsort(residuals[members])]
        total = np.cumsum(weights[members])
        count = 1 + int(size * shares[kind] / shares.sum())
        marks = total[-1] * np.sin(np.linspace(0, np.pi / 2, 2 * count + 1)) ** 2
        middles, stretch = np.unique(np.searchsorted(total, marks[1::2]), return_inverse=True)
        chosen.append(members[middles])
        stand_for.append(np.bincount(stretch, np.diff(marks[::2])))
    few = problem.take(np.concatenate(chosen))
    scaled = np.concatenate(stand_for) * (size / weights.sum())
    return few.with_rows(replace(few.rows, weights=scaled))


def _candidates(ascent: Ascent, starts: Array, most: int) -> Array:
    """The distinct ends on a subsample that may yet prove best on all the rows."""
    order = np.argsort(-ascent.value)
    order = order[ascent.value[order] > ascent.value[order[0]] - 8]
    if not len(order):
        return starts
    distinct = order[np.append(True, -np.diff(ascent.value[order]) > 1e-3)][:most]
    # An end that ran off may only reflect the rows left out, so it goes back to its start.
    settled = ascent.stop[distinct] == SETTLED
    return np.where(settled[:, None], ascent.x[distinct], starts[distinct])


def distinct(ends: Ascent, coordinates: Coordinates, starts: int) -> Array:
    """Which ends (replicate, start) repeat no earlier one of their replicate."""
    x, value = ends.x.reshape(-1, starts, ends.x.shape[1]), ends.value.reshape(-1, starts)
    near = (np.abs(x[:, :, None] - x[:, None]) < 0.02 * coordinates.units(x)[:, None]).all(-1)
    # Ends on one ridge stop at different places.
    adrift = (ends.stop != SETTLED).reshape(value.shape)
    same = (np.abs(value[:, :, None] - value[:, None]) < 1e-3) & (
        near | (adrift[:, :, None] & adrift[:, None])
    )
    return np.isfinite(value) & ~np.tril(same, -1).any(-1)
