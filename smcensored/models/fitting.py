"""What ``fit`` does: choose the algorithm and the covariance, and report the outcome."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import BoundaryWarning, DataError, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.data import columns
from smcensored.data.columns import Source
from smcensored.engine import existence
from smcensored.engine.search import default_starts, one_mode
from smcensored.engine.solve import MAXITER, Solution, maximise
from smcensored.inference.covariance import Sandwich, sandwich_root
from smcensored.inference.estimate import Estimate
from smcensored.models.arguments import refuse_unknown
from smcensored.models.results import CensoredResults, Settings

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel

_OPTIMISERS = ("bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")
# statsmodels' switches for printing and for diagnostics, which have nothing to switch here.
_HARMLESS = ("disp", "full_output", "skip_hessian")


def fit(
    model: CensoredModel,
    start_params: Any,
    method: str,
    maxiter: int | None,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool,
    options: dict[str, Any],
) -> CensoredResults:
    """Fit ``model``; the arguments are those of its ``fit``."""
    check_choice("method", method, ("newton", *_OPTIMISERS))
    if maxiter is not None and maxiter < 0:
        raise ValueError("maxiter cannot be negative.")
    cov_type = cov_type or ("HC0" if model._outline.sampling else "nonrobust")
    cov_type = cov_type.upper() if cov_type.lower().startswith("hc") else cov_type
    model, sandwich = _choose_covariance(model, cov_type, dict(cov_kwds or {}))
    problem, coordinates = model._problem, model._coordinates
    start = None if start_params is None else model._vector(start_params)
    options = {key: value for key, value in options.items() if key not in _HARMLESS}

    existence.check_before(problem, coordinates)
    if method == "newton":
        refuse_unknown(
            "fit", options, ["start_params", "method", "maxiter", "cov_type", "cov_kwds", "use_t"]
        )
        found = maximise(problem, coordinates, start, MAXITER if maxiter is None else maxiter)
    else:
        found = _by_statsmodels(model, start, method, maxiter, options)
    existence.check_after(problem, coordinates, found)

    estimate = Estimate.of(found)
    if sandwich is not None:
        estimate = replace(
            estimate, root=sandwich_root(model._likelihood, found.x[0], estimate.root, sandwich)
        )
    clusters = None if sandwich is None else sandwich.clusters
    groups = 0 if clusters is None else _count_clusters(model, clusters)
    results = CensoredResults(model, estimate, Settings(method, cov_type, use_t, groups), sandwich)
    if estimate.status != "converged":
        warn(
            results._status_note(),
            BoundaryWarning if estimate.status == "boundary" else ConvergenceWarning,
        )
    elif not np.isfinite(estimate.root).all():
        warn("The information is singular, so there are no standard errors.", ConvergenceWarning)
    return results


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


def _choose_covariance(
    model: CensoredModel, cov_type: str, options: dict[str, Any]
) -> tuple[CensoredModel, Sandwich | None]:
    """The sandwich, if any, and the model without the rows that have no cluster label."""
    check_choice("cov_type", cov_type, ["nonrobust", "HC0", "HC1", "cluster"])
    if cov_type != "cluster":
        if options:
            raise TypeError(
                f"cov_type={cov_type!r} takes no cov_kwds; did you mean cov_type='cluster'?"
            )
        if cov_type == "nonrobust":
            return model, None
        factor = _ratio(model.nobs, model.df_resid) if cov_type == "HC1" else 1.0
        return model, Sandwich(model._sample.counts, None, factor)
    refuse_unknown(
        "cov_kwds", set(options) - {"groups", "use_correction"}, ["groups", "use_correction"]
    )
    if options.get("groups") is None:
        raise TypeError(
            "cov_type='cluster' needs cov_kwds={'groups': ...}, a column name or an array."
        )
    clusters = _cluster_codes(model, options["groups"])
    if (clusters < 0).any():
        model = model._without_rows(np.flatnonzero(clusters < 0))
        clusters = clusters[clusters >= 0]
    count = _count_clusters(model, clusters)
    if count < 2:
        raise DataError("groups has only one cluster; a cluster covariance needs several.")
    factor = count / (count - 1) * _ratio(model.nobs - 1, model.df_resid)
    return model, Sandwich(
        model._sample.counts, clusters, factor if options.get("use_correction", True) else 1.0
    )


def _ratio(units: float, residual: float) -> float:
    return units / residual if residual > 0 else np.nan


def _count_clusters(model: CensoredModel, clusters: Array) -> int:
    return int(np.count_nonzero(np.bincount(clusters, model._sample.counts)))


def _cluster_codes(model: CensoredModel, groups: Any) -> Array:
    """A code for each kept row, -1 if its label is missing."""
    sample = model._sample
    if isinstance(groups, str):
        if model._frame is None or groups not in model._frame:
            raise DataError(
                f"The model has no column {groups!r}. Pass the labels themselves as groups."
            )
        groups = model._frame[groups]
    groups = columns.one_dimensional(groups, Source("groups"))
    labelled = isinstance(groups, pd.Series)
    whole = len(groups) == len(sample.full_index) and (
        not labelled or groups.index.equals(sample.full_index)
    )
    if whole:
        groups = pd.Series(groups)
        groups = groups if sample.positions is None else groups.iloc[sample.positions]
    else:
        groups = pd.Series(columns.align(groups, sample.index, len(sample.index), "groups"))
    return columns.distinct(
        columns.covariate(groups, Source("groups", sample.index), as_labels=True)
    )[0]
