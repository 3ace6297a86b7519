"""The causes that a study records: one for each failure that it sees, unless that is masked.

A row that stands for several failures becomes one row for each cause, and one for the masked.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import MASKED, OPEN, Rows
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Problem


def seen_to_fail(rows: Rows) -> Array:
    """A mask of the rows in use that record a failure."""
    return np.asarray(rows.failed & (rows.kinds() != OPEN) & (rows.counts > 0))


def masking_rate(rows: Rows) -> float:
    """The share of the failures whose cause is not recorded; 0 if the rows have no causes."""
    if rows.causes is None:
        return 0.0
    failures = seen_to_fail(rows) * rows.counts
    return float((failures * (rows.causes == MASKED)).sum() / max(failures.sum(), 1))


@quiet
def cause_chances(family: Family, eta: Predictors, rows: Rows) -> Array:
    """The chance (..., row, cause) of each cause, given the time or the interval of a failure.

    It is 0 for all causes in a row that does not record a failure.
    """
    failed, lower, upper, *eta = np.broadcast_arrays(
        seen_to_fail(rows), rows.lower, rows.upper, *eta
    )
    logs = np.full((*failed.shape, len(family.causes)), -np.inf)
    exact, bounded = failed & (lower == upper), failed & (lower < upper)
    t = family.working(np.maximum(lower[exact], np.finfo(float).tiny))
    # Inspections give the same few intervals over and over, and each takes a quadrature.
    intervals = np.stack([a[bounded] for a in (lower, upper, *eta)])
    (low, high, *own), which = np.unique(intervals, axis=1, return_inverse=True)
    width = np.where(low > 0, family.width(low, high), np.inf)
    for code, label in enumerate(family.causes):
        cause = family.of_cause(label)
        if exact.any():
            logs[exact, code] = cause.logpdf(t, [e[exact] for e in eta]).v
        if bounded.any():
            found = cause.loginterval(family.working(low), family.working(high), width, own)
            logs[bounded, code] = found.v[which.ravel()]
    chances = np.nan_to_num(np.exp(logs - logs.max(-1, keepdims=True)))
    return np.asarray(np.nan_to_num(chances / chances.sum(-1, keepdims=True)))


def _recorded_chances(problem: Problem, eta: Predictors, masking: float) -> Array:
    """As `cause_chances`, with a last column for a row that gets no cause."""
    named = cause_chances(problem.family, eta, problem.rows) * (1 - masking)
    unnamed = np.where(named.any(-1, keepdims=True), masking, 1.0)
    return np.concatenate([named, unnamed], -1)


def with_true_causes(rows: Rows, causes: Array, masking: float, rng: np.random.Generator) -> Rows:
    """Rows of one unit each, with the causes of those seen to fail, less a share ``masking``."""
    recorded = seen_to_fail(rows)
    if masking:
        recorded = recorded & (rng.random(causes.shape) >= masking)
    return replace(rows, causes=np.where(recorded, causes, MASKED))


def with_drawn_causes(
    problem: Problem, eta: Predictors, masking: float, rng: np.random.Generator
) -> Problem:
    """Independent rows with random causes, given their times or intervals (replicate, row)."""
    rows = problem.rows
    units = rng.multinomial(rows.counts.astype(int), _recorded_chances(problem, eta, masking))
    if np.any(seen_to_fail(rows) & (rows.counts > 1)):
        return _one_row_per_cause(problem, 1.0 * units)
    named = units[..., :-1]
    return problem.with_rows(
        replace(rows, causes=np.where(named.any(-1), named.argmax(-1), MASKED))
    )


def with_expected_causes(problem: Problem, eta: Predictors, masking: float) -> Problem:
    """Independent rows, with the weight of each failure shared among the causes by chance."""
    chances = _recorded_chances(problem, eta, masking)
    return _one_row_per_cause(problem, problem.rows.counts[..., None] * chances)


def _one_row_per_cause(problem: Problem, weights: Array) -> Problem:
    """A row for each positive weight (..., row, column), whose last column has no cause."""
    columns = weights.shape[-1]
    source, column = np.nonzero(weights.reshape(-1, *weights.shape[-2:]).any(0))
    each = problem.take(source)
    causes = np.where(column == columns - 1, MASKED, column)
    return each.with_rows(replace(each.rows, weights=weights[..., source, column], causes=causes))
