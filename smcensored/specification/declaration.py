"""What a model class declares, and the family that its keywords make of that."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

from smcensored._errors import check_choice
from smcensored.data.groups import LABEL_OPTIONS
from smcensored.data.partitions import Partitions
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.distributions.forms.background import AllCauses, Constant
from smcensored.distributions.forms.cure import CURE_MODELS, Cured
from smcensored.distributions.forms.effect_distributions import FRAILTIES, INTERCEPT
from smcensored.distributions.forms.proportional import Proportional
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.distributions.forms.threshold import Shifted
from smcensored.distributions.links import Effect
from smcensored.estimators import rank_regression, spacings
from smcensored.estimators.common import Algorithm, Estimator
from smcensored.likelihood.problem import Problem
from smcensored.schemes import Scheme
from smcensored.specification import combinations as features
from smcensored.specification.life_table import LifeTable

FORM_KEYWORDS = (
    *("effect", "cure", "cure_model", "background_hazard", "threshold"),
    *(*LABEL_OPTIONS, "frailty"),
)
GROUP_KEYWORDS = (*LABEL_OPTIONS, "frailty", "group_sd", "frailty_variance")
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
    return {key: value for key, value in options.items() if key != "form"}


def form_keywords(declaration: type[Declaration], base: Family) -> list[str]:
    """Those that the class does not use for a parameter or an option of its own."""
    taken = {*base.names, *declaration._option_names}
    return [key for key in FORM_KEYWORDS if key not in taken]


def _has_formula(name: str, keywords: Mapping[str, Any]) -> bool:
    given = (keywords.get(key) for key in (name, f"exog_{name}"))
    return any(value is not None and value is not False for value in given)


def options_of(declaration: type[Declaration], keywords: Mapping[str, Any]) -> Options:
    """The options that these keywords state."""
    options = {k: keywords[k] for k in declaration._option_names if keywords.get(k) is not None}
    base = declaration._make_family(**options)
    given = {key: keywords.get(key) for key in form_keywords(declaration, base)}
    form: Options = {}
    if given.get("effect") is not None:
        check_choice("effect", given["effect"], ["time", "hazard", "odds"])
        form["effect"] = given["effect"]
    fixed = keywords.get("fixed")
    held = isinstance(fixed, Mapping) and "threshold" in fixed
    if "threshold" in given and (held or _has_formula("threshold", keywords)):
        form["threshold"] = True
    if "cure" in given and _has_formula("cure", keywords):
        form["cure_model"] = given.get("cure_model") or "mixture"
        check_choice("cure_model", form["cure_model"], CURE_MODELS)
    elif given.get("cure_model") is not None:
        raise TypeError("cure_model= goes with cure=, as in cure='~ 1'.")
    if (background := given.get("background_hazard")) is not None:
        form["background"] = background if isinstance(background, LifeTable) else "constant"
    if "group_sd" in keywords and "group_sd" not in base.names:
        given["group_sd"] = keywords["group_sd"]
    if random := random_effect_of(given):
        form["random"] = random
    features.check(declaration.__name__, features_of(base, form))
    if form.get("effect") == "time":
        del form["effect"]
    return options | ({"form": form} if form else {})


def random_effect_of(keywords: Mapping[str, Any]) -> str | None:
    """The kind of frailty that these keywords state, or "intercept", or None for no groups."""
    if keywords.get("frailty") is not None:
        check_choice("frailty", keywords["frailty"], FRAILTIES)
        return str(keywords["frailty"])
    grouped = any(keywords.get(key) is not None for key in LABEL_OPTIONS)
    return "intercept" if grouped or "group_sd" in keywords else None


def estimators_of(declaration: type[Declaration], options: Options) -> Mapping[str, Estimator]:
    """Those of any one sample of lifetimes, and those of the class's plain family."""
    own = {} if options.get("form") else declaration._estimators
    base = declaration._make_family(**own_options(options))
    if base.joint or base.causes or "random" in options.get("form", {}):
        return own
    return {"mps": spacings.maximum_spacing, **rank_regression.ESTIMATORS, **own}


def features_of(base: Family, form: Options) -> set[str]:
    """The entries of the table of combinations that a family in this form has."""
    background = form.get("background")
    has = {
        features.REAL_LINE: base.regular and not base.positive,
        features.EDGE: not base.regular,
        features.NO_TIME_SCALE: base.positive and base.trusted and base.location != base.main,
        f"effect={form.get('effect')!r}": True,
        features.NOT_SMOOTH: base.regular and (base.kinked or base.bounded),
        features.COMPETING: bool(base.causes),
        features.CURE: "cure_model" in form,
        features.THRESHOLD: "threshold" in form,
        features.ENDED: base.bounded,
        features.GROUPS: "random" in form,
        features.FRAILTY: form.get("random") in FRAILTIES,
        features.COLUMN: isinstance(background, str),
        features.VARYING: background == "varying",
        features.LIFE_TABLE: isinstance(background, LifeTable),
    }
    return {feature for feature, present in has.items() if present}


def family_of(declaration: type[Declaration], options: Options) -> Family:
    """The class's family, in the form that the options state."""
    family, form = declaration._make_family(**own_options(options)), options.get("form")
    if not form:
        return family
    cure_model, random = form.get("cure_model"), form.get("random")
    family = _net(family, form.get("effect"), "threshold" in form, cure_model, random)
    if isinstance(background := form.get("background"), LifeTable):
        return AllCauses(family, background._background)
    return family if background is None else AllCauses(family, Constant())


@lru_cache(maxsize=256)  # start values are remembered by family
def _net(
    family: Family, effect: Effect | None, shifted: bool, cure_model: str | None, random: str | None
) -> Family:
    if effect is not None:
        family = Proportional(family, effect)
    if shifted:
        family = Shifted(family)
    if cure_model is not None:
        family = Cured(family, CURE_MODELS[cure_model]())
    return family if random is None else Marginal(family, FRAILTIES.get(random, INTERCEPT))
