"""Families that shift and stretch a kernel, on the response or on its log."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.family import Derived, Family, Inverse
from smcensored.distributions.functionals.expectations import log_between
from smcensored.distributions.functionals.partial_means import length_biased_mean
from smcensored.distributions.links import IDENTITY, LOG, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

RATE = Derived(LOG, lambda eta: -eta[0], Inverse("scale", lambda rate: -rate))


class LocationScale(Family):
    """The distribution of ``t = location + spread * Z``, with Z from ``kernel``.

    The names say which form it takes. A first parameter ``loc`` puts it on the real line, and
    ``scale`` on the log of a positive response. A second parameter is the spread, or its
    reciprocal if called ``shape``; with none the spread is 1.
    """

    def __init__(
        self, kernel: kernels.Kernel, *names: str, derived: Mapping[str, Derived] | None = None
    ) -> None:
        self.kernel = kernel
        self.positive = names[0] != "loc"
        self.parameters = tuple(Parameter(n, IDENTITY if n == "loc" else LOG) for n in names)
        self.log_concave = kernel.log_concave
        self.derived = derived or {}
        if len(names) == 2:
            self.spread, self.spread_sign = 1, -1 if names[1] == "shape" else 1
        else:
            self.allows_zero, self.derived = True, {"rate": RATE}
            self.memoryless = isinstance(kernel, kernels.SmallestExtreme)
        if self.positive and type(kernel).tilted is not kernels.Kernel.tilted:
            self.partial_mean = self._length_biased_mean
        elif type(kernel) is kernels.Normal:
            self.partial_mean = self._partial_normal_mean

    def _length_biased_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        def tilted(t: Array, upper: bool) -> tuple[Any, Any]:
            z = t if np.isinf(t).all() else (t - eta[0]) / self.unit(eta)
            total, share = self.kernel.tilted(z, self.unit(eta), upper)
            return eta[0] + total, share

        return length_biased_mean(tilted, a, b, logp)

    def _partial_normal_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        low, high = (np.exp(self.logpdf(end, eta).v - logp) for end in (a, b))
        share = np.exp(log_between(self, a, b, eta) - logp)
        return eta[0] * share + self.unit(eta) ** 2 * (low - high)

    def _lift(self, curve: Any, t: Any, eta: Predictors, deriv: bool, density: bool = False) -> Jet:
        """A kernel function at the standardised ``t``. The hot path, so written out by hand."""
        if self.spread is None:
            out = curve(t - eta[0], deriv)
            return Jet(out[0], {0: -out[1]}, {(0, 0): out[2]}) if deriv else Jet(out[0])
        inverted = self.spread_sign < 0
        log_rate = eta[1] if inverted else -eta[1]
        rate = np.exp(log_rate)
        z = (t - eta[0]) * rate
        out = curve(z, deriv)
        v = out[0] + log_rate if density else out[0]
        if not deriv:
            return Jet(v)
        _, d1, d2 = out
        stretch = d1 * z + 1 if density else d1 * z
        cross = d2 * z + d1
        return Jet(
            v,
            {0: d1 * -rate, 1: stretch if inverted else -stretch},
            {
                (0, 0): d2 * (rate * rate),
                (0, 1): cross * (self.spread_sign * rate),
                (1, 1): cross * z,
            },
        )

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._lift(self.kernel.logpdf, t, eta, deriv, density=True)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._lift(self.kernel.logsf, t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._lift(self.kernel.logcdf, t, eta, deriv)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._lift(self.kernel.loghazard, t, eta, deriv, density=True)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return eta[0] + self.unit(eta) * self.kernel.quantile(logp, logq)

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        proportional = {"hazard": kernels.SmallestExtreme, "odds": kernels.Logistic}
        if type(self.kernel) is not proportional.get(effect):
            return super().log_ratios(effect, eta)
        if self.spread is None:
            return {0: Jet(-1.0)}
        return {0: -jet.exp(Jet.variable(eta, 1, True) * -self.spread_sign)}


class LaplaceScale(LocationScale):
    """A location-scale family on the Laplace kernel, whose log density has a corner."""

    kinked = True
    kernel: kernels.Laplace

    def __init__(self, *names: str) -> None:
        super().__init__(kernels.Laplace(), *names)

    def smoothed(self, smoothing: float) -> Family:
        family = copy(self)
        family.kernel = kernels.Laplace(smoothing)
        return family

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        # Quadrature would miss the corner. In the distance m of the interval's middle from the
        # peak and its half-width h, the probability is e^-m sinh(h), or 1 - e^-h cosh(m) inside.
        rate = jet.exp(Jet.variable(eta, 1, deriv) * -self.spread_sign)
        h = rate * (width / 2)
        middle = ((a - Jet.variable(eta, 0, deriv)) + width / 2) * rate
        smoothing = self.kernel.smoothing
        m = jet.soft_abs(middle, smoothing)
        outside = h - m + jet.log1mexp(h * -2.0) - jet.LOG2
        if not smoothing:  # cosh is even, and smooth where abs is not
            m = middle
        size = np.abs(m.v)
        logcosh = np.where(size < 20, np.log1p(2 * np.sinh(size / 2) ** 2), size - jet.LOG2)
        inside = jet.log1mexp(m.chain(logcosh, np.tanh(m.v), np.cosh(m.v) ** -2.0) - h)
        return jet.where(size < h.v, inside, outside)
