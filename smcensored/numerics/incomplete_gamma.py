"""The tails of a standard gamma of moderate shape k, with derivatives in k, which scipy lacks.

Each tail is x^k e^-x / Gamma(k) times a sum of positive terms: a power series below x, and a
Gauss-Laguerre rule above it. So derivatives of its log are moments under those terms.
"""

from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

# Below these shapes an upper tail from the series loses digits. Above them it needs more terms.
SHAPES = (0.01, 50.0)
_NODES, _WEIGHTS = special.roots_laguerre(26)
_LEAST = 3.0  # x from which that rule is exact to rounding error,
_SHARE = 0.9  # if x is also this share of k
_SMALL_SHAPE = 6.0  # up to which the series needs 32 terms, and beyond which 64
_LEAST_LOG = -700.0  # below it x underflows, though a small power of it need not
_REMOTE = 1e8  # x from which k - x cancels against the hazard, and their limit is more accurate


def _below(x: Array, k: Array) -> tuple[Array, Array, Array]:
    """The sum of x^n / (k (k + 1) ... (k + n)), and its first two derivatives in k."""
    count = 32 if k.max(initial=0) <= _SMALL_SHAPE else 64
    powers, done = np.empty((count, *x.shape)), 1
    powers[0] = 1
    while done < count:
        np.multiply(powers[:done], powers[done - 1] * x, out=powers[done : 2 * done])
        done *= 2
    factors = 1 / np.add.outer(np.arange(count), k)
    terms, first, second = factors.cumprod(0), factors.cumsum(0), (factors * factors).cumsum(0)
    coefficients = np.array([terms, -terms * first, terms * (first * first + second)])
    return tuple(np.einsum("jn...,n...->j...", coefficients, powers))


def _above(x: Array, k: Array) -> tuple[Array, Array, Array]:
    """The integral of (1 + u / x)^(k - 1) e^-u / x over u, and its first two derivatives in k."""
    logs = np.log1p(_NODES[:, None] / x)
    terms = np.exp((k - 1) * logs)
    return _WEIGHTS @ terms / x, _WEIGHTS @ (terms * logs) / x, _WEIGHTS @ (terms * logs**2) / x


def log_tail(z: Jet, shape: Jet, log_density: Array, upper: Any) -> Jet:
    """The log of the tail above z = log(x) where ``upper``, and of that below it elsewhere."""
    x, k = np.exp(z.v), np.asarray(shape.v)
    switch = np.maximum(_LEAST, _SHARE * k)
    sums, high = np.array(_below(np.minimum(x, switch), k)), x > switch
    if high.any():
        sums[:, high] = _above(*(np.broadcast_to(a, high.shape)[high] for a in (x, k)))
    value, mean, slope = log_density + np.log(sums[0]), sums[1] / sums[0], z.v - special.digamma(k)
    dk, dkk = slope + mean, sums[2] / sums[0] - mean * mean - special.zeta(2, k)
    # Where the other tail is wanted, its derivatives are those of this one times minus the odds.
    other = high != upper
    wanted = np.where(other, jet.complement(value), value)
    factor = np.where(other, -np.exp(value - wanted), 1.0)
    dz = factor / np.where(high, -sums[0], sums[0])
    dk, dkk = factor * dk, factor * (dkk + (1 - factor) * dk * dk)
    dzz = dz * np.where((x > _REMOTE) & ~other, 1.0, k - x - dz)
    out = jet.chain2(z, shape, wanted, (dz, dk), (dzz, dz * (slope - dk), dkk))
    return jet.where(wanted == 0, Jet(0.0), out)


def gamma_share(shape: Any, z: Any, upper: Any) -> Array:
    """The plain probability above or below z = log(x); NaN where it is not to be had from x."""
    held = (shape > 0) & ((z > _LEAST_LOG) | (z == -np.inf))
    above, below = (np.where(held & (upper == side), np.exp(z), np.nan) for side in (True, False))
    return np.where(upper, special.gammaincc(shape, above), special.gammainc(shape, below))
