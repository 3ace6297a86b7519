"""The result of ``get_margeff``."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from smcensored._arguments import checked
from smcensored._errors import check_alpha, quiet, warn
from smcensored._types import Array
from smcensored.fitting.fit import Fit
from smcensored.inference.intervals.confidence_limits import COLUMNS, Intervals
from smcensored.postestimation.predict.averages import Evaluated
from smcensored.postestimation.predict.effects import METHODS, Effects
from smcensored.postestimation.report import summary
from smcensored.specification import saving


@quiet
def marginal_effects(
    fit: Fit, effects: Effects, intervals: Intervals, alpha: float
) -> MarginalEffects:
    """Work out each effect, with its limits and its covariance with the others."""
    names, table, factors, undefined = [], [], [], []
    for name, effect in effects.labelled():
        names.append(name)
        if effect is None:
            table.append(np.full(4, np.nan))
            factors.append(np.full(fit.estimate.cov_factor.shape[-1], np.nan))
            continue
        target = Evaluated(effect, fit.params)
        table.append(np.ravel(intervals(target, alpha)))
        factors.append(target.project(fit.params, fit.estimate.cov_factor)[0, 0])
        undefined += [] if np.isfinite(table[-1][0]) else [name]
    if undefined and (cause := effects.why_undefined(fit.params)):
        warn(f"The effects of {undefined} are undefined: {cause}")
    facts = {
        "Dep. Variable:": fit.spec.outline.response,
        "Prediction:": str(effects.which),
        "Method:": effects.method,
        "At:": effects.at,
        "Limits:": intervals.method,
    }
    state: saving.State = {
        "title": fit.spec.title,
        "facts": facts,
        "names": names,
        "table": np.array(table),
    }
    state |= {"factors": np.array(factors), "degrees": intervals.degrees, "nobs": fit.spec.nobs}
    return MarginalEffects(state | {"alpha": alpha, "side": intervals.side})


@checked
class MarginalEffects:
    """Marginal effects, from `CensoredResults.get_margeff`.

    Attributes
    ----------
    names : list of str
        Each variable; for a factor, each level less the reference.
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
        The effects, their standard errors, their delta-method covariance, and their Wald tests.
    params, bse : Series
        The effects and their standard errors by name. With `model` and `nobs`, they let
        statsmodels' ``summary_col`` set marginal effects beside each other or beside fits.
    """

    __module__ = "smcensored"

    @quiet
    def __init__(self, state: saving.State) -> None:
        self._state, self.names = state, list(state["names"])
        self._reference = stats.norm if state["degrees"] is None else stats.t(state["degrees"])
        self.margeff, self.margeff_se = state["table"].T[:2].copy()
        factors = np.where(np.isnan(self.margeff_se)[:, None], np.nan, state["factors"])
        self.margeff_cov, self.tvalues = factors @ factors.T, self.margeff / self.margeff_se
        self.pvalues = 2 * self._reference.sf(np.abs(self.tvalues))

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.margeff, self.names)

    @property
    def bse(self) -> pd.Series:
        return pd.Series(self.margeff_se, self.names)

    @property
    def nobs(self) -> float:
        """The number of observations in the fit; NaN if saved by a release that did not keep it."""
        return self._state.get("nobs", np.nan)

    @property
    def model(self) -> SimpleNamespace:
        """The labels that ``summary_col`` reads, ``endog_names`` and ``exog_names``; no model."""
        facts = self._state["facts"]
        heading = f"{facts['Dep. Variable:']} {METHODS[facts['Method:']]}"
        return SimpleNamespace(endog_names=heading, exog_names=list(self.names))

    def conf_int(self, alpha: float | None = None) -> Array:
        """The lower and upper limits, in two columns; by default at ``get_margeff``'s level."""
        state = self._state
        if alpha in (None, state["alpha"]):
            return state["table"][:, 2:].copy()
        if not (state["facts"]["Limits:"].startswith("wald") and state["side"] == "both"):
            raise ValueError("For these limits at another level, give alpha= to get_margeff.")
        check_alpha(alpha)
        deviates = self._reference.ppf([alpha / 2, 1 - alpha / 2])
        return self.margeff[:, None] + self.margeff_se[:, None] * deviates

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """The effects, in the columns ``estimate``, ``std_err``, ``lower`` and ``upper``."""
        values = np.column_stack([self.margeff, self.margeff_se, self.conf_int(alpha)])
        return pd.DataFrame(values, self.names, COLUMNS)

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """The effects, errors, tests and limits, under statsmodels' column names."""
        columns = [METHODS[self._state["facts"]["Method:"]], "Std. Err.", "z", "Pr(>|z|)"]
        values = self.margeff, self.margeff_se, self.tvalues, self.pvalues, *self.conf_int(alpha).T
        return pd.DataFrame(
            np.column_stack(values), self.names, [*columns, "Conf. Int. Low", "Cont. Int. Hi."]
        )

    def summary(self, alpha: float | None = None) -> Summary:
        """The table of `summary_frame` under a heading.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        state, table = self._state, self.summary_frame(alpha)
        level = state["alpha"] if alpha is None else alpha
        ends = [f"[{level / 2:g}", f"{1 - level / 2:g}]"]
        ends = ends if state["side"] == "both" else ["lower", "upper"]
        letter = "z" if state["degrees"] is None else "t"
        table.columns = pd.Index([table.columns[0], "std err", letter, f"P>|{letter}|", *ends])
        facts = list(state["facts"].items())
        return summary.render(f"{state['title']} Marginal Effects", facts, [], [table], [])

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self, effects=self._state)

    @classmethod
    def _from_state(cls, state: saving.State) -> MarginalEffects:
        return cls(state["effects"])
