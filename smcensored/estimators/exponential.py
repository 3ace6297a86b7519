"""The exponential rate from exact values and windows, by a fixed point and by EM."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from smcensored._types import Array
from smcensored.estimators.common import Path, iterate_rate, require, require_simple
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem, linear
from smcensored.optimize.pipeline import initial_points, maximise

# EM converges linearly, so it stops at steps far below the accuracy wanted, and above rounding.
_SETTLED = 1e-11


class _Windows:
    """The totals that both iterations use. A right-censored row is a window with no end."""

    def __init__(self, problem: Problem, name: str, start: Array | None) -> None:
        require_simple(problem, name, right_censored=False)
        rows = problem.rows.take(problem.rows.counts > 0)
        lower, weights = np.maximum(rows.lower, 0), rows.counts
        exact, closed = lower == rows.upper, (lower < rows.upper) & (rows.upper < np.inf)
        self.exact, self.units, self.known = weights @ exact, weights.sum(), weights @ lower
        self.widths, self.weights = (rows.upper - lower)[closed], weights[closed]
        if start is not None:
            self.start = float(np.exp(-start[0]))
        elif (weights * lower) @ exact > 0:
            self.start = self.exact / ((weights * lower) @ exact)
        else:
            self.start = self.units / (self.known + self.weights @ self.widths / 2)

    def events(self, rate: float) -> float:
        """The exact values, and rate * z / (e^(rate z) - 1) for each window of width z."""
        return float(self.exact + self.weights @ (1 / special.exprel(rate * self.widths)))


def fixed_point(problem: Problem, start: Array | None, maxiter: int) -> Path:
    """Iyer, Kundu and Jammalamadaka's iteration, and whether it is sure to converge."""
    data = _Windows(problem, "The fixed point", start)
    path = iterate_rate(lambda rate: data.events(rate) / data.known, data.start, maxiter)
    # The sum of the right ends is at most 2 sum(t) + 3 sum(left ends).
    return Path(
        path, details={"sure_to_converge": bool(data.weights @ data.widths <= 2 * data.known)}
    )


def em(problem: Problem, start: Array | None, maxiter: int) -> Path:
    """Replace each window by the mean lifetime inside it, and fit the complete sample."""
    require(problem.size and not problem.rows.truncated, "EM", "a free scale and no truncation")
    if not problem.plain:
        return Path(_em_with_covariates(problem, start, maxiter))
    data = _Windows(problem, "EM", start)

    def update(rate: float) -> float:
        return float(data.units / (data.known + (data.units - data.events(rate)) / rate))

    return Path(iterate_rate(update, data.start, maxiter))


def _em_with_covariates(problem: Problem, start: Array | None, maxiter: int) -> Array:
    """Each row has its own scale, and the complete sample is fitted by Newton's method."""
    problem = problem if problem.used is None else problem.take(problem.used)
    rows, preconditioner = problem.rows, Preconditioner(problem)
    lower = np.maximum(rows.lower, 0)
    widths = rows.upper - lower
    path = [preconditioner.params(initial_points(preconditioner)[0, 0]) if start is None else start]
    for _ in range(maxiter):
        scale = np.exp(linear(problem.predictors, path[-1])[0])
        y = lower + scale * (1 - 1 / special.exprel(widths / scale))
        completed = problem.with_rows(replace(rows, lower=y, upper=y))
        path.append(maximise(completed, preconditioner, path[-1]).params[0])
        before, after = preconditioner.internal(np.array(path[-2:]))
        if not np.abs(after - before).max() > _SETTLED:
            break
    return np.array(path)
