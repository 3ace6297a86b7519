"""Integrals of many peaked functions over the real line, each by a rule of its own.

A rule is the trapezoid's, centred on the mode, scaled by the curvature there, and stretched by
sinh to reach long tails. Its error falls exponentially with the number of nodes (Trefethen and
Weideman 2014), which is doubled until the integrand is resolved. Gauss-Hermite nodes would do as
well near the normal, but not on the cliff that a censored row cuts into a wide random effect.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from smcensored._types import Array, Curve
from smcensored.numerics.chunks import slices
from smcensored.numerics.jet import Jet

# (units, z (node, unit), deriv) -> the log of their integrands, and its two derivatives if asked.
Integrand = Callable[[Array, Array, bool], Curve]

_NODES = 33  # at first: enough for a peak that is nearly normal
_MOST_NODES = 5000  # past which a cliff is a few hundred times steeper than the peak is wide
_REACH = 7.5  # scales to each side, where a normal density has fallen by 28 in the log
_DROP = 25.0  # the rule goes on until the log has fallen by this much
_STRETCH = 4.0  # scales, within which the nodes are about evenly spaced
# The error is the integrand's Fourier coefficient at one cycle per node. That cannot be seen, so
# the one at this frequency bounds it. Unlike the change on doubling, it never vanishes by chance.
_FREQUENCY = 0.4
TOLERANCE = 2e-5  # on that bound; the relative error itself is then 1e-8 or less, mostly 1e-11


class Rule(NamedTuple):
    """For some units, nodes ``z`` (node, unit) with their shares of the integral."""

    units: Array
    z: Array
    weights: Array
    log_integral: Array
    error: Array  # a bound on the relative one

    def mean(self, values: Any) -> Array:
        return np.einsum("ku,ku->u", self.weights, np.broadcast_to(values, self.z.shape))

    def log_jet(self, integrand: Jet) -> Jet:
        """The log integral with its derivatives, from those of the log integrand at the nodes."""
        g = {i: self.mean(x) for i, x in integrand.g.items()}
        h = {key: self.mean(x) for key, x in integrand.h.items()}
        centred = {i: x - g[i] for i, x in integrand.g.items()}
        for i, j in ((i, j) for i in g for j in g if i <= j):
            h[i, j] = h.get((i, j), 0.0) + self.mean(centred[i] * centred[j])
        return Jet(self.log_integral, g, h)


def _modes(f: Integrand, count: int) -> tuple[Array, Array, Array]:
    """Each mode, the scale there and the height, by Newton's method inside a bracket."""
    z, scale, top = np.zeros(count), np.ones(count), np.full(count, np.nan)
    low, high, last = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf)
    live, newton = np.arange(count), np.full(count, np.inf)
    for _ in range(100):
        x, before = z[live], last[live]
        top[live], slope, bend = (a[0] for a in f(live, x[None], True))
        known = np.isfinite(top[live] + slope + bend)
        # Where all has overflowed, the way back is toward the middle of the effect's range.
        rising = np.where(np.isnan(slope), x < 0, slope > 0)
        low[live], high[live] = a, b = (
            np.where(rising, x, low[live]),
            np.where(rising, high[live], x),
        )
        peaked = known & (bend < 0)
        scale[live] = np.where(peaked, (-bend) ** -0.5, 1.0)
        length = np.where(peaked, np.abs(slope / bend), np.inf)
        # Down the side of an exponential, Newton's step keeps its length however far it has come.
        slow = (length > before / 2) | (length > 0.9 * newton[live])
        newton[live] = length
        stride = np.minimum(np.where(slow, np.maximum(length, 2 * before), length), 2 + 2 * abs(x))
        ahead = x + np.where(rising, stride, -stride)
        ahead = np.where((b - a < np.inf) & (slow | (stride >= b - a)), (a + b) / 2, ahead)
        hopeless = np.isnan(slope) & (x == 0)
        going = (length > 0.1 * scale[live]) & (b - a > 1e-13 * abs(x)) & ~hopeless
        if not len(live := live[going]):
            break
        z[live], last[live] = ahead[going], np.abs(ahead - x)[going]
    return z, scale, top


def _ends(f: Integrand, z: Array, scale: Array, top: Array) -> Array:
    """How many scales below and above the mode the integrand is negligible."""
    ends, live = np.outer([-_REACH, _REACH], np.ones(len(z))), np.arange(len(z))
    for step in range(12):
        short = f(live, z[live] + scale[live] * ends[:, live], False)[0] > top[live] - _DROP
        ends[:, live] *= np.where(short, 1.5 + step / 2, 1)
        if not len(live := live[short.any(0)]):
            break
    return ends


def rules(f: Integrand, count: int, tolerance: float = TOLERANCE) -> Iterator[Rule]:
    """Rules that cover each of ``count`` units once, and are none of them larger than the first."""
    mode, scale, top = _modes(f, count)
    first, last = np.arcsinh(_ends(f, mode, scale, top) / _STRETCH)

    def nodes(units: Array, places: Array) -> tuple[Array, Array]:
        """The nodes at places in [0, 1], and the log of the integrand over those places."""
        width, unit = last[units] - first[units], _STRETCH * scale[units]
        e = np.exp(first[units] + width * places[:, None])
        z = mode[units] + unit / 2 * (e - 1 / e)
        value = f(units, z, False)[0] + np.log(unit * width / 2 * (e + 1 / e))
        return z, np.fmax(value, -np.inf)

    def refined(units: Array, z: Array, values: Array) -> Iterator[Rule]:
        size, peak = len(z), values.max(0)
        weights = np.exp(values - peak)
        total = weights.sum(0)
        weights /= total
        angles = 2 * np.pi * _FREQUENCY * np.arange(size)
        error = np.hypot(np.cos(angles) @ weights, np.sin(angles) @ weights)
        again = (error > tolerance + 1e-14 * np.abs(peak)) & (2 * size < _MOST_NODES)
        if (done := ~again).any():
            integral = np.where(peak > -np.inf, peak + np.log(total / (size - 1)), top[units])
            # Derivatives may overflow at a node of no weight.
            safe = np.where(weights[:, done] > 1e-30, z[:, done], mode[units[done]])
            yield Rule(units[done], safe, weights[:, done], integral[done], error[done])
        rest, step = np.flatnonzero(again), max(64, count * _NODES // (2 * size))
        for part in (rest[chunk] for chunk in slices(len(rest), step)):
            both = np.empty((2, 2 * size - 1, len(part)))
            both[:, ::2] = z[:, part], values[:, part]
            both[:, 1::2] = nodes(units[part], (np.arange(size - 1) + 0.5) / (size - 1))
            yield from refined(units[part], *both)

    every = np.arange(count)
    return refined(every, *nodes(every, np.linspace(0, 1, _NODES)))
