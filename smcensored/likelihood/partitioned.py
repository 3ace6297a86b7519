"""Independent rows in partitions that stay where they are. Each pass returns only sums."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.partitions import Partitions, needs_memory
from smcensored.distributions.family import Family
from smcensored.likelihood.independent import RowLikelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem, Totals
from smcensored.likelihood.protocols import Derivatives, Likelihood


class Partitioned(Problem):
    """A problem with no ``rows`` to read: ``problem_of`` makes one of each of the ``parts``.

    The ``predictors`` are those of ``in_memory``, which is all that subsamples are taken from.
    """

    _few: Problem
    parts: Partitions
    problem_of: Callable[[Any], Problem]

    def __init__(
        self, few: Problem, totals: Totals, parts: Partitions, problem_of: Callable[[Any], Problem]
    ) -> None:
        vars(self).update(family=few.family, predictors=few.predictors, totals=totals)
        vars(self).update(_few=few, parts=parts, problem_of=problem_of)

    @property
    def rows(self) -> NoReturn:
        raise needs_memory()

    @property
    def in_memory(self) -> Problem:
        return self._few

    def subsample(self, size: int) -> Problem:
        return self._few.subsample(size)

    def each(self, function: Callable[[Problem], Any]) -> list[Any]:
        return self.parts.through(self.problem_of).map(function, "Summing")

    def changed(self, change: Callable[[Problem], Problem]) -> Partitioned:
        before = self.problem_of
        return Partitioned(change(self._few), self.totals, self.parts, lambda x: change(before(x)))


class PartitionLikelihood(Likelihood):
    """The sum of the partitions' likelihoods, in their order and in one set of coordinates."""

    problem: Partitioned
    narrowest = 0.0  # it matters only to a family that is not smooth

    def __init__(self, problem: Partitioned, preconditioner: Preconditioner) -> None:
        self.problem, self.preconditioner = problem, preconditioner
        self.family, self.weight = problem.family.recorded, problem.totals.weight
        count, advice = problem.parts.frame.npartitions, "Use fewer and larger partitions"
        check_size("The Hessians of the partitions", count, problem.size**2, advice)

    @property
    def of_part(self) -> Callable[[Any], RowLikelihood]:
        """What makes a partition's likelihood. It holds no rows, so it is cheap to send."""
        family, problem_of, bare = self.family, self.problem.problem_of, copy(self.preconditioner)
        del bare.problem, bare.subsample, bare.typical
        return lambda part: RowLikelihood(problem_of(part), bare).with_family(family)

    def _each(self, function: Callable[[RowLikelihood], Any]) -> list[Any]:
        own = self.problem.parts.through(self.of_part)
        results, constants = zip(*own.map(lambda part: (function(part), part.constant), "Fitting"))
        self.constant = np.asarray(sum(constants))
        return list(results)

    @cached_property
    def constant(self) -> Array:  # type: ignore[override]
        """Any pass finds it on the way."""
        return np.asarray(sum(self._each(lambda part: part.constant)))

    def with_family(self, family: Family) -> PartitionLikelihood:
        other = copy(self)
        other.family = family
        return other

    def value(self, x: Array, replicates: Array) -> Array:
        return np.asarray(sum(self._each(lambda part: part.value(x, replicates))))

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        each = self._each(lambda part: part.derivatives(x, replicates))
        return Derivatives(*(np.asarray(sum(own)) for own in zip(*each)))

    def largest_move(self, directions: Array) -> Array:
        return np.asarray(np.max(self._each(lambda part: part.largest_move(directions)), 0))

    def unit_values(self, x: Array, replicates: Array) -> Array:
        raise needs_memory()

    def unit_scores(self, x: Array, replicates: Array) -> Array:
        raise needs_memory()
