"""The half-logistic rate under right censoring: a fixed point, and the approximate MLE."""

from __future__ import annotations

import numpy as np

from smcensored._types import Array
from smcensored.estimators.common import Path, in_order, iterate_rate, require_simple
from smcensored.likelihood.problem import Problem


def fixed_point(problem: Problem, start: Array | None, maxiter: int) -> Path:
    """Iterate the likelihood equation."""
    require_simple(problem, "The fixed point")
    rows = problem.rows.take(problem.rows.counts > 0)
    seen, total = rows.lower == rows.upper, rows.counts * rows.lower
    failures = rows.counts @ seen

    def update(rate: float) -> float:
        cdf = np.tanh(rate * rows.lower / 2)
        # The plain iteration overshoots at every step; a geometric mean damps it.
        return float(np.sqrt(rate * 2 * failures / (total @ np.where(seen, 2 * cdf, 1 + cdf))))

    first = failures / total.sum() if start is None else np.exp(-start[0])
    return Path(iterate_rate(update, first, maxiter))


def approximate_mle(problem: Problem) -> tuple[Array, Array]:
    """Solve the likelihood equation with the cdf linearised at each row's expected position.

    Ranks come from the numbers at risk, so this covers every kind of right censoring.
    """
    require_simple(problem, "The approximate MLE")
    y, seen = in_order(problem)
    at_risk = np.arange(y.shape[1], 0, -1.0)
    survival = np.cumprod(np.where(seen, at_risk / (at_risk + 1), 1), 1)
    # Units that leave between failures stand halfway to where the next was expected.
    between = y > np.maximum.accumulate(np.where(seen, y, -np.inf), 1)
    first = np.diff(y, prepend=-np.inf) > 0
    leaving = np.minimum.accumulate(np.where(first, at_risk, np.inf), 1)
    p = 1 - survival * np.where(between, 1 - 0.5 / (leaving + 1), 1)
    slope = (1 - p * p) / 2
    intercept = p - 2 * np.arctanh(p) * slope
    a = ((1 + seen) * slope * y * y).sum(1)
    b = ((~seen + (1 + seen) * intercept) * y).sum(1)
    failures = seen.sum(1)
    rate = 4 * failures / (b + np.sqrt(b * b + 8 * a * failures))
    return -np.log(rate)[:, None], ((failures + rate * rate * a / 2) ** -0.5)[:, None, None]
