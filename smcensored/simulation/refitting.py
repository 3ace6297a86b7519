"""The one loop that draws samples and fits them again.

Bootstraps, tests of fit and Monte Carlo studies differ in only two things: the `Source` of their
samples, and what they measure of the refitted samples. A `Batch` holds both. `plan_batches` cuts
the work into batches that bound the memory, and `draw_and_refit` runs them, with a random stream
for each, on any number of workers and under a progress bar.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from smcensored._errors import quiet
from smcensored._parallel import chunks, run
from smcensored._types import Array, Seed
from smcensored.estimators.common import Estimator
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.optimize.pipeline import given_solution, maximise
from smcensored.optimize.records import Solution

Measured = TypeVar("Measured")


@quiet
def refit(
    problem: Problem,
    near: Array,
    estimator: Estimator | None = None,
    preconditioner: Preconditioner | None = None,
) -> Solution:
    """Fit replicates that were drawn from the coefficients ``near``; by default, by the MLE."""
    if estimator is None:
        return maximise(problem, preconditioner, near, search=True)
    return given_solution(make_likelihood(problem, preconditioner), *estimator(problem))


class Samples(NamedTuple):
    """Some samples, as the replicates of one problem.

    Attributes
    ----------
    params
        The coefficients that the samples were drawn from: one vector, or one for each replicate.
    preconditioner
        That of the original data, if the samples are the same rows with other weights.
    copies
        For resampled data, how many times each replicate holds each unit or cluster.
    """

    problem: Problem
    params: Array
    preconditioner: Preconditioner | None = None
    copies: Array | None = None


class Source(Protocol):
    """Where samples come from: a model, or the data."""

    @property
    def width(self) -> int:
        """The number of rows in one sample."""

    def draw(self, reps: int, rng: np.random.Generator) -> Samples:
        """So many independent samples."""


@dataclass
class Refits:
    """The samples of one batch and their fits, which are made when they are first asked for.

    ``rng`` is the batch's random stream, for a measure that itself simulates.
    """

    samples: Samples
    count: int
    estimator: Estimator | None
    rng: np.random.Generator

    @property
    def problem(self) -> Problem:
        return self.samples.problem

    @cached_property
    def preconditioner(self) -> Preconditioner:
        return self.samples.preconditioner or Preconditioner(self.problem)

    @cached_property
    def solution(self) -> Solution:
        return refit(self.problem, self.samples.params, self.estimator, self.preconditioner)

    @property
    def params(self) -> Array:
        """The estimates (replicate, coefficient). A sample with none has the true coefficients."""
        found = self.solution
        return np.where(found.converged[:, None], found.params, self.samples.params)


@dataclass(frozen=True)
class Batch(Generic[Measured]):
    """``count`` samples to draw from ``source``, to fit by ``estimator``, and to ``measure``.

    Batches with the same ``seed`` have common random numbers. With none, each has its own.
    """

    source: Source
    count: int
    measure: Callable[[Refits], Measured]
    estimator: Estimator | None = None
    seed: Sequence[int] | None = None

    @quiet
    def run(self, rng: np.random.Generator) -> Measured:
        """The measure of the batch, in this process."""
        rng = rng if self.seed is None else np.random.default_rng(self.seed)
        samples = self.source.draw(self.count, rng)
        return self.measure(Refits(samples, self.count, self.estimator, rng))


def plan_batches(
    source: Source,
    reps: int,
    measure: Callable[[Refits], Measured],
    estimator: Estimator | None = None,
    *,
    coefficients: int,
    values_per_row: int = 1,
    most: int = 2000,
) -> list[Batch[Measured]]:
    """Batches of ``reps`` samples in all, and of at most ``most`` each.

    A sample takes memory for each of its rows, and for a Hessian in its ``coefficients``.
    """
    each = values_per_row * source.width + coefficients**2
    return [Batch(source, count, measure, estimator) for count in chunks(reps, each, most)]


def draw_and_refit(
    batches: Sequence[Batch[Measured]], rng: Seed, n_jobs: int | None, progress: bool
) -> Iterator[Measured]:
    """The measure of each batch in order. A seed gives the same for any number of workers."""
    return run([(batch.run, batch.count) for batch in batches], rng, n_jobs, progress)
