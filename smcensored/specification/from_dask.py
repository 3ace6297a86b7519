"""From a Dask DataFrame to a specification whose rows stay in their partitions.

1. A pass decides the type of each column.
2. Transforms such as ``center`` and ``bs`` learn, in passes of their own.
3. A pass checks and counts the rows. It returns a subsample, with a row of every level and the
   extreme responses. These few rows fix the encoding, just as all of them would.
4. A pass sums the designs, and returns rows that span them.
5. The model is completed and checked on the few rows, which later give the solver its start.

Every partition is then read as a small ``Specification`` of its own, anew in each pass.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from smcensored._errors import DataError, collecting, quiet
from smcensored._limits import check_design
from smcensored._types import Array
from smcensored.data import missing, sample
from smcensored.data.formulas import factors, transforms
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.formulas.expressions import Expression
from smcensored.data.known import Known
from smcensored.data.partitions import Partitions, is_dask, joined, needs_memory, without_rows
from smcensored.data.responses import Response
from smcensored.data.rows import OPEN
from smcensored.data.sample import Design, Inputs, Outline, Sample
from smcensored.data.sparse import Sparse
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Type, common_type
from smcensored.distributions.family import Family
from smcensored.likelihood.partitioned import Partitioned
from smcensored.likelihood.problem import stratified
from smcensored.specification import combinations, construct
from smcensored.specification.declaration import Declaration, family_of, features_of, own_options
from smcensored.specification.form_entries import entries_of
from smcensored.specification.record import Specification

_SUBSAMPLE_ROWS = 200_000  # from their fit, three Newton steps reach that of any number of rows
_SUBSAMPLE_VALUES = 2**24  # at most, however many columns there are


class _Header(Table):
    """The columns with no rows, which is enough to tell what a formula reads."""

    def add(self, name: str, values: Any) -> None:
        if is_dask(values) or np.ndim(values):
            raise TypeError(
                f"{name} has values from outside the Dask DataFrame, which cannot be matched to "
                "its rows. Make them a column, and give its name."
            )
        super().add(name, values)


@dataclass(frozen=True)
class _Reader:
    """How any rows of the frame are read. It holds none, so it is cheap to send."""

    inputs: Inputs  # as bound to the header
    constants: dict[str, Any]  # keywords such as offset= that are one number
    family: Family
    title: str
    weight_scale: float = 1.0

    def complete(self, rows: pd.DataFrame) -> tuple[Inputs, Table, Response | None, Counter[Any]]:
        table = Table(rows)
        sample.read_options(table, self.constants)
        inputs = replace(self.inputs, table=table)
        return inputs, *sample.drop_missing(inputs, all_columns=False)

    def table(self, rows: pd.DataFrame) -> Table | None:
        """The rows that have no missing value, if there are any."""
        with collecting():  # the survey gives the warnings
            return table if len(rows) and len(table := self.complete(rows)[1]) else None

    def rows(self, rows: pd.DataFrame) -> tuple[Inputs, Table, Sample, Outline] | None:
        """The same rows, checked, if any of them carries information."""
        if not len(rows):
            return None
        with collecting():
            inputs, table, response, _ = self.complete(rows)
            if response is None:
                return None
            stated = self.family, self.title, self.weight_scale
            kept, outline = sample.read_rows(inputs, table, response, *stated)
        return (inputs, table, kept, outline) if outline.nobs else None

    def like(self, spec: Specification) -> Callable[[pd.DataFrame], Specification | None]:
        """What reads rows as this model does."""
        spec = replace(spec, kept=None, inputs=None, saved_means=None, partitioned=None)

        def read(rows: pd.DataFrame) -> Specification | None:
            if (found := self.rows(rows)) is None:
                return None
            inputs, table, kept, _ = found
            kept.matrices = [
                d.encode(table, kept.used) if isinstance(d, Encoder) else d.encode(table)
                for d in spec.outline.designs
            ]
            return replace(spec, kept=kept, inputs=inputs)

        return read


class _Survey(NamedTuple):
    """Of one partition: counts, and some of its rows as they were given."""

    lost: Counter[Any]
    outline: Outline | None = None
    used: int = 0
    weight: float = 0.0
    sampled: pd.DataFrame | None = None
    levels: pd.DataFrame | None = None
    extremes: pd.DataFrame | None = None


@quiet
def from_formula(
    declaration: type[Declaration],
    formula: str,
    frame: Any,
    scope: Mapping[str, Any],
    keywords: dict[str, Any],
) -> Specification:
    """The arguments are those of ``CensoredModel.from_formula``."""
    title, progress = declaration.__name__, bool(keywords.pop("progress", True))
    options, formulas = construct.formulas_of(declaration, formula, keywords)
    features = features_of(
        declaration._make_family(**own_options(options)), options.get("form", {})
    )
    given = [combinations.SCHEME] * (keywords.get("scheme") is not None)
    combinations.check(title, {*features, *given, combinations.DASK})
    if keywords.get("subset") is not None:
        raise TypeError("A Dask DataFrame takes no subset=. Select its rows first: frame[mask].")
    family, header = family_of(declaration, options), _Header(without_rows(frame))
    inputs = construct.read_formulas(family, options, formulas, header, scope, keywords)
    known = [d.column for d in inputs.designs if isinstance(d, Known) and d.value is None]
    for name in [*inputs.options.values(), *known]:
        header.column(name)
    parts = Partitions(frame.copy(), list(header.matched.values()), progress)
    parts = _with_types(parts, inputs)
    constants = {key: x for key, x in keywords.items() if f"{key}=" in header}
    reader = _Reader(replace(inputs, table=Table({})), constants, family, title)

    designs = [_taught(design, parts.through(reader.table)) for design in inputs.designs]
    most = min(_SUBSAMPLE_ROWS, _SUBSAMPLE_VALUES // len(parts.columns))
    share = most / max(sum(parts.lengths or ()), 1)
    surveys = parts.map(lambda rows: _survey(reader, designs, share, rows), "Checking", warns=True)
    outline = _total(surveys)
    surveys = [own for own in surveys if own.used]
    weight = sum(own.weight for own in surveys)
    reader = replace(reader, weight_scale=outline.nobs / weight if outline.sampling else 1.0)

    few = [own.sampled for own in surveys]
    if share < 1:
        extremes = joined([own.extremes for own in surveys])
        few += [own.levels for own in surveys]
        few.append(_given(extremes, kept := cast(Any, reader.rows(extremes))[2], _extremes(kept)))
    _, table, kept, _ = cast(Any, reader.rows(joined(few)))
    # Some refusals look at values, and the header had none.
    construct.read_formulas(family, options, formulas, joined(few)[:1000], scope, keywords)
    outline.designs = [design.learn(table, kept.used)[0] for design in designs]
    outline.notes = sample.header_notes(header)
    for code in [code for design in outline.designs for code in getattr(design, "entangled", ())]:
        raise needs_memory(f"The term {code!r}, which depends on its whole column,")
    fixed = construct.fixed_values(keywords)
    spec = Specification(declaration, options, family, fixed, None, formula, outline, None)

    sums = parts.through(reader.like(spec)).map(lambda own: _sums(own, share < 1), "Encoding")
    weights, each_mean, spanning = zip(*sums)
    means = [np.average(own, 0, weights) for own in zip(*each_mean)]
    rows = joined(few + [own for own in spanning if own is not None])
    spec = replace(cast(Specification, reader.like(spec)(rows)), saved_means=means)
    each = parts.through(reader.rows).through(lambda own: own[2].rows)
    teaching = declaration._stand_in(own_options(options), spec.sample.rows, each)
    spec = construct.complete(spec, teaching=teaching)

    count, weight = sum(own.used for own in surveys), np.array([sum(weights)])
    totals = replace(spec.problem.totals, count=count, weight=weight)
    whole = Partitioned(spec.problem, totals, parts.through(reader.like(spec)), lambda x: x.problem)
    return replace(spec, kept=None, inputs=None, partitioned=whole)


def _with_types(parts: Partitions, inputs: Inputs) -> Partitions:
    """The partitions with their lengths. Each term takes the types that its columns show."""
    terms = [x for design in inputs.designs for x in getattr(design, "expressions", ())]
    for term in (term for term in terms if not term.columns):
        raise needs_memory(f"The term {term.code!r}, which reads no column,")
    terms.append(response := cast(Expression, inputs.response))
    if any(transforms.stateful(response)):
        raise needs_memory(f"The transform in the response {response.code}")
    names = list({name: None for term in terms for name in term.columns})

    def of_partition(rows: pd.DataFrame) -> tuple[int, list[tuple[Type, bool]]]:
        columns = map(Table(rows).column, names)
        return len(rows), [
            (c.type, len(rows) > (0 if c.gaps is None else c.gaps.sum())) for c in columns
        ]

    lengths, shown = zip(*parts.map(of_partition, "Reading types"))
    types = {
        name: common_type([own for own, filled in each if filled] or [each[0][0]], name)
        for name, each in zip(names, zip(*shown))
    }
    for term in terms:
        term.types.update({name: types[name] for name in term.types})
    return replace(parts, lengths=list(lengths))


def _taught(design: Design, tables: Partitions) -> Design:
    if not isinstance(design, Encoder):
        return design
    return replace(design, expressions=[transforms.taught(x, tables) for x in design.expressions])


def _given(rows: pd.DataFrame, kept: Sample, positions: Array) -> pd.DataFrame:
    """Some of the kept rows, as they were given."""
    positions = np.unique(positions).astype(int)
    return rows.iloc[positions if kept.positions is None else kept.positions[positions]]


def _survey(reader: _Reader, designs: list[Design], share: float, rows: pd.DataFrame) -> Any:
    if not len(rows):
        return None
    inputs, table, response, lost = reader.complete(rows)
    if response is None:
        return _Survey(lost)
    if sample.reads_whole_column(inputs, table, response):
        raise needs_memory(f"The response {inputs.name}, which depends on its whole column,")
    kept, outline = sample.read_rows(inputs, table, response, reader.family, reader.title, 1.0)
    if not len(used := np.flatnonzero(kept.rows.counts)):
        return _Survey(lost, outline)
    levels = [used[:0]]
    for term in (x for design in designs for x in getattr(design, "expressions", ())):
        column = factors.read(term.learn(table)[2], Source(term.code, table.index), term)
        if isinstance(column, pd.Categorical):
            levels.append(pd.Series(column.codes[used], used).drop_duplicates().index.to_numpy())
            check_design(f"The factor '{term.code}'", len(used), len(levels[-1]) - 1, 1)
    sampled = used if share >= 1 else used[stratified(len(used), math.ceil(share * len(used)))]
    some = (_given(rows, kept, own) for own in (sampled, np.hstack(levels), _extremes(kept)))
    return _Survey(lost, outline, len(used), kept.rows.counts.sum(), *some)


def _extremes(kept: Sample) -> Array:
    """For each kind of row, those in use with the least and the greatest of each bound."""
    out, kinds = [], np.where(kept.rows.counts > 0, kept.rows.kinds(), OPEN)
    for positions in filter(len, (np.flatnonzero(kinds == kind) for kind in range(OPEN))):
        own = kept.rows.take(positions)
        for values in (own.lower, own.upper, own.lower + own.upper, *own.window):
            out += [positions[values.argmin()], positions[values.argmax()]]
    return np.array(out)


def _total(surveys: list[_Survey]) -> Outline:
    """The outline of all the partitions, but for its designs."""
    lost = sum((own.lost for own in surveys), Counter[Any]())
    outlines = [own.outline for own in surveys if own.outline]
    if not outlines:
        raise missing.nothing_left(lost) if surveys else DataError("The data have no rows.")
    missing.warn_of_bias(lost)
    counts = ("kinds", "left_truncated", "right_truncated", "weightless")
    sums = {name: np.sum([getattr(own, name) for own in outlines], 0).tolist() for name in counts}
    limits = {
        side: limit if all(repr(own.limits[side]) == repr(limit) for own in outlines) else None
        for side, limit in outlines[0].limits.items()
    }
    outline = replace(outlines[0], **sums, dropped=lost["dropped"], limits=limits)
    sample.check_informative(outline)
    return outline


def _sums(spec: Specification, spanning: bool) -> tuple[float, list[Array], pd.DataFrame | None]:
    """The weight and the means of a partition, and perhaps rows that span each of its designs."""
    kept, rows = spec.sample, cast(Inputs, spec.inputs).table.data
    for entry, value in entries_of(spec.form):
        entry.learn(value, kept, spec.outline)  # for its checks, which must see every row
    if not spanning:
        return kept.rows.counts.sum(), spec.means, None
    used = np.flatnonzero(kept.rows.counts)
    each = [used[_spanning(m if kept.used is None else m[used])] for m in kept.matrices]
    return kept.rows.counts.sum(), spec.means, _given(rows, kept, np.hstack(each))


def _spanning(matrix: Array | Sparse) -> Array:
    """Rows among which a design with a constant has its rank; of a sparse one, one a column."""
    if isinstance(matrix, Sparse):
        return np.ravel(abs(matrix.tocsr()).argmax(0))
    if not (moves := matrix - matrix[0]).any():
        return np.zeros(1, int)
    order = np.arange(len(matrix))  # every row is a combination of the pivot rows of LU
    for i, j in enumerate(lapack.dgetrf(moves, overwrite_a=True)[1]):
        order[[i, j]] = order[[j, i]]
    return np.append(order[: matrix.shape[1]], 0)
