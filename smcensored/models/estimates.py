"""The methods of the results that give estimates with their limits."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._errors import BoundaryWarning, FailedFitWarning, check_choice, quiet, warn
from smcensored._types import Array, Seed
from smcensored.distributions.frozen import Distribution
from smcensored.inference import bootstrap
from smcensored.inference.constraints import ConstrainedLimits, Constraints
from smcensored.inference.covariance import Sandwich
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import BOOTSTRAP_OPTIONS, OPTIONS, Limits
from smcensored.inference.pivots import Pivot
from smcensored.inference.study import Study
from smcensored.inference.targets import Contrasts
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import linear
from smcensored.models import parameters, prediction
from smcensored.models.arguments import refuse_unknown
from smcensored.models.optimisers import OPTIMISERS
from smcensored.optimize.records import undetermined

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel
    from smcensored.models.results import Settings


class Estimates:
    """A part of `CensoredResults`."""

    model: CensoredModel
    status: str
    use_t: bool
    df_resid_inference: float
    _estimate: Estimate
    _settings: Settings
    _sandwich: Sandwich | None
    _pivots: list[Pivot]

    @property
    def runaway(self) -> list[str]:
        return [name for name, lost in zip(self.model.exog_names, self._estimate.diverging) if lost]

    @cached_property
    def _constraints(self) -> Constraints:
        saved = self._settings.constraints
        return Constraints(**saved) if saved else Constraints.none(self.model.nparams)

    @quiet
    def _study(self) -> Study:
        """The problem that was solved: its coefficients are the free ones."""
        model, problem = self.model, self._constraints.problem(self.model._problem)
        return Study(
            problem,
            Preconditioner(problem) if self._constraints else model._preconditioner,
            model._sample.counts,
            self._sandwich,
            model.scheme,
            model._estimators.get(self._settings.estimator),
            model._outline.sampling,
        )

    def _caution(self) -> None:
        if self.status == "failed":
            warn("The fit did not converge, so these are not estimates.", FailedFitWarning)

    def _limits(self, method: str, options: dict[str, Any]) -> Limits:
        self._caution()
        refuse_unknown("This method", set(options) - set(OPTIONS), ["alpha", "method", *OPTIONS])
        degrees = self.df_resid_inference if self.use_t else None
        kind = ConstrainedLimits if self._constraints else Limits
        estimate = self._constraints.reduce(self._estimate)
        limits = kind(estimate, self._study, method, self._pivots, degrees, **options)
        if isinstance(limits, ConstrainedLimits):
            limits.constraints = self._constraints
        if method not in bootstrap.METHODS and (idle := set(options) & set(BOOTSTRAP_OPTIONS)):
            raise TypeError(f"{min(idle)}= is for the methods {bootstrap.METHODS}, not {method!r}.")
        return limits

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, method: str = "wald", **options: Any
    ) -> Any:
        """Confidence limits of the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of int or str, optional
            The coefficients wanted, by position or name.
        method : str
            How the limits are made; see `parameters`.
        **options
            As for `parameters`.

        Returns
        -------
        DataFrame or ndarray
            The lower limits in column 0 and the upper in column 1.
        """
        names = self.model.exog_names
        wanted = range(len(names)) if cols is None else [cols] if np.ndim(cols) == 0 else cols
        unknown = [c for c in wanted if isinstance(c, str) and c not in names]
        if unknown:
            raise ValueError(f"There is no coefficient {unknown}; there are {names}.")
        rows = [names.index(c) if isinstance(c, str) else c for c in wanted]
        if options.get("correct_bias"):
            raise TypeError("conf_int gives no estimates to correct. Use bias_corrected().")
        limits = self._limits(method, options)
        table = np.hstack(limits(Contrasts(np.eye(len(names))[rows]), alpha)[2:])
        if not self.model._outline.labelled:
            return table
        return parameters.noted(pd.DataFrame(table, [names[j] for j in rows]), limits)

    confint = conf_int

    def parameters(
        self, exog: Any = None, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The natural and derived parameters, with their uncertainty.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The rows at which to give them. By default, the mean of each design column.
        alpha : float
            One minus the confidence level.
        method : {"wald", "wald-natural", "profile", "boot-p", "boot-t", "bca", "exact"}
            "wald" makes the limits on the scale of the link, so that they stay in range, and
            "wald-natural" gives the estimate plus or minus z standard errors. "profile" inverts
            the likelihood-ratio test; an open end is the end of the range. The next three are the
            percentile, studentised and BCa bootstraps, whose ``std_err`` is that of the
            replicates. "exact" uses a pivot, and gives NaN for what has none.
        **options
            ``side="lower"`` or ``"upper"`` for a one-sided bound. For a bootstrap: ``reps``
            (2,000), ``rng``, ``n_jobs``, ``progress``, and ``correct_bias=True`` to take the
            bootstrap's bias off the estimates. For new rows: ``offset`` and ``exog_<parameter>``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by name; with
            several rows in ``exog``, by row and then by name. After a bootstrap, ``attrs`` counts
            the replicates used and left out.
        """
        options, extra = _split(options)
        return parameters.table(self.model, None, exog, extra, self._limits(method, options), alpha)

    def function(
        self,
        function: Any,
        exog: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """Your own function of the parameters, with its uncertainty.

        Parameters
        ----------
        function : callable or dict of callable
            It takes a mapping of every natural parameter, derived parameter and coefficient by
            name, and works on arrays: ``lambda p: p["loc"] / p["scale"]``.
        exog, alpha, method, **options
            As for `parameters`. Wald limits are on the function's own scale.

        Returns
        -------
        DataFrame
            As for `parameters`, with a row for each function.
        """
        options, extra = _split(options)
        return parameters.table(
            self.model, function, exog, extra, self._limits(method, options), alpha
        )

    def time_ratios(
        self, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate of the main formula stretches time.

        The arguments and columns are those of `parameters`. The family must be a positive one.
        There is a warning for a covariate that is in another parameter's formula too.
        """
        table = parameters.ratios(self.model, "time", self._limits(method, options), alpha)
        if caution := parameters.uneven_ratios(self.model):
            warn(caution)
        return table

    def hazard_ratios(
        self, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate scales the hazard.

        The arguments and columns are those of `parameters`. Hazards must be proportional: an
        exponential, Weibull or smallest extreme value model, with one shape for all rows; or a
        Gompertz with covariates on ``shape``.
        """
        return parameters.ratios(self.model, "hazard", self._limits(method, options), alpha)

    @quiet
    def _grid(
        self, exog: Any, which: str, at: Any, given: Any, extra: dict[str, Any]
    ) -> prediction.Grid:
        grid = prediction.Grid(self.model, exog, which, at, given, extra)
        if self.status == "boundary":
            fit = self._estimate
            slopes = (
                [t.project(fit.params, d) for d in (fit.recession, fit.basis)]
                for t in grid.targets()
            )
            lost = sum(undetermined(*pair).any(1).sum() for pair in slopes)
            if lost:
                warn(
                    f"{lost:,} of these predictions depend on coefficients that run off "
                    f"({', '.join(self.runaway)}); they show only where the search stopped.",
                    BoundaryWarning,
                )
        return grid

    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        at: Any = None,
        given: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Predict a property of each row's distribution, untruncated and uncensored.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows; by default the fitted ones. A row with a missing value gives NaN.
        which : str
            "mean", "median" or "linear" (the main linear predictor); "quantile" at the
            probabilities ``at``; or, at the values ``at`` of the response, "sf", "cdf", "pdf",
            "hazard", "cumhazard", "rmst" (the mean of min(Y, at)) or "mrl" (the mean of
            Y - at, given Y > at).
        at : float or array_like, optional
            One value or several, the same for every row.
        given : float or array_like or str, optional
            Condition on Y > ``given``: one value, one for each row, or a column name. Both
            ``at`` and the result stay on the original clock.
        **kwargs
            ``offset`` of the new rows, and for a model made from arrays, ``exog_<parameter>``.

        Returns
        -------
        Series or DataFrame
            One row for each input row, and a column for each value if ``at`` is a list.
            Arrays if no input had pandas labels. An infinite mean is ``inf``.
        """
        self._caution()
        return self._grid(exog, which, at, given, kwargs).predict(self._estimate.params)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "mean",
        at: Any = None,
        given: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> prediction.Prediction:
        """Predictions with standard errors and confidence limits that stay in range.

        The first four arguments are those of `predict`, and the others those of `parameters`.

        Returns
        -------
        Prediction
        """
        options, extra = _split(options)
        grid = self._grid(exog, which, at, given, extra)
        return prediction.Prediction(grid, self._limits(method, options), alpha)

    @property
    def fittedvalues(self) -> Any:
        """The main linear predictor of the fitted rows."""
        return self.predict(which="linear")

    def get_distribution(self, exog: Any = None, **kwargs: Any) -> Distribution:
        """The fitted distribution, with one set of parameters for each row.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows; by default the fitted ones, or a single distribution if there are no
            covariates.
        **kwargs
            As for `predict`.

        Returns
        -------
        Distribution
        """
        model, params = self.model, self._estimate.params
        self._caution()
        if self.status == "boundary":
            self._grid(exog, "median", None, None, kwargs)  # for its warning
        if exog is None and not kwargs and not prediction.has_covariates(model):
            eta = [
                e[0]
                for e in linear(
                    model._predictors([np.ones((1, 1))] * len(model._family.names), None), params
                )
            ]
        else:
            rows = prediction.new_rows(model, exog, kwargs)
            eta = [
                rows.expand(np.broadcast_to(e, rows.positions.shape))
                for e in linear(rows.predictors, params)
            ]
        return Distribution(model._family, eta, type(model).__name__, (type(model), model._options))

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: Any = 0,
        store: bool = True,
        rng: Seed = None,
        **options: Any,
    ) -> tuple[Array, Array, Array]:
        """Refit to replicates of the data.

        They are simulated under the model's scheme if it has one. Otherwise whole units or
        clusters are resampled, with all that belongs to them.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method, disp
            An optimiser, as in statsmodels. Newton's method finishes each, so all give the same.
        store : bool
            Keep the replicates as ``bootstrap_results``.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        **options
            ``n_jobs`` and ``progress``.

        Returns
        -------
        mean, std, replicates : ndarray
            Of the coefficients. Replicates with no maximum are left out, with a warning.
        """
        check_choice("method", method, ["newton", *OPTIMISERS])
        refuse_unknown("bootstrap", set(options) - {"n_jobs", "progress"}, ["n_jobs", "progress"])
        limits = self._limits("boot-p", {"reps": nrep, "rng": rng, **options})
        draws = self._constraints.params(limits.replicates.params)
        if store:
            self.bootstrap_results = draws
        return draws.mean(0), draws.std(0), draws

    def bias_corrected(self, reps: int = 2000, rng: Seed = None, **options: Any) -> Any:
        """The coefficients less their bootstrap bias. The arguments are those of `bootstrap`.

        For natural parameters and predictions, pass ``correct_bias=True`` with a bootstrap method.
        """
        params = (
            2 * self._estimate.params - self.bootstrap(reps, store=False, rng=rng, **options)[0]
        )
        return pd.Series(params, self.model.exog_names) if self.model._outline.labelled else params


def _split(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of an interval method, and those that describe new rows."""
    own = {key: value for key, value in options.items() if key in OPTIONS}
    return own, {key: value for key, value in options.items() if key not in own}
