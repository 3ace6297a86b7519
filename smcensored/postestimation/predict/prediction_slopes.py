"""The derivative of a prediction in a variable, by the chain rule through the linear predictors.

A row's effect is the sum over its predictors of d(prediction)/d(predictor) times
d(predictor)/d(variable). The first factor is a difference on the scale of the prediction's link,
with a step in the predictor's own unit, so the variable's scale and skew play no part. All
variables share that factor.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smcensored._types import Array
from smcensored.distributions.links import IDENTITY, LOG, Link
from smcensored.inference.targets.quantities import SURVIVAL
from smcensored.inference.targets.target import OfPredictors
from smcensored.likelihood.problem import Predictor, linear, spans
from smcensored.postestimation.predict.averages import Aggregate, Point, Sloped
from smcensored.postestimation.predict.prediction import Grid

_BLOCK = 2**16  # values at a time, which stay in the cache
_EPSILON = np.finfo(float).eps
# Steps, in a predictor's unit: about the cube root of the rounding error for a first derivative
# alone, and its fourth root where standard errors need second derivatives too.
_FIRST_ORDER_STEP, _SECOND_ORDER_STEP = 1e-5, 3e-4
_BEND = 3e-3  # the second difference over the first: a slope's error is then under 1e-5
_NEGLIGIBLE = 1e-9  # a second difference that may be no more than the error of a quadrature
_SHRINK, _REFINEMENTS = 4, 6  # of a step, while the prediction bends; a shorter one is all noise
_LARGEST_LOG = 700.0  # of a float


class Motion(NamedTuple):
    """How one linear predictor changes with a variable.

    ``slopes`` has the derivatives of the offset and of those design columns that are listed in
    ``columns``, as positions among all the model's coefficients.
    """

    columns: Array
    slopes: Predictor

    def speed(self, params: Array, rows: slice) -> Array:
        """The predictor's derivative in the variable, with the axes (..., row, 1)."""
        return self.slopes.take(rows).at(params[..., self.columns])[..., None]


def _rate(link: Link, u: Array, log: bool) -> Array:
    """The derivative of a prediction, or of its log, in its value ``u`` on the link's scale."""
    if not log:
        return link.signed_slope(u)
    if link is LOG:
        return np.ones_like(u)
    if link is SURVIVAL:  # a probability that underflows still has a log
        return -np.exp(u)
    u = u if link is IDENTITY else np.maximum(u, -_LARGEST_LOG)
    return np.where((value := link.inverse(u)) > 0, link.signed_slope(u) / value, np.nan)


class _Block:
    """Derivatives (..., row, 1) of some rows' predictions, or their logs, in their predictors."""

    def __init__(self, target: OfPredictors, params: Array, log: bool) -> None:
        self.target, self.link, self.log = target, target.link, log
        self.eta = [eta[..., None] for eta in linear(target.predictors, params)]
        self.shape = (*params.shape[:-1], target.predictors[0].matrix.shape[0], 1)
        self._axes: dict[int, tuple[Array, Array, Array]] = {}
        self._seconds: dict[tuple[int, int], Array] = {}

    def _shifted(self, shifts: Mapping[int, Array]) -> Array:
        """The predictions on the link's scale, with ``shifts`` added to some predictors."""
        eta = [eta + shifts[k] if k in shifts else eta for k, eta in enumerate(self.eta)]
        return np.broadcast_to(self.target.function(eta), self.shape)

    def _ended(self, u: Array) -> Array:
        """Where a prediction is at a finite end of its range, and so no longer moves."""
        if not (infinite := np.isinf(u)).any():
            return np.zeros((), bool)
        value = self.link.inverse(u)
        return infinite & np.isfinite(value) & ((value > 0) | (not self.log))

    def _step(self, k: int, least: float, root: float) -> Array:
        family, eta, step = self.target.family, self.eta, np.asarray(least)
        if not family.positive and family.location is not None:
            # Far from the origin, rounding calls for a longer step.
            distance = np.abs(eta[family.location]) / family.unit(eta)
            step = np.fmax(step, (_EPSILON * distance) ** root)
        step = step * (family.unit(eta) if k == family.location else family.parameters[k].unit)
        if k == family.location:  # so that the predictor moves by exactly this much
            step = (eta[k] + step) - eta[k]
        return step

    def along(self, speeds: Mapping[int, Array]) -> Array:
        """The derivative as the predictors move at these speeds, from two predictions alone."""
        pace = sum(np.abs(v) / self._step(k, _FIRST_ORDER_STEP, 1 / 3) for k, v in speeds.items())
        pace = np.maximum(pace, np.finfo(float).tiny)
        shifts = {k: v / pace for k, v in speeds.items()}
        high, low = self._shifted(shifts), self._shifted({k: -x for k, x in shifts.items()})
        slope = _rate(self.link, (high + low) / 2, self.log) * (high - low) * (pace / 2)
        if np.isfinite(slope).all():
            return slope
        return np.where(self._ended(high) | self._ended(low), 0.0, slope)

    @cached_property
    def _centre(self) -> Array:
        return self._shifted({})

    @cached_property
    def _rates(self) -> tuple[Array, Array]:
        """The first and second derivatives of the prediction in its value on the link's scale."""
        u, h = self._centre, _FIRST_ORDER_STEP
        rate = _rate(self.link, u, self.log)
        if self.link is IDENTITY:
            curvature = -(rate**2) * self.log
        else:
            above, below = (_rate(self.link, u + shift, self.log) for shift in (h, -h))
            curvature = (above - below) / (2 * h)
        ended = self._ended(u)
        return np.where(ended, 0.0, rate), np.where(ended, 0.0, curvature)

    def _change(self, shifts: Mapping[int, Array]) -> Array:
        """The change on the link's scale; 0 where the prediction is at an end of its range."""
        u = self._shifted(shifts) if np.isfinite(self._centre).any() else self._centre
        return np.where((self._rates[0] == 0) | self._ended(u), 0.0, u - self._centre)

    def _bends(self, up: Array, down: Array) -> Array:
        """The rows whose changes to each side are too unlike for their mean to give the slope."""
        family, rate = self.target.family, np.abs(self._rates[0])
        first, second = rate * np.abs(up - down), rate * np.abs(up + down)
        unit = family.unit(self.eta) if self.link is IDENTITY else 1.0
        noise = _NEGLIGIBLE * unit + 100 * _EPSILON * np.abs(self._centre)
        typical = np.where(np.isfinite(first), first, 0.0).mean(-2, keepdims=True)
        straight = second <= _BEND * np.maximum(first, typical / 3) + rate * noise
        return ~(straight & np.isfinite(second)) & np.isfinite(self._centre)

    def _axis(self, k: int) -> tuple[Array, Array, Array]:
        """The step in one predictor, and the changes on the link's scale one step up and down."""
        if k not in self._axes:
            step = self._step(k, _SECOND_ORDER_STEP, 1 / 4)
            best = step, self._change({k: step}), self._change({k: -step})
            bending = self._bends(*best[1:])
            for _ in range(_REFINEMENTS):
                if not bending.any():
                    break
                step = step / _SHRINK
                trial = step, self._change({k: step}), self._change({k: -step})
                mended = bending & ~self._bends(*trial[1:])
                if mended.any():
                    kept, up, down = (np.where(mended, *pair) for pair in zip(trial, best))
                    best, bending = (kept, up, down), bending & ~mended
            self._axes[k] = best
        return self._axes[k]

    def _link_slope(self, k: int) -> Array:
        step, up, down = self._axis(k)
        return (up - down) / (2 * step)

    def first(self, k: int) -> Array:
        """The derivative in predictor ``k``."""
        return self._rates[0] * self._link_slope(k)

    def second(self, j: int, k: int) -> Array:
        """The second derivative in predictors ``j`` and ``k``."""
        if (pair := (min(j, k), max(j, k))) not in self._seconds:
            (a, *along_j), (b, *along_k) = self._axis(j), self._axis(k)
            difference = sum(along_j)
            if j != k:
                corners = self._change({j: a, k: b}) + self._change({j: -a, k: -b})
                difference = (corners - difference - sum(along_k)) / 2
            rate, curvature = self._rates
            product = self._link_slope(j) * self._link_slope(k)
            self._seconds[pair] = rate * difference / a / b + curvature * product
        return self._seconds[pair]


class Sensitivity:
    """How the predictions of ``grid``, or their logs, change with the linear predictors."""

    def __init__(self, grid: Grid, log: bool) -> None:
        self.grid, self.log = grid, log
        self._kept: tuple[Array, list[tuple[slice, _Block]]] | None = None

    def _each(self, params: Array) -> Iterator[tuple[slice, _Block]]:
        start = 0
        for target in self.grid.targets(max(1, _BLOCK // math.prod(params.shape[:-1]))):
            assert isinstance(target, OfPredictors)
            block = _Block(target, params, self.log)
            yield slice(start, start := start + block.shape[-2]), block

    def blocks(self, params: Array) -> Iterable[tuple[slice, _Block]]:
        """Successive runs of rows. Those of a single estimate are kept for the next variable."""
        if params.ndim > 1:
            return self._each(params)
        kept = self._kept
        if kept is None or not np.array_equal(kept[0], params):
            kept = self._kept = params.copy(), list(self._each(params))
        return kept[1]


@dataclass
class Derivative(Aggregate):
    """The weighted sum of the rows' derivatives in a variable, which has these ``motions``."""

    sensitivity: Sensitivity
    motions: dict[int, Motion]
    weights: Array

    def at(self, point: Point) -> Sloped:
        params, directions = point.params, point.directions
        value, gradient = np.zeros(params.shape[:-1]), np.zeros(params.shape)
        for rows, block in self.sensitivity.blocks(params) if self.motions else ():
            speeds = {k: motion.speed(params, rows) for k, motion in self.motions.items()}
            weights = self.weights[rows]

            def weighted(x: Any, weights: Array = weights) -> Array:
                product = weights * x[..., 0]
                return product if weights.all() else np.where(weights == 0, 0.0, product)

            if directions is None:
                value += weighted(block.along(speeds)).sum(-1)
                continue
            for k, motion in self.motions.items():
                value += weighted(block.first(k) * speeds[k]).sum(-1)
                slopes = np.asarray(motion.slopes.matrix)[rows]
                gradient[..., motion.columns] += weighted(block.first(k)) @ slopes
            predictors = block.target.predictors
            for j, (predictor, span) in enumerate(zip(predictors, spans(predictors))):
                if predictor.width:
                    by_row = weighted(sum(block.second(j, k) * v for k, v in speeds.items()))
                    sums = predictor.design.transposed_times(by_row.reshape(-1, len(weights)))
                    gradient[..., span] += sums.reshape(gradient[..., span].shape)
        directions = np.zeros((params.shape[-1], 1)) if directions is None else directions
        return Sloped(
            value[..., None, None], (gradient[..., None, :] @ directions)[..., None, :, :]
        )
