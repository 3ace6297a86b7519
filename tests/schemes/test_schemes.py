"""Schemes: records, refusals, and simulators against theory."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc
from smcensored.schemes import (
    Complete,
    Grouped,
    Hybrid,
    Middle,
    ProgressiveHybrid,
    ProgressiveTypeII,
    Random,
    TypeI,
    TypeII,
)

INF = np.inf
LAW = smc.Weibull.distribution(scale=1.5, shape=1.3)


def exponential(scale):
    return smc.Exponential.distribution(scale=scale)


PLANS = [
    Complete(),
    TypeI(1.2),
    TypeII(7),
    TypeII(9, left=2),
    Hybrid(6, 1.1),
    Hybrid(6, 1.1, kind=2),
    ProgressiveTypeII([3, 0, 2, 0, 2]),
    ProgressiveHybrid([2, 0, 1, 0, 0, 3], 1.0),
    Grouped([0.5, 1, 2, 4, 6]),
    Grouped([0.5, 1, 2], withdrawals=[2, 4]),
    Grouped([0.5, 1, 2], shares=[0.3, 0.5]),
    Random(stats.uniform(0.2, 3)),
    Middle(exponential(1), exponential(2)),
]


@pytest.mark.parametrize("plan", PLANS, ids=repr)
@pytest.mark.parametrize("scale", [1.5, np.full(12, 1.5)], ids=["alike", "by-unit"])
def test_simulation_meets_the_expectations_and_the_plan(plan, scale):
    rows = plan.simulate(smc.Weibull.distribution(scale=scale, shape=1.3), 12, 8000, rng=0)
    failed = rows.upper < INF
    rows = rows.assign(failures=rows["count"] * failed, end=rows.upper.where(failed, rows.lower))
    tests = rows.groupby("replicate").agg({"count": "sum", "failures": "sum", "end": "max"})
    assert (tests["count"] == 12).all()
    for column, expected in [
        ("failures", plan.expected_failures),
        ("end", plan.expected_test_time),
    ]:
        assert abs(tests[column].mean() - expected(LAW, 12)) <= 3.5 * tests[column].sem() + 1e-9
    for _, one in rows[rows.replicate < 30].groupby("replicate"):
        assert smc.Weibull.from_scheme(plan, one).nobs == 12


@pytest.mark.parametrize("plan", PLANS, ids=repr)
def test_censoring_a_sample_keeps_each_lifetime_in_its_row(plan):
    sample = pd.Series(LAW.rvs(12, rng=1).round(1) + 0.1, list("abcdefghijkl"))
    rows = pickle.loads(pickle.dumps(plan)).censor(sample, rng=0)
    assert ((rows.lower <= sample) & (sample <= rows.upper)).all()
    assert plan.rows(rows)["count"].sum() == 12


@pytest.mark.parametrize("scale", [1.0, np.ones(12)])
def test_progressive_spacings_are_independent_exponentials(scale):
    rows = ProgressiveTypeII([3, 0, 2, 0, 2]).simulate(exponential(scale), reps=3000, rng=2)
    times = np.sort(rows.lower[rows.lower == rows.upper].to_numpy().reshape(3000, 5))
    spacings = np.diff(times, prepend=0) * [12, 8, 7, 4, 3]
    assert stats.kstest(spacings, "expon").pvalue.min() > 0.005
    assert np.abs(np.corrcoef(spacings.T) - np.eye(5)).max() < 0.06


def test_expected_test_times_in_closed_form():
    law = exponential(2)
    assert ProgressiveTypeII([3, 0, 2, 0, 2]).expected_test_time(law) == pytest.approx(
        np.sum(2 / np.array([12, 8, 7, 4, 3]))
    )
    assert TypeII(3, n=10).expected_test_time(law) == pytest.approx(2 * (1 / 10 + 1 / 9 + 1 / 8))
    assert Random(exponential(6)).expected_test_time(law, 3) == pytest.approx(
        1.5 * (1 + 1 / 2 + 1 / 3)
    )
    assert Complete(3).expected_test_time(smc.LogLogistic.distribution(scale=1, shape=0.8)) == INF


@pytest.mark.parametrize(
    ("plan", "record", "rows"),
    [
        (TypeI(3, n=5), [2, 1], [(1, 1, 1), (2, 2, 1), (3, INF, 3)]),
        (TypeII(3, n=5, left=1), [1, 2], [(-INF, 1, 1), (1, 1, 1), (2, 2, 1), (2, INF, 2)]),
        (Hybrid(1, 3, n=5, kind=2), [1, 2], [(1, 1, 1), (2, 2, 1), (3, INF, 3)]),
        (Hybrid(2, 1.5, n=5, kind=2), [1, 2], [(1, 1, 1), (2, 2, 1), (2, INF, 3)]),
        (ProgressiveHybrid([2, 1], 3), [1], [(1, 1, 1), (1, INF, 2), (3, INF, 2)]),
        (
            Grouped([1, 2], withdrawals=[3]),
            [4, 1, 2],
            [(-INF, 1, 4), (1, 2, 1), (2, INF, 2), (1, INF, 3)],
        ),
    ],
)
def test_records(plan, record, rows):
    assert_allclose(plan.rows(record), rows)


@pytest.mark.parametrize(
    ("plan", "record", "reason"),
    [
        (TypeI(3, n=5), [1, 4], "ended before the failure at 4"),
        (TypeI(3, n=1), [1, 2], "2 failures"),
        (TypeII(3, n=5), [1, 2], "runs until failure 3"),
        (Hybrid(2, 9, n=5), [1, 2, 3], "ends by failure 2"),
        (Hybrid(1, 1.5, n=5, kind=2), [1, 2], "ended before"),
        (ProgressiveTypeII([1, 1]), [1], "runs until failure 2"),
        (ProgressiveHybrid([1, 1], 2), [1, 3], "ended before"),
        (Complete(3), [1, 2], "3 units"),
        (Complete(), [1, np.nan], "missing"),
        (Grouped([1, 2]), [1, 2], "3 cells"),
        (Grouped([1, 2]), [1, 2.5, 0], "not a count"),
        (Grouped([1, 2], shares=[0.5], n=10), [2, 5, 0], "only 4 were on test"),
        (Grouped([1, 2]), smc.Interval([0, 1], [1, 1.5]), r"the data have 1 in \(1, 1.5\)"),
        (TypeII(1), smc.Surv([1, 2], [1, 0]), r"leaves 1 in \(1, inf\)"),
        (Random(stats.uniform(0, 2)), smc.Surv([3], [1]), "left at 3"),
        (Middle(exponential(1), exponential(1)), smc.Surv([3], [0]), "width inf"),
    ],
)
def test_impossible_records(plan, record, reason):
    with pytest.raises(smc.DataError, match=reason):
        smc.Weibull.from_scheme(plan, record)


def test_a_regression_is_checked_against_its_scheme(frame):
    with pytest.raises(smc.DataError, match="could not have produced"):
        smc.Weibull.from_formula("Surv(time, event) ~ x", frame, scheme=TypeI(100))


def test_middle_censored_exponential_theory():
    plan = Middle(exponential(1), exponential(2))
    assert plan.probability_exact(exponential(1)) == pytest.approx(2 / 3)
    assert plan.information(1) == pytest.approx(0.873866, abs=1e-6)
    theta, alpha, beta = 2.5, 1, 0.5
    p = (alpha * beta + beta * theta + theta**2) / ((alpha + theta) * (beta + theta))
    information = (
        p / theta**2
        + alpha * beta / (alpha + theta) * 2 * special.zeta(3, 1 + beta / theta) / theta**3
    )
    assert plan.asymptotic_variance(theta, 400) == pytest.approx(1 / (400 * information))
    study = smc.monte_carlo(smc.Exponential, {"scale": 1 / theta}, plan, 400, 3000, rng=0).summary()
    row = study.set_index("parameter").loc["rate"]
    assert abs(row.mse - 1 / (400 * information)) < 3 * row.mse_se
