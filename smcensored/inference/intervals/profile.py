"""Profile-likelihood limits of any target, for all elements and replicates in one batch.

A root search on the centre of a ``Penalised`` likelihood finds each limit. An end is open if the
profile levels off, or if the range of the parameters is what holds the target back.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals.profile_points import Penalised
from smcensored.inference.targets.target import Target
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize import spikes
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import WIDTHS
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.multistart import distinct, unimodal
from smcensored.optimize.newton import newton
from smcensored.optimize.pipeline import default_starts, initial_points
from smcensored.optimize.settings import CONTINUATION, NEWTON

# Distances of a target are in its standard errors. r is the square root of the deviance.
_SCOUTING = NEWTON._replace(maxiter=40, tolerance=1e-3)  # to find a branch, not a limit on it
_SEARCHES = 70  # steps: enough to go out to _FAR, and then to bisect down to rounding error
_TOLERANCE = 2e-6  # of r at a limit, which then has about six digits
_JUMP = 1e-3  # a bracket that closes with r further than this from its goal holds no limit
_WARM = 0.3  # of r past its goal: a point further out may be on another branch, and is no start
_GROWTH = 4  # of the distance in a step, until the limit is bracketed
_HELD = 0.05  # a predictor pressed this far past its range is what holds the target back
_LEVEL_FROM, _LEVEL = 50, 1e-3  # beyond the first, an r that rises by less has levelled off
_FAR = 1e5  # past this an end is open
_BRANCHES = 3  # times that a limit may move on to a further branch
_STAGES, _SETTLED = 5, 3e-4  # of a short continuation; within this of its goal, r is linear
_SAME = 1e-3  # a change of r so small changes no correction in its fourth decimal

# What is added to r at some members' points of the profile, given r there; NaN if nothing holds.
Correction = Callable[[Penalised, Array, Array, Array], Array]


def _search(
    objective: Penalised, goal: Array, x: Array, correction: Correction | None = None
) -> tuple[Array, Array]:
    """For each member, the target where the corrected r reaches ``goal``, and r itself there.

    The secant method moves the centre's distance u from the estimate, inside a bracket (a, b).
    """
    live, out, roots = objective.every, np.full(len(x), np.nan), np.full(len(x), np.nan)
    origin = objective.position(x, live)
    distance, low, high = goal.copy(), 0 * goal, np.full(len(x), np.inf)
    last, last_r, added, x = 0 * goal, 0 * goal, 0 * goal, x.copy()
    for iteration in range(_SEARCHES):
        u, z = distance[live], goal[live]
        objective.centre[live] = origin[live] + u * objective.scale[live]
        run = objective.maximise(x[live], live)
        r = objective.root(run.x, live)
        if correction and (new := ~(np.abs(r - roots[live]) < _SAME)).any():
            added[live[new]] = correction(objective, run.x[new], live[new], r[new])
        roots[live], r = r, r + np.nan_to_num(added[live])
        # A run that was cut short shows nothing to be outside.
        inside, outside = r < z, (r >= z) & run.stationary
        near = inside | (outside & (r < z + _WARM))
        x[live[near]] = run.x[near]
        a, b = np.where(inside, u, low[live]), np.where(outside, u, high[live])
        low[live], high[live] = a, b

        # Where the bracket closes on a jump, there is no answer.
        met = (np.abs(r - z) < _TOLERANCE) | (b - a < 1e-9 * u)
        sure = met & (np.abs(r - z) < _JUMP) & run.stationary & ~np.isnan(added[live])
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
    return out, roots


def _through_corners(objective: Penalised, goal: Array) -> Array:
    """The limits from one continuation, with a Newton step on the centre after each stage.

    Those that this leaves unsettled are searched for, with a continuation at every step.
    """
    every, scale, slope = objective.every, objective.scale, np.zeros(len(goal))

    def shortfall(x: Array) -> Array:
        r = objective.root(x, every)
        return np.nan_to_num((goal - r) * r / slope / scale).clip(-1, 1) * scale

    def aim(x: Array) -> None:
        slope[:] = objective.slope(x, every)
        objective.centre += shortfall(x)

    objective.centre += goal * scale
    run = objective.sharpen(_STAGES, aim)
    out = objective.position(run.x, every) + shortfall(run.x)
    settled = run.stationary & (np.abs(objective.root(run.x, every) - goal) < _SETTLED)
    if len(rest := np.flatnonzero(~settled | objective.overshoot(run.x, every).any(1))):
        out[rest] = _search(objective.part(rest), goal[rest], objective.start[rest])[0]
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
    worth &= ~spikes.at(likelihood, ends.x, each).reshape(worth.shape)
    worth = np.hstack([worth, np.ones(forms.shape[:2], bool)])
    return np.hstack([ends.x.reshape(starts.shape), forms]), worth


def _widen(
    likelihood: Likelihood,
    objective: Penalised,
    goal: Array,
    found: Array,
    starts: Array,
    worth: Array,
) -> Array:
    """The limits, sought again from any point past one that is inside the region after all.

    A spike is no part of the region, however high it is.
    """
    found = found.copy()
    for _ in range(_BRANCHES):
        member, start = np.nonzero(worth & np.isfinite(found)[:, None])
        if not len(member):
            break
        trial, x = objective.part(member), starts[member, start]
        every, sign = trial.every, np.sign(trial.scale)
        # Each start is centred just past the limit, unless it lies further out.
        trial.centre = sign * np.fmax(
            sign * found[member] + 0.05 * np.abs(trial.scale), sign * trial.position(x, every)
        )
        x = newton(trial.smoothed(WIDTHS[0]), x, every, _SCOUTING).x
        past = (trial.position(x, every) - found[member]) / trial.scale
        ranked = np.flatnonzero((trial.root(x, every) < goal[member]) & (past > 1e-4))
        ranked = ranked[~spikes.at(likelihood, x[ranked], trial.replicate[ranked])]
        ranked = ranked[np.argsort(-past[ranked])]
        again, first = np.unique(member[ranked], return_index=True)
        if len(again):
            found[again] = _search(objective.part(again), goal[again], x[ranked[first]])[0]
        worth = worth & np.isin(np.arange(len(found)), again)[:, None]
    return found


@quiet
def limits(
    likelihood: Likelihood,
    target: Target,
    estimate: Estimate,
    error: Array,
    deviates: Array,
    correction: Correction | None = None,
) -> Array:
    """The outermost limits on the scale of the link: infinite if open, NaN if the search fails.

    There is one for each of the ``deviates``, the signed values of r, which may differ by element.
    ``error`` sets the scale of the search, and an element where it is not positive is left as it
    is. A batch of estimates has one for each replicate of the likelihood. A ``correction`` holds on
    one branch only, so with it a limit is NaN if another branch reaches further.
    """
    preconditioner, shape = likelihood.preconditioner, error.shape
    params = np.atleast_2d(estimate.params)
    x, (count, size) = preconditioner.internal(params), params.shape
    if not size:
        return np.zeros((len(deviates), *shape)) + target.value(estimate.params)
    value = target.value(params).reshape(count, -1)
    error = error.reshape(value.shape)
    deviates = deviates.reshape(len(deviates), count if deviates.ndim > 1 else 1, -1)
    out = np.where((error == 0) | (deviates == 0), value, np.nan)
    # A target that is far from linear within a standard error may reach a limit by two ways.
    axes = np.nan_to_num(estimate.cov_factor).reshape(count, size, size).swapaxes(1, 2)
    around = params[:, None] + np.hstack([axes, -axes])
    change = target.value(around).reshape(count, 2, size, value.shape[1]) - value[:, None, None]
    second = np.nan_to_num(np.abs(change.sum(1)), posinf=0).max(1, initial=0)
    nonlinear, error = second > error / 3, np.where(error > 0, np.maximum(error, second / 2), error)
    further = 2 * around - params[:, None]  # two standard errors along each axis
    starts = preconditioner.internal(further.reshape(-1, size)).reshape(around.shape)
    others = np.zeros((count, 0), bool)
    if route_of(likelihood.problem).has_unbounded_branch:
        nonlinear[:] = False
    elif not unimodal(likelihood.problem):
        more, others = _other_starts(likelihood)
        starts = np.hstack([starts, more])
    scale = np.where(np.isfinite(value), error, np.nan) * np.sign(deviates)
    for index, objective in Penalised.batches(likelihood, target, x, scale, 1 + others.shape[1]):
        goal, replicate = np.abs(np.broadcast_to(deviates, scale.shape)[index]), objective.replicate
        if objective.nonsmooth:
            found = _through_corners(objective, goal)
        else:
            found, roots = _search(objective, goal, objective.start, correction)
            goal = roots if correction else goal
        along_axes = np.repeat(nonlinear[replicate, objective.element, None], 2 * size, 1)
        worth = np.hstack([along_axes, others[replicate]])
        widest = _widen(likelihood, objective, goal, found, starts[replicate], worth)
        out[index] = np.where(widest == found, found, np.nan) if correction else widest
    return out.reshape(-1, *shape)
