"""What the fitted curves of plots need to average over the rows at risk at each time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.links import IDENTITY
from smcensored.inference.targets.row_average import RowAverage
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import Problem
from smcensored.numerics.chunks import slices


@dataclass
class Curves:
    """A function of the predictors (..., row, 1) that gives ``width`` values for each row."""

    problem: Problem
    average: RowAverage  # whose distinct rows are evaluated
    function: Callable[[Predictors], Array]
    width: int

    def targets(self, size: int) -> Iterator[Target]:
        distinct = self.average.distinct
        for part in slices(len(self.average.weights), size, self.width):
            rows = part if distinct is None else distinct[part]
            predictors = [predictor.take(rows) for predictor in self.problem.predictors]
            yield OfPredictors(self.problem.family, predictors, self.function, IDENTITY)


def risk_sets(rows: Rows, times: Array) -> tuple[Array, Array]:
    """Knots, and each row's share (row, pair of knots) of the units at risk between two of them.

    The knots are -inf, the ``times``, and every entry and exit. Where no row is at risk, the shares
    are those of the last rows that were, or else of the first.
    """
    entry, exits = rows.window[0], np.where(rows.upper < np.inf, rows.upper, rows.lower)
    knots = np.unique(np.concatenate([[-np.inf], entry, exits, times]))
    at_risk = (entry[:, None] <= knots[:-1]) & (knots[1:] <= exits[:, None])
    occupied = at_risk.sum(0) > 0
    standing_in = np.where(occupied, np.arange(len(occupied)), occupied.argmax())
    weights = at_risk[:, np.maximum.accumulate(standing_in)] * rows.counts[:, None]
    return knots, weights / weights.sum(0)
