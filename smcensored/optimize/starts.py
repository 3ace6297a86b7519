"""Start values, from least squares on a typical value of each row."""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.basis import SparseBasis
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.optimize.chart import Chart

_PROBABILITIES = (np.arange(16) + 0.5) / 16  # their quantiles give a rough mean and SD
_FARTHEST = 6.0  # scales from the start: a thin tail would take many steps to reach a row beyond
_FARTHEST_FIXED = 5.0  # the same above the location, which moves instead if the scale cannot
_SCALES = (1.0, 0.2, 3.0)  # times the residuals' own, in turn: a mode may be narrow or wide
_SHAPE_SDS = (1, 4)  # of the random coefficients of the other parameters' covariates, in turn
# Of random starts, in local units. Far ones find distant modes, but exact rows rule most out.
_DISTANCES = np.repeat([0.1, 0.3, 1.0, 3.0, 10.0], [6, 6, 14, 10, 6])


def around(x: Array) -> Array:
    """Random points near and far, about each of the starts ``x`` in turn."""
    noise = np.random.default_rng(0).normal(size=(len(_DISTANCES), x.shape[1]))
    return np.resize(x, noise.shape) + _DISTANCES[:, None] * noise


@lru_cache(maxsize=256)
def _standard_forms(family: Family, fixed: tuple[float | None, ...]) -> tuple[Array, Array, Array]:
    """Start predictors at location 0 and scale 1, with the mean and SD that each implies."""
    choices = [
        (0.0,) if k in (family.location, family.spread) else p.starts if value is None else (value,)
        for k, (p, value) in enumerate(zip(family.parameters, fixed))
    ]
    eta = np.array(list(itertools.product(*choices)))
    tails = np.log(_PROBABILITIES), np.log1p(-_PROBABILITIES)
    t = family.recorded.finite_quantile(*tails, list(eta.T[:, :, None]))
    t = np.broadcast_to(t, (len(eta), len(_PROBABILITIES)))
    return eta, t.mean(1), t.std(1)


class Starts:
    """Starts for the rows of ``preconditioner.subsample``, with axes (replicate, start, x)."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self.preconditioner, self.chart = preconditioner, Chart(preconditioner)
        problem, family = preconditioner.subsample, preconditioner.family
        t = np.atleast_2d(preconditioner.typical - preconditioner.shift)
        weights = (t == t) * (1.0 if problem.rows.weights is None else problem.rows.weights)
        self.design, self.sparse = np.zeros((0, t.shape[1])), None
        if family.location is not None:
            predictor = problem.predictors[family.location]
            basis = preconditioner.bases[family.location]
            if isinstance(basis, SparseBasis):
                self.sparse = basis, predictor.design
            else:
                self.design = basis.columns(predictor.design)
            t = t - predictor.offset
        self.t = np.where(weights > 0, t, 0.0)
        self.weights = weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)
        fixed = tuple(
            None if p.width else float(offset)
            for p, offset in zip(problem.predictors, preconditioner.offsets)
        )
        if family.location is None:
            guesses = family.guesses(self.t[self.weights > 0])
            self.forms = guesses, np.zeros(len(guesses)), np.ones(len(guesses))
        else:
            self.forms = _standard_forms(family, fixed)

    def least_squares(self) -> Array:
        """One start for each combination of the shapes' start values (a *standard form*)."""
        beta, residuals = self._regression()
        scale = np.sqrt((self.weights * residuals**2).sum(1))
        farthest = max(_FARTHEST, np.log(residuals.shape[1]))  # one of many rows counts for less
        scale = np.maximum(scale, np.abs(residuals).max(1) / farthest)
        scale = np.maximum(scale, 1e-6 * self.preconditioner.extent)  # after a perfect fit
        return self._place(beta, scale, residuals.max(1))

    def _regression(self) -> tuple[Array, Array]:
        """The coefficients of the location, and the residuals."""
        design, weights, t = self.design, self.weights, self.t
        if self.sparse:  # unweighted, which in an orthonormal basis is a projection
            basis, matrix = self.sparse
            beta = basis.project(matrix, np.where(weights > 0, t, (weights * t).sum(1)[:, None]))
            return beta, (t - matrix.times(beta @ basis.to_user.T)) * (weights > 0)
        if len(t) == 1 and len(design):  # quicker with no batch axis
            weighted = design * weights
            gram = weighted.dot(design.T) + 1e-12 * np.eye(len(design))
            beta = lapack.dposv(gram, weighted.dot(t[0]))[1][None]
        else:
            gram = (design * weights[:, None, :]) @ design.T + 1e-12 * np.eye(len(design))
            beta = np.linalg.solve(gram, ((weights * t) @ design.T)[:, :, None])[:, :, 0]
        return beta, (t - beta.dot(design)) * (weights > 0)

    def scattered(self, count: int) -> Array:
        """Elemental starts (Rousseeuw 1984): each an exact fit to as many rows as columns."""
        if self.sparse:  # so few rows would lack most levels
            return np.zeros((len(self.t), 0, len(self.chart.is_location)))
        rng = np.random.default_rng(0)
        design, width = self.design, len(self.design)
        out = []
        for t, weights in zip(self.t, self.weights):
            # Ranked, so that the order of the rows does not matter.
            ranked = np.lexsort((*design.round(6), t, weights == 0))[: max(1, (weights > 0).sum())]
            rows = ranked[rng.random((count, len(ranked))).argsort(1)[:, :width]]
            through = design.T[rows]
            gram = through.transpose(0, 2, 1) @ through + 1e-9 * np.eye(width)
            beta = np.linalg.solve(gram, through.swapaxes(1, 2) @ t[rows][:, :, None])[:, :, 0]
            residuals = t[ranked] - beta @ design[:, ranked]
            scale = np.median(np.abs(residuals), axis=1) + 1e-2 * self.preconditioner.extent
            x = self._place(beta, scale * np.resize(_SCALES, count), residuals.max(1))
            x = x[np.arange(count), np.arange(count) % x.shape[1]]
            # A basis column with a mean near 0 is a covariate's, and near 1 an intercept's.
            others = ~self.chart.is_location & (np.abs(self.preconditioner.means).sum(0) < 0.5)
            out.append(x + others * rng.normal(0, np.resize(_SHAPE_SDS, (count, 1)), x.shape))
        return np.array(out)

    def _place(self, beta: Array, scale: Array, highest: Array) -> Array:
        """Each standard form, moved and stretched to match residuals of this scale."""
        preconditioner, family = self.preconditioner, self.preconditioner.family
        forms, mean, sd = self.forms
        eta = np.repeat(forms[None], len(beta), 0)
        unit = np.ones((len(beta), 1))
        if family.spread is not None:
            free = preconditioner.bases[family.spread].mean.any()
            unit = scale[:, None] / sd if free else unit * np.exp(self.chart.scale_offset)
            eta[:, :, family.spread] = family.spread_sign * np.log(unit)
        eta -= preconditioner.offsets
        if family.location is not None:
            eta[:, :, family.location] = -unit * mean
            if not self.chart.scale_weights.any() and family.log_concave:
                least = highest[:, None] - _FARTHEST_FIXED * unit
                eta[:, :, family.location] = np.maximum(-unit * mean, least)
        x = eta @ preconditioner.means
        x[:, :, self.chart.is_location] += beta[:, None, :]
        return x
