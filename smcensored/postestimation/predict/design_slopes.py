"""Derivatives of design columns in one variable, with a step for each row.

A formula's terms are any Python code, so they are differentiated numerically. No one step suits
log(x) at both 1e-7 and 1e7, so each row's step shrinks until two successive estimates agree.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from smcensored._errors import DataError, quiet
from smcensored._types import Array

# Takes positions of rows and a value of the variable for each; gives the columns (row, column).
Encode = Callable[[Array, Array], Array]

_FIRST_STEP = 1e-3  # of the variable's spread: most terms then settle at the first comparison
_LEAST_SPREAD = 1e-5  # of the range: log(1 + x) would not notice a step that suits x = 1e-20
_SHRINK = 8
_MOST_STEPS = 120  # enough for the log of a value that is 1e-100 of the variable's spread
_RETRIES = 3  # of a first step that leaves a term's domain on both sides
_AGREE = 1e-5  # relative; the error of the narrower estimate is then 64 times smaller
_ROUNDING = 16 * np.finfo(float).eps  # of a column's value, after a few operations
# A slope has no limit if it grew this many times, and stopped only as rounding took this share.
_GROWTH, _NOISY = 10, 1e-2
_STAIRS = 10  # rows that slope over a wide step and are flat over a narrow one: too many for chance


class NoDerivative(Exception):
    """A column jumps with the variable, or is infinitely steep in some row."""


class _Estimate(NamedTuple):
    """Each has the axes (row, column)."""

    slope: Array
    secant: Array  # the size of the steeper of the two secants behind the slope
    noise: Array  # the most that rounding can have added to the slope


def spread_of(values: Array) -> float:
    """A typical distance between the values, which neither ties nor outliers sway."""
    distinct = np.unique(values)
    return float(np.median(np.abs(distinct - np.median(distinct))) or abs(distinct[0]) or 1.0)


class _Differences:
    """Three-point differences of ``columns`` (row, column), which ``encode`` gives at ``x``."""

    def __init__(self, encode: Encode, x: Array, columns: Array, seen: Array) -> None:
        self.encode, self.x, self.columns = encode, x, columns
        self.span = min(x.min(), seen.min()), max(x.max(), seen.max())
        self.limits = -np.inf, np.inf
        # log(1 + x) near 0 is small, yet is rounded like its other values.
        some = np.abs(columns[:: 1 + len(x) // 1000]).T
        typical = [np.median(column[column > 0]) if column.any() else 0.0 for column in some]
        self.sizes = np.maximum(np.abs(columns), typical)

    def __call__(self, rows: Array, step: Array) -> _Estimate:
        """The slopes in these rows. Once a term refuses a step, steps stay within the data."""
        low, high = self.span
        for limits in [self.limits, self.span] if low < high else [self.limits, (low, np.inf)]:
            try:
                found = self._within(rows, step, *limits)
            except DataError:  # a spline ends with the data, and a square root at 0
                continue
            self.limits = limits
            return found
        try:
            return self._within(rows, step, -np.inf, high)
        except DataError:
            raise NoDerivative from None

    def _within(self, rows: Array, step: Array, low: float, high: float) -> _Estimate:
        x, here = self.x[rows], self.columns[rows]
        # A step never nears 0 from a value that is not 0, since a log may stand there.
        below, above = x - low, high - x
        below = np.where(x > 0, np.minimum(below, x / 2), below)
        above = np.where(x < 0, np.minimum(above, -x / 2), above)
        one_sided = np.minimum(below, above) < step
        inward = np.where(above >= below, 1, -1) * np.minimum(step, np.maximum(below, above) / 2.5)
        near, far = (
            x + np.where(one_sided, inward, -step),
            x + np.where(one_sided, 2 * inward, step),
        )
        a, b = (near - x)[:, None], (far - x)[:, None]
        first, second = (self.encode(rows, near) - here) / a, (self.encode(rows, far) - here) / b
        slope = first + (second - first) * (a / (a - b))
        noise = _ROUNDING * (self.sizes[rows] + np.abs(x[:, None] * slope)) / np.abs(a)
        return _Estimate(slope, np.maximum(np.abs(first), np.abs(second)), noise)


@quiet
def design_slopes(encode: Encode, x: Array, columns: Array, seen: Array) -> Array:
    """The derivative (row, column) of each of ``columns`` in the variable, whose values are ``x``.

    ``seen`` are the variable's values in the data, which give its scale and its range. At a
    corner, as of abs(x) at 0, the result is the mean of the slopes to each side.
    """
    differences, rows = _Differences(encode, x, columns, seen), np.arange(len(x))
    spread = max(spread_of(seen), _LEAST_SPREAD * np.ptp(seen))
    step = _FIRST_STEP * np.maximum(spread, np.abs(x - np.median(seen)))
    step = np.maximum(step, 1e6 * np.spacing(np.abs(x)))
    for _ in range(_RETRIES):
        with suppress(NoDerivative):  # a few rows say little of how far a spline reaches
            widest = differences(rows, step)
            break
        step = step / _SHRINK**2
    else:
        raise NoDerivative
    slopes, unsettled = widest.slope.copy(), np.ones(columns.shape, bool)
    # Only a slope that has grown this steep can be on its way to infinity.
    steep = np.maximum(_GROWTH * widest.secant, differences.sizes * (_FIRST_STEP / step)[:, None])
    # Where a column starts from 0, as x^1.5 does, its slope nears 0 and never agrees relatively.
    floor = np.where(columns == 0, widest.secant / _SHRINK**2, 0.0)
    at_origin = (x == 0)[:, None] & (columns == 0)
    for _ in range(_MOST_STEPS):
        step = step / _SHRINK
        slope, secant, noise = differences(rows, step[rows])
        differences.sizes[at_origin] = 0.0  # a power of x is not rounded like its larger values
        size, change, open_ = np.abs(slope), np.abs(slope - slopes[rows]), unsettled[rows]
        settled = change <= _AGREE * np.maximum(secant, floor[rows]) + noise
        diverged = ~np.isfinite(slope) | ((size > steep[rows]) & (noise > _NOISY * size))
        if (open_ & diverged).any():
            raise NoDerivative
        # Where the change is only rounding, the wider step is the more accurate.
        slopes[rows] = np.where(open_ & (change > noise), slope, slopes[rows])
        unsettled[rows] = open_ & ~settled
        if not len(rows := rows[unsettled[rows].any(1)]):
            break
    else:
        raise NoDerivative
    sloped = np.abs(widest.slope) > widest.noise
    flattened = sloped & (slopes == 0)  # as under np.round(x, 6)
    if any(len(np.unique(x[own])) >= max(_STAIRS, len(x) / _STAIRS) for own in flattened.T):
        raise NoDerivative
    return slopes
