"""A frozen distribution of scipy's, seen as a family that is evaluated but never fitted."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.numerics.jet import Jet


class Foreign(Family):
    """Its predictors, ``arguments``, are those that the distribution was frozen with."""

    positive, location = False, None

    def __init__(self, frozen: Any) -> None:
        self.dist = frozen.dist
        names = [*(self.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args)) | frozen.kwds
        self.parameters = tuple(Parameter(name, IDENTITY) for name in names)
        self.arguments = [given[name] for name in names]

    def _call(self, name: str, x: Any, eta: Predictors) -> Array:
        return np.asarray(getattr(self.dist, name)(x, *eta[: len(self.parameters)]))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._call("logpdf", t, eta))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._call("logsf", t, eta))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._call("logcdf", t, eta))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        low, high = self._call("ppf", np.exp(logp), eta), self._call("isf", np.exp(logq), eta)
        return np.where(logp < logq, low, high)

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        low, high = self.dist.support(*eta[: len(self.parameters)])
        return low, high
