"""The coverage of 95% intervals in complete samples from a model with a threshold.

Usage: python -m tests.studies.calibration_thresholds [--samples N] [PART ...], where a part is
wald, bootstrap, profile or posterior. The figures go to docs/benchmarks/thresholds.json.
"""

import argparse
import warnings
from unittest import mock

import numpy as np
from scipy import stats

import smcensored as smc
from smcensored.inference.regularity import Shift
from tests.studies.records import record_case

QUANTITIES = ["threshold", "shape", "scale", "tenth"]
REPLICATES = 79  # so that 2.5% of the replicates plus one is a whole number


def tenth(parameters):
    """The 10% quantile of a Weibull with a threshold."""
    standard = (-np.log(0.9)) ** (1 / parameters["shape"])
    return parameters["threshold"] + parameters["scale"] * standard


def record_weibull(estimator, methods, shape, n, samples):
    """Record how many samples get an interval from each method, and the share of them covered."""
    truth = {"scale": 1, "shape": shape, "threshold": 0}
    keywords = {"functions": {"tenth": tenth}, "boot_reps": REPLICATES, "rng": 0, "progress": False}
    table = smc.monte_carlo(
        smc.Weibull, truth, None, n, samples, [estimator], methods, threshold="~ 1", **keywords
    ).summary()
    for method, rows in table.set_index("parameter").groupby("interval"):
        rows = rows.loc[QUANTITIES]
        figures = {"method": method, "estimator": estimator, "shape": shape, "n": n}
        figures |= {"samples": samples, "intervals": (samples - rows.intervals_left_out).to_dict()}
        figures["coverage"] = {
            name: None if np.isnan(share) else round(share, 4)
            for name, share in rows.coverage.items()
        }
        record_case("thresholds", f"{method}, {estimator}, shape {shape}, n {n}", figures)


def withhold_nothing(self, method, target):
    """Replaces the rule that withholds limits, since that rule rests on these figures."""
    return np.zeros(target.value(self.estimate.params).shape, bool)


@mock.patch.object(Shift, "withholds", withhold_nothing)
def wald(samples=1000):
    for estimator in ("mle", "mps"):
        for shape, n in [(1.5, 100), (3.5, 30), (3.5, 100), (3.5, 400)]:
            record_weibull(estimator, ["wald"], shape, n, samples)


@mock.patch.object(Shift, "withholds", withhold_nothing)
def bootstrap(samples=400):
    for estimator in ("mle", "mps", "ls"):
        methods = ["boot-p"] if estimator == "ls" else ["boot-p", "boot-t"]
        for shape in (1.5, 3.5):
            record_weibull(estimator, methods, shape, 30, samples)


def profile(samples=100):
    for shape, n in [(3.5, 30), (1.5, 100), (3.5, 100)]:
        record_weibull("mle", ["profile"], shape, n, samples)
    for shape in (0.7, 1.5, 3.5):
        record_weibull("mps", ["profile"], shape, 30, samples)


def posterior_coverage(model, shape_name, truth, n, rng):
    """Whether one sample's intervals hold the truth, and its chance of holding a new response."""
    fit = model(truth.rvs(n, rng), threshold="~ 1").fit_bayes(rng=rng)
    limits = fit.to_frame(interval="equal-tailed").rename({shape_name: "shape"})
    limits.loc["tenth"] = fit.predict(which="quantile", at=0.1, interval="equal-tailed").iloc[0]
    true = {"threshold": truth.support()[0], "shape": truth.args[0], "tenth": truth.ppf(0.1)}
    covered = {name: limits.lower[name] < true[name] < limits.upper[name] for name in true}
    new = fit.prediction_interval(alpha=0.05, rng=rng).iloc[0]
    return covered | {"response": truth.cdf(new["upper"]) - truth.cdf(new["lower"])}


def posterior(samples=100, n=30):
    """Equal-tailed intervals under the default priors."""
    cases = [(smc.Weibull, "shape", stats.weibull_min(shape, 10)) for shape in (0.7, 1.5, 3.5)]
    for model, shape_name, truth in [*cases, (smc.LogNormal, "sigma", stats.lognorm(0.7, 10))]:
        rng = np.random.default_rng(0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rows = [posterior_coverage(model, shape_name, truth, n, rng) for _ in range(samples)]
        figures = {"method": "posterior", "family": model.__name__, "shape": truth.args[0], "n": n}
        figures |= {"samples": samples, "warnings": len(caught)}
        figures["coverage"] = {
            name: round(float(np.mean([row[name] for row in rows])), 4) for name in rows[0]
        }
        figures["response_error"] = round(float(stats.sem([row["response"] for row in rows])), 4)
        record_case("thresholds", f"posterior, {model.__name__}, shape {truth.args[0]}", figures)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (profile, wald, bootstrap, posterior)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](**({"samples": arguments.samples} if arguments.samples else {}))
