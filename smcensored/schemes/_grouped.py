"""Tests in which failures are only counted, at inspections."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.functionals.expected_information import of_cell
from smcensored.schemes._base import Bounds, Scheme, drawn_out, finite_numbers, whole_numbers
from smcensored.schemes._units import Units


class Grouped(Scheme):
    """Units are inspected at set times.

    The record is one more count than there are edges: the failures up to the first edge, those
    between each two, and the survivors at the last.

    Parameters
    ----------
    edges : array_like
        The inspection times, increasing: the inner edges of the cells.
    withdrawals : array_like of int, optional
        How many survivors, chosen at random, are withdrawn at each inspection but the last; all
        of them if there are fewer.
    shares : array_like of float, optional
        In place of ``withdrawals``: the share of the survivors, rounded down.
    n : int, optional
        The number of units. It is needed to read a record with ``shares``, or one in which the
        withdrawals ran short.
    """

    def __init__(
        self, edges: Any, withdrawals: Any = None, shares: Any = None, n: int | None = None
    ) -> None:
        self.edges = finite_numbers(edges, "edges")
        if not len(self.edges) or (np.diff(self.edges) <= 0).any():
            raise ValueError("edges must be one or more inspection times, strictly increasing.")
        if withdrawals is not None and shares is not None:
            raise TypeError("Give withdrawals= or shares=, not both.")
        self.withdrawals = (
            None if withdrawals is None else whole_numbers(withdrawals, "withdrawals").astype(int)
        )
        self.shares = None if shares is None else finite_numbers(shares, "shares")
        if self.shares is not None and ((self.shares < 0) | (self.shares > 1)).any():
            raise ValueError("shares must lie between 0 and 1.")
        plan = self.withdrawals if self.shares is None else self.shares
        if plan is not None and len(plan) != len(self.edges) - 1:
            raise ValueError(
                f"With {len(self.edges)} edges, give {len(self.edges) - 1} withdrawals or shares: "
                "at the last inspection all survivors leave."
            )
        self._stages = np.zeros(0, int) if plan is None else np.flatnonzero(plan)
        self._separate = not len(self._stages)
        self._bounds = np.concatenate([[-np.inf], self.edges, [np.inf]])
        self.n = None if n is None else check_count("n", n)

    def _removed(self, stage: int, survivors: Any) -> Any:
        if stage not in self._stages:
            return 0 * survivors
        if self.withdrawals is not None:
            return np.minimum(self.withdrawals[stage], survivors)
        assert self.shares is not None
        return np.floor(self.shares[stage] * survivors + 1e-9).astype(int)

    def _rows(self, counts: list[Any], removed: list[Any]) -> Rows:
        return Rows(
            np.concatenate([self._bounds[:-1], self.edges[self._stages]]),
            np.concatenate([self._bounds[1:], np.full(len(self._stages), np.inf)]),
            np.stack([*counts, *(removed[stage] for stage in self._stages)], -1).astype(float),
        )

    def _follow(self, failures: Array, n: int) -> Rows:
        """The rows of a test with these failures at each inspection."""
        left, removed = n, []
        for stage, count in enumerate(failures):
            if count > left:
                self._refuse(
                    f"{count:g} fail by {self.edges[stage]:g}, but only {left:g} were on test"
                )
            removed.append(self._removed(stage, left - count))
            left = left - count - removed[-1]
        return self._rows([*failures, left], removed)

    def _read(self, record: Any) -> Rows:
        counts = whole_numbers(record, "record")
        if len(counts) != len(self.edges) + 1:
            self._refuse(
                f"its inner edges make {len(self.edges) + 1} cells, but there are {len(counts)} "
                "counts"
            )
        planned = 0 if self.withdrawals is None else self.withdrawals.sum()
        stated = self.n is not None or self.shares is not None
        rows = self._follow(counts[:-1], self._units(None if stated else counts.sum() + planned))
        if (left := rows.counts[len(self.edges)]) != counts[-1]:
            self._refuse(f"it leaves {left:g} survivors at the last inspection, not {counts[-1]:g}")
        return rows

    def _cells(self, upper: Array) -> Array:
        """The cell that each upper bound ends, allowing for rounding."""
        return np.searchsorted(self.edges + 1e-9 * np.abs(self.edges), upper)

    def _check(self, rows: Rows) -> None:
        counts = rows.counts
        failures = np.bincount(self._cells(rows.upper), counts, len(self.edges) + 1)[:-1]
        self._match(rows, self._follow(failures, self._units(counts.sum())))

    def _censor(self, y: Array, rng: np.random.Generator) -> Bounds:
        cells = np.searchsorted(self.edges, y)
        lower, upper = self._bounds[cells], self._bounds[cells + 1]
        for stage in self._stages.tolist():
            alive = cells > stage
            out = drawn_out(alive, self._removed(stage, alive.sum(1)), rng)
            lower[out], upper[out], cells[out] = self.edges[stage], np.inf, -1
        return lower, upper

    def _hazards(self, lifetime: Any) -> Array:
        """The chance that a unit on test fails by the next inspection."""
        return np.nan_to_num(
            -np.expm1(np.diff(lifetime.logsf(self.edges), prepend=0)), nan=1.0
        ).clip(0, 1)

    def _simulate(self, lifetime: Any, n: int, reps: int, rng: np.random.Generator) -> Rows:
        left, counts, removed = np.full(reps, n), [], []
        for stage, hazard in enumerate(self._hazards(lifetime).T):
            counts.append(rng.binomial(left, hazard))
            removed.append(self._removed(stage, left - counts[-1]))
            left = left - counts[-1] - removed[-1]
        return self._rows([*counts, left], removed)

    def _count(
        self,
        family: Family,
        eta: Predictors,
        counts: Array,
        strata: Array,
        reps: int,
        rng: np.random.Generator,
    ) -> tuple[Rows, Array]:
        """Replicates of rows with ``counts`` units each, and the row that each new row is like."""
        first = np.unique(strata, return_index=True)[1]
        left = np.tile(np.bincount(strata, counts).astype(int), (reps, 1))
        failed, removed = [], []
        for stage, hazard in enumerate(self._hazards(Distribution(family, eta))[first].T):
            failed.append(rng.binomial(left, hazard))
            left = left - failed[-1]
            removed.append(0 * left)
            for k, number in enumerate(self._removed(stage, left.sum(1))):
                if number:
                    removed[-1][k] = rng.multivariate_hypergeometric(left[k], number)
            left = left - removed[-1]
        cells = self._rows([*failed, left], removed)
        lower, upper = (np.tile(bound, len(first)) for bound in (cells.lower, cells.upper))
        return Rows(lower, upper, cells.counts.reshape(reps, -1)), first.repeat(len(cells))

    def _on_test(self, lifetime: Distribution, n: int) -> tuple[Array, Array]:
        """Before each inspection: the mean number on test, and the chance that there is any."""
        if not len(self._stages):
            alive = np.append(1, lifetime.sf(self.edges[:-1]))
            return n * alive, -np.expm1(n * np.log1p(-alive))
        check_size("The table of survivors", n, n, "Use simulate")
        sizes = np.arange(n + 1)
        chances = [1.0 * (sizes == n)]
        for stage, hazard in enumerate(self._hazards(lifetime)[:-1]):
            survive = stats.binom.pmf(sizes[:, None], sizes, 1 - hazard) @ chances[-1]
            chances.append(np.bincount(sizes - self._removed(stage, sizes), survive, n + 1))
        return np.array(chances) @ sizes, 1 - np.array(chances)[:, 0]

    def _information(self, units: Units) -> Array:
        eta = [e[:, None] for e in units.eta]
        cells = of_cell(units.family, eta, self._bounds[:-2], self.edges)
        beyond = of_cell(units.family, eta, self._bounds[:-1], np.array(np.inf))
        # Each inspection splits the survivors of the last into failures and survivors.
        return self._staying(units) @ (cells + np.diff(beyond, axis=1))

    def _staying(self, units: Units) -> Array:
        """Before each inspection, the chance that a unit which is alive has not been withdrawn."""
        if self._separate:
            return np.ones(len(self.edges))
        if len(units.counts) > 1:
            raise ValueError(
                "With withdrawals at inspections, the expected information needs units that are "
                "alike. Give each group a plan of its own, and add their information."
            )
        lifetime = Distribution(units.family, [e[0] for e in units.eta])
        alive = units.n * np.append(1, lifetime.sf(self.edges[:-1]))
        return np.where(alive > 0, self._on_test(lifetime, units.n)[0] / alive, 0.0)

    def _failures(self, lifetime: Distribution, n: int) -> Any:
        return self._on_test(lifetime, n)[0] @ self._hazards(lifetime)

    def _duration(self, lifetime: Distribution, n: int) -> Any:
        return self._on_test(lifetime, n)[1] @ np.diff(self.edges, prepend=0)
