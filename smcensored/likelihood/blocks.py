"""Independent rows split by kind, once, into blocks that fit the cache.

A truncation window becomes one more censored row, with the opposite weight.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from smcensored._threads import in_order
from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL, LEFT, MASKED, OPEN, kinds
from smcensored.likelihood.basis import SparseBasis
from smcensored.likelihood.designs import Dense, DesignMatrix
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem

BLOCK = 16384  # rows; the temporaries of one block stay in the cache
_SPARSE_BLOCK = 4 * BLOCK  # each call to scipy.sparse costs as much as some thousands of rows
# On many rows, blocks are longer: threads pass the interpreter's lock at each call to numpy.
_MANY_ROWS, _LONG_BLOCK = 16 * BLOCK, 3 * BLOCK
_ONES = np.ones(_SPARSE_BLOCK)


@dataclass
class Block:
    """Rows of one kind and cause. ``bounds`` and ``weights`` may have an axis of replicates.

    A row that belongs here in only some replicates has zero weight in the others, and the
    block is then ``padded``. The design of a constant predictor has one row, which stands for all.
    """

    kind: int
    rows: Array
    bounds: list[Array]  # on the working scale; for an interval, both ends and the width
    weights: Array | None
    padded: bool
    designs: list[DesignMatrix]
    offsets: list[Array | float | None]
    cause: str | None = None  # its label; None for a failure from any cause, or for no failure

    def __post_init__(self) -> None:
        self.ones = _ONES[: len(self.rows)]
        self._shared = [d.toarray()[0] if d.shape[0] == 1 else None for d in self.designs]

    def transposed_times(self, k: int, values: Array) -> Array:
        """X' v for the design of predictor ``k``. One value may stand for all rows."""
        if getattr(values, "shape", ())[-1:] != self.ones.shape:
            values = values * self.ones
        if (row := self._shared[k]) is None:
            return self.designs[k].transposed_times(values)
        total = values.dot(self.ones)
        return total[:, None] * row if total.ndim else total * row

    def cross(self, i: int, j: int, weights: Array, share: float) -> Array:
        """X' diag(weights) Z for two predictors, from the first ``share`` of rows if many."""
        if (row := self._shared[j]) is not None:
            return self.transposed_times(i, weights)[..., None] * row
        if (row := self._shared[i]) is not None:
            return row[:, None] * self.transposed_times(j, weights)[..., None, :]
        left, right = self.designs[i], self.designs[j]
        if getattr(weights, "shape", ())[-1:] != self.ones.shape:
            weights = weights * self.ones
        if share == 1 or len(self.rows) < BLOCK // 16:
            return left.cross(weights, right)
        part = slice(int(len(self.rows) * share))
        estimate = left.take(part).cross(weights[..., part], right.take(part))
        return estimate * (len(self.rows) / part.stop)


def split(problem: Problem, preconditioner: Preconditioner, rotate: bool) -> list[Block]:
    """The blocks, always in the same order. Designs are in their bases if ``rotate``."""
    constant = [predictor.constant for predictor in problem.predictors]
    labels = list(problem.family.causes)
    # A sparse design is taken to its basis as a whole, so that its blocks share one rotation.
    whole = {
        k: basis.applied(problem.predictors[k].design)
        for k, basis in enumerate(preconditioner.bases)
        if isinstance(basis, SparseBasis)
    }

    def of_chunk(numbered: tuple[int, Problem]) -> list[Block]:
        start, chunk = numbered
        rows, designs = chunk.rows, []
        for k, (basis, own) in enumerate(zip(preconditioner.bases, chunk.predictors)):
            design = own.design.take(slice(1)) if constant[k] else own.design
            if k in whole:
                designs.append(whole[k].take(slice(start, start + len(rows))))
            else:
                designs.append(Dense(basis.columns(design)) if rotate else design)
        offsets = [predictor.offset for predictor in chunk.predictors]
        parts = [(rows.lower, rows.upper, rows.weights, rows.causes)]
        if rows.truncated:
            parts.append((*rows.window, -rows.counts, None))
        return [
            Block(
                kind,
                chosen + start,
                _working(kind, ends, preconditioner),
                weights,
                padded,
                [d if d.shape[0] == 1 else d.take(chosen) for d in designs],
                [o[chosen] if isinstance(o, np.ndarray) else o or None for o in offsets],
                None if cause == MASKED else labels[cause],
            )
            for part in parts
            for kind, cause, chosen, ends, weights, padded in _by_kind(*part)
        ]

    count = problem.totals.count
    size = _SPARSE_BLOCK if whole else _LONG_BLOCK if count > _MANY_ROWS else BLOCK
    each = in_order(of_chunk, problem.chunks(size), count > size)
    return [block for blocks in each for block in blocks]


def _by_kind(
    lower: Array, upper: Array, weights: Array | None, causes: Array | None
) -> Iterator[tuple[int, int, Array, list[Array], Array | None, bool]]:
    """The kind, cause, positions, finite ends, weights and ``padded`` of each ``Block``."""
    if lower.shape != upper.shape:
        lower, upper = np.broadcast_arrays(lower, upper)
    code = kinds(lower, upper)
    if weights is not None:
        code = np.where(weights == 0, np.int8(OPEN), code)
    # A row of the kind OPEN has probability 1.
    for kind, cause in product(range(OPEN), [MASKED] if causes is None else np.unique(causes)):
        member = code == kind if causes is None else (code == kind) & (causes == cause)
        chosen = (member.any(0) if member.ndim == 2 else member).nonzero()[0]
        if not len(chosen):
            continue
        w = None if weights is None else weights.take(chosen, -1)
        sides = (lower, upper) if kind == INTERVAL else [upper if kind == LEFT else lower]
        ends = [y.take(chosen, -1) for y in sides]
        padded = member.ndim == 2 and not (member := member[:, chosen]).all()
        if padded:
            w = member * (1.0 if w is None else w)
            # An unused slot borrows harmless values from a replicate that uses it.
            donor = (member.argmax(0), np.arange(len(chosen)))
            ends = [y if y.ndim == 1 else np.where(member, y, y[donor]) for y in ends]
        yield kind, cause, chosen, ends, w, padded


def _working(kind: int, ends: list[Array], preconditioner: Preconditioner) -> list[Array]:
    family = preconditioner.family
    bounds = [family.working(y) for y in ends]
    if preconditioner.shift:
        bounds = [t - preconditioner.shift for t in bounds]
    if kind == EXACT and family.allows_zero:  # for log(0): e^-100 is 0 to the last digit
        bounds[0] = np.where(ends[0] == 0, preconditioner.lowest - 100, bounds[0])
    return [*bounds, family.width(*ends)] if kind == INTERVAL else bounds
