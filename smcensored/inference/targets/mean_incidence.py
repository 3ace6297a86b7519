"""The fitted cumulative incidence of a group of rows, to set beside the Aalen-Johansen estimate."""

from __future__ import annotations

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.inference.targets.functions import Differenced
from smcensored.inference.targets.quantities import CDF
from smcensored.inference.targets.risk_sets import Curves, risk_sets
from smcensored.inference.targets.row_average import Point, RowAverage
from smcensored.likelihood.problem import Problem

# Knots, as shares of the last time. They leave an error of about 1e-4, which no plot shows.
_KNOTS = np.append(np.geomspace(1e-7, 0.05, 60), np.linspace(0.06, 1, 95))
_CERTAIN = 1e3  # a cumulative hazard that no unit outlives, to stand for any larger one


class MeanIncidence(Differenced):
    """The cumulative incidence of ``cause`` past ``given``, for a group of rows.

    It is the mean of the rows' own curves. With ``by_risk_set``, it is instead the curve of the
    mean hazards of the rows at risk, as in `AtRisk`. Between two knots, a cause has its share of
    the cumulative hazard. For the hundreds of times in a plot, that is far quicker than integrals.
    """

    link = CDF

    def __init__(
        self, problem: Problem, cause: str, at: Array, given: float, by_risk_set: bool
    ) -> None:
        self.problem, self.cause, self.at, self.given = problem, cause, at, given
        counts, breaks = (
            problem.rows.counts,
            problem.family.response(np.array(problem.family.breaks)),
        )
        self.average = RowAverage(problem.predictors, counts / counts.sum())
        self.knots = np.unique([-np.inf, given, *at, *(at.max() * _KNOTS), *breaks])
        self.shares: Array | None = None
        if by_risk_set:
            self.knots, shares = risk_sets(problem.rows, self.knots)
            self.shares = np.tile(self.average.merged(shares), 2)

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:  # one point at a time bounds the memory
            return np.array([self.value(p) for p in params])
        problem, average, pairs = self.problem, self.average, len(self.knots) - 1
        if self.shares is None:
            curves = Curves(problem, average, lambda eta: _incidence(self._increments(eta)), pairs)
            curve = average.total(curves, Point(params)).value[0]
        else:
            increments = Curves(problem, average, self._increments, 2 * pairs)
            curve = _incidence(average.total_by_column(increments, params, self.shares))
        return CDF.forward(np.minimum(curve[np.searchsorted(self.knots, self.at) - 1], 1))[None]

    def _increments(self, eta: Predictors) -> Array:
        """Each row's cumulative hazard between successive knots: the cause's, then all causes'."""
        family = self.problem.family
        t = family.working(self.knots)
        steps = np.nan_to_num(-np.diff(log_tail(family, t, eta, True)))
        every = np.where(self.knots[1:] > self.given, steps, 0).clip(0, _CERTAIN)
        middles = np.where(np.isfinite(t[:-1]), (t[:-1] + t[1:]) / 2, t[1:] - 1)
        densities = [family.of_cause(label).logpdf(middles, eta).v for label in family.causes]
        shares = special.softmax(densities, 0)[list(family.causes).index(self.cause)]
        return np.concatenate([np.nan_to_num(shares) * every, every], -1)


def _incidence(increments: Array) -> Array:
    """The cumulative incidence at each knot but the first, from `MeanIncidence._increments`."""
    own, every = np.split(increments, 2, -1)
    reached = np.exp(every - np.cumsum(every, -1))
    return np.cumsum(reached * special.exprel(-every) * own, -1)
