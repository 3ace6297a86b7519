"""From the arguments of a model of competing risks to those of each cause."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcensored._errors import DataError, quiet, warning_once
from smcensored._types import Data
from smcensored.data import labels, sample
from smcensored.data.expressions import Expression
from smcensored.data.known import Labels, coded
from smcensored.data.sample import Inputs
from smcensored.data.typed import union
from smcensored.distributions import kernels
from smcensored.distributions.competing import prefix_of
from smcensored.distributions.family import Family
from smcensored.distributions.location_scale import LocationScale
from smcensored.specification import causes, combinations, construct
from smcensored.specification.arguments import refuse_unknown
from smcensored.specification.declaration import (
    Causes,
    Declaration,
    family_of,
    features_of,
    options_of,
    own_options,
)
from smcensored.specification.record import Specification

Keywords = dict[str, Any]
Entry = tuple[type[Declaration], Keywords]
_MOST_CAUSES = 50  # more are free text or an identifier, and every pair of them would cost a pass
_LIFETIMES = LocationScale(kernels.SmallestExtreme(), "scale")  # reads any lifetime, 0 included
_REFUSED_KEYWORDS = {
    "scheme": combinations.SCHEME,
    "groups": combinations.GROUPS,
    "frailty": combinations.GROUPS,
    "offset": combinations.OFFSET,
    "right_truncation": combinations.RIGHT_TRUNCATION,
}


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
    stated = [
        feature for key, feature in _REFUSED_KEYWORDS.items() if keywords.get(key) is not None
    ]
    combinations.check(title, [combinations.COMPETING, *stated])
    sides = _by_label("formulas", {} if formulas is None else formulas)
    if not all(isinstance(side, str) for side in sides.values()):
        raise TypeError("formulas= gives a cause its right-hand side, as in {'death': '~ age'}.")
    fixed = construct.fixed_values(keywords)

    def read(each: list[str]) -> Inputs:
        return _with_labels(sample.from_formulas(each, data, scope, keywords), cause)

    found = _labels_of_failures(read([formula]), _LIFETIMES, title)
    entries = (
        _by_label("family", family) if isinstance(family, Mapping) else dict.fromkeys(found, family)
    )
    _check_labels(found, list(entries), list(sides))

    each, made, known, held = [formula], Causes(), list(construct.KEYWORDS), dict(fixed)
    for label, (cls, given) in entries.items():
        prefix = prefix_of(label)
        own, takes = _keywords_of(prefix, cls, given, keywords)
        options, texts = construct.formulas_of(cls, sides.get(label, formula), own)
        features = features_of(cls._make_family(**own_options(options)), options.get("form", {}))
        combinations.check(title, [combinations.COMPETING, *features])
        own_family = family_of(cls, options)
        texts.insert(own_family.main, texts.pop(0))
        shared = {name: fixed[name] for name in own_family.names if name in fixed}
        values = {prefix + k: x for k, x in (shared | construct.fixed_values(given)).items()}
        held = values | {name: x for name, x in held.items() if name not in shared}
        made[label], each = (cls, options), each + texts
        known += [*takes, *(prefix + key for key in takes)]
    refuse_unknown(f"{title}.from_formula", keywords, list(dict.fromkeys(known)))

    inputs = read([formula, *("~ 1" if text is formula else text for text in each[1:])])
    main = inputs.designs.pop(0)
    inputs.designs[:-1] = [main if t is formula else d for t, d in zip(each[1:], inputs.designs)]
    _mask_failures(inputs, found[0])
    options = {"cause": cause if isinstance(cause, str) else "cause", "causes": made}
    return construct.specify(declaration, options, {"fixed": held}, formula, inputs)


@quiet
def with_causes(spec: Specification, cause: Any) -> Specification:
    """The rows of any model read again, with the labels of their causes as a last design."""
    assert spec.inputs is not None
    inputs = _with_labels(spec.inputs, cause)
    if found := _labels_of_failures(inputs, spec.family, spec.title):
        _mask_failures(inputs, found[0])
    kept, outline = sample.read(inputs, spec.family, spec.title)
    return replace(spec, kept=kept, outline=outline, inputs=inputs)


def _labels_of_failures(inputs: Inputs, family: Family, title: str) -> list[str]:
    with warning_once(Warning):  # the second reading gives them
        return causes.seen(*sample.read(replace(inputs, drops=True), family, title))


def _with_labels(inputs: Inputs, cause: Any) -> Inputs:
    if cause is None:
        raise TypeError("cause= takes the column of the causes of failure, or its name.")
    column = sample.read_options(inputs.table, {"cause": cause})["cause"]
    return replace(inputs, designs=[*inputs.designs, Labels(column)])


def _by_label(keyword: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{keyword}= takes a dict with an entry for each cause.")
    return {labels.fold(label): value for label, value in given.items()}


def _keywords_of(
    prefix: str, cls: type[Declaration], given: Keywords, keywords: Keywords
) -> tuple[Keywords, list[str]]:
    """The keywords that reach one cause, and the names of all that could.

    Its entry in ``family`` outranks a keyword for all causes; one with its prefix outranks both.
    """
    named = {key.removeprefix(prefix): x for key, x in keywords.items() if key.startswith(prefix)}
    offered = keywords | given | named
    known = construct.known_keywords(cls, options_of(cls, offered))
    takes = [key for key in known if key not in construct.KEYWORDS]
    refuse_unknown(f"The {cls.__name__} of a cause", given, [*takes, "fixed"])
    return {key: x for key, x in offered.items() if key in takes}, takes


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


def _mask_failures(inputs: Inputs, label: str) -> None:
    """Let a response such as ``Surv(t, cause != 'censored')`` read a missing cause as a failure.

    It then sees the label of a failure there, and the causes are read from a copy. With any other
    test of the cause, a gap may as well be a censored row, and stays a missing value.
    """
    table, design = inputs.table, inputs.designs[-1]
    if not (isinstance(inputs.response, Expression) and isinstance(design, Labels)):
        return
    if "!=" not in inputs.name or design.column not in inputs.response.columns:
        return
    whole = table.whole()
    if (column := whole.column(design.column)).gaps is None:
        return
    unread = column.gaps & union(inputs.response.missing(whole, fitting=True), len(whole))
    codes, names = coded(column)
    donor = column.raw.iloc[np.argmax(codes == [*map(labels.fold, names)].index(label))]
    table.add("cause=", column.raw)
    table.add(design.column, column.raw.mask(unread, donor))
    inputs.designs[-1] = Labels("cause=")
