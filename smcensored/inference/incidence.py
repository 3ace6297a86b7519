"""The fitted cumulative incidence of a group of rows, to set beside the Aalen-Johansen estimate."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.competing import FirstEvent
from smcensored.distributions.moments import log_tail
from smcensored.inference.functions import AtRisk, Differenced
from smcensored.inference.quantities import CDF
from smcensored.likelihood.problem import Problem, linear

# Knots, as shares of the last time. They leave an error of about 1e-4, which no plot shows.
_KNOTS = np.append(np.geomspace(1e-7, 0.05, 60), np.linspace(0.06, 1, 95))


class MeanIncidence(Differenced):
    """That of a random one of the units that outlive ``given``, or that of the mean hazards of the
    rows at risk, as in `AtRisk`. Between two knots, a cause has its share of the cumulative hazard.
    """

    link = CDF

    def __init__(
        self, problem: Problem, cause: str, at: Array, given: float, by_risk_set: bool
    ) -> None:
        self.problem, self.at, self.given, self.shares = problem, at, given, None
        self.families = cast(FirstEvent, problem.family).alone(cause), problem.family
        self.knots = np.unique([-np.inf, given, *at, *(at.max() * _KNOTS)])
        if by_risk_set:
            risk = AtRisk(problem, "sf", self.knots[1:], given)
            self.knots, self.shares = risk.knots, risk.shares

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:  # one point at a time bounds the memory
            return np.array([self.value(p) for p in params])
        eta = [e[:, None] for e in linear(self.problem.predictors[:-1], params)]
        t, counts = self.problem.family.working(self.knots), self.problem.rows.counts
        own, every = (self._increments(log_tail(family, t, eta, True)) for family in self.families)
        steps = np.exp(every - np.cumsum(every, -1)) * special.exprel(-every) * own
        if self.shares is None:
            steps = (counts[:, None] * steps).sum(0) / counts.sum()
        curve = np.cumsum(steps)[np.searchsorted(self.knots, self.at) - 1]
        return CDF.forward(np.minimum(curve, 1))[None]

    def _increments(self, logsf: Array) -> Array:
        """Of the cumulative hazard between knots: each row's, or their mean over those at risk."""
        steps = np.where(self.knots[1:] > self.given, -np.diff(logsf), 0).clip(0, 1e3)
        return steps if self.shares is None else np.nansum(self.shares * steps, 0)
