"""What is known of an operation: whether it handles gaps, wants text, or works row by row."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from smcensored.data import code_objects
from smcensored.data.code_objects import own_code
from smcensored.data.formulas.syntax import Step
from smcensored.data.tables import columns
from smcensored.data.tables.typed import Column, Kind

GAP_QUERIES = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"}
# These test for a gap or fill it, and take blank text for one.
GAP_TESTS = {
    *GAP_QUERIES,
    *("fillna", "nan_to_num", "fmin", "fmax", "combine_first"),
    *("nanmin", "nanmax", "nanmean", "nanmedian", "nansum", "ffill", "bfill", "interpolate"),
}
# These take each row from one of several values, by a condition in their first argument.
CHOICES = {"where", "mask", "select"}
# These move a gap without computing on it, skip it as pandas does, or make one on purpose.
CARRIERS = {
    *("replace", "to_numeric", "to_datetime", "to_timedelta", "groupby", "min", "max"),
    *("column_stack", "vstack", "stack", "concat", "array", "asarray", "Series", "to_numpy"),
}
LOGICAL = ("BitAnd", "BitOr")
_COMPARISONS = {"eq", "ne", "equal", "not_equal", "isin", "in1d"}
_LOOKUPS = {*_COMPARISONS, "map", "replace", "get"}
_ROW_BY_ROW = {
    *GAP_QUERIES,
    *CHOICES,
    *("C", "I", "clip", "round", "abs", "between", "nan_to_num", "combine_first"),
}
FILLING_KEYWORDS = {"na", "na_value", "fill_value"}


def is_opaque(function: Any) -> bool:
    """Whether only running a callable can show what it does with a gap."""
    if not callable(function) or hasattr(function, "__patsy_stateful_transform__"):
        return False
    if isinstance(function, type):
        return not code_objects.is_from_library(function)
    return isinstance(function, partial | np.vectorize) or own_code(function) is not None


def library_name(function: Any) -> str | None:
    """The name that a library gives a function that handles gaps, whatever a formula calls it."""
    name = getattr(function, "__name__", None)
    known = isinstance(name, str) and name in GAP_TESTS | CHOICES | CARRIERS
    return name if known and not is_opaque(function) else None


def names_gap_test(functions: list[FunctionType]) -> bool:
    """Whether the code of the caller's functions has a name such as ``isnan`` or ``fillna``."""
    return not GAP_TESTS.isdisjoint(code_objects.names(functions))


def given_gaps_in_format_2(functions: list[FunctionType]) -> bool:
    """Whether the release that first saved format 2 gave the caller's functions rows with gaps."""
    names = code_objects.names(functions)
    return bool(names & GAP_TESTS or (names & CHOICES and "==" not in names))


def handles_gaps(step: Step) -> bool:
    """Whether a library's operation is given the rows with gaps. Others pass them on, unseen."""
    if not FILLING_KEYWORDS.isdisjoint(step.keys):
        return True
    if step.accessor:
        return False
    if step.form in ("Attribute", "Subscript"):
        return not any(x.variables for x in step.operands[1:])
    return step.form in LOGICAL or step.name in GAP_TESTS | CHOICES | CARRIERS


def texts(value: Any) -> Iterator[str]:
    """The strings in an operand: a string, a collection, or a function that names some."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Column):
        if value.kind in (Kind.TEXT, Kind.CATEGORY):
            yield from filter(None, texts(value.spellings))
    elif function := own_code(value):
        yield from texts(list(code_objects.constants(function)))
    elif isinstance(value, list | tuple | set | frozenset | Mapping):
        yield from (text for item in value for text in texts(item))
    elif isinstance(value, pd.Series | pd.Index | np.ndarray) and value.dtype.kind in "OUT":
        yield from (x for x in np.ravel(value).tolist() if isinstance(x, str))


def compares(step: Step) -> bool:
    """Whether the step compares its operands."""
    return step.form == "Compare" or step.name in _COMPARISONS


def wants_truth(step: Step, others: list[Any]) -> bool:
    """Whether the step takes its operand as true or false, which any text would be true for."""
    if step.name == "astype":
        return any(x is bool for x in others) or "bool" in texts(others)
    return step.form in ("Invert", *LOGICAL) or step.name.startswith("logical_")


def wants_text(
    step: Step, column: Column, others: list[Any], functions: list[FunctionType]
) -> bool:
    """Whether the step sees numerals as they are written, and not as numbers."""
    if step.accessor == "str" or any(x is str or x is len or x is object for x in others):
        return True
    if step.name == "to_datetime":
        return "unit" not in step.keys
    if step.name == "astype":
        return any(text in ("str", "string", "object", "category") for text in texts(others))
    if "str" in code_objects.names(functions):
        return True
    if column.kind is Kind.STRAYS:
        return step.name in GAP_TESTS | CHOICES or any(True for _ in texts([*others, *functions]))
    if step.form in ("Add", "Compare", "ListComp", "GeneratorExp") or step.name in _LOOKUPS:
        if any(isinstance(x, Column | pd.Series) and any(texts(x)) for x in others):
            return True
        return any(step.form == "Add" or columns.number(x) is not None for x in texts(others))
    return any(columns.number(text) is not None for text in texts(functions))


def works_row_by_row(step: Step, callee: Any) -> bool:
    """Whether a row's value is known not to depend on the other rows."""
    if step.form == "Call":
        library = not is_opaque(callee)
        known = step.name in _ROW_BY_ROW or step.accessor == "dt" or isinstance(callee, np.ufunc)
        return (library and known) or hasattr(callee, "__patsy_stateful_transform__")
    return step.form not in ("Attribute", "Subscript", "MatMult", "ListComp", "GeneratorExp")
