"""Tables of natural parameters, time ratios and hazard ratios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.formula import Encoder
from smcensored.data.matrix import Matrix
from smcensored.data.sample import Design, has_terms
from smcensored.distributions.links import LOG
from smcensored.inference.functions import Catalogue
from smcensored.inference.intervals import Limits
from smcensored.inference.targets import Contrasts, Target
from smcensored.likelihood.problem import Predictor, linear, spans
from smcensored.models.prediction import COLUMNS, NewRows, has_covariates, new_rows

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


def at_means(model: CensoredModel) -> list[Predictor]:
    """The predictors of the average row."""
    *means, offset = model._mean_rows
    return model._predictors(means, offset if model._outline.offset else None)


def catalogue(model: CensoredModel, predictors: list[Predictor] | None = None) -> Catalogue:
    """The named quantities of these rows; by default, of the average row."""
    return Catalogue(model._family, predictors or at_means(model), model.exog_names, model.nobs)


def noted(frame: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """The frame, with the counts of a bootstrap in its ``attrs``."""
    frame.attrs.update(limits.notes)
    return frame


def table(
    model: CensoredModel,
    functions: Any,
    exog: Any,
    extra: Mapping[str, Any],
    limits: Limits,
    alpha: float,
) -> pd.DataFrame:
    """A row for each parameter, or for each of ``functions``, at each row of ``exog``."""
    average = exog is None and not extra
    if average:
        rows = NewRows(at_means(model), pd.RangeIndex(1), np.zeros(1, int), True, None)
    else:
        rows = new_rows(model, exog, extra)

    def targets(predictors: list[Predictor]) -> dict[str, Target]:
        named = catalogue(model, predictors)
        return named.parameters if functions is None else named.functions(functions)

    names = pd.Index(targets(rows.predictors), name="parameter")
    values = np.empty((len(rows.positions), len(names), 4))
    for part, predictors in rows.parts(limits.batch):
        values[part] = np.stack(
            [np.hstack(limits(t, alpha)) for t in targets(predictors).values()], 1
        )
    frame = pd.DataFrame(rows.expand(values).reshape(-1, 4), rows.cross(names), COLUMNS)
    if len(rows.index) == 1:
        frame.index = names
    if average and has_covariates(model):
        frame.columns.name = "at mean covariates"
    return noted(frame, limits)


def shared_names(model: CensoredModel) -> list[str]:
    """The estimated parameters that are the same for every row."""
    varies = [has_terms(d) for d in model._outline.designs]
    varies[0] |= bool(model._outline.offset)
    names = [
        name for name, v in zip(model._family.names, varies) if not v and name not in model.fixed
    ]
    return names if any(varies) else [*names, *model._family.derived_for(model.nobs)]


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
            moved = self.predictors[k].along(directions[..., spans(self.predictors)[k], :])
            out = out + (super().value(params) * slope)[..., None] * moved[..., None, :]
        return out


def covariates(design: Design) -> set[str] | None:
    """The names of the columns that a design reads; None if they have no names."""
    if isinstance(design, Encoder):
        return set(design.columns)
    named = design.labelled or not has_terms(design)
    return set(design.names) - {"const", "Intercept"} if named else None


def _hazard_factors(model: CensoredModel) -> list[str]:
    """The coefficients of a parameter that multiplies the hazard, if they move nothing else."""
    k, designs = model._family.hazard_factor, model._outline.designs
    if k is None or not {"Intercept", "const"} & set(designs[k].names):
        return []
    own = covariates(designs[k])
    for other in (covariates(d) for j, d in enumerate(designs) if j != k and has_terms(d)):
        if not own or not other or own & other:
            return []
    prefix = f"{model._family.names[k]}_" if k else ""
    return [prefix + name for name in designs[k].names if name not in ("Intercept", "const")]


def why_no_ratios(model: CensoredModel, kind: str) -> str | None:
    """Why the model has no "time" or "hazard" ratios; None if it has."""
    family, name = model._family, type(model).__name__
    advice = "hazards are not proportional. Use predict(which='hazard')."
    if kind == "time":
        if not family.positive or family.location != 0:
            return f"{name} has no time ratios: its main coefficients do not stretch time."
    elif _hazard_factors(model):
        return None
    elif family.hazard_factor is not None:
        return (
            f"{name} has hazard ratios for covariates that are in the formula of "
            f"{family.names[family.hazard_factor]}, with an intercept, and in no other. "
            f"Here {advice}"
        )
    elif family.hazard_ratio([0.0] * len(family.names)) is None:
        return f"{name} has no hazard ratios: its {advice}"
    elif any(map(has_terms, model._outline.designs[1:])):
        return f"With covariates on the shape, {advice}"
    if not model.k_constant or 1 < len(model._outline.constant) > model.df_model:
        return "Without an intercept in the main formula, its coefficients are not ratios."
    return None


def uneven_ratios(model: CensoredModel) -> str | None:
    """A caution for the main coefficients whose covariates may move another parameter too."""
    main, *others = model._outline.designs
    others = [d for d in others if has_terms(d)]
    if isinstance(main, Encoder):
        shared = {name for d in others if isinstance(d, Encoder) for name in d.columns}
        codes = {e.code for e in main.expressions if shared & set(e.columns)}
        spans = [main.spans[":".join(term)] for term in main.terms if codes & set(term)]
        names = [name for span in spans for name in main.names[slice(*span)]]
    else:
        named = main.labelled and all(isinstance(d, Matrix) and d.labelled for d in others)
        names = [n for n in main.names if any(n in d.names or not named for d in others)]
        names = [n for n in names if main.names.index(n) not in model._outline.constant]
    if not names:
        return None
    return (
        f"A covariate that also moves a shape stretches each quantile differently. For "
        f"{', '.join(names)}, the time ratio is then that of {model._family.names[0]} alone; "
        "use predict(which='quantile')."
    )


def ratios(model: CensoredModel, kind: str, limits: Limits, alpha: float) -> pd.DataFrame:
    """The time or hazard ratio of each coefficient that is not part of the constant."""
    if reason := why_no_ratios(model, kind):
        raise ValueError(reason)
    rows = [j for j in range(model.nparams - model.k_extra) if j not in model._outline.constant]
    factors = _hazard_factors(model) if kind == "hazard" else []
    rows = [model.exog_names.index(name) for name in factors] or rows
    matrix = np.eye(model.nparams)[rows]
    direct = kind == "time" or factors
    target = Contrasts(matrix, LOG) if direct else _HazardRatios(matrix, model, at_means(model))
    names = [model.exog_names[j] for j in rows]
    return noted(pd.DataFrame(np.hstack(limits(target, alpha)), names, COLUMNS), limits)
