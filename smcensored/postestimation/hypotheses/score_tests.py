"""Score tests of added columns or of constraints."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from smcensored._errors import DataError, check_choice, quiet
from smcensored._types import Array, Coefficients, Data, Hypothesis
from smcensored.fitting.fit import Fit
from smcensored.fitting.robust import choose_covariance
from smcensored.inference import score
from smcensored.inference.regular_part import pinned_contrasts
from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor
from smcensored.optimize.continuation import has_corner
from smcensored.optimize.nonregular import not_regular
from smcensored.specification import combinations
from smcensored.specification.contrasts import linear_constraint


def _fitted_rows(fit: Fit, columns: Data | None) -> Array:
    """Columns given for the rows of the data, or for the fitted ones, at the fitted rows."""
    sample = fit.spec.sample
    if columns is None:
        return np.empty((len(sample.index), 0))
    if isinstance(columns, pd.Series | pd.DataFrame) and fit.spec.outline.labelled:
        aligned = any(map(columns.index.equals, (sample.full_index, sample.index)))
        columns = columns if aligned else columns.reindex(sample.index)
    try:
        matrix = pd.DataFrame(columns).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError("exog_extra must be columns of numbers; code factors as dummies.") from None
    if len(matrix) == len(sample.full_index) and sample.positions is not None:
        matrix = matrix[sample.positions]
    if len(matrix) != len(sample.index) or not np.isfinite(matrix).all():
        raise DataError(
            f"exog_extra needs finite values for the {len(sample.index):,} fitted rows."
        )
    return matrix


@quiet
def score_test(
    fit: Fit,
    extra: Data | tuple[Data | None, ...] | None,
    params: Coefficients,
    r_matrix: Hypothesis,
    degrees: int | None,
    hypothesis: str,
    cov_type: str | None,
    cov_kwds: Mapping[str, Any] | None,
) -> score.ScoreTest | tuple[Array, Array]:
    check_choice("hypothesis", hypothesis, ["joint", "separate"])
    fit.require_maximum()
    spec, constraints, sandwich = fit.spec, fit.constraints, fit.sandwich
    problem = spec.problem
    if cov_type is not None or cov_kwds:
        kind, options = cov_type or fit.method.cov_type, dict(cov_kwds or {})
        kept, sandwich = choose_covariance(spec, kind, options, fit.size)
        if kept is not spec:
            raise DataError("groups has missing values. Give it to fit, which drops those rows.")
    if sandwich is not None and has_corner(problem.family):
        raise ValueError("A non-differentiable density has no robust score test. Use wald_test.")
    point = fit.params if params is None else spec.vector(params)
    pinned = np.zeros((0, fit.size))
    if fit.bound_by_data.any():
        pinned = pinned_contrasts(fit.study().likelihood, fit.params[constraints.free])
    pinned = pinned @ np.eye(len(fit.params))[constraints.free]
    # A coefficient that is tested must not move an end that the data bound, even if it is held.
    at_edge = not_regular(spec.problem, fit.params)
    tests_edge = np.repeat(at_edge, [p.width for p in spec.problem.predictors])
    if extra is not None:
        if r_matrix is not None or degrees is not None:
            raise ValueError("exog_extra cannot be given with r_matrix or k_constraints.")
        problem = constraints.problem(problem)
        extra = extra if isinstance(extra, tuple) else (extra,)
        if len(extra) > len(problem.predictors):
            raise ValueError(f"exog_extra has more entries than {problem.family.names}.")
        pairs = [
            (p, _fitted_rows(fit, columns))
            for p, columns in itertools.zip_longest(problem.predictors, extra)
        ]
        added = np.concatenate([np.arange(p.width + x.shape[1]) >= p.width for p, x in pairs])
        wider = [Predictor(np.hstack([p.dense, x]), p.offset) for p, x in pairs]
        problem, identity = replace(problem, predictors=wider), np.eye(len(added))
        point, contrasts = point[constraints.free] @ identity[~added], identity[added]
        pinned = pinned[:, constraints.free] @ identity[~added]
        tests_edge = np.repeat(at_edge, [p.width for p in wider])
    elif r_matrix is not None:
        contrasts = linear_constraint(spec.names, r_matrix).coefs
    elif degrees and not constraints and sandwich is None and hypothesis == "joint":
        contrasts = np.eye(len(spec.names))
    else:
        contrasts = constraints.coefs
    if not len(contrasts) or (extra is None and params is None and not constraints):
        raise ValueError(
            "score_test needs exog_extra, the results of fit_constrained, or params_constrained "
            "with r_matrix."
        )
    if contrasts[:, tests_edge].any():
        spec.allow(combinations.DATA_BOUND, combinations.CHI_SQUARE)
    try:
        likelihood = make_likelihood(problem, Preconditioner(problem))
    except Collinear:
        raise DataError("exog_extra is collinear with the columns of the model.") from None
    value, covariance = score.efficient_score(likelihood, point, contrasts, sandwich, pinned)
    if hypothesis == "joint":
        return score.joint(value, covariance, degrees or len(contrasts))
    z = value / np.sqrt(np.diag(covariance))
    return z, 2 * stats.norm.sf(np.abs(z))
