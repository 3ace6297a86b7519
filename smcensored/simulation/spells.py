"""Runs of (start, stop] rows that follow one subject until it fails or is no longer watched.

A simulated subject passes through the rows of its spell in turn, and never reaches those after its
failure. A row that begins after a failure, or after a gap, opens a new spell. The model does not
say when such a row would have begun in another sample, so it keeps its start.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.likelihood.problem import Problem


@dataclass(frozen=True)
class Spells:
    """``order`` sorts the rows by spell and then by time, and spells begin at its ``starts``."""

    order: Array
    starts: Array

    @classmethod
    def of(cls, problem: Problem) -> Spells | None:
        """The spells of one sample; None if no row continues another."""
        if problem.continuing is None or not problem.continuing.any():
            return None
        first = _previous_rows(problem)
        while (first[first] != first).any():
            first = first[first]
        order = np.lexsort((problem.rows.window[0], first))
        return cls(order, np.flatnonzero(np.diff(first[order], prepend=-1)))

    @property
    def first_rows(self) -> Array:
        """The position of the first row of each spell."""
        return self.order[self.starts]

    @property
    def is_last(self) -> Array:
        """A mask of the rows that end their spells."""
        mask = np.zeros(len(self.order), bool)
        mask[self.order[self.starts - 1]] = True
        return mask

    def reduce(self, function: np.ufunc, values: Array) -> Array:
        """The sum, say, of values (..., row) over each spell (..., spell)."""
        return function.reduceat(values[..., self.order], self.starts, -1)

    def ended_at_failures(self, rows: Rows) -> Rows:
        """The rows (replicate, row), where those after a spell's first failure say nothing."""
        failed = rows.failed[..., self.order]
        earlier = np.cumsum(failed, -1) - failed
        lengths = np.diff(self.starts, append=len(self.order))
        unreached = np.empty_like(failed)
        unreached[..., self.order] = earlier > np.repeat(earlier[..., self.starts], lengths, -1)
        start, stop = rows.window
        lower, upper = np.where(unreached, start, rows.lower), np.where(unreached, stop, rows.upper)
        return replace(rows, lower=lower, upper=upper)


def _previous_rows(problem: Problem) -> Array:
    """For each row, the censored row of its group that ends where it begins, or else itself.

    Where several subjects of one group pass the same time, they are paired in the order of their
    rows. They share their effect, so any pairing gives histories that the model allows.
    """
    rows, entry = problem.rows, problem.rows.window[0]

    def meeting(mask: Array, times: Array) -> pd.DataFrame:
        table = pd.DataFrame({"group": problem.groups, "time": times})[mask]
        table = table.assign(rank=table.groupby(["group", "time"]).cumcount())
        return table.reset_index(names="row")

    assert problem.continuing is not None
    ends = meeting(~rows.failed & (rows.lower > entry), rows.lower)
    pairs = meeting(problem.continuing, entry).merge(ends, on=["group", "time", "rank"])
    previous = np.arange(len(rows))
    previous[pairs.row_x] = pairs.row_y
    return previous
