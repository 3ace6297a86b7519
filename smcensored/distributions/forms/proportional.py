"""Proportional hazards or odds, for any baseline family."""

from __future__ import annotations

from typing import Any

from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distortion, DistortionForm, Power, Tail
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


class Proportional(DistortionForm):
    """``base`` with its hazard or its odds multiplied by a new main parameter, listed first."""

    main = 0
    keeps_effects = True

    def __init__(self, base: Family, effect: Effect) -> None:
        distortion: Distortion = Odds()
        if effect == "hazard":
            distortion = Power("relative_hazard")
            distortion.parameter = Parameter("relative_hazard")
        super().__init__(base, distortion, flip=effect == "hazard", at=0)
        self.effect = effect

    def with_base(self, base: Family) -> Family:
        return Proportional(base, self.effect)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        if self.effect != "hazard":
            return super().loghazard(t, eta, deriv)
        return self.of_base(self.base.loghazard, t, eta, deriv) + Jet.variable(eta, 0, deriv)

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        own, wanted = super().log_ratios(self.effect, eta), super().log_ratios(effect, eta)
        if effect == self.effect:
            return {0: Jet(1.0), **own}
        # A base that is closed under the operation does the same with a parameter of its own.
        for k in own.keys() & wanted.keys():
            return {0: wanted[k] * _reciprocal(own[k]), **wanted}
        return wanted if effect == "time" else {}


def _reciprocal(x: Jet) -> Jet:
    return x.chain(1 / x.v, -1 / x.v**2, 2 / x.v**3)
