"""Chains for a model with a free threshold, in coordinates that make its posterior nearly normal.

In the coefficients, that posterior has a pole at the first failure, and a ridge that narrows and
bends as the threshold falls. Two changes of variables remove both.

1. `_GapCoordinates` puts the log of the gap below the first failure in the place of the
   threshold's intercept.
2. At each log gap the other coefficients have a mode and a covariance, which `_follow_ridge` finds.
   `_Standardized` measures them from that mode in units of that covariance, and replaces the log
   gap by its normal score under Laplace's approximation (Tierney and Kadane 1986, Journal of the
   American Statistical Association 81, 82-86).

Each change is one to one and has its Jacobian, so a poor approximation only slows the chains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, special

from smcensored._types import Array
from smcensored.bayes import mcmc
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.bayes.threshold_prior import ThresholdPrior
from smcensored.likelihood.protocols import Derivatives, Objective
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.newton import newton
from smcensored.optimize.pipeline import initial_points
from smcensored.optimize.settings import CONTINUATION, NEWTON

_MODE = NEWTON._replace(maxiter=60)  # each search starts near its end
_STEP = 0.7  # in the log gap: a cubic through such steps stays on the ridge
_NEAR_STEP = 2.0  # toward the first failure once the ridge is straight, where the tail is long
_STRAIGHT = 6.0  # how far the log gap is below the log of the range of the times, at that place
_NEAREST, _FARTHEST = 1e-15, 1e5  # gaps, in ranges of the times: arithmetic resolves no others
_NEGLIGIBLE = 10.0  # a fall in the log density of the log gap, past which it is not followed
_LEVEL = 0.1  # a fall in that log density over a step, too small for its tail to integrate
_BULK, _BULK_POINTS, _HALVINGS = 4.0, 5, 12  # steps are halved until so many points fall so little
# Times the usual proposals, where none fits well: a threshold's slopes have corners, and two shapes
# trade off along a curve.
_EFFORT = 4
_SCORES = np.linspace(-2.5, 2.5, 11)  # the normal scores at which the log gap is tabulated


class _GapCoordinates:
    """Points ``x`` (point, coordinate) as a log gap and the ``others``, which span all the rest.

    The gap is a minimum over rows, with corners in the threshold's slopes. A soft minimum, whose
    softness is the gap itself, is smooth and still reaches every threshold below the failures.
    """

    def __init__(self, prior: ThresholdPrior) -> None:
        self.prior, span, size = prior, prior.span, len(prior.level)
        slopes = linalg.null_space(prior.level[None, span])
        self.others = linalg.block_diag(np.eye(span.start), slopes, np.eye(size - span.stop))

    def gap(self, log_gap: Array) -> Array:
        """exp(``log_gap``), squeezed under the greatest gap that the prior allows."""
        return 1 / (np.exp(-log_gap) + 1 / self.prior.width)

    def placed(self, log_gap: Array, x: Array) -> tuple[Array, Array, Array]:
        """``x`` with its threshold moved to each log gap, and the log Jacobian of the log gap.

        The last array has each row's share of the soft minimum (point, row).
        """
        x, gap = x @ self.others @ self.others.T, self.gap(log_gap)
        distances = self.prior.distances(x)
        least = distances.min(1)
        exponents = (least[:, None] - distances) / gap[:, None]
        terms = np.exp(exponents)
        total = terms.sum(1)
        shares = terms / total[:, None]
        entropy = np.log(total) - (shares * exponents).sum(1)
        level = least - gap * (1 + np.log(total))
        log_jacobian = 2 * np.log(gap) - log_gap + np.log1p(entropy)
        return x + level[:, None] * self.prior.level, log_jacobian, shares


class _AtGap(Objective):
    """The log posterior with the log gap held. It is constant along the threshold's level."""

    def __init__(self, posterior: Objective, coordinates: _GapCoordinates, log_gap: float) -> None:
        self.posterior, self.coordinates, self.log_gap = posterior, coordinates, log_gap
        self.preconditioner, self.weight = posterior.preconditioner, posterior.weight

    def smoothed(self, width: float) -> Objective:
        return _AtGap(self.posterior.smoothed(width), self.coordinates, self.log_gap)

    def value(self, x: Array, replicates: Array) -> Array:
        placed = self.coordinates.placed(np.full(len(x), self.log_gap), x)[0]
        return self.posterior.value(placed, replicates)

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        coordinates, prior = self.coordinates, self.coordinates.prior
        log_gap, span, level = np.full(len(x), self.log_gap), prior.span, prior.level
        placed, _, shares = coordinates.placed(log_gap, x)
        value, magnitude, gradient, hessian = self.posterior.derivatives(placed, replicates)
        # The level follows the slopes: its gradient is minus the rows' weighted mean, and its
        # Hessian minus their weighted covariance over the gap.
        mean, gap = np.zeros(x.shape), coordinates.gap(log_gap)[:, None, None]
        mean[:, span] = shares @ prior.design
        centred = prior.design - mean[:, None, span]
        covariance = (centred.swapaxes(1, 2) * shares[:, None]) @ centred
        jacobian = np.eye(len(level)) - level[:, None] * mean[:, None]
        jacobian = jacobian @ coordinates.others @ coordinates.others.T
        hessian = jacobian.swapaxes(1, 2) @ hessian @ jacobian
        hessian[:, span, span] -= (gradient @ level)[:, None, None] * covariance / gap
        # Newton's method needs a curvature along the level too, where the gradient is 0.
        hessian -= np.outer(level, level) / (level @ level) * (self.weight[0] / prior.extent**2)
        return Derivatives(value, magnitude, (gradient[:, None] @ jacobian)[:, 0], hessian)


class _RidgePoint(NamedTuple):
    """The conditional mode at one log gap."""

    log_gap: float
    x: Array
    factor: Array  # upper triangular, of the covariance of the other coordinates
    log_density: float  # of the log gap, by Laplace's approximation


class _Ridge:
    """The conditional modes that have been found, in the order of their log gaps."""

    def __init__(self, posterior: LogPosterior, coordinates: _GapCoordinates) -> None:
        self.posterior, self.coordinates = posterior, coordinates
        kinked = posterior.family.kinked
        self.smooth = posterior.smoothed(CONTINUATION.first_width) if kinked else posterior
        self.points: list[_RidgePoint] = []

    @property
    def highest(self) -> float:
        return max(point.log_density for point in self.points)

    def add(self, log_gap: float, starts: Array) -> _RidgePoint | None:
        """Keep and give the best mode from ``starts`` (start, coordinate), if there is one."""
        objective, others = _AtGap(self.smooth, self.coordinates, log_gap), self.coordinates.others
        starts = self.coordinates.placed(np.full(len(starts), log_gap), starts)[0]
        first = np.zeros(len(starts), int)
        run = newton(objective, self.posterior.moved_inside(starts), first, _MODE)
        best = np.where(run.stationary, run.value, -np.inf).argmax(0, keepdims=True)
        x, log_jacobian, _ = self.coordinates.placed(np.array([log_gap]), run.x[best])
        hessian = objective.derivatives(x, first[:1]).hessian
        factor = inverse_factor(-others.T @ hessian @ others)[0]
        log_density = (self.posterior.log(x) + log_jacobian).item() + np.log(
            factor.diagonal()
        ).sum()
        if not (run.stationary[best].item() and np.isfinite(log_density)):
            return None
        point = _RidgePoint(log_gap, x[0], factor, log_density)
        self.points = sorted([*self.points, point], key=lambda each: each.log_gap)
        return point

    def extend(self, direction: int, fall: float = _NEGLIGIBLE) -> None:
        """Go on to wider gaps (+1) or narrower (-1), until the log density is ``fall`` lower."""
        log_extent = np.log(self.coordinates.prior.extent)
        while True:
            *earlier, last = self.points[::direction]
            straight = direction < 0 and last.log_gap < log_extent - _STRAIGHT
            log_gap = last.log_gap + direction * (_NEAR_STEP if straight else _STEP)
            if not np.log(_NEAREST) < log_gap - log_extent < np.log(_FARTHEST):
                return
            starts = last.x[None]
            if earlier:
                slope = (last.x - earlier[-1].x) / (last.log_gap - earlier[-1].log_gap)
                starts = starts + slope * (log_gap - last.log_gap)
            point = self.add(log_gap, starts) or self.add(log_gap, last.x[None])
            if point is None or point.log_density < self.highest - fall:
                return

    def refine(self) -> None:
        """Halve the steps around the peak, which is narrow with many rows or a strong prior."""
        for _ in range(_HALVINGS):
            points = self.points
            bulk = [point.log_density > self.highest - _BULK for point in points]
            if sum(bulk) >= _BULK_POINTS:
                return
            for j in np.flatnonzero(np.logical_or(bulk[:-1], bulk[1:])):
                low, high = points[j : j + 2]
                self.add((low.log_gap + high.log_gap) / 2, (low.x + high.x)[None] / 2)


def _starts(posterior: LogPosterior, prior: ThresholdPrior) -> Array:
    """The family's own starts (start, coordinate), and one with every shape at its prior's mean.

    The former are maxima of the likelihood, where a shape and the scale may have run far away.
    """
    preconditioner, scale = posterior.preconditioner, posterior.family.spread
    starts = initial_points(preconditioner)[0]
    neutral = np.where(posterior.log_prior.shapes, 0.0, starts[0])
    if scale is not None and (means := preconditioner.means[scale]).any():
        neutral[preconditioner.spans[scale]] = 0.0
        neutral += means / (means @ means) * (np.log(prior.extent) - preconditioner.offsets[scale])
    return np.vstack([starts, neutral])


def _follow_ridge(posterior: LogPosterior, coordinates: _GapCoordinates) -> _Ridge:
    """The conditional modes over all log gaps that have mass. Refuse an improper posterior."""
    ridge, prior = _Ridge(posterior, coordinates), coordinates.prior
    starts = _starts(posterior, prior)
    proper = (
        prior.by_default or prior.width < np.inf or posterior.log_prior.proper[prior.span].all()
    )
    own = np.log(np.clip(prior.distances(starts[:1]).min(), 1e-3 * prior.extent, None))
    # A bound on the intercept of a threshold with slopes may rule out the start's own gap.
    for log_gap in own - 2.0 * np.arange(5):
        if ridge.add(log_gap, starts):
            ridge.extend(1, _NEGLIGIBLE if proper else np.inf)
            ridge.extend(-1)
            ridge.refine()
            break
    if len(ridge.points) < 2:
        raise ValueError(
            "The posterior has no mode at a given threshold, and so may be improper. Check that "
            "the priors allow the data, and give proper ones to coefficients with no failures."
        )
    before, last = ridge.points[-2:]
    level = last.log_density > before.log_density - _LEVEL and last.log_gap > np.log(prior.extent)
    if level and not proper:
        raise ValueError(
            "The posterior is improper: its mass does not thin out as the threshold falls. "
            "Bound the threshold's prior from below, or leave it out for the default."
        )
    peak = max(ridge.points, key=lambda point: point.log_density).x
    posterior.refuse_growing_scale_prior(peak)
    posterior.refuse_level_tails(peak)
    return ridge


def _continued(knots: Array, values: Array) -> interpolate.PPoly:
    """The natural cubic spline through ``values`` (knot, ...), which goes on in straight lines."""
    spline = interpolate.CubicSpline(knots, values, bc_type="natural")
    for end, beyond in ((knots[0], knots[0] - 1), (knots[-1], knots[-1] + 1)):
        line, slope = np.zeros((4, 1, *values.shape[1:])), spline(end, 1)
        line[2], line[3] = slope, spline(end) + slope * min(beyond - end, 0)
        spline.extend(line, np.array([beyond]))
    return spline


class _Standardized:
    """Coordinates ``y`` (point, coordinate) in which the posterior is nearly standard normal."""

    def __init__(self, ridge: _Ridge) -> None:
        self.coordinates = ridge.coordinates
        log_gaps, x, factors, log_densities = map(np.array, zip(*ridge.points))
        diagonals = np.einsum("kii->ki", factors)
        self.mode = _continued(log_gaps, x @ self.coordinates.others)
        self.log_diagonal = _continued(log_gaps, np.log(diagonals))
        self.regressions = _continued(log_gaps, factors / diagonals[:, None])
        fine = np.interp(np.arange(20 * len(x) - 19) / 20, np.arange(len(x)), log_gaps)
        log_density = interpolate.PchipInterpolator(log_gaps, log_densities)(fine)
        mass = np.exp(log_density - log_density.max()) * np.gradient(fine)
        cdf = (mass.cumsum() - mass / 2) / mass.sum()
        quantiles = np.interp(special.ndtr(_SCORES), cdf, fine)
        self.log_gap = interpolate.make_interp_spline(_SCORES, quantiles, k=1)

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """The points ``x``, and the log Jacobian of the change from ``y``."""
        x, log_jacobian = np.empty(y.shape), np.log(self.log_gap(y[:, 0], 1))
        for part in self.coordinates.prior.parts(len(y), y.shape[1] ** 2):
            log_gap = self.log_gap(y[part, 0])
            log_diagonal = self.log_diagonal(log_gap)
            scaled = (y[part, 1:] * np.exp(log_diagonal))[:, :, None]
            others = self.mode(log_gap) + (self.regressions(log_gap) @ scaled)[:, :, 0]
            x[part], of_gap, _ = self.coordinates.placed(
                log_gap, others @ self.coordinates.others.T
            )
            log_jacobian[part] += of_gap + log_diagonal.sum(1)
        return x, log_jacobian


def sample(
    posterior: LogPosterior, chains: int, length: int, rng: np.random.Generator, progress: bool
) -> tuple[Array, bool]:
    """Coefficients (chain, draw, coefficient), and whether the chains reached the main mass."""
    assert posterior.threshold_prior is not None
    standardized = _Standardized(
        _follow_ridge(posterior, _GapCoordinates(posterior.threshold_prior))
    )
    size = len(posterior.preconditioner.origin)

    def target(y: Array) -> Array:
        x, log_jacobian = standardized(y)
        value = posterior.log(x) + log_jacobian
        return np.where(value < np.inf, value, -np.inf)

    modes = mcmc.Modes(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
    spans, shapes = posterior.preconditioner.spans, posterior.log_prior.shapes
    sloped, free_shapes = (
        posterior.threshold_prior.design.shape[1] > 1,
        sum(shapes[span].any() for span in spans),
    )
    effort = _EFFORT if sloped or free_shapes > 1 else 1
    y, reached = mcmc.run_chains(target, modes, chains, length, rng, progress, effort)
    x = standardized(y.reshape(-1, size))[0]
    return posterior.preconditioner.params(x).reshape(y.shape), reached
