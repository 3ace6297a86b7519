"""The factors by which covariates scale time, the hazard or the odds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.formulas.bases import Basis, bases_in
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.sample import covariates, has_terms
from smcensored.distributions.links import LOG, Effect
from smcensored.inference.intervals.confidence_limits import COLUMNS, Intervals
from smcensored.inference.targets.target import Contrasts
from smcensored.likelihood.problem import linear, spans
from smcensored.numerics.jet import Jet
from smcensored.specification.form_entries import of_whom
from smcensored.specification.record import Specification
from smcensored.specification.submodels import SubModel, submodels

_LACK = {
    "time": "main coefficients do not stretch time.",
    "hazard": "hazards are not proportional.",
    "odds": "odds of failure are not proportional.",
}
# The prediction by which settings are compared where one ratio does not hold at all times.
_COMPARED_BY = {
    "time": "which='median', contrast='ratio'",
    "hazard": "which='hazard', at=times, contrast='ratio'",
    "odds": "which='cdf', at=times",
}


class _Ratios(Contrasts):
    """Coefficients of predictor ``k`` times the family's factor, which may depend on its shape."""

    def __init__(self, part: SubModel, size: int, effect: Effect, k: int, rows: list[int]) -> None:
        spec, self.span = part.spec, part.span
        super().__init__(np.eye(size)[self.span][rows], LOG)
        self.family, self.predictors, self.effect, self.k = spec.family, spec.at_means, effect, k

    def _factor(self, params: Array) -> Jet:
        eta = [e[..., None] for e in linear(self.predictors, params[..., self.span])]
        return self.family.log_ratios(self.effect, eta)[self.k]

    @quiet
    def value(self, params: Array) -> Array:
        return super().value(params) * self._factor(params).v

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        factor = self._factor(params)
        out = super().project(params, directions) * np.asarray(factor.v)[..., None]
        for k, slope in factor.g.items():
            own = directions[..., self.span, :][..., spans(self.predictors)[k], :]
            moved = self.predictors[k].along(own)
            out = out + (super().value(params) * slope)[..., None] * moved[..., None, :]
        return out


def _constant(spec: Specification, k: int) -> list[int]:
    """The columns of a design that add up to a constant."""
    names = spec.designs[k].names
    intercepts = [j for j, name in enumerate(names) if name in ("Intercept", "const")]
    return spec.outline.constant if k == spec.family.main else intercepts


def _shared(spec: Specification, k: int) -> list[str]:
    """The columns of a design whose covariates may move another parameter too."""
    # Ratios are of the units that are not set apart, whatever moves the share of those.
    apart = [k, *map(spec.family.names.index, spec.shares)]
    design = spec.designs[k]
    others = [covariates(d) for j, d in enumerate(spec.designs) if j not in apart and has_terms(d)]
    moved = set().union(*filter(None, others))
    if isinstance(design, Encoder):
        codes = {e.code for e in design.expressions if moved & set(e.columns)}
        runs = [design.spans[":".join(term)] for term in design.terms if codes & set(term)]
        return [name for run in runs for name in design.names[slice(*run)]]
    unnamed = bool(others) and None in [covariates(design), *others]
    slopes = [name for j, name in enumerate(design.names) if j not in _constant(spec, k)]
    return [name for name in slopes if unnamed or name in moved]


def _scaling(spec: Specification, effect: Effect) -> dict[int, Jet]:
    """The predictors that have this effect: those with covariates, or else the main one."""
    factors = spec.family.log_ratios(effect, [0.0] * len(spec.family.names))
    chosen = [k for k in factors if has_terms(spec.designs[k])] or [spec.family.main]
    return {k: factors[k] for k in chosen if k in factors}


def _even(spec: Specification, effect: Effect, k: int) -> list[int]:
    """The coefficients of a predictor that are ratios, the same at all times."""
    uneven, names = () if effect == "time" else _shared(spec, k), spec.designs[k].names
    slopes = [j for j in range(len(spec.spans[k])) if j not in _constant(spec, k)]
    return [spec.spans[k][j] for j in slopes if names[j] not in uneven]


def why_none(spec: Specification, effect: Effect) -> str | None:
    """Why the model has no ratios of this kind; None if it, or one of its causes, has."""
    if spec.family.causes:
        reasons = {part.label: why_none(part.spec, effect) for part in submodels(spec)}
        return " ".join(f"{c}: {x}" for c, x in reasons.items()) if all(reasons.values()) else None
    family, factors = spec.family, _scaling(spec, effect)
    advice = _LACK[effect]
    shared = effect != "time" and any(_shared(spec, k) for k in factors)
    if not factors or (shared and not any(_even(spec, effect, k) for k in factors)):
        scaling = [family.names[k] for k in family.log_ratios(effect, [0.0] * len(family.names))]
        if not scaling:
            return f"{spec.title} has no {effect} ratios: its {advice}"
        return (
            f"{spec.title} has {effect} ratios for covariates that are in the formula of "
            f"{scaling[0]}, with an intercept, and in no other. Here {advice}"
        )
    for k, factor in factors.items():
        if shapes := [family.names[j] for j in factor.g if spec.varies[j]]:
            return f"With covariates on the {shapes[0]}, {advice}"
        constant = len(_constant(spec, k))
        if spec.centred and k == family.main:
            continue
        if not constant or 1 < constant > len(spec.spans[k]) - 1:
            formula = "main formula" if k == family.main else f"formula of {family.names[k]}"
            return f"Without an intercept in the {formula}, its coefficients are not ratios."
    return None


def _way_out(spec: Specification, effect: Effect) -> str:
    """What to call, and perhaps what to fit, when the model has no ratios of this kind."""
    if not spec.has_covariates:
        return "A ratio also needs a covariate, and the model has none."
    compared = _COMPARED_BY[effect]
    if effect == "time" and not spec.family.positive:
        compared = "which='median', contrast='difference'"
    advice = f"To compare groups in this model, use standardize(set={{name: values}}, {compared})."
    models = [part.spec for part in submodels(spec)]
    if effect != "time" and all(_could_have(own, effect) for own in models):
        advice += f" For one ratio at all times, fit with effect={effect!r}."
    return advice


def _could_have(spec: Specification, effect: Effect) -> bool:
    """Whether the same model with ``effect=`` would have a ratio for some covariate."""
    main = spec.family.main
    slopes = len(spec.designs[main].names) - len(_constant(spec, main))
    stated = spec.options.get("effect") or spec.form.get("effect")
    unshared = len(_shared(spec, main)) < slopes
    return stated != effect and unshared and spec.allows(f"effect={effect!r}")


def uneven_caution(spec: Specification) -> str | None:
    """A caution for the time ratios whose covariates may move another parameter too."""
    if spec.family.causes:
        cautions = {part.label: uneven_caution(part.spec) for part in submodels(spec)}
        return " ".join(f"{c}: {x}" for c, x in cautions.items() if x) or None
    for k in () if why_none(spec, "time") else _scaling(spec, "time"):
        if names := _shared(spec, k):
            return (
                "A covariate that also moves a shape stretches each quantile differently. For "
                f"{', '.join(names)}, the time ratio is then that of {spec.family.names[k]} alone; "
                "use predict(which='quantile')."
            )
    return None


def left_out(spec: Specification, effect: Effect) -> list[str]:
    """The coefficients that have no ratio in ``table``, since their effect changes in time."""
    out = []
    for part in () if effect == "time" else submodels(spec):
        own, names = part.spec, spec.names[part.span]
        for k in _scaling(own, effect):
            uneven = _shared(own, k)
            out += [names[j] for j, x in zip(own.spans[k], own.designs[k].names) if x in uneven]
    return out


def bases(spec: Specification, effect: Effect) -> list[Basis]:
    """The splines and polynomials that have rows in ``table``, with the names of those rows."""
    found = []
    for part in submodels(spec):
        own, names = part.spec, spec.names[part.span]
        for k in () if why_none(own, effect) else _scaling(own, effect):
            design, rows = own.designs[k], _even(own, effect, k)
            row_of = {x: names[j] for j, x in zip(own.spans[k], design.names) if j in rows}
            for basis in bases_in(design) if isinstance(design, Encoder) else ():
                if columns := [row_of[x] for x in basis.columns if x in row_of]:
                    found.append(basis._replace(columns=columns))
    return found


def without_bases(table: pd.DataFrame, found: list[Basis]) -> pd.DataFrame:
    """A table of ratios without the columns of these bases, which compare no two units."""
    return table[~table.index.isin([name for basis in found for name in basis.columns])]


def basis_note(found: list[Basis], effect: Effect) -> str:
    """Which splines and polynomials are left out of the ratios, and what to call for them."""
    codes = ", ".join(dict.fromkeys(basis.code for basis in found))
    variable = next((name for basis in found for name in basis.variables), "x")
    return (
        f"No ratio is shown for {codes}: one column of a spline or polynomial has no meaning "
        f"alone. To compare values of {variable}, use standardize(set={{{variable!r}: values}}, "
        f"{_COMPARED_BY[effect]}), or plot_standardized."
    )


def table(spec: Specification, effect: Effect, intervals: Intervals, alpha: float) -> pd.DataFrame:
    """The ratio of each covariate that has one."""
    if reason := why_none(spec, effect):
        raise ValueError(f"{reason} {_way_out(spec, effect)}")
    values, names = [], []
    for part in submodels(spec):
        own = part.spec
        for k in () if why_none(own, effect) else _scaling(own, effect):
            rows = _even(own, effect, k)
            target = _Ratios(part, len(spec.names), effect, k, rows)
            values.append(np.hstack(intervals(target, alpha)))
            names += [spec.names[part.span][row] for row in rows]
    forms = {key: value for part in submodels(spec) for key, value in part.spec.form.items()}
    columns = pd.Index(COLUMNS, name=of_whom(forms) or None)
    return intervals.noted(pd.DataFrame(np.vstack(values), names, columns))
