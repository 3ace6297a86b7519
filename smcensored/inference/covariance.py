"""Sandwich covariances, in which a count is so many separate units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.sparse import Sparse
from smcensored.likelihood.independent import RowLikelihood
from smcensored.likelihood.nonsmooth import one_sided_scores, powell_information
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.continuation import has_corner, is_nonsmooth


def count_clusters(codes: Array, counts: Array | None) -> int:
    """The number of clusters that have a unit."""
    return int(np.count_nonzero(np.bincount(codes, counts)))


@dataclass(frozen=True)
class Sandwich:
    """Which rows are independent, and the small-sample factor on the covariance."""

    counts: Array | None  # units in each row
    clusters: Array | None = None  # codes from 0
    factor: float = 1.0
    copies: Array | None = None  # of each cluster, or else of each unit, in a bootstrap replicate
    crossed: Array | None = None  # the codes of a second way of clustering
    corrected: bool = False  # with two ways, whether each term has its own factor G / (G - 1)

    def by_unit(self, problem: Problem) -> Sandwich:
        """The same with a count and a cluster for each independent unit, not for each row."""
        own = (self.counts, self.clusters, self.crossed)
        counts, clusters, crossed = (a if a is None else problem.per_unit(a) for a in own)
        return replace(self, counts=counts, clusters=clusters, crossed=crossed)

    def meat(self, scores: Array | Sparse) -> Array:
        """The variance of the sum of weighted scores (coordinate, unit); transposed if sparse."""
        if self.clusters is not None and self.crossed is not None:
            # Cameron, Gelbach and Miller (2011): each way, less their intersection.
            pairs = self.clusters * (self.crossed.max() + 1) + self.crossed
            ways = self.clusters, self.crossed, np.unique(pairs, return_inverse=True)[1]
            first, second, both = (
                Sandwich(None, codes, g / (g - 1) if self.corrected else 1.0).meat(scores)
                for codes in ways
                for g in [count_clusters(codes, self.counts)]
            )
            return self.factor * (first + second - both)
        units: Array | float = 1.0 if self.copies is None else np.maximum(self.copies, 1)
        if self.clusters is None and self.counts is not None:
            units = units * np.where(self.counts > 0, self.counts, 1)
        if isinstance(scores, Sparse):
            own = scores if self.clusters is None else scores.summed(self.clusters)
            return self.factor * np.asarray(own.cross(np.ones(len(own)) / units, own))
        if self.clusters is not None:
            scores = np.array([np.bincount(self.clusters, row) for row in scores])
        scores = scores / np.sqrt(units) if np.ndim(units) else scores
        return self.factor * (scores @ scores.T)


@quiet
def sandwich_factor(
    likelihood: Likelihood,
    x: Array,
    factor: Array,
    sandwich: Sandwich,
    replicate: int = 0,
    gathered: Array | None = None,
) -> Array:
    """The factor of the sandwich covariance, from the model-based one, at the point ``x``.

    ``gathered`` are the scores there (coordinate, unit), if they were summed elsewhere.
    """
    if not len(x) or not np.isfinite(factor).all():
        return factor
    point, which, sandwich = x[None], np.array([replicate]), sandwich.by_unit(likelihood.problem)
    # In these coordinates the model-based covariance is the identity.
    whitened = np.linalg.solve(likelihood.preconditioner.to_user, factor)
    if gathered is not None:
        meat: Any = sandwich.meat(whitened.T @ gathered)
    elif has_corner(likelihood.family) and is_nonsmooth(likelihood, point):
        sides = one_sided_scores(likelihood, point, which)
        meat = sum(sandwich.meat(whitened.T @ scores[0]) for scores in sides) / 2
        information = whitened.T @ powell_information(likelihood, point, which) @ whitened
        half = inverse_factor(information[None], ~factor[None].any(1))[0]
        factor = factor @ half @ half.T
    elif isinstance(likelihood, RowLikelihood) and likelihood.preconditioner.sparse:
        meat = whitened.T @ sandwich.meat(likelihood.sparse_scores(point, which)) @ whitened
    else:
        meat = sandwich.meat(whitened.T @ likelihood.unit_scores(point, which)[0])
    if not np.isfinite(meat).all():
        return factor * np.nan
    values, vectors = np.linalg.eigh(meat)
    return factor @ (vectors * np.sqrt(np.maximum(values, 0)))
