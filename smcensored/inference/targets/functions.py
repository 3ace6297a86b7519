"""Quantities by name, and a user's function of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Named, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.log_functions import log_hazard, log_tail
from smcensored.distributions.links import LOG
from smcensored.inference.targets.quantities import SURVIVAL, named_parameters
from smcensored.inference.targets.risk_sets import Curves, risk_sets
from smcensored.inference.targets.row_average import RowAverage
from smcensored.inference.targets.target import Contrasts, OfPredictors, Target
from smcensored.likelihood.problem import Predictor, Problem

_STEP = 1e-4  # of a direction about a standard error long, which is itself a small change


@dataclass
class Catalogue:
    """The parameters of the rows of ``predictors``, and the coefficients, as targets."""

    family: Family
    predictors: list[Predictor]
    names: list[str]  # of the coefficients
    units: float  # how many were on test

    @cached_property
    def parameters(self) -> dict[str, Target]:
        return {
            name: OfPredictors(self.family, self.predictors, *quantity, pivotal=True)
            for name, quantity in named_parameters(self.family, self.units).items()
        }

    @cached_property
    def coefficients(self) -> dict[str, Target]:
        return {
            name: Contrasts(row[None]) for name, row in zip(self.names, np.eye(len(self.names)))
        }

    def __getitem__(self, quantity: Named) -> Target:
        """The target of a name, or of a function of the named values."""
        if callable(quantity):
            return Function(quantity, self)
        found = [t[quantity] for t in (self.parameters, self.coefficients) if quantity in t]
        if len(found) > 1:
            raise ValueError(
                f"{quantity!r} names both a parameter and a coefficient. Rename the column."
            )
        if not found:
            raise ValueError(
                f"There is no {quantity!r}; there are: {[*self.parameters, *self.names]}."
            )
        return found[0]

    def functions(self, functions: Named | Mapping[str, Named]) -> dict[str, Target]:
        """The targets of one function, or of several by name."""
        if not isinstance(functions, Mapping):
            name = getattr(functions, "__name__", "function")
            functions = {name if name.isidentifier() else "function": functions}
        return {name: self[function] for name, function in functions.items()}


class _Values(Mapping[str, Array]):
    """What a user's function receives: each named value, worked out when it is asked for."""

    def __init__(self, catalogue: Catalogue, params: Array) -> None:
        self._catalogue, self._params = catalogue, params

    def __getitem__(self, name: str) -> Array:
        return self._catalogue[name].natural(self._params)[..., 0]

    def __iter__(self) -> Iterator[str]:
        return iter([*self._catalogue.parameters, *self._catalogue.names])

    def __len__(self) -> int:
        return len(list(iter(self)))


class Differenced(Target):
    """A target whose derivatives are differences along the directions asked for."""

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        step = _STEP * directions.swapaxes(-1, -2)
        high, low = (self.value(params[..., None, :] + sign * step) for sign in (1, -1))
        return np.moveaxis(np.where(high == low, 0.0, high - low), -3, -1) / (2 * _STEP)


class Function(Differenced):
    """A user's function of the named values."""

    def __init__(
        self, function: Callable[[Mapping[str, Array]], Array], catalogue: Catalogue
    ) -> None:
        self.function, self.catalogue = function, catalogue

    @quiet
    def value(self, params: Array) -> Array:
        shape = (*params.shape[:-1], self.catalogue.predictors[0].matrix.shape[0])
        value = np.asarray(self.function(_Values(self.catalogue, params)), dtype=float)
        if value.shape not in (shape, (*shape[:-1], 1)):
            raise ValueError(
                "The function must work on arrays, element by element, and give one value for "
                "each: use np.exp and the like. Give several functions as a dict."
            )
        return np.broadcast_to(value, shape)[..., None]


class AtRisk(Differenced):
    """The "sf", "pdf" or "hazard" past ``given``, from the mean fitted hazard of the rows at risk.

    A row that enters late says nothing of the time before, when its covariates may have differed.
    Where no row is at risk, the hazard is that of the last that were, or else of the first.
    """

    def __init__(self, problem: Problem, which: str, at: Array, given: float = -np.inf) -> None:
        self.problem, self.which, self.at, self.given = problem, which, at, given
        self.link = SURVIVAL if which == "sf" else LOG
        self.average = RowAverage(problem.predictors, problem.rows.counts)
        self.knots, shares = risk_sets(problem.rows, np.append(at, given))
        self.shares = self.average.merged(shares)
        self.places = np.searchsorted(self.knots, at) - 1  # the pair of knots that ends at each

    @quiet
    def value(self, params: Array) -> Array:
        if params.ndim > 1:  # one point at a time bounds the memory
            shape = *params.shape[:-1], 1, len(self.at)
            return np.reshape([self.value(p) for p in params], shape)
        if self.which == "hazard":
            return np.log(self._hazard(params))[None]
        cumhazard = self._cumhazard(params)
        if self.which == "sf":
            return np.log(cumhazard)[None]
        log_density = np.log(self._hazard(params)) - cumhazard
        return np.where(cumhazard < np.inf, log_density, -np.inf)[None]

    def _hazard(self, params: Array) -> Array:
        def of_rows(eta: Predictors) -> Array:
            return np.exp(log_hazard(self.problem.family, eta, self.at))

        hazards = Curves(self.problem, self.average, of_rows, len(self.at))
        return self.average.total_by_column(hazards, params, self.shares[:, self.places])

    def _cumhazard(self, params: Array) -> Array:
        def of_rows(eta: Predictors) -> Array:
            family = self.problem.family
            return -np.diff(log_tail(family, family.working(self.knots), eta, True))

        increments = Curves(self.problem, self.average, of_rows, len(self.knots) - 1)
        steps = self.average.total_by_column(increments, params, self.shares)
        return np.cumsum(np.where(self.knots[1:] > self.given, steps, 0.0))[self.places]
