"""The maximum of a likelihood: from which starts to climb, and what was found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.engine import thresholds
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.corners import ROUNDING, SHARP, has_corners, information, sharpen
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.matrices import inverse_root
from smcensored.engine.newton import FLAT, SETTLED, Ascent, climb
from smcensored.engine.problem import Problem
from smcensored.engine.search import condenses, default_starts, one_mode
from smcensored.engine.verdict import BOUNDARY, CONVERGED, FAILED, Verdict, judge

MAXITER = 300


@dataclass
class Solution:
    """The result for each replicate, on the caller's scale.

    The covariance from the curvature is ``root @ root.T``. The nonzero columns of ``null`` are
    the directions that run off, on the same scale as those of ``basis``, which span all.
    ``irregular`` is the root of the part of the covariance that is a threshold's, if any.
    """

    params: Array
    llf: Array
    status: Array
    iterations: Array
    root: Array
    null: Array
    basis: Array
    x: Array
    irregular: Array | None = None

    def runaway(self) -> Array:
        """Which coefficients run off."""
        return undetermined(self.null, self.basis)


def undetermined(null: Array, basis: Array) -> Array:
    """Which linear functions move along a null direction, given their values on both bases."""
    return np.asarray((null**2).sum(-1) > 1e-9 * (basis**2).sum(-1))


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
        # If it has several, the corners can also hold every start back from the best.
        unsure = verdict.status != CONVERGED
        again = np.flatnonzero((unsure | (count > 1)) & likelihood.family.kinked)
        if len(again):
            fresh = _ascend_corners(likelihood, starts[again], replicates[again], maxiter)
            better = unsure[again] | (fresh[0].value > ascent.value[again] + 1e-7)
            ascent[again[better]], verdict[again[better]] = fresh[0][better], fresh[1][better]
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
    ascent, inside = sharpen(likelihood, first.x, replicates, maxiter)
    if (
        len(replicates) == 1
        and likelihood.problem.count <= 1000
        and not one_mode(likelihood.problem)
    ):
        # Unless it is concave, neighbouring corners can each be a maximum, which rounding hides.
        steps = np.random.default_rng(0).normal(0, 0.7, (16, x.shape[1])) @ np.nan_to_num(
            verdict.root[0].T
        )
        others, insides = sharpen(
            likelihood, likelihood.coordinates.move(first.x, steps), replicates.repeat(16), 30, 1
        )
        k = np.where(others.stop <= FLAT, others.value, -np.inf).argmax(0, keepdims=True)
        if others.stop[k] <= FLAT and others.value[k] > ascent.value + 1e-8:
            ascent, inside = others[k], insides[k]
    ascent.iterations += first.iterations
    verdict.status[(ascent.stop > FLAT) & (verdict.status == CONVERGED)] = FAILED
    curved = likelihood.coordinates.units(ascent.x)[:, :, None] * verdict.root
    if likelihood.family.regular:
        curvature = information(likelihood, ascent.x, replicates)
    else:
        curvature = thresholds.edge_information(likelihood, inside, replicates, SHARP)
    verdict.root = verdict.root @ inverse_root(
        curved.transpose(0, 2, 1) @ curvature @ curved, ~verdict.root.any(1)
    )
    return ascent, verdict


def _loose(verdict: Verdict) -> bool:
    """Whether a fit has no maximum, or a standard error of about half a local unit or more."""
    return bool(verdict.status[0] != CONVERGED or (verdict.root[0] ** 2).sum() > 0.25)


@quiet
def maximise(
    problem: Problem,
    coordinates: Coordinates | None = None,
    start: Array | None = None,
    maxiter: int = MAXITER,
    search: bool = False,
) -> Solution:
    """Maximise the likelihood of every replicate.

    ``start`` holds coefficients, for all replicates or for each. Without it the starts come from
    the data, and there are several unless the likelihood is known to have one mode. With
    ``search``, those are tried beside ``start``.
    """
    coordinates = coordinates or Coordinates(problem)
    likelihood = Likelihood(problem, coordinates)
    replicates = np.arange(likelihood.replicates)
    if not problem.family.regular and (sums := thresholds.totals(problem)):
        params, errors = thresholds.closed_form(problem, sums)
        found = given_solution(likelihood, params, errors[:, None] * np.eye(problem.size))
        found.irregular = thresholds.threshold_root(problem, params, found.root, known=True)
        return found
    if start is None:
        starts = default_starts(problem, coordinates)
    else:
        starts = np.atleast_2d(coordinates.internal(start))[:, None, :]
        if search and not one_mode(problem):
            others = default_starts(problem, coordinates)
            starts = np.concatenate([np.broadcast_to(starts, others[:, :1].shape), others], 1)
    if len(starts) < len(replicates):
        starts = np.repeat(starts, len(replicates), 0)
    ascent, verdict = ascend(likelihood, starts, replicates, maxiter)
    if start is None and condenses(problem) and _loose(verdict):
        # Along a nearly level ridge, few rows cannot tell which part is highest.
        fresh = ascend(likelihood, default_starts(problem, coordinates, 8), replicates, maxiter)
        if fresh[0].value[0] > ascent.value[0] + 1e-7:
            ascent, verdict = fresh
    if start is not None and maxiter >= MAXITER:
        # A poor start can strand the ascent, or land it on a plateau that looks like a boundary.
        stranded = verdict.status == FAILED if len(replicates) > 1 else verdict.status != CONVERGED
        again = np.flatnonzero(stranded)
        if len(again):
            starts = default_starts(problem, coordinates)
            fresh = ascend(likelihood, starts[again % len(starts)], again, maxiter)
            better = fresh[0].value >= ascent.value[again] - 1e-9
            ascent[again[better]], verdict[again[better]] = fresh[0][better], fresh[1][better]
    found = solution(likelihood, ascent, verdict)
    if not problem.family.regular:
        found.irregular = thresholds.threshold_root(problem, found.params, found.root, known=False)
    return found


def given_solution(likelihood: Likelihood, params: Array, root: Array) -> Solution:
    """Estimates that come from a formula, and are not finite where it has no answer."""
    coordinates, exists = likelihood.coordinates, np.isfinite(params.sum(1))
    x = coordinates.internal(np.where(exists[:, None], params, 0.0))
    basis = coordinates.to_user * coordinates.units(x)[:, None, :]
    llf = likelihood(x, np.arange(len(x)), False)[0] + likelihood.constant
    status, null = np.where(exists, CONVERGED, BOUNDARY), basis * ~exists[:, None, None]
    return Solution(params, llf, status, np.zeros(len(x), int), root, null, basis, x)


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
