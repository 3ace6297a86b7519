"""Random effects, from the DataFrame to the standard errors.

Usage: python tests/benchmarks/groups.py [--peers PYTHON] [CASE ...]
"""

import argparse

from harness import median_time, peak_memory, report, run_cases

# isort: split
import numpy as np
import pandas as pd
from fits import PEERS, beside

import smcensored as smc

TERMS = [f"x{j}" for j in range(5)]


def simulate(rows, frailty):
    """Weibull lifetimes in shuffled groups of ten, about a third of them censored at random."""
    rng, count = np.random.default_rng(rows), rows // 10
    frame = pd.DataFrame({name: rng.normal(size=rows) for name in TERMS})
    shared = rng.gamma(2, 0.5, count) if frailty == "gamma" else rng.lognormal(0, 0.7, count)
    group = rng.permutation(rows) % count
    hazard = shared[group] * np.exp(frame.to_numpy() @ np.linspace(-0.4, 0.4, len(TERMS)))
    life, end = 3 * rng.weibull(1.5, rows) / hazard ** (1 / 1.5), rng.exponential(8, rows)
    return frame.assign(time=np.minimum(life, end), event=(life <= end).astype(int), id=group)


def fitter(frame, frailty):
    def fit():
        formula, effect = f"Surv(time, event) ~ {' + '.join(TERMS)}", frailty and "hazard"
        model = smc.Weibull.from_formula(
            formula, frame, effect=effect, groups="id", frailty=frailty
        )
        results = model.fit()
        assert results.status == "converged" and np.isfinite(results.bse.to_numpy()).all()
        return results

    return fit


def race(peers, frailty, target):
    frame = simulate(10**5, frailty)
    seconds, results = median_time(fitter(frame, frailty), 5)
    report("seconds", seconds)
    case = {"terms": TERMS, "interval": False, "frailty": frailty}
    return beside(peers, "surpyval", (frame, case, 1), seconds, results.llf, target)


def gamma(peers):
    """A gamma frailty, 10^5 rows in 10^4 groups, 5 covariates."""
    return race(peers, "gamma", 5)


def lognormal(peers):
    """A log-normal frailty, 10^5 rows in 10^4 groups, 5 covariates."""
    return race(peers, "lognormal", 3)


def intercept(peers):
    """A random intercept, 10^5 rows in 10^4 groups, 5 covariates."""
    return report("seconds", median_time(fitter(simulate(10**5, None), None), 3)[0])


def scaling(peers):
    """Frailties on 10^6 rows, as multiples of 10^5."""
    met = []
    for frailty in ("gamma", "lognormal"):
        fits = [fitter(simulate(rows, frailty), frailty) for rows in (10**5, 10**6)]
        small, large = ([median_time(fit, 3)[0], peak_memory(fit)] for fit in fits)
        ratios = zip(("time", "peak memory"), np.divide(large, small))
        met += [report(f"{frailty}, {name}", ratio, 12, True) for name, ratio in ratios]
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help=PEERS)
    run_cases([gamma, lognormal, intercept, scaling], parser)
