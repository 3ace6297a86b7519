"""Reading an event indicator, and what its name or its labels say about which way it points."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, EventCodingWarning, warn
from smcensored._types import Array
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source

_NO_EVENT = re.compile(
    r"(?:is|was|right|left)?(?:cnsr|cen|cens|censor|censored|censoring|alive|living|survived"
    r"|survivor|suspended|suspension|nondetect)(?:fl|flag)?"
)
_NEGATIONS = {"not", "non", "no", "un", "never"}
_EVENT = {"dead", "death", "died", "deceased", "failed", "failure", "event"}
_IN_FORMULA: ContextVar[bool] = ContextVar("in_formula", default=False)


def means_no_event(text: Any) -> bool:
    """Whether a column name or a label, such as ``OS_CNSR`` or "alive", speaks of censored rows."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())
    return any(map(_NO_EVENT.fullmatch, words)) and (_NEGATIONS | _EVENT).isdisjoint(words)


def means_event(label: Any) -> bool:
    """Whether a label, such as "dead", plainly names an event."""
    return str(label).lower() in _EVENT


def spelling(name: Any) -> str:
    """A column's name as a formula must write it."""
    return name if str(name).replace(".", "_").isidentifier() else f"Q({name!r})"


def read(values: Any, source: Source) -> Array:
    """An event indicator as 1, 0 or NaN. Other codes are refused, with advice that fits them."""
    try:
        return columns.flags(values, source)
    except DataError:
        cells = columns.one_dimensional(values, source)
        codes, seen = columns.distinct(cells, source)
        seen = [columns.plain(x) for x in seen]
        if not (comparison := _comparison(source.name, seen)):
            raise
    unread = [(x := columns.flag(cell)) is None or (x == x and x not in (0, 1)) for cell in seen]
    advice = f"Its values include {seen[:6]}. {comparison}"
    source.refuse(
        np.array([*unread, False])[codes], "is not 0/1, true/false or yes/no", advice, cells
    )


def _comparison(name: str, seen: list[Any]) -> str:
    """Advice for codes of which the first that is not 0 or 1 is unlikely to be the event."""
    term = name if name.isidentifier() else "status"  # it may be a whole term
    if means_no_event(name) and 0 in map(columns.number, seen):
        advice = f"If 0 is the event and the other codes censor, write Surv(time, {term} == 0)."
        if "cnsr" in name.lower():  # CDISC's ADaM standard fixes its meaning
            return advice
        return f"{advice} If 0 is a censored row, write Surv(time, {term} != 0)."
    censoring = [x for x in seen if isinstance(x, str) and means_no_event(x)]
    events = [x for x in seen if means_event(x)]
    if censoring and len(events) == 1:
        return f"Say which one means the event, for example Surv(time, {term} == {events[0]!r})."
    if censoring:
        test = (
            f"{term} != {censoring[0]!r}" if len(censoring) == 1 else f"~{term}.isin({censoring})"
        )
        return f"Say which ones mean the event, for example Surv(time, {test})."
    return ""


def warn_of_reversal(name: Any, written: str, cells: tuple[Any, Any]) -> None:
    """Warn that the event indicator is a column whose name speaks of censoring.

    ``written`` is how the caller refers to the column, and ``cells`` are its codes for 0 and 1.
    """
    censored, event = (f"{written} == {cell!r}" for cell in cells)
    warn(
        f"Surv takes 1 or True in {name!r} as an event, but the name suggests that it marks the "
        f"censored rows. If so, events and censored rows have changed places: write "
        f"Surv(time, {censored}). If 1 does mean the event, write Surv(time, {event}).",
        EventCodingWarning,
    )


@contextmanager
def in_formula() -> Iterator[None]:
    """Leave the check of the event's name to the formula, which can see what was written."""
    token = _IN_FORMULA.set(True)
    try:
        yield
    finally:
        _IN_FORMULA.reset(token)


def check_name(event: Any, source: Source) -> None:
    """Warn if the event given to ``Surv`` outside a formula is a column of censoring flags."""
    if not _IN_FORMULA.get() and means_no_event(source.name) and _is_untouched(event):
        warn_of_reversal(source.name, f"data[{source.name!r}]", codes(event, source))


def codes(event: Any, source: Source) -> tuple[Any, Any]:
    """The cells that stand for 0 and for 1 in an indicator: "no" and "yes" if it holds those."""
    cells = columns.distinct(columns.one_dimensional(event, source), source)[1]
    words = {columns.flag(x): x for x in cells if isinstance(x, str)}
    return (words.get(0, "no"), words.get(1, "yes")) if words else (0, 1)


def _is_untouched(event: Any) -> bool:
    """Whether a Series holds a column's own values, and not values computed from them.

    ``1 - data.CNSR`` and ``data.cens == 1`` keep the name of their column. A column is a view of
    its table's memory, which no computed Series is. Of the others, booleans are taken for a
    comparison, and numbers are checked against that column in the caller's tables.
    """
    series = isinstance(event, pd.Series)
    if series and isinstance(event.dtype, np.dtype) and np.asarray(event.array).base is not None:
        return True
    if "bool" in str(getattr(event, "dtype", "")).lower():
        return False
    tables = [x for x in _callers_tables() if event.name in x.columns] if series else []
    same = [x for table in tables if (x := _agree(event, table[event.name])) is not None]
    return any(same) or not same


def _callers_tables() -> list[pd.DataFrame]:
    """The DataFrames among the variables of the first caller outside this package."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "smcensored":
        frame = frame.f_back
    variables = [*frame.f_locals.values(), *frame.f_globals.values()] if frame else []
    return [x for x in variables if isinstance(x, pd.DataFrame)]


def _agree(event: pd.Series, column: Any) -> bool | None:
    """Whether an indicator equals a column in the rows that it has; None if they do not match."""
    source = Source("")
    try:
        matched = columns.align(column, event.index, len(event), "")
        first, second = columns.flags(event, source), columns.flags(matched, source)
    except DataError:
        return None
    return not np.any(first == 1 - second)
