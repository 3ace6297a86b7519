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

    def columns(self, matrix: Array) -> Array:
        """The basis at these rows, transposed."""
        return self.rotation.T @ (matrix - self.centre).T


def make_basis(predictor: Predictor, pilot: Predictor, used: Array | None) -> Basis:
    """The basis of a design, from its ``pilot`` rows unless those lack full rank."""
    if predictor.width == 0:
        empty = np.zeros((0, 0))
        return Basis(np.zeros(0), empty, empty, np.zeros(0), None)
    if predictor.constant and predictor.matrix[0, 0] != 0:
        inverse = 1 / predictor.matrix[:1]
        return Basis(np.zeros(1), inverse, inverse, np.ones(1), inverse[0])
    try:
        return _factorise(predictor.matrix, pilot.matrix, used)
    except Collinear:
        if len(pilot.matrix) < PILOT_ROWS // 2:
            raise
        return _factorise(predictor.matrix, None, used)


def _factorise(matrix: Array, pilot: Array | None, used: Array | None) -> Basis:
    """QR of the centred columns; of all rows in use, a block at a time, if there is no pilot."""
    width = matrix.shape[1]
    positions = slice(None) if used is None else used
    size = len(pilot) if pilot is not None else len(matrix) if used is None else len(used)
    head = matrix[0 if used is None else used[0]]
    sampled = matrix[positions] if pilot is None else pilot
    mean = sampled.sum(0) / size
    same = np.flatnonzero(
        (sampled[-1] == head) & (head != 0) & (np.abs(mean - head) < 1e-9 * np.abs(head))
    )
    constant = next((j for j in same if (matrix[positions, j] == head[j]).all()), None)
    centre = np.zeros(width) if constant is None else mean.copy()
    if constant is not None:
        centre[constant] = 0.0
    r = np.zeros((0, width))
    for start in range(0, size, max(PILOT_ROWS, 8 * width)):
        block = sampled[start : start + max(PILOT_ROWS, 8 * width)] - centre
        r = np.triu(lapack.dgeqrf(np.vstack([r, block]) if start else block)[0][:width])
    if len(r) < width:
        r = np.vstack([r, np.zeros((width - len(r), width))])
    r /= np.sqrt(size)
    diagonal, length = r.diagonal(), np.sqrt((r * r).sum(0))
    # The second term is the rounding error of a column that is large beside its variation.
    noise = 1e-15 * np.abs(mean) / np.where(length > 0, length, 1)
    dependent = np.abs(diagonal) <= length * (1e-10 + 4 * np.maximum.accumulate(noise))
    if dependent.any():
        j = int(dependent.argmax())
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        if constant is not None and constant < j:
            weights[constant] += (centre[j] - centre[:j] @ weights) / head[constant]
        share = np.abs(weights) * length[:j]
        raise Collinear(
            j, np.flatnonzero(share > 1e-6 * max(length[j], 1e-6 * abs(mean[j]))).tolist()
        )
    rotation = lapack.dtrtri(r * np.sign(diagonal)[:, None])[0]
    to_user, basis_mean = rotation.copy(), (mean - centre) @ rotation
    ones = None
    if constant is not None:
        to_user[constant] -= centre @ rotation / head[constant]
        ones = np.zeros(width)
        ones[constant] = 1 / head[constant]
    elif abs(basis_mean @ basis_mean - 1) < 1e-9:
        ones = rotation @ basis_mean
        ones[np.abs(ones) * length < 1e-9] = 0.0
        ones = np.where(np.abs(ones - np.round(ones)) < 1e-9 * np.abs(ones), np.round(ones), ones)
        if np.abs(matrix[positions] @ ones - 1).max() > 1e-12:
            ones = None
    return Basis(centre, rotation, to_user, basis_mean, ones)
