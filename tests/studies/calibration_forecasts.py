"""The coverage of 90% forecasts and prediction intervals, as the manual gives it.

Usage: python -m tests.studies.calibration_forecasts [count] [lifetime]

Each sample gives the true probability of its limits, which varies far less than a hit or a miss.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import smcensored as smc

METHODS = ["auto", "plug-in"]
TRUTH = stats.weibull_min(2)
FAILURES, TO_COME = 10, 20  # expected in the sample, and within the horizon


def fleet(units, at_failure, rng):
    """A Weibull fit to a test that stops at a failure or at a time, and when it stopped."""
    life = np.sort(TRUTH.rvs(units, rng))
    end = life[FAILURES - 1] if at_failure else TRUTH.ppf(FAILURES / units)
    failed = life[life <= end]
    counts = [*np.ones(len(failed)), units - len(failed)]
    response = smc.Surv([*failed, end], [*np.ones(len(failed)), 0])
    return smc.Weibull(response, freq_weights=counts).fit(), end


def of_count(results, end, rng, method):
    """The true chances of a count below the limits and above them."""
    later = TRUTH.ppf((FAILURES + TO_COME) / results.nobs)
    later = max(later, 1.01 * end)
    table = results.forecast(later - end, method=method, draws=1000, rng=rng)
    count = stats.binom(table.attrs["units"], 1 - TRUTH.sf(later) / TRUTH.sf(end))
    return count.cdf(table.lower.iloc[0] - 1), count.sf(table.upper.iloc[0])


def of_lifetime(results, end, rng, method):
    """The same for one new lifetime."""
    limits = results.prediction_interval(alpha=0.1, method=method, draws=1000, rng=rng).iloc[0]
    return TRUTH.cdf(limits["lower"]), TRUTH.sf(limits["upper"])


def misses(question, units, at_failure, samples, seed=0):
    """The chances of a miss (sample, method, side)."""
    rng = np.random.default_rng(seed)
    fits = [fleet(units, at_failure, rng) for _ in range(samples)]
    return np.array([[question(*fit, rng, method) for method in METHODS] for fit in fits])


if __name__ == "__main__":
    parts = {"count": (of_count, 1000, 1000), "lifetime": (of_lifetime, 20, 300)}
    for question, units, samples in map(parts.get, sys.argv[1:] or parts):
        for at_failure in (True, False):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = 100 * misses(question, units, at_failure, samples)
            stop = "the 10th failure" if at_failure else "a time"
            print(f"{question.__name__}, {units} units, stopped at {stop}; {len(caught)} warnings")
            for method, each in zip(METHODS, found.swapaxes(0, 1)):
                error = each.sum(1).std() / np.sqrt(len(each))
                print(
                    f"  {method}: {100 - each.sum(1).mean():.1f} ({error:.1f}); below and above:",
                    each.mean(0).round(1),
                    flush=True,
                )
