"""The generalized gamma in Prentice's form, smooth through the log-normal, and the gamma.

With w = (t - location) / sigma and k = 1 / Q^2, the variable k exp(Q w) is a standard gamma of
shape k. Derivatives in w are analytic, and those in Q are five-point differences.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions import jet
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, complement
from smcensored.distributions.links import IDENTITY, LOG, Parameter

_LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)
_REMAINDER = 1 / special.factorial(np.arange(2, 16))
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def _bend(x: Array) -> Array:
    """(e^x - 1 - x) / x^2."""
    out, small = np.asarray((np.expm1(x) - x) / (x * x)), np.abs(x) < 0.4
    out[small] = polyval(np.asarray(x)[small], _REMAINDER)
    return out


def _logpdf(w: Array, q: Array) -> Array:
    k = 1 / (q * q)
    excess = special.gammaln(k) - (k - 0.5) * np.log(k) + k - _LOG_ROOT_2PI
    if np.any(k > 12):
        excess = np.where(k > 12, q * q * polyval(q**4, _STIRLING), excess)
    return -_LOG_ROOT_2PI - excess - w * w * _bend(q * w)


def _near_normal(w: Array, q: Array) -> Array:
    """The log of the tail beyond w, away from 0, by Temme's expansion for small Q."""
    r = w * np.sqrt(2 * _bend(q * w))
    e, side = q * r, np.where(w > 0, 1.0, -1.0)
    series = polyval(e, (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600))
    first = np.where(np.abs(e) < 0.03, series, 1 / np.expm1(q * w) - 1 / e)
    later = polyval(np.clip(e, -1, 1), (-1 / 540, -1 / 288, 1 / 378)) + q * q * 25 / 6048
    mills = np.sqrt(np.pi / 2) * special.erfcx(np.abs(r) / np.sqrt(2))
    return -r * r / 2 - _LOG_ROOT_2PI + np.log(mills + side * q * (first + q * q * later))


def _remote(w: Array, q: Array) -> Array:
    """The log of the tail beyond w, by a continued fraction, where scipy's would underflow."""
    k = 1 / (q * q)
    x = k * np.exp(q * w)
    fraction, deep = k - x, x > 1e-17  # below that, the other terms vanish
    if deep.any():
        x, k, above, below = x[deep], k[deep], 0.0, 0.0
        for n in range(40 if k.max() > 20 else 8, 0, -1):
            above = n * (n - k) / (x + 2 * n + 1 - k - above)
            below = n * x / (k + n - x + below)
        fraction[deep] = np.where(x > k, x + 1 - k - above, k - x + below)
    return _logpdf(w, q) - np.log(np.abs(q) * fraction)


def _log_tail(w: Any, q: Any, upper: bool) -> Array:
    shape = np.broadcast_shapes(np.shape(w), np.shape(q))
    w, q = (np.broadcast_to(a, shape).ravel() for a in (w, q))
    k = 1 / (q * q)
    x, high = k * np.exp(q * w), q * w > 0
    out = np.full(len(w), np.nan)  # the tail beyond w, away from 0
    normal = np.abs(q) < 0.01
    remote = ~normal & ((w * w * _bend(q * w) > 500) | (x < 1e-30))
    for rows, function in ((normal, _near_normal), (remote, _remote)):
        if rows.any():
            out[rows] = function(w[rows], q[rows])
    plain = ~(normal | remote)
    for rows, integral in ((plain & high, special.gammaincc), (plain & ~high, special.gammainc)):
        out[rows] = np.log(integral(k[rows], x[rows]))
    out[q * w > 700] = -np.inf
    beyond = np.where(normal, w > 0, high == (q > 0))
    return np.where(beyond == upper, out, complement(out)).reshape(shape)


def _in_q(function: Callable[[Array], Array], w: Any, q: Any) -> tuple[Array, Array, Array]:
    """A function of Q and its two derivatives."""
    h = (
        4e-3
        * np.maximum(1, np.abs(q))
        / np.maximum(1, np.where(q * w > -3, np.abs(w) * np.maximum(1, np.abs(q)), 1))
    )
    far_left, left, value, right, far_right = function(q + np.multiply.outer(range(-2, 3), h))
    first = (8 * (right - left) - (far_right - far_left)) / (12 * h)
    return (
        value,
        first,
        (16 * (right + left - 2 * value) - (far_right + far_left - 2 * value)) / (12 * h * h),
    )


def _density(w: Jet, q: Jet) -> tuple[Any, tuple[Any, Any], tuple[Any, Any, Any]]:
    x = q.v * w.v
    value, dq, dqq = _in_q(lambda at: _logpdf(w.v, at), w.v, q.v)
    ratio = special.exprel(x)
    return value, (-w.v * ratio, dq), (-np.exp(x), -w.v * w.v * (ratio - _bend(x)), dqq)


class GeneralizedGamma(Family):
    """``scale`` is e^mu. Q = 0 is the log-normal, 1 the Weibull, and sigma the gamma."""

    parameters: tuple[Parameter, ...] = (
        Parameter("scale"),
        Parameter("sigma"),
        Parameter("Q", IDENTITY, (0.5, -0.5, 2.0, -2.0, 8.0, -8.0), 100.0),
    )
    spread: int | None = 1
    precision = 1e-10

    def _standard(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Jet, Jet]:
        """w, Q and log(sigma)."""
        location, log_sigma, q = (Jet.variable(eta, k, deriv) for k in range(3))
        return (t - location) * jet.exp(-log_sigma), q, log_sigma

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        w, q, log_sigma = self._standard(t, eta, deriv)
        return (jet.chain2(w, q, *_density(w, q)) if deriv else Jet(_logpdf(w.v, q.v))) - log_sigma

    def _tail(self, t: Any, eta: Predictors, deriv: bool, upper: bool) -> Jet:
        w, q, _ = self._standard(t, eta, deriv)
        if not deriv:
            return Jet(_log_tail(w.v, q.v, upper))
        value, dq, dqq = _in_q(lambda at: _log_tail(w.v, at, upper), w.v, q.v)
        density, (slope_w, slope_q), _ = _density(w, q)
        # Far out, where the two logs cancel, the tail falls as fast as the density.
        dw = np.where(value < -1e8, slope_w, np.exp(density - value) * (-1 if upper else 1))
        out = jet.chain2(w, q, value, (dw, dq), (dw * (slope_w - dw), dw * (slope_q - dq), dqq))
        return jet.where(value == 0, Jet(0.0), out)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail(t, eta, deriv, upper=True)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail(t, eta, deriv, upper=False)


class Gamma(GeneralizedGamma):
    """The case Q = sigma = 1 / sqrt(shape), with mean ``scale`` times ``shape``."""

    parameters = (Parameter("scale"), Parameter("shape", LOG, (0.0, -2.0, 2.0, 6.0), 40.0))
    spread = None

    def _standard(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Jet, Jet]:
        log_scale, log_shape = (Jet.variable(eta, k, deriv) for k in range(2))
        log_sigma = log_shape * -0.5
        return (t - log_scale - log_shape) * jet.exp(-log_sigma), jet.exp(log_sigma), log_sigma
