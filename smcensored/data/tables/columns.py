"""Reading one column as numbers or flags, and saying what is wrong with it."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.tables import labels, other_libraries

NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?)"
_NUMBER = re.compile(NUMBER)
_COMMA = re.compile(r"[-+]?[0-9.]*(?:,[0-9.]+)+")
_SYMBOLS = {0x2212: "-", 0x066B: ".", 0x066C: ",", 0x060C: ",", 0x221E: "inf"}
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# A float32 that is a decimal of up to this many digits was written as one, as doses and limits
# are. With more digits, measured values would often be such decimals by chance.
_WRITTEN_DIGITS = 4
_EXACT_POWERS = np.array([float(10**k) for k in range(23)])  # of ten, that a float holds exactly
_BLOCK = 2**14  # values at a time, which stay in the cache through several passes


@dataclass(frozen=True)
class Source:
    """Where values came from, for error messages."""

    name: str
    index: Any = None

    @classmethod
    def of(cls, values: Any, default: str) -> "Source":
        if isinstance(values, pd.Series):
            return cls(default if values.name is None else str(values.name), values.index)
        name = getattr(values, "name", None)
        return cls(name if name and isinstance(name, str) else default)

    def refuse(self, bad: Array, cause: str, advice: str, values: Any = None) -> NoReturn:
        """Raise a DataError that shows the first few rows under the mask ``bad``."""
        rows = np.flatnonzero(bad)
        first = rows[:5]
        shown = [repr(x) for x in (first if self.index is None else self.index[first]).tolist()]
        if values is not None:
            cells = np.asarray(values, dtype=object).ravel()[first]
            shown = [f"{label}: {plain(cell)!r}" for label, cell in zip(shown, cells)]
        raise DataError(
            f"'{self.name}' {cause} in {len(rows):,} row{'s' * (len(rows) > 1)} "
            f"(index {', '.join(shown)}{', ...' * (len(rows) > 5)}). {advice}"
        )

    def check(self, bad: Any, cause: str, advice: str, values: Any = None) -> None:
        """``refuse``, if there is any bad row."""
        if bad.any():
            self.refuse(bad, cause, advice, values)


def plain(value: Any) -> Any:
    """A numpy scalar as a Python one."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value


def normalise(text: str) -> str:
    """Lower-case text with ASCII digits, signs and spaces."""
    if not text.isascii():
        text = labels.fold(text).translate(_SYMBOLS)
        text = "".join(str(unicodedata.decimal(c, " " if c.isspace() else c)) for c in text)
    return text.strip().lower()


def is_duration(values: Any) -> bool:
    """Whether the values are time differences, which are read in days."""
    values = other_libraries.native(values)
    dtype = getattr(values, "dtype", None)
    if dtype is not None and dtype.kind != "O":
        return bool(dtype.kind == "m")
    return any(isinstance(x, timedelta | np.timedelta64) for x in np.ravel(values)[:1000])


def number(value: Any) -> float | None:
    """One cell as a number, NaN if it is blank, or None if it is something else."""
    if isinstance(value, str):
        text = normalise(value)
        if text in ("", "nan"):
            return np.nan
        return float(text) if _NUMBER.fullmatch(text) else None
    if isinstance(value, timedelta | np.timedelta64):
        return float(pd.Timedelta(value) / pd.Timedelta(days=1))
    if isinstance(value, np.float32 | np.float16):
        return float(widened(np.asarray(value)))
    try:
        return float(value) if isinstance(value, Real | Decimal | np.bool_) else None
    except (OverflowError, ValueError):
        return None


def flag(value: Any) -> float | None:
    """As ``number``, but true and yes are 1, and false and no are 0."""
    return _FLAGS.get(normalise(value), number(value)) if isinstance(value, str) else number(value)


def one_dimensional(values: Any, source: Source) -> Any:
    """A Series as it is; anything else as an array of at most one dimension."""
    values = other_libraries.native(values)
    if isinstance(values, pd.Series):
        return other_libraries.without_arrow(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return other_libraries.without_arrow(pd.Series(values))
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(f"'{source.name}' must be one column of single values.") from None
    if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
        array = np.asarray(values, dtype=object)
    if array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim > 1:
        raise DataError(f"'{source.name}' must be one column, but has shape {array.shape}.")
    return array


def distinct(values: Any, source: Source) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the distinct values, so that each is read only once."""
    try:
        codes, cells = pd.factorize(values if isinstance(values, pd.Series) else np.ravel(values))
    except (TypeError, NotImplementedError):
        raise DataError(f"'{source.name}' has cells that hold several values each.") from None
    return codes, list(cells)


def _by_cell(values: Any, source: Source, read: Callable[[Any], Any]) -> tuple[Array, Array]:
    """What ``read`` makes of each cell, and the rows that it cannot read."""
    codes, cells = distinct(values, source)
    found = [*map(read, cells), np.nan]
    return np.array(found, dtype=float)[codes], np.array([x is None for x in found])[codes]


def _refuse_text(source: Source, bad: Array, values: Any, advice: str) -> NoReturn:
    cells = np.asarray(values, dtype=object).ravel()[bad][:100]
    if any(isinstance(x, date | np.datetime64 | pd.Period) for x in cells):
        cause = "holds dates"
        advice = "Subtract the start date, as in end - start, to get durations."
    elif any(isinstance(x, str) and _COMMA.fullmatch(normalise(x)) for x in cells):
        cause = "has a comma, which may be a decimal mark or a thousands separator,"
        advice = "Read the file with pandas.read_csv(decimal=',') or (thousands=',')."
    else:
        cause = "is not a number"
    source.refuse(bad, cause, advice, values)


def widened(values: Array) -> Array:
    """Numbers as float64. A float32 such as 0.1 becomes 0.1, and so still equals the constant."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return np.asarray(values, float)
    digits = min(_WRITTEN_DIGITS, np.finfo(values.dtype).precision)
    cells = values.ravel()
    wide = cells.astype(float)
    with np.errstate(all="ignore"):
        for start in range(0, len(cells), _BLOCK):
            narrow, out = cells[start : start + _BLOCK], wide[start : start + _BLOCK]
            places = digits - 1 - np.floor(np.log10(np.abs(narrow), dtype=np.float32))
            # The clip leaves whole numbers as they are, and gives 0 and NaN some valid power.
            scale = _EXACT_POWERS.take(places.astype(np.intp), mode="clip")
            short = np.rint(out * scale) / scale
            np.copyto(out, short, where=short.astype(values.dtype) == narrow)
    return wide.reshape(values.shape)


def floats(values: Any) -> Array:
    """A Series or array of a numeric type, nullable or not, as float64 with NaN where missing."""
    if isinstance(values.dtype, np.dtype):
        return widened(values.values if isinstance(values, pd.Series) else values)
    stored = getattr(values.dtype, "numpy_dtype", float) if values.dtype.kind == "f" else float
    return widened(values.to_numpy(dtype=stored, na_value=np.nan))


def numbers(values: Any, source: Source, advice: str = "") -> Array:
    """The values as floats, NaN where missing. The result may share memory with them."""
    values = one_dimensional(values, source)
    if values.dtype.kind in "fiub":
        return floats(values)
    if values.dtype.kind in "mM":
        series = pd.Series(values if values.ndim else values[None])
        if values.dtype.kind == "M":
            _refuse_text(source, np.ones(len(series), bool), series, "")
        days = series / pd.Timedelta(days=1)
        return days.to_numpy(dtype=float, na_value=np.nan).reshape(values.shape)
    out, bad = _by_cell(values, source, number)
    if bad.any():
        mend = "Correct the values, or mark them missing with NaN."
        both = f"{advice} {mend}" if np.isnan(out).all() else f"{mend} {advice}"
        _refuse_text(source, bad, values, both.strip())
    return out.reshape(values.shape)


def flags(values: Any, source: Source) -> Array:
    """An event indicator as 1, 0 or NaN. Any other coding is refused, never guessed."""
    values = one_dimensional(values, source)
    numeric = values.dtype.kind in "fiub"
    out, unread = (numbers(values, source), False) if numeric else _by_cell(values, source, flag)
    bad = unread | ((out != 0) & (out != 1) & (out == out))
    if bad.any():
        seen = [plain(x) for x in distinct(values, source)[1]]
        example = plain(np.asarray(values, dtype=object).ravel()[bad][0])
        example = next((x for x in seen if str(x).lower() in ("dead", "died", "failed")), example)
        code = f"{example:g}" if isinstance(example, float) else repr(example)
        name = source.name if source.name.isidentifier() else "status"  # it may be a whole term
        advice = f"Say which one means the event, for example Surv(time, {name} == {code})."
        advice = f"Its values include {seen[:6]}. {advice}"
        source.refuse(bad, "is not 0/1, true/false or yes/no", advice, values)
    return out.reshape(values.shape)


def align(values: Any, index: Any, size: int, name: str) -> Any:
    """A Series or DataFrame in the order of ``index``; anything else by position."""
    values = other_libraries.native(values, index)
    labelled = isinstance(values, pd.Series | pd.DataFrame) and index is not None
    if labelled and values.index is not index and not values.index.equals(index):
        if not values.index.is_unique:
            raise DataError(
                f"'{name}' has repeated index labels in another order than the data, so its rows "
                "cannot be matched. Put it in the DataFrame, or pass .to_numpy() to match by "
                "position."
            )
        positions = values.index.get_indexer(index)
        Source(name, index).check(
            positions < 0,
            "has no label that matches the data",
            "Give it the data's index, or pass .to_numpy() to match by position.",
        )
        return values.iloc[positions]
    if (isinstance(values, list) or np.ndim(values)) and len(values) != size:
        raise DataError(f"'{name}' has {len(values):,} rows, but the data have {size:,}.")
    return values
