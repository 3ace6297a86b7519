"""The public check of a family that a user has defined."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored.data.rows import Rows
from smcensored.distributions.consistency import faults, trial_predictors
from smcensored.distributions.family import Family
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.models.base import CensoredModel
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status


@quiet
def check_family(
    family: type[CensoredModel], parameters: Mapping[str, float] | None = None, **options: Any
) -> list[str]:
    """Say what is inconsistent in a family.

    It checks that the survival function falls from 1 to 0 or to a mass at infinity, that density,
    cdf and quantiles agree with it, that the functions broadcast, and that every parameter can be
    estimated.

    Parameters
    ----------
    family : type
        A model class.
    parameters : dict, optional
        Natural values to check at. By default two sets near the family's start values.
    **options
        Options of the family, such as ``m``.

    Returns
    -------
    list of str
        One message for each fault; empty if none was found.
    """
    made = family._make_family(**options)
    given = made.predictors(parameters or {})
    found = []
    for shift in (0.3,) if len(given) == len(made.names) else (0.3, -0.4):
        eta = [float(given.get(k, e)) for k, e in enumerate(trial_predictors(made, shift))]
        where = ", ".join(f"{p.name}={p.link.inverse(e):.4g}" for p, e in zip(made.parameters, eta))
        try:
            messages = list(faults(made, eta)) or _estimation_faults(made, eta)
        except Exception as error:
            messages = [f"A function failed on arrays, which it must broadcast: {error!r}."]
        found += [f"{message} (At {where}.)" for message in messages]
    return found


def _estimation_faults(family: Family, eta: list[float]) -> list[str]:
    """Fit an ideal sample: evenly spaced quantiles, censored at the last that is finite."""
    y = family.ppf((np.arange(2000) + 0.5) / 2000, eta)
    problem = Problem(
        family,
        Rows(np.minimum(y, y[y < np.inf].max()), y),
        [Predictor(np.ones((len(y), 1))) for _ in eta],
    )
    found = maximise(problem, start=np.array(eta))
    if found.status[0] == Status.CONVERGED:
        return []
    if any(family.moves) and found.status[0] == Status.FAILED:
        return []  # an infinite density on an end leaves no maximum, but is no fault
    names = [name for name, lost in zip(family.names, found.diverging()[0]) if lost] or family.names
    return [
        f"A large sample does not determine {names}: a parameter is redundant or has no effect."
    ]
