"""Profile-likelihood limits of any target, for all elements and replicates in one batch.

The likelihood is maximised with a quadratic penalty on the target's distance from a centre. That
maximum is a point of the profile, exactly, so a root search on the centre finds the limit and no
constraint has to be met. A second penalty keeps the parameters in the range where they can be
computed, and an end is open if that is what holds the target back.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets import Target
from smcensored.likelihood.protocols import Derivatives, Likelihood, Objective
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import WIDTHS, follow, is_nonsmooth
from smcensored.optimize.multistart import distinct, unimodal
from smcensored.optimize.newton import newton
from smcensored.optimize.pipeline import default_starts, initial_points
from smcensored.optimize.records import Run
from smcensored.optimize.settings import CONTINUATION, NEWTON
from smcensored.optimize.threshold import is_free

# Distances of a target are in its standard errors. r is the square root of the deviance.
_SLACK = 0.1  # the width of the penalty: narrow, yet well conditioned
_SCOUTING = NEWTON._replace(maxiter=40, tolerance=1e-3)  # to find a branch, not a limit on it
_SEARCHES = 70  # steps: enough to go out to _FAR, and then to bisect down to rounding error
_TOLERANCE = 2e-6  # of r at a limit, which then has about six digits
_JUMP = 1e-3  # a bracket that closes with r further than this from its goal holds no limit
_WARM = 0.3  # of r past its goal: a point further out may be on another branch, and is no start
_GROWTH = 4  # of the distance in a step, until the limit is bracketed
_HELD = 0.05  # a predictor pressed this far past its range is what holds the target back
_LEVEL_FROM, _LEVEL = 50, 1e-3  # beyond the first, an r that rises by less has levelled off
_FAR = 1e5  # past this an end is open
_REMOTE = 4.0  # in the log scale: a threshold that moves it so far is as good as infinite
_STEP = 1e-4  # in local units, of the differences of a gradient that has ten digits
_BRANCHES = 3  # times that a limit may move on to a further branch


class _Penalised(Objective):
    """Member m is the likelihood of ``replicate[m]``, with a penalty on ``element[m]``."""

    def __init__(
        self, likelihood: Likelihood, target: Target, replicate: Array, element: Array, scale: Array
    ) -> None:
        self.likelihood, self.target = likelihood, target
        self.replicate, self.element, self.scale = replicate, element, scale
        self.preconditioner, self.weight = likelihood.preconditioner, likelihood.weight[replicate]
        self.chart, self.bounds = Chart(self.preconditioner), Bounds(self.preconditioner)
        self.centre = np.zeros(len(scale))
        self.estimates: Array | None = None  # of each replicate, if a threshold is estimated

    def smoothed(self, width: float) -> _Penalised:
        other = copy(self)
        other.likelihood = self.likelihood.smoothed(width)
        return other

    def part(self, members: Array) -> _Penalised:
        own = (a[members] for a in (self.replicate, self.element, self.scale))
        return _Penalised(self.likelihood, self.target, *own)

    def position(self, x: Array, members: Array) -> Array:
        values = self.target.value(self.preconditioner.params(x)).reshape(len(x), -1)
        return values[np.arange(len(x)), self.element[members]]

    def gradient(self, x: Array, members: Array) -> Array:
        """Of the target."""
        along = self.target.project(self.preconditioner.params(x), self.chart.basis(x))
        own = along.reshape(len(x), -1, x.shape[1])[np.arange(len(x)), self.element[members]]
        return own / self.chart.units(x)

    def overshoot(self, x: Array, members: Array) -> Array:
        past, k = self.bounds.overshoot(x), self.preconditioner.family.spread
        if self.estimates is not None and k is not None:
            moved = (x - self.estimates[self.replicate[members]]) @ self.preconditioner.means[k]
            past[:, k] = moved - np.clip(moved, -_REMOTE, _REMOTE)
        return past

    def _misses(self, x: Array, members: Array) -> tuple[Array, Array, Array]:
        """The penalty, and its two distances: from the centre and past the bounds."""
        miss = (self.position(x, members) - self.centre[members]) / self._width(members)
        past = self.overshoot(x, members)
        return (miss**2 + (past**2).sum(1)) / 2, miss, past

    def _width(self, members: Array) -> Array:
        return _SLACK * np.abs(self.scale[members])

    def value(self, x: Array, members: Array) -> Array:
        return self.likelihood.value(x, self.replicate[members]) - self._misses(x, members)[0]

    def derivatives(self, x: Array, members: Array) -> Derivatives:
        """With the Gauss-Newton Hessian of the penalty, unless a threshold is estimated."""
        own = self.likelihood.derivatives(x, self.replicate[members])
        means = self.preconditioner.means
        penalty, miss, past = self._misses(x, members)
        along = self.gradient(x, members) / self._width(members)[:, None]
        if self.estimates is not None:
            multiplier = (miss / self._width(members))[:, None, None]
            own = own._replace(hessian=own.hessian - multiplier * self._second_order(x, members))
        gradient = miss[:, None] * along + past @ means
        hessian = along[:, None] * along[:, :, None] + (means.T * (past != 0)[:, None]) @ means
        magnitude = own.magnitude + np.abs(miss) / _SLACK
        return Derivatives(
            own.value - penalty, magnitude, own.gradient - gradient, own.hessian - hessian
        )

    def _second_order(self, x: Array, members: Array) -> Array:
        """The target's Hessian, by differences. Gauss-Newton crawls along a threshold's ridge."""
        steps = _STEP * self.chart.units(x)[:, :, None] * np.eye(x.shape[1])
        ends = (x[:, None] + np.stack([steps, -steps])).reshape(-1, x.shape[1])
        each = np.tile(members.repeat(x.shape[1]), 2)
        ahead, behind = self.gradient(ends, each).reshape(2, *steps.shape)
        out = (ahead - behind) / (2 * steps.sum(2, keepdims=True))
        return np.nan_to_num((out + out.swapaxes(1, 2)) / 2, posinf=0, neginf=0)

    def maximise(self, x: Array, members: Array) -> Run:
        if not is_nonsmooth(self.likelihood, x):
            return newton(self, x, members, NEWTON._replace(maxiter=200))
        smooth = self.smoothed(CONTINUATION.first_width)
        first = newton(smooth, x, members, NEWTON._replace(maxiter=100))
        return follow(self, first.x, members, maxiter=40).run


def _search(objective: _Penalised, x: Array, top: Array, goal: Array) -> Array:
    """For each member, the target where r reaches ``goal``; ``top`` is the highest likelihood.

    The secant method moves the centre's distance u from the estimate, inside a bracket (a, b).
    """
    live = np.arange(len(x))
    origin, out = objective.position(x, live), np.full(len(x), np.nan)
    distance, low, high = goal.copy(), 0 * goal, np.full(len(x), np.inf)
    last, last_r, x = 0 * goal, 0 * goal, x.copy()
    for iteration in range(_SEARCHES):
        u, z = distance[live], goal[live]
        objective.centre[live] = origin[live] + u * objective.scale[live]
        run = objective.maximise(x[live], live)
        drop = top[live] - objective.likelihood.value(run.x, objective.replicate[live])
        r = np.sqrt(2 * np.maximum(np.nan_to_num(drop, nan=np.inf), 0))
        # A run that was cut short shows nothing to be outside.
        inside, outside = r < z, (r >= z) & run.stationary
        near = inside | (outside & (r < z + _WARM))
        x[live[near]] = run.x[near]
        a, b = np.where(inside, u, low[live]), np.where(outside, u, high[live])
        low[live], high[live] = a, b

        # Where the bracket closes on a jump, there is no answer.
        met = (np.abs(r - z) < _TOLERANCE) | (b - a < 1e-9 * u)
        sure = met & (np.abs(r - z) < _JUMP) & run.stationary
        position = objective.position(run.x, live)
        lag = (objective.centre[live] - position) / objective.scale[live]
        held = (np.abs(objective.overshoot(run.x, live)).max(1) > _HELD) & (lag > 0)
        level = (u > _LEVEL_FROM) & (u > 3 * last[live]) & (np.abs(r - last_r[live]) < _LEVEL)
        open_end = ((inside | sure) & held) | (inside & np.isinf(b) & (level | (u > _FAR)))
        out[live[open_end]] = np.copysign(np.inf, objective.scale[live[open_end]])
        if (stalled := open_end & ~held & (lag > u / 2)).any():
            # The target has reached its own extreme, as a density does.
            gradient = objective.gradient(run.x, live) * objective.chart.units(run.x)
            stalled &= np.linalg.norm(gradient, axis=1) < np.abs(objective.scale[live])
        found = stalled | (sure & ~held)
        out[live[found]] = position[found]

        secant = u + (z - r) * (u - last[live]) / (r - last_r[live])
        trusted = iteration < 6 or iteration % 2  # a slow search bisects at every other step
        usable = (secant > a) & (secant < np.minimum(b, _GROWTH * u)) & trusted
        distance[live] = np.where(usable, secant, np.where(np.isinf(b), _GROWTH * u, (a + b) / 2))
        distance[live] = np.where(inside | outside, distance[live], (a + u) / 2)
        last[live], last_r[live] = u, r
        live = live[~(met | open_end)]
        if not len(live):
            break
    return out


def _other_starts(likelihood: Likelihood) -> tuple[Array, Array]:
    """Where other branches of a profile may lie (replicate, start, x), and which to try."""
    preconditioner, count = likelihood.preconditioner, len(likelihood.weight)
    starts, forms = (
        np.broadcast_to(x, (count, *x.shape[1:]))
        for x in (default_starts(likelihood), initial_points(preconditioner))
    )
    each = np.repeat(np.arange(count), starts.shape[1])
    smooth = likelihood.smoothed(CONTINUATION.first_width)
    ends = newton(smooth, starts.reshape(len(each), -1), each, _SCOUTING._replace(maxiter=50))
    worth = distinct(ends, Chart(preconditioner), starts.shape[1])
    worth = np.hstack([worth, np.ones(forms.shape[:2], bool)])
    return np.hstack([ends.x.reshape(starts.shape), forms]), worth


def _widen(
    objective: _Penalised, found: Array, starts: Array, worth: Array, top: Array, goal: Array
) -> None:
    """Search again from any point past a limit that is inside the region after all."""
    for _ in range(_BRANCHES):
        member, start = np.nonzero(worth & np.isfinite(found)[:, None])
        if not len(member):
            break
        trial, x = objective.part(member), starts[member, start]
        every, sign = np.arange(len(member)), np.sign(trial.scale)
        # Each start is centred just past the limit, unless it lies further out.
        trial.centre = sign * np.fmax(
            sign * found[member] + 0.05 * np.abs(trial.scale), sign * trial.position(x, every)
        )
        x = newton(trial.smoothed(WIDTHS[0]), x, every, _SCOUTING).x
        drop = top[member] - objective.likelihood.value(x, trial.replicate)
        past = (trial.position(x, every) - found[member]) / trial.scale
        ranked = np.flatnonzero((2 * drop < goal[member] ** 2) & (past > 1e-4))
        ranked = ranked[np.argsort(-past[ranked])]
        again, first = np.unique(member[ranked], return_index=True)
        if len(again):
            found[again] = _search(objective.part(again), x[ranked[first]], top[again], goal[again])
        worth = worth & np.isin(np.arange(len(found)), again)[:, None]


@quiet
def limits(
    likelihood: Likelihood, target: Target, estimate: Estimate, error: Array, deviates: Array
) -> list[Array]:
    """The outermost limits on the scale of the link: infinite if open, NaN if the search fails.

    There is one for each of the standard normal quantiles ``deviates``.
    ``error`` sets the scale of the search, and an element where it is not positive is left as it
    is. A batch of estimates has one for each replicate of the likelihood.
    """
    preconditioner, shape = likelihood.preconditioner, error.shape
    params = np.atleast_2d(estimate.params)
    x, (count, size) = preconditioner.internal(params), params.shape
    top, value = likelihood.value(x, np.arange(count)), target.value(params).reshape(count, -1)
    error = error.reshape(value.shape)
    out = np.where((error == 0) | (deviates == 0)[:, None, None], value, np.nan)
    # A target that is far from linear within a standard error may reach a limit by two ways.
    axes = np.nan_to_num(estimate.cov_factor).reshape(count, size, size).swapaxes(1, 2)
    around = params[:, None] + np.hstack([axes, -axes])
    change = target.value(around).reshape(count, 2, size, value.shape[1]) - value[:, None, None]
    second = np.nan_to_num(np.abs(change.sum(1)), posinf=0).max(1, initial=0)
    nonlinear, error = second > error / 3, np.where(error > 0, np.maximum(error, second / 2), error)
    further = 2 * around - params[:, None]  # two standard errors along each axis
    starts = preconditioner.internal(further.reshape(-1, size)).reshape(around.shape)
    others = np.zeros((count, 0), bool)
    if shifted := is_free(likelihood.problem):  # where another branch is unbounded
        nonlinear[:] = False
    elif size and not unimodal(likelihood.problem):
        more, others = _other_starts(likelihood)
        starts = np.hstack([starts, more])
    members = np.argwhere((error > 0) & np.isfinite(value) & (deviates != 0)[:, None, None])
    step = max(2, 2**21 // (size * (size + value.shape[1]) * (1 + others.shape[1]) + 1))
    for start in range(0, len(members), step):
        side, replicate, element = members[start : start + step].T
        scale, goal = error[replicate, element] * np.sign(deviates[side]), np.abs(deviates[side])
        objective = _Penalised(likelihood, target, replicate, element, scale)
        objective.estimates = x if shifted else None
        found = _search(objective, x[replicate], top[replicate], goal)
        along_axes = np.repeat(nonlinear[replicate, element, None], 2 * size, 1)
        worth = np.hstack([along_axes, others[replicate]])
        _widen(objective, found, starts[replicate], worth, top[replicate], goal)
        out[side, replicate, element] = found
    return [limit.reshape(shape) for limit in out]
