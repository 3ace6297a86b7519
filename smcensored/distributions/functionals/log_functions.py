"""A family's log tails, density and hazard at any value, with their limits at the ends."""

from typing import Any

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.numerics.jet import complement


def centred(family: Family, eta: Predictors) -> tuple[list[Any], Any]:
    """The predictors at location zero, and the location. Most rows then share one integral."""
    if family.location is None or not family.equivariant:
        return list(eta), 0.0
    return [0.0 if k == family.location else e for k, e in enumerate(eta)], eta[family.location]


def log_tail(family: Family, t: Any, eta: Predictors, upper: bool) -> Array:
    """log sf if ``upper`` and otherwise log cdf; at infinite ``t``, their limits."""
    if np.isinf(t).all():  # a family that integrates would spend long on these
        value = np.zeros(np.broadcast_shapes(*map(np.shape, (t, *eta))))
    else:
        value = (family.logsf if upper else family.logcdf)(t, eta).v
    if np.any(t == np.inf):
        mass = family.log_mass_at_infinity(eta)
        value = np.where(t == np.inf, mass if upper else complement(mass), value)
    return np.where(t == -np.inf, 0.0 if upper else -np.inf, value)


def log_beyond(family: Family, bound: Any, eta: Predictors) -> Array:
    """log sf at a bound of a row or a window. An open side takes in the mass at infinity."""
    return np.where(bound == np.inf, -np.inf, log_tail(family, family.working(bound), eta, True))


def log_density(family: Family, eta: Predictors, y: Any) -> Array:
    """The log density of the response, on the whole real line."""
    t = family.working(y)
    value = np.where(np.isinf(t), -np.inf, family.logpdf(t, eta).v - (t if family.positive else 0))
    if family.positive and np.any(y == 0):
        # The limit at zero, from the trend of the density on the way there.
        start = centred(family, eta)[1]
        near, nearer = (family.logpdf(s, eta).v - s for s in (start - 150.0, start - 300.0))
        limit = np.where(
            np.abs(nearer - near) < 1e-9, near, np.where(nearer > near, 1, -1) * np.inf
        )
        value = np.where(y == 0, limit, value)
    return value


def log_hazard(family: Family, eta: Predictors, y: Any) -> Array:
    """The log hazard of the response."""
    t = family.working(y)
    logsf = log_tail(family, t, eta, upper=True)
    value = log_density(family, eta, y) - logsf
    remote = logsf < -1e3
    if not remote.any():
        return value
    far: Any = np.nan
    if family.location is not None and family.equivariant:
        # Density and survival cancel there, but the hazard is the slope of log sf.
        far = np.log(family.logsf(t, eta, True).g.get(family.location, np.nan))
    if (unknown := remote & ~np.isfinite(far)).any():
        own = family.loghazard(t, eta).v
        far = np.where(unknown & ~np.isnan(own), own, far)
    return np.where(remote, far - (t if family.positive else 0), value)
