"""Confidence limits from the modified likelihood root, r* = r + log(u / r) / r.

r is the signed root of the likelihood ratio, which is normal to the first order; r* is so to the
second or third. u is that of Skovgaard (1996), Bernoulli 2, 145-165. It is written here with the
Lagrange multiplier of the constrained fit, so the target need not be a coordinate.
"""

from __future__ import annotations

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import profile
from smcensored.inference.intervals.possible_outcomes import outcomes
from smcensored.inference.intervals.profile_points import Penalised
from smcensored.inference.replication import Study
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.chunks import slices

_NEAR = 0.2  # standard errors: nearer to the estimate, log(u / r) / r is interpolated
# How far the correction may differ from that at the estimate. In regular models it widens limits by
# less than the first. It narrows them by more than the second only where the likelihood levels off.
_WIDER, _NARROWER = 1.0, 0.25
_SCORES = 2**17  # at a time, to stay in the cache


class ModifiedRoot:
    """All that r* takes from a fit, or from a batch of fits, whatever the target."""

    @quiet
    def __init__(self, study: Study, likelihood: Likelihood, estimate: Estimate) -> None:
        params = np.atleast_2d(estimate.params)
        problem, self.together, self.caution = outcomes(study, params)
        every = np.arange(len(params))
        check_size("The scores", len(problem.rows), 3 * problem.size, "Use method='profile'")
        self.likelihood, self.estimate = likelihood, estimate
        self.x = likelihood.preconditioner.internal(params)
        self.outcomes = make_likelihood(problem, likelihood.preconditioner)
        self.values, scores = self._terms(self.x, every)
        # Values and scores come weighted, and a product of two needs the weight only once.
        weights = problem.per_unit(problem.rows.counts)[..., None, :]
        if self.together == 1:
            self.scores = scores / np.where(weights > 0, weights, 1)
        else:  # their mean is 0 but for the error of simulation
            self.scores = scores - scores.mean(-1, keepdims=True)
        observed = -likelihood.derivatives(self.x, every).hessian
        expected = self.scores @ scores.swapaxes(1, 2)
        self.log_factor = _log_det(observed) / 2 - _log_det(expected)

    def _terms(self, x: Array, replicates: Array) -> list[Array]:
        """The log-likelihood (point, outcome) and the score (point, coordinate, outcome)."""
        out = [own(x, replicates) for own in (self.outcomes.unit_values, self.outcomes.unit_scores)]
        if self.together == 1:
            return out
        return [a.reshape(*a.shape[:-1], -1, self.together) @ np.ones(self.together) for a in out]

    def _covariances(self, x: Array, replicates: Array) -> Array:
        """Of the score at the estimate with that at ``x``, and then with the likelihood ratio."""
        out = np.empty((*x.shape, x.shape[1] + 1))
        step = 1 + _SCORES // (self.scores[0].size * self.together)
        for part in slices(len(x), step):
            values, scores = self._terms(x[part], replicates[part])
            own = replicates[part] if len(self.x) > 1 else slice(None)
            both = np.hstack([scores, (self.values[own] - values)[:, None]])
            out[part] = self.scores[own] @ both.swapaxes(1, 2)
        return out

    def _correction(self, objective: Penalised, x: Array, members: Array, r: Array) -> Array:
        """r* - r at points of the profile, where r rises with the target; NaN if u / r < 0."""
        replicates, gradient = objective.replicate[members], objective.gradient(x, members)
        multiplier = objective.slope(x, members)[:, None, None]
        information = -self.likelihood.derivatives(x, replicates).hessian
        information -= multiplier * objective.second_order(x, members)
        # A determinant bordered by the gradient is that over the directions which hold the target.
        border = np.pad(gradient, ((0, 0), (0, 1)))[:, None]
        nuisance = np.hstack([np.dstack([information, gradient]), -border])
        mixed = np.hstack([self._covariances(x, replicates), border * np.sign(r)[:, None, None]])
        log_u = self.log_factor[replicates] + _log_det(mixed) - _log_det(nuisance) / 2
        return (log_u - np.log(np.abs(r))) / r

    @quiet
    def limits(self, target: Target, error: Array, deviates: Array) -> Array:
        """The limits at which r* is each of the ``deviates``; NaN where it breaks down."""
        scale = error.reshape(len(self.x), -1) * np.array([-1, 1])[:, None, None]
        scale[:, ~np.isfinite(target.value(self.estimate.params)).reshape(scale.shape[1:])] = np.nan
        roots, terms = np.full((2, *scale.shape), np.nan)
        for index, near in Penalised.batches(self.likelihood, target, self.x, scale):
            near.centre += _NEAR * near.scale
            x = near.maximise(near.start, near.every).x
            roots[index] = near.root(x, near.every) * np.sign(near.scale)
            terms[index] = self._correction(near, x, near.every, roots[index])
        slope = (terms[1] - terms[0]) / (roots[1] - roots[0])
        at_estimate = terms[0] - slope * roots[0]

        def correction(objective: Penalised, x: Array, members: Array, r: Array) -> Array:
            own = objective.replicate[members], objective.element[members]
            sign = np.sign(objective.scale[members])
            change = sign * (self._correction(objective, x, members, sign * r) - at_estimate[own])
            between = r < np.where(sign > 0, roots[1][own], -roots[0][own])
            change = np.where(between, slope[own] * r, change)
            return np.where((change > -_WIDER) & (change < _NARROWER), change, np.nan)

        goals = deviates[:, None, None] - at_estimate
        return profile.limits(self.likelihood, target, self.estimate, error, goals, correction)


def _log_det(matrices: Array) -> Array:
    """NaN for a determinant that is not positive."""
    sign, size = np.linalg.slogdet(matrices)
    return np.asarray(np.where(sign > 0, size, np.nan))
