"""The mean of any function under a family, by adaptive quadrature over the quantile function.

The function may have kinks or jumps. For a smooth one, `smooth_expectation` is quicker.
"""

import numpy as np

from smcensored._errors import warn
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.distributions.functionals.smooth_expectation import Integrand
from smcensored.numerics.adaptive import integrate, with_floor
from smcensored.numerics.jet import LOG2, complement

_DOUBTFUL = 1e-5  # a relative error that the user is told of
_NEGLIGIBLE = 20.0  # -log of a probability so small that a function may overflow there


def expectation(
    family: Family,
    f: Integrand,
    eta: Predictors,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    log_total: Array | float = 0.0,
    depth: float = 700.0,
) -> Array:
    """E[f(T); lower < T <= upper, T finite] / exp(log_total), on the working scale.

    ``f`` adds a last axis of components, and ``eta`` may be followed by arrays for its use. Each
    half is integrated in v = -log(tail probability), over ``depth`` or until ``f`` overflows.
    What is left is extrapolated, and is infinite if the integrand does not fall.
    """
    arrays = np.broadcast_arrays(lower, upper, log_total, *eta)
    a, b, total, *rest = (x.reshape(-1, 1) for x in arrays)
    pa, qa, pb, qb = (log_tail(family, x, rest, up) for x in (a, b) for up in (False, True))
    # The tails are those among the units that fail.
    failing = complement(mass := family.log_mass_at_infinity(rest))
    qa, qb = (np.where(q > mass, q + complement(mass - q), -np.inf) - failing for q in (qa, qb))
    pa, pb = pa - failing, pb - failing
    below, above = (
        _half(family, f, [a, b, total - failing, *rest], side, np.maximum(-near, LOG2), -far, depth)
        for side, near, far in ((False, pb, pa), (True, qa, qb))
    )
    value, error, size = below + above
    if (doubtful := error > _DOUBTFUL * with_floor(size)).any():
        warn(
            f"An integral did not settle, and may be off by {error[doubtful].max():.2g} or more. "
            "Its function oscillates, or it is close to diverging."
        )
    return value.reshape(*arrays[0].shape, -1)


def _half(
    family: Family,
    f: Integrand,
    columns: list[Array],
    upper: bool,
    start: Array,
    stop: Array,
    depth: float,
) -> Array:
    length, every = np.where(stop > start, stop - start, 0.0), np.arange(len(start))

    def terms(w: Array, which: Array) -> Array:
        a, b, total, *eta = (column[which] for column in columns)
        empty = length[which] == 0
        log = -np.where(empty, LOG2, start[which]) - w
        logp, logq = (complement(log), log) if upper else (log, complement(log))
        t = family.finite_quantile(logp, logq, eta[: len(family.parameters)])
        t = np.where(np.isinf(t), t, np.clip(t, a, b))
        return np.where(empty[..., None], 0.0, f(t, log - total, eta))

    grid = np.minimum(length, np.geomspace(_NEGLIGIBLE, depth, 24))
    usable = np.logical_and.accumulate(np.isfinite(terms(grid, every)).all(-1), 1)
    reach = np.take_along_axis(grid, np.maximum(usable.sum(1, keepdims=True) - 1, 0), 1)
    span = np.log1p(reach)

    def stretched(x: Array, which: Array) -> Array:
        w = np.expm1(x * span[which])
        return terms(w, which) * ((1 + w) * span[which])[..., None]

    value, error, size = integrate(stretched, len(start), 24)
    ends = terms(reach * [0.8, 0.9, 1.0], every)
    rates = np.log(np.abs(ends[:, :2] / ends[:, 1:])).swapaxes(0, 1) / (0.1 * reach)
    left = np.where(rates > 1e-9, -np.expm1(-rates * (length - reach)) / rates, length - reach)
    matters = (reach < length) & (np.abs(ends[:, 2]) > 1e-14 * with_floor(size))
    before, tail = np.where(matters, ends[:, 2] * left, 0.0)
    doubt = np.where(np.isinf(tail), 0.0, np.abs(tail - before))
    return np.array([value + tail, error + doubt, size])
