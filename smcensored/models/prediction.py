"""Predictions: new rows through the training encoding, and the labelled output."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data import columns, foreign
from smcensored.data.columns import Source
from smcensored.data.matrix import Matrix
from smcensored.data.missing import complete_rows
from smcensored.data.sample import has_terms, read_options
from smcensored.data.table import Table
from smcensored.inference.intervals import Limits
from smcensored.inference.quantities import check_request, quantity
from smcensored.inference.targets import OfPredictors, Target
from smcensored.likelihood.problem import Predictor
from smcensored.models.arguments import refuse_unknown

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel

COLUMNS = ["estimate", "std_err", "lower", "upper"]


@dataclass
class NewRows:
    """The predictors of the complete rows, which stand at ``positions`` of ``index``."""

    predictors: list[Predictor]
    index: Any
    positions: Array
    labelled: bool
    given: Array | None
    at: Array | None = None

    def expand(self, values: Array) -> Array:
        """Values of the complete rows, with NaN for the others."""
        out = np.full((len(self.index), *values.shape[1:]), np.nan)
        out[self.positions] = values
        return out

    def parts(self, size: int) -> Iterator[tuple[slice, list[Predictor]]]:
        """Successive runs of the complete rows, with their predictors."""
        for start in range(0, len(self.positions), size):
            part = slice(start, start + size)
            yield part, [predictor.take(part) for predictor in self.predictors]

    def cross(self, labels: pd.Index) -> pd.MultiIndex:
        """An index of each row with each of the labels."""
        repeated = self.index.repeat(len(labels))
        levels = [repeated.get_level_values(i) for i in range(repeated.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*levels, labels[np.tile(np.arange(len(labels)), len(self.index))]]
        )


def has_covariates(model: CensoredModel) -> bool:
    """Whether the distribution differs between rows."""
    outline = model._outline
    return bool(outline.offset) or any(map(has_terms, outline.designs))


@quiet
def new_rows(
    model: CensoredModel,
    exog: Any,
    extra: Mapping[str, Any],
    given: Any = None,
    at: str | None = None,
) -> NewRows:
    """Encode ``exog``; the fitted rows if it is None. ``extra`` holds offset and other designs."""
    outline = model._outline
    keys = [d.key for d in outline.designs if isinstance(d, Matrix) and d.key not in (None, "exog")]
    refuse_unknown(
        "A prediction",
        set(extra) - {"offset", *keys},
        ["exog", "which", "at", "given", "offset", *map(str, keys)],
    )
    arrays = {key: value for key, value in {"exog": exog, **extra}.items() if value is not None}
    offset = arrays.pop("offset", None)
    fitted = not arrays and (model._kept is not None or has_covariates(model))
    if fitted:
        sample = model._sample
        table = Table({} if model._frame is None else model._frame, sample.full_index)
        if sample.positions is not None:
            table = table.take(sample.positions)
        if np.ndim(given) and len(given) != len(sample.full_index):
            table = Table({}, sample.index)
    else:
        table = _new_table(model, arrays)
        if offset is None and outline.offset:
            if not (isinstance(outline.offset, str) and table.offers(outline.offset)):
                raise DataError(
                    "The model has an offset. Give the new rows' as offset=, 0 for none."
                )
            offset = outline.offset
    index = table.index
    names = read_options(table, {"offset": offset, "given": given, "at": at})
    found = {name: table.column(name).gaps for name in names.values()}
    for design in [] if fitted else outline.designs:
        found |= design.missing(table, fitting=False)
    keep = complete_rows(table, found)
    table = table if keep is None else table.take(keep)
    values = {
        key: columns.numbers(table.column(name).raw, Source(name, table.index))
        for key, name in names.items()
    }
    positions = np.arange(len(index)) if keep is None else keep
    if fitted:
        rows = slice(None) if keep is None else positions
        matrices = [matrix[rows] for matrix in sample.matrices]
        if sample.offset is not None:
            values.setdefault("offset", sample.offset[rows])
    elif len(table):
        matrices = [design.encode(table) for design in outline.designs]
    else:
        matrices = [np.empty((0, len(design.names))) for design in outline.designs]
    labelled = (
        outline.labelled
        if fitted or not arrays
        else hasattr(model, "formula")
        or any(isinstance(foreign.native(x), pd.Series | pd.DataFrame) for x in arrays.values())
    )
    return NewRows(
        model._predictors(matrices, values.get("offset")),
        index,
        positions,
        labelled,
        values.get("given"),
        values.get("at"),
    )


def _new_table(model: CensoredModel, arrays: dict[str, Any]) -> Table:
    if not arrays:
        return Table({})
    if isinstance(arrays.get("exog"), Mapping | pd.DataFrame) and not has_covariates(model):
        return Table(arrays["exog"])
    if hasattr(model, "formula"):
        exog = arrays["exog"]
        if isinstance(exog, pd.Series):  # a named column, or else one row
            known = {
                name
                for d in model._outline.designs
                if not isinstance(d, Matrix)
                for name in d.columns
            }
            column = exog.name in known
            exog = exog.to_frame() if column else pd.DataFrame([exog.to_dict()], [exog.name or 0])
        return Table(exog)
    arrays = {key: foreign.native(x) for key, x in arrays.items()}
    labelled = [x.index for x in arrays.values() if isinstance(x, pd.DataFrame)]
    matrices = {}
    for design in model._outline.designs:
        if isinstance(design, Matrix) and design.key is not None:
            if design.key in arrays:
                given = arrays[design.key]
                if isinstance(given, pd.Series) and set(given.index) >= set(design.names):
                    given = given.to_frame().T
                if labelled and isinstance(given, pd.DataFrame):
                    given = columns.align(given, labelled[0], len(labelled[0]), design.key)
                matrices[design.key] = design.read(given)
            elif design.names != ["const"]:
                raise DataError(f"The new rows also need {design.key}=.")
    size = len(next(iter((matrices or arrays).values())))
    table = Table({}, labelled[0] if labelled else pd.RangeIndex(size))
    for design in model._outline.designs:
        if isinstance(design, Matrix) and design.key is not None:
            table.add(design.key, matrices.get(design.key, np.ones((size, 1))))
    return table


class Grid:
    """One kind of prediction, for some rows and some values of ``at``."""

    def __init__(
        self,
        model: CensoredModel,
        exog: Any,
        which: str,
        at: Any,
        given: Any,
        extra: Mapping[str, Any],
    ) -> None:
        self.family, self.which = model._family, which
        self.scalar = np.ndim(at) == 0
        column = at if isinstance(at, str) and columns.number(at) is None else None
        self.rows = new_rows(model, exog, extra, given, column)
        self.at = None
        if at is not None and column is None:
            self.at = np.atleast_1d(columns.numbers(at, Source("at")))
        check_request(which, self.rows.at if column else self.at, given)
        self.labels = (
            None if self.scalar else pd.Index(np.ravel(at) if np.ndim(at) > 1 else at, name="at")
        )
        self.width = 1 if self.at is None else len(self.at)
        check_size(
            "The prediction",
            len(self.rows.index),
            self.width,
            "Predict fewer rows or values at a time",
        )

    def targets(self, size: int = 2**16) -> Iterator[Target]:
        """The prediction as targets over successive rows, each of about ``size`` values."""
        for part, predictors in self.rows.parts(max(1, size // max(self.width, 1))):
            given = None if self.rows.given is None else self.rows.given[part, None]
            at = self.at if self.rows.at is None else self.rows.at[part, None]
            yield OfPredictors(
                self.family, predictors, *quantity(self.family, self.which, at, given)
            )

    def join(self, parts: list[Array]) -> Array:
        """The values of successive targets as one array over all rows."""
        return self.rows.expand(np.concatenate([np.empty((0, self.width)), *parts]))

    def frame(self, names: list[str], parts: list[list[Array]]) -> pd.DataFrame:
        """Columns from the successive targets, indexed by row and perhaps by ``at``."""
        index = self.rows.index if self.labels is None else self.rows.cross(self.labels)
        return pd.DataFrame(
            {n: self.join([part[i] for part in parts]).ravel() for i, n in enumerate(names)}, index
        )

    def label(self, values: Array) -> Any:
        """A Series or DataFrame; arrays for a model and rows that have no labels."""
        if not self.rows.labelled:
            return values[:, 0] if self.scalar else values
        if self.scalar:
            return pd.Series(values[:, 0], self.rows.index, name=self.which)
        return pd.DataFrame(values, self.rows.index, self.labels)

    def predict(self, params: Array) -> Any:
        return self.label(self.join([target.natural(params) for target in self.targets()]))


class Prediction:
    """Predicted values with their uncertainty, from `CensoredResults.get_prediction`.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The values and their standard errors, shaped as `CensoredResults.predict` shapes them.
        They also go by statsmodels' other names, ``predicted_mean`` and ``se_mean``.
    """

    __module__ = "smcensored"

    def __init__(self, grid: Grid, limits: Limits, alpha: float) -> None:
        self._grid, self._limits, self._alpha = grid, limits, alpha
        self._tables: dict[float, list[list[Array]]] = {}
        self.predicted, self.se = (
            grid.label(grid.join([part[i] for part in self._parts(None)])) for i in (0, 1)
        )
        self.predicted_mean, self.se_mean = self.predicted, self.se

    def _parts(self, alpha: float | None) -> list[list[Array]]:
        alpha = self._alpha if alpha is None else alpha
        if alpha not in self._tables:
            self._tables[alpha] = [
                self._limits(t, alpha) for t in self._grid.targets(self._limits.batch)
            ]
        return self._tables[alpha]

    def conf_int(self, alpha: float | None = None) -> Array:
        """The lower and upper limits, in two columns, in the order of `summary_frame`."""
        return self.summary_frame(alpha).to_numpy()[:, 2:].copy()

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """The columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level; by default that given to ``get_prediction``.

        Returns
        -------
        DataFrame
            Indexed as the rows are; if ``at`` is a list, by row and then by ``at``.
        """
        frame = self._grid.frame(["predicted", "se", "ci_lower", "ci_upper"], self._parts(alpha))
        frame.attrs.update(self._limits.notes)
        return frame
