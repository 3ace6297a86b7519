"""The log-likelihood of groups whose rows share a random effect.

A group's likelihood is the mean, over its effect, of the product of its rows'. Its score is the
posterior mean of their score, and its Hessian the posterior mean of theirs plus the posterior
variance of the score (Louis 1982).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._threads import in_order
from smcensored._types import Array
from smcensored.data.rows import EXACT
from smcensored.distributions.family import Family
from smcensored.distributions.forms.effect_distributions import put
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.likelihood.group_blocks import GroupBlock, Integrals, split_groups
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Derivatives, Likelihood
from smcensored.numerics.jet import Jet, where
from smcensored.numerics.trapezoid import TOLERANCE, Rule

_SUMMED_ROWS = 16384  # of a block that is summed before it is integrated: it stays in the cache
_INTEGRATED_ROWS = 2048  # of any other, whose rows are each taken at some dozens of nodes
_NOISE = 300.0  # the error of quadrature, in multiples of the rounding error of a sum


class _Terms(NamedTuple):
    """Of one block: values (point, group), scores (point, coordinate, group), and the Hessian."""

    values: Array
    scores: Array | None = None
    hessian: Array | None = None


class GroupLikelihood(Likelihood):
    """A ``Likelihood`` whose units are groups. The family is the marginal one of a row."""

    narrowest = np.inf  # which matters only to a density with a kink

    @quiet
    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        family, effect = problem.family, problem.family.random_effect
        assert effect is not None and problem.groups is not None
        self.problem, self.preconditioner, self.spans = problem, preconditioner, problem.spans
        self.family, self.conditional = family, family.given_effect.recorded
        self.key, self.mixing = effect.key, effect.mixing
        self.weight, self.count = problem.totals.weight, int(problem.groups.max()) + 1
        rows = problem.rows
        if problem.sparse:
            advice = "With groups=, a factor has a column for each level. Use fewer levels"
            check_size("The expanded design", problem.totals.count, problem.size, advice)
        # Whether a frailty multiplies the whole hazard, which is then that of the family's base.
        self._proportional = (
            isinstance(family, Marginal) and bool(family.frailty) and not family.outer_forms
        )
        summed = self._proportional and bool(
            ((rows.lower == rows.upper) | (rows.upper == np.inf)).all()
        )
        self._size = _SUMMED_ROWS if summed else _INTEGRATED_ROWS
        self.blocks = list(split_groups(problem, preconditioner, self._size))
        self.constant = 0 * self.weight
        for block in self.blocks:
            self.constant = self.constant + (block.jacobian * block.weights).sum(-1)

    def with_family(self, family: Family) -> GroupLikelihood:
        if family is not self.family:
            raise TypeError("The likelihood of groups has no variant of its family.")
        return self

    def value(self, x: Array, replicates: Array) -> Array:
        out = np.zeros(len(x))
        for part, _, terms in self._terms(x, replicates, False):
            out[part] += terms.values.sum(1)
        return out

    def derivatives(self, x: Array, replicates: Array) -> Derivatives:
        value, magnitude = np.zeros(len(x)), np.zeros(len(x))
        gradient, hessian = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
        for part, _, terms in self._terms(x, replicates, True):
            assert terms.scores is not None
            value[part] += terms.values.sum(1)
            magnitude[part] += _NOISE * np.abs(terms.values).sum(1)
            gradient[part] += terms.scores.sum(2)
            hessian[part] += terms.hessian
        return Derivatives(value, magnitude, gradient, hessian)

    def unit_values(self, x: Array, replicates: Array) -> Array:
        out = np.zeros((len(x), self.count))
        for part, block, terms in self._terms(x, replicates, False):
            out[part, block.groups] += terms.values + block.jacobian * block.weights
        return out

    def unit_scores(self, x: Array, replicates: Array) -> Array:
        out = np.zeros((*x.shape, self.count))
        for part, block, terms in self._terms(x, replicates, True):
            out[part, :, block.groups] += terms.scores
        return out

    def largest_move(self, directions: Array) -> Array:
        flat = directions.reshape(-1, directions.shape[-1])
        out = np.zeros(len(flat))
        for part, block in self._batches(len(flat)):
            for span, design, p in zip(self.spans, block.designs, self.family.parameters):
                move = np.abs(design.times(flat[part, span])).max(1) / p.unit
                out[part] = np.maximum(out[part], move)
        return out.reshape(directions.shape[:-1])

    def _batches(self, count: int) -> Iterator[tuple[slice, GroupBlock]]:
        for block in self.blocks:
            step = max(1, self._size // len(block.owner))
            for start in range(0, count, step):
                yield slice(start, start + step), block

    def _terms(
        self, x: Array, replicates: Array, deriv: bool
    ) -> Iterator[tuple[slice, GroupBlock, _Terms]]:
        def of_batch(batch: tuple[slice, GroupBlock]) -> tuple[slice, GroupBlock, _Terms]:
            part, whole = batch
            block, eta = whole.select(replicates[part]), whole.linear(x[part], self.spans)
            method = self._summed if self._proportional and block.by_hazard else self._integrated
            return part, block, method(block, eta, deriv)

        return in_order(of_batch, self._batches(len(x)), self.problem.totals.count > self._size)

    def _summed(self, block: GroupBlock, eta: list[Array], deriv: bool) -> _Terms:
        """A frailty meets exact and right-censored rows only through two sums for each group."""
        assert isinstance(self.family, Marginal)
        frailty, base, key = self.family.frailty, self.family.base, self.key
        assert frailty is not None
        exact, shape = block.kinds == EXACT, (len(eta[0]), len(block.owner))
        logsf = base.logsf(block.bounds[0], eta[:key], deriv)
        logsf = logsf if block.signs is None else logsf * block.signs
        hazard = reduce(
            Jet.__add__,
            (
                _only(own.loghazard(block.bounds[0], eta[:key], deriv), exact & caused)
                for own, caused in block.by_cause(base)
            ),
        )
        sums = [np.maximum(-block.sum(logsf.v, shape), 0), block.first(eta[key])]
        moment = frailty.log_moment(
            block.sum(exact, exact.shape), *(Jet.variable(sums, k, deriv) for k in (0, 1))
        )
        moment = moment * block.weights
        values = block.sum(hazard.v, shape) * block.weights + moment.v
        if not deriv:
            return _Terms(values)
        # The derivatives of the two sums in the coefficients (point, coordinate, group).
        inner = [-block.scores(logsf.g, self.spans, shape)]
        inner.append(np.zeros((1, *inner[0].shape[1:])))
        inner[1][0, self.spans[key]] = block.first(block.designs[key].columns)
        scores = block.scores(hazard.g, self.spans, shape) * block.weights[..., None, :]
        scores += sum(moment.g[k][:, None] * inner[k] for k in (0, 1))
        rows = Jet(0.0, None, logsf.h) * -moment.g[0][:, block.owner]
        rows += Jet(0.0, None, hazard.h) * block.weights[..., block.owner]
        hessian = block.cross(rows.h, self.spans, shape)
        for (i, j), second in moment.h.items():
            own = (inner[i] * second[:, None]) @ inner[j].swapaxes(1, 2)
            hessian += own if i == j else own + own.swapaxes(1, 2)
        return _Terms(values, scores, hessian)

    def _integrated(self, block: GroupBlock, eta: list[Array], deriv: bool) -> _Terms:
        """Every row at every node of its group's rule."""
        integrals, size = Integrals(block, eta, self.conditional, self.key), self.problem.size
        shape, groups = (len(eta[0]), len(block.owner)), len(block.groups)
        values, scores = np.zeros(shape[0] * groups), np.zeros((shape[0] * groups, size))
        means, hessian = Jet(np.zeros(shape).ravel()), np.zeros((shape[0], size, size))
        for rule in self.mixing.rules(integrals, integrals.variances):
            places, weights = integrals.places[rule.units], integrals.weights[rule.units]
            values[places] = rule.log_integral * weights
            if deriv:
                at_nodes = self._at_nodes(block, integrals, rule, means)
                mean = np.einsum("jku,ku->ju", at_nodes, rule.weights)
                scores[places] = (mean * weights).T
                _add_squares(
                    hessian, places // groups, at_nodes - mean[:, None], rule.weights * weights
                )
        if not deriv:
            return _Terms(values.reshape(-1, groups))
        hessian += block.cross({k: h.reshape(shape) for k, h in means.h.items()}, self.spans, shape)
        by_group = scores.reshape(-1, groups, size).swapaxes(1, 2)
        return _Terms(values.reshape(-1, groups), by_group, hessian)

    def _at_nodes(self, block: GroupBlock, integrals: Integrals, rule: Rule, means: Jet) -> Array:
        """The score (coordinate, node, integral) given the effect.

        ``means`` receives the weighted posterior mean of each row's second derivatives.
        """
        key, count, v = self.key, len(block.owner), integrals.variances[rule.units]
        weights, out = integrals.weights[rule.units], np.zeros((self.problem.size, *rule.z.shape))
        for rows, own, given in integrals.terms(rule.units, rule.z * self.mixing.sd(v), True):
            term = self.mixing.at_fixed_z(given, own.u, key)
            share = (rule.weights * weights)[:, own.owner]
            put(means, rows, Jet(0.0, None, {k: (share * h).sum(0) for k, h in term.h.items()}))
            for k, g in term.g.items():
                for j, column in enumerate(block.columns(k, rows % count), self.spans[k].start):
                    own.add(out[j], g * column)
        if (prior := self.mixing.log_density(rule.z, v, key)).g:  # it goes with a group's first row
            point, group = np.divmod(integrals.places[rule.units], len(block.groups))
            out[self.spans[key]] += block.columns(key, block.starts[group])[:, None] * prior.g[key]
            second = means.h.setdefault((key, key), np.zeros(len(means.v)))
            second[point * count + block.starts[group]] += rule.mean(prior.h[key, key]) * weights
        return out

    def _integrals(self, x: Array) -> Iterator[tuple[GroupBlock, Integrals]]:
        for block in self.blocks:
            yield (
                block,
                Integrals(block, block.linear(x[None], self.spans), self.conditional, self.key),
            )

    def error(self, x: Array) -> float:
        """About the most that the integrals which miss their tolerance add to the value at x."""
        total = 0.0
        for block, own in self._integrals(x):
            if not (self._proportional and block.by_hazard):  # which has no cliff to miss
                rules = self.mixing.rules(own, own.variances)
                total += sum(float(r.error @ (r.error > TOLERANCE)) for r in rules)
        return total


def _only(term: Jet, mask: Array) -> Jet:
    """``term`` under the mask and 0 elsewhere; by a product, which is quicker, if it is finite."""
    return term * mask if np.isfinite(term.v.sum()) else where(mask, term, Jet(0.0))


def _add_squares(totals: Array, points: Array, values: Array, weights: Array) -> None:
    """Add weighted outer products of values (coordinate, node, integral), in order of point."""
    weighted, cuts = values * weights, np.searchsorted(points, np.arange(len(totals) + 1))
    for point in np.flatnonzero(np.diff(cuts)):
        run = slice(cuts[point], cuts[point + 1])
        left, right = (a[:, :, run].reshape(len(a), -1) for a in (weighted, values))
        totals[point] += left @ right.T
