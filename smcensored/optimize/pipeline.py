"""The maximum of a likelihood, with or without a penalty, step by step.

1. The kind of support decides the route (``routes``, ``edge_routes``). A route may have a closed
   form or a search of its own, as thresholds do. Otherwise it carries out steps 3 and 4.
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

from dataclasses import replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.penalised import PenalisedLikelihood, Penalty, penalty_of, unpenalised
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize import spikes
from smcensored.optimize.chart import Chart
from smcensored.optimize.edge_routes import MovingEnds, route_of
from smcensored.optimize.multistart import (
    coreset_size,
    may_hide_modes,
    modes_differ_in_shape,
    refine,
    unimodal,
    untried,
)
from smcensored.optimize.newton import Trace, newton
from smcensored.optimize.records import Diagnosed, Solution, Status
from smcensored.optimize.routes import Route, restart
from smcensored.optimize.settings import (
    CONTINUATION,
    NEWTON,
    RESTART,
    SEARCH,
    SPIKE,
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
    penalty: Penalty | None = None,
    closed_form: bool = True,
) -> Solution:
    """Maximise the log-likelihood of every replicate, less any ``penalty``.

    ``start`` holds coefficients, for all replicates or for each. With ``search``, the default
    starts compete with it. Unless ``keep_start``, they also take over where it leads nowhere.
    ``trace`` receives the best point of each iteration on all the rows, restarts included.
    Without ``closed_form``, the covariance is always the inverse of the objective's curvature.

    With a penalty, the status and the covariance are those of the penalised objective, and ``llf``
    is still the log-likelihood.
    """
    likelihood = make_likelihood(problem, preconditioner)
    if penalty is not None:
        likelihood = PenalisedLikelihood(likelihood, penalty)
    route = route_of(problem)(likelihood, maxiter, trace)
    if closed_form and (formulas := route.closed_form()):
        params, cov_factor, irregular = formulas
        return replace(_located(likelihood, params, cov_factor), irregular=irregular)

    def plain_starts() -> Array:
        if start is None:
            return default_starts(likelihood)
        return _given_starts(likelihood, start, search=False)

    if not keep_start and (searched := route.own_search(plain_starts, start_params)) is not None:
        return _solution(route, searched)
    every = np.arange(problem.totals.replicates)
    # Random starts then wait for a result in doubt.
    few = modes_differ_in_shape(problem) and not _penalty_adds_modes(likelihood)
    if start is None:
        starts = default_starts(likelihood, scatter=not few)
    else:
        starts = _given_starts(likelihood, start, search)
    best = route.solve(starts, every)

    def from_defaults(which: Array) -> Diagnosed:
        return route.solve(default_starts(likelihood)[which], which)

    def with_more_effort(which: Array) -> Diagnosed:
        more = default_starts(likelihood, RESTART.effort)
        if best.status[0] == Status.CONVERGED:
            more = more[:, untried(more[0], starts[0], Chart(likelihood.preconditioner))]
        return route.solve(more, which) if more.shape[1] else best[which]

    if start is None and (few or coreset_size(problem)):
        # Along a nearly level ridge, few rows cannot tell which part is highest.
        loose = (best.cov_factor**2).sum((1, 2)) > RESTART.loose_variance
        doubtful = loose | (best.status != Status.CONVERGED)
        restart(best, doubtful, with_more_effort)
    elif start is not None and not keep_start:
        # A user's poor start can end on a plateau that looks like a boundary. A batch starts
        # from the coefficients that it was drawn from, so its boundaries are believed.
        doubtful = (
            best.status == Status.FAILED if len(every) > 1 else best.status != Status.CONVERGED
        )
        restart(best, doubtful, from_defaults)
    if start is None and len(every) == 1:
        doubtful = may_hide_modes(likelihood, best)
        restart(best, doubtful, lambda which: route.solve(_random_starts(likelihood), which))
    if not spikes.possible(problem):
        return _solution(route, best)
    kinds = _avoid_spikes(route, best, starts, keep_start)
    return replace(_solution(route, best), kinds=kinds)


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
    if scatter and _penalty_adds_modes(likelihood):
        x = np.hstack([x, around(x[0])[None]])
    return refine(likelihood, x[0], effort)[None]


def _penalty_adds_modes(likelihood: Likelihood) -> bool:
    penalty = penalty_of(likelihood)
    return penalty is not None and not penalty.convex


def _random_starts(likelihood: Likelihood) -> Array:
    return refine(likelihood, around(initial_points(likelihood.preconditioner)[0]), 1)[None]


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


def _avoid_spikes(route: Route, best: Diagnosed, tried: Array, keep_start: bool) -> Array:
    """Step 6, which changes ``best`` in place. It returns each replicate's ``spikes.Kind``."""
    likelihood, every = route.likelihood, np.arange(len(best.x))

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
        if len(live := _clear_of_spikes(route, x, each)):
            ends[live] = route.solve(x[live, None], each[live])
            found[live] = kinds_of(ends[live], each[live])
        ends[::count], found[::count] = best[which], kinds[which]
        chosen = spikes.choose(ends, found, count)
        best[which], kinds[which] = ends[chosen], found[chosen]
    collapsed = kinds == spikes.Kind.COLLAPSED
    best.status[collapsed], best.recession[collapsed] = Status.FAILED, 0.0
    return kinds


def _clear_of_spikes(route: Route, x: Array, replicates: Array) -> Array:
    """Take the starts ``x`` a few steps on, in place, and return which have not collapsed.

    To follow a collapse to its end takes many steps, at shapes where they are slow.
    """
    smooth, live = route.likelihood.smoothed(CONTINUATION.first_width), np.arange(len(x))
    settings = NEWTON._replace(maxiter=min(route.maxiter, SPIKE.steps))
    for _ in range(SPIKE.rounds):
        params = smooth.preconditioner.params(x[live])
        kinds = spikes.classify(smooth.problem, params, replicates[live])
        if not len(live := live[kinds != spikes.Kind.COLLAPSED]):
            break
        x[live] = newton(smooth, x[live], replicates[live], settings).x
    return live


def _solution(route: Route, best: Diagnosed) -> Solution:
    """The diagnosed ends, in the user's coefficients."""
    likelihood = route.likelihood
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    chart, params = Chart(preconditioner), preconditioner.params(best.x)
    llf, factor = best.value + likelihood.constant, chart.to_user(best.x, best.cov_factor)
    if penalty_of(likelihood):
        llf = unpenalised(likelihood).value(best.x, np.arange(len(llf))) + likelihood.constant
    recession = chart.to_user(best.x, best.recession) if best.recession.any() else best.recession
    basis = chart.basis(best.x)
    status = np.where(llf > -np.inf, best.status, Status.FAILED.value)
    found = Solution(params, llf, status, best.iterations, factor, recession, basis, best.x)
    found.irregular = route.edge_factor(problem, params, factor)
    return found


def given_solution(likelihood: Likelihood, params: Array, cov_factor: Array) -> Solution:
    """The ``Solution`` of estimates found elsewhere, which are not finite where none exists."""
    found = _located(likelihood, params, cov_factor)
    if issubclass(route := route_of(likelihood.problem), MovingEnds):
        found.irregular = route.edge_factor(likelihood.problem, params, cov_factor)
    return found


def _located(likelihood: Likelihood, params: Array, cov_factor: Array) -> Solution:
    """Given estimates with their status, log-likelihood and coordinates."""
    preconditioner, exists = likelihood.preconditioner, np.isfinite(params.sum(1))
    x = preconditioner.internal(np.where(exists[:, None], params, 0.0))
    basis = Chart(preconditioner).basis(x)
    status = np.where(exists, Status.CONVERGED, Status.BOUNDARY)
    llf = likelihood.value(x, np.arange(len(x))) + likelihood.constant
    recession = basis * ~exists[:, None, None]
    return Solution(params, llf, status, np.zeros(len(x), int), cov_factor, recession, basis, x)


def trace_table(likelihood: Likelihood, trace: list[Array], found: Solution) -> Array:
    """The log-likelihood and coefficients of the best point so far, ending at the estimate."""
    x = np.vstack([*trace, found.x])
    llf = likelihood.value(x, np.zeros(len(x), int)) + likelihood.constant
    best = np.maximum.accumulate(np.where(llf >= np.fmax.accumulate(llf), np.arange(len(x)), 0))
    best[-1] = len(x) - 1
    return np.column_stack([llf, likelihood.preconditioner.params(x)])[best]
