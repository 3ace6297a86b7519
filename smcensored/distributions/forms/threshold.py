"""A positive family that begins at a threshold, as the three-parameter Weibull does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.functionals.tail_index import tail_index
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

_STEP = 1e-3  # of five-point differences in log time; it leaves about nine digits
_OVERFLOW = 300.0  # a log scale whose square is near the end of floating point
_INSTANT = 1e-20  # times the scale: a time at which a density has its limit at 0


class Shifted(Form):
    """``threshold`` plus a value of ``base``.

    It lives on the real line, where the threshold is its location and the base's scale its spread.
    """

    positive = allows_zero = False
    bounded = shifted = equivariant = keeps_effects = True
    spread_sign = 1
    breaks = ()  # the base's move with the threshold, so they are ``turns``
    location: int

    def __init__(self, base: Family) -> None:
        super().__init__(base, [Parameter("threshold", IDENTITY)])
        self.location, self.spread = self.added[0], base.location
        self.moves = (self.location,), ()
        self.precision = max(base.precision, 1e-9 * (base.location is None))
        self.start_params, self.tail_index = self._start_params, self._tail_index
        self.turns = self._turns if base.breaks or base.turns else None
        if base.partial_mean is not None:
            self.partial_mean = self._partial_mean

    def with_base(self, base: Family) -> Family:
        return Shifted(base)

    def _turns(self, eta: Predictors) -> list[Any]:
        base = self.base
        past = base.breaks if base.turns is None else base.turns(self.base_predictors(eta))
        return [eta[self.location] + np.exp(t) for t in past]

    def _partial_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        assert self.base.partial_mean is not None
        threshold = eta[self.location]
        past = self.base.partial_mean(eta[: self.location], a - threshold, b - threshold, logp)
        return past + threshold * np.exp(log_between(self, a, b, eta) - logp)

    def _tail_index(self, eta: Predictors, upper: bool) -> Array:
        return tail_index(self.base, eta[: self.location]) if upper else np.array(np.inf)

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return eta[self.location], np.inf

    def _at(self, function: Callable[..., Jet], u: Jet, eta: Predictors) -> Jet:
        """A function of the base at the log time ``u``, which moves with the threshold."""
        own, k = eta[: self.location], self.location
        out = function(u.v, own, bool(u.g))
        if not u.g:
            return out
        if (j := self.base.location) is not None:  # a later time is a smaller scale
            cross = {i: -out.h.get((min(i, j), max(i, j)), 0.0) for i in range(k)}
            first, second = -out.g.get(j, 0.0), -cross[j]
        else:
            a, b, c, d = (function(u.v + i * _STEP, own, True) for i in (-2, -1, 1, 2))
            slope = ((c - b) * 8.0 - (d - a)) * (1 / (12 * _STEP))
            first, cross = slope.v, slope.g
            second = (16 * (b.v + c.v) - (a.v + d.v) - 30 * out.v) / (12 * _STEP**2)
        mixed = {(i, k): x * u.g[k] for i, x in cross.items()}
        return out + u.chain(0.0, first, second) + Jet(0.0, None, mixed)

    def _log_time(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Array]:
        """The log of the time past the threshold, and where there is none."""
        time = t - Jet.variable(eta, self.location, deriv)
        before, unit = time.v <= 0, self.unit(eta)
        return jet.log(Jet(np.where(before, _INSTANT * unit, time.v), time.g)), before

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        u, before = self._log_time(t, eta, deriv)
        if self.base.allows_zero:
            before = t < eta[self.location]
        return jet.where(before, Jet(-np.inf), self._at(self.base.logpdf, u, eta) - u)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        u, before = self._log_time(t, eta, deriv)
        return jet.where(before, Jet(0.0), self._at(self.base.logsf, u, eta))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        u, before = self._log_time(t, eta, deriv)
        return jet.where(before, Jet(-np.inf), self._at(self.base.logcdf, u, eta))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return eta[self.location] + np.exp(self.base.quantile(logp, logq, eta[: self.location]))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(eta[: self.location])

    def _start_params(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """The base's fit to the times past the threshold. A free one is put below the data."""
        rows, (*own, threshold) = problem.rows, problem.predictors
        level = np.zeros((1, 1))
        if threshold.width:
            upper = np.atleast_2d(np.where(rows.counts > 0, rows.upper - threshold.offset, np.inf))
            first = upper.min(1, keepdims=True)
            level = first - np.nanstd(np.where(upper < np.inf, upper, np.nan), 1, keepdims=True)
        origin = (level if len(level) > 1 else level[0]) + threshold.offset
        bounds = {k: getattr(rows, k) for k in ("lower", "upper", "entry", "right_truncation")}
        times = {k: y - origin for k, y in bounds.items() if y is not None}
        past = replace(rows, **{k: np.where(y > 0, y, -np.inf) for k, y in times.items()})
        params = fit(replace(problem, family=self.base, rows=past, predictors=own))
        if (k := self.spread) is not None:
            # A fit whose scale has diverged is no start, since a step in the threshold overflows.
            diverged = np.abs(own[k].at(params[:, problem.spans[k]])).max(1) > _OVERFLOW
            if diverged.any():
                plain, ends = np.zeros(params.shape[1]), np.append(past.lower, past.upper)
                typical = np.log(np.mean(ends[np.isfinite(ends)]))
                plain[problem.spans[k]] = own[k].nearest(typical - own[k].offset)
                params = np.where(diverged[:, None], plain, params)
        ones = threshold.nearest(1.0)
        return np.hstack([params, level * ones + np.zeros((len(params), 1))])[:, None]
