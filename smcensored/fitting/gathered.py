"""The scores of a sandwich, summed within each partition.

A sandwich asks only for sums of squares and products, by row or by cluster. So a partition returns
a few scores with the same sums as its rows', or else one for each of its clusters.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import Array
from smcensored.data.partitions import Partitions, without_rows
from smcensored.data.sparse import Sparse
from smcensored.data.tables import labels
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.inference.covariance import Sandwich
from smcensored.likelihood.partitioned import Partitioned, PartitionLikelihood
from smcensored.specification.fitted_labels import groups_of
from smcensored.specification.record import Specification

_FIRST = np.zeros(1, int)


def _with_labels(problem: Partitioned, names: list[Any]) -> Partitions:
    if not all(isinstance(name, str) for name in names):
        raise TypeError("For a Dask DataFrame, groups takes the name of a column, or of two.")
    header = Table(without_rows(problem.parts.frame))
    for name in names:
        header.column(name)
    columns = dict.fromkeys([*problem.parts.columns, *header.matched.values()])
    return replace(problem.parts, columns=list(columns))


def _cells(spec: Specification, names: list[str]) -> tuple[Array, list[Array]]:
    """A code for each row's combination of labels, and in each way the label of each of those."""
    ways, cells = [groups_of(spec, name, "groups") for name in names], np.zeros(1, int)
    for name, (codes, known) in zip(names, ways):
        advice = "Fill it in, or drop those rows."
        Source(name, spec.sample.index).check(codes < 0, "has a missing label", advice)
        cells = cells * len(known) + codes
    _, first, cells = np.unique(cells, return_index=True, return_inverse=True)
    return cells, [np.array([*map(labels.fold, known)], object)[own[first]] for own, known in ways]


def clusters(problem: Partitioned, names: list[Any]) -> tuple[Array, Array]:
    """For the cells of every partition in turn: a code in each way, and the number of units."""

    def of_partition(spec: Specification) -> tuple[list[Array], Array]:
        cells, own = _cells(spec, names)
        return own, np.bincount(cells, spec.sample.counts)

    own, counts = zip(*_with_labels(problem, names).map(of_partition, "Reading clusters"))
    return np.array([pd.factorize(np.hstack(way))[0] for way in zip(*own)]), np.hstack(counts)


def scores(likelihood: PartitionLikelihood, x: Array, names: list[str]) -> Array:
    """Scores (coordinate, unit) of the cells of ``clusters``; with no ``names``, for the rows."""
    of_part = likelihood.of_part

    def of_partition(spec: Specification) -> Array:
        part = of_part(spec)
        sparse = part.preconditioner.sparse
        own = (
            part.sparse_scores(x[None], _FIRST) if sparse else part.unit_scores(x[None], _FIRST)[0]
        )
        if not names:
            values, vectors = np.linalg.eigh(Sandwich(spec.sample.counts).meat(own))
            return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
        cells = _cells(spec, names)[0]
        if isinstance(own, Sparse):
            return own.summed(cells).toarray().T
        return np.array([np.bincount(cells, row) for row in own])

    return np.hstack(_with_labels(likelihood.problem, names).map(of_partition, "Summing scores"))
