"""A log-likelihood less a penalty, which the solver maximises as it does a likelihood.

A ridge, a lasso and the negative log of a prior are all penalties. To add one, subclass `Penalty`
and give it to ``optimize.pipeline.maximise``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Derivatives, Likelihood


class Penalty(ABC):
    """A function of the coefficients that is subtracted from the log-likelihood.

    ``params`` has the axes (point, coefficient), in the user's coefficients. Each point is paired
    with one of ``replicates``, so the members of a batch may have penalties of different strengths.

    Attributes
    ----------
    kinked
        Whether the penalty has non-differentiable points, as the lasso has at 0. The solver then
        follows the maximum through ever less `smoothed` penalties.
    convex
        Whether the penalty is convex. If not, the solver also tries random starts.
    """

    kinked: bool = False
    convex: bool = True

    @abstractmethod
    def value(self, params: Array, replicates: Array) -> Array:
        """The penalty at each point; inf where the coefficients are ruled out."""

    @abstractmethod
    def derivatives(self, params: Array, replicates: Array) -> tuple[Array, Array]:
        """The gradient (point, coefficient) and the Hessian (point, coefficient, coefficient)."""

    def smoothed(self, width: float) -> Penalty:
        """The penalty with each kink rounded over ``width`` times a coefficient's typical size."""
        return self


class PenalisedLikelihood(Likelihood):
    """``likelihood`` less ``share`` times ``penalty``.

    The penalty belongs to no unit, so the values and scores of the units leave it out. ``share`` is
    below 1 on a subsample, where the penalty must weigh as much per row as it does on all the rows.
    """

    def __init__(self, likelihood: Likelihood, penalty: Penalty, share: float = 1.0) -> None:
        self.likelihood, self.penalty, self.share = likelihood, penalty, share
        self.problem, self.family = likelihood.problem, likelihood.family
        self.preconditioner, self.weight = likelihood.preconditioner, likelihood.weight
        self.constant, self.narrowest = likelihood.constant, likelihood.narrowest
        self.large = likelihood.large

    def penalty_value(self, x: Array, replicates: Array) -> Array:
        """The amount subtracted at each point ``x``, in the preconditioner's coordinates."""
        return self.share * self.penalty.value(self.preconditioner.params(x), replicates)

    def penalty_derivatives(self, x: Array, replicates: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of `penalty_value` with respect to ``x``."""
        gradient, hessian = self.penalty.derivatives(self.preconditioner.params(x), replicates)
        to_user = self.preconditioner.to_user
        return self.share * gradient @ to_user, self.share * to_user.T @ hessian @ to_user

    def value(self, x: Array, replicates: Array) -> Array:
        return self.likelihood.value(x, replicates) - self.penalty_value(x, replicates)

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        plain, penalty = (
            self.likelihood.derivatives(x, replicates),
            self.penalty_value(x, replicates),
        )
        gradient, hessian = self.penalty_derivatives(x, replicates)
        return Derivatives(
            plain.value - penalty,
            plain.magnitude + abs(penalty),
            plain.gradient - gradient,
            plain.hessian - hessian,
        )

    def with_family(self, family: Family) -> PenalisedLikelihood:
        return PenalisedLikelihood(self.likelihood.with_family(family), self.penalty, self.share)

    def smoothed(self, width: float) -> PenalisedLikelihood:
        likelihood, penalty = self.likelihood.smoothed(width), self.penalty.smoothed(width)
        return PenalisedLikelihood(likelihood, penalty, self.share)

    def approximate(self) -> PenalisedLikelihood:
        other = copy(self)
        other.likelihood = self.likelihood.approximate()  # type: ignore[assignment]
        return other

    def unit_values(self, x: Array, replicates: Array) -> Array:
        return self.likelihood.unit_values(x, replicates)

    def unit_scores(self, x: Array, replicates: Array) -> Array:
        return self.likelihood.unit_scores(x, replicates)

    def largest_move(self, directions: Array) -> Array:
        return self.likelihood.largest_move(directions)


def penalty_of(objective: Likelihood) -> Penalty | None:
    """The penalty that an objective includes, if any."""
    return objective.penalty if isinstance(objective, PenalisedLikelihood) else None


def unpenalised(objective: Likelihood) -> Likelihood:
    """The likelihood of the rows alone."""
    return objective.likelihood if isinstance(objective, PenalisedLikelihood) else objective


def penalty_information(objective: Likelihood, x: Array, replicates: Array) -> Array | float:
    """What the penalty adds to the information (point, coordinate, coordinate); 0 without one."""
    if not isinstance(objective, PenalisedLikelihood):
        return 0.0
    return objective.penalty_derivatives(x, replicates)[1]


def on_subsample(objective: Likelihood, subsample: Problem) -> Likelihood:
    """The objective of one replicate on some of its rows, with their share of any penalty."""
    likelihood = make_likelihood(subsample, objective.preconditioner)
    if (penalty := penalty_of(objective)) is None:
        return likelihood
    return PenalisedLikelihood(likelihood, penalty, likelihood.weight[0] / objective.weight[0])
