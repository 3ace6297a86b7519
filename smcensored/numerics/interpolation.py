"""A costly function of many rows that differ in one number, from its values at a few.

The rows of most regressions differ only in the main predictor. A Chebyshev series in it is kept
if it has converged, and otherwise the rows are halved, until few enough are left to do directly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from smcensored._types import Array

_NODES = chebyshev.chebpts2(65)[::-1]  # they resolve a mean over the usual range of a predictor
_FEW = 2 * len(_NODES)  # rows, which are not worth a series that may fail
_LAST = 8  # coefficients, whose sum stands for the error
_TOLERANCE = 1e-13  # of that sum, relative to the values: just above a quadrature's rounding error


def interpolated(function: Callable[..., Any], *arguments: Any) -> Array:
    """``function(*arguments)``, which works element by element, to about 13 digits."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    for axis in (axis for axis, size in enumerate(shape) if size > _FEW):
        arrays = [np.array(a, dtype=float, ndmin=len(shape)).swapaxes(0, axis) for a in arguments]
        firsts = [a[:1] for a in arrays]
        varying = [k for k, a in enumerate(arrays) if len(a) > 1 and (a != a[:1]).any()]
        if len(varying) > 1:
            continue
        if varying:
            found = _by_series(partial(_of_one, function, firsts, varying[0]), arrays[varying[0]])
        else:
            found = interpolated(function, *firsts).repeat(shape[axis], 0)
        return found.swapaxes(0, axis)
    return function(*arguments) + np.zeros(shape)


def _of_one(function: Callable[..., Any], arrays: list[Array], k: int, x: Array) -> Array:
    arrays = [*arrays[:k], x, *arrays[k + 1 :]]
    return function(*arrays) + np.zeros(np.broadcast_shapes(*(a.shape for a in arrays)))


def _by_series(function: Callable[[Array], Array], x: Array) -> Array:
    """The rows are on the first axis. Each place on the others has a series of its own."""
    if len(x) <= _FEW:
        return function(x)
    low, high = np.fmin.reduce(x), np.fmax.reduce(x)
    middle, half = (low + high) / 2, (high - low) / 2
    values = function(middle + np.multiply.outer(_NODES, half))
    level = (values == values[0]).all(0) | np.isnan(values).all(0)  # perhaps at inf
    series = fft.dct(np.where(level, 0.0, values), 1, axis=0) / (len(_NODES) - 1)
    series[[0, -1]] /= 2
    # Values that pass through 0 have no relative accuracy there, however they are found.
    least, most = values.min(0), values.max(0)
    size = np.where(least * most < 0, most - least, np.abs(values).min(0))
    converged = level | (np.abs(series[-_LAST:]).sum(0) <= _TOLERANCE * size)
    if np.isfinite(half).all() and np.isfinite(series).all() and converged.all():
        found = chebyshev.chebval((x - middle) / np.where(half > 0, half, 1), series, tensor=False)
        return found + np.where(level, values[0], 0.0)
    order = np.argpartition(x.reshape(len(x), -1)[:, 0], len(x) // 2)
    out = np.empty((len(x), *values.shape[1:]))
    for rows in np.array_split(order, 2):
        out[rows] = _by_series(function, x[rows])
    return out
