"""The methods of the results that check the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from smcensored._errors import check_choice, quiet
from smcensored._types import Array, Seed
from smcensored.diagnostics import goodness, residuals
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import typical_values
from smcensored.likelihood.problem import linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.models import hypotheses
from smcensored.models.estimates import Estimates
from smcensored.models.influence import Influence
from smcensored.optimize.pipeline import maximise

if TYPE_CHECKING:
    from smcensored.models.results import CensoredResults


class Checks(Estimates):
    """A part of `CensoredResults`."""

    def gof(
        self, reps: int = 999, rng: Seed = None, n_jobs: int | None = None, progress: bool = True
    ) -> pd.DataFrame:
        """Tests of goodness of fit, with p-values that allow for estimation and censoring.

        Samples are simulated from the fit, under the model's scheme or else under the censoring
        estimated from the data, and fitted again. Interval-censored rows need a scheme, unless
        they are counts in cells that do not overlap.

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
            "A*"; for grouped data, of Pearson's "chi2".
        """
        if self.status == "failed" or (reps and self.status != "converged"):
            raise ValueError(
                f"A fit with status {self.status!r} cannot be tested. At a boundary, reps=0 gives "
                "the statistics."
            )
        params = self._estimate.params[self._constraints.free]
        return goodness.test(self._study(), params, reps, rng, n_jobs, progress)

    def expected_counts(self) -> pd.DataFrame:
        """For grouped data, each cell's ``lower``, ``upper``, ``observed`` and ``expected``."""
        self._caution()
        scheme = goodness.grouping(self._study())
        if scheme is None:
            raise ValueError(
                "Expected counts need grouped data: a Grouped scheme, or rows that are cells "
                "with no overlap and no gap."
            )
        observed, expected = goodness.cell_counts(
            self.model._problem, self._estimate.params[None], scheme
        )
        bounds = {"lower": scheme._bounds[:-1], "upper": scheme._bounds[1:]}
        return pd.DataFrame(bounds | {"observed": observed[0], "expected": expected[0]})

    def _by_row(self, values: Array, name: str) -> Any:
        self._caution()
        sample = self.model._sample
        values = np.where(sample.rows.counts > 0, values.T, np.nan).T
        if not self.model._outline.labelled:
            return values
        if values.ndim == 1:
            return pd.Series(values, sample.index, name=name)
        return pd.DataFrame(values, sample.index, self.model.exog_names)

    @quiet
    def residuals(self, kind: str = "deviance", rng: Seed = None) -> Any:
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
        rng : int or numpy.random.Generator, optional
            The source of randomness for "quantile".

        Returns
        -------
        Series or DataFrame or ndarray
        """
        check_choice("kind", kind, residuals.KINDS)
        model, params = self.model, self._estimate.params
        if kind == "score":
            return self._by_row(model.score_obs(params) / model._sample.rows.counts[:, None], kind)
        if kind == "deviance":
            return self._by_row(residuals.deviance(model._likelihood, params), kind)
        rows = residuals.exponential_rows(model._problem, params)
        if kind == "quantile":
            return self._by_row(residuals.normal_scores(rows, np.random.default_rng(rng)), kind)
        mean = residuals.mean_hazard(rows)
        return self._by_row(
            1 - mean if kind == "martingale" else np.where(rows.upper == np.inf, rows.lower, mean),
            kind,
        )

    @property
    @quiet
    def resid(self) -> Any:
        """The response less its fitted location, as survreg's residual of type "response".

        The location is ``loc``, ``scale`` in a positive family, or else the median. A censored
        row's residual is that of its bound, or of the middle of its interval, and is censored too.
        """
        problem, family = self.model._problem, self.model._family
        eta = linear(problem.predictors, self._estimate.params)
        centre = family.response(eta[0]) if family.location == 0 else family.ppf(0.5, eta)
        rows, typical = problem.rows, family.response(typical_values(problem))
        return self._by_row(
            np.where(rows.lower == rows.upper, rows.lower, typical) - centre, "resid"
        )

    @quiet
    def dfbeta(self, standardized: bool = False) -> Any:
        """About how much one unit of each row adds to each coefficient, by one Newton step.

        Parameters
        ----------
        standardized : bool
            Give it in standard errors.

        Returns
        -------
        DataFrame or ndarray
        """
        model, root = self.model, self._constraints.directions(self._model_based()[2])
        counts = np.ones(1) if model._sample.counts is None else model._sample.counts
        change = model.score_obs(self._estimate.params) / counts[:, None] @ root @ root.T
        return self._by_row(
            change / np.linalg.norm(self._estimate.cov_factor, axis=1) ** standardized, ""
        )

    def get_influence(self) -> Influence:
        """Leverage, ``dfbetas``, ``cooks_distance`` and ``summary_frame()``, as in statsmodels."""
        return Influence(cast("CensoredResults", self))

    def score_test(
        self,
        exog_extra: Any = None,
        params_constrained: Any = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: Any = None,
        k_constraints: int | None = None,
        r_matrix: Any = None,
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
        """
        check_choice("scale", scale, [None])
        check_choice("observed", observed, [True])
        check_choice("hypothesis", hypothesis, ["joint", "separate"])
        self._need_maximum()
        stated = params_constrained, r_matrix, k_constraints
        results = cast("CensoredResults", self)
        return hypotheses.score_test(results, exog_extra, *stated, hypothesis, cov_type, cov_kwds)

    @quiet
    def _model_based(self) -> tuple[Likelihood, Array, Array]:
        """In the free coefficients: the likelihood, its maximum, the inverse information's root."""
        self._need_maximum()
        study = self._study()
        start = self._estimate.params[self._constraints.free]
        found = maximise(study.problem, study.preconditioner, start)
        return make_likelihood(study.problem, study.preconditioner), found.x[0], found.cov_factor[0]

    def _need_maximum(self) -> None:
        if not (
            self.status == "converged"
            and self.model._family.regular
            and self._settings.estimator == "mle"
        ):
            raise ValueError("This needs a converged maximum likelihood fit, with no threshold.")
