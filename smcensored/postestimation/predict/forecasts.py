"""Limits for what is yet to be seen: a number of failures, or one new response."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, ArrayLike, Data, Seed
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.functionals.moments import log_tail
from smcensored.distributions.functionals.predictive import predictive_quantiles
from smcensored.fitting.fit import Fit
from smcensored.postestimation import coefficient_draws as coefficients
from smcensored.postestimation.predict import far_limits
from smcensored.postestimation.predict.future_units import Units, warn_of_dependence
from smcensored.specification import combinations, submodels

# A count is simulated this often if the rows are few, so that its limits seldom vary by seed.
_FUTURES, _BINOMIALS = 100_000, 2**21


def _levels(alpha: float, side: str) -> dict[str, float]:
    """The probability below each limit that is asked for, by the name of its column."""
    if side == "both":
        return {"lower": alpha / 2, "upper": 1 - alpha / 2}
    return {side: alpha if side == "lower" else 1 - alpha}


def _survivors(fit: Fit) -> tuple[Units, Array]:
    """The right-censored units of the fit, and their counts."""
    outline, advice = fit.spec.outline, "Give the units in service as exog, with given=."
    if not fit.spec.has_data:
        raise ValueError(f"The survivors were in the data, which are removed. {advice}")
    if outline.right_truncated:
        raise ValueError(f"Under right truncation, the survivors are not in the data. {advice}")
    units, counts = Units.fitted(fit)
    alive = np.flatnonzero((units.upper == np.inf) & (counts > 0))
    if not len(alive):
        raise ValueError(f"No row is right-censored, so there are no survivors. {advice}")
    if outline.dropped or outline.nobs < sum(outline.kinds):
        warn(f"Units that the fit left out, such as those of age 0, are not counted. {advice}")
    return units.take(alive), counts[alive]


def _in_service(
    fit: Fit, exog: Data | None, given: ArrayLike | None, extra: Mapping[str, Any]
) -> tuple[Units, Array]:
    """The units whose failures are counted, and how many each row stands for."""
    extra = {key: value for key, value in extra.items() if value is not None}
    weights = extra.pop("freq_weights", None)
    if exog is None and given is None and weights is None and not extra:
        return _survivors(fit)
    units = Units.new(fit, exog, given, extra)
    if exog is None:
        raise ValueError(
            "With no exog, the units are the fit's survivors, at their own ages. For other units, "
            "give exog, as in forecast(10, {'age': [0, 5]}, given='age')."
        )
    if lost := len(units.index) - len(units.positions):
        raise DataError(
            f"{lost:,} of the units' rows have a missing value, so their failures cannot be "
            "counted. Fill them in, or leave them out."
        )
    counts = Units.column(fit, exog, 1 if weights is None else weights, extra, "freq_weights")
    source = Source("freq_weights", units.index)
    source.check(~(counts >= 0) | (counts % 1 != 0), "is not a count", "Use whole numbers.", counts)
    return units, counts


def _chances(units: Units, params: Array, horizons: Array, cause: str | None) -> Array:
    """Each unit's chance of failing within each horizon (horizon, draw, unit)."""
    family, eta = units.family, units.eta(params)
    ends = np.where(units.lower == -np.inf, 0.0, units.lower) + horizons[:, None, None]
    a, b = family.working(units.lower), family.working(ends)
    survived = log_tail(family, a, eta, True)
    if cause is not None:
        incidence = family.of_cause(cause).loginterval(a, b, b - a, eta).v
        return np.exp(np.minimum(incidence - survived, 0))
    logsf = log_tail(family, b, eta, True)
    # A unit that has outlived its distribution fails at once.
    return np.where(survived == -np.inf, 1.0, -np.expm1(np.minimum(logsf - survived, 0)))


@quiet
def forecast(
    fit: Fit,
    horizon: ArrayLike,
    exog: Data | None,
    given: ArrayLike | None,
    alpha: float,
    side: str,
    method: str,
    draws: int,
    rng: Seed,
    extra: Mapping[str, Any],
) -> pd.DataFrame:
    """Given the coefficients, the count is a sum of one binomial for each row."""
    fit.spec.allow(combinations.FORECAST)
    horizons = np.atleast_1d(columns.numbers(horizon, Source("horizon")))
    if not (len(horizons) and (horizons > 0).all()):
        raise ValueError("horizon is the time from now on: one or more positive numbers.")
    draws, generator = check_count("draws", draws), np.random.default_rng(rng)
    cause = None
    if fit.spec.family.causes and extra.get("cause") is not None:
        cause = submodels.label_of(fit.spec, "cause", extra["cause"])
        extra = {key: value for key, value in extra.items() if key != "cause"}
    units, counts = _in_service(fit, exog, given, extra)
    method = coefficients.choose(fit, method)
    warn_of_dependence(fit, own=exog is None)
    params = coefficients.draw(fit, draws, method, generator)
    futures = max(draws, min(_FUTURES, _BINOMIALS // max(len(counts), 1)))
    shape = len(horizons), futures // len(params), len(params)
    check_size("The forecast", futures, len(horizons), "Use fewer horizons")
    expected, totals = np.zeros(len(horizons)), np.zeros(shape, np.int64)
    for part, some in units.parts(totals.size):
        expected += _chances(some, fit.params[None], horizons, cause)[:, 0] @ counts[part]
        chances = _chances(some, params, horizons, cause)[:, None]
        size = *shape, len(some.lower)
        totals += generator.binomial(counts[part].astype(np.int64), chances, size).sum(-1)
    limits = {"lower": 0, "upper": int(counts.sum())} | {
        name: np.quantile(totals, level, (1, 2), method="inverted_cdf")
        for name, level in _levels(alpha, side).items()
    }
    index = pd.Index(np.ravel(horizon), name="horizon")
    frame = pd.DataFrame({"expected": expected, **limits}, index)
    frame.attrs.update(method=method, units=int(counts.sum()))
    return frame


@quiet
def prediction_interval(
    fit: Fit,
    exog: Data | None,
    given: ArrayLike | None,
    alpha: float,
    side: str,
    method: str,
    draws: int,
    rng: Seed,
    extra: Mapping[str, Any],
) -> pd.DataFrame:
    """The quantiles of each row's distribution, averaged over the draws."""
    draws, method = check_count("draws", draws), coefficients.choose(fit, method)
    alike = not (fit.spec.has_covariates or combinations.LIFE_TABLE in fit.spec.features)
    if alike and exog is None and given is None and not extra:
        exog = pd.DataFrame(index=[0])
    units = Units.new(fit, exog, given, extra)
    if given is not None:
        units = units.surviving()
    params = coefficients.draw(fit, draws, method, np.random.default_rng(rng))
    names, levels = ["median", "lower", "upper"], _levels(alpha, side)
    values, asked = np.empty((len(units.positions), 3)), [names.index(name) for name in levels]
    values[:, 1] = np.maximum(units.lower, 0.0 if units.family.positive else -np.inf)
    values[:, 2] = np.inf
    for part, some in units.parts(2 * len(params)):
        values[part, 0] = some.family.ppf(0.5, some.eta(fit.params[None]))[0]
        found = predictive_quantiles(some.family, some.eta(params), np.array([*levels.values()]))
        values[part, asked] = found
    frame = pd.DataFrame(units.expand(values), units.index, names)
    frame.attrs["method"] = method
    if fit.status == "converged":
        far_limits.caution(fit.spec, fit.params, "quantile", frame, [units.predictors])
    return frame
