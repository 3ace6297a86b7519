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
ROUNDING, SHARP = 0.3, 3e-10


def has_corners(likelihood: Likelihood, x: Array) -> bool:
    """Whether some rows are exact, or nearly so, under a density with a corner."""
    if not (likelihood.family.kinked and likelihood.family.regular):
        return likelihood.family.kinked
    unit = np.exp(np.median(x @ likelihood.coordinates.stretch) + likelihood.coordinates.log_unit)
    return any(
        block.kind == EXACT or (block.kind == INTERVAL and block.bounds[2].min() < 0.05 * unit)
        for block in likelihood.blocks
    )


def sharpen(
    objective: Objective, x: Array, replicates: Array, maxiter: int, skip: int = 0
) -> tuple[Ascent, Array]:
    """Follow the maximum as the rounding of a corner is taken away; also give the last stage's.

    Near its end the path is a + b s + c s log(s) in the rounding s, so each stage starts almost
    at its answer, and the last extrapolation lands on the corner. The first ``skip`` stages
    are left out.
    """
    family, path = objective.family, [x, x, x]
    iterations = np.zeros(len(x), int)

    def best(judge: Objective, ahead: bool) -> tuple[Array, Array]:
        last, before = path[-1] - path[-2], path[-2] - path[-3]
        moves = (
            [last / 10, last / 5 - before / 100] if ahead else [last / 9, (19 * last - before) / 81]
        )
        points = np.array([path[-1], *(path[-1] + move for move in moves)])
        values = np.nan_to_num(
            [judge(point, replicates, False)[0] for point in points], nan=-np.inf, neginf=-np.inf
        )
        return points[values.argmax(0), np.arange(len(x))], values.max(0)

    for width in np.geomspace(ROUNDING / 10, SHARP, 9)[skip:]:
        rounded = objective.using(family.smoothed(width))
        tolerance = max(1e-2 * width * min(1, 1e3 * width), 1e-11)
        ascent = climb(rounded, best(rounded, True)[0], replicates, maxiter, tolerance, 30 * width)
        path.append(ascent.x)
        iterations += ascent.iterations
    (ascent.x, ascent.value), ascent.iterations = best(objective, False), iterations
    return ascent, path[-1]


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
