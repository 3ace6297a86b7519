"""The caller's columns, and the one choice of rows that applies to all of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data import columns
from smcensored.data.columns import Source


class Table:
    """Columns by name, over a DataFrame or a mapping that it never changes.

    ``positions`` are the rows still kept, None for all. Missing values are noted as columns are
    inspected, and ``drop_missing`` then removes those rows from every column at once.
    """

    def __init__(self, data: Any, index: Any = None) -> None:
        if not isinstance(data, pd.DataFrame | Mapping):
            raise TypeError(f"The data must be a DataFrame or a dict, not {type(data).__name__}.")
        self.data = data
        if index is None:
            index = data.index if isinstance(data, pd.DataFrame) else _common_index(data)
        self.full_index = self.index = index
        self.positions: Array | None = None
        self.missing: dict[str, Array] = {}
        self._cache: dict[tuple[str, str], Any] = {}

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return (name, "raw") in self._cache or name in self.data

    def fit_to_rows(self, values: Any, name: str) -> Any:
        """Values given for all the caller's rows, as a Series or matrix of the kept ones."""
        size = len(self.full_index)
        values = columns.align(values, self.full_index, size, name)
        if np.ndim(values) == 0:
            values = pd.Series([values] * size, self.full_index, name=name)
        elif np.ndim(values) == 1 and not isinstance(values, pd.Series):
            values = columns.one_dimensional(values, Source(name))
            values = pd.Series(values, name=name, copy=False).set_axis(self.full_index)
        return values if self.positions is None else _take(values, self.positions)

    def add(self, name: str, values: Any) -> None:
        """Make a column of values from outside the data."""
        self._cache[name, "raw"] = self.fit_to_rows(values, name)

    def column(self, name: str, read: str = "raw") -> Any:
        """A column: ``"raw"``, or cleaned as ``"numbers"``, ``"labels"`` or ``"either"``."""
        if (name, read) not in self._cache:
            self._cache[name, read] = self._read(name, read)
        return self._cache[name, read]

    def alias(self, name: str, read: str, same_as: str) -> None:
        """Record that two ways of reading a column give the same values."""
        self._cache[name, same_as] = self._cache[name, read]

    def _read(self, name: str, read: str) -> Any:
        if read == "raw":
            if name not in self.data:
                raise DataError(
                    f"The data have no column {name!r}; they have {list(self.data)[:30]}."
                )
            values = self.data[name]
            if not isinstance(self.data, pd.DataFrame):
                return self.fit_to_rows(values, name)
            if values.ndim > 1:
                raise DataError(f"The data have several columns named {name!r}. Rename them.")
            return values if self.positions is None else values.iloc[self.positions]
        values = self.column(name)
        if not isinstance(values, pd.Series) or values.dtype.kind in "fiubmM":
            return values
        source = Source(name, self.index)
        if read == "numbers":
            return pd.Series(columns.numbers(values, source), self.index, name=name)
        return columns.covariate(values, source, as_labels=read == "labels")

    def note_missing(self, name: str, values: Any) -> None:
        """Mark for dropping the rows where ``values`` are missing."""
        array = values.values if isinstance(values, pd.Series | pd.DataFrame) else values
        if isinstance(array, np.ndarray):
            kind = array.dtype.kind
            if kind in "iub" or (kind == "f" and math.isfinite(array.sum())):
                return
        gaps = np.asarray(pd.isna(array))
        self.mark(name, gaps.any(1) if gaps.ndim > 1 else gaps)

    def mark(self, name: str, rows: Any) -> None:
        """Mark for dropping the rows under a mask."""
        if rows.any():
            self.missing[name] = rows | self.missing.get(name, False)

    def drop_missing(self, refuse: bool = False) -> Array | None:
        """Drop the marked rows. Returns the mask of those that stay, or None if all do."""
        if not self.missing:
            return None
        if refuse:
            name, rows = next(iter(self.missing.items()))
            Source(name, self.index).refuse(
                rows, "is missing", "Fill the values in, or use missing='drop'."
            )
        keep = ~np.logical_or.reduce(list(self.missing.values()))
        self.missing = {}
        self.keep(np.flatnonzero(keep))
        return keep

    def keep(self, rows: Array) -> None:
        """Keep the rows at these positions among those now kept."""
        self.positions = rows if self.positions is None else self.positions[rows]
        self.index = self.index[rows]
        self._cache = {key: _take(values, rows) for key, values in self._cache.items()}

    def subset(self, subset: Any) -> None:
        """Keep the rows chosen by a mask, the name of a mask, or index labels."""
        subset = self.column(subset) if isinstance(subset, str) else subset
        if pd.api.types.infer_dtype(subset, skipna=True) == "boolean":
            mask = self.fit_to_rows(subset, "subset")
            Source("subset", self.index).check(
                mask.isna().to_numpy(), "is missing", "Use .fillna(False) to leave such rows out."
            )
            self.keep(np.flatnonzero(mask.to_numpy(bool)))
            return
        labels = pd.Index(subset)
        if not labels.is_unique and self.index.is_unique and labels.isin([0, 1]).all():
            raise DataError("subset holds only 0 and 1. For a mask, pass booleans: subset == 1.")
        labels = labels if self.index.is_unique else labels.unique()
        rows = self.index.get_indexer_for(labels)
        if (rows < 0).any():
            absent = labels[~labels.isin(self.index)][:5].tolist()
            raise DataError(f"subset has labels that are not in the index: {absent}.")
        self.keep(rows)


def _take(values: Any, rows: Array) -> Any:
    return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]


def _common_index(data: Mapping[str, Any]) -> Any:
    sized = [values for values in data.values() if np.ndim(values)]
    labelled = (values.index for values in sized if isinstance(values, pd.Series | pd.DataFrame))
    index = next(labelled, None)
    return pd.RangeIndex(len(sized[0]) if sized else 1) if index is None else index


def unmasked(values: Any) -> Any:
    """A nullable column that no longer has gaps as a plain one, which numpy and patsy accept."""
    dtype = getattr(values, "dtype", None)
    if dtype is None or isinstance(dtype, np.dtype) or dtype.kind not in "fiub":
        return values
    if values.isna().any():
        return values.astype(float)
    return values.astype({"f": float, "b": bool}.get(dtype.kind, np.int64))
