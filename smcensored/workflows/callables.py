"""A user's own estimators and statistics, applied to each sample of a study."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import NoMLEError
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.likelihood.problem import Problem
from smcensored.results.censored_results import CensoredResults

OfSample = Callable[[pd.DataFrame], Any]


def samples(problem: Problem, which: Array) -> Iterator[pd.DataFrame]:
    """These replicates, each as a new table with a row for every unit.

    With competing risks, ``cause`` holds the label of each failure's cause, and is otherwise None.
    """
    labels = np.array([*problem.family.causes, None], object)  # MASKED is the last position
    for k in which:
        own = problem.rows.select(k)
        check_size("A row for each unit", own.counts.sum(), 2, "Use a smaller n")
        counts = own.counts.astype(int)
        bounds = np.column_stack([own.lower, own.upper]).repeat(counts, 0)
        table = pd.DataFrame(bounds, columns=["lower", "upper"])
        if own.causes is not None:
            table["cause"] = labels[own.causes.repeat(counts)]
        yield table


def statistic(name: str, function: OfSample, problem: Problem) -> Array:
    """The value of a statistic in every replicate."""
    values = [function(sample) for sample in samples(problem, np.arange(problem.rows.replicates))]
    if any(np.ndim(value) for value in values):
        raise TypeError(
            f"The statistic {name!r} must give one number. It takes a DataFrame with the columns "
            "lower and upper, as in lambda sample: sample.lower.median()."
        )
    return np.array(values, dtype=float)


@dataclass(frozen=True)
class Own:
    """An estimator that is a function of one sample."""

    name: str
    function: OfSample

    def __call__(self, sample: pd.DataFrame, quantities: Collection[str]) -> dict[str, float]:
        """Its estimates by name; none if the sample has none."""
        try:
            found = self.function(sample)
        except NoMLEError:
            return {}
        if isinstance(found, CensoredResults):
            named = {**dict(zip(found.model.exog_names, found.params))}
            named |= found.parameters().estimate.to_dict()
            return {k: x for k, x in named.items() if k in quantities and found.converged}
        found = found.to_dict() if isinstance(found, pd.Series) else {} if found is None else found
        if not isinstance(found, Mapping) or any(np.ndim(x) for x in found.values()):
            raise TypeError(
                f"The estimator {self.name!r} must give a dict with one number for any of "
                f"{list(quantities)}, or fitted results, or None for no estimate."
            )
        if unknown := [key for key in found if key not in quantities]:
            raise ValueError(
                f"The estimator {self.name!r} gave {unknown}, but the study has true values only "
                f"for {list(quantities)}. Define another quantity in functions=."
            )
        return dict(found)
