"""Simulated pivots for a location-scale family, of the response or of its log.

The error of the location over the estimated scale, and the ratio of the scales, have a distribution
that is free of the parameters if the censoring moves with the data (Lawless 2003, section 5.2).
"""

from __future__ import annotations

import numpy as np

from smcensored._types import Array
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.families.shifted_exponential import Threshold
from smcensored.inference.replication import Study
from smcensored.likelihood.problem import Problem, linear
from smcensored.schemes import Complete


def applies(problem: Problem) -> bool:
    """Whether the model is a location, with any covariates, and one scale."""
    family = problem.family
    if not isinstance(family, LocationScale | Threshold) or family.joint or problem.rows.truncated:
        return False
    return family.spread is None or _same_for_all(problem, family.spread)


def _same_for_all(problem: Problem, k: int) -> bool:
    return problem.predictors[k].constant and not np.ndim(problem.predictors[k].offset)


def is_exact(study: Study) -> bool:
    """Units that differ change places as their slopes change, and so does a censoring by rank."""
    problem, location = study.problem, study.problem.family.location
    if location is None or not (applies(problem) and study.fixes_failures):
        return False
    return isinstance(study.scheme, Complete) or _same_for_all(problem, location)


def inverted(problem: Problem, params: Array, drawn: Array) -> Array:
    """For each replicate, the coefficients that would have given ``params`` with its pivots.

    The quantiles of a coefficient, a quantile or a probability over these are its exact limits.
    """
    family, first = problem.family, [p.take(slice(1)) for p in problem.predictors]
    assert family.location is not None
    error = drawn - params
    ratio = family.unit(linear(first, params)) / family.unit(linear(first, drawn))
    error[..., problem.spans[family.location]] *= ratio
    return params - error
