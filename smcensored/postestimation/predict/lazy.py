"""Predictions for the partitions of a Dask DataFrame, each made when it is computed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcensored._types import ArrayLike, Data, Labelled
from smcensored.data.partitions import Partitions, is_dask, needs_memory, without_rows
from smcensored.fitting.fit import Fit
from smcensored.postestimation.predict.prediction import grid_of
from smcensored.specification.record import Specification


def predict(
    fit: Fit,
    exog: Data | None,
    which: str,
    at: ArrayLike,
    given: ArrayLike,
    extra: Mapping[str, Any],
) -> Labelled:
    """The prediction; a Dask Series or DataFrame if the rows are in partitions."""
    whole = fit.spec.partitioned if exog is None else None
    if whole is None and not is_dask(exog):
        return grid_of(fit, exog, which, at, given, extra).predict(fit.params)
    if "history" in extra or "subject" in extra:
        raise needs_memory("A prediction along a history")
    for key, values in {"given": given, **extra}.items():
        if key != "without" and (is_dask(values) or np.ndim(values)):
            raise TypeError(f"For a Dask DataFrame, {key}= takes one value or a column's name.")
    bare = replace(fit, spec=fit.spec.without_data(), sandwich=None)

    def of_rows(spec: Specification, rows: Data | None, extra: Any = extra) -> Labelled:
        return grid_of(replace(bare, spec=spec), rows, which, at, given, extra).predict(bare.params)

    if whole is None:
        frame: Any = exog
        parts = Partitions(frame, list(frame.columns)).through(lambda rows: (bare.spec, rows))
    else:
        frame = whole.parts.frame
        parts = replace(whole.parts, columns=list(frame.columns)).through(lambda own: (own, None))
    # A prediction for no rows checks the arguments, and gives the columns.
    stated = {"offset": 0.0, **extra} if whole else extra
    return parts.lazy(lambda own: of_rows(*own), of_rows(bare.spec, without_rows(frame), stated))
