"""The operands of a step in the form that it needs, so that text and numbers never miss."""

from __future__ import annotations

from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import CaretWarning, DataError, warn
from smcensored.data.formulas import operations
from smcensored.data.formulas.syntax import Step
from smcensored.data.tables import columns, labels
from smcensored.data.tables.typed import WRITTEN, Column, Kind

_TEXT_ADVICE = "Convert text first, with pd.to_numeric(x), or pd.to_datetime(x) for dates."


def prepared(
    step: Step, given: list[Any], functions: list[FunctionType], first: int, cautious: bool
) -> list[Any]:
    """The operands, of which the one at ``first`` has a value for each row."""
    values = [
        _form(step, x, given[:i] + given[i + 1 :], functions) if isinstance(x, Column) else x
        for i, x in enumerate(given)
    ]
    if operations.compares(step):
        beside = values[first]
        values = [x if x is beside else _spelt(x, beside, step, cautious) for x in values]
    if step.name in ("fillna", "where", "mask") and step.keys[first] is None:
        values[first], values[-1] = _with_room_for(values[first], values[-1])
    if step.form in ("Mult", "Sub", "Div", "Pow", "BitXor"):
        _check_arithmetic(step, values, cautious)
    return values


def advice(values: list[Any]) -> str:
    """The way out of a TypeError on these operands."""
    dtypes = [x.dtype for x in values if isinstance(x, pd.Series)]
    if any(dtype == "category" for dtype in dtypes):
        return "A categorical has labels, not amounts. Convert it first, as in x.astype(float)."
    if any(dtype.kind == "m" for dtype in dtypes):
        return "For a duration in days, write x / pd.Timedelta(days=1)."
    return _TEXT_ADVICE if any(map(_is_text, values)) else ""


def _is_text(value: Any) -> bool:
    return hasattr(value, "dtype") and any(True for _ in operations.texts(value))


def _form(step: Step, column: Column, others: list[Any], functions: list[FunctionType]) -> Any:
    """The column as the step needs it: as text, numbers, booleans or categories."""
    raw, written = column.raw, {x for x in column.spellings if isinstance(x, str)}
    if step.name in operations.GAP_QUERIES and written & labels.SPELT_GAPS and "+" not in written:
        raise DataError(
            f"{step.code} would take the text {sorted(written & labels.SPELT_GAPS)} for a value. "
            "If it is a gap, read the file with pandas' na_values= or polars' null_values=. If it "
            "is not, compare instead, as in x.fillna('') != ''."
        )
    truth = written and operations.wants_truth(step, others)
    if truth and all(columns.flag(x) in (0, 1) for x in written if x):
        return pd.Series(columns.flags(raw, column.source), raw.index, "boolean")
    if written and column.kind is Kind.CATEGORY:
        if step.name in operations.GAP_TESTS:
            return column.values.mask(column.text(blanks=False).isna())
        beside_numbers = operations.compares(step) and not [*operations.texts(others)]
        if beside_numbers and None not in map(columns.number, written):
            return pd.Series(columns.numbers(raw, column.source), raw.index)
    if column.kind is Kind.TEXT:
        return column.text(blanks=step.name not in operations.GAP_TESTS)
    if column.kind in WRITTEN and operations.wants_text(step, column, others, functions):
        return column.text(blanks="" in operations.texts([*others, *functions]))
    bits = step.form in operations.LOGICAL and column.kind in (Kind.NUMBER, Kind.INTEGER)
    bits = bits and column.values.dropna().isin([0, 1]).all()  # a gap makes floats of them
    return column.values.astype("Int64") if bits else column.values


def _with_room_for(column: Any, fill: Any) -> tuple[Any, Any]:
    """A column and a value to put in it, in types that pandas lets it do so."""
    if not (isinstance(column, pd.Series) and isinstance(fill, str | int | float)) or fill != fill:
        return column, fill
    if column.dtype == "category":
        return column if fill in column.cat.categories else column.cat.add_categories(fill), fill
    if column.dtype.kind == "b" and columns.flag(fill) in (0, 1):
        return column, bool(columns.flag(fill))
    mixed = isinstance(fill, str) and column.dtype.kind in "fiub"
    return column.astype(object) if mixed else column, fill


def _spelt(constant: Any, column: Any, step: Step, cautious: bool) -> Any:
    """A constant, or several, in the spelling and the type of the column beside it."""
    column = pd.Series(column if np.ndim(column) == 1 else np.zeros(0))
    kind = column.dtype.kind
    cells = [] if kind in "fiubmM" else column.dropna().unique().tolist()
    by_label = {labels.fold(cell): cell for cell in cells}

    def spell(x: Any) -> Any:
        if isinstance(x, list | tuple | set | frozenset):
            return [*map(spell, x)]
        if kind in "fiub" and isinstance(x, str):
            number = columns.flag(x) if kind == "b" else columns.number(x)
            return x if number is None or np.isnan(number) else number
        if not (cells and isinstance(x, str | int | float)) or x != x:
            return x
        x = by_label.get(labels.fold(x), x)
        if cautious and isinstance(x, str):
            # "1.1" and "1.10" are two codes if both occur, but "1" misses a column of "1.0".
            key = labels.likeness if x in cells or columns.number(x) is None else columns.number
            labels.warn_of_twins(step.code, dict.fromkeys([x, *cells]), x, key)
        elif cautious and all(isinstance(c, str) and columns.number(c) is None for c in cells):
            cause = f"compares text with {x!r}, which no cell can equal"
            raise DataError(f"{step.code} {cause}. The values include {cells[:6]}.")
        return x

    return spell(constant)


def _check_arithmetic(step: Step, values: list[Any], cautious: bool) -> None:
    if any(map(_is_text, values)):
        raise DataError(f"{step.code} does arithmetic on text. {_TEXT_ADVICE}")
    if step.form != "BitXor":
        return
    kinds = {(x if hasattr(x, "dtype") else np.asarray(x)).dtype.kind for x in values}
    message = f"In {step.code}, ^ is Python's exclusive or. Write a power as I(x ** 2)."
    if "f" in kinds:
        raise DataError(message)
    if cautious and kinds != {"b"}:
        warn(message, CaretWarning)
