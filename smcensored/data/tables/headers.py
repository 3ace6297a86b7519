"""Finding a column under a header that is spelt otherwise, or saying why there is none."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from smcensored._errors import ShiftedColumnsWarning, warn
from smcensored.data.tables.columns import NUMBER
from smcensored.data.tables.labels import fold

_SEPARATORS = {";": "';'", "\t": r"'\t'", ",": "','", "|": "'|'", " ": r"r'\s+'"}
_TOP_ROWS = 30  # searched for a header that was read as data


def _key(header: Any) -> str:
    # The second is a byte-order mark in a file that was read as Latin-1.
    text = fold(str(header).removeprefix("ï»¿")).strip("\"'").strip()
    return re.sub(r"[\s_]+", "_", text).casefold()


def matching(name: Any, headers: Iterable[Any]) -> list[Any]:
    """The headers that differ from ``name`` at most in case, spaces or a byte-order mark."""
    key = _key(name)
    return [header for header in headers if _key(header) == key]


def warn_if_shifted(data: pd.DataFrame) -> None:
    """If lines end in a separator, pandas takes the first column for the index, in silence."""
    index = data.index
    counts_rows = isinstance(index, pd.RangeIndex) and index.start == 0
    if counts_rows or index.name is not None or index.nlevels > 1 or min(data.shape) < 2:
        return
    if index.dtype.kind in "iu":  # positions start at 0 and identifiers at 1; a filter leaves holes
        identifiers = index.min() == 1 and index.max() == len(index)
        sorted_or_dense = index.is_monotonic_increasing or index.max() < 2 * len(index)
        if sorted_or_dense and index.is_unique and not identifiers:
            return
    last = data.iloc[:, -1]
    unnamed = str(last.name).startswith("Unnamed")
    if last.dtype == float and not unnamed and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty, and the index holds {index[:3].tolist()}. "
            "If the file's lines end in a separator, every column is under the wrong header: use "
            "pandas.read_csv(..., index_col=False). Otherwise drop the empty column.",
            ShiftedColumnsWarning,
        )


def explain_absence(name: Any, headers: list[Any], data: Any) -> str:
    """The message for a column that the data lack, with the likely cause."""
    cause = _cause(name, headers, data)
    return f"The data have no column {name!r}; they have {headers[:30]}. {cause}".strip()


def _cause(name: Any, headers: list[Any], data: Any) -> str:
    if alike := matching(name, headers):
        return f"Write the header exactly, as in Q({alike[0]!r})."
    if separator := _separator(name, headers):
        return (
            "The file was read with the wrong separator: use "
            f"pandas.read_csv(..., sep={separator})."
        )
    if isinstance(data, pd.DataFrame):
        if name in data.index.names:
            return "It is in the index; call .reset_index()."
        top = data.head(_TOP_ROWS)
        for row, (label, cells) in enumerate(zip(top.index, top.to_numpy(object))):
            cells = [*(label if isinstance(label, tuple) else [label]), *cells]
            separator = _separator(name, cells) if len(headers) == 1 else None
            if _among(name, cells) or separator:
                line = row + (not isinstance(data.columns, pd.RangeIndex) and headers[0] != 0)
                return (
                    "The header was read as a row of data: use pandas.read_csv(..., "
                    f"header={line}{f', sep={separator}' if separator else ''})."
                )
    if any(re.fullmatch(NUMBER, str(header).strip()) for header in headers):
        return "If the file has no header, use pandas.read_csv(..., header=None, names=[...])."
    close = difflib.get_close_matches(str(name), [str(header) for header in headers], 1)
    return f"Did you mean {close[0]!r}?" if close else ""


def _among(name: Any, fields: list[Any]) -> bool:
    """Whether a field is the name, or begins with it as ``ph.ecog`` does with ``ph``."""
    return bool(matching(name, [*fields, *(str(field).split(".")[0] for field in fields)]))


def _separator(name: Any, texts: list[Any]) -> str | None:
    """The ``sep=`` that would split one of the texts into fields, of which ``name`` is one."""
    for mark, argument in _SEPARATORS.items():
        # A space is the separator only if the whole line became one column.
        if mark != " " or len(texts) == 1:
            for text in map(str, texts):
                if mark in text and _among(name, text.split(mark)):
                    return argument
    return None
