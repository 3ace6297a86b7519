"""Quantities by name, and a user's function of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.distributions.frozen import Distribution
from smcensored.distributions.links import LOG
from smcensored.engine.problem import Predictor, Problem, linear
from smcensored.inference.quantities import SURVIVAL, named_parameters
from smcensored.inference.targets import Contrasts, OfPredictors, Target


@dataclass
class Catalogue:
    """The parameters of the rows of ``predictors``, and the coefficients, as targets."""

    family: Family
    predictors: list[Predictor]
    names: list[str]  # of the coefficients
    units: float

    @cached_property
    def parameters(self) -> dict[str, Target]:
        named = named_parameters(self.family, self.units)
        return {name: OfPredictors(self.family, self.predictors, *q) for name, q in named.items()}

    @cached_property
    def coefficients(self) -> dict[str, Target]:
        return {
            name: Contrasts(row[None]) for name, row in zip(self.names, np.eye(len(self.names)))
        }

    def __getitem__(self, quantity: Any) -> Target:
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

    def functions(self, functions: Any) -> dict[str, Target]:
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
    """A target whose slopes are differences along the directions asked for."""

    @quiet
    def project(self, params: Array, directions: Array) -> Array:
        step = 1e-4 * directions.swapaxes(-1, -2)
        high, low = (self.value(params[..., None, :] + sign * step) for sign in (1, -1))
        return np.moveaxis(high - low, -3, -1) / 2e-4


class Function(Differenced):
    """A user's function of the named values."""

    def __init__(
        self, function: Callable[[Mapping[str, Array]], Any], catalogue: Catalogue
    ) -> None:
        self.function, self.catalogue = function, catalogue

    @quiet
    def value(self, params: Array) -> Array:
        shape = (*params.shape[:-1], len(self.catalogue.predictors[0].matrix))
        value = np.asarray(self.function(_Values(self.catalogue, params)), dtype=float)
        if value.shape not in (shape, (*shape[:-1], 1)):
            raise ValueError(
                "The function must work on arrays, element by element, and give one value for "
                "each: use np.exp and the like. Give several functions as a dict."
            )
        return np.broadcast_to(value, shape)[..., None]


class Averaged(Differenced):
    """The "sf", "pdf" or "hazard" of a random one of a problem's units that outlive ``given``."""

    def __init__(self, problem: Problem, which: str, at: Array, given: float = -np.inf) -> None:
        self.problem, self.which, self.at, self.given = problem, which, at, given
        self.link = SURVIVAL if which == "sf" else LOG

    @quiet
    def value(self, params: Array) -> Array:
        problem, counts = self.problem, self.problem.rows.counts
        if params.ndim > 1:  # one point at a time bounds the memory
            return np.reshape(
                [self.value(p) for p in params], (*params.shape[:-1], 1, len(self.at))
            )
        law = Distribution(problem.family, [e[:, None] for e in linear(problem.predictors, params)])
        sf, pdf = (
            ((f(self.at) / law.sf(self.given)).T * counts).sum(1) / counts.sum()
            for f in (law.sf, law.pdf)
        )
        return self.link.forward(
            {"sf": np.minimum(sf, 1), "pdf": pdf, "hazard": pdf / sf}[self.which]
        )[None]
