"""The posterior distribution of a group's effect, at given coefficients, on a grid of effects.

Its density is that of the effect over all groups, times the likelihood of some rows given the
effect. Which rows those are depends on the question:

- `given_whole_group` takes all of a group's rows, for what will happen next in that group.
- `given_earlier_rows` takes, for each row, the earlier rows of its subject and the fact that its
  group was sampled. Residuals and predictions along a history rest on that.

`mixed_over` makes the distribution of a row from either. Random draws of an effect are in
``simulation/group_effects.py``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import EXACT, INTERVAL, LEFT, MASKED, RIGHT, Rows, kinds
from smcensored.distributions.family import Family
from smcensored.distributions.forms.effect_mixture import EffectGrid, EffectMixture, log_of_window
from smcensored.likelihood.problem import Predictor, Problem, linear

_RUN_ROWS = 1024  # rows of whole groups at a time, which share their number of nodes
_LEAST_NODES, _MOST_NODES = 33, 2049
# A whole group's grid serves rows that it has not seen. This many nodes resolve a row's cdf even
# if the effect makes up 99.9% of the variance.
_NODES_FOR_NEW_ROWS = 513
_STRETCH = 4.0  # standard deviations of the effect, within which the nodes are about evenly spaced
_FIRST_REACH = 6.0  # on the stretched scale: 8.5 standard deviations
_DROP = 25.0  # a grid goes on until each log density has fallen by this much
_MOST_PASSES = (
    60  # far more than it takes to find any peak, and then to double up to the most nodes
)
# As in the trapezoid rule of a fit, this Fourier coefficient bounds the error of the sum.
_FREQUENCY, _TOLERANCE = 0.4, 1e-5
_LOG_OF_ZERO = -600.0  # stands for the log of an exact response of 0, and e^t does not underflow


@quiet
def given_whole_group(problem: Problem, params: Array) -> EffectGrid:
    """The posterior of each group's effect given all its rows, in the order of the groups' codes.

    A row's weight is the number of such rows in its group.
    """
    assert problem.groups is not None
    runs = _runs(problem, np.argsort(problem.groups, kind="stable"))
    return joined([_of_whole_groups(run, params, _NODES_FOR_NEW_ROWS, [0]) for _, run in runs])


@quiet
def posterior_moments(problem: Problem, params: Array) -> Array:
    """The mean and the standard deviation (2, group) of each intercept or frailty.

    They are those of `given_whole_group`.
    """
    assert problem.groups is not None and problem.family.random_effect is not None
    is_frailty, parts = bool(problem.family.random_effect.frailty), []
    # The moments of a skewed frailty lie further out than its own density reaches.
    powers = [0, 2] if is_frailty else [0]
    for _, run in _runs(problem, np.argsort(problem.groups, kind="stable")):
        effects, log_weights = _of_whole_groups(run, params, _LEAST_NODES, powers)
        weights = np.exp(log_weights)
        if is_frailty:
            log_mean = special.logsumexp(effects + log_weights, axis=1, keepdims=True)
            mean = np.exp(log_mean)
            deviations = mean * np.expm1(effects - log_mean)
        else:
            mean = (weights * effects).sum(1, keepdims=True)
            deviations = effects - mean
        variance = np.where(weights > 0, weights * deviations**2, 0).sum(1)
        parts.append([mean[:, 0], np.sqrt(variance)])
    return np.hstack(parts)


@quiet
def given_earlier_rows(problem: Problem, subjects: Array, params: Array) -> EffectGrid:
    """For each row, the posterior of its group's effect as the row begins.

    It is given the outcomes of the earlier rows of the row's subject, and given that the first row
    of every subject of the group lay in its truncation window, since the group was sampled for
    that. The outcomes of other subjects do not count. ``subjects`` has a code for each row.
    """
    assert problem.groups is not None
    order = np.lexsort((problem.rows.window[0], subjects, problem.groups))
    grids = [_as_rows_begin(run, subjects[rows], params) for rows, run in _runs(problem, order)]
    return EffectGrid(*(a[np.argsort(order)] for a in joined(grids)))


def mixed_over(
    family: Family, predictors: list[Predictor], grid: EffectGrid, window: tuple[Array, Array]
) -> tuple[Family, list[Predictor]]:
    """The family and the predictors of rows whose effects each have a distribution in ``grid``."""
    count = len(grid.effects)
    position = Predictor(np.empty((count, 0)), np.arange(count, dtype=float))
    return EffectMixture(family, grid, window), [*predictors, position]


def _runs(problem: Problem, order: Array) -> Iterator[tuple[Array, Problem]]:
    """The positions and the problem of each run of whole groups; ``order`` sorts by group."""
    assert problem.groups is not None
    firsts = np.flatnonzero(np.diff(problem.groups[order], prepend=-1))
    cuts = firsts[np.flatnonzero(np.diff(firsts // _RUN_ROWS, prepend=-1))]
    for rows in np.split(order, cuts[1:]):
        yield rows, problem.take(rows)


class _Run:
    """Rows sorted by group, with their log-likelihoods (row, node) at effects (group, node)."""

    def __init__(self, problem: Problem, params: Array) -> None:
        effect = problem.family.random_effect
        assert problem.groups is not None and effect is not None
        self.effect, self.rows, self.groups = effect, problem.rows, problem.groups
        self.family = problem.family.given_effect.recorded
        self.starts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        count = len(self.rows)
        self.eta = [np.broadcast_to(e, count)[:, None] for e in linear(problem.predictors, params)]
        self.sd = effect.mixing.sd(self.eta[effect.key][self.starts])

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def log_likelihoods(self, rows: Rows, effects: Array) -> Array:
        """Of ``rows``, which are the run's own or other outcomes of them, ignoring truncation."""
        return _log_likelihoods(
            self.family, rows, self.effect.given(effects[self.groups], self.eta)
        )

    def log_windows(self, effects: Array) -> Array:
        start, stop = (end[:, None] for end in self.rows.window)
        eta = self.effect.given(effects[self.groups], self.eta)
        return log_of_window(self.family, start, stop, eta)

    def resolve(
        self, log_likelihoods: Callable[[Array], Array], owners: Array, nodes: int
    ) -> EffectGrid:
        """Posteriors on a grid for each group, wide and fine enough for all that it ``owns``.

        ``log_likelihoods`` takes effects (group, node) and gives values (posterior, node).
        ``owners`` has the group of each posterior.
        """
        mixing, sd = self.effect.mixing, self.sd
        low, high = np.outer([-_FIRST_REACH, _FIRST_REACH], np.ones(len(sd)))
        for _ in range(_MOST_PASSES):
            places = np.linspace(low, high, nodes, axis=1) / _STRETCH
            effects = sd * _STRETCH * np.sinh(places)
            prior = mixing.tilt * effects - mixing.penalty(effects, False)[0] / sd**2
            logs = log_likelihoods(effects) + (prior + np.log(np.cosh(places)))[owners]
            logs = np.fmax(logs, -np.inf)
            logs -= special.logsumexp(logs, axis=1, keepdims=True)
            matters = np.zeros(effects.shape, bool)
            np.logical_or.at(matters, owners, logs > -_DROP)
            ends = _better_ends(low, high, matters)
            if (ends[0] != low).any() or (ends[1] != high).any():
                low, high = ends
                continue
            waves = np.exp(2j * np.pi * _FREQUENCY * np.arange(nodes))
            if nodes >= _MOST_NODES or not (np.abs(np.exp(logs) @ waves) > _TOLERANCE).any():
                break
            nodes = 2 * nodes - 1
        return EffectGrid(effects[owners], logs)


def _better_ends(low: Array, high: Array, matters: Array) -> tuple[Array, Array]:
    """The ends of each grid, widened if an end node ``matters``, and narrowed if few nodes do."""
    last_node, width = matters.shape[1] - 1, high - low
    below, above = matters.argmax(1), matters[:, ::-1].argmax(1)  # idle nodes at each end
    step = width / last_node * (below + above > 0.3 * last_node)
    low = np.where(matters[:, 0], low - width / 3, low + step * np.maximum(below - 1, 0))
    return low, np.where(matters[:, -1], high + width / 3, high - step * np.maximum(above - 1, 0))


def _of_whole_groups(problem: Problem, params: Array, nodes: int, powers: list[int]) -> EffectGrid:
    """`given_whole_group` for rows in order of group, on at least so many ``nodes``.

    The grid also resolves the density times each of these ``powers`` of e^u, of which 0 is first.
    """
    run = _Run(problem, params)
    count = len(run.starts)

    def log_likelihoods(effects: Array) -> Array:
        terms = run.log_likelihoods(run.rows, effects)
        if problem.continuing is not None:
            terms -= np.where(problem.continuing[:, None], run.log_windows(effects), 0)
        totals = run.sum(terms * run.rows.counts[:, None])
        return np.vstack([totals + power * effects for power in powers])

    grid = run.resolve(log_likelihoods, np.tile(np.arange(count), len(powers)), nodes)
    return EffectGrid(*(a[:count] for a in grid))


def _as_rows_begin(problem: Problem, subjects: Array, params: Array) -> EffectGrid:
    """`given_earlier_rows` for rows in order of group, subject and time."""
    run, rows, count = _Run(problem, params), problem.rows, len(problem.rows)
    is_first = np.diff(subjects, prepend=-1) != 0
    firsts, in_use = np.flatnonzero(is_first), rows.counts[:, None] > 0
    lengths = np.diff(firsts, append=count)
    # The grid must also resolve the density of a failure at the end of each row.
    end = np.where(rows.upper < np.inf, rows.upper, rows.lower)
    failures = Rows(end, np.where(np.isfinite(end), end, np.inf))

    def log_likelihoods(effects: Array) -> Array:
        windows = np.where(in_use, run.log_windows(effects), 0)
        own = np.where(in_use, run.log_likelihoods(rows, effects) - windows, 0)
        before = run.sum(np.where(is_first[:, None], windows, 0))[run.groups]
        for position in range(1, lengths.max()):
            later = firsts[lengths > position] + position
            before[later] = before[later - 1] + own[later - 1]
        return np.vstack([before, before + run.log_likelihoods(failures, effects) - windows])

    grid = run.resolve(log_likelihoods, np.tile(run.groups, 2), _LEAST_NODES)
    return EffectGrid(*(a[:count] for a in grid))


def _log_likelihoods(family: Family, rows: Rows, eta: Predictors) -> Array:
    """The log density or probability (row, node) of each row, at predictors (row, node or 1)."""
    lower, upper = (family.working(end)[:, None] for end in (rows.lower, rows.upper))
    kind = np.where(rows.lower == rows.upper, EXACT, kinds(lower[:, 0], upper[:, 0]))
    out = np.zeros(np.broadcast_shapes(*map(np.shape, eta)))
    causes = MASKED if rows.causes is None else rows.causes
    for code, label in [(MASKED, None), *enumerate(family.causes)]:
        own = family if label is None else family.of_cause(label)
        for name, wanted, bounds in (
            ("logpdf", EXACT, [np.where(lower == -np.inf, _LOG_OF_ZERO, lower)]),
            ("logsf", RIGHT, [lower]),
            ("logcdf", LEFT, [upper]),
            (
                "loginterval",
                INTERVAL,
                [lower, upper, family.width(rows.lower, rows.upper)[:, None]],
            ),
        ):
            if (chosen := (kind == wanted) & (causes == code)).any():
                arguments = [bound[chosen] for bound in bounds]
                out[chosen] = getattr(own, name)(*arguments, [e[chosen] for e in eta]).v
    return out


def joined(grids: list[EffectGrid]) -> EffectGrid:
    """One grid after another, each padded with nodes of no weight to the length of the longest."""
    nodes = max(grid.effects.shape[1] for grid in grids)

    def padded(values: Array, fill: float) -> Array:
        return np.pad(values, ((0, 0), (0, nodes - values.shape[1])), constant_values=fill)

    return EffectGrid(
        np.vstack([padded(grid.effects, 0.0) for grid in grids]),
        np.vstack([padded(grid.log_weights, -np.inf) for grid in grids]),
    )
