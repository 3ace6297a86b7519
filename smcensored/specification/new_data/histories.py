"""New rows as the (start, stop] histories of subjects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import Array, Data
from smcensored.data.tables.columns import Source
from smcensored.inference.targets.history import LINKS, History
from smcensored.specification.new_data.new_labels import read_labels
from smcensored.specification.new_data.new_rows import NewRows, new_rows, read_times
from smcensored.specification.record import Specification

_ROUNDING = 1e-9  # relative: a stop and the next start that are this close are one time


def history_rows(
    spec: Specification,
    exog: Data | None,
    which: str,
    at_column: str | None,
    given: Any,
    keywords: Mapping[str, Any],
) -> tuple[NewRows, History]:
    """The predictors of the rows, in order, under the index of their subjects.

    A subject with an incomplete row is left out, as such a row is in any other prediction.
    """
    extra = dict(keywords)
    bounds, subject = extra.pop("history", None), extra.pop("subject", None)
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise TypeError("history= takes the two columns of the rows' times: ('start', 'stop').")
    if which not in LINKS:
        raise ValueError(f"Along a history, which= is one of {list(LINKS)}.")
    if at_column is not None or isinstance(given, str) or np.ndim(given):
        raise ValueError("Along a history, at= and given= are numbers, the same for every subject.")
    given = None if given is None else float(read_times(spec, given, "given"))
    rows = new_rows(spec, exog, extra, *bounds)
    assert rows.given is not None and rows.at is not None
    codes, index = _subjects(spec, exog, subject, rows)
    Source(str(index.name), rows.index).check(codes < 0, "is missing", "Each row needs a subject.")
    complete = np.bincount(codes) == np.bincount(codes[rows.positions], minlength=len(index))
    order = np.lexsort((rows.at, rows.given, codes[rows.positions]))
    order = order[complete[codes[rows.positions[order]]]]
    start, stop, codes = rows.given[order], rows.at[order], codes[rows.positions[order]]
    later = np.diff(codes, prepend=-1) == 0
    _check(start, stop, later, index[codes], rows.index[rows.positions[order]])
    if given is not None:
        Source("given", index[codes]).check(
            ~later & (start > given), "is before the history starts", "Give a later time."
        )
    predictors = [predictor.take(order) for predictor in rows.predictors]
    by_subject = replace(
        rows, predictors=predictors, index=index, positions=codes[~later], given=None, at=None
    )
    return by_subject, History(
        start, stop, np.flatnonzero(~later), -np.inf if given is None else given
    )


def _subjects(
    spec: Specification, exog: Data | None, subject: Any, rows: NewRows
) -> tuple[Array, pd.Index]:
    """Each row's subject, as a position in their index."""
    if subject is None:
        return np.zeros(len(rows.index), int), pd.RangeIndex(1, name="subject")
    codes, names = read_labels(spec, exog, subject, "subject", rows.index)
    return codes, pd.Index(names, name=subject if isinstance(subject, str) else "subject")


def _check(start: Array, stop: Array, later: Array, subjects: pd.Index, labels: pd.Index) -> None:
    """Refuse rows that do not give one set of covariates at each time of a history."""
    source, earlier = Source("history", labels), np.roll(stop, 1)
    source.check(stop < start, "stops before it starts", "Give history=(start, stop).")
    apart = later & ~np.isclose(start, earlier, rtol=_ROUNDING, atol=0)
    for bad, fault, advice in (
        (start < earlier, "overlaps an earlier row", "If they are several, name subject=."),
        (start > earlier, "leaves a gap after an earlier row", "Add a row for the gap."),
    ):
        if (bad := bad & apart).any():
            shown = subjects[bad].tolist()[0]
            advice = (
                f"Each row of a subject, such as {shown!r}, starts where the last stops. {advice}"
            )
            source.refuse(bad, f"{fault} of the same subject", advice)
