"""The log posterior density, its modes, and whether it integrates."""

from __future__ import annotations

from copy import copy
from typing import Any, NoReturn

import numpy as np

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.engine.corners import ROUNDING
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.newton import SETTLED, Ascent, climb
from smcensored.engine.search import default_starts, distinct, one_mode
from smcensored.inference.bayes.belief import Belief


class Density:
    """Likelihood times prior, at points of the likelihood's coordinates.

    ``log`` is the density itself. As an objective to climb, it has a logarithmic barrier at each
    bound of a prior, which keeps a mode inside and gives it a curvature of the right size.
    """

    def __init__(self, likelihood: Likelihood, belief: Belief) -> None:
        self.likelihood, self.belief = likelihood, belief
        self.coordinates, self.family = likelihood.coordinates, likelihood.family
        self.weight, self.large = likelihood.weight, False

    def using(self, family: Family) -> Density:
        other = copy(self)
        other.family, other.likelihood = family, self.likelihood.using(family)
        return other

    def log(self, x: Array, replicates: Any = 0, bounded: bool = True) -> Array:
        params = self.coordinates.params(x)
        value = self.likelihood(x, replicates + np.zeros(len(x), int), False)[0] + self.belief(
            params
        )
        return np.where(
            (value < np.inf) & (self.belief.inside(params) | (not bounded)), value, -np.inf
        )

    def prior_derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of the log prior, in the coefficients."""
        coordinates = self.coordinates
        units = np.abs(np.diag(coordinates.to_user)) * coordinates.units(x)
        return self.belief.derivatives(coordinates.params(x), units)

    def __call__(
        self, x: Array, replicates: Any, deriv: bool = True, rough: bool = False
    ) -> tuple[Any, ...]:
        if x.ndim == 1:
            return tuple(a[0] for a in self(x[None], np.array([replicates]), deriv))
        value, magnitude, *derivatives = self.likelihood(x, replicates, deriv)
        params, to_user = self.coordinates.params(x), self.coordinates.to_user
        gaps = np.array([params - self.belief.lower, self.belief.upper - params])
        prior = self.belief(params) + np.where(gaps == np.inf, 0, np.log(gaps)).sum((0, 2))
        if deriv:
            gradient, hessian = self.prior_derivatives(x)
            gradient += 1 / gaps[0] - 1 / gaps[1]
            hessian -= (gaps**-2).sum(0)[:, None] * np.eye(len(to_user))
            derivatives = [
                derivatives[0] + gradient @ to_user,
                derivatives[1] + to_user.T @ hessian @ to_user,
            ]
        return value + prior, magnitude + np.abs(prior), *derivatives

    def climb_from(self, x: Array, replicates: Array) -> Ascent:
        """Modes from these points, once moved inside the bounds. A corner stays a little round."""
        belief, coordinates = self.belief, self.coordinates
        params = coordinates.params(x)
        margin = (
            np.minimum(
                np.abs(np.diag(coordinates.to_user)) * coordinates.units(x),
                belief.upper - belief.lower,
            )
            / 10
        )
        x = coordinates.internal(np.clip(params, belief.lower + margin, belief.upper - margin))
        last = ROUNDING if self.family.regular else min(ROUNDING, 0.3 / self.weight.max())
        for width in np.geomspace(ROUNDING, last, 1 + int(2 * np.log10(ROUNDING / last) + 0.99)):
            ascent = climb(self.using(self.family.smoothed(width)), x, replicates, 200, 1e-4)
            x = ascent.x
        return ascent

    def modes(self) -> tuple[Ascent, str | None]:
        """The distinct modes of one replicate, best first, and any doubt that it integrates."""
        problem = self.likelihood.problem
        starts = default_starts(problem, self.coordinates)[0]
        ends = self.climb_from(starts, np.zeros(len(starts), int))
        ends = ends[np.argsort(-ends.value)]
        found = ends[ends.stop == SETTLED]
        if not len(found.x):
            if ends.value[0] == -np.inf or self.belief.proper.all():
                raise ValueError(
                    "The posterior has no mode to start from. Check that the priors allow the data."
                )
            weakest = np.linalg.eigh(ends.curvature[0])[1][:, 0]
            self._refuse(self.coordinates.to_user @ weakest)
        self._probe(found.x[0])
        doubt = None
        if ends.value[0] > found.value[0] + 1e-3:
            doubt = "its density is highest at the edge of the parameter space"
        elif (self.belief.shapes & ~self.belief.proper).any():
            doubt = "a shape has an improper prior, and the likelihood may not fall as it runs off"
        elif self._tilted(found.x[0]):
            doubt = (
                "the prior of the log of the scale grows, and the likelihood may fall too slowly"
            )
        elif self._all_in_a_tail():
            doubt = (
                "every row is truncated, so the likelihood levels off as the distribution moves "
                f"out of their windows. Give {self.family.names[0]} a proper prior"
            )
        new = distinct(found, self.coordinates, len(found.x))[0]
        return found[new & (found.value > found.value[0] - 15)], doubt

    @property
    def surely_proper(self) -> bool:
        """Whether ``modes`` would have found out an improper posterior."""
        problem = self.likelihood.problem
        return bool(self.belief.proper.all()) or one_mode(problem)

    def _probe(self, mode: Array) -> None:
        """Refuse a density whose mass does not thin out along an axis, or as the spread grows."""
        coordinates, improper = self.coordinates, ~self.belief.proper
        axes = np.diag(coordinates.units(mode))[improper]
        directions, growth = (
            np.vstack([axes, -axes, coordinates.stretch]),
            np.zeros(2 * len(axes) + 1),
        )
        # The room for each location with a flat prior grows with the spread.
        growth[-1] = (
            np.count_nonzero(coordinates.is_location & improper)
            if coordinates.stretch.any()
            else -np.inf
        )
        near, far = (
            self.log(mode + distance * directions) + distance * growth for distance in (25.0, 35.0)
        )
        level = np.isfinite(near) & (far > near - 1e-3) & (np.abs(directions) @ improper > 0)
        if level.any():
            self._refuse(coordinates.to_user @ directions[level.argmax()])

    def _tilted(self, mode: Array) -> bool:
        """Whether the prior grows exponentially along the location, as a flat one on a scale does.

        Refuse it if the spread is unbounded: at some spread, it then outgrows the likelihood.
        """
        belief, family, params = self.belief, self.family, self.coordinates.params(mode)
        axes = np.eye(len(mode))[self.coordinates.is_location & ~belief.proper]
        near, far = (params + distance * np.vstack([axes, -axes]) for distance in (100, 200))
        tilted = (belief.inside(far) & (belief(far) > belief(near) + 1e-3)).any()
        if not (tilted and (~self.coordinates.is_location).any()):
            return False
        if self.coordinates.stretch.any() and belief.inside(
            self.coordinates.params(mode + 100 * self.coordinates.stretch)
        ):
            raise ValueError(
                f"The posterior is improper: this prior of {family.names[0]} outgrows the "
                "likelihood once the spread is large. Bound it, make it proper, or leave it out, "
                "which makes its log flat."
            )
        return True

    def _all_in_a_tail(self) -> bool:
        """Whether a location with an improper prior can leave every truncation window behind."""
        rows, located = self.likelihood.problem.rows, self.coordinates.is_location
        flat = (located & ~self.belief.proper).any() and not located.all()
        return bool(flat) and any(
            (np.isfinite(limit) | (rows.counts == 0)).all() for limit in rows.window
        )

    def _refuse(self, direction: Array) -> NoReturn:
        share = np.abs(direction) / np.linalg.norm(self.coordinates.to_user, axis=1)
        names = [name for name, s in zip(self.belief.names, share) if s > 0.01 * share.max()]
        raise ValueError(
            f"The posterior is improper: its mass does not thin out as {names} run off. These data "
            "do not hold a flat prior in check there; give a proper one."
        )
