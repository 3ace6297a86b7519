"""What a fit and its predictions say where a spline falls."""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Predictor, Problem, linear


def caution(family: Family, predictors: list[Predictor], params: Array) -> str | None:
    """A caution, if the hazard of any of these rows is held at 0 somewhere."""
    return _worded(*_counted(family, predictors, params))


def of_fit(problem: Problem, params: Array) -> str | None:
    """The same for the fitted rows, wherever they are."""
    if problem.family.levels_off is None:
        return None
    each = problem.each(lambda own: _counted(own.family, own.predictors, params))
    return _worded(*np.sum(each, 0))


@quiet
def _counted(family: Family, predictors: list[Predictor], params: Array) -> tuple[int, int]:
    size = predictors[0].matrix.shape[0]
    level = family.levels_off is not None and family.levels_off(linear(predictors, params))
    return int(np.broadcast_to(level, size).sum()), size


def _worded(count: int, size: int) -> str | None:
    if not count:
        return None
    return (
        f"The spline is not monotone for {count:,} of {size:,} rows. Where it falls, their hazard "
        "is held at 0 and their survival stays level; Wald limits are unreliable there. Try fewer "
        "knots or fewer time-varying terms."
    )
