"""The methods of a model that give its likelihood, and maximise it under constraints."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModel

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.sample import Outline
from smcensored.inference.constraints import Constraints
from smcensored.models import fitting
from smcensored.models.results import CensoredResults

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel

_FIRST = np.zeros(1, int)


class LikelihoodMethods(GenericLikelihoodModel):
    """A part of `CensoredModel`."""

    _outline: Outline
    _held: dict[int, float]  # the predictors of fixed parameters

    def _vector(self, params: Any) -> Array:
        """Coefficients as an array in the model's order; a Series is matched by name."""
        if isinstance(params, Mapping):
            params = pd.Series(params)
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            if set(params.index) != set(self.exog_names):
                raise ValueError(
                    f"The coefficients are {self.exog_names}, not {list(params.index)}."
                )
            params = params[self.exog_names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (self.nparams,):
            raise ValueError(
                f"Expected {self.nparams} coefficients, {self.exog_names}; got shape "
                f"{vector.shape}."
            )
        return vector

    def _point(self, params: Any) -> Array:
        return self._preconditioner.internal(self._vector(params))[None]

    @quiet
    def loglike(self, params: Any) -> float:
        """The log-likelihood, on the scale of the response."""
        likelihood = self._likelihood
        return float(likelihood.value(self._point(params), _FIRST)[0] + likelihood.constant[0])

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its weight."""
        return self._likelihood.unit_values(self._point(params), _FIRST)[0]

    def nloglikeobs(self, params: Any) -> Array:
        """The negative of `loglikeobs`."""
        return -self.loglikeobs(params)

    @quiet
    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        gradient = self._likelihood.derivatives(self._point(params), _FIRST).gradient[0]
        return np.linalg.solve(self._preconditioner.to_user.T, gradient)

    @quiet
    def score_obs(self, params: Any) -> Array:
        """Each row's gradient, times its weight."""
        scores = self._likelihood.unit_scores(self._point(params), _FIRST)[0]
        return np.linalg.solve(self._preconditioner.to_user.T, scores).T

    @quiet
    def hessian(self, params: Any) -> Array:
        """The Hessian of the log-likelihood. An exact Laplace row adds no curvature in location."""
        back = np.linalg.inv(self._preconditioner.to_user)
        return back.T @ self._likelihood.derivatives(self._point(params), _FIRST).hessian[0] @ back

    def information(self, params: Any) -> Array:
        """The observed information, the negative of `hessian`."""
        return -self.hessian(params)

    def fit_constrained(
        self, constraints: Any, start_params: Any = None, **fit_kwds: Any
    ) -> CensoredResults:
        """Estimate the coefficients under linear equality constraints.

        Parameters
        ----------
        constraints : str, list of str, array_like or tuple
            Equations such as ``"age = 0, a = 2 * b"``; a matrix R for R params = 0; or (R, q).
            Each may involve the coefficients of one parameter only.
        start_params : array_like, optional
            All the coefficients, to start from.
        **fit_kwds
            As for `fit`.

        Returns
        -------
        CensoredResults
            With every coefficient. Degrees of freedom, intervals and tests allow for the
            constraints, and `CensoredResults.score_test` tests them.
        """
        if not self._family.regular:
            raise ValueError("A family with a threshold has no fit_constrained. Use fixed=.")
        try:
            parsed = patsy.DesignInfo(self.exog_names).linear_constraint(constraints)
        except (patsy.PatsyError, ValueError) as error:
            raise ValueError(
                f"The constraints on {self.exog_names} cannot be read: {error}"
            ) from None
        return fitting.fit(
            cast("CensoredModel", self),
            start_params,
            fit_kwds.pop("method", "newton"),
            fit_kwds.pop("maxiter", None),
            fit_kwds.pop("estimator", "mle"),
            fit_kwds.pop("cov_type", None),
            fit_kwds.pop("cov_kwds", None),
            bool(fit_kwds.pop("use_t", None)),
            fit_kwds,
            Constraints.of(parsed.coefs, parsed.constants, self._problem.predictors),
        )

    def _free_mask(self) -> Array:
        widths = [len(design.names) for design in self._outline.designs]
        return np.repeat([k not in self._held for k in range(len(widths))], widths)

    def expandparams(self, params: Any) -> Array:
        """The coefficients with each fixed parameter in its place, on the scale of its link."""
        free = self._free_mask()
        out = np.empty(len(free))
        out[free], out[~free] = self._vector(params), [self._held[k] for k in sorted(self._held)]
        return out

    def reduceparams(self, params: Any) -> Array:
        """The inverse of `expandparams`."""
        return np.asarray(params)[self._free_mask()]
