"""What ``fit`` does: choose the algorithm and the covariance, and report the outcome."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import BoundaryWarning, NoMLEError, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.engine import existence
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.solve import MAXITER, Solution, maximise
from smcensored.engine.verdict import BOUNDARY, CONVERGED, FAILED
from smcensored.estimators import power_series
from smcensored.estimators.common import Algorithm
from smcensored.inference.constraints import Constraints
from smcensored.inference.covariance import count_clusters, sandwich_root
from smcensored.inference.estimate import Estimate
from smcensored.inference.pivots import pivots
from smcensored.inference.study import refit
from smcensored.models.optimisers import OPTIMISERS, check_options, optimise
from smcensored.models.results import CensoredResults, Settings
from smcensored.models.robust import choose_covariance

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
    coordinates = quiet(Coordinates)(problem) if constraints else model._coordinates
    start = None if start_params is None else model._vector(start_params)[constraints.free]
    options = check_options(method, options)

    existence.check_before(problem, coordinates)
    details: dict[str, Any] = {}
    if estimator != "mle":
        found = refit(problem, np.zeros(0), model._estimators[estimator], coordinates)
        if found.status[0] != CONVERGED:
            raise NoMLEError(f"These data have no {estimator!r} estimate.")
    elif method == "newton":
        found = maximise(problem, coordinates, start, MAXITER if maxiter is None else maxiter)
    elif method in algorithms:
        found, details = _by_algorithm(model, algorithms[method], start, maxiter)
    else:
        likelihood = quiet(Likelihood)(problem, coordinates)
        found, details = optimise(likelihood, start, method, maxiter, options, constraints.params)
    if model._family.moving_support and found.status[0] == BOUNDARY:
        # An edge of the support stops the ascent as a limit would, but may well be the maximum.
        found = replace(found, status=np.array([FAILED]), null=np.zeros_like(found.null))
    if estimator == "mle":
        existence.check_after(problem, coordinates, found)

    estimate, groups = Estimate.of(found), 0
    if sandwich is not None:
        likelihood = quiet(Likelihood)(problem, coordinates) if constraints else model._likelihood
        root = sandwich_root(likelihood, found.x[0], estimate.root, sandwich)
        estimate = replace(estimate, root=root)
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
    elif estimator == "mle" and not np.isfinite(estimate.root).all():
        warn("The information is singular, so there are no standard errors.", ConvergenceWarning)
    return results


def _algorithms(model: CensoredModel) -> Mapping[str, Algorithm]:
    return {"em": power_series.em} if power_series.applies(model._family) else model._algorithms


@quiet
def _by_algorithm(
    model: CensoredModel, algorithm: Algorithm, start: Array | None, maxiter: int | None
) -> tuple[Solution, dict[str, Any]]:
    """Run an algorithm of the family's own. Its end is judged as Newton's would be."""
    problem, coordinates = model._problem, model._coordinates
    path = algorithm(problem, start, 2000 if maxiter is None else maxiter)
    found = maximise(problem, coordinates, path.params[-1], 0)
    if found.status[0] == CONVERGED:
        found.params = path.params[-1:]
        found.root = found.root if path.root is None else path.root[None]
    elif (
        maxiter is None
        and (onward := maximise(problem, coordinates, path.params[-1])).status[0] == BOUNDARY
    ):
        found = onward
    found.iterations = np.array([len(path.params) - 1])
    trace = np.column_stack([[model.loglike(params) for params in path.params], path.params])
    return found, {"trace": trace, **path.details}
