"""Maxima at the edge of a support that moves: closed forms, and the threshold's uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcensored._types import Array
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.matrices import inverse_root
from smcensored.engine.problem import Problem, linear


@dataclass
class Totals:
    """The sufficient statistics of exponential lifetimes, for each replicate."""

    origin: Array  # the threshold, fixed or at its estimate; 0 if there is none
    exposure: Array  # total time on test from there
    failures: Array
    units: Array  # on test at the origin

    @property
    def events(self) -> list[Array]:
        """The events that inform the lifetime's scale, and the censoring time's."""
        return [self.failures, self.units - self.failures]


def totals(problem: Problem) -> Totals | None:
    """The totals of a memoryless family with no covariates and only right censoring, else None."""
    family, rows = problem.family, problem.rows
    if not (family.memoryless and problem.plain and rows.right_censored):
        return None
    y, upper, weights = np.broadcast_arrays(
        *map(np.atleast_2d, (rows.lower, rows.upper, rows.counts))
    )
    seen = y == upper
    origin = np.zeros(len(y))
    if not family.regular:
        bounding = (weights > 0) & (seen | family.joint)
        threshold = problem.predictors[-1]
        origin = (
            np.where(bounding, y, np.inf).min(1) if threshold.width else origin + threshold.offset
        )
    present = np.where(y >= origin[:, None], weights, 0)
    exposure = np.where(present > 0, present * (y - origin[:, None]), 0).sum(1)
    return Totals(origin, exposure, (weights * seen).sum(1), present.sum(1))


def closed_form(problem: Problem, sums: Totals) -> tuple[Array, Array]:
    """The estimates and their standard errors; not finite where there is no maximum."""
    *scales, threshold = problem.predictors
    eta = [
        np.log(sums.exposure / d) if p.width else p.offset + 0 * d
        for p, d in zip(scales, sums.events)
    ]
    # The joint model's variance allows for the estimated threshold.
    factor = sums.units / (sums.units - 2) if problem.family.joint and threshold.width else 1.0
    errors = [np.sqrt(factor / d) for d in sums.events[: len(scales)]]
    errors.append(1 / (sums.units * sum(np.exp(-e) for e in eta)))
    free = [p.width > 0 for p in problem.predictors]
    return np.column_stack([*eta, sums.origin])[:, free], np.column_stack(errors)[:, free]


def edge_information(
    likelihood: Likelihood, x: Array, replicates: Array, smoothing: float
) -> Array:
    """The curvature, which is vast in the directions that the data pin to the edge."""
    curvature = -likelihood.using(likelihood.family.smoothed(smoothing))(x, replicates)[3]
    # Along a tie between two edges the likelihood is level, and bears on no other parameter.
    ridge = likelihood.coordinates.is_location / likelihood.coordinates.units(x) ** 2
    ridge = ridge * (1e-4 * likelihood.weight[replicates, None])
    return curvature + ridge[:, :, None] * np.eye(likelihood.size)


def threshold_root(problem: Problem, params: Array, root: Array, known: bool) -> Array:
    """The root of a matrix of about the size of the threshold's covariance.

    Unless ``root`` is ``known`` to hold it, this adds the error of order 1 / n that is left where
    the data pin the threshold to an edge.
    """
    assert problem.family.location is not None
    span, matrix = (
        problem.spans[problem.family.location],
        problem.predictors[problem.family.location].matrix,
    )
    out = np.zeros((*root.shape[:2], root.shape[2] + matrix.shape[1]))
    out[:, span, : root.shape[2]] = root[:, span]
    if not known and matrix.shape[1]:
        counts, matrix = problem.rows.counts, np.nan_to_num(matrix)
        precision = np.nan_to_num(
            counts / problem.family.unit(linear(problem.predictors, params)) ** 2
        )
        gram = (matrix.T * precision[:, None, :]) @ matrix
        share = matrix.shape[1] / np.atleast_2d(counts).sum(1)
        out[:, span, root.shape[2] :] = inverse_root(gram) * np.sqrt(share)[:, None, None]
    return out
