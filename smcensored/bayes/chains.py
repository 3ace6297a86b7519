"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021)."""

import numpy as np
from scipy import fft, special, stats

from smcensored._errors import quiet
from smcensored._types import Array


def _scores(chains: Array) -> Array:
    """Normal scores of the ranks, with each chain (a row) split in two."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    return special.ndtri((stats.rankdata(split).reshape(split.shape) - 0.375) / (split.size + 0.25))


def _variances(z: Array) -> tuple[float, float]:
    """Within the chains, and of all of them together."""
    return z.var(1, ddof=1).mean(), z.var(1).mean() + z.mean(1).var(ddof=1)


@quiet
def r_hat(chains: Array) -> float:
    """The larger of those for the centre and for the spread."""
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
