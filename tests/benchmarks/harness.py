"""Timing, and running the peers on the same data.

Import this before numpy: it holds BLAS to one thread, here and in the peers.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

HERE = Path(__file__).parent


def median_time(function, repeats, clock=time.perf_counter):
    """The median seconds of a call, and the last result."""
    times = []
    for _ in range(repeats):
        result = None  # so that two large results are never held at once
        start = clock()
        result = function()
        times.append(clock() - start)
    return sorted(times)[repeats // 2], result


def peak_memory(function):
    """The most bytes that a call holds at once, beyond what was there before."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@contextmanager
def exported(frame):
    """A folder with each column as raw doubles, or as lines of text, which loses no digit."""
    with tempfile.TemporaryDirectory() as folder:
        for name, column in frame.items():
            if column.dtype.kind in "fiub":
                column.to_numpy(float).tofile(Path(folder, f"{name}.bin"))
            else:
                Path(folder, f"{name}.txt").write_text("\n".join(column) + "\n")
        yield folder


def in_r(frame, expression, repeats):
    """The median seconds of an R expression on the data frame ``d``, and its numeric value."""
    with exported(frame) as folder:
        command = ["Rscript", HERE / "peer.R", folder, expression, str(repeats)]
        words = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    return float(words[0]), [float(word) for word in words[1:]]


def in_python(python, library, frame, case, repeats, timeout):
    """The median seconds and log-likelihood of a Python peer, or why there are none."""
    with exported(frame) as folder:
        command = [python, HERE / "peer.py", folder, library, json.dumps(case), str(repeats)]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
        except subprocess.TimeoutExpired:
            return f"over {timeout} s"
    if done.returncode:
        return "failed: " + done.stderr.strip().splitlines()[-1][:70]
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def report(name, value, target=None, most=False):
    """Print a figure beside its target, and return whether it meets it."""
    met = target is None or (value <= target if most else value >= target)
    goal = "" if target is None else f"  (target {'<=' if most else '>='} {target:g})"
    print(f"  {name}: {value:,.3g}{goal}{'' if met else '  MISSED'}", flush=True)
    return met


def run_cases(cases, parser):
    """Run the cases that the command line names, or all; exit with 1 if a target is missed."""
    parser.add_argument("cases", nargs="*", help=", ".join(case.__name__ for case in cases))
    options = vars(parser.parse_args())
    wanted, outcomes = options.pop("cases"), []
    for case in cases:
        if case.__name__ in wanted or not wanted:
            print(f"{case.__name__}: {case.__doc__}", flush=True)
            outcomes.append(case(**options))
    sys.exit(not all(outcomes))
