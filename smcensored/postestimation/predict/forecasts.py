"""Limits for what is yet to be seen: a number of failures, or one new response."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, ArrayLike, Data, Predictors, Seed
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.distributions.functionals.predictive import predictive_quantiles
from smcensored.fitting.fit import Fit
from smcensored.postestimation import coefficient_draws as coefficients
from smcensored.postestimation.predict import far_limits
from smcensored.postestimation.predict.future_units import (
    Units,
    specification_of,
    warn_of_clusters,
    warn_of_unnamed_subjects,
)
from smcensored.simulation.group_effects import given_effects
from smcensored.specification import combinations, submodels
from smcensored.specification.record import Specification

# A count is simulated this often if the rows are few, so that its limits seldom vary by seed.
_FUTURES, _BINOMIALS = 100_000, 2**21


def _levels(alpha: float, side: str) -> dict[str, float]:
    """The probability below each limit that is asked for, by the name of its column."""
    if side == "both":
        return {"lower": alpha / 2, "upper": 1 - alpha / 2}
    return {side: alpha if side == "lower" else 1 - alpha}


def _survivors(source: Fit | Specification) -> Units:
    """The right-censored units of the fit. Of a subject's rows, only the last can be one."""
    spec = specification_of(source)
    outline, advice = spec.outline, "Give the units in service as exog, with given=."
    if not spec.has_data:
        raise ValueError(f"The survivors were in the data, which are removed. {advice}")
    if outline.right_truncated:
        raise ValueError(f"Under right truncation, the survivors are not in the data. {advice}")
    units = Units.fitted(source)
    alive = np.flatnonzero((units.known.upper == np.inf) & (units.known.counts > 0))
    if not len(alive):
        rows = "No subject's last row" if units.outlived.any() else "No row"
        raise ValueError(f"{rows} is right-censored, so there are no survivors. {advice}")
    if outline.dropped or outline.nobs < sum(outline.kinds):
        warn(f"Units that the fit left out, such as those of age 0, are not counted. {advice}")
    warn_of_unnamed_subjects(spec)
    units = units.take(alive)
    return units.one_by_one(spec, len(spec.names)) if spec.family.random_effect else units


def _in_service(
    source: Fit | Specification,
    exog: Data | None,
    given: ArrayLike | None,
    extra: Mapping[str, Any],
) -> Units:
    """The units whose failures are counted."""
    extra = {key: value for key, value in extra.items() if value is not None}
    counts = extra.pop("freq_weights", None)
    if exog is None:
        if given is None and counts is None and not extra:
            return _survivors(source)
        Units.new(source, exog, given, extra)  # which names a keyword that is unknown
        raise ValueError(
            "With no exog, the units are the fit's survivors, at their own ages. For other units, "
            "give exog, as in forecast(10, {'age': [0, 5]}, given='age')."
        )
    units = Units.new(source, exog, given, extra, counts, in_fitted_groups=True)
    if lost := len(units.index) - len(units):
        raise DataError(
            f"{lost:,} of the units' rows have a missing value, so their failures cannot be "
            "counted. Fill them in, or leave them out."
        )
    return units


@dataclass(frozen=True)
class FailureCount:
    """The number of some ``units`` that fail within each horizon, from ``cause`` or from any.

    Given the coefficients and the groups' effects, it is a sum of one binomial for each row.
    """

    units: Units
    horizons: Array
    labels: pd.Index  # of the horizons
    cause: str | None

    @classmethod
    @quiet
    def of(
        cls,
        source: Fit | Specification,
        horizon: ArrayLike,
        exog: Data | None,
        given: ArrayLike | None,
        extra: Mapping[str, Any],
    ) -> FailureCount:
        """From the arguments of ``forecast``."""
        spec, cause = specification_of(source), None
        spec.allow(combinations.FORECAST)
        horizons = np.atleast_1d(columns.numbers(horizon, Source("horizon")))
        if not (len(horizons) and (horizons > 0).all()):
            raise ValueError("horizon is the time from now on: one or more positive numbers.")
        if spec.family.causes and extra.get("cause") is not None:
            cause = submodels.label_of(spec, "cause", extra["cause"])
            extra = {key: value for key, value in extra.items() if key != "cause"}
        labels = pd.Index(np.ravel(horizon), name="horizon")
        return cls(_in_service(source, exog, given, extra), horizons, labels, cause)

    def _chances(self, units: Units, params: Array, effects: Array | None = None) -> Array:
        """Each unit's chance of failing within each horizon (horizon, draw, unit).

        ``effects`` (draw, effect) are those of all the groups.
        """
        family, ages = units.family, units.known.lower
        eta: Predictors = units.eta(params)
        if effects is not None and units.effects is not None:
            family, eta = given_effects(family, eta, effects[:, units.effects.codes])
        ends = np.where(ages == -np.inf, 0.0, ages) + self.horizons[:, None, None]
        a, b = family.working(ages), family.working(ends)
        survived = log_tail(family, a, eta, True)
        if self.cause is not None:
            incidence = family.of_cause(self.cause).loginterval(a, b, b - a, eta).v
            return np.exp(np.minimum(incidence - survived, 0))
        logsf = log_tail(family, b, eta, True)
        # A unit that has outlived its distribution fails at once.
        return np.where(survived == -np.inf, 1.0, -np.expm1(np.minimum(logsf - survived, 0)))

    def _expected(self, params: Array) -> Array:
        """The mean count for each horizon at one vector of coefficients, with no simulation."""
        units, total = self.units, np.zeros(len(self.horizons))
        posterior = (
            None if units.effects is None or not len(units) else units.effects.posterior(params)
        )
        nodes = 1 if posterior is None else posterior.effects.shape[1]
        for _, some in units.parts(len(total) * nodes):
            some = some if posterior is None else some.averaged_over(posterior)
            total += self._chances(some, params[None])[:, 0] @ some.known.counts
        return total

    @quiet
    def table(
        self,
        params: Array,
        alpha: float,
        side: str,
        rng: Seed,
        estimate: Array | None = None,
        draws: int = 2000,
    ) -> pd.DataFrame:
        """The expected count and its limits, over the coefficients ``params`` (draw, coefficient).

        The count is that expected at ``estimate``, or else its mean over the draws. At least
        ``draws`` futures are simulated, even if ``params`` has a single row.
        """
        units, generator, count = self.units, np.random.default_rng(rng), len(params)
        draws = max(draws, count)
        futures = max(draws, min(_FUTURES, _BINOMIALS // max(len(units), 1)))
        check_size("The forecast", futures, len(self.horizons), "Use fewer horizons")
        effects = None
        if units.effects is not None:
            count = draws if count == 1 else count
            effects = units.effects.draw(params, count, generator)
        shape = len(self.horizons), futures // count, count
        mean, totals = np.zeros(len(self.horizons)), np.zeros(shape, np.int64)
        for _, some in units.parts(totals.size):
            chances, counts = self._chances(some, params, effects), some.known.counts
            mean += chances.mean(1) @ counts
            size = *shape, len(some)
            totals += generator.binomial(counts.astype(np.int64), chances[:, None], size).sum(-1)
        in_service = int(units.known.counts.sum())
        limits = {"lower": 0, "upper": in_service} | {
            name: np.quantile(totals, level, (1, 2), method="inverted_cdf")
            for name, level in _levels(alpha, side).items()
        }
        expected = mean if estimate is None else self._expected(estimate)
        frame = pd.DataFrame({"expected": expected, **limits}, self.labels)
        frame.attrs["units"] = in_service
        return frame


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
    """The table of a `FailureCount`, at draws of a fit's coefficients by ``method``."""
    draws, generator = check_count("draws", draws), np.random.default_rng(rng)
    count = FailureCount.of(fit, horizon, exog, given, extra)
    method = coefficients.choose(fit, method)
    warn_of_clusters(fit)
    params = coefficients.draw(fit, draws, method, generator)
    frame = count.table(params, alpha, side, generator, fit.params, draws)
    frame.attrs = {"method": method, **frame.attrs}
    return frame


def units_to_predict(
    source: Fit | Specification,
    exog: Data | None,
    given: ArrayLike | None,
    extra: Mapping[str, Any],
) -> Units:
    """The rows of a prediction interval; a single one if the model's rows are all alike."""
    spec = specification_of(source)
    alike = not (spec.has_covariates or combinations.LIFE_TABLE in spec.features)
    if alike and exog is None and given is None and not extra:
        exog = pd.DataFrame(index=[0])
    units = Units.independent(source, exog, given, extra)
    return units if given is None else units.surviving()


@quiet
def predictive_limits(
    units: Units, params: Array, alpha: float, side: str, estimate: Array | None = None
) -> pd.DataFrame:
    """Quantiles of each row's distribution, averaged over ``params`` (draw, coefficient).

    The median is that at ``estimate``, or else that of the averaged distribution.
    """
    names, levels = ["median", "lower", "upper"], _levels(alpha, side)
    levels = levels | {"median": 0.5} if estimate is None else levels
    values, asked = np.empty((len(units), 3)), [names.index(name) for name in levels]
    values[:, 1] = np.maximum(units.known.lower, 0.0 if units.family.positive else -np.inf)
    values[:, 2] = np.inf
    for part, some in units.parts(2 * len(params)):
        if estimate is not None:
            values[part, 0] = some.family.ppf(0.5, some.eta(estimate[None]))[0]
        found = predictive_quantiles(some.family, some.eta(params), np.array([*levels.values()]))
        values[part, asked] = found
    return pd.DataFrame(units.expand(values), units.index, names)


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
    """`predictive_limits`, at draws of a fit's coefficients by ``method``."""
    draws, method = check_count("draws", draws), coefficients.choose(fit, method)
    units = units_to_predict(fit, exog, given, extra)
    params = coefficients.draw(fit, draws, method, np.random.default_rng(rng))
    frame = predictive_limits(units, params, alpha, side, fit.params)
    frame.attrs["method"] = method
    if fit.status == "converged":
        far_limits.caution(fit.spec, fit.params, "quantile", frame, [units.predictors])
    return frame
