"""The search for the modes on few rows, which says where to start on all of them."""

from dataclasses import replace

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.penalised import on_subsample
from smcensored.likelihood.preconditioner import typical_values
from smcensored.likelihood.problem import Problem, linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.chart import Chart
from smcensored.optimize.newton import newton
from smcensored.optimize.records import Diagnosed, Run, Status, Stop
from smcensored.optimize.settings import CONTINUATION, NEWTON, RESTART, SEARCH


def unimodal(problem: Problem) -> bool:
    """Whether the likelihood is known to be concave, in suitable coordinates."""
    family = problem.family
    if not family.log_concave or problem.totals.truncated or problem.groups is not None:
        return False
    return family.spread is None or problem.predictors[family.spread].constant


def modes_differ_in_shape(problem: Problem) -> bool:
    """Whether a lone fit has one mode at each value of the shapes, which all its rows share."""
    family, totals = problem.family, problem.totals
    plain = totals.replicates == 1 and not totals.truncated and problem.groups is None
    others = (p for k, p in enumerate(problem.predictors) if k != family.location)
    return family.log_concave_given_shapes and plain and all(p.constant for p in others)


def may_hide_modes(likelihood: Likelihood, best: Diagnosed) -> Array:
    """Whether a lone fit from a family's own few starts calls for random ones too.

    A hazard that can be held at 0 gives a mode for each choice of where it is. The search is
    saved where the maximum is sharp and no hazard is held. A model with groups or causes starts
    from simpler fits, which have had it.
    """
    problem, family = likelihood.problem, likelihood.problem.family
    if family.levels_off is None or family.causes or problem.groups is not None:
        return np.zeros(1, bool)
    eta = linear(problem.predictors, likelihood.preconditioner.params(best.x[0]))
    loose = (best.cov_factor**2).sum() > RESTART.loose_variance
    return np.asarray((best.status != Status.CONVERGED) | loose | np.any(family.levels_off(eta)))


def coreset_size(problem: Problem, effort: int = 1) -> int:
    """The number of rows on which modes are sought; 0 if that is done on all, or not at all."""
    size = effort * max(SEARCH.coreset_rows, SEARCH.rows_per_coefficient * problem.size)
    worthwhile = problem.totals.replicates == 1 and problem.totals.count > 2 * size
    return size if worthwhile and not (unimodal(problem) or problem.sparse) else 0


def refine(likelihood: Likelihood, x: Array, effort: int) -> Array:
    """The starts ``x`` of one replicate, taken through ever larger subsamples."""
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    count, subsample = problem.totals.count, preconditioner.subsample
    stages, sampled = [], subsample.totals.count
    if size := coreset_size(problem, effort):
        some = subsample.subsample(4 * size)
        first = _explore(on_subsample(likelihood, some), x[:1], SEARCH.residual_maxiter)
        source = problem.subsample(SEARCH.coreset_source)
        stages.append(_coreset(source, preconditioner.params(first.x[0]), size))
    if count > 3 * sampled:  # or else the stage costs about what it saves
        stages.append(subsample)
    if count > 50 * sampled:  # a stage on a 25th of the rows saves a step on all of them
        stages.append(problem.subsample(count // 25))
    most = SEARCH.modes_if_costly if count > sampled else SEARCH.modes_if_cheap
    for stage in stages:
        x = _candidates(_explore(on_subsample(likelihood, stage), x, SEARCH.maxiter), x, most)
    return x


def _explore(likelihood: Likelihood, x: Array, maxiter: int) -> Run:
    smooth = likelihood.smoothed(CONTINUATION.first_width)
    settings = NEWTON._replace(maxiter=maxiter, tolerance=SEARCH.tolerance)
    return newton(smooth, x, np.zeros(len(x), int), settings)


def _coreset(problem: Problem, params: Array, size: int) -> Problem:
    """About ``size`` weighted rows whose residuals are distributed as those of all the rows are.

    Modes differ in the shape that they give the residuals, and in a random subsample that shape
    is too noisy to keep them apart. So one row stands for each stretch of the sorted residuals of
    a kind, and the stretches are short in the tails.
    """
    if problem.groups is not None:  # a row cannot stand for those of other groups
        return problem.subsample(size)
    family, rows, eta = problem.family, problem.rows, linear(problem.predictors, params)
    residuals = typical_values(problem) - (0 if family.location is None else eta[family.location])
    residuals, kinds, weights = residuals / family.unit(eta), rows.kinds(), rows.counts
    shares = np.sqrt(np.bincount(kinds))  # so that a rare kind of censoring keeps some rows
    chosen, stand_for = [], []
    for kind in np.flatnonzero(shares):
        members = np.flatnonzero(kinds == kind)
        members = members[np.argsort(residuals[members])]
        total = np.cumsum(weights[members])
        count = 1 + int(size * shares[kind] / shares.sum())
        marks = total[-1] * np.sin(np.linspace(0, np.pi / 2, 2 * count + 1)) ** 2
        middles, stretch = np.unique(np.searchsorted(total, marks[1::2]), return_inverse=True)
        chosen.append(members[middles])
        stand_for.append(np.bincount(stretch, np.diff(marks[::2])))
    few = problem.take(np.concatenate(chosen))
    scaled = np.concatenate(stand_for) * (size / weights.sum())
    return few.with_rows(replace(few.rows, weights=scaled))


def _candidates(run: Run, starts: Array, most: int) -> Array:
    """The distinct ends on a subsample that may yet prove best on all the rows."""
    order = np.argsort(-run.value)
    order = order[run.value[order] > run.value[order[0]] - SEARCH.behind]
    if not len(order):
        return starts
    kept = order[np.append(True, -np.diff(run.value[order]) > SEARCH.same_value)][:most]
    # An end that diverged may only reflect the rows left out, so it goes back to its start.
    return np.where((run.stop[kept] == Stop.SMALL_STEP)[:, None], run.x[kept], starts[kept])


def untried(x: Array, tried: Array, chart: Chart) -> Array:
    """Which starts are near none of those ``tried``."""
    radius = SEARCH.same_place * chart.units(x)[:, None]
    return ~(np.abs(x[:, None] - tried) < radius).all(-1).any(-1)


def distinct(ends: Run, chart: Chart, starts: int) -> Array:
    """Which ends (replicate, start) repeat no earlier one of their replicate."""
    x, value = ends.x.reshape(-1, starts, ends.x.shape[1]), ends.value.reshape(-1, starts)
    radius = SEARCH.same_place * chart.units(x)[:, None]
    near = (np.abs(x[:, :, None] - x[:, None]) < radius).all(-1)
    on_ridge = (ends.stop != Stop.SMALL_STEP).reshape(value.shape)  # where ends stop anywhere
    near |= on_ridge[:, :, None] & on_ridge[:, None]
    same = near & (np.abs(value[:, :, None] - value[:, None]) < SEARCH.same_value)
    return np.isfinite(value) & ~np.tril(same, -1).any(-1)
