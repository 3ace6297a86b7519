"""What the rest of the package knows of a distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.links import Effect, Link, Parameter
from smcensored.distributions.quantile_search import search_quantile
from smcensored.numerics import jet
from smcensored.numerics.double_exponential import UNIT_INTERVAL
from smcensored.numerics.jet import Jet

_GAUSS_NODES = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
_CANCELS = -1e7  # a log survival below which log density less log survival has under nine decimals
# The working value of a point mass at y = 0. It is finite, so that -inf can still mean the open
# side of an interval, and its exponential is exactly 0.
AT_ZERO = -750.0
_STEP = 1e-5  # of a central difference: about the cube root of the rounding error


@dataclass(frozen=True)
class Inverse:
    """The predictor of ``parameter``, from a derived one and the ``given``, all as linked jets."""

    parameter: str
    function: Callable[..., Jet]
    given: tuple[str, ...] = ()


@dataclass(frozen=True)
class Derived:
    """A named function of the parameters. ``function`` gives it on the scale of ``link``."""

    link: Link
    function: Callable[[Predictors], Any]
    inverse: Inverse | None = None  # with which it can stand in for a natural parameter


class Background(Protocol):
    """A known hazard at the responses ``y``, for rows with ``size`` known values each."""

    @property
    def size(self) -> int: ...

    def hazard(self, y: Array, known: Predictors) -> Array: ...

    def cumhazard(self, y: Array, known: Predictors) -> Array: ...

    def area(self, start: Array, y: Array, known: Predictors) -> Array:
        """The mean time lived from ``start`` up to ``y``, by one who is alive at ``start``."""


class RandomEffect(Protocol):
    """The effect u that the rows of one group share; see ``Family.random_effect``.

    Attributes
    ----------
    key
        The position of the predictor of the effect's variance. In ``Family.given_effect`` that
        predictor is u itself.
    mixing
        The distribution of u over the groups, a ``Mixing``.
    frailty
        That distribution again if e^u multiplies the hazard, and None for a random intercept.
    affected
        The family that the effect acts on, such as that of the uncured.
    """

    key: int
    mixing: Any
    frailty: Any
    affected: Family

    @property
    def association(self) -> dict[str, Derived]:
        """Measures of how alike two rows of one group are, by name."""

    @property
    def confounded(self) -> bool:
        """Whether the effect changes one row's distribution only as a larger spread would."""

    def given(self, u: Any, eta: Predictors) -> list[Any]:
        """The predictors of ``Family.given_effect``: ``eta`` with u in place of the variance."""

    def draw_effects(
        self, eta: Predictors, groups: Array, reps: int, rng: np.random.Generator
    ) -> Array:
        """A new effect u (replicate, row) for each group, repeated for each of its rows."""


class Family(ABC):
    """A distribution, as functions of a working value ``t`` and the linear predictors ``eta``.

    The working value is log(y) for a positive family and y for one on the real line, and
    ``logpdf`` is the density of ``t``. Everything broadcasts, so the same code serves one fit
    and a batch. Callers silence numpy's warnings.

    Attributes
    ----------
    parameters
        In the order of their coefficients.
    main
        The position of the parameter that the main formula drives.
    positive
        Whether the support lies in [0, inf).
    location, spread, spread_sign
        The position of the predictor that shifts ``t``, and of the one that stretches it by
        ``exp(spread_sign * eta[spread])``; None where there is none. They make a fit
        independent of units.
    equivariant
        Whether the location shifts the whole distribution. It does not with a background hazard.
    log_concave
        Whether the likelihood has one mode, given a constant spread and no truncation.
    log_concave_given_shapes
        Whether the likelihood has one mode at each value of the shapes, so that any two modes
        differ in their shapes.
    allows_zero
        Whether a positive family has a finite, positive density at y = 0, as an exponential has.
    mass_at_zero
        Whether y = 0 has a probability of its own. Its working value is then `AT_ZERO`, where
        ``logcdf`` jumps from -inf to the log of that probability. A row of 0 is read as
        left-censored at 0, so ``logpdf`` is only that of the positive values. A lower bound of 0
        excludes the mass, while a left-censored row and an entry at 0 include it.
    kinked
        Whether the log density has a corner, as the Laplace has at its centre. Such a family
        implements ``smoothed``, so that the solver can approach the corner gradually.
    regular
        False for the two-parameter exponential and its relatives, whose last parameter is a
        threshold that the solver finds by a path of its own.
    bounded
        Whether ``support`` can have a finite end, other than the threshold of a family that is
        not ``regular``.
    moves
        The positions of the predictors that move the lower end of the support, and then of the
        predictors that move the upper end.
    shifted
        Whether this is a positive family moved by ``threshold=``, which is then its location.
    shrinks
        Whether, with two or more free parameters, the distribution can come arbitrarily close to a
        single point. Its likelihood is then unbounded on data that one value explains.
    memoryless
        Whether the family is exponential, perhaps from a threshold, which is then its last
        parameter. Such a family has sufficient statistics and exact intervals.
    trusted
        False if a user wrote the density and the tails. They are then checked against each other
        when a model is made.
    precision
        The relative accuracy of second derivatives, which is lower where they are differences.
    joint
        Whether the model also states the distribution of the censoring time, so that the likelihood
        is of both times. Such a family implements ``censoring`` and ``exits``.
    breaks
        The fixed values of ``t``, in order, at which the density is not smooth, such as knots.
        Integrals are split there.
    levels_off
        None, or a function of ``eta``: whether the hazard is held at 0 over some range of times,
        where the family's formula would make it negative, as a spline's can.
    turns
        None, or a function of ``eta`` that gives all the values of ``t``, in order, at which the
        density is not smooth: the ``breaks``, and those that move with the predictors.
    derived
        Functions of the parameters that have names of their own, such as a rate.
    mean
        None, or a quicker way to E[min(Y, cap) | Y > given], from ``eta``, ``given`` and ``cap``.
    tail_index
        None, or a function that gives the order from which moments diverge, from ``eta`` and
        whether the tail is the upper one. Without it, that order is read off far quantiles.
    causes
        For competing risks, the family of each cause, by its label. Their parameters come first,
        in this order, and ``Rows.causes`` holds positions in it.
    background
        The known hazard that acts beside that of ``net``; None if there is none.
    partial_mean
        None, or a closed form or other quick way to E[Y; a < Y <= b] / p, from ``eta``, a, b and
        log(p). Where it does not hold or would lose digits it is NaN, and quadrature takes over.
    start_params
        None, or a function that gives the family's own starts (replicate, start, coefficient). It
        takes a problem, and a function that gives the estimates of another, such as a simpler one.
    """

    parameters: tuple[Parameter, ...]
    main: int = 0
    positive: bool = True
    location: int | None = 0
    spread: int | None = None
    spread_sign: int = 1
    equivariant: bool = True
    log_concave: bool = False
    log_concave_given_shapes: bool = False
    allows_zero: bool = False
    mass_at_zero: bool = False
    kinked: bool = False
    regular: bool = True
    bounded: bool = False
    moves: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())
    shifted: bool = False
    shrinks: bool = True
    memoryless: bool = False
    trusted: bool = True
    precision: float = 1e-15
    breaks: tuple[float, ...] = ()
    levels_off: Callable[[Predictors], Array] | None = None
    turns: Callable[[Predictors], list[Any]] | None = None
    start_params: Callable[..., Array] | None = None
    derived: Mapping[str, Derived] = {}
    joint: bool = False
    mean: Callable[[Predictors, Any, Any], Array] | None = None
    tail_index: Callable[[Predictors, bool], Array] | None = None
    causes: Mapping[str, Family] = {}
    background: Background | None = None
    partial_mean: Callable[[Predictors, Array, Array, Array], Array] | None = None

    @abstractmethod
    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """The log density of ``t``."""

    @abstractmethod
    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """log P(T > t)."""

    @abstractmethod
    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """log P(T <= t)."""

    def loghazard(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """The log hazard of ``t``. Its value stays accurate in the far tail."""
        logsf = self.logsf(t, eta, deriv)
        out = self.logpdf(t, eta, deriv) - logsf
        if deriv:
            return out

        def by_difference(logsf: Array, t: Array, *eta: Array) -> Jet:
            """H times the slope of log H."""
            centre = 0.0 if self.location is None else eta[self.location]
            step = _STEP * (self.unit(eta) + (0.0 if self.positive else np.abs(t - centre)))
            above, below = (self.logsf(t + h, eta).v for h in (step, -step))
            return Jet(np.log(-logsf) + np.log(np.log(above / below) / (2 * step)))

        cancels = (logsf.v < _CANCELS) & (logsf.v > -np.inf)
        return jet.patch(out, cancels, by_difference, logsf.v, t, *eta)

    def boundary_hint(self, eta: Predictors) -> str:
        """What to try, if a fit diverged toward these predictors for a reason the family knows."""
        return ""

    def support(self, eta: Predictors) -> tuple[Any, Any]:
        """The least and the greatest ``t`` of the units that fail."""
        return -np.inf, np.inf

    def whole_support(self, eta: Predictors) -> tuple[Any, Any]:
        """The ``support``, with the units that never fail."""
        low, high = self.support(eta)
        return low, np.where(self.log_mass_at_infinity(eta) > -np.inf, np.inf, high)

    def margin(self, end: Any, eta: Predictors) -> Any:
        """The least distance from an end of the support that rounding cannot undo."""
        size = np.where(np.isinf(end), 0.0, np.abs(end))
        return 4e-15 * (size + (1.0 if self.positive else self.unit(eta)))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        """The log of the share that never fails, which is the limit of ``logsf``."""
        return -np.inf

    def finite_quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        """The ``quantile`` among the units that fail."""
        mass = self.log_mass_at_infinity(eta)
        failing = jet.complement(mass)
        return self.quantile(logp + failing, np.logaddexp(mass, logq + failing), eta)

    def quantile(self, logp: Any, logq: Any, eta: Predictors) -> Array:
        """The ``t`` with log cdf ``logp`` and log sf ``logq``; inf inside the mass at infinity.

        By default it is searched for, from the tails and the density.
        """
        if not self.mass_at_zero:
            return search_quantile(self, logp, logq, eta)
        is_zero = logp <= self.logcdf(np.array(AT_ZERO), eta).v
        later = search_quantile(self, np.where(is_zero, np.nan, logp), logq, eta)
        return np.where(is_zero, AT_ZERO, later)

    def guesses(self, t: Array) -> Array:
        """Rows of start predictors for typical values ``t``, if the family has no location."""
        raise NotImplementedError

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        """log P(a < T <= b). ``width`` is b - a, computed without cancellation."""

        def between(near: Jet, far: Jet) -> tuple[Jet, Array]:
            gap = far - near
            return jet.where(near.v == -np.inf, near, near + jet.log1mexp(gap)), gap.v

        def cancels(gap: Array, a: Array, b: Array) -> Array:
            # Quadrature would miss a break, so across one the difference serves while it can.
            across = sum((a < x) & (x < b) for x in self.breaks)
            if self.mass_at_zero:  # likewise from 0, which is far away on the working scale
                across = across + (a == AT_ZERO)
            return gap > np.where(across, -1e-8, -1e-3)

        def by_many_nodes(a: Array, width: Array, *eta: Array) -> Jet:
            terms = self.logpdf(a + UNIT_INTERVAL.nodes[:, None] * width, eta, deriv)
            return jet.logsumexp(terms + UNIT_INTERVAL.log_weights[:, None]) + np.log(width)

        def by_quadrature(a: Array, width: Array, *eta: Array) -> Jet:
            first, second = (self.logpdf(a + x * width, eta, deriv) for x in _GAUSS_NODES)
            out = jet.logaddexp(first, second) + np.log(width / 2)
            # Where survival levels off, an interval of little probability can be wide.
            wide = (np.abs(first.v - second.v) > 0.01) | (width > 0.1 * self.unit(eta))
            return jet.patch(out, wide, by_many_nodes, a, width, *eta)

        def by_lower_tail(a: Array, b: Array, width: Array, *eta: Array) -> Jet:
            out, gap = between(self.logcdf(b, eta, deriv), self.logcdf(a, eta, deriv))
            return jet.patch(out, cancels(gap, a, b), by_quadrature, a, width, *eta)

        far = self.logsf(b, eta, deriv)
        out, gap = between(self.logsf(a, eta, deriv), far)
        # The two ends cancel: the interval has little probability, or lies in the lower tail.
        if (close := gap > -1e-3).any():
            low = far.v > -jet.LOG2
            out = jet.patch(out, close & low, by_lower_tail, a, b, width, *eta)
            out = jet.patch(out, cancels(gap, a, b) & ~low, by_quadrature, a, width, *eta)
        return out

    def smoothed(self, smoothing: float) -> Family:
        """This family with its corner rounded over ``smoothing`` units of spread."""
        return self

    def log_ratios(self, effect: Effect, eta: Predictors) -> dict[int, Jet]:
        """For each predictor that scales ``effect`` evenly, the log of the factor per unit."""
        out = {k: Jet(1.0) for k, p in enumerate(self.parameters) if p.effect == effect}
        if effect == "time" and self.positive and self.location is not None:
            out[self.location] = Jet(1.0)
        return out

    @property
    def recorded(self) -> Family:
        """What gives the likelihood of a row, if that is not the distribution of its lifetime."""
        return self

    @property
    def net(self) -> Family:
        """The family without any background hazard."""
        return self

    @property
    def random_effect(self) -> RandomEffect | None:
        """The effect that the rows of a group share; None if the rows are independent."""
        return None

    @property
    def given_effect(self) -> Family:
        """The family of a row whose group's effect is known, with every other form kept.

        Its predictors come from ``random_effect.given``. With no effect it is the family itself.
        """
        return self

    def of_cause(self, label: str) -> Family:
        """The subdistribution of one of the ``causes``, which is the likelihood of its failures.

        Its ``logpdf``, ``logcdf`` and ``loginterval`` are of a failure from that cause, and an
        interval may be infinite. Its ``logsf`` is of no failure at all, so its ``loghazard`` is the
        cause-specific hazard.
        """
        raise KeyError(label)

    def without(self, labels: Collection[str]) -> Family:
        """The family with these of its ``causes`` removed, and the same parameters."""
        return self

    def with_hazard_of(self, label: str) -> Family:
        """The family whose hazard is the cause-specific hazard of one of the ``causes``."""
        raise KeyError(label)

    def with_each_cause(self, wrap: Callable[[Family], Family]) -> Family:
        """The family with each cause put in one form, whose added parameters they all share.

        A family with no ``causes`` is its own one cause.
        """
        return wrap(self)

    def censoring(self, eta: Predictors) -> tuple[Family, Predictors]:
        """In a joint model, the distribution of the censoring time."""
        raise NotImplementedError

    def exits(self, eta: Predictors) -> tuple[Family, Predictors]:
        """In a joint model, the distribution of the earlier of lifetime and censoring time."""
        raise NotImplementedError

    def derived_for(self, units: float) -> Mapping[str, Derived]:
        """The derived parameters, with those that depend on the number of units."""
        return self.derived

    def in_natural_parameters(self, eta: Predictors) -> tuple[Family, list[Any]]:
        """The same distribution, with no derived parameter standing in for a natural one."""
        return self, list(eta)

    @property
    def names(self) -> list[str]:
        """The names of the parameters that are not known."""
        return [parameter.name for parameter in self.parameters if not parameter.known]

    @property
    def mains(self) -> list[int]:
        """The parameters that take a main formula: one, or one for each cause."""
        return [self.main]

    @property
    def shapes(self) -> list[int]:
        """The parameters other than a main one, a location and a spread."""
        others = (self.main, self.location, self.spread)
        return [k for k in range(len(self.parameters)) if k not in others]

    def prefix(self, k: int) -> str:
        """What the names of a parameter's coefficients begin with."""
        return "" if k == self.main else f"{self.names[k]}_"

    def working(self, y: Any) -> Array:
        """The working value of ``y``. For a positive family it is -inf at and below 0, except
        that a ``mass_at_zero`` lies at `AT_ZERO`.
        """
        if not self.positive:
            return np.asarray(y)
        if self.mass_at_zero:
            return np.where(y == 0, AT_ZERO, np.log(np.maximum(y, 0.0) + (y == 0)))
        return np.log(np.maximum(y, 0.0))

    def response(self, t: Any) -> Array:
        """The inverse of ``working``."""
        return np.exp(t) if self.positive else np.asarray(t)

    def width(self, lower: Any, upper: Any) -> Array:
        """The width of a response interval on the working scale."""
        width = np.log1p((upper - lower) / lower) if self.positive else upper - lower
        if self.mass_at_zero:
            return np.where(lower == 0, self.working(upper) - AT_ZERO, width)
        return width

    def unit(self, eta: Predictors) -> Any:
        """The natural unit of ``t``."""
        return 1.0 if self.spread is None else np.exp(self.spread_sign * eta[self.spread])

    def ppf(self, p: Any, eta: Predictors) -> Array:
        """The response with cdf ``p``."""
        return self.response(self.quantile(np.log(p), np.log1p(-np.asarray(p)), eta))

    def predictors(self, values: Mapping[str, Any]) -> dict[int, Array]:
        """The predictors, by position, of those parameters whose natural values are given."""
        out = {}
        for name, value in values.items():
            if name not in self.names:
                raise ValueError(f"There is no parameter {name!r}; there are: {self.names}.")
            index = self.names.index(name)
            out[index] = self.parameters[index].link.checked(name, value)
        return out
