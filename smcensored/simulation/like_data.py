"""The simulator of other samples like an observed one.

They have its covariates, groups, truncation windows and rate of masked causes. They are censored by
the stated scheme, or else by the cells that the rows show, or else as estimated from the rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.schemes import Complete, Grouped, Scheme, TypeI
from smcensored.schemes._estimated import Estimated, evident_grouping
from smcensored.simulation.recorded_causes import masking_rate
from smcensored.simulation.simulator import Simulator
from smcensored.simulation.spells import Spells

_MANY_UNITS = 2000  # drawing counts pays with this many units, and several for each row and cell


@quiet
def has_cure(family: Family, predictors: list[Predictor], params: Array) -> bool:
    """Whether some units may never fail."""
    return bool(np.any(family.log_mass_at_infinity(linear(predictors, params)) > -np.inf))


@quiet
def simulator_like(
    problem: Problem, params: Array, scheme: Scheme | None = None, ties: bool = False
) -> Simulator:
    """Samples like that of ``problem``, from the coefficients ``params``.

    With ``ties``, failures that far outnumber the rows may share values, as the data's do.
    """
    family, counts = problem.family, problem.rows.counts.astype(int)
    used = problem.take(counts > 0)
    # A cell with a count of 0 is still a cell, but a group with no weight is no part of the data.
    cells = problem.rows if problem.groups is None else used.rows
    scheme = None if family.joint else scheme or evident_grouping(cells)
    plain = Simulator(family, problem.predictors, params, int(counts.sum()), scheme)
    plain.masking = masking_rate(problem.rows)
    cured = has_cure(family, used.predictors, params)
    if problem.groups is None:
        if counted := _by_counts(plain, used, cured, ties):
            return counted
        if plain.identical and (scheme or family.joint):
            return plain
    elif family.random_effect is None:
        raise ValueError("Groups that share no random effect cannot be simulated from the model.")
    each = _one_row_per_unit(problem)
    rows, spells = each.rows, Spells.of(each)
    leaving = None if spells is None else spells.is_last
    return replace(
        plain,
        predictors=each.predictors,
        scheme=None if family.joint else scheme or Estimated(rows, cured, leaving),
        truncation=(rows.entry, rows.right_truncation),
        groups=each.groups,
        continuing=each.continuing,
        spells=spells,
    )


def _by_counts(plain: Simulator, used: Problem, cured: bool, ties: bool) -> Simulator | None:
    """A simulator that draws counts in cells, if the units far outnumber the rows in ``used``."""
    cells: Estimated | Grouped
    if ties and plain.family.regular and isinstance(plain.scheme, Complete | TypeI | None):
        cells = Estimated(used.rows, cured)
    elif isinstance(plain.scheme, Grouped) and not plain.identical:
        cells = plain.scheme
    else:
        return None
    if plain.units <= _MANY_UNITS + 4 * len(used.rows) * (len(cells.edges) + 4):
        return None
    counts = used.rows.counts.astype(int)
    columns = [a for p in used.predictors for a in (p.dense, p.offset + 0 * counts)]
    table = np.column_stack([*columns, *used.rows.window])
    strata = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    return replace(plain, predictors=used.predictors, scheme=cells, counts=counts, strata=strata)


def _one_row_per_unit(problem: Problem) -> Problem:
    """The problem with each row, or each whole group, repeated as many times as it counts."""
    counts = problem.rows.counts.astype(int)
    advice = "Use Wald or profile limits"
    check_size("One row for each unit", int(counts.sum()), problem.size + 4, advice)
    source = np.repeat(np.arange(len(counts)), counts)
    each = problem.take(source)
    each = each.with_rows(replace(each.rows, weights=None))
    if each.groups is None:
        return each
    copy = np.arange(len(source)) - (counts.cumsum() - counts)[source]
    groups = np.unique(each.groups * counts.max() + copy, return_inverse=True)[1]
    return replace(each, groups=groups)
