"""How a group's effect u acts on one row: as a random intercept, or as a frailty e^u.

These families have the parameters of their base, and then u itself. ``random_effect.py`` averages
them over u. Where that average has a closed form, it is here too.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form, Remapped
from smcensored.distributions.forms.distortions import DistortionForm, Power
from smcensored.distributions.forms.effect_distributions import (
    LogNormal,
)
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

OVERFLOWS = 1e280  # a cumulative hazard whose product with a variance may overflow


class RandomIntercept(Remapped):
    """``base`` with ``sign`` times the effect u added to its main predictor."""

    def __init__(self, base: Family, sign: int = 1) -> None:
        super().__init__(base, [Parameter("effect", IDENTITY)])
        self.key, self.sign = self.added[0], sign

    def with_base(self, base: Family) -> Family:
        return RandomIntercept(base, self.sign)

    def _signed(self, x: Any) -> Any:
        return x if self.sign > 0 else -x

    def base_predictors(self, eta: Predictors) -> Predictors:
        own = list(eta[: self.key])
        own[self.main] = own[self.main] + self._signed(eta[self.key])
        return own

    def from_base(self, x: Jet, eta: Predictors) -> Jet:
        """The derivatives in u are those in the main predictor, but for the sign."""
        main, key = self.main, self.key
        if main not in x.g:
            return x
        h = {(sum(pair) - main, key): self._signed(v) for pair, v in x.h.items() if main in pair}
        h[key, key] = x.h.get((main, main), 0.0)
        return Jet(x.v, x.g | {key: self._signed(x.g[main])}, x.h | h)


class SharedFrailty(DistortionForm):
    """``base`` with its hazard multiplied by e^u."""

    def __init__(self, base: Family) -> None:
        super().__init__(base, Power("effect"), flip=True)

    def with_base(self, base: Family) -> Family:
        return SharedFrailty(base)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        effect = Jet.variable(eta, self.added[0], deriv)
        return self.of_base(self.base.loghazard, t, eta, deriv) + effect

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loghazard(t, eta, deriv) + self.logsf(t, eta, deriv)


def _direction(family: Family) -> int:
    """1 if a larger main predictor lengthens life, and -1 if it raises the hazard or the odds."""
    if family.parameters[family.main].effect in ("hazard", "odds"):
        return -1
    if isinstance(family, Form) and family.main in family.positions:
        return _direction(family.base)
    return 1


def with_random_intercept(base: Family) -> Family:
    """``base`` given a random intercept, which lengthens life for all its causes or for none."""
    first = _direction(next(iter(base.causes.values()), base))
    return base.with_each_cause(lambda own: RandomIntercept(own, _direction(own) * first))


def far_log_cumhazard(family: Family, t: Array, cumhazard: Array, eta: Predictors) -> Array:
    """log H; where H has overflowed, by Laplace's expansion of the integral of the hazard."""
    step = 1e-3 * family.unit(eta)
    below, here, above = (family.loghazard(t + h, eta).v for h in (-step, 0, step))
    slope, bend = (above - below) / (2 * step), above - 2 * here + below
    bend = np.where(bend > 1e-13 * np.abs(here), bend / step**2, 0.0)  # or it is rounding error
    expanded = here - np.log(slope) + np.log1p(bend / slope**2)
    return np.where(cumhazard < np.inf, np.log(cumhazard), expanded)


class ClosedFormFrailty(Form):
    """``SharedFrailty(base)``, averaged over a frailty in closed form."""

    keeps_location = True

    def __init__(self, base: Family, mixing: LogNormal) -> None:
        super().__init__(base, [mixing.parameter])
        self.mixing, self.key = mixing, self.added[0]

    def with_base(self, base: Family) -> Family:
        return ClosedFormFrailty(base, self.mixing)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        mass = self.base.log_mass_at_infinity(self.base_predictors(eta))
        if np.all(mass == -np.inf):
            return mass
        averaged = self.mixing.log_moment(0, Jet(-mass), Jet(eta[self.key])).v
        return np.where(mass == -np.inf, mass, averaged)

    def _moment(self, events: int, t: Any, eta: Predictors, deriv: bool) -> Jet:
        """log E[w^events exp(-w H)] over the frailty w, for the base's cumulative hazard H."""
        cumhazard = -self.base.logsf(t, eta[: self.key], deriv)
        out = self.mixing.log_moment(events, cumhazard, Jet.variable(eta, self.key, deriv))
        if deriv:
            return jet.where(cumhazard.v == np.inf, Jet(-np.inf), out)

        def in_logs(t: Array, cumhazard: Array, *eta: Array) -> Jet:
            log = far_log_cumhazard(self.base, t, cumhazard, eta[: self.key])
            value = self.mixing.far_log_moment(events, log, eta[self.key])
            return Jet(np.where(np.isnan(value), -np.inf, value))

        return jet.patch(
            out, cumhazard.v > OVERFLOWS, in_logs, t, cumhazard.v, *eta[: self.key + 1]
        )

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.base.loghazard(t, eta[: self.key], deriv) + self._moment(1, t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._moment(0, t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        upper = self.logsf(t, eta, deriv)
        return jet.patch(  # so early that all is linear in the frailty, whose mean is 1
            jet.log1mexp(upper),
            upper.v > -1e-100,
            lambda t, *eta: self.base.logcdf(t, eta, deriv),
            t,
            *eta[: self.key],
        )
