"""Independent draws by rejection: from a log-concave density, and for exponential thresholds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from smcensored._types import Array
from smcensored.bayes.log_prior import LogPrior
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.sufficient import exponential_statistics

_GRID = np.linspace(0, 1, 65)  # so fine that few draws fall between the chords and the envelope
_REACH = 12  # widths to each side of the centre; beyond, the envelope is one exponential tail


def log_concave(
    density: Callable[[Array, Array], Array],
    centre: Array,
    width: Array,
    bounds: tuple[Array | float, Array | float],
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """Draws (replicate, draw) from log densities ``density(t, replicate)``; NaN where that fails.

    Between two points of a grid, a concave function lies above their chord and below the chord
    of either neighbour. So no derivative is needed, and the density is seldom evaluated.
    """
    count, (low, high) = len(centre), bounds
    first, last = (
        np.maximum(centre - _REACH * width, low),
        np.minimum(centre + _REACH * width, high),
    )
    length = (last - first)[:, None]
    grid, step = first[:, None] + length * _GRID, length * _GRID[1]
    h = density(grid.ravel(), np.repeat(np.arange(count), len(_GRID))).reshape(grid.shape)
    highest = h.max(1)
    h = h - highest[:, None]
    chord = np.diff(h) / step
    # Each piece of the envelope is a line through an anchor: a tail, each cell, the other tail.
    before = np.pad(chord[:, :-1], ((0, 0), (1, 0)), constant_values=np.inf)
    after = np.pad(chord[:, 1:], ((0, 0), (0, 1)), constant_values=-np.inf)
    forward = before - chord < chord - after

    def pieces(left: Array | float, cells: Array, right: Array | float) -> Array:
        return np.column_stack([left + np.zeros(count), cells, right + np.zeros(count)])

    slope = pieces(chord[:, 0], np.where(forward, before, after), chord[:, -1])
    anchor, height = (
        pieces(a[:, 0], np.where(forward, a[:, :-1], a[:, 1:]), a[:, -1]) for a in (grid, h)
    )
    left, right = pieces(low, grid[:, :-1], last), pieces(first, grid[:, 1:], high)
    peak, fall = np.where(slope > 0, right, left), np.abs(slope) + 1e-100
    top, share = height + slope * (peak - anchor), -np.expm1(-fall * (right - left))
    mass = np.cumsum(np.exp(top) * share / fall, 1)
    concave = (np.diff(h, 2) < 1e-7 * (1 + np.abs(h[:, 1:-1]))).all(1)
    usable = concave & np.isfinite(h).all(1) & np.isfinite(mass[:, -1])
    table = (np.where(usable[:, None], mass / mass[:, -1:], 1) + np.arange(count)[:, None]).ravel()
    floor, floor_slope = pieces(-np.inf, h[:, :-1], -np.inf), pieces(0, chord, 0)

    out, pending = np.full(count * draws, np.nan), np.flatnonzero(np.repeat(usable, draws))
    for _ in range(1000):
        if not len(pending):
            break
        replicate, u = pending // draws, rng.random((3, len(pending)))
        k = np.searchsorted(table, replicate + u[0] * (1 - 1e-12), "right")
        drop = np.log1p(-u[1] * share.take(k))
        t = peak.take(k) + np.where(slope.take(k) > 0, drop, -drop) / fall.take(k)
        level = top.take(k) + drop + np.log1p(-u[2])
        keep = level <= floor.take(k) + floor_slope.take(k) * (t - left.take(k))
        if len(unsure := np.flatnonzero(~keep)):
            which = replicate[unsure]
            keep[unsure] = level[unsure] <= density(t[unsure], which) - highest[which]
        out[pending[keep]], pending = t[keep], pending[~keep]
    return out.reshape(count, draws)


def exponential_threshold(
    problem: Problem, log_prior: LogPrior, draws: int, rng: np.random.Generator
) -> Array | None:
    """Draws (replicate, draw, coefficient) under inverse gamma priors and a flat threshold.

    None if the model is another; NaN for a replicate whose posterior is improper. Given the
    threshold the scales are inverse gamma, and its own density is log-concave in the log of the
    total time on test.
    """
    family, sums = problem.family, exponential_statistics(problem)
    *scales, threshold = problem.predictors
    conjugate = len(log_prior.conjugate) == problem.size and all(p.width for p in scales)
    if family.regular or sums is None or not conjugate:
        return None
    if threshold.width and (sums.units != np.atleast_2d(problem.rows.counts).sum(1)).any():
        return None
    if np.isfinite([log_prior.lower[: len(scales)], log_prior.upper[: len(scales)]]).any():
        return None
    shapes = np.array(
        [log_prior.conjugate[j][0] + d for j, d in enumerate(sums.events[: len(scales)])]
    )
    rates = np.array([log_prior.conjugate[j][1] + sums.exposure for j in range(len(scales))])
    extra, columns = np.zeros((len(sums.origin), draws)), []
    if threshold.width:
        base = rates.min(0)
        low, high = (
            np.log1p(np.maximum(sums.origin - bound, 0) * sums.units / base)
            for bound in (log_prior.upper[-1], log_prior.lower[-1])
        )

        def density(t: Array, k: Array) -> Array:
            return t - (shapes[:, k] * np.logaddexp(np.log(rates[:, k] / base[k] - 1), t)).sum(0)

        steepness = (shapes * special.expit(low - np.log(rates / base - 1))).sum(0) - 1
        extra = base[:, None] * np.expm1(
            log_concave(density, low, 1 / np.maximum(steepness, 0.2), (low, high), draws, rng)
        )
        columns = [sums.origin[:, None] - extra / sums.units[:, None]]
    gammas = rng.standard_gamma(shapes[:, :, None], (*shapes.shape, draws))
    out = np.stack([*np.log((rates[:, :, None] + extra) / gammas), *columns], -1)
    return np.where(np.isfinite(out).all((1, 2), keepdims=True), out, np.nan)
