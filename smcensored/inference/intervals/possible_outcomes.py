"""All that might have been seen under a fit, as rows whose weights are their probabilities.

A weighted sum over them is an expectation. It is by a fixed rule, or from a fixed seed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.data.rows import INTERVAL, OPEN, Rows
from smcensored.distributions.functionals.log_functions import log_beyond
from smcensored.inference.replication import Study
from smcensored.likelihood.problem import Problem, linear
from smcensored.numerics.jet import complement
from smcensored.schemes import Grouped
from smcensored.schemes._estimated import Estimated, evident_grouping
from smcensored.simulation.like_data import has_cure
from smcensored.simulation.recorded_causes import masking_rate, with_expected_causes
from smcensored.simulation.simulator import pooled

# Gauss-Hermite on the probit scale, where a score is nearly a polynomial.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_SHARES, _WEIGHTS = special.ndtr(_NODES), _WEIGHTS / _WEIGHTS.sum()
_PLENTY = 20  # events for each coefficient, with which the sample's own sums are as good
_LEVERAGE = 0.1  # unless a unit has more than this: it is one of under ten that set a coefficient
_FEWEST = 3  # groups for each coefficient, with which their own sums are better than none
_AMPLE = 100  # events for each coefficient, with which it is no matter that a failure ends the test
_TESTS = 100  # simulated, for up to four coefficients: they set r* to about 0.03
_MOST_CELLS = 2**20  # rows times inspections: past this, too, the sample's own sums serve
_RARE = 1e-14  # an outcome this unlikely adds nothing, and its score may overflow


class PossibleOutcomes(NamedTuple):
    """Each run of ``together`` rows is one outcome, which is independent of the others."""

    problem: Problem
    together: int = 1
    caution: str | None = None


@quiet
def outcomes(study: Study, params: Array) -> PossibleOutcomes:
    """Under the coefficients (replicate, coefficient), and the plan or censoring of the data.

    Where those do not say what else might have been seen, the data stand for their own
    distribution, as in Severini (1999), Biometrika 86, 235-247.
    """
    problem, family = study.problem, study.problem.family
    if problem.groups is not None:
        return _more_groups(study, params)
    if family.recorded is not family or family.levels_off or family.bounded:
        return PossibleOutcomes(problem)
    caution, events = None, study.events / problem.size
    if not (study.planned.independent_units or study.cured) and events < _AMPLE:
        if study.planned.simulator(params[0]).width * _TESTS <= _MOST_CELLS:
            return _whole_tests(study.planned, params)
        caution = "With so many units, rstar treats this test as if a time had ended it."
    few = events < _PLENTY or (len(problem.rows) * len(_NODES) <= _MOST_CELLS and _rare(problem))
    return PossibleOutcomes(_by_row(study, params) if few else problem, 1, caution)


def _rare(problem: Problem) -> bool:
    """Whether some coefficient rests on a few units, as that of a rare level does."""
    counts = np.atleast_2d(problem.rows.counts).mean(0)
    for x in (p.dense for p in problem.predictors if not p.constant):
        x = x / (np.abs(x).max(0) + 1e-300)
        leverage = (x @ np.linalg.pinv((x.T * counts) @ x, hermitian=True) * x).sum(1)
        if leverage[counts > 0].max() > _LEVERAGE:
            return True
    return False


def _more_groups(study: Study, params: Array) -> PossibleOutcomes:
    """Simulated copies of the groups, if their own sums are too few."""
    problem = study.problem
    count = problem.per_unit(problem.rows.counts).sum(-1).mean()
    if count >= _PLENTY * problem.size:
        return PossibleOutcomes(problem)
    try:
        simulator = study.simulator(params[0])
    except ValueError:  # the model does not say how another sample would be censored
        few = f"With only {count:.0f} groups, and no way to simulate more, rstar is rough."
        return PossibleOutcomes(problem, 1, few if count < _FEWEST * problem.size else None)
    assert simulator.groups is not None and len(params) == 1
    copies = int(min(_TESTS * problem.size // count, _MOST_CELLS // 16 // simulator.units)) + 1
    drawn = pooled(simulator(copies, np.random.default_rng(0)))
    weights = np.full(len(drawn.rows), 1 / copies)
    return PossibleOutcomes(drawn.with_rows(replace(drawn.rows, weights=weights)))


def _whole_tests(study: Study, params: Array) -> PossibleOutcomes:
    """Whole simulated tests, for a plan such as type II, where units censor one another."""
    count, simulator = max(_TESTS, _TESTS * params.shape[1] // 4), study.simulator(params[0])
    if len(params) > 1:
        simulator = replace(simulator, params=params.repeat(count, 0))
    tests = simulator(len(params) * count, np.random.default_rng(0))
    rows, width = tests.rows, len(tests.rows)
    each = tests.with_rows(Rows(*np.zeros((2, width)))).take(np.tile(np.arange(width), count))

    def end_to_end(values: Array) -> Array:
        return np.broadcast_to(values, (len(params) * count, width)).reshape(len(params), -1)

    causes = None if rows.causes is None else end_to_end(rows.causes)
    lower, upper, weights = map(end_to_end, (rows.lower, rows.upper, rows.counts))
    rows = Rows(lower, upper, weights, causes=causes)
    return PossibleOutcomes(each.with_rows(rows).select(np.arange(len(params))), width)


def _by_row(study: Study, params: Array) -> Problem:
    """For each row, every cell that it might fall in, and nodes where it is seen exactly."""
    problem, family = study.problem, study.problem.family
    rows, eta = problem.rows, [e[..., None] for e in linear(problem.predictors, params)]
    counts = rows.counts * (rows.kinds() != OPEN)
    inner: Array | None
    if exact := not np.any((rows.kinds() == INTERVAL) & (counts > 0)):
        cured = has_cure(family, problem.predictors, params)
        inner = np.array([_limits(rows.select(k), cured) for k in range(len(params))])
    elif (inner := _inspections(study)) is None:
        return problem
    start, stop = (end[:, None] + np.zeros((len(params), 1, 1)) for end in rows.window)
    edges = np.concatenate([start, np.clip(inner, start, stop), stop], -1)
    logsf = log_beyond(family, edges, eta)
    cdf = np.expm1(logsf - logsf[..., :1]) / np.expm1(logsf[..., -1:] - logsf[..., :1])
    cells = [edges[..., :-1], edges[..., 1:], np.diff(cdf)]
    if exact:  # the middle cell is seen exactly
        first, last = logsf[..., 1:2], logsf[..., 2:3]
        logq = first + np.log1p(_SHARES * np.expm1(last - first))
        y = family.response(family.quantile(complement(logq), logq, eta))
        nodes = y, y, cells[2][..., 1:2] * _WEIGHTS
        cells = [np.concatenate([a[..., ::2], b], -1) for a, b in zip(cells, nodes)]
    cells[2] = np.where(cells[2] > _RARE, cells[2], 0) * counts[..., None]
    source, cell = np.nonzero(cells[2].any(0))
    lower, upper, weights = (a[:, source, cell] for a in cells)
    each = problem.take(source)
    own = replace(each.rows, lower=lower, upper=upper, weights=weights, strict=None, causes=None)
    each = each.with_rows(own)
    if family.causes:
        each = with_expected_causes(each, linear(each.predictors, params), masking_rate(rows))
    return each.select(np.arange(len(params)))


def _limits(rows: Rows, cured: bool) -> Array:
    """The left and right censoring limit of each row of one sample (row, side)."""
    out, used = np.zeros((len(rows), 2)), (rows.counts > 0) & (rows.kinds() != OPEN)
    out[used] = np.column_stack(Estimated(rows.take(used), cured).median_limits())
    return out


def _inspections(study: Study) -> Array | None:
    """The times of inspection (..., row, time), up to that at which a row was withdrawn."""
    rows, scheme = study.problem.rows, study.scheme
    if scheme is None and rows.replicates == 1:
        scheme = evident_grouping(rows)
    if not isinstance(scheme, Grouped) or len(rows) * len(scheme.edges) > _MOST_CELLS:
        return None
    return np.minimum(scheme.edges, np.where(rows.upper == np.inf, rows.lower, np.inf)[..., None])
