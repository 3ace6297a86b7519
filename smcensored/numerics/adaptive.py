"""Adaptive quadrature of many integrals at once, for functions that may have kinks or jumps.

scipy's routines refine all the integrals of a batch wherever one of them needs it. Here each has
its own panels, and the doubtful panels of all integrals are halved together, a level at a time.
`Refinement` does that for any test of a panel. `integrate` is the usual case, whose test compares
two Clenshaw-Curtis rules. These include the ends of a panel, so a jump next to one is seen.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from smcensored._types import Array
from smcensored.numerics.chunks import slices
from smcensored.numerics.double_exponential import tanh_sinh_map

_TOLERANCE = 1e-10  # of each panel, relative to the whole integral of the absolute value
_NESTED = 1e-7  # the same in a double integral; on a smooth panel the error is about its square
_LEVELS = 48  # of bisection: a panel is then as narrow as doubles resolve
_POLE_LEVELS = (
    22  # after which a stretch of values that are not finite is a pole, blurred by rounding
)
_MOST_PANELS = 2000  # of one integral at one level: more are chasing noise
_BATCH = 128  # integrals at a time, which bounds the memory
_PIECES = 2.0 ** np.arange(6)[:, None]  # cuts of an open panel, which span most tails in one step
_REACH = 3  # of the tanh-sinh substitution, which then comes within 1e-14 of 0 and 1

# (points (panel, node), the integral that each panel belongs to) -> (panel, node, component)
PanelFunction = Callable[[Array, Array], Array]


@cache
def gauss_legendre(size: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss's rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (1 + nodes) / 2, weights / 2


def clenshaw_curtis(order: int) -> tuple[Array, Array]:
    """The nodes and weights on (0, 1) of the rule that is exact for polynomials of this order."""
    angles, k = np.linspace(0, np.pi, order + 1), np.arange(order + 1)
    means = np.zeros(order + 1)
    means[::2] = 1 / (1 - k[::2] ** 2)
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(k, angles)), means)


_NODES, _FINE = clenshaw_curtis(16)
_COARSE = clenshaw_curtis(8)[1]


class Panels(NamedTuple):
    """Parts of the ranges of some integrals, on one axis. A part may be open at either end."""

    owner: Array  # the integral that each belongs to
    low: Array
    high: Array
    width: Array  # high - low, kept apart since that difference may cancel

    @classmethod
    def between(
        cls, low: Array, high: Array, width: Array, breaks: Iterable[Array | float]
    ) -> Panels:
        """The range of each integral, cut at those of the increasing ``breaks`` that lie in it."""
        edges = np.vstack([low, *(np.clip(x, low, high) for x in breaks), high])
        whole = (edges[:-1] == low) & (edges[1:] == high)
        widths = np.where(whole, width, np.diff(edges, axis=0))
        used = widths > 0
        return cls(used.nonzero()[1], edges[:-1][used], edges[1:][used], widths[used])

    def take(self, chosen: Array) -> Panels:
        return Panels(*(array[chosen] for array in self))

    def cut(self, cuts: Array, width: Array | None = None) -> Panels:
        """The parts between the ``cuts`` (cut, panel), each of this ``width`` if that is known."""
        edges = np.vstack([self.low, cuts, self.high])
        widths = np.diff(edges, axis=0).ravel() if width is None else np.tile(width, len(cuts) + 1)
        return Panels(
            np.tile(self.owner, len(cuts) + 1), edges[:-1].ravel(), edges[1:].ravel(), widths
        )

    def divided(self, level: int) -> Panels:
        """Each panel in halves. An open one gives up pieces instead, which grow with the level."""
        finite = np.isfinite(self.width)
        if finite.all():
            return self.cut((self.low + self.width / 2)[None], self.width / 2)
        reach = _PIECES * _PIECES[-1] ** min(level, 3)
        above, below = self.take(~finite & (self.low > -np.inf)), self.take(self.low == -np.inf)
        parts = (
            self.take(finite).divided(level),
            above.cut(above.low + reach),
            below.cut(np.where(below.high < np.inf, below.high, _PIECES[-1]) - reach[::-1]),
        )
        return Panels(*map(np.concatenate, zip(*parts)))


class Refinement:
    """The panels of each level in turn. The loop over them calls `split` with those it doubts.

    No integral has more than ``most`` panels split at one level.
    """

    def __init__(self, panels: Panels, most: int) -> None:
        self._panels, self._most, self.level = panels, most, 0

    def __iter__(self) -> Iterator[Panels]:
        while True:
            self._chosen = np.zeros(len(self._panels.owner), bool)
            yield self._panels
            if not self._chosen.any():
                return
            self._panels = self._panels.take(self._chosen).divided(self.level)
            self.level += 1

    def split(self, doubtful: Array) -> Array:
        """Divide the ``doubtful`` panels for the next level, and say which panels are final."""
        owner = self._panels.owner
        few = np.bincount(owner, doubtful)[owner] <= self._most
        self._chosen = doubtful & few & (self.level < _LEVELS)
        return ~self._chosen


def integrate(
    f: PanelFunction, count: int, panels: int, tolerance: float = _TOLERANCE
) -> tuple[Array, Array, Array]:
    """``count`` integrals over (0, 1), their errors, and the integrals of the absolute values.

    Each has the axes (integral, component). The range is first cut into ``panels`` equal parts.
    """
    members = np.arange(count)
    parts = [
        _integrate_batch(f, members[part], panels, tolerance) for part in slices(count, _BATCH)
    ]
    value, error, size = np.concatenate(parts, 1)
    return value, error, size


def average(f: PanelFunction, count: int) -> Array:
    """The means over (0, 1) of bounded functions of a quantile. They are cheap enough to nest."""

    def stretched(x: Array, owner: Array) -> Array:
        points, slopes = tanh_sinh_map(_REACH * (2 * x - 1))
        return f(points, owner[:, None]) * (2 * _REACH * slopes)[..., None]

    return integrate(stretched, count, 4, _NESTED)[0]


def _integrate_batch(f: PanelFunction, members: Array, panels: int, tolerance: float) -> Array:
    """The three results of `integrate` on a first axis, for the integrals in ``members``."""
    width = np.full(len(members) * panels, 1 / panels)
    low = np.tile(np.arange(panels), len(members)) * width
    first = Panels(np.arange(len(members)).repeat(panels), low, low + width, width)
    refinement, totals = Refinement(first, _MOST_PANELS), np.zeros(())
    for owner, low, _, width in refinement:
        values = f(low[:, None] + width[:, None] * _NODES, members[owner]) * width[:, None, None]
        if not (finite := np.isfinite(values)).all():
            # A pole at a point is left to the bisection. A stretch that is not finite counts.
            isolated = ((~finite).sum(1, keepdims=True) < 3) | (refinement.level > _POLE_LEVELS)
            values = np.where(~finite & isolated, 0.0, values)
        fine = _FINE @ values
        found = np.array([fine, np.abs(fine - _COARSE @ values[:, ::2]), _FINE @ np.abs(values)])
        totals = totals + np.zeros((3, len(members), fine.shape[1]))
        size = totals[2].copy()
        np.add.at(size, owner, found[2])
        final = refinement.split((found[1] > tolerance * with_floor(size)[owner]).any(1))
        np.add.at(totals.swapaxes(0, 1), owner[final], found[:, final].swapaxes(0, 1))
    return totals


def with_floor(size: Array) -> Array:
    """Sizes (..., component) to measure errors against: one that is nearly 0 is raised.

    A component that is zero but for rounding is so measured against the largest.
    """
    return np.maximum(size, 1e-4 * size.max(-1, keepdims=True))
