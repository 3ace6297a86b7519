"""One batch of a Monte Carlo study: every estimator and interval on the same samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcensored._errors import check_choice
from smcensored._parallel import check_count, chunks
from smcensored._types import Array
from smcensored.bayes import decisions, sampling
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.bayes.log_prior import LogPrior
from smcensored.estimators.common import Estimator
from smcensored.estimators.spacings import maximum_spacing
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import automatic, bootstrap
from smcensored.inference.intervals.confidence_limits import METHODS, Intervals
from smcensored.inference.intervals.pivots import Pivot, pivots
from smcensored.inference.replication import Study
from smcensored.inference.targets.functions import Catalogue
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.optimize.records import Solution
from smcensored.schemes import Scheme
from smcensored.simulation.like_data import has_cure
from smcensored.simulation.refitting import Refits, refit
from smcensored.simulation.simulator import Simulator
from smcensored.workflows.callables import Own, samples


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


Entry = Bayes | Own | Estimator | None  # None is the MLE
# Estimates (replicate, quantity), and by interval the limits (side, replicate, quantity).
Outcome = tuple[Array, dict[str, Array]]


def applicable(entry: Entry) -> tuple[str, ...]:
    """The intervals that go with an estimator."""
    if isinstance(entry, Own):
        return ()
    if isinstance(entry, Bayes):
        return () if entry.method == "lindley" else decisions.INTERVALS
    profile = ("profile",) if entry is maximum_spacing else ()
    return METHODS if entry is None else ("wald", "wald-natural", *profile, "boot-p", "boot-t")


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

    def outcomes(self, refits: Refits) -> Iterator[tuple[str, Outcome]]:
        """The outcome of each entry. A sample that has no MLE is left out for all of them."""
        if not self.entries:
            return
        problem, mle, rng = refits.problem, refits.solution, refits.rng
        usable = mle.converged | problem.family.shifted  # whose other estimators are for the rest
        for name, entry in self.entries.items():
            out, kept = self._blank(len(mle.params), entry), np.flatnonzero(usable)
            if isinstance(entry, Own):
                for k, sample in zip(kept, samples(problem, kept)):
                    given = entry(sample, self.targets)
                    out[0][k] = [given.get(quantity, np.nan) for quantity in self.targets]
            elif isinstance(entry, Bayes):
                if len(kept):
                    self._bayes(entry, problem, kept, out, rng)
            else:
                found = mle if entry is None else refit(problem, self.simulator.params, entry)
                if len(kept := kept[found.converged[kept]]):
                    self._classical(entry, problem, found, kept, out, rng)
            yield name, out

    def _study(self, problem: Problem, which: Array, entry: Estimator | None = None) -> Study:
        chosen, source = problem.select(which), self.simulator
        study = Study(chosen, Preconditioner(chosen), None, None, self.scheme, entry, source=source)
        study.cured = has_cure(source.family, source.predictors, source.params)
        return study

    def _pivots(self, study: Study) -> list[Pivot]:
        return [] if study.estimator else pivots(study.problem, self.scheme)

    def _limits(
        self,
        study: Study,
        estimate: Estimate,
        method: str,
        rng: np.random.Generator,
        drawn: bootstrap.Replicates | None = None,
    ) -> Array:
        limits = Intervals(estimate, lambda: study, method, self._pivots(study), silent=True)
        limits.reps, limits.rng, limits.progress = self.boot_reps, rng, False
        if drawn is not None:
            limits.replicates = drawn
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
        if not (tables := out[1]):
            return
        study, estimate = self._study(problem, kept, entry), Estimate.of(found, kept)
        study.nonregular = automatic.regularity(study, estimate).rests_on_edge
        names = {name: name for name in tables}
        if "auto" in tables:
            names["auto"] = automatic.choose(study, estimate, self._pivots(study))
        methods = [method for method in names.values() if method in bootstrap.METHODS]
        for name, method in names.items():
            if method not in methods:
                tables[name][:, kept] = self._limits(study, estimate, method, rng)
        # Each replicate holds a covariance factor, and no sample's replicates are split up.
        sizes = chunks(len(kept), self.boot_reps * (1 + problem.size) ** 2 // 4 + 1)
        for part in np.split(kept, np.cumsum(sizes)[:-1]) if methods else []:
            study, estimate = self._study(problem, part, entry), Estimate.of(found, part)
            drawn = bootstrap.of_batch(study, estimate, methods, self.boot_reps, rng)
            for name, method in names.items():
                if method in methods:
                    tables[name][:, part] = self._limits(
                        study, estimate, method, rng, drawn[method]
                    )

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
