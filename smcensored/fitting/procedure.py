"""What ``fit`` does: choose the algorithm and the covariance, and report the outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import patsy
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import (
    BackgroundWarning,
    BoundaryWarning,
    IdentificationWarning,
    NoMLEError,
    NonMonotoneWarning,
    check_choice,
    quiet,
    warn,
)
from smcensored._threads import threads
from smcensored._types import Array, Hypothesis
from smcensored.estimators import power_series_em
from smcensored.estimators.common import Algorithm
from smcensored.fitting import gathered
from smcensored.fitting.cautions import background, cure, divergence, monotone, truncation
from smcensored.fitting.fit import Fit, Method
from smcensored.fitting.optimisers import OPTIMISERS, check_options, optimise
from smcensored.fitting.robust import choose_covariance, labels_of
from smcensored.inference.constraints import Constraints
from smcensored.inference.covariance import count_clusters
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals.pivots import pivots
from smcensored.inference.regular_part import with_sandwich
from smcensored.inference.regularity import regularity_in
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.grouped import GroupLikelihood
from smcensored.likelihood.partitioned import PartitionLikelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.optimize import existence, no_maximum
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.pipeline import maximise, trace_table
from smcensored.optimize.records import Solution, Status
from smcensored.optimize.saturated_rows import without_saturated_rows
from smcensored.optimize.settings import NEWTON
from smcensored.simulation.refitting import refit
from smcensored.specification import combinations
from smcensored.specification.contrasts import linear_constraint
from smcensored.specification.record import Specification
from smcensored.specification.saving import saved

_QUADRATURE_ERROR = 1e-4  # in the log-likelihood: below what a summary shows


@quiet
def fit_model(
    spec: Specification,
    constraints: Constraints | None = None,
    /,
    *args: Any,
    n_jobs: int | None = None,
    **options: Any,
) -> Fit:
    """The arguments are those of ``CensoredModel.fit``."""
    with threads(n_jobs):
        return _fit(spec, constraints, *args, **options)


def _fit(
    spec: Specification,
    constraints: Constraints | None,
    /,
    start_params: Any = None,
    method: str = "newton",
    maxiter: int | None = None,
    estimator: str = "mle",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    use_t: bool | None = None,
    **options: Any,
) -> Fit:
    constraints = constraints or Constraints.none(len(spec.names))
    algorithms = {} if method == "newton" or constraints else _algorithms(spec)
    check_choice("method", method, ("newton", *algorithms, *OPTIMISERS))
    check_choice("estimator", estimator, ("mle", *spec.estimators))
    if estimator != "mle" or method in algorithms:
        spec.require_memory(f"{method=}" if estimator == "mle" else f"{estimator=}")
    if maxiter is not None and maxiter < 0:
        raise ValueError("maxiter cannot be negative.")
    cov_type = cov_type or ("HC0" if spec.outline.sampling else "nonrobust")
    cov_type = cov_type.upper() if cov_type.lower().startswith("hc") else cov_type
    spec, sandwich = choose_covariance(spec, cov_type, dict(cov_kwds or {}), len(constraints.free))
    given = sandwich or constraints or start_params is not None or maxiter is not None
    if estimator != "mle" and (given or method != "newton"):
        raise ValueError(
            f"estimator={estimator!r} takes no method, start_params, maxiter, constraints or "
            "robust covariance."
        )
    problem = spec.problem.changed(constraints.problem)
    preconditioner = Preconditioner(problem) if constraints else spec.preconditioner
    start = None if start_params is None else spec.vector(start_params)[constraints.free]
    trace = bool(options.pop("trace", False))
    if trace and (estimator != "mle" or method in OPTIMISERS):
        raise ValueError("trace=True is for the methods 'newton', 'em' and 'fixed-point'.")
    options = check_options(method, options)

    existence.check_before(problem.in_memory, preconditioner)
    details: dict[str, Any] = {}
    if estimator != "mle":
        found = refit(problem, np.zeros(0), spec.estimators[estimator], preconditioner)
        if found.status[0] != Status.CONVERGED:
            cause = " The threshold may fall without end; fit() shows whether it does."
            raise NoMLEError(
                f"These data have no {estimator!r} estimate."
                + cause * route_of(problem).has_unbounded_branch
            )
    elif method == "newton":
        found, details = _by_newton(problem, preconditioner, start, maxiter, trace, constraints)
        if maxiter is None and (better := without_saturated_rows(problem, preconditioner, found)):
            preconditioner, found = better
            spec = spec if constraints else spec.in_coordinates(preconditioner)
    elif method in algorithms:
        found, details = _by_algorithm(spec, algorithms[method], start, maxiter)
    else:
        likelihood = make_likelihood(problem, preconditioner)
        found, details = optimise(likelihood, start, method, maxiter, options, constraints.params)
    if estimator == "mle":
        try:
            existence.check_after(problem.in_memory, preconditioner, found)
        except NoMLEError:
            if reason := background.no_maximum(spec):
                raise NoMLEError(reason) from None
            raise

    if spec.outline.groups and found.converged[0]:
        _check_quadrature(spec, constraints.params(found.params[0]))

    estimate, groups = Estimate.of(found), 0
    # A likelihood of 0 is no maximum. Other estimators, such as moments, may rightly end there.
    if estimator == "mle" and estimate.status == "converged" and estimate.llf == -np.inf:
        estimate = replace(estimate, status="failed")
    if sandwich is not None:
        likelihood = make_likelihood(problem, preconditioner) if constraints else spec.likelihood
        x, scores = found.x[0], None
        if isinstance(likelihood, PartitionLikelihood) and np.isfinite(estimate.cov_factor).all():
            scores = gathered.scores(likelihood, x, labels_of(cov_kwds or {}))
        ways = [way for way in (sandwich.clusters, sandwich.crossed) if way is not None]
        groups = min((count_clusters(way, sandwich.counts) for way in ways), default=0)
        has_errors = np.isfinite(estimate.cov_factor).all()
        estimate = with_sandwich(likelihood, x, estimate, sandwich, spec.units, scores)
        bound = regularity_in(problem, estimate).bound_by_data
        scores_fail = bound.any() and has_errors and not np.isfinite(estimate.cov_factor).all()
        if (bound.size and bound.all()) or scores_fail:
            spec.allow(combinations.DATA_BOUND, combinations.ROBUST_EDGE)
        if len(ways) == 2:
            clipped = estimate.cov_factor.any(0).sum() < (~bound).sum()
            details["two_way_clipped"] = estimate.status == "converged" and bool(clipped)
    pivotal = estimator == "mle" and sandwich is None and not (constraints or spec.partitioned)
    exact = pivots(problem, spec.scheme) if pivotal else []
    how = Method(
        method,
        estimator,
        cov_type,
        bool(use_t),
        groups,
        details,
        saved(constraints) if constraints else None,
    )
    fit = Fit(spec, constraints.expand(estimate), how, sandwich, exact)
    if caution := monotone.of_fit(spec.problem, fit.params):
        details["not_monotone"] = caution
        warn(caution, NonMonotoneWarning)
    implausible = background.implausible(spec)
    spike = None if found.kinds is None else no_maximum.spike(problem.in_memory, found.kinds[0])
    if caution := _cautions(fit, implausible, spike if estimate.status == "converged" else None):
        details["caution"] = caution
    if estimate.status == "boundary":
        details["advice"] = "" if implausible else spike or divergence.of_boundary(fit)
    elif estimate.status == "failed":
        details["advice"] = spike or divergence.of_failure(fit, maxiter, start is not None)
    if estimate.status != "converged":
        warn(
            fit.status_note,
            BoundaryWarning if estimate.status == "boundary" else ConvergenceWarning,
        )
    elif estimator == "mle" and not np.isfinite(estimate.cov_factor).all():
        warn("The information is singular, so there are no standard errors.", ConvergenceWarning)
    return fit


def _cautions(fit: Fit, implausible: str | None, spike: str | None) -> str:
    """Warn of what makes the estimates doubtful, and return the note for the summary."""
    if implausible:  # which would also be the cause of any other doubt
        warn(implausible, BackgroundWarning)
        return implausible
    if reason := spike or truncation.hides_scale(fit) or cure.unidentified(fit):
        warn(reason, IdentificationWarning)
    return reason or cure.beyond_follow_up(fit) or ""


def _check_quadrature(spec: Specification, params: Array) -> None:
    likelihood = spec.likelihood
    assert isinstance(likelihood, GroupLikelihood)
    if (error := likelihood.error(spec.preconditioner.internal(params))) > _QUADRATURE_ERROR:
        warn(
            f"The integrals over the random effect leave the log-likelihood uncertain by "
            f"{error:.1g}: the groups differ hundreds of times as much as one group's rows do.",
            ConvergenceWarning,
        )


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


def parse_constraints(spec: Specification, constraints: Hypothesis) -> Constraints:
    """Linear constraints in any of the forms that statsmodels takes."""
    try:
        parsed = linear_constraint(spec.names, constraints)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(f"The constraints on {spec.names} cannot be read: {error}") from None
    return Constraints.of(parsed.coefs, parsed.constants, spec.problem.predictors)


def _algorithms(spec: Specification) -> Mapping[str, Algorithm]:
    if spec.form:
        return {}
    return (
        {"em": power_series_em.em}
        if power_series_em.applies(spec.family)
        else spec.declaration._algorithms
    )


def _by_algorithm(
    spec: Specification, algorithm: Algorithm, start: Array | None, maxiter: int | None
) -> tuple[Solution, dict[str, Any]]:
    """Run an algorithm of the family's own. Its end is diagnosed as Newton's would be."""
    problem, preconditioner = spec.problem, spec.preconditioner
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
    trace = np.column_stack([[spec.loglike(params) for params in path.params], path.params])
    return found, {"trace": trace, **path.details}
