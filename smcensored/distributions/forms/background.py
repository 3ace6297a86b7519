"""A family for the excess over a known background hazard.

What is known of a row, such as its age, comes as further predictors that have no coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.composite import Composite, Part
from smcensored.distributions.family import Background, Family
from smcensored.distributions.forms.base import Form
from smcensored.distributions.functionals import log_functions, smooth_expectation
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet


class Constant:
    """The one known value is the hazard itself."""

    size = 1

    def hazard(self, y: Array, known: Predictors) -> Array:
        return np.asarray(known[0])

    def cumhazard(self, y: Array, known: Predictors) -> Array:
        return np.where(known[0] > 0, known[0] * y, 0.0)

    def area(self, start: Array, y: Array, known: Predictors) -> Array:
        return _lived(known[0], y - start)


def _lived(rate: Array, span: Array) -> Array:
    return np.where(rate > 0, -np.expm1(-rate * span) / rate, span)


@dataclass(eq=False)
class ByAge:
    """``rates`` (group..., age) hold from each of ``ages`` to the next, the last for ever.

    The known values are the age at time 0, and a code for each way of grouping. ``unit`` is the
    length of a year, or whatever the ages are in, on the scale of the response.
    """

    ages: Array
    rates: Array
    unit: float

    @property
    def size(self) -> int:
        return self.rates.ndim

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """At each of the ages, the cumulative hazard and the area under the survival curve."""

        def running(steps: Array) -> Array:
            return np.concatenate([0 * self.rates[..., :1], steps.cumsum(-1)], -1)

        rates, widths = self.rates[..., :-1], np.diff(self.ages)
        cumhazard = running(rates * widths)
        return cumhazard, running(np.exp(-cumhazard[..., :-1]) * _lived(rates, widths))

    def _cell(self, y: Any, known: Predictors) -> tuple[tuple[Array, ...], Array]:
        """Where the attained age is in the table, and how far it is into its band."""
        age = known[0] + y / self.unit
        band = np.maximum(np.searchsorted(self.ages, age, "right") - 1, 0)
        groups = (np.rint(np.nan_to_num(code)).astype(int) for code in known[1:])
        return (*groups, band), age - self.ages[band]

    def hazard(self, y: Array, known: Predictors) -> Array:
        return self.rates[self._cell(y, known)[0]] / self.unit

    def _since_birth(self, y: Any, known: Predictors) -> Array:
        cell, into = self._cell(y, known)
        return self._tables[0][cell] + np.where(self.rates[cell] > 0, self.rates[cell] * into, 0)

    def cumhazard(self, y: Array, known: Predictors) -> Array:
        return self._since_birth(y, known) - self._since_birth(0.0, known)

    def area(self, start: Array, y: Array, known: Predictors) -> Array:
        cumhazard, areas = self._tables
        first, last = (
            areas[cell] + np.exp(-cumhazard[cell]) * _lived(self.rates[cell], into)
            for cell, into in (self._cell(end, known) for end in (start, y))
        )
        return self.unit * (last - first) * np.exp(self._since_birth(start, known))


class AllCauses(Form, Composite):
    """The first of two failures: one from ``net``, and one from the background."""

    background: Background
    keeps_effects = linear = True

    def __init__(self, net: Family, background: Background) -> None:
        if net.moves[0]:
            raise ValueError(
                "A background hazard needs a family whose support does not start at a parameter."
            )
        super().__init__(net, [Parameter("background", IDENTITY, known=True)] * background.size)
        self.background = background
        if net.positive:
            self.mean = self._mean

    def with_base(self, base: Family) -> Family:
        return type(self)(base, self.background)

    @property
    def net(self) -> Family:
        return self.base

    @cached_property
    def recorded(self) -> Family:
        return _Relative(self.base, self.background)

    def _known(self, t: Any, eta: Predictors) -> tuple[Array, Predictors]:
        return np.maximum(self.response(t), 0), eta[
            len(self.base.parameters) : len(self.parameters)
        ]

    def _cumhazard(self, t: Any, eta: Predictors) -> Array:
        return self.background.cumhazard(*self._known(t, eta))

    def _log_rate(self, t: Any, eta: Predictors) -> Array:
        """The log of the background's hazard, per unit of the working value."""
        return np.log(self.background.hazard(*self._known(t, eta))) + (t if self.positive else 0)

    @property
    def parts(self) -> list[Part]:
        return [Part(self.base, slice(len(self.base.parameters)))]

    def log_shares(self, t: Array, eta: Predictors) -> list[Array]:
        excess = self.base.loghazard(t, self.base_predictors(eta)).v
        return [-np.logaddexp(0.0, self._log_rate(t, eta) - excess)]

    def _relative_density(self, t: Any, eta: Predictors, deriv: bool) -> Jet:
        rate, own = self._log_rate(t, eta), self.base_predictors(eta)
        return jet.logaddexp(self.base.logpdf(t, own, deriv), self.base.logsf(t, own, deriv) + rate)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._relative_density(t, eta, deriv) - self._cumhazard(t, eta)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.base.logsf(t, self.base_predictors(eta), deriv) - self._cumhazard(t, eta)

    def _either(self, t: Any, net: Jet, cumhazard: Array, eta: Predictors, deriv: bool) -> Jet:
        """The log chance of the event ``net``, or else of a background failure before ``t``."""
        other = self.base.logsf(t, self.base_predictors(eta), deriv) + jet.complement(-cumhazard)
        return jet.logaddexp(net, other)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        net = self.base.logcdf(t, self.base_predictors(eta), deriv)
        return self._either(t, net, self._cumhazard(t, eta), eta, deriv)

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return -np.inf, self.base.support(self.base_predictors(eta))[1]

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(self.base_predictors(eta)) - self._cumhazard(
            np.inf, eta
        )

    def _mean(self, eta: Predictors, given: Any, cap: Any) -> Array:
        """Over the net lifetime, the mean of the time lived under the background alone."""
        own, size, start = (
            self.base_predictors(eta),
            len(self.base.parameters),
            np.maximum(given, 0.0),
        )
        known = eta[size : len(self.parameters)]

        def lived(t: Array, log_weight: Array, more: Predictors) -> Array:
            return self.background.area(more[size], np.exp(t), more[size + 1 :]) * np.exp(
                log_weight
            )

        a, b = self.working(given), self.working(np.maximum(cap, start))
        failing = smooth_expectation.expect(self.base, lived, own, a, b, start, *known)
        beyond = np.exp(
            log_functions.log_tail(self.base, b, own, True)
            - log_functions.log_tail(self.base, a, own, True)
        )
        lasting = np.where(beyond > 0, beyond * self.background.area(start, np.exp(b), known), 0.0)
        return np.minimum(start + failing + lasting, cap)


class _Relative(AllCauses):
    """The likelihood of a row over the background's survival to its lower bound."""

    @property
    def recorded(self) -> Family:
        return self

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._relative_density(t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.base.logsf(t, self.base_predictors(eta), deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        net = self.base.loginterval(a, b, width, self.base_predictors(eta), deriv)
        return self._either(b, net, self._cumhazard(b, eta) - self._cumhazard(a, eta), eta, deriv)

    def finite_quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.base.finite_quantile(logp, logq, self.base_predictors(eta))
