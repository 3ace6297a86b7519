"""What the solver and all inference may ask of a likelihood.

Points ``x`` have the axes (point, coordinate), in the preconditioner's coordinates. Each is paired
with one of ``replicates``, the data sets of a batch; if there is only one, all share it.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem


class Derivatives(NamedTuple):
    value: Array
    magnitude: Array  # the sum of the sizes of the value's partial sums, for its rounding error
    gradient: Array
    hessian: Array


class Objective(Protocol):
    """What Newton's method maximises: a log-likelihood, perhaps with a prior or a penalty."""

    preconditioner: Preconditioner
    weight: Array  # of each replicate's rows
    large: bool = False  # whether a pass over the rows costs far more than the rest of a step

    def value(self, x: Array, replicates: Array) -> Array: ...

    def derivatives(self, x: Array, replicates: Array) -> Derivatives: ...

    def smoothed(self, width: float) -> Objective:
        """With each non-differentiable point smoothed over ``width`` times the scale."""

    def approximate(self) -> Objective:
        """The same value and gradient with a cheaper Hessian, if there is one."""
        return self


class Likelihood(Objective, Protocol):
    """A weighted sum over independent units, which are rows or groups of rows."""

    problem: Problem
    family: Family
    constant: Array  # for each replicate, the log Jacobian from working values to responses
    narrowest: float  # the least width of a row on the working scale; 0 if one is exact

    def with_family(self, family: Family) -> Likelihood:
        """The same rows under a variant of the family."""

    def smoothed(self, width: float) -> Likelihood:
        return self.with_family(self.family.smoothed(width))

    def unit_values(self, x: Array, replicates: Array) -> Array:
        """Each unit's weighted log-likelihood (point, unit), on the scale of the response."""

    def unit_scores(self, x: Array, replicates: Array) -> Array:
        """Each unit's weighted score (point, coordinate, unit)."""

    def largest_move(self, directions: Array) -> Array:
        """The most that any row's predictor moves along each direction (..., coordinate)."""
