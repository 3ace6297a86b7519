"""Formulas to design matrices. patsy says what a formula means; numpy fills the matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from tokenize import TokenError
from typing import Any

import numpy as np
import patsy
import patsy.builtins
from scipy import sparse

from smcensored._errors import DataError
from smcensored._limits import check_design, limits
from smcensored._types import Array
from smcensored.data.formulas import factors
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.namespace import BOX
from smcensored.data.formulas.syntax import advice_for_r
from smcensored.data.sparse import FILL, Sparse, interaction
from smcensored.data.tables import labels
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Gaps

Terms = tuple[tuple[str, ...], ...]
# A run of columns: the product of factors, each numeric (None) or coded by a contrast matrix.
Product = list[tuple[int, Array | None]]
_MANY_COLUMNS = 30  # of factors: with fewer, a fit is as quick on dense ones
_MANY_VALUES = 2**20  # and so it is if they hold fewer values than this


@lru_cache(maxsize=256)
def parse(formula: str) -> tuple[str | None, Terms]:
    """The code of the response, if any, and the factors of each term on the right."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, AssertionError, SyntaxError, TokenError) as error:
        raise DataError(f"The formula cannot be read: {error}{advice_for_r(formula)}") from None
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


def _coding(contrast: patsy.ContrastMatrix | None) -> Array | None:
    """Its matrix, which has a row for each level. A large one is kept in bytes if it can be."""
    if contrast is None:
        return None
    matrix: Array = contrast.matrix
    if len(matrix) > _MANY_COLUMNS and np.abs(matrix).max() <= 1:
        whole = matrix.astype(np.int8)
        return whole if np.array_equal(whole, matrix) else matrix
    return matrix


def _layout(terms: Terms, prototypes: tuple[_Prototype, ...]) -> tuple[Any, ...]:
    """Column names, the columns of each term, and the products that fill them."""
    by_code = {factor.code: factor for factor in prototypes}
    termlist = [patsy.Term([by_code[code] for code in term]) for term in terms]
    try:
        info = patsy.design_matrix_builders([termlist], lambda: [{}], patsy.EvalEnvironment([]))[0]
    except patsy.PatsyError as error:
        raise DataError(f"The formula cannot be coded: {error}") from None
    products = [
        [(prototypes.index(f), _coding(part.contrast_matrices.get(f))) for f in part.factors]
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
    centre: Array | None = None  # taken off every row

    @classmethod
    def bind(cls, terms: Terms, table: Table, scope: Mapping[str, Any]) -> Encoder:
        codes = dict.fromkeys(code for term in terms for code in term)
        return cls(terms, [Expression.bind(code, table, scope) for code in codes])

    @property
    def columns(self) -> list[str]:
        """The columns that the terms read."""
        return [name for expression in self.expressions for name in expression.columns]

    def missing(self, table: Table, fitting: bool) -> Gaps:
        """The rows in which a term has no value."""
        return {k: x for e in self.expressions for k, x in e.missing(table, fitting).items()}

    def learn(self, table: Table, used: Array | None) -> tuple[Encoder, Array | Sparse]:
        """The encoding that these rows fix, and their matrix.

        Levels come from the ``used`` rows; an unused row with another level is NaN.
        """
        out, values, prototypes = Encoder(self.terms, []), [], []
        for untaught in self.expressions:
            expression, run, value = untaught.learn(table)
            out.expressions.append(expression)
            source = Source(expression.code, table.index)
            column = factors.read(value, source, expression)
            if factors.depends_on_other_rows(expression, run, table, column):
                out.entangled.append(expression.code)
            if isinstance(column, np.ndarray):
                out.levels.append(None)
                values.append(column)
                prototypes.append(_Prototype(source.name, len(column)))
                continue
            box = value if isinstance(value, BOX) else BOX(value, None, None)
            contrast, stated = box.contrast, box.levels
            levels = factors.levels_seen(column, used) if stated is None else list(stated)
            if len(levels) < 2:
                raise DataError(
                    f"'{source.name}' has only the level {levels} in the rows used, so it has no "
                    "effect to estimate. Remove it from the formula."
                )
            _check_width(f"The factor '{source.name}'", len(table), len(levels) - 1)
            labels.warn_of_twins(source.name, levels)
            out.levels.append(levels)
            values.append(factors.codes(column, levels, source, used))
            prototypes.append(_Prototype(source.name, 0, tuple(levels), contrast, repr(levels)))
        simple = all(f.contrast is None and len(f.levels or ()) < 100 for f in prototypes)
        sizes = {f.code: f.width or len(f.levels or ()) - 1 for f in prototypes}
        width = sum(math.prod(sizes[code] for code in term) for term in self.terms)
        _check_width("The design", len(table), width)
        layout = (_remembered_layout if simple else _layout)(self.terms, tuple(prototypes))
        out.names, out.spans, out.products = layout
        return out, out._fill(values, len(table))

    def encode(self, table: Table, used: Array | None = None) -> Array | Sparse:
        """The matrix of new rows, none of them missing. Only the ``used`` need a known level."""
        values = []
        for expression, levels in zip(self.expressions, self.levels):
            if expression.code in self.entangled:
                raise _whole_column(expression.code)
            source, (run, value) = Source(expression.code, table.index), expression.evaluate(table)
            column = factors.read(value, source, levels is not None)
            # The fitted rows may have had none of the values that bring the other rows in.
            if run is not None and factors.depends_on_other_rows(expression, run, table, column):
                raise _whole_column(expression.code)
            values.append(column if levels is None else factors.codes(column, levels, source, used))
        matrix = self._fill(values, len(table))
        return matrix if self.centre is None else matrix - self.centre

    def centred(self, matrix: Array | Sparse, means: Array) -> tuple[Encoder, Array | Sparse]:
        """The design and its matrix with no intercept, and with the columns' means taken off."""
        skip = int(() in self.terms)
        spans = {name: (a - skip, b - skip) for name, (a, b) in self.spans.items() if a >= skip}
        terms, names, products = self.terms[skip:], self.names[skip:], self.products[skip:]
        out = replace(
            self, terms=terms, names=names, spans=spans, products=products, centre=means[skip:]
        )
        return out, matrix[:, skip:] - means[skip:]

    def _fill(self, values: list[Array], size: int) -> Array | Sparse:
        """The matrix; sparse if it is large, and many of its columns are mostly zero."""
        width = len(self.names)
        if width >= _MANY_COLUMNS and (size * width >= _MANY_VALUES or width > limits.max_columns):
            widths = np.array([math.prod(_widths(own, values)) for own in self.products])
            fills = np.array([_share_filled(own) for own in self.products])
            if widths[few := fills <= FILL].sum() >= _MANY_COLUMNS:
                check_design("The design", size, width, math.ceil(widths @ np.where(few, fills, 1)))
                entries = [_entries(own, values) for own in itertools.compress(self.products, few)]
                columns = _columns(list(itertools.compress(self.products, ~few)), values, size)
                stacked = sparse.csr_array(sparse.hstack(entries, "csr"))
                return Sparse.joined(stacked, columns, few.repeat(widths))
        check_design("The design", size, width)
        return _columns(self.products, values, size).T


def _check_width(what: str, rows: int, columns: int) -> None:
    """Before the columns are coded. With under two rows for each, sparsity is of no help."""
    check_design(what, rows, columns, None if 2 * columns > rows else 1)


def _widths(product: Product, values: list[Array]) -> list[int]:
    return [len(values[i]) if m is None else m.shape[1] for i, m in product]


def _share_filled(product: Product) -> float:
    return math.prod(np.count_nonzero(m) / m.size for _, m in product if m is not None)


def _columns(products: list[Product], values: list[Array], size: int) -> Array:
    """These products in full (column, row), so that each column is contiguous."""
    widths = [_widths(product, values) for product in products]
    out = np.empty((sum(map(math.prod, widths)), size))
    rows = iter(out)
    for product, own in zip(products, widths):
        # patsy varies the leftmost factor fastest.
        for choice in itertools.product(*map(range, reversed(own))):
            parts = [
                values[i][j] if m is None else np.append(m[:, j], np.nan)[values[i]]
                for (i, m), j in zip(product, reversed(choice))
            ]
            row = next(rows)
            row[:] = parts[0] if parts else 1.0
            for part in parts[1:]:
                row *= part
    return out


def _entries(product: Product, values: list[Array]) -> sparse.csr_array:
    """The nonzero entries of a product. The code -1 of an unknown level gives a NaN."""

    def coded(m: Array, codes: Array) -> sparse.csr_array:
        unknown = sparse.csr_array(np.r_[np.nan, np.zeros(m.shape[1] - 1)][None])
        return sparse.csr_array(sparse.vstack([sparse.csr_array(m), unknown]))[codes]

    each = [sparse.csr_array(values[i].T) if m is None else coded(m, values[i]) for i, m in product]
    return reduce(interaction, each)


def _whole_column(code: str) -> DataError:
    return DataError(
        f"The term {code!r} depends on its whole column, so it would mean something else in new "
        "rows. Use center() or standardize(), which remember the fitted rows; write the constant "
        "out; or make the term a column."
    )
