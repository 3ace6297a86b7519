"""The maximum of a likelihood: from which starts to climb, and what was found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.corners import ROUNDING, has_corners, information, sharpen
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.matrices import inverse_root
from smcensored.engine.newton import FLAT, SETTLED, Ascent, climb
from smcensored.engine.problem import Problem
from smcensored.engine.starts import Starts
from smcensored.engine.verdict import BOUNDARY, CONVERGED, FAILED, Verdict, judge

MAXITER = 300
_SEARCH_ROWS = 1000


@dataclass
class Solution:
    """The result for each replicate, on the caller's scale.

    The covariance from the curvature is ``root @ root.T``. The nonzero columns of ``null`` are
    the directions that run off, on the same scale as those of ``basis``, which span all.
    """

    params: Array
    llf: Array
    status: Array
    iterations: Array
    root: Array
    null: Array
    basis: Array
    x: Array

    def runaway(self) -> Array:
        """Which coefficients run off."""
        return undetermined(self.null, self.basis)


def undetermined(null: Array, basis: Array) -> Array:
    """Which linear functions move along a null direction, given their values on both bases."""
    return np.asarray((null**2).sum(-1) > 1e-9 * (basis**2).sum(-1))


def one_mode(problem: Problem) -> bool:
    """Whether the likelihood is known to be concave, in suitable coordinates."""
    family = problem.family
    if not family.log_concave or problem.rows.truncated:
        return False
    return family.spread is None or problem.predictors[family.spread].constant


def _best(ascent: Ascent, starts: int) -> Array:
    """The position of the best start of each replicate; among ties, one that settled."""
    score = (ascent.value + 1e-9 * (ascent.stop == SETTLED)).reshape(-1, starts)
    return score.argmax(1) + starts * np.arange(len(score))


def ascend(
    likelihood: Likelihood, starts: Array, replicates: Array, maxiter: int
) -> tuple[Ascent, Verdict]:
    """Climb from ``starts`` (replicate, start, x), and judge the best end of each replicate."""
    count, patient = starts.shape[1], maxiter >= MAXITER
    x, each = starts.reshape(len(starts) * count, -1), np.repeat(replicates, count)
    if not has_corners(likelihood, x):
        ascent = climb(likelihood, x, each, maxiter, rivals=count > 1)
        if count > 1:
            ascent = ascent[_best(ascent, count)]
        verdict = judge(likelihood, ascent, replicates, patient)
        # Between its corners such a likelihood can be flat, though it has a maximum.
        again = np.flatnonzero(verdict.status != CONVERGED) if likelihood.family.kinked else []
        if len(again):
            ascent[again], verdict[again] = _ascend_corners(
                likelihood, starts[again], replicates[again], maxiter
            )
        return ascent, verdict
    return _ascend_corners(likelihood, starts, replicates, maxiter)


def _ascend_corners(
    likelihood: Likelihood, starts: Array, replicates: Array, maxiter: int
) -> tuple[Ascent, Verdict]:
    count = starts.shape[1]
    x, each = starts.reshape(len(starts) * count, -1), np.repeat(replicates, count)
    rounded = likelihood.using(likelihood.family.smoothed(ROUNDING))
    first = climb(rounded, x, each, maxiter, rivals=count > 1)
    first = first[_best(first, count)]
    # Rounding changes no direction in which the likelihood runs off.
    verdict = judge(rounded, first, replicates, maxiter >= MAXITER)
    ascent = sharpen(likelihood, first.x, replicates, maxiter)
    ascent.iterations += first.iterations
    verdict.status[(ascent.stop > FLAT) & (verdict.status == CONVERGED)] = FAILED
    curved = likelihood.coordinates.units(ascent.x)[:, :, None] * verdict.root
    verdict.root = verdict.root @ inverse_root(
        curved.transpose(0, 2, 1) @ information(likelihood, ascent.x, replicates) @ curved,
        ~verdict.root.any(1),
    )
    return ascent, verdict


def default_starts(problem: Problem, coordinates: Coordinates) -> Array:
    """Starts for all replicates. On many rows, the ends of a search on fewer."""
    starts = Starts(coordinates)
    x = starts.least_squares()
    if not one_mode(problem) and problem.rows.replicates == 1:
        x = np.concatenate([x, starts.scattered(24 if problem.count <= 100 else 6)], axis=1)
    if problem.rows.replicates > 1:
        return x
    stages = [coordinates.pilot] if problem.count > 3 * coordinates.pilot.count else []
    if problem.count > 50 * coordinates.pilot.count:
        stages.append(problem.thinned(problem.count // 25))
    if x.shape[1] > 1 and problem.count > 2 * _SEARCH_ROWS:
        stages.insert(0, coordinates.pilot.thinned(max(_SEARCH_ROWS, 20 * problem.size)))
    for stage in stages:
        small = Likelihood(stage, coordinates).using(problem.family.smoothed(ROUNDING))
        which = np.zeros(x.shape[1], int)
        ascent = climb(small, x[0], which, 40, 1e-2)
        x = _candidates(ascent, x[0])[None]
    return x


def _candidates(ascent: Ascent, starts: Array) -> Array:
    """The distinct ends on a subsample that may yet prove best on all the rows."""
    order = np.argsort(-ascent.value)
    order = order[ascent.value[order] > ascent.value[order[0]] - 8]
    distinct = order[np.append(True, -np.diff(ascent.value[order]) > 1e-2)][:3]
    if not len(distinct):
        return starts
    # An end that ran off may only reflect the rows left out, so it goes back to its start.
    return np.where(
        (ascent.stop[distinct] == SETTLED)[:, None], ascent.x[distinct], starts[distinct]
    )


@quiet
def maximise(
    problem: Problem,
    coordinates: Coordinates | None = None,
    start: Array | None = None,
    maxiter: int = MAXITER,
) -> Solution:
    """Maximise the likelihood of every replicate.

    ``start`` holds coefficients, for all replicates or for each. Without it the starts come from
    the data, and there are several unless the likelihood is known to have one mode.
    """
    coordinates = coordinates or Coordinates(problem)
    likelihood = Likelihood(problem, coordinates)
    replicates = np.arange(likelihood.replicates)
    if start is None:
        starts = default_starts(problem, coordinates)
    else:
        starts = np.atleast_2d(coordinates.internal(start))[:, None, :]
    if len(starts) < len(replicates):
        starts = np.repeat(starts, len(replicates), 0)
    ascent, verdict = ascend(likelihood, starts, replicates, maxiter)
    if start is not None and maxiter >= MAXITER:
        # A poor start can strand the ascent, or land it on a plateau that looks like a boundary.
        stranded = verdict.status == FAILED if len(replicates) > 1 else verdict.status != CONVERGED
        again = np.flatnonzero(stranded)
        if len(again):
            starts = default_starts(problem, coordinates)
            fresh = ascend(likelihood, starts[again % len(starts)], again, maxiter)
            better = fresh[0].value >= ascent.value[again] - 1e-9
            ascent[again[better]], verdict[again[better]] = fresh[0][better], fresh[1][better]
    return solution(likelihood, ascent, verdict)


def solution(likelihood: Likelihood, ascent: Ascent, verdict: Verdict) -> Solution:
    """An ascent and its verdict on the caller's scale."""
    coordinates = likelihood.coordinates
    basis = coordinates.to_user * coordinates.units(ascent.x)[:, None, :]
    return Solution(
        params=coordinates.params(ascent.x),
        llf=ascent.value + likelihood.constant,
        status=verdict.status,
        iterations=ascent.iterations,
        root=basis @ verdict.root,
        null=basis @ verdict.null if (verdict.status == BOUNDARY).any() else verdict.null,
        basis=basis,
        x=ascent.x,
    )
