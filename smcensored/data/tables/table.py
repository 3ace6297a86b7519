"""The caller's columns, and the one choice of rows that applies to all of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.sparse import Sparse
from smcensored.data.tables import columns, headers, other_libraries
from smcensored.data.tables.columns import Source
from smcensored.data.tables.typed import Column, Type

_FEW_CELLS = 50_000  # a table this small is copied whole in the time of two single columns
# From pandas 3, a shallow copy is safe from later edits that are made through pandas.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_ROW = list | tuple | np.ndarray


class _Foreign(Mapping[str, Any]):
    """A polars or pyarrow table, whose columns are converted when they are asked for."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame.clone() if frame.implementation.is_polars() else frame

    def __getitem__(self, name: str) -> Any:
        return other_libraries.array(self.frame[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.frame.columns)

    def __len__(self) -> int:
        return len(self.frame.columns)


@dataclass
class _Borrowed:
    """A table that may be a view of the caller's arrays, with copies of the columns read so far."""

    data: pd.DataFrame | _Foreign
    copied_whole: bool = False  # by pandas, which does copy the columns that numpy holds
    copies: dict[Any, Any] = field(default_factory=dict)

    def column(self, header: Any) -> Any:
        if header not in self.copies:
            values = self.data[header]
            is_own = self.copied_whole and isinstance(getattr(values, "dtype", None), np.dtype)
            self.copies[header] = values if is_own else _copied(values)
        return self.copies[header]


def snapshot(values: Any) -> Any:
    """A table or column for a ``Table``, which the caller's later edits do not reach.

    A large DataFrame's columns are copied when first read, so that unused ones cost nothing.
    """
    if isinstance(values, pd.DataFrame):
        whole = not _COPY_ON_WRITE or values.size <= _FEW_CELLS
        frame = values.copy(deep=whole)
        if not isinstance(frame.index, pd.RangeIndex):  # which has no array to share
            frame.index = values.index.copy(deep=True)
        return _Borrowed(frame, whole)
    if (table := other_libraries.frame(values)) is not None:
        return _Borrowed(_Foreign(table))
    if isinstance(values, Mapping):
        return {name: _copied(other_libraries.native(column)) for name, column in values.items()}
    return _copied(other_libraries.native(values))


def _copied(values: Any) -> Any:
    """A column or matrix that shares no memory with the given one."""
    dtypes = values.dtypes if isinstance(values, pd.DataFrame) else [getattr(values, "dtype", None)]
    # A copy by pandas shares pyarrow's buffers, which may be views of numpy arrays.
    if any(isinstance(dtype, pd.ArrowDtype) for dtype in dtypes):
        order = np.arange(len(values))[::-1]
        return values.take(order).take(order)  # taking the rows in order would be a shallow copy
    if isinstance(values, pd.Series | pd.DataFrame | pd.Index):
        return values.copy(deep=True)
    if isinstance(values, np.ndarray | pd.api.extensions.ExtensionArray):
        return values.copy()
    if isinstance(values, list):
        nested = values and isinstance(values[0], _ROW)
        return [copy(row) for row in values] if nested else values.copy()
    is_array = not isinstance(values, tuple | Sparse) and np.ndim(values)
    return np.array(values) if is_array else values


class Table:
    """Columns by name, over a DataFrame or a mapping that it never changes.

    Attributes
    ----------
    positions
        The rows that this table keeps of the data's; None for all.
    matched
        The header that each name was found under.
    """

    def __init__(self, data: Any, index: pd.Index | None = None) -> None:
        self._borrowed = data if isinstance(data, _Borrowed) else None
        if self._borrowed is not None:
            data = self._borrowed.data
        elif (frame := other_libraries.frame(data)) is not None:
            data = _Foreign(frame)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = pd.DataFrame(data)
        if not isinstance(data, pd.DataFrame | Mapping):
            raise TypeError(
                "The data must be a pandas, polars or pyarrow table, or a dict, not "
                f"{type(data).__name__}."
            )
        self.data = data
        self._headers = set(data.columns.tolist() if isinstance(data, pd.DataFrame) else data)
        if index is None:
            index = data.index if isinstance(data, pd.DataFrame) else _common_index(data)
        self.full_index = self.index = index
        self.positions: Array | None = None
        self.matched: dict[str, Any] = {}
        self._added: dict[str, Any] = {}
        self._columns: dict[tuple[str, Type | None], Column] = {}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self._added or name in self._headers

    def offers(self, name: str) -> bool:
        """Whether there is this column, or just one whose header is a variant of the name."""
        return name in self or len(headers.matching(name, self.data)) == 1

    def refuse_absent(self, name: str) -> DataError:
        """The error for a name that is no column."""
        return DataError(headers.explain_absence(name, list(self.data), self.data))

    def _fit_to_rows(self, values: Any, name: str) -> Any:
        """Values given for all the caller's rows, as a Series or a matrix."""
        size = len(self.full_index)
        if isinstance(values, list) and not all(isinstance(x, _ROW) for x in values):
            values = columns.one_dimensional(values, Source(name))
        values = columns.align(values, self.full_index, size, name)
        if np.ndim(values) == 0:
            return pd.Series([values] * size, self.full_index, name=name)
        if np.ndim(values) == 1 and not isinstance(values, pd.Series):
            values = columns.one_dimensional(values, Source(name))
            return pd.Series(values, name=name, copy=False).set_axis(self.full_index)
        return (
            values if hasattr(values, "iloc") or isinstance(values, Sparse) else np.asarray(values)
        )

    def add(self, name: str, values: Any) -> None:
        """Make a column of values from outside the data."""
        values = _copied(values.data) if isinstance(values, _Borrowed) else values
        self._added = self._added | {name: self._fit_to_rows(values, name)}
        self._columns = {key: c for key, c in self._columns.items() if key[0] != name}

    def _raw(self, name: str) -> Any:
        if name in self._added:
            return self._added[name]
        if not self.offers(name):
            raise self.refuse_absent(name)
        header = name if name in self._headers else headers.matching(name, self.data)[0]
        if self.matched.get(name) is None and header in self.matched.values():
            other = next(key for key, x in self.matched.items() if x == header)
            raise self.refuse_absent(other if name == header else name)  # two names, one column
        self.matched[name] = header
        values = self.data[header] if self._borrowed is None else self._borrowed.column(header)
        if not isinstance(self.data, pd.DataFrame):
            return self._fit_to_rows(values, name)
        if values.ndim > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename them.")
        return values if header == name else values.rename(name)

    def column(self, name: str, known: Type | None = None) -> Column:
        """A column, read as the type that it had in a fit, or else as the one that it shows."""
        own = self._columns.get((name, None))
        if own is not None and known in (None, own.type):
            return own
        if (name, known) not in self._columns:
            if known and known.outside and name not in self:
                raise self.refuse_absent(name)
            raw = self._raw(name)
            if self.positions is not None:
                raw = raw.iloc[self.positions] if hasattr(raw, "iloc") else raw[self.positions]
            self._columns[name, known] = Column(raw, Source(name.rstrip("="), self.index), known)
        return self._columns[name, known]

    def take(self, rows: Array) -> Table:
        """The table of the rows at these positions."""
        out = copy(self)
        out.positions = rows if self.positions is None else self.positions[rows]
        out.index = self.index[rows]
        out._columns = {key: c.take(rows, out.index) for key, c in self._columns.items()}
        return out

    def whole(self) -> Table:
        """The table with all the caller's rows again."""
        out = copy(self)
        out.positions, out.index, out._columns = None, self.full_index, {}
        return out

    def afresh(self) -> Table:
        """The caller's table with all its rows, and with no column added or name matched yet."""
        return Table(self._borrowed or self.data, self.full_index)

    def replacing(self, changed: Mapping[str, Any]) -> Table:
        """The table with other values in some columns: one for all its rows, or one for each."""
        out, rows = copy(self), np.zeros(len(self.full_index), int)
        rows[slice(None) if self.positions is None else self.positions] = np.arange(len(self))
        out._columns = {key: c for key, c in self._columns.items() if key[0] not in changed}
        for name, x in changed.items():
            out.add(name, x[rows] if np.ndim(x) else pd.Series(x, self.full_index, name=name))
        return out

    def subset(self, subset: Any) -> Table:
        """The rows chosen by a mask, the name of a mask, or index labels."""
        subset = (
            self.column(subset).raw if isinstance(subset, str) else other_libraries.native(subset)
        )
        if not pd.api.types.is_list_like(subset):
            raise TypeError("subset must be a mask, such as data.x > 0, its name, or index labels.")
        if pd.api.types.infer_dtype(subset, skipna=True) == "boolean":
            mask = self._fit_to_rows(subset, "subset")
            Source("subset", self.index).check(
                mask.isna().to_numpy(), "is missing", "Use .fillna(False) to leave such rows out."
            )
            return self.take(np.flatnonzero(mask.to_numpy(bool)))
        labels = pd.Index(subset)
        if not labels.is_unique and self.index.is_unique and labels.isin([0, 1]).all():
            raise DataError("subset holds only 0 and 1. For a mask, pass booleans: subset == 1.")
        labels = labels if self.index.is_unique else labels.unique()
        rows = self.index.get_indexer_for(labels)
        if (rows < 0).any():
            absent = labels[~labels.isin(self.index)][:5].tolist()
            raise DataError(f"subset has labels that are not in the index: {absent}.")
        return self.take(rows)

    def empty_rows(self) -> Array:
        """Which rows have nothing in any column of the data, as at the end of a spreadsheet."""
        empty = np.full(len(self), len(self.data.keys()) > 1)
        unclaimed = copy(self)
        unclaimed.matched, unclaimed._borrowed = {}, None
        unclaimed._columns = dict(self._columns)  # these readings are not copies, so none is kept
        for name in self.data:
            if not empty.any():
                break
            try:
                found = unclaimed.column(name).gaps
            except (DataError, AttributeError):  # not a column that a model could use
                continue
            empty &= False if found is None else found
        return empty


def _common_index(data: Mapping[str, Any]) -> pd.Index:
    if isinstance(data, _Foreign):
        return pd.RangeIndex(len(data.frame))
    given = map(other_libraries.native, data.values())
    sized = [values for values in given if isinstance(values, list) or np.ndim(values)]
    labelled = (values.index for values in sized if isinstance(values, pd.Series | pd.DataFrame))
    index = next(labelled, None)
    return pd.RangeIndex(len(sized[0]) if sized else 1) if index is None else index
