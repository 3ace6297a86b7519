"""New rows, through the encoding that the fitted rows fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, TimeUnitWarning, check_choice, quiet, warn
from smcensored._types import Array, Data
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.formulas.ticks import check_units
from smcensored.data.known import NAMED_COLUMNS, add_named_columns
from smcensored.data.matrix import Matrix
from smcensored.data.missing import complete_rows
from smcensored.data.sample import has_terms, read_options
from smcensored.data.tables import columns, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.distributions.forms.effect_distributions import NO_VARIANCE
from smcensored.likelihood.problem import Predictor
from smcensored.numerics.chunks import slices
from smcensored.specification.fitted_labels import whole_table
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.life_table import LifeTable
from smcensored.specification.record import Specification


@dataclass
class NewRows:
    """The predictors of the complete rows, which stand at ``positions`` of ``index``."""

    predictors: list[Predictor]
    index: Any
    positions: Array
    labelled: bool
    given: Array | None
    at: Array | None = None
    net: bool = True  # whether any background hazard is left out
    limits: Array | None = None  # a Tobit's left and right, in two columns

    def take(self, rows: Array) -> NewRows:
        """Some of the complete rows."""
        given, at, limits = (
            x if x is None else x[rows] for x in (self.given, self.at, self.limits)
        )
        return replace(
            self,
            predictors=[predictor.take(rows) for predictor in self.predictors],
            index=self.index[self.positions[rows]],
            positions=np.arange(len(rows)),
            given=given,
            at=at,
            limits=limits,
        )

    def expand(self, values: Array) -> Array:
        """Values of the complete rows, with NaN for the others."""
        out = np.full((len(self.index), *values.shape[1:]), np.nan)
        out[self.positions] = values
        return out

    def parts(self, size: int) -> Iterator[tuple[slice, list[Predictor]]]:
        """Successive runs of the complete rows, with their predictors."""
        for part in slices(len(self.positions), size):
            yield part, [predictor.take(part) for predictor in self.predictors]

    def cross(self, labels: pd.Index) -> pd.MultiIndex:
        """An index of each row with each of the labels."""
        repeated = self.index.repeat(len(labels))
        levels = [repeated.get_level_values(i) for i in range(repeated.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*levels, labels[np.tile(np.arange(len(labels)), len(self.index))]]
        )


@quiet
def new_rows(
    spec: Specification,
    exog: Data | None,
    extra: Mapping[str, Any],
    given: Any = None,
    at: str | None = None,
    limits: Mapping[str, Any] | None = None,
) -> NewRows:
    """Encode ``exog``; the fitted rows if it is None. ``extra`` holds offset and other designs."""
    outline = spec.outline
    keys = [d.key for d in outline.designs if isinstance(d, Matrix) and d.key not in (None, "exog")]
    background = spec.form.get("background")
    known = ["exog", "which", "at", "given", "offset", *map(str, keys), *["net"] * bool(background)]
    known += [NAMED_COLUMNS] * (isinstance(background, LifeTable) and spec.formula is None)
    known += ["conditional"] * bool(outline.groups)
    refuse_unknown("A prediction", extra, known)
    arrays = {key: value for key, value in {"exog": exog, **extra}.items() if value is not None}
    conditional = arrays.pop("conditional", False)
    check_choice("conditional", conditional, [False, True])
    net = arrays.pop("net", not isinstance(background, LifeTable))
    if not (net or isinstance(background, LifeTable)):
        raise ValueError(
            "With a column of background hazards, predictions are net. Use a LifeTable."
        )
    designs = spec.designs if net else outline.designs
    offset = arrays.pop("offset", None)
    fitted = not arrays and (spec.kept is not None or spec.has_covariates or not net)
    if fitted:
        sample = spec.sample
        table = whole_table(spec)
        if sample.positions is not None:
            table = table.take(sample.positions)
        if np.ndim(given) and len(given) != len(sample.full_index):
            table = Table({}, sample.index)
    else:
        table = new_table(spec, arrays)
        if spec.formula is None and isinstance(background, LifeTable) and not net:
            background._require_columns(table)
        if offset is None and outline.offset:
            if not (isinstance(outline.offset, str) and table.offers(outline.offset)):
                raise DataError(
                    "The model has an offset. Give the new rows' as offset=, 0 for none."
                )
            offset = outline.offset
    index = table.index
    names = read_options(table, {"offset": offset, "given": given, "at": at})
    ends = read_options(table, {k: np.nan if x is None else x for k, x in (limits or {}).items()})
    found = {name: table.column(name).gaps for name in names.values()}
    for design in [] if fitted else designs:
        found |= design.missing(table, fitting=False)
    keep = complete_rows(table, found)
    table = table if keep is None else table.take(keep)
    values = {
        key: columns.numbers(table.column(name).raw, Source(name, table.index)).copy()
        for key, name in (names | ends).items()
    }
    for key, name in (names | ends).items():
        if key != "offset":
            _warn_of_unit(spec, table.column(name).raw, key)
    positions = np.arange(len(index)) if keep is None else keep
    if fitted:
        rows = slice(None) if keep is None else positions
        matrices = [matrix[rows] for matrix in sample.matrices[: len(designs)]]
        if sample.offset is not None:
            values.setdefault("offset", sample.offset[rows])
    elif len(table):
        for design in designs:
            check_units(design, table)
        matrices = [design.encode(table) for design in designs]
    else:
        matrices = [np.empty((0, len(design.names))) for design in designs]
    labelled = (
        outline.labelled
        if fitted or not arrays
        else spec.formula is not None
        or any(
            isinstance(other_libraries.native(x), pd.Series | pd.DataFrame) for x in arrays.values()
        )
    )
    predictors = spec.predictors(matrices, values.get("offset"))
    if conditional and (effect := spec.family.random_effect):
        # An effect of 0 is one with no variance. The offset leaves room for the delta method.
        own = predictors[effect.key]
        predictors[effect.key] = Predictor(np.zeros(own.matrix.shape), NO_VARIANCE - 1)
    return NewRows(
        predictors,
        index,
        positions,
        labelled,
        values.get("given"),
        values.get("at"),
        net,
        _limits(values["left"], values["right"], table) if limits else None,
    )


def read_times(spec: Specification, values: Any, key: str) -> Array:
    """The argument ``key`` as numbers in the unit of the response; timedeltas are in days."""
    times = columns.numbers(values, Source(key))
    _warn_of_unit(spec, values, key)
    return times


def _warn_of_unit(spec: Specification, values: Any, key: str) -> None:
    if not spec.outline.in_days and columns.is_duration(values):
        warn(
            f"{key} is a timedelta, and is read as a number of days, but the response was plain "
            "numbers, which may be in another unit. Give a number in the unit of the response, "
            "as in x / pd.Timedelta(days=1) for days.",
            TimeUnitWarning,
        )


def _limits(left: Array, right: Array, table: Table) -> Array:
    """An empty cell is no limit."""
    Source("left", table.index).check(left >= right, "is not below right", "Correct the limits.")
    return np.column_stack([np.fmax(left, -np.inf), np.fmin(right, np.inf)])


def new_table(spec: Specification, arrays: dict[str, Any]) -> Table:
    """The table of new rows, from ``exog`` and the other arguments that hold their columns."""
    designs = {key: x for key, x in arrays.items() if key != NAMED_COLUMNS}
    if (named := arrays.get(NAMED_COLUMNS)) is None:
        return _table_of_designs(spec, designs)
    if not designs and not spec.has_covariates:
        return Table(named.to_frame() if isinstance(named, pd.Series) else named)
    if not designs:
        raise DataError("The new rows also need exog=.")
    table = _table_of_designs(spec, designs)
    add_named_columns(table, named)
    return table


def _table_of_designs(spec: Specification, arrays: dict[str, Any]) -> Table:
    if not arrays:
        return Table({})
    if isinstance(arrays.get("exog"), Table):
        return copy(arrays["exog"])
    if isinstance(arrays.get("exog"), Mapping | pd.DataFrame) and not spec.has_covariates:
        return Table(arrays["exog"])
    if spec.formula is not None:
        exog = arrays["exog"]
        if isinstance(exog, pd.Series):  # a named column, or else one row
            known = {
                name for d in spec.outline.designs if isinstance(d, Encoder) for name in d.columns
            }
            column = exog.name in known
            exog = exog.to_frame() if column else pd.DataFrame([exog.to_dict()], [exog.name or 0])
        return Table(exog)
    arrays = {key: other_libraries.native(x) for key, x in arrays.items()}
    labelled = [x.index for x in arrays.values() if isinstance(x, pd.DataFrame)]
    matrices = {}
    for design in spec.outline.designs:
        if isinstance(design, Matrix) and design.key is not None:
            if design.key in arrays:
                given = arrays[design.key]
                if isinstance(given, pd.Series) and set(given.index) >= set(design.names):
                    given = given.to_frame().T
                if labelled and isinstance(given, pd.DataFrame):
                    given = columns.align(given, labelled[0], len(labelled[0]), design.key)
                matrices[design.key] = design.read(given)
            elif has_terms(design):
                raise DataError(f"The new rows also need {design.key}=.")
    size = len(next(iter((matrices or arrays).values())))
    table = Table({}, labelled[0] if labelled else pd.RangeIndex(size))
    for design in spec.outline.designs:
        if isinstance(design, Matrix) and design.key is not None:
            table.add(design.key, matrices.get(design.key, np.ones((size, len(design.names)))))
    return table
