"""What the algorithms and estimators share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.problem import Problem


@dataclass
class Path:
    """The coefficients at each iteration, and what else the algorithm has to report."""

    params: Array
    cov_factor: Array | None = None  # of a covariance of the algorithm's own
    details: dict[str, Any] = field(default_factory=dict)


# From a problem, a start or None, and the most iterations.
Algorithm = Callable[[Problem, Array | None, int], Path]
# For each replicate, the coefficients and the root of their covariance; NaN where there is none.
Estimator = Callable[[Problem], tuple[Array, Array]]


def require(condition: Any, name: str, what: str) -> None:
    """Refuse a problem that a method does not cover."""
    if not condition:
        raise ValueError(f"{name} needs {what}. The default fit() has no such limit.")


def require_simple(problem: Problem, name: str, right_censored: bool = True) -> None:
    """Refuse covariates, truncation and, if ``right_censored``, other kinds of row."""
    free = problem.predictors[0].width and problem.plain
    require(
        free and not problem.rows.truncated,
        name,
        "a model with no covariates, offset or truncation, and a free scale",
    )
    require(problem.rows.right_censored or not right_censored, name, "exact or right-censored rows")


def in_order(problem: Problem) -> tuple[Array, Array]:
    """Each unit's time and whether it failed, by replicate and rank. At ties, failures lead."""
    rows = problem.rows
    y, upper, counts = np.broadcast_arrays(
        *map(np.atleast_2d, (rows.lower, rows.upper, rows.counts))
    )
    require(not (counts % 1).any(), "This estimator", "counts, not sampling weights")
    y, seen = (
        np.repeat(a.ravel(), counts.ravel().astype(int)).reshape(len(a), -1)
        for a in (y, y == upper)
    )
    order = np.lexsort((~seen, y))
    return np.take_along_axis(y, order, 1), np.take_along_axis(seen, order, 1)


def iterate_rate(update: Callable[[float], float], rate: float, maxiter: int) -> Array:
    """The log of the scale at each step of an iteration on the rate."""
    rates = [rate]
    for _ in range(maxiter):
        rates.append(update(rates[-1]))
        if not abs(rates[-1] / rates[-2] - 1) > 1e-13:
            break
    return -np.log(rates)[:, None]
