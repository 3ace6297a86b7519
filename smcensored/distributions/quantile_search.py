"""The quantiles of a distribution that has no formula for them, from its tails and its density."""

from __future__ import annotations

from functools import partial
from typing import Any, Protocol

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.numerics.jet import Jet
from smcensored.numerics.roots import find_roots

_TOLERANCE = 1e-12  # of a quantile, in the family's unit
_CANCELS = -1e13  # a log tail below which its difference from the log density has no digits left
_MET = 1e-3  # a residual this small at a closed bracket is rounding error, and no jump


class Searchable(Protocol):
    """The part of a `Family` that the search uses."""

    @property
    def location(self) -> int | None: ...
    def logpdf(self, t: Any, eta: Predictors) -> Jet: ...
    def logsf(self, t: Any, eta: Predictors) -> Jet: ...
    def logcdf(self, t: Any, eta: Predictors) -> Jet: ...
    def log_mass_at_infinity(self, eta: Predictors) -> Any: ...
    def support(self, eta: Predictors) -> tuple[Any, Any]: ...
    def margin(self, end: Any, eta: Predictors) -> Any: ...
    def unit(self, eta: Predictors) -> Any: ...


def search_quantile(family: Searchable, logp: Any, logq: Any, eta: Predictors) -> Array:
    """The working value with log cdf ``logp`` and log sf ``logq``; inf in the mass at infinity.

    The equation is in log(-log) of the smaller tail, which is nearly straight however thin the
    tail is. All arguments broadcast.
    """
    shape = np.broadcast_shapes(*map(np.shape, (logp, logq, *eta)))
    mass = family.log_mass_at_infinity(eta)
    never = np.broadcast_to((logq <= mass) & (mass > -np.inf), shape).ravel()
    logp, logq, *eta = (np.broadcast_to(a, shape).ravel() for a in (logp, logq, *eta))
    upper, goal, zeros = logq < logp, np.log(-np.minimum(logp, logq)), np.zeros(len(never))

    unit = family.unit(eta) + zeros
    first, last = (end + zeros for end in family.support(eta))
    low, high = first + family.margin(first, eta), last - family.margin(last, eta)
    inset = np.minimum(unit, (high - low) / 2)
    centre = zeros if family.location is None else eta[family.location]
    start = np.clip(centre, low + inset, high - inset)

    end = np.where(upper, last, first)
    out = np.where(never, np.inf, np.where(np.isinf(goal), end, np.nan))
    sought = np.flatnonzero(np.isfinite(goal + sum(eta)) & ~never)
    t, residual = find_roots(
        partial(_tail_equation, family),
        start[sought],
        [x[sought] for x in (upper, goal, *eta)],
        tolerance=_TOLERANCE * unit[sought],
        low=low[sought],
        high=high[sought],
        stride=2 * unit[sought],
    )
    # A bracket that closes without meeting the goal has found the end of the support, or else
    # the place where an endless tail underflows.
    found = (np.abs(residual) < _MET) | (np.isfinite(end[sought]) & ~np.isnan(t))
    out[sought] = np.where(found, t, end[sought])
    return out.reshape(shape)


def _tail_equation(
    family: Searchable, t: Array, upper: Array, goal: Array, *eta: Array
) -> tuple[Array, Array]:
    """How far log(-log) of a tail at ``t`` is past ``goal``, and Newton's step toward the goal."""
    log_tail = np.empty(len(t))
    for side, function in ((upper, family.logsf), (~upper, family.logcdf)):
        if side.any():
            log_tail[side] = function(t[side], [e[side] for e in eta]).v
    depth = -np.fmax(log_tail, -np.inf)  # NaN is taken for a tail that has underflowed
    residual = np.where(upper, 1.0, -1.0) * (np.log(depth) - goal)
    step = residual * log_tail * np.exp(log_tail - family.logpdf(t, list(eta)).v)
    return residual, np.where(log_tail > _CANCELS, step, np.nan)
