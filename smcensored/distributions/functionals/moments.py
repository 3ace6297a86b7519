"""Expectations of any family: from its closed form, or by quadrature over its quantile function.

Each half of the distribution is integrated in v = -log(tail probability) by a double-exponential
rule. That needs no scale, puts a corner at the median on an end point, and follows a power tail
out to probabilities of e^-1e10. Between a family's breaks, the density itself is integrated.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from smcensored._errors import warn
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.numerics.double_exponential import UNIT_INTERVAL
from smcensored.numerics.interpolation import interpolated
from smcensored.numerics.jet import LOG2, Jet, complement, patch


def _rule(step: float) -> tuple[Array, Array]:
    """The nodes and the log weights of the exp-sinh rule on (0, inf)."""
    grid = np.arange(-3.75, 4.0, step)
    nodes = np.exp(np.pi / 2 * np.sinh(grid))
    weights = step * np.pi / 2 * np.cosh(grid) * nodes
    # In a finite range, the nodes past 1e10 all lie at its end. The last one kept takes their
    # weight.
    kept = int(np.searchsorted(grid, 3.4))
    weights[kept - 1] += weights[kept:] @ (nodes[kept - 1] / nodes[kept:]) ** 2
    return nodes[:kept], np.log(weights[:kept])


_USUAL_RULE, _FINE_RULE = _rule(1 / 24), _rule(1 / 192)
# The terms' Fourier coefficient at 0.4 cycles per node bounds the usual rule's error. Unlike the
# change on halving the rule, it does not vanish by chance.
_WAVE = np.exp(0.8j * np.pi * np.arange(len(_USUAL_RULE[0])))
_UNRESOLVED = 1e-5  # that coefficient, relative to the integral, from which the fine rule is used
_NEGLIGIBLE = 1e-6  # of an integral: its last term, if the quantiles give out after that
# Values of -log(tail probability) from which a tail is judged, each with how far a power tail's
# index may be off by rounding. Not every quantile function reaches the farther ones.
_TAIL_DEPTHS = ((1e6, 1e-9), (150.0, 1e-7), (30.0, 1e-7), (7.5, 1e-6))
_STILL_RISING = 1.01  # the factor in the index, on doubling a depth, of a tail that is no power
_CHUNK = 512
_MOST_LOST = 1e3  # rounding errors in a closed form, past which quadrature is more accurate

# (t, log weight, predictors) -> weight * f(t); the weight is a log so that f may overflow.
Integrand = Callable[[Array, Array, Predictors], Array]


def _terms(
    family: Family, f: Integrand, upper: bool, rule: tuple[Array, Array], *columns: Array
) -> Array:
    """The terms (integral, node) of one half. They are NaN if a part that matters is unknown."""
    (nodes, log_weights), (start, stop, log_total, highest, *eta) = rule, columns
    shrink = 1 / (1 + nodes / np.where(stop > start, stop - start, 0.0))
    v = start + nodes * shrink
    log_weight = log_weights + 2 * np.log(shrink) - (start + log_total) - nodes * shrink
    logp, logq = (complement(-v), -v) if upper else (-v, complement(-v))
    t = family.quantile(logp, logq, eta)
    t = np.minimum(t, highest)  # where the survival function levels off, rounding can pass it
    terms = np.where(shrink == 0, 0.0, f(t, log_weight, eta))
    # Far out a quantile function may give out, or f overflow. That does not show divergence.
    lost = ~np.isfinite(terms) & ((log_weight < -700) | (~np.isfinite(t) & (stop == np.inf)))
    if not lost.any():
        return terms
    terms = np.where(lost, 0.0, terms)
    last = np.take_along_axis(terms, np.maximum(lost.argmax(-1, keepdims=True) - 1, 0), -1)
    matters = (np.abs(last) > _NEGLIGIBLE * np.abs(terms).sum(-1, keepdims=True)) | lost[:, :1]
    return np.where(lost & matters, np.nan, terms)


def _half(family: Family, f: Integrand, eta: Predictors, upper: bool, *ends: Array) -> Array:
    columns = np.broadcast_arrays(*ends, *eta)
    terms = _terms(family, f, upper, _USUAL_RULE, *ends, *eta)
    value = terms.sum(-1)
    bound = np.hypot(terms @ _WAVE.real, terms @ _WAVE.imag) / np.abs(terms).sum(-1)
    # A corner, or a narrow peak far out, needs more nodes. The passage from one rule to the other
    # is gradual, since standard errors take differences of these integrals.
    share = np.clip(bound / _UNRESOLVED - 1, 0, 1)
    if (rows := share > 0).any():
        fine = _terms(family, f, upper, _FINE_RULE, *(x[rows] for x in columns)).sum(-1)
        value[rows] += share[rows] * (fine - value[rows])
    return value


def _by_quantile(family: Family, f: Integrand, eta: Predictors, *ends: Array) -> Array:
    a, b, log_total = ends
    pa, qa, pb, qb = (log_tail(family, x, eta, up) for x in (a, b) for up in (False, True))
    below = _half(family, f, eta, False, np.maximum(-pb, LOG2), -pa, log_total, b)
    return below + _half(family, f, eta, True, np.maximum(-qa, LOG2), -qb, log_total, b)


def _by_density(family: Family, f: Integrand, eta: Predictors, *ends: Array) -> Array:
    a, b, log_total = ends
    t = a + (b - a) * UNIT_INTERVAL.nodes
    log_weight = UNIT_INTERVAL.log_weights + np.log(b - a) + family.logpdf(t, eta).v - log_total
    return np.where((b > a) & (log_weight != -np.inf), f(t, log_weight, eta), 0.0).sum(-1)


def expect(
    family: Family,
    f: Integrand,
    eta: Predictors,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *more: Any,
) -> Array:
    """E[f(T); T <= upper, T finite | T > lower], on the working scale. ``more`` follow ``eta``."""
    arrays = np.broadcast_arrays(lower, upper, *eta, *more)
    shape = arrays[0].shape
    flat = [a.reshape(-1, 1) for a in arrays]
    out = np.empty(len(flat[0]))
    for i in range(0, len(out), _CHUNK):
        a, b, *rest = (x[i : i + _CHUNK] for x in flat)
        log_total = log_tail(family, a, rest, True)
        breaks = family.breaks if family.turns is None else family.turns(rest)
        edges = [a, *(np.clip(x, a, np.maximum(a, b)) for x in breaks), b]
        out[i : i + _CHUNK] = sum(
            (_by_density if 0 < k < len(breaks) else _by_quantile)(
                family, f, rest, *ends, log_total
            )
            for k, ends in enumerate(pairwise(edges))
        )
    return out.reshape(shape)


def log_tail(family: Family, t: Any, eta: Predictors, upper: bool) -> Array:
    """log sf if ``upper`` and otherwise log cdf; at infinite ``t``, their limits."""
    if np.isinf(t).all():  # a family that integrates would spend long on these
        value = np.zeros(np.broadcast_shapes(*map(np.shape, (t, *eta))))
    else:
        value = (family.logsf if upper else family.logcdf)(t, eta).v
    if np.any(t == np.inf):
        mass = family.log_mass_at_infinity(eta)
        value = np.where(t == np.inf, mass if upper else complement(mass), value)
    return np.where(t == -np.inf, 0.0 if upper else -np.inf, value)


def log_beyond(family: Family, bound: Any, eta: Predictors) -> Array:
    """log sf at a bound of a row or a window. An open side takes in the mass at infinity."""
    return np.where(bound == np.inf, -np.inf, log_tail(family, family.working(bound), eta, True))


def tail_index(family: Family, eta: Predictors, upper: bool = True) -> Array:
    """The order from which moments diverge in one tail; NaN where that cannot be shown.

    Unless the family states it, it is the power at which the tail falls between far quantiles.
    """
    if family.tail_index is not None:
        return family.tail_index(eta, upper)

    def quantile(depth: float) -> Array:
        log = np.array(-depth)
        logp, logq = (complement(log), log) if upper else (log, complement(log))
        return family.quantile(logp, logq, eta)

    def power(near: Array, far: Array, depth: float) -> Array:
        if family.positive:
            return depth / np.abs(far - near)
        return depth / np.log(np.maximum(np.abs(far / near), 1))

    index: Any = np.nan
    reached: Any = False
    for depth, rounding in _TAIL_DEPTHS:
        middle, far = quantile(2 * depth), quantile(4 * depth)
        found = power(middle, far, 2 * depth) * (1 - rounding)
        if depth < _TAIL_DEPTHS[0][0]:
            # This near, a log-normal tail may still fall more slowly than it will in the end.
            rising = found > _STILL_RISING * power(quantile(depth), middle, depth)
            found = np.where(rising, np.nan, found)
        index = np.where(np.isfinite(far) & np.logical_not(reached), found, index)
        reached = reached | np.isfinite(far)
        if np.all(reached):
            break
    return index


def _diverge(
    family: Family,
    eta: Predictors,
    order: float,
    value: Array,
    bounded: Any,
    given: Any = -np.inf,
) -> Array:
    """``value`` with the infinite contribution of each tail; ``bounded`` is (below, above).

    It warns of a value that is NaN although the working value can exceed ``given``.
    """
    high: Any = False
    low: Any = False
    if not np.all(bounded[1]):
        high = family.log_mass_at_infinity(eta) > -np.inf
        if not np.all(high):
            high = high | (order >= tail_index(family, eta))
        high = high & (order > 0) & ~np.asarray(bounded[1])
    if (not family.positive or order < 0) and not np.all(bounded[0]):
        low = (abs(order) >= tail_index(family, eta, upper=False)) & ~np.asarray(bounded[0])
    sign = 1.0 if family.positive else (-1.0) ** order
    ends = np.where(high, np.inf, 0.0) + np.where(low, sign * np.inf, 0.0)
    value = value if order else np.ones_like(value)
    unknown = np.isnan(value) & np.logical_not(high | low) & np.isfinite(sum(eta))
    if unknown.any() and (unknown & (log_tail(family, given, eta, True) > -np.inf)).any():
        warn(
            "A mean or another moment is NaN: it depends on a part of the tail that is too far "
            "out to compute, and may be infinite. Use the median, or a restricted mean."
        )
    return np.where(high | low, ends, value)


def centred(family: Family, eta: Predictors) -> tuple[list[Any], Any]:
    """The predictors at location zero, and the location. Most rows then share one integral."""
    if family.location is None or not family.equivariant:
        return list(eta), 0.0
    return [0.0 if k == family.location else e for k, e in enumerate(eta)], eta[family.location]


def moment(family: Family, eta: Predictors, order: float, about: Any = 0.0) -> Array:
    """E[(Y - about)^order]: inf where it diverges, NaN where it is undefined."""
    eta, shift = centred(family, eta)

    def f(t: Array, log_weight: Array, more: Predictors) -> Array:
        c = more[-1]
        if not family.positive:
            return np.sign(t - c) ** order * np.exp(special.xlogy(order, abs(t - c)) + log_weight)
        return np.exp(order * t + log_weight) * np.where(c == 0, 1.0, (1 - c * np.exp(-t)) ** order)

    def near(t: Array, log_weight: Array, more: Predictors) -> Array:
        # Below the centre, e^-t may overflow while e^t cannot.
        direct = (np.exp(t) - more[-1]) ** order * np.exp(log_weight)
        return np.where(np.exp(t) < more[-1], direct, f(t, log_weight, more))

    if family.positive:
        centre = about * np.exp(-shift) if np.any(about) else 0.0
        value = expect(family, near, eta, -np.inf, np.inf, centre) * np.exp(order * shift)
    else:
        value = expect(family, f, eta, -np.inf, np.inf, about - shift)
    return _diverge(family, eta, order, value, (False, False))


def central_moment(family: Family, eta: Predictors, order: int) -> Array:
    """E[(Y - E[Y])^order]."""

    def about_mean(*eta: Array) -> Array:
        centre = mean(family, eta)
        value = moment(family, eta, order, np.nan_to_num(centre, posinf=0, neginf=0))
        return np.where(np.isnan(centre), np.nan, value)

    eta, shift = centred(family, eta)
    return interpolated(about_mean, *eta) * (np.exp(order * shift) if family.positive else 1)


def completed(closed: Array | None, function: Callable[..., Array], *arguments: Any) -> Array:
    """The values of a closed form, and where it gives none, those of ``function``."""
    if closed is None or (lost := np.isnan(closed)).all():
        return interpolated(function, *arguments)
    return patch(Jet(closed), lost, lambda *some: Jet(interpolated(function, *some)), *arguments).v


def _closed_mean(family: Family, eta: Predictors, given: Any, cap: Any) -> tuple[Array, Any]:
    """``mean`` by the family's ``partial_mean``, and the rounding errors that it holds."""
    assert family.partial_mean is not None
    a, b = family.working(given), family.working(cap)
    reached = 0.0 if np.all(a == -np.inf) else log_tail(family, a, eta, True)
    value = family.partial_mean(eta, given, cap, np.asarray(reached))
    if np.any(b < np.inf):
        beyond = np.exp(log_tail(family, b, eta, True) - reached)
        value = value + np.where(b < np.inf, cap * beyond, 0.0)
    return np.where(b <= a, np.maximum(cap, 0.0) if family.positive else cap, value), 1 - reached


def mean(family: Family, eta: Predictors, given: Any = -np.inf, cap: Any = np.inf) -> Array:
    """E[min(Y, cap) | Y > given]."""
    shift, closed = 0.0, None
    if family.mean is None and np.all((given == -np.inf) & (cap == np.inf)):
        eta, shift = centred(family, eta)
    if family.partial_mean is not None:
        value, lost = _closed_mean(family, eta, given, cap)
        closed = np.where(lost < _MOST_LOST, value, np.nan)
    value = completed(closed, partial(_mean_by_quadrature, family), given, cap, *eta)
    return value * np.exp(shift) if family.positive else value + shift


def _mean_by_quadrature(family: Family, given: Any, cap: Any, *predictors: Array) -> Array:
    if family.mean is not None:
        value = family.mean(predictors, given, cap)
        if not np.isnan(value).any() or not family.positive:
            return value
        bounded = True, np.isfinite(cap) | ~np.isnan(value)
        return _diverge(family, predictors, 1, value, bounded, family.working(given))
    eta, shift = centred(family, predictors)
    a, b = (family.working(x) for x in (given, cap))
    a, b = (x if np.isinf(x).all() else x - shift for x in (a, b))

    def f(t: Array, log_weight: Array, _: Predictors) -> Array:
        return np.exp(t + log_weight) if family.positive else t * np.exp(log_weight)

    beyond = log_tail(family, np.maximum(a, b), eta, True) - log_tail(family, a, eta, True)
    value = expect(family, f, eta, a, b) + np.where(np.isinf(b), 0.0, f(b, beyond, eta))
    value = _diverge(family, eta, 1, value, (a > -np.inf, b < np.inf), a)
    return value * np.exp(shift) if family.positive else value + shift


def mean_residual_life(family: Family, eta: Predictors, at: Any) -> Array:
    """E[Y - at | Y > at]."""
    closed = None
    if family.partial_mean is not None:
        value, lost = _closed_mean(family, eta, at, np.inf)
        closed = np.where(lost * np.abs(value) <= _MOST_LOST * (value - at), value - at, np.nan)
    elif family.mean is not None:
        value = mean(family, eta, at)
        closed = np.where(np.abs(value) <= _MOST_LOST * (value - at), value - at, np.nan)
    return completed(closed, partial(_residual_life_by_quadrature, family), at, *eta)


def _residual_life_by_quadrature(family: Family, at: Any, *eta: Array) -> Array:
    own, shift = centred(family, eta)
    a = family.working(at) - shift

    def f(t: Array, log_weight: Array, more: Predictors) -> Array:
        if family.positive:
            return np.exp(t + log_weight) * -np.expm1(more[-1] - t)
        return (t - more[-1]) * np.exp(log_weight)

    finite = np.maximum(a, -1e300) if family.positive else a  # or no quantile would be sought
    remote = log_tail(family, a, own, True) < -1e8
    value = np.where(remote, 0.0, expect(family, f, own, a, np.inf, finite))
    value = _diverge(family, own, 1, value, (True, False), a)
    if family.positive:
        value = value * np.exp(shift) - np.minimum(at, 0.0)
    # So far out that quantiles no longer differ from ``at``, the hazard is constant over the
    # life that is left.
    if remote.any():
        value = np.where(remote & (value < np.inf), np.exp(-log_hazard(family, eta, at)), value)
    return value


def log_density(family: Family, eta: Predictors, y: Any) -> Array:
    """The log density of the response, on the whole real line."""
    t = family.working(y)
    value = np.where(np.isinf(t), -np.inf, family.logpdf(t, eta).v - (t if family.positive else 0))
    if family.positive and np.any(y == 0):
        # The limit at zero, from the trend of the density on the way there.
        start = centred(family, eta)[1]
        near, nearer = (family.logpdf(s, eta).v - s for s in (start - 150.0, start - 300.0))
        limit = np.where(
            np.abs(nearer - near) < 1e-9, near, np.where(nearer > near, 1, -1) * np.inf
        )
        value = np.where(y == 0, limit, value)
    return value


def log_hazard(family: Family, eta: Predictors, y: Any) -> Array:
    """The log hazard of the response."""
    t = family.working(y)
    logsf = log_tail(family, t, eta, upper=True)
    value = log_density(family, eta, y) - logsf
    remote = logsf < -1e3
    if not remote.any():
        return value
    far: Any = np.nan
    if family.location is not None and family.equivariant:
        # Density and survival cancel there, but the hazard is the slope of log sf.
        far = np.log(family.logsf(t, eta, True).g.get(family.location, np.nan))
    if (unknown := remote & ~np.isfinite(far)).any():
        own = family.loghazard(t, eta).v
        far = np.where(unknown & ~np.isnan(own), own, far)
    return np.where(remote, far - (t if family.positive else 0), value)
