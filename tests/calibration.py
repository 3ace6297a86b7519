"""The coverage of intervals, and the size and power of tests of fit, as the manual gives them.

Usage: python -m tests.calibration
"""

import numpy as np
import pandas as pd
from scipy import stats

import smcensored as smc
from smcensored.schemes import Random, TypeI, TypeII
from tests.test_goodness import DESIGNS, rejections


def coverage(family, truth, scheme, n, intervals, reps=2000, **keywords):
    study = smc.monte_carlo(
        family,
        truth,
        scheme,
        n,
        reps,
        intervals=intervals,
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


if __name__ == "__main__":
    methods = ["wald", "wald-natural", "profile", "boot-p", "boot-t", "bca"]
    for failures, n in [(10, 20), (50, 100)]:
        coverage(smc.Weibull, {"scale": 1, "shape": 2}, TypeII(failures), n, methods, boot_reps=999)
    design = pd.DataFrame({"const": 1.0, "x": np.linspace(-1, 1, 200)})
    coverage(
        smc.Laplace, {"loc": [0, 1], "scale": 1}, Random(stats.norm(1)), 200, ["wald"], exog=design
    )
    threshold = smc.TwoParameterExponential
    coverage(threshold, {"scale": 2, "threshold": 1}, TypeI(4), 20, ["wald"], 20_000)
    coverage(
        threshold,
        {"scale": 2, "threshold": [1, 1]},
        TypeI(4),
        40,
        ["boot-t"],
        500,
        boot_reps=199,
        exog_threshold=design[::5].reset_index(drop=True),
    )
    print("\nRejections at 5%: a Weibull regression on Weibull, then on log-normal lifetimes")
    for plan in DESIGNS:
        size, power = (
            rejections(plan, stats.weibull_min(1.5), 1000),
            rejections(plan, stats.lognorm(0.8), 200),
        )
        print(plan, size.mean(0).round(3), power.mean(0).round(2), flush=True)
