"""Two ways for a positive family to give its ``partial_mean``, E[Y; lower < Y <= upper] / p."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals import log_functions
from smcensored.distributions.functionals.tail_index import tail_index
from smcensored.numerics.adaptive import integrate
from smcensored.numerics.interpolation import interpolated
from smcensored.numerics.jet import LOG2, complement

_TINY = 1e-250  # a share below this is close to underflow,
_CLOSE = 0.99  # and the difference of two in a ratio above this has lost digits
_EARLY = 37.0  # log time before the median: what comes earlier adds only rounding error
_FAR = 80.0  # -log of the chance of outliving the end of an integral,
_LEFT_OUT = 1e-16  # where its integrand must have fallen to this share of it
_SETTLED = 1e-8  # the estimated error of a coarse rule; that of the fine one is about its square

# (t, whether above it) -> log E[Y], and the share of that mean on one side of t.
Tilted = Callable[[Array, bool], tuple[Any, Any]]


def length_biased_mean(tilted: Tilted, lower: Array, upper: Array, logp: Array) -> Array:
    """In closed form, from the distribution with density y f / E[Y]."""
    a, b = (np.log(np.maximum(y, 0.0)) for y in (lower, upper))
    far: Any = 0.0
    if np.all(b == np.inf):
        total, near = tilted(a, True)
    else:
        (total, near), far = tilted(b, False), tilted(a, False)[1]
        if np.any(high := far > 0.5):
            near = np.where(high, tilted(a, True)[1], near)
            far = np.where(high, tilted(b, True)[1], far)
    accurate = (near > _TINY) & (far < _CLOSE * near)
    return np.where(accurate, np.exp(total - logp + np.log(near - far)), np.nan)


def mean_by_parts(
    family: Family, eta: Predictors, lower: Array, upper: Array, logp: Array
) -> Array:
    """For a family whose quantiles are costly: it needs only two.

    It is the integral of P(max(y, lower) < Y <= upper) over y. That falls throughout, so an
    adaptive rule can miss no part of it.
    """
    return interpolated(partial(_by_parts, family), lower, upper, logp, *eta)


def _by_parts(family: Family, *arguments: Array) -> Array:
    arrays = np.broadcast_arrays(*arguments)
    lower, upper, logp, *eta = (x.reshape(-1, 1) for x in arrays)
    a, b = family.working(lower), family.working(upper)
    qa, qb = (log_functions.log_tail(family, t, eta, True) for t in (a, b))
    middle, far = (family.quantile(complement(qa - v), qa - v, eta) for v in (LOG2, _FAR))
    stop = np.minimum(b, far)
    start = np.maximum(a, np.minimum(stop, middle) - _EARLY)
    breaks = family.breaks if family.turns is None else family.turns(eta)
    edges = [start, *(np.clip(t, start, stop) for t in breaks), stop]

    def term(t: Array, rows: Any) -> Array:
        logsf = family.logsf(t, [e[rows] for e in eta]).v
        return np.exp(t + logsf - logp[rows]) * -np.expm1(qb[rows] - logsf)

    def pieces(x: Array, rows: Array) -> Array:
        ends = ((low[rows], (high - low)[rows]) for low, high in pairwise(edges))
        return np.sum([width * term(low + width * x, rows) for low, width in ends], 0)[..., None]

    area, error, _ = integrate(pieces, len(a), 8) if len(a) else (a, a, a)
    value = term(start, ...) + area
    complete = (stop == b) | (term(stop, ...) < _LEFT_OUT * value)
    if np.any(endless := b == np.inf):
        complete &= ~endless | ((qb == -np.inf) & (tail_index(family, eta) > 2))
    return np.where(complete & (error < _SETTLED * value), value, np.nan).reshape(arrays[0].shape)
