"""The generalized gamma in Prentice's form, smooth through the log-normal, and the gamma.

With w = (t - location) / sigma and k = 1 / Q^2, the variable k exp(Q w) is a standard gamma of
shape k. Derivatives are analytic, but for those of a tail in Q where k is very small or large,
which are five-point differences.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.partial_means import length_biased_mean
from smcensored.distributions.links import IDENTITY, LOG, Parameter
from smcensored.numerics import incomplete_gamma, jet
from smcensored.numerics.jet import Jet, complement

_LOG_ROOT_2PI = float(np.log(2 * np.pi) / 2)
_REMAINDER = 1 / special.factorial(np.arange(2, 16))
_STIRLING = np.zeros(23)  # in powers of Q
_STIRLING[2::4] = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360
_NEAR_NORMAL = 0.1  # below this Q, a ratio of gamma functions has under 13 digits
_TINY, _LARGE_SHAPE = 1e-100, 1e4  # beyond these, scipy's quantiles underflow or lose digits
_SMALL_Q = 0.14  # below it, dividing by Q would cost a second derivative more than three digits


def _with_derivatives(series: Array) -> Array:
    """The coefficients (power, order) of a power series and of its first two derivatives."""
    return np.column_stack([np.pad(polyder(series, order), (0, order)) for order in range(3)])


_REMAINDERS, _STIRLINGS = _with_derivatives(_REMAINDER), _with_derivatives(_STIRLING)


def _bend(x: Array) -> Array:
    """(e^x - 1 - x) / x^2."""
    out, small = np.asarray((np.expm1(x) - x) / (x * x)), np.abs(x) < 0.4
    out[small] = polyval(np.asarray(x)[small], _REMAINDER)
    return out


def _peak(q: Any, deriv: bool) -> Array:
    """The log density at w = 0, and if ``deriv`` its two derivatives in Q, on a first axis."""
    k = np.divide(1, q * q)
    log_k = np.log(k)
    out = np.empty((3 if deriv else 1, *np.shape(q)))
    out[0] = (k - 0.5) * log_k - k - special.gammaln(k)
    if deriv:
        slope = k * (special.digamma(k) - log_k) + 0.5
        out[1], out[2] = 2 * slope / q, -k * (6 * slope + 4 * k * (k * special.zeta(2, k) - 1) - 2)
    if np.any(large := k > 12):
        out[:, large] = -(np.vander(np.asarray(q)[large], 23, True) @ _STIRLINGS).T[: len(out)]
        out[0, large] -= _LOG_ROOT_2PI
    return out


def _fall(w: Any, q: Any, deriv: bool) -> Array:
    """What the log density loses from 0 to w, and if ``deriv`` its derivatives in Q, QQ, w, wQ."""
    x, inverse = q * w, np.divide(1, q)
    grown = np.expm1(x)
    parts = [(grown - x) * inverse**2]
    if deriv:
        dw = grown * inverse
        dq, dwq = (w * dw - 2 * parts[0]) * inverse, (w * (grown + 1) - dw) * inverse
        parts += [dq, (w * dwq - 3 * dq) * inverse, dw, dwq]
    out = np.array(parts)
    if (small := np.abs(q) < _SMALL_Q).any():
        small = small & (np.abs(x) < 0.4)
        w, x = np.broadcast_to(w, small.shape)[small], np.asarray(x)[small]
        bend, first, second = polyval(x, _REMAINDERS)
        square, ratio = w * w, 1 + x * bend
        parts = [square * bend, square * w * first, square**2 * second, w * ratio]
        out[:, small] = [*parts, square * (ratio - bend)][: len(out)]
    return out


def _logpdf(w: Array, q: Array) -> Array:
    return _peak(q, False)[0] - _fall(w, q, False)[0]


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
    remote = ~normal & ((x - k * (1 + q * w) > 500) | (x < 1e-30))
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
    peak, fall = _peak(q.v, True), _fall(w.v, q.v, True)
    value, dq, dqq = (peak[order] - fall[order] for order in range(3))
    return value, (-fall[3], dq), (-np.exp(q.v * w.v), -fall[4], dqq)


class GeneralizedGamma(Family):
    """``scale`` is e^mu. Q = 0 is the log-normal, 1 the Weibull, and sigma the gamma."""

    parameters: tuple[Parameter, ...] = (
        Parameter("scale"),
        Parameter("sigma"),
        Parameter("Q", IDENTITY, (0.5, -0.5, 2.0, -2.0, 8.0, -8.0), 100.0),
    )
    spread: int | None = 1
    log_concave_given_shapes = True
    precision = 1e-10

    def __init__(self) -> None:
        self.partial_mean = self._length_biased_mean

    def _length_biased_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        """Y is a power of the standard gamma variable, and weighting by it adds to the shape."""
        w, q, log_sigma = (x.v for x in self._standard(0.0, eta, False))
        q = np.where(np.abs(q) > _NEAR_NORMAL, q, np.nan)
        k, sigma = 1 / (q * q), np.exp(log_sigma)
        location, power = -w * sigma, sigma / q
        total = location + special.gammaln(k + power) - special.gammaln(k) - power * np.log(k)

        def tilted(t: Array, upper: bool) -> tuple[Any, Any]:
            z = np.log(k) + (t if np.isinf(t).all() else t - location) / power
            return total, incomplete_gamma.gamma_share(k + power, z, upper == (q > 0))

        return length_biased_mean(tilted, a, b, logp)

    def _standard(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Jet, Jet]:
        """w, Q and log(sigma)."""
        location, log_sigma, q = (Jet.variable(eta, k, deriv) for k in range(3))
        return (t - location) * jet.exp(-log_sigma), q, log_sigma

    def _as_gamma(self, t: Any, eta: Predictors) -> tuple[Jet, Jet, Any, Any]:
        """The log of the standard gamma variable and its shape; and the values of w and Q."""
        w, q, _ = self._standard(t, eta, True)
        k = np.divide(1, q.v * q.v)
        slope = -2 * k * q.v
        log_k, shape = q.chain(np.log(k), slope, 2 * k), q.chain(k, k * slope, 6 * k * k)
        return log_k + q * w, shape, w.v, q.v

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        w, q, log_sigma = self._standard(t, eta, deriv)
        return (jet.chain2(w, q, *_density(w, q)) if deriv else Jet(_logpdf(w.v, q.v))) - log_sigma

    def _tail(self, t: Any, eta: Predictors, deriv: bool, upper: bool) -> Jet:
        if not deriv:
            w, q, _ = self._standard(t, eta, False)
            return Jet(_log_tail(w.v, q.v, upper))
        z, shape, at, skew = self._as_gamma(t, eta)
        least, most = incomplete_gamma.SHAPES
        extreme = ~(np.less(least, shape.v) & np.less(shape.v, most))
        if extreme.all():
            return self._by_differences(upper, t, *eta)
        density = _logpdf(at, skew) - np.log(np.abs(skew))
        out = incomplete_gamma.log_tail(z, shape, density, upper == (skew > 0))
        return jet.patch(out, extreme, partial(self._by_differences, upper), t, *eta)

    def _by_differences(self, upper: bool, t: Any, *eta: Any) -> Jet:
        w, q, _ = self._standard(t, eta, True)
        value, dq, dqq = _in_q(lambda at: _log_tail(w.v, at, upper), w.v, q.v)
        # The density's are differences too, so that far out the errors of the two cancel.
        density, slope_q, _ = _in_q(lambda at: _logpdf(w.v, at), w.v, q.v)
        slope_w = -w.v * special.exprel(q.v * w.v)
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

    parameters = (Parameter("scale"), Parameter("shape", LOG, (0.0, -2.0, 3.0), 40.0))
    spread = None

    def _standard(self, t: Any, eta: Predictors, deriv: bool) -> tuple[Jet, Jet, Jet]:
        log_scale, log_shape = (Jet.variable(eta, k, deriv) for k in range(2))
        log_sigma = log_shape * -0.5
        return (t - log_scale - log_shape) * jet.exp(-log_sigma), jet.exp(log_sigma), log_sigma

    def _as_gamma(self, t: Any, eta: Predictors) -> tuple[Jet, Jet, Any, Any]:
        w, q, _ = self._standard(t, eta, False)
        return t - Jet.variable(eta, 0, True), jet.exp(Jet.variable(eta, 1, True)), w.v, q.v

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        shape, smaller = np.exp(eta[1]), np.exp(np.minimum(logp, logq))
        shape, smaller, upper = np.broadcast_arrays(shape, smaller, np.less(logq, logp))
        x = np.empty(shape.shape)
        for rows, inverse in ((upper, special.gammainccinv), (~upper, special.gammaincinv)):
            x[rows] = inverse(shape[rows], smaller[rows])
        if np.all((np.minimum(x, smaller) > _TINY) & (shape < _LARGE_SHAPE)):
            return eta[0] + np.log(x)
        return super().quantile(logp, logq, eta)
