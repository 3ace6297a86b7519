"""Any family given that its value lies in a range. It is not fitted, so it has no derivatives."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.functionals import log_functions, moments
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics.jet import Jet


def quantile_between(
    family: Family, logp: Any, logq: Any, eta: Predictors, lower: Any, upper: Any
) -> Array:
    """``family.quantile`` given lower < Y <= upper; NaN where that has no probability."""
    inside = log_between(family, lower, upper, eta)
    a, b = family.working(lower), family.working(upper)
    below = np.logaddexp(log_functions.log_tail(family, a, eta, False), logp + inside)
    above = np.logaddexp(log_functions.log_beyond(family, upper, eta), logq + inside)
    t = family.quantile(np.minimum(below, 0), np.minimum(above, 0), eta)
    return np.where(inside > -np.inf, np.clip(t, a, b), np.nan)


class Surviving(Form):
    """``base`` given that Y exceeds one more predictor, at ``key``. The clock stays the same."""

    mass_at_zero = False

    def __init__(self, base: Family, key: int) -> None:
        super().__init__(base, [Parameter("given", IDENTITY, known=True)], key)
        self.key = key
        self.mean, self.turns = self._mean, self._turns

    def with_base(self, base: Family) -> Family:
        return Surviving(base, self.key)

    def _survived(self, eta: Predictors) -> Array:
        out = log_functions.log_beyond(self.base, eta[self.key], eta[: self.key])
        return np.where(out > -np.inf, out, np.nan)

    def _mean(self, eta: Predictors, given: Any, cap: Any) -> Array:
        return moments.mean(self.base, eta[: self.key], np.maximum(given, eta[self.key]), cap)

    def _turns(self, eta: Predictors) -> list[Any]:
        breaks = self.base.breaks if self.base.turns is None else self.base.turns(eta[: self.key])
        return [np.maximum(x, self.working(eta[self.key])) for x in breaks]

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        low, high = self.base.support(eta[: self.key])
        return np.maximum(low, self.working(eta[self.key])), high

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(eta[: self.key]) - self._survived(eta)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        value = np.where(
            t < self.working(eta[self.key]), -np.inf, self.base.logpdf(t, eta[: self.key]).v
        )
        return Jet(value - self._survived(eta))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        later = np.maximum(t, self.working(eta[self.key]))
        return Jet(
            log_functions.log_tail(self.base, later, eta[: self.key], True) - self._survived(eta)
        )

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        inside = log_between(self.base, eta[self.key], self.response(t), eta[: self.key])
        return Jet(np.minimum(inside - self._survived(eta), 0))

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        if deriv:
            return super().loghazard(t, eta, deriv)
        own = log_functions.log_hazard(self.base, eta[: self.key], self.response(t))
        return Jet(own + t if self.positive else own)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return quantile_between(self.base, logp, logq, eta[: self.key], eta[self.key], np.inf)
