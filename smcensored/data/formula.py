"""Formulas to design matrices. patsy says what a formula means; numpy fills the matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from smcensored._errors import DataError
from smcensored._limits import check_design
from smcensored._types import Array
from smcensored.data import columns
from smcensored.data.columns import Source
from smcensored.data.expressions import Expression
from smcensored.data.responses import Response
from smcensored.data.table import Table, unmasked

Terms = tuple[tuple[str, ...], ...]
# A run of columns: the product of factors, each numeric (None) or coded by a contrast matrix.
Product = list[tuple[int, Array | None]]
_BOX = type(patsy.builtins.C([]))


@lru_cache(maxsize=256)
def parse(formula: str) -> tuple[str | None, Terms]:
    """The code of the response, if any, and the factors of each term on the right."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise DataError(f"The formula cannot be read: {error}") from None
    left = [factor.code for term in description.lhs_termlist for factor in term.factors]
    if len(left) > 1:
        raise DataError(f"The formula {formula!r} has several responses. Put arithmetic in I(...).")
    terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
    return (left[0] if left else None), terms


@dataclass(frozen=True)
class _Prototype:
    """A factor of the right type with next to no data, for patsy to choose codings on."""

    code: str
    width: int = 0
    levels: tuple[Any, ...] | None = None
    contrast: Any = field(default=None, compare=False)
    spelling: str = ""  # 1, 1.0 and True are equal, but name their columns differently
    origin = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, scope: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.levels is None:
            return np.zeros((1, self.width))
        return patsy.builtins.C([], self.contrast, self.levels)


def _layout(terms: Terms, factors: tuple[_Prototype, ...]) -> tuple[Any, ...]:
    """Column names, the columns of each term, and the products that fill them."""
    by_code = {factor.code: factor for factor in factors}
    termlist = [patsy.Term([by_code[code] for code in term]) for term in terms]
    try:
        info = patsy.design_matrix_builders([termlist], lambda: [{}], patsy.EvalEnvironment([]))[0]
    except patsy.PatsyError as error:
        raise DataError(f"The formula cannot be coded: {error}") from None
    products = [
        [
            (factors.index(f), getattr(part.contrast_matrices.get(f), "matrix", None))
            for f in part.factors
        ]
        for parts in info.term_codings.values()
        for part in parts
    ]
    spans = {name: (span.start, span.stop) for name, span in info.term_name_slices.items()}
    return info.column_names, spans, products


_remembered_layout = lru_cache(maxsize=32)(_layout)


@dataclass
class Encoder:
    """Turns rows of a table into rows of one design matrix, as it did for the fitted data."""

    terms: Terms
    expressions: list[Expression]
    levels: list[list[Any] | None] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    products: list[Product] = field(default_factory=list)
    entangled: list[str] = field(default_factory=list)  # terms in which a row depends on others

    @classmethod
    def bind(cls, terms: Terms, table: Table, scope: Mapping[str, Any]) -> Encoder:
        codes = dict.fromkeys(code for term in terms for code in term)
        return cls(terms, [Expression.bind(code, table, scope) for code in codes])

    @property
    def columns(self) -> list[str]:
        """The columns that the terms read."""
        return [name for expression in self.expressions for name in expression.columns]

    def note_missing(self, table: Table) -> None:
        for expression in self.expressions:
            expression.note_missing(table)

    def learn(self, table: Table, used: Array | None) -> Array:
        """Fix the encoding on these rows and return their matrix.

        Levels come from the ``used`` rows; an unused row with another level is NaN.
        """
        values, factors = [], []
        for expression in self.expressions:
            source = Source(expression.code, table.index)
            value = expression.evaluate(table)
            contrast, stated = (
                (value.contrast, value.levels) if isinstance(value, _BOX) else (None, None)
            )
            column = _column(value, source, None)
            if not (expression.bare or _row_by_row(expression, table, column)):
                self.entangled.append(expression.code)
            if isinstance(column, np.ndarray):
                self.levels.append(None)
                values.append(column)
                factors.append(_Prototype(source.name, len(column)))
                continue
            levels = _levels(column, used) if stated is None else list(stated)
            if len(levels) < 2:
                raise DataError(
                    f"'{source.name}' has only the level {levels} in the rows used, so it has no "
                    "effect to estimate. Remove it from the formula."
                )
            check_design(f"The factor '{source.name}'", len(table), len(levels) - 1)
            self.levels.append(levels)
            values.append(_codes(column, levels, source, used))
            factors.append(_Prototype(source.name, 0, tuple(levels), contrast, repr(levels)))
        simple = all(f.contrast is None and len(f.levels or ()) < 100 for f in factors)
        sizes = {f.code: f.width or len(f.levels or ()) - 1 for f in factors}
        check_design(
            "The design", len(table), sum(math.prod(sizes[c] for c in t) for t in self.terms)
        )
        layout = (_remembered_layout if simple else _layout)(self.terms, tuple(factors))
        self.names, self.spans, self.products = layout
        return self._fill(values, len(table))

    def encode(self, table: Table) -> Array:
        """The matrix of new rows, none of them missing."""
        if self.entangled:
            raise DataError(
                f"The term {self.entangled[0]!r} depends on its whole column, so it would mean "
                "something else in new rows. Use center() or standardize(), which remember the "
                "fitted rows; write the constant out; or make the term a column."
            )
        values = []
        for expression, levels in zip(self.expressions, self.levels):
            source = Source(expression.code, table.index)
            column = _column(expression.evaluate(table), source, levels is not None)
            values.append(column if levels is None else _codes(column, levels, source, None))
        return self._fill(values, len(table))

    def _fill(self, values: list[Array], size: int) -> Array:
        check_design("The design", size, len(self.names))
        out = np.empty((len(self.names), size))  # transposed, so that each column is contiguous
        rows = iter(out)
        for product in self.products:
            # patsy varies the leftmost factor fastest.
            widths = [len(values[i]) if m is None else m.shape[1] for i, m in reversed(product)]
            for choice in itertools.product(*map(range, widths)):
                parts = [
                    values[i][j] if m is None else np.append(m[:, j], np.nan)[values[i]]
                    for (i, m), j in zip(product, reversed(choice))
                ]
                row = next(rows)
                row[:] = parts[0] if parts else 1.0
                for part in parts[1:]:
                    row *= part
        return out.T


def _column(value: Any, source: Source, categorical: bool | None) -> Any:
    """A factor's value as a pandas Categorical, or as a (columns, rows) array of numbers."""
    if isinstance(value, Response):
        raise DataError(f"{source.name} is a response, and belongs to the left of the ~.")
    if isinstance(value, _BOX):
        value, categorical = value.data, True
    if np.shape(value)[:1] != (len(source.index),):
        raise DataError(f"The term '{source.name}' does not give one value for each row.")
    if np.ndim(value) > 1:
        return _finite(np.asarray(value, dtype=float).T, source)
    if not isinstance(value, pd.Series):
        value = pd.Series(value, source.index)
    elif value.index is not source.index:
        value = columns.align(value, source.index, len(value), source.name)
    if value.dtype.kind != "f" or not isinstance(value.dtype, np.dtype):
        value = unmasked(columns.covariate(value, source, as_labels=bool(categorical)))
    if categorical is None:
        categorical = value.dtype.kind == "b" or value.dtype == "category"
    if not categorical:
        return _finite(columns.numbers(value, source)[None], source)
    column = pd.Categorical(value)
    source.check(column.codes < 0, "is undefined", "Give those rows a level, or leave them out.")
    return column


def _row_by_row(expression: Expression, table: Table, column: Any) -> bool:
    """Whether the rows of the lowest and the highest value keep it when they stand alone."""
    numeric = isinstance(column, np.ndarray)
    keys = column[0] if numeric else column.codes
    for row in {keys.argmin(), keys.argmax()}:
        alone = copy(table)
        alone.keep(np.array([row, row]))
        try:
            value = _column(
                expression.evaluate(alone), Source(expression.code, alone.index), not numeric
            )
        except DataError:
            return False
        if numeric:
            same = len(value) == len(column) and np.allclose(
                value[:, 0], column[:, row], 1e-9, 1e-9 * np.ptp(keys)
            )
        else:
            same = value[0] == column[row]
        if not same:
            return False
    return True


def _finite(matrix: Array, source: Source) -> Array:
    if not math.isfinite(matrix.sum()):
        source.check(
            ~np.isfinite(matrix).all(0),
            "is infinite or undefined",
            "Correct the values, or mark them missing with NaN. A log needs positive values.",
            matrix[0],
        )
    return matrix


def _levels(column: Any, used: Array | None) -> list[Any]:
    codes = column.codes if used is None else column.codes[used]
    seen = np.bincount(codes, minlength=len(column.categories)) > 0
    return column.categories[seen].tolist()


def _codes(column: Any, levels: list[Any], source: Source, used: Array | None) -> Array:
    position = {level: i for i, level in enumerate(levels)}
    codes = np.array([position.get(x, -1) for x in column.categories.tolist()], int)[column.codes]
    unknown = codes < 0
    source.check(
        unknown if used is None else unknown & used,
        "has an unseen level",
        f"The model knows the levels {levels[:20]}.",
        column,
    )
    return codes
