"""Fitted curves over the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import DataError, quiet, warn
from smcensored._types import Array, ArrayLike, Data
from smcensored.data.rows import MASKED, Rows
from smcensored.data.tables import columns
from smcensored.diagnostics.nonparametric import estimable
from smcensored.distributions.frozen import Distribution
from smcensored.graphics import _empirical as empirical
from smcensored.graphics._axes import THICK, axes, band, dashes, draw, finish, fitted, span
from smcensored.graphics._distributions import distributions_in, plot_distributions
from smcensored.graphics._fitted import curve, curve_name, spaced, times, times_after, within_data
from smcensored.graphics._groups import FEW, MOST, default_by, row_labels, split
from smcensored.graphics._heights import PROBABILITIES, set_height
from smcensored.graphics._names import PREDICTIONS, naming, qualified, text, title
from smcensored.graphics._response import response_name
from smcensored.graphics._view import View, qualifiers
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.predict.prediction import Grid, grid_of
from smcensored.reliability._numbers import check_between
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.new_data.new_rows import read_times
from smcensored.specification.submodels import label_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawn = CensoredResults | Distribution | Sequence[Distribution] | Mapping[Any, Distribution]
_OF_ROWS = ("cause", "history", "subject", "offset")  # keywords of `predict` that need exog
# The delta method means nothing where a curve is next to 0 and its log is steep. A band is left
# out where it reaches this many times the curve.
_VAST = 30


def _groups(
    view: View, by: ArrayLike | None, curves: int = 1
) -> list[tuple[str | None, Problem, Rows]]:
    """Of each group, which will have so many curves: its label, its problem, and its rows.

    Those rows are weighted by their numbers of units alone, for the table of numbers at risk.
    """
    spec, problem = view.results._fit.spec, view.problem()
    groups = split(spec, default_by(spec, FEW // curves) if by is None else by)
    units = replace(problem.rows, weights=spec.sample.counts)
    return [(group.label, problem.take(group.rows), units.take(group.rows)) for group in groups]


def _is_asked(at_risk: ArrayLike | bool | None) -> bool:
    return at_risk is not None and at_risk is not False


def _draw_fitted(
    ax: Axes,
    x: Array,
    values: Sequence[Array],
    which: str,
    alpha: float | None,
    i: int,
    **name: str,
) -> str:
    """Draw curve ``i`` from its estimates, lower limits and upper limits; give its colour."""
    y, lower, upper = values
    colour = draw(ax, x, y, dashes(i), linewidth=THICK, **name).get_color()
    if alpha:
        vast = (upper > _VAST * y) & (which in ("cdf", "pdf", "hazard"))
        band(ax, x, lower, np.where(vast, np.nan, upper), colour, alpha)
    return colour


def _view_of_fitted_rows(
    results: CensoredResults, given: ArrayLike | None, options: Mapping[str, Any]
) -> View:
    """Check the keywords of a plot that has no ``exog``."""
    spec = results._fit.spec
    of_rows = [key for key in options if key in _OF_ROWS or key.startswith("exog_")]
    names_column = isinstance(given, str) and columns.number(given) is None
    if names_column or np.asarray(given).ndim:
        of_rows.append("given")
    if of_rows:
        example = "" if spec.has_covariates else ", which for this model may be exog={}"
        needs = "must be one number" if of_rows[0] == "given" else "does not apply"
        raise ValueError(
            f"For the mean curve of the fitted rows, {of_rows[0]}= {needs}. For the curves of "
            f"single rows, give those rows as exog={example}."
        )
    if given is None:
        return View(results, options)
    start = read_times(spec, given, "given").item()
    if np.isnan(start) or start == np.inf:
        raise ValueError(f"given={given!r} must be a finite time.")
    return View(results, options, start)


def _plot_fitted_rows(
    view: View,
    which: str,
    by: ArrayLike | None,
    at: ArrayLike | None,
    alpha: float | None,
    ax: Axes | None,
    data: bool,
    at_risk: ArrayLike | bool | None,
    bandwidth: float | None,
) -> Figure:
    """The mean curve of each group of the fitted rows, over what its data show."""
    results = view.results
    groups, ax, rows = _groups(view, by), axes(ax), results._fit.spec.sample.rows
    grid, data = times(results, at, ax), data and view.is_of_data
    grid = times_after(grid, view.given, ax) if at is None else grid
    stepped, table = data and which in PROBABILITIES and empirical.has_steps(rows), []
    for i, (label, problem, units) in enumerate(groups):
        x = within_data(grid, problem.rows, which) if at is None else grid
        values = curve(view, problem, which, x, alpha, stepped)
        colour = _draw_fitted(ax, x, values, which, alpha, i, **naming(results, label))
        table.append((label, units, colour))
        colour = empirical.darker(colour) if label else "black"
        if stepped:
            empirical.draw_steps(ax, problem.rows, which, x, colour, view.given)
        elif data and which == "pdf":
            empirical.draw_histogram(ax, problem.rows, colour if label else None, view.given)
        elif data and which == "hazard" and estimable(rows):
            empirical.draw_hazard(ax, problem.rows, x, bandwidth, colour, view.given)
    span(ax)
    set_height(ax, which)
    ylabel = curve_name(view, which, [problem for _, problem, _ in groups], stepped)
    figure = finish(ax, response_name(results), ylabel, title(results))
    if _is_asked(at_risk):
        empirical.draw_at_risk(ax, table, at_risk)
    return figure


def _plot_new_rows(
    results: CensoredResults,
    which: str,
    exog: Data,
    at: ArrayLike | None,
    given: ArrayLike | None,
    alpha: float | None,
    ax: Axes | None,
    options: Mapping[str, Any],
) -> Figure:
    """The curve that `predict` gives for each row of ``exog``."""
    fit = results._fit
    # One value is enough to check the rows and the keywords, before any axes are made.
    checked_grid = Grid.of(fit.spec, exog, which, [1.0], given, options)
    rows = checked_grid.rows
    if not 0 < len(rows.index) <= MOST:
        raise ValueError(
            f"exog= has {len(rows.index):,} rows, and each is a curve. Give 1 to {MOST}; for the "
            "mean curve of many rows, use plot_standardized(results, exog=rows)."
        )
    if lost := len(rows.index) - len(rows.positions):
        raise DataError(f"{lost} of the rows of exog= have a missing value. Drop or fill them.")
    ax = axes(ax)
    x, starts = times(results, at, ax), rows.given
    if at is None and starts is not None:
        x = times_after(x, starts.min(), ax)
        x = np.union1d(spaced(ax, x[0], times_after(x, starts.max(), ax)[-1]), starts.clip(x[0]))
    grid, intervals = grid_of(fit, exog, which, x, given, options), fit.intervals("wald")
    parts = [intervals(target, alpha or 0.05) for target in grid.targets()]
    y, _, lower, upper = (grid.join(list(column)) for column in zip(*parts))
    labels = row_labels(fit.spec, exog, rows.index, starts)
    for i, label in enumerate(labels):
        # Before its own condition a row's curve says nothing.
        shown = x >= (-np.inf if starts is None or at is not None else starts[i])
        values = y[i, shown], lower[i, shown], upper[i, shown]
        _draw_fitted(ax, x[shown], values, which, alpha, i, **naming(results, label))
    span(ax)
    set_height(ax, which)
    name = PREDICTIONS[which] + (f" of {grid.cause}" if grid.cause else "")
    common = starts[0] if starts is not None and not np.ptp(starts) else -np.inf
    ylabel = qualified(name, qualifiers(results, options), common)
    return finish(ax, response_name(results), ylabel, title(results))


@quiet
def _plot(
    results: Drawn,
    which: str,
    by: ArrayLike | None,
    at: ArrayLike | None,
    alpha: float | None,
    ax: Axes | None,
    data: bool,
    exog: Data | None,
    given: ArrayLike | None,
    options: Mapping[str, Any],
    at_risk: ArrayLike | bool | None = None,
    bandwidth: float | None = None,
) -> Figure:
    of_fitted_rows = by is not None or _is_asked(at_risk)
    if distributions := distributions_in(results):
        if of_fitted_rows:
            raise TypeError(
                "by= and at_risk= are for the rows of a fit. Give a dict of distributions instead."
            )
        stated = [key for key, x in {"exog": exog, "given": given}.items() if x is not None]
        if stated := [*stated, *options]:
            raise TypeError(f"A plot of distributions takes no {stated[0]}=.")
        return plot_distributions(distributions, which, at, ax)
    if not isinstance(results, CensoredResults):
        raise TypeError(
            "This plot takes the results of fit(), or one or several distributions, not a "
            f"{type(results).__name__}. For several fits, use plot_comparison."
        )
    if isinstance(by, Mapping | pd.DataFrame):
        raise TypeError("by= names groups of the fitted rows. Give new rows as exog=.")
    if exog is None:
        view = _view_of_fitted_rows(results, given, options)
        return _plot_fitted_rows(view, which, by, at, alpha, ax, data, at_risk, bandwidth)
    if of_fitted_rows:
        raise TypeError(
            "by= and at_risk= are for the fitted rows. With exog=, each new row has its own curve."
        )
    return _plot_new_rows(results, which, exog, at, given, alpha, ax, options)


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
    exog: Data | None = None,
    given: ArrayLike | None = None,
    **options: Any,
) -> Figure:
    """Fitted survival with a pointwise band, over the Kaplan-Meier or Turnbull estimate.

    With covariates, the fitted curve is the mean of those of the group's units; of 1,000 of
    them if there are more. With late entry or (start, stop] rows, it comes from the mean fitted
    hazard of the rows at risk, as the Kaplan-Meier estimate does from their failures.

    The y-axis runs from 0 to 1, unless all the curves stay within 0.2 of one end: it then follows
    them, as for the few failures in a warranty period.

    Parameters
    ----------
    results : CensoredResults or Distribution, or list or dict of Distribution
        A distribution, which may be scipy's, has a curve for each set of its parameters, and no
        band or data. The keys of a dict are the legend.
    by : str or list of str or array_like, optional
        Groups: a column, several, or a label for each row. By default, the model's only column if
        that has at most six values.
    at : array_like, optional
        Where to evaluate the fitted curve, and so the range of the x-axis; one number is where it
        ends. By default over the data, on a logarithmic axis if they span many decades.
    alpha : float or None
        One minus the level of the band; None for no band.
    ax : matplotlib.axes.Axes, optional
    nonparametric : bool
        Draw the nonparametric estimate. With late entry, both curves are then conditional on
        survival to the group's first entry. It is drawn only where it estimates the fitted curve,
        so not with ``exog``, ``net``, ``conditional`` or ``without``.
    at_risk : bool or array_like, optional
        Add a table of the numbers at risk, at the ticks or at these times. It needs exact or
        right-censored rows. Under sampling weights it counts the units in the sample.
    exog : DataFrame or dict or array_like, optional
        Up to 20 new rows, as for `CensoredResults.predict`. Each has a curve, in place of the
        groups of fitted rows. The legend shows their values, or their index if that is text.
    given : float or array_like or str, optional
        Condition on survival to this time. The nonparametric estimate is conditional too, and is
        left out if the time is past the data or inside an interval of Turnbull's. With ``exog``,
        each row may have its own time, in a list or a column.
    **options
        Keywords of `CensoredResults.predict`. ``net=True`` leaves out a background hazard,
        ``conditional=True`` gives the curve in a group with no random effect, and ``without=``
        removes competing causes. With ``exog``, also ``offset``, ``history`` and ``subject``, and
        for a hazard ``cause``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot(results, "sf", by, at, alpha, ax, nonparametric, exog, given, options, at_risk)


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
    exog: Data | None = None,
    given: ArrayLike | None = None,
    **options: Any,
) -> Figure:
    """The fitted cdf and its band, over the empirical one. See `plot_survival`."""
    return _plot(results, "cdf", by, at, alpha, ax, nonparametric, exog, given, options, at_risk)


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
    exog: Data | None = None,
    given: ArrayLike | None = None,
    **options: Any,
) -> Figure:
    """The fitted hazard with a pointwise band, over a smoothed empirical hazard.

    With covariates it is the hazard of the whole group, which falls as its frailer units fail, even
    if each unit's own is constant.

    Parameters
    ----------
    results, by, at, alpha, ax, exog, given, **options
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
    return _plot(
        results, "hazard", by, at, alpha, ax, nonparametric, exog, given, options, None, bandwidth
    )


@checked
def plot_density(
    results: Drawn,
    by: ArrayLike | None = None,
    at: ArrayLike | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
    *,
    exog: Data | None = None,
    given: ArrayLike | None = None,
    **options: Any,
) -> Figure:
    """The fitted density, over a histogram if no row is censored. See `plot_survival`."""
    return _plot(results, "pdf", by, at, alpha, ax, True, exog, given, options)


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
    view = View(results)
    groups, ax, rows = _groups(view, by, len(shown)), axes(ax), spec.sample.rows
    failed = rows.failed & (rows.counts > 0)
    vague = (rows.lower < rows.upper) | rows.from_cause(MASKED)
    if nonparametric and not (nonparametric := not (failed & vague).any()):
        warn(
            "Failures that are masked or lie in intervals have no Aalen-Johansen estimate, so only "
            "the fit is drawn."
        )
    grid = times(results, at, ax)
    for i, (label, (group, problem, _)) in enumerate(product(shown, groups)):
        x = within_data(grid, problem.rows, "incidence") if at is None else grid
        values = curve(view, problem, "incidence", x, alpha, nonparametric, label)
        name = ", ".join(filter(None, [text(label), group]))
        colour = _draw_fitted(ax, x, values, "incidence", alpha, i, **naming(results, name))
        if nonparametric:
            empirical.draw_incidence(ax, problem, causes.index(label), empirical.darker(colour))
    span(ax)
    set_height(ax, "incidence")
    ylabel = curve_name(view, "incidence", [problem for _, problem, _ in groups], nonparametric)
    figure = finish(ax, response_name(results), ylabel, title(results))
    if _is_asked(at_risk):
        empirical.draw_at_risk(ax, [(name, units, "black") for name, _, units in groups], at_risk)
    return figure
