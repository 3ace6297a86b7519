"""Fits and limits equal those of the releases."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released.fits import FILE, evaluate

GOLDEN = json.loads(FILE.read_text())


@pytest.mark.parametrize("case", GOLDEN)
def test_golden(case):
    then, now = GOLDEN[case], evaluate(case)
    if "table" in then:
        assert_allclose(now["table"], then["table"], rtol=1e-4, atol=1e-6)
        return
    assert now["status"] == then["status"]
    # Toward a supremum, each path stops at its own height.
    assert now["llf"] == pytest.approx(
        then["llf"], abs=1e-5 if then["status"] == "converged" else 1e-2
    )
    if "bse" in then:
        assert_allclose(now["bse"], then["bse"], rtol=1e-3)
        unit = np.nan_to_num(then["bse"], nan=1e-2)
        assert_allclose((np.array(now["params"]) - then["params"]) / unit, 0, atol=1e-3)
