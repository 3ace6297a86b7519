"""What the steps of the solver hand to each other. Each array has a leading batch axis."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import TypeVar

import numpy as np

from smcensored._types import Array

_Self = TypeVar("_Self", bound="Batch")
_RECEDING = 1e-9  # of a squared length: a smaller share is the error of the eigenvectors


class Batch:
    """A dataclass that is indexed as its fields are."""

    def __getitem__(self: _Self, which: Array | slice) -> _Self:
        return type(self)(*[field[which] for field in vars(self).values()])

    def __setitem__(self: _Self, which: Array | slice, other: _Self) -> None:
        for name, field in vars(self).items():
            field[which] = getattr(other, name)


class Stop(IntEnum):
    """Why Newton's method stopped. Hot paths use ``.value``, which numpy compares far quicker."""

    RUNNING = auto()
    SMALL_STEP = auto()  # a full Newton step was below the tolerance
    NO_GAIN = auto()  # several steps gained no more than rounding error
    OUT_OF_BOUNDS = auto()
    MAXITER = auto()
    INFEASIBLE = auto()  # the objective is not finite at the start
    DOMINATED = auto()  # it cannot catch up with a competing start


class Status(IntEnum):
    """What was found there. In lower case, these are the public ``status`` of a fit."""

    CONVERGED = auto()  # a maximum
    BOUNDARY = auto()  # a supremum: some estimates are infinite
    FAILED = auto()


@dataclass
class Run(Batch):
    """The end of Newton's method. Score and information are local, and omit a last small step."""

    x: Array
    value: Array
    score: Array
    information: Array
    stop: Array
    iterations: Array

    @property
    def stationary(self) -> Array:
        """Whether it stopped because it could rise no further."""
        return (self.stop == Stop.SMALL_STEP.value) | (self.stop == Stop.NO_GAIN.value)


@dataclass
class Diagnosed(Batch):
    """A run with its status, and two square matrices whose columns are local directions.

    ``cov_factor @ cov_factor.T`` inverts the information, where there is any. The nonzero
    columns of ``recession`` are the directions along which the likelihood never falls.
    """

    x: Array
    value: Array
    iterations: Array
    status: Array
    cov_factor: Array
    recession: Array


@dataclass
class Solution:
    """A ``Diagnosed`` in the user's coefficients, with ``llf`` on the scale of the response.

    A column of ``basis`` is the change in the coefficients of one local unit. ``irregular`` is
    the factor of the part of the covariance that is a threshold's, if any. ``kinds`` holds a
    ``spikes.Kind`` for each replicate, if the family has parts.
    """

    params: Array
    llf: Array
    status: Array
    iterations: Array
    cov_factor: Array
    recession: Array
    basis: Array
    x: Array
    irregular: Array | None = None
    kinds: Array | None = None

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value

    def diverging(self) -> Array:
        """Which coefficients have an infinite estimate."""
        return undetermined(self.recession, self.basis)


def undetermined(recession: Array, basis: Array) -> Array:
    """Which linear functions diverge, given their changes along the columns of both matrices."""
    return np.asarray((recession**2).sum(-1) > _RECEDING * (basis**2).sum(-1))
