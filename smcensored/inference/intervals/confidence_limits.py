"""Confidence limits of any target, by the method asked for.

Whatever rests on a threshold is mended after the method, in one place: ``_mend_thresholds``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from smcensored._errors import check_alpha, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.inference.intervals import automatic, bootstrap, pivots
from smcensored.inference.intervals.methods import BY_NAME, Question, Setting, natural_error, wald
from smcensored.inference.targets.target import Target

COLUMNS = ["estimate", "std_err", "lower", "upper"]  # of every table of estimates
BOOTSTRAP_OPTIONS = ("reps", "rng", "n_jobs", "progress", "correct_bias")
OPTIONS = ("side", *BOOTSTRAP_OPTIONS)
SIMULATING = (*bootstrap.METHODS, "boot-r")  # the methods that take those options
METHODS = (*BY_NAME, "auto")
_PERCENTILES = ("boot-p", "boot-frw")  # the methods that use no derivative of the target


@dataclass
class Intervals(Setting):
    """One method, for one fit. Replicates are drawn once, for all targets and levels."""

    def __post_init__(self) -> None:
        check_choice("method", self.method, BY_NAME)
        check_choice("side", self.side, ["both", "lower", "upper"])
        if self.method == "exact" and not any(pivot.exact for pivot in self.pivots):
            self.get_study()  # without the data, its error gives the advice that can be followed
            raise ValueError(
                "There is no exact pivot here. One needs exponential lifetimes with no covariates, "
                "complete, under a type II scheme= or in RandomCensoringExponential. Use "
                "method='auto'."
            )
        if self.correct_bias and self.method in ("pivot", "boot-r"):
            raise TypeError(f"correct_bias= is not for {self.method!r}. Use method='boot-p'.")

    @property
    def batch(self) -> int:
        """How many values of a target are best taken at a time."""
        most = 32 if self.by_profile else 2**16
        if self.method in bootstrap.METHODS:
            return max(1, min(most, 2**20 // (self.reps * len(self.estimate.params) + 1)))
        return most

    @property
    def by_profile(self) -> bool:
        """Whether each limit takes a search of the likelihood."""
        return self.method in ("profile", "rstar", "boot-r")

    def noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of these intervals, with how they were made in its ``attrs``."""
        if self.method != "wald" or self.notes:
            frame.attrs["method"] = self.method
        if self.notes:
            frame.attrs["notes"] = list(self.notes)
        if self.method in SIMULATING:
            kind = "parametric" if bootstrap.simulates(self.study, self.method) else "resampling"
            used = self.reps - self.lost if self.by_profile else len(self.replicates.params)
            frame.attrs.update(bootstrap=kind, replicates=used, left_out=self.reps - used)
        return frame

    def _skipped(self, target: Target, levels: Array) -> Array:
        """The values for which the method does not hold."""
        out = self.regularity.withholds(
            "profile" if self.method == "rstar" else self.method, target
        )
        if self.by_profile and self.regularity.by_likelihood and self.greatest_deviance is not None:
            bounded = self.greatest_deviance > (special.ndtri(levels) ** 2).max()
            return out | ~bounded.reshape(*out.shape[:-2], 1, 1)
        return out

    def _ask(self, target: Target, levels: Array, tail: float) -> Question:
        target = self.constraints.target(target) if self.constraints else target
        value, error = target.value(self.estimate.params), self.regularity.standard_error(target)
        error = np.where(np.isfinite(target.link.inverse(value)), error, np.nan)
        return Question(target, value, error, levels, self._skipped(target, levels), tail)

    @quiet
    def curve(self, target: Target, deviates: Array, alpha: float = 0.05) -> Array:
        """The limits at each normal deviate, on the scale of the link, value by value within it."""
        question = self._ask(target, special.ndtr(deviates), alpha / 2)
        method = BY_NAME[self.method]
        limits = (wald if method.natural else method.limits)(self, question)
        return np.where(question.skipped, np.nan, limits).ravel()

    @quiet
    def __call__(self, target: Target, alpha: float) -> list[Array]:
        """The estimates, standard errors, lower limits and upper limits."""
        check_alpha(alpha)
        estimate, link, method = self.estimate, target.link, BY_NAME[self.method]
        sides = {"both": [alpha / 2, 1 - alpha / 2], "lower": [alpha], "upper": [1 - alpha]}
        levels = np.array(sides[self.side]) if link.increasing else 1 - np.array(sides[self.side])
        question = self._ask(target, levels, alpha / len(levels))
        target, point = question.target, link.inverse(question.value)
        out = method.limits(self, question)
        out = out if method.natural else [link.inverse(limit) for limit in out]
        if np.any(question.skipped):
            out = self._mend_thresholds(question, out)
        if link.flat_at_zero and self.method not in _PERCENTILES and (in_mass := point == 0).any():
            question.error = np.where(in_mass, np.nan, question.error)
            out = [np.where(in_mass, np.nan, limit) for limit in out]
            self.note(
                f"A quantile lies in the mass at zero, where {self.method} limits do not hold, so "
                "they are NaN. Use the bootstrap, method='boot-p'."
            )
        if self.side != "both":
            far = np.inf if (self.side == "lower") == link.increasing else -np.inf
            out.insert(self.side == "lower", np.where(np.isnan(out[0]), np.nan, link.inverse(far)))
        if method.may_fail and (
            caution := automatic.caution(self.method, self.study, self.regularity)
        ):
            self.note(caution)
        if self.method not in bootstrap.METHODS or self.method == "pivot":
            return [point, natural_error(question), *out]
        if self.correct_bias:
            point = bootstrap.corrected(target, estimate, self.replicates)
        return [point, target.natural(self.replicates.params).std(0, ddof=1), *out]

    def _mend_thresholds(self, question: Question, out: list[Array]) -> list[Array]:
        """Skipped values get a pivot's limits where one serves, and else NaN."""
        method, target, skipped = BY_NAME[self.method], question.target, question.skipped
        served = self.regularity.pivot_may_serve(target)
        usable = [p for p in self.pivots if p.threshold and (p.exact or self.method != "exact")]
        pivotal = pivots.limits(target, self.estimate, usable, question.levels)
        out = [
            np.where(skipped, np.where(served, target.link.inverse(new), np.nan), old)
            for new, old in zip(pivotal, out)
        ]
        if method.warns and not self.silent and (np.isnan(out) & skipped).any():
            advice = self.regularity.advice(self.by_profile)
            warn(
                f"{self.method} limits do not hold for what rests on a threshold, and are NaN "
                f"there. {advice}"
            )
        return out
