"""Predictions for a whole population of rows, with their derivatives, taken in blocks."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.links import LOG, LOGIT, Link
from smcensored.inference.targets.quantities import CDF, SURVIVAL
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import linear
from smcensored.numerics.jet import LOG2, complement
from smcensored.postestimation.predict.prediction import Grid

_BLOCK = 2**16  # values at a time, which stay in the cache
_SLOPES = 2**22  # derivatives at a time, as in a prediction: one for each value and coefficient
_STEPS = 100  # of a search for a quantile: enough for bisection alone to reach rounding error
_HIGHEST = 690.0  # the log of nearly the largest float
_NODES = (32, 96)  # of the rules that are tried for an area
_POWER = 4  # of the substitution that smooths a survival curve's start, 1 - t^shape
_EXACT = 1e-8  # the relative error that is accepted of such a rule
_EARLY = 1e-3  # a cumulative hazard below which the cdf gives it more digits than survival does
_PROBABILITIES = ("sf", "cdf", "incidence", "cure", "prob_uncensored")


class Sloped(NamedTuple):
    """Values (..., 1, column), and their derivatives on one more axis."""

    value: Array
    slope: Array


@dataclass(frozen=True)
class Point:
    """Coefficients, and what derivatives are wanted there.

    They are along the columns of ``directions``, or in each row's log weight, times ``spread``.
    """

    params: Array
    directions: Array | None = None
    spread: Array | None = None


def _natural(target: Target, point: Point) -> tuple[Array, list[Array], list[Array]]:
    """Rows' values on their own scale, their derivative in each predictor, and how that moves."""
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


def on_scale(link: Link, natural: Sloped) -> Sloped:
    """Values and their derivatives, taken to the scale of ``link``."""
    x = link.forward(natural.value)
    rate = np.asarray(link.signed_slope(x))[..., None]
    return Sloped(x, np.where(natural.slope == 0, 0.0, natural.slope / rate))


def exponential(log: Sloped) -> Sloped:
    """Values and their derivatives, from those of their logs."""
    value = np.exp(log.value)
    return Sloped(value, np.where(value[..., None] == 0, 0.0, value[..., None] * log.slope))


class Aggregate(Target):
    """A target that is worked out on its own scale, together with its derivatives."""

    @abstractmethod
    def at(self, point: Point) -> Sloped:
        """Values (..., row, column)."""

    def linked(self, point: Point) -> Sloped:
        """The same on the scale of the link."""
        return on_scale(self.link, self.at(point))

    @quiet
    def natural(self, params: Array) -> Array:
        return self.at(Point(params)).value

    @quiet
    def value(self, params: Array) -> Array:
        return self.linked(Point(params)).value

    def project(self, params: Array, directions: Array) -> Array:
        return self.slopes(Point(params, directions))

    @quiet
    def slopes(self, point: Point) -> Array:
        """The derivatives on the scale of the link."""
        return self.linked(point).slope


class Evaluated(Aggregate):
    """``target``, with its value and gradient at ``params`` worked out together and once."""

    @quiet
    def __init__(self, target: Aggregate, params: Array) -> None:
        self.target, self.params, self.link = target, params, target.link
        self.known = target.linked(Point(params, np.eye(len(params))))

    def at(self, point: Point) -> Sloped:
        x, slope = self.linked(point)
        return Sloped(self.link.inverse(x), slope * self.link.signed_slope(x)[..., None])

    def linked(self, point: Point) -> Sloped:
        if point.spread is not None or not np.array_equal(point.params, self.params):
            return self.target.linked(point)
        value, gradient = self.known
        directions = (
            np.empty((len(self.params), 0)) if point.directions is None else point.directions
        )
        return Sloped(value, gradient @ directions)


def _block_rows(grid: Grid, point: Point) -> int:
    """How many rows to take at a time. It is never more than ``grid.targets`` will give."""
    size = min(
        _BLOCK // math.prod(point.params.shape[:-1]), _SLOPES // (point.params.shape[-1] or 1)
    )
    return max(1, size // grid.width)


def _summed(weights: Array, partials: list[Array], moves: list[Array], point: Point) -> Array:
    """The derivatives (..., 1, column, direction) of a weighted sum over a block of rows."""
    slope = np.zeros(0 if point.directions is None else point.directions.shape[-1])
    for partial, moved in zip(partials, moves):
        slope = slope + (partial.swapaxes(-1, -2) @ (weights[:, None] * moved))[..., None, :, :]
    return slope


def total(grid: Grid, weights: Array, point: Point, log: bool = False) -> Sloped:
    """The weighted sum of the rows' predictions, or of their logs."""
    value, slope, each, done = np.zeros(()), np.zeros(()), [], 0
    for target in grid.targets(_block_rows(grid, point) * grid.width):
        v, partials, moves = _natural(target, point)
        if log:
            v, partials = np.log(v), [dv / v for dv in partials]
        own = weights[done : (done := done + v.shape[-2])]
        value = value + (own @ v)[..., None, :]
        slope = slope + _summed(own, partials, moves, point)
        if point.spread is not None:
            each.append(own[:, None] * v)
    slope = slope + np.zeros((*value.shape, 1))
    return Sloped(value, slope if point.spread is None else np.vstack(each).T[None] * point.spread)


def reweighted(
    chances: list[Grid], weights: Array, point: Point, grid: Grid | None = None
) -> Sloped:
    """Sums in which each row's weight is multiplied by its ``chances``, however small they are.

    ``chances`` predict probabilities or densities. With a ``grid``, the result is the mean of its
    predictions under the new weights. Without, it is the log of the sum of the new weights.

    Chances are kept relative to the largest so far, so that none underflows, and predictions
    relative to that row's, so that their derivatives do not cancel.
    """
    grids = chances if grid is None else [*chances, grid]
    step = min(_block_rows(g, point) for g in grids)
    peak, centre, mass, excess = np.full((), -np.inf), np.zeros(()), np.zeros(()), np.zeros(())
    mass_slope, excess_slope, each, done = np.zeros(1), np.zeros(1), [], 0
    for targets in zip(*(g.targets(step * g.width) for g in grids)):
        logs, log_partials, moves = zip(*(_logged(t, point) for t in targets[: len(chances)]))
        v, partials = (np.zeros(()), []) if grid is None else _natural(targets[-1], point)[:2]
        log, v = np.broadcast_arrays(sum(logs), v)
        own = weights[done : (done := done + log.shape[-2])]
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
        if grid is not None:
            # A row that may survive and then lives for ever makes the mean infinite.
            gap = np.where((u > 0) | ((v == np.inf) & (log > -np.inf)), v - centre, 0.0)
            products = [np.where(u > 0, u * dv + gap * du, 0) for dv, du in zip(partials, changes)]
            excess = excess + (own @ np.where(gap == np.inf, gap, u * gap))[..., None, :]
            excess_slope = excess_slope + _summed(own, products, moves[0], point)
        if point.spread is not None:
            each.append((log, v))

    if grid is None:
        value, slope = peak + np.log(mass), mass_slope / mass[..., None]
    else:
        mean = excess / mass
        value, slope = (
            centre + mean,
            (excess_slope - mean[..., None] * mass_slope) / mass[..., None],
        )
    if point.spread is not None:
        log, v = map(np.vstack, zip(*each))
        share = weights[:, None] * _relative(log, peak) / mass
        parts = (
            share - weights[:, None] if grid is None else np.where(share > 0, v - value, 0) * share
        )
        slope = parts.T[None] * point.spread
    return Sloped(value, np.where(np.isinf(value)[..., None] & (grid is None), 0.0, slope))


def _relative(log: Array, peak: Array) -> Array:
    """exp(log - peak), which is 0 for a log of -inf and 1 at a peak of inf."""
    return np.where(log == -np.inf, 0.0, np.where(log == peak, 1.0, np.exp(log - peak)))


class Population:
    """The distribution of a unit drawn from the rows of ``grid``, which share any ``given``.

    ``params`` are near the coefficients at which it will be asked for.
    """

    def __init__(self, grid: Grid, weights: Array, params: Array) -> None:
        self.grid, self.weights = grid, weights
        self.given = None if grid.rows.given is None else grid.rows.given[0]
        smooth = grid.family.positive and not (grid.family.kinked or grid.family.breaks)
        self.rule = self._rule(params) if grid.which == "rmst" and smooth else None

    def __call__(self, point: Point) -> Sloped:
        """The prediction of ``grid``, for that distribution."""
        which, at = self.grid.which, self.grid.at
        if which in ("median", "quantile"):
            return self._quantile(np.array([0.5]) if at is None else at, point)
        if which == "cumhazard":
            return exponential(self._log_cumhazard(point))
        if self.rule is not None:
            start, nodes, weights = self.rule
            sf = self._mean("sf", nodes, point)
            return Sloped(start + sf.value @ weights, weights.T @ sf.slope)
        value, slope = self._mean(which, at, point)
        # The weights add up to 1 only within rounding, and past 1 a probability has no link.
        return Sloped(np.minimum(value, 1) if which in _PROBABILITIES else value, slope)

    def linked(self, point: Point, link: Link) -> Sloped:
        """The prediction on the scale of ``link``, where it is finite even if it underflows."""
        which = self.grid.which
        if (which, link) in (("sf", SURVIVAL), ("cdf", CDF), ("cumhazard", LOG)):
            return self._log_cumhazard(point)
        if link is LOG and which in ("sf", "cdf", "pdf"):
            return self._log_mean(which, point)
        return on_scale(link, self(point))

    def _log_mean(self, which: str, point: Point) -> Sloped:
        """The log of the population's "sf", "cdf" or "pdf"."""
        grid = replace(self.grid, which=which)
        if self.given is None:
            return reweighted([grid], self.weights, point)
        entered = grid.survival(np.atleast_1d(self.given))
        joint, alive = (reweighted(g, self.weights, point) for g in ([entered, grid], [entered]))
        return Sloped(joint.value - alive.value, joint.slope - alive.slope)

    def _log_cumhazard(self, point: Point) -> Sloped:
        log_sf, slope = self._log_mean("sf", point)
        value, slope = np.log(-log_sf), slope / log_sf[..., None]
        if (early := log_sf > -_EARLY).any():
            log_cdf, cdf_slope = self._log_mean("cdf", point)
            log_sf = complement(np.minimum(log_cdf, -LOG2))
            own = np.where(log_cdf < -40, log_cdf, np.log(-log_sf))
            rate = np.where(log_cdf < -40, 1.0, np.exp(log_cdf - log_sf - own))
            value = np.where(early, own, value)
            slope = np.where(early[..., None], rate[..., None] * cdf_slope, slope)
        return Sloped(value, slope)

    def _mean(self, which: str, at: Array | None, point: Point) -> Sloped:
        """The mean over the units that are alive, or uncensored, as the prediction supposes."""
        grid, survived = replace(self.grid, which=which, at=at), self.given
        if which in ("hazard", "mrl") and at is not None:
            survived = np.maximum(at, -np.inf if survived is None else survived)
        among = None if survived is None else grid.survival(np.atleast_1d(survived))
        if which == "uncensored_mean":
            among = replace(grid, which="prob_uncensored")
        # A single row's chance cancels, even where its log is not finite.
        if among is not None and len(self.weights) > 1:
            return reweighted([among], self.weights, point, grid)
        value, slope = total(grid, self.weights, point)
        if point.spread is not None:  # the weights are divided by their sum
            slope = slope - value[..., None] * self.weights * point.spread
        return Sloped(value, slope)

    def _quantile(self, p: Array, point: Point) -> Sloped:
        """By Newton's method, between the least and the greatest of the rows' own quantiles."""
        family, here = self.grid.family, Point(point.params)
        least, most = np.full((), np.inf), np.full((), -np.inf)
        for target in self.grid.targets(_BLOCK // math.prod(here.params.shape[:-1])):
            t = family.working(target.natural(here.params))
            least = np.minimum(least, t.min(-2, keepdims=True))
            most = np.maximum(most, t.max(-2, keepdims=True))
        end = np.where(p == 0, least, most)
        settled = (p == 0) | (p == 1) | (least == most)
        if (most == np.inf).any():
            settled = settled | (self._mean("cdf", np.array([np.inf]), here).value <= p)
        low, high = least, np.where(most == np.inf, _HIGHEST, most)
        t = np.where(settled, end, np.where(most == np.inf, low, (low + high) / 2))
        for _ in range(_STEPS):
            y = family.response(t)
            miss, density = self._mean("cdf", y, here).value - p, self._mean("pdf", y, here).value
            low, high = np.where(miss < 0, t, low), np.where(miss < 0, high, t)
            new = t - miss / (density * (y if family.positive else 1))
            new = np.where((new > low) & (new < high), new, (low + high) / 2)
            settled = settled | ~(np.abs(miss) > 1e-14 * p) | (new == t)
            if settled.all():
                break
            t = np.where(settled, t, new)
        return Sloped(y, -self._mean("cdf", y, point).slope / density[..., None])

    def _rule(self, params: Array) -> tuple[Array, Array, Array] | None:
        """Times shared by all rows, whose survival gives a restricted mean in fewer steps.

        None unless a rule agrees with the quadrature of each row that is extreme in a predictor.
        """
        grid = self.grid
        assert grid.at is not None
        eta = linear(grid.rows.predictors, params)
        rows = np.unique([[e.argmin(), e.argmax()] for e in eta])
        few = replace(grid, rows=grid.rows.take(rows))
        exact = np.vstack([target.natural(params) for target in few.targets()])
        start = np.minimum(max(self.given or 0.0, 0.0), grid.at)
        for size in _NODES:
            x, w = _legendre(size)
            nodes = (start[:, None] + np.outer(grid.at - start, x**_POWER)).ravel()
            weights = np.kron(np.diag(grid.at - start), (w * _POWER * x ** (_POWER - 1))[:, None])
            curves = replace(few, which="sf", at=nodes).targets()
            area = start + np.vstack([target.natural(params) for target in curves]) @ weights
            if np.allclose(area, exact, rtol=_EXACT, atol=0):
                return start, nodes, weights
        return None


@cache
def _legendre(size: int) -> tuple[Array, Array]:
    """Gauss's rule on (0, 1)."""
    x, w = np.polynomial.legendre.leggauss(size)
    return (1 + x) / 2, w / 2
