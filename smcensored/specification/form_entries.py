"""The keywords that every model class takes, such as ``cure=``, and the form that each applies.

A form is one file of mathematics in ``distributions/forms``, and one `FormEntry` in `FORMS`. The
entry reads the keywords into one plain value, which is saved in ``options["form"]``, and wraps a
family as that value says. For example, a form ``Zero`` with a parameter ``zero`` needs only::

    class ZeroEntry(FormEntry):
        key, keywords = "zero", ("zero",)

        def read(self, keywords):
            return has_formula("zero", keywords) or None

        def wrap(self, family, value):
            return Zero(family)

Each parameter that a form adds then takes a formula under its name, an ``exog_`` design, a fixed
value, and a value in ``Model.distribution``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from smcensored._errors import check_choice
from smcensored.data import sample
from smcensored.data.groups import LABEL_OPTIONS
from smcensored.data.known import NAMED_COLUMNS, Known, add_named_columns
from smcensored.data.sample import Design, Inputs, Outline, Sample
from smcensored.distributions.family import Family
from smcensored.distributions.forms.background import AllCauses, Constant
from smcensored.distributions.forms.cure import CURE_MODELS, Cured
from smcensored.distributions.forms.effect_distributions import FRAILTIES, INTERCEPT
from smcensored.distributions.forms.proportional import Proportional
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.distributions.forms.threshold import Shifted
from smcensored.specification import combinations
from smcensored.specification.life_table import LifeTable

Keywords = Mapping[str, Any]


def has_formula(name: str, keywords: Keywords) -> bool:
    """Whether the keywords give the parameter ``name`` a formula, a design or a value."""
    given = (keywords.get(key) for key in (name, f"exog_{name}"))
    return any(value is not None and value is not False for value in given)


class FormEntry(ABC):
    """How one form is asked for, applied and described.

    Attributes
    ----------
    key
        Where the value of `read` is saved in ``options["form"]``. A released key never changes.
    keywords
        The keywords that belong to the form. If a class has a parameter or an option of such a
        name, the class keeps that keyword, and `read` does not see it.
    settings
        Those of ``keywords`` that choose a variant of the form, and so are no parameters in
        ``Model.distribution``.
    plain
        A value of `read` that leaves the family as it is. It is checked, and not saved.
    share, others
        If the form sets some units apart: the parameter that is their share, such as "cure", and a
        name for the other units, such as "the uncured". Ratios are then those of the others.
    """

    key: str
    keywords: tuple[str, ...]
    settings: tuple[str, ...] = ()
    plain: Any = None
    share: str | None = None
    others: str | None = None

    @abstractmethod
    def read(self, keywords: Keywords) -> Any:
        """The value to save, from all a model's keywords; None if they do not ask for the form."""

    @abstractmethod
    def wrap(self, family: Family, value: Any) -> Family:
        """``family`` in this form."""

    def features(self, value: Any) -> set[str]:
        """What the form is called in the table of refusals, in ``combinations.py``."""
        return set()

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        """Sentences for the summary, from the values of all the model's forms, and its family."""
        yield from ()

    def array_keywords(self, value: Any) -> list[str]:
        """Further keywords of a model that is made from arrays, and so has no table of its own."""
        return []

    def add_arrays(self, value: Any, inputs: Inputs, keywords: Keywords) -> None:  # noqa: B027
        """Put the values of the `array_keywords` among the columns of ``inputs``."""

    def known_designs(self, value: Any, inputs: Inputs, keywords: Keywords) -> list[Design]:
        """How each row's value is read, for each ``known`` parameter that the form adds."""
        return []

    def learn(self, value: Any, rows: Sample, outline: Outline) -> Any:
        """The value to save, with anything that is known only once the rows are read."""
        return value


class _Effect(FormEntry):
    key, plain = "effect", "time"
    keywords = settings = ("effect",)

    def read(self, keywords: Keywords) -> Any:
        if (effect := keywords.get("effect")) is not None:
            check_choice("effect", effect, ["time", "hazard", "odds"])
        return effect

    def wrap(self, family: Family, value: Any) -> Family:
        return Proportional(family, value)

    def features(self, value: Any) -> set[str]:
        return {f"effect={value!r}"}

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        yield f"The {form[self.key]} is relative to a baseline at the mean of the main design."


class _Threshold(FormEntry):
    key, keywords = "threshold", ("threshold",)

    def read(self, keywords: Keywords) -> Any:
        fixed = keywords.get("fixed")
        held = isinstance(fixed, Mapping) and "threshold" in fixed
        return held or has_formula("threshold", keywords) or None

    def wrap(self, family: Family, value: Any) -> Family:
        return Shifted(family)

    def features(self, value: Any) -> set[str]:
        return {combinations.THRESHOLD}

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        yield "The scale, and any time ratio, is that of the time past the threshold."


class _Cure(FormEntry):
    key, keywords, settings = "cure_model", ("cure", "cure_model"), ("cure_model",)
    share, others = "cure", "the uncured"

    def read(self, keywords: Keywords) -> Any:
        model = keywords.get("cure_model")
        if has_formula("cure", keywords):
            check_choice("cure_model", model or "mixture", CURE_MODELS)
            return model or "mixture"
        if model is not None:
            raise TypeError("cure_model= goes with cure=, as in cure='~ 1'.")
        return None

    def wrap(self, family: Family, value: Any) -> Family:
        return Cured(family, CURE_MODELS[value]())

    def features(self, value: Any) -> set[str]:
        return {combinations.CURE}

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        yield f"Cure model: {form[self.key]}. Ratios are those of the uncured."


class _Groups(FormEntry):
    """Its value is the kind of frailty, or "intercept"."""

    key, keywords, settings = "random", (*LABEL_OPTIONS, "frailty"), ("frailty",)

    def read(self, keywords: Keywords) -> Any:
        if keywords.get("frailty") is not None:
            check_choice("frailty", keywords["frailty"], FRAILTIES)
            return str(keywords["frailty"])
        grouped = any(keywords.get(key) is not None for key in LABEL_OPTIONS)
        return "intercept" if grouped or "group_sd" in keywords else None

    def wrap(self, family: Family, value: Any) -> Family:
        return Marginal(family, FRAILTIES.get(value, INTERCEPT))

    def features(self, value: Any) -> set[str]:
        return {combinations.GROUPS, *[combinations.FRAILTY] * (value in FRAILTIES)}

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        effect = "a normal random intercept"
        if form[self.key] in FRAILTIES:
            effect = f"a frailty ({form[self.key]}) on the hazard {of_whom(form)}".strip()
        effect += ", the same for every cause" * bool(family.causes)
        yield (
            f"The rows of a group share {effect}. Coefficients and ratios compare rows of one "
            "group; predictions average over the groups unless conditional=True."
        )


class _Background(FormEntry):
    """Its value is a `LifeTable`, or says whether a column is "constant" or "varying"."""

    key, keywords = "background", ("background_hazard",)

    def read(self, keywords: Keywords) -> Any:
        given = keywords.get("background_hazard")
        return given if given is None or isinstance(given, LifeTable) else "constant"

    def wrap(self, family: Family, value: Any) -> Family:
        return AllCauses(family, value._background if isinstance(value, LifeTable) else Constant())

    def features(self, value: Any) -> set[str]:
        if isinstance(value, LifeTable):
            return {combinations.LIFE_TABLE}
        return {combinations.COLUMN, *[combinations.VARYING] * (value == "varying")}

    def notes(self, form: Keywords, family: Family) -> Iterator[str]:
        yield (
            "The model is of the excess over a background hazard, whose own survival is left out "
            "of the log-likelihood."
        )

    def array_keywords(self, value: Any) -> list[str]:
        return [NAMED_COLUMNS] if isinstance(value, LifeTable) else []

    def add_arrays(self, value: Any, inputs: Inputs, keywords: Keywords) -> None:
        if isinstance(value, LifeTable):
            add_named_columns(inputs.table, keywords.get(NAMED_COLUMNS))
            value._require_columns(inputs.table)

    def known_designs(self, value: Any, inputs: Inputs, keywords: Keywords) -> list[Design]:
        if isinstance(value, LifeTable):
            return list(value._designs())
        given = {"background_hazard": keywords["background_hazard"]}
        return [Known(name) for name in sample.read_options(inputs.table, given).values()]

    def learn(self, value: Any, rows: Sample, outline: Outline) -> Any:
        """A life table that covers the rows, or whether a column of hazards is constant."""
        if not isinstance(value, LifeTable):
            return "varying" if np.ptp(rows.matrices[-1]) else "constant"
        table, bounds = value._for(outline.in_days), rows.rows
        ages = rows.matrices[-table._background.size][:, 0]
        last_seen = np.where(bounds.upper < np.inf, bounds.upper, bounds.lower)
        table._check_ages(ages, last_seen, rows.index)
        return table


GROUPS, BACKGROUND = _Groups(), _Background()
# In the order in which they wrap a family, innermost first. A new form goes before GROUPS, whose
# average must be over all that is estimated. BACKGROUND is last, as its known parameters must be.
FORMS: tuple[FormEntry, ...] = (_Effect(), _Threshold(), _Cure(), GROUPS, BACKGROUND)


def entries_of(form: Keywords) -> list[tuple[FormEntry, Any]]:
    """The entry and the value of each form in ``options["form"]``, innermost first."""
    return [(entry, form[entry.key]) for entry in FORMS if entry.key in form]


def of_whom(form: Keywords) -> str:
    """The units that ratios describe, such as "of the uncured"; empty if they describe all."""
    others = [entry.others for entry, _ in entries_of(form) if entry.others]
    return f"of {' among '.join(others)}" if others else ""
