"""How the solver gets from starts to a diagnosed maximum, where the support does not move.

A *route* holds all that differs between kinds of likelihood. `Route` is the regular one: Newton's
method, through ever less smoothing if the density or a penalty has corners. ``edge_routes`` has the
subclasses for thresholds and moving ends, and ``route_of``, which chooses among them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.nonsmooth import outer_product_information
from smcensored.likelihood.penalised import penalty_information, unpenalised
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import WIDTHS, Continued, follow, is_nonsmooth
from smcensored.optimize.convergence import diagnose
from smcensored.optimize.multistart import unimodal
from smcensored.optimize.newton import Trace, newton
from smcensored.optimize.records import Diagnosed, Run, Solution, Status, Stop
from smcensored.optimize.settings import CONTINUATION, NEWTON, RESTART, SEARCH
from smcensored.optimize.threshold_search import Starter


def _should_replace(new: Array, old: Array, old_converged: Array) -> Array:
    """Whether to keep each restart. It must beat a converged fit, but need only match another."""
    return np.where(old_converged, new > old + RESTART.margin, new >= old - RESTART.margin)


def restart(best: Diagnosed, doubtful: Array, again: Callable[[Array], Diagnosed]) -> None:
    """Solve the ``doubtful`` replicates ``again``, and put the better results in ``best``."""
    if len(which := np.flatnonzero(doubtful)):
        new, converged = again(which), best.status[which] == Status.CONVERGED
        better = _should_replace(new.value, best.value[which], converged)
        best[which[better]] = new[better]


@dataclass
class Route:
    """The route for a regular likelihood, and the interface of every other.

    Starts have the axes (replicate, start, coordinate). The static methods need only the problem.

    Attributes
    ----------
    has_unbounded_branch
        Whether the likelihood may grow without bound away from the estimate, which is then a local
        maximum on a curved ridge. Searches around the estimate must stay near it.
    """

    likelihood: Likelihood
    maxiter: int = NEWTON.maxiter
    trace: Trace = None

    has_unbounded_branch: ClassVar[bool] = False

    @staticmethod
    def check_data(problem: Problem) -> None:
        """Before a fit: refuse data that lie outside a support that cannot move to hold them."""

    @staticmethod
    def check_solution(problem: Problem, found: Solution) -> None:
        """After the fit of one replicate: raise, with the cause, if the support left no maximum."""

    @staticmethod
    def edge_factor(problem: Problem, params: Array, cov_factor: Array) -> Array | None:
        """The ``irregular`` part of a `Solution`: None, unless the data bound some coefficient."""
        return None

    @staticmethod
    def few_widths(first: float, rows: float, stages: int) -> Array:
        """The widths of a short continuation, from ``first`` standard errors of a location."""
        return np.asarray(first / np.sqrt(rows) / 10.0 ** np.arange(stages))

    def closed_form(self) -> tuple[Array, Array, Array] | None:
        """The estimates, covariance factor and ``irregular`` part, if formulas give them."""
        return None

    def own_search(self, starts: Callable[[], Array], starter: Starter) -> Diagnosed | None:
        """A search that takes the place of the pipeline's starts and restarts, if there is one.

        ``starts`` makes the pipeline's starts, and ``starter`` those of any other problem.
        """
        return None

    def differentiable(self) -> Likelihood:
        """The objective for an optimiser that knows nothing of edges, whose end is then refined."""
        return self.likelihood

    def solve(self, starts: Array, replicates: Array) -> Diagnosed:
        """The best end of each replicate's starts, with its status and covariance."""
        likelihood = self.likelihood
        if is_nonsmooth(likelihood, starts):
            return self._by_continuation(starts, replicates)
        best = diagnose(likelihood, self._best_run(likelihood, starts, replicates), replicates)
        if likelihood.family.kinked:
            # With no exact row it is differentiable, but can be flat short of its maximum. With
            # several maxima, the flat parts can also hold every start back from the best.
            doubtful = (best.status != Status.CONVERGED) | (starts.shape[1] > 1)
            restart(best, doubtful, lambda k: self._across_flat_parts(starts[k], replicates[k]))
        return best

    def _across_flat_parts(self, starts: Array, replicates: Array) -> Diagnosed:
        """Continuation. As a scale vanishes on a ridge, rounding error can pass for a maximum."""
        found, chart = (
            self._by_continuation(starts, replicates),
            Chart(self.likelihood.preconditioner),
        )
        scale = np.exp(chart.log_scale(found.x)).ravel() / self.likelihood.preconditioner.extent
        vague = (found.cov_factor**2).sum((1, 2)) > RESTART.vague_variance
        found.value[
            (found.status == Status.CONVERGED) & vague & (scale < RESTART.vanished)
        ] = -np.inf
        return found

    def _best_run(self, likelihood: Likelihood, starts: Array, replicates: Array) -> Run:
        """Newton's method from every start, and the best end of each replicate."""
        count, settings = starts.shape[1], NEWTON._replace(maxiter=self.maxiter)
        x, each = starts.reshape(len(starts) * count, -1), replicates.repeat(count)
        run = newton(likelihood, x, each, settings, competing=count > 1, trace=self.trace)
        if count == 1:
            return run
        merit = run.value + SEARCH.tie * (run.stop == Stop.SMALL_STEP)
        return run[merit.reshape(-1, count).argmax(1) + count * np.arange(len(starts))]

    def _by_continuation(self, starts: Array, replicates: Array) -> Diagnosed:
        """Maximise a smoothed objective, and follow its maximum as the smoothing is removed."""
        likelihood, problem = self.likelihood, self.likelihood.problem
        smooth = likelihood.smoothed(CONTINUATION.first_width)
        first = self._best_run(smooth, starts, replicates)
        found = diagnose(smooth, first, replicates)  # smoothing changes no direction of recession
        end = follow(likelihood, first.x, replicates, self.maxiter, trace=self.trace)
        few = len(replicates) == 1 and problem.totals.count <= CONTINUATION.neighbour_rows
        if few and not unimodal(problem):
            end = self._among_neighbours(end, found, replicates)
        run, status = end.run, found.status
        status[~run.stationary & (status == Status.CONVERGED)] = Status.FAILED
        return self._with_information(found, run, self._information_at_corner(end, replicates))

    def _information_at_corner(self, end: Continued, replicates: Array) -> Array:
        """The information at the end of a continuation, where the Hessian may not exist."""
        plain, smooth = unpenalised(self.likelihood), self.likelihood.smoothed(WIDTHS[-1])
        if plain is not self.likelihood and not is_nonsmooth(plain, end.run.x):
            # Only the penalty has corners.
            return -smooth.derivatives(end.last_smooth, replicates).hessian
        of_rows = outer_product_information(plain, end.run.x, replicates)
        return of_rows + penalty_information(smooth, end.last_smooth, replicates)

    def _with_information(self, found: Diagnosed, run: Run, information: Array) -> Diagnosed:
        """The covariance inverts ``information`` over the directions that do not recede."""
        axes = Chart(self.likelihood.preconditioner).units(run.x)[:, :, None] * found.cov_factor
        inner = inverse_factor(axes.swapaxes(1, 2) @ information @ axes, ~found.cov_factor.any(1))
        iterations, factor = found.iterations + run.iterations, found.cov_factor @ inner
        return Diagnosed(run.x, run.value, iterations, found.status, factor, found.recession)

    def _among_neighbours(self, end: Continued, smooth: Diagnosed, replicate: Array) -> Continued:
        """Restart near the smooth maximum: neighbouring kinks can each be a local maximum."""
        shape = CONTINUATION.neighbours, smooth.x.shape[1]
        normal = np.random.default_rng(0).normal(0, CONTINUATION.neighbour_distance, shape)
        chart, each = Chart(self.likelihood.preconditioner), replicate.repeat(len(normal))
        x = chart.move(smooth.x, normal @ np.nan_to_num(smooth.cov_factor[0].T))
        runs, inside = follow(self.likelihood, x, each, CONTINUATION.neighbour_maxiter, WIDTHS[1:])
        k = np.where(runs.stationary, runs.value, -np.inf).argmax(0, keepdims=True)
        if runs.stationary[k] and _should_replace(runs.value[k], end.run.value, end.run.stationary):
            return Continued(runs[k], inside[k])
        return end
