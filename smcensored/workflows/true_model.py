"""The model that a Monte Carlo study simulates, and its true coefficients."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from smcensored._errors import DataError
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.distributions.forms import substitutes
from smcensored.models.base import CensoredModel
from smcensored.models.competing import CompetingRisks
from smcensored.models.families import Weibull
from smcensored.models.makers import class_and_keywords
from smcensored.specification import cause_keywords, construct
from smcensored.specification.declaration import family_of, options_of

_OF_OBSERVED_ROWS = {
    *("freq_weights", "sample_weights", "entry", "right_truncation"),
    *("subset", "subject", "cause"),
}


def template(
    cls: type[CensoredModel], size: int, keywords: Mapping[str, Any], truth: Mapping[str, Any]
) -> CensoredModel:
    """A model of ``size`` rows of dummy values, for its designs and names."""
    check_size("One sample", size, 4, "Use a smaller n")
    if refused := _OF_OBSERVED_ROWS & set(keywords):
        raise TypeError(f"monte_carlo takes no {min(refused)}=.")
    given = {key: _first_rows(key, value, size) for key, value in keywords.items()}
    given["missing"], dummies = "raise", np.ones(size)
    if issubclass(cls, CompetingRisks):
        causes = _causes(given.pop("family", Weibull), given, truth)
        if size < len(causes):
            raise ValueError(f"n={size} is too few units for {len(causes)} causes.")
        labels, exog = np.resize(np.array(list(causes), object), size), given.pop("exog", None)
        return cls._of(cause_keywords.from_arrays(cls, dummies, exog, labels, causes, given, truth))
    if not cls._learns():  # a user's subclass may have a constructor of its own
        return cls(dummies, **given)
    exog = given.pop("exog", None)
    return cls._of(construct.from_arrays(cls, dummies, exog, given, truth))


def _first_rows(key: str, value: Any, size: int) -> Any:
    """The value of a keyword for a sample of ``size`` rows, if it is one with a value for each."""
    if value is None or not (key.startswith("exog") or key in ("offset", "groups")):
        return value
    design = value(size) if callable(value) else value
    if design is not None and len(design) < size:
        raise DataError(f"{key} has {len(design)} rows, too few for n={size}.")
    return design if design is None else getattr(design, "iloc", design)[:size]


def _causes(
    family: Any, keywords: Mapping[str, Any], truth: Mapping[str, Any]
) -> Mapping[Any, cause_keywords.Entry]:
    """The class and the keywords of each cause, by its label.

    Unless ``family`` is a dict, the labels are read from the names of the true parameters.
    """
    if isinstance(family, Mapping):
        causes = {label: class_and_keywords(entry) for label, entry in family.items()}
    else:
        cls, own = entry = class_and_keywords(family)
        one_cause = family_of(cls, options_of(cls, {**keywords, **own}))
        names = [*one_cause.names, *one_cause.derived]
        # The label of "cause1_scale" is 1, since a name cannot begin with a digit.
        pattern = rf"(?:cause(?=\d))?(.+?)_(?:{'|'.join(map(re.escape, names))})"
        stated = [name for name in (*truth, *construct.fixed_values(keywords)) if name not in names]
        matches = [re.fullmatch(pattern, str(name)) for name in stated]
        causes = {match[1]: entry for match in matches if match}
    if len(causes) < 2:
        raise ValueError(
            "Competing risks need two or more causes. Begin the name of each true parameter with "
            "its cause, as in {'wear_scale': 2, 'wear_shape': 3, 'shock_scale': 5, 'shock_shape': "
            f"1}}; these name only {list(causes)}."
        )
    return causes


def true_coefficients(model: CensoredModel, parameters: Mapping[str, Any]) -> Array:
    """The model's coefficients, from the true ``parameters`` as `monte_carlo` takes them."""
    spec, out = model._spec, []
    family, values = spec.family, {**spec.fixed, **parameters}
    known = set(values) <= {*family.names, *family.derived}
    if not known or substitutes.set_by(family, values) != set(family.names):
        raise TypeError(
            f"parameters must give all that is not fixed of {substitutes.accepted(family)}; not "
            f"{list(parameters)}."
        )
    for name, value in spec.fixed.items():
        if np.ndim(values[name]) or values[name] != value:
            raise ValueError(f"{name} is fixed at {value:g}, which must be its true value too.")
    eta = substitutes.predictors(family, {k: x for k, x in values.items() if not np.ndim(x)})
    for k, (name, predictor) in enumerate(zip(family.names, spec.problem.predictors)):
        if not predictor.width:
            continue
        if k in eta and predictor.constant and predictor.first_row[0] == 1:
            out.append(float(eta[k]))
        elif np.shape(values.get(name, 0)) == (predictor.width,):
            out += list(values[name])
        else:
            raise ValueError(
                f"{name} needs a list of {predictor.width} coefficients, on the scale of its link."
            )
    return np.array(out, dtype=float)
