"""Bayes estimates, their risks, and credible intervals. Draws lie along the first axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import check_alpha, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.bayes.chains import diagnose
from smcensored.bayes.sampling import Draws
from smcensored.inference.targets.target import Target

LOSSES = ("squared", "entropy", "precautionary", "general-entropy", "linex")
INTERVALS = ("hpd", "equal-tailed")
_DELTAS = {"entropy": 1.0, "precautionary": -2.0}  # of general entropy losses with their estimates
_HEAVY = 0.8  # a tail index of 1 has no mean; this leaves room for the error of its estimate
_HILL_DRAWS = 400  # with fewer, that error is too large to tell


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

        def mean(x: Array) -> Array:
            return x.mean(0) if weights is None else np.tensordot(weights, x, 1)

        def soft_mean(x: Array, power: float) -> Array:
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
        delta = self.delta or _DELTAS[self.name]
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
        power = self.delta or _DELTAS.get(self.name, -1.0)
        terms = np.sort(-power * logs if self.c is None else -self.c * values, 0)
        top = terms[-int(np.sqrt(len(terms))) - 1 :]
        return len(terms) >= _HILL_DRAWS and bool(((top[1:] - top[0]).mean(0) > _HEAVY).any())


@quiet
def credible(values: Array, alpha: float, kind: str) -> tuple[Array, Array]:
    """The equal-tailed interval, or the shortest window of draws (Chen and Shao 1999)."""
    check_alpha(alpha)
    check_choice("interval", kind, INTERVALS)
    ordered, count = np.sort(values, 0), len(values)
    span = min(int((1 - alpha) * count), count - 1)
    start = np.full(values.shape[1:], (count - 1 - span) // 2)
    if kind == "hpd":
        start = np.nan_to_num(ordered[span:] - ordered[: count - span], nan=np.inf).argmin(0)
    low, high = (np.take_along_axis(ordered, np.asarray(start + i)[None], 0)[0] for i in (0, span))
    undefined = np.isnan(ordered[-1])
    return np.where(undefined, np.nan, low), np.where(undefined, np.nan, high)


class Decision(NamedTuple):
    estimate: Array
    risk: Array
    values: Array  # of the quantity, at each draw


@quiet
def decide(draws: Draws, target: Target, loss: Loss, name: str, signed: bool) -> Decision:
    """The Bayes estimate of a target, which the prior allows to be negative if ``signed``."""
    values = target.natural(draws.params[:, 0])
    if loss.needs_positive and (signed or (values <= 0).any()):
        raise ValueError(
            f"{loss.name} loss is undefined for {name}, which can be 0 or negative. Use "
            "squared or linex loss, or a prior that keeps it positive, such as Flat(0)."
        )
    estimate, risk = loss(values, draws.weights)
    # Lindley's weights can carry a mean out of its quantity's range.
    began, ended = (np.isfinite(target.link.forward(x)) for x in (values[0], estimate))
    if np.isnan(estimate).any() or (draws.weights is not None and (began & ~ended).any()):
        cause = "Lindley's approximation breaks down"
        if not np.isfinite(values).all():
            cause = "it is not finite at every draw"
        raise ValueError(f"{loss.name} loss gives no estimate of {name}: {cause}.")
    if draws.weights is None and loss.unstable(values):
        warn(
            f"The estimate of {name} rests on a few extreme draws; the posterior mean that it "
            "needs may be infinite.",
            ConvergenceWarning,
        )
    return Decision(estimate, risk, values)


@quiet
def moments_and_limits(
    values: Array, weights: Array | None, alpha: float, kind: str
) -> list[Array]:
    """The posterior mean, SD, lower limit and upper limit of values (draw, ...).

    With ``weights`` the values are at the nodes of Lindley's approximation, and have no limits.
    """
    mean, variance = Loss()(values, weights)
    limits = credible(values, alpha, kind)
    return [mean, np.sqrt(variance), *(x if weights is None else np.nan * x for x in limits)]


@quiet
def summarise(values: Array, weights: Array | None, chains: int, alpha: float) -> dict[str, Array]:
    """The statistics of each column; with Lindley's ``weights``, only its mean and SD."""
    mean, variance = Loss()(values, weights)
    table = {"mean": mean, "sd": np.sqrt(variance)}
    if weights is None:
        table["median"] = np.median(values, 0)
        table["lower"], table["upper"] = credible(values, alpha, "equal-tailed")
        table["hpd_lower"], table["hpd_upper"] = credible(values, alpha, "hpd")
        table["r_hat"], table["ess"] = diagnose(values, chains)
    return table
