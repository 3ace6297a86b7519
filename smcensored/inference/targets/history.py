"""Predictions along the (start, stop] rows of subjects whose covariates change in time.

At each time, the hazard is that of the row that holds then. With a random effect, that is so given
the effect, and the subject is of a new group: each row's hazard is averaged over the effects of the
subjects who survive the earlier rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import CauseSpecificHazard
from smcensored.distributions.functionals import log_functions
from smcensored.distributions.links import LOG
from smcensored.inference.targets.functions import Differenced
from smcensored.inference.targets.quantities import CDF, SURVIVAL
from smcensored.likelihood.effect_posteriors import given_earlier_rows, mixed_over
from smcensored.likelihood.problem import Predictor, Problem, linear

LINKS = {"sf": SURVIVAL, "cdf": CDF, "incidence": CDF, "cumhazard": LOG, "hazard": LOG, "pdf": LOG}


class History(NamedTuple):
    """Rows by subject and time, with no gap. ``first`` is where each subject begins."""

    start: Array
    stop: Array
    first: Array
    given: float

    def parts(
        self, predictors: list[Predictor], size: int
    ) -> Iterator[tuple[list[Predictor], History]]:
        """Runs of whole subjects with about ``size`` rows, and their predictors."""
        edges, runs = np.append(self.first, len(self.start)), self.first // size
        cuts = np.append(np.unique(runs, return_index=True)[1], len(runs))
        for i, j in pairwise(cuts):
            rows = slice(edges[i], edges[j])
            part = History(self.start[rows], self.stop[rows], edges[i:j] - edges[i], self.given)
            yield [predictor.take(rows) for predictor in predictors], part


class Along(Differenced):
    """For each subject, given survival to its start and to ``given``; NaN past its last stop."""

    def __init__(
        self,
        family: Family,
        predictors: list[Predictor],
        history: History,
        which: str,
        at: Any,
        cause: str | None,
    ) -> None:
        self.family, self.predictors, self.first = family, predictors, history.first
        self.which, self.at, self.cause, self.link = which, at, cause, LINKS[which]
        self.start, self.stop = history.start[:, None], history.stop[:, None]
        self.given = history.given
        whole = family.whole if isinstance(family, CauseSpecificHazard) else family
        # As with entry=, a start of 0 is no condition, so it takes in a mass at zero.
        self.entry = np.where((self.start == 0) & whole.mass_at_zero, -np.inf, self.start)
        self.lengths = np.diff(self.first, append=len(self.start))

    def _sum(self, values: Array) -> Array:
        """Over the rows of each subject."""
        return np.add.reduceat(values, self.first, axis=-2)

    def _before(self, values: Array) -> Array:
        """The sum over the earlier rows of each row's subject."""
        out = np.zeros(values.shape)
        for position in range(1, self.lengths.max()):
            rows = self.first[self.lengths > position] + position
            out[..., rows, :] = out[..., rows - 1, :] + values[..., rows - 1, :]
        return out

    def _hazard(self, family: Family, eta: Predictors) -> Array:
        holds = (self.start < self.at) & (self.at <= self.stop)
        holds[self.first] |= self.start[self.first] == self.at
        holds &= self.at >= self.given
        return self._sum(np.where(holds, np.exp(log_functions.log_hazard(family, eta, self.at)), 0))

    @quiet
    def value(self, params: Array) -> Array:
        of_one_cause = isinstance(self.family, CauseSpecificHazard)
        whole = self.family.whole if isinstance(self.family, CauseSpecificHazard) else self.family
        if whole.random_effect is None:
            return self._value(self.family, self.predictors, params)
        if params.ndim > 1:  # the posterior of the effect differs from point to point
            shape = *params.shape[:-1], len(self.first), len(self.at)
            return np.reshape([self.value(point) for point in params], shape)
        family, predictors = self._given_earlier_rows(whole, params)
        if of_one_cause and self.cause is not None:
            family = family.with_hazard_of(self.cause)
        return self._value(family, predictors, params)

    def _given_earlier_rows(self, whole: Family, params: Array) -> tuple[Family, list[Predictor]]:
        """The family and the predictors of each row, for a subject who survives to its start."""
        start, stop = self.start[:, 0], self.stop[:, 0]
        last = np.max(self.at, where=np.isfinite(self.at), initial=self.given)
        reached = np.where(stop < np.inf, stop, np.maximum(last, start))
        survived = Rows(reached, np.full(len(start), np.inf), entry=self.entry[:, 0])
        subjects = np.repeat(np.arange(len(self.first)), self.lengths)
        problem = Problem(whole, survived, self.predictors, subjects)
        grid = given_earlier_rows(problem, subjects, params)
        return mixed_over(whole, self.predictors, grid, survived.window)

    def _value(self, family: Family, predictors: list[Predictor], params: Array) -> Array:
        eta = [e[..., None] for e in linear(predictors, params)]
        start = np.clip(self.given, self.entry, self.stop)
        a, b = family.working(start), family.working(np.clip(self.at, start, self.stop))
        reached = log_functions.log_tail(family, a, eta, True)
        steps = np.where(
            b > a, np.maximum(reached - log_functions.log_tail(family, b, eta, True), 0), 0
        )
        steps = np.broadcast_to(steps, (*params.shape[:-1], *b.shape))
        if self.which == "incidence":
            assert self.cause is not None
            inside = family.of_cause(self.cause).loginterval(a, b, b - a, eta).v - reached
            chances = np.where(b > a, np.exp(inside - self._before(steps)), 0)
            value = CDF.forward(np.minimum(self._sum(chances), 1))
        elif self.which in ("hazard", "pdf"):
            value = np.log(self._hazard(family, eta)) - (
                self._sum(steps) if self.which == "pdf" else 0
            )
        else:
            value = np.log(self._sum(steps))
        return np.where(self.at > self.stop[self.first + self.lengths - 1], np.nan, value)
