"""What a model class declares, and the family that its keywords make of that."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

from smcensored.data.partitions import Partitions
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.estimators import rank_regression, spacings
from smcensored.estimators.common import Algorithm, Estimator
from smcensored.likelihood.problem import Problem
from smcensored.schemes import Scheme
from smcensored.specification import combinations as features
from smcensored.specification.form_entries import FORMS, GROUPS, FormEntry, entries_of

FORM_KEYWORDS = tuple(keyword for entry in FORMS for keyword in entry.keywords)
# Those that set a variant of a form, and are no parameters.
FORM_SETTINGS = tuple(keyword for entry in FORMS for keyword in entry.settings)
GROUP_KEYWORDS = (*GROUPS.keywords, "group_sd", "frailty_variance")
Options = dict[str, Any]


class Declaration:
    """Most model classes declare only ``_family``.

    A model's *options* are the class's own, such as ``m``, and under the key "form" those that
    every class takes. They are saved, and make the family again without the data.
    """

    _family: ClassVar[Family]
    _option_names: ClassVar[tuple[str, ...]] = ()
    _algorithms: ClassVar[Mapping[str, Algorithm]] = {}
    _estimators: ClassVar[Mapping[str, Estimator]] = {}

    @classmethod
    def _make_family(cls, **options: Any) -> Family:
        return cls._family

    @classmethod
    def _learn_options(cls, options: Options, rows: Rows) -> Options:
        """The class's own options, with those filled in that come from the data, as knots do."""
        return options

    @classmethod
    def _stand_in(cls, options: Options, few: Rows, parts: Partitions) -> Rows:
        """Rows that teach ``_learn_options`` what all the partitions' would.

        ``few`` are a subsample, with the extremes of each kind of row.
        """
        return few

    @classmethod
    def _learns(cls) -> bool:
        return any("_learn_options" in vars(c) for c in cls.__mro__ if c is not Declaration)

    @classmethod
    def _stated_options(cls, options: Options, parameters: Mapping[str, Any]) -> Options:
        """In place of ``_learn_options``, where there are true parameters and no data."""
        return options

    @classmethod
    def _check(cls, problem: Problem, scheme: Scheme | None) -> None:
        """Refuse data that this family cannot take."""


class Causes(dict[str, tuple[type[Declaration], Options]]):
    """The option of competing risks: the class and the options of each cause, by its label."""


def own_options(options: Options) -> Options:
    """The options of the class itself, without those of its forms."""
    return {key: value for key, value in options.items() if key != "form"}


def form_keywords(declaration: type[Declaration], base: Family) -> list[str]:
    """The keywords of forms that the class does not use for a parameter or option of its own."""
    taken = {*base.names, *declaration._option_names}
    return [key for key in FORM_KEYWORDS if key not in taken]


def options_of(declaration: type[Declaration], keywords: Mapping[str, Any]) -> Options:
    """The options that a model's keywords state, once they are checked to go together."""
    options = {k: keywords[k] for k in declaration._option_names if keywords.get(k) is not None}
    base = declaration._make_family(**options)
    taken = {*base.names, *declaration._option_names}
    offered = {k: x for k, x in keywords.items() if k.removeprefix("exog_") not in taken}
    if isinstance(fixed := offered.get("fixed"), Mapping):
        offered["fixed"] = {name: x for name, x in fixed.items() if name not in taken}
    form = {entry.key: value for entry in FORMS if (value := entry.read(offered)) is not None}
    features.check(declaration.__name__, features_of(base, form))
    form = {entry.key: value for entry, value in entries_of(form) if value != entry.plain}
    return options | ({"form": form} if form else {})


def random_effect_of(keywords: Mapping[str, Any]) -> str | None:
    """The kind of frailty that these keywords state, or "intercept", or None for no groups."""
    return GROUPS.read(keywords)


def estimators_of(declaration: type[Declaration], options: Options) -> Mapping[str, Estimator]:
    """The estimators of any one sample of continuous lifetimes, and those of the plain family."""
    own = {} if options.get("form") else declaration._estimators
    family = family_of(declaration, options)
    if family.joint or family.causes or family.random_effect or family.mass_at_zero:
        return own
    return {"mps": spacings.maximum_spacing, **rank_regression.ESTIMATORS, **own}


def _as_shifted(base: Family, form: Options) -> tuple[Family, Options]:
    """Restate a family with its own threshold as one with ``threshold=``, if it is in any form."""
    unshifted = getattr(base, "unshifted", None)
    if unshifted is None or all(value == entry.plain for entry, value in entries_of(form)):
        return base, form
    return unshifted, form | {"threshold": True}


def features_of(base: Family, form: Options) -> set[str]:
    """The entries of the table of combinations that a family in this form has."""
    base, form = _as_shifted(base, form)
    has = {
        features.REAL_LINE: base.regular and not base.positive,
        features.EDGE: not base.regular,
        features.NO_TIME_SCALE: base.positive and base.trusted and base.location != base.main,
        features.NOT_SMOOTH: base.regular and (base.kinked or base.bounded),
        features.COMPETING: bool(base.causes),
        features.ENDED: base.bounded,
        features.MOVING_START: bool(base.moves[0]),
        features.JOINT: base.joint,
    }
    of_base = {feature for feature, present in has.items() if present}
    return of_base.union(*(entry.features(value) for entry, value in entries_of(form)))


def family_of(declaration: type[Declaration], options: Options) -> Family:
    """The class's family, in the forms that the options state."""
    base = declaration._make_family(**own_options(options))
    family, form = _as_shifted(base, options.get("form", {}))
    for entry, value in entries_of(form):
        is_switch = isinstance(value, str | bool)
        family = _wrapped(entry, family, value) if is_switch else entry.wrap(family, value)
    return family


@lru_cache(maxsize=256)  # start values are remembered by family
def _wrapped(entry: FormEntry, family: Family, value: str | bool) -> Family:
    return entry.wrap(family, value)
