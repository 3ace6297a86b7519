"""A linear change of coefficients that frees a fit of the units and origins of the data."""

from functools import cached_property

import numpy as np
from scipy import sparse

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.sparse import FILL, Linear, expanded
from smcensored.distributions.family import AT_ZERO
from smcensored.likelihood.basis import SUBSAMPLE_ROWS, Collinear, make_basis
from smcensored.likelihood.problem import Problem


def typical_values(problem: Problem) -> Array:
    """One working value per row: the middle of its interval, or its finite end; else NaN."""
    lower, upper = map(problem.family.working, (problem.rows.lower, problem.rows.upper))
    if problem.family.mass_at_zero:  # a 0 says nothing of where the positive values lie
        lower, upper = (np.where(t == AT_ZERO, np.nan, t) for t in (lower, upper))
    # x + 0 * x turns an infinite end into NaN, which fmin and fmax pass over.
    lower, upper = lower + 0 * lower, upper + 0 * upper
    return 0.5 * (np.fmin(lower, upper) + np.fmax(lower, upper))


class Preconditioner:
    """``params = x @ to_user.T + origin``, with each design orthonormal in the coordinates ``x``.

    Attributes
    ----------
    subsample, typical
        At most a few thousand rows, which set all the rest, and their ``typical_values``. With a
        ``sparse`` design they are all the rows, since a few would lack its rare levels.
    transform
        ``to_user``, as a sparse matrix if it is one.
    lowest, middle, extent
        The least of those values, their median, and the range of their middle three quarters.
    means, offsets
        ``means @ x + offsets`` is the average of each predictor.
    shift
        Taken off the working response, so that a distant origin costs no digits.
    """

    @quiet
    def __init__(self, problem: Problem) -> None:
        problem, family, size = problem.in_memory, problem.family, problem.size
        self.problem, self.family, self.spans = problem, family, problem.spans
        self.sparse, self.bases, self.origin = problem.sparse, [], np.zeros(size)
        rows = problem.totals.count if self.sparse else max(SUBSAMPLE_ROWS, 20 * size)
        self.subsample = problem.subsample(rows)
        self.means, self.offsets = np.zeros((len(self.spans), size)), np.zeros(len(self.spans))
        for k, (sampled, span) in enumerate(zip(self.subsample.predictors, self.spans)):
            try:
                basis = make_basis(problem.predictors[k], sampled, problem.used)
            except Collinear as found:
                others = [j + span.start for j in found.others]
                raise Collinear(found.column + span.start, others) from None
            self.bases.append(basis := basis.scaled(family.parameters[k].unit))
            self.means[k, span], offset = basis.mean, sampled.offset
            self.offsets[k] = offset.mean() if isinstance(offset, np.ndarray) else offset

        self.transform = self._joined([basis.to_user for basis in self.bases])
        self.typical = typical_values(self.subsample)
        seen = self.typical.ravel()
        seen = seen[:: 1 + len(seen) // SUBSAMPLE_ROWS] if self.sparse else seen[:SUBSAMPLE_ROWS]
        seen = np.sort(seen[seen == seen])
        seen = seen if len(seen) else np.zeros(1)
        low, middle, high = seen[[len(seen) // 8, len(seen) // 2, -1 - len(seen) // 8]].tolist()
        self.lowest, self.middle = float(seen[0]), middle
        if_tied = 1.0 if family.positive else abs(middle) or 1.0
        self.extent = high - low or float(seen[-1] - seen[0]) or if_tied
        self.shift = 0.0
        if family.location is not None and not family.positive:
            ones = self.bases[family.location].ones
            if ones is not None:
                self.shift, self.origin[self.spans[family.location]] = middle, middle * ones

    def _joined(self, blocks: list[Linear]) -> Linear:
        size = len(self.origin)
        if self.sparse and sum(block.size for block in blocks) < FILL * size**2:
            return sparse.csr_array(sparse.block_diag([sparse.csr_array(b) for b in blocks]))
        out = np.zeros((size, size))
        for span, block in zip(self.spans, blocks):
            out[span, span] = expanded(block)
        return out

    @cached_property
    def to_user(self) -> Array:
        return expanded(self.transform)

    def params(self, x: Array) -> Array:
        return x @ (self.transform if x.ndim < 3 else self.to_user).T + self.origin

    def internal(self, params: Array) -> Array:
        return np.linalg.solve(self.to_user, (params - self.origin).T).T
