"""Values that carry their first and second derivatives in the linear predictors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors

LOG2 = float(np.log(2.0))


class Jet:
    """A value ``v`` with gradient ``g[i]`` and Hessian ``h[i, j]``, ``i <= j``.

    An absent entry is zero, and entries only need to broadcast against ``v``. A jet with no
    gradient is a plain value and costs no more than one.
    """

    __slots__ = ("g", "h", "v")
    __array_ufunc__ = None  # so that ``array * jet`` reaches ``__rmul__``

    def __init__(
        self, v: Any, g: dict[int, Any] | None = None, h: dict[tuple[int, int], Any] | None = None
    ) -> None:
        self.v = v
        self.g = g or {}
        self.h = h or {}

    @classmethod
    def variable(cls, eta: Predictors, index: int, deriv: bool) -> Jet:
        """The predictor ``eta[index]`` itself."""
        return cls(eta[index], {index: 1.0} if deriv else None)

    def chain(self, v: Any, d1: Any = None, d2: Any = None) -> Jet:
        """A function of this jet, from the function's value and its two derivatives."""
        g, h = {}, {key: d1 * x for key, x in self.h.items()}
        for i, gi in self.g.items():
            g[i] = d1 * gi
            bent = d2 * gi
            for j, gj in self.g.items():
                if i <= j:
                    _add(h, (i, j), bent * gj)
        return Jet(v, g, h)

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.v + other, self.g, self.h)
        return Jet(self.v + other.v, _sum(self.g, other.g), _sum(self.h, other.h))

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.v - other, self.g, self.h)
        return Jet(self.v - other.v, _difference(self.g, other.g), _difference(self.h, other.h))

    def __rsub__(self, other: Any) -> Jet:
        return -self + other

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.v * other, _times(self.g, other), _times(self.h, other))
        g = _sum(_times(self.g, other.v), _times(other.g, self.v))
        h = _sum(_times(self.h, other.v), _times(other.h, self.v))
        for i, a in self.g.items():
            for j, b in other.g.items():
                _add(h, (min(i, j), max(i, j)), 2 * a * b if i == j else a * b)
        return Jet(self.v * other.v, g, h)

    __radd__ = __add__
    __rmul__ = __mul__


def _add(table: dict[Any, Any], key: Any, x: Any) -> None:
    table[key] = table[key] + x if key in table else x


def _sum(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    out = dict(a)
    for key, x in b.items():
        _add(out, key, x)
    return out


def _difference(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    return a | {key: a[key] - x if key in a else -x for key, x in b.items()}


def _times(a: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: x * factor for key, x in a.items()}


def _pairwise(a: Jet, b: Jet, merge: Callable[[Any, Any], Any]) -> Jet:
    def tables(x: dict[Any, Any], y: dict[Any, Any]) -> dict[Any, Any]:
        return {key: merge(x.get(key, 0.0), y.get(key, 0.0)) for key in x | y}

    return Jet(merge(a.v, b.v), tables(a.g, b.g), tables(a.h, b.h))


def where(mask: Any, a: Jet, b: Jet) -> Jet:
    """``a`` where ``mask`` holds and ``b`` elsewhere."""
    if not np.any(mask) and np.size(mask) <= np.size(b.v) and np.ndim(mask) <= np.ndim(b.v):
        return b
    return _pairwise(a, b, lambda x, y: np.where(mask, x, y))


def patch(jet: Jet, mask: Any, function: Callable[..., Jet], *arrays: Any) -> Jet:
    """Recompute the few elements under ``mask`` by ``function`` of the same elements of arrays."""
    if not np.any(mask):
        return jet
    shape = np.broadcast_shapes(np.shape(mask), np.shape(jet.v))
    mask = np.broadcast_to(mask, shape)

    def put(old: Any, new: Any) -> Array:
        out = np.array(np.broadcast_to(old, shape), dtype=float)
        out[mask] = new
        return out

    return _pairwise(jet, function(*(np.broadcast_to(a, shape)[mask] for a in arrays)), put)


def _vanishing(out: Jet, x: Jet) -> Jet:
    """``out``, which tends to 0 with e^x, though the derivatives of x may be infinite there."""
    return where(x.v < -750, Jet(0.0), out) if x.g else out


def exp(x: Jet) -> Jet:
    """e^x."""
    v = np.exp(x.v)
    return _vanishing(x.chain(v, v, v), x)


def log(x: Jet) -> Jet:
    """The natural logarithm."""
    d1 = np.divide(1, x.v)
    return x.chain(np.log(x.v), d1, -d1 * d1)


def soft_abs(x: Jet, smoothing: float) -> Jet:
    """sqrt(x^2 + smoothing^2), which is ``abs(x)`` at zero smoothing."""
    if not smoothing:
        return x.chain(np.abs(x.v), np.sign(x.v), 0.0)
    v = np.sqrt(x.v * x.v + smoothing**2)
    return x.chain(v, x.v / v, smoothing**2 / (v * v * v))


def complement(logp: Any) -> Array:
    """log(1 - p) from log(p), accurate at both ends."""
    return np.where(logp > -LOG2, np.log(-np.expm1(logp)), np.log1p(-np.exp(logp)))


def log1mexp(x: Jet) -> Jet:
    """log(1 - e^x) for x < 0."""
    if not x.g:
        return Jet(complement(x.v))
    p, q = np.exp(x.v), -np.expm1(x.v)
    d1 = -p / q
    # One logarithm serves both ends: the second term is the rounding error of q.
    return _vanishing(x.chain(np.log(q) + np.where(p < 0.5, (1 - q) - p, 0.0), d1, d1 / q), x)


def logaddexp(a: Jet, b: Jet) -> Jet:
    """log(e^a + e^b)."""
    # A third of the time of numpy's own, which is not vectorised. fmin passes over inf - inf.
    v = np.maximum(a.v, b.v) + np.log1p(np.exp(np.fmin(-np.abs(a.v - b.v), 0)))
    if not (a.g or b.g):
        return Jet(v)
    wa, wb = np.exp(a.v - v), np.exp(b.v - v)
    gap = _difference(a.g, b.g)
    h = _sum(_times(a.h, wa), _times(b.h, wb))
    both = wa * wb
    for i, gi in gap.items():
        bent = both * gi
        for j, gj in gap.items():
            if i <= j:
                _add(h, (i, j), bent * gj)
    out = Jet(v, _sum(_times(a.g, wa), _times(b.g, wb)), h)
    if np.all(both):
        return out
    # A term of no weight may have infinite derivatives.
    return where(wa == 0, b, where(wb == 0, a, out))


def logsumexp(x: Jet) -> Jet:
    """The log of the sum of e^x over the first axis."""
    top = np.nan_to_num(x.v.max(0), neginf=0.0)
    terms = exp(x - top)
    g = {key: a.sum(0) for key, a in terms.g.items()}
    h = {key: a.sum(0) for key, a in terms.h.items()}
    return log(Jet(terms.v.sum(0), g, h)) + top


def logexprel(x: Jet) -> Jet:
    """log((e^x - 1) / x), smooth through 0."""
    size = np.abs(x.v) + 1e-300
    lost = -np.expm1(-size)
    v = np.maximum(x.v, 0) + np.log(lost / size)
    if not x.g:
        return Jet(v)
    odds = np.exp(-size) / lost
    falling, d2 = 1 / size - odds, 1 / (size * size) - odds / lost
    small = size < 0.1
    if np.any(small):
        s = size * size
        falling = np.where(
            small, 0.5 - size * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600))), falling
        )
        d2 = np.where(small, 1 / 12 - s * (1 / 240 - s * (1 / 6048 - s / 172800)), d2)
    return x.chain(v, np.where(x.v > 0, 1 - falling, falling), d2)


def softplus(x: Jet) -> Jet:
    """log(1 + e^x)."""
    return logaddexp(x, Jet(0.0))


def chain2(a: Jet, b: Jet, v: Any, d1: tuple[Any, Any], d2: tuple[Any, Any, Any]) -> Jet:
    """A function of two jets, from its value, gradient and second derivatives (aa, ab, bb)."""
    cross = Jet(0.0, _times(a.g, d2[1])) * Jet(0.0, b.g)
    return a.chain(v, d1[0], d2[0]) + b.chain(0.0, d1[1], d2[2]) + Jet(0.0, None, cross.h)
