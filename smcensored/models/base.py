"""The model class that every family shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from statsmodels.base.data import ModelData

from smcensored._errors import DataError, quiet
from smcensored._types import Array, Seed
from smcensored.data.sample import (
    ROW_OPTIONS,
    Inputs,
    Outline,
    Sample,
    from_arrays,
    from_formulas,
    has_terms,
    read,
)
from smcensored.distributions.consistency import disagreement
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.estimators.common import Algorithm, Estimator
from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.models import fitting, persistence, prediction
from smcensored.models.arguments import caller_scope, refuse_unknown
from smcensored.models.likelihood import LikelihoodMethods
from smcensored.models.posterior import Posterior, fit_bayes
from smcensored.models.results import CensoredResults
from smcensored.schemes import Scheme

KEYWORDS = (*ROW_OPTIONS, "fixed", "subset", "missing", "scheme")


class CensoredModel(LikelihoodMethods):
    """Regression on censored data. Use a subclass, such as `Weibull`.

    Parameters
    ----------
    endog : array_like or Surv or Interval or Tobit or Censored
        The response. A plain column is all exact.
    exog : array_like, optional
        The design of the first parameter. No constant is added to it; by default it is an
        intercept alone.
    exog_<parameter> : array_like, optional
        The design of another parameter, such as ``exog_shape``.
    freq_weights : array_like, optional
        Counts: the same as repeating the rows.
    sample_weights : array_like, optional
        Sampling weights. The covariance is then robust by default. They are scaled to a mean of
        one, so their own scale changes nothing.
    offset : array_like, optional
        Added to the linear predictor of the first parameter.
    entry, right_truncation : array_like, optional
        A row is in the sample only because its value is above ``entry``, or at most
        ``right_truncation``.
    fixed : dict, optional
        Parameters held at a value on their natural scale, such as ``{"shape": 2}``.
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
    """

    __module__ = "smcensored"
    _family: Family
    _inputs: Inputs | None = None
    _option_names: ClassVar[tuple[str, ...]] = ()
    _algorithms: ClassVar[Mapping[str, Algorithm]] = {}
    _estimators: ClassVar[Mapping[str, Estimator]] = {}

    def __init__(self, endog: Any, exog: Any = None, **kwargs: Any) -> None:
        keywords = self._take_keywords(kwargs)
        keys = [f"exog_{name}" for name in self._family.names[1:]]
        refuse_unknown(
            type(self).__name__, set(kwargs) - set(keys), [*keys, *KEYWORDS, *self._option_names]
        )
        exogs = {"exog": exog} | {key: kwargs.get(key) for key in keys}
        self._read(from_arrays(endog, exogs, keywords))

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **kwargs: Any) -> Any:
        """Make a model from formulas and a DataFrame.

        Parameters
        ----------
        formula : str
            The response and the terms of the first parameter, as in
            ``"Surv(time, event) ~ age + C(site)"``.
        data : DataFrame or dict
            The columns: a pandas, polars or pyarrow table. They are never changed, and later
            changes to them do not reach the model.
        subset : array_like, optional
            A mask or index labels of the rows to use.
        **kwargs
            A formula for any other parameter under its own name, such as ``shape="~ sex"``;
            the keywords of the constructor, with a column name in place of any array; and
            ``eval_env``, as in statsmodels.

        Returns
        -------
        CensoredModel
        """
        if not isinstance(formula, str):
            raise TypeError("from_formula takes the formula, a string, and then the data.")
        self = cls.__new__(cls)
        scope = caller_scope(kwargs.pop("eval_env", None))
        kwargs["subset"] = subset
        keywords = self._take_keywords(kwargs)
        first, *names = self._family.names
        if first in kwargs:
            raise TypeError(f"The main formula drives {first}; the other parameters are {names}.")
        refuse_unknown(
            f"{cls.__name__}.from_formula",
            set(kwargs) - set(names),
            [*names, *KEYWORDS, *cls._option_names],
        )
        for name, value in kwargs.items():
            if not isinstance(value, str | None):
                raise TypeError(
                    f"{name}= takes a formula. To hold it, write fixed={{{name!r}: {value!r}}}."
                )
        formulas = [formula, *(kwargs.get(name) or "~ 1" for name in names)]
        self.formula = formula
        self._read(from_formulas(formulas, data, scope, keywords))
        return self

    @classmethod
    def from_scheme(cls, scheme: Scheme, record: Any, **kwargs: Any) -> Any:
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
        """
        if not isinstance(scheme, Scheme):
            raise TypeError(
                "from_scheme takes a scheme from smcensored.schemes, and then the record."
            )
        allowed = ["fixed", *cls._option_names]
        refuse_unknown(f"{cls.__name__}.from_scheme", set(kwargs) - set(allowed), allowed)
        rows = scheme.rows(record)
        return cls.from_formula(
            "Interval(lower, upper) ~ 1", rows, freq_weights="count", scheme=scheme, **kwargs
        )

    @classmethod
    def _make_family(cls, **options: Any) -> Family:
        return cls._family

    @classmethod
    def distribution(cls, **parameters: Any) -> Distribution:
        """The distribution with these natural parameters, with no fit.

        Parameters
        ----------
        **parameters
            A number or array for every parameter, and options of the family such as ``m``.

        Returns
        -------
        Distribution
        """
        options = {key: parameters.pop(key) for key in cls._option_names if key in parameters}
        family = cls._make_family(**options)
        if set(parameters) != set(family.names):
            raise TypeError(
                f"{cls.__name__} takes the parameters {family.names}, not {list(parameters)}."
            )
        eta = family.predictors(parameters)
        return Distribution(family, [eta[k] for k in sorted(eta)], cls.__name__, (cls, options))

    def _take_keywords(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        """Remove from ``kwargs`` what is not about the design of a parameter."""
        taken = {key: kwargs.pop(key, None) for key in (*KEYWORDS, *self._option_names)}
        self._options = {key: taken[key] for key in self._option_names if taken[key] is not None}
        self._family = self._make_family(**self._options)
        self.scheme = taken["scheme"]
        if not isinstance(self.scheme, Scheme | None):
            raise TypeError("scheme= takes an object from smcensored.schemes, such as TypeII(10).")
        fixed = taken["fixed"] or {}
        if not isinstance(fixed, Mapping) or any(np.ndim(value) for value in fixed.values()):
            raise TypeError("fixed= takes one number for each name, as in fixed={'shape': 2}.")
        self.fixed = {name: float(value) for name, value in fixed.items()}
        return taken

    @property
    def _frame(self) -> Any:
        """The caller's data, for columns that are named later."""
        return None if self._inputs is None else self._inputs.table.data

    @quiet
    def _read(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._adopt(*read(inputs, self._family, type(self).__name__))
        try:
            ones = self._preconditioner.bases[0].ones
        except Collinear as found:
            raise DataError(self._describe_collinear(found)) from None
        self._outline.constant = [] if ones is None else np.flatnonzero(ones).tolist()
        self.initialize()
        self._check_model()

    def _check_model(self) -> None:
        """Refuse data that this model, or its scheme, could not have produced."""
        if not self._family.trusted and (fault := disagreement(self._family)):
            raise ValueError(f"{fault} Mend the family's functions; check_family lists all faults.")
        if self.scheme is not None:
            rows = self._sample.rows
            if rows.truncated or self._outline.sampling:
                raise DataError(
                    "A scheme follows every unit from the start: it takes no truncation or "
                    "sampling weights."
                )
            if self._outline.dropped:
                raise DataError(
                    f"A scheme accounts for every unit, but {self._outline.dropped:,} rows have "
                    "missing values."
                )
            self.scheme._check(rows)

    def _describe_collinear(self, found: Collinear) -> str:
        name = self.exog_names[found.column]
        if not found.others:
            return (
                f"The column '{name}' is zero in every row used: an empty cell of an interaction, "
                "or an unused level. Merge levels, or remove the term."
            )
        return (
            f"The column '{name}' is collinear with {[self.exog_names[j] for j in found.others]}, "
            "so their effects cannot be told apart. Remove one of them; in an interaction, look "
            f"for an empty cell. There are {self._problem.totals.count:,} rows."
        )

    def _adopt(self, sample: Sample | None, outline: Outline) -> None:
        """Take up the data, and set the attributes that statsmodels looks for."""
        self._kept, self._outline = sample, outline
        self._held = {k: float(eta) for k, eta in self._family.predictors(self.fixed).items()}
        names = []
        for k, (parameter, design) in enumerate(zip(self._family.names, outline.designs)):
            if k not in self._held:
                names += [f"{parameter}_{name}" if k else name for name in design.names]
            elif has_terms(design):
                raise DataError(f"{parameter} is fixed, so it cannot depend on {design.names}.")
            if not design.names:
                raise DataError(
                    f"The design of {parameter} has no columns. To hold it, use fixed=."
                )
        if len(set(names)) < len(names):
            twice = sorted({name for name in names if names.count(name) > 1})
            raise DataError(f"Two coefficients would both be named {twice}. Rename the column.")
        self.data = ModelData(np.empty(0), hasconst=False)
        self.data.xnames, self.data.ynames = names, outline.response
        self.data.endog = self.data.orig_endog = None
        self.exog = self.data.exog = None if sample is None else sample.matrices[0]
        self.nparams = len(names)
        self._data_attr: list[str] = []

    def initialize(self) -> None:
        """Set the degrees of freedom. ``df_model`` counts the main formula's covariates."""
        main = 0 if 0 in self._held else len(self._outline.designs[0].names)
        nobs = self._outline.nobs
        self.nobs = int(nobs) if nobs < 2**53 else nobs
        self.k_constant = self.data.k_constant = int(bool(self._outline.constant))
        self.k_extra = self.nparams - main
        self.df_model, self.df_resid = float(main - self.k_constant), float(nobs - self.nparams)

    @property
    def endog(self) -> Array | None:
        """The lower and upper bound of each row, in two columns."""
        rows = None if self._kept is None else self._kept.rows
        return None if rows is None else np.column_stack([rows.lower, rows.upper])

    @property
    def _sample(self) -> Sample:
        if self._kept is None:
            raise ValueError("This needs the data, which remove_data() has removed.")
        return self._kept

    def _predictors(self, matrices: list[Array], offset: Array | None) -> list[Predictor]:
        out = [
            Predictor(matrix[:, :0], self._held[k]) if k in self._held else Predictor(matrix)
            for k, matrix in enumerate(matrices)
        ]
        if offset is not None:
            out[0] = Predictor(out[0].matrix, out[0].offset + offset)
        return out

    @cached_property
    def _problem(self) -> Problem:
        sample = self._sample
        return Problem(self._family, sample.rows, self._predictors(sample.matrices, sample.offset))

    @cached_property
    @quiet
    def _preconditioner(self) -> Preconditioner:
        return Preconditioner(self._problem)

    @cached_property
    @quiet
    def _likelihood(self) -> Likelihood:
        return make_likelihood(self._problem, self._preconditioner)

    @cached_property
    def _mean_rows(self) -> list[Array]:
        """The weighted mean of each design, then of the offset. It outlives the data."""
        sample, weights = self._sample, self._sample.rows.counts
        used = slice(None) if weights.all() else weights > 0
        offset = np.zeros(len(weights)) if sample.offset is None else sample.offset
        return [(weights[used] @ a[used] / weights.sum())[None] for a in (*sample.matrices, offset)]

    def _copy(self) -> Any:
        """The same model, with nothing derived from its data."""
        other = type(self).__new__(type(self))
        derived = ("_problem", "_preconditioner", "_likelihood", "_mean_rows")
        other.__dict__.update({k: v for k, v in vars(self).items() if k not in derived})
        return other

    def _without_rows(self, rows: Array) -> CensoredModel:
        """The model read again, with these of its rows dropped as missing."""
        if self._inputs is None:
            raise DataError("groups has missing values. Drop those rows and make the model again.")
        positions = rows if self._sample.positions is None else self._sample.positions[rows]
        other = self._copy()
        other._read(replace(self._inputs, also_drop=positions))
        return other

    def _without_data(self) -> CensoredModel:
        other = self._copy()
        other._inputs = None
        other._mean_rows = self._mean_rows
        other._adopt(None, self._outline)
        other.initialize()
        return other

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        at: Any = None,
        given: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Predict at these coefficients. See `CensoredResults.predict`."""
        return prediction.Grid(self, exog, which, at, given, kwargs).predict(self._vector(params))

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        *,
        estimator: str = "mle",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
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
            "mle"; "amle" for the half-logistic; "moments", "lmoments", "ls" or "wls" for
            `RandomCensoringExponential`.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            "HC0" by default if there are sampling weights, and otherwise "nonrobust".
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column name or an array, and ``use_correction``
            (default True). Rows with a missing label are dropped.
        use_t : bool, optional
            Refer Wald statistics to Student's t, not to the normal.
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
            If some parameters run off.
        ConvergenceWarning
            If the maximum was not reached.
        """
        return fitting.fit(
            self, start_params, method, maxiter, estimator, cov_type, cov_kwds, bool(use_t), kwargs
        )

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
            spread coefficients are flat on their link scale, and any further shape is normal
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
        """
        return fit_bayes(self, priors, draws, chains, method, rng, progress)

    def __reduce__(self) -> tuple[Any, ...]:
        return persistence.restore, (persistence.model_state(self),)
