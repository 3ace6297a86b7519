"""One batch of a Monte Carlo study: every estimator and interval on the same samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcensored._errors import NoMLEError, check_choice
from smcensored._parallel import check_count
from smcensored._types import Array
from smcensored.bayes import decisions, sampling
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.bayes.log_prior import LogPrior
from smcensored.estimators.common import Estimator
from smcensored.inference import bootstrap
from smcensored.inference.estimate import Estimate
from smcensored.inference.functions import Catalogue
from smcensored.inference.intervals import METHODS, Intervals
from smcensored.inference.pivots import pivots
from smcensored.inference.replication import Simulator, Study, refit
from smcensored.inference.targets import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.optimize.records import Solution
from smcensored.schemes import Scheme


@dataclass(frozen=True)
class Bayes:
    """A Bayes estimator, as an entry in the ``estimators`` of `monte_carlo`.

    Parameters
    ----------
    priors, method, draws
        As for `CensoredModel.fit_bayes`.
    loss, delta, c
        As for `Posterior.estimate`.
    """

    __module__ = "smcensored"
    priors: Mapping[str, Any] | None = None
    method: str = "auto"
    draws: int = 2000
    loss: str = "squared"
    delta: float | None = None
    c: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, sampling.METHODS)
        check_count("draws", self.draws, 32)
        decisions.Loss(self.loss, self.delta, self.c)


Entry = Bayes | Estimator | None  # None is the MLE
# Estimates (replicate, quantity), and by interval the limits (side, replicate, quantity).
Outcome = tuple[Array, dict[str, Array]]


def applicable(entry: Entry) -> tuple[str, ...]:
    """The intervals that go with an estimator."""
    if isinstance(entry, Bayes):
        return () if entry.method == "lindley" else decisions.INTERVALS
    return METHODS if entry is None else ("wald", "wald-natural", "boot-p", "boot-t")


@dataclass
class Cell:
    """One scheme and sample size of a study."""

    simulator: Simulator
    catalogue: Catalogue
    targets: dict[str, Target]
    entries: dict[str, Entry]
    intervals: list[str]
    alpha: float
    boot_reps: int

    @property
    def scheme(self) -> Scheme | None:
        return self.simulator.scheme if isinstance(self.simulator.scheme, Scheme) else None

    def values(self, params: Array) -> Array:
        """Every quantity, on a last axis."""
        return np.stack([t.natural(params)[..., 0, 0] for t in self.targets.values()], -1)

    def _blank(self, reps: int, entry: Entry) -> Outcome:
        shape = reps, len(self.targets)
        return np.full(shape, np.nan), {
            k: np.full((2, *shape), np.nan) for k in self.intervals if k in applicable(entry)
        }

    def outcomes(self, reps: int, rng: np.random.Generator) -> Iterator[tuple[str, Outcome]]:
        """The outcome of each entry. A sample that has no MLE is left out for all of them."""
        problem = self.simulator(reps, rng)
        mle = refit(problem, self.simulator.params)
        for name, entry in self.entries.items():
            out, found = self._blank(reps, entry), mle
            if entry is not None and not isinstance(entry, Bayes):
                found = refit(problem, self.simulator.params, entry)
            kept = np.flatnonzero((mle.converged) & (found.converged))
            if len(kept) and isinstance(entry, Bayes):
                self._bayes(entry, problem, kept, out, rng)
            elif len(kept) and not isinstance(entry, Bayes):
                self._classical(entry, problem, found, kept, out, rng)
            yield name, out

    def _study(self, problem: Problem, which: Array, entry: Estimator | None = None) -> Study:
        chosen = problem.with_rows(problem.rows.select(which[0] if len(which) == 1 else which))
        return Study(chosen, Preconditioner(chosen), None, None, self.scheme, entry)

    def _limits(
        self,
        entry: Estimator | None,
        problem: Problem,
        found: Solution,
        which: Any,
        method: str,
        rng: np.random.Generator,
    ) -> Array:
        study = self._study(problem, np.atleast_1d(which), entry)
        usable = [] if entry else pivots(study.problem, self.scheme)
        limits = Intervals(
            Estimate.of(found, which),
            lambda: study,
            method,
            usable,
            reps=self.boot_reps,
            rng=rng,
            n_jobs=1,
            progress=False,
            silent=True,
        )
        return np.stack(
            [np.array(limits(t, self.alpha)[2:])[..., 0, 0] for t in self.targets.values()], -1
        )

    def _classical(
        self,
        entry: Estimator | None,
        problem: Problem,
        found: Solution,
        kept: Array,
        out: Outcome,
        rng: np.random.Generator,
    ) -> None:
        out[0][kept] = self.values(found.params[kept])
        for method, table in out[1].items():
            if method not in bootstrap.METHODS:
                table[:, kept] = self._limits(entry, problem, found, kept, method, rng)
            elif method != "boot-t" or np.isfinite(found.cov_factor[kept]).any():
                for k in kept:
                    with suppress(NoMLEError):  # no replicate has a maximum; counted as left out
                        table[:, k] = self._limits(entry, problem, found, k, method, rng)

    def _bayes(
        self, entry: Bayes, problem: Problem, kept: Array, out: Outcome, rng: np.random.Generator
    ) -> None:
        loss = decisions.Loss(entry.loss, entry.delta, entry.c)
        for part in np.array_split(kept, min(len(kept), 1 + len(kept) * entry.draws // 2**18)):
            study = self._study(problem, part)
            log_prior = LogPrior(study.problem, study.preconditioner, self.catalogue, entry.priors)
            density = LogPosterior(make_likelihood(study.problem, study.preconditioner), log_prior)
            found = sampling.draw(
                density, entry.method, 4, entry.draws // 4, rng, False, strict=False
            )
            values, signed = self.values(found.params), log_prior.signed(self.catalogue)
            undefined = [loss.needs_positive and name in signed for name in self.targets]
            out[0][part] = np.where(undefined, np.nan, loss(values, found.weights)[0])
            for kind, table in out[1].items():
                table[:, part] = decisions.credible(values, self.alpha, kind)
