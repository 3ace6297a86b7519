"""A family whose support has its ends smoothed away, so that a solver can step across them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.support import near_ends
from smcensored.numerics.finite_differences import differentiate
from smcensored.numerics.jet import Jet


class Softened(Form):
    """``base`` with each end of its support smoothed over ``width`` units of spread.

    A smooth increasing map takes the whole line onto the support, and is the identity away from
    its ends. So this is a distribution too, under which every value is possible.
    """

    bounded = shifted = kinked = False
    start_params = None
    precision = 1e-9

    def __init__(self, base: Family, width: float = 0.0) -> None:
        super().__init__(base)
        self.smoothing = width

    def with_base(self, base: Family) -> Family:
        return Softened(base, self.smoothing)

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return -np.inf, np.inf

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(eta)

    def smoothed(self, smoothing: float) -> Family:
        return Softened(self.base, smoothing)

    def _value(self, name: str, t: Any, eta: Predictors) -> Array:
        if not self.smoothing:
            return getattr(self.base, name)(t, eta).v
        (low, high), s = self.base.support(eta), self.smoothing * self.unit(eta)
        above, below = (t - low) / s, (high - t) / s
        bend = np.log1p(np.exp(-np.abs(above))) - np.log1p(np.exp(-np.abs(below)))
        value = getattr(self.base, name)(np.clip(t, low, high) + s * bend, eta).v
        if name != "logpdf":
            return value
        slope = special.log_expit(above) + special.log_expit(below)
        return value + slope + np.log(-np.expm1(-above - below))

    def _jet(self, name: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        if not deriv:
            return Jet(self._value(name, t, eta))
        units = [self.unit(eta) if k == self.location else 1.0 for k in range(len(eta))]
        units = near_ends(self.base, t, eta, units, self.smoothing)
        ndim = max(map(np.ndim, (t, *eta)))
        return differentiate(lambda at: self._value(name, t, at), eta, units, ndim)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logpdf", t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logsf", t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logcdf", t, eta, deriv)
