"""When a missing maximum leaves nothing to estimate, and the reason in terms of the data."""

import numpy as np

from smcensored._errors import DataError, NoMLEError
from smcensored.data.rows import LEFT, RIGHT
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.problem import Problem
from smcensored.engine.solve import Solution, undetermined
from smcensored.engine.verdict import BOUNDARY


def _free(problem: Problem, coordinates: Coordinates, k: int) -> bool:
    """Whether predictor ``k`` can take any one value on all rows."""
    return coordinates.bases[k].ones is not None and not np.ndim(problem.predictors[k].offset)


def check_support(problem: Problem) -> None:
    """Refuse data that a fixed threshold rules out."""
    threshold, family = problem.predictors[-1], problem.family
    if family.regular or threshold.width:
        return
    rows = problem.rows.take(problem.rows.counts > 0)
    first = (rows.lower if family.joint else rows.upper).min()
    if first < threshold.offset or (rows.upper[rows.lower < rows.upper] <= threshold.offset).any():
        raise DataError(
            f"The data go down to {first:g}, which the fixed threshold {threshold.offset:g} rules "
            "out."
        )


def check_before(problem: Problem, coordinates: Coordinates) -> None:
    """Refuse data that a single point explains entirely."""
    family, rows = problem.family, problem.rows
    lower, upper = rows.lower, rows.upper
    if problem.used is not None:
        lower, upper = lower[problem.used], upper[problem.used]
    highest, lowest = lower.max(), upper.min()
    check_support(problem)
    if family.joint and problem.predictors[1].width and (lower == upper).all():
        raise NoMLEError(
            "No row is censored, so the likelihood rises without end as censoring_scale grows. "
            "Use TwoParameterExponential."
        )
    if highest > lowest:
        return
    if coordinates.bases[0].ones is not None and (lowest == np.inf or highest == -np.inf):
        side = "right" if lowest == np.inf else "left"
        raise NoMLEError(
            f"There are no events: every row is {side}-censored, so the likelihood rises without "
            "end as the distribution moves past them all. Check how the event is coded. If that "
            "is right, fit_bayes with proper priors gives a bound."
        )
    free = [k for k in range(len(family.names)) if _free(problem, coordinates, k)]
    # With no spread of its own, a family shrinks through its shapes.
    narrowing = [k for k in free if k != family.location and family.spread in (None, k)]
    if family.location not in free or not narrowing or not family.shrinks:
        return
    if (lower == upper).any():
        reason = (
            f"All exact values are equal ({highest:g}), and no censored row rules that value out"
        )
    elif highest == lowest:
        reason = f"Every row touches {highest:g}, as when all counts are in two neighbouring cells"
    else:
        reason = f"Every row covers ({highest:g}, {lowest:g}], as when all counts are in one cell"
    name = family.names[narrowing[0]]
    raise NoMLEError(
        f"{reason}, so the likelihood is highest as the distribution shrinks to that point. Fix "
        f"the spread with fixed={{{name!r}: ...}}, use a one-parameter family, or gather more "
        "data."
    )


def check_after(problem: Problem, coordinates: Coordinates, found: Solution) -> None:
    """Refuse a fit in which everything runs off, or a location-scale law degenerates."""
    if found.status[0] != BOUNDARY:
        if not problem.family.regular and found.llf[0] == -np.inf:
            raise DataError(
                "No threshold of this form lies below all the failures. Give it an intercept."
            )
        return
    family, null, basis = problem.family, found.null[0], found.basis[0]
    everything = null.any(0).all()
    spread = family.spread
    others = [
        k
        for k, p in enumerate(problem.predictors)
        if p.width and k not in (family.location, spread)
    ]
    degenerate = False
    if spread is not None and problem.predictors[spread].width and not others:
        matrix, span = coordinates.pilot.predictors[spread].matrix, problem.spans[spread]
        degenerate = bool(undetermined(matrix @ null[span], matrix @ basis[span]).all())
    if not (everything or degenerate):
        return
    kinds = coordinates.pilot.rows.kinds()
    unit = np.exp(found.x[0] @ coordinates.stretch + coordinates.log_unit)
    if degenerate and unit < 1e-2 * coordinates.extent:
        reason = "The covariates fit the data perfectly, so the spread shrinks to 0"
    elif problem.rows.truncated:
        reason = "Inside the truncation windows the data look like a far tail of this family"
    elif np.isin(kinds, (LEFT, RIGHT)).all():
        reason = (
            "Every row is only known to be below or above a bound, as when all counts are in the "
            "two end cells, and these rows do not determine the spread"
        )
    else:
        reason = (
            "The data do not determine the spread" if degenerate else "Every coefficient runs off"
        )
    raise NoMLEError(
        f"{reason}. The likelihood has no maximum. Use fewer covariates, fix a parameter with "
        "fixed=, or choose another family."
    )
