"""The distribution of one row of a group, given the group's effect and averaged over it.

All these families have the parameters of the base, then one more, then any cure fraction. Given
the effect, that one is the effect u itself; in the marginal family it is its variance.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, make_interp_spline

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.families.location_scale import LocationScale
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.forms.background import AllCauses
from smcensored.distributions.forms.competing_risks import CauseSpecificHazard
from smcensored.distributions.forms.cure import CURE_MODELS, Cured
from smcensored.distributions.forms.distortions import Distorted, Power
from smcensored.distributions.forms.effect_distributions import (
    INTERCEPT,
    NO_VARIANCE,
    LogNormal,
    Mixing,
)
from smcensored.distributions.functionals import moments
from smcensored.distributions.links import IDENTITY, LOGIT, Effect, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, complement

_TOLERANCE = 1e-6  # for about twelve digits: the delta method takes differences of these integrals
_REMOTE = 750.0  # -log of a tail probability that underflows; only moments look further
_MANY = 100  # quantiles, from which a spline costs no more than they do
_OVERFLOWS = 1e280  # a cumulative hazard whose product with a variance may overflow
_LARGEST = 600.0  # log H, short of overflow


class RandomIntercept(Family):
    """``base`` with ``sign`` times the effect u added to its main predictor."""

    def __init__(self, base: Family, sign: int = 1) -> None:
        self.base, self.key, self.sign = base, len(base.parameters), sign
        self.inherit(base)
        self.parameters = (*base.parameters, Parameter("effect", IDENTITY))

    def _moved(self, eta: Predictors) -> list[Any]:
        own = list(eta[: self.key])
        own[self.main] = own[self.main] + self._signed(eta[self.key])
        return own

    def _signed(self, x: Any) -> Any:
        return x if self.sign > 0 else -x

    def _twinned(self, x: Jet) -> Jet:
        """The derivatives in u are those in the main predictor, but for the sign."""
        main, key = self.main, self.key
        if main not in x.g:
            return x
        h = {(sum(pair) - main, key): self._signed(v) for pair, v in x.h.items() if main in pair}
        h[key, key] = x.h.get((main, main), 0.0)
        return Jet(x.v, x.g | {key: self._signed(x.g[main])}, x.h | h)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._twinned(self.base.loghazard(t, self._moved(eta), deriv))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._twinned(self.base.logpdf(t, self._moved(eta), deriv))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._twinned(self.base.logsf(t, self._moved(eta), deriv))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._twinned(self.base.logcdf(t, self._moved(eta), deriv))

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._twinned(self.base.loginterval(a, b, width, self._moved(eta), deriv))

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        return self.base.quantile(logp, logq, self._moved(eta))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        return self.base.log_mass_at_infinity(self._moved(eta))


class SharedFrailty(Distorted):
    """``base`` with its hazard multiplied by e^u."""

    def __init__(self, base: Family) -> None:
        super().__init__(base, Power("effect"), flip=True)

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        key = len(self.base.parameters)
        return self.base.loghazard(t, eta[:key], deriv) + Jet.variable(eta, key, deriv)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.loghazard(t, eta, deriv) + self.logsf(t, eta, deriv)


def _with_random_intercept(base: Family) -> Family:
    """``base`` given a random intercept, which lengthens life for all its causes or for none."""

    def direction(family: Family) -> int:
        return -1 if family.parameters[family.main].effect in ("hazard", "odds") else 1

    return base.with_each_cause(lambda own: RandomIntercept(own, direction(own) * direction(base)))


def _far_log_cumhazard(family: Family, t: Array, cumhazard: Array, eta: Predictors) -> Array:
    """log H; where H has overflowed, by Laplace's expansion of the integral of the hazard."""
    step = 1e-3 * family.unit(eta)
    below, here, above = (family.loghazard(t + h, eta).v for h in (-step, 0, step))
    slope, bend = (above - below) / (2 * step), above - 2 * here + below
    bend = np.where(bend > 1e-13 * np.abs(here), bend / step**2, 0.0)  # or it is rounding error
    expanded = here - np.log(slope) + np.log1p(bend / slope**2)
    return np.where(cumhazard < np.inf, np.log(cumhazard), expanded)


class _Averaged(Family):
    """``SharedFrailty(base)``, averaged over a frailty in closed form."""

    def __init__(self, base: Family, mixing: LogNormal) -> None:
        self.base, self.mixing, self.key = base, mixing, len(base.parameters)
        self.inherit(base)
        self.parameters = (*base.parameters, mixing.parameter)

    def _moment(self, events: int, t: Any, eta: Predictors, deriv: bool) -> Jet:
        cumhazard = -self.base.logsf(t, eta[: self.key], deriv)
        out = self.mixing.log_moment(events, cumhazard, Jet.variable(eta, self.key, deriv))
        if deriv:
            return jet.where(cumhazard.v == np.inf, Jet(-np.inf), out)

        def in_logs(t: Array, cumhazard: Array, *eta: Array) -> Jet:
            log = _far_log_cumhazard(self.base, t, cumhazard, eta[: self.key])
            value = self.mixing.far_log_moment(events, log, eta[self.key])
            return Jet(np.where(np.isnan(value), -np.inf, value))

        return jet.patch(
            out, cumhazard.v > _OVERFLOWS, in_logs, t, cumhazard.v, *eta[: self.key + 1]
        )

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.base.loghazard(t, eta[: self.key], deriv) + self._moment(1, t, eta, deriv)

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self._moment(0, t, eta, deriv)

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        upper = self.logsf(t, eta, deriv)
        return jet.patch(  # so early that all is linear in the frailty, whose mean is 1
            jet.log1mexp(upper),
            upper.v > -1e-100,
            lambda t, *eta: self.base.logcdf(t, eta, deriv),
            t,
            *eta[: self.key],
        )


class Marginal(Family):
    """One row's distribution over the groups. Its rows are independent only between groups.

    Attributes
    ----------
    base, plain
        The family of the uncured with no effect, and that with any cure fraction.
    conditional
        The family given the effect, which is its predictor ``key``.
    """

    def __init__(self, base: Family, mixing: Mixing, cure_model: str | None = None) -> None:
        def cured(family: Family) -> Family:
            return family if cure_model is None else Cured(family, CURE_MODELS[cure_model]())

        self.base, self.mixing, self.key = base, mixing, len(base.parameters)
        self.frailty = mixing if isinstance(mixing, LogNormal) else None
        self.cure_model, self.plain = cure_model, cured(base)
        self.conditional = cured(
            base.with_each_cause(SharedFrailty) if self.frailty else _with_random_intercept(base)
        )
        self.inherit(self.plain)
        self.causes = base.causes
        own = self.plain.parameters
        self.parameters = (*own[: self.key], mixing.parameter, *own[self.key :])
        self.equivariant, self.precision = base.equivariant, max(base.precision, 1e-12)
        self.shrinks = base.shrinks and self.key > 1  # a variance only widens
        self.start_params, self.derived = self._start_params, {**base.derived, **self.association}
        # A mixture is linear in the distribution of the uncured, so the two averages commute.
        self._simpler: Family | None = None
        if cure_model == "mixture":
            self._simpler = cured(Marginal(base, mixing))
        elif cure_model is None and self.frailty and self.frailty.closed:
            self._simpler = _Averaged(base, self.frailty)
        if self.confounded and base.partial_mean is not None:
            self.partial_mean = partial(_of_normal_sum, base.partial_mean)
        if not (self.frailty or cure_model) and self.main == self.location and base.equivariant:
            self.tail_index = self._tail_index_of_base
            self.partial_mean = self.partial_mean or self._whole_mean

    def _tail_index_of_base(self, eta: Predictors, upper: bool) -> Array:
        """A normal shift of the working value makes no moment infinite, and none finite."""
        return moments.tail_index(self.base, eta[: self.key], upper)

    def _whole_mean(self, eta: Predictors, a: Array, b: Array, logp: Array) -> Array:
        """The ``partial_mean`` over the whole range, where effect and row are independent."""
        whole = (self.working(a) == -np.inf) & (b == np.inf)
        mean = moments.mean(self.base, eta[: self.key]) if np.any(whole) else np.nan
        growth = self.mixing.sd(eta[self.key]) ** 2 / 2 * self.positive
        return np.where(whole, mean * np.exp(growth - logp), np.nan) + 0 * sum(eta)

    @property
    def random_effect(self) -> Marginal:
        return self

    @property
    def given_effect(self) -> Family:
        return self.conditional

    @property
    def mains(self) -> list[int]:
        return self.base.mains

    @property
    def shapes(self) -> list[int]:
        return [*self.base.shapes, *range(self.key, len(self.parameters))]

    def prefix(self, k: int) -> str:
        return self.base.prefix(k) if k < self.key else super().prefix(k)

    def of_cause(self, label: str) -> Family:
        return _MarginalSubdistribution(self, label)

    def without(self, labels: Collection[str]) -> Family:
        return Marginal(self.base.without(labels), self.mixing) if labels else self

    def with_hazard_of(self, label: str) -> Family:
        return CauseSpecificHazard(self, label)

    @property
    def _latent_effect(self) -> Effect | None:
        """What the effect multiplies at all times, if that is the hazard or the odds of failure."""
        effects = {self.parameters[k].effect for k in self.mains}
        if self.frailty or effects == {"hazard"}:
            return "hazard"
        return "odds" if effects == {"odds"} and not self.causes else None

    def without_variance(self, eta: Predictors) -> list[Any]:
        """The predictors of ``plain``, and any that follow them."""
        return [e for k, e in enumerate(eta) if k != self.key]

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
        if deriv or np.isfinite(out.v).all() or self.cure_model or self._vanishes(eta):
            return out
        cumhazard = -self.base.logsf(t, eta[: self.key]).v
        overflows = ~np.isfinite(out.v) & (cumhazard > _OVERFLOWS)
        return jet.patch(out, overflows, partial(self._past_overflow, name), cumhazard, *arrays)

    def _past_overflow(self, name: str, cumhazard: Array, t: Array, *eta: Array) -> Jet:
        """`_average` where the base's cumulative hazard overflows, from its log if that serves."""
        value = np.full(len(t), np.nan)
        if self._latent_effect == "hazard" and self is not _LATENT["hazard"]:
            log = _far_log_cumhazard(self.base, t, cumhazard, eta[: self.key])
            own = [0.0, eta[self.key] * self.mixing.power]
            value = getattr(_LATENT["hazard"], name)(log, own).v
            if name == "logpdf":
                value = value + (self.base.loghazard(t, eta[: self.key]).v - log)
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
            self.base.log_mass_at_infinity(eta[: self.key]) == -np.inf
        ):
            return self.plain.log_mass_at_infinity(self.without_variance(eta))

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
            return self.plain.quantile(logp, logq, self.without_variance(eta)) + 0 * eta[self.key]
        if self._simpler is not None and self.cure_model:
            return self._simpler.quantile(logp, logq, eta)
        effect = self._latent_effect
        if self.cure_model or not (effect or self.main == self.location):
            return self._solve(logp, logq, eta)
        if not self.frailty and self.main == self.location:
            centred = [0.0 if k == self.main else e for k, e in enumerate(eta[: self.key + 1])]
            return eta[self.main] + self._shared_quantile(logp, logq, centred)
        # The effect shifts the log of the base's cumulative hazard, or of its odds.
        latent, v = _LATENT[str(effect)], eta[self.key] * self.mixing.power
        if self.frailty and self.frailty.closed:
            x = np.where(logp < -200, logp, self.frailty.log_cumhazard(logq, eta[self.key]))
            x = np.where(logq == -np.inf, np.inf, x)
        else:
            x = latent.quantile(logp, logq, [0.0, v])

        def at(x: Any) -> Array:
            below, above = latent.base.logcdf(x, [0.0]), latent.base.logsf(x, [0.0])
            return self.base.quantile(below.v, above.v, eta[: self.key])

        out = at(np.minimum(x, _LARGEST))
        if np.any(x > _LARGEST):  # go on in a straight line, which is exact for a power of time
            slope = at(_LARGEST) - at(_LARGEST - 1)
            out = np.where((x > _LARGEST) & (out < np.inf), out + (x - _LARGEST) * slope, out)
        return out

    def _shared_quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        """Many quantiles of one distribution, as a mean needs, are read from a spline."""
        if np.size(logp + logq) < _MANY or any(np.ptp(e) != 0 for e in eta):
            return self._solve(logp, logq, eta)
        z = kernels.Normal().quantile(logp, logq) + 0 * sum(eta)
        spline = _spline(self, *(float(np.ravel(e)[0]) for e in eta))
        out = Jet(np.nan * z if spline is None else spline(np.arcsinh(z), extrapolate=False))

        def solved(logp: Array, logq: Array) -> Jet:
            return Jet(self._solve(logp, logq, [np.ravel(e)[0] for e in eta]))

        return jet.patch(out, np.isnan(out.v), solved, logp, logq).v

    def _solve(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        """The quantile by Newton's method, and beyond the smallest double by its leading term."""
        remote = np.isfinite(logp + logq) & (np.minimum(logp, logq) < -_REMOTE)

        def by_large_deviations(logp: Array, logq: Array, *eta: Array) -> Jet:
            """The farthest quantile over the ways to share the tail between effect and row."""
            depth, upper = -np.minimum(logp, logq), logq < logp
            own = -1 - (depth - 1) * np.linspace(0, 1, 17)[:, None]
            u = np.multiply.outer([-1, 1], np.sqrt(2 * (depth + own).clip(0)))
            tails = np.where(upper, complement(own), own), np.where(upper, own, complement(own))
            t = self.conditional.quantile(
                *tails, self.given(u * self.mixing.sd(eta[self.key]), eta)
            )
            return Jet(np.where(upper, t.max((0, 1)), t.min((0, 1))))

        near = Family.quantile(self, np.where(remote, np.nan, logp), logq, eta)
        own = eta[: len(self.parameters)]
        return jet.patch(Jet(near), remote, by_large_deviations, logp, logq, *own).v

    def boundary_hint(self, eta: Predictors) -> str:
        return self.plain.boundary_hint(self.without_variance(eta))

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """Those between rows of one group."""
        if self.frailty and effect == "odds":
            return {}
        return self.base.log_ratios(effect, eta[: self.key])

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
        t = self.base.finite_quantile(special.log_ndtr(z), special.log_ndtr(-z), own[: self.key])
        weights = weights / weights.sum()
        return (t - (t @ weights)[..., None]) ** 2 @ weights

    @property
    def confounded(self) -> bool:
        """Whether the effect changes one row's distribution only as a larger spread would."""
        normal = isinstance(getattr(self.base, "kernel", None), kernels.Normal)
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
        plain = self.without_variance(predictors)
        params = fit(replace(problem, family=self.plain, predictors=plain, groups=None))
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


@lru_cache(maxsize=64)
def _spline(family: Marginal, *eta: float) -> BSpline | None:
    """The quantile, to about ten digits, as a function of asinh of its normal score."""
    x = np.linspace(-1, 1, 300) * np.arcsinh(np.sqrt(2 * _REMOTE) - 0.2)
    t = family._solve(special.log_ndtr(np.sinh(x)), special.log_ndtr(-np.sinh(x)), eta)
    smooth = np.isfinite(t).all() and np.abs(t).max() < 1e6 * (t[160] - t[140])  # no power tail
    return make_interp_spline(x, t, 7) if smooth else None


def conditional_family(family: Family) -> Family:
    """A marginal family, with any background hazard, given the effect."""
    marginal = family.net
    assert isinstance(marginal, Marginal)
    if isinstance(family, AllCauses):
        return AllCauses(marginal.conditional, family.background)
    return marginal.conditional
