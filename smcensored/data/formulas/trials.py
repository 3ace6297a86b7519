"""Finding out, by running a function of the caller's, which rows with a gap it has a value for.

A function may fill a gap on purpose, as ``k.fillna(0)`` does, or by accident, as ``k > 3`` does.
Each row with a gap is settled by the first of these that applies:

1. The function fails, or gives a gap: the row is missing.
2. Under a ``Watch``, its value changes when a comparison with the gap is reversed, and no test
   for the gap decides it: the row is missing, as it would be with the comparison in the formula.
3. Under the watch it tests for the gap, or fills it: the row is kept.
4. Ordinary values are tried in place of the gap. If none of them matters, or if they show that
   the gap is told apart from values, the row is kept.
5. The watch saw the gap turned into a code, as by ``cat.codes``: the row is missing.
6. It cannot be told, and the caller is warned.

So a row is kept in silence only on evidence, never because no accident was found.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smcensored._errors import FunctionGapWarning, collecting, warn
from smcensored._types import Array
from smcensored.data.formulas import operations, watching
from smcensored.data.formulas.namespace import BOX
from smcensored.data.formulas.watching import Watch
from smcensored.data.responses import Response
from smcensored.data.tables import columns, typed

_COMPLETE_ROWS = 50  # tried beside the gaps, for a function that fills them from the others
_MOST_REVERSALS = 16  # verdicts that are reversed one at a time, after all of them at once
# Usual codes, and numbers between and beyond them, which a comparison treats alike.
_NUMBERS = (0.0, 1.0, 2.0, -1.0, 0.37, 0.41, 3.7, 41.3, 1000.5, 1100.5, -1000.5, -1100.5)
_WORDS = ("a?", "b??", "c???", "d????")
_DAYS = (1, 40, 400, 4000, 9000, 19000)
_OWN_VALUES = 6  # of a column, tried beside those
_FEW_VALUES = 3  # a function with no more values than this may be a chain of comparisons
_GAP_AS_TEXT = re.compile(r"\b(?:nan|NaN|NaT)\b|<NA>")


class Doubt(NamedTuple):
    """A call that gives a value for a gap in an argument, which reads some columns."""

    code: str
    argument: str
    columns: tuple[Any, ...]
    kept: bool


class Trial:
    """The runs of one opaque step that settle its rows with a gap.

    Parameters
    ----------
    run
        Computes the step from a list of operands.
    values, rowed
        The operands, and the positions of those that have a value for each row.
    functions
        The caller's functions that the step names.

    Attributes
    ----------
    incomplete, kept
        Masks of the rows with a gap, and of those among them that the step has a value for.
    doubtful
        By operand, a mask of the rows that could not be settled.
    """

    def __init__(
        self,
        run: Callable[[list[Any]], Any],
        values: list[Any],
        rowed: list[int],
        functions: list[FunctionType],
    ) -> None:
        self._run, self._values, self._rowed, self._functions = run, list(values), rowed, functions
        size = values[rowed[0]].shape[0]
        gaps = {i: rows for i in rowed if (rows := typed.gaps(values[i])) is not None}
        self.incomplete = np.logical_or.reduce([np.zeros(size, bool), *gaps.values()])
        self.kept = np.zeros(size, bool)
        self.doubtful: dict[int, Array] = {}
        self._rows = np.arange(size)
        self._answers: Array | None = None
        self._gaps = gaps

    def settled(self) -> Trial:
        """The trial, once its runs have filled in ``kept`` and ``doubtful``."""
        if self._gaps:
            self._choose_rows(self.incomplete)
            self._gaps = {i: rows[self._rows] for i, rows in self._gaps.items()}
        if self._answers is not None:
            self._settle(self._answers)
        return self

    @cached_property
    def keeps_doubtful(self) -> bool:
        """Whether rows that cannot be settled are kept, as they were before there were trials."""
        return operations.names_gap_test(self._functions)

    def _choose_rows(self, wanted: Array) -> None:
        """Make the trials on the ``wanted`` rows and a few more; on all if the step needs them."""
        some = wanted.copy()
        some[np.flatnonzero(~self.incomplete)[:_COMPLETE_ROWS]] = True
        for rows in [np.flatnonzero(some), np.arange(len(some))][: 1 if some.all() else 2]:
            self._rows = rows
            self._answers = self._try(self._operands())
            if self._answers is not None:
                break

    def _operands(self) -> list[Any]:
        """Fresh copies of the operands on the rows of the trials."""
        return [
            typed.unmasked(getattr(x, "iloc", x)[self._rows].copy()) if i in self._rowed else x
            for i, x in enumerate(self._values)
        ]

    def _try(self, operands: list[Any]) -> Array | None:
        """The step's values (row, column); None if it fails or gives no value for each row."""
        try:
            with np.errstate(all="ignore"), collecting():
                out = self._run(operands)
            out = watching.plain(out.data if isinstance(out, BOX) else out)
            if isinstance(out, Response):
                out = np.column_stack(
                    [x for x in (out.lower, out.upper, out.entry) if x is not None]
                )
            index = getattr(operands[self._rowed[0]], "index", None)
            if hasattr(out, "iloc") and index is not None and not out.index.equals(index):
                out = out.loc[index]
            table = np.asarray(typed.unmasked(out), object if isinstance(out, list) else None)
            return table.reshape(len(table), -1) if len(table) == len(self._rows) else None
        except Exception:
            return None

    def _watched(self, *reverse: Hashable, decoys: bool = False) -> tuple[Watch, Array | None]:
        watch, operands = Watch(len(self._rows), reverse, decoys), self._operands()
        for i in self._rowed:
            operands[i] = watch.column(operands[i], frozenset([i]))
        return watch, self._try(operands)

    def _settle(self, answers: Array) -> None:
        open_ = self.incomplete[self._rows] & ~pd.isna(answers).any(1)
        if not open_.any():
            return
        accidental, unclear, meant, coded = self._evidence(answers)
        open_ &= ~accidental
        unexplained = [i for i in self._gaps if i not in meant]
        doubtful = open_ & self._having_gaps(unexplained)
        if doubtful.any():
            doubtful &= ~self._told_from_values(answers, unexplained)
        if not self.keeps_doubtful:
            open_ &= ~(doubtful & self._having_gaps(coded - meant))
            doubtful &= open_
        doubtful |= open_ & unclear
        if doubtful.any():
            blamed = {i: doubtful & rows for i, rows in self._gaps.items() if i in unexplained}
            for i, rows in (blamed or {i: doubtful & x for i, x in self._gaps.items()}).items():
                if rows.any():
                    self.doubtful[i] = self._on_all_rows(rows)
            open_ &= ~doubtful | self.keeps_doubtful
        self.kept = self._on_all_rows(open_)

    def _on_all_rows(self, mask: Array) -> Array:
        out = np.zeros(len(self.incomplete), bool)
        out[self._rows] = mask
        return out

    def _having_gaps(self, operands: Any) -> Array:
        masks = [rows for i, rows in self._gaps.items() if i in operands]
        return np.logical_or.reduce([np.zeros(len(self._rows), bool), *masks])

    def _evidence(self, answers: Array) -> tuple[Array, Array, set[int], set[int]]:
        """What watched runs show: the rows whose value is an accident, those where an accident is
        mixed with a fill, the operands whose gaps the function provides for, and the operands
        whose gaps it turns into codes.
        """
        none = np.zeros(len(self._rows), bool)
        watch, same = self._watched()
        if not _equal(same, answers).all():  # the watch has disturbed the function
            return none, none, set(), set()

        def rests_on(keys: list[Hashable]) -> Array:
            sets = [keys] + [[key] for key in keys[:_MOST_REVERSALS] if len(keys) > 1]
            changes = (~_equal(self._watched(*own)[1], answers) for own in sets if own)
            return np.logical_or.reduce([none, *changes])

        compared = set[int]().union(*watch.verdicts.values())
        queried = set[int]().union(*watch.queries.values())
        accidental = self._having_gaps(watch.looked_up - queried)
        changed = {
            i: rests_on([key for key, read in watch.verdicts.items() if i in read]) & self._gaps[i]
            for i in compared & set(self._gaps)
        }
        unclear = none
        for i, rows in changed.items():
            if rows.any() and i in queried:  # as in np.select([k < 3, k >= 3, k.isna()], ...)
                rows = rows & ~rests_on([key for key, read in watch.queries.items() if i in read])
            if i in watch.filled:
                unclear = unclear | rows
            else:
                accidental = accidental | rows
        for i in watch.coded & queried:  # a test that only counts the gaps leaves their codes alone
            if not rests_on([key for key, read in watch.queries.items() if i in read]).any():
                queried.remove(i)
        meant = queried | watch.filled
        if untouched := watch.handed - watch.touched:
            # pd.isna and math.isnan look at a cell unseen. If a number in its place is used where
            # the gap was not, the function has told them apart.
            decoyed, result = self._watched(decoys=True)
            meant |= untouched if result is None else untouched & decoyed.touched
        return accidental, unclear, meant, watch.coded

    def _with_stand_ins(self, operands: list[int]) -> list[Array]:
        """The step's values with each of several ordinary values in the gaps of some operands."""
        each = {i: _stand_ins(self._values[i]) for i in operands}
        found = []
        for turn in range(max(map(len, each.values()), default=0)):
            tried = self._operands()
            for shift, (i, own) in enumerate(each.items()):
                tried[i] = _filled(tried[i], own[(turn + shift) % len(own)])
            result = self._try(tried)
            if result is not None and self._answers is not None:
                found += [result] * (result.shape == self._answers.shape)
        return found

    def _told_from_values(self, answers: Array, operands: list[int]) -> Array:
        """The rows whose value no comparison with a gap in these operands can account for.

        A comparison gives a gap what it gives a whole range of values, and a fill what it gives
        one value at most.
        """
        tried = self._with_stand_ins(operands)
        if len(tried) < 2:
            return np.zeros(len(self._rows), bool)
        matches = np.sum([_equal(own, answers) for own in tried], 0)
        several = len(self._rowed) > 1 or np.ndim(self._values[self._rowed[0]]) > 1
        unused = (matches == len(tried)) & several
        codes = np.array([_is_code_for_gap(row) for row in answers])
        varies = _distinct(tried) > max(len(tried) / 2, _FEW_VALUES)
        if answers.dtype.kind in "iu":  # a whole number that no value gives may be a hash or a bin
            varies &= matches > 0
        apart = (varies & (matches <= 1)) | ((matches == 0) & self.keeps_doubtful)
        return np.asarray(unused | (apart & ~codes))

    @cached_property
    def part_played(self) -> tuple[Array, Array]:
        """Masks of the rows whose gaps only choose among a few values, and of those in which the
        step gives a gap whatever fills theirs.
        """
        tried = self._with_stand_ins(list(self._gaps))
        if len(tried) < 2:
            return np.zeros_like(self.incomplete), np.zeros_like(self.incomplete)
        always_empty = np.all([pd.isna(own).any(1) for own in tried], 0)
        chooses = self.incomplete[self._rows] & (_distinct(tried) <= 2)
        return self._on_all_rows(chooses), self._on_all_rows(always_empty)

    def reads_as_text(self, operand: int) -> bool:
        """Whether the step uses ``.str`` on a column of numbers, or compares it with numerals."""
        self._rows = np.arange(min(len(self.incomplete), _COMPLETE_ROWS))
        watch, operands = Watch(len(self._rows)), self._operands()
        # A gap is the one cell that reports what a function compares it with.
        column = operands[operand].astype(float).mask(self._rows == self._rows[-1])
        operands[operand] = watch.column(column, frozenset([operand]))
        self._try(operands)
        numbers = (columns.number(text) for text in watch.texts)
        return "str" in watch.operations or any(x is not None and x == x for x in numbers)

    def makes_gaps(self, rows: Array, invalid: bool) -> bool:
        """Whether the NaNs that the step made in some rows are gaps on purpose, and not errors.

        They are if it masks or replaces values. If its arithmetic was ``invalid``, as the log of a
        negative number is, it must also choose between values.
        """
        trial = Trial(self._run, self._values, self._rowed, [])
        trial._choose_rows(rows)
        used = trial._watched()[0].operations
        if invalid:
            return not operations.CHOICES.isdisjoint(used)
        deliberate = used & {*operations.GAP_TESTS, *operations.CHOICES, "replace"}
        return bool(deliberate) or operations.given_gaps_in_format_2(self._functions)


def _equal(first: Array | None, second: Array) -> Array:
    """Whether each row of two tables (row, column) is the same, gaps included."""
    if first is None or first.shape != second.shape:
        return np.zeros(len(second), bool)
    gaps = pd.isna(first), pd.isna(second)
    if first.dtype.kind not in "fiub" or second.dtype.kind not in "fiub":
        first, second = (
            np.where(gap, np.array(None), x.astype(object)) for gap, x in zip(gaps, (first, second))
        )
    return np.asarray(((first == second) | (gaps[0] & gaps[1])).all(1))


def _distinct(tables: list[Array]) -> Array:
    """For each row, how many different values it has among some tables (row, column)."""
    repeats = [
        np.any([_equal(earlier, table) for earlier in tables[:k]], 0)
        for k, table in enumerate(tables)
        if k
    ]
    return np.asarray(len(tables) - np.sum(repeats, 0))


def _is_code_for_gap(row: Array) -> bool:
    """Whether a row of values is what pandas or numpy makes of a gap in a conversion.

    That is the text "nan", the code -1, an integer that has overflowed, or dummies that are all 0.
    """
    if any(isinstance(x, str) and _GAP_AS_TEXT.search(x) for x in row):
        return True
    if len(row) > 1 and row.dtype.kind in "fiub" and not row.any():
        return True
    return any(isinstance(x, int | np.integer) and (x == -1 or abs(int(x)) >= 2**62) for x in row)


def _stand_ins(column: Any) -> list[Any]:
    """Ordinary values of a column's type, some of them its own."""
    cells = pd.Series(np.ravel(column)) if np.ndim(column) > 1 else pd.Series(column)
    own, kind = cells.dropna().drop_duplicates(), cells.dtype.kind
    if kind in "fiub":
        ends = [own.min() - 1.0, own.max() + 1.0] if len(own) and kind != "b" else []
        return list(dict.fromkeys([*_NUMBERS, *map(float, own[:_OWN_VALUES]), *ends]))
    if kind in "mM":
        start = pd.Timestamp(0, tz=cells.dt.tz) if kind == "M" else pd.Timedelta(0)
        return [*own[:_OWN_VALUES], *(start + pd.Timedelta(days=days) for days in _DAYS)]
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return [*cells.cat.categories[:_OWN_VALUES], *_WORDS]
    return [*own[:_OWN_VALUES], *_WORDS]


def _filled(column: Any, value: Any) -> Any:
    """A column or a matrix with a value in its gaps."""
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype) and value in _WORDS:
        column = column.cat.add_categories(value)
    if hasattr(column, "iloc"):
        return column.mask(column.isna(), value)
    return np.where(pd.isna(column), value, column) if isinstance(column, np.ndarray) else column


def warn_of_doubts(counts: Counter[Any]) -> None:
    """Warn of each ``Doubt`` among the keys, whose count is its number of rows."""
    for doubt, count in counts.items():
        if not isinstance(doubt, Doubt):
            continue
        warn(
            f"{doubt.code} gives a value in {count:,} row{'s' * (count > 1)} where "
            f"{doubt.argument} is missing. Running it does not show whether it means to, or "
            "whether a comparison or a default has passed over the gap, so the rows are "
            f"{'kept, with that value' if doubt.kept else 'dropped'}. To keep them, say what a gap "
            f"stands for: pass {_bracketed(doubt.argument)}.fillna(value) to the function. To "
            f"leave them out, use data.dropna(subset={list(doubt.columns)}).",
            FunctionGapWarning,
        )


def _bracketed(code: str) -> str:
    return code if re.fullmatch(r"[\w.]+(?:\(.*\))?", code) else f"({code})"
