"""Dropping the rows that lack a value, and warning where that can bias a fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from smcensored._errors import DataError, DroppedRowsWarning, warn
from smcensored._types import Array
from smcensored.data.columns import Source
from smcensored.data.responses import Response
from smcensored.data.rows import KIND_NAMES, OPEN
from smcensored.data.table import Table
from smcensored.data.typed import Gaps, union

_LARGE_SHARE = 0.2  # past this, the rows that are left may well be another population


def complete_rows(table: Table, found: Gaps, refuse: bool = False) -> Array | None:
    """The positions of the rows with no gap; None if that is all of them."""
    present = {name: rows for name, rows in found.items() if rows is not None and rows.any()}
    for name, rows in present.items() if refuse else ():
        advice = "Fill the values in, or use missing='drop'."
        Source(name, table.index).refuse(rows, "is missing", advice)
    return np.flatnonzero(~union(found, len(table))) if present else None


def nothing_left(found: Gaps, size: int) -> DataError:
    """The error for data in which every row has a gap."""
    return DataError(
        f"No rows are left once missing values are dropped: {_tally(found, np.ones(size, bool))}. "
        "If a gap has a meaning, say it, as in x.fillna(0) or x.notna()."
    )


def _tally(found: Gaps, among: Array) -> dict[str, int]:
    counts = {k: int((rows & among).sum()) for k, rows in found.items() if rows is not None}
    return {name: count for name, count in counts.items() if count}


def warn_of_bias(
    table: Table, found: Gaps, in_response: Gaps, read_response: Callable[[Table], Response]
) -> None:
    """Warn if a partly filled response was dropped, or a large share of the rows."""
    lost = union(found, len(table))
    rows = np.flatnonzero(lost)
    empty = table.take(rows).empty_rows()
    lost[rows[empty]], rows = False, rows[~empty]
    if not len(rows):
        return
    partial = union(in_response, len(table))[rows]
    try:
        response = read_response(table.take(rows))
        partial &= False if response._filled is None else response._filled
        kinds = response._kinds()
    except DataError:  # these rows need not be valid
        kinds = np.full(len(rows), OPEN)
    total = len(table) - int(empty.sum())
    if not partial.any() and len(rows) <= _LARGE_SHARE * total:
        return
    counts = zip([*KIND_NAMES[:OPEN], "of unknown kind"], np.bincount(kinds, minlength=OPEN + 1))
    advice = "Fill in or impute the values, or leave out the terms that lack them."
    if partial.any():
        advice = (
            f"In {partial.sum():,} of them the response is partly filled. If a gap there has a "
            "meaning, say it: Surv(died.fillna(last_seen), died.notna()), remark.fillna(''), or "
            "Interval(lower, upper), where an empty bound is open."
        )
    warn(
        f"{len(rows):,} of {total:,} rows have missing values and are dropped, which can bias the "
        f"fit: {', '.join(f'{n:,} {kind}' for kind, n in counts if n)}. By column: "
        f"{_tally(found, lost)}. {advice} To leave the rows out on purpose, use subset=.",
        DroppedRowsWarning,
    )
