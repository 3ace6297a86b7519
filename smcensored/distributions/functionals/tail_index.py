"""How heavy a family's tail is, which decides whether a moment exists."""

from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.numerics.jet import complement

# Values of -log(tail probability) from which a tail is judged, each with how far a power tail's
# index may be off by rounding. Not every quantile function reaches the farther ones.
_TAIL_DEPTHS = ((1e6, 1e-9), (150.0, 1e-7), (30.0, 1e-7), (7.5, 1e-6))
_STILL_RISING = 1.01  # the factor in the index, on doubling a depth, of a tail that is no power


def tail_index(family: Family, eta: Predictors, upper: bool = True) -> Array:
    """The order from which moments diverge in one tail; NaN where that cannot be shown.

    Unless the family states it, it is the power at which the tail falls between far quantiles.
    """
    if family.tail_index is not None:
        return family.tail_index(eta, upper)

    def quantile(depth: float) -> Array:
        log = np.array(-depth)
        logp, logq = (complement(log), log) if upper else (log, complement(log))
        return family.quantile(logp, logq, eta)

    def power(near: Array, far: Array, depth: float) -> Array:
        if family.positive:
            return depth / np.abs(far - near)
        return depth / np.log(np.maximum(np.abs(far / near), 1))

    index: Any = np.nan
    reached: Any = False
    for depth, rounding in _TAIL_DEPTHS:
        middle, far = quantile(2 * depth), quantile(4 * depth)
        found = power(middle, far, 2 * depth) * (1 - rounding)
        if depth < _TAIL_DEPTHS[0][0]:
            # This near, a log-normal tail may still fall more slowly than it will in the end.
            rising = found > _STILL_RISING * power(quantile(depth), middle, depth)
            found = np.where(rising, np.nan, found)
        index = np.where(np.isfinite(far) & np.logical_not(reached), found, index)
        reached = reached | np.isfinite(far)
        if np.all(reached):
            break
    if family.trusted and not family.positive:
        # Even the nearest quantile has overflowed, so the tail is heavier than any power.
        index = np.where(np.isinf(far) & np.logical_not(reached), 0.0, index)
    return index
