"""The curves of distributions that are given, not fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._types import Array, ArrayLike
from smcensored.distributions.durations import as_floats
from smcensored.distributions.frozen import Distribution, describe
from smcensored.graphics._axes import axes, draw, finish, span
from smcensored.graphics._heights import PROBABILITIES, set_height
from smcensored.graphics._names import PREDICTIONS, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 20
# The axis ends where this much is left in a tail, or else so many quartile ranges past a quartile.
_TAIL, _REACH = 0.005, 3


def distributions_in(given: Any) -> list[tuple[Any, Any]]:
    """The name, if any, and each distribution of one, a list or a dict; empty for anything else."""
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        items = [(None, x) for x in (given if isinstance(given, list | tuple) else [given])]
    return items if all(hasattr(x, "logpdf") and hasattr(x, "ppf") for _, x in items) else []


def _labels(name: Any, distribution: Any, with_family: bool) -> list[str]:
    """One for each set of parameters. Where there are several, it shows those that differ."""
    shape = np.shape(distribution.ppf(0.5))
    if name is not None and not shape:
        return [str(name)]
    if not isinstance(distribution, Distribution):
        name = describe(distribution) if name is None else name
        return [f"{name} {i + 1}" for i in range(np.prod(shape))] if shape else [name]
    values = {k: np.broadcast_to(x, shape).ravel() for k, x in distribution.parameters.items()}
    values = {k: x for k, x in values.items() if np.ptp(x)} or values
    name = distribution._name if name is None and with_family else name
    return [
        f"{name}: " * (name is not None) + ", ".join(f"{k} = {x:.4g}" for k, x in zip(values, row))
        for row in zip(*values.values())
    ]


def _grid(distributions: list[Any]) -> Array:
    """Points that span the bulk of all, from the start of a support that begins near it."""
    quantiles = np.array(
        [
            np.hstack([np.ravel(d.ppf(p)) for d in distributions])
            for p in (0, _TAIL, 0.25, 0.75, 1 - _TAIL)
        ]
    )
    start, low, first, third, high = np.where(np.isfinite(quantiles), quantiles, np.nan)
    reach = _REACH * (third - first)
    low = np.nanmin(np.where(start > first - reach, start, np.fmax(low, first - reach)))
    high = np.nanmax(np.fmin(high, third + reach))
    if not low < high:
        raise ValueError("These distributions have no finite quartiles to draw between. Give at=.")
    return np.linspace(low, high, 801)[1:]


def plot_distributions(
    items: list[tuple[Any, Any]], which: str, at: ArrayLike | None, ax: Axes | None
) -> Figure:
    """A line for each distribution, and for each element of parameters that are arrays."""
    families = {getattr(d, "_name", None) for _, d in items}
    labels = [_labels(name, d, len(families) > 1) for name, d in items]
    if (count := sum(map(len, labels))) > _MOST_CURVES:
        raise ValueError(
            f"{count:,} distributions are too many to draw. Give {_MOST_CURVES} or fewer."
        )
    at = _grid([d for _, d in items]) if at is None else np.sort(as_floats(at).ravel())
    ax, heights = axes(ax), []
    for (_, d), names in zip(items, labels):
        x = at.reshape(-1, *[1] * np.ndim(d.ppf(0.5)))
        own = getattr(d, which, None)
        curves = own(x) if own else np.exp(d.logpdf(x) - d.logsf(x))  # scipy's have no hazard
        for y, name in zip(curves.reshape(len(at), -1).T, names):
            draw(ax, at, y, label=text(name))
        # A hazard may soar where nothing is left to fail.
        left = d.sf(x) >= np.minimum(_TAIL, d.sf(x[0]))
        heights += list(np.where(left & np.isfinite(curves), curves, 0).reshape(len(at), -1).T)
    span(ax)
    # A curve that is unbounded at the start of its support would flatten all others.
    top = max(y[len(y) // 40 * (y.argmax() == 0) :].max() for y in heights)
    top = min(1.5 * top, 1.05 * ax.dataLim.y1)
    if which in PROBABILITIES:
        set_height(ax, which)
    else:
        ax.set_ylim(0, top or 1)
    return finish(ax, "Value", PREDICTIONS[which], families.pop() if len(families) == 1 else None)
