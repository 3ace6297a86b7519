"""Pivots of exponential lifetimes: chi-square for the scale, and F for a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets.target import Target
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.sufficient import exponential_statistics
from smcensored.schemes import Scheme


@dataclass
class Pivot:
    """The coefficient at ``position`` is its estimate less ``size`` times an F(2, ``degrees``)
    if it is a ``threshold``, and otherwise plus the log of ``size`` over a chi-square.

    It is ``exact`` if units leave only at failures, and otherwise a close approximation.
    """

    position: int
    threshold: bool
    size: Any
    degrees: Any
    exact: bool

    def shift(self, level: Any) -> Any:
        """From the estimate to the limit that lies above the truth with this probability."""
        if self.threshold:
            return -self.size * self.degrees / 2 * np.expm1(-2 * np.log(level) / self.degrees)
        return np.log(self.size / stats.chi2.isf(level, self.degrees))


@quiet
def pivots(problem: Problem, scheme: Scheme | None) -> list[Pivot]:
    """The pivots of the MLE, with a value for each replicate."""
    family, sums = problem.family, exponential_statistics(problem)
    if sums is None or not all(p.width for p in problem.predictors[: 1 + family.joint]):
        return []
    exits = sums.units if family.joint else sums.failures
    complete = bool(np.all(sums.failures == np.atleast_2d(problem.rows.counts).sum(1)))
    exact = family.joint or (complete if scheme is None else scheme._pivotal)
    moving = not family.regular and problem.predictors[-1].width
    degrees = np.where(exits > moving, 2 * (exits - moving), np.nan)
    out = [Pivot(0, False, 2 * exits, degrees, True)] if exact and not family.joint else []
    if moving:
        out.append(
            Pivot(problem.size - 1, True, 2 * sums.exposure / degrees / sums.units, degrees, exact)
        )
    return out


@quiet
def limits(target: Target, estimate: Estimate, usable: list[Pivot], levels: Array) -> list[Array]:
    """The limits, on the scale of the link, of what depends on one coefficient with a pivot."""
    params, value = estimate.params, target.value(estimate.params)
    slopes = target.project(
        params, np.eye(params.shape[-1]) * np.abs(estimate.basis).max(-1)[..., None]
    )
    out = [np.where((slopes == 0).all(-1), value, np.nan) for _ in levels]
    for pivot in usable:
        own = slopes[..., pivot.position]
        alone = (own != 0) & (np.count_nonzero(slopes, axis=-1) == 1)
        wide = _along(target, params, pivot, special.ndtr(np.linspace(-5, 5, 41)))
        rising, falling = (~(sign * np.diff(wide, axis=0) < 0).any(0) for sign in (1, -1))
        for i, level in enumerate(levels):
            # What turns, as a density does, takes its extreme over a two-sided interval.
            tail = min(level, 1 - level)
            inside = _along(target, params, pivot, np.array([tail, 1 - tail]))
            limit = np.where(rising == (level < 0.5), inside[0], inside[-1])
            if (alone & ~rising & ~falling).any():
                deviate = special.ndtri(tail * len(levels) / 2)
                inside = _along(
                    target, params, pivot, special.ndtr(np.linspace(deviate, -deviate, 401))
                )
                limit = np.where(
                    rising | falling, limit, inside.min(0) if level < 0.5 else inside.max(0)
                )
            out[i] = np.where(alone, limit, out[i])
    return out


def _along(target: Target, params: Array, pivot: Pivot, levels: Array) -> Array:
    """The target with the pivot's coefficient at each of its limits."""
    shifts = pivot.shift(levels[:, None]).reshape(len(levels), *params.shape[:-1], 1)
    return target.value(params + shifts * np.eye(params.shape[-1])[pivot.position])
