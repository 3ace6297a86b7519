"""A column that a family reads as it is, such as an age, behind the same steps as a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import Array
from smcensored.data.tables import columns, labels, other_libraries
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import WRITTEN, Column, Gaps, Kind

# With arrays in place of a formula, the keyword of the columns that a life table reads by name.
NAMED_COLUMNS = "exog_background"


@dataclass
class Known:
    """Numbers from ``least`` up, or else each row's position among ``levels``."""

    column: str
    levels: list[Any] | None = None
    least: float = 0.0
    value: float | None = None  # for every row, in place of a column

    @property
    def names(self) -> list[str]:
        return [self.column]

    @property
    def spans(self) -> dict[str, tuple[int, int]]:
        return {}

    def missing(self, table: Table, fitting: bool) -> Gaps:
        return {} if self.value is not None else {self.column: table.column(self.column).gaps}

    def learn(self, table: Table, used: Array | None) -> tuple[Known, Array]:
        return self, self.encode(table)

    def encode(self, table: Table) -> Array:
        if self.value is not None:
            table = Table({self.column: self.value}, table.index)
        column = table.column(self.column)
        if self.levels is None:
            values = columns.numbers(column.raw, column.source)
            cause = (
                f"is below {self.least:g}, where the life table begins,"
                if self.least
                else "is negative"
            )
            column.source.check(values < self.least, cause, "Correct the values.", values)
            column.source.check(np.isinf(values), "is infinite", "Correct the values.")
            return values[:, None].copy()
        codes, cells = columns.distinct(column.raw, column.source)
        position = {labels.fold(level): i for i, level in enumerate(self.levels)}
        values = np.array([position.get(labels.fold(cell), -1) for cell in cells], float)[codes]
        advice = f"The table has {self.levels[:20]}."
        column.source.check(values < 0, "is missing from the life table", advice, column.raw)
        return values[:, None]

    def decode(self, matrix: Array) -> Array:
        """The column that ``encode`` made into this matrix (row, 1)."""
        values = matrix[:, 0]
        return values if self.levels is None else pd.Index(self.levels)[values.astype(int)].values


def add_named_columns(table: Table, values: Any) -> None:
    """Put the argument ``exog_background``, if it is given, among the columns of a table."""
    if values is None:
        return
    values = other_libraries.native(values)
    values = values.to_frame() if isinstance(values, pd.Series) and values.name else values
    if not isinstance(values, pd.DataFrame | Mapping):
        raise TypeError(
            f"{NAMED_COLUMNS}= takes a DataFrame or a dict with the columns that the life table "
            "reads, as in {'age': ages}."
        )
    for name, column in values.items():
        table.add(str(name), column)


def coded(column: Column) -> tuple[Array, list[Any]]:
    """A code for each cell, -1 for a gap, and the labels in order."""
    values = (
        column.factor
        if column.kind in WRITTEN
        else column.raw
        if column.kind is Kind.INTEGER
        else column.values
    )
    codes, names = pd.factorize(values, sort=True)
    return codes, list(names)
