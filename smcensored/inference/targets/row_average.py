"""The weighted average of a prediction over rows, with its derivatives in the coefficients.

Standardised predictions, discrete marginal effects and the fitted curves of plots are all such
averages. Rows with equal predictors are worked out once, with the sum of their weights. The others
are taken a block at a time, so that memory does not grow with their number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from pandas.util import hash_array
from scipy import special

from smcensored._types import Array
from smcensored.data.sparse import Sparse, selection
from smcensored.distributions.links import LOGIT
from smcensored.inference.targets.quantities import CDF, SURVIVAL
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import Predictor
from smcensored.numerics.jet import complement

_BLOCK = 2**16  # values at a time, which stay in the cache
_SLOPES = 2**22  # derivatives at a time, as in a prediction: one for each value and coefficient
_SAMPLED = 2048  # rows, which show whether many more are worth searching for equal ones
_MOSTLY_DISTINCT = 0.9  # a share of distinct rows, above which merging saves less than it costs
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying a hash by it loses nothing


class Sloped(NamedTuple):
    """Values (..., 1, column), and their derivatives on one more axis."""

    value: Array
    slope: Array


@dataclass(frozen=True)
class Point:
    """Coefficients (..., coefficient), and which derivatives are wanted there.

    Derivatives are taken along the columns of ``directions``. If ``spread`` is given instead, they
    are in the log of each row's weight, and are multiplied by that row's ``spread``.
    """

    params: Array
    directions: Array | None = None
    spread: Array | None = None


class ByRow(Protocol):
    """A prediction with ``width`` values for each row."""

    @property
    def width(self) -> int: ...

    def targets(self, size: int) -> Iterator[Target]:
        """The prediction over successive blocks of rows, each of about ``size`` values."""


def _row_hashes(predictors: Sequence[Predictor], others: Sequence[Array], count: int) -> Array:
    """A 64-bit hash of each row of the designs, their offsets and the arrays in ``others``."""
    hashes = np.zeros(count, np.uint64)
    columns = [column for array in others for column in np.reshape(array, (count, -1)).T]
    for predictor in predictors:
        design = predictor.design
        if isinstance(design, Sparse):
            entries = design.entries
            terms = hash_array(hash_array(entries.data) + entries.indices.astype(np.uint64))
            sums = np.concatenate([np.zeros(1, np.uint64), terms.cumsum()])
            columns += [np.diff(sums[entries.indptr]), *design.columns]
        else:
            columns += [design.column(j) for j in range(predictor.width)]
        if np.ndim(predictor.offset):
            columns.append(np.asarray(predictor.offset))
    for column in columns:
        hashes = hashes * _MIXER + hash_array(column)
    return hashes


def _kinds(predictors: Sequence[Predictor], others: Sequence[Array], count: int) -> Array | None:
    """A number for each row, which equal rows share; None if few rows are equal."""
    if count > 2 * _SAMPLED:
        some = np.random.default_rng(0).choice(count, _SAMPLED, replace=False)
        if _kinds([p.take(some) for p in predictors], [x[some] for x in others], _SAMPLED) is None:
            return None
    kinds, distinct = pd.factorize(_row_hashes(predictors, others, count))
    return None if len(distinct) > _MOSTLY_DISTINCT * count else kinds


class RowAverage:
    """Weighted sums of predictions over some rows.

    Parameters
    ----------
    predictors, weights
        Those of all the rows.
    others
        Any further arrays (row, ...) on which a row's prediction depends.

    Attributes
    ----------
    distinct
        The positions of one row of each kind, or None if every row is kept. The predictions that
        the methods take must be for these rows.
    weights
        The total weight of each of these rows' kind.
    """

    def __init__(
        self, predictors: Sequence[Predictor], weights: Array, others: Sequence[Array] = ()
    ) -> None:
        self._row_weights, self._kinds = weights, _kinds(predictors, others, len(weights))
        self.distinct: Array | None = None
        self.weights = weights
        if self._kinds is not None:
            self.weights = np.bincount(self._kinds, weights)
            self.distinct = np.empty(len(self.weights), int)
            self.distinct[self._kinds] = np.arange(len(weights))

    def merged(self, weights: Array) -> Array:
        """Weights (row, column) of all the rows, added up for each of the distinct rows."""
        if self._kinds is None:
            return weights
        return np.asarray(selection(self._kinds, len(self.weights)).T @ weights)

    def _by_row(self, parts: Array, spread: Array) -> Array:
        """Derivatives (1, column, row) in the log weights, from those (distinct row, column)."""
        if self._kinds is not None:
            parts = parts[self._kinds] * (self._row_weights / self.weights[self._kinds])[:, None]
        return parts.T[None] * spread

    def total(self, prediction: ByRow, point: Point, log: bool = False) -> Sloped:
        """The weighted sum of the rows' predictions, or of their logs.

        Derivatives in the weights are those of a mean: the weights keep their sum, which is 1.
        """
        value, slope, each = np.zeros(()), np.zeros(()), []
        for rows, (target,) in blocks([prediction], point):
            values, partials, moves = _natural(target, point)
            if log:
                values, partials = np.log(values), [partial / values for partial in partials]
            value = value + (self.weights[rows] @ values)[..., None, :]
            slope = slope + _summed(self.weights[rows], partials, moves, point)
            if point.spread is not None:
                each.append(values)
        if point.spread is not None:
            parts = self.weights[:, None] * (np.vstack(each) - value)
            return Sloped(value, self._by_row(parts, point.spread))
        return Sloped(value, slope + np.zeros((*value.shape, 1)))

    def total_by_column(self, prediction: ByRow, params: Array, weights: Array) -> Array:
        """The sums (..., column) under `merged` weights, which differ from column to column."""
        value = np.zeros(())
        for rows, (target,) in blocks([prediction], Point(params)):
            own = weights[rows]
            value = value + np.where(own > 0, own * target.natural(params), 0.0).sum(-2)
        return value

    def reweighted(
        self, chances: list[ByRow], point: Point, prediction: ByRow | None = None
    ) -> Sloped:
        """Sums in which each row's weight is multiplied by its ``chances``, however small they are.

        ``chances`` predict probabilities or densities. With a ``prediction``, the result is its
        mean under the new weights. Without, it is the log of the sum of the new weights.

        Chances are kept relative to the largest so far, so that none underflows, and predictions
        relative to that row's, so that their derivatives do not cancel.
        """
        every = chances if prediction is None else [*chances, prediction]
        # The largest log chance, the prediction of its row, and relative to these the sum of the
        # new weights and the weighted sum of the predictions.
        peak, centre, mass, excess = np.full((), -np.inf), np.zeros(()), np.zeros(()), np.zeros(())
        mass_slope, excess_slope, each = np.zeros(1), np.zeros(1), []
        for rows, targets in blocks(every, point):
            logs, log_partials, moves = zip(*(_logged(t, point) for t in targets[: len(chances)]))
            v, partials = (
                (np.zeros(()), []) if prediction is None else _natural(targets[-1], point)[:2]
            )
            log, v = np.broadcast_arrays(sum(logs), v)
            own = self.weights[rows]
            log = np.where(own[:, None] > 0, log, -np.inf)

            best = log.argmax(-2, keepdims=True)
            highest, typical = (np.take_along_axis(x, best, -2) for x in (log, v))
            moved = np.where((highest > peak) & np.isfinite(typical), typical, centre)
            scale, shift = _relative(peak, peak := np.maximum(peak, highest)), centre - moved
            excess = scale * (excess + shift * mass)
            excess_slope = scale[..., None] * (excess_slope + shift[..., None] * mass_slope)
            excess = np.where(scale == 0, 0.0, excess)
            excess_slope = np.where(scale[..., None] == 0, 0.0, excess_slope)
            mass, mass_slope, centre = scale * mass, scale[..., None] * mass_slope, moved

            u = _relative(log, peak)
            changes = [np.where(u > 0, u * sum(parts), 0.0) for parts in zip(*log_partials)]
            mass = mass + (own @ u)[..., None, :]
            mass_slope = mass_slope + _summed(own, changes, moves[0], point)
            if prediction is not None:
                # A row that may survive and then lives for ever makes the mean infinite.
                gap = np.where((u > 0) | ((v == np.inf) & (log > -np.inf)), v - centre, 0.0)
                products = [
                    np.where(u > 0, u * dv + gap * du, 0) for dv, du in zip(partials, changes)
                ]
                excess = excess + (own @ np.where(gap == np.inf, gap, u * gap))[..., None, :]
                excess_slope = excess_slope + _summed(own, products, moves[0], point)
            if point.spread is not None:
                each.append((log, v))

        if prediction is None:
            value, slope = peak + np.log(mass), mass_slope / mass[..., None]
        else:
            mean = excess / mass
            value, slope = (
                centre + mean,
                (excess_slope - mean[..., None] * mass_slope) / mass[..., None],
            )
        if point.spread is not None:
            log, v = map(np.vstack, zip(*each))
            share = self.weights[:, None] * _relative(log, peak) / mass
            parts = (
                share - self.weights[:, None]
                if prediction is None
                else np.where(share > 0, v - value, 0) * share
            )
            slope = self._by_row(parts, point.spread)
        return Sloped(
            value, np.where(np.isinf(value)[..., None] & (prediction is None), 0.0, slope)
        )


def blocks(predictions: Sequence[ByRow], point: Point) -> Iterator[tuple[slice, list[Target]]]:
    """Successive blocks of rows, each with the targets of all the ``predictions`` for it."""
    *batch, coefficients = point.params.shape
    size = min(_BLOCK // math.prod(batch), _SLOPES // (coefficients or 1))
    step, start = max(1, size // max(prediction.width for prediction in predictions)), 0
    for targets in zip(*(own.targets(step * own.width) for own in predictions)):
        yield slice(start, start := start + step), list(targets)


def _natural(target: Target, point: Point) -> tuple[Array, list[Array], list[Array]]:
    """A block's values (..., row, column) on their own scale, with what the chain rule needs.

    That is, for each predictor, the values' derivatives in it, and its own derivatives
    (..., row, direction) along the point's directions.
    """
    assert isinstance(target, OfPredictors)
    x, link = target.value(point.params), target.link
    value = link.inverse(x)
    if point.directions is None:
        return value, [], []
    rate = link.signed_slope(x)
    ended = np.isinf(x) & np.isfinite(value)  # at an end of its range a value no longer moves
    pairs = list(target.partials(point.params, point.directions))
    return value, [np.where(ended, 0.0, rate * dx) for dx, _ in pairs], [m for _, m in pairs]


def _logged(target: Target, point: Point) -> tuple[Array, list[Array], list[Array]]:
    """As `_natural`, for the log of a probability or a density, even one that underflows."""
    assert isinstance(target, OfPredictors)
    x = log = target.value(point.params)
    rate: Array | float = 1.0
    if target.link is SURVIVAL:
        log = rate = -np.exp(x)
    elif target.link is CDF:
        log = np.where(x < -40, x, complement(-np.exp(x)))
        rate = np.exp(x - log - np.exp(x))
    elif target.link is LOGIT:
        log, rate = special.log_expit(x), special.expit(-x)
    if point.directions is None:
        return log, [], []
    pairs = list(target.partials(point.params, point.directions))
    partials = [np.where(np.isinf(x) | np.isinf(log), 0.0, rate * dx) for dx, _ in pairs]
    return log, partials, [moved for _, moved in pairs]


def _summed(weights: Array, partials: list[Array], moves: list[Array], point: Point) -> Array:
    """The derivatives (..., 1, column, direction) of a weighted sum over a block of rows."""
    slope = np.zeros(0 if point.directions is None else point.directions.shape[-1])
    for partial, moved in zip(partials, moves):
        slope = slope + (partial.swapaxes(-1, -2) @ (weights[:, None] * moved))[..., None, :, :]
    return slope


def _relative(log: Array, peak: Array) -> Array:
    """exp(log - peak), which is 0 for a log of -inf and 1 at a peak of inf."""
    return np.where(log == -np.inf, 0.0, np.where(log == peak, 1.0, np.exp(log - peak)))
