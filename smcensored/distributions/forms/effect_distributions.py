"""The distributions of the effect u that a group shares. A frailty is w = e^u.

Integrals are over z = u / sd, whose distribution tends to the standard normal as the variance
tends to 0. So derivatives keep their digits at that boundary. ``v`` is always the predictor of the
variance, on a log link.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from smcensored._types import Array, Curve
from smcensored.distributions.links import LOG, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet
from smcensored.numerics.trapezoid import TOLERANCE, Integrand, Rule, rules

NO_VARIANCE = -300.0  # a predictor at which the effect is 0 to the last digit, in any units
_LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])


class Mixing:
    """A normal effect. The log density of any other is -penalty(u) / variance + tilt."""

    # It may have the units of the response, so the limit is only short of overflow.
    parameter = Parameter("group_sd", LOG, limit=200.0, null_on_boundary=True)
    power = 1.0  # sd = exp(power * v)

    def sd(self, v: Any) -> Array:
        return np.exp(self.power * np.maximum(v, NO_VARIANCE))

    def draw(self, v: Array, rng: np.random.Generator) -> Array:
        """An effect u for each variance."""
        return self.sd(v) * rng.standard_normal(v.shape)

    def penalty(self, u: Array, deriv: bool) -> Curve:
        return (u * u / 2, u, 1.0) if deriv else (u * u / 2,)

    tilt = 0.0  # times u

    def constant(self, v: Array, deriv: bool) -> Curve:
        """The rest of the log density of z, with its derivatives in v."""
        return -_LOG_ROOT_2PI + 0 * v, 0.0, 0.0

    def log_density(self, z: Array, v: Array, key: int) -> Jet:
        """The derivatives in v, under ``key``, of the log density at a fixed z."""
        return Jet(0.0)

    def rules(self, f: Integrand, v: Array, tolerance: float = TOLERANCE) -> Iterator[Rule]:
        """Rules in z for E[exp(f(u))], for units that each have a variance."""
        sds, constants = self.sd(v), self.constant(v, False)[0]

        def integrand(units: Array, z: Array, deriv: bool) -> Curve:
            sd = sds[units]
            u, precision = z * sd, sd**-2.0
            own, penalty = f(units, u, deriv), self.penalty(u, deriv)
            value = own[0] - penalty[0] * precision + constants[units]
            value = value + self.tilt * u if self.tilt else value
            if not deriv:
                return (value,)
            slope = (own[1] + self.tilt) * sd - penalty[1] / sd
            return value, slope, own[2] * sd * sd - penalty[2]

        return rules(integrand, len(v), tolerance)

    def at_fixed_z(self, term: Jet, u: Array, key: int) -> Jet:
        """A jet whose derivatives under ``key`` are in u, with those in v in their place."""
        if key not in term.g:
            return term
        move = self.power * u
        g = term.g | {key: term.g[key] * move}
        h = {pair: x * move if key in pair else x for pair, x in term.h.items()}
        h[key, key] = h.get((key, key), 0.0) * move + g[key] * self.power
        return Jet(term.v, g, h)

    def log_mean(
        self,
        function: Callable[[Array, Sequence[Array], bool], Jet],
        key: int,
        arrays: Sequence[Any],
        v: Any,
        deriv: bool,
        tolerance: float = TOLERANCE,
    ) -> Jet:
        """log E[exp(function(u, arrays))] for each element. Under ``key`` are derivatives in u."""
        shape = np.broadcast_shapes(*map(np.shape, (*arrays, v)))
        flat = [
            np.broadcast_to(a, shape).ravel() if np.size(a) != 1 else np.ravel(a) for a in arrays
        ]
        v = np.broadcast_to(v, shape).ravel()
        out = Jet(np.empty(len(v)))
        for start in range(0, len(v), _CHUNK):

            def at(units: Array, u: Array, deriv: bool, start: int = start) -> Jet:
                return function(u, [a if len(a) == 1 else a[start + units] for a in flat], deriv)

            own = v[start : start + _CHUNK]
            for rule in self.rules(lambda *a, at=at: curve_of(at(*a), key, a[1]), own, tolerance):
                found, there = Jet(rule.log_integral), own[rule.units]
                if deriv:
                    u = rule.z * self.sd(there)
                    term = self.at_fixed_z(at(rule.units, u, True), u, key)
                    found = rule.log_jet(term + self.log_density(rule.z, there, key))
                put(out, start + rule.units, found)
        return each(out, lambda x: x.reshape(shape))


_CHUNK = 1024  # integrals at a time, whose nodes fit the cache


def curve_of(term: Jet, key: int, like: Array) -> Curve:
    """The value, and any derivatives under ``key``, in the shape of ``like``."""
    parts = (term.v, term.g.get(key, 0.0), term.h.get((key, key), 0.0))
    return tuple(np.broadcast_to(x, like.shape) for x in parts)


def each(term: Jet, function: Callable[[Any], Any]) -> Jet:
    """A linear function of a jet."""
    g = {key: function(x) for key, x in term.g.items()}
    return Jet(function(term.v), g, {pair: function(x) for pair, x in term.h.items()})


def put(whole: Jet, where: Array, part: Jet) -> None:
    """Write some elements of a jet."""
    whole.v[where] = part.v
    tables: list[tuple[dict[Any, Any], dict[Any, Any]]] = [(whole.g, part.g), (whole.h, part.h)]
    for table, new in tables:
        for key, x in new.items():
            if key not in table:
                table[key] = np.zeros(whole.v.shape)
            table[key][where] = x


def hazard_term(u: Array, arrays: Sequence[Array], deriv: bool) -> Jet:
    """log(w^events exp(-w H)), with derivatives in H under 0 and in u under 1."""
    events, cumhazard = arrays
    w = -np.exp(u)
    lost = w * cumhazard
    if not deriv:
        return Jet(events * u + lost)
    return Jet(events * u + lost, {0: w, 1: events + lost}, {(0, 1): w, (1, 1): lost})


class LogNormal(Mixing):
    """A frailty whose log is normal with mean 0."""

    # Past the limit a variance is too small to matter, or too large to compute with.
    parameter = Parameter("frailty_variance", LOG, limit=40.0, null_on_boundary=True)
    power = 0.5
    closed = False  # whether one row's marginal distribution has a closed form

    def log_moment(self, events: Any, cumhazard: Jet, v: Jet) -> Jet:
        """log E[w^events exp(-w H)]: all that a frailty does to exact and right-censored rows."""
        deriv = bool(cumhazard.g or v.g)
        found = self.log_mean(hazard_term, 1, [events, cumhazard.v], v.v, deriv)
        if not deriv:
            return found
        second = found.h[0, 0], found.h[0, 1], found.h[1, 1]
        return jet.chain2(cumhazard, v, found.v, (found.g[0], found.g[1]), second)

    def log_cumhazard(self, logq: Array, v: Any) -> Array:
        """If ``closed``, log H where the marginal log survival is ``logq``."""
        raise NotImplementedError

    def far_log_moment(self, events: int, log_cumhazard: Array, v: Any) -> Array:
        """If ``closed``, the `log_moment` of 0 or 1 events where H is near overflow or past it."""
        raise NotImplementedError

    def kendall_tau(self, v: Any) -> Array:
        """E[((w - w') / (w + w'))^2] over two groups, as 1 - E[sech^2((u - u') / 2)]."""
        sd = self.sd(v)[..., None] / np.sqrt(2)
        x = np.linspace(-9, 9, 181) * np.minimum(sd, 2)
        weights = np.exp(-((x / sd) ** 2) / 2 - _LOG_ROOT_2PI) * np.minimum(sd, 2) / sd / 10
        direct, rest = (weights * np.tanh(x) ** 2).sum(-1), (weights / np.cosh(x) ** 2).sum(-1)
        return np.where(sd[..., 0] < 1, direct, 1 - rest)


class _MeanOne(LogNormal):
    """A frailty with mean 1."""

    closed = True

    def log_density(self, z: Array, v: Array, key: int) -> Jet:
        sd = self.sd(v)
        u, precision = z * sd, sd**-2.0
        penalty, slope, bend = (x * precision for x in self.penalty(u, True))
        _, first, second = self.constant(v, True)
        g = penalty + (self.tilt - slope) * u / 2 + first
        h = (self.tilt + 3 * slope - bend * u) * u / 4 - penalty + second
        return Jet(0.0, {key: g}, {(key, key): h})


def _stirling_error(a: Array, deriv: bool) -> Curve:
    """log Gamma(a) less Stirling's formula, and its derivatives in log(a)."""
    powers, near = -1.0 - 2 * np.arange(len(_STIRLING)), a < 15
    out = [np.array(polyval(a**-2.0, _STIRLING * powers**k) / a) for k in range(1 + 2 * deriv)]
    a, inverse = np.unique(np.asarray(a)[near], return_inverse=True)  # few differ, and are slow
    out[0][near] = (special.gammaln(a) - (a - 0.5) * np.log(a) + a - _LOG_ROOT_2PI)[inverse]
    if deriv:
        first = a * (special.digamma(a) - np.log(a)) + 0.5
        out[1][near], out[2][near] = (
            first[inverse],
            (first + a * a * special.zeta(2, a) - a - 0.5)[inverse],
        )
    return tuple(out)


class Gamma(_MeanOne):
    def draw(self, v: Array, rng: np.random.Generator) -> Array:
        variance = self.sd(v) ** 2  # in logs: with a large one, a frailty can underflow
        larger = np.log(rng.gamma(1 / variance + 1, variance))
        return larger - variance * rng.standard_exponential(v.shape)

    def penalty(self, u: Array, deriv: bool) -> Curve:
        grown = np.expm1(u)
        value = np.where(
            np.abs(u) < 1e-3, u * u * (0.5 + u * (1 / 6 + u * (1 / 24 + u / 120))), grown - u
        )
        return (value, grown, grown + 1) if deriv else (value,)

    def constant(self, v: Array, deriv: bool) -> Curve:
        error = _stirling_error(self.sd(v) ** -2.0, deriv)
        return (-_LOG_ROOT_2PI - error[0], *([error[1], -error[2]] if deriv else []))

    def log_moment(self, events: Any, cumhazard: Jet, v: Jet) -> Jet:
        v = Jet(np.maximum(v.v, NO_VARIANCE), v.g)
        variance, shape = jet.exp(v), jet.exp(-v)
        out = -(shape + events) * _log1p(variance * cumhazard)
        if np.all(events <= 1):
            return out
        # log Gamma(shape + events) - log Gamma(shape) - events log(shape), with nothing to cancel.
        growth = _log1p(variance * events)
        after, before = (
            x.chain(*_stirling_error(np.exp(x.v), bool(v.g))) for x in (growth - v, -v)
        )
        return out + (shape + (events - 0.5)) * growth - events + after - before

    def log_cumhazard(self, logq: Array, v: Any) -> Array:
        return np.log(-logq) + jet.logexprel(Jet(-logq * np.exp(v))).v

    def far_log_moment(self, events: int, log_cumhazard: Array, v: Any) -> Array:
        return -(np.exp(-v) + events) * (v + log_cumhazard)

    def kendall_tau(self, v: Any) -> Array:
        return special.expit(v - jet.LOG2)


class InverseGaussian(_MeanOne):
    tilt = -0.5

    def draw(self, v: Array, rng: np.random.Generator) -> Array:
        # The penalty over the variance is half a chi-square, of whose two roots one is chosen.
        u = 2 * np.arcsinh(np.abs(super().draw(v, rng)) / 2)
        return np.where(rng.random(v.shape) < special.expit(u), -u, u)

    def penalty(self, u: Array, deriv: bool) -> Curve:
        value = 2 * np.sinh(u / 2) ** 2
        return (value, np.sinh(u), value + 1) if deriv else (value,)

    def log_moment(self, events: Any, cumhazard: Jet, v: Jet) -> Jet:
        if np.any(events > 1):  # a Bessel function, which overflows for a large group
            return super().log_moment(events, cumhazard, v)
        log_root = _log1p(jet.exp(v) * cumhazard * 2.0) * 0.5
        return cumhazard * jet.exp(-jet.softplus(log_root)) * -2.0 - log_root * events

    def log_cumhazard(self, logq: Array, v: Any) -> Array:
        return np.log(-logq) + np.log1p(-logq * np.exp(v) / 2)

    def far_log_moment(self, events: int, log_cumhazard: Array, v: Any) -> Array:
        log_root = (jet.LOG2 + v + log_cumhazard) / 2
        return -np.exp(log_root - v) - events * log_root

    def kendall_tau(self, v: Any) -> Array:
        x = 2 * np.exp(-v)
        return np.where(
            x < 500, np.exp(np.minimum(x, 500)) * special.expn(3, x), 1 / (x + 3 - 3 / (x + 5))
        )


def _log1p(x: Jet) -> Jet:
    slope = 1 / (1 + x.v)
    return x.chain(np.log1p(x.v), slope, -slope * slope)


INTERCEPT = Mixing()
FRAILTIES = {"gamma": Gamma(), "inverse-gaussian": InverseGaussian(), "lognormal": LogNormal()}
