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
    from matplotlib.transforms import Bbox

# For each of matplotlib's default colours, one that colour-blind readers can tell from the others:
# six of Okabe and Ito's, then four of Paul Tol's. A user's own colours are left as they are.
_COLOURS = {
    "#1f77b4": "#0072b2",
    "#ff7f0e": "#d55e00",
    "#2ca02c": "#009e73",
    "#d62728": "#cc79a7",
    "#9467bd": "#e69f00",
    "#8c564b": "#56b4e9",
    "#e377c2": "#882255",
    "#7f7f7f": "#999933",
    "#bcbd22": "#332288",
    "#17becf": "#117733",
}
DASHES = ("-", "--", "-.", ":")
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
    figure, made = pyplot.subplots(layout="constrained", **options)
    figure.plain_width = figure.get_figwidth()  # only a figure made here is widened for a legend
    return made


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


def dashes(i: int) -> str:
    """The style of curve ``i``, which changes when the colours begin again."""
    return DASHES[i // len(_COLOURS) % len(DASHES)]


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


def _hides_data(ax: Axes, box: Bbox) -> bool:
    for line in (line for line in ax.lines if hasattr(line, "key")):
        path = line.get_transform().transform_path(line.get_path())
        joined = line.get_linestyle() != "None"
        if path.intersects_bbox(box, filled=False) if joined else box.count_contains(path.vertices):
            return True
    return False


def _legend(ax: Axes) -> None:
    """What each colour stands for, and then each style; beside axes that have no room for it."""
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
    if not labels:
        return
    style = {"framealpha": 0.8, "edgecolor": "none", "fontsize": "small"}
    legend, figure = ax.legend(handles, labels, loc="best", **style), ax.figure
    legend.set_in_layout(False)
    if hasattr(figure, "plain_width") and _hides_data(ax, box := legend.get_window_extent()):
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **style)
        figure.set_figwidth(figure.plain_width + box.width / figure.dpi)


def finish(ax: Axes, xlabel: object, ylabel: object, title: object = None) -> Figure:
    """Label the axes, choose their ticks, add a legend if anything is named; give the figure."""
    from smcensored.graphics._ticks import use_round

    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    if title is not None:
        ax.set_title(text(title))
    use_round(ax.xaxis)
    use_round(ax.yaxis)
    _legend(ax)
    return ax.figure
