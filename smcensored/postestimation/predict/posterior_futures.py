"""Forecasts, prediction intervals and random responses at the draws of a posterior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import check_choice
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, ArrayLike, Data, Labelled, Seed
from smcensored.postestimation.predict import far_limits, forecasts, random_responses
from smcensored.postestimation.predict.future_units import Units
from smcensored.specification.record import Specification


@dataclass(frozen=True)
class PosteriorFutures:
    """A model, and draws ``params`` (draw, coefficient) of equal weight from its posterior.

    The arguments of each method are those of the method of `Posterior` with the same name.
    """

    spec: Specification
    params: Array
    generator: np.random.Generator

    @classmethod
    def of(cls, spec: Specification, params: Array, method: str, rng: Seed) -> PosteriorFutures:
        """``method`` is taken so that a call written for a fit also serves a posterior."""
        check_choice("For a posterior, method", method, ["auto", "posterior"])
        return cls(spec, params, np.random.default_rng(rng))

    def _picked(self, count: int) -> Array:
        """So many of the draws at random. None comes twice before all have come once."""
        check_size("The draws", count, self.params.shape[1], "Ask for fewer")
        return self.params[np.resize(self.generator.permutation(len(self.params)), count)]

    def _at_most(self, draws: int | None) -> Array:
        if draws is None or check_count("draws", draws) >= len(self.params):
            return self.params
        return self._picked(int(draws))

    def forecast(
        self,
        horizon: ArrayLike,
        exog: Data | None,
        given: ArrayLike | None,
        alpha: float,
        side: str,
        draws: int | None,
        extra: Mapping[str, Any],
    ) -> pd.DataFrame:
        count = forecasts.FailureCount.of(self.spec, horizon, exog, given, extra)
        frame = count.table(self._at_most(draws), alpha, side, self.generator)
        frame.attrs = {"method": "posterior", **frame.attrs}
        return frame

    def prediction_interval(
        self,
        exog: Data | None,
        given: ArrayLike | None,
        alpha: float,
        side: str,
        draws: int | None,
        extra: Mapping[str, Any],
    ) -> pd.DataFrame:
        units = forecasts.units_to_predict(self.spec, exog, given, extra)
        frame = forecasts.predictive_limits(units, self._at_most(draws), alpha, side)
        frame.attrs["method"] = "posterior"
        far_limits.caution(self.spec, self.params.mean(0), "quantile", frame, [units.predictors])
        return frame

    def simulate(
        self, exog: Data | None, reps: int, given: ArrayLike | None, extra: Mapping[str, Any]
    ) -> Labelled:
        reps = check_count("reps", reps)
        return self._responses(Units.new(self.spec, exog, given, extra), reps, "replicate")

    def impute(self, m: int) -> Labelled:
        m = check_count("m", m)
        return self._responses(random_responses.units_to_impute(self.spec, m), m, "imputation")

    def _responses(self, units: Units, count: int, name: str) -> Labelled:
        params = self._picked(count)
        responses = random_responses.draw_responses(units, params, count, self.generator, name)
        if isinstance(responses, pd.DataFrame):
            responses.attrs["method"] = "posterior"
        return responses
