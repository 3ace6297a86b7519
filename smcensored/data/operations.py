"""What is known of an operation: whether it handles gaps, wants text, or works row by row."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from smcensored.data import columns
from smcensored.data.syntax import Step
from smcensored.data.typed import Column, Kind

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
_CARRIERS = {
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
_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "builtins", "math", "smcensored")


def own_code(function: Any) -> FunctionType | None:
    """The Python function behind a callable, if the caller wrote it."""
    if not callable(function) or isinstance(function, type):
        return None
    while isinstance(function, partial | np.vectorize):
        function = function.func if isinstance(function, partial) else function.pyfunc
    function = getattr(function, "__func__", function)
    function = function if isinstance(function, FunctionType) else type(function).__call__
    ours = str(getattr(function, "__module__", "")).split(".")[0] in _LIBRARIES
    return function if isinstance(function, FunctionType) and not ours else None


def _mentions(function: FunctionType, depth: int = 3) -> Iterator[Any]:
    """The instructions of a function, and the objects that it names; also of those it calls."""

    def inside(code: CodeType) -> Iterator[Any]:
        for instruction in dis.get_instructions(code):
            yield instruction
            if isinstance(instruction.argval, CodeType):
                yield from inside(instruction.argval)
            elif instruction.opname == "LOAD_CONST":
                yield instruction.argval
            elif instruction.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(instruction.argval)

    named = [*inspect.getclosurevars(function).nonlocals.values(), *(function.__defaults__ or ())]
    for item in [*inside(function.__code__), *named]:
        if depth and (called := own_code(item)):
            yield from _mentions(called, depth - 1)
        yield item


def _names(function: FunctionType) -> set[str]:
    """The attributes and globals that a function uses, and "==" if it compares."""
    instructions = [x for x in _mentions(function) if isinstance(x, dis.Instruction)]
    compares = {"=="} if any(x.opname == "COMPARE_OP" for x in instructions) else set()
    return compares | {x.argval for x in instructions if x.opcode in dis.hasname}


def handles_gaps(step: Step, functions: list[FunctionType]) -> bool:
    """Whether the step is given the rows with gaps. Any other passes them on, unseen.

    ``functions`` are those of the caller's that it runs. One handles gaps if it tests for them,
    or only chooses; a comparison would turn a gap into False.
    """
    if functions:
        names = set().union(*map(_names, functions))
        return bool(names & GAP_TESTS or (names & CHOICES and "==" not in names))
    if not {"na", "na_value", "fill_value"}.isdisjoint(step.keys):
        return True
    if step.accessor:
        return False
    if step.form in ("Attribute", "Subscript"):
        return not any(x.variables for x in step.operands[1:])
    return step.form in LOGICAL or step.name in GAP_TESTS | CHOICES | _CARRIERS


def texts(value: Any) -> Iterator[str]:
    """The strings in an operand: a string, a collection, or a function that names some."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Column):
        if value.kind in (Kind.TEXT, Kind.CATEGORY):
            yield from filter(None, texts(value.spellings))
    elif function := own_code(value):
        for item in _mentions(function):
            if not isinstance(item, dis.Instruction) and not callable(item):
                yield from (text for text in texts(item) if text != function.__doc__)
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
    if any("str" in _names(function) for function in functions):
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
        library = not own_code(callee)
        known = step.name in _ROW_BY_ROW or step.accessor == "dt" or isinstance(callee, np.ufunc)
        return (library and known) or hasattr(callee, "__patsy_stateful_transform__")
    return step.form not in ("Attribute", "Subscript", "MatMult", "ListComp", "GeneratorExp")
