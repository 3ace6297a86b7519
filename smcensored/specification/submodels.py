"""The causes of a model of competing risks, each as a sub-model.

A sub-model is an ordinary `Specification`, in which the other causes censor. It learns and checks
what any model does, such as knots and centres. The whole model has the designs of each sub-model in
turn, and then those of what the causes share. Its options are ``cause``, the name of a column, and
``causes``, the class and the options of each.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandas.api.types import is_list_like

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.rows import MASKED, OPEN
from smcensored.data.sample import Outline, Sample
from smcensored.data.tables import labels
from smcensored.data.tables.columns import Source
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import parameter_spans, prefix_of
from smcensored.specification.declaration import Causes, Options, family_of
from smcensored.specification.record import Specification

_NO_LABEL = "(masked)"


class SubModel(NamedTuple):
    """The sub-model of one cause, with no data, and where its coefficients lie among all."""

    label: str
    spec: Specification
    span: slice


def submodels(spec: Specification) -> list[SubModel]:
    """The sub-model of each cause. A model with no causes is its own, with an empty label."""
    if not spec.family.causes:
        return [SubModel("", spec, slice(0, len(spec.names)))]
    out, start = [], 0
    for (label, span), constant in zip(parameter_spans(spec.family.causes).items(), spec.constants):
        own = _submodel(spec, label)
        first = spec.spans[span.start + own.family.main].start
        own.outline.constant = [j - first for j in constant]
        own = replace(own, saved_means=[*spec.means[span], spec.means[-1]])
        out.append(SubModel(label, own, slice(start, start := start + len(own.names))))
    return out


def _submodel(whole: Specification, label: str) -> Specification:
    """The class, the options, the fixed values and the designs of one cause."""
    cls, options = whole.options["causes"][label]
    family, span = whole.family.causes[label], parameter_spans(whole.family.causes)[label]
    designs = whole.outline.designs[span]
    outline = replace(whole.outline, designs=designs, constant=[], notes=[], groups=0, causes=[])
    fixed = {k: x for k, x in _without_prefix(label, whole.fixed).items() if k in family.names}
    return Specification(cls, options, family, fixed, None, whole.formula, outline, None)


def _without_prefix(label: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are named for one cause, under the names that its own family has for them."""
    prefix = prefix_of(label)
    return {key.removeprefix(prefix): x for key, x in values.items() if key.startswith(prefix)}


def failures_by_label(sample: Sample, outline: Outline) -> dict[str, Array]:
    """For each cause that occurs, a mask of its failures; and one of any masked failures."""
    rows = sample.rows
    assert rows.causes is not None
    failed, names = rows.failed & (rows.kinds() != OPEN) & (rows.counts > 0), outline.causes
    codes = np.unique(rows.causes[failed])
    return {[*names, _NO_LABEL][code]: failed & (rows.causes == code) for code in codes}


def labels_seen(sample: Sample, outline: Outline) -> list[str]:
    """The labels of the causes that have a failure."""
    return [label for label in failures_by_label(sample, outline) if label != _NO_LABEL]


def recode(options: Options, sample: Sample, outline: Outline, fitting: bool = True) -> None:
    """Number the rows' causes as the family does, and note each cause's events in the outline."""
    wanted, read = list(options["causes"]), sample.rows.causes
    masks, found = failures_by_label(sample, outline), labels_seen(sample, outline)
    labels.warn_of_twins(options["cause"], found)
    codes = np.full(len(sample.rows), MASKED)
    for label in set(wanted) & set(found):
        codes[masks[label]] = wanted.index(label)
    Source(options["cause"], sample.index).check(
        np.any([masks[label] for label in found], 0) & (codes == MASKED),
        f"is a cause that family= does not name, as it does {wanted},",
        "Give it a family, or make the response censor it.",
        np.array([*outline.causes, None], object)[read],
    )
    if fitting and (absent := [label for label in wanted if label not in found]):
        raise DataError(
            f"The cause {absent[0]!r} has no event in the rows used, so its hazard cannot be "
            f"estimated. The failures have {found}. Leave it out, or check its spelling."
        )
    counts = np.ones(len(codes)) if sample.counts is None else sample.counts
    events = {label: counts[mask].sum() for label, mask in masks.items()}
    tally = ", ".join(f"{events.get(label, 0):,.0f} from {label}" for label in wanted)
    masked = events.get(_NO_LABEL)
    outline.notes.append(f"Events: {tally}" + (f"; {masked:,.0f} masked." if masked else "."))
    outline.causes, sample.rows = wanted, replace(sample.rows, causes=codes)


def completed(
    whole: Specification,
    complete: Callable[[Specification, Mapping[str, Any] | None], Specification],
    truth: Mapping[str, Any] | None,
) -> Specification:
    """A model whose rows are read, with what each sub-model learns from them.

    ``complete`` does that for a model with one cause. With ``truth``, the true parameters of a
    simulation, the rows are dummies.
    """
    sample, outline, learned, start = whole.sample, whole.outline, Causes(), 0
    recode(whole.options, sample, outline)
    if whole.family.mass_at_zero:
        _check_causes_of_zeros(whole)
    _ = whole.held  # refuses a fixed value of no parameter, under the name that it was given
    for code, (label, span) in enumerate(parameter_spans(whole.family.causes).items()):
        rows = sample.rows.censored_where(~sample.rows.from_cause(code))
        own = replace(sample, rows=rows, matrices=sample.matrices[span], groups=None)
        try:
            part = replace(_submodel(whole, label), kept=own)
            part = complete(part, truth and _without_prefix(label, truth))
        except DataError as error:
            raise DataError(f"For the cause {label!r}: {error}") from None
        learned[label] = part.declaration, part.options
        outline.designs[span], sample.matrices[span] = part.outline.designs, part.sample.matrices
        outline.constant += [start + j for j in part.outline.constant]
        outline.notes += [f"{label}: {note}" for note in part.outline.notes]
        start += len(part.main)
    options = whole.options | {"causes": learned}
    return replace(whole, options=options, family=family_of(whole.declaration, options))


def _check_causes_of_zeros(whole: Specification) -> None:
    """Refuse a failure at 0 from a cause that has no mass there, when another cause has."""
    rows = whole.sample.rows
    for code, (label, family) in enumerate(whole.family.causes.items()):
        if not family.mass_at_zero:
            Source(whole.outline.response, whole.sample.index).check(
                rows.from_cause(code) & (rows.upper == 0) & (rows.counts > 0),
                f"is 0 for the cause {label!r}, which has no mass at zero,",
                "Give that cause a mass at zero too, or correct the cause of those rows.",
            )


def _labels(model: Specification | Family) -> list[str]:
    """The labels of the causes of a model, or of a distribution."""
    return list((model if isinstance(model, Family) else model.family).causes)


def label_of(spec: Specification | Family, keyword: str, given: Any) -> str:
    """The cause that a user means, whatever the type of its label."""
    if (label := labels.fold(given)) not in (causes := _labels(spec)):
        raise ValueError(f"{keyword}={given!r} is not one of: {causes}.")
    return label


def view(
    spec: Specification | Family, which: str, keywords: Mapping[str, Any]
) -> tuple[str | None, tuple[str, ...], Mapping[str, Any]]:
    """For a prediction: the cause that it is of, the causes removed, and the other keywords."""
    causes, others = _labels(spec), dict(keywords)
    if not causes:
        if which == "incidence":
            raise ValueError("which='incidence' is for CompetingRisks. With one cause it is 'cdf'.")
        return None, (), others
    cause, without = others.pop("cause", None), others.pop("without", None)
    listed = without if is_list_like(without) else [] if without is None else [without]
    without = tuple(label_of(spec, "without", x) for x in listed)
    if set(causes) == set(without):
        raise ValueError("without= removes every cause. Leave at least one.")
    if cause is None:
        if which in ("incidence", "linear"):
            what = "incidence" if which == "incidence" else "linear predictor"
            raise ValueError(
                f"Each cause has its own {what}, so predict(which={which!r}) needs cause=, one of "
                f"{causes}."
            )
        return None, without, others
    if (label := label_of(spec, "cause", cause)) in without:
        raise ValueError(f"cause={cause!r} is among those that without= removes.")
    if which not in ("incidence", "hazard", "cumhazard", "linear"):
        raise ValueError(
            "cause= goes with which='incidence', 'hazard', 'cumhazard' or 'linear'. The chance of "
            "failing from a cause is its 'incidence'. For life with other causes removed, name "
            "them as without=."
        )
    return label, without, others


def predicted_family(
    family: Family, which: str, cause: str | None, without: tuple[str, ...]
) -> Family:
    """The family that answers a prediction, given the ``cause`` and ``without`` of its ``view``."""
    family = family.without(without)
    return family if cause is None or which == "incidence" else family.with_hazard_of(cause)
