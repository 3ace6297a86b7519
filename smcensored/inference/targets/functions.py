"""Quantities by name, and a user's function of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Named
from smcensored.distributions.family import Family
from smcensored.inference.targets.quantities import named_parameters
from smcensored.inference.targets.target import Contrasts, OfPredictors, Target
from smcensored.likelihood.problem import Predictor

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
