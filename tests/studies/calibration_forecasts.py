"""The coverage of 90% forecasts and prediction intervals, as the manual gives it.

Usage: python -m tests.studies.calibration_forecasts [--samples 400] [count] [lifetime]

Each sample gives the true probability of its limits, which varies far less than a hit or a miss.
The figures go to docs/benchmarks/forecasts.json.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import smcensored as smc
from tests.studies.records import record_case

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


def summarise(chances):
    """The coverage in percent, from the chances of a miss (sample, side) of one method."""
    covered = 100 * (1 - chances.sum(1))
    below, above = 100 * chances.mean(0)
    figures = {"coverage": covered.mean(), "error": stats.sem(covered)}
    figures |= {"below": below, "above": above}
    return {name: round(float(value), 3) for name, value in figures.items()}


if __name__ == "__main__":
    parts = {"count": (of_count, 1000), "lifetime": (of_lifetime, 20)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.parts:
        question, units = parts[part]
        for at_failure, stop in [(True, "the 10th failure"), (False, "a time")]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = misses(question, units, at_failure, arguments.samples)
            figures = {"question": part, "units": units, "stop": stop}
            figures |= {"samples": arguments.samples, "warnings": len(caught)}
            figures |= dict(zip(METHODS, map(summarise, found.swapaxes(0, 1))))
            record_case("forecasts", f"{part}, stopped at {stop}", figures)
