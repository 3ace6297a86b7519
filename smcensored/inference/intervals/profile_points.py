"""Points of the profile likelihood of any target, many in one batch.

The likelihood is maximised with a quadratic penalty on the target's distance from a centre. That
maximum is a point of the profile, exactly, so no constraint has to be met. A second penalty keeps
the parameters in the range where they can be computed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from smcensored._types import Array
from smcensored.inference.targets.target import Target
from smcensored.likelihood.protocols import Derivatives, Likelihood, Objective
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import follow, is_nonsmooth
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.newton import newton
from smcensored.optimize.records import Run
from smcensored.optimize.settings import CONTINUATION, NEWTON

_SLACK = 0.1  # the width of the penalty, in standard errors: narrow, yet well conditioned
_REMOTE = 4.0  # in the log scale: a threshold that moves it so far is as good as infinite
_STEP = 1e-4  # in local units, of the differences of a gradient that has ten digits
_FIRST_WIDTH = 0.5  # of smoothing, in standard errors of a location: several rows lie within it


def few_widths(likelihood: Likelihood, stages: int) -> Array:
    """Those of a short continuation, from a smoothing as fine as the estimate is."""
    return route_of(likelihood.problem).few_widths(_FIRST_WIDTH, likelihood.weight.mean(), stages)


class Penalised(Objective):
    """Member m is the likelihood of ``replicate[m]``, with a penalty on ``element[m]``.

    ``estimates`` holds each replicate's maximum, and ``top`` the height of each member's. The size
    of ``scale`` is about the standard error of the member's element.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        target: Target,
        estimates: Array,
        replicate: Array,
        element: Array,
        scale: Array,
    ) -> None:
        self.likelihood, self.target, self.estimates = likelihood, target, estimates
        self.replicate, self.element, self.scale = replicate, element, scale
        self.preconditioner, self.weight = likelihood.preconditioner, likelihood.weight[replicate]
        self.chart, self.bounds = Chart(self.preconditioner), Bounds(self.preconditioner)
        self.every, self.start = np.arange(len(scale)), estimates[replicate]
        self.origin = self.position(self.start, self.every)
        used, which = np.unique(replicate, return_inverse=True)
        self.top = likelihood.value(estimates[used], used)[which]
        self.centre = self.origin.copy()
        self.stays_near = route_of(likelihood.problem).has_unbounded_branch
        self.nonsmooth = is_nonsmooth(likelihood, self.start)

    @classmethod
    def batches(
        cls, likelihood: Likelihood, target: Target, x: Array, scale: Array, copies: int = 1
    ) -> Iterator[tuple[tuple[Array, ...], Penalised]]:
        """A member for each ``scale`` (..., replicate, element) but 0 and NaN, with its index.

        A batch is small enough for each member to be tried from ``copies`` starts at once.
        """
        members, size = np.argwhere(np.abs(scale) > 0), x.shape[1]
        step = max(2, 2**21 // (size * (size + scale.shape[-1]) * copies + 1))
        for start in range(0, len(members), step):
            index = tuple(members[start : start + step].T)
            yield index, cls(likelihood, target, x, index[-2], index[-1], scale[index])

    def smoothed(self, width: float) -> Penalised:
        other = copy(self)
        other.likelihood = self.likelihood.smoothed(width)
        return other

    def part(self, members: Array) -> Penalised:
        own = (a[members] for a in (self.replicate, self.element, self.scale))
        return Penalised(self.likelihood, self.target, self.estimates, *own)

    def root(self, x: Array, members: Array) -> Array:
        """The square root of the deviance."""
        drop = self.top[members] - self.likelihood.value(x, self.replicate[members])
        return np.sqrt(2 * np.maximum(np.nan_to_num(drop, nan=np.inf), 0))

    def slope(self, x: Array, members: Array) -> Array:
        """At a maximum, how fast the profile falls as the target rises: the Lagrange multiplier."""
        return (self.centre[members] - self.position(x, members)) / self._width(members) ** 2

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
        if self.stays_near and k is not None:
            moved = (x - self.start[members]) @ self.preconditioner.means[k]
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
        if self.stays_near:
            multiplier = (miss / self._width(members))[:, None, None]
            own = own._replace(hessian=own.hessian - multiplier * self.second_order(x, members))
        gradient = miss[:, None] * along + past @ means
        hessian = along[:, None] * along[:, :, None] + (means.T * (past != 0)[:, None]) @ means
        magnitude = own.magnitude + np.abs(miss) / _SLACK
        return Derivatives(
            own.value - penalty, magnitude, own.gradient - gradient, own.hessian - hessian
        )

    def second_order(self, x: Array, members: Array) -> Array:
        """The target's Hessian, by differences. Gauss-Newton crawls along a threshold's ridge."""
        steps = _STEP * self.chart.units(x)[:, :, None] * np.eye(x.shape[1])
        ends = (x[:, None] + np.stack([steps, -steps])).reshape(-1, x.shape[1])
        each = np.tile(members.repeat(x.shape[1]), 2)
        ahead, behind = self.gradient(ends, each).reshape(2, *steps.shape)
        out = (ahead - behind) / (2 * steps.sum(2, keepdims=True))
        return np.nan_to_num((out + out.swapaxes(1, 2)) / 2, posinf=0, neginf=0)

    def maximise(self, x: Array, members: Array) -> Run:
        if not self.nonsmooth:
            return newton(self, x, members, NEWTON._replace(maxiter=200))
        smooth = self.smoothed(CONTINUATION.first_width)
        first = newton(smooth, x, members, NEWTON._replace(maxiter=100))
        return follow(self, first.x, members, maxiter=40).run

    def sharpen(self, stages: int, after_stage: Callable[[Array], None] | None = None) -> Run:
        widths = few_widths(self.likelihood, stages)
        return follow(self, self.start, self.every, 40, widths, after_stage=after_stage).run
