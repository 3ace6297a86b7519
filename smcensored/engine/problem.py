"""What is to be maximised: a family, rows, and a linear predictor for each parameter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family


@dataclass(frozen=True)
class Predictor:
    """``matrix @ coefficients + offset``. A fixed parameter has a matrix with no columns."""

    matrix: Array
    offset: Any = 0.0

    @property
    def width(self) -> int:
        return int(self.matrix.shape[1])

    @cached_property
    def constant(self) -> bool:
        """Whether all rows of the matrix are the same."""
        return self.width == 0 or (
            self.matrix.size > 0
            and self.width == 1
            and not np.count_nonzero(self.matrix != self.matrix[0, 0])
        )

    @property
    def plain(self) -> bool:
        """Whether it is an intercept alone, or one fixed value."""
        if np.ndim(self.offset):
            return False
        return not self.width or (self.constant and self.matrix[0, 0] == 1 and not self.offset)

    def take(self, rows: Any) -> Predictor:
        return Predictor(
            self.matrix[rows], self.offset[rows] if np.ndim(self.offset) else self.offset
        )

    def at(self, coefficients: Array) -> Array:
        """The predictor of each row, on a last axis that has length 1 if all rows agree."""
        return coefficients @ (self.matrix[:1] if self.constant else self.matrix).T + self.offset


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


@dataclass(frozen=True)
class Problem:
    """Replicates of the rows, if any, share the predictors."""

    family: Family
    rows: Rows
    predictors: list[Predictor]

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

    @cached_property
    def used(self) -> Array | None:
        """The positions of the rows that have weight in some replicate; None for all."""
        weights = self.rows.weights
        if weights is None:
            return None
        used = (weights > 0).reshape(-1, len(self.rows)).any(0)
        return None if used.all() else np.flatnonzero(used)

    @property
    def count(self) -> int:
        """The number of rows in use."""
        return len(self.rows) if self.used is None else len(self.used)

    def take(self, rows: Any) -> Problem:
        return Problem(self.family, self.rows.take(rows), [p.take(rows) for p in self.predictors])

    def with_rows(self, rows: Rows) -> Problem:
        return replace(self, rows=rows)

    def thinned(self, size: int) -> Problem:
        """At most about ``size`` rows in use, the same ones every time."""
        if self.count <= size:
            return self if self.used is None else self.take(self.used)
        rows = _scatter(self.count, size)
        return self.take(rows if self.used is None else self.used[rows])


@lru_cache(maxsize=8)
def _scatter(count: int, size: int) -> Array:
    # One row from each stretch, at a varying place, so that sorted or periodic data do no harm.
    jitter = np.random.default_rng(0).random(size)
    return np.unique(((np.arange(size) + jitter) * (count / size)).astype(np.intp))
