"""The curves of several fits on the same axes: rival models, or arms that were fitted apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet
from smcensored._types import Array, ArrayLike
from smcensored.data.rows import Rows
from smcensored.diagnostics.nonparametric import estimable
from smcensored.graphics import _empirical as empirical
from smcensored.graphics._axes import DASHES, axes, draw, finish, next_colour, span, subplots
from smcensored.graphics._distributions import distributions_in, plot_distributions
from smcensored.graphics._fitted import curve, curve_name, spaced, times, within_data
from smcensored.graphics._groups import FEW, split
from smcensored.graphics._heights import PROBABILITIES, set_height
from smcensored.graphics._names import PREDICTIONS, text
from smcensored.graphics._response import response_name
from smcensored.graphics._view import View
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.hypotheses.likelihood_ratio import check_comparable
from smcensored.results.censored_results import CensoredResults
from smcensored.workflows.comparison import results_by_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FIT_WIDTH, _DATA_WIDTH = 1.5, 1.3  # points; several fits together must not hide the data


class _Entry(NamedTuple):
    """One fit in one panel."""

    label: str
    view: View
    problem: Problem  # the rows of the fit that belong to the panel
    sample: int  # the same number for all fits to the same observations


def _by_sample(fits: Mapping[str, CensoredResults]) -> list[dict[str, CensoredResults]]:
    """The fits, with those to the same observations together."""
    samples: dict[float, dict[str, CensoredResults]] = {}
    for name, fit in fits.items():
        own = fit._fit.spec.problem.rows.fingerprint()
        same = (other for other in samples if math.isclose(own, other, rel_tol=1e-12))
        samples.setdefault(next(same, own), {})[name] = fit
    return list(samples.values())


def _have_comparable_aic(fits: list[CensoredResults]) -> bool:
    try:
        for fit in fits:
            check_comparable(fits[0]._fit, fit._fit)
    except ValueError:
        return False
    return True


def _panels(
    fits: Mapping[str, CensoredResults], by: ArrayLike | None
) -> dict[str | None, list[_Entry]]:
    """The entries of each panel, by the label of its group."""
    samples = _by_sample(fits)
    apart = len(samples) > 1
    panels: dict[str | None, list[_Entry]] = {}
    for number, rivals in enumerate(samples):
        with_aic = (len(rivals) > 1 or not apart) and _have_comparable_aic([*rivals.values()])
        for name, fit in rivals.items():
            remarks = [f"n = {fit._fit.spec.nobs:,.0f}"] * apart
            remarks += [f"AIC {fit.aic:.1f}"] * with_aic if fit.converged else [fit.status]
            label = f"{name} ({', '.join(remarks)})" if remarks else str(name)
            problem = (view := View(fit)).problem()
            for group in split(fit._fit.spec, by, FEW):
                entry = _Entry(label, view, problem.take(group.rows), number)
                panels.setdefault(group.label, []).append(entry)
    return panels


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
    """The curves of several fits, under the nonparametric estimate from their data.

    Fits to the same rows share one estimate, in black. Fits to different rows, such as the arms of
    a trial, have a colour and an estimate for each set of rows, whose size is in the legend. The
    legend gives the AIC of fits to the same rows, if their likelihoods can be compared.

    Parameters
    ----------
    results : list or dict of CensoredResults, or of Distribution
        The keys of a dict are the legend.
    which : {"sf", "cdf", "pdf", "hazard"}
    at : array_like, optional
        Where to evaluate the curves. By default over the data of all the fits.
    ax : matplotlib.axes.Axes, optional
        With ``by``, a sequence of them.
    by : str or list of str or array_like, optional
        Groups, as for `plot_survival`, such as the arms of a trial. Each has a panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("which", which, [*PROBABILITIES, "pdf", "hazard"])
    if by is None and (given := distributions_in(results)):
        return plot_distributions(given, which, at, ax)
    groups = _panels(results_by_name(results), by)
    count = len(groups)
    shares_y = ax is None and which in PROBABILITIES
    if ax is None and count > 1:
        ax = subplots(ncols=count, sharey=shares_y, figsize=(1 + 3.8 * count, 4))
    if len(panels := np.ravel(axes(ax))) != count:
        raise ValueError(f"ax= takes one Axes for each of the {count} groups.")
    ranges, legends = [], []
    for panel, (heading, entries) in zip(panels, groups.items()):
        figure = _compare(entries, which, at, panel, heading)
        ranges.append(panel.get_ylim())
        legends.append([entry.label for entry in entries])
    if shares_y:
        panels[0].set_ylim(np.min(ranges), np.max(ranges))
    for panel, legend in zip(panels[1:], legends[1:]):
        if legend == legends[0]:
            panel.get_legend().remove()
        panel.set_ylabel("")
    return figure


def _common_times(entries: list[_Entry], at: ArrayLike | None, ax: Axes) -> Array:
    """Where to evaluate the curves, so that they cover the data of every fit."""
    fits = {entry.sample: entry.view.results for entry in entries}.values()
    if at is not None or len(fits) == 1:
        return times(entries[0].view.results, at, ax)
    for fit in fits:  # any one of them may make the axis logarithmic, which moves all the grids
        times(fit, None, ax)
    grids = np.concatenate([times(fit, None, ax) for fit in fits])
    return spaced(ax, grids.min(), grids.max())


def _draw_data(ax: Axes, rows: Rows, which: str, x: Array, colour: str | None) -> None:
    """The nonparametric estimate: in ``colour`` for one of several samples, or else in black."""
    if which in PROBABILITIES:
        empirical.draw_steps(ax, rows, which, x, colour or "black", linewidth=_DATA_WIDTH)
    elif which == "pdf":
        empirical.draw_histogram(ax, rows, colour)
    elif estimable(rows):
        empirical.draw_hazard(ax, rows, x, None, colour or "black")


def _compare(
    entries: list[_Entry], which: str, at: ArrayLike | None, ax: Axes, heading: str | None
) -> Figure:
    """Draw one panel."""
    grid = _common_times(entries, at, ax)
    samples = [[e for e in entries if e.sample == n] for n in sorted({e.sample for e in entries})]
    apart, drawn, estimates = len(samples) > 1, [], []
    for rivals in samples:
        rows, colour = rivals[0].problem.rows, next_colour(ax) if apart else None
        x = within_data(grid, rows, which) if apart and at is None else grid
        data = any(entry.view.is_of_data for entry in rivals)
        stepped = data and which in PROBABILITIES and empirical.has_steps(rows)
        for i, entry in enumerate(rivals):
            y = curve(entry.view, entry.problem, which, x, None, stepped)[0]
            line = draw(ax, x, y, DASHES[i % len(DASHES)], linewidth=_FIT_WIDTH, color=colour)
            drawn.append((entry, line, curve_name(entry.view, which, [entry.problem], stepped)))
        if stepped or (data and which not in PROBABILITIES):
            estimates.append((rows, which, x, colour and empirical.darker(colour)))
    for estimate in estimates:
        _draw_data(ax, *estimate)
    # Where the curves differ in kind, as a net one does from the others, the legend says how.
    kinds = {kind for _, _, kind in drawn}
    ylabel = kinds.pop() if len(kinds) == 1 else PREDICTIONS[which]
    for entry, line, kind in drawn:
        line.set_label(text(entry.label + kind.removeprefix(ylabel)))
    span(ax)
    set_height(ax, which)
    responses = dict.fromkeys(response_name(entry.view.results) for entry in entries)
    return finish(ax, " / ".join(responses), ylabel, heading)
