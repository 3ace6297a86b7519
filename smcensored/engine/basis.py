"""Orthonormal coordinates for a design matrix, and the check that it has full rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array
from smcensored.engine.problem import Predictor

PILOT_ROWS = 8192


class Collinear(Exception):
    """Column ``column`` is a combination of the columns ``others``, or zero if there are none."""

    def __init__(self, column: int, others: list[int]) -> None:
        self.column, self.others = column, others


@dataclass(frozen=True)
class Basis:
    """``(matrix - centre) @ rotation`` has orthogonal columns of mean square one."""

    centre: Array
    rotation: Array
    to_user: Array  # coefficients of the matrix from those of the basis
    mean: Array  # of the basis columns
    ones: Array | None  # the coefficients of the matrix that give a column of ones, if any do

    @property
    def tame(self) -> bool:
        """Whether the matrix as given is conditioned well enough to be used without rotation."""
        if not self.to_user.size:
            return True
        return bool(np.linalg.cond(self.to_user / np.abs(self.to_user).max(1, keepdims=True)) < 100)

    def columns(self, matrix: Array) -> Array:
        """The basis at these rows, transposed."""
        return self.rotation.T.dot((matrix - self.centre).T)


def make_basis(predictor: Predictor, pilot: Predictor, used: Array | None) -> Basis:
    """The basis of a design, from its ``pilot`` rows unless those lack full rank."""
    if predictor.width == 0:
        empty = np.zeros((0, 0))
        return Basis(np.zeros(0), empty, empty, np.zeros(0), None)
    if predictor.constant and predictor.matrix[0, 0] != 0:
        inverse = 1 / predictor.matrix[:1]
        return Basis(np.zeros(1), inverse, inverse, np.ones(1), inverse[0])
    matrix = predictor.matrix
    try:
        return _factorise(matrix, pilot.matrix, used)
    except Collinear:
        if len(pilot.matrix) < PILOT_ROWS // 2:
            raise
        return _factorise(matrix, matrix if used is None else matrix[used], used)


def _triangle(sampled: Array, centre: Array) -> Array:
    """R of the QR factors of the centred rows, a block at a time."""
    width = len(centre)
    r, step = np.zeros((width, width)), max(2 * PILOT_ROWS, 8 * width)
    for start in range(0, len(sampled), step):
        r = np.triu(
            lapack.dgeqrf(np.concatenate([r, sampled[start : start + step] - centre]))[0][:width]
        )
    return r * np.copysign(len(sampled) ** -0.5, r.diagonal())[:, None]


def _factorise(matrix: Array, sampled: Array, used: Array | None) -> Basis:
    """The basis that is orthonormal on the ``sampled`` rows."""
    positions = slice(None) if used is None else used
    head, mean = sampled[0], sampled.sum(0) / len(sampled)
    same = [
        j
        for j in (sampled[-1] == head).nonzero()[0]
        if abs(mean[j] - head[j]) < 1e-9 * abs(head[j])
    ]
    constant = next(
        (j for j in same if not np.count_nonzero(matrix[positions, j] != head[j])), None
    )
    centre = 0.0 * mean if constant is None else mean.copy()
    if constant is not None:
        centre[constant] = 0.0
    r = _triangle(sampled, centre)
    length = np.sqrt((r * r).sum(0))
    # The second term is the rounding error of a column that is large beside its variation.
    noise = np.maximum.accumulate(4e-15 * np.abs(mean) / (length + 1e-300))
    dependent = (r.diagonal() <= length * (1e-10 + noise)).nonzero()[0]
    if len(dependent):
        j = int(dependent[0])
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        if constant is not None and constant < j:
            weights[constant] += (centre[j] - centre[:j] @ weights) / head[constant]
        share = np.abs(weights) * length[:j]
        raise Collinear(
            j, np.flatnonzero(share > 1e-6 * max(length[j], 1e-6 * abs(mean[j]))).tolist()
        )
    rotation = lapack.dtrtri(r)[0]
    to_user, basis_mean = rotation.copy(), (mean - centre).dot(rotation)
    ones = None
    if constant is not None:
        to_user[constant] -= centre.dot(rotation) / head[constant]
        ones = np.zeros(len(mean))
        ones[constant] = 1 / head[constant]
    elif abs(basis_mean @ basis_mean - 1) < 1e-9:
        ones = rotation @ basis_mean
        ones[np.abs(ones) * length < 1e-9] = 0.0
        ones = np.where(np.abs(ones - np.round(ones)) < 1e-9 * np.abs(ones), np.round(ones), ones)
        if np.abs(matrix[positions] @ ones - 1).max() > 1e-12:
            ones = None
    return Basis(centre, rotation, to_user, basis_mean, ones)
