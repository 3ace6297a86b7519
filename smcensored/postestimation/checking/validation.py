"""How well a fit ranks and predicts its own rows, or held-out ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array, Data
from smcensored.data.responses import Response
from smcensored.data.rows import Rows
from smcensored.data.tables import columns
from smcensored.diagnostics import concordance as pairs
from smcensored.fitting.fit import Fit
from smcensored.inference.targets.quantities import quantity
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.specification import combinations
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.new_data.held_out import held_out
from smcensored.specification.new_data.new_rows import read_times


def at_coefficients(problem: Problem, params: Array) -> Problem:
    """The problem with every predictor fixed at its value under ``params``."""
    none = np.empty((len(problem.rows), 0))
    eta = [e if len(e) > 1 else e[0] for e in linear(problem.predictors, params)]
    return replace(problem, predictors=[Predictor(none, e) for e in eta])


@quiet
def log_score(fit: Fit, new: Data | Response, keywords: Mapping[str, Any]) -> float:
    """The log-likelihood of held-out rows, over their number.

    The held-out rows of one group have their joint likelihood, as those of a new group.
    """
    fit.warn_if_failed()
    spec = held_out(fit.spec, new, keywords, in_groups=bool(fit.spec.family.random_effect))
    # With no coefficient left free, the new rows need not determine any.
    likelihood = make_likelihood(at_coefficients(spec.problem, fit.params))
    values = likelihood.unit_values(np.empty((1, 0)), np.zeros(1, int))
    return float(values.sum() / spec.outline.nobs)


@quiet
def concordance(
    fit: Fit, new: Data | Response | None, at: float | None, keywords: Mapping[str, Any]
) -> float:
    fit.warn_if_failed()
    if new is None:
        refuse_unknown("concordance of the fitted rows", keywords, ["new", "at"])
    if at is not None and columns.is_duration(at) and not np.ndim(at):
        at = float(read_times(fit.spec, at, "at"))
    if at is not None and (np.ndim(at) or isinstance(at, str) or not np.isfinite(at)):
        raise ValueError(f"at={at!r} must be one finite value of the response.")
    spec = fit.spec if new is None else held_out(fit.spec, new, keywords)
    problem = spec.problem.take(spec.problem.rows.counts > 0)
    if problem.rows.right_truncation is not None:
        spec.allow(combinations.CONCORDANCE, combinations.RIGHT_TRUNCATION)
    # A column of background hazards is that at each row's exit, which would give the exit away.
    family = spec.family.net if combinations.COLUMN in spec.features else spec.family
    kinds, eta = _distinct(problem, fit.params, len(family.parameters))
    predicted = quantity(family, "median")[0](eta) if at is None else np.nan
    if not np.isfinite(predicted).all():
        events = problem.rows.take(problem.rows.upper < np.inf)
        predicted = -quantity(family, "cumhazard", _median(events) if at is None else at)[0](eta)
    return pairs.concordance(problem.rows, (predicted + np.zeros(len(eta[0])))[kinds])


def _median(events: Rows) -> float:
    """The middle one of the upper bounds, by weight."""
    order = np.argsort(events.upper)
    passed = np.cumsum(events.counts[order])
    return float(events.upper[order][passed >= passed[-1] / 2][0]) if len(events) else 1.0


def _distinct(problem: Problem, params: Array, size: int) -> tuple[Array, list[Array]]:
    """A code for each row, and the first ``size`` predictors of each code.

    Equal rows must tie exactly, and a matrix product may round them differently.
    """
    table = pd.DataFrame(
        {
            k: sum(
                (p.design.column(j) * b for j, b in enumerate(params[span])),
                p.offset + np.zeros(len(problem.rows)),
            )
            for k, (p, span) in enumerate(zip(problem.predictors[:size], problem.spans))
        }
    )
    codes = table.groupby(list(table), sort=False).ngroup().to_numpy()
    return codes, list(table.drop_duplicates().to_numpy().T)
