"""Quantiles of a family that is averaged over a group's effect, where they have no closed form."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, make_interp_spline

from smcensored._types import Array, Predictors
from smcensored.distributions.families import kernels
from smcensored.distributions.family import Family
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet, complement

_REMOTE = 750.0  # -log of a tail probability that underflows; only moments look further
_MANY = 100  # quantiles, from which a spline costs no more than they do


def solved(family: Family, logp: Any, logq: Any, eta: Predictors) -> Array:
    """``Family.quantile`` by Newton's method, and past the smallest double by its leading term."""
    effect = family.random_effect
    assert effect is not None
    remote = np.isfinite(logp + logq) & (np.minimum(logp, logq) < -_REMOTE)

    def by_large_deviations(logp: Array, logq: Array, *eta: Array) -> Jet:
        """The farthest quantile over the ways to share the tail between effect and row."""
        depth, upper = -np.minimum(logp, logq), logq < logp
        own = -1 - (depth - 1) * np.linspace(0, 1, 17)[:, None]
        u = np.multiply.outer([-1, 1], np.sqrt(2 * (depth + own).clip(0)))
        tails = np.where(upper, complement(own), own), np.where(upper, own, complement(own))
        given = effect.given(u * effect.mixing.sd(eta[effect.key]), eta)
        t = family.given_effect.quantile(*tails, given)
        return Jet(np.where(upper, t.max((0, 1)), t.min((0, 1))))

    near = Family.quantile(family, np.where(remote, np.nan, logp), logq, eta)
    own = eta[: len(family.parameters)]
    return jet.patch(Jet(near), remote, by_large_deviations, logp, logq, *own).v


def interpolated(family: Family, logp: Any, logq: Any, eta: Predictors) -> Array:
    """`solved`, except that many quantiles of one distribution are read from a spline."""
    if np.size(logp + logq) < _MANY or any(np.ptp(e) != 0 for e in eta):
        return solved(family, logp, logq, eta)
    z = kernels.Normal().quantile(logp, logq) + 0 * sum(eta)
    spline = _spline(family, *(float(np.ravel(e)[0]) for e in eta))
    out = Jet(np.nan * z if spline is None else spline(np.arcsinh(z), extrapolate=False))

    def off_the_spline(logp: Array, logq: Array) -> Jet:
        return Jet(solved(family, logp, logq, [np.ravel(e)[0] for e in eta]))

    return jet.patch(out, np.isnan(out.v), off_the_spline, logp, logq).v


@lru_cache(maxsize=64)
def _spline(family: Family, *eta: float) -> BSpline | None:
    """The quantile, to about ten digits, as a function of asinh of its normal score."""
    x = np.linspace(-1, 1, 300) * np.arcsinh(np.sqrt(2 * _REMOTE) - 0.2)
    t = solved(family, special.log_ndtr(np.sinh(x)), special.log_ndtr(-np.sinh(x)), eta)
    smooth = np.isfinite(t).all() and np.abs(t).max() < 1e6 * (t[160] - t[140])  # no power tail
    return make_interp_spline(x, t, 7) if smooth else None
