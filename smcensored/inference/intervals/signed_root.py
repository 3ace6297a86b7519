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
from smcensored._parallel import chunks
from smcensored._types import Array
from smcensored.inference.intervals.profile_points import Penalised, few_widths
from smcensored.inference.replication import Study
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.optimize.continuation import follow, is_nonsmooth
from smcensored.optimize.records import Status
from smcensored.simulation.refitting import Batch, Refits, draw_and_refit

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
        batches = []
        for members in held.every[:, None] if lone else [held.every]:
            each = members.repeat(reps)
            parts = np.split(each, np.cumsum(chunks(len(each), width, _FITS))[:-1])
            for k, own in enumerate(parts):
                # With one vector of coefficients for all, units that are alike are drawn faster.
                same = (truth[own] == truth[own[0]]).all()
                source = replace(simulator, params=truth[own[0] if same else own])
                measure = partial(_roots_at_truth, target, held.element[own], held.scale[own])
                batches.append(Batch(source, len(own), measure, seed=[seed, k]))
        found = np.concatenate(list(draw_and_refit(batches, 0, n_jobs, progress)))
        out[index] = found.reshape(-1, reps)
    return np.moveaxis(out, -1, 0)


def _maximum(held: Penalised) -> Array:
    return (held.sharpen(_STAGES) if held.nonsmooth else held.maximise(held.start, held.every)).x


def _roots_at_truth(target: Target, element: Array, scale: Array, refits: Refits) -> Array:
    """Each sample's signed root for the true value of its ``element``; NaN if its fit fails."""
    likelihood = make_likelihood(refits.problem, refits.preconditioner)
    every = np.arange(refits.count)
    start = likelihood.preconditioner.internal(refits.samples.params + np.zeros((refits.count, 1)))
    if refits.problem.family.regular and is_nonsmooth(likelihood, start):
        end = follow(likelihood, start, every, 40, few_widths(likelihood, _STAGES)).run
        top, failed = end.x, ~np.isfinite(end.value)
    else:
        top, failed = refits.solution.x, refits.solution.status == Status.FAILED
    held = Penalised(likelihood, target, top, every, element, scale)
    held.start, held.centre = start, held.position(start, every)
    x = _maximum(held)
    # The last short way to the centre is taken along the profile's slope.
    lag = held.centre - held.position(x, every)
    deviance = held.root(x, every) ** 2 + 2 * held.slope(x, every) * lag
    return np.where(failed, np.nan, np.sign(lag) * np.sqrt(deviance))
