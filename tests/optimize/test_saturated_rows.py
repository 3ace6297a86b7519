"""A huge covariate on a row that is surely censored does not make its slope diverge."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import assert_same_fit


def skewed(seed, cls):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 6, 300)
    if cls is smc.Normal:
        y = np.minimum(0.5 * x + rng.normal(size=300), 1)
    else:
        y = np.minimum(np.exp(np.minimum(0.5 * x, 50)) * rng.weibull(1.5, 300), 2)
    return pd.DataFrame({"x": x, "y": y, "event": y < y.max()})


@pytest.mark.parametrize("cls", [smc.Normal, smc.Weibull, smc.LogNormal])
@pytest.mark.parametrize("seed", range(4))
def test_the_fit_is_that_without_the_saturated_rows(cls, seed):
    frame = skewed(seed, cls)
    whole, few = (
        cls.from_formula("Surv(y, event) ~ x", rows).fit() for rows in (frame, frame[frame.x < 200])
    )
    assert whole.converged
    assert_same_fit(whole, few, 1e-5)
    assert_allclose(whole.conf_int(method="profile"), few.conf_int(method="profile"), 1e-4)
    robust = [fit.get_robustcov_results("HC0").bse for fit in (whole, few)]
    assert_allclose(*robust, 1e-4)


def test_a_group_with_no_events_still_diverges():
    frame = skewed(0, smc.Normal).assign(far=lambda d: d.x > 50)
    with pytest.warns(smc.BoundaryWarning, match="far"):
        smc.Normal.from_formula("Surv(y, event) ~ x + far", frame).fit()
