"""Derived parameters that stand in for natural ones, as ``rate`` does for ``scale``."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Derived, Family, Inverse
from smcensored.distributions.forms.base import Remapped
from smcensored.distributions.links import Effect
from smcensored.numerics.jet import Jet

# With no location to fit by least squares, the search starts from these logs of the spread.
_SPREADS = (-3.0, -1.5, 0.0, 1.5, 3.0)


def accepted(family: Family) -> str:
    """The names that set the parameters, in words."""
    others = [
        f"{name} for {d.inverse.parameter}" for name, d in family.derived.items() if d.inverse
    ]
    return f"{family.names}" + f", or in their place {', '.join(others)}" * bool(others)


def substitutes(family: Family, names: Collection[str]) -> dict[str, Inverse]:
    """Those of the names that stand in for a parameter, in the order of the parameters."""
    out, setting = {}, {name: name for name in names if name in family.names}
    for name in (name for name in names if name not in family.names):
        inverse = family.derived[name].inverse if name in family.derived else None
        if inverse is None:
            raise ValueError(
                f"There is no parameter {name!r} to set; there are: {accepted(family)}."
            )
        if (other := setting.setdefault(inverse.parameter, name)) != name:
            raise ValueError(f"{other} and {name} both set {inverse.parameter}. Give one of them.")
        out[name] = inverse
    return dict(sorted(out.items(), key=lambda item: family.names.index(item[1].parameter)))


def set_by(family: Family, names: Collection[str]) -> set[str]:
    """The parameters that these names set."""
    others = substitutes(family, names)
    return {others[name].parameter if name in others else name for name in names}


@quiet
def predictors(family: Family, values: Mapping[str, Any]) -> dict[int, Array]:
    """The predictors, by position, that these natural or derived values set."""
    others = substitutes(family, values)
    eta = family.predictors({k: x for k, x in values.items() if k not in others})
    for name, inverse in others.items():
        given = [family.names.index(other) for other in inverse.given]
        if not set(given) <= set(eta):
            raise ValueError(
                f"{name} sets {inverse.parameter} only beside one value of "
                f"{' and '.join(inverse.given)}. Give that too, or give {inverse.parameter}."
            )
        value = family.derived[name].link.checked(name, values[name])
        found = inverse.function(Jet(value), *(Jet(eta[k]) for k in given)).v
        eta[family.names.index(inverse.parameter)] = found
    return eta


def holding(family: Family, fixed: Collection[str]) -> Family:
    """The family in which each name can be held, even one that rests on a free parameter."""
    held = set_by(family, fixed)
    for name, inverse in substitutes(family, fixed).items():
        # The solver of a threshold family needs its own parameters; ``predictors`` says so.
        if family.regular and not set(inverse.given) <= held:
            family = Reparametrised(family, name, inverse)
    return family


class Reparametrised(Remapped):
    """``base`` with a derived parameter in the place of a natural one, which becomes derived."""

    location = spread = start_params = None

    def __init__(self, base: Family, name: str, inverse: Inverse) -> None:
        super().__init__(base)
        self.name, self.inverse = name, inverse
        self.position = k = base.names.index(inverse.parameter)
        own = replace(base.parameters[k], name=name, link=base.derived[name].link, effect=None)
        self.parameters = (*base.parameters[:k], own, *base.parameters[k + 1 :])
        derived = {inverse.parameter: Derived(base.parameters[k].link, itemgetter(k))}
        derived |= {other: replace(d, inverse=None) for other, d in base.derived.items()}
        del derived[name]
        self.derived = self._derived_of_base(derived)

    def with_base(self, base: Family) -> Family:
        return Reparametrised(base, self.name, self.inverse)

    def _replaced(self, eta: Predictors, deriv: bool) -> Jet:
        """The predictor of the natural parameter that the derived one stands in for."""
        used = [self.position, *map(self.base.names.index, self.inverse.given)]
        return self.inverse.function(*(Jet.variable(eta, k, deriv) for k in used))

    def base_predictors(self, eta: Predictors) -> Predictors:
        own = list(super().base_predictors(eta))
        own[self.position] = self._replaced(eta, False).v
        return own

    def from_base(self, x: Jet, eta: Predictors) -> Jet:
        """The chain rule, as the Taylor series of ``x`` in the changes of the base's predictors."""
        if not x.g:
            return x
        replaced = self._replaced(eta, True)
        changes = [Jet(0.0, {k: 1.0}) for k in range(len(eta))]
        changes[self.position] = Jet(0.0, replaced.g, replaced.h)
        terms = [changes[k] * g for k, g in x.g.items()]
        for (i, j), h in x.h.items():
            terms.append(Jet(0.0, None, (changes[i] * changes[j] * (h / (1 + (i == j)))).h))
        total = sum(terms, Jet(0.0))
        return Jet(x.v, total.g, total.h)

    def in_natural_parameters(self, eta: Predictors) -> tuple[Family, list[Any]]:
        return self.base.in_natural_parameters(self.base_predictors(eta))

    def prefix(self, k: int) -> str:
        return Family.prefix(self, k)

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """With a derived parameter held, another predictor also moves the one that it replaces."""
        return Family.log_ratios(self, effect, eta)

    def guesses(self, t: Array) -> Array:
        starts = [
            _SPREADS if k == self.base.spread else p.starts for k, p in enumerate(self.parameters)
        ]
        return np.stack(np.meshgrid(*starts), -1).reshape(-1, len(starts))
