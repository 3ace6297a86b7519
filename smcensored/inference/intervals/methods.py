"""The methods of confidence limits.

Each is a function in ``BY_NAME``. It is given a ``Question``, and returns a limit for each level.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import CoverageWarning, warn
from smcensored._parallel import check_count
from smcensored._types import Array, Seed
from smcensored.estimators import spacings
from smcensored.inference.constraints import Constraints
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import (
    automatic,
    bootstrap,
    equivariance,
    pivots,
    profile,
    signed_root,
)
from smcensored.inference.intervals.pivots import Pivot
from smcensored.inference.intervals.rstar import ModifiedRoot
from smcensored.inference.regularity import Regularity
from smcensored.inference.replication import Study
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.protocols import Likelihood
from smcensored.schemes._base import refuse_endless


@dataclass
class Question:
    """``value``, ``error`` and ``levels`` are on the scale of the target's link."""

    target: Target
    value: Array
    error: Array
    levels: Array  # the probability with which each limit should lie above the truth
    skipped: Array  # values for which the method does not hold
    tail: float  # the chance of a miss on one side, for the limits that matter most


@dataclass
class Setting:
    """A fit with a method's options, and what the method works out once for all targets.

    ``get_study`` is called only by the methods that need the data. There may be a batch of
    estimates, whose bootstrap ``replicates`` the caller then sets.
    """

    estimate: Estimate
    get_study: Callable[[], Study]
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
    notes: list[str] = field(default_factory=list)  # of what a method assumed, or could not do
    lost: int = 0  # the most replicates that a limit of "boot-r" had to leave out

    @cached_property
    def seed(self) -> int:
        return int(np.random.default_rng(self.rng).integers(2**63))

    @cached_property
    def study(self) -> Study:
        return self.get_study()

    @cached_property
    def regularity(self) -> Regularity:
        """Which methods hold for which values. A caller that may lack the data sets it."""
        return automatic.regularity(self.study, self.estimate)

    def note(self, text: str, warns: bool = True) -> None:
        if text not in self.notes:
            self.notes.append(text)
            if warns and not self.silent:
                warn(text, CoverageWarning)

    @cached_property
    def replicates(self) -> bootstrap.Replicates:
        drawn = bootstrap.replicates(
            self.study,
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

    @cached_property
    def likelihood(self) -> Likelihood:
        study = self.study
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
                "covariance. Use method='auto', which takes a bootstrap where one holds."
            )
        self.regularity.require_profile()
        return study.likelihood

    @cached_property
    def modified_root(self) -> ModifiedRoot:
        likelihood = self.likelihood
        if self.study.estimator or not automatic.smooth(self.study, self.estimate):
            raise ValueError(
                "rstar needs the maximum of a smooth likelihood, with no corner and no estimated "
                "threshold. Use method='auto', which chooses one that holds."
            )
        return ModifiedRoot(self.study, likelihood, self.estimate)

    def deviates(self, levels: Array) -> Array:
        return special.ndtri(levels) if self.degrees is None else stats.t.ppf(levels, self.degrees)

    @cached_property
    def greatest_deviance(self) -> Array | None:
        return self.regularity.greatest_deviance(lambda: self.likelihood)


def natural_error(q: Question) -> Array:
    """The delta-method error on the target's own scale."""
    return np.where(q.error == 0, 0.0, q.error * np.abs(q.target.link.slope(q.value)))


def wald(fit: Setting, q: Question) -> list[Array]:
    return [q.value + z * q.error for z in fit.deviates(q.levels)]


def _wald_natural(fit: Setting, q: Question) -> list[Array]:
    link, error = q.target.link, natural_error(q)
    deviates = fit.deviates(q.levels) * (1 if link.increasing else -1)
    return [link.inverse(q.value) + z * error for z in deviates]


def _step_size(fit: Setting, q: Question) -> Array:
    """About the error of each value, also where it has no standard error; NaN if it is skipped."""
    estimate = fit.estimate
    unit = np.linalg.norm(q.target.project(estimate.params, estimate.basis), axis=-1)
    unit = np.where((rough := fit.regularity.rough_error(q.target)) > 0, rough, unit)
    return np.where(q.skipped, np.nan, np.where(np.isnan(q.error), unit, q.error))


def _search(fit: Setting, q: Question, scale: Array, deviates: Array) -> list[Array]:
    out = profile.limits(fit.likelihood, q.target, fit.estimate, scale, deviates)
    if not fit.silent and (np.isnan(out) & (scale > 0) & np.isfinite(q.value)).any():
        warn("The search for some profile limits failed; they are NaN.", ConvergenceWarning)
    return list(out)


def _profile(fit: Setting, q: Question) -> list[Array]:
    return _search(fit, q, _step_size(fit, q), special.ndtri(q.levels))


def _rstar(fit: Setting, q: Question) -> list[Array]:
    root, scale, deviates = fit.modified_root, _step_size(fit, q), special.ndtri(q.levels)
    if fit.estimate.status == "boundary":
        fit.note("rstar does not hold for a fit on a boundary, so these are profile limits.")
        return _search(fit, q, scale, deviates)
    _note_plan(fit)
    if root.caution:
        fit.note(root.caution)
    out = root.limits(q.target, scale, deviates)
    if (broken := ~np.isfinite(out) & (scale > 0) & np.isfinite(q.value)).any():
        plain = np.array(_search(fit, q, np.where(broken.any(0), scale, np.nan), deviates))
        if (broken & (plain != out)).any():
            fit.note(
                "The correction of rstar breaks down for some limits, as it does near a boundary "
                "or a second mode, or with very few units. Those are profile limits."
            )
        out = np.where(broken, plain, out)
    return list(out)


def _note_plan(fit: Setting) -> None:
    plan = fit.study.planned.scheme
    if fit.study.scheme is None and plan is not None and not plan._separate:
        fit.note(f"Units leave only at failures, so the plan is taken to be {plan!r}.", False)


def _signed_root(fit: Setting, q: Question) -> list[Array]:
    likelihood, study, params = fit.likelihood, fit.study, np.atleast_2d(fit.estimate.params)
    if fit.estimate.status != "converged" or study.estimator:
        raise ValueError("boot-r needs a maximum of the likelihood. Try method='profile'.")
    if study.cured and study.fixes_failures:
        refuse_endless(study.scheme)
    _note_plan(fit)
    scale = np.where(np.isfinite(q.value), _step_size(fit, q), np.nan)
    sides, side = np.unique(np.where(q.levels < 0.5, -1, 1), return_inverse=True)
    if fit.regularity.rests_on_edge:
        # The profile may end at the estimate, so replicates are drawn there.
        limits, side = np.full((1, *scale.shape), np.nan), 0 * side
    else:
        limits = profile.limits(
            likelihood, q.target, fit.estimate, scale, sides * -special.ndtri(q.tail)
        )
    drawing = check_count("reps", fit.reps, 2), fit.seed, fit.n_jobs, fit.progress
    sizes, limits = scale.reshape(len(params), -1), limits.reshape(len(limits), len(params), -1)
    roots = signed_root.roots(study, q.target, params, sizes, limits, *drawing)
    kept = ~np.isnan(roots)
    fit.lost = max(fit.lost, int(((~kept).sum(0) * (sizes > 0)).max()))
    if fit.lost > q.tail * fit.reps:
        fit.note("So many replicates could not be fitted that they might have moved a limit.")
    deviates = np.array(
        [bootstrap.quantiles(roots[:, k], level, kept[:, k]) for k, level in zip(side, q.levels)]
    )
    if fit.regularity.rests_on_edge:  # where the profile may end at the estimate
        deviates = np.where(np.abs(deviates) < signed_root.RESOLUTION, 0.0, deviates)
    if (greatest := fit.greatest_deviance) is not None:
        deviates = np.where(deviates**2 < greatest[:, None], deviates, np.nan)
    return _search(fit, q, scale, deviates)


def _simulated_pivot(fit: Setting, q: Question) -> list[Array]:
    study = fit.study.planned
    if study.sandwich or study.sampling or not equivariance.applies(study.problem):
        raise ValueError(
            "Simulated pivots need a location-scale family such as Weibull or Normal, with one "
            "shape or scale for all rows, and no truncation, groups, sampling weights or robust "
            "covariance. Use method='auto'."
        )
    _note_plan(fit)
    if not q.target.pivotal and study.problem.size > 1:
        why = "Only parameters, ratios, quantiles and probabilities have pivots"
        if automatic.smooth(study, fit.estimate):
            fit.note(f"{why}. The limits of other quantities are those of rstar.", False)
            return _rstar(fit, q)
        fit.note(f"{why}. Limits of other quantities can be lopsided: use method='boot-r'.")
    if study.fixes_failures and not equivariance.is_exact(study):
        fit.note("With covariates and censoring, simulated pivots are close but not exact.", False)
    params = equivariance.inverted(study.problem, fit.estimate.params, fit.replicates.params)
    drawn = replace(fit.replicates, params=params)
    return bootstrap.limits(q.target, fit.estimate, drawn, "boot-p", q.levels)


def _bootstrap(fit: Setting, q: Question) -> list[Array]:
    return bootstrap.limits(q.target, fit.estimate, fit.replicates, fit.method, q.levels)


def _exact(fit: Setting, q: Question) -> list[Array]:
    return pivots.limits(q.target, fit.estimate, [p for p in fit.pivots if p.exact], q.levels)


@dataclass(frozen=True)
class _Method:
    limits: Callable[[Setting, Question], list[Array]]
    natural: bool = False  # whether they are on the target's own scale, not on its link's
    warns: bool = True  # where a threshold leaves them NaN
    may_fail: bool = False  # whether ``automatic.caution`` knows of data for which they do


BY_NAME = {
    "wald": _Method(wald, warns=False),
    "wald-natural": _Method(_wald_natural, natural=True, warns=False),
    "profile": _Method(_profile),
    "rstar": _Method(_rstar),
    "pivot": _Method(_simulated_pivot, may_fail=True),
    "boot-r": _Method(_signed_root),
    "boot-t": _Method(_bootstrap, may_fail=True),
    **dict.fromkeys(["boot-p", "bca", "boot-frw"], _Method(_bootstrap, may_fail=True)),
    "exact": _Method(_exact, warns=False),
}
