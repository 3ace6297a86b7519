"""Dropping the rows that lack a value, and warning where that can bias a fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from smcensored._errors import DataError, DroppedRowsWarning, warn
from smcensored._types import Array
from smcensored.data.formulas import events, trials
from smcensored.data.formulas.expressions import Expression
from smcensored.data.responses import Response
from smcensored.data.rows import KIND_NAMES, OPEN
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Gaps, union

_LARGE_SHARE = 0.2  # past this, the rows that are left may well be another population


def complete_rows(table: Table, found: Gaps, refuse: bool = False) -> Array | None:
    """The positions of the rows with no gap; None if that is all of them."""
    present = {name: rows for name, rows in found.items() if rows is not None and rows.any()}
    for name, rows in present.items() if refuse else ():
        advice = "Fill the values in, or use missing='drop'."
        Source(name, table.index).refuse(rows, "is missing", advice)
    return np.flatnonzero(~union(found, len(table))) if present else None


def nothing_left(lost: Counter[Any]) -> DataError:
    """The error for data in which every row has a gap."""
    return DataError(
        f"No rows are left once missing values are dropped: {_by(lost, 'gap')}. "
        "If a gap has a meaning, say it, as in x.fillna(0) or x.notna()."
    )


def _by(lost: Counter[Any], what: str) -> dict[Any, int]:
    return {key[1]: count for key, count in lost.items() if key[0] == what and count}


def tally(
    table: Table,
    found: Gaps,
    in_response: Gaps,
    read_response: Callable[[Table], Response],
    all_columns: bool,
) -> Counter[Any]:
    """Counts of the dropped rows, which add up over partitions.

    Wholly empty rows bias nothing, but can be told only if the table has ``all_columns``.
    """
    dropped = union(found, len(table))
    rows = np.flatnonzero(dropped)
    empty = table.take(rows).empty_rows() & all_columns
    lost: Counter[Any] = Counter(dropped=len(rows), total=len(table) - int(empty.sum()))
    dropped[rows[empty]], rows = False, rows[~empty]
    for name, own in found.items():
        if own is not None:
            lost["gap", name], lost["column", name] = int(own.sum()), int((own & dropped).sum())
    if not len(rows):
        return lost
    partial = union(in_response, len(table))[rows]
    try:
        response = read_response(table.take(rows))
        partial &= False if response._filled is None else response._filled
        kinds = response._kinds()
    except DataError:  # these rows need not be valid
        kinds = np.full(len(rows), OPEN)
    lost.update({("kind", kind): int(count) for kind, count in enumerate(np.bincount(kinds))})
    lost["partial"] = int(partial.sum())
    return lost


def doubts(table: Table, response: Any, designs: list[Any], causes: str | None) -> Counter[Any]:
    """Counts of the signs that a formula does not mean what it says, which add up over partitions.

    ``warn_of_bias`` gives the warnings, once the counts of all the rows are in. ``causes`` is the
    column of the causes of failure, if the model has one.
    """
    found: Counter[Any] = Counter()
    terms = [term for design in designs for term in getattr(design, "expressions", ())]
    if isinstance(response, Expression):
        found.update(events.tally(response, table, causes))
        terms.append(response)
    for term in (x for x in terms if isinstance(x, Expression)):
        found |= term.doubts(table)  # a call that two terms share is counted once
    return found


def warn_of_bias(lost: Counter[Any]) -> None:
    """Warn of the ``doubts``, and if a partly filled response or many rows were dropped."""
    events.warn_of_coding(lost)
    trials.warn_of_doubts(lost)
    kinds, names = _by(lost, "kind"), [*KIND_NAMES[:OPEN], "of unknown kind"]
    if not lost["partial"] and sum(kinds.values()) <= _LARGE_SHARE * lost["total"]:
        return
    advice = "Fill in or impute the values, or leave out the terms that lack them."
    if lost["partial"]:
        advice = (
            f"In {lost['partial']:,} of them the response is partly filled. If a gap there has a "
            "meaning, say it: Surv(died.fillna(last_seen), died.notna()), remark.fillna(''), or "
            "Interval(lower, upper), where an empty bound is open."
        )
    counts = ", ".join(f"{kinds[kind]:,} {names[kind]}" for kind in sorted(kinds))
    warn(
        f"{sum(kinds.values()):,} of {lost['total']:,} rows have missing values and are dropped, "
        f"which can bias the fit: {counts}. By column: {_by(lost, 'column')}. {advice} To leave "
        "the rows out on purpose, use subset=.",
        DroppedRowsWarning,
    )
