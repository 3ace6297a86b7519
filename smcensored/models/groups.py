"""Labels of the fitted rows that are named after the model is made."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data import columns
from smcensored.data.columns import Source

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


def groups_of(model: CensoredModel, groups: Any, key: str) -> tuple[Array, list[Any]]:
    """A code for each kept row, -1 if its label is missing, and the labels in order."""
    sample = model._sample
    if isinstance(groups, str):
        if model._frame is None or groups not in model._frame:
            raise DataError(
                f"The model has no column {groups!r}. Pass the labels themselves as {key}."
            )
        groups = model._frame[groups]
    elif isinstance(groups, list) and len(groups) < len(sample.index):
        raise DataError(
            f"{key} has {len(groups)} values. Give a label for each row, or the name of one "
            "column; for several columns, first combine them."
        )
    groups = columns.one_dimensional(groups, Source(key))
    labelled = isinstance(groups, pd.Series)
    whole = len(groups) == len(sample.full_index) and (
        not labelled or groups.index.equals(sample.full_index)
    )
    if whole:
        groups = pd.Series(groups)
        groups = groups if sample.positions is None else groups.iloc[sample.positions]
    else:
        groups = pd.Series(columns.align(groups, sample.index, len(sample.index), key))
    codes, labels = pd.factorize(
        columns.covariate(groups, Source(key, sample.index), as_labels=True), sort=True
    )
    return codes, list(labels)
