"""Families in which a failure may have come from one of several parts."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family


class Part(NamedTuple):
    """An estimated source of failures, such as the excess over a background hazard.

    Attributes
    ----------
    family
        The distribution of the part alone.
    positions
        Where the predictors of ``family`` lie among those of the whole.
    """

    family: Family
    positions: slice


class Composite(Family):
    """A family whose failures come from several sources, with no record of which.

    One part can shrink onto a few failures while the other sources explain the rest, so the
    likelihood is unbounded. ``optimize/spikes.py`` keeps a fit away from such points.
    """

    @property
    @abstractmethod
    def parts(self) -> list[Part]:
        """The sources that are estimated."""

    @abstractmethod
    def log_shares(self, t: Array, eta: Predictors) -> list[Array]:
        """For each of ``parts``, the log chance that a failure at working value ``t`` is its."""
