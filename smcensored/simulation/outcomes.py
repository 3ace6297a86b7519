"""The one sampler of whole outcomes: a group's effect, then each row's time, then its cause.

Whatever is known beforehand is conditioned on at every step. So the same call draws a new unit,
a unit that has survived to some age, a unit inside its truncation window, and the unseen value
of a censored row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import MASKED, Rows
from smcensored.distributions.family import Family
from smcensored.distributions.forms.conditional import quantile_between
from smcensored.distributions.frozen import uniforms
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.numerics.roots import find_roots
from smcensored.simulation.group_effects import draw_effects, given_effects, has_group_effect

_PROPOSALS = 40  # for a time from a known cause; they cost about as much as inverting would
_LOGIT_REACH = 700.0  # of a chance that is still a normal float
_LOGIT_TOLERANCE = 1e-9  # a little above the error of the quadrature of an incidence


class Outcomes(NamedTuple):
    """What happens to some rows. Each array has the axes (replicate, row).

    Attributes
    ----------
    times
        On the scale of the response. A unit that never fails has inf, and a row whose bounds
        have no probability has NaN.
    causes
        Positions in ``family.causes``, and ``MASKED`` where the time is not finite. None for a
        family without causes.
    effects
        The random intercept, or the log of the frailty, of each row's group. None for a family
        without one.
    """

    times: Array
    causes: Array | None = None
    effects: Array | None = None


@quiet
def draw_outcomes(
    family: Family,
    eta: Predictors,
    shape: tuple[int, int],
    rng: np.random.Generator,
    known: Rows | None = None,
    *,
    groups: Array | None = None,
    continuing: Array | None = None,
    effects: Array | None = None,
) -> Outcomes:
    """Draw an outcome for each (replicate, row) of ``shape``.

    Parameters
    ----------
    family, eta
        The family, and its predictors, each of which broadcasts to ``shape``.
    known
        What is known of each row: its time lies in (lower, upper], or is exactly that value if
        the two are equal, and its cause is that of ``causes`` unless that is ``MASKED``.
    groups
        For a family with a group effect, a code from 0 for each row. The rows of a group share
        one effect, which is drawn given all that is ``known`` of them. By default each row is a
        group of its own.
    continuing
        As in `draw_effects`.
    effects
        The effect of each row, which broadcasts to ``shape``, if it is not to be drawn here.
    """
    chances = uniforms(rng, shape)
    if has_group_effect(family):
        if effects is None:
            groups = np.arange(shape[1]) if groups is None else groups
            effects = draw_effects(family, eta, groups, shape[0], rng, known, continuing)
        effects = np.broadcast_to(effects, shape)
        family, eta = given_effects(family, eta, effects)
    if known is None:
        times = family.ppf(chances, eta)
    else:
        times = _times_given(family, eta, chances, known, rng)
    if not family.causes:
        return Outcomes(times, None, effects)
    causes = draw_causes(family, eta, times, rng)
    if known is not None and known.causes is not None:
        causes = np.where((known.causes != MASKED) & np.isfinite(times), known.causes, causes)
    return Outcomes(times, causes, effects)


@quiet
def draw_causes(family: Family, eta: Predictors, times: Array, rng: np.random.Generator) -> Array:
    """The cause of a failure at each of ``times``, with chances in the ratio of the hazards."""
    t = family.working(np.maximum(times, np.finfo(float).tiny) if family.positive else times)
    log_hazards = np.full((len(family.causes), *times.shape), -np.inf)
    for code, label in enumerate(family.causes):
        if label not in getattr(family, "removed", ()):
            log_hazards[code] = np.fmax(family.of_cause(label).loghazard(t, eta).v, -np.inf)
    # The largest of the log hazards, each less the log of an exponential, has just those chances.
    causes = np.argmax(log_hazards - np.log(rng.standard_exponential(log_hazards.shape)), axis=0)
    return np.where(np.isfinite(times), causes, MASKED)


def _times_given(
    family: Family, eta: Predictors, chances: Array, known: Rows, rng: np.random.Generator
) -> Array:
    """Times (replicate, row) that agree with the ``known`` bounds and causes."""
    unseen = known.lower < known.upper
    if unseen.all() and known.causes is None:
        return _quantile_inside(family, eta, chances, known.lower, known.upper)
    times = np.broadcast_to(known.lower, chances.shape).astype(float)
    for code, label in [(MASKED, None), *enumerate(family.causes)]:
        caused = code == (MASKED if known.causes is None else known.causes)
        if not (chosen := np.broadcast_to(unseen & caused, chances.shape)).any():
            continue
        lower, upper, *own = (
            np.broadcast_to(a, chances.shape)[chosen] for a in (known.lower, known.upper, *eta)
        )
        if label is None:
            times[chosen] = _quantile_inside(family, own, chances[chosen], lower, upper)
        else:
            times[chosen] = _times_from_cause(family, label, own, lower, upper, rng)
    return times


def _quantile_inside(
    family: Family, eta: Predictors, chances: Array, lower: Array, upper: Array
) -> Array:
    """The response below which lie ``chances`` of the probability of (lower, upper]."""
    t = quantile_between(family, np.log(chances), np.log1p(-chances), eta, lower, upper)
    return np.asarray(np.clip(family.response(t), lower, upper))


def _times_from_cause(
    family: Family,
    label: str,
    eta: Predictors,
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
) -> Array:
    """Times of failures in (lower, upper] from the cause ``label``. All arrays are flat.

    A time is proposed as if that cause acted alone, and is accepted with the chance that the
    other causes have not struck by then. Where they nearly always have, the subdistribution is
    inverted instead.
    """
    alone = family.with_hazard_of(label)

    def log_spared(y: Array, eta: Predictors) -> Array:
        t = family.working(y)
        return log_tail(family, t, eta, True) - log_tail(alone, t, eta, True)

    times, waiting = np.full(len(lower), np.nan), np.arange(len(lower))
    at_start = log_spared(lower, eta)
    for _ in range(_PROPOSALS):
        own, (chances, trial) = [e[waiting] for e in eta], uniforms(rng, (2, len(waiting)))
        proposed = _quantile_inside(alone, own, chances, lower[waiting], upper[waiting])
        accepted = np.log(trial) < log_spared(proposed, own) - at_start[waiting]
        accepted &= proposed < np.inf
        times[waiting[accepted]] = proposed[accepted]
        if not len(waiting := waiting[~accepted]):
            return times
    own, chances = [e[waiting] for e in eta], uniforms(rng, len(waiting))
    times[waiting] = _quantile_of_cause(family, label, own, chances, lower[waiting], upper[waiting])
    return times


def _quantile_of_cause(
    family: Family, label: str, eta: Predictors, chances: Array, lower: Array, upper: Array
) -> Array:
    """Quantiles of the failures from one cause in (lower, upper].

    The search is in the logit of the first event's cdf, which has a known range.
    """
    subdistribution = family.of_cause(label)

    def log_incidence(t: Array, lower: Array, eta: Predictors) -> Array:
        start = family.working(lower)
        return subdistribution.loginterval(start, t, t - start, eta).v

    def at_logit(logit: Array, lower: Array, upper: Array, eta: Predictors) -> Array:
        logp, logq = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
        return quantile_between(family, logp, logq, eta, lower, upper)

    def equation(
        logit: Array, goal: Array, lower: Array, upper: Array, *eta: Array
    ) -> tuple[Array, None]:
        return log_incidence(at_logit(logit, lower, upper, eta), lower, eta) - goal, None

    goal = np.log(chances) + log_incidence(family.working(upper), lower, eta)
    logit = find_roots(
        equation,
        np.zeros(len(goal)),
        [goal, lower, upper, *eta],
        tolerance=_LOGIT_TOLERANCE,
        low=-_LOGIT_REACH,
        high=_LOGIT_REACH,
    ).x
    times = family.response(at_logit(logit, lower, upper, eta))
    return np.where(goal > -np.inf, np.clip(times, lower, upper), np.nan)
