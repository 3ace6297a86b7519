"""Whether one model is a special case of another, as a likelihood-ratio test needs.

No table of families is kept. The larger family is fitted to the smaller one's exact cell
probabilities, which shows whether it contains that distribution, and through which parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import parameter_spans
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status

_EDGES = special.expit(np.linspace(-6, 6, 25))  # probabilities that reach far into both tails
_UNITS = 1e6  # so many that the solver's tolerance is far below the next one
_SAME = 1e-8  # the Kullback-Leibler divergence under which two distributions are one
_STEP = 0.1  # of a predictor, to see which others move with it


@dataclass
class Embedding:
    """Near its fit, the smaller family at ``eta`` is the larger at ``shift + jacobian @ eta``.

    ``jacobian`` is None where the smaller is only a limit of the larger.
    """

    shift: Array
    jacobian: Array | None


@quiet
def embedding(
    large: Family, held: list[Predictor], small: Family, eta: Array, moving: list[int]
) -> Embedding | None:
    """How ``large`` contains ``small`` as its ``moving`` predictors vary; None if it does not.

    ``held`` has one row, and shows which parameters of ``large`` are fixed.
    """
    if large is small:
        return Embedding(np.zeros(len(eta)), np.eye(len(eta)))
    if large.causes and small.causes:
        return _by_cause(large, held, small, eta, moving)
    ones = np.ones((len(_EDGES) + 1, 1))
    predictors = [
        Predictor(ones) if p.width else Predictor(ones[:, :0], float(np.mean(p.offset)))
        for p in held
    ]
    free = [k for k, p in enumerate(predictors) if p.width]
    steps = np.zeros((1 + len(moving), len(eta)))
    for step, j in zip(steps[1:], moving):
        step[j] = _STEP * (
            small.unit(list(eta)) if j == small.location else small.parameters[j].unit
        )
    points, start, inside = np.tile([p.offset for p in predictors], (len(steps), 1)), None, True
    for point, step in zip(points, steps):
        below = _EDGES * -np.expm1(small.log_mass_at_infinity(list(eta + step)))
        edges = small.ppf(below, list(eta + step))
        probabilities = np.diff(below, prepend=0, append=1)
        if not np.isfinite(large.working(edges)).all():
            return None
        rows = Rows(np.append(-np.inf, edges), np.append(edges, np.inf), _UNITS * probabilities)
        found = maximise(Problem(large, rows, predictors), start=start)
        if not probabilities @ np.log(probabilities) - found.llf[0] / _UNITS < _SAME:
            return None
        point[free] = start = found.params[0]
        inside &= found.status[0] == Status.CONVERGED
    jacobian = np.zeros((len(held), len(eta)))
    jacobian[:, moving] = np.round((points[1:] - points[0]).T / steps[1:].sum(1), 2)
    return Embedding(points[0] - jacobian @ eta, jacobian if inside else None)


def _by_cause(
    large: Family, held: list[Predictor], small: Family, eta: Array, moving: list[int]
) -> Embedding | None:
    """Each cause must contain its namesake."""
    shift, jacobian, inside = (
        np.zeros(len(large.names)),
        np.zeros((len(large.names), len(eta))),
        True,
    )
    spans = parameter_spans(small.causes)
    for label, wide in parameter_spans(large.causes).items():
        if (own := spans.get(label)) is None:
            return None
        moves = [j - own.start for j in moving if own.start <= j < own.stop]
        how = embedding(large.causes[label], held[wide], small.causes[label], eta[own], moves)
        if how is None:
            return None
        shift[wide], jacobian[wide, own] = how.shift, 0 if how.jacobian is None else how.jacobian
        inside &= how.jacobian is not None
    # What the causes share, a random effect, comes last. Without it, its variance is on a boundary.
    in_large, in_small = (getattr(family, "mixing", None) for family in (large, small))
    if in_small not in (None, in_large):
        return None
    if in_small:
        jacobian[-1, -1] = 1
    elif in_large:
        shift[-1], inside = -large.parameters[-1].limit, False
    return Embedding(shift, jacobian if inside else None)


def _spanned(columns: Array, matrix: Array, slack: float = 0.0) -> bool:
    """Whether the columns lie in the column space of the matrix."""
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(lengths > 0, lengths, 1)
    left = columns - matrix @ np.linalg.lstsq(matrix, columns, rcond=1e-13)[0]
    # Beside the variation of a column, or the rounding of one that is far from zero.
    allowed = slack + 1e-6 * columns.std(0) + 1e-10 * np.abs(columns).max(0)
    return bool((np.sqrt((left**2).mean(0)) <= allowed).all())


def designs_nested(large: list[Predictor], small: list[Predictor], how: Embedding) -> bool:
    """Whether the larger model's predictors can follow the smaller's, on the same rows."""
    if how.jacobian is None:
        columns, matrix = (np.hstack([p.dense for p in each]) for each in (small, large))
        return _spanned(columns, matrix)
    for own, shift, row in zip(large, how.shift, how.jacobian):
        offset = shift - own.offset + sum(s * p.offset for s, p in zip(row, small))
        # The shift is exact within one family, and otherwise comes from a fit.
        slack = 1e-4 if how.shift.any() else 1e-9
        if not _spanned((offset + np.zeros(len(own.dense)))[:, None], own.dense, slack):
            return False
        if not all(_spanned(p.dense, own.dense) for s, p in zip(row, small) if s and p.width):
            return False
    return True
