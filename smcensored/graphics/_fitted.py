"""The fitted curve of a group of rows, which is that of its units' distributions, mixed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smcensored._types import Array, ArrayLike
from smcensored.data.rows import Rows
from smcensored.inference.targets.at_risk_in_groups import AtRiskInGroups
from smcensored.inference.targets.mean_incidence import MeanIncidence
from smcensored.inference.targets.risk_sets import AtRisk
from smcensored.inference.targets.row_average import RowAverage
from smcensored.inference.targets.target import Target
from smcensored.likelihood.effect_posteriors import given_earlier_rows, mixed_over
from smcensored.likelihood.problem import Problem, linear
from smcensored.postestimation.predict.averages import Population
from smcensored.postestimation.predict.prediction import Grid
from smcensored.postestimation.predict.standardization import Standardized
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations
from smcensored.specification.new_data.new_rows import NewRows, read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 1000
# The axis is logarithmic if a linear one would put a quarter of the values in this share of it.
_CROWDED = 0.005
_POINTS = 250
_NEAR_ZERO = 1e-3  # of the axis; at 0 itself a hazard or a density may be infinite


def is_net(results: CensoredResults) -> bool:
    """Whether the background hazard is not known at all times, so that curves leave it out."""
    return combinations.VARYING in results._fit.spec.features


def drawn_problem(results: CensoredResults) -> Problem:
    """The fitted rows, with the family whose curves are drawn."""
    return _drawn_at(results, results._fit.params)


def enters_in_groups(results: CensoredResults) -> bool:
    """Whether rows that share an effect enter late, so that each has its own posterior of it."""
    outline = results._fit.spec.outline
    return bool(outline.groups and outline.left_truncated)


def _drawn_at(results: CensoredResults, params: Array) -> Problem:
    spec = results._fit.spec
    problem = spec.problem
    family = problem.family.net if is_net(results) else problem.family
    if not enters_in_groups(results):
        return replace(problem, family=family)
    assert spec.sample.groups is not None
    grid = given_earlier_rows(problem, spec.sample.groups.subject_codes(), params)
    window = problem.rows.window[0], np.full(len(problem.rows), np.inf)
    family, predictors = mixed_over(family, problem.predictors, grid, window)
    return Problem(family, problem.rows, predictors)


def first_entry(rows: Rows) -> float:
    return float(np.where(rows.counts > 0, rows.window[0], np.inf).min())


def extent(rows: Rows) -> Array:
    """The finite bounds of the rows in use."""
    bounds = np.concatenate([rows.lower, rows.upper])[np.tile(rows.counts > 0, 2)]
    return bounds[np.isfinite(bounds)]


def times(results: CensoredResults, at: ArrayLike | None, ax: Axes, size: int = _POINTS) -> Array:
    """Where to evaluate the curves: from where the data start to a little past their end.

    Values that span many decades get a logarithmic axis.
    """
    if at is not None:
        return np.sort(read_times(results._fit.spec, np.ravel(at), "at"))
    rows, positive = results._fit.spec.sample.rows, results._fit.spec.family.positive
    bounds, entry = extent(rows), first_entry(rows)
    low, high = bounds.min(), bounds.max()
    if positive and low > 0 and not ax.has_data() and np.quantile(bounds, 0.25) < _CROWDED * high:
        ax.set_xscale("log")
    if low > 0 and ax.get_xscale() == "log":
        return np.geomspace(max(low / 1.5, entry), high * 1.5, size)
    margin = (high - low or abs(high) or 1) / 10
    if entry > -np.inf:
        start = entry
    elif positive and low < (high - low) / 2:
        start = _NEAR_ZERO * high
    else:
        start = low if np.any((rows.lower == -np.inf) & (rows.upper == low)) else low - margin
    return np.linspace(start, high + margin / 2, size)


def _generic(problem: Problem) -> list[Array]:
    """The predictors at coefficients that are irrational, so that nothing cancels."""
    return linear(problem.predictors, np.sqrt(np.arange(problem.size) + np.pi))


def rows_differ(problem: Problem) -> bool:
    return any(not np.allclose(x, x[0], 1e-13, 0) for x in _generic(problem))


def _distinct(problem: Problem) -> Problem:
    """One row for all that have the same predictors, with their counts."""
    average = RowAverage(problem.predictors, problem.rows.counts)
    if average.distinct is None:
        return problem
    few = problem.take(average.distinct)
    return few.with_rows(replace(few.rows, weights=average.weights))


def by_risk_set(problem: Problem) -> bool:
    """Whether rows enter late and differ, so that those at risk are not a cohort from the start."""
    return bool((problem.rows.window[0] > -np.inf).any()) and rows_differ(problem)


def _thinned(problem: Problem, params: Array) -> Problem:
    """Few enough rows to average over, by systematic sampling in the order of the main predictor.

    One that counts many units is never left out. With late entry, rows are kept more often where
    few are at risk, since the curve there rests on them alone.
    """
    problem = replace(problem, groups=None)  # each row is marginal
    problem = problem if problem.used is None else problem.take(problem.used)
    rows = problem.rows
    if len(rows) <= _MOST_ROWS:
        return problem
    need = np.ones(len(rows))
    if rows.entry is not None:
        exits = np.where(rows.upper < np.inf, rows.upper, rows.lower)
        entered, left = np.sort(rows.entry), np.sort(exits)
        ends = np.array([rows.entry, exits])
        at_risk = np.searchsorted(entered, ends, "right") - np.searchsorted(left, ends)
        need = at_risk.min(0) ** -0.5
    order = np.argsort(
        np.zeros(len(rows)) + linear(problem.predictors, params)[problem.family.main]
    )
    sizes = np.cumsum((rows.counts * need)[order])
    marks = (np.arange(_MOST_ROWS) + np.random.default_rng(0).random(_MOST_ROWS)) / _MOST_ROWS
    chosen, repeats = np.unique(
        order[np.searchsorted(sizes, marks * sizes[-1])], return_counts=True
    )
    few = problem.take(chosen)
    return few.with_rows(replace(few.rows, weights=repeats / need[chosen]))


def _cohort(problem: Problem, which: str, at: Array, given: float, params: Array) -> Target:
    """The curve of a random one of the units that outlive ``given``."""
    counts, size = problem.rows.counts, len(problem.rows)
    survived = None if given == -np.inf else np.full(size, given)
    rows = NewRows(problem.predictors, pd.RangeIndex(size), np.arange(size), False, survived)
    grid = Grid(problem.family, which, rows, at, None)
    return Standardized([Population(grid, counts / counts.sum(), params)], None, grid.common_link())


def curve(
    results: CensoredResults,
    problem: Problem,
    which: str,
    at: Array,
    alpha: float | None,
    stepped: bool,
    cause: str | None = None,
) -> tuple[Array, Array, Array]:
    """The fitted curve and its Wald limits. Beside steps, it is conditional on their start."""
    if which == "cdf":
        sf, lower, upper = curve(results, problem, "sf", at, alpha, stepped)
        return 1 - sf, 1 - upper, 1 - lower
    fit = results._fit
    changing = by_risk_set(problem) or enters_in_groups(results)
    few = _thinned(problem if changing else _distinct(problem), fit.params)
    given = first_entry(problem.rows) if stepped else -np.inf
    if enters_in_groups(results):
        target: Target = AtRiskInGroups(
            few, lambda params: _drawn_at(results, params).family, which, at, cause
        )
    elif cause is not None:
        target = MeanIncidence(few, cause, at, given, changing)
    elif changing:
        target = AtRisk(few, which, at, given)
    else:
        target = _cohort(few, which, at, given, fit.params)
    estimate, _, lower, upper = fit.intervals("wald")(target, alpha or 0.05)
    return estimate[0], lower[0], upper[0]
