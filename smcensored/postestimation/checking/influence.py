"""How much each unit moves the fit, under the names of statsmodels' ``MLEInfluence``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.outliers_influence import MLEInfluence

from smcensored._errors import quiet
from smcensored._types import Array, ArrayLike
from smcensored.fitting.fit import Fit
from smcensored.likelihood.independent import by_rows, locations
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.continuation import has_corner
from smcensored.specification.submodels import submodels

_RANK = 1e-7  # of the largest singular value: the square root of a covariance's rounding error


def _location_terms(likelihood: Likelihood, x: Array) -> tuple[Array, Array, Array]:
    """The weighted score and information in each cause's location, and the leverage (cause, row).

    Where the location is a threshold, the main predictor stands in for it.
    """
    likelihood, first = by_rows(likelihood, "Leverage"), np.zeros(1, int)
    scores = likelihood.predictor_scores(x[None], first)[:, 0]
    weights = -np.nan_to_num(likelihood.predictor_curvatures(x[None], first)[:, 0])
    terms = []
    for k, cause, _ in locations(likelihood.problem.family):
        k = cause.main if cause.shifted or not cause.regular else k
        if has_corner(cause):  # the information is all at the non-differentiable point
            terms.append((scores[k], scores[k] * np.nan, scores[k] * np.nan))
            continue
        weight, design = weights[k], likelihood.columns[k]
        variance = (design * np.linalg.solve((design * weight) @ design.T, design)).sum(0)
        terms.append((scores[k], weight, weight * variance))
    score, weight, leverage = np.swapaxes(terms, 0, 1)
    return score, weight, leverage


def _largest(values: Array) -> Array:
    """Of values (cause, row), each row's largest in size, with its sign."""
    chosen = np.nan_to_num(np.abs(values), nan=-1.0).argmax(0)
    return np.take_along_axis(values, chosen[None], 0)[0]


class Influence(MLEInfluence):
    """One-step approximations to leaving out one unit of each row; NaN for a row of no weight.

    With ``groups=`` it is a whole group that is left out. A group has no one location, so the
    leverage, the residuals and the change in the fitted value are then NaN.

    A coefficient that the data bound, as they do an exponential's threshold, is held where it is.
    Its own changes are NaN.

    With competing risks each cause has a location, and its coefficients change as in a fit of that
    cause alone. A row's leverage, residuals and change in the fitted value are then each the
    largest in size over the causes.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverage h on the location, as in a GLM. The Laplace has none, and gives NaN.
    d_params, dfbetas, params_one : ndarray
        What the unit adds to each coefficient, which is `CensoredResults.dfbeta` over 1 - h; the
        same in standard errors; and the coefficients without it.
    cooks_distance : tuple of ndarray
        The distances over all coefficients, and their F p-values.
    resid, resid_studentized : ndarray
        The location's score over its standard deviation; and that over sqrt(1 - h).
        Like Pearson residuals they can be far from normal, as for an early Weibull failure.
    d_fittedvalues, d_fittedvalues_scaled : ndarray
        What the unit adds to its own main linear predictor; the same in standard errors.
    """

    # These replace properties of the base class that need a model of the mean.
    hat_matrix_diag: Any = None
    d_params: Any = None
    dfbetas: Any = None
    params_one: Any = None
    cooks_distance: Any = None
    resid_studentized: Any = None
    d_fittedvalues: Any = None
    d_fittedvalues_scaled: Any = None

    @quiet
    def __init__(self, results: LikelihoodModelResults, fit: Fit) -> None:
        likelihood, x, factor = fit.regular_part()
        spec, estimate, constraints = fit.spec, fit.estimate, fit.constraints
        counts, self._index = spec.sample.counts, spec.sample.index
        if (groups := spec.sample.groups) is not None:
            counts, self._index = counts if counts is None else counts[groups.first], groups.index
        counts = np.ones(len(self._index)) if counts is None else np.where(counts, counts, np.nan)
        self.results, self.endog, self.exog, self.scale = results, results.endog, results.exog, 1.0
        self.nobs, self.k_vars, self.k_params = len(counts), self.exog.shape[1], fit.size
        self.cov_params, self.hessian = np.asarray(results.cov_params()), spec.hessian(fit.params)
        self.score_obs = spec.score_obs(fit.params) / counts[:, None]

        unknown = np.full((3, 1, len(counts)), np.nan)
        score, weight, leverage = unknown if groups else _location_terms(likelihood, x)
        leverage = leverage / counts
        resid = score / np.sqrt(weight * spec.problem.per_unit(spec.sample.rows.counts))
        self.hat_matrix_diag, self.resid = _largest(leverage), _largest(resid)
        self.resid_studentized = _largest(resid / np.sqrt(1 - leverage))
        self._whitened = self.score_obs @ constraints.basis @ factor
        inflated = self.score_obs.copy()
        for submodel, own in zip(submodels(spec), np.nan_to_num(leverage)):
            inflated[:, submodel.span] /= 1 - own[:, None]
        steps = inflated @ constraints.basis @ factor
        changes = steps @ (constraints.basis @ factor).T
        self.d_params = np.where(fit.bound_by_data, np.nan, changes)
        self.dfbetas = self.d_params / np.linalg.norm(estimate.cov_factor, axis=1)
        self.params_one = fit.params - self.d_params
        # The fit's own covariance, whitened by the model's; with few clusters it is singular.
        kept, own = factor.any(0), constraints.reduce(estimate).cov_factor
        lengths = np.linalg.norm(np.hstack([factor, own]), axis=1, keepdims=True) + 1e-300
        own = np.linalg.lstsq(factor[:, kept] / lengths, own / lengths, rcond=None)[0]
        distance = ((steps[:, kept] @ np.linalg.pinv(own, _RANK).T) ** 2).sum(1) / self.k_params
        self.cooks_distance = distance, stats.f.sf(distance, self.k_params, spec.units - fit.size)
        self.d_fittedvalues, self.d_fittedvalues_scaled = (
            unknown[:2, 0] if groups else self._changes_of_fitted_values(fit)
        )

    def _changes_of_fitted_values(self, fit: Fit) -> tuple[Array, Array]:
        """What each row adds to its own main linear predictor; and that in standard errors."""
        spec, changes, errors = fit.spec, [], []
        for k in spec.family.mains:
            design, own = spec.problem.predictors[k].dense, list(spec.spans[k])
            changes.append((design * self.d_params[:, own]).sum(1))
            errors.append(np.linalg.norm(design @ fit.estimate.cov_factor[own], axis=1))
        return _largest(np.array(changes)), _largest(np.divide(changes, errors))

    def resid_score_factor(self) -> Array:
        """The same as ``resid_studentized``."""
        return self.resid_studentized

    @quiet
    def resid_score(
        self, joint: bool = True, index: ArrayLike | None = None, studentize: bool = False
    ) -> Array:
        """Each unit's score statistic for the coefficients at ``index``, or its scaled scores."""
        chosen = np.arange(len(self.hessian)) if index is None else np.atleast_1d(index)
        scores, information = self.score_obs[:, chosen], -self.hessian[np.ix_(chosen, chosen)]
        if not joint:
            out = scores.T / np.sqrt(np.diag(information))[:, None]
        elif index is None:
            out = (self._whitened**2).sum(1)
        else:
            out = (scores.T * np.linalg.solve(information, scores.T)).sum(0)
        return (out / np.sqrt(1 - self.hat_matrix_diag) if studentize else out).T

    def summary_frame(self) -> pd.DataFrame:
        """The ``dfb_`` of each coefficient, and the other measures, indexed as the rows are."""
        names = [f"dfb_{name}" for name in self.results.model.exog_names]
        return pd.DataFrame(self.dfbetas, self._index, names).assign(
            cooks_d=self.cooks_distance[0],
            standard_resid=self.resid_studentized,
            hat_diag=self.hat_matrix_diag,
            dffits_internal=self.d_fittedvalues_scaled,
        )
