"""Derivatives in the predictors by finite differences."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.numerics.jet import Jet

_STEP = 2e-3


def differentiate(
    function: Callable[[Predictors], Array], eta: Predictors, units: list[Any], ndim: int
) -> Jet:
    """Central differences at two step lengths, extrapolated, from one call of ``function``."""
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


def near_ends(family: Family, t: Any, eta: Predictors, units: list[Any], least: float) -> list[Any]:
    """The ``units``, shortened for what moves an end of the support that is near ``t``."""
    units = list(units)
    for movers, end in zip(family.moves, family.support(eta)):
        share = np.clip(np.abs(t - end) / family.unit(eta), least, 1)
        if movers and (share < 1).any():
            for k in movers:
                units[k] = np.minimum(
                    units[k], share * (family.unit(eta) if k == family.location else 1)
                )
    # As powers of two, few of them differ, and rows can share a search for the ends.
    return [2 ** np.floor(np.log2(unit)) for unit in units] if family.bounded else units
