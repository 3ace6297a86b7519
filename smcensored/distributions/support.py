"""Supports with an end: finding it from a user's functions, and how a density behaves there."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.numerics.roots import find_boundary

# Standardised working values, dense near 0, among which an end is looked for.
GRID = np.sinh(np.linspace(-4, 4, 161))


def locate_ends(inside: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    """The first and last values that are ``inside``, which takes them on a last axis."""
    mask, ends = inside(grid), []
    for points, found in ((grid, mask), (grid[::-1], mask[..., ::-1])):
        first = found.argmax(-1)[..., None]
        outer, inner = points[np.maximum(first - 1, 0)], points[first]
        if first.any():
            inner = find_boundary(inside, outer, inner)
        ends.append(np.where(first == 0, np.sign(points[0]) * np.inf, inner)[..., 0])
    return ends[0], ends[1]


def tail_orders(family: Family, eta: Predictors) -> list[Array]:
    """At each end, the power of the distance as which its tail vanishes; inf if there is no end.

    The density is infinite there below 1, and jumps at 1.
    """
    out = []
    for end, inward in zip(family.support(eta), (1, -1)):
        step = inward * 1e-6 * family.unit(eta)
        near, middle, far = (family.logpdf(end + k * step, eta).v for k in (1, np.e, np.e**2))
        # Of two slopes in log distance, this sum cancels the part that a high hazard adds.
        power = (np.e * (middle - near) - (far - middle)) / (np.e - 1)
        out.append(np.where(np.isfinite(end + near), 1 + power, np.inf))
    return out


def nonregular(family: Family, eta: Predictors) -> list[Array]:
    """For each parameter, where it moves an end about which the information is infinite.

    That is so for a tail of order 2 or less (Smith 1985, Biometrika 72, 67-90).
    """
    out = [np.zeros(np.broadcast_shapes(*map(np.shape, eta)), bool) for _ in family.parameters]
    for movers, order in zip(family.moves, tail_orders(family, eta)):
        for k in movers:
            out[k] |= order < 2 + 1e-4
    return out


def near_ends(family: Family, t: Any, eta: Predictors, units: list[Any], least: float) -> list[Any]:
    """The ``units`` of finite differences, shortened so that no step carries an end past ``t``.

    Only predictors that move an end of the support are affected, by a factor of ``least`` at most.
    """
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
