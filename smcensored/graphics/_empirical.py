"""What the data say with no model: the estimates under a fitted curve, and the numbers at risk."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._errors import warn
from smcensored._types import Array, ArrayLike
from smcensored.data.rows import Rows
from smcensored.diagnostics.goodness import is_complete
from smcensored.diagnostics.nonparametric import aalen_johansen, estimable, number_at_risk, steps
from smcensored.diagnostics.smoothing import smoothed_hazard
from smcensored.graphics._axes import draw
from smcensored.graphics._fitted import first_entry
from smcensored.likelihood.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THIN: dict[str, Any] = {"linewidth": 0.9, "zorder": 2.1}  # over the fit, which is thicker
_SHADE = 0.65  # of the brightness of a fitted curve


def estimator_of(rows: Rows) -> str:
    within = (rows.lower < rows.upper) & (rows.upper < np.inf) & (rows.counts > 0)
    return "Turnbull" if within.any() else "Kaplan\N{EN DASH}Meier"


def has_steps(rows: Rows) -> bool:
    if not estimable(rows):
        warn("These truncated rows have no nonparametric estimate, so only the fit is drawn.")
    return estimable(rows)


@contextmanager
def _within_axis(ax: Axes) -> Iterator[None]:
    """Draw without widening the x-axis, which ends where the fitted curves do."""
    ends = ax.dataLim.intervalx.copy()
    yield
    if ends[0] < ends[1]:
        ax.dataLim.intervalx = ends


def darker(colour: str) -> str:
    """The colour of a group's data, which shows against that of its fitted curve."""
    from matplotlib.colors import to_hex, to_rgb

    return to_hex(tuple(_SHADE * part for part in to_rgb(colour)))


def draw_steps(
    ax: Axes, rows: Rows, which: str, at: Array, colour: str, given: float = -np.inf, **style: Any
) -> None:
    """The nonparametric curve, which slopes where the data do not say where it falls.

    It is conditional on survival to ``given``, and is left out if the data give no value there.
    """
    falls = np.array(steps(rows))
    lower, upper, sf = falls[:, np.isfinite(falls[1])]
    last = rows.lower[rows.counts > 0].max()
    if given > -np.inf:
        later = upper > given
        survived = np.append(1, sf)[np.count_nonzero(~later)]
        if given >= last or survived <= 0 or (lower[later] < given).any():
            return
        lower, upper, sf = lower[later], upper[later], sf[later] / survived
    levels = np.repeat(np.append(1, sf), 2)
    x = np.column_stack([lower, upper]).ravel()
    x = np.array([min([max(at[0], first_entry(rows), given), *x]), *x, max([last, *x])])
    # Below a left-censoring limit the data give no curve, only its value at the limit.
    known = x > -np.inf
    marker = {} if known.all() else {"marker": "o", "markersize": 4, "markevery": [0]}
    levels = 1 - levels if which == "cdf" else levels
    style = _THIN | marker | {"color": colour} | style
    with _within_axis(ax):
        draw(ax, x[known], levels[known], key=estimator_of(rows), **style)


def draw_incidence(ax: Axes, problem: Problem, k: int, colour: str) -> None:
    rows = problem.rows
    found = aalen_johansen(rows, rows.from_cause(k), 0.05).incidence
    x = [max(first_entry(rows), 0), *found.index, rows.lower[rows.counts > 0].max()]
    y = np.append(0, found)[[*range(len(found) + 1), -1]]
    key = "Aalen\N{EN DASH}Johansen"
    with _within_axis(ax):
        draw(ax, x, y, key=key, drawstyle="steps-post", color=colour, **_THIN)


def draw_hazard(
    ax: Axes, rows: Rows, at: Array, bandwidth: float | None, colour: str, given: float = -np.inf
) -> None:
    """The smoothed empirical hazard, which survival to ``given`` does not change from then on."""
    log = ax.get_xscale() == "log" and at[0] > 0
    x, hazard = smoothed_hazard(rows, at[0], bandwidth, log)
    if (shown := (given <= x) & (x <= at[-1])).any():
        style = _THIN | {"color": colour, "linewidth": 1.2}
        draw(ax, x[shown], hazard[shown], "--", key="Smoothed empirical", **style)


def draw_histogram(ax: Axes, rows: Rows, colour: str | None, given: float = -np.inf) -> None:
    """Of the values above ``given``: grey bars, or for one of several groups their outline."""
    shown = (rows.counts > 0) & (rows.lower > given)
    if is_complete(rows) and not rows.truncated and shown.any():
        rows = rows.take(shown)
        bins = int(np.clip(2 * np.cbrt(rows.counts.sum()), 5, 60))
        space = np.geomspace if ax.get_xscale() == "log" else np.linspace
        edges = space(rows.lower.min(), rows.lower.max(), bins + 1) if np.ptp(rows.lower) else bins
        heights, edges = np.histogram(rows.lower, edges, weights=rows.counts, density=True)
        if colour:
            outline = np.repeat(edges, 2), [0, *np.repeat(heights, 2), 0]
            draw(ax, *outline, key="Data", color=colour, **_THIN)
        else:
            style = {"alpha": 0.4, "color": "grey", "edgecolor": "white", "zorder": 0}
            ax.bar(edges[:-1], heights, np.diff(edges), align="edge", **style)[0].key = "Data"


def draw_at_risk(
    ax: Axes, groups: list[tuple[str | None, Rows, str]], times: ArrayLike | bool
) -> None:
    """A table under the axis, with a line for each label, its rows and its colour.

    Its times become the ticks. If ``times`` is True, they are the ticks that the axis has.
    """
    times = np.ravel(ax.get_xticks() if times is True else times).astype(float)
    if not np.isfinite(times).all():
        raise ValueError("at_risk= takes True, or finite times.")
    ax.set_xticks(times)
    # Where follow-up starts, the units that enter then are counted, as they are at time 0.
    start = min(first_entry(rows) for _, rows, _ in groups)
    counted = np.where(times == start, np.nextafter(start, np.inf), times)

    def write(x: float, along: Any, line: int, words: str, shift: float = 0, **style: Any) -> Any:
        below = -line * 1.35 * ax.xaxis.label.get_fontsize() - 2
        place = {"xycoords": (along, ax.xaxis.label), "textcoords": "offset points"}
        style |= {"va": "top", "fontsize": "small", "annotation_clip": False}
        return ax.annotate(words, (x, 0), (shift, below), **place, **style)

    # The table of a later plot on the same axes goes on from that of an earlier one.
    done = sum(hasattr(words, "heads_row") for words in ax.texts)
    if not done:
        write(0, "axes fraction", 0, "Number at risk", ha="left", weight="bold")
    table = [[f"{n:,.0f}" for n in number_at_risk(rows, counted)] for _, rows, _ in groups]
    clear = -0.3 * ax.xaxis.label.get_fontsize() * (max(len(counts[0]) for counts in table) + 3)
    for line, ((label, _, colour), counts) in enumerate(zip(groups, table), done + 1):
        head = write(0, "axes fraction", line, label or "", clear, ha="right", color=colour)
        head.heads_row = True
        for x, count in zip(times, counts):
            write(x, "data", line, count, ha="center", color=colour)
