"""Sandwich covariances, in which a count is so many separate units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.engine.corners import density_curvature, has_corners, sided_scores
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.matrices import inverse_root


def count_clusters(codes: Array, counts: Array | None) -> int:
    """The number of clusters that have a unit."""
    return int(np.count_nonzero(np.bincount(codes, counts)))


@dataclass(frozen=True)
class Sandwich:
    """Which rows are independent, and the small-sample factor on the covariance."""

    counts: Array | None  # units in each row
    clusters: Array | None = None  # codes from 0
    factor: float = 1.0
    copies: Array | None = None  # of each cluster, or else of each row, in a bootstrap replicate
    crossed: Array | None = None  # the codes of a second way of clustering
    corrected: bool = False  # with two ways, whether each term has its own factor G / (G - 1)

    def meat(self, scores: Array) -> Array:
        """The variance of the sum of weighted scores (coordinate, row)."""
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
        if self.clusters is not None:
            scores = np.array([np.bincount(self.clusters, row) for row in scores])
        elif self.counts is not None:
            scores = scores / np.sqrt(np.where(self.counts > 0, self.counts, 1))
        if self.copies is not None:
            scores = scores / np.sqrt(np.maximum(self.copies, 1))
        return self.factor * (scores @ scores.T)


@quiet
def sandwich_root(
    likelihood: Likelihood, x: Array, root: Array, sandwich: Sandwich, replicate: int = 0
) -> Array:
    """The root of the sandwich covariance, from the model-based one, at the point ``x``."""
    if not len(x) or not np.isfinite(root).all():
        return root
    point, which = x[None], np.array([replicate])
    # In these coordinates the model-based covariance is the identity.
    white = np.linalg.solve(likelihood.coordinates.to_user, root)
    if has_corners(likelihood, point):
        sides = sided_scores(likelihood, point, which)
        meat = sum(sandwich.meat(white.T @ scores[0]) for scores in sides) / 2
        curvature = white.T @ density_curvature(likelihood, point, which) @ white
        half = inverse_root(curvature[None], ~root[None].any(1))[0]
        root = root @ half @ half.T
    else:
        meat = sandwich.meat(
            white.T @ likelihood.chain(likelihood.by_row(point, which, True)[1])[0]
        )
    if not np.isfinite(meat).all():
        return root * np.nan
    values, vectors = np.linalg.eigh(meat)
    return root @ (vectors * np.sqrt(np.maximum(values, 0)))
