"""Confidence limits for small samples, as multiples of a smooth model's profile limits.

Usage: python tests/benchmarks/intervals.py [CASE ...]
"""

import argparse
from functools import partial

from harness import in_turn, report, run_cases

# isort: split
import numpy as np

import smcensored as smc

SIZES = (24, 200, 5000)


def limits(family, size, method):
    """What gives the limits of a regression's four coefficients, with half the rows censored."""
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(size), rng.normal(size=(size, 2))])
    life = np.exp(0.3 * exog.sum(1)) * rng.weibull(2, size)
    results = family(smc.Surv(np.minimum(life, 1.1), life < 1.1), exog).fit()
    return partial(results.conf_int, method=method)


def against_profile(family, method, target):
    met = []
    for size in SIZES:
        own, plain = in_turn(
            [limits(family, size, method), limits(smc.Weibull, size, "profile")], 9
        )
        met.append(report(f"{size:,} rows", own / plain, target, True))
    return all(met)


def rstar():
    """The modified likelihood root of a Weibull regression."""
    return against_profile(smc.Weibull, "rstar", 3)


def corners():
    """The profile of a log-Laplace regression, whose likelihood has corners."""
    return against_profile(smc.LogLaplace, "profile", 5)


if __name__ == "__main__":
    run_cases([rstar, corners], argparse.ArgumentParser(description=__doc__))
