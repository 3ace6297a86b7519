"""Why a fit did not reach a maximum, as far as that can be checked, and what to do about it."""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.composite import Composite
from smcensored.fitting.fit import Fit
from smcensored.likelihood.problem import Problem, linear
from smcensored.numerics.chunks import slices
from smcensored.optimize import no_maximum
from smcensored.optimize.records import undetermined
from smcensored.optimize.settings import SPIKE

_LARGEST = 10**7  # rows times directions that are examined at once, to bound the memory


@quiet
def of_boundary(fit: Fit) -> str:
    """The cause of a supremum, or else what can be done whatever the cause."""
    spec, problem = fit.spec, fit.spec.problem.in_memory
    if hint := spec.family.boundary_hint(linear(spec.at_means, fit.params)):
        return hint
    problem = problem if problem.used is None else problem.take(problem.used)
    moving = _moving_rows(fit, problem)
    for k, rows in moving.items():
        if not rows.all() and (cause := _without_events(fit, problem.take(rows), k)):
            return (
                f"{cause} Merge their group with another or leave it out, or take the finite "
                "limit from conf_int(method='profile')."
            )
    if cause := no_maximum.far_tail(problem, fit.params):
        return cause
    shapes = [k for k, rows in moving.items() if rows.all() and k not in spec.family.mains]
    if shapes and not spec.family.causes:
        name = spec.family.names[shapes[-1]]
        return (
            f"The data favour a limit of this family. Hold {name} with fixed={{{name!r}: ...}}, "
            "or choose another family."
        )
    return ""


def _moving_rows(fit: Fit, problem: Problem) -> dict[int, Array]:
    """For each parameter that diverges somewhere, the rows in which it does."""
    estimate, out = fit.estimate, {}
    for k, (predictor, span) in enumerate(zip(problem.predictors, problem.spans)):
        if not estimate.diverging[span].any():
            continue
        chunks = map(predictor.take, slices(len(problem.rows), _LARGEST, len(fit.params)))
        directions = estimate.recession[span], estimate.basis[span]
        rows = np.concatenate([undetermined(*map(own.along, directions)) for own in chunks])
        if rows.any():
            out[k] = rows
    return out


def _without_events(fit: Fit, group: Problem, k: int) -> str | None:
    """Whether the rows in which parameter ``k`` diverges have no failures that could stop it."""
    family, rows = group.family, group.rows
    count = "" if fit.spec.partitioned else f"{len(rows):,} "
    subject, failed = f"The {count}rows that they act on", rows.upper < np.inf
    if not failed.any():
        return f"{subject} have no events."
    if (rows.lower == -np.inf).all():
        return f"{subject} are all left-censored."
    if not (failed & (rows.lower > -np.inf)).any():
        return f"{subject} are all censored, and a covariate separates the two sides."
    if family.causes:
        ends = np.cumsum([len(own.parameters) for own in family.causes.values()])
        code = int(np.searchsorted(ends, k, "right"))
        if not (failed & (group.predictors[-1].offset == code)).any():
            return f"{subject} have no events of the cause {list(family.causes)[code]!r}."
    if isinstance(family, Composite) and (rows.lower == rows.upper)[failed].all():
        shares = family.log_shares(family.working(rows.lower), linear(group.predictors, fit.params))
        if np.exp(shares[0])[failed].sum() < SPIKE.absent:
            return f"{subject} have no events beyond those that the background hazard explains."
    return None


@quiet
def of_failure(fit: Fit, maxiter: int | None, started: bool) -> str:
    """What to try after a failed fit. ``started`` says whether the caller gave start_params."""
    if maxiter is not None and fit.estimate.iterations >= maxiter:
        return "It stopped at maxiter: raise that, or leave it out."
    if started and not np.isfinite(fit.estimate.llf):
        return "The likelihood is 0 at start_params: give others, or leave them out."
    if far_tail := no_maximum.far_tail(fit.spec.problem.in_memory, fit.params):
        return far_tail
    if fit.estimate.llf == -np.inf:
        return "Some rows are impossible at these values, so the likelihood is 0."
    return "No cause was found in the data. A model with fewer parameters may converge."
