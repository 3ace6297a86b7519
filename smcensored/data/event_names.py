"""Reading an event indicator, and what its name or its labels say about which way it points."""

from __future__ import annotations

import ast
import inspect
import linecache
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, EventCodingWarning, warn
from smcensored._types import Array
from smcensored.data.tables import columns, labels
from smcensored.data.tables.columns import Source

_NO_EVENT = re.compile(
    r"(?:is|was|right|left)?(?:cen|alive|living|survived|survivor|suspended|suspension|nondetect)"
    r"(?:fl|flag)?"
)
# No ordinary word ends in one of these, so any endpoint may be joined on, as in "oscens".
_CENSORING = re.compile(r"([a-z]*?)cens(?:or|ored|oring)?(?:fl|flag|ind|os|[pdre]fs)?")
_ADAM_FLAG = re.compile(r"([a-z]*?)cnsr[a-z]*")  # CDISC's standard fixes 1 as censored
_NEGATIONS = ("not", "non", "no", "un", "never")
_EVENT = {"dead", "death", "died", "deceased", "failed", "failure", "event"}
_NO_CAUSE = {"", "0", "none"}
_CALL: ContextVar[str | None] = ContextVar("call", default=None)  # the Surv of a formula


def means_no_event(text: Any) -> bool:
    """Whether a column name or a label, such as ``OS_CNSR`` or "alive", speaks of censored rows."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())

    def prefixes(pattern: re.Pattern[str]) -> list[str]:
        """What is joined to the front of each word that matches, unless that negates the word."""
        found = [match[1] for word in words if (match := pattern.fullmatch(word))]
        return [prefix for prefix in found if not prefix.endswith(_NEGATIONS)]

    if any(word in _NEGATIONS for word in words):
        return False
    if prefixes(_ADAM_FLAG):
        return True
    joined = prefixes(_CENSORING)
    named = bool(joined) or any(map(_NO_EVENT.fullmatch, words))
    return named and _EVENT.isdisjoint([*words, *joined])


def censoring_labels(cells: list[Any]) -> list[Any]:
    """The labels that seem to mark censored rows: such as "alive", or else such as "none"."""
    named = [cell for cell in cells if means_no_event(cell)]
    return named or [cell for cell in cells if labels.likeness(cell) in _NO_CAUSE]


def means_event(label: Any) -> bool:
    """Whether a label, such as "dead", plainly names an event."""
    return str(label).lower() in _EVENT


def spelling(name: Any) -> str:
    """A column's name as a formula must write it."""
    return name if str(name).replace(".", "_").isidentifier() else f"Q({name!r})"


def current_call(has_entry: bool, type: str | None) -> str:
    """The code of the ``Surv`` that is being made: as a formula has it, or else in outline."""
    times = "start, stop" if has_entry else "time"
    return _CALL.get() or f"Surv({times}, event{f', type={type!r}' if type else ''})"


def with_event(call: str, event: str) -> str:
    """The code of a call of ``Surv`` with another event, and its other arguments as they are."""
    tree: Any = ast.parse(call, mode="eval").body
    named = {keyword.arg: keyword for keyword in tree.keywords}
    if keyword := named.get("event") or named.get("time2"):
        keyword.value = ast.Name(event)
    else:
        position = 2 if len(tree.args) > 2 else 1
        tree.args[position : position + 1] = [ast.Name(event)]
    return ast.unparse(tree)


def read(values: Any, source: Source, call: str) -> Array:
    """An event indicator as 1, 0 or NaN. Other codes are refused, with advice that fits them.

    ``call`` is the code of the ``Surv`` that the advice rewrites.
    """
    try:
        return columns.flags(values, source)
    except DataError:
        cells = columns.one_dimensional(values, source)
        codes, seen = columns.distinct(cells, source)
        seen = [columns.plain(x) for x in seen]
        unread = [
            (x := columns.flag(cell)) is None or (x == x and x not in (0, 1)) for cell in seen
        ]
        if not any(unread):
            raise
    comparison = _comparison(source.name, seen, seen[unread.index(True)], call)
    advice = f"Its values include {seen[:6]}. {comparison}"
    source.refuse(
        np.array([*unread, False])[codes], "is not 0/1, true/false or yes/no", advice, cells
    )


def _comparison(name: str, seen: list[Any], unread: Any, call: str) -> str:
    """Advice for an event with the codes ``seen``, of which ``unread`` is neither 0 nor 1."""
    term = name if name.isidentifier() else "status"  # it may be a whole term
    if means_no_event(name) and 0 in map(columns.number, seen):
        zero, others = with_event(call, f"{term} == 0"), with_event(call, f"{term} != 0")
        advice = f"If 0 is the event and the other codes censor, write {zero}."
        if "cnsr" in name.lower():  # CDISC's ADaM standard fixes its meaning
            return advice
        return f"{advice} If 0 is a censored row, write {others}."
    censoring = censoring_labels([x for x in seen if isinstance(x, str) and x.strip(" 0")])
    events = [x for x in seen if means_event(x)]
    if censoring and len(events) != 1:
        test = (
            f"{term} != {censoring[0]!r}" if len(censoring) == 1 else f"~{term}.isin({censoring})"
        )
        return f"Say which ones mean the event, for example {with_event(call, test)}."
    example = events[0] if events else unread
    code = f"{example:g}" if isinstance(example, float) else repr(example)
    return f"Say which one means the event, for example {with_event(call, f'{term} == {code}')}."


def warn_of_reversal(name: Any, written: str, cells: tuple[Any, Any], call: str) -> None:
    """Warn that the event indicator is a column whose name speaks of censoring.

    ``written`` is how the caller refers to the column, ``cells`` are its codes for 0 and 1, and
    ``call`` is the code of the ``Surv`` that the advice rewrites.
    """
    mended, confirmed = (with_event(call, f"{written} == {cell!r}") for cell in cells)
    warn(
        f"Surv takes 1 or True in {name!r} as an event, but the name suggests that it marks the "
        f"censored rows. If so, events and censored rows have changed places: write "
        f"{mended}. If 1 does mean the event, write {confirmed}.",
        EventCodingWarning,
    )


@contextmanager
def in_formula(call: str) -> Iterator[None]:
    """Note the code of a formula's response, and leave the check of its event to the formula."""
    token = _CALL.set(call)
    try:
        yield
    finally:
        _CALL.reset(token)


def check_name(event: Any, source: Source, call: str) -> None:
    """Warn if the event given to ``Surv`` outside a formula is a column of censoring flags."""
    if _CALL.get() is None and means_no_event(source.name) and _is_untouched(event):
        warn_of_reversal(source.name, f"data[{source.name!r}]", codes(event, source), call)


def codes(event: Any, source: Source) -> tuple[Any, Any]:
    """The cells that stand for 0 and for 1 in an indicator: "no" and "yes" if it holds those."""
    cells = columns.distinct(columns.one_dimensional(event, source), source)[1]
    words = {columns.flag(x): x for x in cells if isinstance(x, str)}
    return (words.get(0, "no"), words.get(1, "yes")) if words else (0, 1)


def _is_untouched(event: Any) -> bool:
    """Whether a Series holds a column's own values, and not values computed from them.

    ``1 - data.CNSR`` and ``data.cens == 1`` keep the name of their column. A column is a view of
    its table's memory, which no computed Series is. Of the others, booleans are taken for a
    comparison, unless the caller's code shows a cast. Numbers and casts are checked against that
    column in the caller's tables.
    """
    series = isinstance(event, pd.Series)
    if series and isinstance(event.dtype, np.dtype) and np.asarray(event.array).base is not None:
        return True
    if "bool" in str(getattr(event, "dtype", "")).lower() and not _is_cast(event):
        return False
    tables = [x for x in _callers_tables() if event.name in x.columns] if series else []
    same = [x for table in tables if (x := _agree(event, table[event.name])) is not None]
    return any(same) or not same


def _is_cast(event: Any) -> bool:
    """Whether the caller's line has the event's column followed by ``.astype``, and not negated.

    ``data.CNSR.astype(bool)`` equals ``data.CNSR == 1``, which says what is meant, so only the
    source can tell them apart. Where there is no source, the answer is no.
    """
    if (frame := _callers_frame()) is None or not isinstance(event, pd.Series):
        return False
    positions = getattr(inspect.getframeinfo(frame, 0), "positions", None)  # from Python 3.11
    last = getattr(positions, "end_lineno", None) or frame.f_lineno
    code = "".join(linecache.getlines(frame.f_code.co_filename)[frame.f_lineno - 1 : last])
    column = rf"[\w.]*(?:\.|\[['\"]){re.escape(str(event.name))}(?:['\"]\])?"
    return bool(re.search(rf"[(,=]\s*{column}\.astype\([^()]*\)\s*[,)]", code))


def _callers_frame() -> FrameType | None:
    """The frame of the first caller outside this package."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "smcensored":
        frame = frame.f_back
    return frame


def _callers_tables() -> list[pd.DataFrame]:
    """The DataFrames among the variables of the first caller outside this package."""
    frame = _callers_frame()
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
