"""Plots that show where a model does not fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from smcensored._errors import check_choice, quiet
from smcensored._types import Array, Seed
from smcensored.data.rows import KIND_NAMES
from smcensored.diagnostics import nonparametric, residuals
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.jet import complement
from smcensored.graphics._axes import axes, finish, fitted, text
from smcensored.likelihood.problem import linear
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TICKS = np.array([0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
# A plot shows no more by more points than these; beyond, one stands for several units of a row.
_MOST_POINTS = 20_000


def _hazards(results: CensoredResults) -> tuple[Array, Array]:
    """Fitted cumulative hazards, and the nonparametric survival of the residuals there."""
    results._fit.spec.allow(combinations.HAZARD_RESIDUALS)
    rows = residuals.exponential_rows(results._fit.spec.problem, results._fit.params)
    lower, upper, sf = nonparametric.steps(rows)
    # The middle of a jump, and the end of an interval, is where the estimate is best defined.
    sf = np.where(lower == upper, (sf + np.append(1, sf[:-1])) / 2, sf)
    shown = np.isfinite(upper) & (sf > 1e-12)
    return upper[shown], sf[shown]


@quiet
def plot_probability(results: CensoredResults, ax: Axes | None = None) -> Figure:
    """Probability paper, on which the fitted distribution is a straight line.

    With covariates or truncation, each row is first carried to the same quantile of the
    untruncated distribution at the mean covariates. A later fit on the same axes is drawn on the
    first one's paper. With mass at infinity, the paper is that of the units that fail.

    Parameters
    ----------
    results : CensoredResults
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = fitted(results).model
    ax, family = axes(ax), model._spec.family
    average = Distribution(
        family, [e[0] for e in linear(model._spec.at_means, results._fit.params)]
    )
    # The first fit on these axes sets the paper, and its line remembers that.
    papers = [line.paper for line in ax.lines if hasattr(line, "paper")]
    paper, name = papers[0] if papers else (average, type(model).__name__)

    def height(logsf: Array) -> Array:
        return paper._family.finite_quantile(complement(logsf), logsf, paper._eta)

    hazards, sf = _hazards(results)
    x = average.isf(np.exp(-hazards))
    x, sf = x[np.isfinite(x)], sf[np.isfinite(x)]
    dots = ax.plot(
        x, height(np.log(sf)), "o", markersize=4, label=None if papers else "Nonparametric"
    )[0]
    along = family.response(np.linspace(family.working(x.min()), family.working(x.max()), 100))
    label = text(f"Fitted {type(model).__name__}")
    line = ax.plot(along, height(average.logsf(along)), color=dots.get_color(), label=label)[0]
    line.paper, ends = (paper, name), ax.dataLim.intervalx
    # A logarithmic axis would hide what a fit on the real line has below 0.
    ax.set_xscale("log" if paper._family.positive and ends[0] > 0 else "linear")
    if ax.get_xscale() == "log" and ends[1] < 1000 * ends[0]:
        marks = np.geomspace(ends[0], ends[1], 6)
        ax.set_xticks([float(f"{mark:.{2 + (ends[1] < 2 * ends[0]) * 2}g}") for mark in marks])
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    ticks, (low, high) = height(np.log1p(-_TICKS)), ax.get_ylim()
    shown = (ticks > low) & (ticks < high) & (np.diff(ticks, append=np.inf) > (high - low) / 30)
    ax.set_yticks(ticks[shown], [f"{100 * p:g}%" for p in _TICKS[shown]])
    ax.grid(alpha=0.3, which="both")
    label = model.endog_names + ", at mean covariates" * model._spec.has_covariates
    label += ", as if untruncated" * model._spec.sample.rows.truncated
    return finish(ax, label, "Cumulative probability", f"{name} probability paper")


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
            ax.plot(
                x[kinds == code],
                values[kinds == code],
                "o^vs"[code],
                markersize=4,
                alpha=0.6,
                label=KIND_NAMES[code],
            )
        ax.axhline(0, color="grey", linewidth=1)
        return finish(ax, "Linear predictor", f"{kind.capitalize()} residual")
    results._fit.spec.allow(combinations.HAZARD_RESIDUALS)
    if kind == "quantile":
        each = residuals.exponential_rows(results._fit.spec.problem, results._fit.params)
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
        (x, sf), labels = _hazards(results), ("Cox-Snell residual", "Its cumulative hazard")
        y = -np.log(sf)
    ax.plot(x, y, "o", markersize=4)
    ax.axline((0, 0), slope=1, color="grey", linewidth=1)
    return finish(ax, *labels)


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
        ax.plot(
            [0, *part.share], [0, *part.ttt], ".-", label=None if label is None else text(label)
        )
    ax.axline((0, 0), slope=1, color="grey", linewidth=1)
    return finish(ax, "Share of failures", "Scaled total time on test")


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
    ax.bar(table.index, table.observed, alpha=0.4, label="Observed")
    ax.plot(
        table.index,
        table.expected,
        "o",
        color="black",
        label=f"Expected, {type(results.model).__name__}",
    )
    ax.set_xticks(
        table.index,
        [*(f"{b:.4g}" for b in table.upper[:-1]), f">{table.lower.iloc[-1]:.4g}"],
        rotation=45,
    )
    return finish(ax, "Upper edge of the cell", "Units")
