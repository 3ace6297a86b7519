"""Seeded awkward problems, each checked by a separate optimiser and, where it can, by an LP.

    python -m tests.studies.stress --first 700000 --count 20000 --out run.tsv --record

The count is shared among the kinds of problem, all or those of --kinds, and each kind's seeds run
from --first. --forms stands for the kinds with forms and flexible hazards. --out adds a line for
each problem as it ends, and skips those that the file holds, so the same command resumes a run;
with --count 0 it only tallies the file. --record writes the tally for the manual. To repeat one
problem, give its kind and seed: --kinds knots --first 17 --count 1.
"""

import argparse
import json
import sys
import time
import warnings
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.optimize.pipeline import maximise
from tests.studies.stress_problems import FORMS, KINDS
from tests.studies.stress_rivals import recedes, rival

GOOD = ("converged", "boundary", "no MLE", "refused")
REFUSALS = (
    *("collinear", "zero in every row"),
    *("outside the data", "has no event", "too few distinct", "event times are tied"),
    *("only one group", "not identified"),
)
COLUMNS = ["seed", "kind", "family", "outcome", "seconds"]
RECORD = Path(__file__).parents[2] / "docs" / "benchmarks" / "stress.json"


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
            warnings.simplefilter("ignore", smc.BackgroundWarning)  # the life tables are made up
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


def line_of(seed, kind, families):
    """The ``COLUMNS`` of one problem."""
    start = time.process_time()
    case = make(seed, kind, [cls for cls in KINDS[kind].classes if cls.__name__ in families])
    outcome = " ".join(check(case).split())[:100]
    return [str(seed), kind, case.cls.__name__, outcome, f"{time.process_time() - start:.3f}"]


def run(kinds, first, count, out=None, families=(), jobs=1):
    """A table of the problems that ``out`` holds, and then of the others that are asked for."""
    kinds = [
        k for k in kinds if not families or any(c.__name__ in families for c in KINDS[k].classes)
    ]
    text = out.read_text() if out and out.exists() else ""
    lines = [line.split("\t") for line in text.splitlines()]
    done, total = {(int(x[0]), x[1]) for x in lines}, sum(KINDS[kind].share for kind in kinds)
    tasks = (
        delayed(line_of)(seed, kind, families)
        for kind in kinds
        for seed in range(first, first + round(count * KINDS[kind].share / total))
        if (seed, kind) not in done
    )
    for line in Parallel(jobs, return_as="generator")(tasks):
        lines.append(line)
        if out:
            with out.open("a") as file:
                file.write("\t".join(line) + "\n")
    return pd.DataFrame(lines, columns=COLUMNS).astype({"seed": int, "seconds": float})


def tally(table):
    """For each kind, the count of each outcome, and every problem that went wrong."""
    found = {}
    for kind, own in table.groupby("kind", sort=False):
        wrong = own[~own.outcome.isin(GOOD)]
        counts = {outcome: int((own.outcome == outcome).sum()) for outcome in GOOD}
        found[kind] = {
            "work": KINDS[kind].work,
            "figures": {"problems": len(own), **counts, "wrong": len(wrong)},
            "wrong": wrong[["seed", "family", "outcome"]].to_dict("records"),
            "seeds": [int(own.seed.min()), int(own.seed.max())],
            "seconds": round(own.seconds.sum()),
            "date": str(date.today()),
        }
    return found


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--forms", action="store_const", const=FORMS, dest="kinds")
    parser.add_argument("--family", nargs="+", default=[], dest="families")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--record", action="store_true")
    options = vars(parser.parse_args())
    recording = options.pop("record")
    found = tally(run(**options))
    wrong = [(kind, *line.values()) for kind, own in found.items() for line in own["wrong"]]
    for line in wrong:
        print(*line)
    figures = {kind: {**own["figures"], "seconds": own["seconds"]} for kind, own in found.items()}
    print(pd.DataFrame(figures).assign(all=lambda table: table.sum(axis=1)).to_string())
    if recording:
        RECORD.parent.mkdir(exist_ok=True)
        RECORD.write_text(json.dumps(found, indent=1) + "\n")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
