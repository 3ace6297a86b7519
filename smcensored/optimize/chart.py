"""The local coordinates in which a step is measured and taken."""

import numpy as np

from smcensored._types import Array
from smcensored.data.sparse import expanded
from smcensored.likelihood.preconditioner import Preconditioner


class Chart:
    """*Local units* around a point ``x``: one unit of location is the scale at ``x``.

    Steps follow the curves location = a + b * scale. These are the ridges along which a
    location-scale likelihood rises if it has no maximum, and a straight step would fall off them.

    Attributes
    ----------
    is_location
        Which coordinates belong to the location.
    scale_weights, scale_offset
        ``x @ scale_weights + scale_offset`` is the average log scale; 0 if there is none.
    """

    def __init__(self, preconditioner: Preconditioner) -> None:
        family, size = preconditioner.family, len(preconditioner.origin)
        self.preconditioner, self.is_location = preconditioner, np.zeros(size, bool)
        if family.location is not None:
            self.is_location[preconditioner.spans[family.location]] = True
        self.scale_weights, self.scale_offset = np.zeros(size), 0.0
        if family.spread is not None:
            self.scale_weights = family.spread_sign * preconditioner.means[family.spread]
            self.scale_offset = family.spread_sign * preconditioner.offsets[family.spread]
        self._located = self.is_location.astype(float)
        self._scale = slice(0) if family.spread is None else preconditioner.spans[family.spread]
        self._second_order = self._located[:, None] * (0.5 * self.scale_weights[self._scale])

    def log_scale(self, x: Array) -> Array:
        return x.dot(self.scale_weights) + self.scale_offset

    def units(self, x: Array) -> Array:
        """The change in ``x`` of one local unit."""
        return np.exp(self.log_scale(x)[..., None] * self._located)

    def basis(self, x: Array) -> Array:
        """The change in the coefficients of one local unit (point, coefficient, coordinate)."""
        return expanded(self.preconditioner.transform) * self.units(x)[:, None, :]

    def to_user(self, x: Array, directions: Array) -> Array:
        """``basis(x) @ directions``, which costs less if a design is sparse."""
        transform, moves = self.preconditioner.transform, self.units(x)[:, :, None] * directions
        if isinstance(transform, np.ndarray):
            return np.asarray(transform @ moves)
        for move in moves:
            move[:] = transform @ move
        return np.asarray(moves)

    def localise(self, x: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The score and the observed information with respect to a step from ``x``."""
        unit = self.units(x)
        score, information = gradient * unit, hessian * -unit[..., None]
        information *= unit[..., None, :]
        # A step follows a curve, whose second derivative times the score adds to the Hessian.
        of_path = score[..., None] * self._second_order
        information[..., self._scale] -= of_path
        information[..., self._scale, :] -= of_path.swapaxes(-1, -2)
        return score, information

    def move(self, x: Array, step: Array) -> Array:
        """The point that a local step from ``x`` leads to."""
        growth = step.dot(self.scale_weights) + 1e-300  # of the log scale; never 0 / 0 below
        log_unit = self.log_scale(x) + np.log(np.expm1(growth) / growth)  # the mean on the way
        return x + step * np.exp(log_unit[..., None] * self._located)
