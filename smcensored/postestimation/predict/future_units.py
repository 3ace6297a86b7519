"""Units whose values are yet to be seen: new rows, or the fitted ones that are censored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, warn
from smcensored._types import Array, ArrayLike, Data
from smcensored.distributions.family import Family
from smcensored.distributions.forms.conditional import Surviving
from smcensored.fitting.fit import Fit
from smcensored.likelihood.problem import Predictor, linear
from smcensored.postestimation.predict.prediction import grid_of
from smcensored.specification.new_data.new_rows import new_rows

_BLOCK = 2**18  # values at a time


@dataclass(frozen=True)
class Units:
    """Rows with values in (lower, upper], which stand at ``positions`` of ``index``."""

    family: Family
    predictors: list[Predictor]
    lower: Array
    upper: Array
    index: pd.Index
    positions: Array
    labelled: bool

    @classmethod
    def new(
        cls, fit: Fit, exog: Data | None, given: ArrayLike | None, extra: Mapping[str, Any]
    ) -> Units:
        """The arguments are those of ``predict``."""
        grid = grid_of(fit, exog, "median", None, given, extra)
        rows, upper = grid.rows, np.full(len(grid.rows.positions), np.inf)
        lower = -upper if rows.given is None else rows.given
        if (lower == np.inf).any():
            raise DataError("given= holds infinity, which no value exceeds.")
        place = rows.index, rows.positions, rows.labelled
        return cls(grid.family, rows.predictors, lower, upper, *place)

    @classmethod
    def fitted(cls, fit: Fit) -> tuple[Units, Array]:
        """The fitted rows with their own bounds, and the number of units in each."""
        spec, sample = fit.spec, fit.spec.sample
        grid_of(fit, None, "median", None, None, {})  # for its warnings
        rows, positions = sample.rows, np.arange(len(sample.rows))
        place = sample.index, positions, spec.outline.labelled
        units = cls(spec.family, spec.problem.predictors, rows.lower, rows.upper, *place)
        return units, np.ones(len(rows)) if sample.counts is None else sample.counts

    @staticmethod
    def column(
        fit: Fit, exog: Data | None, values: ArrayLike, extra: Mapping[str, Any], name: str
    ) -> Array:
        """A number for each new row, read as ``given`` is; NaN for an incomplete row."""
        try:
            rows = new_rows(fit.spec, exog, {k: extra[k] for k in extra if k != "without"}, values)
        except DataError as error:
            raise DataError(str(error).replace("given", name)) from None
        assert rows.given is not None
        return rows.expand(rows.given)

    def eta(self, params: Array) -> list[Array]:
        """The predictors (draw, row)."""
        shape = len(params), len(self.lower)
        return [np.broadcast_to(e, shape) for e in linear(self.predictors, params)]

    def take(self, rows: Array | slice) -> Units:
        return replace(
            self,
            predictors=[predictor.take(rows) for predictor in self.predictors],
            lower=self.lower[rows],
            upper=self.upper[rows],
            positions=self.positions[rows],
        )

    def parts(self, width: int) -> Iterator[tuple[slice, Units]]:
        """Successive runs of the rows, for work that takes ``width`` values for each."""
        step = max(1, _BLOCK // width)
        for start in range(0, len(self.lower), step):
            yield slice(start, start + step), self.take(slice(start, start + step))

    def surviving(self) -> Units:
        """The same, with a family that is conditional on the lower bounds."""
        given = Predictor(np.empty((len(self.lower), 0)), self.lower)
        family = Surviving(self.family, len(self.predictors))
        return replace(self, family=family, predictors=[*self.predictors, given])

    def expand(self, values: Array) -> Array:
        """Values of these rows, with NaN for the rest of the index."""
        out = np.full((len(self.index), *values.shape[1:]), np.nan)
        out[self.positions] = values
        return out


def warn_of_dependence(fit: Fit, own: bool) -> None:
    """Warn if units that are drawn one by one may belong together; ``own`` are the fitted rows."""
    if fit.method.clusters:
        warn(
            "The clusters count in the error of the estimates, but each unit's own value is drawn "
            "independently. If the units of a cluster are alike, this understates the variation."
        )
    if not own or (rows := fit.spec.sample.rows).entry is None:
        return
    if continued := np.isin(rows.lower[rows.upper == np.inf], rows.entry[rows.entry > 0]).sum():
        warn(
            f"{continued:,} censored rows end where another row enters. Each is taken for a unit "
            "of its own, which is wrong for the (start, stop] rows of one subject. For those, pass "
            "each survivor's last row to forecast or simulate, with given=."
        )
