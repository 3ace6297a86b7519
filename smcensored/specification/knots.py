"""The knots of a spline and the cuts of a piecewise hazard: reading, placing and checking them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from numbers import Integral

import numpy as np

from smcensored._errors import DataError
from smcensored._limits import check_columns
from smcensored._types import Array, ArrayLike
from smcensored.data.partitions import Partitions
from smcensored.data.quantiles import condensed, quantiles, tallied
from smcensored.data.rows import Rows
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.families.hazard_rates import typical_times

Times = tuple[float, ...]
_TIED = 1e-9  # relative; closer times differ only by rounding


def _listed(times: Times | Array) -> str:
    return f"[{', '.join(f'{time:g}' for time in times)}]"


def read_times(name: str, given: ArrayLike) -> Times:
    """Positive times in increasing order."""
    if np.ndim(given) != 1:
        raise TypeError(f"{name}= takes a list of times, as in {name}=[1, 2.5], not {given!r}.")
    check_columns(f"{name}=", np.size(given), "Give a few times")
    times = columns.numbers(given, Source(name)) if np.size(given) else np.zeros(0)
    if not np.all((times > 0) & (times < np.inf)):
        raise ValueError(f"{name}={_listed(times)} must be positive, finite times, not their logs.")
    if (np.diff(times) < 0).any():
        raise ValueError(f"{name}={_listed(times)} are unsorted. Give them in increasing order.")
    if (np.diff(np.log(times)) < _TIED).any():
        raise ValueError(f"{name}={_listed(times)} are tied. Give each time once.")
    return tuple(times.tolist())


def read_knots(knots: ArrayLike, boundary: ArrayLike | None) -> tuple[int | Times, Times | None]:
    """The number of inner knots or their times, and the boundary knots if they are given."""
    ends = None if boundary is None else read_times("boundary_knots", boundary)
    if ends is not None and len(ends) != 2:
        raise ValueError(f"boundary_knots= takes two times, not {_listed(ends)}.")
    if np.ndim(knots):
        inner = read_times("knots", knots)
        if ends:
            _check_inside(inner, ends, "the boundary_knots")
        return inner, ends
    if isinstance(knots, bool) or not isinstance(knots, Integral) or knots < 0:
        raise ValueError(
            f"knots={knots!r} is neither a number of inner knots, such as 2, nor a list of their "
            "times, such as [1.5]."
        )
    check_columns("knots=", int(knots), "Ask for a few, as with knots=3")
    return int(knots), ends


def _check_inside(inner: Times, ends: Times, what: str) -> None:
    low, high = ends[0] * (1 + _TIED), ends[1] * (1 - _TIED)
    if outside := tuple(time for time in inner if not low < time < high):
        raise DataError(
            f"The knots {_listed(outside)} are outside {what}, {ends[0]:g} to {ends[1]:g}. Put "
            "them strictly inside, in the unit of the response."
        )


def place_knots(knots: int | Times, ends: Times | None, rows: Rows) -> tuple[Times, Times]:
    """The inner and the boundary knots. By default, quantiles and extremes of the event times."""
    times, weights, failed = typical_times(rows)
    times, weights = tallied(times[failed], weights[failed])
    count = len(knots) if isinstance(knots, tuple) else knots
    if len(times) < count + 2:
        raise DataError(
            f"There are too few distinct event times, {len(times)}, for {count} inner knots, which "
            f"need {count + 2}. Use fewer knots, or a simpler family."
        )
    extremes = float(times[0]), float(times[-1])
    ends = ends or extremes
    within = (times >= ends[0]) & (times <= ends[1])
    if not within.any():
        raise DataError(
            f"boundary_knots={_listed(ends)} are outside the event times, {extremes[0]:g} to "
            f"{extremes[1]:g}. Give them in the unit of the response."
        )
    if isinstance(knots, tuple):
        # An event in an interval may lie anywhere in it.
        seen = rows.take((rows.counts > 0) & (rows.upper < np.inf))
        _check_inside(knots, (max(seen.lower.min(), 0.0), seen.upper.max()), "the event times")
        _check_inside(knots, ends, "the boundary_knots")
        return knots, ends
    inner = np.exp(quantiles(np.log(times), weights, np.linspace(0, 1, count + 2)[1:-1]))
    if (np.diff(np.log([extremes[0], *inner, extremes[1]])) < _TIED).any():
        raise DataError(
            f"So many event times are tied that the default knots, {_listed(inner)}, fall on each "
            "other or on the first or last event. Use fewer knots, or give their times."
        )
    _check_inside(tuple(inner), ends, "the boundary_knots")
    return tuple(inner.tolist()), ends


def for_knots(knots: int, parts: Partitions) -> Rows:
    """Few weighted events that place so many knots where the partitions' rows do."""

    def events(rows: Rows) -> tuple[Array, Array]:
        times, weights, failed = typical_times(rows)
        return times[failed], weights[failed]

    times, weights = condensed(parts.through(events), knots)
    return Rows(times, times, weights)


def for_cuts(cuts: Times, few: Rows, parts: Partitions) -> Rows:
    """The few rows, and from each partition an event in every piece that has one there."""

    def events(rows: Rows) -> Array:
        rows = rows.take(rows.counts > 0)
        rows = rows.take([own.argmax() for own in _events_by_piece(cuts, rows)])
        return np.array([rows.lower, rows.upper, rows.window[0]])

    own = [few.lower, few.upper, few.window[0]]
    lower, upper, entry = np.hstack([own, *parts.map(events, "Checking cuts")])
    return Rows(lower, upper, entry=entry)


def _events_by_piece(cuts: Times, rows: Rows) -> Iterator[Array]:
    """For each piece, the rows that may have failed in it."""
    lower, upper = rows.lower, rows.upper
    for start, stop in pairwise([-np.inf, *cuts, np.inf]):
        yield (upper < np.inf) & (upper > start) & ((lower < stop) | (upper <= stop))


def check_cuts(cuts: Times, rows: Rows) -> None:
    """Refuse a piece in which no row can have failed, since its hazard would be 0."""
    rows = rows.take(rows.counts > 0)
    last = np.where(rows.upper < np.inf, rows.upper, rows.lower).max()
    first = max(rows.window[0].min(), 0.0)
    if outside := tuple(cut for cut in cuts if not first < cut < last):
        raise DataError(
            f"The cuts {_listed(outside)} are outside the data, which run from {first:g} to "
            f"{last:g}. Put them strictly inside, in the unit of the response."
        )
    for (start, stop), own in zip(pairwise([0, *cuts, np.inf]), _events_by_piece(cuts, rows)):
        if not own.any():
            raise DataError(
                f"The piece ({start:g}, {stop:g}] has no event, so its hazard has no "
                "estimate above 0. Remove one of its cuts."
            )
