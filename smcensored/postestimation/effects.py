"""Marginal effects of variables, through every term and every formula that reads them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from smcensored._errors import DataError, check_choice
from smcensored._types import Array, ArrayLike
from smcensored.data.formula import Encoder
from smcensored.data.known import Known
from smcensored.data.typed import Kind
from smcensored.likelihood.problem import Predictor
from smcensored.postestimation.averages import Aggregate, Point, Sloped, total
from smcensored.postestimation.prediction import Grid
from smcensored.postestimation.standardization import Gridder, complete
from smcensored.specification.covariates import Covariates
from smcensored.specification.record import Specification

METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_STEP = 3e-4  # of a variable's spread; standard errors take a second difference on top of it
_AGREE = 1e-3  # the slopes of the designs at two steps, relative to their size
_SHRINK, _REFINEMENTS = 8, 5  # of the step, while they do not; a smaller one is lost in rounding
_MOST_LEVELS = 50  # of a number that is read as a factor
_NUMBERS = (Kind.NUMBER, Kind.INTEGER, Kind.NUMERALS)


@dataclass
class Effect(Aggregate):
    """The weighted sum of each row's change in prediction, or in its log."""

    low: Grid
    high: Grid
    weights: Array
    log: bool

    def at(self, point: Point) -> Sloped:
        low, high = (total(g, self.weights, point, log=self.log) for g in (self.low, self.high))
        return Sloped(high.value - low.value, high.slope - low.slope)


class _Difference(NamedTuple):
    """The rows to each side of a value, how far apart they are, and the slopes of the designs."""

    low: Grid
    high: Grid
    widths: Array
    slopes: Array


def _design(grid: Grid) -> Array:
    return np.hstack([predictor.dense for predictor in grid.rows.predictors])


def _no_derivative(name: str) -> DataError:
    return DataError(
        f"The prediction jumps with {name!r}, or is infinitely steep, so it has no derivative. "
        "Leave it out of variables=, and compare values of it with standardize."
    )


def _levels(rows: Covariates, name: str) -> list[Any] | None:
    """A factor's levels, with its reference first; None for a variable that is a number."""
    encoders = [design for design in rows.designs if isinstance(design, Encoder)]
    factors = [
        (expression.code, levels, design.names)
        for design in encoders
        for expression, levels in zip(design.expressions, design.levels)
        if levels is not None and name in expression.columns
    ]
    own = rf"(Q\(['\"])?{re.escape(name)}(['\"]\))?"
    for code, levels, names in factors:
        if re.fullmatch(rf"{own}|C\({own}(,.*)?\)", code):
            return sorted(levels, key=lambda level: f"{code}[T.{level}]" in names)
    column = rows.column(name)
    if column.kind in _NUMBERS and not factors:
        return None
    values = column.raw.drop_duplicates()
    if column.kind is Kind.MATRIX or not 1 < len(values) <= _MOST_LEVELS:
        raise DataError(
            f"{name!r} has no marginal effect: it is neither a smooth number nor a factor. Leave "
            "it out of variables=, and compare values of it with standardize."
        )
    return list(values.sort_values())


def _average_row(grid: Grid, weights: Array) -> Grid:
    """One row, with the mean of each column of the designs."""
    rows = grid.rows
    if not rows.net:
        raise ValueError("A life table has no average row. Use at='overall', or net=True.")

    def mean(x: Any) -> Any:
        return (weights @ x)[None] if np.ndim(x) else x

    predictors = [Predictor(mean(p.dense), mean(p.offset)) for p in rows.predictors]
    by_row = {key: mean(getattr(rows, key)) for key in ("given", "at", "limits")}
    return replace(grid, rows=replace(rows.take(np.zeros(1, int)), predictors=predictors, **by_row))


@dataclass
class Effects:
    """One call of ``get_margeff``, with its arguments."""

    spec: Specification
    rows: Covariates
    gridder: Gridder
    at: str
    method: str
    atexog: Mapping[Any, Any] | None
    dummy: bool
    count: bool
    which: str | None
    value: ArrayLike
    given: ArrayLike
    variables: Sequence[str] | str | None

    def __post_init__(self) -> None:
        check_choice("at", self.at, ["overall", "mean", "median", "zero"])
        check_choice("method", self.method, METHODS)
        self.which = self.which or ("observed" if self.spec.outline.limits else "mean")
        if np.ndim(self.value):
            raise ValueError("value= is one number, or the name of a column.")
        if not isinstance(self.atexog, Mapping | None):
            raise TypeError("atexog maps variables to values, as in atexog={'age': 60}.")
        self.imposed = {} if self.at == "overall" else dict(self._centres())
        for key, value in (self.atexog or {}).items():  # statsmodels counts the main columns
            main = self.spec.designs[self.spec.family.main].names
            self.imposed[main[key] if isinstance(key, int) else key] = value

    def _numbers(self, name: str) -> Array:
        return np.asarray(self.rows.column(name).values, dtype=float)

    def _centres(self) -> Iterator[tuple[str, float]]:
        weights = self.rows.weights
        for name in self.rows.names:
            if self.rows.column(name).kind in _NUMBERS and _levels(self.rows, name) is None:
                x = self._numbers(name)
                order = np.argsort(x)
                halves = np.searchsorted(weights[order].cumsum(), [0.5 - 1e-12, 0.5 + 1e-12])
                centres = {"mean": weights @ x, "median": x[order[halves]].mean(), "zero": 0.0}
                yield name, centres[self.at]

    def _grid(self, name: str, value: Any) -> Grid:
        table = self.rows.imposing(self.imposed | {name: value})
        which = str(self.which)
        return complete(self.gridder(table, which, self.value, self.given, self.rows.extra))

    def _effect(self, low: Grid, high: Grid, factor: Any = 1.0) -> Effect:
        weights = self.rows.weights
        if self.at == "overall":
            return Effect(low, high, weights * factor, self.method.startswith("ey"))
        low, high = (_average_row(grid, weights) for grid in (low, high))
        return Effect(low, high, np.ravel(factor)[:1], self.method.startswith("ey"))

    def _of_number(self, name: str) -> Effect:
        seen = self._numbers(name)
        x = np.broadcast_to(self.imposed.get(name, seen), seen.shape).astype(float)
        if self.dummy and np.isin(seen, [0, 1]).all():
            return self._effect(self._grid(name, 0), self._grid(name, 1))
        if self.count and (seen % 1 == 0).all():
            return self._effect(self._grid(name, x - 1), self._grid(name, x + 1), 0.5)
        step: Any = _STEP * (seen.std() or abs(seen[0]) or 1.0)
        if (x > 0).all():  # it may be under a log
            step = np.clip(_STEP * x, _STEP * step, step)
        wider = self._difference(name, x, step)
        for _ in range(_REFINEMENTS):
            step = step / _SHRINK
            narrower = self._difference(name, x, step)
            slopes = np.abs(narrower.slopes).sum(0)
            if (np.abs(wider.slopes - narrower.slopes).sum(0) <= _AGREE * slopes).all():
                break
            wider = narrower
        else:
            raise _no_derivative(name)
        if name not in self.imposed:  # a step that lies between the rows
            moved = _design(self._grid(name, np.roll(seen, 1))) != _design(self._grid(name, seen))
            if (moved.any(0) & (slopes == 0)).any():
                raise _no_derivative(name)
        tabled = any(isinstance(d, Known) and d.column == name for d in self.rows.designs)
        if tabled and not wider.low.rows.net and self.which in ("hazard", "pdf"):
            raise _no_derivative(name)
        factor = (x if self.method.endswith("ex") else 1) / wider.widths
        return self._effect(wider.low, wider.high, factor)

    def _difference(self, name: str, x: Array, step: Array | float) -> _Difference:
        low, high = x - step, x + step
        try:
            grids = self._grid(name, low), self._grid(name, high)
        except DataError:  # a spline ends with the data
            seen = self._numbers(name)
            low, high = np.maximum(low, seen.min()), np.minimum(high, seen.max())
            if not (high > low).all():
                raise
            grids = self._grid(name, low), self._grid(name, high)
        slopes = (_design(grids[1]) - _design(grids[0])) / (high - low)[:, None]
        return _Difference(*grids, high - low, slopes)

    def __iter__(self) -> Iterator[tuple[str, Effect]]:
        """Each effect with its label, made when it is asked for, since each holds two designs."""
        wanted = [self.variables] if isinstance(self.variables, str) else self.variables
        if not (wanted := self.rows.names if wanted is None else wanted):
            raise ValueError("A model with no covariates has no marginal effects.")
        for name in wanted:
            self.rows.check(name)
            if (levels := _levels(self.rows, name)) is None:
                yield name, self._of_number(name)
                continue
            reference = self._grid(name, levels[0])
            for level in levels[1:]:
                label = f"{name}[{level} - {levels[0]}]"
                yield label, self._effect(reference, self._grid(name, level))
