"""The maximum of a likelihood with non-differentiable points, by smoothing and continuation.

Smoothing keeps a concave likelihood concave. Its maximum is followed while the smoothing is taken
away, as Chen (2007) does for quantile regression.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.penalised import penalty_of
from smcensored.likelihood.protocols import Likelihood, Objective
from smcensored.optimize.chart import Chart
from smcensored.optimize.newton import Trace, newton
from smcensored.optimize.records import Run
from smcensored.optimize.settings import CONTINUATION, NEWTON

# Weights on the last two moves that extrapolate the paths a + b s and a + b s + c s log(s).
_TO_NEXT_WIDTH = (1 / 10, 0.0), (1 / 5, -1 / 100)
_TO_ZERO = (1 / 9, 0.0), (19 / 81, -1 / 81)
WIDTHS = CONTINUATION.first_width / 10.0 ** np.arange(1, CONTINUATION.stages + 1)


class Continued(NamedTuple):
    run: Run
    last_smooth: Array  # the maximum at the least width, where derivatives still exist


def is_nonsmooth(likelihood: Likelihood, x: Array) -> bool:
    """Whether the objective has non-differentiable points that matter near ``x``.

    They come from a penalty, a threshold, or a kink in the density with rows that are near exact.
    """
    if (penalty := penalty_of(likelihood)) and penalty.kinked:
        return True
    if not has_corner(likelihood.family):
        return likelihood.family.kinked
    scale = np.exp(np.median(Chart(likelihood.preconditioner).log_scale(x)))
    return likelihood.narrowest == 0 or likelihood.narrowest < CONTINUATION.narrow_row * scale


def has_corner(family: Family) -> bool:
    """Whether the density has a non-differentiable point inside its support, as the Laplace's."""
    return family.kinked and family.regular


def follow(
    objective: Objective,
    x: Array,
    replicates: Array,
    maxiter: int,
    widths: Array = WIDTHS,
    trace: Trace = None,
    after_stage: Callable[[Array], None] | None = None,
) -> Continued:
    """Follow the maximum from ``x`` through the ``widths``, each a tenth of the last, and on to 0.

    Near its end the path is a + b s + c s log(s) in the width s. So each stage starts almost at
    its answer, and the last extrapolation lands on the non-differentiable point.
    ``after_stage`` is given each stage's maximum, and may adjust the objective.
    """
    path, iterations = [x, x, x], np.zeros(len(x), int)

    def extrapolate(target: Objective, *rules: tuple[float, float]) -> tuple[Array, Array]:
        """The best of the last point and those that the rules make of the last two moves."""
        last, before = path[-1] - path[-2], path[-2] - path[-3]
        points = np.array([path[-1], *(path[-1] + (a * last + b * before) for a, b in rules)])
        each = np.tile(replicates, len(points))
        values = target.value(points.reshape(len(each), -1), each).reshape(len(points), -1)
        values[np.isnan(values)] = -np.inf
        return points[values.argmax(0), np.arange(len(x))], values.max(0)

    for width in widths:
        smooth = objective.smoothed(width)
        start, _ = extrapolate(smooth, *_TO_NEXT_WIDTH)
        # The maximum moves by a few widths, and must be known to well within one.
        tolerance = max(1e-2 * width * min(1, 1e3 * width), 1e-11)
        settings = NEWTON._replace(maxiter=maxiter, tolerance=tolerance, radius=30 * width)
        run = newton(smooth, start, replicates, settings, trace=trace)
        path.append(run.x)
        iterations += run.iterations
        if after_stage:
            after_stage(run.x)
    run.x, run.value = extrapolate(objective, *_TO_ZERO)
    run.iterations = iterations
    return Continued(run, path[-1])
