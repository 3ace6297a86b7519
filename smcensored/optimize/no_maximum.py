"""Causes of a missing maximum. Each function looks for one, and words it only if it is there."""

from __future__ import annotations

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.basis import SUBSAMPLE_ROWS
from smcensored.likelihood.problem import Problem, linear
from smcensored.optimize.spikes import Kind

_FAR_TAIL = np.log(1e-3)  # a truncation window with less probability sees only a tail
_SHARE = 0.05  # of the rows, which a small group may be

NO_EXCESS = (
    "The background hazard explains all the failures, so the excess over it tends to 0. To model "
    "all causes together, leave out background_hazard=."
)
HIDDEN_SCALE = (
    "Hold the scale at a value known from elsewhere, with fixed=, or add rows that were followed "
    "for longer."
)


def far_tail(problem: Problem, params: Array) -> str | None:
    """Whether, at ``params``, truncation windows hold almost none of the distribution."""
    if not problem.totals.truncated:
        return None
    few, family = problem.subsample(SUBSAMPLE_ROWS), problem.family
    eta, (start, stop) = linear(few.predictors, params), map(family.working, few.rows.window)
    if np.mean((stop < np.inf) & (family.logcdf(stop, eta).v < _FAR_TAIL)) > _SHARE:
        return (
            "Right truncation hides the scale: the rows show only the rising start of the "
            f"distribution, and not how far it goes. {HIDDEN_SCALE}"
        )
    if np.mean((start > -np.inf) & (family.logsf(start, eta).v < _FAR_TAIL)) > _SHARE:
        return (
            "Left truncation hides the start of the distribution: after their entry, the rows "
            "look like a far tail of this family. Hold a parameter with fixed=, or choose a "
            "family with fewer parameters."
        )
    return None


def spike(problem: Problem, kind: int) -> str | None:
    """What a ``spikes.Kind`` other than a sound one means for the excess over a background."""
    if kind == Kind.SOUND:
        return None
    if kind == Kind.ABSENT:
        return NO_EXCESS
    rows = problem.rows
    exact = (rows.lower == rows.upper) & (rows.counts > 0)
    failures, times = rows.counts[exact].sum(), len(np.unique(rows.lower[exact]))
    advice = "A family that cannot shrink to a point, such as Exponential, has no spike."
    if times < exact.sum() / 2 or (times < failures / 2 and not (rows.counts % 1).any()):
        advice = (
            f"The failures are tied, at {times:,} distinct times. If times were rounded, give each "
            f"as an Interval, with a LifeTable as the background. {advice}"
        )
    if kind == Kind.NARROW:
        return (
            "The fit may be a spurious spike: the excess hazard is narrow and rests on a few "
            "failure times, while the background hazard explains the rest. No other maximum was "
            f"found. {advice}"
        )
    return (
        "No maximum of the likelihood was found but a spike: the excess hazard collapses onto "
        f"single failure times, while the background hazard explains the rest. {advice}"
    )
