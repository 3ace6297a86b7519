"""Marginal effects of variables, through every term and every formula that reads them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice, quiet, warn
from smcensored._types import Array, ArrayLike
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.known import Known
from smcensored.data.sample import Design
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Kind
from smcensored.likelihood.problem import Predictor, spans
from smcensored.postestimation.predict.averages import Aggregate, Point, Sloped, total
from smcensored.postestimation.predict.design_slopes import (
    Encode,
    NoDerivative,
    design_slopes,
    spread_of,
)
from smcensored.postestimation.predict.prediction import Grid
from smcensored.postestimation.predict.prediction_slopes import Derivative, Motion, Sensitivity
from smcensored.postestimation.predict.standardization import Gridder, complete
from smcensored.specification.new_data.covariates import Covariates
from smcensored.specification.record import Specification

METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_PLACES = ("overall", "mean", "median", "zero")
_MOST_LEVELS = 50  # of a number that is read as a factor
_NUMBERS = (Kind.NUMBER, Kind.INTEGER, Kind.NUMERALS, Kind.DURATION)
_ARGUMENT_STEP = 1e-4  # of the spread of a variable that is also a time or a limit
_ARGUMENTS = ("given", "at", "limits")  # of a prediction, which may differ by row
_TESTS_FOR_GAP = re.compile(r"\b(isna|isnull|isnan|notna|notnull)\(")


@dataclass
class Difference(Aggregate):
    """The weighted sum of each row's change in prediction, or in its log."""

    low: Grid
    high: Grid
    weights: Array
    log: bool

    def at(self, point: Point) -> Sloped:
        low, high = (total(g, self.weights, point, log=self.log) for g in (self.low, self.high))
        return Sloped(high.value - low.value, high.slope - low.slope)


@dataclass
class _Sum(Aggregate):
    first: Aggregate
    second: Aggregate

    def at(self, point: Point) -> Sloped:
        first, second = self.first.at(point), self.second.at(point)
        return Sloped(first.value + second.value, first.slope + second.slope)


def _no_derivative(name: str) -> DataError:
    return DataError(
        f"The prediction jumps with {name!r}, or is infinitely steep, so it has no derivative. "
        "Leave it out of variables=, and compare values of it with standardize."
    )


def _as_written(name: str) -> str:
    """A pattern for the term that is a variable alone."""
    return rf"(Q\(['\"])?{re.escape(name)}(['\"]\))?"


def _terms(design: Design, name: str) -> list[str]:
    """The code of each part of a formula that reads a variable."""
    expressions = design.expressions if isinstance(design, Encoder) else []
    return [expression.code for expression in expressions if name in expression.columns]


def _columns_of(design: Design, name: str) -> list[int]:
    """The positions of the columns of a design that may change with a variable."""
    if not isinstance(design, Encoder):
        return [j for j, own in enumerate(design.names) if own == name]
    # patsy names a column by its factors, joined by colons, each perhaps with an index.
    parts = [re.compile(rf"(^|:){re.escape(term)}($|[:\[])") for term in _terms(design, name)]
    return [j for j, own in enumerate(design.names) if any(part.search(own) for part in parts)]


def _factors(rows: Covariates, name: str) -> list[tuple[str, list[Any], list[str]]]:
    """The code, the levels and the design's column names of each factor made from a variable."""
    return [
        (expression.code, levels, design.names)
        for design in rows.designs
        if isinstance(design, Encoder)
        for expression, levels in zip(design.expressions, design.levels)
        if levels is not None and name in expression.columns
    ]


def _is_smooth(rows: Covariates, name: str) -> bool:
    """Whether a variable is a number of which no factor is made, but for a flag of its gaps."""
    if (known := rows.in_life_table(name)) and known.levels is not None:
        return False  # a life table's group, though it may be coded by numbers
    codes = [code for code, _, _ in _factors(rows, name)]
    return rows.column(name).kind in _NUMBERS and all(map(_TESTS_FOR_GAP.search, codes))


def _levels(rows: Covariates, name: str) -> list[Any] | None:
    """A factor's levels, with its reference first; None if a variable has too many, or one."""
    own = _as_written(name)
    for code, levels, names in _factors(rows, name):
        if re.fullmatch(rf"{own}|C\({own}(,.*)?\)", code):
            return sorted(levels, key=lambda level: f"{code}[T.{level}]" in names)
    if (column := rows.column(name)).kind is Kind.MATRIX:
        return None
    values = column.raw.drop_duplicates()
    return list(values.sort_values()) if 1 < len(values) <= _MOST_LEVELS else None


def _numbers(rows: Covariates, name: str) -> Array:
    """A numeric variable in each row, with NaN for a gap. A timedelta is in days."""
    column = rows.column(name)
    if column.kind is Kind.DURATION:
        return columns.numbers(column.values, column.source)
    return pd.Series(column.values).to_numpy(float, na_value=np.nan)


@contextmanager
def _naming_value() -> Iterator[None]:
    """Put ``value=`` for ``at=`` in a prediction's error: here ``at=`` is the choice of rows."""
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = tuple(
            re.sub(r"\bat(?==)|(?<=')at(?=')", "value", x) if isinstance(x, str) else x
            for x in error.args
        )
        raise


def _centre(x: Array, weights: Array, at: str, name: str) -> float:
    """The weighted median or mean of the values that are not missing."""
    if not (present := ~np.isnan(x)).any():
        raise DataError(f"{name!r} is missing in every row. Give it a value in atexog=.")
    x, weights = x[present], weights[present] / weights[present].sum()
    if at != "median":
        return float(np.clip(weights @ x, x.min(), x.max()))
    order = np.argsort(x)
    halves = np.searchsorted(weights[order].cumsum(), [0.5 - 1e-12, 0.5 + 1e-12])
    return float(x[order[halves]].mean())


def _mean_row(x: Any, weights: Array) -> Any:
    return (weights @ x)[None] if np.ndim(x) else x


def _average_row(grid: Grid, weights: Array) -> Grid:
    """One row, with the mean of each column of the designs."""
    rows = grid.rows
    if not rows.net:
        raise ValueError("A life table has no average row. Use at='overall', or net=True.")
    predictors = [
        Predictor(_mean_row(p.dense, weights), _mean_row(p.offset, weights))
        for p in rows.predictors
    ]
    by_row = {key: _mean_row(getattr(rows, key), weights) for key in _ARGUMENTS}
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
        if not (isinstance(self.at, str) and self.at in _PLACES):
            given = repr(self.at) if np.isscalar(self.at) else f"a {type(self.at).__name__}"
            raise ValueError(
                f"at= is one of {', '.join(map(repr, _PLACES))}, and not {given}. Give a table of "
                "rows as exog=, values of variables as atexog=, and a time as value=."
            )
        check_choice("method", self.method, METHODS)
        self.which = self.which or ("observed" if self.spec.outline.limits else "mean")
        if np.ndim(self.value):
            raise ValueError("value= is one number, or the name of a column.")
        if not isinstance(self.atexog, Mapping | None):
            raise TypeError("atexog maps variables to values, as in atexog={'age': 60}.")
        self.of_log, self.in_log = self.method.startswith("ey"), self.method.endswith("ex")
        stated = dict(self._stated())
        self.imposed = stated if self.at == "overall" else dict(self._centres(stated))

    def _stated(self) -> Iterator[tuple[str, Any]]:
        """Each variable of ``atexog``, with one value or with one for each row."""
        main = self.spec.designs[self.spec.family.main].names
        for key, value in (self.atexog or {}).items():
            if isinstance(key, int | np.integer):  # statsmodels counts the main columns
                if not -len(main) <= key < len(main):
                    raise ValueError(f"atexog has the position {key}, but the columns are {main}.")
                key = main[key]
            self.rows.check(key)
            yield key, self.rows.by_row(value, f"atexog[{key!r}]")

    def _centres(self, stated: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        """The values of the one row at which effects are taken. Factors keep their shares."""
        rows = self.rows
        for name in rows.names:
            if name in stated and np.ndim(stated[name]) and self._has_centre(name):
                x = columns.numbers(stated[name], Source(f"atexog[{name!r}]"))
                yield name, _centre(x, rows.weights, self.at, name)
            elif name in stated:
                yield name, stated[name]
            elif self._has_centre(name):
                x = _numbers(rows, name)
                yield name, 0.0 if self.at == "zero" else _centre(x, rows.weights, self.at, name)

    def _has_centre(self, name: str) -> bool:
        rows = self.rows
        numeric = rows.column(name).kind in _NUMBERS
        return numeric and (_is_smooth(rows, name) or _levels(rows, name) is None)

    def _grid(self, values: Mapping[str, Any]) -> Grid:
        """The rows with these values imposed, beside those of ``at`` and ``atexog``."""
        table = self.rows.imposing(self.imposed | dict(values))
        which = str(self.which)
        with _naming_value():
            grid = self.gridder(table, which, self.value, self.given, self.rows.extra)
        return complete(grid)

    def _trial(self, name: str, rows: Array, x: Array) -> Grid:
        """Some rows at trial values of a variable, of which the user needs no warning."""
        table = self._table
        table = table if len(rows) == len(table) else table.take(rows)
        table = self.rows.imposing({name: x}, table)
        stated = str(self.which), self.value, self.given, self.rows.extra
        return complete(Grid.of(self.spec, table, *stated))

    @cached_property
    def _table(self) -> Table:
        return self.rows.imposing(self.imposed)

    @cached_property
    def _base(self) -> Grid:
        return self._grid({})

    def _summarised(self, grid: Grid) -> Grid:
        """The rows at which effects are taken: all of them, or their average."""
        return grid if self.at == "overall" else _average_row(grid, self.rows.weights)

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._summarised(self._base), self.of_log)

    def _difference(self, low: Grid, high: Grid, weights: Array) -> Difference:
        weights = weights if self.at == "overall" else weights.sum(keepdims=True)
        return Difference(self._summarised(low), self._summarised(high), weights, self.of_log)

    def _discrete_option(self, name: str) -> str | None:
        """Which of "dummy" and "count" applies to a number, by statsmodels' rules."""
        if not (self.dummy or self.count):
            return None
        seen = _numbers(self._fitted_rows, name)
        seen = seen[~np.isnan(seen)]
        if np.isin(seen, [0, 1]).all():
            return "dummy" if self.dummy else None
        return "count" if self.count and ((seen % 1 == 0) & (seen >= 0)).all() else None

    @cached_property
    def _fitted_rows(self) -> Covariates:
        """The rows that tell a variable's type, which a few rows of ``exog`` could not."""
        spec = self.spec
        kept = spec.kept is not None and (spec.formula is None or spec.inputs is not None)
        return Covariates(spec, None, {}, None) if kept else self.rows

    def _present(self, name: str, x: Array) -> Array:
        """The rows' weights, shared among those in which a variable has a value to change."""
        weights = np.where(gaps := np.isnan(x), 0.0, self.rows.weights)
        if gaps.all():
            raise DataError(f"{name!r} is missing in every row. Give it a value in atexog=.")
        if gaps.any():
            warn(
                f"{name!r} is missing in {gaps.sum():,} of {len(x):,} rows, so its effect is the "
                "mean over the others. To include them, give it a value in atexog=."
            )
        return weights / weights.sum()

    @quiet
    def _of_number(self, name: str) -> Aggregate:
        option = self._discrete_option(name)
        if option and self.in_log:
            raise ValueError(
                f"With {option}=True, {name!r} changes by whole steps, and has no effect in its "
                f"log, as method={self.method!r} asks. Use method='{self.method[:2]}dx', or leave "
                f"out {option}=True."
            )
        if option == "dummy":
            return self._difference(self._grid({name: 0}), self._grid({name: 1}), self.rows.weights)
        x = seen = _numbers(self.rows, name)
        if name in self.imposed:
            x = columns.numbers(self.imposed[name], Source(f"atexog[{name!r}]"))
            x = np.broadcast_to(x, seen.shape)
        base, weights = self._base, self._present(name, x)
        if option == "count":
            try:
                low, high = self._grid({name: x - 1}), self._grid({name: x + 1})
            except DataError as error:
                raise DataError(
                    f"count=True takes {name!r} to 1 less and to 1 more, and the model has no "
                    "prediction at some of those values. Leave out count=True for its derivative."
                ) from error
            return self._difference(low, high, weights / 2)
        tabled = any(isinstance(d, Known) and d.column == name for d in self.rows.designs)
        if tabled and not base.rows.net and self.which in ("hazard", "pdf"):
            raise _no_derivative(name)
        weights = np.where(weights > 0, weights * x, 0.0) if self.in_log else weights
        seen = seen[~np.isnan(seen)] if not np.isnan(seen).all() else x
        try:
            motions = self._motions(name, x, seen, np.flatnonzero(weights))
        except NoDerivative:
            raise _no_derivative(name) from None
        shares = weights if self.at == "overall" else weights.sum(keepdims=True)
        effect = Derivative(self._sensitivity, motions, shares)
        if self._is_argument(name):
            return _Sum(effect, self._through_arguments(name, x, seen, weights))
        return effect

    @property
    def _limits(self) -> dict[str, Any]:
        """A Tobit's limits as they were stated, each a number or the name of a column."""
        stated = dict(self.spec.outline.limits or {}) | self.rows.extra
        return {side: stated.get(side) for side in ("left", "right")}

    def _is_argument(self, name: str) -> bool:
        """Whether a variable is also the prediction's time, its condition or a Tobit's limit."""
        named = [self.value, self.given, *self._limits.values()]
        return any(isinstance(x, str) and x == name for x in named)

    def _through_arguments(self, name: str, x: Array, seen: Array, weights: Array) -> Difference:
        """The part of a variable's effect that passes through those arguments."""
        step = _ARGUMENT_STEP * np.fmin(spread_of(seen), np.where(x == 0, np.inf, np.abs(x)))
        base, sides = self._base, []
        stated = {"given": self.given, "at": self.value} | self._limits
        read = {key for key, column in stated.items() if isinstance(column, str) and column == name}
        for shift in (-step, step):
            moved: dict[str, Any] = {key: x + shift for key in read & {"given", "at"}}
            if base.rows.limits is not None:
                moved["limits"] = base.rows.limits + np.outer(
                    shift, ["left" in read, "right" in read]
                )
            sides.append(replace(base, rows=replace(base.rows, **moved)))
        return self._difference(sides[0], sides[1], weights / (2 * step))

    def _motions(self, name: str, x: Array, seen: Array, rows: Array) -> dict[int, Motion]:
        """How each predictor that reads a variable changes with it. Only ``rows`` are needed."""
        predictors, size = self._base.rows.predictors, len(x)
        wanted = [
            _columns_of(design, name) if predictor.width else []
            for design, predictor in zip(self.rows.designs, predictors)
        ]

        # A life table's age is the offset of a predictor with no columns.
        offsets = [bool(np.ndim(predictor.offset)) for predictor in predictors]

        def read(grid: Grid) -> Array:
            """Each predictor's wanted columns and then any offset, side by side."""
            parts: list[Any] = []
            for predictor, own, offset in zip(grid.rows.predictors, wanted, offsets):
                parts += [*map(predictor.design.column, own), *[predictor.offset] * offset]
            return np.array(parts).reshape(len(parts), len(grid.rows.positions)).T

        def encode(some: Array, values: Array) -> Array:
            return read(self._trial(name, rows[some], values))

        here = read(self._base)
        slopes = np.zeros((size, here.shape[1]))
        if len(rows) and here.size:
            slopes[rows] = self._slopes(name, encode, x[rows], here[rows], seen)
        if self.at != "overall":
            slopes = _mean_row(slopes, self.rows.weights)
        parts = np.split(slopes, np.cumsum(np.add([*map(len, wanted)], offsets))[:-1], axis=1)
        motions = {}
        for k, (span, own, part) in enumerate(zip(spans(predictors), wanted, parts)):
            if part.any():
                moved = Predictor(part[:, : len(own)], part[:, -1] if offsets[k] else 0.0)
                motions[k] = Motion(span.start + np.array(own, int), moved)
        return motions

    def _slopes(self, name: str, encode: Encode, x: Array, here: Array, seen: Array) -> Array:
        """The derivatives in a variable of the columns ``here`` (row, column)."""
        every, designs = np.arange(len(x)), self.rows.designs
        terms = [term for design in designs for term in _terms(design, name)]
        linear = all(re.fullmatch(_as_written(name), term) for term in terms)
        if linear and not self._is_argument(name):  # any step is exact, and a long one rounds least
            further = x + np.maximum(np.abs(x), np.abs(seen).max() or 1.0)
            return (encode(every, further) - here) / (further - x)[:, None]
        slopes = design_slopes(encode, x, here, seen)
        flat = ~slopes.any(0) & (np.ptp(here, axis=0) > 0)
        if name in self.imposed or not flat.any():
            return slopes
        if (encode(every, np.roll(x, 1)) != here)[:, flat].any():  # a jump lies between the rows
            raise NoDerivative
        return slopes

    def _wanted(self) -> list[str]:
        """The variables asked for; by default those that the prediction reads."""
        rows = self.rows
        if self.variables is None:
            wanted = rows.in_formulas if rows.extra.get("net") else rows.names
            if not wanted:
                raise ValueError("A model with no covariates has no marginal effects.")
            return wanted
        wanted = [self.variables] if isinstance(self.variables, str) else list(self.variables)
        if not wanted:
            raise ValueError(f"variables= is empty. The variables are {rows.names}.")
        for name in wanted:
            rows.check(name)
        return wanted

    def labelled(self) -> Iterator[tuple[str, Aggregate | None]]:
        """Each effect with its label, made when it is asked for, since each holds designs.

        The effect is None for a level of a factor, if the method is in the log of the variable.
        """
        wanted = self._wanted()
        factors = {n: _levels(self.rows, n) for n in wanted if not _is_smooth(self.rows, n)}
        for name in [name for name, levels in factors.items() if levels is None]:
            raise DataError(
                f"{name!r} has no marginal effect: it is neither a smooth number nor a factor. "
                "Leave it out of variables=, and compare values of it with standardize."
            )
        if factors and self.in_log:
            message = (
                f"method={self.method!r} is in the log of a variable, which a factor does not "
                f"have. For {list(factors)}, use method='{self.method[:2]}dx'"
            )
            if len(factors) == len(set(wanted)):
                raise ValueError(f"{message}.")
            warn(f"{message}; they get no value here. Name only the others in variables=.")
        for name in wanted:
            if (levels := factors.get(name)) is None:
                yield name, self._of_number(name)
                continue
            reference = None if self.in_log else self._grid({name: levels[0]})
            for level in levels[1:]:
                label = f"{name}[{level} - {levels[0]}]"
                if reference is None:
                    yield label, None
                else:
                    other = self._grid({name: level})
                    yield label, self._difference(reference, other, self.rows.weights)

    def __iter__(self) -> Iterator[tuple[str, Aggregate]]:
        """The effects that are defined, with their labels."""
        return ((label, effect) for label, effect in self.labelled() if effect is not None)

    @quiet
    def why_undefined(self, params: Array) -> str | None:
        """What keeps effects from being finite, if the rows' own predictions show it."""
        targets = self._sensitivity.grid.targets()
        predicted = np.concatenate([target.natural(params) for target in targets])
        if count := np.count_nonzero(~np.isfinite(predicted)):
            return (
                f"which={self.which!r} is not finite in {count:,} of {len(predicted):,} rows. Use "
                "another prediction, such as which='sf' with value=."
            )
        if self.of_log and (count := np.count_nonzero(predicted <= 0)):
            return (
                f"which={self.which!r} is 0 or less in {count:,} of {len(predicted):,} rows, and "
                f"has no log there. Use method='dy{self.method[2:]}'."
            )
        return None
