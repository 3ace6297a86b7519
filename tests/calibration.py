"""The coverage of intervals, and the size and power of tests of fit, as the manual gives them.

Usage: python -m tests.calibration [PART ...], where a part is a function below.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import smcensored as smc
from smcensored.schemes import Random, TypeI, TypeII
from tests.diagnostics.test_goodness import DESIGNS, rejections

METHODS = ["wald", "wald-natural", "profile", "boot-p", "boot-t", "bca"]


def coverage(family, truth, scheme, n, methods, reps=2000, **keywords):
    study = smc.monte_carlo(
        family,
        truth,
        scheme,
        n,
        reps,
        intervals=methods,
        rng=0,
        n_jobs=-1,
        progress=False,
        **keywords,
    )
    table = study.summary()
    print(f"\n{family.__name__}, {scheme}, n = {n}, {reps} samples")
    print(
        table.pivot_table("coverage", "parameter", "interval", sort=False).round(3).to_string(),
        flush=True,
    )


def intervals():
    for failures, n in [(10, 20), (50, 100)]:
        coverage(smc.Weibull, {"scale": 1, "shape": 2}, TypeII(failures), n, METHODS, boot_reps=999)


def few_failures():
    coverage(smc.HalfLogistic, {"scale": 1}, TypeI(0.25), 50, METHODS, boot_reps=999)


def corners():
    design = pd.DataFrame({"const": 1.0, "x": np.linspace(-1, 1, 200)})
    truth = {"loc": [0, 1], "scale": 1}
    coverage(smc.Laplace, truth, Random(stats.norm(1)), 200, ["wald", "profile"], exog=design)


def thresholds():
    family = smc.TwoParameterExponential
    coverage(family, {"scale": 2, "threshold": 1}, TypeI(4), 20, ["wald"], 20_000)
    design = pd.DataFrame({"const": 1.0, "x": np.linspace(-1, 1, 200)[::5]})
    truth = {"scale": 2, "threshold": [1, 1]}
    coverage(family, truth, TypeI(4), 40, ["boot-t"], 500, boot_reps=199, exog_threshold=design)


def goodness():
    def rates(plan):
        size = rejections(plan, stats.weibull_min(1.5), 4000).mean(0).round(3)
        return plan, size, rejections(plan, stats.lognorm(0.8), 400).mean(0).round(2)

    print("\nRejections at 5%: a Weibull regression on Weibull, then on log-normal lifetimes")
    for row in Parallel(-1, return_as="generator")(map(delayed(rates), DESIGNS)):
        print(*row, flush=True)


if __name__ == "__main__":
    parts = {f.__name__: f for f in (intervals, few_failures, corners, thresholds, goodness)}
    for name in sys.argv[1:] or parts:
        parts[name]()
