"""Standard distributions, with no parameter, from which location-scale families are made.

``logpdf``, ``logsf`` and ``logcdf`` return the value and, if ``deriv``, its two derivatives.
``quantile`` takes the logs of both tail probabilities and uses the one that is accurate.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Curve
from smcensored.numerics.incomplete_gamma import gamma_share
from smcensored.numerics.jet import LOG2, complement

_ROOT2 = float(np.sqrt(2.0))
_ROOT_2_PI = float(np.sqrt(2 / np.pi))
# Below this z, e^z vanishes beside 1, and a cdf is its leading term.
_FAR_LEFT = -40.0
# Above this z, a cdf in e^z is exactly 1, and its derivatives would be 0 * inf.
_FAR_RIGHT = 7.0
_NEARLY_ONE = 0.99


class Kernel(ABC):
    """A standard distribution on the real line."""

    log_concave = True

    @abstractmethod
    def logpdf(self, z: Array, deriv: bool) -> Curve: ...

    @abstractmethod
    def logsf(self, z: Array, deriv: bool) -> Curve: ...

    @abstractmethod
    def logcdf(self, z: Array, deriv: bool) -> Curve: ...

    @abstractmethod
    def quantile(self, logp: Array, logq: Array) -> Array: ...

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        """log E[exp(s Z)], and the share of it above or below z; NaN with no closed form."""
        return np.nan, np.nan

    def loghazard(self, z: Array, deriv: bool) -> Curve:
        """From the slope of ``logsf``, which keeps its digits in the far tail."""
        (logsf, first, second), density = self.logsf(z, True), self.logpdf(z, deriv)
        value = np.where(first < -1e-300, np.log(-first), density[0] - logsf)
        return (value, density[1] - first, density[2] - second) if deriv else (value,)


def _mirror(curve: Curve) -> Curve:
    return curve if len(curve) == 1 else (curve[0], -curve[1], curve[2])


class Symmetric(Kernel):
    """A kernel given by its upper half."""

    @abstractmethod
    def upper_quantile(self, logq: Array) -> Array: ...

    def logcdf(self, z: Array, deriv: bool) -> Curve:
        return _mirror(self.logsf(-z, deriv))

    def quantile(self, logp: Array, logq: Array) -> Array:
        z = self.upper_quantile(np.minimum(logp, logq))
        return np.where(logp < logq, -z, z)


class Reflected(Kernel):
    """The distribution of -Z."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.log_concave = kernel.log_concave

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        return _mirror(self.kernel.logpdf(-z, deriv))

    def logsf(self, z: Array, deriv: bool) -> Curve:
        return _mirror(self.kernel.logcdf(-z, deriv))

    def logcdf(self, z: Array, deriv: bool) -> Curve:
        return _mirror(self.kernel.logsf(-z, deriv))

    def quantile(self, logp: Array, logq: Array) -> Array:
        return -self.kernel.quantile(logq, logp)

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        return self.kernel.tilted(-z, -s, not upper)


class Normal(Symmetric):
    def logpdf(self, z: Array, deriv: bool) -> Curve:
        v = -0.5 * (z * z + np.log(2 * np.pi))
        return (v, -z, -1.0) if deriv else (v,)

    def logsf(self, z: Array, deriv: bool) -> Curve:
        v = special.log_ndtr(-z)
        if not deriv:
            return (v,)
        hazard = _ROOT_2_PI / special.erfcx(z / _ROOT2)
        return v, -hazard, hazard * (z - hazard)

    def upper_quantile(self, logq: Array) -> Array:
        return -special.ndtri_exp(logq)

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        return s * s / 2, special.ndtr(s - z if upper else z - s)


class Logistic(Symmetric):
    def logpdf(self, z: Array, deriv: bool) -> Curve:
        size = np.abs(z)
        e = np.exp(-size)
        v = -size - 2 * np.log1p(e)
        if not deriv:
            return (v,)
        share = 1 / (1 + e)
        return v, np.copysign((1 - e) * share, -z), -2 * e * share * share

    def logsf(self, z: Array, deriv: bool) -> Curve:
        e = np.exp(-np.abs(z))
        v = -np.maximum(z, 0) - np.log1p(e)
        if not deriv:
            return (v,)
        share = 1 / (1 + e)
        rest = -e * share
        return v, np.where(z > 0, -share, rest), rest * share

    def upper_quantile(self, logq: Array) -> Array:
        return complement(logq) - logq

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        # A beta distribution, from its nearer end. As s nears 1, the complement loses digits.
        s = np.where(np.abs(s) < _NEARLY_ONE, s, np.nan)
        inward = np.where(z > 0, -s, s)
        share = special.betainc(1 + inward, 1 - inward, special.expit(-np.abs(z)))
        return -np.log(np.sinc(s)), np.where((z > 0) == upper, share, 1 - share)


class Laplace(Symmetric):
    """The density's peak is rounded over a width of ``smoothing``."""

    def __init__(self, smoothing: float = 0.0) -> None:
        self.smoothing = smoothing

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        if not self.smoothing:
            v = -np.abs(z) - LOG2
            return (v, -np.sign(z), 0.0) if deriv else (v,)
        square = z * z + self.smoothing**2
        size = np.sqrt(square)
        v = -size - LOG2
        return (v, -z / size, -(self.smoothing**2) / (size * square)) if deriv else (v,)

    def logsf(self, z: Array, deriv: bool) -> Curve:
        half = 0.5 * np.exp(np.minimum(z, 0))
        v = np.log1p(-half) - np.maximum(z, 0)
        if not deriv:
            return (v,)
        hazard = half / (1 - half)
        return v, -hazard, np.where(z < 0, -hazard * (1 + hazard), 0.0)

    def upper_quantile(self, logq: Array) -> Array:
        return -logq - LOG2


class Cauchy(Symmetric):
    log_concave = False

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        v = -np.log(np.pi) - 2 * np.log(np.hypot(1, z))
        if not deriv:
            return (v,)
        r = 1 / (1 + z * z)
        return v, -2 * z * r, 2 * r * (1 - 2 * r)

    def logsf(self, z: Array, deriv: bool) -> Curve:
        tail = np.arctan2(1, np.abs(z)) / np.pi
        v = np.where(z > 0, np.log(tail), np.log1p(-tail))
        if not deriv:
            return (v,)
        r = 1 / (1 + z * z)
        hazard = r / (np.pi * np.where(z > 0, tail, 1 - tail))
        return v, -hazard, hazard * (2 * z * r - hazard)

    def upper_quantile(self, logq: Array) -> Array:
        return np.where(logq >= -LOG2, 0.0, 1 / np.tan(np.pi * np.exp(logq)))


class SmallestExtreme(Kernel):
    """The log of a standard exponential."""

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        u = -np.exp(z)
        return (z + u, 1 + u, u) if deriv else (z + u,)

    def logsf(self, z: Array, deriv: bool) -> Curve:
        u = -np.exp(z)
        return (u, u, u) if deriv else (u,)

    def loghazard(self, z: Array, deriv: bool) -> Curve:
        return (z, 1.0, 0.0) if deriv else (z,)

    def logcdf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(np.clip(z, _FAR_LEFT, _FAR_RIGHT))
        sf, cdf = np.exp(-u), -np.expm1(-u)
        v = np.log(cdf) + np.where(sf < 0.5, (1 - cdf) - sf, np.minimum(z - _FAR_LEFT, 0))
        if not deriv:
            return (v,)
        ratio = u * sf / cdf
        return v, ratio, ratio * (1 - u - ratio)

    def quantile(self, logp: Array, logq: Array) -> Array:
        return np.where(logp < _FAR_LEFT, logp, np.log(-logq))

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        return special.gammaln(1 + s), gamma_share(1 + s, z, upper)


class LogHalfLogistic(Kernel):
    """The log of the absolute value of a standard logistic."""

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(z)
        e = np.exp(-u)
        v = z + LOG2 - u - 2 * np.log1p(e)
        if not deriv:
            return (v,)
        share = u / (1 + e)
        pull = share * (1 - e)
        return v, 1 - pull, -pull - 2 * e * share * share

    def logsf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(z)
        e = np.expm1(-u)
        v = -u - np.log1p(e / 2)
        if not deriv:
            return (v,)
        hazard = u / (2 + e)
        return v, -hazard, -hazard * (1 + hazard * (1 + e))

    def logcdf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(np.clip(z, _FAR_LEFT, _FAR_RIGHT))
        v = complement(-u) - np.log1p(np.exp(-u)) + np.minimum(z - _FAR_LEFT, 0)
        if not deriv:
            return (v,)
        ratio = u / np.sinh(u)
        return v, ratio, ratio * (1 - u / np.tanh(u))

    def quantile(self, logp: Array, logq: Array) -> Array:
        return np.where(logp < _FAR_LEFT, logp + LOG2, np.log(np.log1p(np.exp(logp)) - logq))


class LogHalfNormal(Kernel):
    """The log of the absolute value of a standard normal."""

    def logpdf(self, z: Array, deriv: bool) -> Curve:
        square = np.exp(2 * z)
        v = z - square / 2 + np.log(_ROOT_2_PI)
        return (v, 1 - square, -2 * square) if deriv else (v,)

    def logsf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(z)
        scaled = special.erfcx(u / _ROOT2)
        v = np.where(u < 0.5, np.log1p(-special.erf(u / _ROOT2)), np.log(scaled) - u * u / 2)
        if not deriv:
            return (v,)
        hazard = _ROOT_2_PI * u / scaled
        # hazard - u^2 tends to 1, where the subtraction would cancel.
        return v, -hazard, -hazard * (1 + np.where(u > 1e4, 1.0, hazard - u * u))

    def logcdf(self, z: Array, deriv: bool) -> Curve:
        u = np.exp(np.clip(z, _FAR_LEFT, _FAR_RIGHT))
        cdf = special.erf(u / _ROOT2)
        low = np.log(cdf) + np.minimum(z - _FAR_LEFT, 0)
        v = np.where(u < 1, low, np.log1p(-special.erfc(u / _ROOT2)))
        if not deriv:
            return (v,)
        ratio = _ROOT_2_PI * u * np.exp(-u * u / 2) / cdf
        return v, ratio, ratio * (1 - u * u - ratio)

    def quantile(self, logp: Array, logq: Array) -> Array:
        u = np.where(
            logp < logq, _ROOT2 * special.erfinv(np.exp(logp)), -special.ndtri_exp(logq - LOG2)
        )
        return np.where(logp < _FAR_LEFT, logp - np.log(_ROOT_2_PI), np.log(u))

    def tilted(self, z: Any, s: Any, upper: bool) -> tuple[Any, Any]:
        total = (s * LOG2 - np.log(np.pi)) / 2 + special.gammaln((1 + s) / 2)
        return total, gamma_share((1 + s) / 2, 2 * z - LOG2, upper)
