"""First and second derivatives in the linear predictors, for a function that gives only values."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.numerics.jet import Jet

# In a predictor's unit. It balances the fourth-order error of a second derivative with rounding.
_STEP = 2e-3


def differentiate(
    function: Callable[[Predictors], Array], eta: Predictors, units: list[Any], ndim: int
) -> Jet:
    """``function`` at ``eta`` with its derivatives, by extrapolated central differences.

    ``units`` has, for each predictor, a change over which the function bends. The values have
    ``ndim`` axes. ``function`` is called once, with all displaced points on one more, the first.
    """
    size = len(eta)
    pairs = list(itertools.combinations(range(size), 2))
    identity = np.eye(size)
    directions = np.array([*identity, *(identity[i] + identity[j] for i, j in pairs)])
    moves = np.vstack([np.zeros(size), *(length * directions for length in (1, -1, 2, -2))])
    moves = moves.reshape(moves.shape + (1,) * ndim)
    steps = [_STEP * unit for unit in units]
    values = function([e + moves[:, k] * steps[k] for k, e in enumerate(eta)])
    centre = values[0]
    right, left, far_right, far_left = (values[1:] - centre).reshape(
        4, len(directions), *centre.shape
    )
    first = (8 * (right - left) - (far_right - far_left)) / 12
    second = (16 * (right + left) - (far_right + far_left)) / 12
    hessian = {(k, k): second[k] / steps[k] ** 2 for k in range(size)}
    for (i, j), both in zip(pairs, second[size:]):
        hessian[i, j] = (both - second[i] - second[j]) / (2 * steps[i] * steps[j])
    return Jet(centre, {k: first[k] / steps[k] for k in range(size)}, hessian)
