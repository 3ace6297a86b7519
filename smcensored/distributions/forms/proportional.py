"""Proportional hazards or odds, for any baseline family."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distorted, Distortion, Power, Tail
from smcensored.distributions.links import LOG, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet


class Odds(Distortion):
    """F / (1 - F) = r G / (1 - G)."""

    parameter = Parameter("relative_odds", LOG, effect="odds")

    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return -jet.softplus(q() - p() - e)

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return -jet.softplus(p() + e - q())

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return e - jet.logaddexp(q(), p() + e) * 2.0

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array]:
        return special.log_expit(logp - logq - e), special.log_expit(logq - logp + e)


class Proportional(Family):
    """``base`` with its hazard or its odds multiplied by a new main parameter, listed first."""

    def __init__(self, base: Family, effect: Effect) -> None:
        distortion: Distortion = Odds()
        if effect == "hazard":
            distortion = Power("relative_hazard")
            distortion.parameter = Parameter("relative_hazard")
        self.base, self.effect = base, effect
        self.inner = inner = Distorted(base, distortion, flip=effect == "hazard")
        self.inherit(inner)
        self.main, self.parameters = 0, (inner.parameters[-1], *base.parameters)
        self.location, self.spread = (
            k if k is None else k + 1 for k in (base.location, base.spread)
        )
        lower, upper = (tuple(k + 1 for k in movers) for movers in base.moves)
        self.moves = lower, upper
        self.derived = {
            name: replace(d, function=partial(_of_base, d.function))
            for name, d in base.derived.items()
        }
        if base.levels_off is not None:
            self.levels_off = partial(_of_base, base.levels_off)
        if inner.start_params is not None:
            self.start_params = self._start_params

    def _inner(self, eta: Predictors) -> list[Any]:
        return [*eta[1 : len(self.parameters)], eta[0]]

    def _outer(self, x: Jet) -> Jet:
        moved = {k: (k + 1) % len(self.parameters) for k in range(len(self.parameters))}
        second = {(moved[i], moved[j]): h for (i, j), h in x.h.items()}
        first = {moved[k]: g for k, g in x.g.items()}
        return Jet(x.v, first, {(min(key), max(key)): h for key, h in second.items()})

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._outer(self.inner.logpdf(t, self._inner(eta), deriv))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._outer(self.inner.logsf(t, self._inner(eta), deriv))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._outer(self.inner.logcdf(t, self._inner(eta), deriv))

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        if self.effect != "hazard":
            return super().loghazard(t, eta, deriv)
        own = self.base.loghazard(t, eta[1 : len(self.parameters)], deriv)
        return self._outer(own) + Jet.variable(eta, 0, deriv)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.inner.quantile(logp, logq, self._inner(eta))

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return self.inner.support(self._inner(eta))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.inner.log_mass_at_infinity(self._inner(eta))

    def smoothed(self, smoothing: float) -> Family:
        return Proportional(self.base.smoothed(smoothing), self.effect) if self.kinked else self

    def guesses(self, t: Array) -> Array:
        return np.roll(self.inner.guesses(t), 1, axis=1)

    def _start_params(self, problem: Any, fit: Callable[..., Array]) -> Array:
        assert self.inner.start_params is not None
        inner = replace(problem, family=self.inner, predictors=self._inner(problem.predictors))
        return np.roll(self.inner.start_params(inner, fit), problem.predictors[0].width, axis=-1)

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        def of_base(kind: Effect) -> dict[int, Jet]:
            return {k + 1: self._outer(x) for k, x in self.base.log_ratios(kind, eta[1:]).items()}

        own, wanted = of_base(self.effect), of_base(effect)
        if effect == self.effect:
            return {0: Jet(1.0), **own}
        # A base that is closed under the operation does the same with a parameter of its own.
        for k in own.keys() & wanted.keys():
            return {0: wanted[k] * _reciprocal(own[k]), **wanted}
        return wanted if effect == "time" else {}


def _of_base(function: Callable[[Predictors], Any], eta: Predictors) -> Any:
    return function(eta[1:])


def _reciprocal(x: Jet) -> Jet:
    return x.chain(1 / x.v, -1 / x.v**2, 2 / x.v**3)
