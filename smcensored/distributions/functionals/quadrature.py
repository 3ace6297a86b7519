"""Adaptive quadrature of many integrals at once, for functions that may have kinks or jumps.

scipy's routines refine all the integrals of a batch wherever one of them needs it. Here each has
its own panels. The rule includes the ends of a panel, so a jump next to one is seen.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from smcensored._errors import warn
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.moments import Integrand, log_tail
from smcensored.numerics.jet import LOG2, complement

_TOLERANCE = 1e-10  # of each panel, relative to the whole integral of the absolute value
_NESTED = 1e-7  # the same in a double integral; on a smooth panel the error is about its square
_DOUBTFUL = 1e-5  # a relative error that the user is told of
_LEVELS = 44  # of bisection: a panel is then as narrow as doubles resolve
_MOST_PANELS = 2000  # of one integral at one level: more are chasing noise
_BATCH = 128  # integrals at a time, which bounds the memory
_NEGLIGIBLE = 20.0  # -log of a probability so small that a function may overflow there

# (points (panel, node), the integral that each panel belongs to) -> (panel, node, component)
Panels = Callable[[Array, Array], Array]


def _clenshaw_curtis(order: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1)."""
    angles, k = np.linspace(0, np.pi, order + 1), np.arange(order + 1)
    means = np.zeros(order + 1)
    means[::2] = 1 / (1 - k[::2] ** 2)
    return (1 - np.cos(angles)) / 2, np.linalg.solve(np.cos(np.outer(k, angles)), means)


_NODES, _FINE = _clenshaw_curtis(16)
_COARSE = _clenshaw_curtis(8)[1]


def integrate(
    f: Panels, count: int, panels: int, tolerance: float = _TOLERANCE
) -> tuple[Array, Array, Array]:
    """``count`` integrals over (0, 1), their errors, and the integrals of the absolute values."""
    parts = [
        _refine(f, np.arange(first, min(first + _BATCH, count)), panels, tolerance)
        for first in range(0, count, _BATCH)
    ]
    value, error, size = np.concatenate(parts, 1)
    return value, error, size


def average(f: Panels, count: int) -> Array:
    """The means over (0, 1) of bounded functions of a quantile. They are cheap enough to nest."""

    def stretched(x: Array, which: Array) -> Array:
        # Takahasi and Mori's substitution, out to probabilities of 1e-14.
        angle = 6 * x - 3
        u, rest = (special.expit(sign * np.pi * np.sinh(angle)) for sign in (1, -1))
        return f(u, which[:, None]) * (6 * np.pi * np.cosh(angle) * u * rest)[..., None]

    return integrate(stretched, count, 4, _NESTED)[0]


def _refine(f: Panels, members: Array, panels: int, tolerance: float) -> Array:
    owner, width = np.arange(len(members)).repeat(panels), 1 / panels
    left, totals = np.tile(np.arange(panels) * width, len(members)), np.zeros(())
    for level in range(_LEVELS + 1):
        values = f(left[:, None] + width * _NODES, members[owner]) * width
        if not (finite := np.isfinite(values)).all():
            # A pole at a point is left to the bisection. A stretch that is not finite counts.
            isolated = ((~finite).sum(1, keepdims=True) < 3) | (level > _LEVELS // 2)
            values = np.where(~finite & isolated, 0.0, values)
        fine = _FINE @ values
        found = np.array([fine, np.abs(fine - _COARSE @ values[:, ::2]), _FINE @ np.abs(values)])
        totals = totals + np.zeros((3, len(members), fine.shape[1]))
        size = totals[2].copy()
        np.add.at(size, owner, found[2])
        split = (found[1] > tolerance * _with_floor(size)[owner]).any(1) & (level < _LEVELS)
        split &= np.bincount(owner, split)[owner] < _MOST_PANELS
        np.add.at(totals.swapaxes(0, 1), owner[~split], found[:, ~split].swapaxes(0, 1))
        if not split.any():
            break
        width /= 2
        owner, left = owner[split].repeat(2), (left[split, None] + [0, width]).ravel()
    return totals


def _with_floor(size: Array) -> Array:
    """A component that is zero but for rounding is measured against the largest."""
    return np.maximum(size, 1e-4 * size.max(-1, keepdims=True))


def expectation(
    family: Family,
    f: Integrand,
    eta: Predictors,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    log_total: Array | float = 0.0,
    depth: float = 700.0,
) -> Array:
    """E[f(T); lower < T <= upper, T finite] / exp(log_total), on the working scale.

    ``f`` adds a last axis of components, and ``eta`` may be followed by arrays for its use. Each
    half is integrated in v = -log(tail probability), over ``depth`` or until ``f`` overflows.
    What is left is extrapolated, and is infinite if the integrand does not fall.
    """
    arrays = np.broadcast_arrays(lower, upper, log_total, *eta)
    a, b, total, *rest = (x.reshape(-1, 1) for x in arrays)
    pa, qa, pb, qb = (log_tail(family, x, rest, up) for x in (a, b) for up in (False, True))
    # The tails are those among the units that fail.
    failing = complement(mass := family.log_mass_at_infinity(rest))
    qa, qb = (np.where(q > mass, q + complement(mass - q), -np.inf) - failing for q in (qa, qb))
    pa, pb = pa - failing, pb - failing
    below, above = (
        _half(family, f, [a, b, total - failing, *rest], side, np.maximum(-near, LOG2), -far, depth)
        for side, near, far in ((False, pb, pa), (True, qa, qb))
    )
    value, error, size = below + above
    if (doubtful := error > _DOUBTFUL * _with_floor(size)).any():
        warn(
            f"An integral did not settle, and may be off by {error[doubtful].max():.2g} or more. "
            "Its function oscillates, or it is close to diverging."
        )
    return value.reshape(*arrays[0].shape, -1)


def _half(
    family: Family,
    f: Integrand,
    columns: list[Array],
    upper: bool,
    start: Array,
    stop: Array,
    depth: float,
) -> Array:
    length, every = np.where(stop > start, stop - start, 0.0), np.arange(len(start))

    def terms(w: Array, which: Array) -> Array:
        a, b, total, *eta = (column[which] for column in columns)
        empty = length[which] == 0
        log = -np.where(empty, LOG2, start[which]) - w
        logp, logq = (complement(log), log) if upper else (log, complement(log))
        t = family.finite_quantile(logp, logq, eta[: len(family.parameters)])
        t = np.where(np.isinf(t), t, np.clip(t, a, b))
        return np.where(empty[..., None], 0.0, f(t, log - total, eta))

    grid = np.minimum(length, np.geomspace(_NEGLIGIBLE, depth, 24))
    usable = np.logical_and.accumulate(np.isfinite(terms(grid, every)).all(-1), 1)
    reach = np.take_along_axis(grid, np.maximum(usable.sum(1, keepdims=True) - 1, 0), 1)
    span = np.log1p(reach)

    def stretched(x: Array, which: Array) -> Array:
        w = np.expm1(x * span[which])
        return terms(w, which) * ((1 + w) * span[which])[..., None]

    value, error, size = integrate(stretched, len(start), 24)
    ends = terms(reach * [0.8, 0.9, 1.0], every)
    rates = np.log(np.abs(ends[:, :2] / ends[:, 1:])).swapaxes(0, 1) / (0.1 * reach)
    left = np.where(rates > 1e-9, -np.expm1(-rates * (length - reach)) / rates, length - reach)
    matters = (reach < length) & (np.abs(ends[:, 2]) > 1e-14 * _with_floor(size))
    before, tail = np.where(matters, ends[:, 2] * left, 0.0)
    doubt = np.where(np.isinf(tail), 0.0, np.abs(tail - before))
    return np.array([value + tail, error + doubt, size])
