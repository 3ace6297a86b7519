"""What ``fit`` does: choose the algorithm and the covariance, and report the outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import BoundaryWarning, NoMLEError, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.estimators import power_series
from smcensored.estimators.common import Algorithm
from smcensored.inference.constraints import Constraints
from smcensored.inference.covariance import count_clusters, sandwich_factor
from smcensored.inference.estimate import Estimate
from smcensored.inference.pivots import pivots
from smcensored.inference.study import refit
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.models.optimisers import OPTIMISERS, check_options, optimise
from smcensored.models.results import CensoredResults, Settings
from smcensored.models.robust import choose_covariance
from smcensored.optimize import existence
from smcensored.optimize.pipeline import maximise, trace_table
from smcensored.optimize.records import Solution, Status
from smcensored.optimize.settings import NEWTON

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


def fit(
    model: CensoredModel,
    start_params: Any,
    method: str,
    maxiter: int | None,
    estimator: str,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool,
    options: dict[str, Any],
    constraints: Constraints | None = None,
) -> CensoredResults:
    """Fit ``model``; the arguments are those of its ``fit``."""
    constraints = constraints or Constraints.none(model.nparams)
    algorithms = {} if method == "newton" or constraints else _algorithms(model)
    check_choice(
        "method", method, ("newton", *algorithms, *(OPTIMISERS if model._family.regular else ()))
    )
    check_choice("estimator", estimator, ("mle", *model._estimators))
    if maxiter is not None and maxiter < 0:
        raise ValueError("maxiter cannot be negative.")
    cov_type = cov_type or ("HC0" if model._outline.sampling else "nonrobust")
    cov_type = cov_type.upper() if cov_type.lower().startswith("hc") else cov_type
    model, sandwich = choose_covariance(model, cov_type, dict(cov_kwds or {}), len(constraints))
    given = sandwich or constraints or start_params is not None or maxiter is not None
    if estimator != "mle" and (given or method != "newton"):
        raise ValueError(
            f"estimator={estimator!r} takes no method, start_params, maxiter, constraints or "
            "robust covariance."
        )
    problem = constraints.problem(model._problem)
    preconditioner = Preconditioner(problem) if constraints else model._preconditioner
    start = None if start_params is None else model._vector(start_params)[constraints.free]
    trace = bool(options.pop("trace", False))
    if trace and (estimator != "mle" or method in OPTIMISERS):
        raise ValueError("trace=True is for the methods 'newton', 'em' and 'fixed-point'.")
    options = check_options(method, options)

    existence.check_before(problem, preconditioner)
    details: dict[str, Any] = {}
    if estimator != "mle":
        found = refit(problem, np.zeros(0), model._estimators[estimator], preconditioner)
        if found.status[0] != Status.CONVERGED:
            raise NoMLEError(f"These data have no {estimator!r} estimate.")
    elif method == "newton":
        found, details = _by_newton(problem, preconditioner, start, maxiter, trace, constraints)
    elif method in algorithms:
        found, details = _by_algorithm(model, algorithms[method], start, maxiter)
    else:
        likelihood = quiet(make_likelihood)(problem, preconditioner)
        found, details = optimise(likelihood, start, method, maxiter, options, constraints.params)
    if model._family.moving_support and found.status[0] == Status.BOUNDARY:
        # An edge of the support stops the ascent as a limit would, but may well be the maximum.
        found = replace(
            found, status=np.array([Status.FAILED]), recession=np.zeros_like(found.recession)
        )
    if estimator == "mle":
        existence.check_after(problem, preconditioner, found)

    estimate, groups = Estimate.of(found), 0
    if sandwich is not None:
        likelihood = (
            quiet(make_likelihood)(problem, preconditioner) if constraints else model._likelihood
        )
        root = sandwich_factor(likelihood, found.x[0], estimate.cov_factor, sandwich)
        estimate = replace(estimate, cov_factor=root)
        ways = [way for way in (sandwich.clusters, sandwich.crossed) if way is not None]
        groups = min((count_clusters(way, sandwich.counts) for way in ways), default=0)
        if len(ways) == 2:
            details["two_way_clipped"] = estimate.status == "converged" and not root.any(0).all()
    pivotal = estimator == "mle" and sandwich is None and not constraints
    exact = pivots(problem, model.scheme) if pivotal else []
    results = CensoredResults(
        model,
        constraints.expand(estimate),
        Settings(
            method,
            estimator,
            cov_type,
            use_t,
            groups,
            details,
            vars(constraints) if constraints else None,
        ),
        sandwich,
        exact,
    )
    if estimate.status != "converged":
        warn(
            results._status_note(),
            BoundaryWarning if estimate.status == "boundary" else ConvergenceWarning,
        )
    elif estimator == "mle" and not np.isfinite(estimate.cov_factor).all():
        warn("The information is singular, so there are no standard errors.", ConvergenceWarning)
    return results


@quiet
def _by_newton(
    problem: Problem,
    preconditioner: Preconditioner,
    start: Array | None,
    maxiter: int | None,
    trace: bool,
    constraints: Constraints,
) -> tuple[Solution, dict[str, Any]]:
    maxiter = NEWTON.maxiter if maxiter is None else maxiter
    points: list[Array] | None = [] if trace else None
    # Whoever asks for fewer iterations wants to see where their own start leads.
    found = maximise(
        problem, preconditioner, start, maxiter, keep_start=maxiter < NEWTON.maxiter, trace=points
    )
    if points is None:
        return found, {}
    table = trace_table(make_likelihood(problem, preconditioner), points, found)
    return found, {"trace": np.array([[row[0], *constraints.params(row[1:])] for row in table])}


def _algorithms(model: CensoredModel) -> Mapping[str, Algorithm]:
    return {"em": power_series.em} if power_series.applies(model._family) else model._algorithms


@quiet
def _by_algorithm(
    model: CensoredModel, algorithm: Algorithm, start: Array | None, maxiter: int | None
) -> tuple[Solution, dict[str, Any]]:
    """Run an algorithm of the family's own. Its end is judged as Newton's would be."""
    problem, preconditioner = model._problem, model._preconditioner
    path = algorithm(problem, start, 2000 if maxiter is None else maxiter)
    found = maximise(problem, preconditioner, path.params[-1], 0, keep_start=True)
    if found.status[0] == Status.CONVERGED:
        found.params = path.params[-1:]
        found.cov_factor = found.cov_factor if path.cov_factor is None else path.cov_factor[None]
    elif (
        maxiter is None
        and (onward := maximise(problem, preconditioner, path.params[-1])).status[0]
        == Status.BOUNDARY
    ):
        found = onward
    found.iterations = np.array([len(path.params) - 1])
    trace = np.column_stack([[model.loglike(params) for params in path.params], path.params])
    return found, {"trace": trace, **path.details}
