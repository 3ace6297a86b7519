"""The log posterior density, its modes, and whether it integrates."""

from __future__ import annotations

from functools import cached_property
from typing import NoReturn

import numpy as np

from smcensored._errors import NoMLEError
from smcensored._types import Array
from smcensored.bayes.log_prior import LogPrior
from smcensored.bayes.threshold_prior import ThresholdPrior
from smcensored.likelihood.protocols import Derivatives, Likelihood, Objective
from smcensored.optimize import no_maximum, spikes
from smcensored.optimize.chart import Chart
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.multistart import distinct, unimodal
from smcensored.optimize.newton import newton
from smcensored.optimize.nonregular import free_ends
from smcensored.optimize.pipeline import default_starts, maximise
from smcensored.optimize.records import Run, Stop
from smcensored.optimize.settings import CONTINUATION, NEWTON

_MODE = NEWTON._replace(maxiter=200, tolerance=1e-4)  # a mode only centres a proposal
_HIGHER = 1e-3  # in log density: a rise that is more than the error of finding a mode
_NEGLIGIBLE = 15.0  # in log density: a mode so far below the best holds no mass worth a proposal
_PROBES = 25.0, 35.0  # local units from a mode: far into a tail, and short of overflow


class LogPosterior(Objective):
    """Log-likelihood plus log prior, at points in the preconditioner's coordinates.

    ``log`` is the density itself. As an ``Objective``, it has a logarithmic barrier at each bound
    of a prior, which keeps a mode inside and gives it an information of the right size.
    """

    def __init__(self, likelihood: Likelihood, log_prior: LogPrior) -> None:
        self.likelihood, self.log_prior = likelihood, log_prior
        self.preconditioner, self.family = likelihood.preconditioner, likelihood.family
        self.weight, self.chart = likelihood.weight, Chart(likelihood.preconditioner)

    @cached_property
    def threshold_prior(self) -> ThresholdPrior | None:
        """The part of the prior that rests on the data; None unless ``threshold=`` is free."""
        problem = self.likelihood.problem
        free = route_of(problem).has_unbounded_branch
        return ThresholdPrior(problem, self.preconditioner, self.log_prior) if free else None

    @property
    def stated(self) -> dict[str, str]:
        """The prior of each quantity, in words."""
        prior, threshold = self.log_prior, self.threshold_prior
        return prior.stated if threshold is None else threshold.stated(prior.stated, prior.names)

    def smoothed(self, width: float) -> LogPosterior:
        return LogPosterior(self.likelihood.smoothed(width), self.log_prior)

    def log(self, x: Array, replicates: Array | int = 0, bounded: bool = True) -> Array:
        params = self.preconditioner.params(x)
        value = self.likelihood.value(x, replicates + np.zeros(len(x), int))
        value = value + self.log_prior(params)
        if self.threshold_prior is not None:
            value = value + self.threshold_prior(x)
        allowed = self.log_prior.inside(params) | (not bounded)
        return np.where((value < np.inf) & allowed, value, -np.inf)

    def _units(self, x: Array) -> Array:
        """About one local unit of each coefficient."""
        return np.abs(np.diag(self.preconditioner.to_user)) * self.chart.units(x)

    def prior_derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of the log prior, in the coefficients."""
        return self.log_prior.derivatives(self.preconditioner.params(x), self._units(x))

    def _with_barrier(self, x: Array) -> tuple[Array, Array]:
        """The log prior with its barrier, and the distances to its lower and upper bounds."""
        params = self.preconditioner.params(x)
        gaps = np.array([params - self.log_prior.lower, self.log_prior.upper - params])
        return self.log_prior(params) + np.where(gaps == np.inf, 0, np.log(gaps)).sum((0, 2)), gaps

    def value(self, x: Array, replicates: Array) -> Array:
        return self.likelihood.value(x, replicates) + self._with_barrier(x)[0]

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        own, to_user = self.likelihood.derivatives(x, replicates), self.preconditioner.to_user
        (prior, gaps), (gradient, hessian) = self._with_barrier(x), self.prior_derivatives(x)
        gradient += 1 / gaps[0] - 1 / gaps[1]
        hessian -= (gaps**-2).sum(0)[:, None] * np.eye(len(to_user))
        return Derivatives(
            own.value + prior,
            own.magnitude + np.abs(prior),
            own.gradient + gradient @ to_user,
            own.hessian + to_user.T @ hessian @ to_user,
        )

    def moved_inside(self, x: Array) -> Array:
        """The points, each moved a little way inside the bounds of the priors if it is not."""
        lower, upper = self.log_prior.lower, self.log_prior.upper
        margin = np.minimum(self._units(x), upper - lower) / 10
        params = np.clip(self.preconditioner.params(x), lower + margin, upper - margin)
        return self.preconditioner.internal(params)

    def maximise(self, x: Array, replicates: Array) -> Run:
        """Modes from these points, once moved inside the bounds. A kink stays a little smooth."""
        x = self.moved_inside(x)
        # A threshold's posterior is about 1 / n scales wide. The smoothing falls to that by halves
        # of a decade.
        first = CONTINUATION.first_width
        last = first if self.family.regular else min(first, 0.3 / self.weight.max())
        for width in np.geomspace(first, last, 1 + int(2 * np.log10(first / last) + 0.99)):
            run = newton(self.smoothed(width), x, replicates, _MODE)
            x = run.x
        return run

    def _interior_mode(self, spiked: Run) -> Run:
        """The mode beside the estimate of a fit, where every start has ended on a spike."""
        problem = self.likelihood.problem
        found = maximise(problem, self.preconditioner)
        ends = self.maximise(found.x, np.zeros(1, int))
        if not spikes.at(self.likelihood, ends.x, np.zeros(1, int))[0]:
            return ends
        if (spiked.stop == Stop.SMALL_STEP).any() and found.converged[0]:
            return spiked
        raise NoMLEError(no_maximum.spike(problem, spikes.Kind.COLLAPSED))

    def modes(self) -> tuple[Run, str | None]:
        """The distinct modes of one replicate, best first, and why it may not integrate."""
        starts = default_starts(self.likelihood)[0]
        ends = self.maximise(starts, np.zeros(len(starts), int))
        # As in a fit, a spike is an artefact of a density on rounded times, and no mode.
        if not (spiked := spikes.at(self.likelihood, ends.x, np.zeros(len(starts), int))).all():
            ends = ends[~spiked]
        else:
            ends = self._interior_mode(ends)
        ends = ends[np.argsort(-ends.value)]
        found = ends[ends.stop == Stop.SMALL_STEP]
        if not len(found.x):
            if any(free_ends(self.likelihood.problem)) and ends.value[0] > -np.inf:
                raise ValueError(
                    "The posterior has no mode inside the support for the chains to start from. "
                    "Hold the end of the support with fixed=."
                )
            if ends.value[0] == -np.inf or self.log_prior.proper.all():
                raise ValueError(
                    "The posterior has no mode to start from. Check that the priors allow the data."
                )
            weakest = np.linalg.eigh(ends.information[0])[1][:, 0]
            self._refuse(self.preconditioner.to_user @ weakest)
        self.refuse_level_tails(found.x[0])
        warning = None
        if ends.value[0] > found.value[0] + _HIGHER:
            warning = "its density is highest at the edge of the parameter space"
        elif self.doubt_of_shapes:
            warning = self.doubt_of_shapes
        elif self._prior_grows(found.x[0]):
            warning = (
                "the prior of the log of the scale grows, and the likelihood may fall too slowly"
            )
        elif self._all_in_a_tail():
            warning = (
                "every row is truncated, so the likelihood levels off as the distribution moves "
                f"out of their windows. Give {self.family.names[self.family.main]} a proper prior"
            )
        new = distinct(found, self.chart, len(found.x))[0]
        return found[new & (found.value > found.value[0] - _NEGLIGIBLE)], warning

    @property
    def doubt_of_shapes(self) -> str | None:
        """Why the priors of the shapes may leave the posterior improper, if they may."""
        if (self.log_prior.shapes & ~self.log_prior.proper).any():
            return "a shape has an improper prior, and the likelihood may not fall as it diverges"
        return None

    @property
    def surely_proper(self) -> bool:
        """Whether ``modes`` would have found out an improper posterior."""
        problem = self.likelihood.problem
        return bool(self.log_prior.proper.all()) or unimodal(problem)

    def refuse_level_tails(self, mode: Array) -> None:
        """Refuse a density whose mass does not thin out along an axis, or as the scale grows."""
        preconditioner, improper = self.preconditioner, ~self.log_prior.proper
        if self.threshold_prior is not None:  # whose tail is checked along its own ridge
            improper[self.threshold_prior.span] = False
        axes = np.diag(self.chart.units(mode))[improper]
        directions = np.vstack([axes, -axes, self.chart.scale_weights])
        # The room for each location with a flat prior grows with the scale.
        growth, flat = np.zeros(len(directions)), np.sum(self.chart.is_location & improper)
        growth[-1] = flat if self.chart.scale_weights.any() else -np.inf
        near, far = (
            self.log(mode + distance * directions) + distance * growth for distance in _PROBES
        )
        level = np.isfinite(near) & (far > near - _HIGHER) & (np.abs(directions) @ improper > 0)
        if level.any():
            self._refuse(preconditioner.to_user @ directions[level.argmax()])

    def _prior_grows(self, mode: Array) -> bool:
        """Whether the prior grows exponentially along the location, as a flat one on a scale does.

        Refuse it if the spread is unbounded: at some spread, it then outgrows the likelihood.
        """
        log_prior, family, params = self.log_prior, self.family, self.preconditioner.params(mode)
        axes = np.eye(len(mode))[self.chart.is_location & ~log_prior.proper]
        near, far = (params + distance * np.vstack([axes, -axes]) for distance in (100, 200))
        grows = (log_prior.inside(far) & (log_prior(far) > log_prior(near) + _HIGHER)).any()
        if not (grows and (~self.chart.is_location).any()):
            return False
        if self.chart.scale_weights.any() and log_prior.inside(
            self.preconditioner.params(mode + 100 * self.chart.scale_weights)
        ):
            self._refuse_growing(family.names[family.main])
        return True

    def refuse_growing_scale_prior(self, mode: Array) -> None:
        """Past a threshold, refuse a prior that grows with the log scale, beside a free shape."""
        log_prior, scale = self.log_prior, self.family.spread
        near, far = (
            self.preconditioner.params(mode + distance * self.chart.scale_weights)
            for distance in (100, 200)
        )
        grows = log_prior.inside(far) and log_prior(far) > log_prior(near) + _HIGHER
        if scale is not None and grows and (log_prior.shapes & np.isinf(log_prior.lower)).any():
            self._refuse_growing(self.family.names[scale])

    def _refuse_growing(self, name: str) -> NoReturn:
        raise ValueError(
            f"The posterior is improper: this prior of {name} outgrows the likelihood once the "
            "spread is large. Bound it, make it proper, or leave it out, which makes its log flat."
        )

    def _all_in_a_tail(self) -> bool:
        """Whether a location with an improper prior can leave every truncation window behind."""
        rows, located = self.likelihood.problem.rows, self.chart.is_location
        flat = (located & ~self.log_prior.proper).any() and not located.all()
        return bool(flat) and any(
            (np.isfinite(limit) | (rows.counts == 0)).all() for limit in rows.window
        )

    def _refuse(self, direction: Array) -> NoReturn:
        share = np.abs(direction) / np.linalg.norm(self.preconditioner.to_user, axis=1)
        names = [name for name, s in zip(self.log_prior.names, share) if s > 0.01 * share.max()]
        raise ValueError(
            f"The posterior is improper: its mass does not thin out as {names} diverge. These data "
            "do not hold a flat prior in check there; give a proper one."
        )
