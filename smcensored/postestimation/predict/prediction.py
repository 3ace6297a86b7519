"""Predictions for rows and values, and their labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import BoundaryWarning, NonMonotoneWarning, quiet, warn
from smcensored._limits import check_size
from smcensored._types import Array, ArrayLike, Data, Labelled
from smcensored.data.tables import columns
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.links import Link
from smcensored.fitting.cautions import monotone
from smcensored.fitting.fit import Fit
from smcensored.inference.targets.history import Along, History
from smcensored.inference.targets.quantities import (
    TOBIT,
    Quantity,
    check_request,
    incidence,
    is_pivotal,
    quantity,
    tobit,
)
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import linear
from smcensored.optimize.records import undetermined
from smcensored.specification import submodels
from smcensored.specification.form_entries import BACKGROUND
from smcensored.specification.new_data.histories import history_rows
from smcensored.specification.new_data.new_rows import NewRows, new_rows, read_times
from smcensored.specification.record import Specification

_DERIVATIVES = 2**22  # at a time: limits take one for each value and coefficient


def _limits(
    spec: Specification, which: str, extra: Mapping[str, Any]
) -> tuple[dict[str, Any] | None, Mapping[str, Any]]:
    """A Tobit's limits, if the prediction needs them, and the other keywords."""
    if which not in TOBIT:
        return None, extra
    own, rest = spec.outline.limits, dict(extra)
    stated = {side: rest.pop(side) for side in ("left", "right") if side in rest}
    if not (own or stated):
        raise ValueError(
            f"which={which!r} needs limits, and the response is not a Tobit. Give them as left= "
            "or right=, or use which='mean'."
        )
    for side in [side for side, limit in own.items() if limit is None and side not in stated]:
        raise ValueError(f"The {side} limit differs by row, and is no column. Give it as {side}=.")
    return {"left": None, "right": None} | own | stated, rest


@dataclass
class Grid:
    """One kind of prediction, for some rows and some values of ``at``, which have ``labels``."""

    family: Family
    which: str
    rows: NewRows
    at: Array | None
    labels: pd.Index | None
    cause: str | None = None  # of an incidence, or of a cause-specific hazard
    without: tuple[str, ...] = ()  # the causes that ``family`` leaves out
    history: History | None = None

    @classmethod
    def of(
        cls,
        spec: Specification,
        exog: Data | None,
        which: str,
        at: ArrayLike,
        given: ArrayLike,
        extra: Mapping[str, Any],
    ) -> Grid:
        """The arguments are those of ``predict``."""
        column = at if isinstance(at, str) and columns.number(at) is None else None
        limits, extra = _limits(spec, which, extra)
        cause, without, extra = submodels.view(spec, which, extra)
        history = None
        if "history" in extra or "subject" in extra:
            rows, history = history_rows(spec, exog, which, column, given, extra)
        else:
            rows = new_rows(spec, exog, extra, given, column, limits)
        values = None if at is None or column else np.array(read_times(spec, at, "at"), ndmin=1)
        check_request(which, rows.at if column else values, given)
        labels = (
            pd.Index(np.ravel(at) if np.ndim(at) > 1 else at, name="at", copy=True)
            if np.ndim(at)
            else None
        )
        family = spec.family.net if rows.net else spec.family
        family = submodels.predicted_family(family, which, cause, without)
        grid = cls(family, which, rows, values, labels, cause, without, history)
        advice = "Predict fewer rows or values at a time"
        check_size("The prediction", len(rows.index), grid.width, advice)
        return grid

    @property
    def width(self) -> int:
        return 1 if self.at is None else self.at.shape[-1]

    def targets(self, size: int = 2**16) -> Iterator[Target]:
        """The prediction as targets over successive rows, each of about ``size`` values."""
        coefficients = sum(predictor.width for predictor in self.rows.predictors)
        size = min(size, _DERIVATIVES // max(coefficients, 1))
        step = max(1, size // max(self.width, 1))
        if self.history is not None:
            for predictors, history in self.history.parts(self.rows.predictors, step):
                yield Along(self.family, predictors, history, self.which, self.at, self.cause)
            return
        for part, predictors in self.rows.parts(step):
            given = None if self.rows.given is None else self.rows.given[part, None]
            at = self.at if self.rows.at is None else self.rows.at[part, None]
            limits = None if self.rows.limits is None else self.rows.limits[part].T[..., None]
            pivotal = given is None and is_pivotal(self.family, self.which)
            yield OfPredictors(self.family, predictors, *self._quantity(at, given, limits), pivotal)

    def _quantity(self, at: Any, given: Any, limits: Any) -> Quantity:
        if self.which == "incidence":
            assert self.cause is not None
            return incidence(self.family, self.cause, at, given)
        if limits is not None:
            return tobit(self.family, self.which, *limits)
        return quantity(self.family, self.which, at, given)

    def common_link(self) -> Link:
        """A link whose range holds every row's value, if they share ``at`` and ``given``."""
        given, ends = self.rows.given, self.rows.limits
        limits = None if ends is None else (ends.min(), ends.max())
        return self._quantity(self.at, None if given is None else given[0], limits)[1]

    def survival(self, at: Array) -> Grid:
        """The same rows' chance of outliving ``at``, with no condition."""
        return Grid(self.family, "sf", replace(self.rows, given=None), at, None)

    def join(self, parts: list[Array]) -> Array:
        """The values of successive targets as one array over all rows."""
        return self.rows.expand(np.concatenate([np.empty((0, self.width)), *parts]))

    def frame(self, names: list[str], parts: list[list[Array]]) -> pd.DataFrame:
        """Columns from the successive targets, indexed by row and perhaps by ``at``."""
        index = self.rows.index if self.labels is None else self.rows.cross(self.labels)
        return pd.DataFrame(
            {n: self.join([part[i] for part in parts]).ravel() for i, n in enumerate(names)}, index
        )

    def label(self, values: Array) -> Labelled:
        """A Series or DataFrame; arrays for a model and rows that have no labels."""
        if not self.rows.labelled:
            return values[:, 0] if self.labels is None else values
        if self.labels is None:
            return pd.Series(values[:, 0], self.rows.index, name=self.which)
        return pd.DataFrame(values, self.rows.index, self.labels)

    def predict(self, params: Array) -> Labelled:
        return self.label(self.join([target.natural(params) for target in self.targets()]))


@quiet
def grid_of(
    fit: Fit,
    exog: Data | None,
    which: str,
    at: ArrayLike,
    given: ArrayLike,
    extra: Mapping[str, Any],
) -> Grid:
    """The grid, with a warning if the fit does not determine all of it."""
    grid = Grid.of(fit.spec, exog, which, at, given, extra)
    if caution := monotone.caution(grid.family, grid.rows.predictors, fit.params):
        warn(caution, NonMonotoneWarning)
    if fit.status == "boundary":
        directions = fit.estimate.recession, fit.estimate.basis
        slopes = ([t.project(fit.params, d) for d in directions] for t in grid.targets())
        if lost := sum(undetermined(*pair).any(1).sum() for pair in slopes):
            warn(
                f"{lost:,} of these predictions depend on coefficients that diverge "
                f"({', '.join(fit.diverging)}); they show only where the search stopped.",
                BoundaryWarning,
            )
    return grid


def distribution(fit: Fit, exog: Data | None, extra: Mapping[str, Any]) -> Distribution:
    """The fitted distribution of each row; a single one if they are all the same."""
    spec = fit.spec
    fit.warn_if_failed()
    grid = grid_of(fit, exog, "median", None, None, extra)
    rows, form = grid.rows, dict(spec.form)
    if rows.net:
        form.pop(BACKGROUND.key, None)
    eta = linear(rows.predictors, fit.params)
    switches = {"net", "without", "conditional"}
    if exog is None and set(extra) <= switches and rows.net and not spec.has_covariates:
        eta = [e[0] for e in eta]
    else:
        eta = [rows.expand(np.broadcast_to(e, rows.positions.shape)) for e in eta]
    options = spec.options | {"form": form} if spec.form else spec.options
    options = options | {"without": grid.without} if grid.without else options
    family, eta = grid.family.in_natural_parameters(eta)
    # Rows that came as a dict or as arrays have positions, which are not a Series' labels.
    labelled = isinstance(exog, pd.DataFrame) or (exog is None and rows.labelled)
    index = rows.index if labelled and np.ndim(eta[0]) else None
    return Distribution(family, eta, spec.title, (spec.declaration, options), index)
