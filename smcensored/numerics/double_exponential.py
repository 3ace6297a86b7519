"""Fixed quadrature rules whose nodes crowd toward the ends of the range.

Each is the trapezoid rule after a change of variable under which the integrand falls double
exponentially (Takahasi and Mori 1974, Publications of RIMS 9, 721-741). So a pole at an end, or a
tail of unknown scale, costs no accuracy. The nodes are the same for every integral, which makes a
batch one array operation, and makes the result a smooth function of the integrand's parameters.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from smcensored._types import Array


class FixedRule(NamedTuple):
    """Nodes, and the logs of their weights, which can offset an integrand that overflows."""

    nodes: Array
    log_weights: Array


def tanh_sinh_map(grid: Array) -> tuple[Array, Array]:
    """The points of (0, 1) that stand for ``grid`` on the real line, and the map's slope there."""
    logits = np.pi * np.sinh(grid)
    points = special.expit(logits)
    return points, np.pi * np.cosh(grid) * points * special.expit(-logits)


def tanh_sinh(step: float, reach: int) -> FixedRule:
    """The rule on (0, 1), with ``reach`` nodes on each side of the middle one."""
    nodes, slopes = tanh_sinh_map(np.arange(-reach, reach + 1) * step)
    return FixedRule(nodes, np.log(step * slopes))


def exp_sinh(step: float, first: float, last: float) -> FixedRule:
    """The rule on (0, inf), with nodes exp(pi / 2 sinh(u)) for u from ``first`` up to ``last``."""
    grid = np.arange(first, last, step)
    nodes = np.exp(np.pi / 2 * np.sinh(grid))
    return FixedRule(nodes, np.log(step * np.pi / 2 * np.cosh(grid) * nodes))


# Its outermost nodes are within rounding error of 0 and 1.
UNIT_INTERVAL = tanh_sinh(1 / 24, 76)
