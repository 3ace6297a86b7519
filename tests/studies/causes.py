"""Competing risks by simulation: the coverage of confidence limits.

Usage: python -m tests.studies.causes coverage [--count 200] [--first 0] [--methods wald ...]

The figures go to docs/benchmarks/causes.json.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import integrate, stats

import smcensored as smc
from tests.studies.records import record_case

TRUTH = np.array([1.0, 0.5, np.log(0.6), 0.7, -0.4, np.log(0.5)])
FAMILY = {"shock": smc.Weibull, "wear": smc.LogNormal}
FORMULA = "Interval(lower, upper) ~ x"


def latent(params, x):
    """scipy's distributions of the two causes of ``FAMILY``."""
    a, b, shape, c, d, sigma = params
    return {
        "shock": stats.weibull_min(np.exp(shape), scale=np.exp(a + b * x)),
        "wear": stats.lognorm(np.exp(sigma), scale=np.exp(c + d * x)),
    }


def incidence(laws, cause, lower, upper):
    others = [other for name, other in laws.items() if name != cause]

    def integrand(t):
        y = np.exp(t)
        return y * laws[cause].pdf(y) * np.prod([other.sf(y) for other in others])

    ends = np.log(max(lower, 1e-40)), np.log(min(upper, 1e6))
    return integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11, limit=200)[0]


def simulate(size, rng):
    """Rows of every kind from ``TRUTH``. Some enter late, and a fifth of the causes are masked."""
    x = rng.normal(size=2 * size)
    times = np.array([one.rvs(random_state=rng) for one in latent(TRUTH, x).values()])
    y, entry = times.min(0), rng.uniform(0, 0.5, len(x)) * (rng.random(len(x)) < 0.3)
    visits = entry[:, None] + rng.uniform(0.2, 1.2, (len(x), 4)).cumsum(1)
    before = visits < y[:, None]
    lower = np.where(before, visits, entry[:, None]).max(1)
    upper = np.where(before, np.inf, visits).min(1)
    exact = (rng.random(len(x)) < 0.4) & (upper < np.inf)
    cause = np.array(list(FAMILY), object)[times.argmin(0)]
    frame = pd.DataFrame({"x": x, "entry": entry, "cause": cause})
    frame["lower"], frame["upper"] = np.where(exact, y, lower), np.where(exact, y, upper)
    frame.loc[rng.random(len(x)) < 0.2, "cause"] = None
    return frame[y > entry].iloc[:size]


def model_of(frame, **keywords):
    keywords = {"cause": "cause", "family": FAMILY, "entry": "entry"} | keywords
    return smc.CompetingRisks.from_formula(FORMULA, frame, **keywords)


def coverage(seeds, methods, size=150):
    """The errors of the coefficients, and how often 95% limits hold the truth."""
    true, rows = incidence(latent(TRUTH, 0.5), "wear", 0, 2), []
    for seed in seeds:
        fit = model_of(simulate(size, np.random.default_rng(seed))).fit()
        row = (fit.params - TRUTH).add_prefix("error ").to_dict()
        for method in methods:
            ends = fit.conf_int(cols=["shock_x"], method=method).iloc[0]
            row[f"{method} shock_x"] = ends[0] < TRUTH[1] < ends[1]
            asked = {"cause": "wear", "at": 2, "method": method}
            ends = fit.get_prediction({"x": 0.5}, "incidence", **asked).conf_int()[0]
            row[f"{method} incidence"] = ends[0] < true < ends[1]
        rows.append(row)
    return pd.DataFrame(rows).agg(["mean", "sem"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["coverage"])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--methods", nargs="*", default=["wald", "profile"])
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    for method in arguments.methods:
        figures = {"samples": arguments.count, "first_seed": arguments.first}
        record_case("causes", method, figures | coverage(seeds, [method]).round(4).to_dict("index"))
