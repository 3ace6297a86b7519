"""Random draws of the effect that a group shares, given what is known of the group's rows.

With nothing known, an effect comes from the frailty or random-intercept distribution itself.
Otherwise its density is that one times the likelihood of the rows given the effect. The quadrature
that integrates this product in a fit also says where its mass lies, and a draw inverts the
cumulative distribution on a finer grid over those nodes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.data.rows import EXACT, INTERVAL, LEFT, MASKED, OPEN, RIGHT, Rows, kinds
from smcensored.distributions.family import Family, RandomEffect
from smcensored.distributions.frozen import uniforms
from smcensored.likelihood.group_blocks import GroupBlock, Integrals

# Cells between two nodes of the quadrature. The log density is taken as straight within a cell,
# which is then about a seventh of a standard deviation wide, and errs by under 0.003.
_CELLS_PER_NODE = 3
_BLOCK_ROWS = 4096  # rows times replicates at a time, each taken at about a hundred effects
_LOG_OF_ZERO = -600.0  # stands for the log of an exact response of 0, and e^t does not underflow
_LEAST_LOG_DENSITY = -700.0  # below the highest: short of underflow, so that slopes stay finite


def has_group_effect(family: Family) -> bool:
    """Whether the rows of a group share a frailty or a random intercept."""
    return family.random_effect is not None


def given_effects(family: Family, eta: Predictors, effects: Array) -> tuple[Family, Predictors]:
    """The family and the predictors of rows whose groups have these effects (replicate, row)."""
    return family.given_effect, _effect_of(family).given(effects, eta)


@quiet
def draw_effects(
    family: Family,
    eta: Predictors,
    groups: Array,
    reps: int,
    rng: np.random.Generator,
    known: Rows | None = None,
    continuing: Array | None = None,
) -> Array:
    """The effect of each row's group (replicate, row): an intercept, or the log of a frailty.

    Parameters
    ----------
    family, eta
        A family with a group effect, and its predictors, which broadcast to (replicate, row).
    groups
        A code from 0 for each row.
    known
        What is known of each row's outcome: its interval or exact value, and perhaps its cause.
        It has no axis of replicates, and its weights are ignored. A group that is impossible
        under the model has NaN.
    continuing
        A mask of the rows that follow an earlier row of their subject. Such a row's likelihood
        is conditional on its window in ``known``. The window of any other row is already implied
        by its interval.
    """
    if known is None or not _informative(family, known).any():
        return _effect_of(family).draw_effects(eta, groups, reps, rng)
    chances = uniforms(rng, (reps, groups.max() + 1))
    return effect_quantiles(family, eta, groups, chances, known, continuing)


@quiet
def effect_quantiles(
    family: Family,
    eta: Predictors,
    groups: Array,
    chances: Array,
    known: Rows,
    continuing: Array | None = None,
) -> Array:
    """Quantiles (replicate, row) of the effect of each row's group, given what is ``known``.

    ``chances`` has the axes (replicate, group). The other arguments are those of `draw_effects`.
    """
    effect = _effect_of(family)
    evidence = _Evidence.of(known, groups, continuing)
    eta = [np.atleast_2d(e) for e in eta]
    points = max(len(e) for e in eta)  # 1 if all replicates have the same coefficients
    effects = np.full(chances.shape, np.nan)
    for run in evidence.runs(_BLOCK_ROWS):
        block, step = run.block(family), max(1, _BLOCK_ROWS // len(run.source))
        own = [e if e.shape[1] == 1 else e[:, run.source] for e in eta]
        for start in range(0, points, step):
            part = slice(start, start + step) if points > 1 else slice(None)
            count = min(step, points - start)
            at = [np.broadcast_to(e if len(e) == 1 else e[part], (count, e.shape[1])) for e in own]
            integrals = Integrals(block, at, family.given_effect.recorded, effect.key)
            wanted = chances[part, block.groups]
            drawn = _quantiles(effect, integrals, wanted.reshape(-1, len(integrals.places)))
            effects[part, block.groups] = drawn.reshape(wanted.shape)
    return effects[:, groups]


def _effect_of(family: Family) -> RandomEffect:
    assert family.random_effect is not None
    return family.random_effect


def _informative(family: Family, known: Rows) -> Array:
    """A mask of the rows of which anything is known."""
    bounded = kinds(family.working(known.lower), family.working(known.upper)) != OPEN
    return bounded if known.causes is None else bounded | (known.causes != MASKED)


class _Evidence(NamedTuple):
    """The factors of each group's likelihood given its effect, in order of group."""

    source: Array  # the row that each factor belongs to
    groups: Array
    lower: Array
    upper: Array
    causes: Array
    signs: Array  # -1 for the window of a continuing row, which divides

    @classmethod
    def of(cls, known: Rows, groups: Array, continuing: Array | None) -> _Evidence:
        count = len(known)
        later = np.flatnonzero(np.zeros(count) if continuing is None else continuing)
        source = np.append(np.arange(count), later)
        causes = np.full(count, MASKED) if known.causes is None else known.causes
        arrays = (
            source,
            groups[source],
            np.append(known.lower, known.window[0][later]),
            np.append(known.upper, known.window[1][later]),
            np.append(causes, np.full(len(later), MASKED)),
            np.append(np.ones(count), -np.ones(len(later))),
        )
        order = np.argsort(groups[source], kind="stable")
        return cls(*(a[order] for a in arrays))

    def runs(self, size: int) -> list[_Evidence]:
        """Successive parts of whole groups, each with about ``size`` factors or one group."""
        firsts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        cuts = firsts[np.flatnonzero(np.diff(firsts // size, prepend=-1))]
        return [_Evidence(*parts) for parts in zip(*(np.split(a, cuts[1:]) for a in self))]

    def block(self, family: Family) -> GroupBlock:
        """The factors in the form that the likelihood of groups integrates."""
        lower, upper = family.working(self.lower), family.working(self.upper)
        kind = np.where(self.lower == self.upper, EXACT, kinds(lower, upper))
        # A row with a cause did fail, so its open end does not take in the units that never do.
        kind = np.where((self.causes != MASKED) & np.isin(kind, (RIGHT, OPEN)), INTERVAL, kind)
        end = np.where(kind == LEFT, upper, lower)
        end = np.where((kind == EXACT) & (end == -np.inf), _LOG_OF_ZERO, end)
        width = np.where(lower == -np.inf, np.inf, family.width(self.lower, self.upper))
        new = np.diff(self.groups, prepend=-1) != 0
        return GroupBlock(
            groups=self.groups[new],
            starts=np.flatnonzero(new),
            owner=np.cumsum(new) - 1,
            kinds=kind,
            causes=self.causes,
            bounds=[end, upper, width],
            signs=self.signs,
            weights=np.ones(new.sum()),
            jacobian=np.zeros(new.sum()),
            designs=[],
            offsets=[],
            windows=False,
            by_hazard=False,
        )


def _quantiles(effect: RandomEffect, integrals: Integrals, chances: Array) -> Array:
    """The effects at which each integral's distribution reaches ``chances`` (draw, integral)."""
    mixing, out = effect.mixing, np.full(chances.shape, np.nan)
    within = np.arange(_CELLS_PER_NODE)[:, None] / _CELLS_PER_NODE
    for rule in mixing.rules(integrals, integrals.variances):
        sd = mixing.sd(integrals.variances[rule.units])
        nodes = np.sort(rule.z, axis=0) * sd
        inner = nodes[:-1, None] + within * np.diff(nodes, axis=0)[:, None]
        grid = np.vstack([inner.reshape(-1, len(sd)), nodes[-1:]])
        prior = mixing.tilt * grid - mixing.penalty(grid, False)[0] / sd**2
        log_density = integrals(rule.units, grid, False)[0] + prior
        out[:, rule.units] = _log_linear_quantiles(grid, log_density, chances[:, rule.units])
    return out


def _log_linear_quantiles(grid: Array, log_density: Array, chances: Array) -> Array:
    """Quantiles (draw, column) of densities whose logs are straight between the points of a grid.

    ``grid`` and the unnormalised ``log_density`` have the axes (point, column).
    """
    top = np.fmax.reduce(log_density, axis=0)
    log_density = np.fmax(log_density - top, _LEAST_LOG_DENSITY)
    width, rise = np.diff(grid, axis=0), np.diff(log_density, axis=0)
    rise = np.where(rise == 0, 1e-300, rise)
    mass = width * np.exp(log_density[:-1]) * (np.expm1(rise) / rise)
    edges = np.vstack([np.zeros(len(top)), mass.cumsum(0)]) / mass.sum(0)
    # Adding its position to each column's chances lets one sorted search serve all columns.
    column = np.arange(len(top))
    found = np.searchsorted((np.nan_to_num(edges) + 2 * column).T.ravel(), chances + 2 * column)
    cell = np.clip(found - len(edges) * column - 1, 0, len(mass) - 1), column
    share = np.nan_to_num((chances - edges[cell]) / np.diff(edges, axis=0)[cell]).clip(0, 1)
    along = np.log1p(share * np.expm1(rise[cell])) / rise[cell]
    return np.where(np.isfinite(top), grid[cell] + width[cell] * along.clip(0, 1), np.nan)
