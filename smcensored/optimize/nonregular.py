"""Maxima at the edge of a support that moves. Such a family's last parameter is its threshold."""

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.linalg import inverse_factor
from smcensored.likelihood.problem import Problem, linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.likelihood.sufficient import Statistics
from smcensored.optimize.chart import Chart
from smcensored.optimize.continuation import WIDTHS


def closed_form(problem: Problem, sums: Statistics) -> tuple[Array, Array]:
    """Exponential estimates and their covariance factor; not finite where there is no maximum."""
    *scales, threshold = problem.predictors
    pairs = zip(scales, sums.events)
    eta = [np.log(sums.exposure / d) if p.width else p.offset + 0 * d for p, d in pairs]
    # The joint model's variance allows for the estimated threshold.
    inflation = sums.units / (sums.units - 2) if problem.family.joint and threshold.width else 1.0
    errors = [np.sqrt(inflation / d) for d in sums.events[: len(scales)]]
    errors.append(1 / (sums.units * sum(np.exp(-e) for e in eta)))
    free = [p.width > 0 for p in problem.predictors]
    diagonal = np.column_stack(errors)[:, None, free] * np.eye(problem.size)
    return np.column_stack([*eta, sums.origin])[:, free], diagonal


def edge_information(likelihood: Likelihood, x: Array, replicates: Array) -> Array:
    """The observed information, which is vast in the directions that the data pin to the edge."""
    chart = Chart(likelihood.preconditioner)
    information = -likelihood.smoothed(WIDTHS[-1]).derivatives(x, replicates).hessian
    # Where two rows tie for the edge, the likelihood is level: a slight ridge keeps it invertible.
    ridge = chart.is_location / chart.units(x) ** 2 * (1e-4 * likelihood.weight[replicates, None])
    return information + ridge[:, :, None] * np.eye(x.shape[1])


def threshold_factor(problem: Problem, params: Array, cov_factor: Array, complete: bool) -> Array:
    """The factor of a matrix of about the size of the threshold's covariance.

    Unless ``cov_factor`` is ``complete``, this adds the error of order 1 / n that is left where
    the data pin the threshold to an edge.
    """
    span, threshold, size = problem.spans[-1], problem.predictors[-1], problem.size
    out = np.zeros((len(cov_factor), size, size + threshold.width))
    out[:, span, :size] = cov_factor[:, span]
    if not complete and threshold.width:
        counts, matrix = problem.rows.counts, np.nan_to_num(threshold.dense)
        scale = problem.family.unit(linear(problem.predictors, params))
        gram = (matrix.T * np.nan_to_num(counts / scale**2)[:, None, :]) @ matrix
        share = threshold.width / problem.totals.weight
        out[:, span, size:] = inverse_factor(gram) * np.sqrt(share)[:, None, None]
    return out
