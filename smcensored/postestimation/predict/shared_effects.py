"""The effects that future units share with their groups, and the evidence about each effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._types import Array, Data
from smcensored.data.groups import Groups
from smcensored.data.rows import Rows
from smcensored.data.tables.columns import Source
from smcensored.distributions.family import Family
from smcensored.distributions.forms.effect_mixture import EffectGrid
from smcensored.likelihood.effect_posteriors import given_whole_group, joined
from smcensored.likelihood.problem import Problem, linear
from smcensored.simulation.group_effects import draw_effects
from smcensored.specification.new_data.new_labels import fitted_codes, read_new_groups
from smcensored.specification.new_data.new_rows import NewRows
from smcensored.specification.record import Specification

_BLOCK = 2**20  # draws times rows of evidence at a time


@dataclass(frozen=True)
class SharedEffects:
    """Which effect each unit has, and what is known of each effect.

    Attributes
    ----------
    evidence
        Problems whose groups, one problem after another, are the effects. Their rows are all that
        is known of those groups, and a row's weight is the number of such rows in its group.
    codes
        The position of each unit's effect.
    """

    evidence: list[Problem]
    codes: Array

    def take(self, units: Array | slice) -> SharedEffects:
        return replace(self, codes=self.codes[units])

    def posterior(self, params: Array) -> EffectGrid:
        """The distribution of each effect, at one vector of coefficients."""
        return joined([given_whole_group(problem, params) for problem in self.evidence])

    def draw(self, params: Array, reps: int, rng: np.random.Generator) -> Array:
        """Effects (replicate, effect), at one row of ``params`` or at one for each replicate."""
        check_size("The groups' effects", reps, int(self.codes.max(initial=0)), "Use fewer draws")
        parts = [np.empty((reps, 0))]
        for problem in self.evidence:
            for run in _unweighted_runs(problem, max(1, _BLOCK // reps)):
                assert run.groups is not None
                eta = linear(run.predictors, params)
                drawn = draw_effects(
                    run.family, eta, run.groups, reps, rng, run.rows, run.continuing
                )
                parts.append(drawn[:, np.unique(run.groups, return_index=True)[1]])
        return np.hstack(parts)


def _unweighted_runs(problem: Problem, size: int) -> list[Problem]:
    """Runs of whole groups with about ``size`` rows, each row repeated as its weight says."""
    assert problem.groups is not None
    order = np.argsort(problem.groups, kind="stable")
    # A row of which nothing is known need not be repeated.
    repeats = np.where(problem.rows.lower == -np.inf, 1, problem.rows.counts).astype(int)
    check_size("The units whose ages are given", int(repeats.sum()), 1, "Forecast fewer at a time")
    order = np.repeat(order, repeats[order])
    firsts = np.flatnonzero(np.diff(problem.groups[order], prepend=-1))
    cuts = firsts[np.flatnonzero(np.diff(firsts // size, prepend=-1))]
    return [problem.take(rows) for rows in np.split(order, cuts[1:])]


def _fitted_evidence(spec: Specification, groups: Array) -> Problem:
    """The rows in use of each of these fitted ``groups`` in turn. A group may come many times."""
    problem = spec.problem
    assert problem.groups is not None
    used = np.flatnonzero(problem.rows.counts > 0)
    used = used[np.argsort(problem.groups[used], kind="stable")]
    sizes = np.bincount(problem.groups[used], minlength=groups.max() + 1)
    owners = np.repeat(np.arange(len(groups)), sizes[groups])
    rows = used[(np.cumsum(sizes) - sizes)[groups][owners] + copy_numbers(sizes[groups])]
    taken = problem.take(rows)
    return replace(taken, rows=replace(taken.rows, weights=None), groups=owners)


def copy_numbers(counts: Array) -> Array:
    """For things that are each repeated ``counts`` times in a row: which copy each is, from 0."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def of_fitted_rows(spec: Specification, rows: Array, copies: Array) -> SharedEffects:
    """For units that are these copies of these fitted rows.

    A count repeats a whole group, so each copy of a group has an effect of its own.
    """
    assert spec.problem.groups is not None
    pairs = np.column_stack([spec.problem.groups[rows], copies])
    distinct, codes = np.unique(pairs, axis=0, return_inverse=True)
    return SharedEffects(
        [_fitted_evidence(spec, distinct[:, 0])] if len(rows) else [], codes.ravel()
    )


@quiet
def of_new_rows(
    spec: Specification,
    family: Family,
    exog: Data | None,
    rows: NewRows,
    groups: Any,
    counts: Array | None,
    use_fitted: bool,
) -> SharedEffects:
    """For the complete ones of some new rows, which name their groups by ``groups``.

    With ``use_fitted``, a fitted group's label means that group. Of any other group, all that is
    known is that its units, ``counts`` for each row, have lasted until their ``given``.
    """
    assert family.random_effect is not None
    codes, names = read_new_groups(spec, exog, groups, rows.index)
    codes, index = codes[rows.positions], rows.index[rows.positions]
    advice = "Give each row the label of its group; a new label is a new group."
    Source("groups", index).check(codes < 0, "is missing", advice)
    present, codes = np.unique(codes, return_inverse=True)
    if not len(codes):
        return SharedEffects([], codes)
    names, key = [names[code] for code in present], family.random_effect.key
    Groups(codes, names, "groups").require_constant(
        rows.predictors[key].dense,
        Source(f"The design of {family.names[key]}", index),
        "It takes only covariates of whole groups.",
    )
    fitted = fitted_codes(spec, names) if use_fitted else np.full(len(names), -1)
    evidence = [_fitted_evidence(spec, fitted[fitted >= 0])] if (fitted >= 0).any() else []
    if (fitted < 0).any():
        ages = np.full(len(codes), -np.inf) if rows.given is None else rows.given
        if exog is None and spec.kept is not None and spec.problem.continuing is not None:
            # As in the fit, the start of a subject's later row says nothing of the effect.
            ages = np.where(spec.problem.continuing[rows.positions], -np.inf, ages)
        silent = (family.working(ages) == -np.inf) | (False if counts is None else counts == 0)
        survivals = Rows(np.where(silent, -np.inf, ages), np.full(len(codes), np.inf), counts)
        whole = Problem(family, survivals, rows.predictors, codes)
        evidence.append(whole.take(np.flatnonzero(fitted[codes] < 0)))
    positions = np.argsort(np.argsort(fitted < 0, kind="stable"))
    return SharedEffects(evidence, positions[codes])
