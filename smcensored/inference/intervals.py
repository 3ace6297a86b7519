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

from smcensored._errors import CoverageWarning, check_alpha, check_choice, quiet, warn
from smcensored._parallel import check_count
from smcensored._types import Array, Seed
from smcensored.estimators import spacings
from smcensored.inference import (
    automatic,
    bootstrap,
    equivariance,
    pivots,
    profile,
    shifted,
    signed_root,
)
from smcensored.inference.constraints import Constraints
from smcensored.inference.estimate import NOT_NORMAL, Estimate
from smcensored.inference.pivots import Pivot
from smcensored.inference.replication import Study
from smcensored.inference.rstar import ModifiedRoot
from smcensored.inference.targets import Target, standard_error, threshold_share
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize import threshold
from smcensored.optimize.pipeline import start_params

BOOTSTRAP_OPTIONS = ("reps", "rng", "n_jobs", "progress", "correct_bias")
OPTIONS = ("side", *BOOTSTRAP_OPTIONS)
SIMULATING = (*bootstrap.METHODS, "boot-r")  # the methods that take those options


@dataclass
class _Question:
    """``value``, ``error`` and ``levels`` are on the scale of the target's link."""

    target: Target
    value: Array
    error: Array
    levels: Array  # the probability with which each limit should lie above the truth
    skipped: Array  # values for which the method does not hold
    tail: float  # the chance of a miss on one side, for the limits that matter most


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
    notes: list[str] = field(default_factory=list)  # of what a method assumed, or could not do
    _lost: int = 0  # the most replicates that a limit of "boot-r" had to leave out

    def __post_init__(self) -> None:
        check_choice("method", self.method, _METHODS)
        check_choice("side", self.side, ["both", "lower", "upper"])
        if self.method == "exact" and not any(pivot.exact for pivot in self.pivots):
            raise ValueError(
                "There is no exact pivot here. One needs exponential lifetimes with no covariates, "
                "complete, under a type II scheme= or in RandomCensoringExponential. Use "
                "method='auto'."
            )
        if self.correct_bias and self.method in ("pivot", "boot-r"):
            raise TypeError(f"correct_bias= is not for {self.method!r}. Use method='boot-p'.")

    @cached_property
    def _seed(self) -> int:
        return int(np.random.default_rng(self.rng).integers(2**63))

    @cached_property
    def _study(self) -> Study:
        return self.study()

    def _note(self, text: str, warns: bool = True) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if warns and not self.silent:
                warn(text, CoverageWarning)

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

    @cached_property
    def replicates(self) -> bootstrap.Replicates:
        drawn = bootstrap.replicates(
            self._study,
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
        """A table of these intervals, with how they were made in its ``attrs``."""
        if self.method != "wald" or self.notes:
            frame.attrs["method"] = self.method
        if self.notes:
            frame.attrs["notes"] = list(self.notes)
        if self.method in SIMULATING:
            kind = "parametric" if bootstrap.simulates(self._study, self.method) else "resampling"
            used = self.reps - self._lost if self.by_profile else len(self.replicates.params)
            frame.attrs.update(bootstrap=kind, replicates=used, left_out=self.reps - used)
        return frame

    @cached_property
    def _likelihood(self) -> Likelihood:
        study = self._study
        if study.estimator is spacings.maximum_spacing and study.problem.family.regular:
            return make_likelihood(spacings.spaced(study.problem))
        if (
            study.sandwich is not None
            or study.sampling
            or study.estimator
            or self.estimate.status == "failed"
        ):
            raise ValueError(
                "Profile limits, and those that improve on them, need a converged maximum "
                "likelihood fit of independent rows, with no sampling weights or robust "
                "covariance. Use a bootstrap method, such as 'boot-t'."
            )
        if study.nonregular and study.problem.family.bounded and not study.problem.family.shifted:
            raise ValueError(
                "This fit rests on an end of the support, and has no profile limits. Use "
                "method='boot-t'."
            )
        return study.likelihood

    @cached_property
    def _modified_root(self) -> ModifiedRoot:
        likelihood = self._likelihood
        if self._study.estimator or not automatic.smooth(self._study, self.estimate):
            raise ValueError(
                "rstar needs the maximum of a smooth likelihood, with no corner and no estimated "
                "threshold. Use method='boot-r' for those, or method='auto'."
            )
        return ModifiedRoot(self._study, likelihood, self.estimate)

    def _deviates(self, levels: Array) -> Array:
        return special.ndtri(levels) if self.degrees is None else stats.t.ppf(levels, self.degrees)

    def _error(self, target: Target) -> Array:
        own = self.free_threshold
        return (own.standard_error if own else standard_error)(target, self.estimate)

    def _skipped(self, target: Target, levels: Array, otherwise: Array) -> Array:
        """The values for which the method does not hold. A shifted family has its own rule."""
        if self.free_threshold is None:
            return otherwise
        method = "profile" if self.by_profile else self.method
        out = self.free_threshold.withholds(method, target, self.estimate)
        if self.by_profile and self.free_threshold.by_likelihood:
            # Otherwise the region takes in the first failure, where the likelihood is unbounded.
            return out | ~(2 * self._dips > (special.ndtri(levels) ** 2).max()).reshape(
                *out.shape[:-2], 1, 1
            )
        return out

    @cached_property
    def _dips(self) -> Array:
        return threshold.dips(self._likelihood, np.atleast_2d(self.estimate.params), start_params)

    def _ask(self, target: Target, levels: Array, tail: float) -> _Question:
        target = self.constraints.target(target) if self.constraints else target
        value, share = target.value(self.estimate.params), threshold_share(target, self.estimate)
        error = np.where(np.isfinite(target.link.inverse(value)), self._error(target), np.nan)
        skipped = np.isinf(share) if _METHODS[self.method].serves_thresholds else share > NOT_NORMAL
        return _Question(target, value, error, levels, self._skipped(target, levels, skipped), tail)

    @quiet
    def curve(self, target: Target, deviates: Array, alpha: float = 0.05) -> Array:
        """The limits at each normal deviate, on the scale of the link, value by value within it."""
        question = self._ask(target, special.ndtr(deviates), alpha / 2)
        method = _METHODS[self.method]
        limits = (_wald if method.natural else method.limits)(self, question)
        return np.where(question.skipped, np.nan, limits).ravel()

    @quiet
    def __call__(self, target: Target, alpha: float) -> list[Array]:
        """The estimates, standard errors, lower limits and upper limits."""
        check_alpha(alpha)
        estimate, link, method = self.estimate, target.link, _METHODS[self.method]
        sides = {"both": [alpha / 2, 1 - alpha / 2], "lower": [alpha], "upper": [1 - alpha]}
        levels = np.array(sides[self.side]) if link.increasing else 1 - np.array(sides[self.side])
        question = self._ask(target, levels, alpha / len(levels))
        target, point = question.target, link.inverse(question.value)
        out = method.limits(self, question)
        out = out if method.natural else [link.inverse(limit) for limit in out]
        if np.any(question.skipped):
            sloped = np.isfinite(threshold_share(target, estimate)) & (not self.free_threshold)
            out = self._mend_thresholds(question, out, sloped)
        if self.side != "both":
            far = np.inf if (self.side == "lower") == link.increasing else -np.inf
            out.insert(self.side == "lower", np.where(np.isnan(out[0]), np.nan, link.inverse(far)))
        if method.may_fail and (caution := automatic.caution(self.method, self._study)):
            self._note(caution)
        if self.method not in bootstrap.METHODS or self.method == "pivot":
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


def _step_size(fit: Intervals, q: _Question) -> Array:
    """About the error of each value, also where it has no standard error; NaN if it is skipped."""
    estimate = fit.estimate
    unit = np.linalg.norm(q.target.project(estimate.params, estimate.basis), axis=-1)
    if fit.free_threshold:
        error = standard_error(q.target, replace(estimate, irregular=None))
        unit = np.where(error > 0, error, unit)
    elif estimate.irregular is not None:
        error = q.target.project(estimate.params, bootstrap.whole_root(estimate))
        unit = np.where((error := np.linalg.norm(error, axis=-1)) > 0, error, unit)
    return np.where(q.skipped, np.nan, np.where(np.isnan(q.error), unit, q.error))


def _search(fit: Intervals, q: _Question, scale: Array, deviates: Array) -> list[Array]:
    out = profile.limits(fit._likelihood, q.target, fit.estimate, scale, deviates)
    if not fit.silent and (np.isnan(out) & (scale > 0) & np.isfinite(q.value)).any():
        warn("The search for some profile limits failed; they are NaN.", ConvergenceWarning)
    return list(out)


def _profile(fit: Intervals, q: _Question) -> list[Array]:
    return _search(fit, q, _step_size(fit, q), special.ndtri(q.levels))


def _rstar(fit: Intervals, q: _Question) -> list[Array]:
    root, scale, deviates = fit._modified_root, _step_size(fit, q), special.ndtri(q.levels)
    if fit.estimate.status == "boundary":
        fit._note("rstar does not hold for a fit on a boundary, so these are profile limits.")
        return _search(fit, q, scale, deviates)
    out = root.limits(q.target, scale, deviates)
    if (broken := ~np.isfinite(out) & (scale > 0) & np.isfinite(q.value)).any():
        plain = np.array(_search(fit, q, np.where(broken.any(0), scale, np.nan), deviates))
        if (broken & (plain != out)).any():
            fit._note(
                "The correction of rstar breaks down for some limits, as it does near a boundary "
                "or a second mode. Those are profile limits."
            )
        out = np.where(broken, plain, out)
    return list(out)


def _note_plan(fit: Intervals) -> None:
    plan = fit._study.planned.scheme
    if fit._study.scheme is None and plan is not None and not plan._separate:
        fit._note(f"Units leave only at failures, so the plan is taken to be {plan!r}.", False)


def _signed_root(fit: Intervals, q: _Question) -> list[Array]:
    likelihood, study, params = fit._likelihood, fit._study, np.atleast_2d(fit.estimate.params)
    if fit.estimate.status != "converged" or study.estimator:
        raise ValueError("boot-r needs a maximum of the likelihood. Try method='profile'.")
    _note_plan(fit)
    scale = np.where(np.isfinite(q.value), _step_size(fit, q), np.nan)
    sides, side = np.unique(np.where(q.levels < 0.5, -1, 1), return_inverse=True)
    if study.nonregular:  # the profile may end at the estimate, so replicates are drawn there
        limits, side = np.full((1, *scale.shape), np.nan), 0 * side
    else:
        limits = profile.limits(
            likelihood, q.target, fit.estimate, scale, sides * -special.ndtri(q.tail)
        )
    drawing = check_count("reps", fit.reps, 2), fit._seed, fit.n_jobs, fit.progress
    sizes, limits = scale.reshape(len(params), -1), limits.reshape(len(limits), len(params), -1)
    roots = signed_root.roots(study, q.target, params, sizes, limits, *drawing)
    kept = ~np.isnan(roots)
    fit._lost = max(fit._lost, int(((~kept).sum(0) * (sizes > 0)).max()))
    if fit._lost > q.tail * fit.reps:
        fit._note("So many replicates could not be fitted that they might have moved a limit.")
    deviates = np.array(
        [bootstrap.quantiles(roots[:, k], level, kept[:, k]) for k, level in zip(side, q.levels)]
    )
    if fit.free_threshold:  # as in ``_skipped``
        deviates = np.where(deviates**2 < 2 * fit._dips[:, None], deviates, np.nan)
    return _search(fit, q, scale, deviates)


def _simulated_pivot(fit: Intervals, q: _Question) -> list[Array]:
    study = fit._study.planned
    if study.sandwich or study.sampling or not equivariance.applies(study.problem):
        raise ValueError(
            "Simulated pivots need a location-scale family such as Weibull or Normal, with one "
            "shape or scale for all rows, and no truncation, groups, sampling weights or robust "
            "covariance. Use method='auto'."
        )
    _note_plan(fit)
    if study.fixes_failures and not equivariance.is_exact(study):
        fit._note("With covariates and censoring, simulated pivots are close but not exact.", False)
    params = equivariance.inverted(study.problem, fit.estimate.params, fit.replicates.params)
    drawn = replace(fit.replicates, params=params)
    return bootstrap.limits(q.target, fit.estimate, drawn, "boot-p", q.levels)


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
    may_fail: bool = False  # whether ``automatic.caution`` knows of data for which they do


_METHODS = {
    "wald": _Method(_wald, warns=False),
    "wald-natural": _Method(_wald_natural, natural=True, warns=False),
    "profile": _Method(_profile),
    "rstar": _Method(_rstar),
    "pivot": _Method(_simulated_pivot, serves_thresholds=True, may_fail=True),
    "boot-r": _Method(_signed_root, serves_thresholds=True),
    "boot-t": _Method(_bootstrap, serves_thresholds=True, may_fail=True),
    **dict.fromkeys(["boot-p", "bca", "boot-frw"], _Method(_bootstrap, may_fail=True)),
    "exact": _Method(_exact, warns=False),
}
METHODS = (*_METHODS, "auto")
