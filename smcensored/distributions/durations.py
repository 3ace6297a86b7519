"""A caller's values as floats, where they may be timedeltas. A timedelta is a number of days."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import Array

_DAY = np.timedelta64(1, "D")
_NO_DATES = "A date is not a time to an event. Subtract the start date, as in end - start."


def as_floats(values: Any) -> Array:
    """An array of any shape, with timedeltas in days whatever unit they are stored in."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        raise TypeError(_NO_DATES)
    if array.dtype.kind == "m":
        return np.asarray(array / _DAY)
    if array.dtype.kind == "O":
        return np.array([_as_float(cell) for cell in array.flat], float).reshape(array.shape)
    return np.asarray(array, dtype=float)


def _as_float(cell: Any) -> Any:
    if cell is pd.NaT or cell is pd.NA:
        return np.nan
    if isinstance(cell, date | np.datetime64):
        raise TypeError(_NO_DATES)
    return pd.Timedelta(cell) / _DAY if isinstance(cell, timedelta | np.timedelta64) else cell
