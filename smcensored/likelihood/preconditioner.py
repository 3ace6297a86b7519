"""A linear change of coefficients that frees a fit of the units and origins of the data."""

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.likelihood.basis import SUBSAMPLE_ROWS, Collinear, make_basis
from smcensored.likelihood.problem import Problem


def typical_values(problem: Problem) -> Array:
    """One working value per row: the middle of its interval, or its finite end; else NaN."""
    lower, upper = map(problem.family.working, (problem.rows.lower, problem.rows.upper))
    # x + 0 * x turns an infinite end into NaN, which fmin and fmax pass over.
    lower, upper = lower + 0 * lower, upper + 0 * upper
    return 0.5 * (np.fmin(lower, upper) + np.fmax(lower, upper))


class Preconditioner:
    """``params = x @ to_user.T + origin``, with each design orthonormal in the coordinates ``x``.

    Attributes
    ----------
    subsample, typical
        At most a few thousand rows, which set all the rest, and their ``typical_values``.
    lowest, middle, extent
        The least of those values, their median, and the range of their middle three quarters.
    means, offsets
        ``means @ x + offsets`` is the average of each predictor.
    shift
        Taken off the working response, so that a distant origin costs no digits.
    """

    @quiet
    def __init__(self, problem: Problem) -> None:
        family, size = problem.family, problem.size
        self.problem, self.family, self.spans = problem, family, problem.spans
        self.subsample = problem.subsample(max(SUBSAMPLE_ROWS, 20 * size))
        self.bases = []
        self.to_user, self.origin = np.zeros((size, size)), np.zeros(size)
        self.means, self.offsets = np.zeros((len(self.spans), size)), np.zeros(len(self.spans))
        for k, (sampled, span) in enumerate(zip(self.subsample.predictors, self.spans)):
            try:
                basis = make_basis(problem.predictors[k], sampled, problem.used)
            except Collinear as found:
                others = [j + span.start for j in found.others]
                raise Collinear(found.column + span.start, others) from None
            self.bases.append(basis := basis.scaled(family.parameters[k].unit))
            self.to_user[span, span], self.means[k, span] = basis.to_user, basis.mean
            offset = sampled.offset
            self.offsets[k] = offset.mean() if isinstance(offset, np.ndarray) else offset

        self.typical = typical_values(self.subsample)
        seen = self.typical.ravel()[:SUBSAMPLE_ROWS]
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

    def params(self, x: Array) -> Array:
        return x @ self.to_user.T + self.origin

    def internal(self, params: Array) -> Array:
        return np.linalg.solve(self.to_user, (params - self.origin).T).T
