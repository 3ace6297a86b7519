"""Scale families given by their cumulative hazard."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.family import Family
from smcensored.distributions.links import LOG, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, logexprel

_EXTREME = kernels.SmallestExtreme()


class ByHazard(Family):
    """A family of ``scale`` and ``shape``, as functions of z = log(y / scale) and log(shape)."""

    allows_zero = True

    @abstractmethod
    def _log_cumhazard(self, z: Jet, shape: Jet) -> Jet: ...

    @abstractmethod
    def _log_hazard(self, z: Jet, shape: Jet) -> Jet:
        """On the working scale."""

    @abstractmethod
    def _invert(self, log_cumhazard: Array, shape: Array) -> Array: ...

    def _parts(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Jet]:
        return t - Jet.variable(eta, 0, deriv), Jet.variable(eta, 1, deriv)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        parts = self._parts(t, eta, deriv)
        return self._log_hazard(*parts) - jet.exp(self._log_cumhazard(*parts))

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._log_hazard(*self._parts(t, eta, deriv))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return -jet.exp(self._log_cumhazard(*self._parts(t, eta, deriv)))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        x = self._log_cumhazard(*self._parts(t, eta, deriv))
        return jet.where(x.v > 7, Jet(0.0), x.chain(*_EXTREME.logcdf(x.v, deriv)))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return eta[0] + self._invert(_EXTREME.quantile(logp, logq), eta[1])


def _log_softplus(x: Any) -> Array:
    return np.where(x < -40, x, np.log(np.logaddexp(x, 0)))


class Gompertz(ByHazard):
    """H = shape (e^(y / scale) - 1)."""

    parameters = (
        Parameter("scale"),
        Parameter("shape", LOG, (0.0, 2.0, -2.0, -5.0, -12.0, -40.0, -200.0), 700.0, "hazard"),
    )

    def _log_cumhazard(self, z: Jet, shape: Jet) -> Jet:
        return shape + z + logexprel(jet.exp(jet.where(z.v > 300, Jet(300.0), z)))

    def _log_hazard(self, z: Jet, shape: Jet) -> Jet:
        return shape + z + jet.exp(jet.where(z.v > 300, Jet(300.0), z))

    def _invert(self, log_cumhazard: Array, shape: Array) -> Array:
        return _log_softplus(log_cumhazard - shape)

    def boundary_hint(self, eta: Predictors) -> str:
        # With so large a shape, the hazard is constant to within a percent over all the lifetimes.
        if np.all(eta[1] > 7):
            return "The hazard does not rise, as this family's must. In GompertzPH it can fall."
        return ""


class NadarajahHaghighi(ByHazard):
    """H = (1 + y / scale)^shape - 1."""

    parameters = (Parameter("scale"), Parameter("shape", LOG, (0.0, -1.5, 1.5), 30.0))
    shrinks = False

    def _log_cumhazard(self, z: Jet, shape: Jet) -> Jet:
        x = jet.softplus(z)
        return shape + z - logexprel(x) + logexprel(x * jet.exp(shape))

    def _log_hazard(self, z: Jet, shape: Jet) -> Jet:
        x = jet.softplus(z)
        return shape + z - x + x * jet.exp(shape)

    def _invert(self, log_cumhazard: Array, shape: Array) -> Array:
        log_x = _log_softplus(log_cumhazard) - shape
        return np.where(log_x == np.inf, np.inf, log_x + logexprel(Jet(np.exp(log_x))).v)
