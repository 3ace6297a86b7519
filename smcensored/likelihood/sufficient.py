"""The sufficient statistics of exponential lifetimes."""

from dataclasses import dataclass

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.problem import Problem


@dataclass
class Statistics:
    """One value of each for each replicate."""

    origin: Array  # the threshold, fixed or at its estimate; 0 if there is none
    exposure: Array  # total time on test from there
    failures: Array
    units: Array  # on test at the origin

    @property
    def events(self) -> list[Array]:
        """The events that inform the lifetime's scale, and the censoring time's."""
        return [self.failures, self.units - self.failures]


def exponential_statistics(problem: Problem) -> Statistics | None:
    """Those of a memoryless family with no covariates and only right censoring, else None."""
    family, rows = problem.family, problem.rows
    if not (family.memoryless and problem.plain and problem.groups is None and rows.right_censored):
        return None
    y, upper, weights = np.broadcast_arrays(np.atleast_2d(rows.lower), rows.upper, rows.counts)
    seen, origin = y == upper, np.zeros(len(y))
    if not family.regular:
        threshold, bounding = problem.predictors[-1], (weights > 0) & (seen | family.joint)
        origin += np.where(bounding, y, np.inf).min(1) if threshold.width else threshold.offset
    present = np.where(y >= origin[:, None], weights, 0)
    exposure = np.where(present > 0, present * (y - origin[:, None]), 0).sum(1)
    return Statistics(origin, exposure, (weights * seen).sum(1), present.sum(1))
