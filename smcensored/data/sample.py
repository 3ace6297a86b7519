"""From the arguments of a model to its checked rows and design matrices."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice
from smcensored._types import Array
from smcensored.data import columns
from smcensored.data.columns import Source
from smcensored.data.expressions import Expression
from smcensored.data.formula import Encoder, parse
from smcensored.data.matrix import Matrix
from smcensored.data.responses import Exact, Response
from smcensored.data.rows import OPEN, Rows, inside_windows, on_positive_support
from smcensored.data.table import Table
from smcensored.distributions.family import Family

ROW_OPTIONS = ("freq_weights", "sample_weights", "offset", "entry", "right_truncation")
Design = Encoder | Matrix


def has_terms(design: Design) -> bool:
    """Whether a design is anything but a lone intercept."""
    return design.names not in (["Intercept"], ["const"])


@dataclass
class Outline:
    """What a model knows of its data once the rows themselves are gone."""

    response: str
    designs: list[Design]
    kinds: list[float]  # units of each kind of row
    left_truncated: float
    right_truncated: float
    dropped: int
    weightless: int  # rows of zero weight
    in_days: bool
    labelled: bool  # whether output carries pandas labels
    sampling: bool  # whether there are sampling weights
    offset: str | bool  # the name of its column, or whether there is one
    constant: list[int] = field(default_factory=list)  # main columns that add up to a constant

    @property
    def nobs(self) -> float:
        return sum(self.kinds[:OPEN])


@dataclass
class Sample:
    """The rows of a model.

    ``rows.weights`` are counts times sampling weights, the latter scaled to a mean of one over
    units; they are zero for a row that carries no information.
    """

    rows: Rows
    matrices: list[Array]
    offset: Array | None
    counts: Array | None
    index: Any
    full_index: Any  # of the data as given
    positions: Array | None  # of the kept rows in it


@dataclass
class Request:
    """Everything that the caller said about the data."""

    family: Family
    family_name: str
    options: dict[str, Any]  # ROW_OPTIONS that were given
    subset: Any = None
    missing: str = "drop"
    also_drop: Array | None = None  # positions in the data as given


def from_formulas(
    request: Request, data: Any, formulas: list[str], scope: Mapping[str, Any]
) -> tuple[Sample, Outline]:
    """Read a DataFrame through one formula per parameter; the first has the response."""
    table = _table(request, data)
    parsed = [parse(formula) for formula in formulas]
    code = parsed[0][0]
    if code is None:
        raise DataError(f"The formula {formulas[0]!r} has no response; write it as 'y ~ x'.")
    for formula, (left, _) in zip(formulas[1:], parsed[1:]):
        if left is not None:
            raise DataError(f"Only the main formula has a response; write {formula!r} as '~ x'.")
    expression = Expression.bind(code, table, scope, response=True)
    expression.note_missing(table)

    def response() -> Response:
        value = expression.evaluate(table)
        if not isinstance(value, Response):
            value = Exact(value.rename(code) if isinstance(value, pd.Series) else value)
        if len(value) != len(table):
            raise DataError(f"The response {code} does not give one value for each row.")
        return value

    designs: list[Design] = [Encoder.bind(terms, table, scope) for _, terms in parsed]
    return _assemble(request, table, response, designs, code, labelled=True)


def from_arrays(request: Request, endog: Any, exogs: dict[str, Any]) -> tuple[Sample, Outline]:
    """Read a response and one design matrix, or None, per parameter."""
    if not isinstance(endog, Response):
        if np.ndim(endog) == 2 and np.shape(endog)[1] > 1:
            raise DataError(
                "endog has several columns. Say what they are with Surv(time, event) or "
                "Interval(lower, upper)."
            )
        endog = Exact(endog.iloc[:, 0] if isinstance(endog, pd.DataFrame) else endog)
    given = [endog, *exogs.values(), *request.options.values()]
    indexes = [x.index for x in given if isinstance(x, Response | pd.Series | pd.DataFrame)]
    index = next((x for x in indexes if x is not None and len(x) == len(endog)), None)
    table = _table(request, {}, pd.RangeIndex(len(endog)) if index is None else index)
    designs: list[Design] = [Matrix.bind(key, x, table) for key, x in exogs.items()]
    name = endog.name if isinstance(endog, Exact) else f"{type(endog).__name__}({endog.name})"
    return _assemble(
        request, table, lambda: _take(endog, table.positions), designs, name, index is not None
    )


def _table(request: Request, data: Any, index: Any = None) -> Table:
    check_choice("missing", request.missing, ["drop", "raise", "none"])
    table = Table(data, index)
    if request.subset is not None:
        table.subset(request.subset)
    if not len(table):
        raise DataError(
            "The data have no rows" + ("." if request.subset is None else " in the subset.")
        )
    if request.also_drop is not None:
        positions = np.arange(len(table)) if table.positions is None else table.positions
        table.mark("groups", np.isin(positions, request.also_drop))
    return table


def _take(response: Response, rows: Array | None) -> Response:
    if rows is None:
        return response
    out = copy(response)
    out.lower, out.upper = response.lower[rows], response.upper[rows]
    out.entry = None if response.entry is None else response.entry[rows]
    return out


def read_option(table: Table, key: str, value: Any) -> str:
    """Make sure that an argument given for each row is a column, and return its name."""
    if isinstance(value, str):
        return value
    table.add(f"{key}=", value)
    return f"{key}="


def _assemble(
    request: Request,
    table: Table,
    read_response: Callable[[], Response],
    designs: list[Design],
    name: str,
    labelled: bool,
) -> tuple[Sample, Outline]:
    size = len(table)
    names = {key: read_option(table, key, value) for key, value in request.options.items()}
    for column in names.values():
        table.note_missing(column, table.column(column, "numbers"))
    for design in designs:
        design.note_missing(table)

    def drop() -> Array | None:
        culprits = {name: int(rows.sum()) for name, rows in table.missing.items()}
        keep = table.drop_missing(refuse=request.missing != "drop")
        if not len(table):
            raise DataError(f"No rows are left once missing values are dropped: {culprits}.")
        return keep

    drop()
    response = read_response()
    table.note_missing(name, response.lower)
    if response.entry is not None:
        table.note_missing(name, response.entry)
    response = _take(response, drop())

    sources = {key: Source(column.rstrip("="), table.index) for key, column in names.items()}
    values = {key: columns.numbers(table.column(names[key]), sources[key]).copy() for key in names}
    _check_options(values, sources)
    for key in {"entry", "right_truncation"} & set(names):
        timed = np.any(np.isfinite(values[key]) & (values[key] != 0))
        if timed and columns.is_duration(table.column(names[key])) != response.in_days:
            raise DataError(f"{key} and the response must both be timedeltas, or both be numbers.")
    if response.entry is not None and "entry" in values:
        raise DataError("The entry time is given twice: in Surv(entry, exit, event) and as entry=.")
    counts, sampling = values.get("freq_weights"), values.get("sample_weights")
    if sampling is not None:
        counts = np.where(sampling > 0, 1.0 if counts is None else counts, 0.0)
    entry = values.get("entry", response.entry)
    rows = Rows(response.lower, response.upper, counts, entry, values.get("right_truncation"))
    source, family = Source(name, table.index), request.family
    if family.positive:
        rows = on_positive_support(rows, source, request.family_name, family.allows_zero)
    rows = inside_windows(rows, source)

    kinds = rows.kinds()
    weightless = 0 if counts is None else int(np.sum(counts == 0))
    tally = np.bincount(kinds, counts, OPEN + 1).astype(float).tolist()
    if tally[OPEN]:
        counts = np.where(kinds == OPEN, 0.0, 1.0 if counts is None else counts)
    if not any(tally[:OPEN]):
        raise DataError("No rows carry information: each has zero weight or is open on both sides.")
    weights = counts
    if sampling is not None and counts is not None:
        weights = counts * (sampling / sampling.max())
        weights *= counts.sum() / weights.sum()
    rows = Rows(rows.lower, rows.upper, weights, rows.entry, rows.right_truncation)

    used = None if counts is None or counts.all() else counts > 0
    matrices = [design.learn(table, used) for design in designs]
    left, right = (
        0.0
        if limit is None
        else float(np.sum(np.isfinite(limit) * (1 if counts is None else counts)))
        for limit in (rows.entry, rows.right_truncation)
    )
    offset = request.options.get("offset")
    outline = Outline(
        response=name,
        designs=designs,
        kinds=tally,
        left_truncated=left,
        right_truncated=right,
        dropped=size - len(table),
        weightless=weightless,
        in_days=response.in_days,
        labelled=labelled,
        sampling=sampling is not None,
        offset=offset if isinstance(offset, str) else offset is not None,
    )
    sample = Sample(
        rows, matrices, values.get("offset"), counts, table.index, table.full_index, table.positions
    )
    return sample, outline


def _check_options(values: dict[str, Array], sources: dict[str, Source]) -> None:
    for key in {"freq_weights", "sample_weights", "offset"} & set(values):
        x, source = values[key], sources[key]
        source.check(np.isinf(x), "is infinite", f"{key} must be finite.", x)
        if key != "offset":
            source.check(x < 0, "is negative", f"{key} must be 0 or more.", x)
        if key == "freq_weights":
            advice = "freq_weights count repeated rows. For survey weights, use sample_weights."
            source.check(np.abs(x - np.round(x)) > 1e-9, "is not a whole number", advice, x)
