"""What a fit and its predictions say where a spline falls."""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Predictor, linear


@quiet
def caution(family: Family, predictors: list[Predictor], params: Array) -> str | None:
    """A caution, if the hazard of any of these rows is held at 0 somewhere."""
    if family.levels_off is None:
        return None
    size = predictors[0].matrix.shape[0]
    count = np.broadcast_to(family.levels_off(linear(predictors, params)), size).sum()
    if not count:
        return None
    return (
        f"The spline is not monotone for {count:,} of {size:,} rows. Where it falls, their hazard "
        "is held at 0 and their survival stays level; Wald limits are unreliable there. Try fewer "
        "knots or fewer time-varying terms."
    )
