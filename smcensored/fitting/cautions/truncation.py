"""What a fit should say when right truncation hides how far the distribution goes."""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored.fitting.fit import Fit
from smcensored.likelihood.problem import linear
from smcensored.optimize.no_maximum import HIDDEN_SCALE

_ROWS = 200  # that are examined
_SHARE = 0.25  # of them: fewer may only have extreme covariates
_STEP = 1e-3  # standard errors, for a central difference
_VAGUE = 0.5  # a standard error of log(H) at which the 95% Wald limits of H reach 0
_INFLATION = 4.0  # times the variance of log(H) with no truncation, which is about 1 / rows
_ALL_SEEN = 3.0  # a cumulative hazard past which 95% have failed, so that little is cut off


@quiet
def hides_scale(fit: Fit) -> str | None:
    """A caution, if the data allow almost all failures to lie beyond the last truncation time.

    That is so if the Wald limits of H, the cumulative hazard at that time, reach 0.
    """
    problem, estimate = fit.spec.problem, fit.estimate
    if not (problem.totals.truncated and fit.status == "converged" and fit.is_mle):
        return None
    if (ends := problem.in_memory.rows.right_truncation) is None:
        return None
    ends = ends[problem.in_memory.rows.counts > 0]
    if not np.isfinite(ends).all():  # the other rows show the rest of the distribution
        return None
    family, few = problem.family, problem.in_memory.subsample(_ROWS)
    steps = _STEP * estimate.cov_factor.T
    points = fit.params + np.vstack([0 * fit.params, steps, -steps])
    cumhazard = -family.logsf(family.working(ends.max()), linear(few.predictors, points)).v
    ahead, behind = np.split(np.log(cumhazard[1:]), 2)
    variance = (((ahead - behind) / (2 * _STEP)) ** 2).sum(0)
    vague = variance > max(_VAGUE**2, _INFLATION / fit.spec.nobs)
    if np.mean(vague & (cumhazard[0] < _ALL_SEEN)) < _SHARE:
        return None
    return (
        f"Right truncation hides the scale: the data cannot tell what share of failures comes "
        f"after {ends.max():g}, the last truncation time, and it may be nearly all. Medians, means "
        f"and Wald limits then say little; method='profile' shows how little. {HIDDEN_SCALE}"
    )
