"""Finding a column under a header that is spelt otherwise, or saying why there is none."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from smcensored.data.columns import NUMBER
from smcensored.data.labels import fold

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
            if matching(name, cells) or separator:
                line = row + (not isinstance(data.columns, pd.RangeIndex) and headers[0] != 0)
                return (
                    "The header was read as a row of data: use pandas.read_csv(..., "
                    f"header={line}{f', sep={separator}' if separator else ''})."
                )
    if any(re.fullmatch(NUMBER, str(header).strip()) for header in headers):
        return "If the file has no header, use pandas.read_csv(..., header=None, names=[...])."
    close = difflib.get_close_matches(str(name), [str(header) for header in headers], 1)
    return f"Did you mean {close[0]!r}?" if close else ""


def _separator(name: Any, texts: list[Any]) -> str | None:
    """The ``sep=`` that would split one of the texts into fields, of which ``name`` is one."""
    for mark, argument in _SEPARATORS.items():
        # A space is the separator only if the whole line became one column.
        if mark != " " or len(texts) == 1:
            for text in map(str, texts):
                if mark in text and matching(name, text.split(mark)):
                    return argument
    return None
