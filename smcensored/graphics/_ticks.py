"""Round ticks that do not overlap. They are chosen as the figure is drawn, so at its final size."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from smcensored._types import Array

_DIGIT, _GAP = 0.64, 1.0  # the width of a digit, and the least gap between labels, in ems
_PLAIN = (1e-5, 1e6)  # the numbers that are written out in full


def number(x: float, plain: bool = True) -> str:
    if x == 0 or (plain and _PLAIN[0] <= abs(x) <= _PLAIN[1]):
        return ticker.Formatter.fix_minus(f"{Decimal(f'{x + 0:.12g}'):,f}")
    digits, power = f"{x:.12e}".split("e")
    factor = f"{float(digits):.12g}\\times" * (float(digits) != 1)
    return f"${factor}10^{{{int(power)}}}$"


class _Numbers(ticker.Formatter):
    """All in full, or all with powers of ten."""

    def __call__(self, x: float, position: int | None = None) -> str:
        return number(x)

    def format_ticks(self, values: Array) -> list[str]:
        plain = not any("$" in number(x) for x in values)
        return [number(x, plain) for x in values]


def _are_apart(axis: Axis, ticks: Array, gap: float = _GAP) -> bool:
    """Whether the labels of these ticks have room."""
    across, ticks = axis.axis_name == "x", np.sort(ticks)
    scaled, ends = (axis.get_transform().transform(x) for x in (ticks, axis.get_view_interval()))
    points = axis.axes.bbox.size[int(not across)] * 72 / axis.figure.dpi
    ems = np.diff(scaled) / np.ptp(ends) * points / axis.majorTicks[0].label1.get_fontsize()
    labels = [re.sub(r"[${}^]|times", "", x) for x in axis.major.formatter.format_ticks(ticks)]
    sizes = np.array([_DIGIT * len(label) if across else 1 for label in labels])
    return bool(np.all(ems >= (sizes[1:] + sizes[:-1]) / 2 + gap))


class Round(ticker.Locator):
    """The finest set of round numbers that has room."""

    def _choices(self, low: float, high: float) -> Iterator[Array]:
        if self.axis.get_scale() == "log" and high > 3 * low:
            powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
            for leading in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]):
                yield np.outer(10**powers, leading).ravel()
            yield from (10 ** powers[powers % step == 0] for step in (1, 2, 3, 5, 10, 20, 50, 100))
            return
        for bins in range(9, 0, -1):
            ticks = ticker.MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high)
            yield np.where(np.abs(ticks) < 1e-9 * (high - low), 0, ticks)

    def __call__(self) -> Array:
        low, high = sorted(self.axis.get_view_interval())
        slack = 1e-10 * (low if self.axis.get_scale() == "log" else high - low)
        for ticks in self._choices(low, high):
            ticks = ticks[(ticks >= low - slack) & (ticks <= high + slack)]
            if len(ticks) <= 10 and _are_apart(self.axis, ticks):
                break
        return ticks

    def nonsingular(self, low: float, high: float) -> tuple[float, float]:
        own = ticker.LogLocator() if self.axis.get_scale() == "log" else ticker.AutoLocator()
        own.set_axis(self.axis)
        return own.nonsingular(low, high)


class Preferred(ticker.Locator):
    """As many of the ticks as have room, taken in their order."""

    def __init__(self, ticks: list[float]) -> None:
        self.ticks = ticks

    def __call__(self) -> list[float]:
        chosen: list[float] = []
        low, high = sorted(self.axis.get_view_interval())
        for tick in self.ticks:
            if low <= tick <= high and _are_apart(self.axis, np.append(chosen, tick), _GAP / 3):
                chosen.append(tick)
        return sorted(chosen)


class _Named(ticker.Formatter):
    def __init__(self, labels: Mapping[float, str]) -> None:
        self.labels = labels

    def __call__(self, x: float, position: int | None = None) -> str:
        return self.labels.get(x, "")


def use_round(axis: Axis) -> None:
    """Give the axis round ticks, unless it has been given others."""
    if axis.isDefault_majloc and axis.isDefault_majfmt and not axis.have_units():
        axis.set_major_locator(Round())
        axis.set_major_formatter(_Numbers())
        axis.set_minor_formatter(ticker.NullFormatter())


def use_named(axis: Axis, labels: Mapping[float, str]) -> None:
    """Give the axis as many of these ticks as have room; the earlier ones first."""
    axis.set_major_locator(Preferred(list(labels)))
    axis.set_major_formatter(_Named(labels))
