"""The log-likelihood of independent rows.

Derivatives are taken per row with respect to the few linear predictors, and chained through the
designs. Blocks are summed in their order, so a result never depends on how they were computed.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np

from smcensored._threads import in_order
from smcensored._types import Array
from smcensored.data.rows import EXACT, INTERVAL, LEFT, RIGHT
from smcensored.data.sparse import Sparse
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import parameter_spans
from smcensored.likelihood.basis import SparseBasis
from smcensored.likelihood.blocks import BLOCK, Block, split
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Derivatives, Likelihood
from smcensored.numerics.chunks import slices
from smcensored.numerics.jet import Jet, where

_MANY_ROWS = 50_000  # past which passes over the designs are most of the cost of a fit
_HESSIAN_SHARE = 0.25  # of the rows, in an approximate Hessian: a large fit takes a sixth less time
_METHODS = {EXACT: "logpdf", RIGHT: "logsf", LEFT: "logcdf", INTERVAL: "loginterval"}
Shift = Array | float | None
# Of one block: the value, and the derivatives by predictor and by pair of predictors.
_Sums = tuple[Array, dict[int, Array], dict[tuple[int, int], Array]]


def _of(array: Array, replicates: Array) -> Array:
    """The values of these replicates, unless all share them."""
    return array if array.ndim == 1 else array[replicates]


def locations(family: Family) -> list[tuple[int, Family, slice]]:
    """For each cause: the predictor that is its location, its family, and its own predictors.

    A family with no causes is its own one cause. The main predictor stands in for a location that
    a family lacks.
    """
    spans = parameter_spans(family.causes).values() or [slice(0, None)]
    return [
        (span.start + (cause.main if cause.location is None else cause.location), cause, span)
        for cause, span in zip(family.causes.values() or [family], spans)
    ]


class RowLikelihood(Likelihood):
    """A ``Likelihood`` whose units are the rows."""

    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        self.problem, self.preconditioner = problem, preconditioner
        self.family, self.spans = problem.family.recorded, problem.spans
        self.weight = problem.totals.weight
        self.large = problem.totals.count > _MANY_ROWS and not preconditioner.sparse
        # Taking a design to its orthonormal basis keeps digits, but costs a pass.
        # Otherwise it stays as given, and each point and its derivatives are transformed.
        rotate = not (self.large and all(basis.well_conditioned for basis in preconditioner.bases))
        self._rotation = None if rotate else preconditioner.to_user
        self.blocks, self._hessian_share = split(problem, preconditioner, rotate), 1.0
        self.constant, self.narrowest = 0 * self.weight, np.inf
        for block in self.blocks:
            if block.kind in (EXACT, INTERVAL):
                width = 0.0 if block.kind == EXACT else block.bounds[-1].min()
                self.narrowest = min(self.narrowest, width)
            if block.kind == EXACT and self.family.positive:
                t = block.bounds[0] if block.weights is None else block.bounds[0] * block.weights
                self.constant = self.constant - t.sum(-1)
        self._longest = max((len(block.rows) for block in self.blocks), default=1)

    def with_family(self, family: Family) -> RowLikelihood:
        other = copy(self)
        other.family = family
        return other

    def approximate(self) -> RowLikelihood:
        other = copy(self)
        other._hessian_share = _HESSIAN_SHARE
        return other

    def value(self, x: Array, replicates: Array) -> Array:
        out = np.zeros(len(x))
        for part in self._batches(len(x)):
            for value, _, _ in self._sums(x[part], replicates[part], False):
                out[part] += value
        return out

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        count, size = x.shape
        spans, value, magnitude = self.spans, np.zeros(count), np.zeros(count)
        gradient, hessian = np.zeros(x.shape), np.zeros((count, size, size))
        for part in self._batches(count):
            total: Array | float = 0.0
            absolute: Array | float = 0.0
            first: dict[int, Array] = {}
            second: dict[tuple[int, int], Array] = {}
            for own, scores, crosses in self._sums(x[part], replicates[part], True):
                total, absolute = total + own, absolute + abs(own)
                for k, own in scores.items():
                    first[k] = first[k] + own if k in first else own
                for key, own in crosses.items():
                    second[key] = second[key] + own if key in second else own
            value[part], magnitude[part] = total, absolute
            for k, own in first.items():
                gradient[part, spans[k]] = own
            for (i, j), own in second.items():
                hessian[part, spans[i], spans[j]] = own = np.asarray(own)
                if i != j:
                    hessian[part, spans[j], spans[i]] = own.swapaxes(-1, -2)
        if (rotation := self._rotation) is not None:
            gradient, hessian = gradient @ rotation, rotation.T @ hessian @ rotation
        return Derivatives(value, magnitude, gradient, hessian)

    def unit_values(self, x: Array, replicates: Array, shift: Shift = None) -> Array:
        """``shift`` first moves each row's location by that many times its own scale."""
        out = np.zeros((len(x), len(self.problem.rows)))
        for block, term in self._terms(x, replicates, False, shift):
            if block.kind == EXACT and self.family.positive:
                weights = 1.0 if block.weights is None else _of(block.weights, replicates)
                term = term - _of(block.bounds[0], replicates) * weights
            out[:, block.rows] += term.v
        return out

    def predictor_scores(self, x: Array, replicates: Array, shift: Shift = None) -> Array:
        """Each row's weighted derivative in each linear predictor (predictor, point, row)."""
        out = np.zeros((len(self.spans), len(x), len(self.problem.rows)))
        for block, term in self._terms(x, replicates, True, shift):
            for k, g in term.g.items():
                out[k][:, block.rows] += g
        return out

    def predictor_curvatures(self, x: Array, replicates: Array) -> Array:
        """Each row's weighted second derivative in each predictor (predictor, point, row)."""
        out = np.zeros((len(self.spans), len(x), len(self.problem.rows)))
        for block, term in self._terms(x, replicates, True, None):
            for k in range(len(out)):
                out[k][:, block.rows] += term.h.get((k, k), 0.0)
        return out

    def unit_scores(self, x: Array, replicates: Array, shift: Shift = None) -> Array:
        pairs = zip(self.predictor_scores(x, replicates, shift), self.columns)
        return np.concatenate([g[:, None] * columns for g, columns in pairs], axis=1)

    def sparse_scores(self, x: Array, replicate: Array) -> Sparse:
        """The ``unit_scores`` (row, coordinate) of one point, as sparse as the designs are."""
        parts: list[Sparse | Array] = []
        scores, bases = self.predictor_scores(x, replicate)[:, 0], self.preconditioner.bases
        for g, basis, p in zip(scores, bases, self.problem.predictors):
            if isinstance(basis, SparseBasis) and isinstance(
                own := basis.applied(p.design), Sparse
            ):
                parts.append(own := own.scaled(g))
                np.nan_to_num(own.entries.data, copy=False)  # the level of an unused row
            else:
                parts.append((basis.columns(p.design) * g).T)
        return Sparse.beside(parts)

    @cached_property
    def columns(self) -> list[Array]:
        """Each design in its basis (column, row), with zeros for unused rows."""
        pairs = zip(self.preconditioner.bases, self.problem.predictors)
        return [np.nan_to_num(basis.columns(p.design), copy=False) for basis, p in pairs]

    def largest_move(self, directions: Array) -> Array:
        flat = directions.reshape(-1, directions.shape[-1])
        out, step = np.zeros(len(flat)), 16 * BLOCK // self._longest
        for points in slices(len(flat), step):
            coefficients, part = self._coefficients(flat[points]), out[points]
            for block in self.blocks:
                for beta, design, p in zip(coefficients, block.designs, self.family.parameters):
                    np.maximum(part, np.abs(design.times(beta)).max(1) / p.unit, out=part)
        return out.reshape(directions.shape[:-1])

    def _batches(self, count: int) -> range | list[slice]:
        """Runs of points that fit the cache. A lone point is quicker with no batch axis."""
        step = BLOCK // self._longest
        if step < 4 or count == 1:
            return range(count)
        return list(slices(count, step))

    def _coefficients(self, x: Array) -> list[Array]:
        if self._rotation is not None:
            x = x.dot(self._rotation.T)
        return [x[..., span] for span in self.spans]

    def _sums(self, x: Array, replicates: Array, deriv: bool) -> Iterator[_Sums]:
        coefficients, share = self._coefficients(x), self._hessian_share

        def of_block(block: Block) -> _Sums:
            term = self._term(block, coefficients, replicates, deriv)
            first = {k: block.transposed_times(k, g) for k, g in term.g.items()}
            second = {key: block.cross(*key, h, share) for key, h in term.h.items()}
            return term.v.dot(block.ones), first, second

        return in_order(of_block, self.blocks, self.problem.totals.count > BLOCK)

    def _terms(
        self, x: Array, replicates: Array, deriv: bool, shift: Shift
    ) -> Iterator[tuple[Block, Jet]]:
        coefficients = self._coefficients(x)
        return ((b, self._term(b, coefficients, replicates, deriv, shift)) for b in self.blocks)

    def _term(
        self,
        block: Block,
        coefficients: list[Array],
        replicates: Array,
        deriv: bool,
        shift: Shift = None,
    ) -> Jet:
        """The weighted log-likelihood of a block's rows, on the working scale."""
        family, eta = self.family, []
        for beta, design, offset in zip(coefficients, block.designs, block.offsets):
            value = design.times(beta)
            value = value[0] if value.shape == (1,) else value
            eta.append(value if offset is None else value + offset)
        if shift is not None:
            own = shift[block.rows] if isinstance(shift, np.ndarray) else shift
            for k, cause, span in locations(family):
                eta[k] = eta[k] + own * cause.unit(eta[span])
        bounds = [_of(b, replicates) for b in block.bounds]
        family = family if block.cause is None else family.of_cause(block.cause)
        term: Jet = getattr(family, _METHODS[block.kind])(*bounds, eta, deriv)
        if block.weights is not None:
            weights = _of(block.weights, replicates)
            term = term * weights
            # A padded slot has zero weight, but 0 * inf is NaN.
            if block.padded and not np.isfinite(sum(map(np.sum, [term.v, *term.h.values()]))):
                term = where(weights != 0, term, Jet(0.0))
        return term


def by_rows(likelihood: Likelihood, purpose: str) -> RowLikelihood:
    """The likelihood, for a purpose that has no meaning unless the rows are independent."""
    if not isinstance(likelihood, RowLikelihood):
        raise ValueError(f"{purpose} needs independent rows, and these belong to groups.")
    return likelihood
