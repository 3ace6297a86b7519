"""Predictions for a whole population of rows, with their derivatives, taken in blocks."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.inference.targets import OfPredictors, Target
from smcensored.likelihood.problem import linear
from smcensored.postestimation.prediction import Grid

_BLOCK = 2**16  # values at a time, which stay in the cache
_STEPS = 100  # of a search for a quantile: enough for bisection alone to reach rounding error
_HIGHEST = 690.0  # the log of nearly the largest float
_NODES = (32, 96)  # of the rules that are tried for an area
_POWER = 4  # of the substitution that smooths a survival curve's start, 1 - t^shape
_EXACT = 1e-8  # the relative error that is accepted of such a rule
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


class Aggregate(Target):
    """A target that is worked out on its own scale, together with its derivatives."""

    @abstractmethod
    def at(self, point: Point) -> Sloped:
        """Values (..., row, column)."""

    @quiet
    def natural(self, params: Array) -> Array:
        return self.at(Point(params)).value

    @quiet
    def value(self, params: Array) -> Array:
        return self.link.forward(self.natural(params))

    def project(self, params: Array, directions: Array) -> Array:
        return self.slopes(Point(params, directions))

    @quiet
    def slopes(self, point: Point) -> Array:
        """The derivatives on the scale of the link."""
        (value, slope), link = self.at(point), self.link
        rate = link.signed_slope(link.forward(value))
        return np.where(slope == 0, 0.0, slope / np.asarray(rate)[..., None])


class Evaluated(Aggregate):
    """``target``, with its value and gradient at ``params`` worked out together and once."""

    @quiet
    def __init__(self, target: Aggregate, params: Array) -> None:
        self.target, self.params, self.link = target, params, target.link
        self.known = target.at(Point(params, np.eye(len(params))))

    def at(self, point: Point) -> Sloped:
        if point.spread is not None or not np.array_equal(point.params, self.params):
            return self.target.at(point)
        value, gradient = self.known
        directions = (
            np.empty((len(self.params), 0)) if point.directions is None else point.directions
        )
        return Sloped(value, gradient @ directions)


def total(
    grid: Grid, weights: Array, point: Point, factor: Grid | None = None, log: bool = False
) -> Sloped:
    """The weighted sum of the rows' predictions or their logs, each times that of ``factor``."""
    size = math.prod(point.params.shape[:-1]) * grid.width
    step = max(1, _BLOCK // size)
    factors = None if factor is None else factor.targets(step * factor.width)
    width = 0 if point.directions is None else point.directions.shape[-1]
    value, slope, each = np.zeros(()), np.zeros(width), []
    for i, target in enumerate(grid.targets(step * grid.width)):
        v, partials, moves = _natural(target, point)
        if log:
            v, partials = np.log(v), [dv / v for dv in partials]
        if factors is not None:
            u, others, _ = _natural(next(factors), point)
            v, *partials = (np.where(u > 0, x, 0.0) for x in (v, *partials))
            v, partials = u * v, [u * dv + v * du for dv, du in zip(partials, others)]
        own = weights[i * step : (i + 1) * step]
        value = value + (own @ v)[..., None, :]
        for dv, moved in zip(partials, moves):
            slope = slope + (dv.swapaxes(-1, -2) @ (own[:, None] * moved))[..., None, :, :]
        if point.spread is not None:
            each.append(own[:, None] * v)
    slope = slope + np.zeros((*value.shape, 1))
    return Sloped(value, slope if point.spread is None else np.vstack(each).T[None] * point.spread)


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
            sf = self._mean("sf", at, point)
            return Sloped(-np.log(np.minimum(sf.value, 1)), -sf.slope / sf.value[..., None])
        if self.rule is not None:
            start, nodes, weights = self.rule
            sf = self._mean("sf", nodes, point)
            return Sloped(start + sf.value @ weights, weights.T @ sf.slope)
        value, slope = self._mean(which, at, point)
        # The weights add up to 1 only within rounding, and past 1 a probability has no link.
        return Sloped(np.minimum(value, 1) if which in _PROBABILITIES else value, slope)

    def _mean(self, which: str, at: Array | None, point: Point) -> Sloped:
        """The mean over the units that are alive, or uncensored, as the prediction supposes."""
        grid, survived = replace(self.grid, which=which, at=at), self.given
        if which in ("hazard", "mrl") and at is not None:
            survived = np.maximum(at, -np.inf if survived is None else survived)
        among = None if survived is None else grid.survival(np.atleast_1d(survived))
        if which == "uncensored_mean":
            among = replace(grid, which="prob_uncensored")
        if len(self.weights) == 1:  # its chance would cancel, and may be too small to represent
            among = None
        top = total(grid, self.weights, point, among)
        if among is None:
            if point.spread is None:
                return top
            alive = Sloped(np.ones((1, 1)), self.weights * point.spread)
        else:
            alive = total(among, self.weights, point)
        value = top.value / alive.value
        return Sloped(value, (top.slope - value[..., None] * alive.slope) / alive.value[..., None])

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
