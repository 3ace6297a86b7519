"""A fitted vector of coefficients and what is known of its uncertainty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.optimize.records import Solution, Status, undetermined


@dataclass
class Estimate:
    """One replicate of a ``Solution``, or a batch of replicates that converged.

    The covariance is kept as ``cov_factor @ cov_factor.T``, so that the variance of a prediction
    loses no digits to correlated coefficients, and cannot come out negative.

    ``irregular`` is None unless the data bound some coefficient, as they do a threshold. Its first
    columns repeat those coefficients' rows of ``cov_factor``, and the rest hold their error of
    order 1 / n. Callers ask ``regularity`` what follows from it.
    """

    params: Array
    llf: Any  # a float, or an array for a batch
    status: str
    iterations: int
    cov_factor: Array
    recession: Array
    basis: Array
    irregular: Array | None = None

    @classmethod
    def of(cls, found: Solution, which: Array | int = 0) -> Estimate:
        """The replicate at one position, or the batch under a mask."""
        arrays = [a[which] for a in (found.cov_factor, found.recession, found.basis)]
        arrays += [] if found.irregular is None else [found.irregular[which]]
        if np.ndim(which):
            return cls(found.params[which], found.llf[which], "converged", 0, *arrays)
        status = Status(int(found.status[which])).name.lower()
        iterations = int(found.iterations[which])
        return cls(found.params[which], float(found.llf[which]), status, iterations, *arrays)

    @property
    def diverging(self) -> Array:
        """Which coefficients have an infinite estimate."""
        return undetermined(self.recession, self.basis)

    @property
    def whole_factor(self) -> Array:
        """The factor of the covariance, with the columns of a threshold's error."""
        if self.irregular is None:
            return self.cov_factor
        return np.concatenate([self.cov_factor, self.irregular], -1)

    def factor(self, contrasts: Array, testing: bool = False) -> Array:
        """The factor of the covariance of ``contrasts @ params``.

        Its rows are NaN where those diverge or have no known variance; if ``testing``, also where
        they are far from normal.
        """
        out = contrasts @ self.cov_factor
        lost = undetermined(contrasts @ self.recession, contrasts @ self.basis)
        if self.irregular is not None:
            share = ((contrasts @ self.irregular) ** 2).sum(-1) / ((out**2).sum(-1) + 1e-300)
            lost = lost | (share > (NOT_NORMAL if testing else UNKNOWN))
        return np.where(lost[..., None], np.nan, out)


# A threshold's variance, as a share of that in ``cov_factor``: above the first an estimate is far
# from normal, and above the second ``cov_factor`` leaves out most of its error.
NOT_NORMAL, UNKNOWN = 0.5, 1 + 1e-6
