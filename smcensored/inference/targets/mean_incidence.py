"""The fitted cumulative incidence of a group of rows, to set beside the Aalen-Johansen estimate."""

from __future__ import annotations

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.functionals.moments import log_tail
from smcensored.inference.targets.functions import AtRisk, Differenced
from smcensored.inference.targets.quantities import CDF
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
        self.cause, breaks = cause, problem.family.response(np.array(problem.family.breaks))
        self.knots = np.unique([-np.inf, given, *at, *(at.max() * _KNOTS), *breaks])
        if by_risk_set:
            risk = AtRisk(problem, "sf", self.knots[1:], given)
            self.knots, self.shares = risk.knots, risk.shares

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:  # one point at a time bounds the memory
            return np.array([self.value(p) for p in params])
        eta = [e[:, None] for e in linear(self.problem.predictors, params)]
        t, counts = self.problem.family.working(self.knots), self.problem.rows.counts
        # Rows that are alike are worked out once, since a random effect makes each an integral.
        table = np.hstack(np.broadcast_arrays(*eta))
        distinct, kind = np.unique(table, axis=0, return_inverse=True)
        own, every = (
            self._over_risk_set(increments[kind.ravel()])
            for increments in self._increments(t, list(distinct.T[..., None]))
        )
        steps = np.exp(every - np.cumsum(every, -1)) * special.exprel(-every) * own
        if self.shares is None:
            steps = (counts[:, None] * steps).sum(0) / counts.sum()
        curve = np.cumsum(steps)[np.searchsorted(self.knots, self.at) - 1]
        return CDF.forward(np.minimum(curve, 1))[None]

    def _increments(self, t: Array, eta: list[Array]) -> tuple[Array, Array]:
        """Of the cumulative hazard (row, pair of knots): the cause's, and that of all causes."""
        family, steps = self.problem.family, -np.diff(log_tail(self.problem.family, t, eta, True))
        every = np.where(self.knots[1:] > self.given, steps, 0).clip(0, 1e3)
        middles = np.where(np.isfinite(t[:-1]), (t[:-1] + t[1:]) / 2, t[1:] - 1)
        densities = [family.of_cause(label).logpdf(middles, eta).v for label in family.causes]
        shares = special.softmax(densities, 0)[list(family.causes).index(self.cause)]
        return np.nan_to_num(shares) * every, every

    def _over_risk_set(self, increments: Array) -> Array:
        """Each row's increments as they are, or their mean over the rows at risk."""
        return increments if self.shares is None else np.nansum(self.shares * increments, 0)
