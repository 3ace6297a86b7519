"""Nonparametric estimates and residuals, against R's survival package and scipy."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight

import smcensored as smc
from smcensored.data.rows import INTERVAL
from tests.distributions.test_conformance import reference
from tests.families import REGULAR, censor
from tests.tools import DATA, FORMULA, weibull

R = {
    key: np.array(value) for key, value in json.loads((DATA / "survival.json").read_text()).items()
}
FORMULAS = {
    "motorettes": "Surv(hours, failed) ~ temp",
    "breast_cosmesis": "Interval(lower, upper) ~ treatment",
    "tobin": "Tobit(durable) ~ age + quant",
}
CLASSES = {
    "weibull": smc.Weibull,
    "lognormal": smc.LogNormal,
    "loglogistic": smc.LogLogistic,
    "gaussian": smc.Normal,
}


@pytest.mark.parametrize("case", [key.removesuffix(" score") for key in R if key.endswith("score")])
def test_residuals_equal_survreg(case):
    name, dist = case.split()
    results = CLASSES[dist].from_formula(FORMULAS[name], smc.datasets.load(name)).fit()
    assert_allclose(results.residuals("score")["Intercept"], R[f"{case} score"], atol=1e-6)
    change = results.dfbeta().to_numpy() * np.where(
        results.params.index == "shape_Intercept", -1, 1
    )
    # For a row with two bounds, survival 3.5-3 has the wrong sign on the score of log(scale): its
    # dfbetas do not sum to zero. Those rows are tested by leaving them out.
    one_bound = results.model._spec.sample.rows.kinds() != INTERVAL
    expected = R[f"{case} dfbeta"].reshape(change.T.shape).T
    assert_allclose(change[one_bound], expected[one_bound], rtol=1e-4, atol=1e-8)
    deviance = R[f"{case} deviance"].copy()
    if dist == "weibull" and not one_bound.all():  # survreg's saturated likelihood is off there too
        low, high = results.get_distribution().cumhazard(results.endog.T)[:, ~one_bound]
        best = (low / high) ** (low / (high - low)) * (1 - low / high)
        gain = np.log(best / (np.exp(-low) - np.exp(-high)))
        deviance[~one_bound] = np.copysign(np.sqrt(2 * gain), deviance[~one_bound])
    assert_allclose(results.residuals("deviance"), deviance, atol=1e-5)


def test_right_censored_residuals_are_the_classical_ones(frame):
    results = weibull(frame, entry=frame.time / 3, freq_weights="k")
    law = results.get_distribution()
    hazard = law.cumhazard(frame.time) - law.cumhazard(frame.time / 3)
    martingale = frame.event - hazard
    assert_allclose(results.residuals("cox-snell"), hazard)
    assert_allclose(results.residuals("martingale"), martingale)
    deviance = -np.sign(martingale) * np.sqrt(-2 * (martingale + frame.event * np.log(hazard)))
    assert_allclose(results.residuals("deviance"), deviance, atol=1e-5)


@pytest.mark.parametrize("row", [0, 3, 10])
def test_dfbeta_is_close_to_leaving_a_row_out(row):
    data, formula = smc.datasets.load("breast_cosmesis"), FORMULAS["breast_cosmesis"]
    results = weibull(data, formula)
    assert_allclose(
        results.dfbeta().loc[row],
        results.params - weibull(data.drop(row), formula).params,
        atol=2.5e-3,
    )


@pytest.mark.parametrize("cls", REGULAR, ids=lambda cls: cls.__name__)
def test_residuals_of_every_family(cls):
    results = reference(cls)[1]
    assert stats.kstest(results.residuals("quantile", rng=0), "norm").pvalue > 0.01
    assert abs(results.residuals("martingale").mean()) < 0.1
    assert np.corrcoef(results.residuals(), results.residuals("quantile", rng=0))[0, 1] > 0.8


def test_kaplan_meier_equals_r_and_statsmodels():
    data = smc.datasets.load("motorettes")
    entry = np.where((np.arange(1, 41) % 3 == 0) & (data.hours > 408), 408, 0)
    table = smc.kaplan_meier("Surv(hours, failed)", data, entry=entry).reset_index()
    for ours, theirs in zip(
        table.drop(columns="events"), ["time", "n.risk", "surv", "std.err", "lower", "upper"]
    ):
        assert_allclose(table[ours], R[f"km {theirs}"], rtol=1e-7)
    counted = data.value_counts().reset_index()
    grouped, hot = (
        smc.kaplan_meier("Surv(hours, failed)", counted, "temp", freq_weights="count"),
        data[data.temp == 190],
    )
    expected = SurvfuncRight(hot.hours, hot.failed)
    assert_allclose(
        grouped.loc[190, ["sf", "std_err"]].T, [expected.surv_prob, expected.surv_prob_se]
    )


def test_turnbull_on_the_breast_data():
    data = smc.datasets.load("breast_cosmesis").fillna(np.inf)
    table = smc.turnbull("Interval(lower, upper)", data)
    # R stops its plain EM early, and puts each fall at the middle of its interval.
    ours = np.append(1, table.sf)[
        np.searchsorted((table.lower + table.upper) / 2, R["turnbull time"], "right")
    ]
    assert_allclose(ours, R["turnbull surv"], atol=0.01)
    points = np.arange(0.5, 62, 0.5)
    lower, upper = data.lower.to_numpy()[:, None], data.upper.to_numpy()[:, None]
    covers = ((lower < points) | (lower == upper)) & (lower <= points) & (points <= upper)
    mass = np.full(len(points), 1 / len(points))
    for _ in range(20000):
        mass *= (1 / (covers @ mass)) @ covers / len(data)
    assert_allclose(
        table.sf[:-1], 1 - np.cumsum(mass)[np.searchsorted(points, table.upper[:-1])], atol=1e-5
    )


def test_turnbull_reduces_to_known_estimates(frame):
    table = smc.turnbull("Surv(time, event)", frame)
    assert_allclose(
        table.sf[table.upper < np.inf], smc.kaplan_meier("Surv(time, event)", frame).sf, atol=1e-7
    )
    visit, failed = np.sort(frame.z.to_numpy()), frame.event.to_numpy()
    table = smc.turnbull(
        smc.Interval(np.where(failed, np.nan, visit), np.where(failed, visit, np.nan))
    )
    cdf = np.append(0, 1 - table.sf)[np.searchsorted(table.upper, visit, "right")]
    assert_allclose(cdf, optimize.isotonic_regression(failed).x, atol=1e-7)


def test_turnbull_needs_no_square_array():
    rng, law = np.random.default_rng(0), stats.expon()
    response = smc.Interval(*censor(law.rvs(20000, rng), "interval", 0.1, rng, law.ppf))
    tracemalloc.start()
    table = smc.turnbull(response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20000 * 1000
    assert np.abs(table.sf - law.sf(table.upper))[:-1].max() < 0.03


def test_ttt():
    y = np.sort(smc.datasets.load("guinea_pigs").days)
    j = np.arange(1, 73)
    assert_allclose(smc.ttt(y).T, [j / 72, (np.cumsum(y) + (72 - j) * y) / y.sum()])
    assert_allclose(smc.ttt(smc.Surv([1, 2, 4], [1, 0, 1])).ttt, [3 / 7, 1])


def test_what_does_not_suit_is_refused(frame):
    with pytest.raises(smc.DataError, match="Use turnbull"):
        smc.kaplan_meier(smc.Interval([1, 2], [2, 3]))
    with pytest.raises(ValueError, match="by="):
        smc.kaplan_meier(FORMULA, frame)
    with pytest.warns(smc.DroppedRowsWarning):
        assert smc.kaplan_meier(pd.Series([1, np.nan, 2])).attrs["dropped"] == 1
