"""The range of the y-axis under a plot of curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smcensored._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROBABILITIES = ("sf", "cdf")
# Curves that stay this near to 0 or to 1 would be flat on the whole axis, which then follows them.
_NEAR_AN_END = 0.2
# A band may take the axis this many times as far as the curves do, and is cut off beyond.
_BAND_REACH = 2.5


def _heights_in_view(ax: Axes, outlines: list[Array]) -> Array:
    """The heights of the points, each a row (x, y), that lie within the range of the x-axis."""
    x, y = np.vstack([np.empty((0, 2)), *outlines]).T
    low, high = ax.dataLim.intervalx
    return y[(low <= x) & (x <= high) & np.isfinite(y)]


def _reach(curves: Array, bands: Array) -> float:
    """How far from one end the axis must go, given the distances of the points from that end."""
    farthest = curves.max()
    return 1.05 * float(np.clip(bands.max(initial=0), farthest, _BAND_REACH * farthest))


def set_probability_height(ax: Axes, rises: bool) -> None:
    """The axis from 0 to 1, or the part of it next to one end if all the curves stay there.

    If the curves are shares failed (``rises``), the axis always ends just above them.
    """
    curves = _heights_in_view(ax, [line.get_xydata() for line in ax.lines])
    outlines = [path.vertices for shade in ax.collections for path in shade.get_paths()]
    bands, bottom, top = _heights_in_view(ax, outlines), 0.0, 1.02
    if len(curves) and 0 < 1 - curves.min() < _NEAR_AN_END:
        reach = _reach(1 - curves, 1 - bands)
        bottom, top = 1 - reach, 1 + 0.02 * reach
    elif len(curves) and 0 < curves.max() < (np.inf if rises else _NEAR_AN_END):
        top = min(_reach(curves, bands), top)
    ax.set_ylim(bottom, top)


def set_height(ax: Axes, which: str) -> None:
    """Fit the y-axis to the curves drawn, which are of the prediction ``which``."""
    if which in (*PROBABILITIES, "incidence"):
        set_probability_height(ax, rises=which != "sf")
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
