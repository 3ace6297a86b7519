"""Scores and information where the density has a non-differentiable point, as the Laplace's has.

The Hessian there is zero or undefined, so it says nothing of the variance of an estimate.
"""

from collections.abc import Iterator

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import EXACT
from smcensored.distributions.families.location_scale import LaplaceScale
from smcensored.likelihood.independent import by_rows, locations
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.chunks import slices

_PURPOSE = "A density with a non-differentiable point"
_HALL_SHEATHER = 0.97  # z^(2/3) (1.5 phi(0)^2)^(1/3): their constant at the median, for z = 1.96
_ASIDE = 1e-6  # times the scale: past the error of a fit, and short of the next row


def one_sided_scores(likelihood: Likelihood, x: Array, replicates: Array) -> Iterator[Array]:
    """Weighted scores just to each side of ``x``, so that a row at that point counts as +-1."""
    for shift in (_ASIDE, -_ASIDE):
        yield by_rows(likelihood, _PURPOSE).unit_scores(x, replicates, shift)


def outer_product_information(likelihood: Likelihood, x: Array, replicates: Array) -> Array:
    """The outer product of the scores; with every row exact, the Laplace's expected information."""
    likelihood = by_rows(likelihood, _PURPOSE)
    rows, family = likelihood.problem.rows, likelihood.family
    scale = family.spread if isinstance(family, LaplaceScale) else None
    out = np.zeros((*x.shape, x.shape[1]))
    for part in slices(len(x), 2**18, len(rows)):
        weights = rows.select(replicates[part]).counts[..., None, :]
        for scores in one_sided_scores(likelihood, x[part], replicates[part]):
            out[part] += (scores / np.where(weights > 0, 2 * weights, 1)) @ scores.swapaxes(1, 2)
        if scale is not None and all(block.kind == EXACT for block in likelihood.blocks):
            span, columns = likelihood.spans[scale], likelihood.columns[scale]
            out[part, span, :] = out[part, :, span] = 0.0
            out[part, span, span] = (columns * weights) @ columns.T
    if not family.causes:
        return out
    # Of competing risks, only a cause with a corner needs the product in place of the Hessian.
    observed = -likelihood.smoothed(_ASIDE).derivatives(x, replicates).hessian
    for _, cause, own in locations(family):
        if cause.kinked:
            span = slice(likelihood.spans[own][0].start, likelihood.spans[own][-1].stop)
            observed[:, span, span] = out[:, span, span]
    return observed


def powell_information(likelihood: Likelihood, x: Array, replicate: Array) -> Array:
    """The negative Hessian at one point, with the location's block from a density estimate.

    This is the estimate of Powell (1991) with the bandwidth of Hall and Sheather (1988), as in
    quantile regression: the change of the score over a window, in place of its derivative.
    """
    likelihood = by_rows(likelihood, _PURPOSE)
    units = likelihood.weight[replicate[0]]
    if likelihood.family.shifted:
        raise ValueError(f"{_PURPOSE} has no robust covariance with threshold=.")
    bandwidth = min(_HALL_SHEATHER * units ** (-1 / 3), 0.4)  # a probability, kept short of 1/2
    width = -np.log1p(-2 * bandwidth)  # the Laplace quantile that far above the median
    left, right = (likelihood.predictor_scores(x, replicate, h)[:, 0] for h in (-width, width))
    parts = zip(likelihood.spans, likelihood.columns, likelihood.problem.predictors)
    eta = [x[0, span] @ columns + p.offset for span, columns, p in parts]
    information = -likelihood.smoothed(_ASIDE).derivatives(x, replicate).hessian[0]
    for k, cause, own in locations(likelihood.family):
        if cause.kinked:
            density = (left[k] - right[k]) / (2 * width * cause.unit(eta[own]))
            span, columns = likelihood.spans[k], likelihood.columns[k]
            information[span, span] = (columns * density) @ columns.T
    return information
