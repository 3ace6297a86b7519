"""A model of competing risks as the models of its causes, and the other way round.

Its options are ``cause``, the name of a column, and ``causes``. Its designs are those of each cause
in turn, and then the causes of the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pandas.api.types import is_list_like

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data import labels
from smcensored.data.columns import Source
from smcensored.data.known import Known
from smcensored.data.rows import EXACT, INTERVAL, LEFT
from smcensored.data.sample import Outline, Sample
from smcensored.distributions.competing import MASKED, FirstEvent, censored_at
from smcensored.distributions.family import Family
from smcensored.specification.declaration import Causes, Options, family_of
from smcensored.specification.record import Specification

_NO_LABEL = "(masked)"


class Part(NamedTuple):
    """The model of one cause, with no data, and where its coefficients lie among all."""

    label: str
    spec: Specification
    span: slice


def parts(spec: Specification) -> list[Part]:
    """Each cause; or the whole, with no label, for any other model."""
    family, out, start = spec.family, [], 0
    if not isinstance(family, FirstEvent):
        return [Part("", spec, slice(0, len(spec.names)))]
    for (label, (cls, options)), constant in zip(spec.options["causes"].items(), spec.constants):
        span, own = family.spans[label], family.causes[label]
        first = spec.spans[span.start + own.main].start
        outline = replace(
            spec.outline, designs=spec.designs[span], constant=[j - first for j in constant]
        )
        fixed, means = _fixed_of(family, label, spec.fixed), [*spec.means[span], spec.means[-1]]
        part = Specification(cls, options, own, fixed, None, None, outline, None, None, means)
        out.append(Part(label, part, slice(start, start := start + len(part.names))))
    return out


def _fixed_of(family: FirstEvent, label: str, fixed: Mapping[str, float]) -> dict[str, float]:
    """The fixed values of one cause, under its family's own names."""
    pairs = zip(family.causes[label].names, family.names[family.spans[label]])
    return {own: fixed[name] for own, name in pairs if name in fixed}


def _failed(sample: Sample) -> Array:
    """Which rows are failures that count."""
    return np.isin(sample.rows.kinds(), (EXACT, LEFT, INTERVAL)) & (sample.rows.counts > 0)


def _codes(sample: Sample, outline: Outline) -> dict[str, float]:
    """The labels that the failures have. The last design must be that of the causes."""
    design, codes = outline.designs[-1], np.unique(sample.matrices[-1][_failed(sample)])
    assert isinstance(design, Known) and design.levels is not None
    return {[*design.levels, _NO_LABEL][int(code)]: code for code in codes}


def seen(sample: Sample, outline: Outline) -> list[str]:
    return [label for label in _codes(sample, outline) if label != _NO_LABEL]


def failures_by_label(sample: Sample, outline: Outline) -> dict[str, Array]:
    """A mask of the failures from each cause, and of any that have none."""
    failed, codes = _failed(sample), sample.matrices[-1][:, 0]
    return {label: failed & (codes == code) for label, code in _codes(sample, outline).items()}


def recode(options: Options, sample: Sample, outline: Outline, fitting: bool = True) -> None:
    """Turn the rows' labels into the positions of their causes, and note each cause's events."""
    design, wanted, failures = outline.designs[-1], list(options["causes"]), _failed(sample)
    assert isinstance(design, Known) and design.levels is not None
    found, read = seen(sample, outline), sample.matrices[-1][:, 0].astype(int)
    labels.warn_of_twins(options["cause"], found)
    codes = np.array([*(wanted.index(x) if x in wanted else MASKED for x in design.levels), MASKED])
    codes = np.where(failures, codes[read], MASKED)
    Source(options["cause"], sample.index).check(
        failures & (read >= 0) & (codes == MASKED),
        f"is a cause that family= does not name, as it does {wanted},",
        "Give it a family, or make the response censor it.",
        np.array([*design.levels, None], object)[read],
    )
    if fitting and (absent := [label for label in wanted if label not in found]):
        raise DataError(
            f"The cause {absent[0]!r} has no event in the rows used, so its hazard cannot be "
            f"estimated. The failures have {found}. Leave it out, or check its spelling."
        )
    counts = np.ones(len(codes)) if sample.counts is None else sample.counts
    masked, *events = np.bincount(codes[failures] + 1, counts[failures], len(wanted) + 1)
    tally = ", ".join(f"{count:,.0f} from {label}" for label, count in zip(wanted, events))
    outline.notes.append(f"Events: {tally}" + (f"; {masked:,.0f} masked." if masked else "."))
    outline.designs[-1], sample.matrices[-1] = Known(design.column, wanted), 1.0 * codes[:, None]


def _separate(whole: Specification) -> Iterator[Specification]:
    """The model of each cause, in which the others censor, from the rows as they were read."""
    family, sample, outline = whole.family, whole.sample, whole.outline
    assert isinstance(family, FirstEvent)
    recode(whole.options, sample, outline)
    rows, codes, _ = sample.rows, sample.matrices[-1][:, 0], whole.held
    for k, (label, (cls, options)) in enumerate(whole.options["causes"].items()):
        other, span = (codes != k) & (rows.upper < np.inf), family.spans[label]
        lower = np.where(other, censored_at(rows.lower, rows.upper), rows.lower)
        own = replace(rows, lower=lower, upper=np.where(other, np.inf, rows.upper))
        yield replace(
            whole,
            declaration=cls,
            options=options,
            family=family.causes[label],
            fixed=_fixed_of(family, label, whole.fixed),
            outline=replace(outline, designs=outline.designs[span], notes=[]),
            kept=replace(sample, rows=own, matrices=sample.matrices[span]),
        )


def completed(
    whole: Specification, complete: Callable[[Specification], Specification]
) -> Specification:
    """The model with what each cause learns of its own data, such as knots and centres."""
    causes, each = whole.options["causes"], []
    for label, part in zip(causes, _separate(whole), strict=True):
        try:
            each.append(complete(part))
        except DataError as error:
            raise DataError(f"For the cause {label!r}: {error}") from None
    learned = {label: (part.declaration, part.options) for label, part in zip(causes, each)}
    options = whole.options | {"causes": Causes(learned)}
    outline, start = whole.outline, 0
    outline.designs[:-1] = [design for part in each for design in part.outline.designs]
    whole.sample.matrices[:-1] = [matrix for part in each for matrix in part.sample.matrices]
    for label, part in zip(causes, each):
        outline.constant += [start + j for j in part.outline.constant]
        outline.notes += [f"{label}: {note}" for note in part.outline.notes]
        start += len(part.main)
    return replace(whole, options=options, family=family_of(whole.declaration, options))


def label_of(spec: Specification, keyword: str, given: Any) -> str:
    """The cause that a user means, whatever the type of its label."""
    if (label := labels.fold(given)) not in spec.family.causes:
        raise ValueError(f"{keyword}={given!r} is not one of: {list(spec.family.causes)}.")
    return label


def view(
    spec: Specification, which: str, keywords: Mapping[str, Any]
) -> tuple[str | None, tuple[str, ...], Mapping[str, Any]]:
    """For a prediction: the cause of an incidence, the causes left out, and the other keywords."""
    causes, others = list(spec.family.causes), dict(keywords)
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
    if which == "incidence":
        return label, without, others
    if which not in ("hazard", "cumhazard", "linear"):
        raise ValueError(
            "cause= goes with which='incidence', 'hazard', 'cumhazard' or 'linear'. The chance of "
            "failing from a cause is its 'incidence'. For life with other causes removed, name "
            "them as without=."
        )
    return None, tuple(other for other in causes if other != label), others


def removed(family: Family, without: tuple[str, ...]) -> Family:
    """The family with these causes left out."""
    return FirstEvent(family.causes, without) if without else family
