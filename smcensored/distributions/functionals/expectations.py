"""Means of any function of a lifetime: the general one, the MGF and the KL divergence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals import log_functions, moments, smooth_expectation
from smcensored.distributions.functionals.quadrature import expectation
from smcensored.numerics.jet import complement

# Values of -log(tail probability) at which a tail has its final form. Not every quantile
# function reaches the first.
_DEPTHS = (1e6, 80.0)


def log_between(family: Family, lower: Array, upper: Array, eta: Predictors) -> Array:
    """log P(lower < Y <= upper). An open side takes in the mass at infinity."""
    qa, qb = (log_functions.log_beyond(family, y, eta) for y in (lower, upper))
    pa, pb = (log_functions.log_tail(family, family.working(y), eta, False) for y in (lower, upper))
    low = (pb < qb) & (upper < np.inf)
    near, far = np.where(low, pb, qa), np.where(low, pa, qb)
    return np.where(far >= near, -np.inf, near + complement(far - near))


def truncated_mean(family: Family, lower: Array, upper: Array, eta: Predictors) -> Array:
    """E[Y | lower < Y <= upper]."""
    closed = None
    if family.partial_mean is not None:
        closed = family.partial_mean(eta, lower, upper, log_between(family, lower, upper, eta))
    return moments.completed(closed, partial(_truncated_by_quadrature, family), lower, upper, *eta)


def _truncated_by_quadrature(family: Family, lower: Array, upper: Array, *eta: Array) -> Array:
    logp = log_between(family, lower, upper, eta)
    capped = moments.mean(family, eta, lower, upper)
    if np.all(upper == np.inf):
        return capped

    def f(t: Array, log_weight: Array, _: Predictors) -> Array:
        return family.response(t) * np.exp(log_weight)

    # Taking the cap's part off the capped mean would cancel where little lies below it.
    a, b = family.working(lower), family.working(upper)
    inside = smooth_expectation.expect(family, f, eta, a, b) * np.exp(
        log_functions.log_tail(family, a, eta, True) - logp
    )
    return np.where(np.isinf(upper) | ~np.isfinite(capped), capped, inside)


def _on_arrays(func: Callable[[Any], Any]) -> Callable[[Array], Array]:
    """scipy calls a function on one number at a time, so it need not take arrays."""

    def one(y: float) -> float:
        try:
            return float(func(y))
        except OverflowError:
            return np.inf
        except ValueError:  # math.log at an end of the support
            if y in (0, np.inf, -np.inf):
                return np.nan
            raise

    def call(y: Array) -> Array:
        try:
            if np.shape(value := func(y)) == y.shape:
                return np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            pass
        return np.vectorize(one, otypes=[float])(y)

    return call


def expect(
    family: Family,
    eta: Predictors,
    lower: Array,
    upper: Array,
    func: Callable[[Any], Any],
    conditional: bool,
) -> Array:
    """E[func(Y); lower < Y <= upper], or the mean given that event."""
    call = _on_arrays(func)
    total = log_between(family, lower, upper, eta) if conditional else np.zeros(())

    def f(t: Array, log_weight: Array, _: Predictors) -> Array:
        return (call(family.response(t)) * np.exp(log_weight))[..., None]

    value = expectation(family, f, eta, family.working(lower), family.working(upper), total)[..., 0]
    mass = np.where(upper == np.inf, family.log_mass_at_infinity(eta), -np.inf)
    if (mass > -np.inf).any():
        value = value + np.where(mass > -np.inf, call(np.full(1, np.inf))[0], 0) * np.exp(
            mass - total
        )
    return np.where(total == -np.inf, np.nan, value)


def _decay_rate(family: Family, eta: Predictors, upper: bool) -> Array:
    """The limit of -log(tail probability) / |y|: 0 for a heavy tail, and inf for a light one."""
    rate: Any = np.nan
    for depth in _DEPTHS:
        logs = -depth * np.array([1.0, 2.0, 4.0, 8.0])
        tails = [(complement(x), x) if upper else (x, complement(x)) for x in logs]
        t = np.array(np.broadcast_arrays(*(family.quantile(p, q, eta) for p, q in tails)))
        y = family.response(t)
        near, far = depth / np.abs(y[1] - y[0]), 4 * depth / np.abs(y[3] - y[2])
        # A factor that is a power of y, as the gamma has, changes the rate by about 1 / depth.
        # That is extrapolated away, erring low so that the limit itself counts as divergent.
        limit = far + (far - near) / 3 - np.abs(far - near) * 10 / depth
        heavy, light = ~(far >= near * (1 - max(10 / depth, 1e-3))), far > near * 1.05
        found = np.select([heavy, light], [0, np.inf], limit)
        rate = np.where(np.isnan(rate) & np.isfinite(t[3]), found, rate)
        if not np.isnan(rate).any():
            break
    return np.where(np.isfinite(family.response(family.support(eta)[upper])), np.inf, rate)


def mgf(family: Family, eta: Predictors, s: Array) -> Array:
    """E[exp(s Y)]."""
    cured = family.log_mass_at_infinity(eta) > -np.inf
    rate = np.where(s > 0, _decay_rate(family, eta, True), _decay_rate(family, eta, False))
    diverges = (np.abs(s) >= rate * (1 - 1e-9)) | (cured & (s > 0))

    def f(t: Array, log_weight: Array, more: Predictors) -> Array:
        term = np.exp(more[-1] * family.response(t) + log_weight)
        return np.where(more[-1] == 0, 0.0, term)[..., None]

    value = expectation(family, f, [*eta, np.where(diverges, 0, s)], depth=_DEPTHS[0])[..., 0]
    return np.where(s == 0, 1.0, np.where(diverges, np.inf, value))


def kl_divergence(own: Family, eta: Predictors, other: Family, theirs: Predictors) -> Array:
    """E[log(f / g)] under ``own``; infinite if it has mass where ``other`` has none."""
    size = len(eta)

    def f(t: Array, log_weight: Array, both: Predictors) -> Array:
        gap = own.logpdf(t, both[:size]).v
        if own.positive == other.positive:
            gap = gap - other.logpdf(t, both[size:]).v
        else:
            log_g = log_functions.log_density(other, both[size:], own.response(t))
            gap = gap - (t if own.positive else 0) - log_g
        # With 1 added, the error is measured in nats even if the two are the same.
        return ((gap + 1) * np.exp(log_weight))[..., None]

    (a, b), (c, d) = (
        map(dist.response, dist.support(at)) for dist, at in ((own, eta), (other, theirs))
    )
    outside = ((a < c) & ~np.isclose(a, c, 1e-12, 0)) | ((b > d) & ~np.isclose(b, d, 1e-12, 0))
    value = expectation(own, f, [*eta, *theirs], upper=np.where(outside, -np.inf, np.inf))[..., 0]
    return np.where(outside, np.inf, np.maximum(value - 1, 0))
