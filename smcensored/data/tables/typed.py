"""A column with its one type, which is decided from its own cells and kept for new rows."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta, tzinfo
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.sparse import Sparse
from smcensored.data.tables import columns, labels, other_libraries, zones
from smcensored.data.tables.columns import Source

# Text that was meant as a quantity, though it is not a plain number.
_NUMBER_LIKE = re.compile(r"[<>≤≥=~$€£(' ]*[-+]?[$€£]?[0-9.,][0-9.,' ]*[%$€£+*) ]*")


class Kind(Enum):
    """What a column holds. The values are saved."""

    NUMBER = "number"
    INTEGER = "integer"
    BOOLEAN = "boolean"
    DURATION = "duration"
    DATE = "date"
    CATEGORY = "category"
    TEXT = "text"
    NUMERALS = "numerals"  # text of numbers: numbers, except beside other text
    STRAYS = "strays"  # mostly numerals: an error wherever a number is needed
    MATRIX = "matrix"


_BY_DTYPE = dict.fromkeys("iu", Kind.INTEGER) | {
    "f": Kind.NUMBER,
    "b": Kind.BOOLEAN,
    "m": Kind.DURATION,
    "M": Kind.DATE,
}
_BY_CELL = {
    Kind.BOOLEAN: bool | np.bool_,
    Kind.DURATION: timedelta | np.timedelta64,
    Kind.DATE: date | np.datetime64,
    Kind.INTEGER: int | np.integer,
}
_WHOLE_FLOATS = 2**53  # from here up, floats skip whole numbers
Gaps = dict[str, Array | None]  # the rows with a gap, by the column or step that has it
WRITTEN = (Kind.TEXT, Kind.NUMERALS, Kind.STRAYS)


@dataclass(frozen=True)
class Type:
    """A kind; for a pandas categorical its categories, and for times their unit and zone."""

    kind: Kind
    categories: tuple[Any, ...] = ()
    ordered: bool = False
    outside: bool = False  # whether it was a variable, for which no other header may stand
    unit: str | None = None  # None also for the times of older saved models, which kept neither
    zone: tzinfo | None = field(default=None, hash=False)


def common_type(types: list[Type], name: str) -> Type:
    """The type of a column whose partitions show these. Numerals in some make strays of text."""
    kinds = {own.kind for own in types}
    if kinds == {Kind.CATEGORY}:
        categories = _common_categories([own.categories for own in types])
        return Type(Kind.CATEGORY, categories, types[0].ordered)
    if len(kinds) == 1:
        return max(types, key=lambda own: zones.UNITS.index(own.unit) if own.unit else -1)
    mixtures = (Kind.INTEGER, Kind.NUMBER, Kind.NUMERALS, Kind.TEXT, Kind.STRAYS)
    if kinds - set(mixtures):
        shown = " and ".join(sorted(kind.value for kind in kinds))
        raise DataError(f"The partitions of '{name}' differ in type: {shown}. Use astype.")
    widest = max(kinds, key=mixtures.index)
    return Type(Kind.STRAYS if widest is Kind.TEXT else widest)


def _common_categories(each: list[tuple[Any, ...]]) -> tuple[Any, ...]:
    """The categories of all partitions, in an order that does not depend on the partitioning.

    Dask's ``astype("category")`` sorts the values that each partition happens to have, where
    pandas would sort them all. Any other order was chosen by the user, and is kept.
    """
    longest_first = sorted(each, key=len, reverse=True)
    seen = tuple(dict.fromkeys(level for own in longest_first for level in own))
    with suppress(TypeError):  # levels that cannot be sorted
        if all(list(own) == sorted(own) for own in each):
            return tuple(sorted(seen))
    return seen


class Column:
    """The cells ``raw``, read as ``known``; by default as the type that they show."""

    def __init__(self, raw: Any, source: Source, known: Type | None = None) -> None:
        self.raw = other_libraries.without_arrow(raw) if isinstance(raw, pd.Series) else raw
        self.source = source
        self.type = known or self._own_type()
        self.kind = self.type.kind

    def take(self, rows: Array, index: pd.Index) -> Column:
        """The rows at these positions, whose labels are ``index``."""
        raw = self.raw.iloc[rows] if hasattr(self.raw, "iloc") else self.raw[rows]
        return Column(raw, Source(self.source.name, index), self.type)

    @cached_property
    def _distinct(self) -> tuple[Array, list[Any]]:
        codes, cells = columns.distinct(self.raw, self.source)
        return codes, [labels.trim(x) if isinstance(x, str) else x for x in cells]

    def _own_type(self) -> Type:
        if not isinstance(self.raw, pd.Series):
            return Type(Kind.MATRIX)
        dtype = self.raw.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return Type(Kind.CATEGORY, tuple(dtype.categories.tolist()), bool(dtype.ordered))
        if dtype.kind in "mM":
            return _type_of_times(self.raw)
        if dtype.kind in _BY_DTYPE:
            return Type(_BY_DTYPE[dtype.kind])
        codes, cells = self._distinct
        filled = [not _is_blank(x) for x in cells]
        present = [x for x, has_value in zip(cells, filled) if has_value]
        if not present:
            return Type(Kind.TEXT)
        for kind, classes in _BY_CELL.items():
            if all(isinstance(x, classes) for x in present):
                if kind in (Kind.DATE, Kind.DURATION):
                    with suppress(DataError):  # it is raised again if the values are needed
                        column = Column(self.raw, self.source, Type(kind))
                        return _type_of_times(column._times(kind, None))
                return Type(kind)
        if all(columns.number(x) is not None for x in present):
            written = any(isinstance(x, str) for x in cells)
            return Type(Kind.NUMERALS if written else Kind.NUMBER)
        like = np.array([_is_number_like(x) for x in present])
        counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:][filled]
        mostly = 2 * counts[like].sum() >= counts.sum() or like.sum() > len(present) / 2
        return Type(Kind.STRAYS if mostly else Kind.TEXT)

    def _series(self, values: Any) -> pd.Series:
        return pd.Series(values, self.raw.index, name=self.raw.name, copy=False)

    @cached_property
    def values(self) -> Any:
        """What arithmetic sees. Booleans with a gap are nullable, and integers are floats.

        Narrow numbers are widened, and times are in the unit and the zone of the column's type.
        """
        raw, kind = self.raw, self.kind
        if kind is Kind.MATRIX:
            return _wide_matrix(raw)
        if kind in (Kind.TEXT, Kind.CATEGORY):
            return self.factor
        if kind in (Kind.DATE, Kind.DURATION):
            times = self._times(kind, self.type.zone)
            if kind is Kind.DATE and self.type.unit:
                times = zones.in_zone(times, self.type.zone, self.source.name)
            return zones.in_unit(times, self.type.unit)
        if _BY_DTYPE.get(raw.dtype.kind) is kind:
            if kind is Kind.BOOLEAN and raw.hasnans:
                return raw.astype("boolean")
            return raw.astype(np.uint64) if _beyond_int64(raw) else unmasked(raw)
        if kind is Kind.BOOLEAN and raw.dtype.kind not in "fiu":
            out = self._series(columns.flags(raw, self.source))
        else:
            advice = f"If it is a factor, write C({self.source.name})."
            out = self._series(columns.numbers(raw, self.source, advice))
        if kind is Kind.BOOLEAN and out.dropna().isin([0, 1]).all():
            return out.astype("boolean" if out.hasnans else bool)
        if kind is not Kind.INTEGER or not (out % 1 == 0).all():
            return out
        if raw.dtype.kind == "O" and out.abs().max() >= _WHOLE_FLOATS:
            with suppress(ValueError, OverflowError):  # long labels, which floats would merge
                exact = [int(cell) for cell in raw]
                return self._series(np.array(exact, np.int64 if max(exact) < 2**63 else np.uint64))
        return out.astype(np.int64) if (out.abs() < 2**63).all() else out

    def _times(self, kind: Kind, zone: tzinfo | None) -> pd.Series:
        """The cells as dates or as durations. With a ``zone``, each date may have its own."""
        raw = self.raw
        if _BY_DTYPE.get(raw.dtype.kind) is kind:
            return raw
        cells = [cell for cell in self._distinct[1] if not self._is_gap(cell)]
        given = raw if self.gaps is None else raw.astype(object).mask(self.gaps)
        if kind is Kind.DURATION:
            if all(isinstance(cell, timedelta | np.timedelta64) for cell in cells):
                return pd.to_timedelta(given.astype(object))
            advice = f"If it is a factor, write C({self.source.name})."
            days = self._series(columns.numbers(raw, self.source, advice))
            return pd.to_timedelta(days, unit="D")
        try:
            zoned = zone is not None and all(pd.Timestamp(cell).tz is not None for cell in cells)
            dates = pd.to_datetime(given, format="ISO8601", utc=zoned)
            if dates.dtype.kind != "M":
                raise ValueError("The dates are in several time zones.")
        except (ValueError, TypeError) as error:
            raise DataError(
                f"'{self.source.name}' must hold dates. Convert it with pandas.to_datetime."
            ) from error
        return dates

    @cached_property
    def _spelt(self) -> list[Any]:
        cells = self._distinct[1]
        if self.kind is not Kind.TEXT:  # numbers that stand among numerals, or in their place
            cells = [x if isinstance(x, str) else labels.fold(x) for x in cells]
        return labels.one_spelling(cells)

    @cached_property
    def factor(self) -> pd.Series:
        """The column as levels, in which a blank is a gap."""
        if self.kind is not Kind.CATEGORY:
            cells = [None if self._is_gap(x) else x for x in self._spelt]
            return self._series(labels.categorical(self._distinct[0], cells))
        given = pd.Categorical(self.raw)
        spelt = labels.one_spelling([*self.type.categories, *given.categories.tolist()])
        position = {level: i for i, level in enumerate(dict.fromkeys(spelt))}
        moved = np.array([*(position[x] for x in spelt[len(self.type.categories) :]), -1])
        levels = pd.Index(list(position), tupleize_cols=False)
        codes = moved[given.codes]
        return self._series(pd.Categorical.from_codes(codes, levels, self.type.ordered))

    def text(self, blanks: bool = True) -> pd.Series:
        """The cells as they are written. Unless ``blanks``, an empty one is a gap."""
        cells = [np.nan if self._is_gap(x) and (x != "" or not blanks) else x for x in self._spelt]
        table = pd.Series([*cells, np.nan], dtype=object).to_numpy()
        return pd.Series(table[self._distinct[0]], self.raw.index, object, self.raw.name)

    def _is_gap(self, cell: Any) -> bool:
        return isinstance(cell, str) and (
            not cell or (self.kind is not Kind.TEXT and cell.lower() == "nan")
        )

    @cached_property
    def gaps(self) -> Array | None:
        """The rows with no value, blank ones included; None if there are none."""
        if self.kind in (Kind.MATRIX, Kind.CATEGORY) or self.raw.dtype.kind in _BY_DTYPE:
            return gaps(self.raw)
        codes, cells = self._distinct
        out = np.array([*map(self._is_gap, cells), True])[codes]
        return out if out.any() else None

    @property
    def spellings(self) -> list[Any]:
        """The distinct cells of text or of a categorical, trimmed; none for other columns."""
        return self._distinct[1] if self.kind in (*WRITTEN, Kind.CATEGORY) else []

    @property
    def has_blanks(self) -> bool:
        """Whether some cell is empty text."""
        return self.kind in WRITTEN and any(map(_is_blank, self.spellings))


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def _is_number_like(cell: Any) -> bool:
    if isinstance(cell, str) and _NUMBER_LIKE.fullmatch(columns.normalise(cell)):
        return True
    return columns.number(cell) is not None or isinstance(cell, date)


def gaps(values: Any) -> Array | None:
    """The rows of a column or matrix that have a gap; None if there are none."""
    if isinstance(values, Sparse):
        values = np.where(values.rows_where(np.isnan), np.nan, 0.0)
    array = values
    if isinstance(values, pd.Series):
        array = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    elif isinstance(values, pd.DataFrame):
        array = values.to_numpy()
    if getattr(getattr(array, "dtype", None), "kind", "") == "f":
        if not isinstance(array, np.ndarray):  # pyarrow tells NaN from null
            array = array.to_numpy(dtype=float, na_value=np.nan)
        if math.isfinite(array.sum()):
            return None
    elif isinstance(array, np.ndarray) and array.dtype.kind in "iub":
        return None
    out = np.asarray(pd.isna(array))
    return np.asarray(out.reshape(len(out), -1).any(1)) if out.any() else None


def union(found: Gaps, size: int) -> Array:
    """The rows that have any of the gaps."""
    masks = [rows for rows in found.values() if rows is not None]
    return np.logical_or.reduce([np.zeros(size, bool), *masks])


def unmasked(values: Any) -> Any:
    """Numbers or booleans in the types that numpy computes with: floats if there is a gap."""
    if not isinstance(values, pd.Series) or (dtype := values.dtype).kind not in "fiub":
        return values
    if dtype == np.dtype(float):
        return values
    if dtype.kind == "f" or (not isinstance(dtype, np.dtype) and values.hasnans):
        return pd.Series(columns.floats(values), values.index, name=values.name)
    if _beyond_int64(values):  # floats if they lose nothing, or else Python's integers
        exact = values.astype(np.uint64).astype(object)
        return exact.astype(float) if all(float(x) == x for x in exact) else exact
    # Narrow and unsigned integers would wrap around in a square or a difference.
    wanted = np.dtype(bool if dtype.kind == "b" else np.int64)
    return values if dtype == wanted else values.astype(wanted)


def _beyond_int64(values: pd.Series) -> bool:
    """Whether a column with no gap holds unsigned integers that int64 would make negative."""
    unsigned = values.dtype.kind == "u" and len(values) > 0 and not values.hasnans
    return unsigned and int(values.max()) >= 2**63


def _wide_matrix(matrix: Any) -> Any:
    """An array of several columns, with its numbers widened as those of one column are."""
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "fiu":
        return matrix
    whole = matrix.dtype.kind != "f" and int(matrix.max(initial=0)) < 2**63
    return matrix.astype(np.int64, copy=False) if whole else columns.widened(matrix)


def _type_of_times(times: pd.Series) -> Type:
    zone = zones.standard(times.dt.tz) if times.dtype.kind == "M" else None
    return Type(_BY_DTYPE[times.dtype.kind], unit=times.dt.unit, zone=zone)
