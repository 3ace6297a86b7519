"""Rows sorted by group, once, into blocks of whole groups.

A group was seen only because all its rows fell in their truncation windows. So the windows make
one more group, with the opposite weight. The window of a row that continues a subject's history
selects nothing: it divides that row's likelihood given the effect, inside the integral.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from smcensored._types import Array, Curve
from smcensored.data.rows import EXACT, INTERVAL, LEFT, MASKED, OPEN, RIGHT, kinds
from smcensored.distributions.family import Family
from smcensored.distributions.forms.effect_distributions import curve_of
from smcensored.likelihood.designs import Dense
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.numerics.jet import Jet

_METHODS = {EXACT: "logpdf", RIGHT: "logsf", LEFT: "logcdf", INTERVAL: "loginterval"}


@dataclass
class GroupBlock:
    """The rows of some groups. ``bounds``, ``kinds``, ``causes`` and ``weights`` may have a batch
    axis.
    """

    groups: Array
    starts: Array  # each group's first row
    owner: Array  # each row's group, counted within the block
    kinds: Array
    causes: Array  # as in ``Rows``; one ``MASKED`` for all if the rows have none
    bounds: list[Array]  # on the working scale: the finite end, or both ends and the width
    signs: Array | None  # -1 for a window inside the integral
    weights: Array  # of each group
    jacobian: Array  # takes each group's value to the scale of the response
    designs: list[Dense]  # in their bases; a constant one has a single row
    offsets: list[Array | float]
    windows: bool
    by_hazard: bool  # whether all rows are exact or right-censored

    def select(self, replicates: Array) -> GroupBlock:
        def of(a: Array) -> Array:
            return a if a.ndim == 1 else a[replicates]

        batched = "kinds", "causes", "weights", "jacobian"
        own: dict[str, Any] = {name: of(getattr(self, name)) for name in batched}
        return replace(self, bounds=[of(b) for b in self.bounds], **own)

    def by_cause(self, family: Family) -> Iterator[tuple[Family, Array]]:
        """For each cause that the rows have: the family of their likelihood, and a mask of them."""
        labels = list(family.causes)
        for code in np.unique(self.causes):
            yield family if code == MASKED else family.of_cause(labels[code]), self.causes == code

    def linear(self, x: Array, spans: list[slice]) -> list[Array]:
        """Each predictor (point, row), with one row if all agree."""
        return [d.times(x[:, s]) + o for d, s, o in zip(self.designs, spans, self.offsets)]

    def columns(self, k: int, rows: Array) -> Array:
        columns = self.designs[k].columns
        return columns if columns.shape[1] == 1 else columns[:, rows]

    def first(self, values: Array) -> Array:
        """Each group's value of what is the same for all its rows."""
        return values if values.shape[-1] == 1 else values[..., self.starts]

    def sum(self, values: Any, shape: tuple[int, ...]) -> Array:
        return np.add.reduceat(np.broadcast_to(values, shape), self.starts, -1, float)

    def scores(self, first: dict[int, Any], spans: list[slice], shape: tuple[int, int]) -> Array:
        """Each group's sum (point, coordinate, group) of derivatives in the predictors."""
        out = np.zeros((shape[0], spans[-1].stop, len(self.groups)))
        for k, g in first.items():
            for j, column in enumerate(self.designs[k].columns, spans[k].start):
                out[:, j] = self.sum(g * column, shape)
        return out

    def cross(
        self, second: dict[tuple[int, int], Any], spans: list[slice], shape: tuple[int, int]
    ) -> Array:
        """The sum (point, coordinate, coordinate) of second derivatives in the predictors."""
        out = np.zeros((shape[0], spans[-1].stop, spans[-1].stop))
        for (i, j), h in second.items():
            left, right = (
                np.broadcast_to(self.designs[k].columns, (self.designs[k].shape[1], shape[1]))
                for k in (i, j)
            )
            h = np.broadcast_to(h, shape)[:, None]
            own = (
                (left * h) @ right.T
                if len(left) <= len(right)
                else left @ (right * h).swapaxes(1, 2)
            )
            out[:, spans[i], spans[j]], out[:, spans[j], spans[i]] = own, own.swapaxes(1, 2)
        return out


def split_groups(
    problem: Problem, preconditioner: Preconditioner, size: int
) -> Iterator[GroupBlock]:
    """Blocks of about ``size`` rows, or of one group, always in the same order."""
    rows, count = problem.rows, len(problem.rows)
    used = np.arange(count) if problem.used is None else problem.used
    if not rows.truncated:
        yield from _blocks(problem, preconditioner, size, used, used[:0], False)
        return
    limited = used[kinds(*rows.window)[used] != OPEN]
    inside = (
        np.zeros(len(limited), bool) if problem.continuing is None else problem.continuing[limited]
    )
    yield from _blocks(problem, preconditioner, size, used, limited[inside], False)
    yield from _blocks(problem, preconditioner, size, used[:0], limited[~inside], True)


def _blocks(
    problem: Problem,
    preconditioner: Preconditioner,
    size: int,
    own: Array,
    windows: Array,
    outside: bool,
) -> Iterator[GroupBlock]:
    """Blocks of the intervals of the rows ``own``, and of the windows of others."""
    assert problem.groups is not None
    family, source = problem.family, np.concatenate([own, windows])
    order = np.argsort(problem.groups[source], kind="stable")
    source, is_window = source[order], order >= len(own)
    codes = problem.groups[source]
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    cuts = firsts[np.flatnonzero(np.diff(firsts // size, prepend=-1))]
    for start, stop in zip(cuts, [*cuts[1:], len(source)]):
        chosen, window = source[start:stop], is_window[start:stop]
        rows, new = problem.rows.take(chosen), np.diff(codes[start:stop], prepend=-1) != 0
        lower, upper = np.broadcast_arrays(rows.lower, rows.upper)
        if window.any():
            lower, upper = (np.where(window, a, b) for a, b in zip(rows.window, (lower, upper)))
        code, starts = kinds(lower, upper), np.flatnonzero(new)
        bounds = [family.working(np.where(code == LEFT, upper, lower)) - preconditioner.shift]
        if family.allows_zero:  # this far down, e^t is 0 to the last digit
            bounds[0] = np.where(upper == 0, preconditioner.lowest - 100, bounds[0])
        if (code == INTERVAL).any():
            bounds += [family.working(upper) - preconditioner.shift, family.width(lower, upper)]
        jacobian = np.where((code == EXACT) & family.positive, -bounds[0], 0.0)
        designs, offsets = [], []
        for basis, predictor in zip(preconditioner.bases, problem.predictors):
            design = predictor.design.take(slice(1) if predictor.constant else chosen)
            designs.append(Dense(np.ascontiguousarray(basis.columns(design))))
            offset = predictor.offset
            offsets.append(offset[chosen] if isinstance(offset, np.ndarray) else offset)
        yield GroupBlock(
            codes[start:stop][new],
            starts,
            np.cumsum(new) - 1,
            code,
            np.array([MASKED]) if rows.causes is None else np.where(window, MASKED, rows.causes),
            bounds,
            1.0 - 2 * window if window.any() and not outside else None,
            rows.counts[..., starts] * (-1 if outside else 1),
            np.add.reduceat(jacobian, starts, -1),
            designs,
            offsets,
            outside,
            bool((code <= RIGHT).all()),
        )


class _Owned(NamedTuple):
    """Rows of some integrals: the integral of each, and its effect (node, row)."""

    owner: Array
    starts: Array
    u: Array

    def add(self, totals: Array, values: Any) -> None:
        """Add the rows' values to their integrals' ``totals`` (node, integral)."""
        sums = np.add.reduceat(np.broadcast_to(values, self.u.shape), self.starts, 1)
        where = slice(None) if len(self.starts) == totals.shape[1] else self.owner[self.starts]
        totals[:, where] += sums


class Integrals:
    """The log-likelihood, given its effect, of each group of a block at each point.

    Attributes
    ----------
    places, weights, variances
        Each integral's position among all (point, group), its weight, which is not 0, and the
        predictor of its variance.
    """

    def __init__(self, block: GroupBlock, eta: list[Array], family: Family, key: int) -> None:
        self.key = key
        shape, groups = (len(eta[0]), len(block.owner)), (len(eta[0]), len(block.groups))
        weights = np.broadcast_to(block.weights, groups).ravel()
        self.places = np.flatnonzero(weights)
        self.weights = weights[self.places]
        self.variances = np.broadcast_to(block.first(eta[key]), groups).ravel()[self.places]
        integral = np.where(weights != 0, np.cumsum(weights != 0) - 1, -1)
        integral = integral.reshape(groups)[:, block.owner]
        self._kinds = []
        for (kind, name), (own, caused) in product(_METHODS.items(), block.by_cause(family)):
            if len(rows := np.flatnonzero((block.kinds == kind) & caused & (integral >= 0))):
                method = getattr(own, name)
                bounds = block.bounds if kind == INTERVAL else block.bounds[:1]
                arrays = [
                    a if a is None or a.size == 1 else np.broadcast_to(a, shape).ravel()[rows]
                    for a in (block.signs, *bounds, *eta)
                ]
                self._kinds.append((method, len(bounds), rows, integral.ravel()[rows], arrays))

    def terms(self, units: Array, u: Array, deriv: bool) -> Iterator[tuple[Array, _Owned, Jet]]:
        """For each kind and cause: the positions, owners and terms of the units' rows."""
        position = np.full(len(self.places), -1)
        position[units] = np.arange(len(units))
        for method, count, rows, integral, arrays in self._kinds:
            if not len(chosen := np.flatnonzero(position[integral] >= 0)):
                continue
            signs, *values = (
                a if a is None else a[chosen] if a.size > 1 else a.ravel() for a in arrays
            )
            owner = position[integral[chosen]]
            own = _Owned(owner, np.flatnonzero(np.diff(owner, prepend=-1)), u[:, owner])
            eta = values[count:]
            eta[self.key] = own.u
            term = method(*values[:count], eta, deriv)
            yield rows[chosen], own, term if signs is None else term * signs

    def __call__(self, units: Array, u: Array, deriv: bool) -> Curve:
        out = np.zeros((1 + 2 * deriv, *u.shape))
        for _, own, term in self.terms(units, u, deriv):
            for totals, values in zip(out, curve_of(term, self.key, own.u)):
                own.add(totals, values)
        return tuple(out)
