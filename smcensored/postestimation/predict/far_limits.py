"""The caution for a confidence limit on the response's scale that lies far beyond the data."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from smcensored._errors import IdentificationWarning, quiet, warn
from smcensored._types import Array
from smcensored.data.rows import count_events
from smcensored.inference.intervals.automatic import WALD_EVENTS
from smcensored.likelihood.problem import Predictor, linear
from smcensored.specification.record import Specification

# The predictions that are in the unit of the response, and are not bounded by their own at=.
_UNBOUNDED = ("mean", "median", "quantile", "mrl", "observed", "uncensored_mean")
# A limit is remarked on only if it is this many times both the largest value in the data and its
# own estimate. An accelerated life test predicts far beyond its data, but with closer limits.
_TIMES_THE_DATA, _TIMES_THE_ESTIMATE = 1000, 100

NewDesigns = Iterable[list[Predictor]]


def _span(spec: Specification, params: Array) -> tuple[float, float]:
    """The least and the greatest finite bound of the rows.

    If the rows are not in memory, the fitted deciles of the average row's failures stand in.
    """
    if spec.kept is None:
        family, logp = spec.family.net, np.log([0.1, 0.9])
        eta = linear(spec.at_means[: len(spec.designs)], params)
        bounds = np.ravel(family.response(family.finite_quantile(logp, logp[::-1], eta)))
    else:
        rows = spec.kept.rows
        bounds = np.concatenate([rows.lower, rows.upper])[np.tile(rows.counts > 0, 2)]
    bounds = bounds[np.isfinite(bounds)]
    return (bounds.min(), bounds.max()) if len(bounds) else (np.nan, np.nan)


def _extrapolates(spec: Specification, designs: NewDesigns) -> bool:
    """Whether a column of the new rows' designs leaves the range that it has in the fitted rows."""
    for predictors in designs if spec.kept is not None else ():
        for new, fitted in zip(predictors, spec.problem.predictors):
            x, seen = new.matrix, fitted.matrix
            if not (isinstance(x, np.ndarray) and isinstance(seen, np.ndarray)):
                continue  # sparse columns are levels, which new rows cannot leave
            if ((x < seen.min(0)) | (x > seen.max(0))).any():
                return True
    return False


def _causes(spec: Specification, which: str, designs: NewDesigns) -> list[str]:
    """Those of the usual reasons for a vague limit that hold for this fit."""
    events, causes = count_events(spec.outline.kinds), []
    if events < WALD_EVENTS * len(spec.names):
        causes.append(f"the fit has only {events:.0f} event{'s' * (events != 1)} to go by")
    if spec.outline.right_truncated:
        causes.append("right truncation hides how many values are large")
    if _extrapolates(spec, designs):
        causes.append("the covariates lie outside those that were fitted")
    if which in ("mean", "mrl"):
        causes.append("a mean depends on the far tail, where there are no data")
    return causes or ["the data do not reach this part of the distribution"]


@quiet
def caution(
    spec: Specification,
    params: Array,
    which: str,
    table: pd.DataFrame,
    designs: NewDesigns = (),
    difference: bool = False,
) -> None:
    """Warn if a finite limit says almost nothing, and add the text to the table's notes.

    ``table`` holds predictions of the kind ``which``, or each one's ``difference`` from another.
    Its first column has the estimates, and its last two the limits. ``designs`` gives the
    predictors of the rows that were asked about, and is read only if there is a caution.
    """
    if which not in _UNBOUNDED or not len(table):
        return
    values = table.to_numpy(float)
    close = ~(np.abs(values[:, -2:]) > _TIMES_THE_ESTIMATE * np.abs(values[:, :1]))
    if spec.family.positive and close.all():  # which spares a pass over the rows
        return
    least, greatest = _span(spec, params)
    centre = 0.0 if spec.family.positive else (least + greatest) / 2
    distance = np.abs(values - (0.0 if difference else centre))
    bar = np.maximum(_TIMES_THE_DATA * (greatest - centre), _TIMES_THE_ESTIMATE * distance[:, :1])
    far = np.where((distance[:, -2:] > bar) & np.isfinite(values[:, -2:]), distance[:, -2:], 0)
    if not far.any():
        return
    row, side = np.unravel_index(far.argmax(), far.shape)
    data = f", which run from {least:.3g} to {greatest:.3g}" * (spec.kept is not None)
    text = (
        f"The {('lower', 'upper')[side]} limit {values[row, side - 2]:.3g}, for an estimate of "
        f"{values[row, 0]:.3g}, is far beyond the data{data}. It says almost nothing: "
        f"{', and '.join(_causes(spec, which, designs))}. The data say more about the chance of "
        "passing a value within their range: predict with which='sf' and that value as at=."
    )
    table.attrs["notes"] = [*table.attrs.get("notes", ()), text]
    warn(text, IdentificationWarning)


def caution_of_location(spec: Specification, params: Array, table: pd.DataFrame) -> None:
    """`caution` for the one row or more of a table of parameters that is in the response's unit."""
    family = spec.family.net
    if family.location is not None:
        own = table[table.index.get_level_values(-1) == family.names[family.location]]
        caution(spec, params, "quantile", own)
        table.attrs.update(own.attrs)
