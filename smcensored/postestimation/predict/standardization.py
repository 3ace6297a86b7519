"""Standardised predictions: averages over rows on which some values are imposed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from smcensored._errors import DataError, check_choice, quiet
from smcensored._limits import check_settings, limits
from smcensored._types import Array, ArrayLike
from smcensored.data.tables import columns
from smcensored.data.tables.table import Table
from smcensored.distributions.links import IDENTITY, LOG, Link
from smcensored.fitting.fit import Fit
from smcensored.inference.intervals.confidence_limits import COLUMNS, Intervals
from smcensored.inference.targets.row_average import Point, Sloped
from smcensored.numerics.chunks import slices
from smcensored.postestimation.predict.averages import (
    Aggregate,
    Evaluated,
    Population,
    exponential,
)
from smcensored.postestimation.predict.prediction import Grid
from smcensored.specification.new_data.covariates import Covariates

# The grid of some rows, with the remaining arguments of ``predict``.
Gridder = Callable[[Table, str, ArrayLike, ArrayLike, Mapping[str, Any]], Grid]
_KEPT = 2**17  # rows: beyond this, encoding them again costs little beside predicting
_KEPT_IN_ALL = 2**23  # rows over all settings, which bounds the memory
_BY_ROW = 2**22  # values: each row's part in a column is kept, to add up their squares


class Predicting(Protocol):
    """What `Standardized` asks of a `Population`."""

    def __call__(self, point: Point) -> Sloped: ...

    def linked(self, point: Point, link: Link) -> Sloped: ...


@dataclass
class _Deferred:
    """A population that is made when it is needed."""

    make: Callable[[], Population]

    def __call__(self, point: Point) -> Sloped:
        return self.make()(point)

    def linked(self, point: Point, link: Link) -> Sloped:
        return self.make().linked(point, link)


@dataclass
class Standardized(Aggregate):
    """A row for each population, or for each but the first in ``contrast`` with it."""

    populations: Sequence[Predicting]
    contrast: str | None
    link: Link

    def at(self, point: Point) -> Sloped:
        if self.contrast == "ratio" and self.link is LOG:
            return exponential(self.linked(point))
        each = _stacked([population(point) for population in self.populations])
        if self.contrast is None:
            return each
        if self.contrast == "difference":
            return _less_first(each)
        first, first_slope = each.value[..., :1, :], each.slope[..., :1, :, :]
        ratio = each.value[..., 1:, :] / first
        slope = each.slope[..., 1:, :, :] - ratio[..., None] * first_slope
        return Sloped(ratio, slope / first[..., None])

    def linked(self, point: Point) -> Sloped:
        if self.contrast is not None and self.link is not LOG:
            return super().linked(point)
        # A ratio is a difference of logs, which is finite where both of its terms underflow.
        each = _stacked([population.linked(point, self.link) for population in self.populations])
        return each if self.contrast is None else _less_first(each)


def _stacked(rows: list[Sloped]) -> Sloped:
    values, slopes = zip(*rows)
    return Sloped(np.concatenate(values, -2), np.concatenate(slopes, -3))


def _less_first(rows: Sloped) -> Sloped:
    value, slope = rows
    return Sloped(
        value[..., 1:, :] - value[..., :1, :], slope[..., 1:, :, :] - slope[..., :1, :, :]
    )


def complete(grid: Grid) -> Grid:
    """Refuse to average over some of the rows in silence."""
    if lost := len(grid.rows.index) - len(grid.rows.positions):
        raise DataError(
            f"{lost:,} of the rows to average over have a missing value. Drop or fill them first."
        )
    return grid


def _columns(grid: Grid, part: slice) -> Grid:
    return grid if grid.at is None else replace(grid, at=grid.at[part])


def _settings(stated: Mapping[str, Any] | None, contrast: str | None) -> pd.Index:
    """Every combination of the values, the first variable's changing slowest."""
    check_choice("contrast", contrast, [None, "difference", "ratio"])
    if not isinstance(stated, Mapping | None):
        raise TypeError("set= maps variables to values, as in set={'arm': ['control', 'drug']}.")
    given = [x if pd.api.types.is_list_like(x) else [x] for x in (stated or {}).values()]
    # An iterator is read only as far as the limit, since it may have no end.
    values = [list(itertools.islice(x, limits.max_settings + 1)) for x in given]
    sizes = [len(x if isinstance(x, Sized) else read) for x, read in zip(given, values)]
    check_settings(math.prod(sizes))
    if not all(values) or any(pd.isna(x) for own in values for x in own):
        raise ValueError("Each variable of set= needs one or more values, none of them missing.")
    settings = list(itertools.product(*values))
    if contrast is not None and len(settings) < 2:
        raise ValueError("A contrast needs two settings or more, as in set={'arm': [0, 1]}.")
    if not stated:
        return pd.Index(["all"], name="rows")
    return pd.MultiIndex.from_tuples(settings, names=list(stated))


class Standardization:
    """One call of ``standardize``. ``params`` are estimates, or near them."""

    def __init__(
        self,
        rows: Covariates,
        gridder: Gridder,
        params: Array,
        stated: Mapping[str, Any] | None,
        contrast: str | None,
        which: str,
        at: ArrayLike,
        given: ArrayLike,
    ) -> None:
        for name, value in (("at", at), ("given", given)):
            named = isinstance(value, str) and columns.number(value) is None
            if named or (name == "given" and np.ndim(value)):
                raise ValueError(f"A population has one {name}= for all its rows. Give a number.")
        if rows.extra.get("cause") is not None and which != "incidence":
            raise ValueError(
                "For a population, cause= goes with which='incidence'. For its life with the "
                "other causes removed, use without=."
            )
        self.rows, self.params, self.contrast = rows, params, contrast
        self.settings = _settings(stated, contrast)

        def grid(setting: Any) -> Grid:
            table = rows.imposing(dict(zip(stated or {}, setting)))
            return complete(gridder(table, which, at, given, rows.extra))

        # Many rows are encoded whenever they are needed, so that one design is held at a time.
        few = len(rows.weights) <= min(_KEPT, _KEPT_IN_ALL // len(self.settings))
        self.keep: Callable = cache if few else lambda make: make
        self.grids = [self.keep(partial(grid, setting)) for setting in self.settings]
        first = self.grids[0]()
        self.layout = replace(first, rows=replace(first.rows, predictors=[]))

    def _population(self, grid: Callable[[], Grid], part: slice) -> Predicting:
        weights, params = self.rows.weights, self.params
        return _Deferred(self.keep(lambda: Population(_columns(grid(), part), weights, params)))

    def _target(self, part: slice) -> Standardized:
        populations = [self._population(grid, part) for grid in self.grids]
        link = _columns(self.layout, part).common_link()
        if self.contrast is not None:
            positive = np.all(link.inverse(-np.inf if link.increasing else np.inf) >= 0)
            link = LOG if self.contrast == "ratio" and positive else IDENTITY
        return Standardized(populations, self.contrast, link)

    @quiet
    def table(
        self, answer: Callable[[Standardized], Sequence[Array]], names: list[str], size: int
    ) -> pd.DataFrame:
        """The columns that ``answer`` gives, for about ``size`` values at a time."""
        first = self.layout
        parts = [answer(self._target(part)) for part in slices(first.width, size, len(self.grids))]
        index = self.settings[self.contrast is not None :]
        if first.labels is not None:
            index = replace(first.rows, index=index).cross(first.labels)
        elif index.nlevels == 1:
            index = index.get_level_values(0)
        found = {name: np.hstack([p[i] for p in parts]).ravel() for i, name in enumerate(names)}
        return pd.DataFrame(found, index)


def with_limits(
    fit: Fit, question: Standardization, intervals: Intervals, alpha: float, covariates: str
) -> pd.DataFrame:
    """The table of estimates. With sampled ``covariates``, each side adds their variance."""
    check_choice("covariates", covariates, ["fixed", "sampled"])
    # A profile works out every value for each limit, so it takes few at a time.
    size = 4 if intervals.by_profile else min(intervals.batch, 32)

    def fixed(target: Standardized) -> list[Array]:
        return intervals(Evaluated(target, fit.params), alpha)

    if covariates == "fixed":
        return intervals.noted(question.table(fixed, COLUMNS, size))
    if fit.method.clusters or fit.spec.outline.groups:
        raise ValueError(
            "covariates='sampled' is for independent rows. With clusters or groups, use 'fixed'."
        )
    point = Point(fit.params, spread=question.rows.counts**-0.5)
    deviate = special.ndtri(alpha / (2 if intervals.side == "both" else 1))

    def answer(target: Standardized) -> list[Array]:
        known, link = Evaluated(target, fit.params), target.link
        estimate, error, *ends = intervals(known, alpha)
        variance, x = (target.slopes(point) ** 2).sum(-1), known.value(fit.params)
        out = [estimate, np.sqrt(error**2 + np.where(variance, variance * link.slope(x) ** 2, 0))]
        for side, limit in zip((-1, 1) if link.increasing else (1, -1), ends):
            reach = np.sqrt((link.forward(limit) - x) ** 2 + deviate**2 * variance)
            # A limit that is at an end of its range, or has underflowed there, stays.
            out.append(np.where(np.isfinite(x + reach), link.inverse(x + side * reach), limit))
        return out

    size = min(size, _BY_ROW // len(question.rows.counts))
    return intervals.noted(question.table(answer, COLUMNS, size))
