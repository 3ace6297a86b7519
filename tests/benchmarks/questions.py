"""Standardised predictions.

Usage: python tests/benchmarks/questions.py [CASE ...]
"""

import argparse
from functools import partial

from harness import median_time, peak_memory, report, run_cases

# isort: split
import numpy as np
import pandas as pd

import smcensored as smc

ARMS = {"arm": [0, 1]}


def trial(size, covariates):
    """What fits a Weibull regression to a trial, from the table to the standard errors."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(size, covariates))).add_prefix("x")
    data["arm"] = rng.integers(2, size=size)
    life = np.exp(1.5 + 0.3 * data.sum(axis=1)) * rng.weibull(1.3, size)
    formula = "Surv(time, event) ~ " + " + ".join(data)
    data = data.assign(time=np.minimum(life, 6), event=life < 6)
    return lambda: smc.Weibull.from_formula(formula, data).fit()


def contrast():
    """A difference in restricted mean on 700 rows."""
    seconds, results = median_time(trial(700, 3), 21)
    ask = partial(results.standardize, None, ARMS, "rmst", 5, contrast="difference")
    met = True
    for method, target in (("wald", 10), ("profile", 300)):
        own = median_time(partial(ask, method=method), 7)[0]
        met &= report(f"time with {method} limits over the fit's", own / seconds, target, True)
    return met


def memory():
    """Two survival curves of 10^6 rows at 25 times, with limits."""
    results = trial(10**6, 9)()
    ask = partial(results.standardize, None, ARMS, "sf", np.linspace(0.1, 6, 25))
    seconds, peak = median_time(partial(peak_memory, ask), 1)
    report("seconds", seconds)
    return report("peak memory over the design's", peak / results.exog.nbytes, 2, True)


if __name__ == "__main__":
    run_cases([contrast, memory], argparse.ArgumentParser(description=__doc__))
