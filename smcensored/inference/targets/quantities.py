"""What can be predicted, each on a scale where its limits stay in range."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from smcensored._errors import check_choice
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals import log_functions, moments
from smcensored.distributions.functionals.expectations import log_between, truncated_mean
from smcensored.distributions.links import IDENTITY, LOG, LOGIT, Link
from smcensored.numerics.jet import complement

TOBIT = ("observed", "uncensored_mean", "prob_uncensored")
WITHOUT_AT = ("mean", "median", "cure", "linear", *TOBIT)
WHICH = (
    "mean",
    "median",
    "quantile",
    "sf",
    "cdf",
    "pdf",
    "hazard",
    "cumhazard",
    "rmst",
    "mrl",
    "cure",
    "linear",
    "incidence",
    *TOBIT,
)
Quantity = tuple[Callable[[Predictors], Any], Link]

# Probabilities are handled as the log of the cumulative hazard.
CDF = Link(
    "cloglog",
    lambda p: np.log(-np.log1p(-p)),
    lambda x: -np.expm1(-np.exp(x)),
    lambda x: np.exp(x - np.exp(x)),
)
SURVIVAL = Link(
    "loglog",
    lambda s: np.log(-np.log(s)),
    lambda x: np.exp(-np.exp(x)),
    CDF.slope,
    increasing=False,
)


def _above(low: Any) -> Link:
    return Link("log", lambda y: np.log(np.maximum(y - low, 0)), lambda x: low + np.exp(x), np.exp)


def _below(high: Any) -> Link:
    return Link(
        "log",
        lambda y: -np.log(np.maximum(high - y, 0)),
        lambda x: high - np.exp(-x),
        lambda x: np.exp(-x),
    )


def _between(low: Any, high: Any) -> Link:
    width = high - low
    return Link(
        "logit",
        lambda y: special.logit(np.where(width > 0, np.clip((y - low) / width, 0, 1), 1.0)),
        lambda x: low + width * special.expit(x),
        lambda x: width * special.expit(x) * special.expit(-x),
    )


def _within(low: Any, high: Any) -> Link:
    """The link of a value between two ends, of which None is an open one.

    If 0 lies between the ends, the link is moved and stretched to be nearly the identity there.
    That changes no confidence limit, and keeps the digits of a value far from both ends.
    """
    if high is None:
        plain = IDENTITY if low is None else _above(low)
    else:
        plain = _below(high) if low is None else _between(low, high)
    below, above = np.inf if low is None else -low, np.inf if high is None else high
    inside = (np.minimum(below, above) > 0) & (np.minimum(below, above) < np.inf)
    if not np.any(inside):
        return plain
    stretch = np.maximum(np.minimum(below, above), 1.0)

    def forward(y: Any) -> Array:
        x = np.log1p(np.maximum(y / below, -1)) - np.log1p(np.maximum(-y / above, -1))
        return np.where(inside, stretch * x, plain.forward(y))

    def inverse(x: Any) -> Array:
        near, far = np.where(x > 0, above, below), np.where(x > 0, below, above)
        distance = -np.abs(x) / stretch
        y = np.sign(x) * -np.expm1(distance) / (1 / near + np.exp(distance) / far)
        return np.where(inside, np.clip(y, -below, above), plain.inverse(x))

    def slope(x: Any) -> Array:
        moved = plain.slope(x / stretch + plain.forward(0.0)) / stretch
        return np.where(inside, moved, plain.slope(x))

    return Link(plain.name, forward, inverse, slope)


def check_request(which: str, at: Array | None, given: Any) -> None:
    """Refuse a combination of arguments that has no meaning."""
    check_choice("which", which, WHICH)
    if which in WITHOUT_AT and at is not None:
        raise ValueError(f"which={which!r} takes no at=. Did you mean 'sf', 'quantile' or 'rmst'?")
    if which not in WITHOUT_AT and at is None:
        kind = "probabilities" if which == "quantile" else "values of the response"
        raise ValueError(f"which={which!r} needs at=, one or more {kind}.")
    if which in ("linear", *TOBIT) and given is not None:
        raise ValueError(f"which={which!r} takes no given=.")
    if at is not None and np.isnan(at).any():
        raise ValueError("at= holds a missing value.")
    if at is not None and which == "quantile" and ((at < 0) | (at > 1)).any():
        raise ValueError("For which='quantile', at= holds probabilities between 0 and 1.")
    if at is not None and which == "rmst" and np.isinf(at).any():
        raise ValueError("For which='rmst', at= must be finite; with no limit it is which='mean'.")


def is_pivotal(family: Family, which: str) -> bool:
    """See ``Target.pivotal``. A probability's limits are those of a quantile, read backwards."""
    plain = ("linear", "median", "quantile", "sf", "cdf", "cumhazard")
    return which in plain or (which == "mean" and not family.positive)


def incidence(family: Family, cause: str, at: Any, given: Any = None) -> Quantity:
    """The chance of failing from one cause by ``at``."""

    def function(eta: Predictors) -> Array:
        a, b = family.working(-np.inf if given is None else given), family.working(at)
        logp = family.of_cause(cause).loginterval(a, b, b - a, eta).v
        logp = np.minimum(logp - log_functions.log_tail(family, a, eta, True), 0)
        return np.where(logp < -40, logp, np.log(-complement(logp)))

    return function, CDF


def quantity(family: Family, which: str, at: Any = None, given: Any = None) -> Quantity:
    """A prediction as a function of the predictors, on the scale of the link that comes with it."""
    start = -np.inf if given is None else given
    floor = np.maximum(start, 0.0) if family.positive else given

    def survived(eta: Predictors, family: Family = family) -> Any:
        return (
            0.0
            if given is None
            else log_functions.log_tail(family, family.working(given), eta, True)
        )

    def log_cumhazard(eta: Predictors) -> Array:
        t = family.working(at)
        logsf = log_functions.log_tail(family, t, eta, True)
        out = np.log(np.maximum(survived(eta) - logsf, 0.0))
        if given is None and (logsf > -1e-200).any():
            out = np.where(logsf > -1e-200, log_functions.log_tail(family, t, eta, False), out)
        return out

    def quantile(eta: Predictors) -> Array:
        p = np.asarray(0.5 if at is None else at)
        logq = np.log1p(-p) + survived(eta)
        y = family.response(
            family.quantile(np.log(p) if given is None else complement(logq), logq, eta)
        )
        return y if given is None else np.maximum(y, given)

    def then(link: Link, function: Callable[[Predictors], Any]) -> Quantity:
        return (lambda eta: link.forward(function(eta))), link

    def started(logvalue: Array) -> Array:
        return np.where(at < start, -np.inf, logvalue)

    lifetime = _within(floor, None)
    match which:
        case "linear":
            return (lambda eta: eta[family.main]), IDENTITY
        case "cure":
            return then(
                LOGIT,
                lambda eta: np.exp(
                    family.net.log_mass_at_infinity(eta) - survived(eta, family.net)
                ),
            )
        case "mean":
            return then(lifetime, lambda eta: moments.mean(family, eta, start))
        case "median" | "quantile":
            if family.mass_at_zero and np.any(start < 0):
                return then(replace(lifetime, flat_at_zero=True), quantile)
            return then(lifetime, quantile)
        case "sf" | "cdf" | "cumhazard":
            return log_cumhazard, {"sf": SURVIVAL, "cdf": CDF, "cumhazard": LOG}[which]
        case "pdf":
            return (
                lambda eta: started(log_functions.log_density(family, eta, at) - survived(eta))
            ), LOG
        case "hazard":
            return (lambda eta: started(log_functions.log_hazard(family, eta, at))), LOG
        case "rmst":
            link = _within(None if floor is None else np.minimum(floor, at), at)
            return then(link, lambda eta: moments.mean(family, eta, start, at))
    if which != "mrl":
        raise ValueError(f"which={which!r} needs a fitted model's causes or limits. Use another.")
    later = np.maximum(at, start)
    return then(LOG, lambda eta: moments.mean_residual_life(family, eta, later) + (later - at))


def tobit(family: Family, which: str, left: Array, right: Array) -> Quantity:
    """As ``quantity``, for what is recorded of a response that is held within limits."""
    low = np.maximum(left, 0.0) if family.positive else left
    link = _within(*(end if np.isfinite(end).all() else None for end in (low, right)))

    def function(eta: Predictors) -> Array:
        inside = log_between(family, left, right, eta)
        if which == "prob_uncensored":
            return inside - np.logaddexp(*(logp for _, logp in outside(eta)))
        mean: Any = truncated_mean(family, left, right, eta)
        if which == "observed":
            parts = [(mean, inside), *outside(eta)]
            mean = sum(np.where(logp > -np.inf, y * np.exp(logp), 0.0) for y, logp in parts)
        return link.forward(mean)

    def outside(eta: Predictors) -> list[tuple[Array, Array]]:
        below = log_functions.log_tail(family, family.working(left), eta, False)
        return [(left, below), (right, log_functions.log_beyond(family, right, eta))]

    return function, LOGIT if which == "prob_uncensored" else link


def named_parameters(family: Family, units: float) -> dict[str, Quantity]:
    """The natural parameters, then the derived ones."""

    def predictor(k: int) -> Callable[[Predictors], Any]:
        return lambda eta: eta[k]

    natural = {
        p.name: (predictor(k), p.link) for k, p in enumerate(family.parameters) if not p.known
    }
    return natural | {name: (d.function, d.link) for name, d in family.derived_for(units).items()}
