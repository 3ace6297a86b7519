"""Profile-likelihood limits of any target, for all elements and replicates in one batch.

The likelihood is maximised with a quadratic pull of the target toward a centre. Wherever that
ends is a point of the profile, exactly, so a root search on the centre finds the limit and no
constraint has to be met. A second pull keeps the parameters in the range where they can be
computed, and an end is open if that is what holds the target back.
"""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.engine.corners import ROUNDING, has_corners, sharpen
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.newton import FLAT, Ascent, climb
from smcensored.engine.search import default_starts, distinct, one_mode
from smcensored.engine.starts import Starts
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets import Target

_SLACK = 0.1  # of the pull, in standard errors
_FAR = 1e5  # standard errors, past which an end is open


class _Pulled:
    """Member m is the likelihood of ``replicate[m]``, with a pull on ``element[m]``."""

    def __init__(
        self, likelihood: Likelihood, target: Target, replicate: Array, element: Array, scale: Array
    ) -> None:
        self.likelihood, self.target, self.replicate, self.element = (
            likelihood,
            target,
            replicate,
            element,
        )
        self.coordinates, self.family = likelihood.coordinates, likelihood.family
        self.weight, self.large = likelihood.weight[replicate], False
        self.centre, self.scale = np.zeros(len(scale)), scale

    def using(self, family: Family) -> _Pulled:
        other = copy(self)
        other.family, other.likelihood = family, self.likelihood.using(family)
        return other

    def part(self, members: Array) -> _Pulled:
        own = (a[members] for a in (self.replicate, self.element, self.scale))
        return _Pulled(self.likelihood, self.target, *own)

    def position(self, x: Array, members: Array) -> Array:
        values = self.target.value(self.coordinates.params(x)).reshape(len(x), -1)
        return values[np.arange(len(x)), self.element[members]]

    def slope(self, x: Array, members: Array) -> Array:
        units = self.coordinates.units(x)
        slopes = self.target.project(
            self.coordinates.params(x), self.coordinates.to_user * units[:, None]
        )
        return (
            slopes.reshape(len(x), -1, x.shape[1])[np.arange(len(x)), self.element[members]] / units
        )

    def __call__(
        self, x: Array, members: Any, /, deriv: bool = True, rough: bool = False
    ) -> tuple[Any, ...]:
        if x.ndim == 1:
            return tuple(a[0] for a in self(x[None], np.array([members]), deriv))
        value, magnitude, *derivatives = self.likelihood(x, self.replicate[members], deriv)
        width = _SLACK * np.abs(self.scale[members])
        miss = (self.position(x, members) - self.centre[members]) / width
        past, means = self.coordinates.overshoot(x), self.coordinates.means
        if deriv:
            slope = self.slope(x, members) / width[:, None]
            derivatives[0] -= miss[:, None] * slope + past @ means
            derivatives[1] -= (
                slope[:, None] * slope[:, :, None] + (means.T * (past != 0)[:, None]) @ means
            )
        return (
            value - (miss**2 + (past**2).sum(1)) / 2,
            magnitude + np.abs(miss) / _SLACK,
            *derivatives,
        )

    def ascend(self, x: Array, members: Array) -> Ascent:
        if not has_corners(self.likelihood, x):
            return climb(self, x, members, 200, 1e-6)
        first = climb(self.using(self.family.smoothed(ROUNDING)), x, members, 100)
        return sharpen(self, first.x, members, 40)[0]


def _search(pulled: _Pulled, x: Array, top: Array, goal: Array) -> Array:
    """For each member, the target where the root of the deviance reaches ``goal``."""
    live = np.arange(len(x))
    origin, out = pulled.position(x, live), np.full(len(x), np.nan)
    distance, low, high = goal.copy(), 0 * goal, np.full(len(x), np.inf)
    last, last_root, x = 0 * goal, 0 * goal, x.copy()
    for iteration in range(70):
        u, z = distance[live], goal[live]
        pulled.centre[live] = origin[live] + u * pulled.scale[live]
        ascent = pulled.ascend(x[live], live)
        drop = top[live] - pulled.likelihood(ascent.x, pulled.replicate[live], False)[0]
        root = np.sqrt(2 * np.maximum(np.nan_to_num(drop, nan=np.inf), 0))
        # An ascent that was cut short shows nothing to be outside.
        inside, outside = root < z, (root >= z) & (ascent.stop <= FLAT)
        near = inside | (outside & (root < z + 0.3))
        x[live[near]] = ascent.x[near]
        low[live], high[live] = a, b = (
            np.where(inside, u, low[live]),
            np.where(outside, u, high[live]),
        )

        # Where the bracket closes on a jump, there is no answer.
        met = (np.abs(root - z) < 2e-6) | (b - a < 1e-9 * u)
        sure = met & (np.abs(root - z) < 1e-3) & (ascent.stop <= FLAT)
        position = pulled.position(ascent.x, live)
        lag = (pulled.centre[live] - position) / pulled.scale[live]
        held = (np.abs(pulled.coordinates.overshoot(ascent.x)).max(1) > 0.05) & (lag > 0)
        level = (u > 50) & (u > 3 * last[live]) & (np.abs(root - last_root[live]) < 1e-3)
        open_end = ((inside | sure) & held) | (inside & np.isinf(b) & (level | (u > _FAR)))
        out[live[open_end]] = np.copysign(np.inf, pulled.scale[live[open_end]])
        if (stalled := open_end & ~held & (lag > u / 2)).any():
            # The target has reached its own extreme, as a density does.
            slope = pulled.slope(ascent.x, live) * pulled.coordinates.units(ascent.x)
            stalled &= np.linalg.norm(slope, axis=1) < np.abs(pulled.scale[live])
        found = stalled | (sure & ~held)
        out[live[found]] = position[found]

        secant = u + (z - root) * (u - last[live]) / (root - last_root[live])
        usable = (secant > a) & (secant < np.minimum(b, 4 * u)) & (iteration < 6 or iteration % 2)
        distance[live] = np.where(usable, secant, np.where(np.isinf(b), 4 * u, (a + b) / 2))
        distance[live] = np.where(inside | outside, distance[live], (a + u) / 2)
        last[live], last_root[live] = u, root
        live = live[~(met | open_end)]
        if not len(live):
            break
    return out


def _other_starts(likelihood: Likelihood) -> tuple[Array, Array]:
    """Where other branches of a profile may lie (replicate, start, x), and which to try."""
    problem, coordinates, count = likelihood.problem, likelihood.coordinates, likelihood.replicates
    starts, forms = (
        np.broadcast_to(x, (count, *x.shape[1:]))
        for x in (default_starts(problem, coordinates), Starts(coordinates).least_squares())
    )
    each = np.repeat(np.arange(count), starts.shape[1])
    rounded = likelihood.using(likelihood.family.smoothed(ROUNDING))
    ends = climb(rounded, starts.reshape(len(each), -1), each, 50, 1e-3)
    worth = distinct(ends, coordinates, starts.shape[1])
    return np.hstack([ends.x.reshape(starts.shape), forms]), np.hstack(
        [worth, np.ones(forms.shape[:2], bool)]
    )


def _widen(
    pulled: _Pulled, found: Array, starts: Array, worth: Array, top: Array, goal: Array
) -> None:
    """Search again from any point past a limit that is inside the region after all."""
    for _ in range(3):
        member, start = np.nonzero(worth & np.isfinite(found)[:, None])
        if not len(member):
            break
        trial, x = pulled.part(member), starts[member, start]
        every, sign = np.arange(len(member)), np.sign(trial.scale)
        # Each start is pulled to just past the limit, unless it lies further out.
        trial.centre = sign * np.fmax(
            sign * found[member] + 0.05 * np.abs(trial.scale), sign * trial.position(x, every)
        )
        x = climb(trial.using(trial.family.smoothed(ROUNDING / 10)), x, every, 40, 1e-3).x
        drop = top[member] - pulled.likelihood(x, trial.replicate, False)[0]
        past = (trial.position(x, every) - found[member]) / trial.scale
        ranked = np.flatnonzero((2 * drop < goal[member] ** 2) & (past > 1e-4))
        ranked = ranked[np.argsort(-past[ranked])]
        again, first = np.unique(member[ranked], return_index=True)
        if len(again):
            found[again] = _search(pulled.part(again), x[ranked[first]], top[again], goal[again])
        worth = worth & np.isin(np.arange(len(found)), again)[:, None]


@quiet
def limits(
    likelihood: Likelihood, target: Target, estimate: Estimate, error: Array, deviates: Array
) -> list[Array]:
    """The outermost limits on the scale of the link: infinite if open, NaN if the search fails.

    ``error`` sets the scale of the search, and an element where it is not positive is left as it
    is. A batch of estimates has one for each replicate of the likelihood.
    """
    coordinates, shape = likelihood.coordinates, error.shape
    params = np.atleast_2d(estimate.params)
    x, (count, size) = coordinates.internal(params), params.shape
    top, value = likelihood(x, np.arange(count), False)[0], target.value(params).reshape(count, -1)
    error = error.reshape(value.shape)
    out = np.where((error == 0) | (deviates == 0)[:, None, None], value, np.nan)
    # A target that bends within a standard error may reach a limit by two ways.
    axes = np.nan_to_num(estimate.root).reshape(count, size, size).swapaxes(1, 2)
    around = params[:, None] + np.hstack([axes, -axes])
    change = target.value(around).reshape(count, 2, size, value.shape[1]) - value[:, None, None]
    bend = np.nan_to_num(np.abs(change.sum(1)), posinf=0).max(1, initial=0)
    bent, error = bend > error / 3, np.where(error > 0, np.maximum(error, bend / 2), error)
    starts = coordinates.internal((2 * around - params[:, None]).reshape(-1, size)).reshape(
        around.shape
    )
    others = np.zeros((count, 0), bool)
    if size and not one_mode(likelihood.problem):
        more, others = _other_starts(likelihood)
        starts = np.hstack([starts, more])
    members = np.argwhere((error > 0) & np.isfinite(value) & (deviates != 0)[:, None, None])
    step = max(2, 2**21 // (size * (size + value.shape[1]) * (1 + others.shape[1]) + 1))
    for start in range(0, len(members), step):
        side, replicate, element = members[start : start + step].T
        scale, goal = error[replicate, element] * np.sign(deviates[side]), np.abs(deviates[side])
        pulled = _Pulled(likelihood, target, replicate, element, scale)
        found = _search(pulled, x[replicate], top[replicate], goal)
        worth = np.hstack(
            [np.repeat(bent[replicate, element, None], 2 * size, 1), others[replicate]]
        )
        _widen(pulled, found, starts[replicate], worth, top[replicate], goal)
        out[side, replicate, element] = found
    return [limit.reshape(shape) for limit in out]
