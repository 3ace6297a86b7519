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
from smcensored.likelihood.independent import by_rows
from smcensored.likelihood.problem import Predictor, linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.specification import combinations

_STEP = 1e-5  # in units of the scale: about the cube root of the rounding error
_RANK = 1e-7  # of the largest singular value: the square root of a covariance's rounding error


def _location_terms(likelihood: Likelihood, x: Array) -> tuple[Array, Array, Array]:
    """Each row's weighted score and information in its location, and its leverage."""
    likelihood, family = by_rows(likelihood, "Leverage"), likelihood.family
    if family.shifted:
        raise ValueError("Leverage does not go with threshold=. Use dfbeta.")
    problem, k = likelihood.problem, family.main if family.location is None else family.location
    below, score, above = (
        likelihood.predictor_scores(x[None], np.zeros(1, int), h)[k, 0] for h in (-_STEP, 0, _STEP)
    )
    if problem.family.kinked:  # the information is all at the non-differentiable point
        return score, score * np.nan, score * np.nan
    unit = problem.family.unit(linear(problem.predictors, likelihood.preconditioner.params(x)))
    weight, design = np.nan_to_num((below - above) / (2 * _STEP * unit)), likelihood.columns[k]
    variance = (design * np.linalg.solve((design * weight) @ design.T, design)).sum(0)
    return score, weight, weight * variance


class Influence(MLEInfluence):
    """One-step approximations to leaving out one unit of each row; NaN for a row of no weight.

    With ``groups=`` it is a whole group that is left out. A group has no one location, so the
    leverage, the residuals and the change in the fitted value are then NaN.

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
        fit.spec.allow(combinations.LEVERAGE)
        likelihood, x, factor = fit.maximum()
        spec, estimate, constraints = fit.spec, fit.estimate, fit.constraints
        counts, self._index = spec.sample.counts, spec.sample.index
        if (groups := spec.sample.groups) is not None:
            counts, self._index = counts if counts is None else counts[groups.first], groups.index
        counts = np.ones(len(self._index)) if counts is None else np.where(counts, counts, np.nan)
        self.results, self.endog, self.exog, self.scale = results, results.endog, results.exog, 1.0
        self.nobs, self.k_vars, self.k_params = len(counts), self.exog.shape[1], fit.size
        self.cov_params, self.hessian = np.asarray(results.cov_params()), spec.hessian(fit.params)
        self.score_obs = spec.score_obs(fit.params) / counts[:, None]

        score, weight, leverage = (
            [counts * np.nan] * 3 if groups else _location_terms(likelihood, x)
        )
        self.hat_matrix_diag = leverage / counts
        self.resid = score / np.sqrt(weight * spec.problem.per_unit(spec.sample.rows.counts))
        self.resid_studentized = self.resid / np.sqrt(1 - self.hat_matrix_diag)
        self._whitened = self.score_obs @ constraints.basis @ factor
        steps = self._whitened / (1 - np.nan_to_num(self.hat_matrix_diag))[:, None]
        self.d_params = steps @ (constraints.basis @ factor).T
        self.dfbetas = self.d_params / np.linalg.norm(estimate.cov_factor, axis=1)
        self.params_one = fit.params - self.d_params
        # The fit's own covariance, whitened by the model's; with few clusters it is singular.
        own = np.linalg.solve(factor, constraints.reduce(estimate).cov_factor)
        distance = ((steps @ np.linalg.pinv(own, _RANK).T) ** 2).sum(1) / self.k_params
        self.cooks_distance = distance, stats.f.sf(distance, self.k_params, spec.units - fit.size)
        main = spec.problem.predictors[spec.family.main]
        main = Predictor(main.dense[groups.first] * np.nan) if groups else main
        self.d_fittedvalues = (main.dense * self.d_params[:, spec.main]).sum(1)
        errors = np.linalg.norm(main.dense @ estimate.cov_factor[spec.main], axis=1)
        self.d_fittedvalues_scaled = self.d_fittedvalues / errors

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
