"""P-values that agree with any method's confidence limits: the level at which a limit is 0."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import interpolate, special

from smcensored._types import Array
from smcensored.inference.intervals.confidence_limits import SIMULATING, Intervals
from smcensored.inference.targets.target import Target

_DEVIATES = np.arange(-9, 10) / 2  # between these a cubic has two decimals; past them p is 0.0000


def pvalues(intervals: Intervals, target: Target, alpha: float) -> Array:
    """Two-sided, for each value. One is below ``alpha`` just when those limits leave out 0."""
    furthest = (
        -special.ndtri(1 / (intervals.reps + 1)) if intervals.method in SIMULATING else np.inf
    )
    stated = special.ndtri([alpha / 2, 1 - alpha / 2])
    deviates = np.union1d(np.clip(_DEVIATES, -furthest, furthest), stated)
    unheard = copy(intervals)  # what happens at levels that are not shown needs no warning
    unheard.silent, unheard.notes = True, []
    limits = unheard.curve(target, deviates, alpha).reshape(len(deviates), -1)
    return 2 * special.ndtr(-np.abs([_deviate_at_zero(own, deviates) for own in limits.T]))


def _deviate_at_zero(limits: Array, deviates: Array) -> float:
    """Past the last finite limit, its deviate stands, which overstates the p-value."""
    finite = np.isfinite(limits)
    limits, first = np.unique(np.maximum.accumulate(limits[finite]), return_index=True)
    if len(limits) < 2:
        return np.nan
    curve = interpolate.PchipInterpolator(limits, deviates[finite][first])
    return float(curve(np.clip(0, limits[0], limits[-1])))
