"""The part of a maximum that solves score equations, for all that is built on scores.

Sandwiches, influence and score tests expand the score about the estimate. Where the data pin a
threshold to the first failure, its score is not 0, and its error is of order 1 / n. The other
coefficients then behave as if it were known (Smith 1985, Biometrika 72, 67-90), so the expansion is
made with the pinned directions held. A threshold that lies inside an interval of grouped data is
not pinned, and its error is carried into the others.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcensored._types import Array
from smcensored.inference.covariance import Sandwich, sandwich_factor
from smcensored.inference.estimate import Estimate
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.pipeline import maximise

_SLIGHT = 1e-6  # of the error of order 1 / n: it stands in for a variance of exactly 0


class Maximum(NamedTuple):
    """A likelihood and its maximum ``x``, in the free coefficients.

    ``cov_factor`` is that of the model-based covariance, given the `pinned_contrasts`. It is
    square, and has a last column of zeros for each of them.
    """

    likelihood: Likelihood
    x: Array
    cov_factor: Array


def _held(cov_factor: Array, irregular: Array | None) -> tuple[Array, Array]:
    """The covariance factor given the pinned contrasts, and those contrasts.

    A contrast is pinned if the curvature gives it less error than the 1 / n of an edge.
    """
    size = len(cov_factor)
    if irregular is None or not irregular[:, size:].any() or not np.isfinite(cov_factor).all():
        return cov_factor, np.zeros((0, size))
    edge = irregular[:, size:]
    bound = edge.any(1)
    square = np.linalg.qr(np.hstack([cov_factor, _SLIGHT * edge]).T)[1].T
    in_edge_errors = np.linalg.pinv(edge[bound]) @ np.eye(size)[bound]
    contrasts, ratios, axes = np.linalg.svd(in_edge_errors @ square)
    pinned = np.flatnonzero(ratios < 1)
    factor = np.pad(square @ np.delete(axes, pinned, 0).T, ((0, 0), (0, len(pinned))))
    return factor, contrasts.T[pinned] @ in_edge_errors


def maximum_near(likelihood: Likelihood, params: Array) -> Maximum:
    """The `Maximum` at the estimate ``params``, whose covariance is worked out anew."""
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    found = Estimate.of(solution := maximise(problem, preconditioner, params, closed_form=False))
    return Maximum(likelihood, solution.x[0], _held(found.cov_factor, found.irregular)[0])


def pinned_contrasts(likelihood: Likelihood, params: Array) -> Array:
    """The contrasts (contrast, coefficient) of the estimate that are as good as known."""
    problem, preconditioner = likelihood.problem, likelihood.preconditioner
    found = Estimate.of(maximise(problem, preconditioner, params, closed_form=False))
    return _held(found.cov_factor, found.irregular)[1]


def _design_effect(model_based: Array, robust: Array) -> float:
    """The mean ratio of the robust variance to the model's, from the factors of both."""
    kept = model_based.any(0)
    if not (kept.any() and np.isfinite(model_based + robust).all()):
        return 1.0
    lengths = np.linalg.norm(model_based, axis=1, keepdims=True) + 1e-300
    whitened = np.linalg.lstsq(model_based[:, kept] / lengths, robust / lengths, rcond=None)[0]
    return float((whitened**2).sum() / kept.sum())


def with_sandwich(
    likelihood: Likelihood,
    x: Array,
    estimate: Estimate,
    sandwich: Sandwich,
    units: float,
    scores: Array | None = None,
) -> Estimate:
    """The estimate at ``x`` with a robust covariance. The sample has so many ``units``.

    ``scores`` (coordinate, unit) are given if they were summed elsewhere.
    """
    factor = estimate.cov_factor
    if estimate.irregular is not None and estimate.status == "converged":
        factor = maximum_near(likelihood, estimate.params).cov_factor
    model_based, factor = factor, sandwich_factor(likelihood, x, factor, sandwich, gathered=scores)
    if estimate.irregular is None:
        return replace(estimate, cov_factor=factor)
    problem = likelihood.problem
    irregular = route_of(problem).edge_factor(problem, estimate.params[None], factor[None])
    assert irregular is not None
    # The error at an edge is 1 / n, where n is now the effective size of the sample.
    inflation = max(likelihood.weight[0] / units, _design_effect(model_based, factor))
    irregular[..., len(factor) :] *= inflation
    return replace(estimate, cov_factor=factor, irregular=irregular[0])
