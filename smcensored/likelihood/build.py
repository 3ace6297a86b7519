"""The one place where a likelihood is made."""

from functools import singledispatch

from smcensored.likelihood.grouped import GroupLikelihood
from smcensored.likelihood.independent import RowLikelihood
from smcensored.likelihood.partitioned import Partitioned, PartitionLikelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood


@singledispatch
def make_likelihood(problem: Problem, preconditioner: Preconditioner | None = None) -> Likelihood:
    """The likelihood of a problem. A subclass of ``Problem`` may register one of its own."""
    if isinstance(problem, Partitioned):
        return PartitionLikelihood(problem, preconditioner or Preconditioner(problem))
    if problem.groups is not None and problem.family.random_effect:
        return GroupLikelihood(problem, preconditioner or Preconditioner(problem))
    if problem.groups is not None:
        raise TypeError("The rows of a group are not independent, and need their own likelihood.")
    return RowLikelihood(problem, preconditioner or Preconditioner(problem))
