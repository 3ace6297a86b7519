"""Samples that are the observed units again, with random weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.simulation.refitting import Samples


def fractional_weights(counts: Array, rng: np.random.Generator) -> Array:
    """The summed Dirichlet weights of rows that stand for ``counts`` units (replicate, row)."""
    drawn = rng.standard_gamma(counts)
    return np.asarray(drawn * (counts.sum(1) / drawn.sum(1))[:, None])


def _with_weights(problem: Problem, weights: Array) -> Problem:
    """The problem with these weights (replicate, unit). A lone replicate has no batch axis."""
    rows = replace(problem.rows, weights=problem.per_row(weights))
    return problem.with_rows(rows.select(0) if len(weights) == 1 else rows)


@dataclass(frozen=True)
class Resampler:
    """A source of samples of whole units or clusters, drawn with replacement from one data set.

    Attributes
    ----------
    params
        The estimate from the data.
    counts, clusters
        For each row, the number of units that it stands for and the code of its cluster.
    fractional
        Whether the copies have Dirichlet weights, so that no sample loses a unit.
    """

    problem: Problem
    params: Array
    preconditioner: Preconditioner
    counts: Array | None = None
    clusters: Array | None = None
    fractional: bool = False

    @property
    def width(self) -> int:
        return len(self.problem.rows)

    def draw(self, reps: int, rng: np.random.Generator) -> Samples:
        problem = self.problem
        weights = problem.per_unit(problem.rows.counts)
        counts, clusters = (
            a if a is None else problem.per_unit(a) for a in (self.counts, self.clusters)
        )
        if clusters is not None:
            counts = 1.0 * (np.bincount(clusters, counts) > 0)
        if counts is None and not self.fractional:
            size = len(weights)
            drawn = rng.integers(size, size=(reps, size)) + size * np.arange(reps)[:, None]
            copies = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape) * 1.0
            weights = copies
        else:
            counts = np.ones(len(weights)) if counts is None else counts
            if self.fractional:
                copies = fractional_weights(np.tile(counts, (reps, 1)), rng)
            else:
                copies = 1.0 * rng.multinomial(int(counts.sum()), counts / counts.sum(), reps)
            weights = weights * (
                copies / np.maximum(counts, 1) if clusters is None else copies[:, clusters]
            )
        return Samples(_with_weights(problem, weights), self.params, self.preconditioner, copies)


@dataclass(frozen=True)
class Reweighter:
    """A source of fractional weights for several data sets, which are replicates of ``problem``.

    Sample k reweights the replicate ``origins[k]``, whose estimate is ``params[k]``.
    """

    problem: Problem
    params: Array
    origins: Array

    @property
    def width(self) -> int:
        return len(self.problem.rows)

    def draw(self, reps: int, rng: np.random.Generator) -> Samples:
        problem = self.problem.select(self.origins)
        counts = problem.per_unit(problem.rows.counts) + np.zeros((reps, 1))
        return Samples(_with_weights(problem, fractional_weights(counts, rng)), self.params)
