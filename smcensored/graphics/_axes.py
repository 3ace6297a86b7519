"""Axes, colours and legends. matplotlib is imported only when a plot is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._types import Array, ArrayLike
from smcensored.graphics._names import text
from smcensored.results.censored_results import CensoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# For each of matplotlib's default colours, one that colour-blind readers can tell from the others:
# seven of Okabe and Ito's, then three of Paul Tol's. A user's own colours are left as they are.
_COLOURS = {
    "#1f77b4": "#0072b2",
    "#ff7f0e": "#d55e00",
    "#2ca02c": "#009e73",
    "#d62728": "#cc79a7",
    "#9467bd": "#e69f00",
    "#8c564b": "#56b4e9",
    "#e377c2": "#000000",
    "#7f7f7f": "#882255",
    "#bcbd22": "#999933",
    "#17becf": "#332288",
}
MARKERS = "os^Dv<>ph*"
GUIDE: dict[str, Any] = {"color": "grey", "linewidth": 1, "zorder": 1}  # a line of reference
THICK = 2.2  # points: a fitted curve, against the thin line of the data
_NEUTRAL = "0.25"


def fitted(results: object) -> CensoredResults:
    """Refuse anything but results."""
    if not isinstance(results, CensoredResults):
        raise TypeError(f"This plot takes the results of fit(), not a {type(results).__name__}.")
    return results


def subplots(**options: Any) -> Any:
    """The axes of a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install it, or the package's extra 'plot'."
        ) from error
    return pyplot.subplots(layout="constrained", **options)[1]


def axes(ax: Axes | None) -> Axes:
    """These axes, or new ones."""
    return subplots() if ax is None else ax


def draw(
    ax: Axes, x: ArrayLike, y: ArrayLike, *form: str, key: str | None = None, **style: Any
) -> Line2D:
    """A line or points, by default in the next colour.

    In the legend, ``label`` explains the colour and ``key`` the style, which others may share.
    """
    from matplotlib.colors import to_hex

    (line,) = ax.plot(x, y, *form, **style)
    line.set_color(_COLOURS.get(to_hex(line.get_color()), line.get_color()))
    line.key = key
    return line


def next_colour(ax: Axes) -> str:
    line = draw(ax, [], [])
    line.remove()
    return line.get_color()


def band(
    ax: Axes, along: Array, lower: Array, upper: Array, colour: str, alpha: float, x: bool = False
) -> None:
    """Shade between confidence limits of y, or of ``x``, where there are any."""
    if np.isfinite(upper - lower).any():
        fill = ax.fill_betweenx if x else ax.fill_between
        shade = fill(along, lower, upper, color=colour, alpha=0.15, linewidth=0)
        shade.key = f"{level(alpha)} confidence band"


def span(ax: Axes) -> None:
    """Let the x-axis end where the curves do, or at 0 if they start next to it."""
    ax.margins(x=0)
    low, high = ax.dataLim.intervalx
    if ax.get_xscale() == "linear" and 0 < low < high / 100:
        ax.update_datalim([(0, 0)], updatey=False)


def level(alpha: float) -> str:
    return f"{100 - 100 * alpha:g}%"


def _legend(ax: Axes, beside: bool) -> None:
    """What each colour stands for, and then each style."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles, labels = ax.get_legend_handles_labels()
    keys: dict[str | None, Line2D | Patch] = {}
    for artist in [*ax.lines, *ax.collections, *ax.patches]:
        if (key := getattr(artist, "key", None)) in keys:  # it stands for several colours
            keys[key].set_color(_NEUTRAL)
        elif key and isinstance(artist, Line2D):
            keys[key] = Line2D([], [])
            keys[key].update_from(artist)
        elif key:
            colour = np.ravel(artist.get_facecolor())
            keys[key] = Patch(color=colour, alpha=artist.get_alpha(), linewidth=0)
    handles, labels = [*handles, *keys.values()], [*labels, *keys]
    if labels:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {"loc": "best"}
        style = {"framealpha": 0.8, "edgecolor": "none", "fontsize": "small"}
        ax.legend(handles, labels, **place, **style).set_in_layout(beside)


def finish(
    ax: Axes, xlabel: object, ylabel: object, title: object = None, beside: bool = False
) -> Figure:
    """Label the axes, choose their ticks, add a legend if anything is named; give the figure.

    The legend stands ``beside`` axes that have no empty corner.
    """
    from smcensored.graphics._ticks import use_round

    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    if title is not None:
        ax.set_title(text(title))
    use_round(ax.xaxis)
    use_round(ax.yaxis)
    _legend(ax, beside)
    return ax.figure
