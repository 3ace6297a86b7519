"""Units whose values are yet to be seen: new rows, or the fitted ones that are censored."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, warn
from smcensored._limits import check_size
from smcensored._types import Array, ArrayLike, Data
from smcensored.data.rows import Rows
from smcensored.data.tables.columns import Source
from smcensored.distributions.family import Family
from smcensored.distributions.forms.conditional import Surviving
from smcensored.distributions.forms.effect_mixture import EffectGrid
from smcensored.fitting.fit import Fit
from smcensored.likelihood.effect_posteriors import mixed_over
from smcensored.likelihood.problem import Predictor, linear
from smcensored.postestimation.predict import shared_effects
from smcensored.postestimation.predict.prediction import Grid, grid_of
from smcensored.postestimation.predict.shared_effects import SharedEffects
from smcensored.specification.new_data.new_rows import new_rows
from smcensored.specification.record import Specification

_BLOCK = 2**18  # values at a time


def _grid(
    source: Fit | Specification,
    exog: Data | None,
    given: ArrayLike | None,
    extra: Mapping[str, Any],
) -> Grid:
    """The rows of a prediction. A fit also warns of the rows that its estimates do not suit."""
    if isinstance(source, Fit):
        return grid_of(source, exog, "median", None, given, extra)
    return Grid.of(source, exog, "median", None, given, extra)


def specification_of(source: Fit | Specification) -> Specification:
    return source.spec if isinstance(source, Fit) else source


def read_column(
    spec: Specification, exog: Data | None, values: ArrayLike, extra: Mapping[str, Any], name: str
) -> Array:
    """A number for each new row, read as ``given`` is; NaN for an incomplete row."""
    keywords = {key: value for key, value in extra.items() if key != "without"}
    try:
        rows = new_rows(spec, exog, keywords, values)
    except DataError as error:
        raise DataError(str(error).replace("given", name)) from None
    assert rows.given is not None
    return rows.expand(rows.given)


@dataclass(frozen=True)
class Units:
    """Rows whose outcomes are to be drawn or counted, which stand at ``positions`` of ``index``.

    Attributes
    ----------
    known
        What is known of each row: the bounds of its value, and perhaps its cause. Its weight is
        the number of units that the row stands for.
    outlived
        A mask of the (start, stop] rows that end with no failure, and whose subject goes on. They
        have no unseen outcome, and both their bounds are their stop.
    effects
        The random effects that the rows share. If None, the rows are independent.
    """

    family: Family
    predictors: list[Predictor]
    known: Rows
    index: pd.Index
    positions: Array
    labelled: bool
    outlived: Array
    effects: SharedEffects | None = None

    def __len__(self) -> int:
        return len(self.positions)

    @classmethod
    def independent(
        cls,
        source: Fit | Specification,
        exog: Data | None,
        given: ArrayLike | None,
        extra: Mapping[str, Any],
    ) -> Units:
        """New rows, each taken alone. The arguments are those of ``predict``."""
        return cls._of_grid(_grid(source, exog, given, extra))

    @classmethod
    def _of_grid(cls, grid: Grid) -> Units:
        rows, upper = grid.rows, np.full(len(grid.rows.positions), np.inf)
        lower = -upper if rows.given is None else rows.given
        if (lower == np.inf).any():
            raise DataError("given= holds infinity, which no value exceeds.")
        place = rows.index, rows.positions, rows.labelled
        outlived = np.zeros(len(upper), bool)
        return cls(grid.family, rows.predictors, Rows(lower, upper), *place, outlived)

    @classmethod
    def new(
        cls,
        source: Fit | Specification,
        exog: Data | None,
        given: ArrayLike | None,
        extra: Mapping[str, Any],
        counts: ArrayLike | None = None,
        in_fitted_groups: bool = False,
    ) -> Units:
        """New rows, of which those in one group share its effect.

        ``extra`` has the keywords of ``predict``, and ``groups``. ``counts`` gives the number of
        units in each row. With ``in_fitted_groups``, the label of a fitted group means that group.
        """
        spec, extra = specification_of(source), dict(extra)
        groups = extra.pop("groups", None) if spec.family.random_effect else None
        grid = _grid(source, exog, given, extra)
        units, weights = cls._of_grid(grid), None
        if counts is not None:
            weights = read_column(spec, exog, counts, extra, "freq_weights")[units.positions]
            Source("freq_weights", units.index[units.positions]).check(
                ~(weights >= 0) | (weights % 1 != 0),
                "is not a count",
                "Use whole numbers.",
                weights,
            )
            units = replace(units, known=replace(units.known, weights=weights))
        if not spec.family.random_effect or extra.get("conditional"):
            return units
        effects = shared_effects.of_new_rows(
            spec, grid.family, exog, grid.rows, groups, weights, in_fitted_groups
        )
        return replace(units, effects=effects)

    @classmethod
    def fitted(cls, source: Fit | Specification) -> Units:
        """The fitted rows with their own bounds, causes and counts, taken as independent."""
        spec = specification_of(source)
        sample = spec.sample
        _grid(source, None, None, {})  # for its warnings
        rows, outlived = sample.rows, np.zeros(len(sample.rows), bool)
        if sample.groups is not None:
            outlived = sample.groups.continued(rows) & ~rows.failed
        upper = np.where(outlived, rows.lower, rows.upper)
        known = Rows(rows.lower, upper, sample.counts, causes=rows.causes)
        place = sample.index, np.arange(len(rows)), spec.outline.labelled
        return cls(spec.family, spec.problem.predictors, known, *place, outlived)

    def one_by_one(self, spec: Specification, width: int) -> Units:
        """Some of the `fitted` rows, repeated by their counts, with their groups' effects.

        Each unit will take ``width`` values.
        """
        counts = np.round(self.known.counts).astype(int)
        check_size("The units", int(counts.sum()), width, "Ask for fewer draws of each")
        units = self.take(np.repeat(np.arange(len(self)), counts))
        units = replace(units, known=replace(units.known, weights=None))
        if not spec.family.random_effect:
            return units
        copies = shared_effects.copy_numbers(counts)
        return replace(units, effects=shared_effects.of_fitted_rows(spec, units.positions, copies))

    def eta(self, params: Array) -> list[Array]:
        """The predictors (draw, row)."""
        shape = len(params), len(self)
        return [np.broadcast_to(e, shape) for e in linear(self.predictors, params)]

    def take(self, rows: Array | slice) -> Units:
        return replace(
            self,
            predictors=[predictor.take(rows) for predictor in self.predictors],
            known=self.known.take(rows),
            positions=self.positions[rows],
            outlived=self.outlived[rows],
            effects=self.effects and self.effects.take(rows),
        )

    def parts(self, width: int) -> Iterator[tuple[slice, Units]]:
        """Successive runs of the rows, for work that takes ``width`` values for each."""
        step = max(1, _BLOCK // width)
        for start in range(0, len(self), step):
            yield slice(start, start + step), self.take(slice(start, start + step))

    def surviving(self) -> Units:
        """The same, with a family that is conditional on the lower bounds."""
        given = Predictor(np.empty((len(self), 0)), self.known.lower)
        family = Surviving(self.family, len(self.predictors))
        return replace(self, family=family, predictors=[*self.predictors, given])

    def averaged_over(self, posterior: EffectGrid) -> Units:
        """Independent units, each with its distribution over the ``posterior`` of its effect."""
        assert self.effects is not None
        grid = EffectGrid(*(a[self.effects.codes] for a in posterior))
        window = self.known.lower, self.known.upper
        family, predictors = mixed_over(self.family, self.predictors, grid, window)
        return replace(self, family=family, predictors=predictors, effects=None)

    def expand(self, values: Array) -> Array:
        """Values of these rows, with NaN for the rest of the index."""
        out = np.full((len(self.index), *values.shape[1:]), np.nan)
        out[self.positions] = values
        return out


def warn_of_clusters(fit: Fit) -> None:
    """Warn if the fit's errors allow for clusters, whose units are drawn one by one."""
    if fit.method.clusters:
        warn(
            "The clusters count in the error of the estimates, but each unit's own value is drawn "
            "independently. If the units of a cluster are alike, this understates the variation."
        )


def warn_of_unnamed_subjects(spec: Specification) -> None:
    """Warn if fitted rows that are each taken for a unit look like the rows of one subject."""
    rows = spec.sample.rows
    if rows.entry is None or spec.problem.continuing is not None:
        return
    if continued := np.isin(rows.lower[rows.upper == np.inf], rows.entry[rows.entry > 0]).sum():
        warn(
            f"{continued:,} censored rows end where another row enters. Each is taken for a unit "
            "of its own, which is wrong for the (start, stop] rows of one subject. For those, pass "
            "each survivor's last row to forecast or simulate, with given=."
        )
