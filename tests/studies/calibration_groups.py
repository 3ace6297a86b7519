"""The bias of estimates and the coverage of 95% profile limits, with 100 groups of four rows.

Profile limits cover just where the likelihood-ratio test accepts the true value, which takes one
more fit and no search. So that is what is counted; ``--limits`` makes the limits themselves.
The figures go to docs/benchmarks/random_effects.json.

Usage: python -m tests.studies.calibration_groups [--reps 1000] [--limits] [CASE ...]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import stats

import smcensored as smc
from smcensored import schemes
from smcensored.inference.constraints import Constraints
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals.confidence_limits import Intervals
from smcensored.inference.replication import Study
from smcensored.inference.targets.target import Contrasts
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.optimize.pipeline import maximise
from tests.studies.records import record_case

GROUPS = np.arange(400) // 4
DESIGN = np.column_stack([np.ones(400), np.random.default_rng(0).normal(size=400)])
TRUTH = np.array([1, 0.5, np.log(1.5), np.log(0.8)])
CASES = {
    "gamma": (smc.Weibull, "gamma", schemes.TypeI(5)),
    "inverse-gaussian": (smc.Weibull, "inverse-gaussian", schemes.TypeI(5)),
    "lognormal": (smc.Weibull, "lognormal", schemes.TypeI(5)),
    "interval": (smc.Weibull, "gamma", schemes.Grouped([1, 2, 4, 6])),
    "tobit": (smc.Normal, None, schemes.TypeI(2)),
}


def study(case, reps, limits=False):
    cls, frailty, scheme = CASES[case]
    spec = cls(np.ones(400), DESIGN, groups=GROUPS, frailty=frailty)._spec
    simulator = Study(spec.problem, spec.preconditioner, None, scheme=scheme).simulator(TRUTH)
    problem = simulator(reps, np.random.default_rng(1))
    found, covered = maximise(problem, start=TRUTH), []
    for row in np.eye(len(TRUTH))[:, None]:
        if limits:
            made = Study(problem, Preconditioner(problem), None)
            intervals = Intervals(Estimate.of(found, np.arange(reps)), lambda: made, "profile", [])  # noqa: B023
            lower, upper = (end.ravel() for end in intervals(Contrasts(row), 0.05)[2:])
            covered.append((lower < row @ TRUTH) & (row @ TRUTH < upper))
        else:
            held = Constraints.of(row, row @ TRUTH, problem.predictors)
            null = maximise(held.problem(problem), start=found.params[:, held.free])
            covered.append(2 * (found.llf - null.llf) < stats.chi2.isf(0.05, 1))
    errors = found.params[found.converged] - TRUTH
    columns = {"bias": errors.mean(0), "sd": errors.std(0), "coverage": np.mean(covered, 1)}
    return pd.DataFrame(columns, spec.names).assign(not_converged=reps - len(errors))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--limits", action="store_true")
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    for name in arguments.cases:
        table = study(name, arguments.reps, arguments.limits).round(4)
        figures = {"samples": arguments.reps, "not_converged": int(table.not_converged.iloc[0])}
        figures |= table[["bias", "sd", "coverage"]].to_dict()
        record_case("random_effects", name, figures)
