"""When a missing maximum leaves nothing to estimate, and the reason in terms of the data."""

import numpy as np

from smcensored._errors import NoMLEError, quiet
from smcensored._types import Array
from smcensored.data.rows import LEFT, RIGHT
from smcensored.likelihood.basis import SUBSAMPLE_ROWS
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem, linear
from smcensored.optimize import no_maximum
from smcensored.optimize.chart import Chart
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.records import Solution, Status, undetermined
from smcensored.optimize.spikes import Kind

_SHRUNK = 1e-2  # of the data's extent: a diverging spread below this is on its way to 0


def _free(problem: Problem, preconditioner: Preconditioner, k: int) -> bool:
    """Whether predictor ``k`` can take any one value on all rows."""
    return preconditioner.bases[k].ones is not None and not np.ndim(problem.predictors[k].offset)


def _exact(problem: Problem) -> Array:
    """Which of the rows in use are exact."""
    return (problem.rows.lower == problem.rows.upper)[problem.rows.counts > 0]


def check_support(problem: Problem) -> None:
    """Refuse data that a fixed threshold rules out."""
    route_of(problem).check_data(problem)


def check_before(problem: Problem, preconditioner: Preconditioner) -> None:
    """Refuse data that a single point explains entirely."""
    family = problem.family
    highest, lowest = problem.totals.highest_lower, problem.totals.lowest_upper
    check_support(problem)
    censoring = problem.predictors[family.names.index("censoring_scale")] if family.joint else None
    if censoring and censoring.width and _exact(problem).all():
        raise NoMLEError(
            "No row is censored, so the likelihood rises without end as censoring_scale grows. "
            "Use TwoParameterExponential."
        )
    if highest > lowest:  # no value lies in every row's interval
        return
    level = {family.main, family.main if family.location is None else family.location}
    if any(preconditioner.bases[k].ones is not None for k in level) and (
        lowest == np.inf or highest == -np.inf
    ):
        side = "right" if lowest == np.inf else "left"
        weibayes = "reliability.weibayes gives a bound at a known Weibull shape, and "
        raise NoMLEError(
            f"There are no events: every row is {side}-censored, so the likelihood rises without "
            "end as the distribution moves past them all. Check how the event is coded. If that "
            f"is right, {weibayes * (side == 'right')}fit_bayes gives a bound with proper priors."
        )
    free = [k for k in range(len(family.names)) if _free(problem, preconditioner, k)]
    # With no spread of its own, a family shrinks through its shapes.
    narrowing = [k for k in free if k != family.location and family.spread in (None, k)]
    if family.location not in free or not narrowing or not family.shrinks:
        return
    if _exact(problem).any():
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


@quiet
def check_after(problem: Problem, preconditioner: Preconditioner, found: Solution) -> None:
    """Refuse a fit in which everything diverges, or a location-scale family degenerates."""
    if found.kinds is not None and found.kinds[0] == Kind.COLLAPSED:
        raise NoMLEError(no_maximum.spike(problem, Kind.COLLAPSED))
    route_of(problem).check_solution(problem, found)
    if found.status[0] != Status.BOUNDARY.value:
        return
    family, recession, basis = problem.family, found.recession[0], found.basis[0]
    everything = recession.any(0).all()
    spread = family.spread
    others = [
        k
        for k, p in enumerate(problem.predictors)
        if p.width and k not in (family.location, spread)
    ]
    degenerate = False
    if spread is not None and problem.predictors[spread].width and not others:
        few = problem.subsample(SUBSAMPLE_ROWS) if problem.sparse else preconditioner.subsample
        matrix, span = few.predictors[spread].dense, problem.spans[spread]
        degenerate = bool(undetermined(matrix @ recession[span], matrix @ basis[span]).all())
    if not (everything or degenerate):
        return
    raise NoMLEError(
        f"The likelihood has no maximum. {_why_nothing_is_left(preconditioner, found, degenerate)}"
    )


def _why_nothing_is_left(preconditioner: Preconditioner, found: Solution, degenerate: bool) -> str:
    """The cause and the way out, where all coefficients diverge, or a ``degenerate`` spread."""
    problem, family = preconditioner.problem, preconditioner.family
    if found.kinds is not None and (cause := no_maximum.spike(problem, found.kinds[0])):
        return cause
    covariates = not all(predictor.constant for predictor in problem.predictors)
    free = [name for name, p in zip(family.names, problem.predictors) if p.width]
    name = family.names[family.spread] if degenerate and family.spread is not None else free[-1]
    ways = ["use fewer covariates"] * covariates
    ways += [f"hold {name} with fixed={{{name!r}: ...}}"] * (len(free) > 1)
    advice = f"To fit these data, {', or '.join(ways or ['choose another family'])}."
    unit = np.exp(Chart(preconditioner).log_scale(found.x[0]))
    if degenerate and unit < _SHRUNK * preconditioner.extent and _all_fitted(preconditioner, found):
        fitted = (
            "The covariates fit the data perfectly" if covariates else "One value fits all rows"
        )
        return f"{fitted}, so the spread shrinks to 0. {advice}"
    if cause := no_maximum.far_tail(problem, found.params[0]):
        return cause
    if np.isin(preconditioner.subsample.rows.kinds(), (LEFT, RIGHT)).all():
        reason = (
            "Every row is only known to be below or above a bound, as when all counts are in the "
            "two end cells, and these rows do not determine the spread"
        )
    else:
        reason = (
            "The data do not determine the spread" if degenerate else "Every coefficient diverges"
        )
    return f"{reason}. {advice}"


def _all_fitted(preconditioner: Preconditioner, found: Solution) -> bool:
    """Whether each row's fitted location lies in its interval, or very near."""
    few, family = preconditioner.subsample, preconditioner.family
    if family.location is None:
        return False
    location = linear(few.predictors, found.params[0])[family.location]
    miss = np.maximum(
        family.working(few.rows.lower) - location, location - family.working(few.rows.upper)
    )
    return bool((miss < _SHRUNK * preconditioner.extent).all())
