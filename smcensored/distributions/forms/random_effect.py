"""The distribution of one row of a group, averaged over the effect u that the group shares.

``given_effect.py`` says how u acts on a row, ``effect_distributions.py`` how it varies between
groups, and ``marginal_quantiles.py`` inverts the average.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.forms import marginal_quantiles
from smcensored.distributions.forms.base import Form
from smcensored.distributions.forms.competing_risks import CauseSpecificHazard
from smcensored.distributions.forms.effect_distributions import (
    INTERCEPT,
    NO_VARIANCE,
    LogNormal,
    Mixing,
)
from smcensored.distributions.forms.given_effect import (
    OVERFLOWS,
    ClosedFormFrailty,
    SharedFrailty,
    far_log_cumhazard,
    with_random_intercept,
)
from smcensored.distributions.functionals import moments
from smcensored.distributions.functionals.tail_index import tail_index
from smcensored.distributions.links import LOGIT, Effect
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

_TOLERANCE = 1e-6  # for about twelve digits: the delta method takes differences of these integrals
_LARGEST = 600.0  # log H, short of overflow


class Marginal(Form):
    """One row's distribution over the groups. Its rows are independent only between groups.

    The parameters are those of ``affected``, the variance of the effect, and those of any
    ``outer_forms``.

    Parameters
    ----------
    base
        The family of a row whose effect is 0.
    mixing
        The distribution of the effect over the groups.

    Attributes
    ----------
    affected
        The family that the effect acts on, such as that of the uncured.
    outer_forms
        The forms around ``affected`` that make ``base``, innermost first. The effect leaves their
        parameters alone; see ``Form.outside_random_effect``.
    conditional
        The family given the effect, which is its predictor ``key``, in the place of the variance.
    """

    keeps_effects = keeps_location = True

    def __init__(self, base: Family, mixing: Mixing) -> None:
        affected = base
        self.outer_forms: list[Form] = []
        while isinstance(affected, Form) and affected.outside_random_effect:
            self.outer_forms.insert(0, affected)
            affected = affected.base
        self.affected, self.mixing, self.key = affected, mixing, len(affected.parameters)
        super().__init__(base, [mixing.parameter], self.key)
        self.frailty = mixing if isinstance(mixing, LogNormal) else None
        self.conditional = self._in_outer_forms(
            affected.with_each_cause(SharedFrailty)
            if self.frailty
            else with_random_intercept(affected)
        )
        self.precision = max(base.precision, 1e-12)
        self.shrinks = base.shrinks and self.key > 1  # a variance only widens
        self.start_params, self.derived = self._start_params, {**self.derived, **self.association}
        # The same distribution, by a quicker way than an integral of ``conditional``.
        self._simpler: Family | None = None
        if self.outer_forms:
            if all(form.linear for form in self.outer_forms):
                self._simpler = self._in_outer_forms(Marginal(affected, mixing))
        elif self.frailty and self.frailty.closed:
            self._simpler = ClosedFormFrailty(base, self.frailty)
        if self.confounded and not self.outer_forms and base.partial_mean is not None:
            self.partial_mean = partial(_of_normal_sum, base.partial_mean)
        shifts = not self.frailty and self.main == self.location and base.equivariant
        if shifts and not self.outer_forms:
            self.tail_index = self._tail_index_of_base
            self.partial_mean = self.partial_mean or self._whole_mean

    def _in_outer_forms(self, family: Family) -> Family:
        """``family`` in the place of ``affected``, inside the same forms."""
        for form in self.outer_forms:
            family = form.with_base(family)
        return family

    def with_base(self, base: Family) -> Family:
        return Marginal(base, self.mixing)

    def _tail_index_of_base(self, eta: Predictors, upper: bool) -> Array:
        """A normal shift of the working value makes no moment infinite, and none finite."""
        return tail_index(self.affected, eta[: self.key], upper)

    def _whole_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        """The ``partial_mean`` over the whole range, where effect and row are independent."""
        whole = (self.working(a) == -np.inf) & (b == np.inf)
        mean = moments.mean(self.affected, eta[: self.key]) if np.any(whole) else np.nan
        growth = self.mixing.sd(eta[self.key]) ** 2 / 2 * self.positive
        return np.where(whole, mean * np.exp(growth - logp), np.nan) + 0 * sum(eta)

    @property
    def random_effect(self) -> Marginal:
        return self

    @property
    def given_effect(self) -> Family:
        return self.conditional

    def of_cause(self, label: str) -> Family:
        return _MarginalSubdistribution(self, label)

    def with_hazard_of(self, label: str) -> Family:
        return CauseSpecificHazard(self, label)

    @property
    def _latent_effect(self) -> Effect | None:
        """What the effect multiplies at all times, if that is the hazard or the odds of failure."""
        effects = {self.affected.parameters[k].effect for k in self.mains}
        if self.frailty or effects == {"hazard"}:
            return "hazard"
        return "odds" if effects == {"odds"} and not self.causes else None

    def given(self, u: Any, eta: Predictors) -> list[Any]:
        """The predictors of ``conditional``, and any that follow them."""
        return [u if k == self.key else e for k, e in enumerate(eta)]

    def draw_effects(
        self, eta: Predictors, groups: Array, reps: int, rng: np.random.Generator
    ) -> Array:
        """The effect u (replicate, row) of each row's group."""
        v = np.zeros((reps, groups.max() + 1))
        v[:, groups] = eta[self.key]
        return self.mixing.draw(v, rng)[:, groups]

    def _vanishes(self, eta: Predictors) -> bool:
        return bool(np.all(eta[self.key] <= NO_VARIANCE))

    def log_mean(
        self, method: Callable[..., Jet], bounds: Sequence[Any], eta: Predictors, deriv: bool
    ) -> Jet:
        """The log of the mean over the effect of a probability or a density of ``conditional``.

        ``method`` gives its log, from the ``bounds`` and the predictors.
        """
        if self._vanishes(eta):
            return method(*bounds, self.given(0 * np.nan_to_num(eta[self.key]), eta), deriv)

        def given(u: Array, arrays: Sequence[Array], deriv: bool) -> Jet:
            return method(*arrays[: len(bounds)], self.given(u, arrays[len(bounds) :]), deriv)

        arrays = [*bounds, *eta[: len(self.parameters)]]
        return self.mixing.log_mean(given, self.key, arrays, eta[self.key], deriv, _TOLERANCE)

    def _average(self, name: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        if self._simpler is not None and not self._vanishes(eta):
            return getattr(self._simpler, name)(t, eta, deriv)
        out = self.log_mean(getattr(self.conditional, name), [t], eta, deriv)
        arrays = [t, *eta[: len(self.parameters)]]
        if deriv or np.isfinite(out.v).all() or self.outer_forms or self._vanishes(eta):
            return out
        cumhazard = -self.affected.logsf(t, eta[: self.key]).v
        overflows = ~np.isfinite(out.v) & (cumhazard > OVERFLOWS)
        return jet.patch(out, overflows, partial(self._past_overflow, name), cumhazard, *arrays)

    def _past_overflow(self, name: str, cumhazard: Array, t: Array, *eta: Array) -> Jet:
        """`_average` where the base's cumulative hazard overflows, from its log if that serves."""
        value = np.full(len(t), np.nan)
        if self._latent_effect == "hazard" and self is not _LATENT["hazard"]:
            log = far_log_cumhazard(self.affected, t, cumhazard, eta[: self.key])
            own = [0.0, eta[self.key] * self.mixing.power]
            value = getattr(_LATENT["hazard"], name)(log, own).v
            if name == "logpdf":
                value = value + (self.affected.loghazard(t, eta[: self.key]).v - log)
        return Jet(np.where(np.isnan(value), 0.0 if name == "logcdf" else -np.inf, value))

    def _tail(self, name: str, other: str, t: Any, eta: Predictors, deriv: bool) -> Jet:
        def from_other_side(t: Array, *eta: Array) -> Jet:
            return jet.log1mexp(self._average(other, t, eta, deriv))

        out = self._average(name, t, eta, deriv)
        if self._simpler is not None or self._vanishes(eta):
            return out
        # Close to 1, an integral has few digits of its own.
        return jet.patch(out, out.v > -1e-2, from_other_side, t, *eta[: len(self.parameters)])

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._average("logpdf", t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail("logsf", "logcdf", t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._tail("logcdf", "logsf", t, eta, deriv)

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        if self._vanishes(eta) or np.all(
            self.affected.log_mass_at_infinity(eta[: self.key]) == -np.inf
        ):
            return self.base.log_mass_at_infinity(self.base_predictors(eta))

        def given(u: Array, eta: Sequence[Array], deriv: bool, step: float = 1e-4) -> Jet:
            below, mass, above = (
                self.conditional.log_mass_at_infinity(self.given(u + h, eta))
                for h in (-step, 0, step)
            )
            bend = {(self.key, self.key): (above - 2 * mass + below) / step**2}
            return Jet(mass, {self.key: (above - below) / (2 * step)}, bend)

        own = eta[: len(self.parameters)]
        return self.mixing.log_mean(given, self.key, own, eta[self.key], False, _TOLERANCE).v

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        if self._vanishes(eta):
            return self.base.quantile(logp, logq, self.base_predictors(eta)) + 0 * eta[self.key]
        if self._simpler is not None and self.outer_forms:
            return self._simpler.quantile(logp, logq, eta)
        effect = self._latent_effect
        if self.outer_forms or not (effect or self.main == self.location):
            return marginal_quantiles.solved(self, logp, logq, eta)
        if not self.frailty and self.main == self.location:
            centred = [0.0 if k == self.main else e for k, e in enumerate(eta[: self.key + 1])]
            return eta[self.main] + marginal_quantiles.interpolated(self, logp, logq, centred)
        # The effect shifts the log of the base's cumulative hazard, or of its odds.
        latent, v = _LATENT[str(effect)], eta[self.key] * self.mixing.power
        if self.frailty and self.frailty.closed:
            x = np.where(logp < -200, logp, self.frailty.log_cumhazard(logq, eta[self.key]))
            x = np.where(logq == -np.inf, np.inf, x)
        else:
            x = latent.quantile(logp, logq, [0.0, v])

        def at(x: Any) -> Array:
            below, above = latent.base.logcdf(x, [0.0]), latent.base.logsf(x, [0.0])
            return self.affected.quantile(below.v, above.v, eta[: self.key])

        out = at(np.minimum(x, _LARGEST))
        if np.any(x > _LARGEST):  # go on in a straight line, which is exact for a power of time
            slope = at(_LARGEST) - at(_LARGEST - 1)
            out = np.where((x > _LARGEST) & (out < np.inf), out + (x - _LARGEST) * slope, out)
        return out

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """The ratios between two rows of one group."""
        if self.frailty and effect == "odds":
            return {}
        return super().log_ratios(effect, eta)

    @cached_property
    def association(self) -> dict[str, Derived]:
        """How alike two uncured rows of one group are."""
        frailty, key = self.frailty, self.key
        if frailty is not None:
            return {
                "kendall_tau": Derived(LOGIT, lambda e: special.logit(frailty.kendall_tau(e[key])))
            }
        if self.main == self.location or self._latent_effect:
            return {
                "icc": Derived(LOGIT, lambda e: 2 * e[key] - np.log(self._residual_variance(e)))
            }
        return {}

    def _residual_variance(self, eta: Predictors) -> Any:
        """The variance within a group, on the scale of the main predictor."""
        if self.main != self.location:
            return _LATENT[str(self._latent_effect)]._residual_variance([0.0])
        z, weights = special.roots_hermitenorm(40)
        own = [0.0 if k == self.main else np.asarray(e)[..., None] for k, e in enumerate(eta)]
        t = self.affected.finite_quantile(
            special.log_ndtr(z), special.log_ndtr(-z), own[: self.key]
        )
        weights = weights / weights.sum()
        return (t - (t @ weights)[..., None]) ** 2 @ weights

    @property
    def confounded(self) -> bool:
        """Whether the effect changes one row's distribution only as a larger spread would."""
        normal = isinstance(getattr(self.affected, "kernel", None), kernels.Normal)
        return normal and not self.frailty

    def _start_params(self, problem: Any, fit: Callable[..., Array]) -> Array:
        """Fits of independent rows, with a moderate variance.

        A shape may diverge there only to imitate the effect, so a second fit holds the shapes.
        """
        shapes = {
            k: parameter.starts[0]
            for k, (parameter, own) in enumerate(zip(self.parameters, problem.predictors))
            if len(parameter.starts) > 1 and own.width and k != self.main
        }
        each = [self._start(problem, fit, held) for held in ([{}, shapes] if shapes else [{}])]
        return np.stack(each, 1)

    def _start(self, problem: Any, fit: Callable[..., Array], held: dict[int, Any]) -> Array:
        held = held | {self.key: np.log(0.5)}
        predictors = [
            replace(own, matrix=own.dense[:, :0], offset=held[k]) if k in held else own
            for k, own in enumerate(problem.predictors)
        ]
        plain = self._of_base_parameters(predictors)
        params = fit(replace(problem, family=self.base, predictors=plain, groups=None))
        parts = np.split(params, np.cumsum([own.width for own in predictors])[:-1], axis=1)
        if not self.frailty and self.main == self.location and self.spread is not None:
            spread = predictors[self.spread].at(parts[self.spread]).mean(1, keepdims=True)
            held[self.key] += self.spread_sign * spread
        for k, value in held.items():
            parts[k] = np.ones((len(params), 1)) * value * problem.predictors[k].nearest(1.0)
        return np.hstack(parts)


class _MarginalSubdistribution(Family):
    """The failures from one cause, averaged over the groups; see ``Family.of_cause``."""

    location = None

    def __init__(self, whole: Marginal, label: str) -> None:
        self.whole, self.parameters = whole, whole.parameters
        self.conditional = whole.conditional.of_cause(label)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.whole.log_mean(self.conditional.logpdf, [t], eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.whole.logsf(t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loginterval(-np.inf, t, np.inf, eta, deriv)

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        def average(a: Array, b: Array, width: Array, *eta: Array) -> Jet:
            return self.whole.log_mean(self.conditional.loginterval, [a, b, width], eta, deriv)

        arrays = a, b, width, *eta[: len(self.parameters)]
        empty = Jet(np.full(np.broadcast_shapes(*map(np.shape, arrays)), -np.inf))
        return jet.patch(empty, width > 0, average, *arrays)


def _of_normal_sum(function: Callable[..., Array], eta: Predictors, *arguments: Array) -> Array:
    """A normal with a random intercept is a normal with the sum of their variances."""
    return function([eta[0], np.logaddexp(2 * eta[1], 2 * eta[2]) / 2], *arguments)


# Shifts of the log of a cumulative hazard and of log odds.
_LATENT = {
    "hazard": Marginal(LocationScale(kernels.SmallestExtreme(), "scale"), INTERCEPT),
    "odds": Marginal(LocationScale(kernels.Logistic(), "scale"), INTERCEPT),
}
