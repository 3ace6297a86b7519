"""The results class that every family shares."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.iolib.smpickle import save_pickle

from smcensored._errors import BoundaryWarning, check_alpha, quiet, warn
from smcensored._types import Array, Seed
from smcensored.distributions.frozen import Distribution
from smcensored.engine.problem import Predictor, Problem, linear
from smcensored.engine.solve import maximise
from smcensored.engine.verdict import FAILED
from smcensored.inference.covariance import Sandwich, sandwich_root
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import OPTIONS, Inference
from smcensored.inference.targets import Contrasts, Target, standard_error
from smcensored.models import hypotheses, parameters, persistence, prediction, summary

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


@dataclass(frozen=True)
class Settings:
    """How a fit was made."""

    method: str
    cov_type: str
    use_t: bool
    clusters: int


class CensoredResults(GenericLikelihoodModelResults):
    """The results of `CensoredModel.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The coefficients, on the scale of their links, and their Wald statistics. The main
        formula's come first; the others are named as in ``shape_Intercept``.
    status : {"converged", "boundary", "failed"}
        Whether gradient and curvature show a maximum, the likelihood does not fall as some
        coefficients run off, or the maximum was not reached.
    runaway : list of str
        The coefficients that run off. They have no standard error.
    llf : float
        The log-likelihood, on the scale of the response.
    nobs : int
        The number of units: rows times their counts.
    """

    __module__ = "smcensored"
    # Results that need the data, and are therefore worked out before these are removed.
    _REMEMBERED = ("llnull", "_fingerprint", "_mean_rows")

    def __init__(
        self,
        model: CensoredModel,
        estimate: Estimate,
        settings: Settings,
        sandwich: Sandwich | None,
    ) -> None:
        self.model, self._estimate, self._settings, self._sandwich = (
            model,
            estimate,
            settings,
            sandwich,
        )
        self.status, self.converged = estimate.status, estimate.status == "converged"
        self.cov_type, self._use_t, self.scale = settings.cov_type, settings.use_t, 1.0
        self.cov_kwds = {"description": f"Covariance type: {settings.cov_type}"}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.df_resid_inference = settings.clusters - 1 if settings.clusters else model.df_resid
        self.k_constant, self.k_extra = model.k_constant, model.k_extra
        self.mle_retvals = {"converged": self.converged, "iterations": estimate.iterations}
        self.mle_settings = {"optimizer": settings.method}
        self._cache: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: {self.status}, llf={self.llf:.4f}, nobs={self.nobs}>"

    def _label(self, values: Array) -> Any:
        if not self.model._outline.labelled:
            return values.copy()
        if values.ndim == 1:
            return pd.Series(values, self._names, copy=True)
        return pd.DataFrame(values, self._names, self._names, copy=True)

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self.model.exog_names)

    @cached_property
    def _factor(self) -> Array:
        if self.converged:
            return self._estimate.root
        return self._estimate.factor(np.eye(self.model.nparams))

    @property
    def params(self) -> Any:
        return self._label(self._estimate.params)

    @property
    def bse(self) -> Any:
        return self._label(np.sqrt((self._factor**2).sum(1)))

    @property
    @quiet
    def tvalues(self) -> Any:
        return self.params / self.bse

    @property
    def pvalues(self) -> Any:
        law = stats.t(self.df_resid_inference) if self.use_t else stats.norm
        return self._label(2 * law.sf(np.abs(np.asarray(self.tvalues))))

    @property
    def runaway(self) -> list[str]:
        return [name for name, lost in zip(self.model.exog_names, self._estimate.runaway) if lost]

    @property
    def llf(self) -> float:
        return self._estimate.llf

    @property
    def endog(self) -> Any:
        """The model's bounds."""
        return self.model.endog

    @property
    def exog(self) -> Any:
        """The model's main design."""
        return self.model.exog

    @property
    def df_modelwc(self) -> int:
        """The number of estimated coefficients."""
        return self.model.nparams

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def aicc(self) -> float:
        """The AIC with its small-sample correction; inf with too few units."""
        k = self.df_modelwc
        return self.aic + 2 * k * (k + 1) / (self.nobs - k - 1) if self.nobs > k + 1 else np.inf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `nobs` units."""
        return float(-2 * self.llf + np.log(float(self.nobs)) * self.df_modelwc)

    @cached_property
    def llnull(self) -> float:
        """The highest log-likelihood with no covariate in the main formula; the others stay."""
        if not self.df_model and self._settings.method not in parameters.ESTIMATORS:
            return self.llf
        problem = self.model._problem
        main = Predictor(
            np.ones((len(problem.rows), min(problem.predictors[0].width, 1))),
            problem.predictors[0].offset,
        )
        found = maximise(Problem(problem.family, problem.rows, [main, *problem.predictors[1:]]))
        return np.nan if found.status[0] == FAILED else float(found.llf[0])

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`; NaN without a constant in the model."""
        nested = self.k_constant and self.status != "failed"
        return 2 * (self.llf - self.llnull) if nested else np.nan

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN under sampling weights or clusters, where it does not hold."""
        if not self.df_model or self.model._outline.sampling or self._settings.clusters:
            return np.nan
        return float(stats.chi2.sf(self.llr, self.df_model))

    @cached_property
    def _fingerprint(self) -> float:
        return self.model._sample.rows.fingerprint()

    @cached_property
    def _mean_rows(self) -> list[Array]:
        return parameters.mean_rows(self.model)

    @property
    def _method_name(self) -> str:
        return "Maximum Likelihood"

    def _status_note(self) -> str:
        if self.status == "boundary":
            return (
                f"No maximum: the likelihood does not fall as these run off: {', '.join(self.runaway)}. "
                "Their values are only where the search stopped, and they have no standard error. "
                "Look for a group with no events, or a family that tends to a simpler limit."
            )
        return (
            f"The fit did not converge in {self._estimate.iterations} iterations, so these are not "
            "estimates. Try a larger maxiter, other start_params or a simpler model."
        )

    @property
    def normalized_cov_params(self) -> Any:
        """The same as `cov_params`."""
        return self.cov_params()

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the coefficients, or of linear combinations of them.

        The arguments are those of statsmodels. A combination of runaway coefficients that is
        itself determined, such as the difference of two groups with events, has a variance.
        """
        if column is not None and (r_matrix is not None or other is not None):
            raise ValueError("column cannot be given with r_matrix or other.")
        if r_matrix is None and other is not None:
            raise ValueError("other can only be given with r_matrix.")
        scale = 1.0 if scale is None else scale
        if r_matrix is None:
            full = scale * self._factor @ self._factor.T if cov_p is None else np.asarray(cov_p)
            if column is None:
                return self._label(full)
            return full[column, column] if np.ndim(column) == 0 else full[np.ix_(column, column)]
        left, right = (
            np.asarray(m, dtype=float) for m in (r_matrix, r_matrix if other is None else other)
        )
        if cov_p is not None:
            return left @ np.asarray(cov_p) @ right.T
        return scale * self._estimate.factor(left) @ self._estimate.factor(right).T

    @property
    def score_obsv(self) -> Array:
        """Each row's weighted score at the estimate."""
        return self.model.score_obs(self._estimate.params)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimate."""
        return self.model.hessian(self._estimate.params)

    def _sandwich_parts(self) -> tuple[Array, Array]:
        """The roots of the model-based covariance and of the HC0 sandwich."""
        model = self.model
        if not self.converged:
            raise ValueError(f"There is no such covariance for a fit with status {self.status!r}.")
        found = maximise(model._problem, model._coordinates, self._estimate.params)
        sandwich = Sandwich(model._sample.counts)
        return found.root[0], sandwich_root(model._likelihood, found.x[0], found.root[0], sandwich)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        root = self._sandwich_parts()[0]
        if self.model._family.kinked and self.model._outline.kinds[0]:
            return root @ root.T
        weights = self.model._sample.rows.weights
        return root @ np.linalg.solve(Sandwich(weights).meat((self.score_obsv @ root).T), root.T)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, HC0."""
        root = self._sandwich_parts()[1]
        return root @ root.T

    @cached_property
    def _inference(self) -> Inference:
        return Inference(
            self._estimate, self.model._design_of_study(self._sandwich), self._settings.cov_type
        )

    def _limits(
        self, targets: list[Target], alpha: float, method: str, options: dict[str, Any]
    ) -> list[list[Array]]:
        """For each target: estimates, standard errors, lower limits and upper limits."""
        check_alpha(alpha)
        degrees = self.df_resid_inference if self.use_t else None
        return self._inference.limits(targets, alpha, method, degrees, **options)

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
        table = self._limits([Contrasts(np.eye(len(names))[rows])], alpha, method, options)[0]
        limits = np.hstack(table[2:])
        return pd.DataFrame(limits, self._names[rows]) if self.model._outline.labelled else limits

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
        method : {"wald", "wald-natural"}
            "wald" makes the limits on the scale of the link, so that they stay in range;
            "wald-natural" gives the estimate plus or minus z standard errors.
        **options
            ``offset`` and ``exog_<parameter>`` of the new rows, as for `predict`.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by name; with
            several rows in ``exog``, by row and then by name.
        """
        options, extra = _split(options)
        return parameters.table(
            self, exog, extra, lambda targets: self._limits(targets, alpha, method, options)
        )

    def time_ratios(
        self, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate of the main formula stretches time.

        The arguments and columns are those of `parameters`. The family must be a positive one.
        """
        return parameters.ratios(
            self, "time", lambda targets: self._limits(targets, alpha, method, options)
        )

    def hazard_ratios(
        self, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate of the main formula scales the hazard.

        The arguments and columns are those of `parameters`. Hazards must be proportional: an
        exponential, Weibull or smallest extreme value model, with one shape for all rows.
        """
        return parameters.ratios(
            self, "hazard", lambda targets: self._limits(targets, alpha, method, options)
        )

    def _grid(
        self, exog: Any, which: str, at: Any, given: Any, extra: dict[str, Any]
    ) -> prediction.Grid:
        grid = prediction.Grid(self.model, exog, which, at, given, extra)
        if self.status == "boundary":
            lost = sum(
                np.isnan(standard_error(t, self._estimate)).any(1).sum() for t in grid.targets()
            )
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
        return prediction.Prediction(
            grid, lambda targets, alpha: self._limits(targets, alpha, method, options), alpha
        )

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
        return Distribution(model._family, eta, type(model).__name__)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis, such as ``"age = 0"``, as in statsmodels."""
        return hypotheses.t_test(self, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as in statsmodels."""
        return hypotheses.wald_test(self, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of every formula, as in statsmodels."""
        return hypotheses.wald_test_terms(self, skip_single, extra_constraints, combine_terms)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare all pairs of levels of a factor, with adjusted p-values, as in statsmodels."""
        return hypotheses.t_test_pairwise(self, term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: CensoredResults) -> tuple[float, float, float]:
        """The likelihood-ratio test against a model nested in this one, on the same data.

        Returns
        -------
        statistic, pvalue, df : float
        """
        return hypotheses.compare_lr_test(self, restricted)

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: Any = 0,
        store: bool = True,
        rng: Seed = None,
        **options: Any,
    ) -> tuple[Array, Array, Array]:
        """Refit to resampled data: whole units or clusters, with all that belongs to them.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method, disp
            Accepted for statsmodels' sake; replicates are always fitted by Newton's method.
        store : bool
            Keep the replicates as ``bootstrap_results``.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        mean, std, replicates : ndarray
            Of the coefficients. Replicates with no maximum are left out, with a warning.
        """
        draws = self._inference.replicates(nrep, rng, **options).params
        if store:
            self.bootstrap_results = draws
        return draws.mean(0), draws.std(0), draws

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """The fit as tables: the data, the coefficients, shared parameters and ratios.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, the coefficients and the summary.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summary.summary(self, yname, xname, title, alpha)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """The same as `summary`, in statsmodels' other layout."""
        return summary.second_summary(self, yname, xname, title, alpha, float_format)

    def remove_data(self) -> None:
        """Let go of everything that has a value for each row. Other results keep their model."""
        if self.model._kept is not None:
            for name in self._REMEMBERED:
                getattr(self, name)
            self.model, self._sandwich, self._cache = self.model._without_data(), None, {}
            vars(self).pop("_inference", None)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; `load` opens them in any later release.

        With ``remove_data`` the file has no data, and these results keep theirs.
        """
        results = copy(self)
        if remove_data:
            results.remove_data()
        save_pickle(results, fname)

    def __copy__(self) -> CensoredResults:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return persistence.restore, (persistence.results_state(self),)

    @classmethod
    def _from_state(cls, model: CensoredModel, state: dict[str, Any]) -> CensoredResults:
        sandwich = state["sandwich"] and Sandwich(**state["sandwich"])
        self = cls(model, Estimate(**state["estimate"]), Settings(**state["settings"]), sandwich)
        vars(self).update(state["remembered"])
        return self


def _split(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of an interval method, and those that describe new rows."""
    own = {key: value for key, value in options.items() if key in OPTIONS}
    return own, {key: value for key, value in options.items() if key not in own}
