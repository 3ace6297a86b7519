"""The Aalen-Johansen estimate, and its plot beside a fit."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import DATA

RESPONSE = "Surv(months, cause != 'censored')"


@pytest.fixture
def patients():
    frame = smc.datasets.load("mgus2")
    yield frame.assign(entry=np.where((frame.index + 1) % 3 == 0, frame.months // 2, 0))
    pyplot.close("all")


@pytest.mark.parametrize(("name", "entry"), [("plain", None), ("late", "entry")])
def test_matches_survfit(patients, name, entry):
    theirs = json.loads((DATA / "incidence.json").read_text())
    table = smc.aalen_johansen(RESPONSE, patients, cause="cause", entry=entry)
    for cause in ("death", "progression"):
        ours = table.loc[cause].loc[theirs["time"]]
        for column in ("incidence", "std_err"):
            assert_allclose(ours[column], theirs[f"{name} {cause} {column}"], 1e-7, 1e-12)
    survival = smc.kaplan_meier(RESPONSE, patients, entry=entry).sf
    assert_allclose(table.incidence.groupby("time").sum() + survival, 1, 1e-13)


def test_one_cause_is_kaplan_meier(patients):
    response = smc.Surv(patients.months, patients.cause == "death")
    table = smc.aalen_johansen(response, cause=patients.cause).loc["death"].iloc[:-1]
    survival = smc.kaplan_meier(response).iloc[:-1]
    assert_allclose(table[["incidence", "lower", "upper"]], 1 - survival[["sf", "upper", "lower"]])
    assert_allclose(table.std_err, survival.std_err)


def test_counts_groups_and_masked_causes(patients):
    patients = patients.assign(n=patients.index % 3)
    patients.loc[patients.index[patients.cause == "death"][:40], "cause"] = None
    counted = smc.aalen_johansen(RESPONSE, patients, "sex", cause="cause", freq_weights="n")
    repeated = patients.loc[patients.index.repeat(patients.n)].query("sex == 'F'")
    pd.testing.assert_frame_equal(
        counted.loc["F"], smc.aalen_johansen(RESPONSE, repeated, cause="cause")
    )
    masked = counted.xs("(masked)", level="cause").events.sum()
    assert masked == patients.n[patients.cause.isna()].sum()
    assert counted.attrs["dropped"] == 0


def test_the_plot_draws_the_mean_incidence_over_the_estimate(patients):
    few = patients.iloc[:300]
    fit = smc.CompetingRisks.from_formula(f"{RESPONSE} ~ age", few, cause="cause").fit()
    at = [0.5, 30, 300]
    curve, steps = smc.graphics.plot_incidence(fit, at=at, cause="death").axes[0].lines
    exact = fit.predict(which="incidence", at=at, cause="death").mean()
    assert_allclose(curve.get_ydata(), exact, atol=1e-4)
    estimate = smc.aalen_johansen(RESPONSE, few, cause="cause").loc["death"].incidence
    assert_allclose(steps.get_ydata()[1:-1], estimate)


def test_the_plot_with_late_entry_and_with_intervals(patients):
    fit = smc.CompetingRisks.from_formula(f"{RESPONSE} ~ 1", patients, cause="cause", entry="entry")
    fit, at = fit.fit(), [30, 300]
    curve = smc.graphics.plot_incidence(fit, at=at).axes[0].lines[2]
    exact = fit.predict(which="incidence", at=at, cause="progression").iloc[0]
    assert_allclose(curve.get_ydata(), exact, atol=1e-4)
    few = patients.iloc[:200].assign(end=lambda d: d.months.where(d.cause != "censored") + 1)
    fit = smc.CompetingRisks.from_formula("Interval(months, end) ~ 1", few, cause="cause").fit()
    with pytest.warns(UserWarning, match="no Aalen-Johansen"):
        assert len(smc.graphics.plot_incidence(fit).axes[0].lines) == 2
