"""Rows in groups, and their likelihood by a fine fixed grid on scipy's distributions."""

import numpy as np
import pandas as pd
from scipy import special, stats

FRAILTIES = ["gamma", "inverse-gaussian", "lognormal"]
EFFECTS = [None, *FRAILTIES]
RESPONSE = "Interval(lower, upper)"


def frailty_of(kind, variance):
    """The distribution of the frailty, or of the exponential of the intercept."""
    if kind == "gamma":
        return stats.gamma(1 / variance, scale=variance)
    if kind == "inverse-gaussian":
        return stats.invgauss(variance, scale=1 / variance)
    return stats.lognorm(np.sqrt(variance))


def simulate(kind, variance, sizes, censoring="right", seed=0, shape=1.5):
    """Weibull lifetimes with scale exp(1 + x / 2), in shuffled groups."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    w, x = frailty_of(kind, variance).rvs(len(sizes), rng)[group], rng.normal(size=len(group))
    y = np.exp(1 + x / 2) * rng.weibull(shape, len(x)) * (w ** (-1 / shape) if kind else w)
    end, style = rng.exponential(8, len(x)), rng.integers(3, size=len(x)) * (censoring == "mixed")
    lower = np.where(y > end, end, np.choose(style, [y, 0 * y, np.floor(y)]))
    upper = np.where(y > end, np.inf, np.choose(style, [y, end, np.ceil(y)]))
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x, "id": group})


def truth(kind, variance, shape=1.5):
    return np.array([1, 0.5, np.log(shape), np.log(variance) / (1 if kind else 2)])


def on_grid(frame, kind, params, step=0.004):
    """The grid of effects u, and each group's log integrand and that of its late entries."""
    variance = np.exp(params[-1] * (1 if kind else 2))
    reach = 12 * np.sqrt(variance)
    u = np.arange(-reach - 35 * variance * (kind == "gamma"), reach, step * min(1, reach))[:, None]
    prior = frailty_of(kind, variance).logpdf(np.exp(u)) + u + np.log(u[1] - u[0])
    shape = np.exp(params[2])
    for _, rows in frame.groupby("id"):
        scale = np.exp(params[0] + params[1] * rows.x.to_numpy() + (-u / shape if kind else u))
        lower, upper = rows.lower.to_numpy(), rows.upper.to_numpy()
        entry = np.asarray(rows.get("entry", 0 * lower))
        with np.errstate(all="ignore"):
            a, b, c = ((y / scale) ** shape for y in (lower, upper, entry))
            terms = (
                np.where(lower == upper, np.log(a * shape / lower), np.log(-np.expm1(a - b))) - a
            )
        later = np.asarray(rows.get("later", 0 * lower))
        yield u[:, 0], prior[:, 0] + (terms + c * later).sum(1), prior[:, 0] - c @ (1 - later)


def loglikeobs(frame, kind, params, step=0.004):
    parts = on_grid(frame, kind, params, step)
    return np.array([special.logsumexp(own) - special.logsumexp(seen) for _, own, seen in parts])
