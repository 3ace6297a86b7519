"""The solver's routes where the support has an end, and the choice of a route.

``routes.Route`` says when each method is called. The numerics are in ``nonregular`` and
``threshold_search``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smcensored._errors import DataError, NoMLEError
from smcensored._types import Array
from smcensored.distributions.forms.softened import Softened
from smcensored.likelihood.penalised import penalty_of
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.likelihood.sufficient import exponential_statistics
from smcensored.optimize import nonregular, threshold_search
from smcensored.optimize.continuation import Continued, follow, is_nonsmooth
from smcensored.optimize.convergence import diagnose
from smcensored.optimize.newton import newton
from smcensored.optimize.records import Diagnosed, Solution, Status
from smcensored.optimize.routes import Route
from smcensored.optimize.settings import CONTINUATION, EDGE, NEWTON, RESTART, THRESHOLD
from smcensored.optimize.threshold_search import Starter


def route_of(problem: Problem) -> type[Route]:
    """The route by which a problem is solved."""
    family = problem.family
    if not family.regular:
        return ExponentialEdge
    if not family.bounded:
        return Route
    if family.shifted:
        return EstimatedShift if threshold_search.is_free(problem) else KnownShift
    return MovingEnds if any(nonregular.free_ends(problem)) else KnownEnds


def _is_infeasible(found: Solution) -> bool:
    """Whether a lone fit found no point at which every row is possible."""
    return bool(found.status[0] != Status.BOUNDARY.value and found.llf[0] == -np.inf)


class ExponentialEdge(Route):
    """An exponential with its own threshold, which is its last parameter.

    The density jumps at the threshold, so the maximum lies on the data and continuation finds it.
    """

    @staticmethod
    def check_data(problem: Problem) -> None:
        if problem.predictors[-1].width:
            return
        used = problem.rows.counts > 0
        rows = problem.rows.take(used)
        threshold = np.broadcast_to(problem.predictors[-1].offset, used.shape)[used]
        bounding = rows.lower if problem.family.joint else rows.upper
        ruled_out = (bounding < threshold) | ((rows.lower < rows.upper) & (rows.upper <= threshold))
        if ruled_out.any():
            worst = np.where(ruled_out, bounding, np.inf).argmin()
            raise DataError(
                f"The data go down to {bounding[worst]:g}, which the fixed threshold "
                f"{threshold[worst]:g} rules out."
            )

    @staticmethod
    def check_solution(problem: Problem, found: Solution) -> None:
        if _is_infeasible(found):
            raise DataError(
                "No threshold of this form lies below all the failures. Give it an intercept."
            )

    @staticmethod
    def edge_factor(problem: Problem, params: Array, cov_factor: Array) -> Array | None:
        return nonregular.threshold_factor(problem, params, cov_factor, complete=False)

    @staticmethod
    def few_widths(first: float, rows: float, stages: int) -> Array:
        # Smoothing moves a threshold by many widths, so that takes finer ones, and one more.
        return np.asarray(first / (10 * rows) / 10.0 ** np.arange(stages + 1))

    def closed_form(self) -> tuple[Array, Array, Array] | None:
        problem = self.likelihood.problem
        if penalty_of(self.likelihood) or not (sums := exponential_statistics(problem)):
            return None
        params, factor = nonregular.closed_form(problem, sums)
        return params, factor, nonregular.threshold_factor(problem, params, factor, complete=True)

    def differentiable(self) -> Likelihood:
        return self.likelihood.smoothed(CONTINUATION.first_width)

    def _information_at_corner(self, end: Continued, replicates: Array) -> Array:
        return nonregular.edge_information(self.likelihood, end.last_smooth, replicates)


class KnownEnds(Route):
    """A support with an end that no estimated coefficient moves. The likelihood is regular."""

    @staticmethod
    def check_solution(problem: Problem, found: Solution) -> None:
        if _is_infeasible(found):
            raise DataError(
                "No distribution of this form was found under which every row is possible: some "
                "lie outside the support, or on an end where the density is 0 or infinite. Check "
                "the values and fixed=, or give start_params whose support holds the data."
            )


class KnownShift(KnownEnds):
    """A family that is shifted by a fixed threshold."""

    @staticmethod
    def check_data(problem: Problem) -> None:
        if threshold_search.gaps(problem, np.zeros(problem.size)).min() <= 0:
            raise DataError(
                "A fixed threshold must lie below every failure, and the data go down to "
                f"{problem.totals.lowest_upper:g}."
            )


class MovingEnds(KnownEnds):
    """A support with an end that the coefficients move, so that a maximum may lie on the data."""

    @staticmethod
    def edge_factor(problem: Problem, params: Array, cov_factor: Array) -> Array | None:
        return nonregular.edge_factor(problem, params, cov_factor)

    def solve(self, starts: Array, replicates: Array) -> Diagnosed:
        """A maximum inside the support stands, unless there is a higher one on its edge."""
        best, highest = self._inside(starts, replicates)
        doubtful = (best.status != Status.CONVERGED) | (highest > best.value + RESTART.margin)
        if len(which := np.flatnonzero(doubtful)):
            new = self._on_edge(np.hstack([starts, best.x[:, None]])[which], replicates[which])
            old_converged = best.status[which] == Status.CONVERGED
            higher = new.value > best.value[which] + RESTART.margin
            better = (new.status != Status.FAILED) & (higher | ~old_converged)
            better |= higher & ~old_converged
            best[which[better]] = new[better]
        return best

    def _inside(self, starts: Array, replicates: Array) -> tuple[Diagnosed, Array]:
        """The best stationary point, which has failed unless it is a maximum; and the top value."""
        likelihood, (size, count, _) = self.likelihood, starts.shape
        x, each = starts.reshape(size * count, -1), replicates.repeat(count)
        settings = NEWTON._replace(maxiter=min(self.maxiter, EDGE.maxiter))
        run = newton(likelihood, x, each, settings, trace=self.trace)
        level = run.stationary & (np.abs(run.score).max(1) < EDGE.score * likelihood.weight[each])
        ranked = np.lexsort((run.value.reshape(size, count), level.reshape(size, count)))
        chosen = ranked[:, -1] + count * np.arange(size)
        best = diagnose(likelihood, run[chosen], replicates)
        failed = ~level[chosen] | (best.status != Status.CONVERGED)
        best.status[failed], best.recession[failed] = Status.FAILED, 0.0
        return best, run.value.reshape(size, count).max(1)

    def _on_edge(self, starts: Array, replicates: Array) -> Diagnosed:
        """Continuation, as for a threshold, with the ends of the support smoothed."""
        likelihood = self.likelihood.with_family(Softened(self.likelihood.family))
        smooth = likelihood.smoothed(EDGE.first_width)
        first = self._best_run(smooth, starts, replicates)
        found = diagnose(smooth, first, replicates)
        widths = EDGE.first_width / 10.0 ** np.arange(1, EDGE.stages + 1)
        maxiter = min(self.maxiter, EDGE.maxiter)
        run, last = follow(likelihood, first.x, replicates, maxiter, widths, self.trace)
        problem = likelihood.problem.with_rows(likelihood.problem.rows.select(replicates))
        lost = nonregular.unbounded(problem, likelihood.preconditioner.params(run.x))
        lost |= ~np.isfinite(run.value)
        found.status[lost | (~run.stationary & (found.status == Status.CONVERGED))] = Status.FAILED
        found.recession[lost] = 0.0
        information = nonregular.edge_information(likelihood, last, replicates, widths[-1])
        best = self._with_information(found, run, information)
        # The path may have ended inside the support, where no start was feasible.
        inside = self._inside(run.x[:, None], replicates)[0]
        best[inside.status == Status.CONVERGED] = inside[inside.status == Status.CONVERGED]
        return best


class EstimatedShift(MovingEnds):
    """A family that is shifted by an estimated threshold, which is sought along its profile."""

    has_unbounded_branch = True

    @staticmethod
    def check_solution(problem: Problem, found: Solution) -> None:
        if found.status[0] == Status.FAILED.value and (
            threshold_search.on_first_failure(problem, found.params)[0]
            or nonregular.unbounded(problem, found.params)[0]
        ):
            spacings = "Use fit(estimator='mps'), or hold" if problem.plain else "Hold"
            raise NoMLEError(
                "The likelihood has no local maximum: it rises all the way as the threshold nears "
                f"the first failure, as it does for a shape below 1. {spacings} the threshold with "
                "fixed={'threshold': ...}."
            )
        MovingEnds.check_solution(problem, found)

    def own_search(self, starts: Callable[[], Array], starter: Starter) -> Diagnosed:
        """A scan of the profile, which needs no start. Replicates first try Newton's method."""
        likelihood, every = self.likelihood, np.arange(len(self.likelihood.weight))
        problem, smooth = likelihood.problem, likelihood.smoothed(CONTINUATION.first_width)
        if not problem.predictors[problem.family.moves[0][0]].constant:
            return self.solve(threshold_search.starts_with_slopes(smooth, starter), every)
        if len(every) == 1 or likelihood.family.kinked:
            best = threshold_search.solve(smooth, starter, every)
            found = np.flatnonzero(best.status == Status.CONVERGED)
            if len(found) and is_nonsmooth(likelihood, best.x[found]):
                best[found] = self._by_continuation(best.x[found, None], found)
            return best
        best = replace(self, maxiter=THRESHOLD.trial)._inside(starts(), every)[0]
        jumps = threshold_search.jumps(problem, likelihood.preconditioner.params(best.x))
        if len(rest := np.flatnonzero((best.status != Status.CONVERGED) | jumps)):
            best[rest] = threshold_search.solve(likelihood, starter, rest)
        return best
