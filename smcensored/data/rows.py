"""The one form that all data take: intervals with weights and truncation windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.data.tables.columns import Source

EXACT, RIGHT, LEFT, INTERVAL, OPEN = range(5)
KIND_NAMES = ("exact", "right-censored", "left-censored", "interval-censored", "uninformative")
MASKED = -1  # in place of a cause: the row did not fail, or its cause is not known


def kinds(lower: Array, upper: Array) -> Array:
    """The kind of each interval."""
    code = (upper == np.inf).view(np.int8) + 2 * (lower == -np.inf).view(np.int8)
    closed = (code == 0) & (lower != upper)
    return code + (code == 3).view(np.int8) + INTERVAL * closed.view(np.int8)


def count_events(totals: Sequence[float]) -> float:
    """From the number of units of each kind. Those censored on the rarer side say about as much."""
    return float(totals[EXACT] + totals[INTERVAL] + min(totals[LEFT], totals[RIGHT]))


@dataclass(frozen=True)
class Rows:
    """Observations (lower, upper] on the scale of the response; an open side is infinite.

    Each array has one value per row, and may have a leading axis of replicates. An absent array
    means unit weights, or no truncation. Intervals lie inside their truncation windows. A row of
    zero weight may hold anything, so replicates of unequal length can be padded.

    With competing risks, ``causes`` gives the position of each row's cause among the family's, or
    ``MASKED``.
    """

    lower: Array
    upper: Array
    weights: Array | None = None
    entry: Array | None = None
    right_truncation: Array | None = None
    strict: Array | None = None  # rows that exclude their upper bound, as "<1" does
    causes: Array | None = None

    def __len__(self) -> int:
        return int(self.lower.shape[-1])

    @property
    def arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def replicates(self) -> int:
        """The length of the batch axis; 1 if there is none."""
        return max((len(a) for a in self.arrays if a is not None and a.ndim == 2), default=1)

    @property
    def truncated(self) -> bool:
        return self.entry is not None or self.right_truncation is not None

    @property
    def counts(self) -> Array:
        """The weights, also where they are all 1."""
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def right_censored(self) -> bool:
        """Whether every row in use is exact or right-censored, and none is truncated."""
        other = (self.lower != self.upper) & (self.upper < np.inf) & (self.counts > 0)
        return not (self.truncated or other.any())

    @property
    def window(self) -> tuple[Array, Array]:
        """The truncation window of each row."""
        start, stop, size = self.entry, self.right_truncation, len(self)
        start = np.full(size, -np.inf) if start is None else start
        return start, np.full(size, np.inf) if stop is None else stop

    @property
    def failed(self) -> Array:
        """Which rows record a failure: all but the right-censored, whose upper end is open.

        Under right truncation, such a row ends where its window does.
        """
        open_ended = (self.lower < self.upper) & (self.upper == self.window[1])
        return ~open_ended if self.causes is None else ~open_ended | (self.causes != MASKED)

    def from_cause(self, code: int) -> Array:
        """A mask of the rows that have this code in ``causes``."""
        return np.zeros(len(self), bool) if self.causes is None else self.causes == code

    def censored_where(self, mask: Array) -> Rows:
        """Lifetimes with no causes, in which the failures under ``mask`` are right-censored.

        A failure in an interval is censored at the middle, which will do for a start.
        """
        mask = mask & self.failed
        lower = np.where(mask, (np.maximum(self.lower, 0) + self.upper) / 2, self.lower)
        upper = np.where(mask, self.window[1], self.upper)
        return replace(self, lower=lower, upper=upper, causes=None)

    def kinds(self) -> Array:
        """The kind of each row; OPEN for one that says no more than its window."""
        out = kinds(self.lower, self.upper)
        if self.truncated:
            start, stop = self.window
            out = np.where((self.lower == start) & (self.upper == stop), np.int8(OPEN), out)
        return out

    def fingerprint(self) -> float:
        """A number that tells one set of observations from another, whatever their order."""
        if self.causes is not None:  # nor does the order of the causes count
            times = replace(self, causes=None)
            each = [times.take(self.causes == k).fingerprint() for k in np.unique(self.causes)]
            return times.fingerprint() + float(np.linalg.norm(each))
        start, stop = self.window
        # A positive family reads a lower bound of 0 as open; the data are the same.
        lower = np.where((self.lower == 0) & (self.upper > 0), -np.inf, self.lower)
        mixed = np.zeros(len(self), np.uint64)
        for bound in (lower, self.upper, np.where(start == 0, -np.inf, start), stop):
            mixed = (mixed ^ (bound + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
        return float(np.sum((1 + mixed / 2.0**64) * self.counts))

    def take(self, rows: Any) -> Rows:
        """Some of the rows, in every replicate."""
        parts: list[Any] = [a if a is None else a[..., rows] for a in self.arrays]
        return Rows(*parts)

    def select(self, replicates: Any) -> Rows:
        """Some of the replicates; an integer drops the batch axis."""
        return Rows(*(a if a is None or a.ndim == 1 else a[replicates] for a in self.arrays))


def zeros_as_left_censored(rows: Rows) -> Rows:
    """The rows with each exact 0 as "at most 0", whose likelihood is a probability."""
    return replace(rows, lower=np.where(rows.upper == 0, -np.inf, rows.lower))


def zeros_as_exact(rows: Rows) -> Rows:
    """The rows of a positive family with each "at most 0" as the exact 0 that was observed."""
    return replace(rows, lower=np.where(rows.upper == 0, 0.0, rows.lower))


def on_positive_support(
    rows: Rows, source: Source, family: str, allows_zero: bool, mass_at_zero: bool = False
) -> Rows:
    """The rows as a positive family sees them: a lower bound or entry of 0 is an open side.

    ``allows_zero`` and ``mass_at_zero`` are the family's, and ``family`` is its name. With a
    mass at zero, a lower bound of 0 is kept, since it says that the value is not 0.
    """
    lower, upper, entry = rows.lower, rows.upper, rows.entry
    if lower.min() <= 0:
        counted = np.True_ if rows.weights is None else rows.weights > 0
        real_line = "use a family on the real line, such as Normal or Logistic"
        source.check(
            ((upper < 0) | ((lower < 0) & (lower > -np.inf))) & counted,
            f"is negative, where {family} has no mass,",
            f"Correct the values, left-censor them at a positive limit, or {real_line}.",
            np.where(upper < 0, upper, lower),
        )
        source.check(
            (upper == 0) & ((lower < 0) | (not allows_zero)) & counted & (not mass_at_zero),
            f"is at or below 0, where {family} has no likelihood,",
            "If the value was too small to record, left-censor it at the smallest one that "
            f"could be, as in Tobit(y, left=0.5); or {real_line}.",
        )
        open_below = lower < 0 if mass_at_zero else lower <= 0
        lower = np.where(open_below & (upper > 0), -np.inf, lower)
    if entry is not None:
        Source("entry", source.index).check(
            (entry < 0) & (entry > -np.inf),
            "is negative",
            "Use 0 for a unit that was followed from the start.",
            entry,
        )
        entry = np.where(entry == 0, -np.inf, entry)
    rows = replace(rows, lower=lower, entry=entry)
    return zeros_as_left_censored(rows) if mass_at_zero else rows


def inside_windows(rows: Rows, source: Source) -> Rows:
    """The rows with each interval cut to its truncation window."""
    if not rows.truncated:
        return rows
    lower, upper = rows.lower, rows.upper
    start, stop = rows.window
    censored = lower < upper
    last_seen = np.where((upper == np.inf) & (lower > -np.inf), lower, upper)
    source.check(
        (last_seen < start) | (censored & (upper == start)),
        "has its entry after its exit",
        "A unit is seen only after it enters. Check that entry is on the clock of the response.",
    )
    source.check(
        (lower > stop) | (censored & (lower == stop)) | (start >= stop),
        "lies beyond its right_truncation",
        "A unit is in the sample only if its value is at most right_truncation.",
    )
    lower, upper = np.maximum(lower, start), np.minimum(upper, stop)
    entry, end = (None if np.all(x == far) else x for x, far in ((start, -np.inf), (stop, np.inf)))
    return replace(rows, lower=lower, upper=upper, entry=entry, right_truncation=end)
