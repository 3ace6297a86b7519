"""Derived parameters that stand in for natural ones, as ``rate`` does for ``scale``."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Derived, Family, Inverse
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


class Reparametrised(Family):
    """``base`` with a derived parameter in the place of a natural one, which becomes derived."""

    def __init__(self, base: Family, name: str, inverse: Inverse) -> None:
        self.inherit(base)
        self.base, self.name, self.inverse = base, name, inverse
        self.position = k = base.names.index(inverse.parameter)
        self.location = self.spread = None
        own = replace(base.parameters[k], name=name, link=base.derived[name].link, effect=None)
        self.parameters = (*base.parameters[:k], own, *base.parameters[k + 1 :])
        derived = {inverse.parameter: Derived(base.parameters[k].link, lambda eta: eta[k])}
        derived |= {other: d for other, d in base.derived.items() if other != name}
        self.derived = {
            other: Derived(d.link, partial(self._of_base, d.function))
            for other, d in derived.items()
        }

    def _replaced(self, eta: Predictors, deriv: bool) -> Jet:
        used = [self.position, *map(self.base.names.index, self.inverse.given)]
        return self.inverse.function(*(Jet.variable(eta, k, deriv) for k in used))

    def natural(self, eta: Predictors) -> list[Any]:
        """The predictors of ``base``."""
        return [*eta[: self.position], self._replaced(eta, False).v, *eta[self.position + 1 :]]

    def _of_base(self, function: Callable[[Predictors], Any], eta: Predictors) -> Any:
        return function(self.natural(eta))

    def _chained(self, function: Callable[..., Jet], eta: Predictors, deriv: bool) -> Jet:
        """The chain rule, as the Taylor series of ``function`` in the changes of its predictors."""
        outer, inner = function(self.natural(eta), deriv), self._replaced(eta, deriv)
        changes = [Jet(0.0, {k: 1.0}) for k in range(len(eta))]
        changes[self.position] = Jet(0.0, inner.g, inner.h)
        terms = [changes[k] * g for k, g in outer.g.items()]
        for (i, j), h in outer.h.items():
            terms.append(Jet(0.0, None, (changes[i] * changes[j] * (h / (1 + (i == j)))).h))
        total = sum(terms, Jet(0.0))
        return Jet(outer.v, total.g, total.h)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._chained(partial(self.base.logpdf, t), eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._chained(partial(self.base.logsf, t), eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._chained(partial(self.base.logcdf, t), eta, deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._chained(partial(self.base.loginterval, a, b, width), eta, deriv)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.base.quantile(logp, logq, self.natural(eta))

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return self.base.support(self.natural(eta))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(self.natural(eta))

    def guesses(self, t: Array) -> Array:
        starts = [
            _SPREADS if k == self.base.spread else p.starts for k, p in enumerate(self.parameters)
        ]
        return np.stack(np.meshgrid(*starts), -1).reshape(-1, len(starts))
