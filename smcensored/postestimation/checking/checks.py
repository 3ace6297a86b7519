"""Residuals, tests of fit and other covariances, from the record of a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from smcensored._errors import check_choice, quiet
from smcensored._types import Array, Labelled, Seed
from smcensored.diagnostics import goodness, residuals
from smcensored.fitting.fit import Fit
from smcensored.inference.covariance import Sandwich, sandwich_factor
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import typical_values
from smcensored.likelihood.problem import Problem, linear
from smcensored.numerics.jet import LOG2
from smcensored.optimize.continuation import has_corner
from smcensored.postestimation.checking.validation import at_coefficients
from smcensored.postestimation.random_effects import by_group, rows_one_by_one
from smcensored.specification import combinations
from smcensored.specification.record import Specification


def gof(fit: Fit, reps: int, rng: Seed, n_jobs: int | None, progress: bool) -> pd.DataFrame:
    if fit.status == "failed" or (reps and fit.status != "converged"):
        raise ValueError(
            f"A fit with status {fit.status!r} cannot be tested. At a boundary, reps=0 gives the "
            "statistics."
        )
    fit.spec.allow(combinations.SIMULATION, *(fit.features if reps else []))
    return goodness.test(fit.study(), fit.params[fit.constraints.free], reps, rng, n_jobs, progress)


def expected_counts(fit: Fit) -> pd.DataFrame:
    fit.warn_if_failed()
    scheme = goodness.grouping(fit.study())
    if scheme is None:
        raise ValueError(
            "Expected counts need grouped data: a Grouped scheme, or rows that are cells with no "
            "overlap and no gap."
        )
    observed, expected = goodness.cell_counts(fit.spec.problem, fit.params[None], scheme)
    bounds = {"lower": scheme._bounds[:-1], "upper": scheme._bounds[1:]}
    return pd.DataFrame(bounds | {"observed": observed[0], "expected": expected[0]})


def _by_row(fit: Fit, values: Array, name: str) -> Labelled:
    fit.warn_if_failed()
    sample = fit.spec.sample
    values = np.where(sample.rows.counts > 0, values.T, np.nan).T
    if not fit.spec.outline.labelled:
        return values
    if values.ndim == 1:
        return pd.Series(values, sample.index, name=name)
    return pd.DataFrame(values, sample.index, fit.spec.names)


def _by_unit(fit: Fit, values: Array) -> Labelled:
    return by_group(fit, values) if fit.spec.outline.groups else _by_row(fit, values, "")


def rows_for_hazard_residuals(fit: Fit) -> Problem:
    """The fitted rows, each with the distribution whose cumulative hazard is its residual."""
    fit.spec.allow(combinations.HAZARD_RESIDUALS)
    return rows_one_by_one(fit.spec, fit.params)


def _deviance(spec: Specification, params: Array) -> Array:
    if not spec.outline.groups:
        return residuals.deviance(spec.likelihood, params)
    problem = at_coefficients(rows_one_by_one(spec, params), params)
    return residuals.deviance(make_likelihood(problem), np.empty(0))


@quiet
def residuals_of(fit: Fit, kind: str, rng: Seed) -> Labelled:
    check_choice("kind", kind, residuals.KINDS)
    spec = fit.spec
    if kind == "score":
        weights = spec.problem.per_unit(spec.sample.rows.counts)
        return _by_unit(fit, spec.score_obs(fit.params) / weights[:, None])
    if kind == "deviance":
        return _by_row(fit, _deviance(spec, fit.params), kind)
    rows = residuals.exponential_rows(rows_for_hazard_residuals(fit), fit.params)
    if kind == "quantile":
        return _by_row(fit, residuals.normal_scores(rows, np.random.default_rng(rng)), kind)
    mean = residuals.mean_hazard(rows)
    cox_snell = np.where(rows.upper == np.inf, rows.lower, mean)
    return _by_row(fit, 1 - mean if kind == "martingale" else cox_snell, kind)


@quiet
def response_residuals(fit: Fit) -> Labelled:
    problem, family = fit.spec.problem, fit.spec.family
    eta, rows = linear(problem.predictors, fit.params), problem.rows
    located = family.location == family.main
    centre = (
        family.response(eta[family.main])
        if located
        else family.response(family.net.finite_quantile(-LOG2, -LOG2, eta))
    )
    known = (rows.lower == rows.upper) | ((rows.upper == 0) & family.mass_at_zero)
    seen = np.where(known, rows.upper, family.response(typical_values(problem)))
    return _by_row(fit, seen - centre, "resid")


@quiet
def dfbeta(fit: Fit, standardized: bool) -> Labelled:
    factor, counts = (
        fit.constraints.directions(fit.regular_part().cov_factor),
        fit.spec.sample.counts,
    )
    scores = fit.spec.score_obs(fit.params) / (
        1 if counts is None else fit.spec.problem.per_unit(counts)[:, None]
    )
    errors = np.linalg.norm(fit.estimate.cov_factor, axis=1)
    changes = scores @ factor @ factor.T / errors**standardized
    return _by_unit(fit, np.where(fit.bound_by_data, np.nan, changes))


def _of_normal_coefficients(fit: Fit, covariance: Array) -> Array:
    """A covariance that is NaN for the coefficients that the data bound."""
    return np.where(fit.bound_by_data | fit.bound_by_data[:, None], np.nan, covariance)


def outer_product_covariance(fit: Fit) -> Array:
    spec, factor = fit.spec, fit.constraints.directions(fit.regular_part().cov_factor)
    factor = factor[:, factor.any(0)]  # without what constraints or the data hold
    if has_corner(spec.family) and spec.outline.kinds[0]:
        return _of_normal_coefficients(fit, factor @ factor.T)  # its information is that product
    sandwich = Sandwich(spec.sample.rows.weights).by_unit(spec.problem)
    meat = sandwich.meat((spec.score_obs(fit.params) @ factor).T)
    return _of_normal_coefficients(fit, factor @ np.linalg.solve(meat, factor.T))


def sandwich_covariance(fit: Fit) -> Array:
    factor = sandwich_factor(*fit.regular_part(), Sandwich(fit.spec.sample.counts))
    factor = fit.constraints.directions(factor)
    return _of_normal_coefficients(fit, factor @ factor.T)
