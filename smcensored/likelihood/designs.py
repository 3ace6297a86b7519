"""Design matrices, behind the few operations that a likelihood needs of them."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from smcensored._types import Array

_CACHED_PRODUCTS = 2**18  # values in a block; it makes a bootstrap about a sixth faster


class DesignMatrix(Protocol):
    """A matrix X (row, column), however it is stored. Vectors may have leading batch axes."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def times(self, coefficients: Array) -> Array:
        """X b."""

    def transposed_times(self, values: Array) -> Array:
        """X' v."""

    def cross(self, weights: Array, other: DesignMatrix) -> Array:
        """X' diag(weights) Z, where Z is of the same kind or ``Dense``."""

    def take(self, rows: Array | slice) -> DesignMatrix:
        """Some of the rows."""

    def column(self, j: int) -> Array: ...

    def toarray(self) -> Array:
        """X in full. A smooth fit asks this only of a subsample or a block."""


class Dense:
    """A design in memory. It is held as ``columns`` (column, row), along which sums are quick."""

    def __init__(self, columns: Array) -> None:
        self.columns, self.shape = columns, columns.shape[::-1]
        self._products: dict[Dense | None, Array] = {}

    def times(self, coefficients: Array) -> Array:
        return coefficients.dot(self.columns)

    def transposed_times(self, values: Array) -> Array:
        return values.dot(self.columns.T)

    def cross(self, weights: Array, other: DesignMatrix) -> Array:
        if not isinstance(other, Dense):
            return other.cross(weights, self).swapaxes(-1, -2)
        left, right = self.columns, other.columns
        if weights.ndim == 1:
            return (left * weights).dot(right.T)
        if left.size * len(right) > _CACHED_PRODUCTS:
            return (left * weights[:, None, :]) @ right.T
        key = None if other is self else other
        if key not in self._products:  # of each pair of columns: a batch is then one product
            self._products[key] = (left[:, None] * right).reshape(-1, left.shape[1])
        return weights.dot(self._products[key].T).reshape(len(weights), len(left), len(right))

    def take(self, rows: Array | slice) -> Dense:
        if isinstance(rows, slice):
            return Dense(self.columns[:, rows])
        if self.columns.flags.c_contiguous:
            return Dense(self.columns.take(rows, 1, mode="clip"))
        out = np.empty((len(self.columns), len(rows)))
        for column, taken in zip(self.columns, out):  # numpy would first copy a strided matrix
            column.take(rows, out=taken, mode="clip")
        return Dense(out)

    def column(self, j: int) -> Array:
        return self.columns[j]

    def toarray(self) -> Array:
        return self.columns.T
