"""Whether the point where an ascent stopped is a maximum, and if not, what runs off.

At a maximum, Newton's steps vanish and every direction is curved. Where the likelihood only
tends to a limit, the gain and the curvature vanish but the steps do not. An ordinary fit is
recognised from the inverse curvature, which it needs anyway. Only the others are examined: a
direction with next to no curvature is followed both ways, to see whether the likelihood falls.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.matrices import inverse_root
from smcensored.engine.newton import FLAT, RAN_OFF, SETTLED, UNFINISHED, Ascent

CONVERGED, BOUNDARY, FAILED = range(3)
STATUS_NAMES = ("converged", "boundary", "failed")


@dataclass
class Verdict:
    """For each replicate, a status and two square matrices whose columns are local directions.

    ``root @ root.T`` is the inverse curvature where there is curvature; the nonzero columns of
    ``null`` are the directions that run off.
    """

    status: Array
    root: Array
    null: Array

    def __getitem__(self, which: Any) -> Verdict:
        return Verdict(*(getattr(self, f.name)[which] for f in fields(self)))

    def __setitem__(self, which: Any, other: Verdict) -> None:
        for f in fields(self):
            getattr(self, f.name)[which] = getattr(other, f.name)


def judge(likelihood: Likelihood, ascent: Ascent, replicates: Array, patient: bool) -> Verdict:
    """The verdict on each ascent. If ``patient``, it was given all the iterations it could use."""
    root = inverse_root(ascent.curvature)
    variance = (root * root).sum((1, 2)) * likelihood.weight[replicates]
    plain = (ascent.stop == SETTLED) & (variance < 1e-8 / likelihood.family.precision + 1e3)
    verdict = Verdict(np.where(plain, CONVERGED, FAILED), root, np.zeros(root.shape))
    if np.count_nonzero(plain) == len(plain):
        return verdict
    doubtful = ~plain & (ascent.stop <= UNFINISHED)
    if doubtful.any():
        verdict[doubtful] = _examine(likelihood, ascent[doubtful], replicates[doubtful], patient)
    return verdict


def _examine(likelihood: Likelihood, ascent: Ascent, replicates: Array, patient: bool) -> Verdict:
    coordinates, weight = likelihood.coordinates, likelihood.weight[replicates]
    values, vectors = np.linalg.eigh(ascent.curvature)
    # A column that few rows use is large on them: measure by the row that moves most.
    reach = likelihood.reach(vectors.transpose(0, 2, 1))
    pull = np.einsum("ijk,ij->ik", vectors, ascent.gradient)
    resolution = 10 * likelihood.family.precision * np.abs(values).max(1, keepdims=True)
    weak = values < np.maximum(1e-9 * np.maximum(weight, 1e3)[:, None] * reach**2, resolution)
    gain = np.where(weak, 0, pull * pull / values).sum(1)

    ran_off = ascent.stop == RAN_OFF
    stopped = np.isin(ascent.stop, (SETTLED, FLAT))
    # A ridge too curved to follow to its end: the ascent still creeps along it.
    creeping = patient & (ascent.stop == UNFINISHED) & (values[:, 0] < 1e-4 * values[:, -1])
    null = weak & ((np.abs(pull) * reach > 1e-3 * values) | (values <= resolution))
    which, direction = np.nonzero(weak & ~null & stopped[:, None])
    if len(which):
        length = np.minimum(3 / np.sqrt(values[which, direction]), 1e3 / reach[which, direction])
        floor = ascent.value[which] - 1e-9 * np.maximum(weight[which], 10)
        for sign in (1, -1):
            x = coordinates.move(
                ascent.x[which], sign * length[:, None] * vectors[which, :, direction]
            )
            null[which, direction] |= likelihood(x, replicates[which], False)[0] > floor
    null |= weak & (ran_off | creeping)[:, None]
    null[:, 0] |= ran_off | creeping

    status = np.full(len(weight), FAILED)
    level = stopped & (gain < 1e-7 + 1e-12 * weight)
    status[level & ~null.any(1) & (values[:, 0] > 0)] = CONVERGED
    status[(level & null.any(1)) | ran_off | creeping] = BOUNDARY
    null &= (status == BOUNDARY)[:, None]
    root = vectors * np.where(null, 0, 1 / np.sqrt(values))[:, None, :]
    return Verdict(status, root, vectors * null[:, None, :])
