"""Design matrices given as arrays, behind the same steps as a formula's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._limits import check_design
from smcensored._types import Array
from smcensored.data.sparse import Sparse
from smcensored.data.tables import columns, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Gaps


@dataclass
class Matrix:
    """The design passed as the argument ``key``; an intercept alone if ``key`` is None."""

    key: str | None
    names: list[str] = field(default_factory=list)
    labelled: bool = False
    centre: Array | None = None  # taken off every row
    constant: int | None = (
        None  # the place of a column that new rows may have, and that is left out
    )

    @property
    def spans(self) -> dict[str, tuple[int, int]]:
        return {name: (i, i + 1) for i, name in enumerate(self.names)}

    @classmethod
    def bind(cls, key: str, values: Any, table: Table) -> Matrix:
        if values is None:
            return cls(None, ["Intercept"])
        if isinstance(values, str):
            raise TypeError(f"{key} must be an array. For formulas, use from_formula.")
        values = other_libraries.native(values, table.full_index)
        if isinstance(values, pd.Series) and values.name is not None:
            values = values.to_frame()
        design = cls(key)
        if isinstance(values, pd.DataFrame):
            design.names, design.labelled = [str(name) for name in values.columns], True
            if len(set(design.names)) < len(design.names):
                raise DataError(f"{key} has repeated column names: {design.names}.")
        values = columns.align(values, table.full_index, len(table.full_index), key)
        table.add(key, design.read(values))
        return design

    def read(self, values: Any) -> Array | Sparse:
        """The argument as a matrix of floats; a DataFrame is matched by column name."""
        values = other_libraries.native(values)
        if isinstance(values, pd.DataFrame) and self.labelled:
            absent = [name for name in self.names if name not in map(str, values.columns)]
            if absent:
                raise DataError(f"{self.key} lacks the columns {absent}.")
            values = values.rename(columns=str)[self.names]
        if not isinstance(values, pd.DataFrame | Sparse):
            values = np.asarray(values)
            if values.ndim > 2:
                raise DataError(f"{self.key} must be a matrix, but has shape {values.shape}.")
            if values.ndim < 2:
                values = values.reshape((1, -1) if len(self.names) > 1 else (-1, 1))
        stored = len(values.columns) if isinstance(values, Sparse) else None
        check_design(f"{self.key}", len(values), values.shape[1], stored)
        if self.constant is not None and values.shape[1] == len(self.names) + 1:
            values = values.to_numpy() if isinstance(values, pd.DataFrame) else values
            values = values[:, np.arange(values.shape[1]) != self.constant]
        if self.names and values.shape[1] != len(self.names):
            raise DataError(
                f"{self.key} has {values.shape[1]} columns; the model has {self.names}."
            )
        if isinstance(values, Sparse):
            return values
        if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
            return np.array(values, dtype=float, order="K")
        frame = pd.DataFrame(values)
        advice = "Code a factor with from_formula or pandas.get_dummies."
        read = [columns.numbers(x, Source(str(name), x.index), advice) for name, x in frame.items()]
        return np.array(read).reshape(len(read), len(frame)).T

    def missing(self, table: Table, fitting: bool) -> Gaps:
        return {} if self.key is None else {self.key: table.column(self.key).gaps}

    def learn(self, table: Table, used: Array | None) -> tuple[Matrix, Array | Sparse]:
        matrix = self.encode(table)
        if self.names:
            return self, matrix
        ones, count = _ones(matrix), iter(range(1, matrix.shape[1] + 1))
        names = ["const" if j == ones else f"x{next(count)}" for j in range(matrix.shape[1])]
        return replace(self, names=names), matrix

    def encode(self, table: Table) -> Array | Sparse:
        if self.key is None:
            return np.ones((len(table), len(self.names)))
        matrix = table.column(self.key).raw
        advice = "Correct the values, or mark them missing with NaN."
        if isinstance(matrix, Sparse):
            Source(self.key, table.index).check(matrix.rows_where(np.isinf), "is infinite", advice)
        elif not np.isfinite(matrix.sum()):
            for j, column in enumerate(matrix.T):
                name = self.names[j] if self.names else f"{self.key}[:, {j}]"
                Source(name, table.index).check(np.isinf(column), "is infinite", advice)
        return matrix if self.centre is None else matrix - self.centre

    def centred(self, matrix: Array | Sparse, means: Array) -> tuple[Matrix, Array | Sparse]:
        """The design and its matrix with no constant, and with the columns' means taken off."""
        constant = _ones(matrix)
        kept = [j for j in range(len(self.names)) if j != constant]
        out = replace(
            self, names=[self.names[j] for j in kept], centre=means[kept], constant=constant
        )
        return out, matrix[:, kept] - means[kept]


def _ones(matrix: Array | Sparse) -> int | None:
    """The first column that is 1 in every row."""
    return next((int(j) for j in np.flatnonzero(matrix[0] == 1) if (matrix[:, j] == 1).all()), None)
