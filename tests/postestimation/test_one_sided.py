"""One-sided limits of a new response and of a number of failures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc

VALUES = np.random.default_rng(1).lognormal(1, 0.5, 12)


@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
def test_a_normal_bound_is_students(side, sign):
    table = smc.Normal(VALUES).fit().prediction_interval(side=side, draws=8000, rng=0)
    reach = stats.t.isf(0.05, 11) * VALUES.std(ddof=1) * np.sqrt(1 + 1 / 12)
    assert_allclose(table[side] - VALUES.mean(), sign * reach, rtol=0.02)
    assert table["lower" if sign > 0 else "upper"].item() == -sign * np.inf


@pytest.mark.parametrize(("given", "least"), [(None, 0), (2.0, 2.0)])
def test_the_open_side_is_the_end_of_the_range(given, least):
    results, same = smc.Weibull(VALUES).fit(), {"given": given, "method": "wald", "rng": 0}
    one = results.prediction_interval(np.ones((1, 1)), 0.05, side="upper", **same)
    both = results.prediction_interval(np.ones((1, 1)), 0.1, **same)
    assert_allclose(one.iloc[0], [both["median"].item(), least, both.upper.item()])


def test_a_plug_in_forecast_bound_is_binomial():
    results = smc.Exponential(smc.Surv([3, 10], [1, 0]), freq_weights=[10, 90]).fit()
    chance = -np.expm1(-np.array([5, 30]) * 10 / 930)
    upper, lower = (
        results.forecast([5, 30], side=side, method="plug-in", rng=0) for side in ("upper", "lower")
    )
    assert_allclose(upper.upper, stats.binom.ppf(0.9, 90, chance))
    assert_allclose(lower.lower, stats.binom.ppf(0.1, 90, chance))
    assert (upper.lower == 0).all() and (lower.upper == 90).all()
