"""Columns and tables of other libraries, as pandas and numpy would hold them."""

from __future__ import annotations

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from smcensored.data.partitions import is_dask, needs_memory
from smcensored.data.sparse import Sparse

_NATIVE = (
    pd.Series,
    pd.DataFrame,
    np.ndarray,
    list,
    tuple,
    dict,
    str,
    int,
    float,
    type(None),
    Sparse,
)


def frame(data: Any) -> nw.DataFrame[Any] | None:
    """A polars or pyarrow table behind narwhals; None for anything else."""
    if isinstance(data, _NATIVE):
        return None
    if is_dask(data):
        advice = "Give from_formula or predict the Dask DataFrame, and name its columns."
        alone = TypeError(f"A Dask Series cannot be used on its own. {advice}")
        raise alone if data.ndim == 1 else needs_memory()
    found = nw.from_native(data, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        raise TypeError("The data are a lazy frame. Call .collect() first.")
    return found if isinstance(found, nw.DataFrame) else None


def native(values: Any, index: pd.Index | None = None) -> Any:
    """A foreign column as an array, a foreign table as a DataFrame, and a mask as gaps.

    Neither has labels, so a table takes ``index`` if that is as long.
    """
    if isinstance(values, np.ma.MaskedArray):
        kind = values.dtype.kind
        if not values.mask.any():
            return values.data
        if values.ndim != 1 or kind == "f":
            return np.ma.filled(values.astype(float if kind in "fiub" else object), np.nan)
        out = pd.array(values.data if kind in "iubmM" else values.data.astype(object), copy=True)
        out[values.mask] = None
        return out
    if isinstance(values, _NATIVE):
        return values
    if sparse.issparse(values):
        return Sparse.of(values)
    if (table := frame(values)) is not None:
        labels = index if index is not None and len(index) == len(table) else None
        return pd.DataFrame({name: array(table[name]) for name in table.columns}, labels)
    if (pyarrow := nw.dependencies.get_pyarrow()) and isinstance(values, pyarrow.Array):
        values = pyarrow.chunked_array([values])
    column = nw.from_native(values, allow_series=True, pass_through=True)
    return array(column) if isinstance(column, nw.Series) else values


def array(column: nw.Series[Any]) -> Any:
    """One column. This avoids ``to_pandas``, for which polars needs pyarrow."""
    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(column.to_list(), list(dtype.categories), ordered=True)
    if dtype == nw.Categorical:
        if column.implementation.is_pyarrow() and column.count():
            return column.to_pandas().array
        return pd.Categorical(column.to_list())
    if (dtype.is_integer() or dtype == nw.Boolean) and column.null_count():
        out = pd.array(column.fill_null(0 if dtype.is_integer() else False).to_numpy(), copy=True)
        out[column.is_null().to_numpy()] = None
        return out
    if zone := getattr(dtype, "time_zone", None):
        moments = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(moments).tz_localize("UTC").tz_convert(zone).array
    return column.to_numpy()


def without_arrow(values: pd.Series) -> pd.Series:
    """A pandas column of pyarrow's times or dictionary in pandas' own types."""
    dtype = values.dtype
    if not isinstance(dtype, pd.ArrowDtype):
        return values
    if dtype.kind not in "mM" and not str(dtype).startswith("dictionary"):
        return values
    converted = values.array.__arrow_array__().to_pandas(date_as_object=False)
    return pd.Series(converted.array, values.index, name=values.name)
