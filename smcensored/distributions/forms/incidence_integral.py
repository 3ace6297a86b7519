"""The probability of failing from one cause in an interval, by adaptive quadrature in log time.

The integrand is the density of the cause times the survival of the others. Two related integrals
have closed forms: that of the cause's own density, and that of the first event's. A panel is
halved until the rule gets both right, so no peak between its nodes can be missed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.numerics.adaptive import Panels, Refinement, gauss_legendre
from smcensored.numerics.chunks import slices
from smcensored.numerics.jet import Jet, complement

_NODES, _WEIGHTS = (x[:, None] for x in gauss_legendre(10))
_TOLERANCE = 1e-11  # relative, of each panel: so small that differences of results are smooth
_NEGLIGIBLE = 1e-16  # a panel with less than this share is left out
_ROUNDING = 1e-13  # of a tail probability, relative
_MOST_PANELS = 32  # in doubt at once, for one interval; more than these only chase rounding error
_CHUNK = 4096  # intervals, whose nodes then fit the cache


class Integrand(NamedTuple):
    """``log_densities`` gives the integrand, the cause's own density and the first event's."""

    alone: Family
    first: Family
    log_densities: Callable[[Array, Predictors], list[Array]]
    with_derivatives: Callable[[Array, Predictors], Jet] | None


def log_integral(integrand: Integrand, a: Array, b: Array, width: Array, *eta: Array) -> Jet:
    """The log of the integral over each (a, b]. All arrays are flat."""
    found = []
    for part in slices(len(a), _CHUNK):
        own = [e[part] for e in eta]
        value, panels = _adapt(integrand, a[part], b[part], width[part], own)
        if integrand.with_derivatives is None:
            found.append(Jet(value))
        else:
            row, t, log_weight = (np.concatenate(arrays, -1) for arrays in zip(*panels))
            terms = integrand.with_derivatives(t, [e[row] for e in own]) + log_weight
            found.append(_log_sum(value, terms, row))
    return Jet(
        np.concatenate([x.v for x in found]),
        {i: np.concatenate([x.g[i] for x in found]) for i in found[0].g},
        {ij: np.concatenate([x.h[ij] for x in found]) for ij in found[0].h},
    )


def _adapt(
    integrand: Integrand, a: Array, b: Array, width: Array, eta: Predictors
) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """The log integrals, and runs of panels: their intervals, nodes and log weights."""
    families = integrand.alone, integrand.first
    total, runs = np.full(len(a), -np.inf), []
    breaks = integrand.first.turns(eta) if integrand.first.turns else integrand.first.breaks
    refinement = Refinement(Panels.between(a, b, width, breaks), _MOST_PANELS)
    for row, low, high, size in refinement:
        at, finite = [e[row] for e in eta], np.isfinite(size)
        t = np.where(finite, low + size * _NODES, 0.0)
        log_weight = np.where(finite, np.log(size) + np.log(_WEIGHTS), -np.inf)
        value, *by_rule = (_logsumexp(x + log_weight) for x in integrand.log_densities(t, at))
        own, every = (_Check.of(f, np.array([low, high]), at, x) for f, x in zip(families, by_rule))
        bound = np.fmin(own.mass + every.reached - own.reached, every.mass)  # of the integral
        estimate = total.copy()
        np.logaddexp.at(estimate, row, value)
        log_error = bound + np.log(np.maximum(own.error, every.error))
        kept = refinement.split(log_error > estimate[row] + np.log(_TOLERANCE))
        kept &= finite & ~(bound < estimate[row] + np.log(_NEGLIGIBLE))
        np.logaddexp.at(total, row[kept], value[kept])
        runs.append((row[kept], t[:, kept], log_weight[:, kept]))
    return np.where(np.isnan(sum(eta)), np.nan, total), runs


class _Check(NamedTuple):
    """A density on some panels: the logs of its survival to them and of its integral over them,
    and the rule's relative error beyond rounding.
    """

    reached: Array
    mass: Array
    error: Array

    @classmethod
    def of(cls, family: Family, ends: Array, eta: Predictors, by_rule: Array) -> _Check:
        (qa, qb), (pa, pb) = (log_tail(family, ends, eta, upper) for upper in (True, False))
        near, far = np.where(pb < qa, [pb, pa], [qa, qb])
        exact = near + complement(np.fmin(far - near, 0))
        mass = np.fmax(exact, by_rule)
        rounding = _ROUNDING * (1 - near) * np.exp(near - mass)
        return cls(qa, mass, np.fmax(-np.expm1(-np.abs(exact - by_rule)) - rounding, 0))


def _logsumexp(x: Array) -> Array:
    """Over the first axis. NaN is a density that has underflowed."""
    x = np.fmax(x, -np.inf)
    top = np.nan_to_num(x.max(0))
    return top + np.log(np.exp(x - top).sum(0))


def _log_sum(value: Array, terms: Jet, row: Array) -> Jet:
    """``value``, the log of each row's sum of the exponentials of the terms, with derivatives."""
    share = np.exp(terms.v - value[row])
    counted = share > 0  # a node of no weight may have infinite derivatives

    def mean(x: Array) -> Array:
        return np.bincount(row, np.where(counted, share * x, 0.0).sum(0), len(value))

    g = {i: mean(x) for i, x in terms.g.items()}
    centred = {i: x - g[i][row] for i, x in terms.g.items()}
    pairs = [(i, j) for i in g for j in g if i <= j]
    return Jet(
        value,
        g,
        {(i, j): mean(terms.h.get((i, j), 0.0) + centred[i] * centred[j]) for i, j in pairs},
    )
