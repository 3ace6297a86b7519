"""The maximum of a likelihood, step by step.

1. An exponential threshold model with no covariates has a closed form (``nonregular``). A family
   that is shifted by ``threshold=`` has a search of its own (``threshold``).
2. Starts come from the caller, the family or least squares (``starts``). On many rows they are
   first taken through subsamples (``multistart``).
3. Newton's method runs from each (``newton``), through ever less smoothing if the likelihood is
   not differentiable (``continuation``), or if an end of the support stops it. The best end of
   each replicate is kept.
4. That end is diagnosed as a maximum, a supremum or a failure (``convergence``).
5. Restarts follow one rule. *A result in doubt is sought again by a more thorough route. The new
   one replaces it if it is higher, or if it is as high and the old one had not converged.*
6. Where a part of the model can collapse onto a few failures, the highest end may be such a spike.
   Every start is then followed to its own end, and the best that is no spike is kept (``spikes``).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.support import Softened
from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.nonsmooth import outer_product_information
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.likelihood.sufficient import exponential_statistics
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize import spikes, threshold_search
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import WIDTHS, Continued, follow, is_nonsmooth
from smcensored.optimize.convergence import diagnose
from smcensored.optimize.multistart import (
    coreset_size,
    may_hide_modes,
    modes_differ_in_shape,
    refine,
    unimodal,
    untried,
)
from smcensored.optimize.newton import Trace, newton
from smcensored.optimize.nonregular import (
    closed_form,
    edge_factor,
    edge_information,
    free_ends,
    threshold_factor,
    unbounded,
)
from smcensored.optimize.records import Diagnosed, Run, Solution, Status, Stop
from smcensored.optimize.settings import (
    CONTINUATION,
    EDGE,
    NEWTON,
    RESTART,
    SEARCH,
    SPIKE,
    THRESHOLD,
)
from smcensored.optimize.starts import Starts, around


@quiet
def maximise(
    problem: Problem,
    preconditioner: Preconditioner | None = None,
    start: Array | None = None,
    maxiter: int = NEWTON.maxiter,
    *,
    search: bool = False,
    keep_start: bool = False,
    trace: Trace = None,
) -> Solution:
    """Maximise the likelihood of every replicate.

    ``start`` holds coefficients, for all replicates or for each. With ``search``, the default
    starts compete with it. Unless ``keep_start``, they also take over where it leads nowhere.
    ``trace`` receives the best point of each iteration on all the rows, restarts included.
    """
    likelihood = make_likelihood(problem, preconditioner)
    if not problem.family.regular and (sums := exponential_statistics(problem)):
        found = given_solution(likelihood, *closed_form(problem, sums))
        found.irregular = threshold_factor(problem, found.params, found.cov_factor, complete=True)
        return found

    solver, every = _Solver(likelihood, maxiter, trace), np.arange(problem.totals.replicates)
    if threshold_search.is_free(problem) and not keep_start:
        return _solution(likelihood, solver.along_threshold(start))
    few = modes_differ_in_shape(problem)  # then random starts wait for a result in doubt
    if start is None:
        starts = default_starts(likelihood, scatter=not few)
    else:
        starts = _given_starts(likelihood, start, search)
    best = solver.solve(starts, every)

    def from_defaults(which: Array) -> Diagnosed:
        return solver.solve(default_starts(likelihood)[which], which)

    def with_more_effort(which: Array) -> Diagnosed:
        more = default_starts(likelihood, RESTART.effort)
        if best.status[0] == Status.CONVERGED:
            more = more[:, untried(more[0], starts[0], Chart(likelihood.preconditioner))]
        return solver.solve(more, which) if more.shape[1] else best[which]

    if start is None and (few or coreset_size(problem)):
        # Along a nearly level ridge, few rows cannot tell which part is highest.
        loose = (best.cov_factor**2).sum((1, 2)) > RESTART.loose_variance
        doubtful = loose | (best.status != Status.CONVERGED)
        _restart(best, doubtful, with_more_effort)
    elif start is not None and not keep_start:
        # A user's poor start can end on a plateau that looks like a boundary. A batch starts
        # from the coefficients that it was drawn from, so its boundaries are believed.
        doubtful = (
            best.status == Status.FAILED if len(every) > 1 else best.status != Status.CONVERGED
        )
        _restart(best, doubtful, from_defaults)
    if start is None and len(every) == 1:
        doubtful = may_hide_modes(likelihood, best)
        _restart(best, doubtful, lambda which: solver.solve(_random_starts(likelihood), which))
    if not spikes.possible(problem):
        return _solution(likelihood, best)
    kinds = solver.avoid_spikes(best, starts, keep_start)
    return replace(_solution(likelihood, best), kinds=kinds)


def initial_points(preconditioner: Preconditioner) -> Array:
    """The family's own starts, or else those of least squares (replicate, start, coordinate)."""
    if (method := preconditioner.family.start_params) is None:
        return Starts(preconditioner).least_squares()
    try:
        own = method(preconditioner.subsample, lambda other: maximise(other).params)
    except Collinear:  # the subsample lacks a rare level
        own = method(preconditioner.problem, lambda other: maximise(other).params)
    return preconditioner.internal(own.reshape(-1, own.shape[-1])).reshape(own.shape)


def start_params(problem: Problem) -> Array:
    """The ``initial_points`` of a problem, as coefficients."""
    preconditioner = Preconditioner(problem)
    return preconditioner.params(initial_points(preconditioner))


def default_starts(likelihood: Likelihood, effort: int = 1, scatter: bool = True) -> Array:
    """``initial_points``; for a lone replicate also random starts, all refined on subsamples.

    ``effort`` multiplies the rows of the coreset. Without ``scatter``, no start is random.
    """
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    x, totals = initial_points(preconditioner), problem.totals
    if totals.replicates > 1:
        return np.broadcast_to(x, (totals.replicates, *x.shape[1:]))
    if scatter and problem.family.start_params is None and not unimodal(problem):
        count = SEARCH.starts_on_few if totals.count <= SEARCH.few_rows else SEARCH.starts_on_many
        x = np.hstack([x, Starts(preconditioner).scattered(count)])
    return refine(problem, preconditioner, x[0], effort)[None]


def _random_starts(likelihood: Likelihood) -> Array:
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    return refine(problem, preconditioner, around(initial_points(preconditioner)[0]), 1)[None]


def _interior_starts(likelihood: Likelihood) -> Array:
    """Starts (replicate, start, coordinate) that no search on a subsample has led to a spike."""
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    x, totals = initial_points(preconditioner), problem.totals
    if totals.replicates == 1 and totals.count <= SPIKE.scattered_rows:
        x = np.hstack([x, around(x[0])[None]])
    return np.broadcast_to(x, (totals.replicates, *x.shape[1:]))


def _given_starts(likelihood: Likelihood, start: Array, search: bool) -> Array:
    x = np.atleast_2d(likelihood.preconditioner.internal(start))[:, None, :]
    x = np.broadcast_to(x, (len(likelihood.weight), *x.shape[1:]))
    if search and not unimodal(likelihood.problem):
        return np.hstack([x, default_starts(likelihood)])
    return x


def _replaces(new: Array, old: Array, old_converged: Array) -> Array:
    """Whether each new value replaces the old, by the rule of step 5."""
    return np.where(old_converged, new > old + RESTART.margin, new >= old - RESTART.margin)


def _restart(best: Diagnosed, doubtful: Array, again: Callable[[Array], Diagnosed]) -> None:
    if len(which := np.flatnonzero(doubtful)):
        new = again(which)
        better = _replaces(new.value, best.value[which], best.status[which] == Status.CONVERGED)
        best[which[better]] = new[better]


@dataclass
class _Solver:
    """Steps 3 and 4, from starts with the axes (replicate, start, coordinate)."""

    likelihood: Likelihood
    maxiter: int
    trace: Trace

    def solve(self, starts: Array, replicates: Array) -> Diagnosed:
        likelihood = self.likelihood
        if any(free_ends(likelihood.problem)):
            return self._with_moving_support(starts, replicates)
        if is_nonsmooth(likelihood, starts):
            return self._by_continuation(starts, replicates)
        best = diagnose(likelihood, self._best_run(likelihood, starts, replicates), replicates)
        if likelihood.family.kinked:
            # With no exact row it is differentiable, but can be flat short of its maximum. With
            # several maxima, the flat parts can also hold every start back from the best.
            doubtful = (best.status != Status.CONVERGED) | (starts.shape[1] > 1)
            _restart(best, doubtful, lambda k: self._across_flat_parts(starts[k], replicates[k]))
        return best

    def avoid_spikes(self, best: Diagnosed, tried: Array, keep_start: bool) -> Array:
        """Step 6, which changes ``best`` in place. It returns each replicate's ``spikes.Kind``."""
        likelihood, every = self.likelihood, np.arange(len(best.x))

        def kinds_of(ends: Diagnosed, replicates: Array) -> Array:
            params = likelihood.preconditioner.params(ends.x)
            return spikes.settled(ends, spikes.classify(likelihood.problem, params, replicates))

        kinds, unfinished = kinds_of(best, every), best.status == Status.FAILED
        doubtful = (kinds != spikes.Kind.SOUND) | unfinished
        if keep_start:  # a run that the caller cut short is shown as it is
            doubtful &= ~unfinished
            kinds[unfinished] = spikes.Kind.SOUND
        if len(which := np.flatnonzero(doubtful)):
            starts = np.hstack([best.x[:, None], tried[:, :1], _interior_starts(likelihood)])[which]
            count = starts.shape[1]
            each = which.repeat(count)
            ends, found, x = best[each], kinds[each], starts.reshape(len(each), -1)
            if len(live := self._clear_of_spikes(x, each)):
                ends[live] = self.solve(x[live, None], each[live])
                found[live] = kinds_of(ends[live], each[live])
            ends[::count], found[::count] = best[which], kinds[which]
            chosen = spikes.choose(ends, found, count)
            best[which], kinds[which] = ends[chosen], found[chosen]
        collapsed = kinds == spikes.Kind.COLLAPSED
        best.status[collapsed], best.recession[collapsed] = Status.FAILED, 0.0
        return kinds

    def _clear_of_spikes(self, x: Array, replicates: Array) -> Array:
        """Take the starts ``x`` a few steps on, in place, and return which have not collapsed.

        To follow a collapse to its end takes many steps, at shapes where they are slow.
        """
        smooth, live = self.likelihood.smoothed(CONTINUATION.first_width), np.arange(len(x))
        settings = NEWTON._replace(maxiter=min(self.maxiter, SPIKE.steps))
        for _ in range(SPIKE.rounds):
            params = smooth.preconditioner.params(x[live])
            kinds = spikes.classify(smooth.problem, params, replicates[live])
            if not len(live := live[kinds != spikes.Kind.COLLAPSED]):
                break
            x[live] = newton(smooth, x[live], replicates[live], settings).x
        return live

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

    def along_threshold(self, start: Array | None) -> Diagnosed:
        """A scan of the profile, which needs no start. Replicates first try Newton's method."""
        likelihood, every = self.likelihood, np.arange(len(self.likelihood.weight))
        problem, smooth = likelihood.problem, likelihood.smoothed(CONTINUATION.first_width)
        if not problem.predictors[problem.family.moves[0][0]].constant:
            return self.solve(threshold_search.starts_with_slopes(smooth, start_params), every)
        if len(every) == 1 or likelihood.family.kinked:
            best = threshold_search.solve(smooth, start_params, every)
            found = np.flatnonzero(best.status == Status.CONVERGED)
            if len(found) and is_nonsmooth(likelihood, best.x[found]):
                best[found] = self._by_continuation(best.x[found, None], found)
            return best
        starts = (
            default_starts(likelihood) if start is None else _given_starts(likelihood, start, False)
        )
        best = replace(self, maxiter=THRESHOLD.trial)._inside(starts, every)[0]
        jumps = threshold_search.jumps(problem, likelihood.preconditioner.params(best.x))
        if len(rest := np.flatnonzero((best.status != Status.CONVERGED) | jumps)):
            best[rest] = threshold_search.solve(likelihood, start_params, rest)
        return best

    def _best_run(self, likelihood: Likelihood, starts: Array, replicates: Array) -> Run:
        count, settings = starts.shape[1], NEWTON._replace(maxiter=self.maxiter)
        x, each = starts.reshape(len(starts) * count, -1), replicates.repeat(count)
        run = newton(likelihood, x, each, settings, competing=count > 1, trace=self.trace)
        if count == 1:
            return run
        merit = run.value + SEARCH.tie * (run.stop == Stop.SMALL_STEP)
        return run[merit.reshape(-1, count).argmax(1) + count * np.arange(len(starts))]

    def _by_continuation(self, starts: Array, replicates: Array) -> Diagnosed:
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
        if likelihood.family.regular:
            information = outer_product_information(likelihood, run.x, replicates)
        else:
            information = edge_information(likelihood, end.last_smooth, replicates)
        return self._with_information(found, run, information)

    def _with_moving_support(self, starts: Array, replicates: Array) -> Diagnosed:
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
        lost = unbounded(problem, likelihood.preconditioner.params(run.x)) | ~np.isfinite(run.value)
        found.status[lost | (~run.stationary & (found.status == Status.CONVERGED))] = Status.FAILED
        found.recession[lost] = 0.0
        information = edge_information(likelihood, last, replicates, widths[-1])
        best = self._with_information(found, run, information)
        # The path may have ended inside the support, where no start was feasible.
        inside = self._inside(run.x[:, None], replicates)[0]
        best[inside.status == Status.CONVERGED] = inside[inside.status == Status.CONVERGED]
        return best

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
        if runs.stationary[k] and _replaces(runs.value[k], end.run.value, end.run.stationary):
            return Continued(runs[k], inside[k])
        return end


def _solution(likelihood: Likelihood, best: Diagnosed) -> Solution:
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    chart, params = Chart(preconditioner), preconditioner.params(best.x)
    llf, factor = best.value + likelihood.constant, chart.to_user(best.x, best.cov_factor)
    recession = chart.to_user(best.x, best.recession) if best.recession.any() else best.recession
    basis = chart.basis(best.x)
    found = Solution(params, llf, best.status, best.iterations, factor, recession, basis, best.x)
    if not problem.family.regular:
        found.irregular = threshold_factor(problem, params, factor, complete=False)
    elif any(free_ends(problem)):
        found.irregular = edge_factor(problem, params, factor)
    return found


def given_solution(likelihood: Likelihood, params: Array, cov_factor: Array) -> Solution:
    """The ``Solution`` of estimates found elsewhere, which are not finite where none exists."""
    preconditioner, exists = likelihood.preconditioner, np.isfinite(params.sum(1))
    x = preconditioner.internal(np.where(exists[:, None], params, 0.0))
    basis = Chart(preconditioner).basis(x)
    status = np.where(exists, Status.CONVERGED, Status.BOUNDARY)
    llf = likelihood.value(x, np.arange(len(x))) + likelihood.constant
    recession = basis * ~exists[:, None, None]
    found = Solution(params, llf, status, np.zeros(len(x), int), cov_factor, recession, basis, x)
    if any(free_ends(likelihood.problem)):
        found.irregular = edge_factor(likelihood.problem, params, cov_factor)
    return found


def trace_table(likelihood: Likelihood, trace: list[Array], found: Solution) -> Array:
    """The log-likelihood and coefficients of the best point so far, ending at the estimate."""
    x = np.vstack([*trace, found.x])
    llf = likelihood.value(x, np.zeros(len(x), int)) + likelihood.constant
    best = np.maximum.accumulate(np.where(llf >= np.fmax.accumulate(llf), np.arange(len(x)), 0))
    best[-1] = len(x) - 1
    return np.column_stack([llf, likelihood.preconditioner.params(x)])[best]
