"""How often each tail of a 95% interval misses, with few events.

Usage: python -m tests.studies.calibration_intervals [PART ...] [--only WORD ...], where a part is a
function below. Each cell replaces its rows of docs/benchmarks/coverage.csv, from which
docs/intervals.md makes its tables and its picture. Everything takes about two hours of one core.

A missing limit counts as a miss. A sample with no maximum has no interval: it is left out and
counted. Bootstraps have 39 replicates, with which a 2.5% tail is already unbiased; those that
correct for bias have 199, since the error of that correction adds misses.
"""

import argparse
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import smcensored as smc
from smcensored._errors import quiet
from smcensored._parallel import chunks
from smcensored.distributions.frozen import Distribution
from smcensored.inference.targets.quantities import quantity
from smcensored.inference.targets.target import Contrasts, OfPredictors
from smcensored.likelihood.problem import linear
from smcensored.schemes import Grouped, ProgressiveHybrid, Random, TypeI, TypeII
from smcensored.simulation.refitting import Refits
from smcensored.simulation.simulator import Simulator
from smcensored.workflows.cells import Cell

RECORD = Path(__file__).resolve().parents[2] / "docs" / "benchmarks" / "coverage.csv"
# Each family, with the predictor of its shape. The Tobit's censoring is mirrored, to the right.
FAMILIES = {
    "Weibull": (smc.Weibull, [np.log(2)]),
    "log-normal": (smc.LogNormal, [np.log(0.5)]),
    "log-logistic": (smc.LogLogistic, [np.log(3)]),
    "half-logistic": (smc.HalfLogistic, []),
    "Tobit": (smc.Normal, [np.log(0.5)]),
    "Laplace": (smc.Laplace, [np.log(0.5)]),
    "gamma": (smc.Gamma, [np.log(3)]),
    "two-parameter exponential": (smc.TwoParameterExponential, [1.0]),
}
# Of twice as many units as events, given a quantile function and the distribution of a mean row.
PLANS = {
    "type I": lambda events, q, own: TypeI(q(0.5)),
    "type II": lambda events, q, own: TypeII(events),
    "progressive hybrid": lambda events, q, own: ProgressiveHybrid(
        np.arange(round(1.2 * events)) < 2 * events - round(1.2 * events), q(0.72)
    ),
    "random": lambda events, q, own: Random(own),
    "interval": lambda events, q, own: Grouped(q(np.linspace(0.1, 0.5, 5))),
}
PLANS |= {
    f"{limit}, removed {when}": lambda *_, removals=removals, limit=limit: ProgressiveHybrid(
        removals, limit
    )
    for limit in (0.25, 0.75)
    for when, removals in [("first", [10, 0, 0, 0, 0]), ("last", [0, 0, 0, 0, 10])]
}
GRID = list(PLANS)[:5]
BIAS_CORRECTED = ["bca", "boot-frw"]


class Design(NamedTuple):
    """A cell. With covariates there are four coefficients in all."""

    family: str
    plan: str
    covariates: bool
    events: int


def simulator_of(design):
    cls, shape = FAMILIES[design.family]
    n = 2 * design.events if design.plan in GRID else 15
    row = np.arange(n)
    columns = [1 + 0 * row, row % 2 - 0.5, np.linspace(-1, 1, n), row // 2 % 2 - 0.5]
    exog = np.column_stack(columns[: 4 - len(shape) if design.covariates else 1])
    problem = cls(np.ones(n), exog)._spec.problem
    params = np.array([*[0, 0.3, 0.3, 0.3][: exog.shape[1]], *shape])
    out = Simulator(problem.family, problem.predictors, params, n, None)
    levels = (np.arange(500)[:, None] + 0.5) / 500
    lifetimes = problem.family.ppf(levels, linear(problem.predictors, params))
    middle = Distribution(problem.family, [np.array(eta) for eta in [0.0, *shape]])
    out.scheme = PLANS[design.plan](design.events, lambda p: np.quantile(lifetimes, p), middle)
    return out


def targets_of(simulator, design):
    """A coefficient, the shape, and for the first row B10 and the survival at its B30."""
    family, params = simulator.family, simulator.params
    first, axes = [p.take(slice(1)) for p in simulator.predictors], np.eye(len(params))
    at = family.ppf(np.array([0.3]), linear(first, params))
    out = {"coefficient": Contrasts(axes[[int(design.covariates)]])}
    if not family.regular:
        return out | {"threshold": Contrasts(axes[-1:])}
    if len(first) > 1:
        out["shape"] = Contrasts(axes[-1:])
    if len(params) > 1:  # otherwise every quantity has the coefficient's limits
        for name, own in [("B10", ("quantile", np.array([0.1]))), ("survival", ("sf", at))]:
            out[name] = OfPredictors(family, first, *quantity(family, *own), pivotal=True)
    return out


@quiet
def misses(design, methods, samples, seed):
    """For each method and quantity, the percent with the truth below and above the interval."""
    simulator = simulator_of(design)
    targets, reps = targets_of(simulator, design), 199 if methods == BIAS_CORRECTED else 39
    cell = Cell(simulator, None, targets, {"mle": None}, methods, 0.05, reps)
    rng = np.random.default_rng([seed, zlib.crc32(repr(design).encode())])
    batches = [
        dict(cell.outcomes(Refits(simulator.draw(size, rng), size, None, rng)))["mle"]
        for size in chunks(samples, simulator.width, 2000)
    ]
    fitted = ~np.isnan(np.concatenate([estimates[:, 0] for estimates, _ in batches]))
    truth = cell.values(simulator.params)
    for method in methods:
        lower, upper = np.concatenate([limits[method] for _, limits in batches], 1)[:, fitted]
        shares = ~(lower <= truth), ~(truth <= upper), np.isnan(lower) | np.isnan(upper)
        for name, *own in zip(cell.targets, *(100 * share.mean(0) for share in shares)):
            yield {
                **design._asdict(),
                "method": method,
                "quantity": name,
                **dict(zip(["below", "above", "missing"], np.round(own, 2))),
                "samples": fitted.sum(),
                "no_maximum": samples - fitted.sum(),
            }


def _grid(events):
    return [
        Design(family, plan, covariates, events(4 if covariates else 1 + len(shape)))
        for family, (_, shape) in list(FAMILIES.items())[:-1]
        for covariates in (False, True)
        for plan in GRID
    ]


def grid():
    """Ten events, or three for each coefficient."""
    return [(design, ["wald", "auto"]) for design in _grid(lambda size: max(10, 3 * size))]


def smallest():
    """The smallest plans of the work on the half-logistic: 15 units, 5 failures planned."""
    methods = ["wald", "profile", "boot-t", "auto"]
    return [(Design("half-logistic", plan, False, 5), methods) for plan in list(PLANS)[5:]]


def threshold():
    """Whose estimate is far from normal."""
    return [(Design(list(FAMILIES)[-1], "type I", False, 10), ["wald", "boot-t", "auto"])]


def wald():
    """On each side of the number of events below which the summary cautions."""
    return [(d, ["wald"]) for each in (10, 25) for d in _grid(lambda size, k=each: k * size)]


def events():
    """Every method, against the number of events; the slowest at fewer."""
    methods = ["wald", "profile", "rstar", "pivot", "boot-t", "boot-p"]
    counts = [
        (count, methods + ["boot-r"] * (5 <= count <= 10)) for count in (3, 5, 10, 15, 30, 60)
    ]
    return [
        (Design("Weibull", plan, False, count), own)
        for plan in ("type I", "type II")
        for count, own in [*counts, *((count, BIAS_CORRECTED) for count in (5, 10, 30))]
    ]


def record(part, rows):
    new = pd.DataFrame(rows).assign(part=part)
    both = pd.concat([pd.read_csv(RECORD), new]) if RECORD.exists() else new
    keys = ["part", *Design._fields, "method", "quantity"]
    RECORD.parent.mkdir(exist_ok=True)
    both.drop_duplicates(keys, keep="last").set_index(keys).sort_index().to_csv(RECORD)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (grid, smallest, threshold, wald, events)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--only", nargs="*", default=[], help="families and plans")
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--seed", type=int, help="another than the manual's; nothing is recorded")
    options = parser.parse_args()
    families, plans = (set(names) & set(options.only) or names for names in (FAMILIES, PLANS))
    for part in options.parts:
        for design, methods in parts[part]():
            if design.family in families and design.plan in plans:
                start = time.process_time()
                rows = list(misses(design, methods, options.samples, options.seed or 2026))
                shown = [f"{r['quantity']} {r['below']:.1f} {r['above']:.1f}" for r in rows[-4:]]
                print(
                    *design, *shown, f"{time.process_time() - start:.1f} s", sep=" | ", flush=True
                )
                if options.seed is None:
                    record(part, rows)
