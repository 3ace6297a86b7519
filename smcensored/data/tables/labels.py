"""Text as labels: which spellings are one label, and which only look alike."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import SimilarLabelsWarning, warn

INVISIBLE = dict.fromkeys([0, 0xAD, 0x200B, 0x200E, 0x200F, 0x061C, 0x2060, 0xFEFF])
# Not all of NFKC, which would also make one label of "10²" and "102".
_VARIANTS = re.compile("[\u00a0\u00b5\u2000-\u200a\u202f\u3000\ufb00-\ufb06\uff00-\uffef]+")
# How files spell a gap. pandas.read_csv knows most of these; polars and pyarrow keep them as text.
SPELT_GAPS = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaT", "NULL", "null", ".", "-"}
_LAYOUT = re.compile(r"\s|</?[a-z]+>|\x1b\[[0-9;]*m|\*\*|`")


def trim(text: str) -> str:
    """Without what cannot be seen."""
    return (text if text.isascii() and "\0" not in text else text.translate(INVISIBLE)).strip()


def fold(label: Any) -> str:
    """What all spellings of a label share, whatever their Unicode form, width or type."""
    if not isinstance(label, str):
        whole = isinstance(label, float | np.floating) and label.is_integer()
        return str(int(label) if whole else label)
    if label.isascii():
        return trim(label)
    narrow = _VARIANTS.sub(lambda run: unicodedata.normalize("NFKC", run[0]), label)
    return unicodedata.normalize("NFC", trim(narrow))


def likeness(label: Any) -> str:
    """What labels share that differ only in case, spaces, markup or a final stop."""
    return _LAYOUT.sub("", html.unescape(fold(label)).casefold()).rstrip(".。")


def spells_gap(cell: Any) -> bool:
    """Whether a cell is blank, or is text such as "NA" that a file has for a missing value."""
    return isinstance(cell, str) and (cell in SPELT_GAPS or cell.lower() in ("", "na", "nan"))


def categorical(codes: Any, cells: list[Any]) -> pd.Categorical:
    """Codes into ``cells``, which may repeat or be None, with the categories sorted."""
    levels = sorted(
        {cell for cell in cells if cell is not None},
        key=lambda x: ("" if isinstance(x, Real) else type(x).__name__, x),
    )
    position = {level: i for i, level in enumerate(levels)}
    moved = np.array([*(position.get(cell, -1) for cell in cells), -1])
    return pd.Categorical.from_codes(moved[codes], pd.Index(levels, object, tupleize_cols=False))


def one_spelling(cells: list[Any]) -> list[Any]:
    """Each cell in one spelling of its label: the plain one if that occurs, or else the first."""
    keys, present = [fold(cell) for cell in cells], set(cells)
    chosen = {key: key for key in keys if key in present}
    return [chosen.setdefault(key, cell) for key, cell in zip(keys, cells)]


def warn_of_twins(
    name: str, labels: Iterable[Any], only: str | None = None, key: Callable[[str], Any] = likeness
) -> None:
    """Warn of labels that look alike; with ``only``, of those that look like it."""
    alike = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            alike[key(label)].append(label)
    groups = alike.values() if only is None else [alike[key(only)]]
    if twins := [group for group in groups if len(group) > 1]:
        warn(
            f"In '{name}', these are taken as different labels: {twins[:5]}. If they mean the "
            "same, give them one spelling, for example with .str.lower().str.rstrip('.').",
            SimilarLabelsWarning,
        )
