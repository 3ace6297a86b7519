"""A second search where rows that say nothing have set the coordinates.

A censored row is *saturated* if the fit gives it probability 1, as it does for a unit with a huge
covariate that pushes it far past its censoring limit. It then adds nothing to the information. Yet
such a row can dominate the orthonormal basis of a design, in which a well-determined slope seems to
have no information at all, as if it diverged.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Solution
from smcensored.optimize.settings import RESTART

_CERTAIN = 1e-12  # a log probability this near 0 is that of a row many scales past its limit
_DISTORTED = 100.0  # the stretch of a coordinate below which the first diagnosis can be believed


def without_saturated_rows(
    problem: Problem, preconditioner: Preconditioner, found: Solution
) -> tuple[Preconditioner, Solution] | None:
    """Coordinates from the other rows, and the maximum in them, if ``found`` missed one so.

    The likelihood is still that of all the rows. None if the first result stands.
    """
    if found.converged[0] or problem.in_memory is not problem or problem.sparse:
        return None
    likelihood = make_likelihood(replace(problem, groups=None), preconditioner)  # row by row
    rows, values = problem.rows, likelihood.unit_values(found.x, np.zeros(1, int))[0]
    saturated = (np.abs(values) < _CERTAIN) & (rows.lower < rows.upper) & (rows.counts > 0)
    if not saturated.any() or not rows.counts[~saturated].any():
        return None
    try:
        other = Preconditioner(problem.take(~saturated))
    except Collinear:  # only saturated rows bear on some coefficient, so it does diverge
        return None
    if np.linalg.cond(np.linalg.solve(preconditioner.to_user, other.to_user)) < _DISTORTED:
        return None
    again = maximise(problem, other, found.params[0])
    better = again.converged[0] and again.llf[0] > found.llf[0] - RESTART.margin
    return (other, again) if better else None
