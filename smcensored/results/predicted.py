"""The result of ``get_prediction``."""

from __future__ import annotations

from typing import Any

import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import FailedFitWarning, warning_once
from smcensored._types import Array
from smcensored.inference.intervals.bootstrap import Replicates
from smcensored.inference.intervals.confidence_limits import COLUMNS, OPTIONS, Intervals
from smcensored.inference.targets.history import History
from smcensored.likelihood.problem import Predictor
from smcensored.postestimation.predict import far_limits
from smcensored.postestimation.predict.prediction import Grid
from smcensored.specification import saving, submodels
from smcensored.specification.new_data.new_rows import NewRows


@checked
class Prediction:
    """Predicted values with their uncertainty, from `CensoredResults.get_prediction`.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        The values and their standard errors, shaped as `CensoredResults.predict` shapes them.
        They also go by statsmodels' other names, ``predicted_mean`` and ``se_mean``.
    """

    __module__ = "smcensored"

    def __init__(
        self,
        results: Any,
        grid: Grid,
        intervals: Intervals,
        alpha: float,
        tables: dict[float, list[list[Array]]] | None = None,
    ) -> None:
        self._results, self._grid, self._intervals, self._alpha = results, grid, intervals, alpha
        self._tables = tables or {}
        self.predicted, self.se = (
            grid.label(grid.join([part[i] for part in self._parts(None)])) for i in (0, 1)
        )
        self.predicted_mean, self.se_mean = self.predicted, self.se

    def _parts(self, alpha: float | None) -> list[list[Array]]:
        alpha = self._alpha if alpha is None else alpha
        if alpha not in self._tables:
            self._tables[alpha] = [
                self._intervals(t, alpha) for t in self._grid.targets(self._intervals.batch)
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
        frame, fit, grid = self._intervals.noted(frame), self._results._fit, self._grid
        if fit.status == "converged":
            far_limits.caution(fit.spec, fit.params, grid.which, frame, [grid.rows.predictors])
        return frame

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """`summary_frame`, in the columns ``estimate``, ``std_err``, ``lower`` and ``upper``."""
        frame = self.summary_frame(alpha)
        frame.columns = pd.Index(COLUMNS)
        return frame

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(
            self, **_state(self._results, self._grid, self._intervals, vars(self))
        )

    @classmethod
    @warning_once(FailedFitWarning)
    def _from_state(cls, state: saving.State) -> Prediction:
        fit, labels = state["results"]._fit, state["labels"]
        predictors = [Predictor(*pair) for pair in state["predictors"]]
        rows = NewRows(predictors, saving.index_from(state["index"]), *state["rows"])
        without, history = state.get("without", ()), state.get("history")
        family = fit.spec.family.net if rows.net else fit.spec.family
        grid = Grid(
            submodels.predicted_family(family, state["which"], state.get("cause"), without),
            state["which"],
            rows,
            state["at"],
            labels and saving.index_from(labels),
            state.get("cause"),
            without,
            history and History(*history),
        )
        intervals = fit.intervals(state["method"])
        vars(intervals).update(state["options"])
        intervals.notes = list(state.get("notes", ()))
        if state["replicates"]:
            intervals.replicates = Replicates(*state["replicates"])
        return cls(state["results"], grid, intervals, state["alpha"], state["tables"])

    def __setstate__(self, old: dict[str, Any]) -> None:
        """Format 1 held the attributes themselves, and the results behind ``study``."""
        state = _state(old["_limits"].study, old["_grid"], old["_limits"], old)
        vars(self).update(vars(self._from_state(state)))


def _state(results: Any, grid: Grid, intervals: Intervals, own: dict[str, Any]) -> saving.State:
    rows, drawn = grid.rows, vars(intervals).get("replicates")
    history = vars(grid).get("history")
    return {
        "results": results,
        "predictors": [(p.matrix, p.offset) for p in rows.predictors],
        "index": saving.index_state(rows.index),
        "rows": (
            rows.positions,
            rows.labelled,
            rows.given,
            vars(rows).get("at"),
            vars(rows).get("net", True),
            vars(rows).get("limits"),
        ),
        "which": grid.which,
        "at": grid.at,
        "cause": vars(grid).get("cause"),
        "without": vars(grid).get("without", ()),
        "history": history and tuple(history),
        "labels": None if grid.labels is None else saving.index_state(grid.labels),
        "method": intervals.method,
        "options": {name: getattr(intervals, name) for name in OPTIONS},
        "notes": vars(intervals).get("notes", []),
        "replicates": drawn and (drawn.params, drawn.extra),
        "alpha": own["_alpha"],
        "tables": own["_tables"],
    }
