"""Exact quantiles of weighted values, in memory or over partitions."""

from __future__ import annotations

import numpy as np

from smcensored._types import Array
from smcensored.data.partitions import Partitions

_MARKS = (
    4096  # quantiles of each partition; about 4 / _MARKS of the values are near each one sought
)


def tallied(values: Array, weights: Array | None) -> tuple[Array, Array]:
    """The distinct values in order, with the total weight of each."""
    values, position = np.unique(values, return_inverse=True)
    return values, np.bincount(position, weights, len(values)).astype(float)


def quantiles(values: Array, counts: Array, levels: Array) -> Array:
    """numpy's default quantiles of sorted values, each repeated as often as its count."""
    total = np.cumsum(counts * max(1.0, len(counts) / counts.sum()))
    whole, part = np.divmod(levels * (total[-1] - 1), 1)
    low, high = (values[np.searchsorted(total[:-1], whole + i + 0.5)] for i in (0, 1))
    return low + part * (high - low)


def condensed(parts: Partitions, count: int) -> tuple[Array, Array]:
    """Few values and weights with the extremes, and the ``count`` evenly spaced quantiles, of all.

    Each partition is read as values and their weights. One pass brackets each quantile. In another,
    the values inside a bracket are kept, and each run between two brackets becomes one value.
    """
    parts = parts.through(lambda own: tallied(*own) if len(own[0]) else None)
    if not (sketches := parts.map(lambda own: _sketch(*own), "Bracketing knots")):
        return np.zeros(0), np.zeros(0)
    marks, totals, least = map(np.array, zip(*sketches))
    marks, shares = tallied(marks.ravel(), totals.repeat(_MARKS) / (_MARKS * totals.sum()))
    # A level is off by under one mark, and a quantile lies between two neighbouring values.
    levels, margin = np.linspace(0, 1, count + 2)[1:-1], 2 / _MARKS + 2 / totals.sum()
    marks, reached = np.r_[-np.inf, marks, np.inf], np.r_[0, np.cumsum(shares)]
    low, high = (marks[np.searchsorted(reached, levels + side)] for side in (-margin, margin))
    kept = parts.map(lambda own: _lumped(low, high, *own), "Placing knots")
    values, weights = tallied(*np.hstack(kept))
    if least.min() < 1:  # ``quantiles`` then scales the weights by the number of distinct values
        distinct = sum(parts.through(lambda own: own[0]).distinct().map(len, "Counting ties"))
        weights *= max(1.0, distinct / weights.sum())
    return values, weights


def _sketch(values: Array, weights: Array) -> tuple[Array, float, float]:
    total = np.cumsum(weights)
    levels = (np.arange(_MARKS) + 0.5) / _MARKS
    return values[np.searchsorted(total, levels * total[-1])], total[-1], weights.min()


def _lumped(low: Array, high: Array, values: Array, weights: Array) -> Array:
    opened, closed = np.searchsorted(low, values, "right"), np.searchsorted(high, values)
    kept = (opened > closed) | (np.diff(opened + closed, prepend=-1) > 0)
    kept[-1] = True
    return np.array([values[kept], np.add.reduceat(weights, np.flatnonzero(kept))])
