"""Plots that show where a model does not fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet
from smcensored._types import Array, Seed
from smcensored.data.rows import KIND_NAMES
from smcensored.diagnostics import nonparametric, residuals
from smcensored.graphics._axes import GUIDE, axes, draw, finish, fitted, next_colour
from smcensored.graphics._names import text
from smcensored.graphics._response import response_name
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.checking.checks import rows_for_hazard_residuals
from smcensored.results.censored_results import CensoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A plot shows no more by more points than these; beyond, one stands for several units of a row.
_MOST_POINTS = 20_000


def plotting_positions(problem: Problem, params: Array) -> tuple[Array, Array]:
    """Fitted cumulative hazards, and the nonparametric survival of the residuals there."""
    lower, upper, sf = nonparametric.steps(residuals.exponential_rows(problem, params))
    # The middle of a jump, and the end of an interval, is where the estimate is best defined.
    sf = np.where(lower == upper, (sf + np.append(1, sf[:-1])) / 2, sf)
    shown = np.isfinite(upper) & (sf > 1e-12)
    return upper[shown], sf[shown]


@checked
@quiet
def plot_residuals(
    results: CensoredResults, kind: str = "cox-snell", rng: Seed = None, ax: Axes | None = None
) -> Figure:
    """Check the residuals.

    Parameters
    ----------
    results : CensoredResults
    kind : {"cox-snell", "quantile", "deviance", "martingale"}
        The first two follow the diagonal under the model. The others are drawn against the
        linear predictor, and should show no trend.
    rng : int or numpy.random.Generator, optional
        The source of randomness for "quantile".
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_choice("kind", kind, residuals.KINDS[:4])
    rows, ax = fitted(results)._fit.spec.sample.rows, axes(ax)
    if kind in ("deviance", "martingale"):
        values, x, kinds = (
            np.asarray(results.residuals(kind)),
            np.asarray(results.fittedvalues),
            rows.kinds(),
        )
        for code in np.unique(kinds[rows.counts > 0]):
            draw(
                ax,
                x[kinds == code],
                values[kinds == code],
                "o^vs"[code],
                markersize=4,
                alpha=0.6,
                label=KIND_NAMES[code].capitalize(),
            )
        ax.axhline(0, **GUIDE)
        return finish(ax, "Linear predictor", f"{kind.capitalize()} residual")
    problem = rows_for_hazard_residuals(results._fit)
    if kind == "quantile":
        each = residuals.exponential_rows(problem, results._fit.params)
        counts = results._fit.spec.sample.counts
        counts = np.ones(len(rows)) if counts is None else counts
        most = (
            np.inf
            if counts.sum() <= _MOST_POINTS
            else 1 + _MOST_POINTS // np.sum(counts > 1).clip(1)
        )
        points = np.minimum(counts, most).astype(int)
        which = np.repeat(np.arange(len(rows)), points)
        y = residuals.normal_scores(each.take(which), np.random.default_rng(rng))
        y, units = np.sort(y), (counts / points)[which[np.argsort(y)]]
        x = special.ndtri((np.cumsum(units) - units / 2) / units.sum())
        labels = "Normal quantile", "Quantile residual"
    else:
        x, sf = plotting_positions(problem, results._fit.params)
        y, labels = -np.log(sf), ("Cox-Snell residual", "Cumulative hazard of the residuals")
    draw(ax, x, y, "o", markersize=4, label="Residuals")
    ax.axline((0, 0), slope=1, label="Under the model", **GUIDE)
    return finish(ax, *labels)


@checked
def plot_ttt(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """The scaled total time on test, beside the diagonal of a constant hazard.

    Parameters
    ----------
    table : DataFrame
        From `smcensored.ttt`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(table, pd.DataFrame) or "ttt" not in table:
        raise TypeError("plot_ttt takes the table that smcensored.ttt gives.")
    ax = axes(ax)
    for label, part in table.groupby(level=0) if table.index.nlevels > 1 else [(None, table)]:
        name = "Data" if label is None else text(label)
        draw(ax, [0, *part.share], [0, *part.ttt], ".-", label=name)
    ax.axline((0, 0), slope=1, label="Constant hazard", **GUIDE)
    return finish(ax, "Share of failures", "Scaled total time on test")


@checked
def plot_counts(results: CensoredResults, ax: Axes | None = None) -> Figure:
    """Observed against expected counts of grouped data.

    Parameters
    ----------
    results : CensoredResults
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    table, ax = fitted(results).expected_counts(), axes(ax)
    from smcensored.graphics._ticks import number, use_named

    ax.bar(table.index, table.observed, 0.94, alpha=0.5, color=next_colour(ax), label="Observed")
    label = f"Expected, {results._fit.spec.title}"
    draw(ax, table.index, table.expected, "o", color="black", label=label)
    # The cells are drawn alike, whatever their widths, with a tick at each edge between them.
    edges = table.upper.iloc[:-1]
    use_named(ax.xaxis, {i + 0.5: number(float(f"{x:.4g}")) for i, x in edges.items()})
    return finish(ax, response_name(results), "Units in the cell")
