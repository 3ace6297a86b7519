"""What each release pickled opens in a new process, through plain ``pickle.load``."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

PATHS = sorted(Path(__file__).with_name("pickles").glob("*/*.pickle"))
OPEN = """
import json, pathlib, pickle, sys, traceback
import numpy as np, pandas as pd

out = {}
for path in map(pathlib.Path, sys.argv[1:]):
    try:
        with path.open("rb") as file:
            saved = pickle.load(file)
        import smcensored as smc
        out[str(path)] = values = {}
        for expression in json.loads(path.with_suffix(".json").read_text())["values"]:
            array = np.asarray(eval(expression))
            array = array if array.dtype.kind == "U" else array.astype(float)
            values[expression] = array.tolist()
    except Exception:
        out[str(path)] = traceback.format_exc()
print(json.dumps(out))
"""


def record(path):
    return json.loads(path.with_suffix(".json").read_text())


def runs_here(path):
    return record(path)["python"] in (None, list(sys.version_info[:2]))


@pytest.fixture(scope="module")
def opened():
    command = [sys.executable, "-c", OPEN, *filter(runs_here, PATHS)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("path", PATHS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_opens_whole(path, opened):
    if not runs_here(path):
        pytest.skip("It holds byte code of another Python.")
    now = opened[str(path)]
    assert isinstance(now, dict), now
    for expression, then in record(path)["values"].items():
        if np.asarray(then).dtype.kind == "U":
            assert now[expression] == then
        else:
            assert_allclose(now[expression], then, rtol=1e-4, atol=1e-7, err_msg=expression)
