"""Families whose main parameter multiplies the hazard: the usual Gompertz, and steps."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.links import IDENTITY, LOG, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

_EXTREME = kernels.SmallestExtreme()
_RATE = Parameter("rate", effect="hazard")
_FAR = 600.0  # past this log time, e^t is about to overflow


def typical_times(rows: Any) -> tuple[Array, Array, Array]:
    """Of each row in use, a positive time, its weight, and whether it is that of a failure.

    The time is the middle of a finite interval, and otherwise where the row was censored.
    """
    lower, upper, weights = np.broadcast_arrays(rows.lower, rows.upper, rows.counts)
    lower, failed = np.maximum(lower, 0), upper < np.inf
    times = np.where(failed, lower + (upper - lower) / 2, lower)
    used = (weights > 0) & (times > 0)
    return times[used], weights[used], failed[used]


def constant_starts(problem: Any, values: Array) -> Array:
    """The coefficients that come closest to each row of predictors, as ``start_params``."""
    parts = []
    for predictor, value in zip(problem.predictors, np.atleast_2d(values).T):
        some = predictor.take(slice(1)) if predictor.plain else predictor
        parts.append(some.nearest(value[:, None] - some.offset))
    return np.hstack(parts)[None]


class _ByRate(Family):
    """A hazard that is ``rate`` at time 0, and constant where the other predictors are 0."""

    location = None
    allows_zero = True

    def __init__(self) -> None:
        self.start_params = self._exponential_start

    @abstractmethod
    def _log_cumhazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet: ...

    @abstractmethod
    def _log_hazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet: ...

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._log_hazard(t, eta, deriv)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._log_hazard(t, eta, deriv) + self.logsf(t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return -jet.exp(self._log_cumhazard(t, eta, deriv))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        x = self._log_cumhazard(t, eta, deriv)
        return jet.where(x.v > 7, Jet(0.0), x.chain(*_EXTREME.logcdf(x.v, deriv)))

    def _exponential_start(self, problem: Any, fit: Callable[..., Array]) -> Array:
        times, weights, failed = typical_times(problem.rows)
        values = np.zeros(len(self.parameters))
        if len(times):
            values[0] = np.log((weights @ failed + weights.min() / 2) / (weights @ times))
        return constant_starts(problem, values)


class GompertzPH(_ByRate):
    """h = rate exp(shape y). ``duration`` is a span of time over which the data vary."""

    def __init__(self, duration: float) -> None:
        super().__init__()
        self.parameters = (_RATE, Parameter("shape", IDENTITY, unit=1 / duration))

    def _growth(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        return Jet.variable(eta, 1, deriv) * np.exp(np.minimum(t, _FAR))

    def _log_hazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        return Jet.variable(eta, 0, deriv) + t + self._growth(t, eta, deriv)

    def _log_cumhazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        x = self._growth(t, eta, deriv)
        out = jet.logexprel(x) + t
        # Where survival levels off, log y must cancel exactly, or rounding would make it rise.
        out.v = np.where(x.v < -1, np.log1p(-np.exp(x.v)) - np.log(-eta[1]), out.v)
        return out + Jet.variable(eta, 0, deriv)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return np.where(eta[1] < 0, -np.exp(eta[0] - np.log(-eta[1])), -np.inf)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        constant, log_shape = _EXTREME.quantile(logp, logq) - eta[0], np.log(np.abs(eta[1]))
        x = constant + log_shape
        growth = np.where(eta[1] > 0, np.logaddexp(x, 0), -jet.complement(np.minimum(x, 0)))
        return np.where((x < -40) | (eta[1] == 0), constant, np.log(growth) - log_shape)


class Piecewise(_ByRate):
    """A constant hazard on each (a, b]: ``rate`` on the first, and a ratio to that on the rest."""

    shrinks = False

    def __init__(self, cuts: Sequence[float]) -> None:
        super().__init__()
        self.edges, self.breaks = np.array([0, *cuts, np.inf]), tuple(np.log(cuts))
        # A time on a cut stays in the earlier piece, however its logarithm is rounded.
        self._ends = np.log(cuts) + 4 * np.spacing(np.abs(np.log(cuts)))
        self.pieces, self.partial_mean = range(len(cuts) + 1), self._partial_mean
        self.parameters = (_RATE, *(Parameter(f"ratio{k + 1}") for k in self.pieces[1:]))
        self.derived = {f"rate{k + 1}": Derived(LOG, partial(_log_rate, k)) for k in self.pieces}

    def _partial_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        out, log_reached = np.zeros(()), -logp
        for k in self.pieces:
            rate, (first, last) = np.exp(_log_rate(k, eta)), self.edges[k : k + 2]
            start, stop = np.clip(a, first, last), np.clip(b, first, last)
            x = rate * (stop - start)
            own = start * -np.expm1(-x) + special.gammainc(2, x) / rate
            out = out + np.where(
                stop > start, np.exp(log_reached - rate * (start - first)) * own, 0
            )
            log_reached = log_reached - rate * (last - first)
        return out

    def _log_hazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        piece, out = np.searchsorted(self._ends, t), Jet.variable(eta, 0, deriv) + t
        for k in self.pieces[1:]:
            out = out + Jet.variable(eta, k, deriv) * (piece == k)
        return out

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        y, edges = np.exp(t), self.edges
        parts = [
            np.exp(_log_rate(k, eta)) * (edges[k] - np.clip(y, edges[k], edges[k + 1]))
            for k in self.pieces
        ]
        total = sum(parts)
        if not deriv:
            return Jet(total)
        first = dict(enumerate([total, *parts[1:]]))
        return Jet(total, first, {(j, k): x for k, x in first.items() for j in (0, k)})

    def _log_cumhazard(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        early = Jet.variable(eta, 0, deriv) + t  # which holds where e^t underflows
        return jet.where(t < self.breaks[0], early, jet.log(-self.logsf(t, eta, deriv)))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        log_cumhazard = _EXTREME.quantile(logp, logq)
        out, left = log_cumhazard - eta[0], np.exp(log_cumhazard)
        for k in self.pieces[1:]:
            left = left - np.exp(_log_rate(k - 1, eta)) * (self.edges[k] - self.edges[k - 1])
            out = np.where(left > 0, np.log(self.edges[k] + left / np.exp(_log_rate(k, eta))), out)
        return out


def _log_rate(piece: int, eta: Predictors) -> Any:
    return eta[0] + eta[piece] if piece else eta[0]
