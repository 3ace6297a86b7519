"""A fitted vector of coefficients and what is known of its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcensored._types import Array
from smcensored.engine.solve import Solution, undetermined
from smcensored.engine.verdict import STATUS_NAMES


@dataclass
class Estimate:
    """One replicate of a ``Solution``.

    The covariance is kept as its square root ``root``, so that the variance of a prediction
    loses no digits to correlated coefficients, and cannot come out negative.
    """

    params: Array
    llf: float
    status: str
    iterations: int
    root: Array
    null: Array
    basis: Array

    @classmethod
    def of(cls, found: Solution) -> Estimate:
        status, iterations = STATUS_NAMES[found.status[0]], int(found.iterations[0])
        arrays = (found.root[0], found.null[0], found.basis[0])
        return cls(found.params[0], float(found.llf[0]), status, iterations, *arrays)

    @property
    def runaway(self) -> Array:
        """Which coefficients run off."""
        return undetermined(self.null, self.basis)

    def factor(self, contrasts: Array) -> Array:
        """The root of the covariance of ``contrasts @ params``; NaN rows where those run off."""
        lost = undetermined(contrasts @ self.null, contrasts @ self.basis)
        return np.where(lost[..., None], np.nan, contrasts @ self.root)
