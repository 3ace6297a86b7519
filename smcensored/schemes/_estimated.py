"""Censoring estimated from the data, for simulation where no scheme is stated."""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.schemes._base import Bounds
from smcensored.schemes._grouped import Grouped


class _Limits:
    """Right-censoring times: a censored unit keeps its own, and another draws a later one from
    their Kaplan-Meier estimate.
    """

    @quiet
    def __init__(self, exits: Array, censored: Array, entry: Array) -> None:
        self.exits, self.censored = exits, censored
        times, leaving = np.unique(exits[censored], return_counts=True)
        later = len(exits) - np.searchsorted(np.sort(exits), times, "right")
        at_risk = leaving + later - (len(entry) - np.searchsorted(np.sort(entry), times, "right"))
        # No unit stays beyond a time at which all left; 50 says so, and keeps the sum finite.
        steps = np.minimum(-np.log1p(-leaving / np.maximum(at_risk, leaving)), 50)
        self.times, self.cumulative = np.append(times, np.inf), np.cumsum(steps)
        self.passed = np.append(0, self.cumulative)[np.searchsorted(times, exits)]

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        which = np.searchsorted(self.cumulative, self.passed + rng.standard_exponential(shape))
        return np.where(self.censored, self.exits, self.times[which])


class Estimated:
    """The left and right censoring of these units, one in each row."""

    def __init__(self, rows: Rows) -> None:
        start, stop = rows.window
        right = (rows.upper == stop) & (rows.lower < rows.upper)
        left = (rows.lower == start) & (rows.lower < rows.upper)
        if ((rows.lower < rows.upper) & ~left & ~right).any():
            raise ValueError(
                "Interval-censored rows do not say how another sample would have been inspected. "
                "Give the model its scheme=."
            )
        exits = np.where(left, rows.upper, rows.lower)
        self.right, self.left = _Limits(exits, right, start), _Limits(-exits, left, -stop)
        self.window = start, stop
        # With no exact value, each unit was inspected once, and both its limits are that time.
        self.inspections = exits if (left | right).all() else None

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        high, low = self.right.draw(y.shape, rng), -self.left.draw(y.shape, rng)
        if self.inspections is not None:
            high = low = self.inspections
        start, stop = self.window
        lower, upper = np.where(y > high, high, y), np.where(y < low, low, y)
        return np.where(y < low, start, lower), np.where(y > high, stop, upper)


def evident_grouping(rows: Rows, gaps: bool = True) -> Grouped | None:
    """The scheme of rows that are counts in cells which do not overlap, if they are.

    A gap between cells becomes one more cell, unless ``gaps`` is False.
    """
    # Cells with a count of 0 are cells too.
    lower, upper = np.unique(np.column_stack([rows.lower, rows.upper]), axis=0).T
    if rows.truncated or (lower == upper).any() or (lower[1:] < upper[:-1]).any():
        return None
    if not gaps and (lower[1:] > upper[:-1]).any():
        return None
    bounds = np.union1d(lower, upper)
    return Grouped(bounds[np.isfinite(bounds)])
