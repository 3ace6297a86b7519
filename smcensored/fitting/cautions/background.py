"""Whether a background hazard is plausible beside the failures that were observed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored.distributions.forms.background import AllCauses, Constant
from smcensored.likelihood.problem import Problem
from smcensored.optimize.no_maximum import NO_EXCESS
from smcensored.specification.record import Specification

_TOO_MANY = 1.5  # expected over observed failures: most healthy, selected cohorts stay below it
_CHANCE = 1e-3  # of so few failures under the background alone, below which it is no accident
_TOO_FEW = 1e-3  # expected over observed: a rate per day on times in years gives about 3e-4
_ENOUGH = 20  # failures, to call a background too small
_NEAR_ONE = 0.9  # most of a population's chances of surviving a year lie between this and 1


class Tally(NamedTuple):
    """Weighted sums over the rows, and the range of their background hazards."""

    rows: float
    weight: float
    observed: float  # failures
    expected: float  # failures from the background alone, over the time at risk
    time: float  # at risk
    implied_time: float  # the sum of 1 / hazard over failures, whose mean is at least ``time``
    near_one: float  # the weight of the rows whose hazard is just below 1
    least: float
    greatest: float


def _tally(problem: Problem) -> Tally:
    problem = problem if problem.used is None else problem.take(problem.used)
    family, rows, weights = problem.family, problem.rows, problem.rows.counts
    assert isinstance(family, AllCauses)
    known = [p.offset for p in problem.predictors[len(family.net.parameters) :]]
    # A row is known to be at risk up to its lower bound.
    start = np.maximum(rows.window[0], 0)
    stop, failed = np.maximum(rows.lower, start), rows.upper < np.inf
    hazard = family.background.hazard(stop, known) + np.zeros(len(rows))
    expected = family.background.cumhazard(stop, known) - family.background.cumhazard(start, known)
    return Tally(
        len(rows),
        weights.sum(),
        weights[failed].sum(),
        weights @ expected,
        weights @ (stop - start),
        (weights / hazard)[failed].sum(),
        weights[(hazard > _NEAR_ONE) & (hazard <= 1)].sum(),
        hazard.min(initial=np.inf),
        hazard.max(initial=0.0),
    )


def _total(spec: Specification) -> Tally:
    each = np.array(spec.problem.each(_tally))
    return Tally._make([*each[:, :-2].sum(0), each[:, -2].min(), each[:, -1].max()])


def _compared(total: Tally) -> str:
    return (
        f"From the background hazard alone, about {_count(total.expected)} failures are expected, "
        f"and {_count(total.observed)} were observed."
    )


@quiet
def no_maximum(spec: Specification) -> str | None:
    """The reason for a missing maximum, if the background is wrong or leaves no excess."""
    if not isinstance(spec.family, AllCauses):
        return None
    if reason := implausible(spec):
        return f"The likelihood has no maximum. {reason}"
    total = _total(spec)
    # The difference of the two times is the score of a constant excess hazard at 0.
    if total.implied_time <= total.time and total.expected >= total.observed:
        return f"The likelihood has no maximum. {_compared(total)} {NO_EXCESS}"
    return None


@quiet
def implausible(spec: Specification) -> str | None:
    """A caution, if the background looks to be in the wrong unit, or not to be a hazard."""
    if not isinstance(spec.family, AllCauses):
        return None
    total = _total(spec)
    column, varies = isinstance(spec.family.background, Constant), total.least < total.greatest
    counts = _compared(total)
    # Sampling weights say how large the population is, not how much was seen.
    scale = total.rows / total.weight if spec.outline.sampling else 1.0
    too_many = total.expected > _TOO_MANY * total.observed and (
        special.gammaincc(scale * total.observed + 1, scale * total.expected) < _CHANCE
    )
    if column:
        # The hazard at exit overstates a rising one; the implied time does not depend on the path.
        too_many = too_many and total.time > _TOO_MANY * total.implied_time
    chances = total.near_one > total.weight / 2 and total.greatest <= 1
    if chances and (too_many or varies):
        return (
            f"{counts} Most of the background's values are just below 1, as chances of surviving "
            "are. If p is the chance of surviving one unit of time, the hazard is -np.log(p)."
        )
    if too_many:
        remedy = (
            "divide a rate per year by 365.25 if times are in days, or by 12 if in months"
            if column
            else "give LifeTable(unit=365.25) if times are in days, or unit=12 if in months"
        )
        return (
            f"{counts} The background is too large for these data, so check its unit: {remedy}. "
            "Divide a rate per 1,000 people by 1,000. If the unit is right, these rows fail less "
            "often than that population does, which a model of an excess cannot describe."
        )
    # One small number for all rows is a choice; a table of rates is meant to matter.
    slight = total.expected < _TOO_FEW * total.observed and scale * total.observed >= _ENOUGH
    if slight and varies and total.expected > 0:
        remedy = (
            "multiply a rate per day by 365.25 if times are in years"
            if column
            else "the table's hazards are per unit of age, so multiply a rate per day by 365.25, "
            "and leave out unit= if times are in years"
        )
        return (
            f"{counts} So small a background leaves net survival the same as overall survival. "
            f"Unless that is expected, check its unit: {remedy}."
        )
    return None


def _count(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
