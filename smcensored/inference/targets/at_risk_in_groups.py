"""The fitted curve to set beside a Kaplan-Meier or Aalen-Johansen estimate of grouped rows.

With late entry or (start, stop] rows, those estimates follow the mean hazard of the rows at risk.
Where rows share an effect, the hazard of each is averaged over the posterior of its effect.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.log_functions import log_hazard, log_tail
from smcensored.distributions.links import LOG
from smcensored.inference.targets.functions import Differenced
from smcensored.inference.targets.quantities import CDF, SURVIVAL
from smcensored.likelihood.problem import Problem, linear

_LEAST_KNOTS = 60  # with which the mean over the rows at risk is right to about three digits
# Of many times, the first few and then every fourth are evaluated, and the curve is interpolated.
_MANY_TIMES, _FIRST_TIMES, _STRIDE = 200, 12, 4
_LARGEST_STEP = 1e3  # of a cumulative hazard; it leaves no survivor, and keeps sums finite


class AtRiskInGroups(Differenced):
    """The "sf", "pdf", "hazard" or "incidence" of ``cause`` at ``at``, from the first entry on.

    Time is cut into cells at knots, and a *stay* is the part of one row that lies in one cell.
    Only stays are evaluated, since each costs a sum over the effect.

    Parameters
    ----------
    problem
        The rows, with the predictors of an ``EffectMixture``.
    family_at
        That mixture as a function of the coefficients, on which its weights depend.
    """

    def __init__(
        self,
        problem: Problem,
        family_at: Callable[[Array], Family],
        which: str,
        at: Array,
        cause: str | None = None,
    ) -> None:
        self.problem, self.family_at, self.which, self.cause = problem, family_at, which, cause
        self.link = {"sf": SURVIVAL, "incidence": CDF}.get(which, LOG)
        rows, self.at = problem.rows, at
        if len(at) >= _MANY_TIMES:
            at = np.unique([*at[:_FIRST_TIMES], *at[::_STRIDE], at[-1]])
        self.evaluated = at
        exits = np.where(rows.upper < np.inf, rows.upper, rows.lower)
        times = np.concatenate([exits, rows.window[0], at])
        times = times[np.isfinite(times)]
        origin = min(times.min(), 0.0) - np.ptp(times) * 1e-9
        entries = np.maximum(rows.window[0], origin)
        more = np.quantile(times, np.linspace(0, 1, _LEAST_KNOTS)) if len(at) < _LEAST_KNOTS else []
        self.knots = np.unique([origin, *at, *more])
        self.places = np.searchsorted(self.knots, at) - 1
        # The last rows at risk stand for all later times.
        exits = np.where(exits == exits.max(), max(self.knots[-1], exits.max()), exits)
        starts = np.maximum(entries[:, None], self.knots[:-1])
        stops = np.minimum(exits[:, None], self.knots[1:])
        self.rows, self.cells = np.nonzero(starts < stops)
        self.starts, self.stops = starts[self.rows, self.cells], stops[self.rows, self.cells]
        self.counts = rows.counts[self.rows]
        self.shares = self.counts * self._mean_reciprocal(entries, np.maximum(exits, entries))

    def _mean_reciprocal(self, entries: Array, exits: Array) -> Array:
        """The mean over each stay of one over the weight at risk."""
        times, counts = np.append(entries, exits), self.problem.rows.counts
        order = np.argsort(times)
        times, at_risk = times[order], np.cumsum(np.append(counts, -counts)[order])[:-1]
        pieces = np.where(at_risk > counts.min() / 2, np.diff(times) / at_risk, 0)
        before, after = np.interp([self.starts, self.stops], times, np.append(0, pieces.cumsum()))
        return (after - before) / (self.stops - self.starts)

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self.cells, values, len(self.knots) - 1)

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:
            shape = *params.shape[:-1], 1, len(self.at)
            return np.reshape([self.value(point) for point in params], shape)
        return self.link.forward(np.interp(self.at, self.evaluated, self._curve(params)))[None]

    def _curve(self, params: Array) -> Array:
        """The curve at the times that are ``evaluated``."""
        family, size = self.family_at(params), len(self.problem.rows)
        eta = [np.broadcast_to(e, size)[self.rows] for e in linear(self.problem.predictors, params)]
        if self.which == "hazard":
            return self._hazard(family, eta)
        # A row's cumulative hazard is 0 at its entry, and its stays follow one another.
        reached = -log_tail(family, family.working(self.stops), eta, True)
        steps = np.where(np.diff(self.rows, prepend=-1), reached, np.diff(reached, prepend=0))
        steps = np.nan_to_num(steps).clip(0, _LARGEST_STEP) * self.shares
        every = self._by_cell(steps)
        cumhazard = np.cumsum(every)
        if self.cause is not None:
            middles = family.working((self.starts + self.stops) / 2)
            share = (
                family.of_cause(self.cause).logpdf(middles, eta).v - family.logpdf(middles, eta).v
            )
            own = self._by_cell(steps * np.nan_to_num(np.exp(share)))
            curve = np.cumsum(np.exp(every - cumhazard) * special.exprel(-every) * own)
            return np.minimum(curve[self.places], 1)
        sf = np.exp(-cumhazard[self.places])
        return sf if self.which == "sf" else sf * self._hazard(family, eta)

    def _hazard(self, family: Family, eta: list[Array]) -> Array:
        """The mean hazard of the rows at risk at each time evaluated; NaN where there are none."""
        weights = self.counts * (self.stops == self.knots[self.cells + 1])
        hazards = np.where(weights > 0, np.exp(log_hazard(family, eta, self.stops)), 0)
        return (self._by_cell(weights * hazards) / self._by_cell(weights))[self.places]
