"""Random responses: new ones, and values for those that are censored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, ArrayLike, Data, Labelled, Seed
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.forms.conditional import quantile_between
from smcensored.distributions.frozen import Distribution, surviving, uniforms
from smcensored.fitting.fit import Fit
from smcensored.postestimation import coefficient_draws
from smcensored.postestimation.predict import prediction
from smcensored.postestimation.predict.future_units import Units, warn_of_dependence
from smcensored.specification import combinations


@quiet
def _draw(fit: Fit, units: Units, count: int, method: str, rng: Seed, name: str) -> Labelled:
    """A column of values for each draw of the coefficients. An exact value stays as it is."""
    check_size("The responses", len(units.index), count, "Ask for fewer")
    generator = np.random.default_rng(rng)
    params = coefficient_draws.draw(fit, count, method, generator)
    values = np.repeat(units.lower[:, None], count, 1)
    unknown = np.flatnonzero(units.lower < units.upper)
    for part, some in units.take(unknown).parts(count):
        u, bounds = uniforms(generator, (count, len(some.lower))), (some.lower, some.upper)
        t = quantile_between(some.family, np.log(u), np.log1p(-u), some.eta(params), *bounds)
        values[unknown[part]] = np.clip(some.family.response(t), *bounds).T
    if lost := np.isnan(values).any(1).sum():
        warn(f"{lost:,} rows lie where the distribution has no probability, and have NaN.")
    if not units.labelled:
        return units.expand(values)
    frame = pd.DataFrame(units.expand(values), units.index, pd.RangeIndex(count, name=name))
    frame.attrs["method"] = method
    return frame


def simulate(
    fit: Fit,
    exog: Data | None,
    reps: int,
    given: ArrayLike | None,
    method: str,
    rng: Seed,
    extra: Mapping[str, Any],
) -> Labelled:
    """New responses, untruncated and uncensored."""
    fit.spec.allow(combinations.SIMULATE)
    reps, method = check_count("reps", reps), coefficient_draws.choose(fit, method)
    return _draw(fit, Units.new(fit, exog, given, extra), reps, method, rng, "replicate")


def impute(fit: Fit, m: int, method: str, rng: Seed) -> Labelled:
    """The fitted responses, with a row for each unit and the censored ones drawn."""
    fit.spec.allow(combinations.IMPUTE)
    fit.spec.require_memory()
    if fit.spec.kept is None:
        raise ValueError("impute needs the data, which are removed. Save the results with them.")
    m, method = check_count("m", m), coefficient_draws.choose(fit, method)
    units, counts = Units.fitted(fit)
    warn_of_dependence(fit, own=True)
    check_size("The imputed units", int(counts.sum()), m + len(fit.params), "Use a smaller m")
    each = np.repeat(units.positions, np.round(counts).astype(int))
    units = replace(units.take(each), index=units.index[each], positions=np.arange(len(each)))
    return _draw(fit, units, m, method, rng, "imputation")


def distribution(
    fit: Fit, exog: Data | None, given: ArrayLike | None, extra: Mapping[str, Any]
) -> Distribution:
    """The fitted distribution of each row, perhaps given that it has passed some value."""
    whole = prediction.distribution(fit, exog, extra)
    if given is None:
        return whole
    values: Array
    if isinstance(given, str) or (np.ndim(given) and whole._shape):
        values = Units.column(fit, exog, given, extra, "given")
    else:
        values = columns.numbers(given, Source("given"))
    if np.isinf(values).any():
        raise DataError("given= must be finite. For no condition, leave it out.")
    return surviving(whole, values)
