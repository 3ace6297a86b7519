"""Rows that count very many units cost no more than their number."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored.schemes import Grouped, TypeI, TypeII
from tests.tools import assert_rate


@pytest.fixture(autouse=True)
def no_room_for_a_row_for_each_unit(monkeypatch):
    monkeypatch.setattr(smc.limits, "max_bytes", 2**23)


def fit(rows, terms="1", **keywords):
    formula = f"Interval(lower, upper) ~ {terms}"
    return smc.Weibull.from_formula(formula, rows, freq_weights="count", **keywords).fit()


def field_data(rng, plans):
    """Two million units in two groups, each with its own plan."""
    laws = (stats.weibull_min(1.5, scale=scale) for scale in (2000, 3000))
    parts = [plan._simulate(law, 10**6, 1, rng).select(0) for plan, law in zip(plans, laws)]
    frames = [pd.DataFrame({"lower": p.lower, "upper": p.upper, "count": p.counts}) for p in parts]
    rows = pd.concat(frames, keys=[0, 1], names=["x"]).reset_index("x")
    return rows.groupby(["x", "lower", "upper"], as_index=False).sum()


@pytest.mark.parametrize("plans", [[TypeI(2), TypeI(3.5)], [Grouped([900, 2500])] * 2], ids=str)
def test_gof_keeps_its_size(plans):
    rng = np.random.default_rng(0)
    pvalues = np.array([fit(field_data(rng, plans), "x").gof(19, rng).pvalue for _ in range(100)])
    assert_rate(pvalues <= 0.05, 0.05)
    assert_rate(pvalues <= 0.5, 0.5)


def test_ties_among_a_million_failures_are_rejected():
    rows = {
        "lower": [1, 2, 3, 4, 2.5, 5],
        "upper": [1, 2, 3, 4, np.inf, np.inf],
        "count": [333_333] * 6,
    }
    assert fit(rows).gof(19, rng=0).pvalue.tolist() == [0.05] * 3


def test_counted_replicates_are_those_of_single_units(monkeypatch):
    rows = {
        "lower": [0, 1, 2, 3, 2.5, 5, 0, 4],
        "upper": [0.5, 1, 2, 3, np.inf, np.inf, 1.5, np.inf],
        "count": [500] * 8,
        "x": [0, 1] * 4,
        "entry": [0, 0, 1, 1, 0, 2, 0, 0],
    }
    results, totals = fit(rows, "x", entry="entry"), []
    for ties in (False, True):
        problem = results._fit.study().simulator(results.params.to_numpy(), ties)(
            100, np.random.default_rng(0)
        )
        drawn, x = problem.rows, problem.predictors[0].matrix[:, 1]
        each = [
            drawn.upper == np.inf,
            drawn.lower == -np.inf,
            drawn.lower.clip(0),
            x * drawn.upper.clip(0, 9),
        ]
        totals.append([(drawn.counts * a).sum(-1).mean() for a in each])
        assert (len(drawn) < 1000) == ties
    assert_allclose(*totals, rtol=0.015)


@pytest.mark.parametrize("plan", [TypeII(8, 2 * 10**6), TypeI(5e-6, 2 * 10**6)], ids=str)
def test_a_life_test_draws_only_the_first_lifetimes(plan):
    rows = plan._simulate(stats.expon(), plan.n, 2000, np.random.default_rng(0))
    assert len(rows) < 100
    assert rows.counts.sum() == plan.n
    failures, end = (rows.upper < np.inf).sum(1).mean(), rows.lower.max(1).mean()
    assert_allclose([failures, end], [8, 4e-6] if plan.failures else [10, 5e-6], rtol=0.03)


def test_withdrawals_are_shared_between_groups():
    plan, rng = Grouped([1, 2], [3000]), np.random.default_rng(0)
    x = np.arange(10_000) % 2
    rows = plan.simulate(smc.Weibull.distribution(scale=2 + x, shape=2), rng=rng).assign(x=x)
    results = fit(rows.groupby(["x", "lower", "upper"], as_index=False).sum(), "x", scheme=plan)
    assert_allclose(results.conf_int(method="boot-p", rng=0), results.conf_int(), atol=0.008)


def test_the_quantile_plot_draws_a_bounded_number_of_points():
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    results = fit(field_data(np.random.default_rng(0), [Grouped([900, 2500])] * 2), "x")
    smc.graphics.plot_residuals(results, "quantile", rng=0, ax=ax)
    x, y = ax.lines[0].get_data()
    assert len(x) < 25_000
    assert np.abs(x - y)[np.abs(x) < 2].max() < 0.06
