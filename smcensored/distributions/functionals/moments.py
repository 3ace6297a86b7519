"""Means and other moments of any family: from its closed form, or else by quadrature."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._errors import warn
from smcensored._types import Array, Predictors
from smcensored.distributions.family import AT_ZERO, Family
from smcensored.distributions.functionals.log_functions import (
    centred,
    log_hazard,
    log_tail,
)
from smcensored.distributions.functionals.smooth_expectation import expect
from smcensored.distributions.functionals.tail_index import tail_index
from smcensored.numerics.interpolation import interpolated
from smcensored.numerics.jet import Jet, patch

_MOST_LOST = 1e3  # rounding errors in a closed form, past which quadrature is more accurate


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


def _less(family: Family, t: Array, shift: Any) -> Array:
    """The working value ``t`` at location zero. No location moves a mass at zero."""
    return np.where(t == AT_ZERO, t, t - shift) if family.mass_at_zero else t - shift


def _mean_by_quadrature(family: Family, given: Any, cap: Any, *predictors: Array) -> Array:
    if family.mean is not None:
        value = family.mean(predictors, given, cap)
        if not np.isnan(value).any() or not family.positive:
            return value
        bounded = True, np.isfinite(cap) | ~np.isnan(value)
        return _diverge(family, predictors, 1, value, bounded, family.working(given))
    eta, shift = centred(family, predictors)
    a, b = (family.working(x) for x in (given, cap))
    a, b = (x if np.isinf(x).all() else _less(family, x, shift) for x in (a, b))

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
    a = _less(family, family.working(at), shift)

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
