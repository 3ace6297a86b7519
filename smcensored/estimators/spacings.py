"""The maximum product of spacings (Cheng and Amin 1983; Ranneby 1984).

A spacing is the probability between two successive failures. So the product is the likelihood of
other rows, which are intervals, and it is bounded where that of the data is not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.families.kernels import SmallestExtreme
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.forms.threshold import Shifted
from smcensored.estimators.common import require
from smcensored.likelihood.problem import Problem
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Solution

_EXPONENTIAL = Shifted(LocationScale(SmallestExtreme(), "scale"))


def as_one_sample(problem: Problem, estimator: str) -> Problem:
    """The problem, if its units can be ranked, with any threshold as that of a shifted family."""
    family, rows, name = problem.family, problem.rows, f"estimator={estimator!r}"
    alike = all(p.constant and not np.ndim(p.offset) for p in problem.predictors)
    require(
        alike and not problem.rows.truncated and problem.groups is None,
        name,
        "a model with no covariates, offset, groups or truncation",
    )
    at_zero = family.positive and ((rows.upper <= 0) & (rows.counts > 0)).any()
    require(not at_zero, name, "failures after 0")
    return problem if family.regular else replace(problem, family=_EXPONENTIAL)


def spaced(problem: Problem) -> Problem:
    """Each exact value becomes the interval from the one before it, and one more unit outlives all.

    Tied values share their spacing (Shao and Hahn 1999). Censored rows stay as they are.
    """
    rows = problem.rows
    lower, upper, counts = np.broadcast_arrays(
        *map(np.atleast_2d, (rows.lower, rows.upper, rows.counts))
    )
    failures = np.where((lower == upper) & (counts > 0), upper, -np.inf)
    order = np.argsort(failures, 1)
    failures, lower, upper, counts = (
        np.take_along_axis(a, order, 1) for a in (failures, lower, upper, counts)
    )
    before = np.pad(failures[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    before = np.maximum.accumulate(np.where(before < failures, before, -np.inf), 1)
    last = failures[:, -1:]
    out = Rows(
        np.hstack([np.where(failures > -np.inf, before, lower), last]),
        np.hstack([upper, np.full(last.shape, np.inf)]),
        np.hstack([counts, last > -np.inf]),
    )
    alike = problem.take(np.zeros(len(out), int))
    return alike.with_rows(out.select(0) if len(last) == 1 else out)


def estimates(found: Solution) -> Array:
    """The coefficients; NaN where there is no maximum."""
    return np.where(found.converged[:, None], found.params, np.nan)


def maximum_spacing(problem: Problem) -> tuple[Array, Array]:
    """The covariance is that of the product, which tends to the likelihood's in regular cases."""
    found = maximise(spaced(as_one_sample(problem, "mps")))
    return estimates(found), found.cov_factor * (1.0 if problem.family.regular else np.nan)
