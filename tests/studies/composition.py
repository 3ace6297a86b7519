"""Make every public call after a fit of each feature, and of a sample of the pairs of features.

    python -m tests.studies.composition [--pairs 30] [--calls gof ...] [--models gamma+odds ...]

Each call must give finite numbers or a refusal from the table of combinations. This prints each
that does neither, and the tally.
"""

import argparse
import sys
import time
from collections import Counter

import matplotlib
import numpy as np

from tests import sweep


def models(pairs, seed):
    """The plain Weibull, each feature alone, and so many pairs, drawn at random."""
    chosen = np.random.default_rng(seed).permutation(len(sweep.PAIRS))[:pairs]
    return [(), *((name,) for name in sweep.CHOICES), *(sweep.PAIRS[k] for k in chosen)]


def run(names, calls):
    """The tally of one model's outcomes. Each fault is printed."""
    title, tally, start = "+".join(names) or "plain", Counter(), time.process_time()
    try:
        fit = sweep.fitted(*names)
    except ValueError as error:
        if not sweep.is_from_table(error):
            raise
        return Counter({"models refused": 1})
    for call in calls:
        found = sweep.outcome(call, fit)
        tally[found if found in sweep.SOUND else "faults"] += 1
        if found not in sweep.SOUND:
            print(f"{title} | {call} | {found[:200]}", flush=True)
    print(f"# {title}: {time.process_time() - start:.1f} s", file=sys.stderr, flush=True)
    return tally + Counter({"models fitted": 1})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--calls", nargs="*", default=list(sweep.CALLS))
    parser.add_argument("--models", nargs="*", type=lambda text: tuple(text.split("+")))
    given = parser.parse_args()
    matplotlib.use("agg")
    chosen = given.models or models(given.pairs, given.seed)
    tally = sum((run(names, given.calls) for names in chosen), Counter())
    print(dict(tally))
    return bool(tally["faults"])


if __name__ == "__main__":
    sys.exit(main())
