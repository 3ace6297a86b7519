"""Axes and their labels. matplotlib is imported only when a plot is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smcensored.results.censored_results import CensoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def fitted(results: Any) -> CensoredResults:
    """Refuse anything but results."""
    if not isinstance(results, CensoredResults):
        raise TypeError(f"This plot takes the results of fit(), not a {type(results).__name__}.")
    return results


def axes(ax: Axes | None) -> Axes:
    """These axes, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: install it, or the package's extra 'plot'."
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def text(value: Any) -> str:
    """A name that matplotlib shows as it is: not as mathematics, and not hidden by a leading _."""
    shown = str(value).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def finish(ax: Axes, xlabel: Any, ylabel: Any, title: Any = None) -> Figure:
    """Label the axes, add a legend if anything is named, and give the figure."""
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    if title is not None:
        ax.set_title(text(title))
    if ax.get_legend_handles_labels()[1]:
        ax.legend(framealpha=0.9, edgecolor="none", fontsize="small")
    return ax.figure
