"""Reading one column as numbers, flags or labels, and saying what is wrong with it."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array

NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?)"
_NUMBER = re.compile(NUMBER)
_COMMA = re.compile(r"[-+]?[0-9.]*(?:,[0-9.]+)+")
# Text that was meant as a quantity, though it is not a plain number.
_NUMBER_LIKE = re.compile(r"[<>≤≥=~$€£(' ]*[-+]?[$€£]?[0-9.,][0-9.,' ]*[%$€£+*) ]*")
_SYMBOLS = {0x2212: "-", 0x066B: ".", 0x066C: ",", 0x060C: ",", 0x221E: "inf"}
_INVISIBLE = dict.fromkeys([0, 0x200B, 0x200E, 0x200F, 0x061C, 0xFEFF])
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


@dataclass(frozen=True)
class Source:
    """Where values came from, for error messages."""

    name: str
    index: Any = None

    @classmethod
    def of(cls, values: Any, default: str) -> "Source":
        if isinstance(values, pd.Series):
            return cls(default if values.name is None else str(values.name), values.index)
        return cls(default)

    def refuse(self, bad: Array, cause: str, advice: str, values: Any = None) -> NoReturn:
        """Raise a DataError that shows the first few rows under the mask ``bad``."""
        rows = np.flatnonzero(bad)
        first = rows[:5]
        labels = first.tolist() if self.index is None else self.index[first].tolist()
        shown = [repr(label) for label in labels]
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
        text = text.translate(_SYMBOLS).translate(_INVISIBLE)
        text = "".join(str(unicodedata.decimal(c, " " if c.isspace() else c)) for c in text)
    return text.strip().lower()


def is_duration(values: Any) -> bool:
    """Whether the values are time differences, which are read in days."""
    dtype = getattr(values, "dtype", None)
    if dtype is not None and dtype.kind != "O":
        return bool(dtype.kind == "m")
    return any(isinstance(x, timedelta | np.timedelta64) for x in np.ravel(values)[:1000])


def _cell(value: Any) -> float | None:
    """One cell as a number, NaN if it is blank, or None if it is something else."""
    if isinstance(value, str):
        text = normalise(value)
        if text in ("", "nan"):
            return np.nan
        return float(text) if _NUMBER.fullmatch(text) else None
    if isinstance(value, timedelta | np.timedelta64):
        return float(pd.Timedelta(value) / pd.Timedelta(days=1))
    return float(value) if isinstance(value, Real | Decimal | np.bool_) else None


def one_dimensional(values: Any, source: Source) -> Any:
    """A Series as it is; anything else as an array of at most one dimension."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.ravel() if values.shape[1:] == (1,) else values)
    array = np.asarray(values)
    if array.dtype.kind == "U" and not isinstance(values, np.ndarray):
        array = np.asarray(values, dtype=object)
    if array.shape[1:] == (1,):
        array = array[:, 0]
    if array.ndim > 1:
        raise DataError(f"'{source.name}' must be one column, but has shape {array.shape}.")
    return array


def distinct(values: Any) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the distinct values, so that each is read only once."""
    codes, cells = pd.factorize(values if isinstance(values, pd.Series) else np.ravel(values))
    return codes, list(cells)


def _spread(codes: Array, numbers: list[Any]) -> tuple[Array, Array]:
    unread = np.array([x is None for x in numbers] + [False])
    return np.array([*numbers, np.nan], dtype=float)[codes], unread[codes]


def _refuse_text(source: Source, bad: Array, values: Any, advice: str) -> NoReturn:
    cells = np.asarray(values, dtype=object).ravel()[bad][:100]
    if any(isinstance(x, date | np.datetime64 | pd.Period) for x in cells):
        cause, advice = (
            "holds dates",
            "Subtract the start date, as in end - start, to get durations.",
        )
    elif any(isinstance(x, str) and _COMMA.fullmatch(normalise(x)) for x in cells):
        cause = "has a comma, which may be a decimal mark or a thousands separator,"
        advice = "Read the file with pandas.read_csv(decimal=',') or (thousands=',')."
    else:
        cause = "is not a number"
    source.refuse(bad, cause, advice, values)


def numbers(values: Any, source: Source, advice: str = "") -> Array:
    """The values as floats, NaN where missing. The result may share memory with them."""
    values = one_dimensional(values, source)
    if values.dtype.kind in "fiub":
        if isinstance(values.dtype, np.dtype):
            return np.asarray(values.values if isinstance(values, pd.Series) else values, float)
        return values.to_numpy(dtype=float, na_value=np.nan)
    if values.dtype.kind in "mM":
        series = pd.Series(values if values.ndim else values[None])
        if values.dtype.kind == "M":
            _refuse_text(source, np.ones(len(series), bool), series, "")
        days = series / pd.Timedelta(days=1)
        return days.to_numpy(dtype=float, na_value=np.nan).reshape(values.shape)
    codes, cells = distinct(values)
    out, bad = _spread(codes, [_cell(cell) for cell in cells])
    if bad.any():
        advice = f"Correct the values, or mark them missing with NaN. {advice}".strip()
        _refuse_text(source, bad, values, advice)
    return out.reshape(values.shape)


def flags(values: Any, source: Source) -> Array:
    """An event indicator as 1, 0 or NaN. Any other coding is refused, never guessed."""
    values = one_dimensional(values, source)
    if values.dtype.kind in "fiub":
        out = numbers(values, source)
        bad = (out != 0) & (out != 1)
        if bad.any():
            bad &= ~np.isnan(out)
    else:
        codes, cells = distinct(values)
        read = [
            _FLAGS.get(normalise(x), _cell(x)) if isinstance(x, str) else _cell(x) for x in cells
        ]
        out, bad = _spread(codes, read)
        bad |= (out != 0) & (out != 1) & ~np.isnan(out)
    if bad.any():
        seen = [plain(x) for x in distinct(values)[1]]
        example = plain(np.asarray(values, dtype=object).ravel()[bad][0])
        example = next((x for x in seen if str(x).lower() in ("dead", "died", "failed")), example)
        code = f"{example:g}" if isinstance(example, float) else repr(example)
        name = source.name if source.name.isidentifier() else f"Q({source.name!r})"
        source.refuse(
            bad,
            "is not 0/1, true/false or yes/no",
            f"Its values include {seen[:6]}. Say which one means the event, for example "
            f"Surv(time, {name} == {code}).",
            values,
        )
    return out.reshape(values.shape)


def covariate(values: Any, source: Source, as_labels: bool = False) -> Any:
    """A column ready for a formula: plain numbers or booleans, or labels with blanks missing.

    Text that is mostly numbers is read as numbers, unless ``as_labels``. Nullable integers and
    booleans with missing values stay nullable until those rows have been dropped.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "fiubM":
        return values
    if dtype.kind == "m":
        return pd.Series(numbers(values, source), values.index, name=values.name)
    codes, cells = distinct(values)
    stripped = [
        (x.translate(_INVISIBLE).strip() or None) if isinstance(x, str) else x for x in cells
    ]
    present = [x for x in stripped if x is not None]
    if present and all(isinstance(x, bool | np.bool_) for x in present):
        array = pd.array([*stripped, None], dtype="boolean")[codes]
        return pd.Series(array, values.index, name=values.name)
    if not as_labels:
        like = np.array([x is not None and _number_like(x) for x in stripped], dtype=bool)
        counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
        counts[[x is None for x in stripped]] = 0
        if 2 * counts[like].sum() >= counts.sum() or like.sum() > len(present) / 2:
            advice = f"If it is a factor, write C({source.name})."
            return pd.Series(numbers(values, source, advice), values.index, name=values.name)
    merged, levels = pd.factorize(np.array([*stripped, None], dtype=object))
    labels = pd.Categorical.from_codes(merged[codes], pd.Index(levels, dtype=object))
    order = sorted(levels, key=lambda x: (type(x).__name__ if not isinstance(x, Real) else "", x))
    return pd.Series(labels.reorder_categories(order), values.index, name=values.name)


def _number_like(cell: Any) -> bool:
    if isinstance(cell, str) and _NUMBER_LIKE.fullmatch(normalise(cell)):
        return True
    return _cell(cell) is not None or isinstance(cell, date)


def align(values: Any, index: Any, size: int, name: str) -> Any:
    """A Series or DataFrame in the order of ``index``; anything else by position."""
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
    if np.ndim(values) and len(values) != size:
        raise DataError(f"'{name}' has {len(values):,} rows, but the data have {size:,}.")
    return values
