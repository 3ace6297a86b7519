"""Functions of the coefficients for which intervals are wanted, and the delta method.

A target gives its values on an unbounded scale, where limits are made, and a link that takes
them back into range. It accepts one vector of coefficients or a batch.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.links import IDENTITY, Link
from smcensored.inference.estimate import Estimate
from smcensored.likelihood.problem import Predictor, linear, spans
from smcensored.optimize.records import undetermined

_STEP = 1e-5  # of a central difference: about the cube root of the rounding error


class Target(ABC):
    """Values with the axes (..., row, column)."""

    link: Link = IDENTITY
    # Whether, in a location-scale family, a limit bounds a sum of multiples of location and scale.
    pivotal = False

    @abstractmethod
    def value(self, params: Array) -> Array:
        """The values on the scale of the link."""

    @abstractmethod
    def project(self, params: Array, directions: Array) -> Array:
        """Their derivatives along the columns of ``directions``, on one more axis."""

    @quiet
    def natural(self, params: Array) -> Array:
        """The values on their own scale."""
        return self.link.inverse(self.value(params))


class Contrasts(Target):
    """Linear combinations of the coefficients, one in each row."""

    pivotal = True

    def __init__(self, matrix: Array, link: Link = IDENTITY) -> None:
        self.matrix, self.link = matrix, link

    def value(self, params: Array) -> Array:
        return (params @ self.matrix.T)[..., None]

    def project(self, params: Array, directions: Array) -> Array:
        return (self.matrix @ directions)[..., None, :]


class OfPredictors(Target):
    """A function of each row's linear predictors, which come with the axes (..., row, 1)."""

    def __init__(
        self,
        family: Family,
        predictors: list[Predictor],
        function: Callable[[Predictors], Array | float],
        link: Link,
        pivotal: bool = False,
    ) -> None:
        self.family, self.predictors, self.function, self.link = family, predictors, function, link
        self.pivotal = pivotal

    def _eta(self, params: Array) -> list[Array]:
        return [eta[..., None] for eta in linear(self.predictors, params)]

    def _at(self, eta: list[Array]) -> Array:
        value = self.function(eta)
        rows = (*eta[0].shape[:-2], self.predictors[0].matrix.shape[0], 1)
        return np.broadcast_to(value, np.broadcast_shapes(np.shape(value), rows))

    @quiet
    def value(self, params: Array) -> Array:
        return self._at(self._eta(params))

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        out: Array | float = 0.0
        if not params.shape[-1]:
            out = np.zeros((*self.value(params).shape, directions.shape[-1]))
        for partial, moved in self.partials(params, directions):
            partial, moved = partial[..., None], moved[..., None, :]
            out = out + np.where(partial == 0, 0.0, partial * moved)
        return np.asarray(out)

    def partials(self, params: Array, directions: Array) -> Iterator[tuple[Array, Array]]:
        """For each predictor, the derivatives in it, and its own along ``directions``."""
        family, eta = self.family, self._eta(params)
        step: Array | float = _STEP
        if not family.positive and family.location is not None:
            # Far from the origin, rounding calls for a longer step.
            step = np.fmax(step, np.cbrt(2e-16 * np.abs(eta[family.location]) / family.unit(eta)))
        for k, (predictor, span) in enumerate(zip(self.predictors, spans(self.predictors))):
            if predictor.width:
                h = step * (family.unit(eta) if k == family.location else family.parameters[k].unit)
                ends = eta[k] + h, eta[k] - h
                high, low = (self._at([*eta[:k], end, *eta[k + 1 :]]) for end in ends)
                partial = np.where(high == low, 0.0, (high - low) / (ends[0] - ends[1]))
                yield partial, predictor.along(directions[..., span, :])


@quiet
def standard_error(target: Target, estimate: Estimate) -> Array:
    """The delta-method error on the link scale; NaN for a value that diverges or is infinite.

    It takes no account of thresholds: for the error to report, ask the estimate's ``Regularity``.
    """
    size = estimate.params.shape[-1]
    directions = estimate.cov_factor
    if estimate.status == "boundary":
        directions = np.hstack([estimate.cov_factor, estimate.recession, estimate.basis])
    derivatives = target.project(estimate.params, directions)
    error = np.sqrt((derivatives[..., :size] ** 2).sum(-1))
    if estimate.status == "boundary":
        error[undetermined(derivatives[..., -2 * size : -size], derivatives[..., -size:])] = np.nan
    return np.where(np.isfinite(error), error, np.nan)
