"""What a fit says of each group, and of the groups in its summary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array, Labelled
from smcensored.fitting.fit import Fit
from smcensored.likelihood.effect_posteriors import (
    given_earlier_rows,
    mixed_over,
    posterior_moments,
)
from smcensored.likelihood.problem import Problem
from smcensored.specification.record import Specification


@quiet
def posterior_effects(fit: Fit) -> pd.DataFrame:
    """The posterior mean and standard deviation of each group's intercept or frailty."""
    spec = fit.spec
    if not spec.outline.groups:
        return pd.DataFrame(columns=["mean", "sd"], dtype=float)
    fit.warn_if_failed()
    groups, used = spec.sample.groups, np.flatnonzero(spec.sample.rows.counts > 0)
    assert groups is not None
    problem, values = spec.problem.take(used), np.full((len(groups.labels), 2), np.nan)
    once = problem.with_rows(replace(problem.rows, weights=None))  # a count repeats a whole group
    values[np.unique(groups.codes[used])] = posterior_moments(once, fit.params).T
    return pd.DataFrame(values, groups.index, ["mean", "sd"])


def rows_one_by_one(spec: Specification, params: Array) -> Problem:
    """The fitted rows, each with the distribution that its residuals and plots compare it with.

    Without groups, that is the fitted problem. In a group with no truncation, a row has the
    marginal distribution. Otherwise it is also conditional on the earlier rows of its subject, and
    on the truncation by which its group came into the sample.
    """
    problem = spec.problem
    if not (spec.outline.groups and problem.rows.truncated):
        return replace(problem, groups=None) if spec.outline.groups else problem
    assert spec.sample.groups is not None
    grid = given_earlier_rows(problem, spec.sample.groups.subject_codes(), params)
    family, predictors = mixed_over(spec.family, problem.predictors, grid, problem.rows.window)
    return Problem(family, problem.rows, predictors)


def by_group(fit: Fit, values: Array) -> Labelled:
    """Values (group, coefficient) under their labels; NaN for a group of no weight."""
    fit.warn_if_failed()
    spec, groups = fit.spec, fit.spec.sample.groups
    assert groups is not None
    values = np.where(spec.sample.rows.counts[groups.first, None] > 0, values, np.nan)
    return pd.DataFrame(values, groups.index, spec.names) if spec.outline.labelled else values


def association_names(spec: Specification) -> list[str]:
    """The measure of association within a group, if it is estimated and the same for all."""
    effect = spec.family.random_effect
    if effect is None:
        return []
    inputs = [k for k in range(effect.key + 1) if k not in spec.family.mains]
    inputs = [effect.key] if effect.frailty else inputs
    shared = any(spec.spans[k] for k in inputs) and not any(spec.varies[k] for k in inputs)
    return list(effect.association) if shared else []
