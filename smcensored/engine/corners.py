"""Likelihoods with corners: reaching their true maximum, and their information.

At a corner the Hessian is zero or undefined. The corner is rounded, which keeps a concave
likelihood concave, and the maximum is followed while the rounding is taken away.
"""

from collections.abc import Iterator

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.newton import Ascent, Objective, climb

# The first width over which a corner is rounded, and the last, in units of spread.
ROUNDING, SHARP = 0.3, 4e-10


def has_corners(likelihood: Likelihood, x: Array) -> bool:
    """Whether some rows are exact, or nearly so, under a density with a corner."""
    if not likelihood.family.kinked:
        return False
    unit = np.exp(np.median(x @ likelihood.coordinates.stretch) + likelihood.coordinates.log_unit)
    return any(
        block.kind == EXACT or (block.kind == INTERVAL and block.bounds[2].min() < 0.05 * unit)
        for block in likelihood.blocks
    )


def sharpen(
    objective: Likelihood, x: Array, replicates: Array, maxiter: int, start: float = ROUNDING
) -> Ascent:
    """Follow the maximum as the rounding of a corner is taken away.

    Near its end the path is straight in the rounding, so each stage starts almost at its
    answer, and the last extrapolation lands on the corner.
    """
    family, width, previous = objective.family, start, x
    iterations = np.zeros(len(x), int)
    while width > SHARP:
        width /= 10
        rounded: Objective = objective.using(family.smoothed(width))
        ahead = x + (x - previous) / 10
        better = rounded(ahead, replicates, False)[0] > rounded(x, replicates, False)[0]
        begin = np.where(better[:, None], ahead, x)
        ascent = climb(
            rounded,
            begin,
            replicates,
            maxiter,
            max(1e-2 * width * min(1, 1e3 * width), 1e-11),
            30 * width,
        )
        previous, x = x, ascent.x
        iterations += ascent.iterations
    end = x + (x - previous) / 9
    near, at = (objective(point, replicates, False)[0] for point in (x, end))
    ascent.x, ascent.value = np.where((at >= near)[:, None], end, x), np.fmax(near, at)
    ascent.iterations = iterations
    return ascent


def sided_scores(likelihood: Likelihood, x: Array, replicates: Array) -> Iterator[Array]:
    """Weighted scores just to each side of ``x``, so that a row on its corner counts as +-1."""
    for nudge in (1e-6, -1e-6):
        yield likelihood.chain(likelihood.by_row(x, replicates, True, nudge)[1])


def information(likelihood: Likelihood, x: Array, replicates: Array) -> Array:
    """The outer product of the scores; with every row exact, its expectation."""
    rows, out = likelihood.problem.rows, np.zeros((len(x), likelihood.size, likelihood.size))
    chunk = max(1, 2**18 // len(rows))
    for start in range(0, len(x), chunk):
        part = slice(start, start + chunk)
        weights = rows.select(replicates[part]).weights
        weights = np.ones(1) if weights is None else weights[..., None, :]
        for scores in sided_scores(likelihood, x[part], replicates[part]):
            out[part] += (scores / np.where(weights > 0, 2 * weights, 1)) @ scores.transpose(
                0, 2, 1
            )
        spread = likelihood.family.spread
        if spread is not None and all(block.kind == EXACT for block in likelihood.blocks):
            span, columns = likelihood.spans[spread], likelihood.columns[spread]
            out[part, span, :] = out[part, :, span] = 0.0
            out[part, span, span] = (columns * weights) @ columns.T
    return out


def density_curvature(likelihood: Likelihood, x: Array, which: Array) -> Array:
    """The negative Hessian at one point, with the corner's share from a density estimate.

    This is Powell's estimate with the Hall-Sheather bandwidth, as in quantile regression: the
    slope of the location's score over a window, in place of its slope at a point.
    """
    location, units = likelihood.family.location, likelihood.weight[which[0]]
    assert location is not None
    width = -np.log1p(-2 * min(0.97 * units ** (-1 / 3), 0.4))
    left, right = (likelihood.by_row(x, which, True, h)[1][location, 0] for h in (-width, width))
    eta = [
        x[0, s] @ c + p.offset
        for s, c, p in zip(likelihood.spans, likelihood.columns, likelihood.problem.predictors)
    ]
    slope = (left - right) / (2 * width * likelihood.family.unit(eta))
    curvature = -likelihood.using(likelihood.family.smoothed(1e-6))(x, which)[3][0]
    span, columns = likelihood.spans[location], likelihood.columns[location]
    curvature[span, span] = (columns * slope) @ columns.T
    return curvature
