"""Tests in which survivors are withdrawn at each failure."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.functionals.expected_information import of_exact_values
from smcensored.schemes._base import (
    Bounds,
    Scheme,
    drawn_out,
    failure_times,
    finite_numbers,
    time_limit_of,
    whole_numbers,
)
from smcensored.schemes._units import Units


class ProgressiveHybrid(Scheme):
    """Progressive type II censoring that also ends at a set time.

    The record is the failure times. The number of units is that of the failures planned plus
    all the removals.

    Parameters
    ----------
    removals : array_like of int
        How many survivors, chosen at random, are withdrawn at each planned failure.
    time_limit : float
        When all survivors are withdrawn, unless the last planned failure comes first.
    """

    n: int

    def __init__(self, removals: Any, time_limit: float) -> None:
        self.removals = whole_numbers(removals, "removals").astype(int)
        if not len(self.removals):
            raise ValueError("removals needs one number for each planned failure.")
        self.time_limit = time_limit_of(time_limit)
        self._on_test = np.cumsum(self.removals[::-1] + 1)[::-1]  # just before each failure
        self.n, self._pivotal = int(self._on_test[0]), self.time_limit == np.inf

    def _rows(self, times: Array, seen: Array) -> Rows:
        """The failures, the removals at them, and those left at the time limit."""
        stages = np.flatnonzero(self.removals)
        rest = self.n - seen @ (self.removals + 1.0)[:, None]
        lower = np.concatenate(
            [times, times[..., stages], np.full(rest.shape, self.time_limit)], -1
        )
        upper = np.where(np.arange(lower.shape[-1]) < len(self.removals), lower, np.inf)
        return Rows(
            lower, upper, np.concatenate([seen, (seen * self.removals)[..., stages], rest], -1)
        )

    def _read(self, record: Any) -> Rows:
        times, planned = np.sort(finite_numbers(record, "record")), len(self.removals)
        if len(times) > planned or (len(times) < planned and self._pivotal):
            self._refuse(f"there are {len(times)} failures, but it runs until failure {planned}")
        if len(times) and times[-1] > self.time_limit:
            self._refuse(f"it had ended before the failure at {times[-1]:g}")
        return self._rows(np.pad(times, (0, planned - len(times))), np.arange(planned) < len(times))

    def _check(self, rows: Rows) -> None:
        self._units(rows.counts.sum())
        self._match(rows, self._read(failure_times(rows)))

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        order = np.argsort(y, kind="stable")
        exits, fails = np.take_along_axis(y, order, 1), np.ones(y.shape, bool)
        for stage in np.flatnonzero(self.removals):
            later = np.cumsum(fails, 1) > stage
            now = later.argmax(1)[:, None]
            np.put_along_axis(later, now, False, 1)
            out = drawn_out(later & fails, self.removals[stage], rng)
            exits, fails = np.where(out, np.take_along_axis(exits, now, 1), exits), fails & ~out
        back = np.argsort(order)
        exits, fails = np.take_along_axis(exits, back, 1), np.take_along_axis(fails, back, 1)
        return np.minimum(exits, self.time_limit), np.where(
            fails & (y <= self.time_limit), y, np.inf
        )

    def _simulate(self, lifetime: Any, n: int, reps: int, rng: np.random.Generator) -> Rows:
        # Balakrishnan and Sandhu's transformation: in cumulative hazard, spacings are exponential.
        spacings = rng.standard_exponential((reps, len(self.removals))) / self._on_test
        times = lifetime.ppf(-np.expm1(-np.cumsum(spacings, 1)))
        return self._rows(times, times <= self.time_limit)

    def _progress(self) -> Array:
        """The chance of each number of failures seen, once j of all n lifetimes have ended."""
        check_size(
            "The chances of the test's states", self.n, len(self.removals) + 1, "Use simulate"
        )
        table = np.zeros((self.n + 1, len(self.removals) + 1))
        table[0, 0] = 1
        for j in range(self.n):
            moved = table[j, :-1] * np.minimum(self._on_test / (self.n - j), 1)
            table[j + 1] = table[j] - np.append(moved, 0) + np.append(0, moved)
        return table

    def _information(self, units: Units) -> Array:
        # Withdrawals are at random, so whether a lifetime is seen depends only on its rank.
        seen = units.by_rank(
            np.diff(self._progress() @ np.arange(len(self.removals) + 1)).round(13)
        )
        return of_exact_values(
            units.family, units.eta, hazard=lambda y, kind: seen(y, kind) * (y <= self.time_limit)
        )

    def _failures(self, lifetime: Distribution, n: int) -> Any:
        check_size("The chances of each count of failures", n, 4, "Plan for fewer units")
        ended = stats.binom.pmf(np.arange(n + 1), n, lifetime.cdf(self.time_limit))
        return ended @ self._progress() @ np.arange(len(self.removals) + 1)

    def _duration(self, lifetime: Distribution, n: int) -> Any:
        chances = np.diff(self._progress()[:, -1])
        return sum(
            chances[j] * lifetime.order_statistic(j + 1, n).restricted_mean(self.time_limit)
            for j in np.flatnonzero(chances > 1e-15).tolist()
        )


class ProgressiveTypeII(ProgressiveHybrid):
    """Survivors are withdrawn at each failure. The record is the failure times.

    Parameters
    ----------
    removals : array_like of int
        How many survivors, chosen at random, are withdrawn at each failure.
    """

    def __init__(self, removals: Any) -> None:
        super().__init__(removals, np.inf)
