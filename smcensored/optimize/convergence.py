"""Whether the point where Newton's method stopped is a maximum, and if not, what diverges.

At a maximum the steps vanish, and there is information in every direction. Toward a supremum the
gain and the information vanish, but the steps do not (Albert and Anderson 1984; Geyer 2009, on
directions of recession). A clear maximum has a small covariance; only the others are examined.
"""

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.chart import Chart
from smcensored.optimize.records import Diagnosed, Run, Status, Stop
from smcensored.optimize.settings import DIAGNOSIS

_TRUSTED = 1e-8  # an information whose rounding error is under this share of it is no artefact


def diagnose(likelihood: Likelihood, run: Run, replicates: Array) -> Diagnosed:
    """The status of each run, with its covariance."""
    factor = inverse_factor(run.information)
    variance = (factor * factor).sum((1, 2)) * likelihood.weight[replicates]
    most = DIAGNOSIS.variance * max(1, run.x.shape[1] / DIAGNOSIS.coordinates)
    most += _TRUSTED / likelihood.family.precision
    clear = (run.stop == Stop.SMALL_STEP.value) & (variance < most)
    status = np.where(clear, Status.CONVERGED.value, Status.FAILED.value)
    out = Diagnosed(run.x, run.value, run.iterations, status, factor, np.zeros(factor.shape))
    if not clear.all():
        doubtful = ~clear & (run.stop != Stop.INFEASIBLE) & (run.stop != Stop.DOMINATED)
        if doubtful.any():
            out[doubtful] = _examine(likelihood, run[doubtful], replicates[doubtful])
    return out


def _examine(likelihood: Likelihood, run: Run, replicates: Array) -> Diagnosed:
    """Look along each eigenvector of the information, from the least eigenvalue up."""
    weight = likelihood.weight[replicates]
    values, vectors = np.linalg.eigh(run.information)
    score = np.einsum("ijk,ij->ik", vectors, run.score)
    # A column that few rows use is large on them: measure by the row that moves most.
    move = likelihood.largest_move(vectors.swapaxes(1, 2))
    resolution = 10 * likelihood.family.precision * np.abs(values).max(1, keepdims=True)
    least = DIAGNOSIS.weak * np.maximum(weight, 1e3)[:, None] * move**2
    weak = values < np.maximum(least, resolution)

    # Newton's step along an axis is score / value. If it is short, probe the likelihood itself.
    receding = weak & ((np.abs(score) * move > DIAGNOSIS.moving * values) | (values <= resolution))
    which, axis = np.nonzero(weak & ~receding & run.stationary[:, None])
    if len(which):
        lengths = np.minimum(DIAGNOSIS.probe_errors / np.sqrt(values), DIAGNOSIS.probe_move / move)
        steps = lengths[which, axis, None] * vectors[which, :, axis]
        receding[which, axis] = _stays_level(likelihood, run[which], replicates[which], steps)
    long = (run.stop == Stop.MAXITER) & (run.iterations >= DIAGNOSIS.ridge_iterations)
    on_ridge = long & (values[:, 0] < DIAGNOSIS.ridge_ratio * values[:, -1])
    gain = np.where(weak, 0, score * score / values).sum(1)
    settled = run.stationary & (gain < DIAGNOSIS.gain + 1e-12 * weight)
    # A curved ridge can narrow until rounding error hides the way along it.
    singular = np.abs(values).min(1) < DIAGNOSIS.singular * values[:, -1]
    stalled = (run.stop == Stop.NO_GAIN) & ~settled & singular
    diverged = (run.stop == Stop.OUT_OF_BOUNDS) | on_ridge | stalled

    table = (  # the first line that applies
        (diverged, Status.BOUNDARY),
        (~settled, Status.FAILED),
        (receding.any(1), Status.BOUNDARY),
        (values[:, 0] > 0, Status.CONVERGED),
    )
    status = np.select([case for case, _ in table], [found for _, found in table], Status.FAILED)

    receding |= weak & diverged[:, None]
    receding[:, 0] |= diverged  # at least the weakest direction
    receding &= (status == Status.BOUNDARY)[:, None]
    factor = vectors * np.where(receding, 0, 1 / np.sqrt(values))[:, None, :]
    return Diagnosed(run.x, run.value, run.iterations, status, factor, vectors * receding[:, None])


def _stays_level(likelihood: Likelihood, run: Run, replicates: Array, steps: Array) -> Array:
    """Whether the likelihood fails to fall, one way or the other, along each step."""
    floor = run.value - DIAGNOSIS.level * np.maximum(likelihood.weight[replicates], 10)
    chart = Chart(likelihood.preconditioner)
    ahead, behind = (likelihood.value(chart.move(run.x, s), replicates) for s in (steps, -steps))
    return (ahead > floor) | (behind > floor)
