"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021)."""

import numpy as np
from scipy import fft, special, stats

from smcensored._errors import quiet
from smcensored._types import Array

_R_HAT, _SIZE = 1.01, 400  # the most and the least that those authors recommend


def _scores(chains: Array) -> Array:
    """Blom's normal scores of the ranks, with each chain (a row) split in two."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    return special.ndtri((stats.rankdata(split).reshape(split.shape) - 0.375) / (split.size + 0.25))


def _variances(z: Array) -> tuple[float, float]:
    """Within the chains, and of all of them together."""
    return z.var(1, ddof=1).mean(), z.var(1).mean() + z.mean(1).var(ddof=1)


@quiet
def r_hat(chains: Array) -> float:
    """The larger of those for the location and for the scale."""
    pairs = (_variances(_scores(x)) for x in (chains, np.abs(chains - np.median(chains))))
    return float(np.sqrt(max(whole / within for within, whole in pairs)))


@quiet
def effective_size(chains: Array) -> float:
    """From the autocorrelations, cut off by Geyer's initial monotone sequence."""
    z = _scores(chains)
    length, (within, whole) = z.shape[1], _variances(z)
    power = np.abs(fft.rfft(z - z.mean(1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - fft.irfft(power.mean(0))[:length] / length) / whole
    correlation[0] = 1
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(1))
    return float(z.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(z.size)))


def diagnose(values: Array, chains: int) -> tuple[Array, Array]:
    """The R-hat and the effective size of each column of draws that come chain after chain."""
    columns = values.T.reshape(values.shape[1], chains, -1)
    return np.array([*map(r_hat, columns)]), np.array([*map(effective_size, columns)])


def convergence_warnings(values: Array, chains: int) -> list[str]:
    """What to tell a user if any column has not converged."""
    r_hats, sizes = diagnose(values, chains)
    if r_hats.max() <= _R_HAT and sizes.min() >= _SIZE:
        return []
    return [
        f"The chains have not converged: R-hat reaches {r_hats.max():.3f} (at most {_R_HAT} is "
        f"good) and the effective sample size falls to {sizes.min():.0f} (at least {_SIZE}). Use "
        "more draws, or firmer priors."
    ]
