"""A family from a user's functions, with derivatives by differences in the predictors."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, complement
from smcensored.distributions.links import Parameter

Function = Callable[..., Any]
_STEP = 2e-3
# Two values of y at which a survival function has levelled off, if it ever does.
_FAR = (1e15, 1e30)
# A log mass below this is a floor that guards against log(0).
_LEAST_MASS = -690.0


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
        self,
        parameters: tuple[Parameter, ...],
        functions: Mapping[str, Function],
        positive: bool,
        whole_support: bool = False,
    ) -> None:
        self.parameters, self.functions, self.positive = parameters, functions, positive
        self.location = None
        if not whole_support:
            with suppress(Exception):  # check_family reports a function that fails
                self._find_edges()
        with suppress(DataError):  # code saved under another Python refuses to run
            self._find_roles()

    @quiet
    def _find_edges(self) -> None:
        """See whether the support has an end that moves, and on which side log sf is then NaN."""
        grid, edges, fills = np.sinh(np.linspace(-4, 4, 321)), set(), set()
        grid = grid if self.positive else np.sinh(grid / 2)
        shifts = np.linspace(0.13, 0.31, len(self.parameters))
        for start in itertools.islice(itertools.product(*(p.starts for p in self.parameters)), 243):
            eta = list(start + shifts)
            inside = self._inside(grid, eta)
            for k in np.flatnonzero(np.diff(inside))[:2]:
                fine, inward = np.linspace(grid[k], grid[k + 1], 2001), 1 - 2 * inside[k]
                edge = fine[np.diff(self._inside(fine, eta)).argmax()]
                t = edge + inward * np.array([-1e-3, 1e-3, 2e-3])
                beyond, near, nearby = self._call("logsf", t, eta)
                # Where the functions only underflow or cancel, the density is tiny or sf is level.
                if self._call("logpdf", t, eta)[1] > -20 and near != nearby:
                    edges.add((inward, round(edge, 3)))
                    fills |= {0.0 if inward > 0 else -np.inf} if np.isnan(beyond) else set()
        self.moving_support = len(edges) > len(dict(edges))
        self._logsf_outside = fills.pop() if len(fills) == 1 else np.nan

    def _inside(self, t: Any, eta: Predictors) -> Array:
        return np.isfinite(self._raw("logpdf", t, eta)) & (self._raw("logsf", t, eta) < 1e-12)

    @quiet
    def _find_roles(self) -> None:
        """See which predictor shifts the working value and which stretches it."""
        size = len(self.parameters)
        t, identity = np.array([-0.7, 0.1, 0.9]), np.eye(size)
        eta = np.array([p.starts[0] for p in self.parameters]) + np.linspace(0.13, 0.31, size)
        reference = self._call("logsf", t, list(eta))

        def same(t: Array, eta: Array) -> bool:
            value = self._call("logsf", t, list(eta))
            return bool(len(set(reference)) > 1 and np.allclose(value, reference, 1e-9, 0))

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
        if name == "logcdf" and (name not in self.functions or self.moving_support):
            return complement(self._call("logsf", t, eta))
        value = self._raw(name, t, eta)
        if not self.moving_support:
            return value
        # A formula need not hold outside its support.
        if name == "logpdf":
            return np.where(self._inside(t, eta), value, -np.inf)
        return np.where(np.isnan(value), self._logsf_outside, np.minimum(value, 0))

    def _raw(self, name: str, t: Any, eta: Predictors) -> Array:
        value = np.asarray(self.functions[name](self.response(t), **self._named(eta)), dtype=float)
        value = value + np.zeros(np.broadcast_shapes(*map(np.shape, (t, *eta))))
        return value + t if name == "logpdf" and self.positive else value

    def _jet(self, name: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        if not deriv:
            return Jet(self._call(name, t, eta))
        eta = eta[: len(self.parameters)]
        units = [self._unit_of(k, t, eta) for k in range(len(eta))]
        return differentiate(
            lambda at: self._call(name, t, at), eta, units, max(map(np.ndim, (t, *eta)))
        )

    def _unit_of(self, k: int, t: Any, eta: Predictors) -> Any:
        """A change in predictor ``k`` over which the functions bend."""
        if k == self.location:
            return self.unit(eta)
        if self.parameters[k].link.name != "identity":
            return 1.0
        # It may have units, as a rate has: then a small change multiplies the cumulative hazard.
        step = 1e-6 * np.abs(eta[k]) + 1e-12
        here, there = (
            self._call("logsf", t, [*eta[:k], e, *eta[k + 1 :]]) for e in (eta[k], eta[k] + step)
        )
        reach = step * (np.abs(here) + 1e-3) / np.abs(there - here)
        return np.fmin(np.maximum(1, np.abs(eta[k]) / 10), np.maximum(reach, step))

    def log_mass_at_infinity(self, eta: Predictors) -> Array:
        mass = self._call("logsf", np.array(np.inf), eta)
        if np.isnan(mass).any():
            far, farther = (self._call("logsf", self.working(y), eta) for y in _FAR)
            mass = np.where(np.isnan(mass) & (np.abs(far - farther) < 1e-9), farther, mass)
        return np.where(mass > _LEAST_MASS, mass, -np.inf)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logpdf", t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logsf", t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._jet("logcdf", t, eta, deriv)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        # A probability near 1 has too few digits for the user's ppf.
        if "ppf" in self.functions and np.all(np.minimum(logp, logq) > -14):
            t = self.working(self.functions["ppf"](np.exp(logp), **self._named(eta)))
            return np.where(logq <= self.log_mass_at_infinity(eta), np.inf, t)
        t = super().quantile(logp, logq, eta)
        if self.moving_support:  # the search does not find the ends, and can go astray beyond them
            missed = ~(np.abs(np.exp(self._call("logsf", t, eta)) - np.exp(logq)) < 1e-4)
            return np.where(np.isinf(logp + logq) | (missed & (logq > -9)), np.nan, t)
        return t

    def guesses(self, t: Array) -> Array:
        """Each parameter at its start, or at a size that the data suggest; the likeliest sets."""
        centre, spread = np.median(t), np.std(t) or 1.0
        sizes = [centre, -centre] if self.positive else [np.log(spread), -np.log(spread)]
        plain = [
            self.response(centre),
            centre,
            *(np.array([0.3, -0.3]) * np.exp(-centre))[: 2 * self.positive],
        ]
        choices = [
            [*p.starts, *(plain if p.link.name == "identity" else sizes)] for p in self.parameters
        ]
        grid = np.array(list(itertools.islice(itertools.product(*choices), 4096)))
        fit = self._call(
            "logpdf", np.quantile(t, np.linspace(0.02, 0.98, 25)), list(grid.T[:, :, None])
        ).sum(1)
        return grid[np.argsort(-np.nan_to_num(fit, nan=-np.inf))[:8]]
