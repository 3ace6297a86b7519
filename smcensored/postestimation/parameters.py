"""Tables of coefficients, natural parameters and functions of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import ArrayLike, Data, Labelled
from smcensored.inference.intervals.confidence_limits import COLUMNS, Intervals
from smcensored.inference.targets.functions import Catalogue
from smcensored.inference.targets.target import Contrasts, Target
from smcensored.likelihood.problem import Predictor
from smcensored.postestimation.random_effects import association_names
from smcensored.specification.new_data.new_rows import NewRows, new_rows
from smcensored.specification.record import Specification


def catalogue(spec: Specification, predictors: list[Predictor] | None = None) -> Catalogue:
    """The named quantities of these rows; by default, of the average row."""
    return Catalogue(
        spec.family.net, (predictors or spec.at_means)[: len(spec.designs)], spec.names, spec.nobs
    )


def conf_int(spec: Specification, cols: ArrayLike, intervals: Intervals, alpha: float) -> Labelled:
    """The confidence limits of some coefficients, in statsmodels' layout."""
    names = spec.names
    wanted = names if cols is None else np.ravel(np.asarray(cols, object)).tolist()
    if unknown := [c for c in wanted if isinstance(c, str) and c not in names]:
        raise ValueError(f"There is no coefficient {unknown}; there are {names}.")
    if intervals.correct_bias:
        raise TypeError("conf_int gives no estimates to correct. Use bias_corrected().")
    rows = [names.index(c) if isinstance(c, str) else c for c in wanted]
    ends = np.hstack(intervals(Contrasts(np.eye(len(names))[rows]), alpha)[2:])
    labelled = spec.outline.labelled
    return intervals.noted(pd.DataFrame(ends, [names[j] for j in rows])) if labelled else ends


def coefficient_table(spec: Specification, intervals: Intervals, alpha: float) -> pd.DataFrame:
    """Each coefficient's estimate, standard error and confidence limits."""
    values = np.hstack(intervals(Contrasts(np.eye(len(spec.names))), alpha))
    return intervals.noted(pd.DataFrame(values, spec.names, COLUMNS))


def table(
    spec: Specification,
    functions: Any,
    exog: Data | None,
    extra: Mapping[str, Any],
    intervals: Intervals,
    alpha: float,
) -> pd.DataFrame:
    """A row for each parameter, or for each of ``functions``, at each row of ``exog``."""
    if "conditional" in extra:
        raise TypeError(
            "conditional= is for predictions: parameters are always those within a group."
        )
    average = exog is None and not extra
    if average:
        rows = NewRows(spec.at_means, pd.RangeIndex(1), np.zeros(1, int), True, None)
    else:
        has_background = spec.family.net is not spec.family
        rows = new_rows(spec, exog, {**extra, "net": True} if has_background else extra)

    def targets(predictors: list[Predictor]) -> dict[str, Target]:
        named = catalogue(spec, predictors)
        return named.parameters if functions is None else named.functions(functions)

    names = pd.Index(targets(rows.predictors), name="parameter")
    values = np.empty((len(rows.positions), len(names), 4))
    for part, predictors in rows.parts(intervals.batch):
        values[part] = np.stack(
            [np.hstack(intervals(t, alpha)) for t in targets(predictors).values()], 1
        )
    frame = pd.DataFrame(rows.expand(values).reshape(-1, 4), rows.cross(names), COLUMNS)
    if len(rows.index) == 1:
        frame.index = names
    if average and spec.has_covariates:
        frame.columns.name = "at mean covariates"
    return intervals.noted(frame)


def shared_names(spec: Specification) -> list[str]:
    """The estimated parameters that are the same for every row."""
    names = [n for n, v, span in zip(spec.family.names, spec.varies, spec.spans) if span and not v]
    derived = association_names(spec) if spec.has_covariates else spec.family.derived_for(spec.nobs)
    return [*names, *derived]
