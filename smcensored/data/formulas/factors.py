"""The value of a term as numbers or as levels, and whether new rows can have one."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.formulas.evaluation import Evaluation
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.namespace import BOX
from smcensored.data.responses import Response
from smcensored.data.tables import columns, labels, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import WRITTEN, Column, Kind

_ARRAYS = np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
_SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_CLEANERS = ("strip", "lstrip", "rstrip", "removeprefix", "removesuffix", "replace", "extract")
_COMPARED_LEVELS = 10**6  # pairs of levels that are compared one by one, in about a second
_PROBED_ROWS = 500  # enough to move any summary of a column, and cheap beside a large fit


def read(value: Any, source: Source, categorical: bool | Expression) -> Array | pd.Categorical:
    """A pandas Categorical, or a (columns, rows) array of numbers.

    In a fit, ``categorical`` is the term that made the value, and the two decide.
    """
    if isinstance(value, Response):
        raise DataError(f"{source.name} is a response, and belongs to the left of the ~.")
    if isinstance(value, BOX):
        value, categorical = value.data, True
    if isinstance(value, Column):
        value = value.factor if categorical is True and value.kind in WRITTEN else value.values
    value = other_libraries.native(value)
    if not (hasattr(value, "iloc") or isinstance(value, _ARRAYS)):
        value = np.asarray(value, object)
    if value.shape[:1] != (len(source.index),) or value.ndim > 2:
        raise DataError(f"The term '{source.name}' does not give one value for each row.")
    if value.ndim > 1:
        return _finite(_matrix(value, source), source)
    value = value if isinstance(value, pd.Series) else pd.Series(value, source.index)
    value = columns.align(value, source.index, len(source.index), source.name)
    if value.dtype.kind not in "fiubmM" and value.dtype != "category":
        value = _made_text(value, source, categorical)
    if isinstance(categorical, Expression):
        categorical = value.dtype.kind == "b" or value.dtype == "category"
    if not categorical:
        return _finite(columns.numbers(value, source)[None], source)
    if value.dtype.kind == "m":
        value = columns.numbers(value, source)
    column = pd.Categorical(value)
    source.check(column.codes < 0, "is undefined", "Give those rows a level, or leave them out.")
    return column


def _matrix(value: Any, source: Source) -> Array:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return np.asarray(value, float).T
    return np.array([columns.numbers(x, source) for _, x in pd.DataFrame(value).items()])


def _made_text(value: pd.Series, source: Source, categorical: bool | Expression) -> Any:
    """Text that a term makes is a factor, as in patsy, unless it is numbers that it has cleaned."""
    if categorical is False:
        return value
    column = Column(value, source)
    if column.kind not in WRITTEN:
        return column.values
    codes, cells = columns.distinct(value, source)
    cells = [(labels.trim(x) or None) if isinstance(x, str) else x for x in cells]
    if isinstance(categorical, Expression) and column.kind is not Kind.TEXT:
        kinds, last = {known.kind for known in categorical.types.values()}, categorical.root
        strips = getattr(last, "accessor", "") == "str" and getattr(last, "name", "") in _CLEANERS
        codes_kept = not strips and all(isinstance(x, str) and x.isdigit() for x in cells)
        if Kind.STRAYS in kinds or not (codes_kept or kinds.isdisjoint(WRITTEN)):
            return column.values
    return pd.Series(labels.categorical(codes, cells), value.index)


def _finite(matrix: Array, source: Source) -> Array:
    if not math.isfinite(matrix.sum()):
        advice = "Correct the values, or mark them missing with NaN. A log needs positive values."
        source.check(~np.isfinite(matrix).all(0), "is infinite or undefined", advice, matrix[0])
    return matrix


def levels_seen(column: pd.Categorical, used: Array | None) -> list[Any]:
    """The categories that occur in the ``used`` rows."""
    codes = column.codes if used is None else column.codes[used]
    seen = np.bincount(codes, minlength=len(column.categories)) > 0
    return column.categories[seen].tolist()


def codes(column: pd.Categorical, levels: list[Any], source: Source, used: Array | None) -> Array:
    """The position of each row's level, in any spelling of it."""
    errors = [_SPREADSHEET_ERROR.fullmatch(str(x)) is not None for x in column.categories]
    if any(errors):
        advice = "Correct the cells, or mark them missing with NaN."
        source.check(np.array(errors)[column.codes], "is a spreadsheet's error", advice, column)
    position = {labels.fold(level): i for i, level in enumerate(levels)}
    position |= {level: i for i, level in enumerate(levels)}
    known = [position.get(x, position.get(labels.fold(x), -1)) for x in column.categories.tolist()]
    if -1 in known and len(known) * len(levels) <= _COMPARED_LEVELS:
        given = column.categories.tolist()
        known = [_rounded_level(x, levels) if k < 0 else k for x, k in zip(given, known)]
    out = np.array(known, int)[column.codes]
    unseen = out < 0 if used is None else (out < 0) & used
    source.check(
        unseen, "has an unseen level", f"The model knows the levels {levels[:20]}.", column
    )
    return out


def _rounded_level(value: Any, levels: list[Any]) -> int:
    """The position of the one level that is the value's float32, or the reverse; or else -1."""
    if not isinstance(value, float):
        return -1
    narrow = float(np.float32(value))
    alike = [
        position
        for position, level in enumerate(levels)
        if isinstance(level, float) and float(np.float32(level)) == narrow
        if narrow in (value, level)
    ]
    return alike[0] if len(alike) == 1 else -1


def depends_on_other_rows(
    expression: Expression, run: Evaluation, table: Table, column: Any
) -> bool:
    """Whether the term summarises a column, or changes when it is given only some of the rows."""
    if run.summarises or (expression.columns and not run.doubtful):
        return run.summarises
    numeric = isinstance(column, np.ndarray)
    keys = column[0] if numeric else column.codes
    some = np.arange(0, len(keys), 1 + len(keys) // _PROBED_ROWS)
    gaps = [table.column(name, expression.types[name]).gaps for name in expression.columns]
    alone = {keys.argmin(), keys.argmax(), *(rows.argmax() for rows in gaps if rows is not None)}
    halves = np.array_split(some[np.argsort(keys[some])], min(2, len(some)))
    for rows in (*halves, *(np.array([row, row]) for row in alone)):
        part = table.take(rows)
        try:
            value = read(expression.evaluate(part)[1], Source("", part.index), not numeric)
        except DataError:
            return True
        if numeric:
            scale = 1e-9 * np.ptp(keys)
            same = len(value) == len(column) and np.allclose(value, column[:, rows], 1e-9, scale)
        else:
            same = [*map(labels.fold, value)] == [*map(labels.fold, column[rows])]
        if not same:
            return True
    return False
