"""What many tests need."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc

DATA = Path(__file__).parent / "fixtures"
FORMULA = "Surv(time, event) ~ x + g"


def outside(name):
    """A data set of another project's, which is not ours to bundle; skips if it is not at hand."""
    path = Path(__file__).parents[2] / "shared" / "outside" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{path.name} is not at hand")
    return pd.read_csv(path)


def weibull(frame, formula=FORMULA, **keywords):
    return smc.Weibull.from_formula(formula, frame, **keywords).fit()


def assert_same_fit(first, second, rtol=1e-6):
    assert_allclose(first.llf, second.llf, rtol=1e-9, atol=1e-7)
    assert_allclose(np.asarray(first.params), np.asarray(second.params), rtol, rtol)
    assert_allclose(np.asarray(first.bse), np.asarray(second.bse), 10 * rtol)


def assert_rate(hits, expected, slack=0.0):
    """A simulated rate lies within 3.3 standard errors, and ``slack``, of the expected one."""
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert_allclose(np.mean(hits, axis=0), expected, rtol=0, atol=3.3 * error + slack)
