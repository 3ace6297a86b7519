"""Rows split by kind, once, into blocks that fit the cache.

A truncation window becomes one more censored row, with the opposite weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL, LEFT, OPEN, kinds
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.problem import Problem

BLOCK = 16384


@dataclass
class Block:
    """Rows of one kind. ``bounds`` and ``weights`` have a batch axis if replicates differ.

    A row that is of this kind in only some replicates has zero weight in the others, and the
    block is then ``padded``.
    """

    kind: int
    rows: Array
    bounds: list[Array]  # on the working scale; for an interval, both ends and the width
    weights: Array | None
    padded: bool
    designs: list[Array]  # transposed; one column if the predictor is constant
    offsets: list[Any]
    products: dict[tuple[int, int], Array] = field(default_factory=dict)

    def product(self, key: tuple[int, int]) -> Array:
        """Products of the columns of two designs, which chain a whole batch in one step."""
        if key not in self.products:
            outer = self.designs[key[0]][:, None] * self.designs[key[1]][None]
            self.products[key] = outer.reshape(-1, outer.shape[-1])
        return self.products[key]


def split(problem: Problem, coordinates: Coordinates, raw: bool) -> Iterator[Block]:
    """The blocks of a problem; with the designs as given if ``raw``, else in their bases."""
    size = len(problem.rows)
    for start in range(0, size, BLOCK):
        span = slice(start, start + BLOCK)
        rows = problem.rows if size <= BLOCK else problem.rows.take(span)
        designs, offsets = [], []
        for basis, predictor in zip(coordinates.bases, problem.predictors):
            matrix, offset = (
                predictor.matrix[slice(1) if predictor.constant else span],
                predictor.offset,
            )
            designs.append(matrix.T if raw else basis.columns(matrix))
            offsets.append(offset[span] if isinstance(offset, np.ndarray) else offset or None)
        parts = [(rows.lower, rows.upper, rows.weights)]
        if rows.truncated:
            parts.append((*rows.window, -rows.counts))
        for lower, upper, weights in parts:
            if lower.shape != upper.shape:
                lower, upper = np.broadcast_arrays(lower, upper)
            code = kinds(lower, upper)
            if weights is not None:
                code = np.where(weights == 0, np.int8(OPEN), code)
            for kind in range(OPEN):
                member = code == kind
                chosen = (member.any(0) if member.ndim == 2 else member).nonzero()[0]
                if not len(chosen):
                    continue
                w = None if weights is None else weights.take(chosen, -1)
                ends = [
                    y.take(chosen, -1)
                    for y in (
                        (lower, upper) if kind == INTERVAL else [upper if kind == LEFT else lower]
                    )
                ]
                padded = member.ndim == 2 and not (member := member[:, chosen]).all()
                if padded:
                    w = member * (1.0 if w is None else w)
                    # An unused slot borrows harmless values from a replicate that uses it.
                    donor = (member.argmax(0), np.arange(len(chosen)))
                    ends = [y if y.ndim == 1 else np.where(member, y, y[donor]) for y in ends]
                yield Block(
                    kind,
                    chosen + start,
                    _working(kind, ends, coordinates),
                    w,
                    padded,
                    [_gather(design, chosen) for design in designs],
                    [o[chosen] if isinstance(o, np.ndarray) else o for o in offsets],
                )


def _gather(design: Array, rows: Array) -> Array:
    if design.shape[1] == 1:
        return design
    if design.flags.c_contiguous:
        return design.take(rows, 1, mode="clip")
    # ``take`` would first copy a strided design whole.
    out = np.empty((len(design), len(rows)))
    for column, gathered in zip(design, out):
        column.take(rows, out=gathered, mode="clip")
    return out


def _working(kind: int, ends: list[Array], coordinates: Coordinates) -> list[Array]:
    family = coordinates.family
    bounds = [family.working(y) for y in ends]
    if coordinates.shift:
        bounds = [t - coordinates.shift for t in bounds]
    if kind == EXACT and family.allows_zero:  # this far down, e^t is 0 to the last digit
        bounds[0] = np.where(ends[0] == 0, coordinates.lowest - 100, bounds[0])
    return [*bounds, family.width(*ends)] if kind == INTERVAL else bounds
