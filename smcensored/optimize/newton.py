"""Newton's method with a trust region, from every point of a batch at once.

The loop follows Algorithm 4.1 of Nocedal and Wright (2006), *Numerical Optimization*. A step that
is too long is damped, not solved for on the boundary. Where the information is not positive
definite, its eigenvalues are replaced by their sizes (their section 3.4).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array
from smcensored.likelihood.protocols import Objective
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.chart import Chart
from smcensored.optimize.records import Batch, Run, Stop
from smcensored.optimize.settings import NEWTON, SEARCH, Newton

Trace = list[Array] | None  # if a list, it receives the best point of each iteration


@dataclass
class _Point(Batch):
    x: Array
    value: Array  # -inf if it or a derivative is not finite
    magnitude: Array  # see ``Derivatives``
    score: Array
    information: Array


@dataclass
class _Step(Batch):
    step: Array
    length: Array
    gain: Array  # as the quadratic model predicts it
    full: Array  # whether it is Newton's own, not damped


@dataclass
class _Progress(Batch):
    position: Array  # in the whole batch
    replicate: Array
    weight: Array  # of the replicate's rows
    radius: Array
    idle: Array  # the number of successive steps with nothing to gain


def newton(
    objective: Objective,
    x: Array,
    replicates: Array,
    settings: Newton = NEWTON,
    competing: bool = False,
    trace: Trace = None,
) -> Run:
    """Maximise from each point ``x``.

    If ``competing``, points on the same replicate are alternative starts, and one that can no
    longer catch up with the best is dropped.
    """
    chart, count, spent = Chart(objective.preconditioner), len(x), 0
    if objective.large:
        settings = settings._replace(tolerance=settings.tolerance * settings.large_slack)
    if count == 1 and x.size:
        run = _undamped(objective, chart, x, replicates, settings, trace)
        if run.stop.item() == Stop.SMALL_STEP:
            return run
        x, spent = run.x, run.iterations.item()
    point, bounds = _evaluate(objective, chart, x.copy(), replicates), Bounds(chart.preconditioner)
    # ``out`` is overwritten as each point stops, so this stands only if no parameter is free.
    stop = np.where(point.value > -np.inf, Stop.SMALL_STEP.value, Stop.INFEASIBLE.value)
    zeros, every = np.zeros(count, int), np.arange(count)
    out = Run(point.x, point.value, point.score, point.information, stop, zeros)[every]
    if not x.size:
        return out
    weight, radius = objective.weight[replicates], np.full(count, settings.radius)
    live = _Progress(every, replicates, weight, radius, zeros)
    best = np.full(len(objective.weight), -np.inf) if competing else None  # of each replicate

    for iteration in range(spent, settings.maxiter + 1):
        if trace is not None:
            trace.append(point.x[point.value.argmax()].copy())
        step = _propose(point, live.radius)
        noise = settings.rounding * (point.magnitude + live.weight)
        live.idle = (live.idle + 1) * (step.gain < 10 * noise)
        trial = chart.move(point.x, step.step)
        stop = _reason_to_stop(point, step, live, bounds, best, iteration, settings)
        if (done := stop != Stop.RUNNING.value).any():
            last = step.full & (step.length < settings.tolerance)  # is taken on trust
            x, value = np.where(last[:, None], trial, point.x), point.value + last * step.gain
            run = Run(x, value, point.score, point.information, stop, np.full(len(x), iteration))
            out[live.position[done]] = run[done]
            if done.all():
                break
            point, step, live = point[~done], step[~done], live[~done]
            trial, noise = trial[~done], noise[~done]
        new = _evaluate(objective, chart, trial, live.replicate)
        ratio = (new.value - point.value + noise) / (step.gain + noise)
        ratio[_cancellation(new, live) > settings.meaningless] = -np.inf
        live.radius = _next_radius(live.radius, step.length, ratio, settings)
        if (rejected := ~(ratio > settings.accept)).any():
            new[rejected] = point[rejected]
        point = new
    return out


def _undamped(
    objective: Objective, chart: Chart, x: Array, replicates: Array, settings: Newton, trace: Trace
) -> Run:
    """Full Newton steps from a lone point, for as long as they rise and stay in the trust region.

    Most fits end here. Without the bookkeeping of a batch, a small one takes a sixth less time.
    Unless it stops by a small step, only ``x`` and ``iterations`` of the result hold.
    """
    current = objective.approximate() if objective.large else objective
    x = previous = x[0]
    floor, stop = -np.inf, Stop.RUNNING
    for iteration in range(min(settings.maxiter, settings.undamped_steps) + 1):
        value, _, score, information = (a[0] for a in current.derivatives(x[None], replicates))
        score, information = chart.localise(x, score, information)
        if not value >= floor:
            x = previous
            break
        step, indefinite = lapack.dposv(information.T, score)[1:]
        length = step.dot(step) ** 0.5
        if indefinite or not length < settings.radius:
            break
        if length < settings.tolerance and current is objective:
            stop, value = Stop.SMALL_STEP, value + step.dot(score) / 2
        elif iteration == settings.maxiter:
            break
        if trace is not None:
            trace.append(x)
        previous, floor, x = x, value - settings.rounding * abs(value), chart.move(x, step)
        if stop is Stop.SMALL_STEP:
            break
        if length <= settings.approximate_length or iteration + 1 >= settings.approximate_steps:
            current = objective
    return Run(*[np.array([a]) for a in (x, value, score, information, stop.value, iteration)])


def _evaluate(objective: Objective, chart: Chart, x: Array, replicates: Array) -> _Point:
    value, magnitude, gradient, hessian = objective.derivatives(x, replicates)
    score, information = chart.localise(x, gradient, hessian)
    if not np.isfinite(value.sum() + information.sum() + score.sum()):
        bad = ~np.isfinite(value + information.sum((1, 2)) + score.sum(1))
        value[bad], score[bad], information[bad], magnitude[bad] = -np.inf, 0.0, 0.0, 0.0
    return _Point(x, value, magnitude, score, information)


def _cancellation(point: _Point, live: _Progress) -> Array:
    """How many times larger than the value its terms are, as truncation can make them."""
    return point.magnitude / (np.abs(point.value) + live.weight)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _propose(point: _Point, radius: Array) -> _Step:
    """Newton's step where it exists and stays in the trust region, and otherwise a damped one."""
    factor = inverse_factor(point.information)
    step = np.einsum("ijk,ik->ij", factor, np.einsum("ijk,ij->ik", factor, point.score))
    length, gain = np.sqrt(_dot(step, step)), 0.5 * _dot(step, point.score)
    full = length <= radius
    if (rest := ~full).any():
        step[rest], gain[rest] = _damped(point.score[rest], point.information[rest], radius[rest])
        length = np.sqrt(_dot(step, step))
    return _Step(step, length, gain, full)


def _damped(score: Array, information: Array, radius: Array) -> tuple[Array, Array]:
    """A Levenberg-Marquardt step no longer than ``radius``, and its predicted gain."""
    values, vectors = np.linalg.eigh(information)
    score = np.einsum("ijk,ij->ik", vectors, score)
    largest = np.abs(values).max(1, keepdims=True)
    size = np.maximum(np.abs(values), 1e-15 * largest + 1e-100)
    # At a saddle the score is zero, so leave along the direction that curves up.
    saddle = values[:, 0] < -NEWTON.saddle * largest[:, 0]
    least = np.where(saddle, NEWTON.escape * size[:, 0] * np.minimum(radius, 1), 0)
    direction = score.copy()
    direction[:, 0] = np.copysign(np.maximum(np.abs(score[:, 0]), least), score[:, 0])
    damping = np.maximum((np.abs(direction) / radius[:, None] - size).max(1), 0)[:, None]
    step = direction / (size + damping)
    step *= np.minimum(1, radius / np.sqrt(_dot(step, step) + 1e-300))[:, None]
    return np.einsum("ijk,ik->ij", vectors, step), _dot(step, score - 0.5 * values * step)


def _next_radius(radius: Array, length: Array, ratio: Array, settings: Newton) -> Array:
    kept = np.where(ratio > settings.poor, radius, settings.shrink * length + 1e-300)
    return np.where(ratio > settings.good, np.maximum(radius, settings.expand * length), kept)


def _reason_to_stop(
    point: _Point,
    step: _Step,
    live: _Progress,
    bounds: Bounds,
    best: Array | None,
    iteration: int,
    settings: Newton,
) -> Array:
    """A ``Stop`` for each point; of several, the one written last. It also updates ``best``."""
    otherwise = Stop.MAXITER if iteration == settings.maxiter else Stop.RUNNING
    stop = np.full(len(point.x), otherwise.value)
    small = step.full & (step.length < settings.tolerance)
    stop[point.value == -np.inf] = Stop.INFEASIBLE.value
    if iteration + 1 >= settings.idle_steps:  # before that, a wild start may still come back
        stop[live.idle >= settings.idle_steps] = Stop.NO_GAIN.value
        cancelled = _cancellation(point, live) > settings.cancelled
        stop[bounds.outside(point.x) | cancelled] = Stop.OUT_OF_BOUNDS.value
        if best is not None:
            np.maximum.at(best, live.replicate, point.value)
        if best is not None and iteration >= settings.trial_steps:
            reachable = point.value + _gain_bound(step, live, iteration, settings)
            stop[reachable + SEARCH.same_value < best[live.replicate]] = Stop.DOMINATED.value
    stop[small & (stop != Stop.OUT_OF_BOUNDS.value)] = Stop.SMALL_STEP.value
    return stop


def _gain_bound(step: _Step, live: _Progress, iteration: int, settings: Newton) -> Array:
    """A generous guess at all that a start may yet gain."""
    steps = np.where(step.full, settings.full_steps_left, settings.damped_steps_left / iteration)
    # A small trust region understates the gain, and an exponential tail overstates it.
    return np.minimum(steps * step.gain * np.maximum(1, 0.1 / live.radius), 1e9 * live.weight)
