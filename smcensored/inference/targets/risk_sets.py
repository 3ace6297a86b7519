"""Fitted curves for plots, averaged over the rows at risk at each time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.functionals.log_functions import log_hazard, log_tail
from smcensored.distributions.links import IDENTITY, LOG
from smcensored.inference.targets.functions import Differenced
from smcensored.inference.targets.quantities import SURVIVAL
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


class AtRisk(Differenced):
    """The "sf", "pdf" or "hazard" past ``given``, from the mean fitted hazard of the rows at risk.

    A row that enters late says nothing of the time before, when its covariates may have differed.
    Where no row is at risk, the hazard is that of the last that were, or else of the first.
    """

    def __init__(self, problem: Problem, which: str, at: Array, given: float = -np.inf) -> None:
        self.problem, self.which, self.at, self.given = problem, which, at, given
        self.link = SURVIVAL if which == "sf" else LOG
        self.average = RowAverage(problem.predictors, problem.rows.counts)
        self.knots, shares = risk_sets(problem.rows, np.append(at, given))
        self.shares = self.average.merged(shares)
        self.places = np.searchsorted(self.knots, at) - 1  # the pair of knots that ends at each

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:  # one point at a time bounds the memory
            shape = *params.shape[:-1], 1, len(self.at)
            return np.reshape([self.value(p) for p in params], shape)
        if self.which == "hazard":
            return np.log(self._hazard(params))[None]
        cumhazard = self._cumhazard(params)
        if self.which == "sf":
            return np.log(cumhazard)[None]
        log_density = np.log(self._hazard(params)) - cumhazard
        return np.where(cumhazard < np.inf, log_density, -np.inf)[None]

    def _hazard(self, params: Array) -> Array:
        def of_rows(eta: Predictors) -> Array:
            return np.exp(log_hazard(self.problem.family, eta, self.at))

        hazards = Curves(self.problem, self.average, of_rows, len(self.at))
        return self.average.total_by_column(hazards, params, self.shares[:, self.places])

    def _cumhazard(self, params: Array) -> Array:
        def of_rows(eta: Predictors) -> Array:
            family = self.problem.family
            return -np.diff(log_tail(family, family.working(self.knots), eta, True))

        increments = Curves(self.problem, self.average, of_rows, len(self.knots) - 1)
        steps = self.average.total_by_column(increments, params, self.shares)
        return np.cumsum(np.where(self.knots[1:] > self.given, steps, 0.0))[self.places]
