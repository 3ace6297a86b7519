"""Labels of the fitted rows that are named after the model is made."""

from __future__ import annotations

from typing import Any

import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array, ArrayLike
from smcensored.data.groups import factorise
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Column
from smcensored.specification.record import Specification


def whole_table(spec: Specification) -> Table:
    """The caller's columns, with every row; none once the model has been saved."""
    index = spec.sample.full_index
    return Table({}, index) if spec.inputs is None else spec.inputs.table.afresh()


def groups_of(spec: Specification, groups: ArrayLike, key: str) -> tuple[Array, list[Any]]:
    """A code for each kept row, -1 if its label is missing, and the labels in order."""
    sample = spec.sample
    if isinstance(groups, str):
        table = whole_table(spec)
        if not table.offers(groups):
            saved = ", since a saved one keeps none" * (spec.inputs is None)
            raise DataError(
                f"The model has no column {groups!r}{saved}. Pass the labels themselves as {key}."
            )
        key, groups = groups, table.column(groups).raw
    elif isinstance(groups, list) and len(groups) < len(sample.index):
        raise DataError(
            f"{key} has {len(groups)} values. Give a label for each row, or the name of one "
            "column; for several columns, first combine them."
        )
    labelled = isinstance(groups, pd.Series)
    groups = columns.one_dimensional(groups, Source(key))
    whole = len(groups) == len(sample.full_index) and (
        not labelled or groups.index.equals(sample.full_index)
    )
    if whole:
        groups = pd.Series(groups)
        groups = groups if sample.positions is None else groups.iloc[sample.positions]
    else:
        groups = pd.Series(
            columns.align(
                groups if labelled else pd.Series(groups).array,
                sample.index,
                len(sample.index),
                key,
            )
        )
    return factorise(Column(groups, Source(key, sample.index)), key)
