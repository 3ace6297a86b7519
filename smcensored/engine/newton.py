"""Newton's method with a trust region, on every replicate of a batch at once."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.matrices import inverse_root

# Why a replicate stopped: its steps vanished; they gain nothing more; it left the range of any
# real fit; it ran out of iterations; it could not start; it fell hopelessly behind a rival.
SETTLED, FLAT, RAN_OFF, UNFINISHED, INFEASIBLE, OUTRUN = range(6)
_FLAT_STEPS = 4


class Objective(Protocol):
    """A ``Likelihood``, or something built on one."""

    coordinates: Coordinates
    family: Family
    weight: Array
    large: bool

    def using(self, family: Family) -> Objective: ...

    def __call__(
        self, x: Array, replicates: Any, /, deriv: bool = True, rough: bool = False
    ) -> tuple[Any, ...]: ...


@dataclass
class Ascent:
    """Where each replicate stopped. Gradient and curvature are in local units."""

    x: Array
    value: Array
    gradient: Array
    curvature: Array
    stop: Array
    iterations: Array

    def __getitem__(self, which: Any) -> Ascent:
        return Ascent(*(getattr(self, f.name)[which] for f in fields(self)))

    def __setitem__(self, which: Any, other: Ascent) -> None:
        for f in fields(self):
            getattr(self, f.name)[which] = getattr(other, f.name)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)


def _bounded_step(gradient: Array, curvature: Array, radius: Array) -> tuple[Array, Array]:
    """An ascent step no longer than ``radius``, whatever the curvature, and its expected gain."""
    values, vectors = np.linalg.eigh(curvature)
    pull = np.einsum("ijk,ij->ik", vectors, gradient)
    largest = np.abs(values).max(1, keepdims=True)
    size = np.maximum(np.abs(values), 1e-15 * largest + 1e-100)
    # A saddle has no gradient to show the way off it.
    saddle = values[:, 0] < -1e-7 * largest[:, 0]
    least = np.where(saddle, 0.1 * size[:, 0] * np.minimum(radius, 1), 0)
    push = pull.copy()
    push[:, 0] = np.copysign(np.maximum(np.abs(pull[:, 0]), least), pull[:, 0])
    damping = np.maximum((np.abs(push) / radius[:, None] - size).max(1), 0)[:, None]
    step = push / (size + damping)
    step *= np.minimum(1, radius / np.sqrt(_dot(step, step) + 1e-300))[:, None]
    return np.einsum("ijk,ik->ij", vectors, step), _dot(step, pull - 0.5 * values * step)


def _step(gradient: Array, curvature: Array, radius: Array) -> tuple[Array, Array, Array, Array]:
    """The step, its length, its expected gain, and whether it is Newton's own."""
    root = inverse_root(curvature)
    step = np.einsum("ijk,ik->ij", root, np.einsum("ijk,ij->ik", root, gradient))
    length, gain = np.sqrt(_dot(step, step)), 0.5 * _dot(step, gradient)
    pure = length <= radius
    if not pure.all():
        rest = ~pure
        step[rest], gain[rest] = _bounded_step(gradient[rest], curvature[rest], radius[rest])
        length = np.sqrt(_dot(step, step))
    return step, length, gain, pure


def _look(objective: Objective, x: Array, replicates: Array) -> tuple[Array, Array, Array, Array]:
    """Value, size of its terms, gradient and curvature; the value is -inf if any is not finite."""
    value, magnitude, gradient, hessian = objective(x, replicates)
    gradient, curvature = objective.coordinates.localise(x, gradient, hessian)
    if not np.isfinite(value.sum() + curvature.sum() + gradient.sum()):
        bad = ~np.isfinite(value + curvature.sum((1, 2)) + gradient.sum(1))
        value[bad], gradient[bad], curvature[bad], magnitude[bad] = -np.inf, 0.0, 0.0, 0.0
    return value, magnitude, gradient, curvature


def _single(*state: Any) -> Ascent:
    return Ascent(*[np.array([a]) for a in state])


def _sprint(
    objective: Objective, x: Array, replicate: int, maxiter: int, tolerance: float, radius: float
) -> Ascent:
    """Plain Newton steps from one point, for as long as they go well.

    Most fits end here, at a fraction of the cost of a batch's bookkeeping.
    """
    coordinates, rough = objective.coordinates, objective.large
    previous, last = x, -np.inf
    for iteration in range(min(maxiter, 8) + 1):
        value, _, gradient, hessian = objective(x, replicate, True, rough)
        gradient, curvature = coordinates.localise(x, gradient, hessian)
        if not value >= last:
            x = previous
            break
        _, step, indefinite = lapack.dposv(curvature, gradient)
        length = step.dot(step) ** 0.5
        if indefinite or not length < radius:
            break
        if length < tolerance and not rough:
            x, value = coordinates.move(x, step), value + step.dot(gradient) / 2
            return _single(x, value, gradient, curvature, SETTLED, iteration)
        if iteration == maxiter:
            break
        previous, last, x = x, value - 1e-14 * abs(value), coordinates.move(x, step)
        rough = rough and length > 1e-3 and iteration < 3
    return _single(x, np.nan, gradient, curvature, UNFINISHED, iteration)


def climb(
    objective: Objective,
    x: Array,
    replicates: Array,
    maxiter: int,
    tolerance: float = 1e-6,
    radius: float = 2.0,
    rivals: bool = False,
) -> Ascent:
    """Ascend from each point ``x`` until its Newton step is below ``tolerance``.

    With ``rivals``, points on the same replicate are alternative starts, and one that can no
    longer catch the best is given up.
    """
    coordinates, count, spent = objective.coordinates, len(x), 0
    if objective.large:  # the curvature is then smooth enough for an earlier stop
        tolerance *= 10
    if count == 1 and x.size:
        out = _sprint(objective, x[0], replicates[0], maxiter, tolerance, radius)
        if out.stop[0] == SETTLED:
            return out
        x, spent = out.x, int(out.iterations[0])
    value, magnitude, gradient, curvature = _look(objective, x, replicates)
    stop = np.where(value > -np.inf, -1, INFEASIBLE)
    out = Ascent(
        x.copy(), value.copy(), gradient.copy(), curvature.copy(), stop.copy(), np.zeros(count, int)
    )
    if not x.shape[1]:
        out.stop = np.maximum(stop, SETTLED)
        return out
    live, radii, flat = np.arange(count), np.full(count, radius), np.zeros(count, int)
    weight = objective.weight[replicates]
    best = np.full(len(objective.weight), -np.inf)
    for iteration in range(spent, maxiter + 1):
        step, length, gain, pure = _step(gradient, curvature, radii)
        noise = 1e-14 * (magnitude + weight)
        flat = (flat + 1) * (gain < 10 * noise)
        trial = coordinates.move(x, step)
        settled = pure & (length < tolerance)
        if iteration >= _FLAT_STEPS - 1:
            stop[flat >= _FLAT_STEPS] = FLAT
            # Terms that dwarf their sum have cancelled: truncation far out in a tail.
            stop[coordinates.run_off(x).any(1) | (magnitude > 1e6 * (np.abs(value) + weight))] = (
                RAN_OFF
            )
            if rivals:
                np.maximum.at(best, replicates, value)
                hope = np.where(pure, 30.0, 3000.0 / iteration) * gain * np.maximum(1, 0.1 / radii)
                # Down an exponential wall, each step gains only a factor of e.
                hope = np.minimum(hope, 1e9 * weight)
                stop[(value + hope + 1e-3 < best[replicates]) & (iteration >= 8)] = OUTRUN
        if iteration == maxiter:
            stop[stop < 0] = UNFINISHED
        done = settled | (stop >= 0)
        if done.any():
            stop[settled & (stop != RAN_OFF) & (stop != INFEASIBLE)] = SETTLED
            x = np.where(settled[:, None], trial, x)
            out[live[done]] = Ascent(
                x, value + settled * gain, gradient, curvature, stop, np.full(len(x), iteration)
            )[done]
            if done.all():
                break
            keep = ~done
            live, replicates, weight, stop, flat = (
                a[keep] for a in (live, replicates, weight, stop, flat)
            )
            x, value, magnitude, gradient, curvature = (
                a[keep] for a in (x, value, magnitude, gradient, curvature)
            )
            trial, length, gain, noise, radii = (
                a[keep] for a in (trial, length, gain, noise, radii)
            )
        new = _look(objective, trial, replicates)
        ratio = (new[0] - value + noise) / (gain + noise)
        ratio[new[1] > 1e9 * (np.abs(new[0]) + weight)] = -1.0
        radii = np.where(
            ratio > 0.7,
            np.maximum(radii, 2.5 * length),
            np.where(ratio > 0.2, radii, 0.3 * length + 1e-300),
        )
        accept = ratio > 1e-3
        if accept.all():
            x, (value, magnitude, gradient, curvature) = trial, new
        else:
            x = np.where(accept[:, None], trial, x)
            for old, fresh in zip((value, magnitude, gradient, curvature), new):
                old[accept] = fresh[accept]
    return out
