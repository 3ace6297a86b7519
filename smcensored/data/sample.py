"""From the arguments of a model to its checked rows and design matrices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from smcensored._errors import DataError, check_choice, quiet
from smcensored._types import Array
from smcensored.data import missing, responses
from smcensored.data.formulas.encoder import Encoder, parse
from smcensored.data.formulas.expressions import Expression
from smcensored.data.groups import LABEL_OPTIONS, Groups, read_groups
from smcensored.data.known import Known, coded
from smcensored.data.matrix import Matrix
from smcensored.data.responses import Exact, Response
from smcensored.data.rows import (
    MASKED,
    OPEN,
    Rows,
    inside_windows,
    on_positive_support,
    zeros_as_exact,
)
from smcensored.data.sparse import Sparse
from smcensored.data.tables import columns, headers, labels, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table, snapshot
from smcensored.data.tables.typed import Column, Gaps, gaps
from smcensored.distributions.family import Family

ROW_OPTIONS = ("freq_weights", "sample_weights", "offset", "entry", "right_truncation")
Design = Encoder | Matrix | Known


def has_terms(design: Design) -> bool:
    """Whether a design is anything but a lone intercept."""
    return design.names not in ([], ["Intercept"], ["const"])


def covariates(design: Design) -> set[str] | None:
    """The names of the columns that a design reads; None if they have no names."""
    if isinstance(design, Encoder):
        return set(design.columns)
    named = isinstance(design, Known) or design.labelled or not has_terms(design)
    return set(design.names) - {"const", "Intercept"} if named else None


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
    notes: list[str] = field(default_factory=list)  # for the summary, on how the data were read
    columns: dict[str, str] | None = None  # ``Inputs.options`` and labels; None in older files
    groups: float = 0  # their number, if rows belong to groups
    # A Tobit's ``left`` and ``right``: a number, NaN for none, a column, or None if it is neither.
    limits: dict[str, float | str | None] = field(default_factory=dict)
    causes: list[str] = field(default_factory=list)  # the label of each code in ``Rows.causes``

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
    matrices: list[Array | Sparse]
    offset: Array | None
    counts: Array | None
    index: Any
    full_index: Any  # of the data as given
    positions: Array | None  # of the kept rows in it
    groups: Groups | None = None

    @property
    def used(self) -> Array | None:
        """Which rows count for anything; None if all do."""
        return None if self.counts is None or self.counts.all() else self.counts > 0


@dataclass(frozen=True)
class Inputs:
    """All that the caller gave, copied, so that a model can be read again just as it was made."""

    table: Table
    response: Expression | Response
    name: str  # of the response
    designs: list[Design]
    options: dict[str, str]  # the column of each of the ROW_OPTIONS that was given
    drops: bool  # whether a row with a missing value is dropped, not refused
    labelled: bool
    also_drop: Array | None = None  # positions in the data as given
    labels: dict[str, str] = field(default_factory=dict)  # the same as options, for LABEL_OPTIONS
    cause: str | None = None  # the column of the causes of failure


@quiet
def from_formulas(
    formulas: list[str], data: Any, scope: Mapping[str, Any], keywords: Mapping[str, Any]
) -> Inputs:
    """A table and one formula per parameter; the first has the response."""
    if isinstance(data, pd.DataFrame):
        headers.warn_if_shifted(data)
    table = data if isinstance(data, Table) else _table(snapshot(data), None, keywords)
    parsed = [parse(formula) for formula in formulas]
    code = parsed[0][0]
    if code is None:
        raise DataError(f"The formula {formulas[0]!r} has no response; write it as 'y ~ x'.")
    for formula, (left, _) in zip(formulas[1:], parsed[1:]):
        if left is not None:
            raise DataError(f"Only the main formula has a response; write {formula!r} as '~ x'.")
    response = Expression.bind(code, table, scope)
    designs: list[Design] = [Encoder.bind(terms, table, scope) for _, terms in parsed]
    return _inputs(table, response, code, designs, keywords, labelled=True)


def from_arrays(endog: Any, exogs: list[tuple[str, Any]], keywords: Mapping[str, Any]) -> Inputs:
    """A response and one design matrix, or None, per parameter."""
    others: list[Any] = [
        *dict(exogs).values(),
        *(keywords.get(key) for key in (*ROW_OPTIONS, *LABEL_OPTIONS, "subset")),
    ]
    if isinstance(endog, stats.CensoredData):
        if any(np.ndim(values) for values in others):
            raise DataError(
                "scipy's CensoredData sorts its rows by kind, so they cannot be matched to other "
                "columns. Use Surv(time, event) or Interval(lower, upper)."
            )
        endog = responses.from_scipy(endog)
    if not isinstance(endog, Response):
        endog = other_libraries.native(endog) if other_libraries.frame(endog) is not None else endog
        if np.ndim(endog) == 2 and np.shape(endog)[1] > 1:
            raise DataError(
                "endog has several columns. Say what they are with Surv(time, event) or "
                "Interval(lower, upper)."
            )
        endog = Exact(endog.iloc[:, 0] if isinstance(endog, pd.DataFrame) else endog)
    given = [endog, *others[:-1]]
    indexes = [x.index for x in given if isinstance(x, Response | pd.Series | pd.DataFrame)]
    index = next((x for x in indexes if x is not None and len(x) == len(endog)), None)
    table = _table({}, pd.RangeIndex(len(endog)) if index is None else index, keywords)
    designs: list[Design] = [Matrix.bind(key, x, table) for key, x in exogs]
    name = endog.name if isinstance(endog, Exact) else f"{type(endog).__name__}({endog.name})"
    labelled = index is not None or any(getattr(d, "labelled", False) for d in designs)
    return _inputs(table, endog._take(None), name, designs, keywords, labelled)


def _table(data: Any, index: pd.Index | None, keywords: Mapping[str, Any]) -> Table:
    table, subset = Table(data, index), keywords.get("subset")
    table = table if subset is None else table.subset(subset)
    if not len(table):
        raise DataError("The data have no rows" + ("." if subset is None else " in the subset."))
    return table


def _inputs(
    table: Table,
    response: Expression | Response,
    name: str,
    designs: list[Design],
    keywords: Mapping[str, Any],
    labelled: bool,
) -> Inputs:
    policy = keywords.get("missing") or "drop"
    check_choice("missing", policy, ["drop", "raise", "none"])
    options = read_options(table, {key: keywords.get(key) for key in ROW_OPTIONS})
    named = read_options(table, {key: keywords.get(key) for key in LABEL_OPTIONS})
    return Inputs(table, response, name, designs, options, policy == "drop", labelled, None, named)


def read_options(table: Table, options: Mapping[str, Any]) -> dict[str, str]:
    """Make a column of each argument that is given for each row, and return their names."""
    given = {key: value for key, value in options.items() if value is not None}
    for key, value in given.items():
        if not isinstance(value, str):
            _refuse_column_names(table, key, value)
            table.add(f"{key}=", snapshot(value))
    return {key: value if isinstance(value, str) else f"{key}=" for key, value in given.items()}


def _refuse_column_names(table: Table, key: str, value: Any) -> None:
    """Explain a list of column names that is given where one value for each row belongs."""
    if not isinstance(value, list | tuple) or len(value) in (0, len(table.full_index)):
        return
    if not all(isinstance(name, str) and name in table for name in value):
        return
    advice = f"Write {key}={value[0]!r}." if len(value) == 1 else "Combine them into one."
    if key == "groups" and len(value) > 1:
        advice = (
            "A model has one random effect, with no nested or crossed levels. For a group of each "
            f"combination, give groups=data.groupby({list(value)}).ngroup(). Or keep one column "
            "as groups=, and put the others in the formula as factors."
        )
    raise DataError(f"{key}= takes one column, not the list of names {list(value)}. {advice}")


def _response(inputs: Inputs, table: Table) -> Response:
    """The response of the table's rows."""
    if isinstance(inputs.response, Response):
        return inputs.response._take(table.positions)
    _, run, value = inputs.response.learn(table)
    if not isinstance(value, Response):
        value = value.raw if isinstance(value, Column) else value
        run.refuse_invalid(value, inputs.name)
        if isinstance(value, pd.Series):
            value = columns.align(value, table.index, len(table), inputs.name).rename(inputs.name)
        value = Exact(value)
    if len(value) != len(table):
        raise DataError(f"The response {inputs.name} does not give one value for each row.")
    return value


def drop_missing(
    inputs: Inputs, all_columns: bool = True
) -> tuple[Table, Response | None, Counter[Any]]:
    """The rows with every value that the model uses, their response, and a tally of the rest."""
    whole, size = inputs.table, len(inputs.table)
    in_response: Gaps = {}
    if isinstance(inputs.response, Expression):
        in_response = inputs.response.missing(whole, fitting=True)
    found = dict(in_response)
    for key, name in inputs.options.items():
        found[name.rstrip("=")] = whole.column(name).gaps
        if key == "entry":
            in_response[name] = whole.column(name).gaps
    for design in inputs.designs:
        found |= design.missing(whole, fitting=True)
    if inputs.also_drop is not None:
        positions = np.arange(size) if whole.positions is None else whole.positions
        found["groups="] = np.isin(positions, inputs.also_drop)

    def drop(table: Table, found_there: Gaps) -> tuple[Table, Array | None]:
        kept = missing.complete_rows(table, found_there, refuse=not inputs.drops)
        return table if kept is None else table.take(kept), kept

    # The response is read after the other gaps are gone, since a dropped row need not be valid.
    table, kept = drop(whole, found)
    response, unread = _response(inputs, table) if len(table) else None, None
    if response is not None:
        lower, entry = response.lower, response.entry
        unread = gaps(lower if entry is None else np.maximum(lower, entry))
    if response is not None and unread is not None:
        late = np.zeros(size, bool)
        late[slice(None) if kept is None else kept] = unread
        earlier = found.get(inputs.name)
        found[inputs.name] = in_response[inputs.name] = late if earlier is None else late | earlier
        table, kept = drop(table, {inputs.name: unread})
        response = response._take(kept)
    doubts = missing.doubts(whole, inputs.response, inputs.designs, inputs.cause)
    if len(table) == size:
        return table, response, Counter(total=size) + doubts
    lost = missing.tally(whole, found, in_response, lambda x: _response(inputs, x), all_columns)
    lost.update(doubts)
    return table, response if len(table) else None, lost


def read(inputs: Inputs, family: Family, family_name: str) -> tuple[Sample, Outline]:
    """The checked rows and the design matrices."""
    table, response, lost = drop_missing(inputs)
    if response is None:
        raise missing.nothing_left(lost)
    missing.warn_of_bias(lost)
    sample, outline = read_rows(inputs, table, response, family, family_name)
    check_informative(outline)
    learned = (design.learn(table, sample.used) for design in inputs.designs)
    outline.designs, sample.matrices = map(list, zip(*learned))
    outline.notes = header_notes(table)
    if inputs.cause is not None:  # a gap in it drops no row
        codes, names = coded(table.column(inputs.cause))
        sample.rows = replace(sample.rows, causes=np.where(response.upper < np.inf, codes, MASKED))
        outline.causes = [labels.fold(name) for name in names]
    if "groups" in inputs.labels:
        labelling = {key: table.column(column) for key, column in inputs.labels.items()}
        sample.groups = read_groups(labelling, inputs.labels["groups"].rstrip("="), sample.rows)
        outline.columns = inputs.options | inputs.labels
    return sample, outline


def check_informative(outline: Outline) -> None:
    if not outline.nobs:
        raise DataError("No rows carry information: each has zero weight or is open on both sides.")


def header_notes(table: Table) -> list[str]:
    """For the summary: the names that were found under another header."""
    renamed = {name: header for name, header in table.matched.items() if name != header}
    return [f"Read {name} from the column {header!r}." for name, header in renamed.items()]


def read_rows(
    inputs: Inputs,
    table: Table,
    response: Response,
    family: Family,
    family_name: str,
    weight_scale: float | None = None,
) -> tuple[Sample, Outline]:
    """The complete rows, checked, and as yet with no designs.

    Sampling weights are multiplied by ``weight_scale``, or else scaled to a mean of one.
    """
    names, name = inputs.options, inputs.name
    sources = {key: Source(column.rstrip("="), table.index) for key, column in names.items()}
    values = {
        key: columns.numbers(table.column(names[key]).raw, sources[key]).copy() for key in names
    }
    _check_options(values, sources)
    for key in {"entry", "right_truncation"} & set(names):
        timed = np.any(np.isfinite(values[key]) & (values[key] != 0))
        if timed and columns.is_duration(table.column(names[key]).raw) != response.in_days:
            raise DataError(f"{key} and the response must both be timedeltas, or both be numbers.")
    if response.entry is not None and "entry" in values:
        raise DataError("The entry time is given twice: in Surv(entry, exit, event) and as entry=.")
    counts, sampling = values.get("freq_weights"), values.get("sample_weights")
    if sampling is not None:
        counts = np.where(sampling > 0, 1.0 if counts is None else counts, 0.0)
    entry = values.get("entry", response.entry)
    stop = values.get("right_truncation")
    rows = Rows(response.lower, response.upper, counts, entry, stop, response._strict)
    source = Source(name, table.index)
    if family.positive:
        rows = on_positive_support(
            rows, source, family_name, family.allows_zero, family.mass_at_zero
        )
    rows = inside_windows(rows, source)

    kinds = (zeros_as_exact(rows) if family.mass_at_zero else rows).kinds()
    weightless = 0 if counts is None else int(np.sum(counts == 0))
    tally = np.bincount(kinds, counts, OPEN + 1).astype(float).tolist()
    if tally[OPEN]:
        counts = np.where(kinds == OPEN, 0.0, 1.0 if counts is None else counts)
    weights = counts
    if sampling is not None and counts is not None:
        weights = counts * (sampling * weight_scale if weight_scale else sampling / sampling.max())
        weights *= 1.0 if weight_scale else counts.sum() / weights.sum()
    rows = replace(rows, weights=weights)

    left, right = (
        0.0 if x is None else float(np.sum(np.isfinite(x) * (1 if counts is None else counts)))
        for x in (rows.entry, rows.right_truncation)
    )
    offset = names.get("offset")
    outline = Outline(
        response=name,
        designs=[],
        kinds=tally,
        left_truncated=left,
        right_truncated=right,
        dropped=len(inputs.table) - len(table),
        weightless=weightless,
        in_days=response.in_days,
        labelled=inputs.labelled,
        sampling=sampling is not None,
        offset=offset is not None and (offset == "offset=" or offset),
        columns=dict(names),
        limits=_limits(response, table),
    )
    place = table.index, table.full_index, table.positions
    return Sample(rows, [], values.get("offset"), counts, *place), outline


def reads_whole_column(inputs: Inputs, table: Table, response: Response) -> bool:
    """Whether the response of a row depends on the other rows."""
    assert isinstance(inputs.response, Expression)
    run = inputs.response.learn(table)[1]
    if run.summarises or not run.doubtful:
        return run.summarises
    some = np.arange(len(table))[::-2]
    pair = _response(inputs, table.take(some)), response._take(some)
    part, whole = ([x for x in (own.lower, own.upper, own.entry) if x is not None] for own in pair)
    return not np.allclose(part, whole, rtol=1e-9, atol=0)


def _limits(response: Response, table: Table) -> dict[str, float | str | None]:
    """How to find a Tobit's limits in new rows."""
    out: dict[str, float | str | None] = {}
    for side, values in (("left", response._left), ("right", response._right)):
        if values is None:
            break
        name = response._sources[side].name
        same = np.isnan(values).all() or (values == values[0]).all()
        out[side] = float(values[0]) if same else None
        if name in table.matched:  # arithmetic on a column keeps its name
            with suppress(DataError):
                own = columns.numbers(table.column(name).raw, Source(name))
                out[side] = name if np.array_equal(own, values, equal_nan=True) else out[side]
    return out


def _check_options(values: dict[str, Array], sources: dict[str, Source]) -> None:
    for key in {"freq_weights", "sample_weights", "offset"} & set(values):
        x, source = values[key], sources[key]
        source.check(np.isinf(x), "is infinite", f"{key} must be finite.", x)
        if key != "offset":
            source.check(x < 0, "is negative", f"{key} must be 0 or more.", x)
        if key == "freq_weights":
            advice = (
                "freq_weights count repeated rows. For survey weights, use the sample_weights= of "
                "a model or of a nonparametric estimate."
            )
            source.check(np.abs(x - np.round(x)) > 1e-9, "is not a whole number", advice, x)
