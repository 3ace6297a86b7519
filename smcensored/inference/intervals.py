"""Confidence limits of any target, by the method asked for.

A method is a function in ``_METHODS``. It is given a ``_Question``, and returns a limit for each
level. Whatever rests on a threshold is then mended in one place, ``_mend_thresholds``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import check_alpha, check_choice, quiet, warn
from smcensored._types import Array, Seed
from smcensored.estimators import spacings
from smcensored.inference import bootstrap, pivots, profile, shifted
from smcensored.inference.constraints import Constraints
from smcensored.inference.estimate import NOT_NORMAL, Estimate
from smcensored.inference.pivots import Pivot
from smcensored.inference.replication import Study
from smcensored.inference.targets import Target, standard_error, threshold_share
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize import threshold
from smcensored.optimize.pipeline import start_params

BOOTSTRAP_OPTIONS = ("reps", "rng", "n_jobs", "progress", "correct_bias")
OPTIONS = ("side", *BOOTSTRAP_OPTIONS)


@dataclass
class _Question:
    """``value``, ``error`` and ``levels`` are on the scale of the target's link."""

    target: Target
    value: Array
    error: Array
    levels: Array  # the probability with which each limit should lie above the truth
    skipped: Array  # values for which the method does not hold


@dataclass
class Intervals:
    """One method, for one fit. Replicates are drawn once, for all targets and levels.

    ``study`` is asked for only by the methods that need the data. It may be a batch of estimates,
    whose bootstrap ``replicates`` the caller then sets.
    """

    estimate: Estimate
    study: Callable[[], Study]
    method: str
    pivots: list[Pivot] = field(default_factory=list)
    degrees: float | None = None
    constraints: Constraints | None = None  # with which ``estimate`` has only the free coefficients
    side: str = "both"
    reps: int = 2000
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool = True
    correct_bias: bool = False
    silent: bool = False  # a study counts what would be warned of
    free_threshold: shifted.FreeThreshold | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("side", self.side, ["both", "lower", "upper"])
        if self.method == "exact" and not any(pivot.exact for pivot in self.pivots):
            raise ValueError(
                "There is no exact pivot here. One needs exponential lifetimes with no covariates, "
                "complete, under a type II scheme= or in RandomCensoringExponential. Use "
                "method='profile' or 'boot-t'."
            )

    @property
    def batch(self) -> int:
        """How many values of a target are best taken at a time."""
        if self.method in bootstrap.METHODS:
            return max(1, 2**20 // (self.reps * len(self.estimate.params) + 1))
        return 32 if self.method == "profile" else 2**16

    @cached_property
    def replicates(self) -> bootstrap.Replicates:
        drawn = bootstrap.replicates(
            self.study(),
            self.estimate,
            self.method,
            self.reps,
            self.rng,
            self.n_jobs,
            self.progress,
        )
        if not self.silent:
            bootstrap.report(len(drawn.params), self.reps)
        return drawn

    def noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of these intervals, with the counts of a bootstrap in its ``attrs``."""
        if self.method in bootstrap.METHODS:
            kind = "parametric" if self.study().parametric else "resampling"
            used = len(self.replicates.params)
            frame.attrs.update(bootstrap=kind, replicates=used, left_out=self.reps - used)
        return frame

    @cached_property
    def _likelihood(self) -> Likelihood:
        study = self.study()
        if study.estimator is spacings.maximum_spacing and study.problem.family.regular:
            return make_likelihood(spacings.spaced(study.problem))
        if (
            study.sandwich is not None
            or study.sampling
            or study.estimator
            or self.estimate.status == "failed"
        ):
            raise ValueError(
                "Profile limits need a converged maximum likelihood fit of independent rows, "
                "with no sampling weights or robust covariance. Use a bootstrap method."
            )
        if study.nonregular and study.problem.family.bounded and not study.problem.family.shifted:
            raise ValueError(
                "This fit rests on an end of the support, and has no profile limits. Use "
                "method='boot-t'."
            )
        return make_likelihood(study.problem, study.preconditioner)

    def _deviates(self, levels: Array) -> Array:
        return special.ndtri(levels) if self.degrees is None else stats.t.ppf(levels, self.degrees)

    def _error(self, target: Target) -> Array:
        own = self.free_threshold
        return (own.standard_error if own else standard_error)(target, self.estimate)

    def _skipped(self, target: Target, levels: Array, otherwise: Array) -> Array:
        """The values for which the method does not hold. A shifted family has its own rule."""
        if self.free_threshold is None:
            return otherwise
        out = self.free_threshold.withholds(self.method, target, self.estimate)
        if self.method == "profile" and self.free_threshold.by_likelihood:
            # Otherwise the region takes in the first failure, where the likelihood is unbounded.
            return out | ~(2 * self._dips > (special.ndtri(levels) ** 2).max()).reshape(
                *out.shape[:-2], 1, 1
            )
        return out

    @cached_property
    def _dips(self) -> Array:
        return threshold.dips(self._likelihood, np.atleast_2d(self.estimate.params), start_params)

    @quiet
    def curve(self, target: Target, deviates: Array) -> Array:
        """The limits of a single value at each normal deviate, on the scale of its link."""
        target = self.constraints.target(target) if self.constraints else target
        value, error = target.value(self.estimate.params), self._error(target)
        skipped = self._skipped(
            target, special.ndtr(deviates), threshold_share(target, self.estimate) > NOT_NORMAL
        )
        question = _Question(target, value, error, special.ndtr(deviates), skipped)
        method = _METHODS[self.method]
        limits = (_wald if method.natural else method.limits)(self, question)
        return np.where(skipped, np.nan, limits).ravel()

    @quiet
    def __call__(self, target: Target, alpha: float) -> list[Array]:
        """The estimates, standard errors, lower limits and upper limits."""
        check_alpha(alpha)
        target = self.constraints.target(target) if self.constraints else target
        estimate, link, method = self.estimate, target.link, _METHODS[self.method]
        value = target.value(estimate.params)
        point = link.inverse(value)
        error = np.where(np.isfinite(point), self._error(target), np.nan)
        sides = {"both": [alpha / 2, 1 - alpha / 2], "lower": [alpha], "upper": [1 - alpha]}
        levels = np.array(sides[self.side]) if link.increasing else 1 - np.array(sides[self.side])
        share = threshold_share(target, estimate)
        skipped = np.isinf(share) if method.serves_thresholds else share > NOT_NORMAL
        skipped = self._skipped(target, levels, skipped)
        question = _Question(target, value, error, levels, skipped)
        out = method.limits(self, question)
        out = out if method.natural else [link.inverse(limit) for limit in out]
        if np.any(skipped):
            out = self._mend_thresholds(
                question, out, np.isfinite(share) & (not self.free_threshold)
            )
        if self.side != "both":
            far = np.inf if (self.side == "lower") == link.increasing else -np.inf
            out.insert(self.side == "lower", np.where(np.isnan(out[0]), np.nan, link.inverse(far)))
        if self.method not in bootstrap.METHODS:
            return [point, _natural_error(question), *out]
        if self.correct_bias:
            point = bootstrap.corrected(target, estimate, self.replicates)
        return [point, target.natural(self.replicates.params).std(0, ddof=1), *out]

    def _mend_thresholds(self, question: _Question, out: list[Array], sloped: Array) -> list[Array]:
        """Skipped values get a pivot's limits, if ``sloped`` in the threshold, and else NaN."""
        method, target, skipped = _METHODS[self.method], question.target, question.skipped
        usable = [p for p in self.pivots if p.threshold and (p.exact or self.method != "exact")]
        pivotal = pivots.limits(target, self.estimate, usable, question.levels)
        out = [
            np.where(skipped, np.where(sloped, target.link.inverse(new), np.nan), old)
            for new, old in zip(pivotal, out)
        ]
        if method.warns and not self.silent and (np.isnan(out) & skipped).any():
            advice = "'boot-t' serves all but probabilities below the fitted threshold."
            warn(
                f"{self.method} limits do not hold for what rests on a threshold, and are NaN "
                f"there. {shifted.ADVICE if self.free_threshold else advice}"
            )
        return out


def _natural_error(q: _Question) -> Array:
    """The delta-method error on the target's own scale."""
    return np.where(q.error == 0, 0.0, q.error * np.abs(q.target.link.slope(q.value)))


def _wald(fit: Intervals, q: _Question) -> list[Array]:
    return [q.value + z * q.error for z in fit._deviates(q.levels)]


def _wald_natural(fit: Intervals, q: _Question) -> list[Array]:
    link = q.target.link
    point, error = link.inverse(q.value), _natural_error(q) * (1 if link.increasing else -1)
    return [point + z * error for z in fit._deviates(q.levels)]


def _profile(fit: Intervals, q: _Question) -> list[Array]:
    estimate = fit.estimate
    unit = np.linalg.norm(q.target.project(estimate.params, estimate.basis), axis=-1)
    if fit.free_threshold:  # no standard error, but the size of a step
        error = standard_error(q.target, replace(estimate, irregular=None))
        unit = np.where(error > 0, error, unit)
    scale = np.where(q.skipped, np.nan, np.where(np.isnan(q.error), unit, q.error))
    out = list(profile.limits(fit._likelihood, q.target, estimate, scale, special.ndtri(q.levels)))
    if not fit.silent and (np.isnan(out) & (scale > 0) & np.isfinite(q.value)).any():
        warn("The search for some profile limits failed; they are NaN.", ConvergenceWarning)
    return out


def _bootstrap(fit: Intervals, q: _Question) -> list[Array]:
    return bootstrap.limits(q.target, fit.estimate, fit.replicates, fit.method, q.levels)


def _exact(fit: Intervals, q: _Question) -> list[Array]:
    return pivots.limits(q.target, fit.estimate, [p for p in fit.pivots if p.exact], q.levels)


@dataclass(frozen=True)
class _Method:
    limits: Callable[[Intervals, _Question], list[Array]]
    natural: bool = False  # whether they are on the target's own scale, not on its link's
    serves_thresholds: bool = False  # whether they hold for an estimate that is far from normal
    warns: bool = True  # where a threshold leaves them NaN


_METHODS = {
    "wald": _Method(_wald, warns=False),
    "wald-natural": _Method(_wald_natural, natural=True, warns=False),
    "profile": _Method(_profile),
    **{n: _Method(_bootstrap, serves_thresholds=n == "boot-t") for n in bootstrap.METHODS},
    "exact": _Method(_exact, warns=False),
}
METHODS = tuple(_METHODS)
