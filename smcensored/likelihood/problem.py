"""What is to be maximised: a family, rows, and a linear predictor for each parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.rows import Rows, zeros_as_exact, zeros_as_left_censored
from smcensored.data.sparse import Sparse
from smcensored.distributions.family import Family
from smcensored.likelihood.designs import Dense, DesignMatrix
from smcensored.numerics.chunks import slices


@dataclass(frozen=True)
class Predictor:
    """``matrix @ coefficients + offset``. A fixed parameter has a matrix with no columns."""

    matrix: Array | DesignMatrix
    offset: Array | float = 0.0

    @property
    def design(self) -> DesignMatrix:
        return Dense(self.matrix.T) if isinstance(self.matrix, np.ndarray) else self.matrix

    @property
    def dense(self) -> Array:
        """The matrix in full, for work after a fit."""
        return self.design.toarray()

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def constant(self) -> bool:
        """Whether all rows of the matrix are the same."""
        if self.width != 1:
            return not self.width
        column = self.design.column(0)
        return column.size > 0 and not np.count_nonzero(column != column[0])

    @property
    def first_row(self) -> Array:
        return self.design.take(slice(1)).toarray()[0]

    @property
    def plain(self) -> bool:
        """Whether it is an intercept alone, or one fixed value."""
        if np.ndim(self.offset):
            return False
        return not self.width or (self.constant and self.first_row[0] == 1 and not self.offset)

    def take(self, rows: Array | slice) -> Predictor:
        matrix, offset = self.matrix, self.offset
        return Predictor(
            matrix[rows] if isinstance(matrix, np.ndarray) else matrix.take(rows),
            np.asarray(offset)[rows] if np.ndim(offset) else offset,
        )

    def combined(self, matrix: Array) -> Array | Sparse:
        """The design whose columns are these combinations of its own."""
        own = self.matrix
        return own.combined(matrix) if isinstance(own, Sparse) else self.dense @ matrix

    def nearest(self, values: Array | float) -> Array:
        """The least-squares coefficients (..., column) of values (..., row), with no offset."""
        design = self.design
        values = values + np.zeros(design.shape[0])
        if isinstance(design, Sparse):  # by the normal equations, which will do for a start
            gram = np.asarray(design.cross(np.ones(len(design)), design))
            lengths = np.sqrt(gram.diagonal()) + 1e-300
            gram = gram / lengths / lengths[:, None] + 1e-12 * np.eye(self.width)
            return np.linalg.solve(gram, (design.transposed_times(values) / lengths).T).T / lengths
        lengths = np.linalg.norm(matrix := design.toarray(), axis=0) + 1e-300
        return np.linalg.lstsq(matrix / lengths, values.T, rcond=None)[0].T / lengths

    def at(self, coefficients: Array) -> Array:
        """The predictor of each row, on a last axis that has length 1 if all rows agree."""
        design = self.design.take(slice(1)) if self.constant else self.design
        flat = coefficients.reshape(math.prod(coefficients.shape[:-1]), self.width)
        return design.times(flat).reshape(*coefficients.shape[:-1], design.shape[0]) + self.offset

    def along(self, directions: Array) -> Array:
        """How each row moves (..., row, direction) along directions (..., column, direction)."""
        moves = Predictor(self.matrix).at(directions.swapaxes(-1, -2)).swapaxes(-1, -2)
        return np.broadcast_to(moves, (*moves.shape[:-2], self.matrix.shape[0], moves.shape[-1]))


def spans(predictors: list[Predictor]) -> list[slice]:
    """Where each predictor's coefficients lie in the vector of all."""
    out, start = [], 0
    for predictor in predictors:
        out.append(slice(start, start + predictor.width))
        start += predictor.width
    return out


def linear(predictors: list[Predictor], params: Array) -> list[Array]:
    """Every predictor, for one vector of coefficients or for a batch."""
    return [p.at(params[..., span]) for p, span in zip(predictors, spans(predictors))]


@dataclass
class Totals:
    """All that a smooth fit asks of the rows, besides their chunks and a subsample."""

    count: int  # of the rows in use
    replicates: int
    weight: Array  # of each replicate
    truncated: bool
    highest_lower: float  # the greatest lower end of a row in use
    lowest_upper: float  # and the least upper end


@dataclass(frozen=True)
class Problem:
    """Replicates of the rows, if any, share the predictors and the groups.

    A *unit* is what is independent: a row, or else a group. ``groups`` then codes each row's group
    from 0, and a group's weight stands on each of its rows. ``continuing`` marks the rows whose
    entry is not a truncation of their group, since they follow an earlier row of their subject.
    """

    family: Family
    rows: Rows
    predictors: list[Predictor]
    groups: Array | None = None
    continuing: Array | None = None

    def __post_init__(self) -> None:
        if self.family.mass_at_zero:  # so that simulated zeros are held as those that were read
            object.__setattr__(self, "rows", zeros_as_left_censored(self.rows))

    @property
    def observed_rows(self) -> Rows:
        """The rows with the zeros of a point mass as exact, to tell how they were censored."""
        return zeros_as_exact(self.rows) if self.family.mass_at_zero else self.rows

    @cached_property
    def spans(self) -> list[slice]:
        return spans(self.predictors)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.spans[-1].stop

    @property
    def plain(self) -> bool:
        """Whether there are no covariates: each coefficient is a parameter on its link's scale."""
        return all(predictor.plain for predictor in self.predictors)

    @property
    def sparse(self) -> bool:
        return any(isinstance(predictor.matrix, Sparse) for predictor in self.predictors)

    @cached_property
    def used(self) -> Array | None:
        """The positions of the rows that have weight in some replicate; None for all."""
        if self.rows.weights is None:
            return None
        used = (self.rows.weights > 0).reshape(-1, len(self.rows)).any(0)
        return None if used.all() else np.flatnonzero(used)

    @cached_property
    def totals(self) -> Totals:
        rows = self.rows if self.used is None else self.rows.take(self.used)
        replicates = rows.replicates
        total = len(rows) if rows.weights is None else rows.weights.sum(-1)
        ends = rows.lower.max(initial=-np.inf), rows.upper.min(initial=np.inf)
        return Totals(len(rows), replicates, np.zeros(replicates) + total, rows.truncated, *ends)

    @property
    def in_memory(self) -> Problem:
        """Itself. Of partitions: a subsample with their extreme rows, which spans their designs."""
        return self

    def each(self, function: Callable[[Problem], Any]) -> list[Any]:
        """A function of each partition of the rows. In memory there is one."""
        return [function(self)]

    def changed(self, change: Callable[[Problem], Problem]) -> Problem:
        """With this change made to each partition."""
        return change(self)

    def per_unit(self, values: Array) -> Array:
        """One value for each unit, from one for each row."""
        if self.groups is None:
            return values
        out = values[..., np.unique(self.groups, return_index=True)[1]]
        if (self.per_row(out) != values).any():
            raise DataError("The rows of a group must have the same weight and the same cluster.")
        return out

    def per_row(self, values: Array) -> Array:
        """One value for each row, from one for each unit."""
        return values if self.groups is None else values[..., self.groups]

    def take(self, rows: Array | slice) -> Problem:
        groups = (
            None if self.groups is None else np.unique(self.groups[rows], return_inverse=True)[1]
        )
        predictors = [predictor.take(rows) for predictor in self.predictors]
        continuing = None if self.continuing is None else self.continuing[rows]
        taken = replace(self, groups=groups, continuing=continuing)
        return replace(taken, rows=self.rows.take(rows), predictors=predictors)

    def with_rows(self, rows: Rows) -> Problem:
        return replace(self, rows=rows)

    def select(self, replicates: Array) -> Problem:
        """Some of the replicates. A lone one has no batch axis."""
        return self.with_rows(
            self.rows.select(replicates[0] if len(replicates) == 1 else replicates)
        )

    def chunks(self, size: int) -> Iterator[tuple[int, Problem]]:
        """Successive runs of at most ``size`` rows, each with the position of its first."""
        for part in slices(len(self.rows), size):
            yield part.start, self if len(self.rows) <= size else self.take(part)

    def subsample(self, size: int) -> Problem:
        """Whole units with at most about ``size`` rows in use, the same ones every time."""
        count = self.totals.count
        if count <= size:
            return self if self.used is None else self.take(self.used)
        if self.groups is None:
            rows = stratified(count, size)
            return self.take(rows if self.used is None else self.used[rows])
        groups = np.unique(self.groups if self.used is None else self.groups[self.used])
        chosen = groups[stratified(len(groups), max(2, len(groups) * size // count))]
        return self.take(np.flatnonzero(np.isin(self.groups, chosen)))


@lru_cache(maxsize=8)
def stratified(count: int, size: int) -> Array:
    """A position in each of ``size`` stretches, so that sorted or periodic data do no harm."""
    jitter = np.random.default_rng(0).random(size)
    return np.unique(((np.arange(size) + jitter) * (count / size)).astype(np.intp))
