"""Orthonormal coordinates for a design matrix, and the check that it has full rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array
from smcensored.likelihood.designs import DesignMatrix
from smcensored.likelihood.problem import Predictor

SUBSAMPLE_ROWS = 8192  # enough for a basis and for starts, and small beside a large fit
_DEPENDENT = 1e-10  # of a column's length: with less left by the others, too few digits remain
_INVOLVED = 1e-6  # of that length: a column that contributes less is not named as a cause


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
    def well_conditioned(self) -> bool:
        """Whether a Hessian of the matrix as given, not rotated, loses at most four digits."""
        scaled = self.to_user / np.abs(self.to_user).max(1, keepdims=True, initial=0)
        return not scaled.size or bool(np.linalg.cond(scaled) < 100)

    def scaled(self, unit: float) -> Basis:
        """The same basis, with columns of mean square ``unit`` squared."""
        if unit == 1:
            return self
        return Basis(
            self.centre, unit * self.rotation, unit * self.to_user, unit * self.mean, self.ones
        )

    def columns(self, design: DesignMatrix) -> Array:
        """The basis at these rows, transposed."""
        return self.rotation.T.dot((design.toarray() - self.centre).T)


def make_basis(predictor: Predictor, subsample: Predictor, used: Array | None) -> Basis:
    """The basis of a design, from a subsample of its rows unless that lacks full rank."""
    if predictor.width == 0:
        empty = np.zeros((0, 0))
        return Basis(np.zeros(0), empty, empty, np.zeros(0), None)
    if predictor.constant and (row := predictor.first_row)[0] != 0:
        inverse = 1 / row[None]
        return Basis(np.zeros(1), inverse, inverse, np.ones(1), inverse[0])
    design = predictor.design
    try:
        return _factorise(design, subsample.design, used)
    except Collinear:
        if subsample.matrix.shape[0] < SUBSAMPLE_ROWS // 2:  # it already has all the rows
            raise
        return _factorise(design, design if used is None else design.take(used), used)


def _triangle(sampled: DesignMatrix, centre: Array) -> Array:
    """R of the QR factors of the centred rows, a block at a time."""
    count, width = sampled.shape
    r, step = np.zeros((width, width)), max(2 * SUBSAMPLE_ROWS, 8 * width)
    for start in range(0, count, step):
        block = sampled.take(slice(start, start + step)).toarray() - centre
        r = np.triu(lapack.dgeqrf(np.concatenate([r, block]))[0][:width])
    return r * np.copysign(count**-0.5, r.diagonal())[:, None]


def _factorise(design: DesignMatrix, sampled: DesignMatrix, used: Array | None) -> Basis:
    """The basis that is orthonormal on the ``sampled`` rows."""
    positions = slice(None) if used is None else used
    count = sampled.shape[0]
    head = sampled.take(slice(1)).toarray()[0]
    mean = sampled.transposed_times(np.ones(count)) / count
    # Only a design with a constant column can be centred.
    candidates = (np.abs(mean - head) < 1e-9 * np.abs(head)).nonzero()[0]
    constant = next((j for j in candidates if (design.column(j)[positions] == head[j]).all()), None)
    centre = 0.0 * mean if constant is None else mean.copy()
    if constant is not None:
        centre[constant] = 0.0
    r = _triangle(sampled, centre)
    length = np.sqrt((r * r).sum(0))
    # The rounding error of a column that is large beside its variation passes to those after it.
    noise = np.maximum.accumulate(4e-15 * np.abs(mean) / (length + 1e-300))
    dependent = (r.diagonal() <= length * (_DEPENDENT + noise)).nonzero()[0]
    if len(dependent):
        j = int(dependent[0])
        weights = np.linalg.solve(r[:j, :j], r[:j, j])
        if constant is not None and constant < j:
            weights[constant] += (centre[j] - centre[:j] @ weights) / head[constant]
        share = np.abs(weights) * length[:j]
        involved = share > _INVOLVED * max(length[j], _INVOLVED * abs(mean[j]))
        raise Collinear(j, np.flatnonzero(involved).tolist())
    rotation = lapack.dtrtri(r)[0]
    to_user, basis_mean = rotation.copy(), (mean - centre).dot(rotation)
    ones = None
    if constant is not None:
        to_user[constant] -= centre.dot(rotation) / head[constant]
        ones = np.zeros(len(mean))
        ones[constant] = 1 / head[constant]
    elif abs(basis_mean @ basis_mean - 1) < 1e-9:  # the columns span a constant, as dummies do
        ones = rotation @ basis_mean
        ones[np.abs(ones) * length < 1e-9] = 0.0
        ones = np.where(np.abs(ones - np.round(ones)) < 1e-9 * np.abs(ones), np.round(ones), ones)
        if np.abs(design.times(ones)[positions] - 1).max() > 1e-12:
            ones = None
    return Basis(centre, rotation, to_user, basis_mean, ones)
