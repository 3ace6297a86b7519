"""From the arguments of a model to its checked specification. Every model is made here."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet
from smcensored._types import Array, Data
from smcensored.data import sample
from smcensored.data.formulas.namespace import STRATA_ADVICE
from smcensored.data.known import Known
from smcensored.data.rows import LEFT, OPEN, Rows
from smcensored.data.sample import ROW_OPTIONS, Inputs, has_terms
from smcensored.distributions.consistency import disagreement
from smcensored.distributions.durations import as_floats
from smcensored.distributions.family import Family
from smcensored.distributions.forms.substitutes import Reparametrised, holding
from smcensored.likelihood.basis import Collinear
from smcensored.schemes import Scheme
from smcensored.specification import combinations, submodels
from smcensored.specification.declaration import (
    FORM_KEYWORDS,
    Declaration,
    Options,
    family_of,
    form_keywords,
    options_of,
    own_options,
)
from smcensored.specification.form_entries import entries_of
from smcensored.specification.group_checks import check_groups, weighted_by_group
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.record import Specification
from smcensored.specification.splitting import warn_if_split

KEYWORDS = (*ROW_OPTIONS, "fixed", "subset", "missing", "scheme")
_MOST_TERMS_SHOWN = 20  # a longer list of text is more likely a column than names of columns


def known_keywords(declaration: type[Declaration], options: Options) -> list[str]:
    """The keywords of ``from_formula`` that the class takes with these options."""
    base = declaration._make_family(**own_options(options))
    others = [key for key in formula_keys(family_of(declaration, options)) if key]
    return list(
        dict.fromkeys(
            [*others, *KEYWORDS, *declaration._option_names, *form_keywords(declaration, base)]
        )
    )


def formula_keys(family: Family) -> list[str]:
    """The keyword of each parameter's formula; empty for the main one."""
    stated = [p.keyword or p.name for p in family.parameters if not p.known]
    return ["" if k == family.main else key for k, key in enumerate(stated)]


def is_switch(key: str, value: Any) -> bool:
    """Whether a keyword turns a form on with an intercept alone, which needs no table."""
    return key.endswith(FORM_KEYWORDS) and value in (True, "~ 1", "~1")


def from_arrays(
    declaration: type[Declaration],
    endog: Data,
    exog: Data | None,
    keywords: Mapping[str, Any],
    truth: Mapping[str, Any] | None = None,
) -> Specification:
    """The arguments are those of ``CensoredModel``. With ``truth``, the values are dummies."""
    options = options_of(declaration, keywords)
    formulas = formula_keys(family_of(declaration, options))
    keys = [f"exog_{key}" if key else "exog" for key in formulas]
    switches = [key for key in formulas if is_switch(key, keywords.get(key))]
    known = [key for key in known_keywords(declaration, options) if key not in formulas]
    forms = entries_of(options.get("form", {}))
    known += [key for entry, value in forms for key in entry.array_keywords(value)]
    refuse_unknown(declaration.__name__, keywords, [*dict.fromkeys(keys), *known, *switches])
    exogs = [(key, exog if key == "exog" else keywords.get(key)) for key in keys]
    inputs = sample.from_arrays(endog, exogs, keywords)
    for entry, value in forms:
        entry.add_arrays(value, inputs, keywords)
    inputs = _with_known(inputs, options, keywords)
    return specify(declaration, options, keywords, None, inputs, truth)


def from_formula(
    declaration: type[Declaration],
    formula: str,
    data: Data,
    scope: Mapping[str, Any],
    keywords: Mapping[str, Any],
) -> Specification:
    """The arguments are those of ``CensoredModel.from_formula``."""
    options, each = formulas_of(declaration, formula, keywords)
    family = family_of(declaration, options)
    try:
        inputs = read_formulas(family, options, each, data, scope, keywords)
        return specify(declaration, options, keywords, formula, inputs)
    except DataError as error:
        if STRATA_ADVICE not in str(error):
            raise
        advice = _strata_advice(declaration._make_family(**own_options(options)), each)
        raise DataError(str(error).replace(STRATA_ADVICE, advice)) from None


def _strata_advice(base: Family, formulas: list[str]) -> str:
    """How this family gives each group a distribution of its own, as R's ``strata`` does."""
    column = re.search(r"strata\((\w+)\)", " ".join(formulas))
    factor = f"C({column[1] if column else 'group'})"
    others = [f"{key}='~ {factor}'" for key in dict.fromkeys(formula_keys(base)) if key]
    also = f", and give {', '.join(others)}" if others else ""
    return f"For a baseline of each group's own, write {factor} in the main formula{also}."


def read_formulas(
    family: Family,
    options: Options,
    formulas: list[str],
    data: Data,
    scope: Mapping[str, Any],
    keywords: Mapping[str, Any],
) -> Inputs:
    """The inputs of the ``formulas_of`` a model, with a design for each parameter in order."""
    inputs = sample.from_formulas(formulas, data, scope, keywords)
    inputs.designs.insert(family.main, inputs.designs.pop(0))
    return _with_known(inputs, options, keywords)


def formulas_of(
    declaration: type[Declaration], formula: str, keywords: Mapping[str, Any]
) -> tuple[Options, list[str]]:
    """The options that these keywords state, and each parameter's formula, the main one first."""
    if not isinstance(formula, str):
        raise TypeError("from_formula takes the formula, a string, and then the data.")
    options = options_of(declaration, keywords)
    family = family_of(declaration, options)
    others = [key for key in formula_keys(family) if key]
    if (main := family.names[family.main]) in keywords:
        raise TypeError(f"The main formula drives {main}; the other parameters are {others}.")
    known = known_keywords(declaration, options)
    refuse_unknown(f"{declaration.__name__}.from_formula", keywords, known)
    return options, [formula, *(formula_of(family, key, keywords) for key in others)]


def formula_of(family: Family, key: str, keywords: Mapping[str, Any]) -> str:
    """The formula that a keyword gives a parameter; by default an intercept alone."""
    if (value := keywords.get(key)) is True:
        return "~ 1"
    if not isinstance(value, str | None):
        raise TypeError(f"{key}= takes a formula{_formula_advice(family, key, value)}")
    return value or "~ 1"


def _formula_advice(family: Family, keyword: str, value: Any) -> str:
    """What was likely meant by a value that stands where a parameter's formula belongs."""
    if isinstance(value, Real) and value is not False and keyword in family.names:
        return f". To hold it, write fixed={{{keyword!r}: {value!r}}}."
    listed = isinstance(value, Mapping | list | tuple) and all(isinstance(x, str) for x in value)
    terms = " + ".join(value) if listed and 0 < len(value) <= _MOST_TERMS_SHOWN else "x"
    alone = " It has no setting for each term." * isinstance(value, Mapping)
    return f", such as {keyword}='~ {terms}'.{alone}"


def fixed_values(keywords: Mapping[str, Any]) -> dict[str, float]:
    fixed = keywords.get("fixed") or {}
    if not isinstance(fixed, Mapping) or any(np.ndim(value) for value in fixed.values()):
        raise TypeError("fixed= takes one number for each name, as in fixed={'shape': 2}.")
    return {name: float(as_floats(value)) for name, value in fixed.items()}


def _with_known(inputs: Inputs, options: Options, keywords: Mapping[str, Any]) -> Inputs:
    """The inputs with the designs of what the forms know of each row, such as its age."""
    for entry, value in entries_of(options.get("form", {})):
        inputs.designs.extend(entry.known_designs(value, inputs, keywords))
    return inputs


def without_rows(spec: Specification, rows: Array) -> Specification:
    """The model read again, with these of its rows dropped as missing."""
    if spec.inputs is None:
        raise DataError("groups has missing values. Drop those rows and make the model again.")
    positions = rows if spec.sample.positions is None else spec.sample.positions[rows]
    keywords = {"fixed": spec.fixed, "scheme": spec.scheme}
    inputs = replace(spec.inputs, also_drop=positions)
    return specify(spec.declaration, spec.options, keywords, spec.formula, inputs)


@quiet
def specify(
    declaration: type[Declaration],
    options: Options,
    keywords: Mapping[str, Any],
    formula: str | None,
    inputs: Inputs,
    truth: Mapping[str, Any] | None = None,
) -> Specification:
    scheme, fixed = keywords.get("scheme"), fixed_values(keywords)
    if not isinstance(scheme, Scheme | None):
        raise TypeError("scheme= takes an object from smcensored.schemes, such as TypeII(10).")
    family = family_of(declaration, options)
    kept, outline = sample.read(inputs, family, declaration.__name__)
    if family.random_effect:
        kept, outline = weighted_by_group(kept, outline)
    read = Specification(
        declaration, options, family, fixed, scheme, formula, outline, kept, inputs
    )
    if not family.causes:
        return complete(read, truth)
    whole = submodels.completed(read, complete, truth)
    _check(whole)
    return whole


def complete(
    read: Specification, truth: Mapping[str, Any] | None = None, teaching: Rows | None = None
) -> Specification:
    """A model whose rows are read, with what it learns from them, and checked.

    If they are only some of the rows, ``teaching`` and ``saved_means`` stand in for all.
    """
    declaration, options, scheme = read.declaration, read.options, read.scheme
    kept, outline = read.sample, read.outline
    if truth is None:
        teaching = kept.rows if teaching is None else teaching
        options = options | declaration._learn_options(own_options(options), teaching)
    else:
        options = options | declaration._stated_options(own_options(options), truth)
    if read.form:
        forms = entries_of(read.form)
        options["form"] = {entry.key: entry.learn(value, kept, outline) for entry, value in forms}
    family = holding(family_of(declaration, options), read.fixed)
    spec = replace(read, options=options, family=family)
    if spec.centred:
        design = outline.designs[family.main]
        assert not isinstance(design, Known)
        matrix, means = kept.matrices[family.main], read.means[family.main][0]
        if spec.saved_means:
            spec.saved_means[family.main] = np.asarray(design.centred(means[None], means)[1])
        outline.designs[family.main], kept.matrices[family.main] = design.centred(matrix, means)
    if spec.form:
        bounded = kept.rows.right_truncation is not None or any(outline.kinds[LEFT:OPEN])
        spec.allow(
            *[combinations.BOUNDED_ROWS] * bool(bounded), *[combinations.SCHEME] * bool(scheme)
        )
    _check(spec)
    ones = spec.preconditioner.bases[family.main].ones
    outline.constant = [] if ones is None else np.flatnonzero(ones).tolist()
    if not family.trusted and (fault := disagreement(family)):
        raise ValueError(f"{fault} Mend the family's functions; check_family lists all faults.")
    warn_if_split(spec)
    return spec


def _check(spec: Specification) -> None:
    """Refuse groups, designs and rows that do not suit the model."""
    if spec.outline.groups:
        check_groups(spec)
    _check_designs(spec)
    spec.declaration._check(spec.problem, spec.scheme)
    if spec.scheme is not None:
        _check_scheme(spec, spec.scheme)


def _check_names(spec: Specification) -> None:
    if len(set(names := spec.names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise DataError(f"Two coefficients would both be named {twice}. Rename the column.")


def _check_designs(spec: Specification) -> None:
    names, family = spec.names, spec.family
    if isinstance(family, Reparametrised) and (spec.outline.offset or family.net is not family):
        raise DataError(
            f"With an offset or a background hazard, {family.name} can be held only together with "
            f"{' and '.join(family.inverse.given)}."
        )
    for k, (parameter, design) in enumerate(zip(spec.family.names, spec.designs)):
        if k in spec.held and has_terms(design):
            raise DataError(f"{parameter} is fixed, so it cannot depend on {design.names}.")
        if not design.names and not spec.is_centred(k):
            raise DataError(f"The design of {parameter} has no columns. To hold it, use fixed=.")
    _check_names(spec)
    try:
        _ = spec.preconditioner
    except Collinear as found:
        others = [names[j] for j in found.others]
        listed = f"{others[:20]} and {len(others) - 20:,} more" if len(others) > 20 else others
        cause = (
            f"is collinear with {listed}, so their effects cannot be "
            "told apart. Remove one of them; in an interaction, look for an empty cell. There are "
            f"{spec.nobs:,} observations."
            if found.others
            else "is zero in every row used: an empty cell of an interaction, or an unused level. "
            "Merge levels, or remove the term."
        )
        raise DataError(f"The column '{names[found.column]}' {cause}") from None


def _check_scheme(spec: Specification, scheme: Scheme) -> None:
    if spec.sample.rows.truncated or spec.outline.sampling:
        spec.allow(combinations.SELECTED_ROWS, combinations.SCHEME)
    if spec.outline.dropped:
        raise DataError(
            f"A scheme accounts for every unit, but {spec.outline.dropped:,} rows have missing "
            "values."
        )
    scheme._check(spec.sample.rows)
