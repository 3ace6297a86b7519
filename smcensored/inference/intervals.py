"""Confidence limits of any target, by the method asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import check_alpha, check_choice, quiet, warn
from smcensored._types import Array, Seed
from smcensored.engine.likelihood import Likelihood
from smcensored.inference import bootstrap, pivots, profile
from smcensored.inference.estimate import NOT_NORMAL, Estimate
from smcensored.inference.pivots import Pivot
from smcensored.inference.study import Study
from smcensored.inference.targets import Target, standard_error, threshold_share

METHODS = ("wald", "wald-natural", "profile", *bootstrap.METHODS, "exact")
BOOTSTRAP_OPTIONS = ("reps", "rng", "n_jobs", "progress", "correct_bias")
OPTIONS = ("side", *BOOTSTRAP_OPTIONS)


@dataclass
class Limits:
    """One method, for one fit. Replicates are drawn once, for all targets and levels.

    ``study`` is asked for only by the methods that need the data. The Wald, profile and exact
    methods also take a batch of estimates.
    """

    estimate: Estimate
    study: Callable[[], Study]
    method: str
    pivots: list[Pivot] = field(default_factory=list)
    degrees: float | None = None
    side: str = "both"
    reps: int = 2000
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool = True
    correct_bias: bool = False
    silent: bool = False  # a study counts what would be warned of

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("side", self.side, ["both", "lower", "upper"])
        if self.method == "exact" and not any(pivot.exact for pivot in self.pivots):
            raise ValueError(
                "There is no exact pivot here. One needs exponential lifetimes with no covariates, "
                "complete or under a type II scheme=, or RandomCensoringExponential. Use "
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

    @property
    def notes(self) -> dict[str, Any]:
        """What a table of these limits carries in its ``attrs``."""
        if self.method not in bootstrap.METHODS:
            return {}
        kind = "parametric" if self.study().parametric else "resampling"
        return {
            "bootstrap": kind,
            "replicates": len(self.replicates.params),
            "left_out": self.reps - len(self.replicates.params),
        }

    @cached_property
    def _likelihood(self) -> Likelihood:
        study = self.study()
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
        return Likelihood(study.problem, study.coordinates)

    def _deviates(self, levels: Array) -> Array:
        return special.ndtri(levels) if self.degrees is None else stats.t.ppf(levels, self.degrees)

    def _on_link(
        self, target: Target, value: Array, error: Array, skipped: Any, levels: Array
    ) -> list[Array]:
        """The limits at these levels on the scale of the link, NaN where ``skipped``."""
        estimate = self.estimate
        if self.method == "exact":
            out = pivots.limits(target, estimate, [p for p in self.pivots if p.exact], levels)
        elif self.method == "profile":
            unit = np.linalg.norm(target.project(estimate.params, estimate.basis), axis=-1)
            scale = np.where(skipped, np.nan, np.where(np.isnan(error), unit, error))
            out = profile.limits(self._likelihood, target, estimate, scale, special.ndtri(levels))
            if not self.silent and (np.isnan(out) & (scale > 0) & np.isfinite(value)).any():
                warn("The search for some profile limits failed; they are NaN.", ConvergenceWarning)
        elif self.method in bootstrap.METHODS:
            out = bootstrap.limits(target, estimate, self.replicates, self.method, levels)
        else:
            out = [value + z * error for z in self._deviates(levels)]
        return [np.where(skipped, np.nan, limit) for limit in out]

    @quiet
    def curve(self, target: Target, deviates: Array) -> Array:
        """The limits of a single value at each normal deviate, on the scale of its link."""
        value, error = target.value(self.estimate.params), standard_error(target, self.estimate)
        skipped = threshold_share(target, self.estimate) > NOT_NORMAL
        return np.ravel(self._on_link(target, value, error, skipped, special.ndtr(deviates)))

    @quiet
    def __call__(self, target: Target, alpha: float) -> list[Array]:
        """The estimates, standard errors, lower limits and upper limits."""
        check_alpha(alpha)
        estimate, link = self.estimate, target.link
        value = target.value(estimate.params)
        point = link.inverse(value)
        error = np.where(np.isfinite(point), standard_error(target, estimate), np.nan)
        spread = np.where(error == 0, 0.0, error * np.abs(link.slope(value)))
        wanted = {"both": [alpha / 2, 1 - alpha / 2], "lower": [alpha], "upper": [1 - alpha]}[
            self.side
        ]
        levels = np.array(wanted) if link.increasing else 1 - np.array(wanted)
        share = threshold_share(target, estimate)
        skipped = np.isinf(share) if self.method == "boot-t" else share > NOT_NORMAL
        if self.method == "wald-natural":
            out = [
                np.where(skipped, np.nan, point + z * spread)
                for z in self._deviates(np.array(wanted))
            ]
        else:
            out = [
                link.inverse(limit)
                for limit in self._on_link(target, value, error, skipped, levels)
            ]
        if np.any(skipped):
            usable = [p for p in self.pivots if p.threshold and (p.exact or self.method != "exact")]
            exact = pivots.limits(target, estimate, usable, levels)
            out = [
                np.where(skipped & np.isfinite(share), link.inverse(a), b)
                for a, b in zip(exact, out)
            ]
            if (
                not (self.silent or self.method.startswith("wald") or self.method == "exact")
                and (np.isnan(out) & skipped).any()
            ):
                warn(
                    f"{self.method} limits do not hold for what rests on a threshold, and are NaN "
                    "there. 'boot-t' serves all but probabilities below the fitted threshold."
                )
        if self.side != "both":
            far = np.inf if (self.side == "lower") == link.increasing else -np.inf
            out.insert(self.side == "lower", np.where(np.isnan(out[0]), np.nan, link.inverse(far)))
        if self.method in bootstrap.METHODS:
            spread = target.natural(self.replicates.params).std(0, ddof=1)
            if self.correct_bias:
                point = bootstrap.corrected(target, estimate, self.replicates)
        return [point, spread, *out]
