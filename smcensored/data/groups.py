"""Which rows belong together, and which of those continue one subject's history."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import warn
from smcensored._types import Array
from smcensored.data.known import coded
from smcensored.data.rows import OPEN, Rows
from smcensored.data.tables import labels
from smcensored.data.tables.columns import Source
from smcensored.data.tables.typed import Column

LABEL_OPTIONS = ("groups", "subject")


@dataclass(frozen=True)
class Groups:
    codes: Array  # of each row, from 0
    labels: list[Any]  # of each code
    name: str
    continuing: Array | None = None  # rows that follow an earlier one of their subject
    subjects: Array | None = None  # a code for each row's subject

    @property
    def first(self) -> Array:
        """The first row of each group."""
        return np.unique(self.codes, return_index=True)[1]

    @property
    def index(self) -> pd.Index:
        return pd.Index(self.labels, name=self.name, tupleize_cols=False)

    def subject_codes(self) -> Array:
        """A code for each row's subject. Without ``subject=``, each row is a subject of its own."""
        if self.continuing is None or not self.continuing.any():
            return np.arange(len(self.codes))
        if self.subjects is not None:
            return self.subjects
        if np.count_nonzero(~self.continuing) == len(self.labels):
            return self.codes
        raise ValueError(
            "These results were saved by a release that did not record which rows of a group are "
            "one subject's. Fit the model again."
        )

    def continued(self, rows: Rows) -> Array:
        """A mask of the ``rows`` that a later row of their subject follows."""
        subjects, mask = self.subject_codes(), np.zeros(len(rows), bool)
        order = np.lexsort((rows.window[0], subjects))
        mask[order[:-1]] = subjects[order[:-1]] == subjects[order[1:]]
        return mask

    def require_constant(self, values: Array, source: Source, advice: str) -> None:
        """Refuse values (row, ...) that differ within a group."""
        differs = (values != values[self.first][self.codes]).reshape(len(values), -1).any(1)
        source.check(differs, f"differs within a group of {self.name!r}", advice)


def factorise(column: Column, key: str) -> tuple[Array, list[Any]]:
    """A code for each row, -1 if its label is missing, and the labels in order."""
    codes, names = coded(column)
    labels.warn_of_twins(key, names)
    return codes, names


def read_groups(columns: dict[str, Column], name: str, rows: Rows) -> Groups:
    """The groups of the rows, from the columns of ``LABEL_OPTIONS``."""
    found = {key: factorise(column, key) for key, column in columns.items()}
    for key, (codes, _) in found.items():
        advice = f"{key}= needs one for every row: fill it in, or drop the row."
        columns[key].source.check(codes < 0, "has a missing label", advice)
    groups = Groups(*found["groups"], name)
    if "subject" not in found:
        _warn_if_histories(groups, rows)
        return groups
    subjects = Groups(*found["subject"], columns["subject"].source.name)
    subjects.require_constant(groups.codes, columns["groups"].source, "A subject has one group.")
    order = np.lexsort((rows.window[0], subjects.codes))
    before, after = order[:-1], order[1:]
    continuing, overlap = np.zeros((2, len(rows)), bool)
    continuing[after] = subjects.codes[after] == subjects.codes[before]
    overlap[after] = rows.window[0][after] < _exits(rows)[before]
    columns["subject"].source.check(
        overlap & continuing,
        "has overlapping rows of one subject",
        "Each of a subject's rows starts where the last one stopped, or later, as in "
        "Surv(start, stop, event). If each row has a clock of its own, leave subject= out.",
    )
    return replace(groups, continuing=continuing, subjects=subjects.codes)


def _exits(rows: Rows) -> Array:
    return np.where(rows.upper < np.inf, rows.upper, rows.lower)


def _warn_if_histories(groups: Groups, rows: Rows) -> None:
    if rows.entry is None:
        return
    late = np.isfinite(rows.entry) & (rows.kinds() != OPEN)
    # Complex numbers are pairs that numpy can match.
    entries, exits = groups.codes[late] + 1j * rows.entry[late], groups.codes + 0j
    exits.imag = _exits(rows)
    if (joined := int(np.isin(entries, exits).sum())) > late.sum() / 4:
        warn(
            f"{joined:,} rows enter just where another row of their group ends. They are taken as "
            "different subjects, each seen only because it lasted until its entry. If they are "
            "(start, stop] rows of one subject, name its column with subject=."
        )
