"""Whether the functions of a family describe one distribution."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family

_P = np.array([0.02, 0.1, 0.3, 0.45, 0.7, 0.9, 0.98])


def faults(family: Family, eta: Predictors) -> Iterator[str]:
    """What is inconsistent at one set of predictors, the most basic fault first."""
    failing = -np.expm1(family.log_mass_at_infinity(eta))
    p = _P * failing
    logp, logq = np.log(p), np.log1p(-p)
    t = Family.quantile(family, logp, logq, eta)
    if not (np.isfinite(t).all() and (np.diff(t) > 0).all()):
        yield "The survival function does not fall steadily from 1 to 0."
        return

    def gap(found: Array, expected: Array, what: str, tolerance: float = 1e-5) -> Iterator[str]:
        error = np.nan_to_num(np.abs(found / expected - 1), nan=np.inf)
        if error.max() > tolerance:
            i = error.argmax()
            y = family.response(t[i])
            yield f"{what}: at y = {y:.4g} it is {found[i]:.6g}, not {expected[i]:.6g}."

    def sf(t: Array) -> Array:
        return np.exp(family.logsf(t, eta).v)

    h, jacobian = 1e-5 * np.diff(t).min(), family.response(t) if family.positive else 1.0
    slope = (sf(t - h) - sf(t + h)) / (2 * h * jacobian)
    yield from gap(
        np.exp(family.logpdf(t, eta).v) / jacobian,
        slope,
        "The density is not minus the slope of the survival function",
    )
    yield from gap(
        np.exp(family.logcdf(t, eta).v), p, "The cdf is not 1 minus the survival function"
    )
    yield from gap(
        sf(family.quantile(logp, logq, eta)), 1 - p, "The survival function at ppf(p) is not 1 - p"
    )
    beyond = t[[0, -1]] + (t[-1] - t[0]) * np.array([-1, 1])[None] * np.array(
        [[1.0], [10.0], [100.0]]
    )
    ends = sf(np.clip(beyond, -600, 600) if family.positive else beyond)
    if (
        np.nanmax(ends, initial=0) > 1 + 1e-9
        or np.nanmax(ends[:, 0], initial=0) < 0.999
        or np.nanmin(ends[:, 1], initial=1) > 1.001 - failing
    ):
        yield "The survival function does not run from 1 to 0 over the stated support."


def trial_predictors(family: Family, shift: float) -> list[float]:
    """Predictors near the family's starts, at no special value."""
    return [p.starts[0] + shift * (1 + k / 3) for k, p in enumerate(family.parameters)]


@lru_cache(maxsize=64)
def disagreement(family: Family) -> str | None:
    """How the density or cdf contradicts the survival function, which would bias every fit."""
    found = faults(family, trial_predictors(family, 0.3))
    return next((fault for fault in found if fault.startswith(("The density", "The cdf"))), None)
