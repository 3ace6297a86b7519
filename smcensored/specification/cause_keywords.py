"""From the arguments of a model of competing risks to those of each cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet, warning_once
from smcensored._types import Data
from smcensored.data import sample
from smcensored.data.formulas.expressions import Expression
from smcensored.data.known import coded
from smcensored.data.sample import Inputs
from smcensored.data.tables import labels
from smcensored.data.tables.typed import union
from smcensored.distributions.families import kernels
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import prefix_of
from smcensored.specification import combinations, construct, submodels
from smcensored.specification.declaration import (
    GROUP_KEYWORDS,
    Causes,
    Declaration,
    Options,
    family_of,
    features_of,
    options_of,
    own_options,
    random_effect_of,
)
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.record import Specification

Keywords = dict[str, Any]
Entry = tuple[type[Declaration], Keywords]  # a model class, with keywords of its own
_MOST_CAUSES = 50  # more are free text or an identifier, and every pair of them would cost a pass
_LIFETIMES = LocationScale(kernels.SmallestExtreme(), "scale")  # reads any lifetime, 0 included
_OF_WHOLE = (*construct.KEYWORDS, *GROUP_KEYWORDS)  # keywords that are of the rows, not of a cause


@dataclass
class _Sorted:
    """The keywords of a model, sorted out by cause."""

    options: Options
    fixed: dict[str, float]
    known: list[str]  # every keyword that the model takes
    by_cause: dict[str, Keywords] = field(default_factory=dict)  # with no prefix


@quiet
def from_formula(
    declaration: type[Declaration],
    formula: str,
    data: Data,
    scope: Mapping[str, Any],
    cause: Any,
    family: Entry | Mapping[Any, Entry],
    formulas: Mapping[Any, str] | None,
    keywords: Keywords,
) -> Specification:
    """The arguments are those of ``CompetingRisks.from_formula``."""
    title = declaration.__name__
    if not isinstance(formula, str):
        raise TypeError("from_formula takes the formula, a string, and then the data.")
    sides = _by_label("formulas", {} if formulas is None else formulas)
    if not all(isinstance(side, str) for side in sides.values()):
        raise TypeError("formulas= gives a cause its right-hand side, as in {'death': '~ age'}.")

    def read(each: list[str]) -> Inputs:
        return _with_cause(sample.from_formulas(each, data, scope, keywords), cause)

    found = _labels_of_failures(read([formula]), _LIFETIMES, title)
    stated = _sort(title, cause, _entries(family, found, list(sides)), keywords)
    whole, each = family_of(declaration, stated.options), []
    for label, (cls, _) in stated.options["causes"].items():
        texts = construct.formulas_of(cls, sides.get(label, formula), stated.by_cause[label])[1]
        texts.insert(whole.causes[label].main, texts.pop(0))
        each += texts
    shared = whole.names[len(each) :]
    each += [construct.formula_of(whole, name, keywords) for name in shared]
    refuse_unknown(f"{title}.from_formula", keywords, dict.fromkeys([*stated.known, *shared]))

    inputs = read([formula, *("~ 1" if text is formula else text for text in each)])
    main = inputs.designs.pop(0)
    inputs.designs[:] = [main if t is formula else d for t, d in zip(each, inputs.designs)]
    inputs = _with_masked_failures(inputs, found[0])
    settled = {"fixed": stated.fixed, "scheme": keywords.get("scheme")}
    return construct.specify(declaration, stated.options, settled, formula, inputs)


@quiet
def from_arrays(
    declaration: type[Declaration],
    endog: Data,
    exog: Data | None,
    cause: Any,
    family: Entry | Mapping[Any, Entry],
    keywords: Keywords,
    truth: Mapping[str, Any] | None = None,
) -> Specification:
    """The arguments are those of ``CompetingRisks``. With ``truth``, the values are dummies."""
    title, given = declaration.__name__, {"exog": exog, **keywords}

    def read(keys: list[str]) -> Inputs:
        exogs = [(key, given.get(key)) for key in keys]
        return _with_cause(sample.from_arrays(endog, exogs, keywords), cause)

    found = _labels_of_failures(read(["exog"]), _LIFETIMES, title)
    stated = _sort(title, cause, _entries(family, found, []), keywords)
    whole, keys, formulas = family_of(declaration, stated.options), [], set()
    for label, own in whole.causes.items():
        for name, key in zip(own.names, construct.formula_keys(own)):
            # A design that is named for the cause outranks one for all causes.
            named, common = f"exog_{prefix_of(label)}{name}", f"exog_{key}" if key else "exog"
            keys.append(named if named in given else common)
            stated.known += [named, common]
            formulas |= {key, prefix_of(label) + key}
    keys += [f"exog_{name}" for name in whole.names[len(keys) :]]
    switched_on = [key for key in formulas if construct.is_switch(key, keywords.get(key))]
    known = [key for key in stated.known if key not in formulas]
    refuse_unknown(title, keywords, dict.fromkeys([*keys, *known, *switched_on]))
    settled = {"fixed": stated.fixed, "scheme": keywords.get("scheme")}
    return construct.specify(declaration, stated.options, settled, None, read(keys), truth)


def _entries(
    family: Entry | Mapping[Any, Entry], found: list[str], with_formulas: list[str]
) -> dict[str, Entry]:
    """The class and keywords of each cause. ``found`` are the labels that the failures have."""
    entries = (
        _by_label("family", family) if isinstance(family, Mapping) else dict.fromkeys(found, family)
    )
    _check_labels(found, list(entries), with_formulas)
    return entries


def _sort(title: str, cause: Any, entries: Mapping[str, Entry], keywords: Keywords) -> _Sorted:
    """Give each cause its keywords and its fixed values."""
    fixed, made = construct.fixed_values(keywords), Causes()
    options: Options = {"cause": cause if isinstance(cause, str) else "cause", "causes": made}
    if random := random_effect_of(keywords):
        options["form"] = {"random": random}
    out = _Sorted(options, dict(fixed), list(_OF_WHOLE))
    for label, (cls, given) in entries.items():
        prefix = prefix_of(label)
        out.by_cause[label], own, takes = _keywords_of(prefix, cls, given, keywords)
        features = features_of(cls._make_family(**own_options(own)), own.get("form", {}))
        combinations.check(title, [combinations.COMPETING, *features])
        for_all = {name: fixed[name] for name in family_of(cls, own).names if name in fixed}
        values = {prefix + k: x for k, x in (for_all | construct.fixed_values(given)).items()}
        out.fixed = values | {name: x for name, x in out.fixed.items() if name not in for_all}
        made[label] = cls, own
        out.known += [*takes, *(prefix + key for key in takes)]
    return out


@quiet
def with_causes(spec: Specification, cause: Any) -> Specification:
    """The rows of any model read again, with their causes. The outline has the labels."""
    assert spec.inputs is not None
    inputs = _with_cause(spec.inputs, cause)
    if found := _labels_of_failures(inputs, spec.family, spec.title):
        inputs = _with_masked_failures(inputs, found[0])
    kept, outline = sample.read(inputs, spec.family, spec.title)
    return replace(spec, kept=kept, outline=outline, inputs=inputs)


def _labels_of_failures(inputs: Inputs, family: Family, title: str) -> list[str]:
    with warning_once(Warning):  # the second reading gives them
        return submodels.labels_seen(*sample.read(replace(inputs, drops=True), family, title))


def _with_cause(inputs: Inputs, cause: Any) -> Inputs:
    if cause is None:
        raise TypeError("cause= takes the column of the causes of failure, or its name.")
    return replace(inputs, cause=sample.read_options(inputs.table, {"cause": cause})["cause"])


def _by_label(keyword: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{keyword}= takes a dict with an entry for each cause.")
    return {labels.fold(label): value for label, value in given.items()}


def _keywords_of(
    prefix: str, cls: type[Declaration], given: Keywords, keywords: Keywords
) -> tuple[Keywords, Options, list[str]]:
    """The keywords that reach one cause, the options that they state, and all that it could take.

    Its entry in ``family`` outranks a keyword for all causes; one with its prefix outranks both.
    """
    named = {
        lead + key.removeprefix(lead + prefix): value
        for lead in ("", "exog_")
        for key, value in keywords.items()
        if key.startswith(lead + prefix)
    }
    offered = {k: x for k, x in (keywords | given | named).items() if k not in GROUP_KEYWORDS}
    options = options_of(cls, offered)
    takes = [key for key in construct.known_keywords(cls, options) if key not in _OF_WHOLE]
    refuse_unknown(f"The {cls.__name__} of a cause", given, [*takes, "fixed"])
    return {key: x for key, x in offered.items() if key in takes}, options, takes


def _check_labels(found: list[str], named: list[str], with_formulas: list[str]) -> None:
    if not found:
        raise DataError("No failure has a cause. Check the event of the response, and cause=.")
    if unknown := [label for label in with_formulas if label not in named]:
        raise DataError(
            f"formulas= names the cause {unknown[0]!r}, which has no event or no family. The "
            f"causes are {named}."
        )
    if len({*named, *found}) < 2:
        raise DataError(
            f"Every failure has the cause {found[0]!r}, and competing risks need two or more. The "
            "response must count a failure from any cause as an event."
        )
    if len(named) > _MOST_CAUSES:
        raise DataError(
            f"The failures have {len(named):,} different causes, such as {named[:5]}. Merge them "
            f"into at most {_MOST_CAUSES}."
        )


def _with_masked_failures(inputs: Inputs, label: str) -> Inputs:
    """Let a response such as ``Surv(t, cause != 'censored')`` read a missing cause as a failure.

    It then sees the label of a failure there, and the causes are read from a copy. With any other
    test of the cause, a gap may as well be a censored row, and stays a missing value.
    """
    table, name = inputs.table, str(inputs.cause)
    if not isinstance(inputs.response, Expression):
        return inputs
    if "!=" not in inputs.name or name not in inputs.response.columns:
        return inputs
    whole = table.whole()
    if (column := whole.column(name)).gaps is None:
        return inputs
    unread = column.gaps & union(inputs.response.missing(whole, fitting=True), len(whole))
    codes, names = coded(column)
    donor = column.raw.iloc[np.argmax(codes == [*map(labels.fold, names)].index(label))]
    table.add("cause=", column.raw)
    table.add(name, column.raw.mask(unread, donor))
    return replace(inputs, cause="cause=")
