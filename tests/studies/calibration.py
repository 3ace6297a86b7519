"""The coverage of intervals beside a threshold, and the size and power of tests of fit.

Usage: python -m tests.studies.calibration [PART ...], where a part is a function below.
"""

import sys
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import smcensored as smc
from smcensored.inference.regularity import Shift
from tests.diagnostics.test_goodness import DESIGNS, rejections


def _tenth(p):
    return p["threshold"] + p["scale"] * (-np.log(0.9)) ** (1 / p["shape"])


def _shifted_rows(estimator, methods, cells, reps):
    """Rows of the table in docs/thresholds.md: coverage, and the share that gets an interval."""
    keywords = {"functions": {"tenth": _tenth}, "boot_reps": 79, "rng": 0, "progress": False}
    for shape, n in cells:
        truth = {"scale": 1, "shape": shape, "threshold": 0}
        table = smc.monte_carlo(
            smc.Weibull, truth, None, n, reps, [estimator], methods, threshold="~ 1", **keywords
        ).summary()
        for method, rows in table.set_index("parameter").groupby("interval"):
            rows = rows.loc[["threshold", "shape", "scale", "tenth"]]
            pairs = zip(100 * rows.coverage, 100 - 100 * rows.intervals_left_out / reps)
            shown = [f"{c:.0f}" + f" ({s:.0f})" * (s < 95) if s > 10 else "none" for c, s in pairs]
            print("|", " | ".join(map(str, [method, estimator, shape, n, *shown])), "|", flush=True)


def _nothing(self, method, target):
    return np.zeros(target.value(self.estimate.params).shape, bool)


@mock.patch.object(Shift, "withholds", _nothing)  # that rule rests on these figures
def shifted():
    for estimator in ("mle", "mps"):
        _shifted_rows(estimator, ["wald"], [(1.5, 100), (3.5, 30), (3.5, 100), (3.5, 400)], 1000)
    for estimator in ("mle", "mps", "ls"):
        methods = ["boot-p"] if estimator == "ls" else ["boot-p", "boot-t"]
        _shifted_rows(estimator, methods, [(1.5, 30), (3.5, 30)], 150)


def shifted_profile():
    _shifted_rows("mle", ["profile"], [(3.5, 30), (1.5, 100), (3.5, 100)], 200)


def spacing_profile():
    _shifted_rows("mps", ["profile"], [(3.5, 30), (1.5, 30), (0.7, 30)], 200)


def goodness():
    def rates(plan):
        size = rejections(plan, stats.weibull_min(1.5), 4000).mean(0).round(3)
        return plan, size, rejections(plan, stats.lognorm(0.8), 400).mean(0).round(2)

    print("\nRejections at 5%: a Weibull regression on Weibull, then on log-normal lifetimes")
    for row in Parallel(-1, return_as="generator")(map(delayed(rates), DESIGNS)):
        print(*row, flush=True)


if __name__ == "__main__":
    every = shifted, shifted_profile, spacing_profile, goodness
    parts = {f.__name__: f for f in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
