"""The range of the parameters in any real fit. An estimate that leaves it diverges."""

from functools import cached_property

import numpy as np

from smcensored._types import Array
from smcensored.data.sparse import Sparse
from smcensored.likelihood.preconditioner import Preconditioner

_SCALE_RANGE = 1e12  # around the extent of the data; past it, a residual has only four digits
_RESOLUTION = 8 * float(np.finfo(float).eps)  # of a working value


class Bounds:
    """A floor and a ceiling for the average of each predictor."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner = preconditioner

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        preconditioner, family = self.preconditioner, self.preconditioner.family
        ceiling = np.array([parameter.limit for parameter in family.parameters], float)
        floor = -ceiling
        if (k := family.spread) is not None:
            extent, size = preconditioner.extent, abs(preconditioner.middle) + family.positive
            ends = np.log([extent / _SCALE_RANGE + _RESOLUTION * size, extent * _SCALE_RANGE])
            floor[k], ceiling[k] = np.sort(family.spread_sign * ends)
        fixed = np.array([span.start == span.stop for span in preconditioner.spans])
        floor[fixed], ceiling[fixed] = -np.inf, np.inf
        return floor, ceiling

    @cached_property
    def _extremes(self) -> Array | None:
        """The scale's basis at the rows where a column is least or greatest, if it varies.

        One group's scale can vanish while the average stays in range.
        """
        k = self.preconditioner.family.spread
        if k is None or (scale := self.preconditioner.subsample.predictors[k]).constant:
            return None
        matrix = scale.matrix.tocsr() if isinstance(scale.matrix, Sparse) else scale.dense
        rows = np.append(matrix.argmin(0), matrix.argmax(0))
        return self.preconditioner.bases[k].columns(scale.design.take(rows))

    def _averages(self, x: Array) -> Array:
        return x @ self.preconditioner.means.T + self.preconditioner.offsets

    def outside(self, x: Array) -> Array:
        """Whether each point has a parameter out of range."""
        floor, ceiling = self._range
        mean, k = self._averages(x), self.preconditioner.family.spread
        out = ((mean < floor) | (mean > ceiling)).any(-1)
        if k is not None and self._extremes is not None:
            each = x[..., self.preconditioner.spans[k]] @ self._extremes
            each += self.preconditioner.offsets[k]
            out |= ((each < floor[k]) | (each > ceiling[k])).any(-1)
        return np.asarray(out)

    def overshoot(self, x: Array) -> Array:
        """How far each parameter is outside the middle three quarters of its range, with sign."""
        floor, ceiling = self._range
        mean, margin = self._averages(x), np.nan_to_num(ceiling - floor, posinf=0) / 8
        return mean - np.clip(mean, floor + margin, ceiling - margin)
