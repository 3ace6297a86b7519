"""The model class that every family shares. It documents and delegates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.base.data import ModelData
from statsmodels.base.model import GenericLikelihoodModel

from smcensored._arguments import checked
from smcensored._types import Array, ArrayLike, Coefficients, Data, Hypothesis, Labelled, Seed
from smcensored.data.partitions import is_dask
from smcensored.data.sparse import Sparse
from smcensored.distributions.forms import substitutes
from smcensored.distributions.frozen import Distribution
from smcensored.fitting.procedure import fit_model, parse_constraints
from smcensored.postestimation.information import expected_information
from smcensored.postestimation.predict.prediction import Grid
from smcensored.results.censored_results import CensoredResults
from smcensored.results.posterior import Posterior, fit_bayes
from smcensored.schemes import Scheme
from smcensored.specification import construct, from_dask, saving
from smcensored.specification.declaration import (
    FORM_KEYWORDS,
    FORM_SETTINGS,
    Declaration,
    family_of,
    options_of,
)
from smcensored.specification.keyword_errors import caller_scope, refuse_unknown
from smcensored.specification.record import Specification


@checked
class CensoredModel(Declaration, GenericLikelihoodModel):
    r"""Regression on censored data. Use a subclass, such as `Weibull`.

    Parameters
    ----------
    endog : array_like or Surv or Interval or Tobit or Censored
        The response. A plain column is all exact.
    exog : array_like or scipy sparse matrix, optional
        The design of the main parameter. No constant is added to it; by default it is an
        intercept alone.
    exog_<parameter> : array_like, optional
        The design of another parameter, such as ``exog_shape``.
    freq_weights : array_like, optional
        Counts: the same as repeating the rows.
    sample_weights : array_like, optional
        Sampling weights. The covariance is then robust by default. They are scaled to a mean of
        one, so their own scale changes nothing.
    offset : array_like, optional
        Added to the linear predictor of the main parameter.
    entry, right_truncation : array_like, optional
        A row is in the sample only because its value is above ``entry``, or at most
        ``right_truncation``.
    effect : {"time", "hazard", "odds"}, optional
        Whether the main formula stretches time, multiplies the hazard, or multiplies the odds of
        failure. In the last two it has no intercept, and the family is the baseline at the mean of
        the design.
    cure : str, optional
        The formula of the share that never fails, on a logit link, such as ``"~ 1"``. With
        arrays, its design is ``exog_cure``.
    cure_model : {"mixture", "promotion"}
        Whether S = cure + (1 - cure) S0, or S = cure^(1 - S0).
    threshold : str, optional
        The formula of the value at which a positive family begins, such as ``"~ 1"`` for the
        three-parameter Weibull. With arrays, its design is ``exog_threshold``. To hold it, give
        ``fixed={"threshold": ...}`` alone.
    background_hazard : array_like or LifeTable, optional
        A known hazard, over which the model is the excess. A column gives it at each row's exit.
        A life table reads the ages and groups from ``exog_background``, a DataFrame or a dict.
    groups : array_like, optional
        The label of each row's group. Its rows share a normal random intercept in the main
        predictor, with the standard deviation ``group_sd``. Weights are then of whole groups.
    frailty : {"gamma", "inverse-gaussian", "lognormal"}, optional
        They share a factor on the hazard instead, with the variance ``frailty_variance``. The
        first two have mean 1; of the last it is the log that has mean 0 and that variance.
    subject : array_like, optional
        With ``groups``, the subject of each (start, stop] row. Only a subject's first row then
        enters late; without it, every row is a subject of its own.
    fixed : dict, optional
        Parameters held at a value on their natural scale, such as ``{"shape": 2}``. A derived
        one such as ``rate`` or ``alpha`` may stand in for ``scale``.
    subset : array_like, optional
        A mask or index labels of the rows to use.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value in any argument.
    scheme : smcensored.schemes.Scheme, optional
        How the test was run. The rows are checked against it, and the bootstrap and the tests of
        fit simulate under it.

    Raises
    ------
    DataError
        If the data cannot be used as given.

    Notes
    -----
    Each parameter is a linear predictor through a link. A row known to lie in (l, u], which is in
    the sample because it lies in (a, b], adds its weight times

    .. math::

        \log \frac{F(u) - F(l)}{F(b) - F(a)}

    to the log-likelihood. An exact value has its density in the numerator. With ``groups``, the
    likelihood of a group's rows is averaged over their shared effect.

    References
    ----------
    Kalbfleisch and Prentice (2002). The Statistical Analysis of Failure Time Data, 2nd edition.
    Wiley.

    Meeker and Escobar (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> import smcensored as smc
    >>> hours = smc.Surv([120, 340, 410, 500, 500], [1, 1, 1, 0, 0])
    >>> smc.Weibull(hours).fit().parameters().estimate.round(1)
    parameter
    scale    522.2
    shape      1.9
    Name: estimate, dtype: float64
    """

    __module__ = "smcensored"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("smcensored."):  # so that a pickle names no private path
            cls.__module__ = "smcensored"

    def __init__(self, endog: Data, exog: Data | None = None, **kwargs: Any) -> None:
        self._adopt(construct.from_arrays(type(self), endog, exog, kwargs))

    @classmethod
    def _of(cls, spec: Specification) -> Any:
        return cls.__new__(cls)._adopt(spec)

    def _with(self, spec: Specification) -> CensoredModel:
        """This model with other rows, and with whatever a subclass has added to it."""
        if spec is self._spec:
            return self
        other = object.__new__(type(self))
        other.__dict__ = dict(vars(self))
        return other._adopt(spec)

    def _adopt(self, spec: Specification) -> CensoredModel:
        """Take up a specification, and set the attributes that statsmodels looks for."""
        self._spec, self.fixed, self.scheme = spec, spec.fixed, spec.scheme
        if spec.formula is not None:
            self.formula = spec.formula
        self.data = ModelData(np.empty(0), hasconst=False)
        self.data.xnames, self.data.ynames = spec.names, spec.outline.response
        self.data.endog = self.data.orig_endog = None
        self.data.exog = spec.kept and spec.kept.matrices[spec.family.main]
        self.__dict__.pop("exog", None)
        self._data_attr: list[str] = []
        self.initialize()
        return self

    @classmethod
    def from_formula(
        cls, formula: str, data: Data, subset: ArrayLike | None = None, **kwargs: Any
    ) -> Any:
        """Make a model from formulas and a DataFrame.

        Parameters
        ----------
        formula : str
            The response and the terms of the main parameter, as in
            ``"Surv(time, event) ~ age + C(site)"``.
        data : DataFrame or dict
            The columns: a pandas, polars or pyarrow table. They are never changed, and later
            changes to them do not reach the model. A Dask DataFrame stays in its partitions, and
            ``progress=False`` hides the bar of each pass over them.
        subset : array_like, optional
            A mask or index labels of the rows to use.
        **kwargs
            A formula for any other parameter under its own name, such as ``shape="~ sex"``;
            the keywords of the constructor, with a column name in place of any array; and
            ``eval_env``, as in statsmodels.

        Returns
        -------
        CensoredModel

        Notes
        -----
        The manual's "Preparing data" says how columns and missing values are read. These are the
        rarer rules.

        - A name finds a header that differs in case, spaces or underscores only if just one header
          does, and no variable has that name. The summary notes it. R's dotted names need no
          quotes.
        - A code held as text matches as it is written, so ``cause != 0`` and ``cause != "0"``
          agree.
        - Labels that look like numbers, such as ``<=20`` and ``20-50``, are a factor only inside
          ``C()``.
        - The Unicode form and width of a label make no new level. Labels that differ in a final
          stop stay apart, with a warning.
        - Text that a term makes, as ``zip.str[:2]`` does, is a factor. It is numbers if the term
          only cleans numbers, as ``x.str.replace(",", ".")`` and ``x.str.rstrip("V")`` do.
        - The dates of new rows are put in the time zone and the unit of the fitted column.
        - ``float32`` and narrow or unsigned integers are widened before any arithmetic. A
          ``float32`` of up to four digits, such as 0.1, is read as written.
        - ``isna``, ``fillna`` and the like take empty text for missing. So does a method given
          ``na=`` or ``fill_value=``. Empty text is a level only if a categorical has it as a
          category.
        - In a bound such as ``Interval(end - start, ...)``, an empty ``start`` makes the row
          missing, not open. Wholly empty rows do not count toward a `DroppedRowsWarning`.
        - A function of your own does not fill a missing value by giving it a code, such as the -1
          of ``cat.codes``, so that row is dropped. Trial runs cannot follow a column into
          ``np.asarray`` or a new DataFrame. After a `FunctionGapWarning`, the rows are kept if the
          function's code names a test such as ``isnan``, and are dropped otherwise.

        With a Dask DataFrame:

        - Categories that Dask does not know are sorted as pandas would sort them. Text that is all
          numerals in only some partitions is a factor only inside ``C()``.
        - Partitions may be empty. A bad value is reported with the number of its partition.
        - A subsample of about 200,000 rows is brought into memory, for the checks and the solver's
          start.
        - Robust errors take one more pass, and clustered errors two. The scores of all the clusters
          of all the partitions must fit in memory, and a missing cluster label is an error.
        - The covariance is that of the point before Newton's last step. On over 50,000 rows,
          standard errors can differ from those of a fit in memory by a few millionths of their
          size.
        - ``compare_lr_test`` judges whether models are nested by the names of their covariates.

        Examples
        --------
        >>> import smcensored as smc
        >>> patients = smc.datasets.load("colon")
        >>> model = smc.Weibull.from_formula("Surv(days, recurred) ~ age", patients, shape="~ male")
        >>> model.exog_names
        ['Intercept', 'age', 'shape_Intercept', 'shape_male']
        """
        scope = caller_scope(kwargs.pop("eval_env", None))
        make = from_dask.from_formula if is_dask(data) else construct.from_formula
        return cls._of(make(cls, formula, data, scope, kwargs | {"subset": subset}))

    @classmethod
    def from_scheme(cls, scheme: Scheme, record: ArrayLike, **kwargs: Any) -> Any:
        """Make a model with no covariates from the record of a life test.

        Parameters
        ----------
        scheme : smcensored.schemes.Scheme
            How the test was run.
        record : array_like
            What the scheme's description names: failure times, or the counts in each cell.
        **kwargs
            ``fixed``, and options of the family such as ``m``.

        Returns
        -------
        CensoredModel

        Raises
        ------
        DataError
            If the plan could not have produced the record.

        Examples
        --------
        >>> import smcensored as smc
        >>> scheme = smc.schemes.TypeII(failures=3, n=10)
        >>> smc.Exponential.from_scheme(scheme, [20, 50, 100]).fit().parameters().estimate.round(3)
        parameter
        scale    290.000
        rate       0.003
        Name: estimate, dtype: float64
        """
        if not isinstance(scheme, Scheme):
            raise TypeError(
                "from_scheme takes a scheme from smcensored.schemes, and then the record."
            )
        refuse_unknown(
            f"{cls.__name__}.from_scheme", kwargs, ["fixed", *cls._option_names, *FORM_KEYWORDS]
        )
        rows = scheme.rows(record)
        return cls.from_formula(
            "Interval(lower, upper) ~ 1", rows, freq_weights="count", scheme=scheme, **kwargs
        )

    @classmethod
    def distribution(cls, **parameters: Any) -> Distribution:
        """The distribution with these natural parameters, with no fit.

        Parameters
        ----------
        **parameters
            A number or array for every parameter, and options of the family such as ``m``. With
            ``cure`` it has that cure fraction, and with ``threshold`` it begins there; with
            ``effect`` it takes a ``relative_hazard`` or ``relative_odds``. ``rate`` or ``alpha``
            may stand in for ``scale``. With ``group_sd``, or ``frailty`` and ``frailty_variance``,
            it is marginal over that effect.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> import smcensored as smc
        >>> smc.Weibull.distribution(scale=1000, shape=2).sf([500, 1000]).round(3)
        array([0.779, 0.368])
        """
        if "background_hazard" in parameters:
            raise TypeError(
                "distribution takes no background_hazard=; use a fit's get_distribution."
            )
        options = options_of(cls, parameters)
        options |= cls._stated_options(options, parameters)
        family = family_of(cls, options)
        settings = {*cls._option_names, *FORM_SETTINGS} - set(family.names)
        parameters = {key: x for key, x in parameters.items() if key not in settings}
        known = set(parameters) <= {*family.names, *family.derived}
        if not known or substitutes.set_by(family, parameters) != set(family.names):
            raise TypeError(
                f"{cls.__name__} takes the parameters {substitutes.accepted(family)}; not "
                f"{list(parameters)}."
            )
        eta = substitutes.predictors(family, parameters)
        return Distribution(family, [eta[k] for k in sorted(eta)], cls.__name__, (cls, options))

    def initialize(self) -> None:
        """Set the degrees of freedom. ``df_model`` counts the main formula's covariates."""
        spec = self._spec
        self.nobs, self.nparams = spec.nobs, len(spec.names)
        self.k_constant = self.data.k_constant = sum(map(bool, spec.constants))
        self.k_extra = self.nparams - len(spec.main)
        self.df_model = float(len(spec.main) - self.k_constant)
        self.df_resid = float(self.nobs - self.nparams)

    @property
    def endog(self) -> Array | None:
        """The lower and upper bound of each row, in two columns."""
        kept = self._spec.kept
        return None if kept is None else np.column_stack([kept.rows.lower, kept.rows.upper])

    @cached_property
    def exog(self) -> Array | sparse.csr_array | None:
        """The main design: an array, unless it was given as a sparse matrix.

        A factor of many levels is expanded when this is first read. A fit never reads it.
        """
        if not isinstance(design := self.data.exog, Sparse):
            return design
        return design.tocsr() if self._spec.formula is None else design.toarray()

    def loglike(self, params: Coefficients) -> float:
        """The log-likelihood, on the scale of the response."""
        return self._spec.loglike(params)

    def loglikeobs(self, params: Coefficients) -> Array:
        """Each row's log-likelihood, times its weight; with ``groups``, each group's."""
        return self._spec.loglikeobs(params)

    def score(self, params: Coefficients) -> Array:
        """The gradient of the log-likelihood."""
        return self._spec.score(params)

    def score_obs(self, params: Coefficients) -> Array:
        """Each row's gradient, times its weight; with ``groups``, each group's."""
        return self._spec.score_obs(params)

    def hessian(self, params: Coefficients) -> Array:
        """The Hessian of the log-likelihood. An exact Laplace row adds none in location."""
        return self._spec.hessian(params)

    def nloglikeobs(self, params: Coefficients) -> Array:
        """The negative of `loglikeobs`."""
        return -self.loglikeobs(params)

    def information(self, params: Coefficients) -> Array:
        """The observed information, the negative of `hessian`."""
        return -self.hessian(params)

    def expected_information(self, params: Coefficients, scheme: Scheme | None = None) -> Array:
        """The expected Fisher information about the coefficients, with this model's design.

        Parameters
        ----------
        params : array_like
            The coefficients.
        scheme : smcensored.schemes.Scheme, optional
            How the units are tested; by default the model's scheme. Complete and grouped data
            need none.
        """
        return expected_information(self._spec, self._spec.vector(params), scheme)

    def expandparams(self, params: Coefficients) -> Array:
        """The coefficients with each fixed parameter in its place, on the scale of its link."""
        spec, params = self._spec, self._spec.vector(params)
        return np.hstack([spec.held.get(k, params[span]) for k, span in enumerate(spec.spans)])

    def reduceparams(self, params: Coefficients) -> Array:
        """The inverse of `expandparams`."""
        widths = [len(design.names) for design in self._spec.designs]
        return np.asarray(params)[np.repeat([bool(span) for span in self._spec.spans], widths)]

    def predict(
        self,
        params: Coefficients,
        exog: Data | None = None,
        which: str = "mean",
        at: ArrayLike | None = None,
        given: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Labelled:
        """Predict at these coefficients. See `CensoredResults.predict`."""
        return Grid.of(self._spec, exog, which, at, given, kwargs).predict(
            self._spec.vector(params)
        )

    def fit(
        self,
        start_params: Coefficients | None = None,
        method: str = "newton",
        maxiter: int | None = None,
        *,
        estimator: str = "mle",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        n_jobs: int | None = None,
        **kwargs: Any,
    ) -> CensoredResults:
        """Estimate the coefficients by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Coefficients to start from. By default the starts come from the data, and there are
            several if the likelihood may have several modes.
        method : str
            "newton"; "em" for a power series or the exponential; "fixed-point" for the
            exponential or the half-logistic; or one of statsmodels' optimisers such as "bfgs".
            Where such an optimiser stops, Newton's method finishes and checks the maximum.
        maxiter : int, optional
            The most iterations, 300 by default. With fewer, ``start_params`` that lead nowhere
            are not replaced by the default starts.
        estimator : str
            "mle". With no covariates also "mps", the maximum product of spacings, and "ls" or
            "wls", rank regression. "amle" for the half-logistic. `RandomCensoringExponential` has
            "moments", "lmoments", and an "ls" and a "wls" of its own.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            "HC0" by default if there are sampling weights, and otherwise "nonrobust".
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column name or an array, and ``use_correction``
            (default True). Rows with a missing label are dropped.
        use_t : bool, optional
            Refer Wald statistics to Student's t, not to the normal.
        n_jobs : int, optional
            The number of threads that share the rows of a large fit; -1 for one on each core. The
            default is one. The results do not depend on it.
        **kwargs
            ``trace=True`` keeps the path of Newton's method in ``results.trace``. The others are
            options of a statsmodels optimiser.

        Returns
        -------
        CensoredResults

        Raises
        ------
        NoMLEError
            If the likelihood has no maximum and nothing can be estimated.

        Warns
        -----
        BoundaryWarning
            If some parameters diverge.
        ConvergenceWarning
            If the maximum was not reached.

        Notes
        -----
        With the distinct failure times y[1] < ... < y[k], their counts d[i], F(y[0]) = 0, and the
        probability P[j] of each censored row, ``estimator="mps"`` maximises::

            sum(d[i] log(F(y[i]) - F(y[i-1]))) + log(1 - F(y[k])) + sum(log P[j])

        With no censoring, that is scipy's ``fit(method="mse")``. The standard errors come from
        the Hessian of this sum.

        Rank regression puts the n units in order, with failures first at a tie. A failure with r
        units at or after it has Johnson's adjusted rank j = (r j' + n + 1) / (r + 1), where j' is
        the rank of the failure before, or 0. Its plotting position is Benard's median rank
        p = (j - 0.3) / (n + 0.4). The estimate minimises, over the failures::

            sum(w (Q(p) - Q(F(y))) ** 2)

        Q is the vertical scale of the probability paper. A location-scale family on y or log y,
        or a family built on one, uses its standard quantile function: log(-log(1 - p)) for the
        Weibull and the exponential, and the normal quantile for the log-normal. Any other family
        is fitted on Weibull paper. For "ls", w = 1. For "wls", w = g(Q(p))**2 / (p (1 - p)), where
        g is the density whose quantile function is Q. That weight is the inverse of a point's
        approximate variance in a complete sample.

        Whatever the estimator, ``llf`` is the log-likelihood at the estimate.

        With ``threshold=``, the profile likelihood is scanned from the first failure down to 300
        times the range of the data below it. If the threshold has covariates, the scan only
        supplies starts for Newton's method.

        With ``background_hazard=``, the estimate is the highest maximum that is not a spike. A
        spike is an excess hazard that is far narrower than the failures as a whole, and rests on
        fewer than about five distinct times, plus one for each further coefficient of the main
        formula. If every maximum is a spike, one that rests on several times is kept, with an
        `IdentificationWarning`. If the excess collapses altogether, `NoMLEError` is raised; a
        bootstrap counts such a replicate and leaves it out.

        Two columns of ``groups`` in ``cov_kwds`` cluster in two ways. If that covariance has
        negative eigenvalues they are set to 0, and the summary says so. With clusters or sampling
        weights, the summary tests the main covariates by a Wald test.

        A fit that did not converge shows its ``params``, ``llf`` and ``summary()``. Any other use
        of it gives a `FailedFitWarning`, or is refused.

        References
        ----------
        Nocedal and Wright (2006). Numerical Optimization, 2nd edition, chapter 4. Springer.

        Examples
        --------
        >>> import smcensored as smc
        >>> infections = smc.datasets.load("kidney")
        >>> model = smc.Weibull.from_formula("Surv(time, status) ~ sex", infections)
        >>> model.fit()
        <Weibull results: converged, llf=-336.6312, nobs=76>

        Each patient has two rows, so allow for that in the standard errors:

        >>> model.fit(cov_type="cluster", cov_kwds={"groups": "id"}).bse.round(2)
        Intercept          1.04
        sex                0.54
        shape_Intercept    0.08
        dtype: float64
        """
        options = start_params, method, maxiter, estimator, cov_type, cov_kwds, use_t
        return CensoredResults(self, fit_model(self._spec, None, *options, n_jobs=n_jobs, **kwargs))

    def fit_constrained(
        self, constraints: Hypothesis, start_params: Coefficients | None = None, **fit_kwds: Any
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

        Examples
        --------
        >>> import smcensored as smc
        >>> patients = smc.datasets.load("colon")
        >>> model = smc.Weibull.from_formula("Surv(days, recurred) ~ arm + node4", patients)
        >>> model.fit_constrained("arm[T.Obs] = 0").time_ratios().loc["arm[T.Lev+5FU]"].round(2)
        estimate    2.13
        std_err     0.32
        lower       1.59
        upper       2.86
        Name: arm[T.Lev+5FU], dtype: float64
        """
        parsed = parse_constraints(self._spec, constraints)
        return CensoredResults(self, fit_model(self._spec, parsed, start_params, **fit_kwds))

    def fit_bayes(
        self,
        priors: Mapping[str, Any] | None = None,
        draws: int = 4000,
        *,
        chains: int = 4,
        method: str = "auto",
        rng: Seed = None,
        progress: bool = True,
    ) -> Posterior:
        """Find the posterior.

        Parameters
        ----------
        priors : dict, optional
            A prior from `smcensored.priors`, or a frozen scipy distribution, for any natural
            parameter, derived parameter or coefficient by name. By default the main and the
            scale's coefficients are flat on their link scale, and any further shape is normal
            there with mean 0 and standard deviation 3. No default depends on units.
        draws : int
            The number of draws, of all chains together.
        chains : int
            The number of chains.
        method : {"auto", "mcmc", "lindley"}
            "auto" draws independently where that can be done, and otherwise runs chains.
            "lindley" approximates posterior means, with no draws.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        progress : bool
            Show a bar if the chains take long.

        Returns
        -------
        Posterior

        Raises
        ------
        ValueError
            If the posterior is found to be improper.

        Warns
        -----
        ConvergenceWarning
            If the chains mix badly or miss a mode, or the posterior may be improper.

        Notes
        -----
        With ``threshold=``, the gap from the threshold up to the first failure has a half-Cauchy
        prior, whose scale is the range of the recorded times. If the threshold has covariates,
        that prior is on the least gap of any row, and their slopes are flat. A prior on
        ``threshold``, such as ``Flat(0)``, replaces the half-Cauchy. The scale's coefficients are
        flat on the link scale, and every shape is normal there, even the Weibull's and the
        log-normal's. None of these priors depends on the unit or the origin of time.

        Tied failures can make the posterior of a ``threshold=`` improper. So if the first failure
        is tied, the threshold is kept below each exact time by half the least step between times,
        under any prior. If the threshold has covariates, any tied failure has that effect. The
        summary says when this was done. The chains move in the log of the gap.

        References
        ----------
        Gelman, Carlin, Stern, Dunson, Vehtari and Rubin (2013). Bayesian Data Analysis, 3rd
        edition. CRC Press.

        Examples
        --------
        >>> import smcensored as smc
        >>> model = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0]))
        >>> posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, rng=0)
        >>> round(float(posterior.sample("rate").mean()), 2)
        0.08
        """
        return fit_bayes(self, priors, draws, chains, method, rng, progress)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.restore, (saving.specification_state(self._spec),)
