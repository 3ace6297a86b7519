"""The results class that every family shares. It documents and delegates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.smpickle import save_pickle
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from smcensored._arguments import checked
from smcensored._errors import check_choice, warn
from smcensored._types import (
    Array,
    ArrayLike,
    Coefficients,
    Data,
    DrawMethod,
    File,
    Hypothesis,
    IntervalMethod,
    Labelled,
    Seed,
)
from smcensored.data.responses import Response
from smcensored.distributions.frozen import Distribution
from smcensored.fitting.fit import Fit
from smcensored.fitting.optimisers import OPTIMISERS
from smcensored.fitting.procedure import fit_model
from smcensored.inference.intervals.confidence_limits import METHODS, OPTIONS, Intervals
from smcensored.postestimation import parameters, random_effects, ratios
from smcensored.postestimation.checking import checks, validation
from smcensored.postestimation.checking.influence import Influence
from smcensored.postestimation.coefficient_draws import draw_params
from smcensored.postestimation.hypotheses import likelihood_ratio, score_tests, wald
from smcensored.postestimation.predict import (
    far_limits,
    forecasts,
    lazy,
    prediction,
    random_responses,
)
from smcensored.postestimation.predict.effects import Effects
from smcensored.postestimation.predict.standardization import Standardization, with_limits
from smcensored.postestimation.report import summary
from smcensored.results.marginal_effects import MarginalEffects, marginal_effects
from smcensored.results.predicted import Prediction
from smcensored.specification import saving
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.new_data.covariates import Covariates


@lru_cache(maxsize=8)  # an index of text takes a tenth as long to make as a small fit
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@checked
class CensoredResults(GenericLikelihoodModelResults):
    """The results of `CensoredModel.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series or ndarray
        The coefficients, on the scale of their links, and their Wald statistics. The main
        formula's come first; the others are named as in ``shape_Intercept``.
    status : {"converged", "boundary", "failed"}
        Whether the score and the information show a maximum, the likelihood does not fall as some
        coefficients diverge, or the maximum was not reached.
    runaway : list of str
        The coefficients that diverge. They have no standard error.
    llf : float
        The log-likelihood, on the scale of the response.
    nobs : int
        The number of units: rows times their counts.
    k_constr : int
        The number of independent constraints, after `CensoredModel.fit_constrained`.

    Examples
    --------
    >>> import smcensored as smc
    >>> motors = smc.datasets.load("motorettes")
    >>> results = smc.Weibull.from_formula("Surv(hours, failed) ~ temp", motors).fit()
    >>> results.status
    'converged'
    >>> results.params.round(3)
    Intercept          16.319
    temp               -0.045
    shape_Intercept     1.096
    dtype: float64
    """

    __module__ = "smcensored"
    llf: Any = None  # these replace properties of the base class
    df_modelwc: Any = None

    def __init__(self, model: GenericLikelihoodModel, fit: Fit) -> None:
        self.model, self._fit, how = model._with(fit.spec), fit, fit.method
        self.status, self.converged = fit.status, fit.status == "converged"
        self.llf, self.nobs, self.scale = fit.estimate.llf, fit.spec.nobs, 1.0
        self.cov_type = how.cov_type
        self.cov_kwds = {"description": f"Covariance type: {how.cov_type}"}
        self.df_model, self.df_resid, self.df_modelwc = fit.df_model, fit.df_resid, fit.size
        self.df_resid_inference, self.k_constant = fit.df_inference, fit.k_constant
        self.k_extra, self.k_constr = fit.size - len(fit.main), len(fit.constraints)
        iterations = fit.estimate.iterations
        self.mle_retvals = {"converged": self.converged, "iterations": iterations, **how.details}
        self.mle_settings = {"optimizer": how.algorithm}
        self._cache: dict[str, Any] = {}

    def __repr__(self) -> str:
        name = self._fit.spec.title
        return f"<{name} results: {self.status}, llf={self.llf:.4f}, nobs={self.nobs}>"

    @property
    def _results(self) -> CensoredResults:
        """statsmodels' MICE looks here for the results inside a wrapper; we have no wrapper."""
        return self

    _study = _results  # by which a ``Prediction`` of format 1 refers to its results

    def _label(self, values: Array) -> Labelled:
        if not self._fit.spec.outline.labelled:
            return values.copy()
        names = _labels(tuple(self._fit.spec.names)).view()
        if values.ndim == 1:
            return pd.Series(values, names, copy=True)
        return pd.DataFrame(values, names, names, copy=True)

    def _intervals(self, method: str, options: dict[str, Any]) -> tuple[Intervals, dict[str, Any]]:
        """The interval method with its own keywords, and the keywords that describe new rows."""
        own = {key: options.pop(key) for key in OPTIONS if key in options}
        return self._fit.intervals(method, **own), options

    @property
    def use_t(self) -> bool:
        """Whether Wald statistics are referred to Student's t."""
        return self._fit.method.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit = replace(self._fit, method=replace(self._fit.method, use_t=bool(value)))

    @property
    def runaway(self) -> list[str]:
        return self._fit.diverging

    def initialize(self, model: Any, params: Coefficients, **kwargs: Any) -> None:
        """Not available: results cannot be given another model or other coefficients."""
        raise NotImplementedError("Results cannot be changed. Use model.fit(start_params=params).")

    @property
    def params(self) -> Labelled:
        return self._label(self._fit.params)

    @property
    def bse(self) -> Labelled:
        return self._label(np.sqrt((wald.cov_factor(self._fit) ** 2).sum(1)))

    @property
    def tvalues(self) -> Labelled:
        return self._label(wald.statistics(self._fit)[0])

    @property
    def pvalues(self) -> Labelled:
        return self._label(wald.statistics(self._fit)[1])

    @property
    def trace(self) -> pd.DataFrame:
        """The log-likelihood and the coefficients at each iteration.

        EM and fixed points always keep them; Newton's method does after ``fit(trace=True)``. With
        several starts or restarts it gives the best point so far, and ends at the estimate.
        """
        rows, columns = self._fit.method.details.get("trace"), ["llf", *self._fit.spec.names]
        frame = pd.DataFrame(rows, columns=columns, dtype=float, copy=True)
        return frame if rows is None else frame.rename_axis("iteration")

    @property
    def endog(self) -> Array | None:
        """The model's bounds."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The model's main design."""
        return self.model.exog

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.info_criteria("aic")

    @property
    def aicc(self) -> float:
        """The AIC with its small-sample correction; inf with too few units."""
        return self.info_criteria("aicc")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `nobs` units."""
        return self.info_criteria("bic")

    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """An information criterion, with every estimated coefficient counted.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
        dk_params : int
            Added to the number of coefficients.
        """
        return likelihood_ratio.criterion(self._fit, crit, dk_params)

    @property
    def llnull(self) -> float:
        """The highest log-likelihood with no covariate in the main formula; the others stay."""
        return self._fit.llnull

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`; NaN without a constant in the model."""
        return likelihood_ratio.null_test(self._fit)[0]

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN under sampling weights or clusters, where it does not hold."""
        return likelihood_ratio.null_test(self._fit)[1]

    @property
    def normalized_cov_params(self) -> Labelled:
        """The same as `cov_params`."""
        return self.cov_params()

    def cov_params(
        self,
        r_matrix: Hypothesis | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Labelled:
        """The covariance of the coefficients, or of linear combinations of them.

        The arguments are those of statsmodels. A combination of runaway coefficients that is
        itself determined, such as the difference of two groups with events, has a variance.
        """
        out = wald.covariance(self._fit, r_matrix, column, scale, cov_p, other)
        return self._label(out) if r_matrix is None and column is None else out

    @property
    def score_obsv(self) -> Array:
        """Each row's weighted score at the estimate; with ``groups=``, each group's."""
        self._fit.warn_if_failed()
        return self._fit.spec.score_obs(self._fit.params)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimate."""
        self._fit.warn_if_failed()
        return self._fit.spec.hessian(self._fit.params)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        return checks.outer_product_covariance(self._fit)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, HC0."""
        return checks.sandwich_covariance(self._fit)

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> CensoredResults:
        """The same fit with another covariance.

        ``cov_type`` and ``use_t`` are those of `CensoredModel.fit`, and ``kwargs`` its
        ``cov_kwds``. Rows with no cluster label are dropped, which moves the estimates.
        """
        fit, use_t = self._fit, self.use_t if use_t is None else use_t
        if fit.status == "failed" or not fit.is_mle:
            raise ValueError("A robust covariance needs a maximum likelihood fit that converged.")
        options: dict[str, Any] = {"cov_type": cov_type, "cov_kwds": kwargs, "use_t": use_t}
        return type(self)(self.model, fit_model(fit.spec, fit.constraints, fit.params, **options))

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: ArrayLike | None = None,
        method: IntervalMethod = "wald",
        **options: Any,
    ) -> Labelled:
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
        return parameters.conf_int(
            self._fit.spec, cols, self._fit.intervals(method, **options), alpha
        )

    confint = conf_int

    def to_frame(
        self, alpha: float = 0.05, method: IntervalMethod = "wald", **options: Any
    ) -> pd.DataFrame:
        """The coefficients, in the columns ``estimate``, ``std_err``, ``lower`` and ``upper``.

        The arguments are those of `parameters`, which gives the natural parameters instead.

        Examples
        --------
        >>> import smcensored as smc
        >>> results = smc.Weibull(smc.datasets.load("guinea_pigs").days).fit()
        >>> list(results.to_frame())
        ['estimate', 'std_err', 'lower', 'upper']
        """
        intervals = self._fit.intervals(method, **options)
        return parameters.coefficient_table(self._fit.spec, intervals, alpha)

    def parameters(
        self,
        exog: Data | None = None,
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The natural and derived parameters, with their uncertainty.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The rows at which to give them. By default, the mean of each design column.
        alpha : float
            One minus the confidence level.
        method : str
            "auto" takes the most accurate method for the model. "wald" makes the limits on the
            scale of the link, so that they stay in range, and "wald-natural" gives the estimate
            plus or minus z standard errors. "profile" inverts the likelihood-ratio test, "rstar"
            its modified root and "boot-r" the bootstrap of its signed root; an open end is the end
            of the range. "pivot" simulates the pivots of a location-scale family, and "exact" uses
            those of the exponential, with NaN for what has none. "boot-p", "boot-t", "bca" and
            "boot-frw" are the percentile, studentised, BCa and fractional-random-weight
            bootstraps, whose ``std_err`` is that of the replicates. "bootstrap" is "boot-p".
        **options
            ``side="lower"`` or ``"upper"`` for a one-sided bound. If it simulates: ``reps``
            (2,000), ``rng``, ``n_jobs``, ``progress``, and ``correct_bias=True`` to take the
            bootstrap's bias off the estimates. For new rows: ``offset`` and ``exog_<parameter>``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by name; with
            several rows in ``exog``, by row and then by name. ``attrs`` names the ``method``, if
            it is not Wald's, gives any ``notes`` on it, and counts the replicates.

        Notes
        -----
        Profile limits of a likelihood with several modes are the outermost ones found, and can
        enclose values that are themselves rejected. If the search fails they are NaN, with a
        warning.

        The correction of "rstar" breaks down near a boundary or a second mode. Such limits are the
        profile's, with a warning and a note. With few groups, or a test that ends at a failure, the
        correction is simulated from a fixed seed. Another order of the rows can then move a limit
        by a few percent of the interval.

        "pivot" is exact for complete samples, and for one sample under a type II or progressive
        type II plan. With both covariates and censoring it is only close, because the order of the
        failures depends on the slopes. Parameters, ratios, quantiles and probabilities have pivots.
        Other quantities, such as a hazard or a mean life, get "rstar" and a note. The Laplace has
        no r*, so it gets approximate pivot limits for them and a warning. Data with no ``scheme=``
        that are censored only at failures are taken to come from a type II or progressive type II
        plan, with a note.

        A bootstrap that resamples keeps each unit's covariates, weight, offset and truncation.
        "boot-t" is studentised on the scale of the link. "boot-p" also serves an estimator that has
        no standard error.

        References
        ----------
        Efron and Tibshirani (1993). An Introduction to the Bootstrap. Chapman and Hall.

        Brazzale, Davison and Reid (2007). Applied Asymptotics: Case Studies in Small-Sample
        Statistics. Cambridge University Press.

        Examples
        --------
        >>> import smcensored as smc
        >>> results = smc.Weibull(smc.datasets.load("guinea_pigs").days).fit()
        >>> results.parameters(method="profile").round(2)
                   estimate  std_err  lower   upper
        parameter
        scale        110.56     9.93  92.25  131.74
        shape          1.39     0.12   1.17    1.63
        """
        table, spec = self.function(None, exog, alpha, method, **options), self._fit.spec
        if self.converged:
            far_limits.caution_of_location(spec, self._fit.params, table)
        return table

    def function(
        self,
        function: Any,
        exog: Data | None = None,
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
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

        Examples
        --------
        >>> import smcensored as smc
        >>> results = smc.Weibull(smc.datasets.load("guinea_pigs").days).fit()
        >>> results.function({"1 / shape": lambda p: 1 / p["shape"]}).round(2)
                   estimate  std_err  lower  upper
        parameter
        1 / shape      0.72     0.06    0.6   0.84
        """
        intervals, extra = self._intervals(method, options)
        return parameters.table(self._fit.spec, function, exog, extra, intervals, alpha)

    def time_ratios(
        self, alpha: float = 0.05, method: IntervalMethod = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate of the main formula stretches time.

        The arguments and columns are those of `parameters`. The family must be a positive one.
        There is a warning for a covariate that moves a shape too. In a cure model, every ratio is
        that of the uncured; `standardize` compares whole populations.
        """
        table = ratios.table(self._fit.spec, "time", self._fit.intervals(method, **options), alpha)
        if caution := ratios.uneven_caution(self._fit.spec):
            warn(caution)
        return table

    def hazard_ratios(
        self, alpha: float = 0.05, method: IntervalMethod = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate scales the hazard.

        The arguments and columns are those of `parameters`. Hazards must be proportional:
        ``effect="hazard"``; an exponential, Weibull or smallest extreme value model, with one shape
        for all rows; `GompertzPH`, `PiecewiseExponential` or `RoystonParmar`; or a Gompertz with
        covariates on ``shape``. A covariate whose effect changes in time is left out. In any
        other model, `standardize` gives the ratio of two settings' hazards at chosen times.
        """
        return ratios.table(self._fit.spec, "hazard", self._fit.intervals(method, **options), alpha)

    def odds_ratios(
        self, alpha: float = 0.05, method: IntervalMethod = "wald", **options: Any
    ) -> pd.DataFrame:
        """The factor by which one unit of each covariate scales the odds of failure by any time.

        The arguments and columns are those of `parameters`. The model must have ``effect="odds"``,
        or be a logistic or log-logistic with one shape for all rows.
        """
        return ratios.table(self._fit.spec, "odds", self._fit.intervals(method, **options), alpha)

    def predict(
        self,
        exog: Data | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Labelled:
        """Predict a property of each row's distribution, untruncated and uncensored.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows; by default the fitted ones. A row with a missing value gives NaN.
        which : str
            "mean", "median", "cure" (the share that never fails) or "linear" (the main linear
            predictor); "quantile" at the probabilities ``at``; or, at the values ``at`` of the
            response, "sf", "cdf", "pdf", "hazard", "cumhazard", "rmst" (the mean of min(Y, at)) or
            "mrl" (the mean of Y - at, given Y > at). For `CompetingRisks`, also "incidence".
            For a `Tobit`, also "observed" (the mean of what is recorded), "uncensored_mean" and
            "prob_uncensored".
        at : float or array_like or str, optional
            One value or several, the same for every row; or the name of a column, which gives each
            row its own.
        given : float or array_like or str, optional
            Condition on Y > ``given``: one value, one for each row, or a column name. Both
            ``at`` and the result stay on the original clock.
        **kwargs
            ``offset`` of the new rows, and for a model made from arrays, ``exog_<parameter>``.
            With a `LifeTable`, ``net=True`` leaves the background hazard out. For
            `CompetingRisks`, ``cause=`` and ``without=``. With ``history=("start", "stop")`` and
            perhaps ``subject=``, columns of ``exog``, the prediction follows each subject's rows.
            With ``groups=`` predictions average over the groups, and ``conditional=True`` gives
            those of a group whose intercept is 0 or whose frailty is 1.
            ``left`` and ``right`` replace a Tobit's limits.

        Returns
        -------
        Series or DataFrame
            One row for each input row, and a column for each value if ``at`` is a list.
            Arrays if no input had pandas labels. An infinite mean is ``inf``. Rows in a Dask
            DataFrame give a Dask Series or DataFrame, which is not yet computed.

        Notes
        -----
        With ``history=``, the hazard is added up along the rows, and ``which`` is "sf", "cdf",
        "cumhazard", "hazard", "pdf" or "incidence". With ``subject=``, the rows may be of several
        subjects in any order, and each subject gets one row of the result. With ``groups=``, each
        subject is of a new group. `get_prediction` and a posterior's ``predict`` take a history
        too.

        A prediction along a history is conditional on survival to the first start, or to ``given``.
        Past the last stop it is NaN; to carry the last covariates on, make that stop infinite. Rows
        of one subject that overlap or leave a gap are refused.

        Examples
        --------
        >>> import smcensored as smc
        >>> patients = smc.datasets.load("colon")
        >>> results = smc.RoystonParmar.from_formula("Surv(days, recurred) ~ node4", patients).fit()
        >>> results.predict({"node4": [0, 1]}, "sf", at=[365, 1826]).round(2)
        at  365   1826
        0   0.82  0.59
        1   0.61  0.28
        """
        self._fit.warn_if_failed()
        return lazy.predict(self._fit, exog, which, at, given, kwargs)

    def get_prediction(
        self,
        exog: Data | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: ArrayLike | None = None,
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
        **options: Any,
    ) -> Prediction:
        """Predictions with standard errors and confidence limits that stay in range.

        The first four arguments are those of `predict`, and the others those of `parameters`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import smcensored as smc
        >>> patients = smc.datasets.load("colon")
        >>> results = smc.RoystonParmar.from_formula("Surv(days, recurred) ~ node4", patients).fit()
        >>> results.get_prediction({"node4": 1}, "median").summary_frame().round()
           predicted    se  ci_lower  ci_upper
        0      516.0  47.0     432.0     617.0
        """
        intervals, extra = self._intervals(method, options)
        grid = prediction.grid_of(self._fit, exog, which, at, given, extra)
        return Prediction(copy(self), grid, intervals, alpha)

    def standardize(
        self,
        exog: Data | None = None,
        set: Mapping[str, Any] | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: float | None = None,
        contrast: str | None = None,
        *,
        weights: ArrayLike | None = None,
        covariates: str = "fixed",
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """A prediction for a whole population, with some values imposed on every row.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The population; by default the fitted rows, with their weights.
        set : dict, optional
            One or more values for each variable, as in ``{"arm": [0, 1]}``. Each combination is a
            setting.
        which, at, given
            As for `predict`, but of the distribution of a unit drawn from the population: its
            hazard is weighted by survival, and its median is not a mean of medians.
        contrast : {"difference", "ratio"}, optional
            Compare each later setting with the first.
        weights : array_like or str, optional
            A weight for each row, or their column. They multiply the fitted rows' own.
        covariates : {"fixed", "sampled"}
            "sampled" adds the error of taking the rows as a random sample of the population.
        alpha, method, **options
            As for `parameters`, with the keywords of `predict`.

        Returns
        -------
        DataFrame
            As for `parameters`, indexed by setting and then, if it is a list, by ``at``.

        Notes
        -----
        The population is made of rows. Where a subject has several, give one row for each subject
        as ``exog``. A missing value is an error. A saved result does not keep your columns, so it
        needs ``exog``.

        ``at`` and ``given`` are numbers, not columns. With competing risks, ``cause=`` goes with
        ``which="incidence"``. ``covariates="sampled"`` uses each row's influence on the average,
        and needs independent rows.

        References
        ----------
        Sjölander (2016). Regression standardization with the R package stdReg. European Journal of
        Epidemiology 31, 563-574.

        Examples
        --------
        >>> import smcensored as smc
        >>> patients = smc.datasets.load("colon")
        >>> model = smc.RoystonParmar.from_formula("Surv(days, recurred) ~ arm + node4", patients)
        >>> arms = {"arm": ["Obs", "Lev+5FU"]}
        >>> model.fit().standardize(set=arms, which="sf", at=1826, contrast="difference").round(2)
                 estimate  std_err  lower  upper
        arm
        Lev+5FU      0.16     0.04   0.09   0.23
        """
        (intervals, extra), fit = self._intervals(method, options), self._fit
        rows, grid = Covariates(fit.spec, exog, extra, weights), partial(prediction.grid_of, fit)
        question = Standardization(rows, grid, fit.params, set, contrast, which, at, given)
        table = with_limits(fit, question, intervals, alpha, covariates)
        if contrast != "ratio" and self.converged:
            designs = (make().rows.predictors for make in question.grids)
            far_limits.caution(fit.spec, fit.params, which, table, designs, bool(contrast))
        latent = which == "mean" and fit.spec.outline.limits  # unlike the default of get_margeff
        return table.rename_axis(columns="latent mean") if latent else table

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Any, Any] | None = None,
        dummy: bool = False,
        count: bool = False,
        *,
        which: str | None = None,
        value: float | str | None = None,
        given: float | str | None = None,
        variables: Sequence[str] | None = None,
        exog: Data | None = None,
        weights: ArrayLike | None = None,
        alpha: float = 0.05,
        interval: IntervalMethod = "wald",
        **options: Any,
    ) -> MarginalEffects:
        """The marginal effect of each variable, through all its terms in every formula.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            The mean of the rows' effects; or the effect in one row, with each number at its mean,
            median or 0, and each factor at its shares.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, or with "ey" that of the log prediction, and with "ex" in the log
            variable. A factor gets each level's difference from its reference, and with "ex" NaN.
        atexog : dict, optional
            By variable, one value for all rows or one for each. A Series is matched by index.
        dummy, count : bool
            ``dummy`` gives a variable of 0s and 1s its difference. ``count`` gives other whole
            numbers, if none is negative, half the difference from 1 less to 1 more. Neither
            difference goes with an "ex" method.
        which, value, given : optional
            The ``which``, ``at`` and ``given`` of `predict`. By default it is the mean, and for a
            `Tobit` "observed".
        variables : list of str, optional
            Those wanted; by default all.
        exog, weights
            As for `standardize`.
        alpha, interval, **options
            The ``alpha``, ``method`` and options of `parameters`, with the keywords of `predict`.

        Returns
        -------
        MarginalEffects

        Notes
        -----
        A difference has no elasticity, so use "eydx" for a factor or with ``dummy`` or ``count``. A
        term with no derivative, such as ``I(x > 5)`` or ``np.sqrt(x)`` at 0, is refused. Compare
        values of ``x`` with `standardize` instead. For a Tobit, give that call
        ``which="observed"``, since its default is the latent mean.

        If a formula fills in a variable's missing values, the variable's mean and effect are taken
        over the rows that have a value. The age and groups of a life table count as variables,
        except with ``net=True``. The cause, a column of background hazards, weights and ``groups=``
        do not.

        References
        ----------
        McDonald and Moffitt (1980). The uses of Tobit analysis. Review of Economics and Statistics
        62, 318-321.

        Examples
        --------
        >>> import smcensored as smc
        >>> households = smc.datasets.load("tobin")
        >>> results = smc.Normal.from_formula("Tobit(durable) ~ age + quant", households).fit()
        >>> results.get_margeff().margeff.round(3)
        array([-0.047, -0.016])
        """
        check_choice("interval", interval, METHODS)
        (intervals, extra), fit = self._intervals(interval, options), self._fit
        rows, grid = Covariates(fit.spec, exog, extra, weights), partial(prediction.grid_of, fit)
        stated = at, method, atexog, dummy, count, which, value, given, variables
        return marginal_effects(fit, Effects(fit.spec, rows, grid, *stated), intervals, alpha)

    @property
    def fittedvalues(self) -> Labelled:
        """The main linear predictor of the fitted rows."""
        return self.predict(which="linear")

    @property
    def random_effects(self) -> pd.DataFrame:
        """The posterior ``mean`` and ``sd`` of each group's intercept, or of its frailty.

        They take the estimates as true. With no ``groups=`` the table is empty.
        """
        return random_effects.posterior_effects(self._fit)

    def get_distribution(
        self, exog: Data | None = None, given: ArrayLike | None = None, **kwargs: Any
    ) -> Distribution:
        """The fitted distribution, with one set of parameters for each row.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows; by default the fitted ones, or a single distribution if there are no
            covariates.
        given, **kwargs
            As for `predict`.

        Returns
        -------
        Distribution
        """
        return random_responses.distribution(self._fit, exog, given, kwargs)

    def draw_params(
        self, draws: int = 2000, method: DrawMethod = "auto", rng: Seed = None
    ) -> Labelled:
        """Draws of the coefficients that show their error, as for a sensitivity analysis.

        Parameters
        ----------
        draws : int
        method : {"auto", "posterior", "bootstrap", "wald", "plug-in"}
            "posterior" samples the likelihood under flat or weak priors, which gives limits near
            the profile's. "bootstrap", or "boot-p", refits. "wald" draws normal values, and needs
            many events but no data. "plug-in" takes the estimates as true. "auto" is "posterior"
            unless a robust covariance or another estimator rules it out.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        DataFrame or ndarray
            A row for each draw. ``attrs`` names the method.

        Notes
        -----
        "posterior" uses the default priors of ``fit_bayes``, with each weak one centred on its
        estimate. It evaluates the likelihood some thousands of times, and some draws repeat. "auto"
        passes over a posterior that is improper, as when each unit was inspected only once. "wald"
        draws from Student's t under ``use_t``. Its draws can be far off where the likelihood is
        curved, as a Gompertz's is. Constraints hold in every draw.

        A fit with the status "boundary" or "failed" has no draws, unless it has ``threshold=``. A
        fit with ``threshold=`` draws from its posterior, whatever its estimator.
        """
        return draw_params(self._fit, draws, method, rng)

    def forecast(
        self,
        horizon: ArrayLike,
        exog: Data | None = None,
        alpha: float = 0.1,
        *,
        side: str = "both",
        given: ArrayLike | None = None,
        method: DrawMethod = "auto",
        draws: int = 2000,
        rng: Seed = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """The number of failures to come, with limits that allow for the estimates' error.

        Parameters
        ----------
        horizon : float or array_like
            How much longer every unit runs. One that fails is not replaced.
        exog : DataFrame, dict or array_like, optional
            The units in service. By default, every right-censored unit of the fit, at its own age.
            With ``subject=``, only a subject's last row can be one.
        alpha : float
            One minus the level of the limits.
        side : {"both", "lower", "upper"}
            The limits wanted. A one-sided limit takes all of ``alpha``, and the other is then 0
            or the number of units.
        given : float or array_like or str, optional
            The ages of the units in ``exog``; by default they are new.
        method, draws, rng
            As for `draw_params`.
        **kwargs
            ``freq_weights``, the number of units in each row of ``exog``; for competing risks, the
            ``cause`` to count, by default any; and as for `predict`. With ``groups=``, the units'
            labels are in the same column as in the fit, or in ``groups``. A fitted group's effect
            is drawn from its posterior, and a new label is a new group.

        Returns
        -------
        DataFrame
            For each horizon, the number ``expected`` at the estimates, and the ``lower`` and
            ``upper`` limits, both included.

        Notes
        -----
        With ``groups=``, a fitted group's effect is drawn given all the group's fitted rows, at
        each draw of the coefficients. The ages in ``given`` add no evidence about that effect. Of
        a new group, it is known only that all its listed units have lasted until those ages. A
        lone row needs no label, and is then of a new group. ``freq_weights`` count units within
        their group, whereas in a fit they repeat the whole group. With ``subject=``, only a
        subject's next failure is counted.

        By default a row counts as many units as its frequency weight; sampling weights do not
        count. List the units in ``exog`` if some censored units were withdrawn, or if the fit has
        (start, stop] rows and no ``subject=``. A row may stand for any number of units at no extra
        cost.

        References
        ----------
        Escobar and Meeker (1999). Statistical prediction based on censored life data. Technometrics
        41, 113-124.

        Examples
        --------
        >>> import smcensored as smc
        >>> hours = smc.Surv([200, 450, 700, 1000], [1, 1, 1, 0])
        >>> results = smc.Weibull(hours, freq_weights=[1, 2, 2, 95]).fit()
        >>> results.forecast(500, rng=0).expected.round(1).item()
        3.3
        """
        options = alpha, side, method, draws, rng
        return forecasts.forecast(self._fit, horizon, exog, given, *options, kwargs)

    def prediction_interval(
        self,
        exog: Data | None = None,
        alpha: float = 0.05,
        *,
        side: str = "both",
        given: ArrayLike | None = None,
        method: DrawMethod = "auto",
        draws: int = 2000,
        rng: Seed = None,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Limits for one new, uncensored response of each row, allowing for the estimates' error.

        ``method``, ``draws`` and ``rng`` are those of `draw_params`, and the others those of
        `get_prediction`. The columns are the fitted ``median``, ``lower`` and ``upper``. With
        ``side="lower"`` or ``"upper"``, that limit takes all of ``alpha``, and the other is the end
        of the response's range.

        Notes
        -----
        With ``groups=``, the interval is for one unit of a new group. With competing risks, it is
        for the first event of any cause.
        """
        options = alpha, side, method, draws, rng
        return forecasts.prediction_interval(self._fit, exog, given, *options, kwargs)

    def simulate(
        self,
        exog: Data | None = None,
        reps: int = 1,
        *,
        given: ArrayLike | None = None,
        method: DrawMethod = "plug-in",
        rng: Seed = None,
        **kwargs: Any,
    ) -> Labelled:
        """New responses of each row, untruncated and uncensored, in ``reps`` columns.

        With ``given="time"``, each lies beyond the row's own time. ``method`` and ``rng`` are
        those of `draw_params`: with "auto", each column has its own draw of the coefficients. The
        others are those of `predict`. A unit that never fails has ``inf``.

        With ``groups=``, each column has a new effect for each group, which its rows share. New
        rows name their groups in the same column as in the fit, or by the keyword ``groups``.

        A fitted group is simulated as a new one. With ``given``, its effect is drawn knowing only
        that all its listed rows have lasted until those ages.

        With competing risks the columns have two levels: ``["time"]`` selects the times of the
        first failures, and ``["cause"]`` the labels of their causes, as text. A unit that
        never fails has a missing cause.
        """
        return random_responses.simulate(self._fit, exog, reps, given, method, rng, kwargs)

    def impute(self, m: int = 20, method: DrawMethod = "auto", rng: Seed = None) -> Labelled:
        """The response in ``m`` columns, with each censored value drawn within its interval.

        Each column has its own draw of the coefficients, as Rubin's rules need; ``method`` and
        ``rng`` are those of `draw_params`. There is a row for each unit that the fit counted, under
        its label in the data, so a row with a count is repeated.

        With ``groups=``, each column draws each group's effect given all the group's rows. A
        censored row that a later row of its ``subject=`` follows keeps its stop.

        With competing risks, ``["time"]`` and ``["cause"]`` each select ``m`` columns. A known
        cause is kept, and a masked failure or a censored unit is given one.

        References
        ----------
        Rubin (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

        Examples
        --------
        >>> import smcensored as smc
        >>> households = smc.datasets.load("tobin")
        >>> results = smc.Normal.from_formula("Tobit(durable) ~ age", households).fit()
        >>> results.impute(m=5, rng=0).shape
        (20, 5)
        """
        return random_responses.impute(self._fit, m, method, rng)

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
        refuse_unknown("bootstrap", options, ["n_jobs", "progress"])
        drawn = self._fit.intervals("boot-p", reps=nrep, rng=rng, **options).replicates
        draws = self._fit.constraints.params(drawn.params)
        if store:
            self.bootstrap_results = draws
        return draws.mean(0), draws.std(0), draws

    def bias_corrected(self, reps: int = 2000, rng: Seed = None, **options: Any) -> Labelled:
        """The coefficients less their bootstrap bias. The arguments are those of `bootstrap`.

        For natural parameters and predictions, pass ``correct_bias=True`` with a bootstrap method.
        """
        mean = self.bootstrap(reps, store=False, rng=rng, **options)[0]
        return self._label(2 * self._fit.params - mean)

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, such as ``"age = 0"``, as in statsmodels.

        The result also has ``to_frame()``.
        """
        return wald.t_test(self._fit, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels."""
        return wald.wald_test(self._fit, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of every formula, as in statsmodels."""
        return wald.wald_test_terms(
            self._fit, skip_single, extra_constraints, combine_terms, scalar
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: Any = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of levels of a factor, with adjusted p-values, as in statsmodels.

        The result also has ``to_frame()``.
        """
        return wald.t_test_pairwise(self._fit, term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: CensoredResults) -> tuple[float, float, float]:
        """The likelihood-ratio test against a model nested in this one, on the same data.

        There is a `NotNestedWarning` if its family or its columns are not a case of these.

        After `remove_data`, or if the rows of the two fits cannot be paired, covariates are
        compared by name.

        Returns
        -------
        statistic, pvalue, df : float

        Examples
        --------
        >>> import smcensored as smc
        >>> days = smc.datasets.load("guinea_pigs").days
        >>> test = smc.Weibull(days).fit().compare_lr_test(smc.Exponential(days).fit())
        >>> print("statistic {:.2f}, p = {:.4f}, {:.0f} df".format(*test))
        statistic 12.59, p = 0.0004, 1 df
        """
        return likelihood_ratio.compare_lr_test(self._fit, restricted._fit)

    def score_test(
        self,
        exog_extra: Data | None = None,
        params_constrained: Coefficients | None = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        k_constraints: int | None = None,
        r_matrix: Hypothesis | None = None,
        scale: None = None,
        observed: bool = True,
    ) -> tuple[Any, ...]:
        """The score test of added columns, or else of the constraints of this fit.

        Parameters
        ----------
        exog_extra : array_like or tuple, optional
            Columns to add to the main design, or a tuple with columns or None for each parameter.
        params_constrained : array_like, optional
            The estimates under the hypothesis, if they are not these.
        hypothesis : {"joint", "separate"}
            "separate" tests each column or constraint while the others stay as they are.
        cov_type, cov_kwds : optional
            As for `CensoredModel.fit`; by default those of this fit.
        k_constraints, r_matrix : optional
            With ``params_constrained``, the number of constraints or their matrix. A robust test
            needs the matrix.
        scale, observed
            Only the defaults: there is no dispersion, and the information is the observed one.

        Returns
        -------
        tuple
            The chi-square ``statistic``, its ``pvalue`` and ``k_constraint``; if "separate", the
            z values and their p-values.

        Notes
        -----
        With ``hypothesis="separate"``, the test of each column is adjusted for the fitted
        coefficients. That of statsmodels is not.
        """
        check_choice("scale", scale, [None])
        check_choice("observed", observed, [True])
        stated = params_constrained, r_matrix, k_constraints, hypothesis
        return score_tests.score_test(self._fit, exog_extra, *stated, cov_type, cov_kwds)

    def gof(
        self, reps: int = 999, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """Tests of goodness of fit, with p-values that allow for estimation and censoring.

        Samples are simulated from the fit, under the model's scheme or else under the censoring
        estimated from the data, and fitted again. Interval-censored rows need a scheme, unless
        they are counts in cells that do not overlap. A fit with clustered errors or sampling
        weights cannot be simulated.

        Parameters
        ----------
        reps : int
            The number of samples; 0 for the statistics alone.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        n_jobs : int, optional
            The number of joblib's workers.
        progress : bool
            Show a bar if it takes long.

        Returns
        -------
        DataFrame
            ``statistic`` and ``pvalue`` of "KS" (Kolmogorov-Smirnov), "CvM" (Cramér-von Mises)
            and "AD" (Anderson-Darling); with no censoring, of Chen and Balakrishnan's "W*" and
            "A*"; for grouped data, of Pearson's "chi2". With competing risks these are of the first
            event, and "cause" tests whether the causes come by their fitted chances.

        Notes
        -----
        The statistics compare the rows' fitted probabilities with the uniform distribution. A
        censored unit is spread evenly between the probabilities of its bounds. "AD" is left out for
        a threshold, which lies at probability 0. For `RandomCensoringExponential`, all the times
        are compared with the distribution of the earlier of failure and censoring.

        Without a scheme, samples are simulated under the same cells if the rows are counts in
        cells, and under the same inspections if each unit had only one. Otherwise a censored unit
        keeps its limit, and a failed unit draws a limit from the Kaplan-Meier estimate of the
        limits beyond its value.

        With ``groups=``, each simulated group has one effect. Under truncation that effect is drawn
        given that all the group's rows were seen, and the statistics take each row given its
        group's effect. A subject's (start, stop] rows count as one unit, which goes through them in
        turn until it fails. A row that begins after an event or a gap keeps its start in every
        sample, so the p-values of recurrent events are too small.

        References
        ----------
        Chen and Balakrishnan (1995). A general purpose approximate goodness-of-fit test. Journal of
        Quality Technology 27, 154-161.

        Stute, González Manteiga and Presedo Quindimil (1993). Bootstrap based goodness-of-fit
        tests. Metrika 40, 243-256.

        Examples
        --------
        >>> import smcensored as smc
        >>> results = smc.Weibull(smc.datasets.load("guinea_pigs").days).fit()
        >>> results.gof(reps=99, rng=0).statistic.round(2)
        test
        KS     0.15
        CvM    0.43
        AD     2.37
        W*     0.43
        A*     2.39
        Name: statistic, dtype: float64
        """
        return checks.gof(self._fit, reps, rng, n_jobs, progress)

    def expected_counts(self) -> pd.DataFrame:
        """For grouped data, each cell's ``lower``, ``upper``, ``observed`` and ``expected``."""
        return checks.expected_counts(self._fit)

    def concordance(
        self, new: Data | Response | None = None, at: float | None = None, **kwargs: Any
    ) -> float:
        """Harrell's C: of the pairs of rows whose order is known, the share predicted rightly.

        Rows are ranked by their predicted median, or by survival at ``at``, which is the median
        time of the events if some median is infinite. A tie counts half. ``new`` and ``kwargs``
        give held-out rows, as for `log_score`.

        Counts, weights and late entry are allowed for, as by ``concordance`` of R's survival
        package. A left- or interval-censored row is compared with the rows that lie wholly to one
        side of it. With competing risks, C is that of the first event. The computing time grows as
        n log n.

        References
        ----------
        Harrell, Califf, Pryor, Lee and Rosati (1982). Evaluating the yield of medical tests. JAMA
        247, 2543-2546.
        """
        return validation.concordance(self._fit, new, at, kwargs)

    def log_score(self, new: Data | Response, **kwargs: Any) -> float:
        """The mean log-likelihood of held-out rows, for each unit. Higher is better.

        With ``groups=``, the held-out rows of a group have their joint likelihood, and the total is
        divided by the number of rows. Every group is scored as a new one, even if it was fitted.

        New rows are read as the fitted ones were, with the same columns for weights, entry and
        offset. A missing value is an error by default, so that two models are not scored on
        different rows unnoticed. With competing risks, the score counts the causes too.

        Parameters
        ----------
        new : DataFrame or dict or response
            A table with every column that the model read; without a formula, the response.
        **kwargs
            What the model was given as values and not as a column's name, such as ``exog`` or
            ``entry``; and ``missing="drop"`` to leave out incomplete rows.
        """
        return validation.log_score(self._fit, new, kwargs)

    def residuals(self, kind: str = "deviance", rng: Seed = None) -> Labelled:
        """The residual of one unit of each row; NaN for a row of no weight.

        Parameters
        ----------
        kind : {"deviance", "cox-snell", "martingale", "quantile", "score"}
            "deviance" is the signed root of twice what the unit's log-likelihood would gain from
            a location of its own, positive for a high value, as in survreg. "cox-snell" is the
            cumulative hazard since entry: at the time of a right-censored row, where it is
            censored too, and its mean over any other interval. "martingale" is 1 less the mean
            of that hazard given the row. "quantile" is standard normal under the model, and
            drawn at random for a censored row. "score" has a column for each coefficient.
            With ``groups=`` it has a row for each group, and the other kinds are marginal,
            given the earlier rows of the same ``subject=`` and the truncation of the group.
        rng : int or numpy.random.Generator, optional
            The source of randomness for "quantile".

        Returns
        -------
        Series or DataFrame or ndarray

        Notes
        -----
        With competing risks or ``threshold=``, a deviance residual gives each row a factor on its
        hazard, in place of a location.

        For a Weibull row with two finite bounds, the deviance residual differs from that of R's
        survival 3.5-3, and agrees with the closed form.

        References
        ----------
        Cox and Snell (1968). A general definition of residuals. Journal of the Royal Statistical
        Society B 30, 248-275.

        Dunn and Smyth (1996). Randomized quantile residuals. Journal of Computational and Graphical
        Statistics 5, 236-244.

        Examples
        --------
        >>> import smcensored as smc
        >>> results = smc.Weibull(smc.datasets.load("guinea_pigs").days).fit()
        >>> results.residuals().tail(2).round(2)
        70    2.11
        71    2.37
        Name: deviance, dtype: float64
        """
        return checks.residuals_of(self._fit, kind, rng)

    @property
    def resid(self) -> Labelled:
        """The response less its fitted location, as survreg's residual of type "response".

        The location is ``loc``, ``scale`` in a positive family, or else the median. A censored
        row's residual is that of its bound, or of the middle of its interval, and is censored too.
        """
        return checks.response_residuals(self._fit)

    def dfbeta(self, standardized: bool = False) -> Labelled:
        """About how much one unit of each row adds to each coefficient, by one Newton step.

        With ``groups=`` it has a row for each group.

        Parameters
        ----------
        standardized : bool
            Give it in standard errors.

        Returns
        -------
        DataFrame or ndarray

        Notes
        -----
        For rows with two finite bounds, the values differ from those of R's survival 3.5-3, which
        do not sum to zero. These agree with refitting without the row.
        """
        return checks.dfbeta(self._fit, standardized)

    def get_influence(self) -> Influence:
        """Leverage, ``dfbetas``, ``cooks_distance`` and ``summary_frame()``, as in statsmodels.

        Each is for one unit of a row. With competing risks, a row's leverage is the largest over
        the causes.
        """
        return Influence(self, self._fit)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: IntervalMethod = "wald",
        *,
        time: bool = True,
        **options: Any,
    ) -> Summary:
        """The fit as tables: the data, the coefficients, shared parameters and ratios.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, the coefficients and the summary.
        alpha : float
            One minus the confidence level.
        method : str
            How the limits are made; see `parameters`. Each p-value is then the level at which a
            limit reaches 0. Standard errors of coefficients stay those of `bse`.
        time : bool
            False for a response that is no time, such as a concentration: the factors by which
            covariates multiply it are then headed "ratio", and not "time ratio".
        **options
            For a method that simulates: ``reps``, ``rng``, ``n_jobs`` and ``progress``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summary.summary(self._fit, yname, xname, title, alpha, method, time, options)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        method: IntervalMethod = "wald",
        *,
        time: bool = True,
        **options: Any,
    ) -> Any:
        """The same as `summary`, in statsmodels' other layout."""
        return summary.second_summary(
            self._fit, yname, xname, title, alpha, float_format, method, time, options
        )

    def remove_data(self) -> None:
        """Let go of everything that has a value for each row. Other results keep their model."""
        if self._fit.spec.has_data:
            self._fit, self._cache = self._fit.without_data(), {}
            self.model = self.model._with(self._fit.spec)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; `load` opens them in any later release.

        With ``remove_data`` the file has no data, and these results keep theirs.
        """
        results = copy(self)
        if remove_data:
            results.remove_data()
        save_pickle(results, fname)

    def __copy__(self) -> CensoredResults:
        other = object.__new__(type(self))
        other.__dict__.update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._fit.state()
        if "bootstrap_results" in vars(self):
            state["remembered"]["bootstrap_results"] = self.bootstrap_results
        return saving.reduced(self, model=saving.specification_state(self._fit.spec), **state)

    @classmethod
    def _from_state(cls, state: saving.State) -> CensoredResults:
        model = saving.restore(state["model"])
        self = cls(model, Fit.from_state(model._spec, state))
        if "bootstrap_results" in state["remembered"]:
            self.bootstrap_results = state["remembered"]["bootstrap_results"]
        return self
