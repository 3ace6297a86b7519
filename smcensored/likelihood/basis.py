"""Orthonormal coordinates for a design matrix, and the check that it has full rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.sparse import FILL, Linear, Sparse, selection
from smcensored.likelihood.designs import Dense, DesignMatrix
from smcensored.likelihood.problem import Predictor, stratified
from smcensored.numerics.chunks import slices

SUBSAMPLE_ROWS = 8192  # enough for a basis and for starts, and small beside a large fit
_DEPENDENT = 1e-10  # of a column's length: with less left by the others, too few digits remain
_INVOLVED = 1e-6  # of that length: a column that contributes less is not named as a cause
_RESOLVED = 1e-4  # of that length: with less left, cross-products keep under eight digits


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


@dataclass(frozen=True)
class SparseBasis:
    """``matrix @ within @ rotation`` has orthogonal columns of mean square one, over all rows.

    ``within`` makes the dense columns orthonormal among themselves, which is applied to each row.
    ``rotation`` would fill the sparse columns, and is applied to sums over the rows instead.
    """

    within: sparse.csr_array
    rotation: Linear
    to_user: Linear
    mean: Array
    ones: Array | None
    unit: float = 1.0
    well_conditioned = False

    def scaled(self, unit: float) -> SparseBasis:
        if unit == 1:
            return self
        rotation, to_user, mean = unit * self.rotation, unit * self.to_user, unit * self.mean
        return SparseBasis(self.within, rotation, to_user, mean, self.ones, unit)

    def columns(self, design: DesignMatrix) -> Array:
        return np.asarray(design.toarray() @ self.within @ self.rotation).T

    def project(self, design: DesignMatrix, values: Array) -> Array:
        """The least-squares coordinates of values (..., row) at all the rows in use."""
        sums = design.transposed_times(values) @ self.to_user
        return np.asarray(sums / (values.shape[-1] * self.unit**2))

    def applied(self, design: DesignMatrix) -> DesignMatrix:
        """The basis at these rows, as sparse as they are."""
        if isinstance(design, Sparse) and isinstance(own := design.combined(self.within), Sparse):
            return own.mixed(self.rotation)
        return Dense(self.columns(design))


def make_basis(
    predictor: Predictor, subsample: Predictor, used: Array | None
) -> Basis | SparseBasis:
    """The basis of a design, from a subsample of its rows unless that lacks full rank."""
    if predictor.width == 0:
        empty = np.zeros((0, 0))
        return Basis(np.zeros(0), empty, empty, np.zeros(0), None)
    if predictor.constant and (row := predictor.first_row)[0] != 0:
        inverse = 1 / row[None]
        return Basis(np.zeros(1), inverse, inverse, np.ones(1), inverse[0])
    design = predictor.design
    if isinstance(design, Sparse):
        if basis := _of_sparse(design if used is None else design.take(used)):
            return basis
        advice = "Its columns are too nearly collinear to stay sparse. Centre the covariates"
        check_size("The expanded design", *design.shape, advice)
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
    for part in slices(count, step):
        block = sampled.take(part).toarray() - centre
        # A reflection has zeros where the triangle on top has them, so it stays a triangle.
        r = lapack.dgeqrf(np.concatenate([r, block]))[0][:width]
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
    else:
        ones = _spanned_ones(design, rotation, basis_mean, length, positions)
    return Basis(centre, rotation, to_user, basis_mean, ones)


def _spanned_ones(
    design: DesignMatrix, to_user: Linear, mean: Array, length: Array, positions: Array | slice
) -> Array | None:
    """The coefficients that give a constant, if the columns span one, as dummies do."""
    if not abs(mean @ mean - 1) < 1e-9:
        return None
    ones = to_user @ mean
    ones[np.abs(ones) * length < 1e-9] = 0.0
    ones = np.where(np.abs(ones - np.round(ones)) < 1e-9 * np.abs(ones), np.round(ones), ones)
    return ones if np.abs(design.times(ones)[positions] - 1).max() <= 1e-12 else None


def _of_sparse(design: Sparse) -> SparseBasis | None:
    """By the Cholesky factor of the cross-products; None if those cannot resolve the columns."""
    (count, width), order = design.shape, np.argsort(design.counts, kind="stable")
    within, ones = _within_dense(design)
    first = design.combined(within)
    assert isinstance(first, Sparse)
    chunks = map(first.take, slices(count, 2**16))
    sums = (chunk.cross(np.full(len(chunk), 1 / count), chunk) for chunk in chunks)
    # The levels of a factor are orthogonal, so with the rarest first the factor has few entries.
    gram = np.asarray(sum(sums, next(sums)))[np.ix_(order, order)]
    lengths = np.sqrt(gram.diagonal())
    r, failed = lapack.dpotrf(gram.T)
    weak = ~(r.diagonal() > _RESOLVED * lengths)
    weak[failed - 1] |= failed > 0
    back, length = selection(order, width).T, lengths[np.argsort(order)]
    if weak.any():
        j, null = weak.argmax(), np.zeros(width)
        r = lapack.dpotrf(gram[:j, :j])[0]
        null[j] = -1.0
        null[:j] = solve_triangular(r, solve_triangular(r, gram[:j, j], "T")) if j else 0
        if np.sqrt(np.mean(first.times(back @ null) ** 2)) > _DEPENDENT * lengths[j]:
            return None
        share = np.abs(within @ (back @ null) / within.diagonal()) * (length + 1e-300)
        *others, last = np.flatnonzero(share > _INVOLVED * share.max()).tolist()
        raise Collinear(last, others)
    r = lapack.dtrtri(r, overwrite_c=True)[0]
    rotation = back @ (sparse.csr_array(r.T).T if np.count_nonzero(r) < FILL * r.size else r)
    to_user, mean = within @ rotation, first.transposed_times(np.ones(count) / count) @ rotation
    if ones is None:
        ones = _spanned_ones(design, to_user, mean, length / within.diagonal(), slice(None))
    return SparseBasis(within, rotation, to_user, mean, ones)


def _within_dense(design: Sparse) -> tuple[sparse.csr_array, Array | None]:
    """``SparseBasis.within``, and the coefficients of a constant if the dense columns span one."""
    dense = design.counts == np.inf
    own, places = Predictor(design[:, dense]), np.flatnonzero(dense)
    some = own.take(stratified(len(design), SUBSAMPLE_ROWS))
    try:
        basis = make_basis(own, some, None)
    except Collinear as found:
        raise Collinear(int(places[found.column]), places[found.others].tolist()) from None
    chosen = selection(places, len(dense))
    within = sparse.diags(1.0 * ~dense) + chosen.T @ sparse.csr_array(basis.to_user) @ chosen
    return sparse.csr_array(within), None if basis.ones is None else basis.ones @ chosen
