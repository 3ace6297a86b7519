"""The rule for a likelihood that is unbounded because one part of the model can shrink to a point.

In a ``Composite`` family, such as an excess over a background hazard, one part can collapse onto a
single failure time while the other sources explain the remaining failures. The density there, and
so the likelihood, grows without bound. Near such points lie true but spurious local maxima, as in
normal mixtures (Day 1969, Biometrika 56, 463-474).

A point is a *spike* if a part rests on a few distinct failure times, and is far narrower than the
failures as a whole. As with a threshold, the estimate is the highest maximum that is not a spike.
If there is none, a narrow maximum on several times is kept, and the fit cautions against it.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from smcensored._types import Array
from smcensored.distributions.composite import Composite, Part
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Problem, linear, stratified
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.chunks import slices
from smcensored.optimize.records import Diagnosed, Status
from smcensored.optimize.settings import SEARCH, SPIKE


class Kind(IntEnum):
    """What a point makes of the parts of a family. Of several parts, the last listed counts."""

    SOUND = 0
    ABSENT = 1  # a part explains no failure
    NARROW = 2  # a spike on a few distinct times
    COLLAPSED = 3  # a spike on no more times than the part's location can pass through exactly


def possible(problem: Problem) -> bool:
    """Whether the family has parts, so that its likelihood may have spikes."""
    return isinstance(problem.family, Composite)


def classify(problem: Problem, params: Array, replicates: Array) -> Array:
    """The ``Kind`` of each point. ``params`` (point, coefficient) pair with ``replicates``."""
    out, family = np.zeros(len(params), int), problem.family
    if not isinstance(family, Composite) or not len((failed := _failures(problem)).rows):
        return out
    step = max(1, SPIKE.cells // len(failed.rows))
    for some in slices(len(params), step):
        rows, eta = failed.rows.select(replicates[some]), linear(failed.predictors, params[some])
        weights = rows.counts * (rows.lower == rows.upper) * np.ones((len(params[some]), 1))
        t = np.where(weights > 0, family.working(rows.lower), 0.0)
        for part, log_share in zip(family.parts, family.log_shares(t, eta)):
            log_share = np.where((weights > 0) & ~np.isnan(log_share), log_share, -np.inf)
            kind = _of_part(failed, part, eta[part.positions], t, weights, log_share)
            out[some] = np.maximum(out[some], kind)
    return out


def at(likelihood: Likelihood, x: Array, replicates: Array) -> Array:
    """Whether each point ``x`` (point, coordinate) is a spike."""
    if not possible(likelihood.problem):
        return np.zeros(len(x), bool)
    params = likelihood.preconditioner.params(x)
    return np.asarray(classify(likelihood.problem, params, replicates) >= Kind.NARROW)


def _failures(problem: Problem) -> Problem:
    """The rows that are exact in some replicate; of very many, an even sample."""
    problem = problem.in_memory
    rows = problem.rows
    exact = np.flatnonzero(np.atleast_2d((rows.lower == rows.upper) & (rows.counts > 0)).any(0))
    return problem.take(
        exact[stratified(len(exact), SPIKE.rows)] if len(exact) > SPIKE.rows else exact
    )


def _of_part(
    problem: Problem, part: Part, eta: list[Array], t: Array, weights: Array, log_share: Array
) -> Array:
    """The ``Kind`` of one part. The times, weights and shares have the axes (point, row)."""
    family, predictors = part.family, problem.predictors[part.positions]
    explained = weights * np.exp(log_share)
    one_failure = np.where(weights > 0, weights, np.inf).min(1)
    absent = explained.sum(1) < SPIKE.absent * one_failure
    kind = np.where(absent & weights.any(1), Kind.ABSENT, Kind.SOUND)
    placing = {family.main, family.main if family.location is None else family.location}
    narrowing = set(range(len(predictors))) - placing if family.spread is None else {family.spread}
    # A width that the caller has set, by a fixed spread or by cuts in time, is no collapse.
    if not any(predictors[k].width for k in narrowing) or (family.breaks and not family.shrinks):
        return kind

    # A part that explains every failure is an ordinary fit, however narrow.
    shared = (weights - explained).sum(1) > one_failure / 2
    width = _width(family, t, eta) / _extent(t, weights)[:, None]
    exactly = sum(predictors[k].width for k in placing)  # times that it can pass through
    # The part is narrow for most of its failures, or else very narrow for some, as in one group.
    mass = weights * np.exp(log_share - log_share.max(1, keepdims=True).clip(-1e300))
    mostly = (mass * (width < SPIKE.narrow)).sum(1) > mass.sum(1) / 2
    within = explained * (width < SPIKE.very_narrow)
    for narrow, own in ((mostly, mass), (within.sum(1) > one_failure / 2, within)):
        if len(which := np.flatnonzero(narrow & shared)):
            spare = _distinct_times(t[which], own[which]) - exactly
            found = np.select(
                [spare < SPIKE.collapsed, spare < SPIKE.few], [Kind.COLLAPSED, Kind.NARROW]
            )
            kind[which] = np.maximum(kind[which], found)
    return kind


def _width(family: Family, t: Array, eta: list[Array]) -> Array:
    """The quartile range (point, row) of the units that fail, on the working scale.

    One over the density at ``t`` stands in if it is less: a spline can have a spike within a wide
    distribution, and the quantiles of a collapsed family may have overflowed.
    """
    local, eta = np.exp(-family.logpdf(t, eta).v), list(eta)
    if family.location is not None and family.equivariant:  # one row then serves for all
        eta[family.location] = eta[family.location][..., :1]
    low, high = (family.finite_quantile(np.log(p), np.log1p(-p), eta) for p in (0.25, 0.75))
    return np.fmin(high - low, local)


def _extent(t: Array, weights: Array) -> Array:
    """For each point, the range of the middle three quarters of the distinct failure times."""
    ordered = np.sort(np.where((weights > 0) & np.isfinite(t), t, np.inf), 1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = np.inf
    ordered.sort(1)
    count, each = (ordered < np.inf).sum(1), np.arange(len(t))
    return np.asarray(ordered[each, count - 1 - count // 8] - ordered[each, count // 8])


def _distinct_times(t: Array, mass: Array) -> Array:
    """For each point, the effective number of times that carry ``mass``: exp of their entropy."""
    order = t.argsort(1)
    t, mass = np.take_along_axis(t, order, 1), np.take_along_axis(mass, order, 1)
    first = np.column_stack([np.ones(len(t), bool), t[:, 1:] != t[:, :-1]])
    share = np.add.reduceat((mass / mass.sum(1, keepdims=True)).ravel(), np.flatnonzero(first))
    return np.exp(np.bincount(np.nonzero(first)[0], -share * np.log(share + 1e-300)))


def settled(ends: Diagnosed, kinds: Array) -> Array:
    """The kinds of the ends of a search. A spike that is no maximum is on its way to collapse."""
    return np.where(
        (kinds == Kind.NARROW) & (ends.status != Status.CONVERGED), Kind.COLLAPSED, kinds
    )


def choose(ends: Diagnosed, kinds: Array, count: int) -> Array:
    """The position of the estimate among each replicate's ``count`` successive ends.

    It is the highest sound maximum or supremum. Failing that, it is the highest narrow maximum,
    and then the end that best shows why there is no estimate.
    """
    ended = (ends.status != Status.FAILED) & np.isfinite(ends.value)
    sound, absent = kinds == Kind.SOUND, kinds == Kind.ABSENT
    # A part that does worse than none at all has stopped on its way out.
    without = np.where(absent, ends.value, -np.inf).reshape(-1, count).max(1).repeat(count)
    useful = sound & (ends.value >= without)
    rank = np.select(
        [useful & ended, kinds == Kind.NARROW, kinds == Kind.COLLAPSED, absent & ended],
        [4, 3, 2, 1],
    )
    merit = np.nan_to_num(ends.value, nan=-np.inf) + SEARCH.tie * (ends.status == Status.CONVERGED)
    best = np.lexsort((merit.reshape(-1, count), rank.reshape(-1, count)))[:, -1]
    return np.asarray(best + count * np.arange(len(best)))
