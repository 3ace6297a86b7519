"""Whether a background hazard is plausible beside the failures that were observed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored.distributions.forms.background import ByAge, Constant
from smcensored.likelihood.problem import Problem
from smcensored.optimize.no_maximum import NO_EXCESS
from smcensored.specification.record import Specification

_TOO_MANY = 1.5  # expected over observed failures: most healthy, selected cohorts stay below it
_CHANCE = 1e-3  # of so few failures under the background alone, below which it is no accident
_UNIT_SIZED = 3  # expected over observed failures; below it a healthy cohort is the likelier cause
_ENOUGH = 20  # failures, to call a background too small
_NEAR_ONE = 0.9  # most of a population's chances of surviving a year lie between this and 1

# Expected over observed failures, below which a background is called too small. A rate per day on
# times in years gives 1/365 of the background's true share of the failures.
_TOO_FEW_IN_YEARS = 2.5 / 365.25  # if times may be years; hazards at exit overstate the share
_TOO_FEW_IF_LETHAL = 1e-4  # the most lethal cancers of children leave a little more
_TOO_FEW = 1e-3  # otherwise
_MOST_PER_DAY = 0.3 / 365.25  # the mean hazard of a cohort of the very old
_MOST_YEARS = 40  # of follow-up; longer times are more often months or days
_LETHAL_RATE = 0.5  # failures per year at risk
_LETHAL_FAILURES = 4  # the crude cumulative hazard over the longest follow-up: 2% would survive

# Human mortality, by which a life table shows its own unit.
_HUMAN_OLDEST = (60, 130)  # the last age of a table in years
_ADULT_AGES = (40, 90)
_LEAST_AGES = 10  # years between two ages, to measure the rise
_HUMAN_RISE = (0.06, 0.15)  # of the log hazard, per year of adult age
# A curve of hazards per year by age: about half of the lowest national rates, and above a twelfth
# of nearly all the highest.
_FLOOR_AT_70, _FLOOR_RISE = 0.004, 0.125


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
    longest: float  # time at risk of one row


def _tally(problem: Problem) -> Tally:
    problem = problem if problem.used is None else problem.take(problem.used)
    family, rows, weights = problem.family, problem.rows, problem.rows.counts
    assert family.background is not None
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
        (stop - start).max(initial=0.0),
    )


def _total(spec: Specification) -> Tally:
    each = np.array(spec.problem.each(_tally))
    return Tally._make([*each[:, :-3].sum(0), each[:, -3].min(), *each[:, -2:].max(0)])


def _compared(total: Tally) -> str:
    return (
        f"From the background hazard alone, about {_count(total.expected)} failures are expected, "
        f"and {_count(total.observed)} were observed."
    )


@quiet
def no_maximum(spec: Specification) -> str | None:
    """The reason for a missing maximum, if the background is wrong or leaves no excess."""
    if spec.family.background is None:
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
    if spec.family.background is None:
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
        if total.expected < _UNIT_SIZED * total.observed:
            return (
                f"{counts} The background is too large for these data. If they are of a cohort "
                "that is healthier than that population, a model of an excess cannot describe it, "
                "and overstates its failures: use the rates of a population like the cohort, or "
                f"leave out background_hazard=. Otherwise check the unit: {remedy}."
            )
        return (
            f"{counts} The background is too large for these data, so check its unit: {remedy}. "
            "Divide a rate per 1,000 people by 1,000. If the unit is right, these rows fail less "
            "often than that population does, which a model of an excess cannot describe."
        )
    background = spec.family.background
    if isinstance(background, ByAge) and (level := _human_level(background)) is not None:
        if level.hazard < level.floor and _UNIT_SIZED * total.expected < total.observed:
            return (
                f"{counts} The life table rises with age as human mortality does, but its hazard "
                f"at {level.age:g} is {level.hazard:.2g}, less than any nation's per year. Its "
                "hazards are per unit of age, whatever the unit of the times, so multiply a rate "
                "per day by 365.25, or one per month by 12."
            )
        if background.unit == 1:  # the table is per year, and no time can be in a longer unit
            return None
    # One small number for all rows is a choice; a table of rates is meant to matter.
    enough = scale * total.observed >= _ENOUGH
    slight = enough and total.expected < _least_share(total) * total.observed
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


def _least_share(total: Tally) -> float:
    """The least ratio of expected to observed failures that a background in its right unit gives.

    Beside a very lethal disease a sound background is slight, and a wrong one does little harm.
    """
    crude_hazard = total.observed / total.time
    if total.longest <= _MOST_YEARS:
        if crude_hazard >= _LETHAL_RATE:
            return _TOO_FEW_IF_LETHAL
        return min(_TOO_FEW_IN_YEARS, _MOST_PER_DAY / crude_hazard)
    return _TOO_FEW if crude_hazard * total.longest < _LETHAL_FAILURES else _TOO_FEW_IF_LETHAL


class _Level(NamedTuple):
    """A life table's highest hazard at an old age, and the least that people have per year."""

    age: float
    hazard: float
    floor: float


def _human_level(table: ByAge) -> _Level | None:
    """The level of a life table whose ages and rise are those of people; None for other tables."""
    adult = (table.ages >= _ADULT_AGES[0]) & (table.ages <= _ADULT_AGES[1])
    ages, hazards = table.ages[adult], table.rates.reshape(-1, len(adult)).max(0)[adult]
    in_years = _HUMAN_OLDEST[0] <= table.ages[-1] <= _HUMAN_OLDEST[1]
    if not (in_years and len(ages) and ages[-1] - ages[0] >= _LEAST_AGES):
        return None
    rise = np.log(hazards[-1] / hazards[0]) / (ages[-1] - ages[0])
    if not _HUMAN_RISE[0] <= rise <= _HUMAN_RISE[1]:
        return None
    return _Level(ages[-1], hazards[-1], _FLOOR_AT_70 * np.exp(_FLOOR_RISE * (ages[-1] - 70)))


def _count(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
