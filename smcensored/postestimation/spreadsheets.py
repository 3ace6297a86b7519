"""Summaries as CSV, in which a user's text stays in its own cell and is never a formula.

statsmodels joins cells with commas and quotes nothing, so ``Surv(t, e)`` would take two cells.
The layout here is statsmodels' own, with each cell written by the ``csv`` module.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from copy import copy
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.stats.contrast import ContrastResults

# Unicode reserves these for a program's internal use, so no name holds them.
_CELL_END, _ROW_END = "\ufdd0", "\ufdd1"
_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf)")


def _as_text(cell: str) -> str:
    """The cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    text = cell.strip()
    is_formula = text.startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text)
    return "'" + text if is_formula else cell


def _line(cells: Iterable[str], delimiter: str = ",") -> str:
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerow(map(_as_text, cells))
    return out.getvalue().removesuffix("\r\n")


def table_csv(table: SimpleTable, **formats: Any) -> str:
    """One table as CSV. ``formats`` are the options of ``SimpleTable.as_csv``."""
    delimiter = formats.pop("colsep", ",")
    untitled = copy(table)
    untitled.title = ""
    marked = SimpleTable.as_csv(untitled, **formats | {"colsep": _CELL_END, "row_post": _ROW_END})
    rows = [row.split(_CELL_END) for row in marked.removesuffix(_ROW_END).split(_ROW_END + "\n")]
    rows = [[table.title], *rows] if table.title else rows
    if len(delimiter) == 1:
        return "\n".join(_line(row, delimiter) for row in rows)
    return "\n".join(delimiter.join(_line([cell]) for cell in row) for row in rows)


class CsvTable(SimpleTable):
    """A statsmodels table whose ``as_csv`` quotes its cells."""

    def as_csv(self, **fmt_dict: Any) -> str:
        return table_csv(self, **fmt_dict)


class CsvSummary(Summary):
    """A statsmodels summary whose ``as_csv`` quotes its cells. Each line of notes is one cell."""

    def as_csv(self) -> str:
        tables = "\n".join(map(table_csv, self.tables))
        if self.extra_txt is None:
            return tables
        notes = (_line([note]) if note else "" for note in self.extra_txt.split("\n"))
        return tables + "\n\n" + "\n".join(notes)


class CsvContrasts(ContrastResults):
    """The results of ``t_test``, whose summary takes a user's names and title."""

    def summary(self, xname: Any = None, alpha: float = 0.05, title: str | None = None) -> Any:
        table = super().summary(xname, alpha, title)
        table.__class__ = CsvTable  # statsmodels builds the table, and has no option for its class
        return table
