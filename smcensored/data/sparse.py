"""A design matrix that stores only the nonzero entries of its sparse columns.

The products are those of scipy.sparse. tabmat's are quicker, but they are only part of a fit, their
last digits change with its number of threads, and it would be one more compiled dependency.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from smcensored._errors import DataError
from smcensored._limits import check_size
from smcensored._types import Array

Linear: TypeAlias = Array | sparse.csr_array
FILL = 0.125  # of a matrix: with more nonzero entries, dense products are quicker


def expanded(matrix: Linear) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def selection(positions: Array, size: int) -> sparse.csr_array:
    """The rows at these positions of an identity matrix."""
    count = len(positions)
    return sparse.csr_array((np.ones(count), positions, np.arange(count + 1)), (count, size))


@dataclass(frozen=True, eq=False)
class Sparse:
    """The matrix ``[entries, columns.T] @ mixing``, with the operations of a ``DesignMatrix``.

    Whatever combines columns, such as centring, a constraint or a change of basis, goes into
    ``mixing`` and so fills no entry. It is indexed as an array is. numpy's functions get it in
    full, within ``limits.max_bytes``.
    """

    entries: sparse.csr_array
    columns: Array  # the dense ones (column, row)
    mixing: Linear

    ndim = 2
    __array_priority__ = 1  # so that ``array @ self`` comes to ``__rmatmul__``

    @classmethod
    def joined(cls, entries: sparse.csr_array, columns: Array, is_sparse: Array) -> Sparse:
        """The two kinds of column, interleaved as the mask says."""
        order = np.argsort(~is_sparse, kind="stable")
        return cls(entries, columns, selection(order, len(order)))

    @classmethod
    def of(cls, given: sparse.sparray | sparse.spmatrix) -> Sparse | Array:
        """A copy of one of scipy's matrices; an array if none of its columns is sparse."""
        if given.ndim != 2 or given.dtype.kind not in "fiub":
            raise DataError(f"A sparse design must be a matrix of real numbers, not {given!r}.")
        matrix = sparse.csr_array(given, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows, width = matrix.shape
        few = np.bincount(matrix.indices, minlength=width) <= FILL * rows
        columns = matrix[:, ~few].T.toarray(order="C")
        return cls.joined(matrix[:, few], columns, few) if few.any() else columns.T

    @classmethod
    def beside(cls, parts: list[Sparse | Array]) -> Sparse:
        """The columns of several matrices, in their order."""
        each = [
            p
            if isinstance(p, Sparse)
            else cls.joined(sparse.csr_array((len(p), 0)), p.T, np.zeros(p.shape[1], bool))
            for p in parts
        ]
        stored = np.concatenate([np.arange(p.mixing.shape[0]) >= p._split for p in each])
        mixing = sparse.csr_array(sparse.block_diag([sparse.csr_array(p.mixing) for p in each]))
        entries = sparse.csr_array(sparse.hstack([p.entries for p in each], "csr"))
        columns = np.concatenate([p.columns for p in each])
        return cls(entries, columns, mixing[np.argsort(stored, kind="stable")])

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[0], self.mixing.shape[1]

    @property
    def _split(self) -> int:
        """The row of ``mixing`` at which the dense columns begin."""
        return int(self.entries.shape[1])

    @property
    def counts(self) -> Array:
        """How many of ``entries`` each column draws on; inf for one that is dense alone."""
        used = self.mixing[: self._split] != 0
        stored = np.bincount(self.entries.indices, minlength=self._split)
        return np.where(used.sum(0) > 0, stored @ used, np.inf)

    def times(self, coefficients: Array) -> Array:
        own = self.mixing @ coefficients.T
        out: Array = own[self._split :].T @ self.columns
        out += (self.entries @ own[: self._split]).T
        return out

    def transposed_times(self, values: Array) -> Array:
        own = np.concatenate([self.entries.T @ values.T, self.columns @ values.T])
        return np.asarray((self.mixing.T @ own).T)

    def cross(self, weights: Array, other: Any) -> Any:
        """X' diag(weights) Z: an array, or a ``Cross`` that stands for one."""
        if weights.ndim > 1:
            return np.array([np.asarray(self.cross(own, other)) for own in weights])
        if not isinstance(other, Sparse):
            return self.transposed_times(other.toarray().T * weights).T
        weighted = self.scaled(weights)
        entries, columns = weighted.entries.T, weighted.columns
        upper = entries @ other.columns.T
        lower = upper if other is self else other.entries.T @ columns.T
        parts = [entries @ other.entries, upper, lower.T, columns @ other.columns.T]
        return Cross(self.mixing, parts, other.mixing)

    def take(self, rows: Array | slice) -> Sparse:
        if isinstance(rows, slice):
            return replace(self, entries=self.entries[rows], columns=self.columns[:, rows])
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(self, entries=self.entries[rows], columns=self.columns.take(rows, 1))

    def column(self, j: int) -> Array:
        return np.asarray(self[:, [j]])[:, 0]

    def toarray(self) -> Array:
        advice = "This needs a sparse design in full. Use fewer rows or levels"
        check_size("The expanded design", *self.shape, advice)
        out = expanded(self.mixing[self._split :]).T @ self.columns
        out += expanded(self.entries @ self.mixing[: self._split]).T
        return out.T

    def tocsr(self) -> sparse.csr_array:
        stored = sparse.hstack([self.entries, sparse.csr_array(self.columns.T)], "csr")
        return sparse.csr_array(stored @ self.mixing)

    def rows_where(self, test: Callable[[Array], Array]) -> Array:
        """Which rows store a value that passes the test."""
        passed = np.append(0, np.cumsum(test(self.entries.data)))[self.entries.indptr]
        return np.asarray((np.diff(passed) > 0) | test(self.columns).any(0))

    def scaled(self, factors: Array) -> Sparse:
        """diag(factors) X."""
        own = self.entries
        data = own.data * factors.repeat(np.diff(own.indptr))
        entries = sparse.csr_array((data, own.indices, own.indptr), own.shape)
        return replace(self, entries=entries, columns=self.columns * factors)

    def summed(self, codes: Array) -> Sparse:
        """A row for each code from 0: the sum of the rows that have it."""
        entries = sparse.csr_array(selection(codes, codes.max() + 1).T @ self.entries)
        columns = [np.bincount(codes, column) for column in self.columns]
        return Sparse(entries, np.reshape(columns, (-1, entries.shape[0])), self.mixing)

    def mixed(self, matrix: Linear) -> Sparse:
        """X @ matrix, with the same stored values."""
        return replace(self, mixing=self.mixing @ matrix)

    def combined(self, matrix: Linear) -> Sparse | Array:
        """X @ matrix, with the dense columns worked out, so that what cancels does so by row."""
        mixed, split = self.mixed(sparse.csr_array(matrix)), self._split
        dense, mixing = mixed.counts == np.inf, sparse.csr_array(mixed.mixing)
        columns = mixing[split:][:, dense].T @ self.columns
        if dense.all():
            return np.asarray(columns.T)
        mixing = sparse.csr_array(mixing * ~dense)
        needed = abs(mixing[split:]).sum(1) > 0
        columns = np.concatenate([self.columns[needed], columns]) if needed.any() else columns
        rows = [mixing[:split], mixing[split:][needed], selection(dense.nonzero()[0], len(dense))]
        return Sparse(self.entries, columns, sparse.csr_array(sparse.vstack(rows)))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.toarray(), dtype)

    def __getitem__(self, key: Any) -> Any:
        """``[rows]``, or ``[:, columns]``."""
        if not isinstance(key, tuple):
            return self.take(np.array([key])).toarray()[0] if np.isscalar(key) else self.take(key)
        chosen = np.arange(self.shape[1])[key[1]]
        assert key[0] == slice(None)
        if not chosen.ndim:
            return self.column(int(chosen))
        return self.combined(selection(chosen, self.shape[1]).T)

    def __add__(self, row: Array) -> Sparse | Array:
        columns = np.concatenate([self.columns, np.ones((1, len(self)))])
        mixing = sparse.vstack([sparse.csr_array(self.mixing), sparse.csr_array(row[None])])
        moved = Sparse(self.entries, columns, sparse.csr_array(mixing))
        return moved.combined(sparse.identity(len(row)))

    def __sub__(self, row: Array) -> Sparse | Array:
        return self + -row

    def __matmul__(self, coefficients: Array) -> Array:
        return self.times(coefficients.T).T

    def __rmatmul__(self, values: Array) -> Array:
        return self.transposed_times(values)


@dataclass(frozen=True, eq=False)
class Cross:
    """``left.T @ [[a, b], [c, d]] @ right`` for the four ``parts``, of which ``a`` is sparse.

    The cross-products of blocks of rows are summed in this form, and expanded only once.
    """

    left: Linear
    parts: list[Linear]
    right: Linear

    def __add__(self, other: Cross | Array) -> Cross | Array:
        if isinstance(other, Cross) and other.left is self.left and other.right is self.right:
            return replace(self, parts=[a + b for a, b in zip(self.parts, other.parts)])
        return np.asarray(self) + np.asarray(other)

    def __mul__(self, factor: float) -> Cross:
        return replace(self, parts=[part * factor for part in self.parts])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        a, b, c, d = map(sparse.csr_array, self.parts)
        return expanded(self.left.T @ (sparse.bmat([[a, b], [c, d]], "csr") @ self.right))


def interaction(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Every column of ``left`` times every column of ``right``, with the former varying fastest."""
    paired = right[np.arange(left.shape[0]).repeat(np.diff(left.indptr))]  # with each entry
    counts, width = np.diff(paired.indptr), left.shape[1]
    data = left.data.repeat(counts) * paired.data
    places = left.indices.repeat(counts) + width * paired.indices
    shape = left.shape[0], width * right.shape[1]
    return sparse.csr_array((data, places, paired.indptr[left.indptr]), shape)
