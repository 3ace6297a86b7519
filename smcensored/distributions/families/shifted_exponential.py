"""Exponential lifetimes that begin at a threshold."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.families.location_scale import RATE, LocationScale
from smcensored.distributions.family import Derived, Family, Inverse
from smcensored.distributions.links import IDENTITY, LOGIT, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

# A fitted threshold lies on a value of the data, and rounding may put it this far past it.
_ROUNDING = 1e-10
_EXPONENTIAL = LocationScale(kernels.SmallestExtreme(), "scale")


class Threshold(Family):
    """``threshold`` plus an exponential with mean ``scale``.

    Smoothed by s, its survival function is (1 + e^(z / s))^-s: log-concave, and nowhere 1.
    """

    parameters: tuple[Parameter, ...] = (Parameter("scale"), Parameter("threshold", IDENTITY))
    location: int = 1
    spread = 0
    positive = regular = False
    log_concave = kinked = memoryless = True
    moves: tuple[tuple[int, ...], tuple[int, ...]] = ((1,), ())
    smoothing = 0.0
    derived: Mapping[str, Derived] = {
        "rate": RATE,
        "mtsf": Derived(
            IDENTITY,
            lambda eta: eta[-1] + np.exp(eta[0]),
            Inverse("threshold", lambda mean, scale: mean - jet.exp(scale), ("scale",)),
        ),
    }

    @property
    def unshifted(self) -> Family | None:
        """The family that ``threshold=`` shifts into this one, through which it takes the forms."""
        return None if self.joint else _EXPONENTIAL

    def smoothed(self, smoothing: float) -> Family:
        family = copy(self)
        family.smoothing = smoothing
        return family

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return eta[self.location], np.inf

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """Past the threshold, the hazard is 1 / scale."""
        return {0: Jet(-1.0)} if effect == "hazard" else {}

    def _standard(self, t: Any, eta: Predictors, deriv: bool, k: int) -> Jet:
        return (t - Jet.variable(eta, self.location, deriv)) * jet.exp(-Jet.variable(eta, k, deriv))

    def _survival(self, t: Any, eta: Predictors, deriv: bool, k: int = 0) -> Jet:
        z, s = self._standard(t, eta, deriv, k), self.smoothing
        if not s:
            return z.chain(-np.maximum(z.v, 0), -1.0 * (z.v > 0), 0.0)
        share = special.expit(z.v / s)
        return z.chain(-s * np.logaddexp(z.v / s, 0), -share, -share * special.expit(-z.v / s) / s)

    def _hazard(self, t: Any, eta: Predictors, deriv: bool, k: int = 0) -> Jet:
        z, s, log_scale = (
            self._standard(t, eta, deriv, k),
            self.smoothing,
            Jet.variable(eta, k, deriv),
        )
        if not s:
            slack = _ROUNDING + 4e-16 * np.abs(t) * np.exp(-eta[k])
            return np.where(z.v < -slack, -np.inf, 0.0) - log_scale
        rest = special.expit(-z.v / s)
        bend = -rest * special.expit(z.v / s) / s**2
        return z.chain(special.log_expit(z.v / s), rest / s, bend) - log_scale

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._hazard(t, eta, deriv) + self._survival(t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._survival(t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        survival = self._survival(t, eta, deriv)
        out, s = jet.log1mexp(survival), self.smoothing
        if not s:
            return jet.where(survival.v == 0, Jet(-np.inf), out)
        z = self._standard(t, eta, deriv, 0)
        return jet.where(z.v < -40 * s, z * (1 / s) + np.log(s), out)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return eta[self.location] - np.exp(eta[0]) * logq


def _log_mean_exit(eta: Predictors) -> Any:
    return -np.logaddexp(-eta[0], -eta[1])


class SharedThreshold(Threshold):
    """The lifetime, in a model whose censoring time is exponential from the same threshold."""

    parameters = (Parameter("scale"), Parameter("censoring_scale"), Threshold.parameters[1])
    location, joint, moves = 2, True, ((2,), ())
    derived: Mapping[str, Derived] = {
        **Threshold.derived,
        "hazard": RATE,
        "failure_probability": Derived(
            LOGIT,
            lambda eta: eta[1] - eta[0],
            Inverse("censoring_scale", lambda odds, scale: odds + scale, ("scale",)),
        ),
    }

    @property
    def recorded(self) -> Family:
        return _Joint()

    def censoring(self, eta: Predictors) -> tuple[Family, Predictors]:
        return Threshold(), [eta[1], eta[2]]

    def exits(self, eta: Predictors) -> tuple[Family, Predictors]:
        return Threshold(), [_log_mean_exit(eta), eta[2]]

    def derived_for(self, units: float) -> Mapping[str, Derived]:
        harmonic = special.digamma(units + 1) + np.euler_gamma
        return {
            **self.derived,
            "expected_test_time": Derived(
                IDENTITY, lambda eta: eta[2] + harmonic * np.exp(_log_mean_exit(eta))
            ),
            "uncensored_test_time": Derived(
                IDENTITY, lambda eta: eta[2] + harmonic * np.exp(eta[0])
            ),
        }


class _Joint(SharedThreshold):
    """The density of a time and its status: ``logpdf`` for a failure, ``logsf`` if censored."""

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return super().logpdf(t, eta, deriv) + self._survival(t, eta, deriv, 1)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        censoring = self._hazard(t, eta, deriv, 1) + self._survival(t, eta, deriv, 1)
        return censoring + self._survival(t, eta, deriv)
