"""The range of the parameters in any real fit. An estimate that leaves it diverges."""

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.preconditioner import Preconditioner

_SCALE_RANGE = 1e12  # around the extent of the data; past it, a residual has only four digits
_RESOLUTION = 8 * float(np.finfo(float).eps)  # of a working value


class Bounds:
    """A ``floor`` and a ``ceiling`` for the average of each predictor."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner, family = preconditioner, preconditioner.family
        self.ceiling = np.array([parameter.limit for parameter in family.parameters], float)
        self.floor, self._extremes = -self.ceiling, None
        if (k := family.spread) is not None:
            extent, size = preconditioner.extent, abs(preconditioner.middle) + family.positive
            ends = np.log([extent / _SCALE_RANGE + _RESOLUTION * size, extent * _SCALE_RANGE])
            self.floor[k], self.ceiling[k] = np.sort(family.spread_sign * ends)
            if not (scale := preconditioner.subsample.predictors[k]).constant:
                # One group's scale can vanish while the average stays in range, so watch the
                # rows at which a column is least or greatest.
                matrix = scale.dense
                rows = np.append(matrix.argmin(0), matrix.argmax(0))
                self._extremes = preconditioner.bases[k].columns(scale.design.take(rows))
        fixed = np.array([span.start == span.stop for span in preconditioner.spans])
        self.floor[fixed], self.ceiling[fixed] = -np.inf, np.inf

    def _averages(self, x: Array) -> Array:
        return x @ self.preconditioner.means.T + self.preconditioner.offsets

    def outside(self, x: Array) -> Array:
        """Whether each point has a parameter out of range."""
        mean, k = self._averages(x), self.preconditioner.family.spread
        out = ((mean < self.floor) | (mean > self.ceiling)).any(-1)
        if k is not None and self._extremes is not None:
            each = x[..., self.preconditioner.spans[k]] @ self._extremes
            each += self.preconditioner.offsets[k]
            out |= ((each < self.floor[k]) | (each > self.ceiling[k])).any(-1)
        return np.asarray(out)

    def overshoot(self, x: Array) -> Array:
        """How far each parameter is outside the middle three quarters of its range, with sign."""
        mean, margin = self._averages(x), np.nan_to_num(self.ceiling - self.floor, posinf=0) / 8
        return mean - np.clip(mean, self.floor + margin, self.ceiling - margin)
