"""The fitted curve of a group of rows, which is that of its units' distributions, mixed."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smcensored._types import Array, ArrayLike
from smcensored.data.rows import Rows
from smcensored.graphics._names import PREDICTIONS, qualified
from smcensored.graphics._view import View
from smcensored.inference.targets.at_risk_in_groups import AtRiskInGroups
from smcensored.inference.targets.mean_incidence import MeanIncidence
from smcensored.inference.targets.risk_sets import AtRisk
from smcensored.inference.targets.row_average import RowAverage
from smcensored.inference.targets.target import Target
from smcensored.likelihood.problem import Problem, linear
from smcensored.postestimation.predict.averages import Population
from smcensored.postestimation.predict.prediction import Grid
from smcensored.postestimation.predict.standardization import Standardized
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.new_data.new_rows import NewRows, read_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 1000
# The axis is logarithmic if a linear one would put a quarter of the values in this share of it.
_CROWDED = 0.005
_POINTS = 250
_NEAR_ZERO = 1e-3  # of the axis; at 0 itself a hazard or a density may be infinite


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
        values = np.sort(read_times(results._fit.spec, np.ravel(at), "at"))
        if np.ndim(at):
            return values
        # One number is the end of the curve, as a single point would draw nothing.
        start, end = times(results, None, ax, size)[0], values.item()
        return spaced(ax, start if start < end else end - 0.99 * abs(end), end, size)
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


def spaced(ax: Axes, start: float, end: float, size: int = _POINTS) -> Array:
    """Points that lie evenly along the x-axis."""
    is_log = ax.get_xscale() == "log" and start > 0
    return (np.geomspace if is_log else np.linspace)(start, end, size)


def times_after(grid: Array, given: float, ax: Axes) -> Array:
    """The grid moved to start at ``given``, and to go on for at least half its former length."""
    if given <= grid[0]:
        return grid
    return spaced(ax, given, max(grid[-1], given + np.ptp(grid) / 2), len(grid))


def within_data(grid: Array, rows: Rows, which: str) -> Array:
    """The grid from a group's first entry. A hazard, which may soar, also ends with its data."""
    start, last = max(grid[0], first_entry(rows)), extent(rows).max(initial=-np.inf)
    end = last if which == "hazard" and last > start else grid[-1]
    return np.unique(grid.clip(start, max(end, grid[1])))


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


def _at_risk_in_groups(
    view: View, problem: Problem, which: str, at: Array, cause: str | None
) -> Target:
    """The curve of rows that enter late and share an effect, from ``view.given`` on."""
    at = at.clip(view.given)
    knots = at if view.given == -np.inf else np.append(view.given, at)
    target = AtRiskInGroups(
        problem, lambda params: view.problem(params).family, which, knots, cause
    )
    target.at = at
    target.shares[target.stops <= view.given] = 0  # the hazard until then is conditioned away
    return target


def curve(
    view: View,
    problem: Problem,
    which: str,
    at: Array,
    alpha: float | None,
    stepped: bool,
    cause: str | None = None,
) -> tuple[Array, Array, Array]:
    """The fitted curve and its Wald limits. Beside steps, it is conditional on their start."""
    if which == "cdf":
        sf, lower, upper = curve(view, problem, "sf", at, alpha, stepped)
        return 1 - sf, 1 - upper, 1 - lower
    fit = view.results._fit
    changing = by_risk_set(problem) or view.enters_in_groups
    few = _thinned(problem if changing else _distinct(problem), fit.params)
    given = max(view.given, first_entry(problem.rows) if stepped else -np.inf)
    if view.enters_in_groups:
        target: Target = _at_risk_in_groups(view, few, which, at, cause)
    elif cause is not None:
        target = MeanIncidence(few, cause, at, given, changing)
    elif changing:
        target = AtRisk(few, which, at, given)
    else:
        target = _cohort(few, which, at, given, fit.params)
    estimate, _, lower, upper = fit.intervals("wald")(target, alpha or 0.05)
    # No unit that outlives a time can fail before it.
    possible = (at >= view.given) | (which == "sf")
    return estimate[0] * possible, lower[0] * possible, upper[0] * possible


def curve_name(view: View, which: str, problems: list[Problem], stepped: bool) -> str:
    """The label of the y-axis for the curves that `curve` gives for these groups of rows."""
    from_entry = stepped or (view.enters_in_groups and which != "hazard")
    late = from_entry and max(first_entry(problem.rows) for problem in problems) > view.given
    name = PREDICTIONS[which] + " of those at risk" * any(map(by_risk_set, problems))
    return qualified(name + " from the first entry" * late, view.qualifiers, view.given)
