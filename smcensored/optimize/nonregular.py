"""Maxima at the edge of a support that moves. A threshold family's last parameter is its edge."""

import numpy as np

from smcensored._types import Array
from smcensored.distributions.support import nonregular, tail_orders
from smcensored.likelihood.problem import Problem, linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.likelihood.sufficient import Statistics
from smcensored.numerics.linalg import inverse_factor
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


def edge_information(
    likelihood: Likelihood, x: Array, replicates: Array, width: float = WIDTHS[-1]
) -> Array:
    """The observed information, which is vast in the directions that the data pin to the edge."""
    chart = Chart(likelihood.preconditioner)
    information = -likelihood.smoothed(width).derivatives(x, replicates).hessian
    # Where two rows tie for the edge, the likelihood is level: a slight ridge keeps it invertible.
    ridge = chart.is_location / chart.units(x) ** 2 * (1e-4 * likelihood.weight[replicates, None])
    return information + ridge[:, :, None] * np.eye(x.shape[1])


def threshold_factor(
    problem: Problem, params: Array, cov_factor: Array, complete: bool, k: int = -1
) -> Array:
    """The factor of a matrix of about the size of the threshold's covariance.

    Unless ``cov_factor`` is ``complete``, this adds the error of order 1 / n that is left where
    the data pin the threshold to an edge.
    """
    span, threshold, size = problem.spans[k], problem.predictors[k], problem.size
    out = np.zeros((len(cov_factor), size, size + threshold.width))
    out[:, span, :size] = cov_factor[:, span]
    if not complete and threshold.width:
        counts, matrix = problem.rows.counts, np.nan_to_num(threshold.dense)
        scale = problem.family.unit(linear(problem.predictors, params)) + np.zeros((len(params), 1))
        if k not in (-1, problem.family.location):
            scale = np.ones_like(scale)
        gram = (matrix.T * np.nan_to_num(counts / scale**2)[:, None, :]) @ matrix
        share = threshold.width / problem.totals.weight
        out[:, span, size:] = inverse_factor(gram) * np.sqrt(share)[:, None, None]
    return out


def free_ends(problem: Problem) -> list[bool]:
    """Whether the fit can move the lower end of a bounded support, and whether the upper."""
    family = problem.family
    return [
        family.bounded and any(problem.predictors[k].width for k in movers)
        for movers in family.moves
    ]


def _at_exact_rows(problem: Problem, flags: Array) -> Array:
    """For each replicate, whether a flag holds on some exact row."""
    rows = problem.rows
    return np.atleast_2d(flags & (rows.lower == rows.upper) & (rows.counts > 0)).sum(1) > 0


def unbounded(problem: Problem, params: Array) -> Array:
    """Whether the likelihood grows without bound as an end of the support nears an exact value."""
    orders = tail_orders(problem.family, linear(problem.predictors, params))
    infinite = [(order < 1 - 1e-4) & free for order, free in zip(orders, free_ends(problem))]
    return _at_exact_rows(problem, infinite[0] | infinite[1])


def not_regular(problem: Problem, params: Array) -> list[bool]:
    """For each parameter of one fit, fixed or not, whether the data bound it where it is free."""
    family = problem.family
    if not (family.regular and family.bounded):
        return [not family.regular and k == family.location for k in range(len(problem.predictors))]
    flags = nonregular(family, linear(problem.predictors, params))
    return [bool(np.any(own if family.shifted else _at_exact_rows(problem, own))) for own in flags]


def edge_factor(problem: Problem, params: Array, cov_factor: Array) -> Array | None:
    """``threshold_factor`` for all the parameters that are not regular, if there are any."""
    factors = []
    for k, flags in enumerate(nonregular(problem.family, linear(problem.predictors, params))):
        where = _at_exact_rows(problem, flags)
        if problem.family.shifted:  # the bound of any row can make a corner
            where = np.asarray(np.atleast_2d(flags).any(1))
        if problem.predictors[k].width and where.any():
            own = threshold_factor(problem, params, cov_factor, False, k)
            factors.append(np.where(where[:, None, None], own, 0.0))
    if not factors:
        return None
    shared = sum(factor[..., : problem.size] for factor in factors)
    return np.concatenate([shared, *(factor[..., problem.size :] for factor in factors)], -1)
