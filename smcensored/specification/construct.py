"""From the arguments of a model to its checked specification. Every model is made here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet
from smcensored._types import Array, Data
from smcensored.data import sample
from smcensored.data.sample import ROW_OPTIONS, Inputs, has_terms
from smcensored.distributions.consistency import disagreement
from smcensored.likelihood.basis import Collinear
from smcensored.schemes import Scheme
from smcensored.specification.arguments import refuse_unknown
from smcensored.specification.record import Declaration, Specification

KEYWORDS = (*ROW_OPTIONS, "fixed", "subset", "missing", "scheme")


def family_options(declaration: type[Declaration], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that shape the family."""
    return {k: keywords[k] for k in declaration._option_names if keywords.get(k) is not None}


def from_arrays(
    declaration: type[Declaration], endog: Data, exog: Data | None, keywords: Mapping[str, Any]
) -> Specification:
    """The arguments are those of ``CensoredModel``."""
    options = family_options(declaration, keywords)
    family = declaration._make_family(**options)
    keys = ["exog" if k == family.main else f"exog_{name}" for k, name in enumerate(family.names)]
    refuse_unknown(declaration.__name__, keywords, [*keys, *KEYWORDS, *declaration._option_names])
    exogs = {key: exog if key == "exog" else keywords.get(key) for key in keys}
    return _specify(
        declaration, options, keywords, None, sample.from_arrays(endog, exogs, keywords)
    )


def from_formula(
    declaration: type[Declaration],
    formula: str,
    data: Data,
    scope: Mapping[str, Any],
    keywords: Mapping[str, Any],
) -> Specification:
    """The arguments are those of ``CensoredModel.from_formula``."""
    if not isinstance(formula, str):
        raise TypeError("from_formula takes the formula, a string, and then the data.")
    options = family_options(declaration, keywords)
    family = declaration._make_family(**options)
    others = family.names
    if (main := others.pop(family.main)) in keywords:
        raise TypeError(f"The main formula drives {main}; the other parameters are {others}.")
    known = [*others, *KEYWORDS, *declaration._option_names]
    refuse_unknown(f"{declaration.__name__}.from_formula", keywords, known)
    for name in others:
        if not isinstance(value := keywords.get(name), str | None):
            raise TypeError(
                f"{name}= takes a formula. To hold it, write fixed={{{name!r}: {value!r}}}."
            )
    formulas = [formula, *(keywords.get(name) or "~ 1" for name in others)]
    inputs = sample.from_formulas(formulas, data, scope, keywords)
    inputs.designs.insert(family.main, inputs.designs.pop(0))
    return _specify(declaration, options, keywords, formula, inputs)


def without_rows(spec: Specification, rows: Array) -> Specification:
    """The model read again, with these of its rows dropped as missing."""
    if spec.inputs is None:
        raise DataError("groups has missing values. Drop those rows and make the model again.")
    positions = rows if spec.sample.positions is None else spec.sample.positions[rows]
    keywords = {"fixed": spec.fixed, "scheme": spec.scheme}
    inputs = replace(spec.inputs, also_drop=positions)
    return _specify(spec.declaration, spec.options, keywords, spec.formula, inputs)


@quiet
def _specify(
    declaration: type[Declaration],
    options: dict[str, Any],
    keywords: Mapping[str, Any],
    formula: str | None,
    inputs: Inputs,
) -> Specification:
    scheme, fixed = keywords.get("scheme"), keywords.get("fixed") or {}
    if not isinstance(scheme, Scheme | None):
        raise TypeError("scheme= takes an object from smcensored.schemes, such as TypeII(10).")
    if not isinstance(fixed, Mapping) or any(np.ndim(value) for value in fixed.values()):
        raise TypeError("fixed= takes one number for each name, as in fixed={'shape': 2}.")
    fixed = {name: float(value) for name, value in fixed.items()}
    kept, outline = sample.read(inputs, declaration._make_family(**options), declaration.__name__)
    options = declaration._learn_options(options, kept.rows)
    family = declaration._make_family(**options)
    spec = Specification(
        declaration, options, family, fixed, scheme, formula, outline, kept, inputs
    )
    _check_designs(spec)
    ones = spec.preconditioner.bases[family.main].ones
    outline.constant = [] if ones is None else np.flatnonzero(ones).tolist()
    if not family.trusted and (fault := disagreement(family)):
        raise ValueError(f"{fault} Mend the family's functions; check_family lists all faults.")
    declaration._check(spec)
    if scheme is not None:
        _check_scheme(spec, scheme)
    return spec


def _check_designs(spec: Specification) -> None:
    names = spec.names
    for k, (parameter, design) in enumerate(zip(spec.family.names, spec.outline.designs)):
        if k in spec.held and has_terms(design):
            raise DataError(f"{parameter} is fixed, so it cannot depend on {design.names}.")
        if not design.names:
            raise DataError(f"The design of {parameter} has no columns. To hold it, use fixed=.")
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"Two coefficients would both be named {twice}. Rename the column.")
    try:
        _ = spec.preconditioner
    except Collinear as found:
        cause = (
            f"is collinear with {[names[j] for j in found.others]}, so their effects cannot be "
            "told apart. Remove one of them; in an interaction, look for an empty cell. There are "
            f"{spec.problem.totals.count:,} rows."
            if found.others
            else "is zero in every row used: an empty cell of an interaction, or an unused level. "
            "Merge levels, or remove the term."
        )
        raise DataError(f"The column '{names[found.column]}' {cause}") from None


def _check_scheme(spec: Specification, scheme: Scheme) -> None:
    if spec.sample.rows.truncated or spec.outline.sampling:
        raise DataError(
            "A scheme follows every unit from the start: it takes no truncation or sampling "
            "weights."
        )
    if spec.outline.dropped:
        raise DataError(
            f"A scheme accounts for every unit, but {spec.outline.dropped:,} rows have missing "
            "values."
        )
    scheme._check(spec.sample.rows)
