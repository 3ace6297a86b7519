"""The bootstrap distribution of the signed root of the likelihood ratio.

Its quantiles take the place of the normal's in profile limits (Jeng and Meeker 2000, Technometrics
42, 135-148). It needs no derivative, and a replicate with no maximum still has a likelihood ratio.
Replicates are drawn at each profile limit, not at the estimate, which is one order more accurate
(DiCiccio, Martin and Stern 2001, Canadian Journal of Statistics 29, 67-76).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._parallel import Task, chunks, run
from smcensored._types import Array
from smcensored.inference.intervals.profile_points import Penalised, few_widths
from smcensored.inference.replication import Simulator, Study, refit
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.optimize.continuation import follow, is_nonsmooth
from smcensored.optimize.records import Status

_STAGES = 2  # of continuation: they give a root to two decimals, finer than its simulation
RESOLUTION = 0.1  # of a root next to a threshold's estimate: a smaller one may have the wrong sign
_FITS = 8000  # at a time, with which the work of a step outweighs its calls


@quiet
def roots(
    study: Study,
    target: Target,
    params: Array,
    scale: Array,
    limits: Array,
    reps: int,
    seed: int,
    n_jobs: int | None,
    progress: bool,
) -> Array:
    """Roots (replicate, side, estimate, element), with the target held at each of its ``limits``.

    One that is not finite gives way to the estimate. ``scale`` is about each element's error.
    """
    check_size("The signed roots", reps, limits.size, "Use fewer reps")
    likelihood, simulator = study.likelihood, study.planned.simulator(params[0])
    x, out = likelihood.preconditioner.internal(params), np.full((*limits.shape, reps), np.nan)
    width, lone = simulator.width + x.shape[1] * (x.shape[1] + limits.shape[-1]), len(params) == 1
    for index, held in Penalised.batches(likelihood, target, x, scale + np.zeros(limits.shape)):
        held.centre = np.where(np.isfinite(limits[index]), limits[index], held.origin)
        truth = likelihood.preconditioner.params(_maximum(held))
        truth = np.where(np.isfinite(limits[index])[:, None], truth, params[held.replicate])
        # The limits of one fit share their random numbers, and so vary smoothly along a curve.
        tasks: list[Task] = []
        for members in held.every[:, None] if lone else [held.every]:
            each = members.repeat(reps)
            parts = np.split(each, np.cumsum(chunks(len(each), width, _FITS))[:-1])
            for k, own in enumerate(parts):
                given = truth[own], held.element[own], held.scale[own], [seed, k]
                tasks.append((partial(_batch, simulator, target, *given), len(own)))
        found = np.concatenate(list(run(tasks, 0, n_jobs, progress)))
        out[index] = found.reshape(-1, reps)
    return np.moveaxis(out, -1, 0)


def _maximum(held: Penalised) -> Array:
    return (held.sharpen(_STAGES) if held.nonsmooth else held.maximise(held.start, held.every)).x


@quiet
def _batch(
    simulator: Simulator,
    target: Target,
    truth: Array,
    element: Array,
    scale: Array,
    seed: list[int],
    count: int,
    _: np.random.Generator,
) -> Array:
    """The root at the truth in a sample from each; NaN if its fit fails."""
    params = truth[0] if (truth == truth[0]).all() else truth
    samples = replace(simulator, params=params)(count, np.random.default_rng(seed))
    likelihood, every = make_likelihood(samples), np.arange(count)
    start = likelihood.preconditioner.internal(truth)
    if samples.family.regular and is_nonsmooth(likelihood, start):
        end = follow(likelihood, start, every, 40, few_widths(likelihood, _STAGES)).run
        top, failed = end.x, ~np.isfinite(end.value)
    else:
        found = refit(samples, truth, None, likelihood.preconditioner)
        top, failed = found.x, found.status == Status.FAILED
    held = Penalised(likelihood, target, top, every, element, scale)
    held.start, held.centre = start, held.position(start, every)
    x = _maximum(held)
    # The last short way to the centre is taken along the profile's slope.
    lag = held.centre - held.position(x, every)
    deviance = held.root(x, every) ** 2 + 2 * held.slope(x, every) * lag
    return np.where(failed, np.nan, np.sign(lag) * np.sqrt(deviance))
