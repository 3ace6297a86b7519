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

from smcensored._errors import check_choice, quiet
from smcensored._types import Array
from smcensored.inference.covariance import Sandwich, sandwich_factor
from smcensored.inference.estimate import Estimate
from smcensored.inference.pivots import Pivot
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.models import hypotheses, persistence, summary
from smcensored.models.checks import Checks
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


@dataclass(frozen=True)
class Settings:
    """How a fit was made."""

    method: str
    estimator: str
    cov_type: str
    use_t: bool
    clusters: int
    details: dict[str, Any]  # what the algorithm reported
    constraints: dict[str, Any] | None = None  # the fields of a ``Constraints``


class CensoredResults(Checks, GenericLikelihoodModelResults):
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
    k_constr : int
        The number of independent constraints, after `CensoredModel.fit_constrained`.
    """

    __module__ = "smcensored"
    # Results that need the data, and are therefore worked out before these are removed.
    _REMEMBERED = ("llnull", "_fingerprint")

    def __init__(
        self,
        model: CensoredModel,
        estimate: Estimate,
        settings: Settings,
        sandwich: Sandwich | None,
        pivots: list[Pivot],
    ) -> None:
        self.model, self._estimate, self._settings = model, estimate, settings
        self._sandwich, self._pivots = sandwich, pivots
        self.status, self.converged = estimate.status, estimate.status == "converged"
        self.cov_type, self._use_t, self.scale = settings.cov_type, settings.use_t, 1.0
        self.cov_kwds = {"description": f"Covariance type: {settings.cov_type}"}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.k_constant, self.k_extra, self.k_constr = model.k_constant, model.k_extra, 0
        if settings.constraints:
            coefs, self.k_constr = self._constraints.coefs, len(self._constraints)
            main = int(np.sum(self._constraints.free < model.nparams - model.k_extra))
            self.k_constant *= not coefs[:, model._outline.constant].sum(1).any()
            self.k_extra = self.df_modelwc - main
            self.df_model = float(main - self.k_constant)
            self.df_resid += self.k_constr
        self.df_resid_inference = settings.clusters - 1 if settings.clusters else self.df_resid
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": estimate.iterations,
            **settings.details,
        }
        self.mle_settings = {"optimizer": settings.method}
        self._cache: dict[str, Any] = {}

    def __repr__(self) -> str:
        name = type(self.model).__name__
        return f"<{name} results: {self.status}, llf={self.llf:.4f}, nobs={self.nobs}>"

    @property
    def _results(self) -> CensoredResults:
        """statsmodels' MICE looks here for the results inside a wrapper; we have no wrapper."""
        return self

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Not available: results cannot be given another model or other coefficients."""
        raise NotImplementedError("Results cannot be changed. Use model.fit(start_params=params).")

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
        if self.converged and self._estimate.irregular is None:
            return self._estimate.cov_factor
        return self._estimate.factor(np.eye(self.model.nparams))

    @property
    def params(self) -> Any:
        return self._label(self._estimate.params)

    @property
    def bse(self) -> Any:
        self._caution()
        return self._label(np.sqrt((self._factor**2).sum(1)))

    @property
    @quiet
    def tvalues(self) -> Any:
        self._caution()
        root = self._estimate.factor(np.eye(self.model.nparams), testing=True)
        ratios = self._estimate.params / np.linalg.norm(root, axis=1)
        return self._label(np.where(self._constraints.basis.any(1), ratios, np.nan))

    @property
    def pvalues(self) -> Any:
        law = stats.t(self.df_resid_inference) if self.use_t else stats.norm
        return self._label(2 * law.sf(np.abs(np.asarray(self.tvalues))))

    @property
    def trace(self) -> pd.DataFrame:
        """The log-likelihood and the coefficients at each iteration.

        EM and fixed points always keep them; Newton's method does after ``fit(trace=True)``. With
        several starts or restarts it gives the best point so far, and ends at the estimate.
        """
        if "trace" not in self._settings.details:
            return pd.DataFrame(columns=["llf", *self._names], dtype=float)
        frame = pd.DataFrame(
            self._settings.details["trace"], columns=["llf", *self._names], copy=True
        )
        return frame.rename_axis("iteration")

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
        return self.model.nparams - self.k_constr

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

    @quiet
    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """An information criterion, with every estimated coefficient counted.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
        dk_params : int
            Added to the number of coefficients.
        """
        self._caution()
        k, n = self.df_modelwc + dk_params, float(self.nobs)
        penalties = {
            "aic": 2 * k,
            "aicc": 2 * k * n / (n - k - 1) if n > k + 1 else np.inf,
            "bic": k * np.log(n),
            "hqic": 2 * k * np.log(np.log(n)),
        }
        check_choice("crit", crit.lower(), penalties)
        return float(-2 * self.llf + penalties[crit.lower()])

    @cached_property
    def llnull(self) -> float:
        """The highest log-likelihood with no covariate in the main formula; the others stay."""
        if not self.df_model and self._settings.estimator == "mle":
            return self.llf
        problem = self._constraints.problem(self.model._problem)
        main = Predictor(
            np.ones((len(problem.rows), min(problem.predictors[0].width, 1))),
            problem.predictors[0].offset,
        )
        found = maximise(Problem(problem.family, problem.rows, [main, *problem.predictors[1:]]))
        return np.nan if found.status[0] == Status.FAILED else float(found.llf[0])

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`; NaN without a constant in the model."""
        self._caution()
        nested = self.k_constant and self.status != "failed" and self._settings.estimator == "mle"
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

    def _status_note(self) -> str:
        if self.status == "boundary":
            return (
                "No maximum: the likelihood does not fall as these run off: "
                f"{', '.join(self.runaway)}. Their values are only where the search stopped, and "
                "they have no standard error. Look for a group with no events, or a family that "
                "tends to a simpler limit."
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
        self._caution()
        if scale is not None and cov_p is not None:
            raise ValueError("scale cannot be given with cov_p.")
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
        self._caution()
        return self.model.score_obs(self._estimate.params)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimate."""
        self._caution()
        return self.model.hessian(self._estimate.params)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        root = self._constraints.directions(self._model_based()[2])[:, : self.df_modelwc]
        if self.model._family.kinked and self.model._outline.kinds[0]:
            return root @ root.T
        weights = self.model._sample.rows.weights
        return root @ np.linalg.solve(Sandwich(weights).meat((self.score_obsv @ root).T), root.T)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, HC0."""
        root = sandwich_factor(*self._model_based(), Sandwich(self.model._sample.counts))
        root = self._constraints.directions(root)
        return root @ root.T

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any
    ) -> CensoredResults:
        """The same fit with another covariance.

        ``cov_type`` and ``use_t`` are those of `CensoredModel.fit`, and ``kwargs`` its
        ``cov_kwds``. Rows with no cluster label are dropped, which moves the estimates.
        """
        if self.status == "failed" or self._settings.estimator != "mle":
            raise ValueError("A robust covariance needs a maximum likelihood fit that converged.")
        use_t, constraints = self.use_t if use_t is None else use_t, self._constraints
        options: dict[str, Any] = {"cov_type": cov_type, "cov_kwds": kwargs, "use_t": use_t}
        if constraints:
            equations = constraints.coefs, constraints.constants
            return self.model.fit_constrained(equations, self._estimate.params, **options)
        return self.model.fit(self._estimate.params, **options)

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
        return hypotheses.wald_test_terms(
            self, skip_single, extra_constraints, combine_terms, scalar
        )

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare all pairs of levels of a factor, with adjusted p-values, as in statsmodels."""
        return hypotheses.t_test_pairwise(self, term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: CensoredResults) -> tuple[float, float, float]:
        """The likelihood-ratio test against a model nested in this one, on the same data.

        There is a `NotNestedWarning` if its family or its columns are not a case of these.

        Returns
        -------
        statistic, pvalue, df : float
        """
        return hypotheses.compare_lr_test(self, restricted)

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
        other.__dict__.update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        remembered = (*self._REMEMBERED, "bootstrap_results", "_use_t")
        return persistence.reduced(
            self,
            model=persistence.model_state(self.model),
            estimate=self._estimate.saved(),
            settings=persistence.fields_of(self._settings),
            sandwich=self._sandwich and persistence.fields_of(self._sandwich),
            pivots=[persistence.fields_of(pivot) for pivot in self._pivots],
            remembered={key: value for key, value in vars(self).items() if key in remembered},
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> CensoredResults:
        model = persistence.restore(state["model"])
        sandwich = state["sandwich"] and Sandwich(**state["sandwich"])
        pivots = [Pivot(**pivot) for pivot in state["pivots"]]
        self = cls(
            model,
            Estimate.from_saved(state["estimate"]),
            Settings(**state["settings"]),
            sandwich,
            pivots,
        )
        self.__dict__.update(state["remembered"])
        return self
