"""Linear hypotheses about the coefficients, in any of the forms that statsmodels takes."""

from __future__ import annotations

from typing import Any

import pandas as pd
import patsy

from smcensored._types import Hypothesis


def by_name(names: list[str], contrasts: Any) -> Any:
    """A Series or DataFrame that is labelled with the coefficients' names, in their order.

    Anything else is returned as it is, to be read by position.
    """
    if isinstance(contrasts, pd.Series | pd.DataFrame):
        labels = contrasts.axes[-1]
        if len(labels) == len(names) and set(labels) == set(names):
            return contrasts[names]
    return contrasts


def linear_constraint(names: list[str], hypothesis: Hypothesis) -> Any:
    """patsy's ``LinearConstraint`` on the coefficients with these names."""
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        hypothesis = by_name(names, hypothesis[0]), hypothesis[1]
    return patsy.DesignInfo(names).linear_constraint(by_name(names, hypothesis))
