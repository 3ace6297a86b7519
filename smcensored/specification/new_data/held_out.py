"""New rows with their responses, read as the fitted rows were and encoded as those fixed."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from smcensored._errors import DataError, EventCodingWarning, check_choice, quiet, warning_once
from smcensored._types import Array, Data
from smcensored.data import sample
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.ticks import check_units
from smcensored.data.groups import LABEL_OPTIONS
from smcensored.data.known import NAMED_COLUMNS, Known, add_named_columns
from smcensored.data.matrix import Matrix
from smcensored.data.missing import complete_rows
from smcensored.data.responses import Response
from smcensored.data.rows import LEFT, OPEN
from smcensored.data.sample import ROW_OPTIONS, Design, Inputs, has_terms
from smcensored.data.sparse import Sparse
from smcensored.data.tables import other_libraries
from smcensored.data.tables.columns import align
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Gaps
from smcensored.specification import cause_keywords, combinations, submodels
from smcensored.specification.group_checks import check_variance_design, weighted_by_group
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.new_data.new_labels import group_column
from smcensored.specification.record import Specification


@dataclass
class _Fixed:
    """A design that learns nothing more."""

    design: Design

    def missing(self, table: Table, fitting: bool) -> Gaps:
        return self.design.missing(table, fitting=False)

    def learn(self, table: Table, used: Array | None) -> tuple[Design, Array | Sparse]:
        check_units(self.design, table)
        return self.design, self.design.encode(table)


@quiet
def held_out(
    spec: Specification, new: Data | Response, given: Mapping[str, Any], in_groups: bool = False
) -> Specification:
    """The same model with other rows. ``given`` has the keywords of ``log_score``.

    The rows' groups and subjects are read only if ``in_groups``.
    """
    if spec.outline.columns is None:
        raise ValueError(
            "These results were saved by a release that did not record how their rows were read. "
            "Fit the model again to score new ones."
        )
    designs, columns = spec.outline.designs, dict(spec.outline.columns)
    columns = {key: name for key, name in columns.items() if key not in LABEL_OPTIONS}
    columns |= _label_columns(spec) if in_groups else {}
    background = isinstance(spec.form.get("background"), str)
    if background:
        designs, columns["background_hazard"] = designs[:-1], cast(Known, designs[-1]).column
    if spec.family.causes:
        columns["cause"] = spec.options["cause"]
    arrays = [d for d in designs if isinstance(d, Matrix) and d.key]
    known = [*(str(d.key) for d in arrays), *ROW_OPTIONS, *columns, "missing"]
    known += LABEL_OPTIONS if in_groups else ()
    known += [NAMED_COLUMNS] * (spec.formula is None and combinations.LIFE_TABLE in spec.features)
    refuse_unknown("A score", given, dict.fromkeys(known))
    check_choice("missing", given.get("missing", "raise"), ["raise", "drop"])
    # What was not a named column must be given again, lest an entry or a weight be lost.
    needed = [key for key, name in columns.items() if name == f"{key}="]
    needed += [str(d.key) for d in arrays if has_terms(d)]
    if absent := [key for key in needed if key not in given]:
        raise DataError(f"The model was given {absent[0]}= as values. Give the new rows' too.")
    keywords = {"missing": "raise", **columns, **given}
    inputs = _of_table(spec, new, keywords) if spec.formula else _of_arrays(spec, new, keywords)
    if in_groups and "groups" not in inputs.labels:
        raise DataError("The rows of a group are scored together. Give the new rows' groups=.")
    if background:
        hazards = {"background_hazard": keywords["background_hazard"]}
        designs = [*designs, *map(Known, sample.read_options(inputs.table, hazards).values())]
    inputs = replace(inputs, designs=cast(list[Design], [_Fixed(d) for d in designs]))
    with warning_once(EventCodingWarning):  # a few new rows may well lack a status
        if spec.family.causes:
            read = cause_keywords.with_causes(replace(spec, inputs=inputs), keywords["cause"])
            kept, outline = read.sample, read.outline
            submodels.recode(spec.options, kept, outline, fitting=False)
        else:
            kept, outline = sample.read(inputs, spec.family, spec.title)
    if outline.in_days != spec.outline.in_days:
        raise DataError("The fitted and the new times must both be timedeltas, or both be numbers.")
    if kept.rows.right_truncation is not None or any(outline.kinds[LEFT:OPEN]):
        spec.allow(combinations.BOUNDED_ROWS)
    if in_groups:
        kept, outline = weighted_by_group(kept, outline)
        check_variance_design(spec, kept)
    return replace(spec, outline=outline, kept=kept, inputs=None, scheme=None, partitioned=None)


def _label_columns(spec: Specification) -> dict[str, str]:
    """The columns of the fitted groups and of any subjects; "groups=" for one that has no name."""
    recorded = spec.outline.columns or {}
    if "groups" in recorded:
        return {key: recorded[key] for key in LABEL_OPTIONS if key in recorded}
    # An earlier release did not record the column of the subjects, nor, without the data, whether
    # there was one.
    groups = None if spec.kept is None else spec.kept.groups
    subjects = spec.outline.left_truncated if groups is None else groups.continuing is not None
    return {"groups": group_column(spec) or "groups="} | (
        {"subject": "subject="} if subjects else {}
    )


def _of_table(spec: Specification, new: Data | Response, keywords: Mapping[str, Any]) -> Inputs:
    package = importlib.import_module("smcensored")
    scope: Mapping[str, Any] = {"smc": package, "smcensored": package}
    if spec.inputs is not None:
        scope = cast(Expression, spec.inputs.response).captured
    inputs = sample.from_formulas([f"{spec.outline.response} ~ 1"], new, scope, keywords)
    response, table = cast(Expression, inputs.response), inputs.table
    kept = complete_rows(table, response.missing(table, fitting=True))
    taught, run, _ = response.learn(table if kept is None else table.take(kept))
    if taught.learned or run.summarises:
        raise DataError(
            f"The response {response.code} depends on its whole column, so it would mean "
            "something else in new rows. Write the constant out, or make the response a column."
        )
    return inputs


def _of_arrays(spec: Specification, new: Data | Response, keywords: Mapping[str, Any]) -> Inputs:
    inputs = sample.from_arrays(new, [], keywords)
    add_named_columns(inputs.table, keywords.get(NAMED_COLUMNS))
    for design in spec.outline.designs:
        if isinstance(design, Matrix) and design.key:
            ones = np.ones((len(inputs.table), len(design.names)))
            values = other_libraries.native(keywords.get(design.key, ones))
            aligned = align(values, inputs.table.index, len(inputs.table), design.key)
            inputs.table.add(design.key, design.read(aligned))
    return inputs
