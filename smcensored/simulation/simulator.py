"""Samples from a model, as a study would record them: truncated, censored and perhaps masked."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import MASKED, Rows
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.schemes import Grouped, Scheme
from smcensored.schemes._base import endless, refuse_endless
from smcensored.schemes._estimated import Estimated
from smcensored.simulation.group_effects import draw_effects
from smcensored.simulation.outcomes import Outcomes, draw_outcomes
from smcensored.simulation.recorded_causes import with_drawn_causes, with_true_causes
from smcensored.simulation.refitting import Samples
from smcensored.simulation.spells import Spells

_NO_CHANCE = 20  # replicates: if so many all have no end, the scheme is at fault


@dataclass
class Simulator:
    """A source of samples of ``units`` units, from ``family`` with the coefficients ``params``.

    Attributes
    ----------
    predictors
        They have a row for each unit, unless all units are alike, or there are ``counts``.
    params
        One vector. Without ``counts``, it may hold other coefficients for each replicate.
    scheme
        How the units are censored; None if the censoring time is part of the family.
    truncation
        The start and the end of each row's window, or None for a side that is open.
    counts, strata
        If each row stands for many units: their number, and a code that rows which are alike share.
    groups, continuing
        As in `Problem`.
    spells
        Which rows follow one subject, if any row is ``continuing``.
    masking
        The chance that the cause of a failure goes unrecorded.
    """

    family: Family
    predictors: list[Predictor]
    params: Array
    units: int
    scheme: Scheme | Estimated | None
    truncation: tuple[Array | None, Array | None] = (None, None)
    counts: Array | None = None
    strata: Array | None = None
    groups: Array | None = None
    continuing: Array | None = None
    spells: Spells | None = None
    masking: float = 0.0

    @property
    def identical(self) -> bool:
        """Whether the units are alike, so that rows may stand for several."""
        alike = all(p.constant and not np.ndim(p.offset) for p in self.predictors)
        return alike and self.groups is None and not isinstance(self.scheme, Estimated)

    @property
    def width(self) -> int:
        """The number of rows in a sample."""
        return len(self(1, np.random.default_rng(0)).rows)

    def draw(self, reps: int, rng: np.random.Generator) -> Samples:
        return Samples(self(reps, rng), self.params)

    @quiet
    def __call__(self, reps: int, rng: np.random.Generator) -> Problem:
        """So many samples, as the replicates of a problem. A lone one has no batch axis."""
        eta = linear(self.predictors, self.params)
        eta = [e[0] for e in eta] if self.identical and self.params.ndim == 1 else eta
        rows, predictors = self._rows(eta, reps, rng)
        rows = self._without_endless_tests(rows, reps)
        if self.family.positive:
            # A lower bound of 0 is an open side, unless it excludes a mass at zero.
            open_below = rows.lower < 0 if self.family.mass_at_zero else rows.lower <= 0
            open_below = open_below & (rows.upper > 0)
            rows = replace(rows, lower=np.where(open_below, -np.inf, rows.lower))
        problem = Problem(self.family, rows, predictors, self.groups, self.continuing)
        if self.family.causes and rows.causes is None:  # the scheme drew first events alone
            problem = with_drawn_causes(problem, linear(predictors, self.params), self.masking, rng)
        return problem.with_rows(problem.rows.select(0)) if reps == 1 else problem

    def _rows(
        self, eta: Predictors, reps: int, rng: np.random.Generator
    ) -> tuple[Rows, list[Predictor]]:
        """The rows (replicate, row) and their predictors, by the quickest way that is exact."""
        family, scheme = self.family, self.scheme
        if scheme is None:
            rows = self._censored_by_family(eta, reps, rng)
            source = np.zeros(self.units, int) if self.identical else np.arange(self.units)
        elif self.counts is not None and self.strata is not None:
            assert isinstance(scheme, Grouped | Estimated)
            columns = [np.broadcast_to(e, self.counts.shape)[:, None] for e in eta]
            rows, source = scheme._count(family, columns, self.counts, self.strata, reps, rng)
        elif self.identical and isinstance(scheme, Scheme):
            rows = scheme._simulate(Distribution(family, eta), self.units, reps, rng)
            source = np.zeros(len(rows), int)
        else:
            return self._unit_by_unit(scheme, eta, reps, rng), self.predictors
        return rows, [predictor.take(source) for predictor in self.predictors]

    def _censored_by_family(self, eta: Predictors, reps: int, rng: np.random.Generator) -> Rows:
        """The rows of a joint model of the lifetime and the censoring time."""
        y, end = (
            draw_outcomes(own, at, (reps, self.units), rng).times
            for own, at in ((self.family, eta), self.family.censoring(eta))
        )
        return Rows(np.minimum(y, end), np.where(y <= end, y, np.inf))

    def _unit_by_unit(
        self, scheme: Scheme | Estimated, eta: Predictors, reps: int, rng: np.random.Generator
    ) -> Rows:
        """A row for each unit, from its whole outcome."""
        outcomes = self._outcomes(eta, reps, rng)
        rows = Rows(*scheme._censor(outcomes.times, rng), None, *self.truncation)
        if self.spells is not None:
            rows = self.spells.ended_at_failures(rows)
        if outcomes.causes is None:
            return rows
        return with_true_causes(rows, outcomes.causes, self.masking, rng)

    def _outcomes(self, eta: Predictors, reps: int, rng: np.random.Generator) -> Outcomes:
        """The outcome of each unit, given that every unit is seen."""
        family, shape = self.family, (reps, self.units)
        if all(end is None for end in self.truncation):
            return draw_outcomes(family, eta, shape, rng, groups=self.groups)
        start, stop = (
            np.full(self.units, open_side) if end is None else end
            for end, open_side in zip(self.truncation, (-np.inf, np.inf))
        )
        effects = None
        if self.groups is not None and self.continuing is not None:
            # Only a subject's first window selects the groups that are seen.
            later = self.continuing
            selecting = Rows(np.where(later, -np.inf, start), np.where(later, np.inf, stop))
            effects = draw_effects(family, eta, self.groups, reps, rng, selecting)
        windows = Rows(start, stop)
        return draw_outcomes(family, eta, shape, rng, windows, groups=self.groups, effects=effects)

    def _without_endless_tests(self, rows: Rows, reps: int) -> Rows:
        """A test that waits for ever is given no failure, so that it is left out and counted."""
        if not (lost := endless(rows)[:, None]).any():
            return rows
        if lost.all() and reps >= _NO_CHANCE:
            refuse_endless(self.scheme)
        lower, upper = np.where(lost, 1.0, rows.lower), np.where(lost, np.inf, rows.upper)
        causes = None if rows.causes is None else np.where(lost, MASKED, rows.causes)
        return replace(rows, lower=lower, upper=upper, causes=causes)


def pooled(problem: Problem) -> Problem:
    """The replicates of a problem laid end to end as one sample, each with groups of its own."""
    rows, reps = problem.rows, problem.rows.replicates
    arrays = [
        a if a is None else np.broadcast_to(a, (reps, len(rows))).ravel() for a in rows.arrays
    ]
    each = np.tile(np.arange(len(rows)), reps)
    groups, continuing = problem.groups, problem.continuing
    if groups is not None:
        groups = (groups + (groups.max() + 1) * np.arange(reps)[:, None]).ravel()
    predictors = [predictor.take(each) for predictor in problem.predictors]
    continuing = None if continuing is None else continuing[each]
    return Problem(problem.family, Rows(*arrays), predictors, groups, continuing)  # type: ignore[arg-type]
