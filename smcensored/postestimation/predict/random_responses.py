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
from smcensored.data.rows import MASKED
from smcensored.data.tables import columns
from smcensored.data.tables.columns import Source
from smcensored.distributions.frozen import Distribution, surviving
from smcensored.fitting.fit import Fit
from smcensored.postestimation import coefficient_draws
from smcensored.postestimation.predict import prediction
from smcensored.postestimation.predict.future_units import (
    Units,
    read_column,
    specification_of,
    warn_of_clusters,
    warn_of_unnamed_subjects,
)
from smcensored.simulation.outcomes import draw_outcomes
from smcensored.specification import combinations
from smcensored.specification.record import Specification


@quiet
def draw_responses(units: Units, params: Array, count: int, rng: Seed, name: str) -> Labelled:
    """``count`` columns of outcomes, whose axis is called ``name``. What is known stays as it is.

    ``params`` (draw, coefficient) has one row, or one for each column. With competing risks the
    columns have a first level, "time" or "cause".
    """
    check_size("The responses", len(units.index), count, "Ask for fewer")
    generator, known = np.random.default_rng(rng), units.known
    times = np.repeat(known.lower[:, None], count, 1)
    causes = None
    is_unknown = known.lower < known.upper
    if units.family.causes:
        causes = np.full(times.shape, MASKED)
        causes[:] = MASKED if known.causes is None else known.causes[:, None]
        is_unknown |= known.from_cause(MASKED) & ~units.outlived
    unknown = np.flatnonzero(is_unknown)
    effects = None if units.effects is None else units.effects.draw(params, count, generator)
    for part, some in units.take(unknown).parts(count):
        own = None if effects is None or some.effects is None else effects[:, some.effects.codes]
        shape = count, len(some)
        drawn = draw_outcomes(
            some.family, some.eta(params), shape, generator, some.known, effects=own
        )
        times[unknown[part]] = drawn.times.T
        if causes is not None and drawn.causes is not None:
            causes[unknown[part]] = drawn.causes.T
    if lost := np.isnan(times).any(1).sum():
        warn(f"{lost:,} rows lie where the distribution has no probability, and have NaN.")
    if causes is None and not units.labelled:
        return units.expand(times)
    frame = pd.DataFrame(units.expand(times), units.index, pd.RangeIndex(count, name=name))
    return frame if causes is None else _with_causes(frame, causes, units)


def _with_causes(times: pd.DataFrame, causes: Array, units: Units) -> pd.DataFrame:
    """The times, and beside them the labels of the ``causes`` (unit, column); NaN for none."""
    labels = np.full(times.shape, np.nan, object)
    labels[units.positions] = np.array([*units.family.causes, np.nan], object)[causes]
    named = pd.DataFrame(labels, times.index, times.columns, dtype=object)
    return pd.concat({"time": times, "cause": named}, axis=1, names=["outcome"])


def units_to_impute(source: Fit | Specification, m: int) -> Units:
    """Each unit that the fit counted, under its label in the data, for ``m`` imputations."""
    spec = specification_of(source)
    spec.allow(combinations.IMPUTE)
    spec.require_memory()
    if spec.kept is None:
        raise ValueError("impute needs the data, which are removed. Save the results with them.")
    units = Units.fitted(source).one_by_one(spec, m + len(spec.names))
    warn_of_unnamed_subjects(spec)
    return replace(units, index=units.index[units.positions], positions=np.arange(len(units)))


def _of_fit(fit: Fit, units: Units, count: int, method: str, rng: Seed, name: str) -> Labelled:
    """`draw_responses`, at draws of a fit's coefficients by ``method``."""
    check_size("The responses", len(units.index), count, "Ask for fewer")
    generator = np.random.default_rng(rng)
    params = coefficient_draws.draw(fit, count, method, generator)
    responses = draw_responses(units, params, count, generator, name)
    if isinstance(responses, pd.DataFrame):
        responses.attrs["method"] = method
    return responses


def simulate(
    fit: Fit,
    exog: Data | None,
    reps: int,
    given: ArrayLike | None,
    method: str,
    rng: Seed,
    extra: Mapping[str, Any],
) -> Labelled:
    """New responses, untruncated and uncensored. Each replicate has new effects for the groups."""
    reps, method = check_count("reps", reps), coefficient_draws.choose(fit, method)
    return _of_fit(fit, Units.new(fit, exog, given, extra), reps, method, rng, "replicate")


def impute(fit: Fit, m: int, method: str, rng: Seed) -> Labelled:
    """The fitted responses, with a row for each unit and the censored ones drawn."""
    m = check_count("m", m)
    units, method = units_to_impute(fit, m), coefficient_draws.choose(fit, method)
    warn_of_clusters(fit)
    return _of_fit(fit, units, m, method, rng, "imputation")


def distribution(
    fit: Fit, exog: Data | None, given: ArrayLike | None, extra: Mapping[str, Any]
) -> Distribution:
    """The fitted distribution of each row, perhaps given that it has passed some value."""
    whole = prediction.distribution(fit, exog, extra)
    if given is None:
        return whole
    values: Array
    if isinstance(given, str) or (np.ndim(given) and whole._shape):
        values = read_column(fit.spec, exog, given, extra, "given")
    else:
        values = columns.numbers(given, Source("given"))
    if np.isinf(values).any():
        raise DataError("given= must be finite. For no condition, leave it out.")
    return surviving(whole, values)
