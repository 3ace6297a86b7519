"""The distribution of a row whose group's effect has a posterior distribution of its own.

``Marginal`` averages over the effects of all groups. Once something is known of a group, the
average is over other weights, which ``likelihood/effect_posteriors.py`` gives on a grid of effects.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import CauseSpecificHazard
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.functionals.log_functions import log_beyond, log_tail
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics.chunks import slices
from smcensored.numerics.jet import Jet, complement

_BLOCK = 2**17  # values times nodes at a time, which fit the cache

# A log probability or density (value, node) given the effect. Its arguments are columns of
# working values, then the start and the stop of the window, and then the predictors.
_GivenEffect = Callable[..., Array]


class EffectGrid(NamedTuple):
    """Discrete distributions of a group's effect. Both arrays have the axes (distribution, node).

    The weights of each distribution sum to 1.
    """

    effects: Array
    log_weights: Array


def log_of_window(family: Family, start: Array, stop: Array, eta: Predictors) -> Array:
    """log P(start < Y <= stop), for bounds on the scale of the response."""
    if np.all(stop == np.inf):
        return log_beyond(family, start, eta)
    return log_between(family, start, stop, eta)


class EffectMixture(Family):
    """A mixture, over a grid of effects, of a row's distribution given the effect and its window.

    The predictors are those of the fitted family and then one more, the position of the row in
    ``grid`` and ``window``. It serves predictions and residuals, and has no derivatives.

    Parameters
    ----------
    marginal
        The family with a random effect.
    grid
        For each row, the distribution of its effect given that its value lies in its window.
    window
        The start and the stop of each row's window, on the scale of the response.
    """

    def __init__(self, marginal: Family, grid: EffectGrid, window: tuple[Array, Array]) -> None:
        assert marginal.random_effect is not None
        self.marginal, self.grid, self.window = marginal, grid, window
        self.conditional, self._key = marginal.given_effect, marginal.random_effect.key
        self.parameters = (*marginal.parameters, Parameter("row", IDENTITY, known=True))
        self.main, self.positive, self.causes = marginal.main, marginal.positive, marginal.causes
        self.location, self.equivariant = marginal.location, False
        self.spread, self.spread_sign = marginal.spread, marginal.spread_sign
        self.allows_zero, self.breaks = marginal.allows_zero, marginal.breaks
        self.mass_at_zero = marginal.mass_at_zero

    @property
    def mains(self) -> list[int]:
        return self.marginal.mains

    def of_cause(self, label: str) -> Family:
        return _MixedSubdistribution(self, label)

    def without(self, labels: Collection[str]) -> Family:
        return EffectMixture(self.marginal.without(labels), self.grid, self.window)

    def with_hazard_of(self, label: str) -> Family:
        return CauseSpecificHazard(self, label)

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        start, stop = (self.working(end[np.asarray(eta[-1], int)]) for end in self.window)
        return start, stop

    def log_mean(self, function: _GivenEffect, values: list[Any], eta: Predictors) -> Array:
        """The log of the mean over the effect of exp(``function``) over the window's chance."""
        arrays = np.broadcast_arrays(*values, *eta[: len(self.parameters) - 1], eta[-1])
        *columns, positions = (a.reshape(-1, 1) for a in arrays)
        out, step = np.empty(len(positions)), max(1, _BLOCK // self.grid.effects.shape[1])
        for part in slices(len(out), step):
            rows, own = positions[part, 0].astype(int), [column[part] for column in columns]
            bounds, given = own[: len(values)], own[len(values) :]
            given[self._key] = self.grid.effects[rows]
            start, stop = (end[rows, None] for end in self.window)
            terms = function(*bounds, start, stop, given)
            terms = terms - log_of_window(self.conditional, start, stop, given)
            out[part] = _log_weighted_mean(terms, self.grid.log_weights[rows])
        return out.reshape(arrays[0].shape)

    def log_density(self, family: Family, t: Any, eta: Predictors) -> Array:
        """The mean over the effect of the density of ``family``, which is 0 outside the window."""

        def given_effect(t: Array, start: Array, stop: Array, eta: Predictors) -> Array:
            inside = (self.working(start) <= t) & (t <= self.working(stop))
            return np.where(inside, family.logpdf(t, eta).v, -np.inf)

        return self.log_mean(given_effect, [t], eta)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self.log_density(self.conditional, t, eta))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def given_effect(t: Array, start: Array, stop: Array, eta: Predictors) -> Array:
            if np.all(stop == np.inf):
                return log_tail(self.conditional, np.maximum(t, self.working(start)), eta, True)
            y = np.where(t == -np.inf, t, self.response(t))  # below any mass at zero
            return log_between(self.conditional, np.clip(y, start, stop), stop, eta)

        return Jet(np.minimum(self.log_mean(given_effect, [t], eta), 0))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(complement(self.logsf(t, eta).v))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        def given_effect(start: Array, stop: Array, eta: Predictors) -> Array:
            return np.where(stop == np.inf, self.conditional.log_mass_at_infinity(eta), -np.inf)

        if np.all(self.marginal.log_mass_at_infinity(eta[:-1]) == -np.inf):
            return -np.inf
        return self.log_mean(given_effect, [], eta)


class _MixedSubdistribution(Family):
    """The failures from one cause of an `EffectMixture`; see ``Family.of_cause``."""

    location = None

    def __init__(self, whole: EffectMixture, label: str) -> None:
        self.whole, self.parameters = whole, whole.parameters
        self.conditional, self.mass_at_zero = whole.conditional.of_cause(label), whole.mass_at_zero

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self.whole.log_density(self.conditional, t, eta))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.whole.logsf(t, eta)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loginterval(-np.inf, t, np.inf, eta)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def given_effect(a: Array, b: Array, start: Array, stop: Array, eta: Predictors) -> Array:
            a, b = np.maximum(a, self.working(start)), np.minimum(b, self.working(stop))
            return self.conditional.loginterval(a, b, b - a, eta).v

        return Jet(self.whole.log_mean(given_effect, [a, b], eta))


def _log_weighted_mean(logs: Array, log_weights: Array) -> Array:
    """The log of the weighted mean of exp(``logs``) over the last axis.

    A term that is NaN has overflowed at a remote effect, and counts for nothing.
    """
    terms = np.fmax(logs + log_weights, -np.inf)
    top = terms.max(-1, keepdims=True).clip(min=np.finfo(float).min)
    out = top[:, 0] + np.log(np.exp(terms - top).sum(-1))
    if (near_one := np.abs(out) < 1e-3).any():  # where the sum has lost the digits that matter
        shortfalls = np.exp(log_weights[near_one]) * np.expm1(logs[near_one])
        out[near_one] = np.log1p(np.where(np.isfinite(shortfalls), shortfalls, 0).sum(-1))
    return out
