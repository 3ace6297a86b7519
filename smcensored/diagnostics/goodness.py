"""Tests of fit, with p-values by the parametric bootstrap.

Under the model, each row's fitted probabilities bound a uniform value. The empirical cdf spreads
a censored unit evenly between its bounds, so one set of statistics serves every kind of row and
every regression, and is the classical one for a complete sample.

With competing risks these statistics are of the first event, and one more tests the causes. Under
truncation, what is seen of a row depends on the rest of its group, so the probabilities are taken
given the group's effect, and the empirical cdf is averaged over the posterior of that effect.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from smcensored._errors import quiet
from smcensored._parallel import check_count
from smcensored._types import Array, Predictors, Seed
from smcensored.data.rows import MASKED, Rows
from smcensored.diagnostics.residuals import exponential_rows
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.inference.intervals import bootstrap
from smcensored.inference.replication import Study
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.schemes import Complete, Grouped
from smcensored.schemes._estimated import evident_grouping
from smcensored.simulation.group_effects import effect_quantiles, given_effects
from smcensored.simulation.recorded_causes import cause_chances
from smcensored.simulation.refitting import Refits, draw_and_refit, plan_batches
from smcensored.simulation.simulator import pooled
from smcensored.simulation.spells import Spells

_EFFECTS = 8  # evenly spaced quantiles, which stand for the posterior of a group's effect
_TIED = 1e-9  # fitted probabilities this close differ only by rounding


def _distances(lower: Array, upper: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling distances from the uniform."""
    units = weights.sum(1)
    share, wide = weights / units[:, None], upper - lower > 1e-6
    slope = np.where(wide, share / (upper - lower), 0)
    knots = np.hstack([np.where(wide, lower, (lower + upper) / 2).clip(1e-300, 1 - 1e-16), upper])
    order = np.argsort(knots)
    knots, jumps, turns = (
        np.take_along_axis(a, order, 1)
        for a in (knots, np.hstack([share * ~wide, 0 * share]), np.hstack([slope, -slope]))
    )
    # Between two knots the gap to the uniform is a straight line, from ``start`` to ``end``.
    left, right = (
        np.pad(knots, ((0, 0), (1, 0))),
        np.pad(knots, ((0, 0), (0, 1)), constant_values=1),
    )
    width, tilt = right - left, np.pad(np.cumsum(turns, 1), ((0, 0), (1, 0))) - 1
    end = np.cumsum(np.pad(jumps, ((0, 0), (1, 0))) + tilt * width, 1)
    start = end - tilt * width
    below = np.where(left > 0, (start - tilt * left) ** 2 * np.log1p(width / left), 0)
    above = np.where(right < 1, (end + tilt * (1 - right)) ** 2 * np.log1p(width / (1 - right)), 0)
    return (
        np.where(width > 0, np.maximum(np.abs(start), np.abs(end)), 0).max(1),
        units * (width * (start * start + start * end + end * end)).sum(1) / 3,
        units * (below + above - tilt * tilt * width).sum(1),
    )


def is_complete(rows: Rows) -> bool:
    """Whether every row in use is exact."""
    return bool(((rows.lower == rows.upper) | (rows.counts == 0)).all())


@quiet
def cell_counts(problem: Problem, params: Array, scheme: Grouped) -> tuple[Array, Array]:
    """Observed and expected counts (replicate, cell), given the shares that were withdrawn."""
    rows = problem.rows
    fitted = Distribution(
        problem.family, [e[..., None] for e in linear(problem.predictors, params)]
    )
    counts, cells = np.broadcast_arrays(np.atleast_2d(rows.counts), scheme._cells(rows.upper))
    chances = -np.diff(fitted.sf(scheme._bounds[:-1]), append=0)
    expected = np.where(counts[..., None] > 0, counts[..., None] * chances, 0).sum(1)
    observed, left, staying = np.zeros(expected.shape), counts.sum(1), np.ones(len(counts))
    for stage in range(len(scheme.edges)):
        observed[:, stage] = (counts * (cells == stage)).sum(1)
        left = left - observed[:, stage]
        removed = scheme._removed(stage, left)
        left, staying = left - removed, staying * (1 - removed / np.maximum(left, 1))
        expected[:, stage + 1] *= staying
    observed[:, -1] = left
    return observed, expected


def _at_predictors(family: Family, rows: Rows, eta: Predictors) -> Rows:
    """`exponential_rows`, from predictors (..., row) in place of coefficients."""
    no_columns = np.empty((len(rows), 0))
    problem = Problem(family, rows, [Predictor(no_columns, e) for e in eta])
    return exponential_rows(problem, np.zeros((1, 0)))


def _fitted(problem: Problem, params: Array) -> tuple[Family, Predictors]:
    """The family and the predictors (effect, replicate, row) that each row is compared with.

    The first axis is there only for truncated groups, whose rows are taken given their effect.
    """
    family, eta = problem.family, linear(problem.predictors, params)
    if problem.groups is None or not problem.rows.truncated:
        return family, eta
    whole, shape = pooled(problem), (len(params), len(problem.rows))
    assert whole.groups is not None
    levels = (np.arange(_EFFECTS)[:, None] + 0.5) / _EFFECTS + np.zeros(whole.groups.max() + 1)
    flat = [np.broadcast_to(e, shape).ravel() for e in eta]
    effects = effect_quantiles(family, flat, whole.groups, levels, whole.rows, whole.continuing)
    return given_effects(family, eta, effects.reshape(_EFFECTS, *shape))


def _cause_distance(family: Family, eta: Predictors, rows: Rows, probabilities: Array) -> Array:
    """A Cramér-von Mises distance between the recorded causes and their fitted chances.

    The failures of known cause are put in the order of their fitted ``probabilities``. For each
    cause, the running count of its failures less the running sum of its chances then has mean 0,
    as in Lin, Wei and Ying (1993), Biometrika 80, 557-572. The distance is the mean of its square
    over the failures, summed over the causes, and divided by the number of failures.
    """
    assert rows.causes is not None
    weights = rows.counts * (rows.causes != MASKED) + np.zeros(probabilities.shape)
    recorded = rows.causes[..., None] == np.arange(len(family.causes))
    chances = cause_chances(family, eta, rows)
    residuals = weights[..., None] * (recorded - (chances.mean(0) if chances.ndim > 3 else chances))
    places = np.where(weights > 0, probabilities, 2.0)
    order = np.argsort(places)
    places, weights = (np.take_along_axis(a, order, 1) for a in (places, weights))
    squares = (np.take_along_axis(residuals, order[..., None], 1).cumsum(1) ** 2).sum(-1)
    # Failures that are tied have no order, so all take the sums at the last of them.
    positions = np.where(np.diff(places, append=3.0) > _TIED, np.arange(len(rows)), len(rows))
    last_tied = np.minimum.accumulate(positions[:, ::-1], 1)[:, ::-1]
    total = (weights * np.take_along_axis(squares, last_tied, 1)).sum(1)
    return np.asarray(total / np.maximum(weights.sum(1), 1) ** 2)


def _of_whole_spells(spells: Spells, low: Array, high: Array, weights: Array) -> list[Array]:
    """The bounds of the cumulative hazard over each spell, and its weight, from its rows'."""
    total = spells.reduce(np.add, low)
    return [total, total + spells.reduce(np.minimum, high - low), weights[..., spells.first_rows]]


@quiet
def statistics(
    problem: Problem,
    params: Array,
    complete: bool,
    scheme: Grouped | None,
    spells: Spells | None = None,
) -> dict[str, Array]:
    """Each statistic that applies, for coefficients with the axes (replicate, coefficient).

    ``complete`` asks for those of uncensored data too, and ``scheme`` for chi-square in its cells.
    """
    (family, eta), rows = _fitted(problem, params), problem.rows
    if family.joint:  # the times alone, against the earlier of failure and censoring
        (family, eta), rows = family.exits(eta), replace(rows, upper=rows.lower)
    hazards = _at_predictors(family, rows, eta)
    low, high, weights = np.broadcast_arrays(hazards.lower, hazards.upper, rows.counts)
    low, high = (np.where(weights > 0, h, 1.0) for h in (low, high))
    middles = 1 - (np.exp(-low) + np.exp(-high)) / 2 if family.causes else None
    if spells is not None:
        low, high, weights = _of_whole_spells(spells, low, high, weights)
    if low.ndim > 2:  # a row at each of its effects, with a share of its weight
        low, high, weights = (np.hstack(list(a)) for a in (low, high, weights / len(low)))
    out = dict(zip(["KS", "CvM", "AD"], _distances(-np.expm1(-low), -np.expm1(-high), weights)))
    if not family.regular:  # the first value lies on the threshold, at probability 0
        del out["AD"]
    elif complete:
        z, units = -special.ndtri_exp(-low), weights.sum(1)
        z -= ((weights * z).sum(1) / units)[:, None]
        u = special.ndtr(z / np.sqrt((weights * z * z).sum(1) / (units - 1))[:, None])
        _, w, a = _distances(u, u, weights)
        out |= {"W*": w * (1 + 0.5 / units), "A*": a * (1 + 0.75 / units + 2.25 / units**2)}
    if middles is not None:
        middles = middles.reshape(-1, *middles.shape[-2:]).mean(0)
        out["cause"] = _cause_distance(family, eta, rows, middles)
    if scheme is not None:
        observed, expected = cell_counts(problem, params, scheme)
        out["chi2"] = np.where(observed == expected, 0, (observed - expected) ** 2 / expected).sum(
            1
        )
    return out


def grouping(study: Study) -> Grouped | None:
    """The cells of grouped data: those of the scheme, or else those that the rows show.

    Empty cells made from gaps would be chosen by the data, and would make chi-square reject.
    """
    scheme = study.scheme or evident_grouping(study.problem.rows, gaps=False)
    return scheme if isinstance(scheme, Grouped) else None


def _exceedances(
    observed: dict[str, Array], scheme: Grouped | None, spells: Spells | None, refits: Refits
) -> Array:
    """The number of replicates with a fit, and of those at least as extreme in each statistic."""
    kept = refits.solution.converged
    simulated = statistics(refits.problem, refits.params, "W*" in observed, scheme, spells)
    extreme = [~(simulated[name][kept] < value * (1 - 1e-7)) for name, value in observed.items()]
    return np.array([kept.sum(), *np.sum(extreme, 1)])


@quiet
def test(
    study: Study, params: Array, reps: int, rng: Seed, n_jobs: int | None, progress: bool
) -> pd.DataFrame:
    """The table of statistics and p-values; with no replicates, the p-values are NaN."""
    problem, scheme, reps = study.problem, grouping(study), check_count("reps", reps, 0)
    # Under a scheme that can censor, a sample may be complete by chance; its replicates are not.
    complete = is_complete(problem.rows) and (isinstance(study.scheme, Complete | None))
    complete = complete and not study.nonregular
    observed = statistics(problem, params[None], complete, scheme, Spells.of(problem))
    if study.nonregular:  # a value can lie on an end of the support, at probability 0 or 1
        observed.pop("AD", None)
    table = pd.DataFrame(
        {"statistic": [x[0] for x in observed.values()], "pvalue": np.nan},
        pd.Index(observed, name="test"),
    )
    if reps:
        simulator = study.simulator(params, ties=True)
        batches = plan_batches(
            simulator,
            reps,
            partial(_exceedances, observed, scheme, simulator.spells),
            study.estimator,
            coefficients=problem.size,
            values_per_row=4,
        )
        kept, *counts = np.sum(list(draw_and_refit(batches, rng, n_jobs, progress)), 0)
        bootstrap.report(int(kept), reps)
        table["pvalue"] = (1 + np.array(counts)) / (1 + kept)
        table.attrs.update(replicates=int(kept), left_out=int(reps - kept))
    return table
