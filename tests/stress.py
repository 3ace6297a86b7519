"""Seeded awkward problems, each checked by a separate optimiser and, where it can, by an LP.

    python -m tests.stress --first 100000 --count 20000 --out run.tsv
    python -m tests.stress --tally run.tsv

The seed draws the kind of problem, from all or from those of --kinds; --forms stands for the kinds
with forms and flexible hazards. --out adds a line for each problem as it ends, and skips the seeds
that the file holds, so the same command resumes a run. To repeat one problem, give its kind and
seed: --kinds knots --first 17 --count 1.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.optimize.pipeline import maximise
from tests.stress_problems import FORMS, KINDS
from tests.stress_rivals import recedes, rival

GOOD = ("converged", "boundary", "no MLE", "refused")
REFUSALS = (
    *("collinear", "zero in every row"),
    *("outside the data", "has no event", "too few distinct", "event times are tied"),
    *("only one group", "not identified"),
)
COLUMNS = ["seed", "kind", "family", "outcome", "seconds"]


def make(seed, kind="plain", classes=None):
    with np.errstate(all="ignore"):
        return KINDS[kind].make(seed, classes or KINDS[kind].classes)


def check(case):
    """The outcome of one problem: one of GOOD, or what went wrong."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            warnings.simplefilter("ignore", smc.NonMonotoneWarning)
            warnings.simplefilter("ignore", smc.IdentificationWarning)
            try:
                model = case.cls.from_formula(case.formula, case.frame, **case.keywords)
            except smc.DataError as error:
                empty = any(reason in str(error) for reason in REFUSALS)
                return "refused" if empty else f"wrongly refused: {error}"
            try:
                results = model.fit()
                status, llf, params = results.status, results.llf, results.params.to_numpy()
                regular = results._fit.estimate.irregular is None
                if status == "converged" and regular and not np.all(results.bse > 0):
                    return "converged with no standard errors"
            except smc.NoMLEError as error:
                status, llf, params = "no MLE", -np.inf, None
                if "no local maximum" not in str(error):
                    llf = maximise(model._spec.problem).llf[0]
    except ConvergenceWarning as warning:
        return f"warned: {warning}"
    except Exception as error:
        return f"crashed: {error!r}"
    with np.errstate(all="ignore"):
        exact = recedes(model)
        if exact is not None and exact == (status == "converged"):
            return f"{status}, against the linear program"
        if exact:
            return status
        value, point = rival(model, case, params, status == "converged")
    if value <= llf + 1e-6:
        return status
    if status == "converged":
        return f"converged short: by {value - llf:.1e}"
    # Higher up the same ridge is no contradiction; a higher maximum is.
    again = maximise(model._spec.problem, start=point, keep_start=True)
    if again.converged[0] and again.llf[0] > llf + 1e-6:
        return f"{status} with a higher maximum: by {again.llf[0] - llf:.1e}"
    return status


def line_of(seed, kinds, families):
    """The ``COLUMNS`` of one problem."""
    shares, start = np.array([KINDS[kind].share for kind in kinds]), time.process_time()
    kind = kinds[np.random.default_rng([seed, 1]).choice(len(kinds), p=shares / shares.sum())]
    case = make(seed, kind, [cls for cls in KINDS[kind].classes if cls.__name__ in families])
    outcome = " ".join(check(case).split())[:100]
    return str(seed), kind, case.cls.__name__, outcome, f"{time.process_time() - start:.3f}"


def read(paths):
    """The whole lines of these files."""
    lines = [line.split("\t") for path in paths for line in path.read_text().split("\n")[:-1]]
    return [line for line in lines if len(line) == len(COLUMNS)]


def tally(lines):
    """Print what went wrong, and each kind's outcomes and CPU time. Return whether all is well."""
    table = pd.DataFrame(lines, columns=COLUMNS).drop_duplicates(COLUMNS[:3], keep="last")
    wrong, seconds = table[~table.outcome.isin(GOOD)], table.seconds.astype(float)
    for line in wrong.to_numpy():
        print(*line[:-1])
    counts = pd.crosstab(table.outcome.str.split(":").str[0], table.kind, margins=True).astype(str)
    means = {**seconds.groupby(table.kind).mean(), "All": seconds.mean()}
    counts.loc["seconds each"] = {kind: f"{mean:.3f}" for kind, mean in means.items()}
    print(counts.to_string())
    return wrong.empty


def run(arguments):
    """The lines of the problems that are asked for, after any that ``out`` holds."""
    out, families = arguments.out, set(arguments.family)
    kinds = FORMS if arguments.forms else arguments.kinds
    kinds = [k for k in kinds if not families or families & {c.__name__ for c in KINDS[k].classes}]
    lines = read([out]) if out and out.exists() else []
    done = {int(line[0]) for line in lines}
    seeds = [s for s in range(arguments.first, arguments.first + arguments.count) if s not in done]
    tasks = (delayed(line_of)(seed, kinds, families) for seed in seeds)
    for line in Parallel(arguments.jobs, return_as="generator")(tasks):
        lines.append(line)
        if out:
            with out.open("a") as file:
                file.write("\t".join(line) + "\n")
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--forms", action="store_true")
    parser.add_argument("--family", nargs="+", default=[])
    parser.add_argument("--out", type=Path)
    parser.add_argument("--tally", nargs="+", type=Path)
    arguments = parser.parse_args()
    sys.exit(not tally(read(arguments.tally) if arguments.tally else run(arguments)))
