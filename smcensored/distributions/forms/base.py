"""A form is a family made from another family, its *base*, as ``cure=`` makes one from a Weibull.

`Form` puts the base's parameters among the form's own, and maps predictors and derivatives between
the two. What a `Family` declares is of two sorts:

* Its *structure*, such as its support, its breaks, its starts and its derived parameters. A form
  has the structure of its base, unless its class declares otherwise.
* Facts and shortcuts of its own *distribution*, such as a quantile in closed form. A form has none
  of its base's, so one that is left out is computed from the density and the tails: slowly, but
  correctly. Only a `Remapped` form, whose distribution is its base's, has them.

For example, a further cause of failure that strikes at a constant, estimated rate::

    class WithAccidents(Form):
        def __init__(self, base):
            super().__init__(base, [Parameter("accident_rate")])

        def with_base(self, base):
            return WithAccidents(base)

        def logsf(self, t, eta, deriv=False):
            log_rate = Jet.variable(eta, self.added[0], deriv)
            return self.of_base(self.base.logsf, t, eta, deriv) - jet.exp(log_rate + t)

        def log_mass_at_infinity(self, eta):
            return -np.inf

        ...  # and likewise logpdf and logcdf

``specification/form_entries.py`` gives a form its keywords.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Derived, Family, RandomEffect
from smcensored.distributions.links import Effect, Parameter
from smcensored.numerics.jet import Jet

# Every declaration of `Family` is in one of these tables, or else is a method of `Form` or of
# `Remapped`. A test fails for one that is neither.
COPIED = (
    *("positive", "spread_sign", "allows_zero", "mass_at_zero", "breaks", "causes"),
    *("kinked", "bounded", "shifted", "shrinks", "trusted", "precision"),
)
POSITIONS = ("main", "location", "spread")
# Optional functions whose first argument is the predictors: of the structure, and of the
# distribution.
STRUCTURAL_FUNCTIONS = ("levels_off", "turns")
SHORTCUTS = ("mean", "partial_mean", "tail_index")
# `Form.__init__` maps each of these in a way of its own.
MAPPED = ("parameters", "equivariant", "moves", "derived", "start_params")
# These speak of the base's own predictors, or of its likelihood in them, so no form has them.
NEVER_FORWARDED = (
    *("log_concave", "log_concave_given_shapes", "memoryless", "regular"),
    *("joint", "censoring", "exits", "background"),
)
# `Family` works these out from the other declarations, so they are right for any form.
COMPUTED = (
    *("names", "predictors", "working", "response", "width", "unit", "margin", "whole_support"),
    *("ppf", "derived_for", "with_each_cause", "in_natural_parameters"),
)


@cache
def _declared_by(cls: type) -> frozenset[str]:
    """The names that a subclass of `Form` declares itself, which outrank those of its base."""
    below = cls.__mro__[: cls.__mro__.index(Form)]
    return frozenset(name for subclass in below for name in vars(subclass))


class Form(Family):
    """A family made from ``base``, with its structure and a distribution of its own.

    A subclass gives ``logpdf``, ``logsf``, ``logcdf``, ``log_mass_at_infinity`` and ``with_base``.

    Parameters
    ----------
    base
        The family that is wrapped.
    added
        The parameters that the form adds.
    at
        The position of the first added parameter. By default they follow the base's.

    Attributes
    ----------
    positions, added
        Where the base's predictors, and the added ones, lie among those of the form.
    keeps_effects
        Whether each parameter of the base still multiplies its ``Parameter.effect``.
    keeps_location
        Whether the base's location shifts the whole of the form's distribution, as it does if the
        form acts on probabilities and not on times. Rows then share the integral of a mean.
    linear
        Whether the form's probabilities are linear in the base's, as those of a mixture are. The
        form can then be applied before or after an average over groups.
    outside_random_effect
        Whether a group's effect acts on the base alone, as a frailty acts on the uncured. If not,
        the effect acts on the form as a whole.
    """

    keeps_effects: ClassVar[bool] = False
    keeps_location: ClassVar[bool] = False
    linear: bool = False
    outside_random_effect: ClassVar[bool] = False

    def __init__(
        self, base: Family, added: Sequence[Parameter] = (), at: int | None = None
    ) -> None:
        size = len(base.parameters)
        at = size if at is None else at
        self.base, self.added = base, range(at, at + len(added))
        self.positions = tuple(k if k < at else k + len(added) for k in range(size))
        self._in_place = at >= size or not added
        kept = [p if self.keeps_effects else replace(p, effect=None) for p in base.parameters]
        self.parameters = (*kept[:at], *added, *kept[at:])

        forwarded = {name: getattr(base, name) for name in COPIED}
        for name in POSITIONS:
            k = getattr(base, name)
            forwarded[name] = None if k is None else self.positions[k]
        forwarded["moves"] = tuple(tuple(self.positions[k] for k in end) for end in base.moves)
        forwarded["equivariant"] = base.equivariant and self.keeps_location
        forwarded["allows_zero"] = base.allows_zero and not self.mass_at_zero
        forwarded["derived"] = self._derived_of_base(base.derived)
        if base.start_params is not None:
            forwarded["start_params"] = self._starts_of_base
        if self.mass_at_zero and not base.mass_at_zero:
            forwarded["start_params"] = self._starts_without_zeros
        self._declare(forwarded | self._functions_of_base(STRUCTURAL_FUNCTIONS))
        if self.mass_at_zero and not self.positive:
            raise ValueError(
                "A point mass at zero needs a family on (0, inf), with no threshold. Use one such "
                "as Weibull or LogNormal."
            )

    def _declare(self, forwarded: Mapping[str, Any]) -> None:
        """Take over these declarations, except where the form's class has its own."""
        own = _declared_by(type(self))
        vars(self).update({name: x for name, x in forwarded.items() if name not in own})

    def _functions_of_base(self, names: Sequence[str]) -> dict[str, Callable[..., Any]]:
        """Such of the named optional functions as the base has, taking the form's predictors."""
        functions = {name: getattr(self.base, name) for name in names}
        return {name: partial(self._at_base, f) for name, f in functions.items() if f is not None}

    def _derived_of_base(self, derived: Mapping[str, Derived]) -> dict[str, Derived]:
        return {
            name: replace(one, function=partial(self._at_base, one.function))
            for name, one in derived.items()
        }

    def _at_base(self, function: Callable[..., Any], eta: Predictors, *arguments: Any) -> Any:
        return function(self.base_predictors(eta), *arguments)

    # Between the form and its base.

    def base_predictors(self, eta: Predictors) -> Predictors:
        """The predictors of ``base``, from those of the form and any that follow them."""
        return self._of_base_parameters(eta)

    def _of_base_parameters(self, each: Sequence[Any]) -> Any:
        """From one item for each parameter of the form, the items of the base's parameters."""
        return each[: len(self.positions)] if self._in_place else [each[k] for k in self.positions]

    def from_base(self, x: Jet, eta: Predictors) -> Jet:
        """A jet with derivatives in the base's predictors, as one in the form's, at ``eta``."""
        if self._in_place or not x.g:
            return x
        place = self.positions
        second = {(place[i], place[j]): h for (i, j), h in x.h.items()}
        return Jet(x.v, {place[k]: g for k, g in x.g.items()}, second)

    def of_base(self, method: Callable[..., Jet], t: Any, eta: Predictors, deriv: bool) -> Jet:
        """A method such as ``base.logsf`` at ``t``, with the form's predictors and derivatives."""
        return self.from_base(method(t, self.base_predictors(eta), deriv), eta)

    # What each form must say.

    @abstractmethod
    def with_base(self, base: Family) -> Family:
        """The same form of another family."""

    @abstractmethod
    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        """The log of the share that never fails. No default would be right for every form."""

    # The structure of the base.

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        return self.base.support(self.base_predictors(eta))

    def smoothed(self, smoothing: float) -> Family:
        return self.with_base(self.base.smoothed(smoothing)) if self.kinked else self

    def without(self, labels: Collection[str]) -> Family:
        return self.with_base(self.base.without(labels)) if labels else self

    def boundary_hint(self, eta: Predictors) -> str:
        return self.base.boundary_hint(self.base_predictors(eta))

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """The ratios of the base, such as those of the uncured. The summary's note says so."""
        ratios = self.base.log_ratios(effect, self.base_predictors(eta))
        return {self.positions[k]: self.from_base(x, eta) for k, x in ratios.items()}

    @property
    def _keeps_main(self) -> bool:
        return self.main == self.positions[self.base.main]

    @property
    def mains(self) -> list[int]:
        return [self.positions[k] for k in self.base.mains] if self._keeps_main else [self.main]

    @property
    def shapes(self) -> list[int]:
        if not self.causes:
            return super().shapes
        return sorted([*(self.positions[k] for k in self.base.shapes), *self.added])

    def prefix(self, k: int) -> str:
        if k in self.positions and self._keeps_main:
            return self.base.prefix(self.positions.index(k))
        return super().prefix(k)

    @property
    def random_effect(self) -> RandomEffect | None:
        # The effect's ``key`` is a position among the base's predictors.
        return self.base.random_effect if self.linear and self._in_place else None

    @property
    def given_effect(self) -> Family:
        return self if self.random_effect is None else self.with_base(self.base.given_effect)

    def guesses(self, t: Array) -> Array:
        """Each guess of the base, with each combination of the added parameters' starts."""
        base = self.base.guesses(t)
        own = np.array(list(product(*(self.parameters[k].starts for k in self.added))))
        every, at = np.repeat(base, len(own), 0), self.added.start
        return np.hstack([every[:, :at], np.tile(own, (len(base), 1)), every[:, at:]])

    def _starts_of_base(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """The base's ``start_params``, each with every start of the added parameters."""
        assert self.base.start_params is not None
        starts = self.base.start_params(self._problem_of_base(problem), fit)
        return self._with_added_starts(starts, problem.predictors)

    def _starts_without_zeros(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """The base's fit to the rows that are not 0, with every start of the added parameters."""
        rows = problem.rows
        is_zero = rows.upper == 0
        # As rows that are open on both sides, the zeros say nothing.
        upper = np.where(is_zero, np.inf, rows.upper)
        lower = np.where(rows.lower == 0, -np.inf, rows.lower)  # the base has no mass to exclude
        positive = replace(problem, rows=replace(rows, lower=lower, upper=upper))
        starts = fit(self._problem_of_base(positive))[:, None]
        return self._with_added_starts(starts, problem.predictors)

    def _problem_of_base(self, problem: Any) -> Any:
        predictors = self._of_base_parameters(problem.predictors)
        return replace(problem, family=self.base, predictors=predictors)

    def _with_added_starts(self, starts: Array, predictors: Sequence[Any]) -> Array:
        """Starts (replicate, start, coefficient) of the form, from those of its base."""
        for k in self.added:
            if predictors[k].width:
                own = np.outer(self.parameters[k].starts, predictors[k].nearest(1.0))
                every, at = starts.repeat(len(own), 1), sum(p.width for p in predictors[:k])
                added = np.tile(own, (len(starts), starts.shape[1], 1))
                starts = np.concatenate([every[..., :at], added, every[..., at:]], -1)
        return starts


class Remapped(Form):
    """A form whose distribution is that of its base, at predictors that the form works out.

    A subclass gives ``base_predictors``, ``from_base`` and ``with_base``. It then has every
    shortcut of the base.
    """

    keeps_effects = keeps_location = True
    linear = True

    def __init__(self, base: Family, added: Sequence[Parameter] = ()) -> None:
        super().__init__(base, added)
        self._declare(self._functions_of_base(SHORTCUTS))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.of_base(self.base.logpdf, t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.of_base(self.base.logsf, t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.of_base(self.base.logcdf, t, eta, deriv)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.of_base(self.base.loghazard, t, eta, deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.of_base(partial(self.base.loginterval, a, b), width, eta, deriv)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.base.quantile(logp, logq, self.base_predictors(eta))

    def finite_quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.base.finite_quantile(logp, logq, self.base_predictors(eta))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(self.base_predictors(eta))

    def _around(self, family: Family) -> Family:
        return self if family is self.base else self.with_base(family)

    @property
    def recorded(self) -> Family:
        return self._around(self.base.recorded)

    @property
    def net(self) -> Family:
        return self._around(self.base.net)

    def of_cause(self, label: str) -> Family:
        return self._around(self.base.of_cause(label))

    def with_hazard_of(self, label: str) -> Family:
        return self._around(self.base.with_hazard_of(label))
