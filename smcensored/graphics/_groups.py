"""The groups of rows that a plot draws apart."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from smcensored._errors import DataError, warn
from smcensored._types import Array, ArrayLike, Data
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.known import Known
from smcensored.graphics._names import text
from smcensored.specification.fitted_labels import groups_of, whole_table
from smcensored.specification.new_data.new_rows import new_table
from smcensored.specification.record import Specification

FEW, MOST = 6, 20  # groups that are drawn apart unasked, and when asked
_MOST_NAMED = 4  # variables whose values fit in one entry of a legend


class Group(NamedTuple):
    label: str | None
    rows: Array  # a mask
    values: dict[str, object]  # of the columns that it is defined by


def variables(spec: Specification) -> list[str]:
    """The columns that the model's formulas read."""
    designs = [design for design in spec.outline.designs if isinstance(design, Encoder)]
    return list(dict.fromkeys(name for design in designs for name in design.columns))


def setting(values: Mapping[str, object]) -> str:
    """Such as "temp = 170, voltage = 200"."""
    shown = {k: f"{x:.12g}" if isinstance(x, float) else x for k, x in values.items()}
    return text(", ".join(f"{name} = {x}" for name, x in shown.items()))


def default_by(spec: Specification, most: int) -> str | None:
    """The model's only column, if that has few values."""
    names = variables(spec)
    alone = len(names) == 1 and whole_table(spec).offers(names[0])
    return names[0] if alone and len(groups_of(spec, names[0], "by")[1]) <= most else None


def split(spec: Specification, by: ArrayLike | None, most: int = MOST) -> list[Group]:
    """The rows in use, by a column, a list of columns, or a label for each row."""
    used = spec.sample.rows.counts > 0
    if by is None:
        return [Group(None, used, {})]
    listed = isinstance(by, list) and 0 < len(by) < len(used) and isinstance(by[0], str)
    columns = list(by) if listed and isinstance(by, list) else [by]
    codes, labels = zip(*(groups_of(spec, column, "by") for column in columns))
    table = np.column_stack(codes)
    if lost := np.count_nonzero(used & (table < 0).any(1)):
        warn(f"{lost:,} rows have no label in by=, and are not drawn.")
    found = np.unique(table[used & (table >= 0).all(1)], axis=0)
    if not 0 < len(found) <= most:
        advice = "too many to draw. Cut it into groups" if len(found) else "so nothing is drawn"
        raise ValueError(f"by= has {len(found)} values, {advice}.")
    groups = []
    for own in found:
        values = [names[code] for names, code in zip(labels, own)]
        named = {c: x for c, x in zip(columns, values) if isinstance(c, str)}
        name = by.name if isinstance(by, pd.Series) else None
        label = setting(named or {str(name): values[0]}) if named or name else text(values[0])
        groups.append(Group(label, used & (table == own).all(1), named))
    return groups


def row_labels(
    spec: Specification, exog: Data, index: pd.Index, given: Array | None
) -> list[str | None]:
    """A name for each curve of new rows: its index if that is text, or else its values.

    ``index`` has an entry for each curve, and ``given`` the time that each is conditional on.
    """
    if all(isinstance(label, str) for label in index):
        return [text(label) for label in index]
    values: dict[str, list[object]] = {}
    if spec.formula is not None:
        table = new_table(spec, {"exog": exog})
        known = [d.column for d in spec.outline.designs if isinstance(d, Known) and d.column]
        names = [name for name in [*variables(spec), *known] if table.offers(name)]
        if len(table) == len(index):  # a history has several rows for one curve
            values = {name: pd.Series(list(table.column(name).raw)).tolist() for name in names}
    if given is not None and np.ptp(given):
        values["given"] = given.tolist()
    differing = {name: own for name, own in values.items() if len(set(map(str, own))) > 1}
    if len(index) == 1:
        few = 0 < len(values) <= _MOST_NAMED
        return [setting({name: own[0] for name, own in values.items()}) if few else None]
    if not 0 < len(differing) <= _MOST_NAMED:
        return [text(f"{index.name or 'Row'} {label}") for label in index]
    return [setting(dict(zip(differing, row))) for row in zip(*differing.values())]


def use_values(use: Data) -> dict[str, object]:
    """The values of one row by name, if they have names."""
    if not isinstance(use, Mapping | pd.DataFrame | pd.Series):
        return {}
    values = {str(name): np.ravel(x).tolist() for name, x in use.items()}
    if any(len(x) != 1 or pd.isna(x[0]) for x in values.values()):
        raise DataError("use must be one row with no missing value, such as {'temp': 25}.")
    return {name: x[0] for name, x in values.items()}
