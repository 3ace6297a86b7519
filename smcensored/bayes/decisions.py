"""Bayes estimates, their risks, and credible intervals. Draws lie along the first axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smcensored._errors import check_choice, quiet
from smcensored._types import Array

LOSSES = ("squared", "entropy", "precautionary", "general-entropy", "linex")
INTERVALS = ("hpd", "equal-tailed")


@dataclass(frozen=True)
class Loss:
    """A loss by name; "general-entropy" has the constant ``delta``, and "linex" has ``c``."""

    name: str = "squared"
    delta: float | None = None
    c: float | None = None

    def __post_init__(self) -> None:
        check_choice("loss", self.name, LOSSES)
        for key, owner in (("delta", "general-entropy"), ("c", "linex")):
            value = getattr(self, key)
            if self.name == owner and not (value and np.isfinite(value)):
                raise TypeError(f"loss={owner!r} needs {key}=, a number other than 0.")
            if self.name != owner and value is not None:
                raise TypeError(f"{key}= belongs to loss={owner!r}.")

    @property
    def needs_positive(self) -> bool:
        """Whether the estimate exists only for a positive quantity."""
        return self.name not in ("squared", "linex") and self.delta != -1

    @quiet
    def __call__(self, values: Array, weights: Array | None) -> tuple[Array, Array]:
        """The estimate and its posterior risk; NaN where they are undefined."""

        def mean(x: Array) -> Any:
            return x.mean(0) if weights is None else np.tensordot(weights, x, 1)

        def soft_mean(x: Array, power: float) -> Any:
            """log E[exp(power x)] / power, without overflow."""
            top = (power * x).max(0)
            return (top + np.log1p(mean(np.expm1(power * x - top)))) / power

        centre = mean(values)
        if self.name == "squared":
            variance = mean((values - centre) ** 2)
            return centre, np.where(variance < 0, np.nan, variance)
        if self.c is not None:
            estimate = soft_mean(values, -self.c)
            return estimate, self.c * (centre - estimate)
        logs = np.log(np.where(values > 0, values, np.nan))
        delta = self.delta or {"entropy": 1.0, "precautionary": -2.0}[self.name]
        estimate = centre if delta == -1 else np.exp(soft_mean(logs, -delta))
        if self.name == "precautionary":
            return estimate, 2 * (estimate - centre)
        return estimate, delta * (mean(logs) - np.log(estimate))

    @quiet
    def unstable(self, values: Array) -> bool:
        """Whether what is averaged has so heavy a tail that its mean may be infinite.

        The tail's index is Hill's, from the largest of the draws.
        """
        logs = np.log(np.abs(values - (np.median(values, 0) if self.name == "squared" else 0)))
        power = self.delta or {"entropy": 1.0, "precautionary": -2.0}.get(self.name, -1.0)
        terms = np.sort(-power * logs if self.c is None else -self.c * values, 0)
        top = terms[-int(np.sqrt(len(terms))) - 1 :]
        return len(terms) >= 400 and bool(((top[1:] - top[0]).mean(0) > 0.8).any())


@quiet
def credible(values: Array, alpha: float, kind: str) -> tuple[Array, Array]:
    """The equal-tailed interval, or Chen and Shao's: the shortest window of the sorted draws."""
    check_choice("interval", kind, INTERVALS)
    ordered, count = np.sort(values, 0), len(values)
    span = min(int((1 - alpha) * count), count - 1)
    start = np.full(values.shape[1:], (count - 1 - span) // 2)
    if kind == "hpd":
        start = np.nan_to_num(ordered[span:] - ordered[: count - span], nan=np.inf).argmin(0)
    low, high = (np.take_along_axis(ordered, np.asarray(start + i)[None], 0)[0] for i in (0, span))
    undefined = np.isnan(ordered[-1])
    return np.where(undefined, np.nan, low), np.where(undefined, np.nan, high)
