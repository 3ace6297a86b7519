"""Families made from another by bending its probabilities: F = distortion(G)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.links import LOG, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, complement

# log G or log(1 - G), worked out only if it is asked for.
Tail = Callable[[], Jet]
_CANCELS = -1e6  # below this log G, the difference log g - log G has under ten decimals
_STEP = 1e-7  # of the distance into a tail: a central difference then has about eight digits


class Distortion(ABC):
    """An increasing map of [0, 1] onto itself, with one parameter whose predictor is ``e``."""

    parameter: Parameter
    proper = True  # False if it falls short of 1

    @abstractmethod
    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        """log F."""

    @abstractmethod
    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        """log(1 - F)."""

    @abstractmethod
    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        """log dF/dG."""

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array] | None:
        """log G and log(1 - G) from the same of F; None if there is no closed form."""
        return None


class Power(Distortion):
    """F = G^c."""

    def __init__(self, name: str) -> None:
        # Past the limit, log g and (c - 1) log G are so large that their sum loses digits.
        self.parameter = Parameter(name, LOG, (0.0, -1.5, 1.5, 4.0), 14.0)

    def lower(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return p() * jet.exp(e)

    def upper(self, p: Tail, q: Tail, e: Jet) -> Jet:
        log_g = p()
        out, remote = jet.log1mexp(log_g * jet.exp(e)), log_g.v > -1e-30
        return jet.where(remote, q() + e, out) if np.any(remote) else out

    def slope(self, p: Tail, q: Tail, e: Jet) -> Jet:
        return e + p() * e.chain(np.expm1(e.v), np.exp(e.v), np.exp(e.v))

    def invert(self, logp: Array, logq: Array, e: Array) -> tuple[Array, Array]:
        log_g = logp * np.exp(-e)
        return log_g, np.where(logq - np.minimum(e, 0) < -70, logq - e, complement(log_g))


class DistortionForm(Form):
    """``base`` with a distortion applied to its cdf, or to its survival function if ``flip``.

    The distortion's parameter is at position ``at``, and by default last.
    """

    keeps_location = True

    def __init__(
        self, base: Family, distortion: Distortion, flip: bool = False, at: int | None = None
    ) -> None:
        if distortion.parameter.name in base.names:
            raise ValueError(
                f"The base already has a parameter {distortion.parameter.name!r}; give another "
                "name."
            )
        if not base.regular:
            raise ValueError(
                "A threshold family cannot be a base. State its support in define_family."
            )
        own = distortion.parameter
        if flip and isinstance(distortion, Power):  # S = G^c
            own = replace(own, effect="hazard")
        super().__init__(base, [own], at)
        self.distortion, self.flip = distortion, flip
        self.allows_zero = base.allows_zero and (flip or not isinstance(distortion, Power))

    def _parts(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Tail, Tail, Jet]:
        """The arguments of a `Distortion`: the tail that it bends, the other, and its predictor."""
        tails = [
            lambda: self.of_base(self.base.logcdf, t, eta, deriv),
            lambda: self.of_base(self.base.logsf, t, eta, deriv),
        ]
        return tails[self.flip], tails[not self.flip], Jet.variable(eta, self.added[0], deriv)

    def _tail(self, t: Any, eta: Predictors, deriv: bool, upper: bool) -> Jet:
        near, far = self.distortion.lower, self.distortion.upper
        if upper != self.flip:
            near, far = far, near

        def from_other_side(t: Array, *eta: Array) -> Jet:
            return jet.log1mexp(far(*self._parts(t, eta, deriv)))

        out = near(*self._parts(t, eta, deriv))
        if not isinstance(self.distortion, Power):
            # Close to 1, a probability has few digits of its own.
            out = jet.patch(out, out.v > -1e-4, from_other_side, t, *eta[: len(self.parameters)])
        if self.bounded:
            low, high = self.support(eta)
            certain = (
                t <= low if upper else (t >= high) & (self.log_mass_at_infinity(eta) == -np.inf)
            )
            out = jet.where(certain, Jet(0.0), out)
        return out

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        base = self.of_base(self.base.logpdf, t, eta, deriv)
        p, q, e = self._parts(t, eta, deriv)
        out, tiny = base + self.distortion.slope(p, q, e), e.v < -self.distortion.parameter.limit
        out = jet.where(base.v == -np.inf, base, out) if self.bounded else out
        if not (isinstance(self.distortion, Power) and np.any(tiny)):
            return out

        def by_hazard(t: Array, *eta: Array) -> Jet:
            """c G^c times g / G, which is a central difference of log G."""
            location = 0.0 if self.location is None else eta[self.location]
            step = _STEP * (self.unit(eta) + np.abs(t - location)) * (-1 if self.flip else 1)
            above, below = (self._parts(t + h, eta, deriv)[0]() for h in (step, -step))
            p, q, e = self._parts(t, eta, deriv)
            return e + self.distortion.lower(p, q, e) + jet.log((above - below) * (0.5 / abs(step)))

        return jet.patch(out, tiny & (p().v < _CANCELS), by_hazard, t, *eta[: len(self.parameters)])

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail(t, eta, deriv, upper=True)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail(t, eta, deriv, upper=False)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        mass = self.base.log_mass_at_infinity(self.base_predictors(eta))
        if self.distortion.proper and np.all(mass == -np.inf):
            return -np.inf
        p, q, e = lambda: Jet(complement(mass)), lambda: Jet(mass), Jet(eta[self.added[0]])
        bent = self.distortion.lower(q, p, e) if self.flip else self.distortion.upper(p, q, e)
        return np.where((mass == -np.inf) & self.distortion.proper, mass, bent.v)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        own = self.added[0]
        tails = self.distortion.invert(*((logq, logp) if self.flip else (logp, logq)), eta[own])
        if tails is None:
            return super().quantile(logp, logq, eta)
        a, b = tails[::-1] if self.flip else tails
        # Each is accurate where it is the smaller.
        a, b = np.where(a < b, a, complement(b)), np.where(a < b, complement(a), b)
        t = self.base.quantile(a, b, self.base_predictors(eta))
        if not self.bounded:
            return t
        mass = self.log_mass_at_infinity(eta)
        return np.where((logq <= mass) & (mass > -np.inf), np.inf, t)


class Distorted(DistortionForm):
    """A distortion that makes a family in its own right, such as the exponentiated Weibull.

    Its ratios are of its own distribution, and the base's advice on a diverging fit does not apply.
    """

    def with_base(self, base: Family) -> Family:
        return Distorted(base, self.distortion, self.flip)

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        return Family.log_ratios(self, effect, eta)

    def boundary_hint(self, eta: Predictors) -> str:
        return ""


def kumaraswamy(base: Family, first: str, second: str) -> Family:
    """F = 1 - (1 - G^a)^b."""
    outer = Power(second)
    outer.parameter = replace(outer.parameter, starts=(0.0, -1.5, 2.0))
    return Distorted(Distorted(base, Power(first)), outer, flip=True)
