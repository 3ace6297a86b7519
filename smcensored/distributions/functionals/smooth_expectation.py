"""The mean of a smooth function under a family, by fixed rules over the quantile function.

Each half of the distribution is integrated in v = -log(tail probability) by a double-exponential
rule. That needs no scale, puts a corner at the median on an end point, and follows a power tail
out to probabilities of e^-1e10. Between a family's breaks, the density itself is integrated.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import AT_ZERO, Family
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.numerics.chunks import slices
from smcensored.numerics.double_exponential import UNIT_INTERVAL, FixedRule, exp_sinh
from smcensored.numerics.jet import LOG2, complement

_LAST_PLACE = 3.4  # on the rule's grid, where its nodes pass 1e10


def _rule(step: float) -> FixedRule:
    """The exp-sinh rule on (0, inf), without the nodes that `_terms` would put at a range's end.

    The last node that is kept takes their weight.
    """
    nodes, log_weights = exp_sinh(step, -3.75, 4.0)
    weights = np.exp(log_weights)
    kept = int(np.searchsorted(nodes, np.exp(np.pi / 2 * np.sinh(_LAST_PLACE))))
    weights[kept - 1] += weights[kept:] @ (nodes[kept - 1] / nodes[kept:]) ** 2
    return FixedRule(nodes[:kept], np.log(weights[:kept]))


_USUAL_RULE, _FINE_RULE = _rule(1 / 24), _rule(1 / 192)
# The terms' Fourier coefficient at 0.4 cycles per node bounds the usual rule's error. Unlike the
# change on halving the rule, it does not vanish by chance.
_WAVE = np.exp(0.8j * np.pi * np.arange(len(_USUAL_RULE[0])))
_UNRESOLVED = 1e-5  # that coefficient, relative to the integral, from which the fine rule is used
_NEGLIGIBLE = 1e-6  # of an integral: its last term, if the quantiles give out after that
_CHUNK = 512  # integrals at a time, whose nodes then fit the cache

# (t, log weight, predictors) -> weight * f(t); the weight is a log so that f may overflow.
Integrand = Callable[[Array, Array, Predictors], Array]


def _terms(family: Family, f: Integrand, upper: bool, rule: FixedRule, *columns: Array) -> Array:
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
    """The integral over the part of a range that lies on one side of the median.

    ``ends`` are the least and greatest -log(tail probability), the log of the probability that is
    conditioned on, and the greatest working value. Each has the axes (integral, 1).
    """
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
    """The integral over a range that may be infinite, in two halves."""
    a, b, log_total = ends
    pa, qa, pb, qb = (log_tail(family, x, eta, up) for x in (a, b) for up in (False, True))
    below = _half(family, f, eta, False, np.maximum(-pb, LOG2), -pa, log_total, b)
    return below + _half(family, f, eta, True, np.maximum(-qa, LOG2), -qb, log_total, b)


def _by_density(family: Family, f: Integrand, eta: Predictors, *ends: Array) -> Array:
    """The integral over a finite range on which the density is smooth."""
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
    for part in slices(len(out), _CHUNK):
        a, b, *rest = (x[part] for x in flat)
        log_total = log_tail(family, a, rest, True)
        breaks = family.breaks if family.turns is None else family.turns(rest)
        # The quantile function has a corner at the end of a mass at zero.
        first = int(family.mass_at_zero)
        breaks = [*[AT_ZERO] * first, *breaks]
        edges = [a, *(np.clip(x, a, np.maximum(a, b)) for x in breaks), b]
        out[part] = sum(
            (_by_density if first < k < len(breaks) else _by_quantile)(
                family, f, rest, *ends, log_total
            )
            for k, ends in enumerate(pairwise(edges))
        )
    return out.reshape(shape)
