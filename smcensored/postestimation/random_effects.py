"""What a fit says of each group, and of the groups in its summary."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from smcensored._errors import quiet
from smcensored._types import Array, Labelled
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.fitting.fit import Fit
from smcensored.likelihood.grouped import GroupLikelihood
from smcensored.specification.record import Specification


@quiet
def posterior_effects(fit: Fit) -> pd.DataFrame:
    spec = fit.spec
    if not spec.outline.groups:
        return pd.DataFrame(columns=["mean", "sd"], dtype=float)
    fit.warn_if_failed()
    likelihood, groups = spec.likelihood, spec.sample.groups
    assert isinstance(likelihood, GroupLikelihood) and groups is not None
    mean, sd = likelihood.effects(spec.preconditioner.internal(fit.params))
    return pd.DataFrame({"mean": mean, "sd": sd}, groups.index)


def by_group(fit: Fit, values: Array) -> Labelled:
    """Values (group, coefficient) under their labels; NaN for a group of no weight."""
    fit.warn_if_failed()
    spec, groups = fit.spec, fit.spec.sample.groups
    assert groups is not None
    values = np.where(spec.sample.rows.counts[groups.first, None] > 0, values, np.nan)
    return pd.DataFrame(values, groups.index, spec.names) if spec.outline.labelled else values


def association_names(spec: Specification) -> list[str]:
    """The measure of association within a group, if it is estimated and the same for all."""
    family = spec.family.net
    if not isinstance(family, Marginal):
        return []
    inputs = [k for k in range(family.key + 1) if k not in family.mains]
    inputs = [family.key] if family.frailty else inputs
    shared = any(spec.spans[k] for k in inputs) and not any(spec.varies[k] for k in inputs)
    return list(family.association) if shared else []


def notes(spec: Specification) -> Iterator[str]:
    if kind := spec.form.get("random"):
        frailty = f"a frailty ({kind}) on the hazard" + " of the uncured" * (
            "cure_model" in spec.form
        )
        effect = "a normal random intercept" if kind == "intercept" else frailty
        effect += ", the same for every cause" * bool(spec.family.causes)
        yield (
            f"The rows of a group share {effect}. Coefficients and ratios compare rows of one "
            "group; predictions average over the groups unless conditional=True."
        )
