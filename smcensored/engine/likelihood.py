"""The one log-likelihood, with its gradient and Hessian, over a batch of replicates.

Rows are split by kind once, into blocks that fit the cache. Derivatives are taken per row with
respect to the few linear predictors, and chained through the designs by matrix products. A
truncation window is one more censored row, with the opposite weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL, LEFT, RIGHT, kinds
from smcensored.distributions.family import Family
from smcensored.distributions.jet import Jet, where
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.problem import Problem

BLOCK = 16384
_METHODS = {EXACT: "logpdf", RIGHT: "logsf", LEFT: "logcdf", INTERVAL: "loginterval"}


@dataclass
class Block:
    """Rows of one kind. ``bounds`` and ``weights`` have a batch axis if replicates differ."""

    kind: int
    rows: Array
    bounds: list[Array]
    weights: Array | None
    designs: list[Array]  # transposed; one column if the predictor is constant
    offsets: list[Any]
    products: dict[tuple[int, int], Array] = field(default_factory=dict)

    def product(self, i: int, j: int) -> Array:
        """Products of the columns of two designs, which chain a whole batch in one step."""
        if (i, j) not in self.products:
            outer = self.designs[i][:, None] * self.designs[j][None]
            self.products[i, j] = outer.reshape(-1, outer.shape[-1])
        return self.products[i, j]


def _of(array: Any, replicates: Array) -> Any:
    return array if array is None or array.ndim == 1 else array[replicates]


def _reduce(values: Any, columns: Array, size: int) -> Any:
    """Sum over the ``size`` rows of values times columns; either may be the same for all rows."""
    if np.shape(values)[-1:] != (size,):
        return values * (columns.sum(-1) if columns.shape[-1] == size else size * columns[:, 0])
    if columns.shape[-1] == size:
        return values @ columns.T
    return (values @ _ONES[:size])[..., None] * columns[:, 0]


_ONES = np.ones(2 * BLOCK)


class Likelihood:
    """The log-likelihood of a problem at points ``x`` of its coordinates.

    Each point is paired with a replicate of the rows; if there is only one, all share it.
    """

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self.problem, self.coordinates = problem, coordinates
        self.family: Family = problem.family
        self.spans, self.size = problem.spans, problem.size
        rows = problem.rows
        self.replicates = rows.replicates
        # The Jacobian from the working scale to the response's, and the total weight.
        self.constant = np.zeros(self.replicates)
        self.weight = np.zeros(self.replicates) + (
            len(rows) if rows.weights is None else rows.weights.sum(-1)
        )
        self.blocks: list[Block] = []
        for start in range(0, len(rows), BLOCK):
            self._split(slice(start, start + BLOCK))
        self._rows = sum(len(block.rows) for block in self.blocks)
        self._widest = max((len(block.rows) for block in self.blocks), default=1)

    def _split(self, span: slice) -> None:
        rows, coordinates = self.problem.rows.take(span), self.coordinates
        designs = [
            basis.columns(p.matrix[:1] if p.constant else p.matrix[span])
            for basis, p in zip(coordinates.bases, self.problem.predictors)
        ]
        offsets = [
            p.offset[span] if np.ndim(p.offset) else p.offset for p in self.problem.predictors
        ]
        parts = [(rows.lower, rows.upper, rows.weights)]
        if rows.truncated:
            parts.append(
                (*rows.window, -(np.ones(len(rows)) if rows.weights is None else rows.weights))
            )
        for lower, upper, weights in parts:
            if lower.shape != upper.shape:
                lower, upper = np.broadcast_arrays(lower, upper)
            code = kinds(lower, upper)
            for kind in _METHODS:
                member = code == kind
                if weights is not None:
                    member = member & (weights != 0)
                chosen = (member.any(0) if member.ndim == 2 else member).nonzero()[0]
                if not len(chosen):
                    continue
                w = None if weights is None else weights.take(chosen, -1)
                if member.ndim == 2 and not (member := member[:, chosen]).all():
                    w = np.where(member, 1.0 if w is None else w, 0.0)
                bounds = self._bounds(kind, lower.take(chosen, -1), upper.take(chosen, -1), w)
                self.blocks.append(
                    Block(
                        kind,
                        chosen + span.start,
                        bounds,
                        w,
                        [d if d.shape[1] == 1 else d.take(chosen, 1) for d in designs],
                        [o[chosen] if np.ndim(o) else o for o in offsets],
                    )
                )

    def _bounds(self, kind: int, lower: Array, upper: Array, weights: Any) -> list[Array]:
        family, shift = self.family, self.coordinates.shift
        if lower.ndim == 2 and weights is not None and not weights.all():
            # A slot that a replicate does not use borrows harmless values from one that does.
            live = np.broadcast_to(weights != 0, lower.shape)
            donor = (live.argmax(0), np.arange(lower.shape[1]))
            lower, upper = (np.where(live, y, y[donor]) for y in (lower, upper))
        t = family.working(upper if kind == LEFT else lower)
        if kind == EXACT and family.positive:
            if family.allows_zero:  # there, e^t is 0 to the last digit
                t = np.where(t == -np.inf, self.coordinates.lowest - 100, t)
            self.constant -= (t if weights is None else t * weights).sum(-1)
        if kind == INTERVAL:
            return [t - shift, family.working(upper) - shift, family.width(lower, upper)]
        return [t - shift if shift else t]

    def using(self, family: Family) -> Likelihood:
        """The same rows under a variant of the family."""
        other = copy(self)
        other.family = family
        return other

    def predictors(self, block: Block, x: Array) -> list[Array]:
        """The linear predictors of a block's rows, net of the coordinates' shift."""
        out = []
        for span, design, offset in zip(self.spans, block.designs, block.offsets):
            eta = x[..., span] @ design
            out.append(eta if isinstance(offset, float) and not offset else eta + offset)
        return out

    def terms(
        self, x: Array, replicates: Array, deriv: bool, nudge: float = 0.0
    ) -> Iterator[tuple[Block, Jet, Any]]:
        """Each block, its rows' unweighted log-likelihood on the working scale, and weights.

        ``nudge`` moves every row's location by that many of its own spreads.
        """
        for block in self.blocks:
            bounds = [_of(b, replicates) for b in block.bounds]
            method = getattr(self.family, _METHODS[block.kind])
            eta = self.predictors(block, x)
            if nudge and self.family.location is not None:
                eta[self.family.location] = eta[self.family.location] + nudge * self.family.unit(
                    eta
                )
            yield block, method(*bounds, eta, deriv), _of(block.weights, replicates)

    def __call__(self, x: Array, replicates: Array, deriv: bool = True) -> tuple[Array, ...]:
        """The value and the size of its terms; if ``deriv``, also the gradient and Hessian.

        The value is on the working scale: add ``constant`` for the response's.
        """
        chunk = max(1, BLOCK // self._widest)
        if len(x) <= chunk:
            return self._evaluate(x, replicates, deriv)
        parts = [
            self._evaluate(x[i : i + chunk], replicates[i : i + chunk], deriv)
            for i in range(0, len(x), chunk)
        ]
        return tuple(np.concatenate(arrays) for arrays in zip(*parts))

    def _evaluate(self, x: Array, replicates: Array, deriv: bool) -> tuple[Array, ...]:
        count, spans = len(x), self.spans
        value, magnitude = np.zeros(count), np.zeros(count)
        gradient = np.zeros((count, self.size))
        hessian = np.zeros((count, self.size, self.size) if deriv else 0)
        for block, term, weights in self.terms(x, replicates, deriv):
            size, designs = len(block.rows), block.designs
            if weights is not None:
                unweighted, term = term, term * weights
                if weights.ndim == 2 and not np.isfinite(
                    term.v.sum() + sum(map(np.sum, term.h.values()))
                ):
                    term = where(weights != 0, unweighted * weights, Jet(0.0))
            total = term.v @ _ONES[:size]
            value += total
            magnitude += np.abs(total)
            for k, g in term.g.items():
                gradient[:, spans[k]] += _reduce(g, designs[k], size)
            for (i, j), h in term.h.items():
                left, right = designs[i], designs[j]
                if not (len(left) and len(right)):
                    continue
                if right.shape[1] == 1:
                    part = _reduce(h, left, size)[..., None] * right[:, 0]
                elif left.shape[1] == 1:
                    part = left * _reduce(h, right, size)[..., None, :]
                elif count > 2 and len(left) * len(right) * self._rows < 2**22:
                    part = _reduce(h, block.product(i, j), size).reshape(-1, len(left), len(right))
                else:
                    part = (left * (h[..., None, :] if np.ndim(h) else h)) @ right.T
                hessian[:, spans[i], spans[j]] += part
        if not deriv:
            return value, magnitude
        for i, first in enumerate(spans):
            for second in spans[i + 1 :]:
                hessian[:, second, first] = hessian[:, first, second].transpose(0, 2, 1)
        return value, magnitude, gradient, hessian

    def reach(self, directions: Array) -> Array:
        """The most that any row's predictor moves along each direction (the last axis)."""
        flat = directions.reshape(-1, self.size)
        out = np.zeros(len(flat))
        chunk = max(1, 16 * BLOCK // self._widest)
        for i in range(0, len(flat), chunk):
            for block in self.blocks:
                for span, design in zip(self.spans, block.designs):
                    moved = np.abs(flat[i : i + chunk, span] @ design).max(1)
                    np.maximum(out[i : i + chunk], moved, out=out[i : i + chunk])
        return out.reshape(directions.shape[:-1])

    def by_row(
        self, x: Array, replicates: Array, deriv: bool, nudge: float = 0.0
    ) -> tuple[Array, Array]:
        """Each row's weighted log-likelihood (point, row) and gradient (predictor, point, row)."""
        shape = (len(x), len(self.problem.rows))
        value, gradient = np.zeros(shape), np.zeros((len(self.spans) * deriv, *shape))
        for block, term, weights in self.terms(x, replicates, deriv, nudge):
            if block.kind == EXACT and self.family.positive:
                term = term - _of(block.bounds[0], replicates)
            if weights is not None:
                term = where(weights != 0, term * weights, Jet(0.0))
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
