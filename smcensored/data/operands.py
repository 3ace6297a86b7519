"""The operands of a step in the form that it needs, so that text and numbers never miss."""

from __future__ import annotations

from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import CaretWarning, DataError, warn
from smcensored.data import columns, labels, operations
from smcensored.data.syntax import Step
from smcensored.data.typed import WRITTEN, Column, Kind

TEXT_ADVICE = "Convert text first, with pd.to_numeric(x), or pd.to_datetime(x) for dates."


def prepared(
    step: Step, given: list[Any], functions: list[FunctionType], first: int, cautious: bool
) -> list[Any]:
    """The operands, of which the one at ``first`` has a value for each row."""
    values = [
        _form(step, x, given[:i] + given[i + 1 :], functions) if isinstance(x, Column) else x
        for i, x in enumerate(given)
    ]
    if step.form == "Compare" or step.name in operations.COMPARISONS:
        spelling = _Spelling(step, values[first], cautious)
        values = [x if i == first else spelling(x) for i, x in enumerate(values)]
    if step.form in ("Mult", "Sub", "Div", "Pow", "BitXor"):
        _check_arithmetic(step, values, cautious)
    return values


def is_text(value: Any) -> bool:
    """Whether a value is an array that holds strings."""
    return hasattr(value, "dtype") and any(True for _ in operations.texts(value))


def _form(step: Step, column: Column, others: list[Any], functions: list[FunctionType]) -> Any:
    if column.kind is Kind.TEXT:
        return column.text(blanks=step.name not in operations.GAP_TESTS)
    if column.kind in WRITTEN and operations.wants_text(step, column, others, functions):
        return column.text(blanks="" in operations.texts([*others, *functions]))
    return column.values


class _Spelling:
    """Gives a constant the spelling and the type that it has in the column beside it."""

    def __init__(self, step: Step, column: Any, cautious: bool) -> None:
        self.code, self.cautious = step.code, cautious
        column = pd.Series(column if np.ndim(column) == 1 else np.zeros(0))
        self.kind = column.dtype.kind
        cells = [] if self.kind in "fiubmM" else column.dropna().unique().tolist()
        self.cells = {labels.fold(cell): cell for cell in cells}

    def __call__(self, constant: Any) -> Any:
        if isinstance(constant, list | tuple | set | frozenset):
            return [self(item) for item in constant]
        if self.kind in "fiub" and isinstance(constant, str):
            number = columns.flag(constant) if self.kind == "b" else columns.number(constant)
            return constant if number is None or np.isnan(number) else number
        if not (self.cells and isinstance(constant, str | int | float)) or constant != constant:
            return constant
        cells = list(self.cells.values())
        constant = self.cells.get(labels.fold(constant), constant)
        if self.cautious and isinstance(constant, str):
            labels.warn_of_twins(self.code, dict.fromkeys([constant, *cells]), constant)
        elif self.cautious and all(isinstance(x, str) and columns.number(x) is None for x in cells):
            raise DataError(
                f"{self.code} compares text with {constant!r}, which no cell can equal. The values "
                f"include {cells[:6]}."
            )
        return constant


def _check_arithmetic(step: Step, values: list[Any], cautious: bool) -> None:
    if any(map(is_text, values)):
        raise DataError(f"{step.code} does arithmetic on text. {TEXT_ADVICE}")
    if step.form != "BitXor":
        return
    kinds = {(x if hasattr(x, "dtype") else np.asarray(x)).dtype.kind for x in values}
    message = f"In {step.code}, ^ is Python's exclusive or. Write a power as I(x ** 2)."
    if "f" in kinds:
        raise DataError(message)
    if cautious and kinds != {"b"}:
        warn(message, CaretWarning)
