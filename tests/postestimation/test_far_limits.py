"""The cautions on limits: one far beyond the data, and Wald's with few events."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smcensored as smc
from smcensored.inference.intervals.automatic import wald_misses


def vague(unit=1.0):
    """Two of fourteen samples are above the limit of detection."""
    values = smc.Interval([0] * 12 + [3 * unit, 80 * unit], unit * np.array([2] * 12 + [3, 80]))
    return smc.LogNormal(values).fit()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.standardize(),
        lambda r: r.get_prediction().summary_frame(),
        lambda r: r.get_prediction(which="quantile", at=[0.5, 0.9999]).summary_frame(),
    ],
)
def test_a_limit_that_says_nothing_names_the_few_events(ask, unit):
    results = vague(unit)
    with pytest.warns(smc.IdentificationWarning, match="only 2 events.*which='sf'") as caught:
        table = ask(results)
    assert len(caught) == 1 and table.attrs["notes"] == [str(caught[0].message)]
    assert "covariates" not in str(caught[0].message)
    advised = results.standardize(which="sf", at=10 * unit).iloc[0]
    assert 0 < advised.lower < advised.upper < 0.5


def test_it_needs_no_data():
    results = vague()
    results.remove_data()
    with pytest.warns(smc.IdentificationWarning, match="a mean depends on the far tail"):
        results.get_prediction(np.ones((1, 1))).conf_int()


def test_extrapolation_is_named_and_an_accelerated_test_is_quiet():
    motors = smc.datasets.load("motorettes")
    results = smc.Weibull.from_formula("Surv(hours, failed) ~ temp", motors).fit()
    for temp in (130, 20):
        results.get_prediction({"temp": temp}, "median").summary_frame()
        results.parameters({"temp": temp})
    with pytest.warns(smc.IdentificationWarning, match="covariates lie outside"):
        results.get_prediction({"temp": -700}, "median").summary_frame()


def test_a_scale_and_a_new_response_have_the_caution():
    results = smc.Weibull(smc.Surv([2, 400, 1000], [1, 1, 0]), freq_weights=[1, 1, 500]).fit()
    with pytest.warns(smc.IdentificationWarning, match="only 2 events"):
        assert results.parameters().attrs["notes"]
    with pytest.warns(smc.IdentificationWarning, match="only 2 events"):
        results.prediction_interval(method="wald", rng=0)


def test_an_open_side_and_a_restricted_mean_are_quiet():
    assert vague().standardize(side="lower").upper.item() == np.inf
    assert vague().standardize(which="rmst", at=80).upper.item() <= 80


def test_the_stated_misses_of_wald_limits_are_those_measured():
    path = Path(__file__).parents[2] / "docs" / "benchmarks" / "coverage.csv"
    cells = pd.read_csv(path).query("method == 'wald'")
    cells["worse"] = cells[["below", "above"]].max(axis=1)
    grid = cells[cells.part.isin(["grid", "wald"])]
    size = grid.groupby(["family", "covariates"]).events.transform("max") / 25
    fewest = cells.query("part == 'events' and events <= 5")  # of a Weibull's two coefficients
    both = pd.concat([grid.assign(each=grid.events / size), fewest.assign(each=fewest.events / 2)])
    worse = both.groupby(["each", "family", "plan", "covariates"]).worse.max().groupby("each")
    for each, rates in worse:
        assert wald_misses(each) == pytest.approx((rates.median(), rates.max()), abs=0.51)


def test_the_wald_note_is_milder_with_more_events():
    days = smc.datasets.load("guinea_pigs").days
    notes = [" ".join(smc.Weibull(days[::k]).fit().summary().extra_txt.split()) for k in (12, 2)]
    assert [re.findall(r"(\d+)% in", note) for note in notes] == [["11", "14"], ["5", "7"]]
