"""The search along a threshold, by the profile over its gap below the first failure.

A likelihood can grow without bound as that gap closes, and tends to a limit as it widens. The
estimate is the local maximum between (Smith 1985, Biometrika 72, 67-90). Newton's method alone may
step over it, so the profile is scanned in the log of the gap, and each peak is then bracketed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smcensored._types import Array
from smcensored.distributions.support import tail_orders
from smcensored.likelihood.preconditioner import typical_values
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.likelihood.protocols import Derivatives, Likelihood, Objective
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.convergence import diagnose
from smcensored.optimize.newton import newton
from smcensored.optimize.records import Batch, Diagnosed, Run, Status, Stop
from smcensored.optimize.settings import CONTINUATION, NEWTON, THRESHOLD

# From a problem to its starts (replicate, start, coefficient).
Starter = Callable[[Problem], Array]


def is_free(problem: Problem) -> bool:
    """Whether the family is shifted by a threshold that is to be estimated."""
    family = problem.family
    return family.shifted and problem.predictors[family.moves[0][0]].width > 0


def gaps(problem: Problem, params: Array) -> Array:
    """How far each upper bound (replicate, row) lies above the threshold; inf if it is unused."""
    start = problem.family.support(linear(problem.predictors, params))[0]
    return np.where(problem.rows.counts > 0, problem.rows.upper - start, np.inf)


def _resolution(first: Array, extent: Array) -> Array:
    """The least gap that rounding cannot close."""
    return THRESHOLD.resolution * (np.abs(first) + extent)


def on_first_failure(problem: Problem, params: Array) -> Array:
    """Whether each replicate's threshold has, in effect, reached a failure."""
    each = gaps(problem, params)
    extent = np.where(each < np.inf, each, 0).max(1)
    first = np.take_along_axis(problem.rows.upper + 0 * params[:, :1], each.argmin(1)[:, None], 1)
    return each.min(1) < 10 * _resolution(first[:, 0], extent)


def jumps(problem: Problem, params: Array) -> Array:
    """Whether the density is finite and positive at the threshold, as an exponential's is."""
    order = tail_orders(problem.family, linear(problem.predictors, params))[0]
    return np.asarray((np.abs(order - 1) < THRESHOLD.jump).all(-1))


class _Held(Objective):
    """An objective whose threshold Newton's method leaves where it is."""

    def __init__(self, objective: Objective, span: slice) -> None:
        self.objective, self.span = objective, span
        self.preconditioner, self.weight = objective.preconditioner, objective.weight

    def value(self, x: Array, replicates: Array) -> Array:
        return self.objective.value(x, replicates)

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        out, span, family = (
            self.objective.derivatives(x, replicates),
            self.span,
            self.preconditioner.family,
        )
        unit = family.unit(list((x @ self.preconditioner.means.T + self.preconditioner.offsets).T))
        out.gradient[:, span] = out.hessian[:, span] = out.hessian[:, :, span] = 0.0
        stiffness = self.weight[replicates] / unit**2
        out.hessian[:, span, span] = -stiffness[:, None, None] * np.eye(span.stop - span.start)
        return out

    def smoothed(self, width: float) -> Objective:
        return _Held(self.objective.smoothed(width), self.span)


@dataclass
class Point(Batch):
    """A point of the profile, with its two derivatives in ``s``, the log of the gap."""

    replicate: Array
    s: Array
    x: Array
    value: Array
    slope: Array
    second: Array


class Profile:
    """An objective, maximised over all but the threshold, whose own slopes stay at ``tilt``."""

    def __init__(self, objective: Likelihood, starter: Starter, tilt: Array | None = None) -> None:
        problem = objective.problem
        preconditioner, self.k = objective.preconditioner, problem.family.moves[0][0]
        self.objective, self.problem, self.starter = objective, problem, starter
        self.span, ones = problem.spans[self.k], preconditioner.bases[self.k].ones
        if ones is None:
            raise ValueError("The formula of a threshold needs a free intercept.")
        self.held, self.ones = _Held(objective, self.span), ones
        self.level = np.zeros(problem.size)  # the direction in x that raises every threshold by 1
        self.level[self.span] = np.linalg.solve(preconditioner.bases[self.k].to_user, ones)
        self.tilt = np.zeros((len(objective.weight), problem.size))
        self.tilt[:, self.span] = 0.0 if tilt is None else tilt
        self.heights = gaps(problem, self.tilt)
        self.first = np.nan_to_num(self.heights.min(1), posinf=0.0)

    def _grid(self) -> Array:
        """Log gaps (replicate, point), from the least that there can be to a remote one."""
        rows, above = self.problem.rows, self.heights - self.first[:, None]
        lower = np.where((rows.counts > 0) & np.isfinite(rows.lower), rows.lower, np.nan)
        beyond = np.fmax.reduce(np.atleast_2d(lower), 1) - np.fmin.reduce(np.atleast_2d(lower), 1)
        extent = np.fmax(np.where(above < np.inf, above, 0).max(1), beyond)
        extent = np.where(extent > 0, extent, self.objective.preconditioner.extent)
        later = np.sort(np.where(above > 0, above, np.inf), 1)[:, :2].max(1)
        least = _resolution(
            np.abs(self.first) + np.abs(self.tilt[:, self.span] @ self.ones), extent
        )
        near = np.maximum(THRESHOLD.near * np.minimum(later, extent), 100 * least)
        steps = np.linspace(np.log(near), np.log(THRESHOLD.far * extent), THRESHOLD.points, axis=1)
        grid = np.column_stack([np.log(least), steps])
        return np.union1d(grid, self._corners(least[0]))[None] if len(grid) == 1 else grid

    def _corners(self, least: float) -> Array:
        """Log gaps to each side of the nearest lower bounds, where a steep density has a peak."""
        rows = self.problem.rows
        start = self.problem.family.support(linear(self.problem.predictors, self.tilt))[0]
        below = np.unique((self.first[0] - rows.lower + start)[np.atleast_2d(rows.counts) > 0])
        below = below[(below > least) & (below < np.inf)][: THRESHOLD.bounds]
        return np.add.outer(np.log(below), np.array([-1, 1]) * THRESHOLD.corner).ravel()

    def _coefficients(self, replicate: Array, s: Array) -> Array:
        level = self.first[replicate] - np.exp(s)
        return self.tilt[replicate, self.span] + level[:, None] * self.ones

    def _starts(self, replicate: Array, s: Array) -> Array:
        """Those of the same problem on a subsample, with each threshold taken off its rows."""
        preconditioner = self.objective.preconditioner
        few = preconditioner.subsample
        if self.problem.rows.replicates > 1:  # the preconditioner may be that of other rows
            few = self.problem.subsample(len(few.rows))
        own, rows = self._coefficients(replicate, s), few.rows.select(replicate)
        origin, predictors = few.predictors[self.k].at(own), list(few.predictors)
        predictors[self.k] = Predictor(np.empty((len(rows), 0)))
        bounds = "lower", "upper", "entry", "right_truncation"
        moved = {k: y - origin for k in bounds if (y := getattr(rows, k)) is not None}
        others = self.starter(replace(few, rows=replace(rows, **moved), predictors=predictors))
        params = np.zeros((len(s), others.shape[1], few.size))
        params[..., np.r_[: self.span.start, self.span.stop : few.size]] = others
        params[..., self.span] = own[:, None]
        return preconditioner.internal(params.reshape(-1, few.size)).reshape(params.shape)

    def maximise(self, x: Array, replicate: Array) -> Run:
        return newton(self.held, x, replicate, NEWTON._replace(maxiter=THRESHOLD.maxiter))

    def _at(self, replicate: Array, s: Array, starts: Array) -> Point:
        count, preconditioner = starts.shape[1], self.objective.preconditioner
        x, params = starts.reshape(len(s) * count, -1).copy(), np.zeros(starts[:, 0].shape)
        params[:, self.span] = self._coefficients(replicate, s)
        x[:, self.span] = preconditioner.internal(params)[:, self.span].repeat(count, 0)
        run = self.maximise(x, replicate.repeat(count))
        run = run[run.value.reshape(-1, count).argmax(1) + count * np.arange(len(s))]
        # The other coefficients follow the threshold, and are not quite at their maximum.
        _, _, gradient, hessian = self.objective.derivatives(run.x, replicate)
        others = np.r_[: self.span.start, self.span.stop : len(self.level)]
        factor = np.nan_to_num(inverse_factor(-hessian[:, others][:, :, others]))
        cross, score = (
            np.einsum("ijk,ij->ik", factor, a[:, others]) for a in (hessian @ self.level, gradient)
        )
        slope = -np.exp(s) * (gradient @ self.level + (cross * score).sum(1))
        second = np.exp(2 * s) * (hessian @ self.level @ self.level + (cross * cross).sum(1))
        return Point(replicate, s, run.x, run.value, slope, second + slope)

    def scan(self, replicates: Array) -> Point:
        """The profile on a grid, replicate by replicate."""
        grid = self._grid()[replicates]
        replicate, s = replicates.repeat(grid.shape[1]), grid.ravel()
        return self._at(replicate, s, self._starts(replicate, s))

    def peaks(self, scan: Point) -> Point:
        """The local maxima between the points of a scan.

        Where the slope is negative at both ends of a cell but rises between, its top is sought
        first, since a shallow maximum may hide there.
        """
        cells = np.flatnonzero(np.diff(scan.replicate) == 0)
        low, high = scan[cells], scan[cells + 1]
        out, found = scan[cells], np.zeros(len(cells), bool)
        live = np.arange(len(cells))
        for iteration in range(THRESHOLD.maxiter):
            width, bracketed = high.s - low.s, (low.slope > 0) & (high.slope <= 0)
            hidden = (low.slope <= 0) & (high.slope <= 0) & (low.second > 0) & (high.second <= 0)
            hidden &= (width > THRESHOLD.hidden) & (low.slope + 2 * width * low.second > 0)
            best = low[np.arange(len(live))]
            nearer = np.abs(high.slope) < np.abs(low.slope)
            best[nearer] = high[nearer]
            step = -best.slope / best.second
            settled = (best.second < 0) & (np.abs(step) < THRESHOLD.tolerance)
            settled &= np.abs(best.slope) < THRESHOLD.slope
            done = bracketed & (settled | (width < THRESHOLD.corner))
            higher = done & ~settled & (low.value > best.value)
            best[higher] = low[higher]
            out[live[done]], found[live[done]] = best[done], True
            if not len(keep := np.flatnonzero((bracketed | hidden) & ~done)):
                break
            share = (best.s + step - low.s) / width
            usable = bracketed & (share > 0) & (share < 1) & (iteration < 8 or iteration % 2 == 1)
            share, low, high, live = (
                np.where(usable, share, 0.5)[keep],
                low[keep],
                high[keep],
                live[keep],
            )
            x = low.x + share[:, None] * (high.x - low.x)
            new = self._at(low.replicate, low.s + share * (high.s - low.s), x[:, None])
            rising = (new.slope > 0) | (hidden[keep] & (new.second > 0))
            low[rising], high[~rising] = new[rising], new[~rising]
        return out[found]

    def best(self, replicates: Array) -> tuple[Point, Array, Array]:
        """The highest local maximum of each replicate; whether it has one; whether that is remote.

        An end of the scan counts if the profile rises toward it: the remote one always, and the
        first failure if the density has a finite jump at the threshold.
        """
        scan = self.scan(replicates)
        ends = np.arange(len(scan.s)).reshape(len(replicates), -1)
        best, far, peaks = scan[ends[:, 0]], scan[ends[:, -1]], self.peaks(scan)
        exists = jumps(self.problem, self.objective.preconditioner.params(best.x))
        exists &= (best.slope < 0) & np.isfinite(best.value)
        for rivals in (peaks[np.argsort(peaks.value)], far[far.slope > 0]):
            which = np.searchsorted(replicates, rivals.replicate)
            better = ~exists[which] | (rivals.value > best.value[which])
            best[which[better]], exists[which[better]] = rivals[better], True
        return best, exists, best.s == far.s


def solve(likelihood: Likelihood, starter: Starter, replicates: Array) -> Diagnosed:
    """The estimate of a threshold that all rows share. Without a local maximum, it has failed."""
    profile = Profile(likelihood, starter)
    point, exists, remote = profile.best(replicates)
    run = newton(likelihood, point.x, replicates, NEWTON._replace(maxiter=0))
    run.stop[:] = np.where(remote, Stop.OUT_OF_BOUNDS, Stop.SMALL_STEP)
    out = diagnose(likelihood, run, replicates)
    # With the threshold held, a corner has a covariance, and other parameters may diverge.
    held = diagnose(likelihood, profile.maximise(point.x, replicates), replicates)
    held.cov_factor[:, profile.span] = 0.0
    smooth = np.abs(point.slope) < -THRESHOLD.tolerance * point.second
    # A smooth peak is a maximum, on however level a ridge, and its threshold has an error.
    peak = smooth & (held.status == Status.CONVERGED)
    held.cov_factor[peak] = inverse_factor(run.information[peak])
    doubtful = ~peak | (out.status != Status.CONVERGED)
    out[doubtful & ~remote] = held[doubtful & ~remote]
    out.status[~exists], out.recession[~exists] = Status.FAILED, 0.0
    return out


def dips(likelihood: Likelihood, params: Array, starter: Starter) -> Array:
    """How far the profile falls between each replicate's estimate and its first failure."""
    smooth, every = likelihood.smoothed(CONTINUATION.first_width), np.arange(len(params))
    profile = Profile(
        smooth, starter, params[:, likelihood.problem.spans[likelihood.family.moves[0][0]]]
    )
    scan, top = profile.scan(every), profile.maximise(smooth.preconditioner.internal(params), every)
    nearer = np.exp(scan.s) < profile.first[scan.replicate]
    lowest = np.where(nearer, scan.value, np.inf).reshape(len(params), -1).min(1)
    return np.asarray(top.value - lowest)


def starts_with_slopes(likelihood: Likelihood, starter: Starter) -> Array:
    """For a threshold with covariates: points of its profile with no slopes, and with OLS's."""
    problem = likelihood.problem
    k, typical = problem.family.moves[0][0], np.atleast_2d(typical_values(problem))
    design, weights = problem.predictors[k].dense, np.isfinite(typical) * problem.rows.counts
    weighted = np.nan_to_num(design.T) * weights[:, None]
    right = weighted @ np.nan_to_num(typical - problem.predictors[k].offset)[..., None]
    tilt = (np.linalg.pinv(weighted @ np.nan_to_num(design)) @ right)[..., 0]
    out = []
    for profile in (Profile(likelihood, starter, slopes) for slopes in (None, tilt)):
        scan = profile.scan(np.arange(len(tilt))).x.reshape(len(tilt), -1, problem.size)
        out.append(scan[:, THRESHOLD.points // 3 : -2 : 2])
    return np.hstack(out)
