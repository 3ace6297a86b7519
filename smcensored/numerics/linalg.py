"""Inverting a batch of information matrices, some of which may not be positive definite."""

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array


def inverse_factor(matrices: Array, skipped: Array | np.bool_ | None = None) -> Array:
    """Upper triangular R with R @ R.T the inverse of each symmetric matrix.

    A matrix that is not positive definite gives NaN: it is never repaired. ``skipped`` marks
    rows and columns of zeros to pass over.
    """
    count, size = matrices.shape[:2]
    if skipped is not None:
        matrices = matrices + np.expand_dims(skipped, 2) * np.eye(size)
    if size and (count <= 4 * size or size > 12):  # few or large: LAPACK on each is quicker
        out = np.empty(matrices.shape)
        for k, matrix in enumerate(matrices):
            upper, failed = lapack.dpotrf(matrix.T)
            out[k] = np.nan if failed else lapack.dtrtri(upper, overwrite_c=True)[0]
        return out
    # Many small matrices: eliminate in all at once, with the batch as the fast axis.
    work = np.zeros((2 * size, size, count))
    work[:size], work[size:] = matrices.transpose(1, 2, 0), np.eye(size)[:, :, None]
    for j in range(size):
        column = work[j : size + j + 1, j]
        column /= np.sqrt(np.where(column[0] > 0, column[0], np.nan))
        work[j + 1 : size + j + 1, j + 1 :] -= column[1:, None] * column[1 : size - j]
    out = np.ascontiguousarray(work[size:].transpose(2, 0, 1))
    if size:
        out[np.isnan(out[:, -1, -1])] = np.nan
    return out
