"""The one log-likelihood, with its gradient and Hessian, over a batch of replicates.

Derivatives are taken per row with respect to the few linear predictors, and chained through the
designs by matrix products.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL, LEFT, RIGHT
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, where
from smcensored.engine.blocks import BLOCK, Block, split
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.problem import Problem

MANY_ROWS = 50_000
_METHODS = {EXACT: "logpdf", RIGHT: "logsf", LEFT: "logcdf", INTERVAL: "loginterval"}
_ONES = np.ones(BLOCK)


def _of(array: Any, replicates: Any) -> Any:
    return array if array is None or array.ndim == 1 else array[replicates]


def _reduce(values: Any, columns: Array, ones: Array) -> Any:
    """The sum over rows of values times columns; either may be the same for all rows."""
    if getattr(values, "shape", ())[-1:] != ones.shape:
        values = values * ones
    if columns.shape[1] > 1:
        return values.dot(columns.T)
    total = values.dot(ones)
    return total[:, None] * columns[:, 0] if total.ndim else total * columns[:, 0]


class Likelihood:
    """The log-likelihood of a problem at points ``x`` of its coordinates.

    Each point is paired with a replicate of the rows; if there is only one, all share it. A
    single point may come without the batch axis, which is quicker.

    Attributes
    ----------
    constant
        For each replicate, what takes the value from the working scale to the response's.
    weight
        For each replicate, the total weight of its rows.
    """

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self.problem, self.coordinates = problem, coordinates
        self.family: Family = problem.family.recorded
        self.spans, self.size = problem.spans, problem.size
        rows = problem.rows
        self.replicates, self.large = rows.replicates, problem.count > MANY_ROWS
        # With many rows, well-conditioned designs are left as they are: it is cheaper to rotate
        # the coefficients.
        raw = self.large and all(basis.tame for basis in coordinates.bases)
        self._rotation = coordinates.to_user if raw else None
        self.blocks = list(split(problem, coordinates, raw))
        zeros = np.zeros(self.replicates)
        self.weight = zeros + (len(rows) if rows.weights is None else rows.weights.sum(-1))
        self.constant = zeros
        for block in self.blocks:
            if block.kind == EXACT and self.family.positive:
                t = block.bounds[0] if block.weights is None else block.bounds[0] * block.weights
                self.constant = self.constant - t.sum(-1)
        self._widest = max((len(block.rows) for block in self.blocks), default=1)

    def using(self, family: Family) -> Likelihood:
        """The same rows under a variant of the family."""
        other = copy(self)
        other.family = family
        return other

    def _coefficients(self, x: Array) -> list[Array]:
        if self._rotation is not None:
            x = x.dot(self._rotation.T)
        return [x[..., span] for span in self.spans]

    def _terms(
        self, x: Array, replicates: Any, deriv: bool, nudge: Any = None
    ) -> Iterator[tuple[Block, Jet]]:
        """Each block with its rows' weighted log-likelihood, on the working scale."""
        family, coefficients = self.family, self._coefficients(x)
        for block in self.blocks:
            eta = []
            for beta, design, offset in zip(coefficients, block.designs, block.offsets):
                value = beta.dot(design)
                value = value[0] if value.shape == (1,) else value
                eta.append(value if offset is None else value + offset)
            if nudge is not None:
                k, shift = family.location or 0, nudge[block.rows] if np.ndim(nudge) else nudge
                eta[k] = eta[k] + shift * family.unit(eta)
            bounds = [_of(b, replicates) for b in block.bounds]
            term = getattr(family, _METHODS[block.kind])(*bounds, eta, deriv)
            if block.weights is not None:
                weights = _of(block.weights, replicates)
                term = term * weights
                if block.padded and not np.isfinite(sum(map(np.sum, [term.v, *term.h.values()]))):
                    term = where(weights != 0, term, Jet(0.0))
            yield block, term

    def __call__(
        self, x: Array, replicates: Any, deriv: bool = True, rough: bool = False
    ) -> tuple[Any, ...]:
        """The value and the size of its terms; if ``deriv``, also the gradient and Hessian.

        If ``rough``, the costly part of the Hessian is estimated from a quarter of the rows.
        """
        if x.ndim == 1:
            return self._evaluate(x, replicates, deriv, rough)
        chunk = BLOCK // self._widest
        if chunk < 4 or len(x) == 1:
            points = [self._evaluate(point, k, deriv, rough) for point, k in zip(x, replicates)]
            return tuple(np.array(arrays) for arrays in zip(*points))
        if len(x) <= chunk:
            return self._evaluate(x, replicates, deriv, rough)
        parts = [
            self._evaluate(x[i : i + chunk], replicates[i : i + chunk], deriv, rough)
            for i in range(0, len(x), chunk)
        ]
        return tuple(np.concatenate(arrays) for arrays in zip(*parts))

    def _evaluate(self, x: Array, replicates: Any, deriv: bool, rough: bool) -> tuple[Any, ...]:
        value = magnitude = np.zeros(x.shape[:-1])[()]
        slopes: dict[int, Array] = {}
        curves: dict[tuple[int, int], Array] = {}
        for block, term in self._terms(x, replicates, deriv):
            designs, ones = block.designs, _ONES[: len(block.rows)]
            total = term.v.dot(ones)
            value, magnitude = value + total, magnitude + abs(total)
            for k, g in term.g.items():
                part = _reduce(g, designs[k], ones)
                slopes[k] = slopes[k] + part if k in slopes else part
            for key, h in term.h.items():
                part = self._curve(block, key, h, ones, rough)
                curves[key] = curves[key] + part if key in curves else part
        if not deriv:
            return value, magnitude
        spans, gradient, hessian = self.spans, np.zeros(x.shape), np.zeros((*x.shape, self.size))
        for k, part in slopes.items():
            gradient[..., spans[k]] = part
        for (i, j), part in curves.items():
            hessian[..., spans[i], spans[j]] = part
            if i != j:
                hessian[..., spans[j], spans[i]] = part.swapaxes(-1, -2)
        if self._rotation is not None:
            gradient, hessian = (
                gradient @ self._rotation,
                self._rotation.T @ hessian @ self._rotation,
            )
        return value, magnitude, gradient, hessian

    def _curve(self, block: Block, key: tuple[int, int], h: Any, ones: Array, rough: bool) -> Array:
        """The sum over rows of ``h`` times the outer product of two designs."""
        left, right = block.designs[key[0]], block.designs[key[1]]
        if right.shape[1] == 1:
            return _reduce(h, left, ones)[..., None] * right[:, 0]
        if left.shape[1] == 1:
            return left * _reduce(h, right, ones)[..., None, :]
        if getattr(h, "shape", ())[-1:] != ones.shape:
            h = h * ones
        if h.ndim == 1:
            if not rough or len(h) < 1024:
                return (left * h).dot(right.T)
            size = len(h) // 4
            return (left[:, :size] * h[:size]) @ right[:, :size].T * (len(h) / size)
        if len(left) * len(right) * len(self.problem.rows) < 2**22:
            return h.dot(block.product(key).T).reshape(len(h), len(left), len(right))
        return (left * h[:, None, :]) @ right.T

    def reach(self, directions: Array) -> Array:
        """The most that any row's predictor moves along each direction (the last axis)."""
        flat = directions.reshape(-1, self.size)
        out = np.zeros(len(flat))
        chunk = max(1, 16 * BLOCK // self._widest)
        for i in range(0, len(flat), chunk):
            coefficients, part = self._coefficients(flat[i : i + chunk]), out[i : i + chunk]
            for block in self.blocks:
                for beta, design in zip(coefficients, block.designs):
                    np.maximum(part, np.abs(beta @ design).max(1), out=part)
        return out.reshape(directions.shape[:-1])

    def by_row(
        self, x: Array, replicates: Array, deriv: bool, nudge: Any = None
    ) -> tuple[Array, Array]:
        """Each row's weighted log-likelihood (point, row) and gradient (predictor, point, row).

        The value is on the response's scale. ``nudge`` first moves every row's location by that
        many of its own spreads: one number, or one for each row.
        """
        shape = (len(x), len(self.problem.rows))
        value, gradient = np.zeros(shape), np.zeros((len(self.spans) * deriv, *shape))
        for block, term in self._terms(x, replicates, deriv, nudge):
            if block.kind == EXACT and self.family.positive:
                weights = 1.0 if block.weights is None else _of(block.weights, replicates)
                term = term - _of(block.bounds[0], replicates) * weights
            value[:, block.rows] += term.v
            for k, g in term.g.items():
                gradient[k][:, block.rows] += g
        return value, gradient

    @cached_property
    def columns(self) -> list[Array]:
        """Each design in the solver's coordinates, transposed, with zeros for unused rows."""
        pairs = zip(self.coordinates.bases, self.problem.predictors)
        return [np.nan_to_num(basis.columns(p.matrix), copy=False) for basis, p in pairs]

    def chain(self, gradient: Array) -> Array:
        """Scores (point, coordinate, row) from the gradient that ``by_row`` gives."""
        return np.concatenate([g[:, None] * c for g, c in zip(gradient, self.columns)], axis=1)
