"""A family from a user's functions, with derivatives by differences in the predictors."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.families.custom_tails import FAR, FarQuantiles, log_tail_of_density
from smcensored.distributions.family import Family
from smcensored.distributions.links import Parameter
from smcensored.distributions.support import GRID, locate_ends, near_ends
from smcensored.numerics.finite_differences import differentiate
from smcensored.numerics.jet import Jet, complement, patch

Function = Callable[..., Any]
# Two values of y at which a survival function has levelled off, if it ever does.
_FAR = (1e15, 1e30)
# A log mass below this is a floor that guards against log(0).
_LEAST_MASS = -690.0
# A fitted end lies on a value of the data, and rounding may put it this many spreads past it.
_ROUNDING = 1e-10
# Below this, the log of a probability that was not worked out in logs loses digits.
_SUBNORMAL = -700.0
_SIGNS = {"logsf": 1, "logcdf": -1}
_OUTSIDE = {"logpdf": (-np.inf, -np.inf), "logsf": (0.0, -np.inf), "logcdf": (-np.inf, 0.0)}


def probes(parameters: tuple[Parameter, ...]) -> list[Array]:
    """Sets of predictors around the starts, at no special value: an array for each parameter."""
    starts = itertools.islice(itertools.product(*(p.starts for p in parameters)), 243)
    return list((np.array(list(starts)) + np.linspace(0.13, 0.31, len(parameters))).T)


class Custom(Family):
    """``functions`` holds logpdf, logsf and perhaps logcdf and ppf, of y and named parameters.

    ``ends`` gives the support from the named parameters. Without it, that is found from the others.
    """

    precision = 1e-9
    shrinks = trusted = False
    _mends_tails = False  # until the roles and the support are known
    _last_search: tuple[Array, tuple[Array, Array]] | None = None

    def __init__(
        self,
        parameters: tuple[Parameter, ...],
        functions: Mapping[str, Function],
        positive: bool,
        ends: Function | None = None,
    ) -> None:
        self.parameters, self.functions, self.positive = parameters, functions, positive
        self.location, self.ends, self._sides = None, ends, (True, True)
        with suppress(DataError):  # code saved under another Python refuses to run
            self._find_roles()
            # Functions that fail in the search are left for check_family to report.
            with suppress(Exception if ends is None else DataError):
                self._find_support()
        self._mends_tails = True

    @quiet
    def _find_support(self) -> None:
        """See on which sides the support has an end, and which parameters move each."""
        eta = probes(self.parameters)
        ends, sides, moves = self._ends(eta), [], []
        moved = [self._ends([*eta[:k], e + 0.05, *eta[k + 1 :]]) for k, e in enumerate(eta)]
        for side, inward in enumerate((1, -1)):
            real = np.isfinite(end := ends[side] + 0 * eta[0])
            if self.ends is None:
                # Where the functions only underflow or cancel, the density is tiny or sf is level.
                near, nearby = (end + inward * k * 1e-3 * self.unit(eta) for k in (1, 2))
                real &= self._raw("logpdf", near, eta) > -20
                real &= self._raw("logsf", near, eta) != self._raw("logsf", nearby, eta)
            sides.append(bool(real.any()))
            changes = [(real & (np.abs(other[side] - end) > 1e-9)).any() for other in moved]
            moves.append(tuple(np.flatnonzero(changes).tolist()))
        self._sides, self.moves = (sides[0], sides[1]), (moves[0], moves[1])
        self.bounded = any(sides)

    def _ends(self, eta: Predictors) -> tuple[Any, Any]:
        if self.ends is not None:
            low, high = self.ends(**self._named(eta))
            return self.working(low), self.working(high)
        # An end follows the location and the spread, so most rows share one search.
        roles = (self.location, self.spread)
        table = np.stack(
            np.broadcast_arrays(*(0.0 if k in roles else e for k, e in enumerate(eta)))
        )
        keys = np.tensordot(np.sqrt(np.arange(len(eta)) + np.pi), table, 1)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        found = self._search(table.reshape(len(eta), -1)[:, first])
        low, high = (end[which].reshape(keys.shape) for end in found)
        centre, unit = 0.0 if self.location is None else eta[self.location], self.unit(eta)
        return (
            centre + unit * low if self._sides[0] else -np.inf,
            centre + unit * high if self._sides[1] else np.inf,
        )

    def _search(self, standard: Array) -> tuple[Array, Array]:
        """The ends for each column of predictors. Successive calls often ask the same."""
        if (last := self._last_search) and np.array_equal(last[0], standard):
            return last[1]

        def inside(t: Array) -> Array:
            eta = list(standard[..., None])
            return np.isfinite(self._raw("logpdf", t, eta)) & (self._raw("logsf", t, eta) <= 1e-15)

        found = locate_ends(inside, GRID if self.positive else np.sinh(GRID / 2))
        self._last_search = standard, found
        return found

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return self._ends(eta[: len(self.parameters)]) if self.bounded else (-np.inf, np.inf)

    @quiet
    def _find_roles(self) -> None:
        """See which predictor shifts the working value and which stretches it."""
        size = len(self.parameters)
        t, identity = np.array([-0.7, -0.2, 0.1, 0.5, 0.9]), np.eye(size)
        eta = np.array([p.starts[0] for p in self.parameters]) + np.linspace(0.13, 0.31, size)
        reference = self._call("logsf", t, list(eta))

        def same(t: Array, eta: Array) -> bool:
            value = self._call("logsf", t, list(eta))
            varies = len(set(reference[np.isfinite(reference)])) > 1
            return bool(varies and np.allclose(value, reference, 1e-9, 0, equal_nan=True))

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
        value = self._stated(name, t, eta)
        if name == "logpdf" or not self._mends_tails or not (value <= -FAR).any():
            return value
        # Where the user's tail has lost its digits, the integral of the density takes its place.
        lost = (value == -np.inf) | ((value < _SUBNORMAL) & (value > _SUBNORMAL - 50))
        if self._loses_digits[name]:
            lost = value <= -FAR
        lost = lost & np.isfinite(t) & np.isinf(self.support(eta)[name == "logsf"])

        def mended(stated: Array, t: Array, *eta: Array) -> Jet:
            found = self._tail_of_density(name, t, eta)
            return Jet(np.where(np.isnan(found), stated, found))

        return patch(Jet(value), lost, mended, value, t, *eta).v

    def _tail_of_density(self, name: str, t: Array, eta: Predictors) -> Array:
        t, unit, *own = (x.ravel() for x in np.broadcast_arrays(t, self.unit(eta), *eta))
        found = log_tail_of_density(partial(self._raw, "logpdf"), t, own, unit, _SIGNS[name])
        return np.logaddexp(found, self.log_mass_at_infinity(own)) if name == "logsf" else found

    @cached_property
    def _loses_digits(self) -> dict[str, bool]:
        """Whether each tail strays from the density's integral before it underflows."""
        eta = [e[:: max(1, len(e) // 3), None] for e in probes(self.parameters)]
        centre = 0.0 if self.location is None else eta[self.location]
        out = {}
        for name, sign in _SIGNS.items():
            t = centre + sign * np.geomspace(0.5, 200 if self.positive else 1e12, 80)
            t, *own = np.broadcast_arrays(t, *eta)
            density = self._raw("logpdf", t, own)
            far = (density < -30) & (density > -600)
            # The first and the last such point for each set of predictors.
            count = far.cumsum(1)
            far &= (count == 1) | (count == count[:, -1:])
            t, own = t[far], [e[far] for e in own]
            gap = self._stated(name, t, own) - self._tail_of_density(name, t, own)
            out[name] = not far.any() or not (np.abs(gap) < 1e-7).all()
        return out

    def _stated(self, name: str, t: Any, eta: Predictors) -> Array:
        """One of the user's functions, with its right value outside the support."""
        if name == "logcdf" and name not in self.functions:
            return complement(self._stated("logsf", t, eta))
        value = self._raw(name, t, eta)
        if not self.bounded:
            return value
        # A formula need not hold outside its support, nor on an end.
        value, unit = value if name == "logpdf" else np.minimum(value, 0), self.unit(eta)
        for end, inward, outside in zip(self.support(eta), (1, -1), _OUTSIDE[name]):
            depth, margin = inward * (t - end), self.margin(end, eta)
            value = np.where(depth < margin / 2, outside, value)
            on_end = (depth < margin / 2) & (depth > -margin - _ROUNDING * unit)
            if name == "logpdf" and on_end.any():
                near, far = (self._raw(name, end + inward * k * margin, eta) for k in (1, 100))
                limit = np.where(
                    np.abs(near - far) < 1e-6, near, np.where(near > far, np.inf, -np.inf)
                )
                value = np.where(on_end, limit, value)
        return value

    def _raw(self, name: str, t: Any, eta: Predictors) -> Array:
        value = np.asarray(self.functions[name](self.response(t), **self._named(eta)), dtype=float)
        value = value + np.zeros(np.broadcast_shapes(*map(np.shape, (t, *eta))))
        return value + t if name == "logpdf" and self.positive else value

    def _jet(self, name: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        if not deriv:
            return Jet(self._call(name, t, eta))
        eta = eta[: len(self.parameters)]
        units = [self._unit_of(k, t, eta) for k in range(len(eta))]
        units = near_ends(self, t, eta, units, 1e-6)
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
        eta = eta[: len(self.parameters)]
        mass = self._stated("logsf", np.array(np.inf), eta)
        if np.isnan(mass).any():
            far, farther = (self._stated("logsf", self.working(y), eta) for y in _FAR)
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
        if "ppf" in self.functions and np.all(np.minimum(logp, logq) > -FAR):
            t = self.working(self.functions["ppf"](np.exp(logp), **self._named(eta)))
            return np.where(logq <= self.log_mass_at_infinity(eta), np.inf, t)
        eta, depth = eta[: len(self.parameters)], -np.minimum(logp, logq)
        far = (depth > FAR) & (depth < np.inf) & np.isfinite(sum(eta))
        if not far.any():
            return super().quantile(logp, logq, eta)
        low, high = self.support(eta)
        proper = self.log_mass_at_infinity(eta) == -np.inf
        below = far & (logp < logq) & (low == -np.inf)
        above = far & (logq < logp) & (high == np.inf) & proper
        logp, logq = (np.where(below | above, np.nan, x) for x in (logp, logq))
        out = Jet(super().quantile(logp, logq, eta))
        for upper, rows in ((False, below), (True, above)):
            out = patch(out, rows, partial(self._far_quantile, upper), depth, *eta)
        return out.v

    @cached_property
    def _far(self) -> dict[bool, FarQuantiles]:
        """The last of each tail, by whether it is the upper. Older pickles do not hold this."""
        return {}

    def _far_quantile(self, upper: bool, depth: Array, *eta: Array) -> Jet:
        # A quantile follows the location, so most rows share one table.
        table = np.array([0 * e if k == self.location else e for k, e in enumerate(eta)])
        distinct, sets = np.unique(table, return_inverse=True, axis=1)
        known = self._far.get(upper)
        if known is None or not np.array_equal(known.eta, distinct):
            known = self._far[upper] = FarQuantiles(self, distinct, upper)
        shift = 0.0 if self.location is None else eta[self.location]
        return Jet(shift + known(depth, sets.ravel()))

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
