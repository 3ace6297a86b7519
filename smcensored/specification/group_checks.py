"""The checks of a model whose rows belong to groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcensored._errors import DataError
from smcensored.data.rows import OPEN
from smcensored.data.sample import Outline, Sample, has_terms
from smcensored.data.tables.columns import Source
from smcensored.specification.record import Specification


def weighted_by_group(sample: Sample, outline: Outline) -> tuple[Sample, Outline]:
    """The sample with each group's weight on all its rows, also on those that say nothing."""
    groups, rows = sample.groups, sample.rows
    if groups is None:
        raise TypeError(
            "A random effect needs groups=, the label of each row's group. For a frailty of each "
            "row's own, give every row a label of its own."
        )
    if rows.weights is None or sample.counts is None:
        return sample, replace(outline, groups=len(groups.labels))
    known = np.all([np.isfinite(matrix).all(1) for matrix in sample.matrices], 0)
    empty, filled = (rows.kinds() == OPEN) & known, []
    for values in (rows.weights, sample.counts):
        most = np.zeros(len(groups.labels))
        np.maximum.at(most, groups.codes, values)
        filled.append(np.where(empty, most[groups.codes], values))
        advice = "Weights are of whole groups. To repeat or leave out one row, do so in the data."
        groups.require_constant(filled[-1], Source("The weight", sample.index), advice)
    sample = replace(sample, rows=replace(rows, weights=filled[0]), counts=filled[1])
    return sample, replace(outline, groups=float(filled[1][groups.first].sum()))


def check_variance_design(spec: Specification, sample: Sample) -> None:
    """Refuse rows of one group that differ in the covariates of the variance of its effect."""
    effect = spec.family.random_effect
    assert sample.groups is not None and effect is not None
    if has_terms(spec.designs[effect.key]):
        source = Source(f"The design of {spec.family.names[effect.key]}", sample.index)
        advice = "It takes only covariates of whole groups."
        sample.groups.require_constant(np.nan_to_num(sample.matrices[effect.key]), source, advice)


def check_groups(spec: Specification) -> None:
    """Refuse groups that cannot show the variance of their effect."""
    sample, family, effect = spec.sample, spec.family, spec.family.random_effect
    groups, used = sample.groups, sample.rows.counts > 0
    assert groups is not None and effect is not None
    key, name = effect.key, family.names[effect.key]
    check_variance_design(spec, sample)
    if key in spec.held:
        return
    sizes = np.bincount(groups.codes[used])
    if np.count_nonzero(sizes) < 2:
        raise DataError(
            f"{groups.name!r} has only one group, whose effect cannot be told from the intercept, "
            f"so {name} has no estimate. Leave groups= out."
        )
    if sizes.max() == 1 and effect.confounded and family.spread not in spec.held:
        raise DataError(
            f"Every group of {groups.name!r} has one row, so {name} is not identified: it cannot "
            f"be told from the rows' own spread. Leave groups= out, or hold one with fixed=."
        )
