"""Moment-type and least-squares estimators of the exponential under random censoring.

Each estimates the threshold and the mean of the time to exit, which the share of failures then
splits between lifetime and censoring time.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from smcensored._types import Array
from smcensored.estimators.common import Estimator, in_order, require
from smcensored.likelihood.problem import Problem

Exits = Callable[[Array], tuple[Array, Array]]


def _moments(y: Array) -> tuple[Array, Array]:
    return y.mean(1) - y.std(1), y.std(1)


def _l_moments(y: Array) -> tuple[Array, Array]:
    mean = 2 * (y - y[:, :1]) @ np.linspace(-1, 1, y.shape[1]) / y.shape[1]
    return y.mean(1) - mean, mean


def _least_squares(y: Array, weighted: bool) -> tuple[Array, Array]:
    """Fit 1 - exp(a - b z) to the plotting positions, with z the standardised times."""
    p = np.arange(1, y.shape[1] + 1) / (y.shape[1] + 1)
    weights = 1 / (p * (1 - p)) if weighted else np.ones(len(p))
    origin, unit = _l_moments(y)
    z = (y - origin[:, None]) / unit[:, None]
    point, stride = np.stack([0 * unit, 0 * unit + 1]), np.ones(len(y))

    def cost(at: Array) -> Array:
        return (1 - p - np.exp(at[0, :, None] - at[1, :, None] * z)) ** 2 @ weights

    for _ in range(300):  # Gauss-Newton, with steps halved where they do not pay
        fitted = np.exp(point[0, :, None] - point[1, :, None] * z)
        s0, s1, s2 = (fitted**2 * z**k @ weights for k in range(3))
        g0, g1 = ((1 - p - fitted) * fitted * z**k @ weights for k in range(2))
        step = np.stack([s2 * g0 - s1 * g1, s1 * g0 - s0 * g1]) / (s0 * s2 - s1 * s1)
        moving = np.abs(step).max(0) > 1e-9
        if not moving.any():
            break
        better = cost(point + stride * step) <= cost(point) * (1 + 1e-13)
        point, stride = (
            np.where(better, point + stride * step, point),
            np.where(better, 1, stride / 2),
        )
    point[:, np.abs(step).max(0) > 1e-6] = np.nan
    return origin + unit * point[0] / point[1], unit / point[1]


def _estimate(exits: Exits, problem: Problem) -> tuple[Array, Array]:
    require(problem.plain, "This estimator", "a model with no covariates or offset")
    require(problem.size == 3, "This estimator", "all three parameters free")
    y, seen = in_order(problem)
    (threshold, mean), share = exits(y), seen.mean(1)
    params = np.column_stack([np.log(mean / share), np.log(mean / (1 - share)), threshold])
    return params, np.full((len(y), 3, 3), np.nan)


ESTIMATORS: dict[str, Estimator] = {
    "moments": partial(_estimate, _moments),
    "lmoments": partial(_estimate, _l_moments),
    "ls": partial(_estimate, partial(_least_squares, weighted=False)),
    "wls": partial(_estimate, partial(_least_squares, weighted=True)),
}
