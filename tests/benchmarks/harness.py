"""Timing, running the peers on the same data, and recording the figures for the manual.

A script lists its cases in `run_cases`. Whatever a case passes to `report` is kept, under the first
line of its docstring, in docs/benchmarks/SCRIPT.json. Nothing here sets a number of threads: every
library runs as it does for a user.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import traceback
import tracemalloc
from contextlib import contextmanager
from datetime import date
from importlib.metadata import version
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
RECORDS = HERE.parents[1] / "docs" / "benchmarks"
THREADS = "_NUM_THREADS"  # how the variables end that set a library's threads
PATIENCE = 3  # seconds of calls, after which one is not repeated: a long call varies little
_figures, _versions = {}, {}  # of the case that is running


def median_time(function, repeats, clock=time.perf_counter):
    """The median seconds of at most so many calls, and the last result."""
    times = []
    while len(times) < repeats and sum(times) < PATIENCE:
        result = None  # so that two large results are never held at once
        start = clock()
        result = function()
        times.append(clock() - start)
    return median(times), result


def in_turn(functions, repeats):
    """The median seconds of each function. They take turns, so a slow spell falls on all."""
    rounds = [[median_time(function, 1)[0] for function in functions] for _ in range(repeats)]
    return [median(times) for times in zip(*rounds)]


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
        command = ["Rscript", HERE / "peer.R", folder, expression, str(repeats), str(PATIENCE)]
        words = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    _versions["R"], _versions["R's survival"] = words[:2]
    return float(words[2]), [float(word) for word in words[3:]]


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
    seconds, llf, _versions[library] = json.loads(done.stdout.splitlines()[-1])
    return seconds, llf


def report(name, value, target=None, most=False):
    """Record a figure, print it beside its target, and return whether it meets it."""
    _figures[name] = float(f"{value:.3g}")
    met = target is None or (value <= target if most else value >= target)
    goal = "" if target is None else f"  (target {'<=' if most else '>='} {target:g})"
    print(f"  {name}: {value:,.3g}{goal}{'' if met else '  MISSED'}", flush=True)
    return met


def _record(cases, case, topic):
    """Replace this case's figures in the script's file, and keep those of its other cases."""
    path = RECORDS / f"{Path(sys.argv[0]).stem}.json"
    found = json.loads(path.read_text()) if path.exists() else {}
    ours = {name: version(name) for name in ("numpy", "scipy", "pandas", "statsmodels")}
    versions = {"Python": platform.python_version(), **ours, **_versions}
    machine = [f"{platform.system()} {platform.machine()}", f"{os.cpu_count()} cores"]
    machine += [f"{key}={value}" for key, value in os.environ.items() if key.endswith(THREADS)]
    found[case.__name__] = {
        "topic": topic,
        "work": case.__doc__.splitlines()[0],
        "figures": _figures,
        "date": str(date.today()),
        "machine": ", ".join(machine),
        "busy": hasattr(os, "getloadavg") and os.getloadavg()[0] > 2 * os.cpu_count(),
        "versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
    }
    kept = {own.__name__: found[own.__name__] for own in cases if own.__name__ in found}
    RECORDS.mkdir(exist_ok=True)
    path.write_text(json.dumps(kept, indent=1) + "\n")


def run_cases(cases, parser):
    """Run the cases that the command line names, or all; exit with 1 if one misses or fails."""
    parser.add_argument("cases", nargs="*", help=", ".join(case.__name__ for case in cases))
    parser.add_argument("--no-record", action="store_true", help="leave the manual's figures")
    options = vars(parser.parse_args())
    wanted, recording, outcomes = options.pop("cases"), not options.pop("no_record"), []
    if unknown := set(wanted) - {case.__name__ for case in cases}:
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    for case in cases:
        if case.__name__ in wanted or not wanted:
            print(f"{case.__name__}: {case.__doc__}", flush=True)
            _figures.clear()
            _versions.clear()
            try:
                outcomes.append(case(**options))
            except Exception:  # the other cases still run
                traceback.print_exc()
                outcomes.append(False)
            else:
                if recording:
                    _record(cases, case, sys.modules["__main__"].__doc__.splitlines()[0])
    sys.exit(not all(outcomes))
