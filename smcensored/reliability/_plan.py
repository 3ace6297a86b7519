"""A test that is yet to be run: what is assumed, the levels of stress, and what it is to tell."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice, quiet
from smcensored._types import Array, ArrayLike, Data
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.fitting.fit import Fit
from smcensored.inference.targets.quantities import (
    WHICH,
    check_request,
    incidence,
    named_parameters,
    quantity,
)
from smcensored.inference.targets.target import OfPredictors, Target
from smcensored.likelihood.problem import Predictor, linear
from smcensored.results.censored_results import CensoredResults
from smcensored.schemes import Scheme
from smcensored.schemes._base import finite_numbers
from smcensored.schemes._units import through_designs
from smcensored.specification import combinations, submodels
from smcensored.specification.new_data.new_rows import new_rows

_SINGULAR = 1e-11  # an eigenvalue of the scaled information that is lost in its quadrature


@dataclass(frozen=True)
class Plan:
    """Assumed coefficients, with the predictors of the levels and of the conditions of use."""

    family: Family
    params: Array
    free: Array  # the directions (coefficient, direction) in which the estimates can move
    levels: list[Predictor]
    use: list[Predictor]
    index: pd.Index  # of the levels
    net: bool = False  # whether what is to be estimated leaves out a background hazard

    @classmethod
    def of(
        cls, assumed: Distribution | CensoredResults, exog: Data | None, use: Data | None
    ) -> Plan:
        if (exog is None) != (use is None):
            raise TypeError("Give both exog=, the levels tested, and use=, the conditions of use.")
        if isinstance(assumed, CensoredResults):
            return _of_fit(assumed._fit, exog, use)
        if not isinstance(assumed, Distribution):
            raise TypeError(
                "Give the planning values as the results of a fit, or as a distribution such as "
                "Weibull.distribution(scale=2, shape=1.5)."
            )
        return _of_distribution(assumed, exog, use)

    def lifetime(self, levels: Array | slice) -> Distribution:
        """The assumed distribution at some of the levels."""
        eta = linear([predictor.take(levels) for predictor in self.levels], self.params)
        return Distribution(self.family, eta)

    @quiet
    def failing(self, scheme: Scheme) -> list[float]:
        """The chance that a unit is seen to fail, at each level."""
        eta = np.broadcast_arrays(*self.lifetime(slice(None))._eta, np.ones(len(self.index)))[:-1]
        return [float(scheme._failures(Distribution(self.family, own), 1)) for own in zip(*eta)]

    @quiet
    def target(self, which: str, at: ArrayLike | None, cause: Any = None) -> Target:
        """A prediction or a parameter, at the conditions of use."""
        family = self.family.net if self.net else self.family
        named = named_parameters(family, np.nan)
        check_choice("which", which, dict.fromkeys([*WHICH, *named]))
        values = None if at is None else finite_numbers(at, "at")
        if which in WHICH:
            check_request(which, values, None)
        elif at is not None:
            raise ValueError(f"which={which!r} takes no at=.")
        if cause is not None and not family.causes:
            raise ValueError("cause= is for planning values with competing risks.")
        label, without, _ = submodels.view(family, which, {"cause": cause})
        family = submodels.predicted_family(family, which, label, without)
        if which == "incidence":
            wanted = incidence(family, str(label), values)
        else:
            wanted = quantity(family, which, values) if which in WHICH else named[which]
        target = OfPredictors(family, self.use[: len(family.parameters)], *wanted)
        slopes = target.project(self.params, self.free)
        if not (np.isfinite(target.value(self.params)).all() and np.isfinite(slopes).all()):
            raise ValueError(
                f"Under the planning values, {which!r} is infinite or at an end of its range, so "
                "it has no precision. Ask for another which= or at=."
            )
        return target

    @quiet
    def information(self, scheme: Scheme, counts: Array) -> Array:
        """What the units of each level give (level, direction, direction), if it has any."""
        designs = [
            predictor.dense[counts > 0] for predictor in self.levels[: len(self.family.names)]
        ]
        rows = scheme._row_information(self.lifetime(counts > 0), counts[counts > 0])
        each = np.array(
            [through_designs(rows[[i]], [x[[i]] for x in designs]) for i in range(len(rows))]
        )
        if np.isnan(each).any():
            combinations.check("A plan", [combinations.DATA_BOUND, combinations.PLANNING])
        return self.free.T @ each @ self.free


@quiet
def inverse_factor(information: Array) -> Array:
    """F such that F F' is the inverse of the information."""
    scale = np.sqrt(np.diag(information))
    if (scale > 0).all():
        values, vectors = np.linalg.eigh(information / scale / scale[:, None])
        if (values > _SINGULAR).all():
            return vectors / np.sqrt(values) / scale[:, None]
    raise ValueError(
        "This test cannot estimate every coefficient. It needs units at more levels, or more "
        "time or inspections, so that some of them fail."
    )


def _of_fit(fit: Fit, exog: Data | None, use: Data | None) -> Plan:
    spec = fit.spec
    spec.allow(combinations.PLANNING)
    if fit.status != "converged":
        raise ValueError(
            f"A fit with status {fit.status!r} gives no planning values. State them as a "
            "distribution, such as Weibull.distribution(scale=2, shape=1.5)."
        )
    free = fit.constraints.directions(np.eye(fit.size))[:, : fit.size]
    net = combinations.COLUMN in spec.features  # as for a prediction
    if exog is None:
        if spec.has_covariates or combinations.LIFE_TABLE in spec.features:
            raise TypeError(
                "The model has covariates, or ages. Give exog=, a row for each level tested, and "
                "use=, the conditions of use."
            )
        row = spec.at_means
        return Plan(spec.family, fit.params, free, row, row, pd.RangeIndex(1), net)
    levels, used = new_rows(spec, exog, {}), new_rows(spec, use, {})
    if not 0 < len(levels.positions) == len(levels.index):
        raise DataError("exog needs a row for each level, with no missing value.")
    if len(used.index) != 1 or not len(used.positions):
        raise DataError("use must be one row with no missing value, such as {'temp': 25}.")
    # New rows are read without a constant background hazard, but it acts on the units tested.
    no_columns = np.empty((len(levels.index), 0))
    rates = [np.ravel(p.offset)[0] for p in spec.at_means[len(levels.predictors) :]]
    tested = [*levels.predictors, *(Predictor(no_columns, rate) for rate in rates)]
    return Plan(spec.family, fit.params, free, tested, used.predictors, levels.index, net)


def _of_distribution(lifetime: Distribution, exog: Data | None, use: Data | None) -> Plan:
    family = lifetime._family
    frame = pd.DataFrame([1.0] if exog is None else exog)
    if isinstance(use, dict | pd.Series | pd.DataFrame):
        if absent := [name for name in frame if name not in use]:
            raise DataError(f"use needs a value for each column of exog, and lacks {absent}.")
        use = [np.squeeze(use[name]) for name in frame]
    design = np.column_stack([finite_numbers(frame[name], f"exog {name!r}") for name in frame])
    row = finite_numbers(np.asarray(1.0 if use is None else use).ravel(), "use")
    if len(row) != design.shape[1] or lifetime._shape not in [(), (1,), (len(design),)]:
        raise DataError(
            "With a distribution, exog is the main parameter's design: a row for each of its "
            "values, and a column for the intercept and each term. use is one more such row."
        )
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise DataError("The columns of exog are collinear. Add levels, or remove a column.")
    levels, used, params = [], [], []
    for k, (name, eta) in enumerate(zip(family.names, lifetime._eta)):
        x, at_use = (design, row) if k in family.mains else (np.ones((len(design), 1)), np.ones(1))
        params.append(np.linalg.lstsq(x, eta + np.zeros(len(x)), rcond=None)[0])
        if not np.allclose(x @ params[-1], eta, 1e-6, 1e-6):
            raise DataError(
                f"The values of {name} do not follow the model. On the scale of its link, "
                f"{family.names[family.main]} must be linear in the columns of exog, an intercept "
                "among them, and the other parameters must be the same at every level."
            )
        levels.append(Predictor(x))
        used.append(Predictor(at_use[None]))
    for known in lifetime._eta[len(family.names) :]:  # the age and the groups of a life table
        if np.ptp(known):
            raise DataError(
                "The levels differ in their background hazard, and use= does not say which is its "
                "own. Give the results of the fit as the planning values."
            )
        levels.append(Predictor(np.empty((len(design), 0)), np.ravel(known)[0]))
        used.append(Predictor(np.empty((1, 0)), np.ravel(known)[0]))
    flat = np.concatenate(params)
    return Plan(family, flat, np.eye(len(flat)), levels, used, frame.index)
