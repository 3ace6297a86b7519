"""Residuals of every kind of row."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.rows import EXACT, LEFT, RIGHT, Rows
from smcensored.distributions.frozen import uniforms
from smcensored.distributions.functionals.log_functions import log_beyond
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.independent import by_rows
from smcensored.likelihood.preconditioner import typical_values
from smcensored.likelihood.problem import Problem, linear
from smcensored.likelihood.protocols import Likelihood

KINDS = ("cox-snell", "martingale", "deviance", "quantile", "score")
_GOLDEN = (np.sqrt(5) - 1) / 2


@quiet
def exponential_rows(problem: Problem, params: Array) -> Rows:
    """Each row's cumulative hazards inside its window: a censored standard exponential sample."""
    family, rows, eta = problem.family, problem.rows, linear(problem.predictors, params)

    def hazard(y: Array) -> Array:
        return 0.0 - log_beyond(family, y, eta)

    lower, upper = hazard(rows.lower), hazard(rows.upper)
    if rows.truncated:
        start, stop = map(hazard, rows.window)
        lower, upper = (
            np.where(
                h == stop,
                np.inf,
                h - start - np.log(-np.expm1(h - stop)) + np.log(-np.expm1(start - stop)),
            )
            for h in (lower, upper)
        )
    return Rows(lower, upper, rows.weights, strict=rows.strict)


@quiet
def mean_hazard(rows: Rows) -> Array:
    """The mean of a standard exponential, given each of its rows."""
    width = rows.upper - rows.lower
    return rows.lower + np.where(width == np.inf, 1, 1 - 1 / special.exprel(width))


@quiet
def normal_scores(rows: Rows, rng: np.random.Generator) -> Array:
    """The normal quantile of a value drawn inside each of a standard exponential's rows."""
    inside = np.log1p(uniforms(rng, len(rows)) * np.expm1(rows.lower - rows.upper))
    return -special.ndtri_exp(inside - rows.lower)


@quiet
def deviance(likelihood: Likelihood, params: Array) -> Array:
    """The signed root of twice what each unit would gain from a location of its own.

    Competing risks have no one location, a threshold of its own could give a row any likelihood,
    and no location moves a mass at zero. In those models each unit is given a factor on the hazard.
    """
    problem, family = likelihood.problem, likelihood.problem.family
    if family.causes or family.shifted or family.mass_at_zero:
        return _hazard_deviance(exponential_rows(problem, params))
    eta, typical = linear(problem.predictors, params), typical_values(problem)
    one_sided = np.isin(kinds := problem.rows.kinds(), (LEFT, RIGHT))
    # No location makes an early failure certain if some units never fail.
    certain = (kinds == RIGHT) | (one_sided & (family.log_mass_at_infinity(eta) == -np.inf))
    # Exact rows that differ only in their location all gain most at one distance from it.
    alike = (kinds == EXACT) & (problem.rows.counts > 0) & np.isfinite(typical)
    alike &= _differ_only_in_location(problem)
    searched, best = ~certain & ~alike, np.zeros(len(kinds))
    searched[first := alike.argmax()] |= alike.any()
    if searched.any():
        some = problem.take(rows := np.flatnonzero(searched))
        own = make_likelihood(some, likelihood.preconditioner)
        best[rows] = _best_shifts(own, params, typical[rows])
    if alike.any():
        assert family.location is not None
        standard = (typical - eta[family.location]) / family.unit(eta)
        best = np.where(alike, standard - (standard[first] - best[first]), best)
    value = _by_shift(likelihood, params)
    gain = np.where(certain, 0, value(best)) - value(0 * best)
    if family.location is None:  # the main parameter may shorten life, as a rate does
        raised = family.logsf(typical, [e + 1e-4 * (k == family.main) for k, e in enumerate(eta)]).v
        best = np.where(raised < family.logsf(typical, eta).v, -best, best)
    sign = np.where(one_sided, np.where(kinds == RIGHT, 1, -1), np.sign(best))
    return sign * np.sqrt(2 * np.maximum(gain, 0))


def _hazard_deviance(rows: Rows) -> Array:
    """Deviance residuals of a censored standard exponential sample, given a rate for each row.

    For exact and right-censored rows they are those of Therneau, Grambsch and Fleming (1990,
    Biometrika 77, 147-160), with the sign reversed, so that a long life is positive.
    """
    lower, upper, width = rows.lower, rows.upper, rows.upper - rows.lower
    best_rate = np.where(width > 0, np.log1p(width / lower) / width, 1 / lower)

    def log_likelihood(rate: Array | float) -> Array:
        inside = np.where(width > 0, np.log(-np.expm1(-rate * width)), np.log(rate))
        return inside - rate * lower

    # A rate of 0 or of infinity makes a row with one open end certain.
    right, left = upper == np.inf, lower == 0
    highest = np.where(width > 0, 0.0, np.inf)
    gain = np.where(right | left, highest, log_likelihood(best_rate)) - log_likelihood(1.0)
    sign = np.where(right, 1, np.where(left, -1, np.sign(1 - best_rate)))
    return sign * np.sqrt(2 * np.maximum(gain, 0))


def _differ_only_in_location(problem: Problem) -> bool:
    """Whether the rows have one smooth distribution, but for a shift of the working value."""
    family = problem.family
    others = (p for k, p in enumerate(problem.predictors) if k != family.location)
    if family.location is None or not family.equivariant or not family.regular or family.bounded:
        return False
    return not problem.rows.truncated and all(p.constant and not np.ndim(p.offset) for p in others)


def _by_shift(likelihood: Likelihood, params: Array) -> Callable[[Array], Array]:
    """Each unit's log-likelihood, as a function of a shift of its location."""
    problem, x = likelihood.problem, likelihood.preconditioner.internal(params)[None]
    own = likelihood.with_family(problem.family) if problem.family.joint else likelihood
    lifetimes = by_rows(own, "A deviance residual")

    def value(shift: Array) -> Array:
        out = lifetimes.unit_values(x, np.zeros(1, int), shift)[0] / problem.rows.counts
        return np.nan_to_num(out, nan=-np.inf, neginf=-np.inf)

    return value


def _best_shifts(likelihood: Likelihood, params: Array, typical: Array) -> Array:
    """A golden-section search, on all rows at once."""
    problem, family = likelihood.problem, likelihood.problem.family
    eta, value = linear(problem.predictors, params), _by_shift(likelihood, params)
    ends = [
        family.recorded.finite_quantile(np.log(p), np.log(1 - p), eta) for p in (1 - 1e-6, 1e-6)
    ]
    low, high = (np.nan_to_num((typical - end) / family.unit(eta)) for end in ends)
    if family.location is None:
        low, high = 0 * low - 20, 0 * high + 20
    low, high = low - 15 * problem.rows.truncated, high + 1 + 15 * problem.rows.truncated
    best = low + _GOLDEN * (high - low)
    top = value(best)
    for _ in range(60):
        leftward = best - low > high - best
        trial = np.where(leftward, low + _GOLDEN * (best - low), high - _GOLDEN * (high - best))
        found = value(trial)
        better = (found > top) | (leftward & (top == -np.inf))
        cut = np.where(better, best, trial)
        low, high = np.where(leftward == better, low, cut), np.where(leftward == better, cut, high)
        best, top = np.where(better, trial, best), np.maximum(found, top)
    return best
