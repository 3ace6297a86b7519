"""The expected Fisher information in one unit, about its linear predictors.

Every function takes predictors with one value for each kind of unit, and gives an array with the
axes (kind, predictor, predictor), which leaves out those that are known. With competing risks,
the cause of every failure is taken to be recorded.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import AT_ZERO, Family
from smcensored.distributions.functionals.quadrature import expectation
from smcensored.distributions.support import nonregular
from smcensored.numerics.finite_differences import differentiate
from smcensored.numerics.jet import Jet

_DEPTH = 45.0  # -log of the tail probability that is reached: scores grow only as its powers
_RARE = -18.0  # the log of a probability below which a score that is lost to rounding is left out

# (values of the response, the kind of unit) -> a probability for each value
Chance = Callable[[Array, Array], Array]


def _units(family: Family, eta: Predictors) -> list[Array]:
    return [
        family.unit(eta) if k == family.location else np.ones(()) for k in range(len(family.names))
    ]


def _kinds_of_failure(family: Family) -> list[Family]:
    """The subdistribution of each cause that acts; the family itself if it has one cause."""
    return [family.of_cause(label) for label in getattr(family, "acting", family.causes)] or [
        family
    ]


def _scored(family: Family, method: str, eta: Predictors, *bounds: Array) -> tuple[Array, Array]:
    """A log probability and its scores, with the location's per unit of spread."""

    def call(at: Predictors, deriv: bool) -> Jet:
        return getattr(family, method)(*bounds, at, deriv)

    log, units = call(eta, True), _units(family, eta)
    if not log.g:  # an order statistic has no derivatives of its own
        known = eta[len(units) :]
        log = differentiate(
            lambda at: call([*at, *known], False).v, eta[: len(units)], units, np.ndim(log.v)
        )
    scores = [log.g.get(k, 0.0) * unit + np.zeros(np.shape(log.v)) for k, unit in enumerate(units)]
    return log.v, np.stack(scores, -1)


def _outer(scores: Array, weight: Array) -> Array:
    product = scores[..., None] * scores[..., None, :] * weight[..., None, None]
    lost = (weight < np.exp(_RARE))[..., None, None] & ~np.isfinite(product)
    return np.where(lost, 0.0, product).reshape(*product.shape[:-2], -1)


def matrices(family: Family, eta: Predictors, flat: Array) -> Array:
    """The information, from the flat and scaled form in which the other functions sum it."""
    units = np.stack(np.broadcast_arrays(*_units(family, eta), eta[0])[:-1], -1)
    return flat.reshape(-1, units.shape[1], units.shape[1]) / (units[:, None] * units[..., None])


def of_cell(family: Family, eta: Predictors, lower: Array, upper: Array) -> Array:
    """The probability of (lower, upper] times the square of its score."""
    (a, b), (first, last) = map(family.working, (lower, upper)), family.whole_support(eta)
    cases = (
        (b == np.inf, "logsf", a),
        (a <= first, "logcdf", b),
        ((b >= last) & (last < np.inf), "logsf", a),
        (np.True_, "loginterval", a, b, family.width(lower, upper)),
    )
    shape = np.broadcast_shapes(*map(np.shape, (a, b, *eta)))
    out = np.zeros((*shape, len(family.names) ** 2))
    pending = np.broadcast_to(
        (a < b) & (b > first) & (a < last) & ((a > first) | (b < last)), shape
    )
    for case, method, *bounds in cases:
        if (mask := pending & case).any():
            at, ends = ([np.broadcast_to(x, shape)[mask] for x in xs] for xs in (eta, bounds))
            for outcome in [family] if method == "logsf" else _kinds_of_failure(family):
                log, scores = _scored(outcome, method, at, *ends)
                out[mask] += _outer(scores, np.exp(log))
            pending = pending & ~mask
    return out


def of_mass_at_infinity(family: Family, eta: Predictors) -> Array:
    """The same for the units that never fail."""
    if np.all(family.log_mass_at_infinity(eta) == -np.inf):
        return np.zeros(())
    log = differentiate(family.log_mass_at_infinity, eta, [1.0] * len(eta), 1)
    scores = [log.g[k] * unit for k, unit in enumerate(_units(family, eta))]
    return _outer(np.stack(scores, -1), np.exp(log.v))


def _of_mass_at_zero(
    family: Family, eta: Predictors, kinds: int, chances: dict[str, Chance]
) -> Array:
    """What a point mass at zero adds to `of_exact_values`, for each of so many kinds of unit."""
    zero, out = np.zeros(kinds), np.zeros(())
    is_zero = of_cell(family, eta, zero - np.inf, zero)
    terms = {"density": is_zero, "hazard": is_zero + of_cell(family, eta, zero, zero + np.inf)}
    for name in terms.keys() & chances.keys():
        out = out + terms[name] * (chances[name](zero, np.arange(kinds)) + zero)[:, None]
    return out


def of_exact_values(family: Family, eta: Predictors, **chances: Chance) -> Array:
    """The mean of the squared scores at the lifetime, each weighted by a chance.

    The keyword names the score. ``hazard`` is that of the log hazard: with the chance of being
    on test, it gives the information under right censoring (Efron and Johnstone 1990, Annals of
    Statistics 18, 38-62). ``reverse`` is that of the density over the cdf, and is subtracted: with
    the chance of being too early to see, it gives the loss to left censoring. ``density`` is that
    of the log density. The result is NaN for a parameter that is not regular.
    """
    lost = np.stack(nonregular(family, eta)[: len(family.names)], -1)
    failures = _kinds_of_failure(family)

    def f(t: Array, log_weight: Array, more: Predictors) -> Array:
        *at, kind = more
        kind, out = kind.astype(int), np.zeros(())
        logs, densities = zip(*(_scored(failure, "logpdf", at, t) for failure in failures))
        log_shares = special.log_softmax(logs, 0) if len(failures) > 1 else [0.0]
        for name, chance in chances.items():
            tail = {"hazard": "logsf", "reverse": "logcdf"}.get(name)
            seen = np.exp(log_weight) * chance(family.response(t), kind)
            seen = np.where(t == AT_ZERO, 0.0, seen) if family.mass_at_zero else seen
            for failure, density, log_share in zip(failures, densities, log_shares):
                scores = density - _scored(failure, tail, at, t)[1] if tail else density
                term = _outer(np.where(lost[kind], 0.0, scores), seen * np.exp(log_share))
                out = out - term if name == "reverse" else out + term
        return out

    flat = expectation(family, f, [*eta, np.arange(len(lost))], depth=_DEPTH)
    if family.mass_at_zero:
        flat = flat + _of_mass_at_zero(family, eta, len(lost), chances)
    return np.where((lost[:, None] | lost[..., None]).reshape(flat.shape), np.nan, flat)
