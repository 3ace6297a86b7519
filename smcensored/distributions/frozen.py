"""A distribution with its parameters set, in the manner of scipy.stats."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from smcensored._arguments import checked
from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._types import Array, Predictors, Seed
from smcensored.distributions.durations import as_floats
from smcensored.distributions.family import Family
from smcensored.distributions.forms import power_series_counts
from smcensored.distributions.forms.conditional import Surviving
from smcensored.distributions.forms.order_statistic import OrderStatistic, joint_logpdf
from smcensored.distributions.functionals import (
    expectations,
    log_functions,
    moments,
    smooth_expectation,
)
from smcensored.distributions.scipy_frozen import Foreign
from smcensored.numerics.interpolation import interpolated
from smcensored.numerics.jet import complement


def describe(dist: Any) -> str:
    """The repr of anything, but in words for a frozen distribution of scipy's."""
    if not hasattr(dist, "dist"):
        return repr(dist)
    given = [*map(str, dist.args), *(f"{k}={v}" for k, v in dist.kwds.items())]
    return f"{dist.dist.name}({', '.join(given)})"


def uniforms(generator: Any, shape: Any) -> Array:
    """Uniform values strictly inside (0, 1)."""
    count = np.prod(shape, dtype=object)  # of Python integers, which cannot overflow
    check_size("The random values", count, 1, "Draw fewer at a time")
    return np.maximum(generator.random(shape), 2.0**-54)


@checked
class Distribution:
    """A distribution with scipy's method names, and a few more.

    It comes from a family's ``distribution`` or a result's ``get_distribution``. Parameters may
    be arrays, which broadcast against the arguments. A moment that diverges is ``inf``, and one
    that is undefined is NaN.

    A timedelta is read as a number of days. The distribution of the rows of a DataFrame matches a
    Series of those rows by label, and answers in the order of the DataFrame.

    Beyond scipy's methods it has `hazard`, `cumhazard`, `mean_residual_life`, `restricted_mean`,
    `mode`, `mgf`, `kl_divergence`, `order_statistic` and `order_statistics_pdf`. A moment that
    depends on a part of the tail too far out to compute is NaN, with a warning.

    Attributes
    ----------
    parameters : dict
        The natural parameters by name.
    """

    __module__ = "smcensored"

    _index: pd.Index | None = None

    def __init__(
        self,
        family: Family,
        eta: Predictors,
        name: str = "",
        origin: Any = None,
        index: pd.Index | None = None,
    ) -> None:
        # The origin is what a saved copy is made from: the model class, its options, and the
        # rank and size of each order statistic taken since. The index labels the parameters' rows.
        self._family, self._name, self._origin, self._index = family, name, origin, index
        self._eta = [np.array(e, dtype=float) for e in eta]
        self._shape = np.broadcast_shapes(*(e.shape for e in self._eta))
        # NaN in any parameter gives NaN, also where a formula would not reach it.
        self._blank = sum(0.0 * e for e in self._eta)
        self.parameters = {
            p.name: p.link.inverse(e)[()]
            for p, e in zip(family.parameters, self._eta)
            if not p.known
        }

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, precision=6):
            shown = ", ".join(
                f"{k}={np.array2string(np.asarray(v))}" for k, v in self.parameters.items()
            )
        return f"<{self._name} distribution: {shown}>"

    def _read(self, values: Any) -> Array:
        """An argument as floats. A Series of the same rows in another order is put in theirs."""
        index = self._index
        if index is None or not isinstance(values, pd.Series) or values.index.equals(index):
            return as_floats(values)
        if len(values) == len(index) and values.index.is_unique and index.is_unique:
            positions = values.index.get_indexer(index)
            values = values if (positions < 0).any() else values.iloc[positions]
        return as_floats(values)

    @quiet
    def _apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        arrays = [self._read(a) for a in arguments]
        value = function(self._family, self._eta, *arrays) + self._blank
        for array in arrays:
            value = np.where(np.isnan(array), np.nan, value)
        return np.asarray(value)[()]

    def _interpolated(self, function: Callable[[Family, Predictors], Array]) -> Any:
        return self._apply(lambda f, eta: interpolated(lambda *own: function(f, own), *eta))

    def logpdf(self, x: Any) -> Any:
        """The log of the density."""
        return self._apply(log_functions.log_density, x)

    @quiet
    def pdf(self, x: Any) -> Any:
        """The density."""
        return np.exp(self.logpdf(x))

    def logcdf(self, x: Any) -> Any:
        """log P(Y <= x)."""
        return self._apply(lambda f, eta, y: log_functions.log_tail(f, f.working(y), eta, False), x)

    @quiet
    def cdf(self, x: Any) -> Any:
        """P(Y <= x)."""
        return np.exp(self.logcdf(x))

    def logsf(self, x: Any) -> Any:
        """log P(Y > x)."""
        return self._apply(lambda f, eta, y: log_functions.log_tail(f, f.working(y), eta, True), x)

    @quiet
    def sf(self, x: Any) -> Any:
        """P(Y > x)."""
        return np.exp(self.logsf(x))

    @quiet
    def hazard(self, x: Any) -> Any:
        """The density over the survival function."""
        return np.exp(self._apply(log_functions.log_hazard, x))

    def cumhazard(self, x: Any) -> Any:
        """The cumulative hazard, -log P(Y > x)."""
        return 0.0 - self.logsf(x)

    def ppf(self, q: Any) -> Any:
        """The quantile function, the inverse of `cdf`."""
        return self._apply(lambda f, eta, p: f.ppf(p, eta), q)

    def isf(self, q: Any) -> Any:
        """The inverse of `sf`."""
        return self._apply(
            lambda f, eta, p: f.response(f.quantile(np.log1p(-p), np.log(p), eta)), q
        )

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        """The central interval that holds this much probability."""
        tail = (1 - self._read(confidence)) / 2
        return self.ppf(tail), self.isf(tail)

    def support(self) -> tuple[Any, Any]:
        """The ends of the support."""
        return (
            self._apply(lambda f, eta: f.response(f.support(eta)[0])),
            self._apply(lambda f, eta: f.response(f.whole_support(eta)[1])),
        )

    def rvs(self, size: Any = None, random_state: Any = None, *, rng: Seed = None) -> Any:
        """Random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; by default that of the parameters.
        random_state, rng : int or numpy.random.Generator, optional
            The source of randomness, under either name.
        """
        source = random_state if rng is None else rng
        generator = (
            source if isinstance(source, np.random.RandomState) else np.random.default_rng(source)
        )
        uniform = np.asarray(uniforms(generator, self._shape if size is None else size))
        if np.broadcast_shapes(uniform.shape, self._shape) != uniform.shape:
            raise ValueError(f"size={size} does not cover the parameters' shape {self._shape}.")
        return self.ppf(uniform)

    def median(self) -> Any:
        """The median."""
        return self.ppf(0.5)

    def mean(self) -> Any:
        """The mean."""
        return self._apply(moments.mean)

    def restricted_mean(self, limit: Any) -> Any:
        """E[min(Y, limit)]."""
        return self._apply(lambda f, eta, cap: moments.mean(f, eta, cap=cap), limit)

    def moment(self, order: float) -> Any:
        """E[Y^order]. A positive family also takes fractional and negative orders."""
        if not self._family.positive and (order < 0 or order != int(order)):
            raise ValueError(
                "On the real line, the order of a moment is a whole number, 0 or more."
            )
        return self._interpolated(lambda f, eta: moments.moment(f, eta, order))

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: Any = None,
        ub: Any = None,
        conditional: bool = False,
    ) -> Any:
        """The mean of a function, as in scipy.stats.

        The quadrature adapts to kinks and jumps, and warns if it does not settle. It can miss a
        feature that spans less than about 0.3% of the probability: give that as the bounds.

        Parameters
        ----------
        func : callable, optional
            A function of one value; by default the value itself.
        lb, ub : array_like, optional
            Only values above ``lb`` and up to ``ub`` count. With no ``ub``, units that never fail
            count with ``func(inf)``.
        conditional : bool
            Give the mean among the values that count.
        """
        lb, ub = self._read(-np.inf if lb is None else lb), self._read(np.inf if ub is None else ub)
        if np.any(np.greater(lb, ub)):
            raise ValueError("lb cannot be above ub.")
        func = np.positive if func is None else func
        return self._apply(partial(expectations.expect, func=func, conditional=conditional), lb, ub)

    def mgf(self, s: Any) -> Any:
        """The moment generating function E[exp(s Y)]; ``inf`` where it diverges."""
        return self._apply(expectations.mgf, s)

    def _central(self, order: int) -> Any:
        return self._apply(lambda f, eta: moments.central_moment(f, eta, order))

    def var(self) -> Any:
        """The variance."""
        return self._central(2)

    def std(self) -> Any:
        """The standard deviation."""
        return np.sqrt(self.var())

    @quiet
    def stats(self, moments: str = "mv") -> Any:
        """Any of mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k")."""
        table = {
            "m": self.mean,
            "v": self.var,
            "s": lambda: self._central(3) / self.var() ** 1.5,
            "k": lambda: self._central(4) / self.var() ** 2 - 3,
        }
        if not moments or set(moments) - set(table):
            raise ValueError(f"moments={moments!r} must be made of the letters m, v, s and k.")
        out = tuple(function() for letter, function in table.items() if letter in moments)
        return out[0] if len(out) == 1 else out

    def mean_residual_life(self, x: Any) -> Any:
        """E[Y - x | Y > x]."""
        return self._apply(moments.mean_residual_life, x)

    def mode(self) -> Any:
        """Where the density is highest; an end of the support if it rises toward that."""
        return self._apply(_mode)

    @quiet
    def _if_proper(self) -> Array:
        never_fails = self._family.log_mass_at_infinity(self._eta) > -np.inf
        return np.where(never_fails | self._family.mass_at_zero, np.nan, 0.0)

    def entropy(self) -> Any:
        """The Shannon entropy, in nats; NaN with mass at zero or at infinity."""

        def integrand(t: Array, log_weight: Array, eta: Predictors) -> Array:
            density = self._family.logpdf(t, eta).v - (t if self._family.positive else 0)
            # A user's density may underflow long before its log would.
            counted = log_weight > np.where(np.isfinite(density), -700, -30)
            return np.where(counted, -density * np.exp(log_weight), 0.0)

        return (
            self._interpolated(lambda f, eta: smooth_expectation.expect(f, integrand, eta))
            + self._if_proper()
        )

    def kl_divergence(self, other: Any) -> Any:
        """The Kullback-Leibler divergence E[log(pdf / other.pdf)], under this distribution.

        ``other`` is a `Distribution`, or a frozen one of scipy.stats. The divergence is ``inf``
        if this one has mass outside the other's support.
        """
        dist = as_distribution(other)
        value = self._apply(
            lambda f, eta: expectations.kl_divergence(f, eta, dist._family, dist._eta)
        )
        return value + self._apply(lambda f, eta: self._if_proper())

    def count_distribution(self) -> Any:
        """For a power series, the number of draws Z, as a frozen distribution of scipy.stats."""
        return power_series_counts.count_distribution(self._family, self._eta)

    def expected_count(self, x: Any, survived: bool = False) -> Any:
        """For a power series, E[Z | Y = x]; or E[Z | Y > x] if the unit ``survived``."""
        return self._apply(
            lambda f, eta, y: power_series_counts.expected_count(f, eta, y, survived), x
        )

    def order_statistics_logpdf(self, x: Any, ranks: Sequence[int], size: int) -> Any:
        """The log of the joint density of some order statistics.

        Parameters
        ----------
        x : array_like
            A value for each rank, on the last axis.
        ranks : sequence of int
            Distinct ranks, of which 1 is the smallest.
        size : int
            The number of independent values.
        """
        values, given = as_floats(x), np.atleast_1d(ranks)
        whole = size == int(size) and all(r == int(r) and 1 <= r <= size for r in given)
        if not whole or not 0 < len(set(given)) == len(given):
            raise ValueError(f"ranks={ranks} must be distinct whole numbers from 1 to size={size}.")
        if values.shape[-1:] != given.shape:
            raise ValueError(f"x needs one value for each of {len(given)} ranks, on its last axis.")
        ordered = values[..., given.argsort()]
        return self._apply(lambda f, eta: joint_logpdf(f, eta, ordered, sorted(given), size))

    @quiet
    def order_statistics_pdf(self, x: Any, ranks: Sequence[int], size: int) -> Any:
        """The joint density of some order statistics. See `order_statistics_logpdf`."""
        return np.exp(self.order_statistics_logpdf(x, ranks, size))

    def order_statistic(self, rank: int, size: int) -> Distribution:
        """The distribution of the ``rank``-th smallest of ``size`` independent values."""
        if rank != int(rank) or size != int(size) or not 1 <= rank <= size:
            raise ValueError(f"rank={rank} and size={size} must be whole, with 1 <= rank <= size.")
        name = f"order statistic {rank} of {size} of the {self._name}"
        origin = self._origin and (*self._origin, (int(rank), int(size)))
        family = OrderStatistic(self._family, int(rank), int(size))
        return Distribution(family, self._eta, name, origin, self._index)


def surviving(dist: Distribution, given: Array) -> Distribution:
    """A fitted distribution, given that its value exceeds ``given``."""
    cls, options = dist._origin
    origin = cls, options | {"given": True}
    return Distribution(
        Surviving(dist._family, len(dist._eta)),
        [*dist._eta, given],
        f"conditional {dist._name}",
        origin,
        dist._index,
    )


def as_distribution(dist: Any) -> Distribution:
    """One of ours as it is, and a frozen continuous one of scipy's in the same form."""
    if isinstance(dist, Distribution):
        return dist
    if not isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        raise TypeError(
            "Give a distribution, such as Weibull.distribution(scale=2, shape=1.5) or a frozen "
            "continuous one of scipy.stats."
        )
    family = Foreign(dist)
    return Distribution(family, family.arguments, dist.dist.name)


def _mode(family: Family, eta: Predictors) -> Array:
    eta, shift = log_functions.centred(family, eta)
    eta = [e.flat[0] if np.size(e) > 1 and not np.ptp(e) else e for e in eta]  # for one search
    found = _searched_mode(family, eta)
    return found * np.exp(shift) if family.positive else found + shift


def _searched_mode(family: Family, eta: Predictors) -> Array:
    """The best of a grid of quantiles, refined on ever finer grids around it."""
    wide = [e[..., None] for e in np.broadcast_arrays(*eta)]
    logp = special.log_expit(np.sinh(np.linspace(-4.5, 3.5, 257)))
    t = family.finite_quantile(logp, complement(logp), wide)
    for _ in range(9):
        density = family.logpdf(t, wide).v - (t if family.positive else 0)
        best = np.nan_to_num(density, nan=-np.inf).argmax(-1)[..., None]
        low, high = (
            np.take_along_axis(t, np.clip(best + i, 0, t.shape[-1] - 1), -1) for i in (-1, 1)
        )
        top = np.take_along_axis(density, best, -1)[..., 0]
        t = low + (high - low) * np.linspace(0, 1, 17)
    out = family.response(t[..., 8])
    for end in map(family.response, family.support(eta)[::-1]):
        out = np.where(log_functions.log_density(family, eta, end) >= top - 1e-12, end, out)
    return out
