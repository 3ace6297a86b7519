"""Predictions for a population, whose distribution is the weighted mixture of its rows'."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.links import LOG, Link
from smcensored.inference.targets.quantities import CDF, SURVIVAL
from smcensored.inference.targets.row_average import Point, RowAverage, Sloped, blocks
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import linear
from smcensored.numerics.adaptive import gauss_legendre
from smcensored.numerics.jet import LOG2, complement
from smcensored.numerics.roots import find_roots
from smcensored.postestimation.predict.prediction import Grid

_TOLERANCE = 1e-13  # of a quantile, in the least of the rows' units or the range of theirs
_NODES = (32, 96)  # of the rules that are tried for an area
_POWER = 4  # of the substitution that smooths a survival curve's start, 1 - t^shape
_EXACT = 1e-8  # the relative error that is accepted of such a rule
_EARLY = 1e-3  # a cumulative hazard below which the cdf gives it more digits than survival does
_PROBABILITIES = ("sf", "cdf", "incidence", "cure", "prob_uncensored")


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


def _over_rows(grid: Grid, weights: Array) -> tuple[RowAverage, Grid]:
    """The average over the rows of ``grid``, and the grid of the distinct ones among them."""
    rows = grid.rows
    others = [x for x in (rows.given, rows.at, rows.limits) if x is not None]
    average = RowAverage(rows.predictors, weights, others)
    if average.distinct is None:
        return average, grid
    return average, replace(grid, rows=rows.take(average.distinct))


def total(grid: Grid, weights: Array, point: Point, log: bool = False) -> Sloped:
    """The weighted sum of the predictions of ``grid``, or of their logs."""
    average, distinct = _over_rows(grid, weights)
    return average.total(distinct, point, log)


class Population:
    """The distribution of a unit drawn from the rows of ``grid``, which share any ``given``.

    ``params`` are near the coefficients at which it will be asked for.
    """

    def __init__(self, grid: Grid, weights: Array, params: Array) -> None:
        self.average, self.grid = _over_rows(grid, weights)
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
            return self.average.reweighted([grid], point)
        entered = grid.survival(np.atleast_1d(self.given))
        joint = self.average.reweighted([entered, grid], point)
        alive = self.average.reweighted([entered], point)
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
        if among is not None and len(self.average.weights) > 1:
            return self.average.reweighted([among], point, grid)
        return self.average.total(grid, point)

    def _quantile(self, p: Array, point: Point) -> Sloped:
        """The root of the population's cdf, which lies among the rows' own quantiles."""
        family, here = self.grid.family, Point(point.params)
        least, most, unit = self._range_of_quantiles(here)
        known = (p == 0) | (p == 1) | (least == most) | np.isnan(most)
        if (most == np.inf).any():
            known = known | (self._mean("cdf", np.array([np.inf]), here).value <= p)
        middle = np.where(most == np.inf, least, (least + most) / 2)
        t = np.where(known, np.where(p == 0, least, most), middle)
        sought = np.flatnonzero(~known)

        def equation(trials: Array, places: Array) -> tuple[Array, Array]:
            t.flat[places] = trials  # every replicate and level is evaluated in one pass
            y = family.response(t)
            residual = self._mean("cdf", y, here).value - p
            slope = self._mean("pdf", y, here).value * (y if family.positive else 1)
            return residual.flat[places], -(residual / slope).flat[places]

        low, high, unit = (np.broadcast_to(x, t.shape).flat[sought] for x in (least, most, unit))
        t.flat[sought] = find_roots(
            equation,
            t.flat[sought],
            [sought],
            tolerance=_TOLERANCE * np.minimum(unit, high - low),
            low=low,
            high=high,
            stride=np.where(high == np.inf, 2 * unit, high - low),
        ).x
        y = family.response(t)
        if point.directions is None and point.spread is None:
            return Sloped(y, np.zeros((*y.shape, 0)))
        density = self._mean("pdf", y, here).value
        return Sloped(y, -self._mean("cdf", y, point).slope / density[..., None])

    def _range_of_quantiles(self, point: Point) -> tuple[Array, Array, Array]:
        """Over the rows: the least and the greatest working quantile, and the least unit."""
        family = self.grid.family
        least, most, unit = np.full((), np.inf), np.full((), -np.inf), np.full((), np.inf)
        for _, (target,) in blocks([self.grid], point):
            assert isinstance(target, OfPredictors)
            t = family.working(target.natural(point.params))
            least = np.minimum(least, t.min(-2, keepdims=True))
            most = np.maximum(most, t.max(-2, keepdims=True))
            units = np.atleast_1d(family.unit(linear(target.predictors, point.params)))
            unit = np.minimum(unit, units.min(-1)[..., None, None])
        return least, most, unit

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
            x, w = gauss_legendre(size)
            nodes = (start[:, None] + np.outer(grid.at - start, x**_POWER)).ravel()
            weights = np.kron(np.diag(grid.at - start), (w * _POWER * x ** (_POWER - 1))[:, None])
            curves = replace(few, which="sf", at=nodes).targets()
            area = start + np.vstack([target.natural(params) for target in curves]) @ weights
            if np.allclose(area, exact, rtol=_EXACT, atol=0):
                return start, nodes, weights
        return None
