"""The score (Lagrange multiplier) test."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from smcensored._errors import quiet, warn
from smcensored._types import Array
from smcensored.inference.covariance import Sandwich
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import has_corner

_SINGULAR = 1e-13  # an eigenvalue below this share of the largest is rounding error


class ScoreTest(NamedTuple):
    """A chi-square statistic, its p-value and its degrees of freedom."""

    statistic: float
    pvalue: float
    k_constraint: int


@quiet
def efficient_score(
    likelihood: Likelihood,
    params: Array,
    contrasts: Array,
    sandwich: Sandwich | None,
    pinned: Array,
) -> tuple[Array, Array]:
    """The score for ``contrasts @ params`` given the other directions, and its covariance.

    The contrasts in ``pinned`` are taken as known, as a threshold on the first failure is.
    The robust form is that of Boos (1992), "On generalized score tests".
    """
    preconditioner, first = likelihood.preconditioner, np.zeros(1, int)
    x = preconditioner.internal(params)[None]
    problem = likelihood.problem
    sandwich = sandwich and sandwich.by_unit(problem)
    unit = Chart(preconditioner).units(x)[0]
    scores = likelihood.unit_scores(x, first)[0] * unit[:, None]
    information = -likelihood.derivatives(x, first).hessian[0] * np.outer(unit, unit)
    contrasts = contrasts @ preconditioner.to_user * unit
    if len(pinned):
        pinned = pinned @ preconditioner.to_user * unit
        free = linalg.null_space(pinned / np.linalg.norm(pinned, axis=1, keepdims=True))
        scores, information, contrasts = (
            free.T @ scores,
            free.T @ information @ free,
            contrasts @ free,
        )
    total, corner = scores.sum(1), has_corner(likelihood.family)
    if corner or np.linalg.eigvalsh(information)[0] <= 0:
        information = Sandwich(problem.rows.weights).by_unit(problem).meat(scores)
        if not corner:
            warn(
                "The observed information is not positive definite under this hypothesis, so the "
                "outer product of the scores stands in for it. Prefer compare_lr_test.",
                InvalidTestWarning,
            )
    meat = information if sandwich is None else sandwich.meat(scores)
    if sandwich is not None and sandwich.clusters is None:  # centred, as in statsmodels
        n = problem.per_unit(problem.rows.counts).sum()
        meat = (meat - sandwich.factor * np.outer(total, total) / n) * n / (n - 1)
    contrasts = contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)
    steps = np.linalg.solve(information, contrasts.T).T
    weights = np.linalg.solve(steps @ contrasts.T, steps)
    return weights @ total, weights @ meat @ weights.T


def joint(score: Array, covariance: Array, degrees: int) -> ScoreTest:
    """The test that the whole score has mean zero."""
    values = np.linalg.eigvalsh(covariance)
    if not values[0] > _SINGULAR * values[-1]:
        raise ValueError("The scores have a singular covariance: there are too few clusters.")
    statistic = float(score @ np.linalg.solve(covariance, score))
    return ScoreTest(statistic, float(stats.chi2.sf(statistic, degrees)), degrees)
