"""What covariates do: ratios, and standardised curves with their contrast."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet
from smcensored._types import ArrayLike, IntervalMethod
from smcensored.distributions.durations import as_floats
from smcensored.distributions.links import Effect
from smcensored.graphics._axes import (
    GUIDE,
    THICK,
    axes,
    band,
    dashes,
    draw,
    finish,
    fitted,
    level,
    next_colour,
    span,
    subplots,
)
from smcensored.graphics._fitted import times
from smcensored.graphics._groups import MOST, setting
from smcensored.graphics._heights import PROBABILITIES, set_height
from smcensored.graphics._names import PREDICTIONS, qualified, term_names, text, title
from smcensored.graphics._response import response_name
from smcensored.graphics._view import qualifiers
from smcensored.postestimation.ratios import bases, basis_note, left_out, why_none, without_bases
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.record import Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_RATIOS = 100
_ROW, _FRAME = 0.32, 1.3  # inches of height, for each ratio and for all else
_NOTE_WIDTH, _NOTE_LINE = 80, 0.13  # characters in a line of a note, and its height in inches
# Each point of a standardised curve takes a pass over all rows. Integrals are slow, but smooth.
_POINTS, _FEW_POINTS, _INTEGRALS = 80, 30, ("incidence", "rmst", "mrl")


def _own_effect(spec: Specification) -> Effect:
    """The effect in which the model is stated, or else the first that it has ratios of."""
    stated = [spec.family.parameters[k].effect or "time" for k in spec.family.mains]
    return next((e for e in (*stated, *get_args(Effect)) if not why_none(spec, e)), stated[0])


def _figures(estimate: float, lower: float, upper: float) -> str:
    """Such as "0.60 (0.48, 0.76)", with enough decimals to show the width of the interval."""
    decimals = int(np.clip(1 - np.floor(np.log10(np.fmin(upper - lower, 0.1))), 2, 8))
    x, low, high = (
        f"{x:.{decimals}f}" if 0.1 <= x < 10 else f"{x:.3g}" for x in (estimate, lower, upper)
    )
    return ("diverges" if np.isnan(estimate) else x) + f" ({low}, {high})" * bool(lower <= upper)


@checked
@quiet
def plot_ratios(
    results: CensoredResults,
    kind: Effect | None = None,
    alpha: float = 0.05,
    method: IntervalMethod = "wald",
    ax: Axes | None = None,
    *,
    time: bool = True,
    **options: Any,
) -> Figure:
    """A forest plot: each covariate's ratio with its confidence limits, on a logarithmic axis.

    The columns of a spline or a polynomial are left out, since none has a meaning alone, and so
    are effects that change in time. A note under the plot names them.

    Parameters
    ----------
    results : CensoredResults
    kind : {"time", "hazard", "odds"}, optional
        Those of `CensoredResults.time_ratios`, ``hazard_ratios`` or ``odds_ratios``. By default,
        the kind in which the model is stated.
    alpha, method, **options
        As for `CensoredResults.parameters`.
    ax : matplotlib.axes.Axes, optional
    time : bool
        False for a response that is no time, such as a concentration: the axis is then named for
        it, and not "Time ratio".

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = fitted(results)._fit.spec
    check_choice("kind", kind := kind or _own_effect(spec), get_args(Effect))
    table = getattr(results, f"{kind}_ratios")(alpha, method, **options)
    table = without_bases(table, curved := bases(spec, kind))
    if len(table) > _MOST_RATIOS or not (len(table) or curved):
        raise ValueError(
            f"The model has {len(table)} {kind} ratios, and a plot takes 1 to {_MOST_RATIOS}."
        )
    notes = textwrap.wrap(basis_note(curved, kind), _NOTE_WIDTH) if curved else []
    height = _FRAME + _ROW * max(len(table), 1) + _NOTE_LINE * len(notes)
    ax = subplots(figsize=(6.4, height)) if ax is None else ax
    estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy().T
    rows, colour = np.arange(len(table)), next_colour(ax)
    # A coefficient that diverges shows only where the search stopped.
    diverges = table.index.isin(results.runaway)
    estimate = np.where(diverges, np.nan, estimate)
    values = np.log([1, *estimate, *lower, *upper] if len(table) else [0.5, 2])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    ends = np.exp(np.array([low, high]) + np.array([-0.08, 0.08]) * (high - low or 1))
    draw(ax, estimate, rows, "s", color=colour)
    ax.hlines(rows, lower.clip(*ends), upper.clip(*ends), color=colour)
    ax.axvline(1, **GUIDE)
    ax.set(xscale="log", xlim=ends, ylim=(max(len(rows), 1) - 0.4, -0.6))
    ax.set_yticks(rows, term_names(spec, table.index))
    right = ax.secondary_yaxis("right")
    right.set_ticks(rows, list(map(_figures, estimate, lower, upper)))
    for side in (ax, right):
        side.tick_params("y", length=0)
    label = f"{kind.capitalize()} ratio"
    label = f"Ratio of {response_name(results)}" if kind == "time" and not time else label
    label += f" {table.columns.name}" if table.columns.name else ""
    label += f", with {level(alpha)} confidence limits"
    if varying := term_names(spec, left_out(spec, kind)):
        label += "\n" + textwrap.fill(f"Not shown, as it changes in time: {', '.join(varying)}", 60)
    if notes:
        below = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
        style = {"ha": "center", "va": "top", "fontsize": "x-small"}
        ax.annotate(text("\n".join(notes)), (0.5, 0), (0, -5), **below, **style)
    return finish(ax, label, "", title(results))


def _curves(table: pd.DataFrame) -> list[tuple[str | None, pd.DataFrame]]:
    """The label and the rows of each setting in a table from ``standardize``."""
    index = table.index.droplevel(-1)
    labels = index.to_frame().to_dict("records")
    size = len(table) // len(index.unique())
    return [
        (None if labels[i] == {"rows": "all"} else setting(labels[i]), table.iloc[i : i + size])
        for i in range(0, len(table), size)
    ]


def _as_ratios(ax: Axes, curves: list[tuple[str | None, pd.DataFrame]]) -> None:
    """A logarithmic axis for the curves and most of their bands, which can be vast at an end."""
    table = pd.concat([part for _, part in curves])
    ends = [1, table.lower.quantile(0.1), table.upper.quantile(0.9), *table.estimate]
    if not (table.estimate <= 0).any():
        logs = np.log(ends)[np.isfinite(np.log(ends))]
        margin = (np.ptp(logs) or 1) / 10
        ax.set(yscale="log", ylim=np.exp([logs.min() - margin, logs.max() + margin]))


def _panels(ax: Axes | Sequence[Axes] | None, contrast: str | None) -> list[Axes | None]:
    """The axes of the curves and of the contrast."""
    if ax is None and contrast:
        return list(subplots(nrows=2, sharex=True, height_ratios=[3, 2], figsize=(6.4, 6)))
    panels = list(np.ravel(axes(ax)))
    if len(panels) not in (1, 1 + bool(contrast)):
        raise ValueError("ax= takes one Axes, or with contrast= a pair.")
    return [None, *panels][-2:] if contrast else [*panels, None]


@checked
@quiet
def plot_standardized(
    results: CensoredResults,
    set: Mapping[str, Any] | None = None,
    which: str = "sf",
    at: ArrayLike | None = None,
    contrast: str | None = None,
    alpha: float | None = 0.05,
    ax: Axes | Sequence[Axes] | None = None,
    **options: Any,
) -> Figure:
    """The curve of the whole population under each setting, and their contrast in a second panel.

    The numbers are those of `CensoredResults.standardize`.

    Parameters
    ----------
    results : CensoredResults
    set : dict, optional
        The values to impose, as in ``{"arm": ["control", "drug"]}``.
    which : {"sf", "cdf", "pdf", "hazard", "cumhazard", "incidence", "rmst", "mrl", "quantile"}
    at : array_like, optional
        Where to evaluate the curves. By default over the data, or for quantiles from 5% to 95%.
    contrast : {"difference", "ratio"}, optional
        Compare each later setting with the first.
    alpha : float or None
        One minus the level of the pointwise bands; None for no bands.
    ax : matplotlib.axes.Axes or a pair of them, optional
        With ``contrast``, a pair takes the curves and the contrast, and one only the contrast.
    **options
        As for `CensoredResults.standardize`, such as ``exog``, ``given``, ``cause`` or ``method``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fitted(results)
    check_choice("which", which, PREDICTIONS)
    check_choice("contrast", contrast, [None, "difference", "ratio"])
    above, below = _panels(ax, contrast)
    if at is None and which == "quantile":
        at = np.linspace(0.05, 0.95, _POINTS)
    x = times(results, at, above or below, _FEW_POINTS if which in _INTEGRALS else _POINTS)
    if at is None and which in ("hazard", "pdf") and results._fit.spec.family.positive:
        first = results._fit.spec.sample.rows.upper.min()  # no failure tells of an earlier hazard
        x = np.unique(x.clip(min(first, x[len(x) // 10])))
        x = np.interp(np.linspace(0, 1, len(x)) ** 2, np.linspace(0, 1, len(x)), x)  # steep early
    if at is None and options.get("given") is not None:
        x = np.unique(x.clip(float(as_floats(options["given"]))))

    def curves(contrast: str | None, **options: Any) -> list[tuple[str | None, pd.DataFrame]]:
        stated: dict[str, Any] = {"set": set, "which": which, "at": x, "contrast": contrast}
        return _curves(results.standardize(alpha=alpha or 0.05, **stated, **options))

    def lines(ax: Axes, drawn: list[tuple[str | None, pd.DataFrame]]) -> None:
        for (label, part), (form, colour) in zip(drawn, styles[-len(drawn) :]):
            draw(ax, x, part.estimate.to_numpy(), form, linewidth=THICK, color=colour, label=label)
            if alpha:
                band(ax, x, part.lower.to_numpy(), part.upper.to_numpy(), colour, alpha)
        span(ax)

    settings = curves(None, **options)
    if len(settings) > MOST:
        raise ValueError(f"set= has {len(settings)} settings. Give {MOST} or fewer.")
    styles = [(dashes(i), next_colour(above or below)) for i in range(len(settings))]
    name = PREDICTIONS[which] + (f" of {options['cause']}" if "cause" in options else "")
    name = qualified(name, qualifiers(results, options))
    xlabel = "Probability" if which == "quantile" else response_name(results)
    heading = title(results) + ", standardised"
    if above is not None:
        lines(above, settings)
        if which in PROBABILITIES:
            set_height(above, which)
        elif which not in ("quantile", "rmst"):  # which may be negative
            above.set_ylim(0, None)
        figure = finish(above, "" if below else xlabel, name, heading)
    if below is not None:
        lines(below, contrasts := curves(contrast, **options))
        below.axhline(int(contrast == "ratio"), **GUIDE)
        if contrast == "ratio":
            _as_ratios(below, contrasts)
        against = ("Ratio to " if contrast == "ratio" else "Difference from ") + str(settings[0][0])
        ylabel = against if above else f"{name}\n{against}"
        figure = finish(below, xlabel, ylabel, None if above else heading)
        if above is not None and below.get_legend():
            below.get_legend().remove()
    return figure
