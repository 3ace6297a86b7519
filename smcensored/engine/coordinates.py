"""The coordinates that the solver works in, free of the units and origins of the data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.engine.basis import PILOT_ROWS, Collinear, make_basis
from smcensored.engine.problem import Problem

_EPS = float(np.finfo(float).eps)


def typical_values(problem: Problem) -> Array:
    """One working value per row: the middle of its interval, or its finite end; else NaN."""
    lower, upper = (
        problem.family.working(problem.rows.lower),
        problem.family.working(problem.rows.upper),
    )
    # x + 0 * x turns an infinite end into NaN, which fmin and fmax pass over.
    lower, upper = lower + 0 * lower, upper + 0 * upper
    return 0.5 * (np.fmin(lower, upper) + np.fmax(lower, upper))


class Coordinates:
    """``params = x @ to_user.T + origin``, with each design orthonormal in ``x``.

    A step is measured in *local* units, in which one unit of location is the current spread.
    Steps follow the curves location = a + b * spread: these are the ridges along which the
    likelihood of a location-scale family rises when it has no maximum, and a straight step
    would fall off them.

    Attributes
    ----------
    pilot
        A few thousand of the rows: enough for a basis and for start values.
    shift
        Taken off the working response, so that a distant origin costs no digits.
    """

    def __init__(self, problem: Problem) -> None:
        family, size = problem.family, problem.size
        self.family, self.spans = family, problem.spans
        self.pilot = pilot = problem.thinned(max(PILOT_ROWS, 20 * size))
        self.bases = []
        self.to_user, self.origin = np.zeros((size, size)), np.zeros(size)
        # means @ x + offsets is the average of each predictor.
        self.means, self.offsets = np.zeros((len(self.spans), size)), np.zeros(len(self.spans))
        for k, (predictor, span) in enumerate(zip(problem.predictors, self.spans)):
            try:
                basis = make_basis(predictor, pilot.predictors[k], problem.used)
            except Collinear as found:
                others = [j + span.start for j in found.others]
                raise Collinear(found.column + span.start, others) from None
            self.bases.append(basis)
            self.to_user[span, span], self.means[k, span] = basis.to_user, basis.mean
            offset = pilot.predictors[k].offset
            self.offsets[k] = offset.mean() if isinstance(offset, np.ndarray) else offset

        self.typical = typical_values(pilot)
        seen = self.typical.ravel()[:PILOT_ROWS]
        seen = np.sort(seen[seen == seen])
        seen = seen if len(seen) else np.zeros(1)
        low, middle, high = seen[[len(seen) // 8, len(seen) // 2, -1 - len(seen) // 8]].tolist()
        self.lowest = float(seen[0])
        self.extent = (
            high - low
            or float(seen[-1] - seen[0])
            or (1.0 if family.positive else abs(middle))
            or 1.0
        )
        self.shift = 0.0
        self.is_location = np.zeros(size, bool)
        if family.location is not None:
            span, ones = self.spans[family.location], self.bases[family.location].ones
            self.is_location[span] = True
            if ones is not None and not family.positive:
                self.shift = middle
                self.origin[span] = middle * ones

        # x @ stretch + log_unit is the log of the spread.
        self.stretch, self.log_unit = np.zeros(size), 0.0
        if family.spread is not None:
            self.stretch = family.spread_sign * self.means[family.spread]
            self.log_unit = family.spread_sign * self.offsets[family.spread]
        self._middle, self._located = middle, self.is_location.astype(float)
        self._bend = self._located[:, None] * (0.5 * self.stretch)

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        """Past these averages of the predictors, a fit has run off."""
        family = self.family
        ceiling = np.array([parameter.limit for parameter in family.parameters])
        floor = -ceiling
        if family.spread is not None:
            smallest = 1e-12 * self.extent + 8 * _EPS * (abs(self._middle) + family.positive)
            ends = np.sort(family.spread_sign * np.log([smallest, 1e12 * self.extent]))
            floor[family.spread], ceiling[family.spread] = ends
        fixed = [span.start == span.stop for span in self.spans]
        return np.where(fixed, -np.inf, floor), np.where(fixed, np.inf, ceiling)

    @cached_property
    def _outermost(self) -> Array:
        """The spread's basis at the rows where one of its columns is least or greatest."""
        assert self.family.spread is not None
        matrix = self.pilot.predictors[self.family.spread].matrix
        return self.bases[self.family.spread].columns(
            matrix[np.append(matrix.argmin(0), matrix.argmax(0))]
        )

    def params(self, x: Array) -> Array:
        return x @ self.to_user.T + self.origin

    def internal(self, params: Array) -> Array:
        return np.linalg.solve(self.to_user, (params - self.origin).T).T

    def units(self, x: Array) -> Array:
        """The change in ``x`` of one local unit."""
        return np.exp((x.dot(self.stretch) + self.log_unit)[..., None] * self._located)

    def localise(self, x: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        """The gradient and the negative Hessian with respect to a step from ``x``."""
        unit = self.units(x)
        gradient = gradient * unit
        bend = gradient[..., None] * self._bend
        return gradient, -(
            hessian * unit[..., None] * unit[..., None, :] + bend + bend.swapaxes(-1, -2)
        )

    def move(self, x: Array, step: Array) -> Array:
        """The point that a local step from ``x`` leads to."""
        growth = step.dot(self.stretch) + 1e-300
        log_unit = x.dot(self.stretch) + self.log_unit + np.log(np.expm1(growth) / growth)
        return x + step * np.exp(log_unit[..., None] * self._located)

    def run_off(self, x: Array) -> Any:
        """For each replicate and parameter, whether it has left the range of any real fit."""
        mean = x @ self.means.T + self.offsets
        out, spread = (mean < self._range[0]) | (mean > self._range[1]), self.family.spread
        if spread is not None and not self.pilot.predictors[spread].constant:
            # One group's spread can vanish while the average stays in range.
            each = x[..., self.spans[spread]] @ self._outermost + self.offsets[spread]
            out[..., spread] |= (
                (each < self._range[0][spread]) | (each > self._range[1][spread])
            ).any(-1)
        return out

    def overshoot(self, x: Array) -> Array:
        """How far each parameter is outside the middle three quarters of that range, with sign."""
        floor, ceiling = self._range
        mean, margin = x @ self.means.T + self.offsets, np.nan_to_num(ceiling - floor, posinf=0) / 8
        return mean - np.clip(mean, floor + margin, ceiling - margin)
