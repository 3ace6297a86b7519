"""The labels that say which new rows belong together, in one group or one subject."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array, Data
from smcensored.data.groups import factorise
from smcensored.data.sample import read_options
from smcensored.data.tables import labels
from smcensored.data.tables.table import Table
from smcensored.specification.fitted_labels import groups_of
from smcensored.specification.new_data.new_rows import new_table
from smcensored.specification.record import Specification


def read_labels(
    spec: Specification, exog: Data | None, given: Any, key: str, index: pd.Index
) -> tuple[Array, list[Any]]:
    """A code for each row of ``index``, -1 if its label is missing, and the labels in order.

    ``given`` is the value of the keyword ``key``: a column of ``exog``, or the labels themselves.
    With no ``exog``, the rows are the fitted ones.
    """
    if exog is None:
        return groups_of(spec, given, key)
    table = _named_columns(spec, exog) if isinstance(given, str) else Table({}, index)
    return factorise(table.column(read_options(table, {key: given})[key]), key)


def _named_columns(spec: Specification, exog: Data) -> Table:
    if spec.formula is not None:
        return new_table(spec, {"exog": exog})
    return Table(exog if isinstance(exog, pd.DataFrame | dict) else {})


def group_column(spec: Specification) -> str | None:
    """The name of the column that held the fitted groups, if there was one and it is known."""
    name = (spec.outline.columns or {}).get("groups")
    if name is None and spec.kept is not None and spec.kept.groups is not None:
        name = spec.kept.groups.name  # all that an earlier release recorded
    return None if name == "groups=" else name


def read_new_groups(
    spec: Specification, exog: Data | None, groups: Any, index: pd.Index
) -> tuple[Array, list[Any]]:
    """`read_labels` for ``groups=``, which defaults to the column of the fitted groups.

    A lone row needs no label, and is then of a new group, whose label is None.
    """
    if groups is None:
        name = group_column(spec)
        if exog is None and spec.kept is not None and spec.kept.groups is not None:
            return spec.kept.groups.codes, spec.kept.groups.labels
        if exog is not None and name is not None and _named_columns(spec, exog).offers(name):
            groups = name
        elif len(index) == 1:
            return np.zeros(1, int), [None]
        else:
            column = "" if name is None else f"Add the column {name!r} to them, or "
            raise DataError(
                "The rows of a group share an effect, so the new rows need their groups. "
                f"{column}{'g' if column else 'G'}ive groups= a label for each row; a new label is "
                "a new group."
            )
    return read_labels(spec, exog, groups, "groups", index)


def fitted_codes(spec: Specification, names: list[Any]) -> Array:
    """The code of the fitted group that has each label; -1 if none has, or it has no weight."""
    if names == [None]:
        return np.array([-1])
    groups = spec.sample.groups
    assert groups is not None
    used = np.unique(groups.codes[spec.sample.rows.counts > 0])
    codes = {labels.fold(groups.labels[code]): code for code in used}
    return np.array([codes.get(labels.fold(name), -1) for name in names], int)
