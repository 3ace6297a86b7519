"""Fitted curves over the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet, warn
from smcensored._types import Array, ArrayLike
from smcensored.data.rows import MASKED, Rows
from smcensored.diagnostics.nonparametric import estimable
from smcensored.distributions.frozen import Distribution
from smcensored.graphics import _empirical as empirical
from smcensored.graphics._axes import (
    DASHES,
    THICK,
    axes,
    band,
    dashes,
    draw,
    finish,
    fitted,
    span,
    subplots,
)
from smcensored.graphics._distributions import distributions_in, plot_distributions
from smcensored.graphics._fitted import (
    by_risk_set,
    curve,
    drawn_problem,
    enters_in_groups,
    extent,
    first_entry,
    is_net,
    times,
)
from smcensored.graphics._groups import FEW, Group, default_by, split
from smcensored.graphics._names import PREDICTIONS, naming, response_name, text, title
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.hypotheses.likelihood_ratio import check_comparable
from smcensored.reliability._numbers import check_between
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.submodels import label_of
from smcensored.workflows.comparison import results_by_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawn = CensoredResults | Distribution | Sequence[Distribution] | Mapping[Any, Distribution]
_PROBABILITIES = ("sf", "cdf")
# The delta method means nothing where a curve is next to 0 and its log is steep. A band is left
# out where it reaches this many times the curve.
_VAST = 30


def _groups(
    results: CensoredResults, by: ArrayLike | None, curves: int = 1
) -> list[tuple[str | None, Problem, Rows]]:
    """Of each group, which will have so many curves: its label, its problem, and its rows.

    Those rows are weighted by their numbers of units alone, for the table of numbers at risk.
    """
    spec, problem = results._fit.spec, drawn_problem(results)
    groups = split(spec, default_by(spec, FEW // curves) if by is None else by)
    units = replace(problem.rows, weights=spec.sample.counts)
    return [(group.label, problem.take(group.rows), units.take(group.rows)) for group in groups]


def _is_asked(at_risk: ArrayLike | bool | None) -> bool:
    return at_risk is not None and at_risk is not False


def _within(grid: Array, rows: Rows, which: str) -> Array:
    """The grid from a group's first entry. A hazard, which may soar, also ends with its data."""
    start, bounds = max(grid[0], first_entry(rows)), extent(rows)
    end = grid[-1] if which != "hazard" else max(bounds.max(initial=start), grid[1])
    return np.unique(grid.clip(start, end))


def _ylabel(results: CensoredResults, which: str, problems: list[Problem], stepped: bool) -> str:
    from_entry = stepped or (enters_in_groups(results) and which != "hazard")
    late = from_entry and max(first_entry(p.rows) for p in problems) > -np.inf
    label = PREDICTIONS[which] + " of those at risk" * any(map(by_risk_set, problems))
    return label + " from the first entry" * late + ", net" * is_net(results)


def _set_height(ax: Axes, which: str) -> None:
    if which in _PROBABILITIES:
        ax.set_ylim(0, 1.02 if which == "sf" else min(1.05 * ax.dataLim.y1, 1.02) or 1)
        return
    # Where a curve is next to 0 its band can be vast, and would flatten all else.
    lines = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    lines = [y[kept] for y in lines if (kept := (y > 0) & (y < np.inf)).any()] or [np.ones(1)]
    peaks, bars = [y.max() for y in lines], [bar.get_height() for bar in ax.patches]
    if ax.get_xscale() == "log":  # a rate spans as many decades as the times
        least = max(min(map(min, lines)) / 5, min(peaks) * ax.dataLim.x0 / ax.dataLim.x1)
        ax.set(yscale="log", ylim=(least, max([2.5 * max(peaks), *bars])))
        return
    # So would a curve that is unbounded at its start.
    past_start = max(y[len(y) // 50 * (y.argmax() == 0) :].max() for y in lines)
    outlines = [path.vertices[:, 1] for shade in ax.collections for path in shade.get_paths()]
    most_of_bands = max((np.quantile(y, 0.9) for y in outlines), default=0)
    top = np.clip(1.05 * most_of_bands, 1.6 * past_start, 4 * past_start)
    ax.set_ylim(0, min(1.05 * ax.dataLim.y1, max([top, *(1.05 * b for b in bars)])))


@quiet
def _plot(
    results: Drawn,
    which: str,
    by: ArrayLike | None,
    at: ArrayLike | None,
    alpha: float | None,
    ax: Axes | None,
    data: bool,
    at_risk: ArrayLike | bool | None = None,
    bandwidth: float | None = None,
) -> Figure:
    if given := distributions_in(results):
        if by is not None or _is_asked(at_risk):
            raise TypeError(
                "by= and at_risk= are for the rows of a fit. Give a dict of distributions instead."
            )
        return plot_distributions(given, which, at, ax)
    if not isinstance(results, CensoredResults):
        raise TypeError(
            "This plot takes the results of fit(), or one or several distributions, not a "
            f"{type(results).__name__}. For several fits, use plot_comparison."
        )
    groups, ax, rows = _groups(results, by), axes(ax), results._fit.spec.sample.rows
    grid, data = times(results, at, ax), data and not is_net(results)
    stepped, table = data and which in _PROBABILITIES and empirical.has_steps(rows), []
    for i, (label, problem, units) in enumerate(groups):
        x = _within(grid, problem.rows, which) if at is None else grid
        y, lower, upper = curve(results, problem, which, x, alpha, stepped)
        colour = draw(ax, x, y, dashes(i), linewidth=THICK, **naming(results, label)).get_color()
        table.append((label, units, colour))
        if alpha:
            vast = (upper > _VAST * y) & (which != "sf")
            band(ax, x, lower, np.where(vast, np.nan, upper), colour, alpha)
        colour = colour if label else "black"
        if stepped:
            empirical.draw_steps(ax, problem.rows, which, x, colour)
        elif data and which == "pdf":
            empirical.draw_histogram(ax, problem.rows, colour if label else None)
        elif data and which == "hazard" and estimable(rows):
            empirical.draw_hazard(ax, problem.rows, x, bandwidth, colour)
    span(ax)
    _set_height(ax, which)
    ylabel = _ylabel(results, which, [problem for _, problem, _ in groups], stepped)
    figure = finish(ax, response_name(results), ylabel, title(results))
    if _is_asked(at_risk):
        empirical.draw_at_risk(ax, table, at_risk)
    return figure


@checked
def plot_survival(
    results: Drawn,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    nonparametric: bool = True,
    *,
    at_risk: ArrayLike | bool | None = None,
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
    by : str or list of str or array_like, optional
        Groups: a column, several, or a label for each row. By default, the model's only column if
        that has at most six values.
    at : array_like, optional
        Where to evaluate the fitted curve. By default over the data, on a logarithmic axis if
        they span many decades.
    alpha : float or None
        One minus the level of the band; None for no band.
    ax : matplotlib.axes.Axes, optional
    nonparametric : bool
        Draw the nonparametric estimate. With late entry, both curves are then conditional on
        survival to the group's first entry.
    at_risk : bool or array_like, optional
        Add a table of the numbers at risk, at the ticks or at these times. It needs exact or
        right-censored rows. Under sampling weights it counts the units in the sample.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot(results, "sf", by, at, alpha, ax, nonparametric, at_risk)


@checked
def plot_cdf(
    results: Drawn,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    nonparametric: bool = True,
    *,
    at_risk: ArrayLike | bool | None = None,
) -> Figure:
    """The fitted cdf and its band, over the empirical one. See `plot_survival`."""
    return _plot(results, "cdf", by, at, alpha, ax, nonparametric, at_risk)


@checked
def plot_hazard(
    results: Drawn,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    nonparametric: bool = True,
    *,
    bandwidth: float | None = None,
) -> Figure:
    """The fitted hazard with a pointwise band, over a smoothed empirical hazard.

    With covariates it is the hazard of the whole group, which falls as its frailer units fail, even
    if each unit's own is constant.

    Parameters
    ----------
    results, by, at, alpha, ax
        As for `plot_survival`. The band is left out where it reaches 30 times the curve, as in
        `plot_density` and `plot_cdf`.
    nonparametric : bool
        Draw the empirical hazard: a local linear smooth of failures over time at risk, which does
        not sag at the ends of the data. Failures in intervals are spread by Turnbull's estimate.
        It is drawn for groups with at least 10 failures, while at least 10 units are at risk; not
        under right truncation, or left truncation with intervals.
    bandwidth : float, optional
        The half-width of the kernel, in the units of the response, or of its natural log on a
        logarithmic axis. By default it widens where failures are sparse.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if bandwidth is not None:
        check_between(0, bandwidth=bandwidth)
    return _plot(results, "hazard", by, at, alpha, ax, nonparametric, bandwidth=bandwidth)


@checked
def plot_density(
    results: Drawn,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The fitted density, over a histogram if no row is censored. See `plot_survival`."""
    return _plot(results, "pdf", by, at, alpha, ax, True)


@checked
@quiet
def plot_incidence(
    results: CensoredResults,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    nonparametric: bool = True,
    cause: object = None,
    *,
    at_risk: ArrayLike | bool | None = None,
) -> Figure:
    """Each cause's fitted cumulative incidence with a band, over the Aalen-Johansen estimate.

    Parameters
    ----------
    results : CensoredResults
        Of `smcensored.CompetingRisks`.
    by, at, alpha, ax, nonparametric, at_risk
        As for `plot_survival`, which also says how covariates and late entry are treated. The
        estimate needs exact or right-censored rows, and no masked cause. Groups are drawn unasked
        only if that makes at most six curves.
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
    groups, ax, rows = _groups(results, by, len(shown)), axes(ax), spec.sample.rows
    failed = rows.failed & (rows.counts > 0)
    vague = (rows.lower < rows.upper) | rows.from_cause(MASKED)
    if nonparametric and not (nonparametric := not (failed & vague).any()):
        warn(
            "Failures that are masked or lie in intervals have no Aalen-Johansen estimate, so only "
            "the fit is drawn."
        )
    grid = times(results, at, ax)
    for i, (label, (group, problem, _)) in enumerate(product(shown, groups)):
        x = _within(grid, problem.rows, "incidence") if at is None else grid
        y, lower, upper = curve(results, problem, "incidence", x, alpha, nonparametric, label)
        name = ", ".join(filter(None, [text(label), group]))
        colour = draw(ax, x, y, dashes(i), linewidth=THICK, **naming(results, name)).get_color()
        if alpha:
            band(ax, x, lower, upper, colour, alpha)
        if nonparametric:
            empirical.draw_incidence(ax, problem, causes.index(label), colour)
    span(ax)
    ax.set_ylim(0, min(1.05 * ax.dataLim.y1, 1.02))
    ylabel = _ylabel(results, "incidence", [problem for _, problem, _ in groups], nonparametric)
    figure = finish(ax, response_name(results), ylabel, title(results))
    if _is_asked(at_risk):
        empirical.draw_at_risk(ax, [(name, units, "black") for name, _, units in groups], at_risk)
    return figure


@checked
@quiet
def plot_comparison(
    results: Any,
    which: str = "sf",
    at: ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    by: ArrayLike | None = None,
) -> Figure:
    """The curves of several fits to the same data, each with its AIC.

    Parameters
    ----------
    results : list or dict of CensoredResults, or of Distribution
    which : {"sf", "cdf", "pdf", "hazard"}
    at : array_like, optional
        Where to evaluate the curves.
    ax : matplotlib.axes.Axes, optional
        With ``by``, a sequence of them.
    by : str or list of str or array_like, optional
        Groups, as for `plot_survival`, such as the arms of a trial. Each has a panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("which", which, [*_PROBABILITIES, "pdf", "hazard"])
    if by is None and (given := distributions_in(results)):
        return plot_distributions(given, which, at, ax)
    fits = results_by_name(results)
    first = next(iter(fits.values()))
    for fit in fits.values():
        check_comparable(first._fit, fit._fit)
    # Fits of the same units may hold them in another order.
    groups = list(zip(*(split(fit._fit.spec, by, FEW) for fit in fits.values())))
    count = len(groups)
    if ax is None and count > 1:
        ax = subplots(ncols=count, sharey=which == "sf", figsize=(1 + 3.8 * count, 4))
    if len(panels := np.ravel(axes(ax))) != count:
        raise ValueError(f"ax= takes one Axes for each of the {count} groups.")
    for panel, own in zip(panels, groups):
        figure = _compare(fits, own, which, at, panel)
    for panel in panels[1:]:
        panel.get_legend().remove()
        panel.set_ylabel("")
    return figure


def _compare(
    fits: Mapping[str, CensoredResults],
    groups: Sequence[Group],
    which: str,
    at: ArrayLike | None,
    ax: Axes,
) -> Figure:
    """One panel, with each fit's rows of one group."""
    first = next(iter(fits.values()))
    problems = [drawn_problem(fit).take(own.rows) for fit, own in zip(fits.values(), groups)]
    x, data, rows = times(first, at, ax), not is_net(first), problems[0].rows
    stepped = data and which in _PROBABILITIES and empirical.has_steps(rows)
    for i, ((name, fit), problem) in enumerate(zip(fits.items(), problems)):
        remark = f"AIC {fit.aic:.1f}" if fit.converged else fit.status
        y = curve(fit, problem, which, x, None, stepped)[0]
        draw(ax, x, y, DASHES[i % len(DASHES)], linewidth=1.8, label=text(f"{name} ({remark})"))
    if stepped:
        empirical.draw_steps(ax, rows, which, x, "black")
    elif which == "pdf":
        empirical.draw_histogram(ax, rows, None)
    elif data and which == "hazard" and estimable(rows):
        empirical.draw_hazard(ax, rows, x, None, "black")
    span(ax)
    _set_height(ax, which)
    ylabel = _ylabel(first, which, problems, stepped)
    return finish(ax, response_name(first), ylabel, groups[0].label)
