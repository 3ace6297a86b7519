"""Nonparametric estimates under sampling weights, against R's survfit and against counts."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smcensored as smc
from tests.tools import DATA

SURVFIT = json.loads((DATA / "weighted_survfit.json").read_text())
RESPONSE, LATE = "Surv(months, cause != 'censored')", "Surv(entry, months, cause != 'censored')"


@pytest.fixture(scope="module")
def patients():
    table = smc.datasets.load("mgus2")
    number = np.arange(1, len(table) + 1)
    return table.assign(
        entry=np.where(number % 3 == 0, table.months // 2, 0),
        w=0.3 + (number % 7) ** 2 / 3 + 5 * (table.cause == "progression"),
        count=number % 3,
        half=number % 2,
    )


def at_times(table):
    return table.reindex(np.array(SURVFIT["time"], float), method="ffill")


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_kaplan_meier_is_the_robust_survfit(patients, unit):
    table = at_times(smc.kaplan_meier(LATE, patients, sample_weights=unit * patients.w))
    for name in ("sf", "std_err", "lower", "upper"):
        assert_allclose(table[name], SURVFIT[name], rtol=1e-7)


def test_aalen_johansen_is_survfit(patients):
    table = smc.aalen_johansen(LATE, patients, cause="cause", sample_weights="w").loc["progression"]
    assert_allclose(at_times(table).incidence, SURVFIT["incidence"], rtol=1e-7)
    assert_allclose(at_times(table).std_err, SURVFIT["incidence_err"], rtol=1e-7)


@pytest.mark.parametrize(
    ("estimate", "more"), [(smc.kaplan_meier, {}), (smc.aalen_johansen, {"cause": "cause"})]
)
def test_numbers_at_risk_and_of_events_are_people(patients, estimate, more):
    plain, weighted = (
        estimate(LATE, patients, "half", sample_weights=w, **more) for w in (None, "w")
    )
    assert_array_equal(weighted[["at_risk", "events"]], plain[["at_risk", "events"]])


@pytest.mark.parametrize("estimate", [smc.kaplan_meier, smc.turnbull, smc.ttt])
def test_counts_repeat_weighted_rows_and_equal_weights_change_nothing(patients, estimate):
    counted = estimate(RESPONSE, patients, freq_weights="count", sample_weights="half")
    kept = patients[patients.half == 1]
    assert_allclose(counted, estimate(RESPONSE, kept, freq_weights="count"), atol=1e-7)
    patients = patients.assign(months=patients.months + patients.index / 1e4)  # no order in ties
    repeated = patients.loc[patients.index.repeat(patients["count"])]
    assert_allclose(
        estimate(RESPONSE, patients, freq_weights="count", sample_weights="w"),
        estimate(RESPONSE, repeated, sample_weights="w"),
        atol=1e-7,
    )


def test_turnbull_and_ttt_follow_the_weights():
    times, weights = [1.0, 2.0, 4.0], [0.5, 1.0, 2.5]
    assert_allclose(smc.turnbull(times, sample_weights=weights).mass, [1 / 8, 2 / 8, 5 / 8], 1e-6)
    expected = [[1 / 8, 4 / 12.5], [3 / 8, 7.5 / 12.5], [1, 1]]
    assert_allclose(smc.ttt(times, sample_weights=weights), expected)


def test_survival_ends_at_zero_whatever_the_rounding():
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = smc.kaplan_meier(rng.integers(1, 4, 30), sample_weights=rng.random(30))
        assert table.sf.iloc[-1] == 0 and (table.std_err.iloc[:-1] < 0.2).all()


@pytest.mark.parametrize("competing", [False, True])
def test_the_table_under_a_plot_counts_people(patients, competing):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    few = patients[:200].assign(w=lambda d: 1 + 9 * d.half)
    cls, more = (smc.CompetingRisks, {"cause": "cause"}) if competing else (smc.Weibull, {})
    results = cls.from_formula(f"{RESPONSE} ~ 1", few, sample_weights="w", **more).fit()
    plot = smc.graphics.plot_incidence if competing else smc.graphics.plot_survival
    figure = plot(results, by="half", alpha=None, at_risk=[0, 60])
    shown = [int(text) for words in figure.axes[0].texts if (text := words.get_text()).isdigit()]
    pyplot.close(figure)
    followed = pd.DataFrame({time: few.months >= time for time in (0, 60)})
    assert shown == followed.groupby(few.half).sum().to_numpy().ravel().tolist()
