"""Tests in which all survivors leave together: at a time, at a failure, or at one of the two."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from smcensored._errors import check_choice
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.functionals.expected_information import of_exact_values
from smcensored.schemes._base import Bounds, Scheme, failure_times, finite_numbers, time_limit_of
from smcensored.schemes._units import Units

# From this many units on, only the lifetimes that a test can reach are drawn.
_MANY_UNITS = 2000


class _Stopping(Scheme):
    """Ends at the rank ``failures`` or at ``time_limit``: the first, or of kind 2 the last."""

    failures: int | None = None
    time_limit: float = np.inf
    kind: int = 1
    left: int = 0

    def _set_units(self, n: int | None) -> None:
        self.n = None if n is None else check_count("n", n)
        if self.n is not None:
            self._rank(self.n)

    def _rank(self, n: int) -> int:
        if (self.failures or 0) > n:
            raise ValueError(f"A test of {n} units cannot wait for {self.failures} failures.")
        return self.failures or n

    def _read(self, record: Any) -> Rows:
        return self._from_times(np.sort(finite_numbers(record, "record")), self._units(None))

    def _from_times(self, times: Array, n: int) -> Rows:
        rank, limit, count = self._rank(n), self.time_limit, len(times) + self.left
        late = len(times) > 0 and times[-1] > limit
        if count > (rank if self.kind == 1 else n):
            self._refuse(
                f"there are {count} failures, but it ends by failure "
                f"{rank if self.kind == 1 else n}"
            )
        if count < rank and (self.kind == 2 or limit == np.inf):
            self._refuse(f"there are {count} failures, but it runs until failure {rank}")
        if late and (self.kind == 1 or count > rank):
            self._refuse(f"it had ended before the failure at {times[-1]:g}")
        end = times[-1] if late or (self.kind == 1 and count == rank) else limit
        first = times[0] if len(times) else end
        return Rows(
            np.concatenate([[-np.inf], times, [end]]),
            np.concatenate([[first], times, [np.inf]]),
            np.concatenate([[self.left], np.ones(len(times)), [n - count]]),
        )

    def _check(self, rows: Rows) -> None:
        self._match(rows, self._from_times(failure_times(rows), self._units(rows.counts.sum())))

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        rank, order = self._rank(y.shape[1]), np.argsort(y, kind="stable")
        places = np.empty_like(order)
        np.put_along_axis(places, order, np.arange(y.shape[1]), 1)
        first, last = (np.take_along_axis(y, order[:, [i]], 1) for i in (self.left, rank - 1))
        pick = np.minimum if self.kind == 1 else np.maximum
        seen, early = pick(places < rank, y <= self.time_limit), places < self.left
        lower, upper = np.where(seen, y, pick(last, self.time_limit)), np.where(seen, y, np.inf)
        return np.where(early, -np.inf, lower), np.where(early, first, upper)

    def _simulate(self, lifetime: Any, n: int, reps: int, rng: np.random.Generator) -> Rows:
        reach = 0 if self.failures else n
        if n > _MANY_UNITS and self.time_limit < np.inf:
            # Ten standard deviations above the mean number of failures by the limit.
            reach = int((np.sqrt(n * np.max(lifetime.cdf(self.time_limit))) + 5) ** 2)
        drawn = max(reach, self.failures or 0) + 1
        if n <= max(drawn, _MANY_UNITS):
            return super()._simulate(lifetime, n, reps, rng)
        spacings = rng.standard_exponential((reps, drawn)) / (n - np.arange(drawn))
        first = lifetime.ppf(-np.expm1(-np.cumsum(spacings, 1)))
        return Rows(*self._censor(first, rng), np.append(np.ones(drawn - 1), n - drawn + 1))

    def _information(self, units: Units) -> Array:
        if self.failures is None:
            return of_exact_values(
                units.family, units.eta, hazard=lambda y, _: y <= self.time_limit
            )
        check_size("The chances of each rank", units.n, 4, "Plan for fewer units")
        ranks = np.arange(units.n)
        awaited, pick = (
            units.by_rank(1.0 * (ranks < self._rank(units.n))),
            np.minimum if self.kind == 1 else np.maximum,
        )
        early = {"reverse": units.by_rank(1.0 * (ranks < self.left))} if self.left else {}
        return of_exact_values(
            units.family,
            units.eta,
            hazard=lambda y, kind: pick(awaited(y, kind), y <= self.time_limit),
            **early,
        )

    def _failures(self, lifetime: Distribution, n: int) -> Any:
        check_size("The chances of each count of failures", n, 4, "Plan for fewer units")
        by_then, pick = np.arange(n + 1), np.minimum if self.kind == 1 else np.maximum
        return stats.binom.pmf(by_then, n, lifetime.cdf(self.time_limit)) @ pick(
            by_then, self._rank(n)
        )

    def _duration(self, lifetime: Distribution, n: int) -> Any:
        awaited = lifetime.order_statistic(self._rank(n), n)
        capped = awaited.restricted_mean(self.time_limit)
        if self.kind == 1:
            return capped
        return (
            awaited.mean()
            - capped
            + lifetime.order_statistic(n, n).restricted_mean(self.time_limit)
        )


class Complete(_Stopping):
    """Every unit is followed until it fails. The record is the failure times.

    Parameters
    ----------
    n : int, optional
        The number of units.
    """

    _pivotal = _separate = True

    def __init__(self, n: int | None = None) -> None:
        self._set_units(n)

    def _read(self, record: Any) -> Rows:
        times = np.sort(finite_numbers(record, "record"))
        return self._from_times(times, self._units(len(times)))


class TypeI(_Stopping):
    """The test ends at a set time. The record is the failure times.

    Parameters
    ----------
    time_limit : float
        When the test ends.
    n : int, optional
        The number of units. It is needed to read a record of failure times.
    """

    _separate = True

    def __init__(self, time_limit: float, n: int | None = None) -> None:
        self.time_limit = time_limit_of(time_limit)
        self._set_units(n)


class TypeII(_Stopping):
    """The test ends at a set failure. The record is the failure times that were seen.

    Parameters
    ----------
    failures : int
        The rank of the failure that ends the test.
    n : int, optional
        The number of units. It is needed to read a record of failure times.
    left : int
        For a doubly censored sample, how many of the first failures go unseen.
    """

    def __init__(self, failures: int, n: int | None = None, left: int = 0) -> None:
        self.left = check_count("left", left, 0)
        self.failures = check_count("failures", failures, self.left + 1)
        self._pivotal = not left
        self._set_units(n)


class Hybrid(_Stopping):
    """The test ends at a set failure or a set time. The record is the failure times.

    Parameters
    ----------
    failures : int
        The rank of that failure.
    time_limit : float
        That time.
    n : int, optional
        The number of units. It is needed to read a record of failure times.
    kind : {1, 2}
        Type I hybrid censoring ends at whichever comes first, and type II at whichever is last.
    """

    def __init__(
        self, failures: int, time_limit: float, n: int | None = None, kind: int = 1
    ) -> None:
        check_choice("kind", kind, [1, 2])
        self.failures, self.kind = check_count("failures", failures), kind
        self.time_limit = time_limit_of(time_limit)
        if self.time_limit == np.inf:
            raise ValueError("With no time limit, use TypeII or Complete.")
        self._set_units(n)
