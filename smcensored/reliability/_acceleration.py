"""How many times longer a unit lasts in use than under stress."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import DataError, quiet
from smcensored._types import Array, Data, IntervalMethod
from smcensored.distributions.links import LOG
from smcensored.inference.intervals.confidence_limits import COLUMNS
from smcensored.inference.targets.target import Target
from smcensored.postestimation.predict.prediction import Grid, grid_of
from smcensored.reliability._numbers import check_between
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations

# Shares failed at which the factor is compared; low, so that a cure fraction leaves them finite.
_PROBES = [0.001, 0.1]
_SAME = 1e-7  # a relative difference that a search for a quantile, or its derivative, may leave


class _Quotient(Target):
    """The one value of a positive target over each value of another."""

    link = LOG

    def __init__(self, above: Target, below: Target) -> None:
        self.above, self.below = above, below

    @quiet
    def value(self, params: Array) -> Array:
        return np.log(self.above.natural(params) / self.below.natural(params))

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        def of_log(target: Target) -> Array:
            value, link = target.value(params), target.link
            slope = link.slope(value) / link.inverse(value)
            return target.project(params, directions) * slope[..., None]

        above = of_log(self.above)
        out = above - of_log(self.below)
        # At the conditions of use the factor is 1 whatever the coefficients; the rest is rounding.
        return (
            out * (np.linalg.norm(out, axis=-1) > _SAME * np.linalg.norm(above, axis=-1))[..., None]
        )


@checked
def acceleration_factor(
    results: CensoredResults,
    exog: Data,
    use: Data,
    at: float | None = None,
    alpha: float = 0.05,
    method: IntervalMethod = "wald",
    **options: Any,
) -> pd.DataFrame:
    """The life in use over the life at each level of stress.

    Parameters
    ----------
    results : CensoredResults
        The fit of an accelerated test.
    exog : DataFrame, dict or array_like
        A row for each level of stress.
    use : DataFrame, dict or array_like
        One row, the conditions of use.
    at : float, optional
        The share failed whose times are compared, such as 0.1 for B10. It is needed only if the
        stress does not stretch all times evenly, as when it moves a shape too.
    alpha, method, **options
        As for `CensoredResults.parameters`.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_err``, ``lower`` and ``upper`` for each row of ``exog``.
    """
    if not isinstance(results, CensoredResults):
        raise TypeError("acceleration_factor takes the results of a model's fit().")
    fit, (intervals, extra) = results._fit, results._intervals(method, options)
    fit.spec.allow(combinations.ACCELERATION)
    if at is not None:
        check_between(0, 1, at=at)

    def factors(share: float, size: int, checked: bool) -> tuple[Grid, list[Target]]:
        tested, used = (
            grid_of(fit, rows, "quantile", share, None, extra)
            if checked
            else Grid.of(fit.spec, rows, "quantile", share, None, extra)
            for rows in (exog, use)
        )
        if len(used.rows.index) != 1 or not len(used.rows.positions):
            raise DataError("use must be one row with no missing value, such as {'temp': 25}.")
        return tested, [_Quotient(next(used.targets()), t) for t in tested.targets(size)]

    if at is None:
        early, later = (factors(share, 2**16, False)[1] for share in _PROBES)
        for first, second in zip(early, later):
            if not np.allclose(first.value(fit.params), second.value(fit.params), 0, _SAME):
                raise ValueError(
                    "In this model the stress does not stretch all times evenly, so the factor "
                    "depends on the share failed. Give that as at=, such as at=0.1 for B10."
                )
    grid, targets = factors(at or _PROBES[-1], intervals.batch, True)
    if not all(np.isfinite(target.value(fit.params)).all() for target in targets):
        raise ValueError("That quantile is infinite or not positive in some rows. Try another at=.")
    return intervals.noted(grid.frame(COLUMNS, [intervals(t, alpha) for t in targets]))
