"""Run every benchmark script of this folder, with no limit on any library's threads.

Usage: python tests/benchmarks/everything.py [--peers PYTHON] [--no-record] [SCRIPT ...]
"""

import argparse
import os
import subprocess
import sys
import time

from harness import HERE, THREADS

SCRIPTS = {
    path.stem: path
    for path in sorted(HERE.glob("*.py"))
    if "run_cases(" in path.read_text() and path.stem not in ("harness", "everything")
}


def run(name, peers, no_record):
    """Whether the script meets all its targets, and its seconds."""
    environment = {key: value for key, value in os.environ.items() if not key.endswith(THREADS)}
    command = [sys.executable, SCRIPTS[name], *["--no-record"] * no_record]
    command += ["--peers", peers] if peers and '"--peers"' in SCRIPTS[name].read_text() else []
    print(f"\n== {name}", flush=True)
    start = time.perf_counter()
    code = subprocess.run(command, env=environment).returncode
    return not code, time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", help=", ".join(SCRIPTS))
    parser.add_argument("--peers", help="the Python of the peers' environment")
    parser.add_argument("--no-record", action="store_true", help="leave the manual's figures")
    options = parser.parse_args()
    if unknown := set(options.scripts) - set(SCRIPTS):
        parser.error(f"no such script: {', '.join(sorted(unknown))}")
    names = options.scripts or SCRIPTS
    outcomes = {name: run(name, options.peers, options.no_record) for name in names}
    print()
    for name, (met, seconds) in outcomes.items():
        print(f"{name}: {seconds:.0f} s, {'all targets met' if met else 'MISSED one, or failed'}")
    sys.exit(not all(met for met, _ in outcomes.values()))
