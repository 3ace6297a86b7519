"""Censoring estimated from the data, for simulation where no scheme is stated."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import uniforms
from smcensored.distributions.functionals.log_functions import log_beyond
from smcensored.numerics.jet import complement
from smcensored.schemes._base import Bounds, Scheme
from smcensored.schemes._grouped import Grouped
from smcensored.schemes._progressive import ProgressiveTypeII
from smcensored.schemes._stopping import Complete, TypeII

# Counted failures fall in cells this many times finer than the data's own distinct values, and
# in at least so many in all: their ties then move a statistic far less than the data's ties do.
_FINER, _CELLS = 16, 512


class _Limits:
    """Right-censoring times: a censored unit keeps its own, and another draws a later one from
    their Kaplan-Meier estimate. That counts only the censored rows that are ``leaving`` the study.
    """

    @quiet
    def __init__(
        self,
        exits: Array,
        censored: Array,
        entry: Array,
        counts: Array,
        last: float = np.inf,
        leaving: Array | None = None,
    ) -> None:
        self.exits, self.censored = exits, censored
        final = censored if leaving is None else censored & leaving
        times, which = np.unique(exits[final], return_inverse=True)
        lost = np.bincount(which, counts[final], len(times))

        def up_to(values: Array) -> Array:
            return np.cumsum(np.bincount(np.searchsorted(times, values), counts, len(times) + 1))

        at_risk = lost + (up_to(entry) - up_to(exits))[:-1]
        # No unit stays beyond a time at which all left; 50 says so, and keeps the sum finite.
        steps = np.minimum(-np.log1p(-lost / np.maximum(at_risk, lost)), 50)
        self.times, self.cumulative = np.append(times, last), np.cumsum(steps)
        self.passed = np.append(0, self.cumulative)[np.searchsorted(times, exits)]

    def after(self, hazard: Array | float) -> Array:
        """The limit of each row, if so much of the hazard of censoring passes after its exit."""
        which = np.searchsorted(self.cumulative, self.passed + hazard)
        return np.where(self.censored, self.exits, self.times[which])

    def sf(self, at: Array) -> Array:
        """The chance that each row's limit lies above each of ``at``."""
        total = np.append(0, self.cumulative)[np.searchsorted(self.times[:-1], at, "right")]
        drawn = np.exp(np.minimum(self.passed[:, None] - total, 0)) * (at < self.times[-1])
        return np.where(self.censored[:, None], self.exits[:, None] > at, drawn)


class Estimated:
    """The left and right censoring of these rows.

    If some units are ``cured``, so never fail, follow-up ends with the last row. If some rows are
    continued by others of the same subject, ``leaving`` is a mask of those that are not.
    """

    def __init__(self, rows: Rows, cured: bool = False, leaving: Array | None = None) -> None:
        start, stop = rows.window
        right = (rows.upper == stop) & (rows.lower < rows.upper)
        left = (rows.lower == start) & (rows.lower < rows.upper)
        if ((rows.lower < rows.upper) & ~left & ~right).any():
            raise ValueError(
                "Interval-censored rows do not say how another sample would have been inspected. "
                "Give the model its scheme=."
            )
        exits = np.where(left, rows.upper, rows.lower)
        last = exits.max() if cured and rows.right_truncation is None else np.inf
        self.right = _Limits(exits, right, start, rows.counts, last, leaving)
        self.left = _Limits(-exits, left, -stop, rows.counts)
        limits = np.union1d(self.right.times, -self.left.times)
        self.edges, self.exact = limits[np.isfinite(limits)], np.sum(~left & ~right)
        self.window = start, stop
        # With no exact value, each unit was inspected once, and both its limits are that time.
        self.inspections = exits if (left | right).all() else None

    def _limits(self, right: Array | float, left: Array | float) -> Bounds:
        if self.inspections is not None:
            return self.inspections, self.inspections
        return -self.left.after(left), self.right.after(right)

    def median_limits(self) -> Bounds:
        """The left and the right limit of each row: its own, or else the median one."""
        return self._limits(np.log(2), np.log(2))

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        low, high = self._limits(*rng.standard_exponential((2, *y.shape)))
        start, stop = self.window
        lower, upper = np.where(y > high, high, y), np.where(y < low, low, y)
        return np.where(y < low, start, lower), np.where(y > high, stop, upper)

    def _count(
        self,
        family: Family,
        eta: Predictors,
        counts: Array,
        strata: Array,
        reps: int,
        rng: np.random.Generator,
    ) -> tuple[Rows, Array]:
        """Replicates of rows with ``counts`` units each, and the row that each new row is like.

        A unit is left-censored at an edge, right-censored at one, or fails between two. Failures
        are counted in narrow cells, and those in a cell share one value drawn from it.
        """
        edges, (start, stop) = self.edges, self.window
        bounds = np.concatenate([[-np.inf], edges, [np.inf]])
        staying, begun = self.right.sf(bounds[:-1]), self.left.sf(-bounds[1:])
        if self.inspections is not None:
            staying = 1.0 * (self.inspections[:, None] > bounds[:-1])
            begun = 1 - staying
        logsf = log_beyond(family, np.clip(bounds, start[:, None], stop[:, None]), eta)
        cdf = np.expm1(logsf - logsf[:, :1]) / np.expm1(logsf[:, -1:] - logsf[:, :1])
        below, above = np.diff(begun) * cdf[:, 1:-1], np.diff(staying) * (cdf[:, 1:-1] - 1)
        chances = np.hstack([below, above, staying * begun * np.diff(cdf)]).clip(0)
        chances /= chances.sum(1, keepdims=True)
        expected, split = counts[:, None] * chances, 2 * len(edges)
        fineness = min(_FINER, max(_CELLS, _FINER * self.exact) / expected[:, split:].sum())
        parts: list[tuple[Any, ...]] = []  # lower, upper, count, and the row they are like
        for members in (np.flatnonzero(strata == k) for k in range(strata.max() + 1)):
            row, means = members[0], expected[members].sum(0)
            drawn = rng.multinomial(counts[members], chances[members], (reps, len(members))).sum(1)
            lower = np.append(np.full(len(edges), start[row]), edges)
            upper = np.append(edges, np.full(len(edges), stop[row]))
            seen = np.flatnonzero(means[:split])
            parts.append((lower[seen], upper[seen], drawn[:, seen], row))
            for j in np.flatnonzero(means[split:]):
                cells = 1 + int(fineness * means[split + j])
                u = (np.arange(cells) + uniforms(rng, (reps, cells))) / cells
                logq = logsf[row, j] + np.log1p(u * np.expm1(logsf[row, j + 1] - logsf[row, j]))
                y = family.response(family.quantile(complement(logq), logq, [e[row] for e in eta]))
                parts.append(
                    (y, y, rng.multinomial(drawn[:, split + j], np.ones(cells) / cells), row)
                )
        lower, upper, weights, source = map(
            np.hstack, zip(*(np.broadcast_arrays(*p) for p in parts))
        )
        window = (None if np.isinf(end).all() else end[source[0]] for end in self.window)
        return Rows(lower, upper, 1.0 * weights, *window), source[0]


def evident_grouping(rows: Rows, gaps: bool = True) -> Grouped | None:
    """The scheme of rows that are counts in cells which do not overlap, if they are.

    A gap between cells becomes one more cell, unless ``gaps`` is False.
    """
    # Cells with a count of 0 are cells too.
    lower, upper = np.unique(np.column_stack([rows.lower, rows.upper]), axis=0).T
    if rows.truncated or (lower == upper).any() or (lower[1:] < upper[:-1]).any():
        return None
    if not gaps and (lower[1:] > upper[:-1]).any():
        return None
    bounds = np.union1d(lower, upper)
    return Grouped(bounds[np.isfinite(bounds)])


def evident_plan(rows: Rows) -> Scheme | None:
    """The plan of rows that are complete, or are censored only at failures with no ties."""
    rows = rows.take(rows.counts > 0)
    exact, counts = rows.lower == rows.upper, rows.counts
    if not rows.right_censored or (counts % 1).any():
        return None
    if exact.all():
        return Complete()
    times = np.unique(rows.lower[exact])
    if len(times) < counts[exact].sum() or not np.isin(rows.lower[~exact], times).all():
        return None
    removals = np.bincount(np.searchsorted(times, rows.lower[~exact]), counts[~exact], len(times))
    return ProgressiveTypeII(removals) if removals[:-1].any() else TypeII(len(times))
