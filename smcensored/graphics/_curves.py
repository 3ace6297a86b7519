"""Fitted curves. That of a group is the curve of its units' fitted distributions, mixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._errors import check_choice, quiet, warn
from smcensored._types import Array, ArrayLike
from smcensored.data.formula import Encoder
from smcensored.data.rows import Rows
from smcensored.diagnostics.goodness import is_complete
from smcensored.diagnostics.nonparametric import aalen_johansen, estimable, steps
from smcensored.distributions.competing import MASKED
from smcensored.distributions.frozen import Distribution
from smcensored.graphics._axes import axes, finish, fitted, text
from smcensored.graphics._distributions import LABELS, distributions_in, plot_distributions
from smcensored.inference.functions import AtRisk, Averaged
from smcensored.inference.incidence import MeanIncidence
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.likelihood_ratio import check_comparable
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations
from smcensored.specification.causes import label_of
from smcensored.specification.grouping import groups_of, whole_table
from smcensored.workflows.comparison import results_by_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawn = CensoredResults | Distribution | Sequence[Distribution] | Mapping[Any, Distribution]
_MOST_ROWS = 1000
# The axis is logarithmic if a linear one would put a quarter of the values in this share of it.
_CROWDED = 0.005
_PROBABILITIES = ("sf", "cdf")


def _is_net(results: CensoredResults) -> bool:
    """Whether the background hazard is not known at all times, so that curves leave it out."""
    return combinations.VARYING in results._fit.spec.features


def _drawn(results: CensoredResults) -> Problem:
    problem = results._fit.spec.problem
    return replace(problem, family=problem.family.net) if _is_net(results) else problem


def _groups(results: CensoredResults, by: ArrayLike) -> Iterator[tuple[str | None, Problem]]:
    """Each group's label and rows. A model of one column with few values is grouped by it."""
    model, problem = results.model, _drawn(results)
    columns = {
        name for d in model._spec.outline.designs if isinstance(d, Encoder) for name in d.columns
    }
    if by is None and len(columns) == 1 and whole_table(model._spec).offers(name := columns.pop()):
        by = name if len(groups_of(model._spec, name, "by")[1]) <= 6 else None
    codes, labels = (
        (np.zeros(len(problem.rows)), [None]) if by is None else groups_of(model._spec, by, "by")
    )
    if len(labels) > 20:
        raise ValueError(f"by= has {len(labels)} values, too many to draw. Cut it into groups.")
    for code, label in enumerate(labels):
        if (rows := (codes == code) & (problem.rows.counts > 0)).any():
            yield (
                None if by is None else text(f"{by} = {label}" if isinstance(by, str) else label),
                problem.take(rows),
            )


def _grid(results: CensoredResults, at: ArrayLike, ax: Axes) -> Array:
    """Where to evaluate the curves. Values that span many decades get a logarithmic axis."""
    if at is not None:
        return np.sort(np.asarray(at, dtype=float))
    rows, positive = results._fit.spec.sample.rows, results._fit.spec.family.positive
    bounds = np.concatenate([rows.lower, rows.upper])[np.tile(rows.counts > 0, 2)]
    bounds = bounds[np.isfinite(bounds)]
    low, high = bounds.min(), bounds.max()
    if positive and low > 0 and not ax.has_data() and np.quantile(bounds, 0.25) < _CROWDED * high:
        ax.set_xscale("log")
    if low > 0 and ax.get_xscale() == "log":
        return np.geomspace(low / 1.5, high * 1.5, 250)
    start = 2e-3 * high if positive else low - (high - low) / 10
    return np.linspace(start, high + (high - start) / 20, 250)


def _thinned(problem: Problem) -> Problem:
    """Few enough rows to average over. One that counts many units is never left out."""
    problem, counts = replace(problem, groups=None), problem.rows.counts  # each is marginal
    if problem.totals.count <= _MOST_ROWS or np.ptp(counts[counts > 0]) == 0:
        return problem.subsample(_MOST_ROWS)
    marks = (np.arange(_MOST_ROWS) + np.random.default_rng(0).random(_MOST_ROWS)) / _MOST_ROWS
    chosen, times = np.unique(
        np.searchsorted(np.cumsum(counts), marks * counts.sum()), return_counts=True
    )
    few = problem.take(chosen)
    return few.with_rows(replace(few.rows, weights=1.0 * times))


def _by_risk_set(problem: Problem) -> bool:
    """Whether rows enter late and differ, so that those at risk are not a cohort from the start."""
    differ = any(np.ptp(p.dense, axis=0).any() or np.ptp(p.offset) for p in problem.predictors)
    return differ and bool((problem.rows.window[0] > -np.inf).any())


def _curve(
    results: CensoredResults, problem: Problem, which: str, at: Array, alpha: float, stepped: bool
) -> list[Array]:
    """The fitted curve, its error and its Wald limits. Beside steps, it starts where they do."""
    if which == "cdf":
        sf, error, lower, upper = _curve(results, problem, "sf", at, alpha, stepped)
        return [1 - sf, error, 1 - upper, 1 - lower]
    results._fit.spec.allow(combinations.CURVES)
    given = _first_entry(problem.rows) if stepped else -np.inf
    target = (AtRisk if _by_risk_set(problem) else Averaged)(_thinned(problem), which, at, given)
    return [a[0] for a in results._fit.intervals("wald")(target, alpha)]


def _first_entry(rows: Rows) -> float:
    return float(np.where(rows.counts > 0, rows.window[0], np.inf).min())


def _has_steps(rows: Rows) -> bool:
    if not estimable(rows):
        warn("These truncated rows have no nonparametric estimate, so only the fit is drawn.")
    return estimable(rows)


def _label(which: str, problems: list[Problem], stepped: bool) -> str:
    late = stepped and max(_first_entry(p.rows) for p in problems) > -np.inf
    at_risk = any(map(_by_risk_set, problems))
    return (
        LABELS.get(which, "Incidence")
        + " of those at risk" * at_risk
        + " from the first entry" * late
    )


def _draw_steps(ax: Axes, rows: Rows, which: str, at: Array, **style: Any) -> None:
    """The nonparametric curve, which slopes where the data do not say where it falls."""
    falls = np.array(steps(rows))
    lower, upper, sf = falls[:, np.isfinite(falls[1])]
    levels, last = np.repeat(np.append(1, sf), 2), rows.lower[rows.counts > 0].max()
    x = np.column_stack([lower, upper]).ravel()
    x = np.array([min([max(at[0], _first_entry(rows)), *x]), *x, max([last, *x])])
    # Below a left-censoring limit the data give no curve, only its value at the limit.
    known = x > -np.inf
    marker = {} if known.all() else {"marker": "o", "markersize": 4, "markevery": [0]}
    levels = 1 - levels if which == "cdf" else levels
    ax.plot(x[known], levels[known], linewidth=1, **marker, **style)


def _draw_histogram(ax: Axes, rows: Rows, **style: Any) -> None:
    if is_complete(rows) and not rows.truncated:
        rows = rows.take(rows.counts > 0)
        bins = int(np.clip(2 * np.cbrt(rows.counts.sum()), 5, 60))
        space = np.geomspace if ax.get_xscale() == "log" else np.linspace
        edges = space(rows.lower.min(), rows.lower.max(), bins + 1) if np.ptp(rows.lower) else bins
        ax.hist(rows.lower, edges, weights=rows.counts, density=True, alpha=0.25, **style)


def _set_height(ax: Axes, which: str) -> None:
    # Where a curve is next to 0 its band can be vast, and would flatten all else.
    peaks = [np.nanmax(line.get_ydata()) for line in ax.lines]
    top = max([2.5 * max(peaks), *(bar.get_height() for bar in ax.patches)])
    if which not in _PROBABILITIES and ax.get_xscale() == "log":
        # A rate spans as many decades as the times.
        least = min(np.nanmin(line.get_ydata()) for line in ax.lines)
        ax.set(yscale="log", ylim=(max(least / 5, min(peaks) * ax.dataLim.x0 / ax.dataLim.x1), top))
    else:
        ax.set_ylim(0, 1.02 if which in _PROBABILITIES else min(ax.get_ylim()[1], top))


@quiet
def _plot(
    results: Drawn,
    which: str,
    by: ArrayLike,
    at: ArrayLike,
    alpha: float | None,
    ax: Axes,
    data: bool,
) -> Figure:
    if given := distributions_in(results):
        if by is not None:
            raise TypeError("by= groups the rows of a fit. Give a dict of distributions instead.")
        return plot_distributions(given, which, at, ax)
    if not isinstance(results, CensoredResults):
        raise TypeError(
            "This plot takes the results of fit(), or one or several distributions, not a "
            f"{type(results).__name__}. For several fits, use plot_comparison."
        )
    groups, ax = list(_groups(results, by)), axes(ax)
    data = data and not _is_net(results)
    at, stepped = (
        _grid(results, at, ax),
        data and which in _PROBABILITIES and _has_steps(results._fit.spec.sample.rows),
    )
    for label, problem in groups:
        curve, _, lower, upper = _curve(results, problem, which, at, alpha or 0.05, stepped)
        colour = ax.plot(at, curve, linewidth=2, label=label)[0].get_color()
        if alpha:
            # The delta method means nothing where the curve is next to 0 and its log is steep.
            sound = ~(upper > 30 * curve) | (which == "sf")
            ax.fill_between(at, lower, upper, where=sound, color=colour, alpha=0.15, linewidth=0)
        if stepped:
            _draw_steps(ax, problem.rows, which, at, color=colour)
        elif data and which == "pdf":
            _draw_histogram(ax, problem.rows, color=colour)
    _set_height(ax, which)
    title = type(results.model).__name__ + ("" if results.converged else f" ({results.status})")
    ylabel = _label(which, [problem for _, problem in groups], stepped) + ", net" * _is_net(results)
    return finish(ax, results.model.endog_names, ylabel, title)


def plot_survival(
    results: Drawn,
    by: Any = None,
    at: Any = None,
    alpha: float | None = 0.05,
    ax: Any = None,
    nonparametric: bool = True,
) -> Figure:
    """Fitted survival with a pointwise band, over the Kaplan-Meier or Turnbull estimate.

    With covariates, the fitted curve is the mean of those of the group's units; of 1,000 of
    them if there are more. With late entry or (start, stop] rows, it comes from the mean fitted
    hazard of the rows at risk, as the Kaplan-Meier estimate does from their failures.

    Parameters
    ----------
    results : CensoredResults or Distribution, or list or dict of Distribution
        A distribution, which may be scipy's, has a curve for each set of its parameters, and no
        band or data. The keys of a dict are the legend.
    by : str or array_like, optional
        Groups. By default, the model's only column if that has at most six values.
    at : array_like, optional
        Where to evaluate the fitted curve. By default over the data, on a logarithmic axis if
        they span many decades.
    alpha : float or None
        One minus the level of the band; None for no band.
    ax : matplotlib.axes.Axes, optional
    nonparametric : bool
        Draw the nonparametric estimate. With late entry, both curves are then conditional on
        survival to the group's first entry.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot(results, "sf", by, at, alpha, ax, nonparametric)


def plot_cdf(
    results: Drawn,
    by: Any = None,
    at: Any = None,
    alpha: float | None = 0.05,
    ax: Any = None,
    nonparametric: bool = True,
) -> Figure:
    """The fitted cdf and its band, over the empirical one. See `plot_survival`."""
    return _plot(results, "cdf", by, at, alpha, ax, nonparametric)


def plot_hazard(
    results: Drawn,
    by: Any = None,
    at: Any = None,
    alpha: float | None = 0.05,
    ax: Any = None,
) -> Figure:
    """The fitted hazard with a pointwise band. See `plot_survival` for the arguments.

    The band is left out where it reaches 30 times the curve, as in `plot_density` and `plot_cdf`.
    """
    return _plot(results, "hazard", by, at, alpha, ax, False)


def plot_density(
    results: Drawn,
    by: Any = None,
    at: Any = None,
    alpha: float | None = 0.05,
    ax: Any = None,
) -> Figure:
    """The fitted density, over a histogram if no row is censored. See `plot_survival`."""
    return _plot(results, "pdf", by, at, alpha, ax, True)


def _draw_incidence_steps(ax: Axes, problem: Problem, k: int, **style: Any) -> None:
    rows = problem.rows
    found = aalen_johansen(rows, np.equal(problem.predictors[-1].offset, k), 0.05).incidence
    x = [max(_first_entry(rows), 0), *found.index, rows.lower[rows.counts > 0].max()]
    ax.step(
        x, np.append(0, found)[[*range(len(found) + 1), -1]], where="post", linewidth=1, **style
    )


@quiet
def plot_incidence(
    results: CensoredResults,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    nonparametric: bool = True,
    cause: Any = None,
) -> Figure:
    """Each cause's fitted cumulative incidence with a band, over the Aalen-Johansen estimate.

    Parameters
    ----------
    results : CensoredResults
        Of `smcensored.CompetingRisks`.
    by, at, alpha, ax, nonparametric
        As for `plot_survival`, which also says how covariates and late entry are treated. The
        estimate needs exact or right-censored rows, and no masked cause.
    cause : optional
        The one cause to draw; by default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = fitted(results)._fit.spec
    if not (causes := list(spec.family.causes)):
        raise TypeError("plot_incidence takes a fit of CompetingRisks. Use plot_survival.")
    shown = causes if cause is None else [label_of(spec, "cause", cause)]
    groups, ax, rows = list(_groups(results, by)), axes(ax), spec.sample.rows
    failed = (rows.upper < np.inf) & (rows.counts > 0)
    vague = (rows.lower < rows.upper) | (spec.problem.predictors[-1].offset == MASKED)
    if nonparametric and not (nonparametric := not (failed & vague).any()):
        warn(
            "Failures that are masked or lie in intervals have no Aalen-Johansen estimate, so only "
            "the fit is drawn."
        )
    at = _grid(results, at, ax)
    for label, (group, problem) in product(shown, groups):
        given = _first_entry(problem.rows) if nonparametric else -np.inf
        target = MeanIncidence(_thinned(problem), label, at, given, _by_risk_set(problem))
        curve, _, lower, upper = (
            a[0] for a in results._fit.intervals("wald")(target, alpha or 0.05)
        )
        name = ", ".join(filter(None, [text(label), group]))
        colour = ax.plot(at, curve, linewidth=2, label=name)[0].get_color()
        if alpha:
            ax.fill_between(at, lower, upper, color=colour, alpha=0.15, linewidth=0)
        if nonparametric:
            _draw_incidence_steps(ax, problem, causes.index(label), color=colour)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    title = spec.title + ("" if results.converged else f" ({results.status})")
    ylabel = _label("incidence", [problem for _, problem in groups], nonparametric)
    return finish(ax, results.model.endog_names, ylabel, title)


@quiet
def plot_comparison(
    results: Any, which: str = "sf", at: ArrayLike | None = None, ax: Axes | None = None
) -> Figure:
    """The curves of several fits to the same data, each with its AIC.

    Parameters
    ----------
    results : list or dict of CensoredResults, or of Distribution
    which : {"sf", "cdf", "pdf", "hazard"}
    at : array_like, optional
        Where to evaluate the curves.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("which", which, LABELS)
    if given := distributions_in(results):
        return plot_distributions(given, which, at, ax)
    fits = results_by_name(results)
    first = next(iter(fits.values()))
    ax, rows = axes(ax), first._fit.spec.sample.rows
    at = _grid(first, at, ax)
    stepped = which in _PROBABILITIES and not _is_net(first) and _has_steps(rows)
    for name, fit in fits.items():
        check_comparable(first._fit, fit._fit)
        remark = f"AIC {fit.aic:.1f}" if fit.converged else fit.status
        curve = _curve(fit, _drawn(fit), which, at, 0.05, stepped)[0]
        ax.plot(at, curve, label=text(f"{name} ({remark})"))
    if stepped:
        _draw_steps(ax, rows, which, at, color="black", label="Nonparametric")
    elif which == "pdf":
        _draw_histogram(ax, rows, color="grey")
    _set_height(ax, which)
    label = _label(
        which, [fit._fit.spec.problem for fit in fits.values()], stepped
    ) + ", net" * _is_net(first)
    return finish(ax, first.model.endog_names, label)
