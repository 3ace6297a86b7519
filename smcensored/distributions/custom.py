"""A family from a user's functions, with derivatives by differences in the predictors."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, complement
from smcensored.distributions.links import Parameter

Function = Callable[..., Any]
_STEP = 2e-3


def differentiate(
    function: Callable[[Predictors], Array], eta: Predictors, units: list[Any], ndim: int
) -> Jet:
    """Central differences at two step lengths, extrapolated, from one call of ``function``."""
    size = len(eta)
    pairs = list(itertools.combinations(range(size), 2))
    identity = np.eye(size)
    directions = np.array([*identity, *(identity[i] + identity[j] for i, j in pairs)])
    moves = np.vstack([np.zeros(size), *(length * directions for length in (1, -1, 2, -2))])
    moves = moves.reshape(moves.shape + (1,) * ndim)
    steps = [_STEP * unit for unit in units]
    values = function([e + moves[:, k] * steps[k] for k, e in enumerate(eta)])
    centre = values[0]
    right, left, far_right, far_left = (values[1:] - centre).reshape(
        4, len(directions), *centre.shape
    )
    first = (8 * (right - left) - (far_right - far_left)) / 12
    second = (16 * (right + left) - (far_right + far_left)) / 12
    hessian = {(k, k): second[k] / steps[k] ** 2 for k in range(size)}
    for (i, j), both in zip(pairs, second[size:]):
        hessian[i, j] = (both - second[i] - second[j]) / (2 * steps[i] * steps[j])
    return Jet(centre, {k: first[k] / steps[k] for k in range(size)}, hessian)


class Custom(Family):
    """``functions`` holds logpdf, logsf and perhaps logcdf and ppf, of y and named parameters."""

    precision = 1e-9
    shrinks = trusted = False

    def __init__(
        self, parameters: tuple[Parameter, ...], functions: Mapping[str, Function], positive: bool
    ) -> None:
        self.parameters, self.functions, self.positive = parameters, functions, positive
        self.location = None
        self._find_roles()

    @quiet
    def _find_roles(self) -> None:
        """See which predictor shifts the working value and which stretches it."""
        size = len(self.parameters)
        t, identity = np.array([-0.7, 0.1, 0.9]), np.eye(size)
        eta = np.array([p.starts[0] for p in self.parameters]) + np.linspace(0.13, 0.31, size)
        reference = self._call("logsf", t, list(eta))

        def same(t: Array, eta: Array) -> bool:
            value = self._call("logsf", t, list(eta))
            return bool(np.ptp(reference) > 0 and np.allclose(value, reference, 1e-9, 0))

        self.location = next(
            (k for k in range(size) if same(t + 0.4, eta + 0.4 * identity[k])), None
        )
        for k, sign in itertools.product(range(size), (1, -1)):
            if self.location not in (None, k):
                centre = eta[self.location]
                if same(centre + (t - centre) * np.exp(0.4), eta + 0.4 * sign * identity[k]):
                    self.spread, self.spread_sign, self.shrinks = k, sign, True

    def _named(self, eta: Predictors) -> dict[str, Any]:
        return {p.name: p.link.inverse(e) for p, e in zip(self.parameters, eta)}

    def _call(self, name: str, t: Any, eta: Predictors) -> Array:
        eta = eta[: len(self.parameters)]
        if name == "logcdf" and name not in self.functions:
            return complement(self._call("logsf", t, eta))
        value = np.asarray(self.functions[name](self.response(t), **self._named(eta)), dtype=float)
        value = value + np.zeros(np.broadcast_shapes(*map(np.shape, (t, *eta))))
        return value + t if name == "logpdf" and self.positive else value

    def _jet(self, name: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        if not deriv:
            return Jet(self._call(name, t, eta))
        eta = eta[: len(self.parameters)]
        units = [
            self.unit(eta)
            if k == self.location
            else np.maximum(1, np.abs(e) / 10)
            if p.link.name == "identity"
            else 1.0
            for k, (p, e) in enumerate(zip(self.parameters, eta))
        ]
        return differentiate(
            lambda at: self._call(name, t, at), eta, units, max(map(np.ndim, (t, *eta)))
        )

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logpdf", t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logsf", t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logcdf", t, eta, deriv)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        # A probability near 1 has too few digits for the user's ppf.
        if "ppf" in self.functions and np.all(np.minimum(logp, logq) > -14):
            return self.working(self.functions["ppf"](np.exp(logp), **self._named(eta)))
        return super().quantile(logp, logq, eta)

    def guesses(self, t: Array) -> Array:
        """Each parameter at its start, or at a size that the data suggest; the likeliest sets."""
        centre, spread = np.median(t), np.std(t) or 1.0
        sizes = [centre, -centre] if self.positive else [np.log(spread), -np.log(spread)]
        choices = [
            [*p.starts, *([self.response(centre), centre] if p.link.name == "identity" else sizes)]
            for p in self.parameters
        ]
        grid = np.array(list(itertools.islice(itertools.product(*choices), 4096)))
        fit = self._call(
            "logpdf", np.quantile(t, np.linspace(0.02, 0.98, 25)), list(grid.T[:, :, None])
        ).sum(1)
        return grid[np.argsort(-np.nan_to_num(fit, nan=-np.inf))[:8]]
