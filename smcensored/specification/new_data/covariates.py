"""Rows whose variables can be given other values, for questions of "what if"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array, ArrayLike, Data
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.known import Known
from smcensored.data.matrix import Matrix
from smcensored.data.sample import Design, read_options
from smcensored.data.tables import columns, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Column
from smcensored.specification.life_table import LifeTable
from smcensored.specification.new_data.new_rows import new_table
from smcensored.specification.record import Specification


def _variables(design: Design) -> list[str]:
    if isinstance(design, Known):
        return [design.column] * (design.value is None)
    if isinstance(design, Encoder):
        return design.columns
    return [name for name in design.names if name not in ("const", "Intercept")]


def _names(designs: list[Design]) -> list[str]:
    return list(dict.fromkeys(name for design in designs for name in _variables(design)))


class Covariates:
    """The rows of ``exog``, or else the fitted ones, that have any weight.

    Attributes
    ----------
    names
        The variables that can be set: those of the formulas, and those that a life table reads.
        The cause, a column of background hazards, weights and groups are not among them.
    in_formulas
        The variables of the formulas alone.
    extra
        The keywords of a prediction; those that were given by row now name columns of ``table``.
    weights, counts
        Each row's share of the whole, and the number of units that it stands for.
    """

    def __init__(
        self, spec: Specification, exog: Data | None, extra: Mapping[str, Any], weights: ArrayLike
    ) -> None:
        if "history" in extra:
            raise ValueError("An average takes no history=. Use predict for each subject's curve.")
        self.designs, self.extra = spec.outline.designs, dict(extra)
        has_life_table = isinstance(spec.form.get("background"), LifeTable)
        self.in_formulas = _names(spec.designs)
        self.names = _names(self.designs) if has_life_table else self.in_formulas
        arrays = {key: self.extra.pop(key) for key in extra if key.startswith("exog_")}
        own: Any = 1.0
        counts: Any = 1.0
        if exog is not None:
            table = new_table(spec, {"exog": exog, **arrays})
        elif not spec.has_data:
            raise ValueError("The data were removed. Give the rows to average over as exog=.")
        else:
            table, own = self._fitted(spec), spec.sample.rows.counts
            counts = 1.0 if spec.sample.counts is None else spec.sample.counts
        by_row = {key: x for key, x in self.extra.items() if np.ndim(x) and key != "without"}
        self.extra |= read_options(table, by_row)
        for name in read_options(table, {"weights": weights}).values():
            source = Source("weights", table.index)
            stated = columns.numbers(table.column(name).raw, source)
            source.check(~((stated >= 0) & (stated < np.inf)), "is not 0 or more", "", stated)
            own = own * stated
        own, counts = (np.broadcast_to(x, len(table)) for x in (own, counts))
        if not len(used := np.flatnonzero(own > 0)):
            raise DataError("There is no row of any weight to average over.")
        self.table = table if len(used) == len(table) else table.take(used)
        self.weights, self.counts = own[used] / own.sum(), counts[used]

    def _fitted(self, spec: Specification) -> Table:
        sample = spec.sample
        if spec.formula is not None and spec.inputs is not None:
            if sample.offset is not None:
                self.extra.setdefault("offset", spec.inputs.options["offset"])
            table = spec.inputs.table.whole()
            return table if sample.positions is None else table.take(sample.positions)
        if spec.formula is not None and self.names:
            raise ValueError(
                "Saved results keep their designs, but not the columns behind them. Give the rows "
                "to average over as exog=."
            )
        table = Table({}, sample.index)
        for design, matrix in zip(self.designs, sample.matrices):
            if isinstance(design, Matrix) and design.key is not None:
                table.add(design.key, matrix if design.centre is None else matrix + design.centre)
            elif isinstance(design, Known) and design.column in self.names:
                table.add(design.column, design.decode(np.asarray(matrix)))
        if sample.offset is not None:
            self.extra.setdefault("offset", sample.offset)
        return table

    def check(self, name: str) -> None:
        if name not in self.names:
            raise ValueError(
                f"No formula of the model uses {name!r}, so it would change nothing. The variables "
                f"are {self.names}."
            )

    def in_life_table(self, name: str) -> Known | None:
        """How the life table reads a variable, as an age or as a group; None if it does not."""
        known = (d for d in self.designs if isinstance(d, Known) and d.value is None)
        return next((design for design in known if design.column == name), None)

    def _places(self, name: str) -> list[tuple[str, int]]:
        """Where a variable stands in designs that were given as arrays."""
        arrays = [d for d in self.designs if isinstance(d, Matrix) and name in d.names]
        return [(str(d.key), d.names.index(name)) for d in arrays]

    def column(self, name: str) -> Column:
        for key, j in self._places(name):
            return Column(pd.Series(self.table.column(key).raw[:, j]), Source(name))
        return self.table.column(name)

    def by_row(self, values: Any, label: str) -> Any:
        """A user's values as one for all rows, or as an array with one for each.

        A Series is matched by its index. Other sequences go by position, among these rows or among
        all the rows of the data. ``label`` names the argument in an error.
        """
        table = self.table
        values = other_libraries.native(values)
        if not pd.api.types.is_list_like(values):
            return values
        if np.ndim(values) != 1:
            raise ValueError(f"{label} must be one value, or one value for each row.")
        if isinstance(values, pd.Series):
            whole = values.index.equals(table.full_index)
        elif len(values := pd.Series(values).array) == 1:
            return values[0]
        else:
            whole = len(table) != len(values) == len(table.full_index)
        if whole and table.positions is not None:
            return pd.Series(values).array[table.positions]
        return pd.Series(columns.align(values, table.index, len(table), label)).array

    def imposing(self, values: Mapping[str, Any], table: Table | None = None) -> Table:
        """The rows with these values of some variables: one for all, or one for each.

        ``table`` stands in for the rows, if it is given.
        """
        table = self.table if table is None else table
        changed: dict[str, Any] = {}
        for name, value in values.items():
            self.check(name)
            places = self._places(name)
            if not places or self.in_life_table(name):
                changed[name] = value
            for key, j in places:
                matrix: Array = changed.setdefault(key, np.array(table.column(key).raw))
                matrix[:, j] = columns.numbers(value, Source(name))
        return table.replacing(changed)
