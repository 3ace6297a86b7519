"""What ``fit`` does: choose the algorithm and the covariance, and report the outcome."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import BoundaryWarning, NoMLEError, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.engine import existence
from smcensored.engine.search import default_starts, one_mode
from smcensored.engine.solve import MAXITER, Solution, maximise
from smcensored.engine.verdict import BOUNDARY, CONVERGED, FAILED
from smcensored.estimators import power_series
from smcensored.estimators.common import Algorithm
from smcensored.inference.covariance import sandwich_root
from smcensored.inference.estimate import Estimate
from smcensored.inference.pivots import pivots
from smcensored.inference.study import refit
from smcensored.models.arguments import refuse_unknown
from smcensored.models.results import CensoredResults, Settings
from smcensored.models.robust import choose_covariance, count_clusters

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel

_KEYWORDS = ("start_params", "method", "maxiter", "estimator", "cov_type", "cov_kwds", "use_t")
_OPTIMISERS = ("bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")
# statsmodels' switches for printing and for diagnostics, which have nothing to switch here.
_HARMLESS = ("disp", "full_output", "skip_hessian")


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
) -> CensoredResults:
    """Fit ``model``; the arguments are those of its ``fit``."""
    algorithms = {} if method == "newton" else _algorithms(model)
    check_choice(
        "method", method, ("newton", *algorithms, *(_OPTIMISERS if model._family.regular else ()))
    )
    check_choice("estimator", estimator, ("mle", *model._estimators))
    if maxiter is not None and maxiter < 0:
        raise ValueError("maxiter cannot be negative.")
    cov_type = cov_type or ("HC0" if model._outline.sampling else "nonrobust")
    cov_type = cov_type.upper() if cov_type.lower().startswith("hc") else cov_type
    model, sandwich = choose_covariance(model, cov_type, dict(cov_kwds or {}))
    if estimator != "mle" and (sandwich or method != "newton" or start_params is not None):
        raise ValueError(
            f"estimator={estimator!r} takes no method, start_params or robust covariance."
        )
    problem, coordinates = model._problem, model._coordinates
    start = None if start_params is None else model._vector(start_params)
    options = {key: value for key, value in options.items() if key not in _HARMLESS}
    if method not in _OPTIMISERS:
        refuse_unknown("fit", options, _KEYWORDS)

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
        found = _by_statsmodels(model, start, method, maxiter, options)
    if model._family.moving_support and found.status[0] == BOUNDARY:
        # An edge of the support stops the ascent as a limit would, but may well be the maximum.
        found = replace(found, status=np.array([FAILED]), null=np.zeros_like(found.null))
    if estimator == "mle":
        existence.check_after(problem, coordinates, found)

    estimate = Estimate.of(found)
    if sandwich is not None:
        estimate = replace(
            estimate, root=sandwich_root(model._likelihood, found.x[0], estimate.root, sandwich)
        )
    clusters = None if sandwich is None else sandwich.clusters
    groups = 0 if clusters is None else count_clusters(model, clusters)
    exact = pivots(problem, model.scheme) if estimator == "mle" and sandwich is None else []
    results = CensoredResults(
        model,
        estimate,
        Settings(method, estimator, cov_type, use_t, groups, details),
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


@quiet
def _by_statsmodels(
    model: CensoredModel,
    start: Array | None,
    method: str,
    maxiter: int | None,
    options: dict[str, Any],
) -> Solution:
    """Run one of statsmodels' optimisers, on the mean log-likelihood in scale-free coordinates."""
    problem, coordinates, likelihood = model._problem, model._coordinates, model._likelihood
    if start is None:
        starts = default_starts(problem, coordinates)[0]
        x = starts[
            np.nan_to_num(
                likelihood(starts, np.zeros(len(starts), int), False)[0], nan=-np.inf
            ).argmax()
        ]
    else:
        x = coordinates.internal(start)
    unit, weight = coordinates.units(x[None])[0], likelihood.weight[0]

    def at(step: Array, which: int) -> Array:
        return likelihood((x + step * unit)[None], np.zeros(1, int), which > 0)[which][0] / weight

    inner = GenericLikelihoodModel(
        np.zeros(1),
        loglike=lambda step: np.nan_to_num(at(step, 0), nan=-1e300, neginf=-1e300),
        score=lambda step: at(step, 2) * unit,
        hessian=lambda step: at(step, 3) * np.outer(unit, unit),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        ended = super(GenericLikelihoodModel, inner).fit(
            np.zeros(len(x)), method, 5000 if maxiter is None else maxiter,
            disp=False, skip_hessian=True, warn_convergence=False, **options,
        )  # fmt: skip
    finish = ended.mle_retvals["converged"] or maxiter is None
    found = maximise(
        problem, coordinates, coordinates.params(x + ended.params * unit), MAXITER * finish
    )
    if finish and start is None and not one_mode(problem):
        found = max(found, maximise(problem, coordinates), key=lambda s: s.llf[0])
    return found
