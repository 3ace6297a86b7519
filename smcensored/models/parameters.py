"""Tables of natural parameters, time ratios and hazard ratios."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.links import LOG
from smcensored.engine.problem import Predictor, linear, spans
from smcensored.inference.quantities import named_parameters
from smcensored.inference.targets import Contrasts, OfPredictors, Target
from smcensored.models.prediction import COLUMNS, NewRows, has_covariates, new_rows

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel
    from smcensored.models.results import CensoredResults

ESTIMATORS: dict[str, str] = {}
Limits = Callable[[list[Target]], list[list[Array]]]


def mean_rows(model: CensoredModel) -> list[Array]:
    """The weighted mean of each design, then of the offset."""
    sample = model._sample
    weights = sample.rows.weights
    used = slice(None) if weights is None else weights > 0
    arrays = [
        *sample.matrices,
        np.zeros(len(sample.rows)) if sample.offset is None else sample.offset,
    ]
    return [
        np.average(a[used], 0, None if weights is None else weights[used], keepdims=True)
        for a in arrays
    ]


def at_means(model: CensoredModel, means: list[Array]) -> list[Predictor]:
    """The predictors of the average row."""
    return model._predictors(means[:-1], means[-1] if model._outline.offset else None)


def targets(model: CensoredModel, predictors: list[Predictor]) -> dict[str, Target]:
    """Each natural and derived parameter of these rows."""
    named = named_parameters(model._family)
    return {name: OfPredictors(model._family, predictors, *q) for name, q in named.items()}


def table(
    results: CensoredResults, exog: Any, extra: Mapping[str, Any], limits: Limits
) -> pd.DataFrame:
    """The frame that ``parameters`` returns."""
    model, average = results.model, exog is None and not extra
    if average:
        rows = NewRows(
            at_means(model, results._mean_rows), pd.RangeIndex(1), np.zeros(1, int), True, None
        )
    else:
        rows = new_rows(model, exog, extra)
    named = targets(model, rows.predictors)
    values = np.stack(
        [rows.expand(np.hstack(part)) for part in limits(list(named.values()))], axis=1
    )
    frame = pd.DataFrame(
        values.reshape(-1, 4), rows.cross(pd.Index(named, name="parameter")), COLUMNS
    )
    if len(rows.index) == 1:
        frame.index = frame.index.get_level_values(-1)
    if average and has_covariates(model):
        frame.columns.name = "at mean covariates"
    return frame


def shared(results: CensoredResults, alpha: float) -> pd.DataFrame:
    """The estimated parameters that are the same for every row."""
    model = results.model
    varies = [d.names not in (["Intercept"], ["const"]) for d in model._outline.designs]
    varies[0] |= bool(model._outline.offset)
    frame = results.parameters(alpha=alpha)
    if any(varies):
        frame = frame.loc[[name for name, v in zip(model._family.names, varies) if not v]]
    return frame.drop(index=list(model.fixed), errors="ignore")


class _HazardRatios(Contrasts):
    """Main coefficients times the family's factor, which may depend on its shape."""

    def __init__(self, matrix: Array, model: CensoredModel, predictors: list[Predictor]) -> None:
        super().__init__(matrix, LOG)
        self.family, self.predictors = model._family, predictors

    def _factor(self, params: Array) -> Any:
        return self.family.hazard_ratio([eta[..., None] for eta in linear(self.predictors, params)])

    @quiet
    def value(self, params: Array) -> Array:
        return super().value(params) * self._factor(params).v

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        factor = self._factor(params)
        out = super().project(params, directions) * np.asarray(factor.v)[..., None]
        for k, slope in factor.g.items():
            moved = self.predictors[k].matrix @ directions[..., spans(self.predictors)[k], :]
            out = out + (super().value(params) * slope)[..., None] * moved[..., None, :]
        return out


def why_no_ratios(results: CensoredResults, kind: str) -> str | None:
    """Why the model has no "time" or "hazard" ratios; None if it has."""
    model = results.model
    family, name = model._family, type(model).__name__
    if kind == "time":
        if not family.positive or family.location != 0:
            return f"{name} has no time ratios: its main coefficients do not stretch time."
    elif family.hazard_ratio([0.0] * len(family.names)) is None:
        return f"{name} has no hazard ratios: its hazards are not proportional. Use predict(which='hazard')."
    elif any(d.names not in (["Intercept"], ["const"]) for d in model._outline.designs[1:]):
        return "With covariates on the shape, hazards are not proportional. Use predict(which='hazard')."
    if not model.k_constant:
        return "Without a constant in the main formula, its coefficients are not ratios."
    return None


def ratios(results: CensoredResults, kind: str, limits: Limits) -> pd.DataFrame:
    """The time or hazard ratio of each main coefficient that is not part of the constant."""
    reason = why_no_ratios(results, kind)
    if reason:
        raise ValueError(reason)
    model = results.model
    rows = [j for j in range(model.nparams - model.k_extra) if j not in model._outline.constant]
    matrix = np.eye(model.nparams)[rows]
    target = Contrasts(matrix, LOG)
    if kind == "hazard":
        target = _HazardRatios(matrix, model, at_means(model, results._mean_rows))
    return pd.DataFrame(
        np.hstack(limits([target])[0]), [model.exog_names[j] for j in rows], COLUMNS
    )
