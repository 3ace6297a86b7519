"""Slices of the stress test, problems that it once caught, and whether it would catch them now."""

import numpy as np
import pytest

import smcensored as smc
from smcensored.optimize import pipeline
from tests.families import REGULAR
from tests.studies import stress

SLICES = {
    "forms": [0, 1, 2, 3, 5, 6, 7, 8, 9, 11],
    "age": [0, 6, 7, 8],
    "knots": [0, 1, 2],
    "thresholds": [0, 1, 2, 3],
    "groups": [10, 18, 22, 26],
    "causes": [0, 1, 2],
}


def spline(kind, seed):
    return stress.check(stress.make(seed, kind, [smc.RoystonParmar]))


@pytest.mark.parametrize("seed", range(60))
def test_slice_of_every_family(seed):
    assert stress.check(stress.make(seed, "plain", REGULAR)) in stress.GOOD


@pytest.mark.parametrize(("kind", "seed"), [(k, seed) for k in SLICES for seed in SLICES[k]])
def test_slice_of_each_other_kind(kind, seed):
    assert stress.check(stress.make(seed, kind)) in stress.GOOD


@pytest.mark.parametrize("seed", [452, 634, 1008])
def test_the_best_end_is_found_on_a_level_ridge_or_behind_corners(seed):
    assert stress.check(stress.make(seed)) in stress.GOOD


@pytest.mark.parametrize(("kind", "seed"), [("flexible", 1020), ("age", 699)])
def test_a_spline_reaches_a_mode_that_straight_starts_miss(kind, seed, monkeypatch):
    assert spline(kind, seed) == "converged"
    monkeypatch.setattr(pipeline, "may_hide_modes", lambda *_: np.zeros(1, bool))
    assert spline(kind, seed).startswith("converged short")


@pytest.mark.parametrize(
    ("seed", "outcome"),
    [
        pytest.param(700276, "converged", id="level ridge"),
        pytest.param(700402, "converged", id="peak at a censored value"),
        pytest.param(800964, "converged", id="peak beside one"),
        pytest.param(700610, "boundary", id="a start diverges"),
        pytest.param(701000, "boundary", id="every start diverges"),
    ],
)
def test_an_awkward_threshold(seed, outcome):
    assert stress.check(stress.make(seed, "thresholds")) == outcome


def test_a_spline_that_stalls_on_the_way_to_an_infinite_level_is_a_boundary():
    assert spline("knots", 580) == "boundary"


def test_a_sharp_rising_spline_takes_no_random_starts(monkeypatch):
    monkeypatch.delattr(pipeline, "around")
    colon = smc.datasets.load("colon")
    assert smc.RoystonParmar.from_formula("Surv(days, recurred) ~ arm", colon).fit().converged


def test_a_run_resumes_and_is_tallied(tmp_path):
    out = tmp_path / "run.tsv"
    out.write_text("1\tplain\tWeibull\tconverged short: by 1\t0.1\n")
    table = stress.run(["plain", "knots"], 0, 3, out, ["Weibull"])
    assert list(table.seed) == [1, 0, 2] and stress.run(["plain"], 0, 0, out).equals(table)
    found = stress.tally(table)["plain"]
    assert found["figures"]["problems"] == 3 and found["figures"]["wrong"] == 1
    assert found["wrong"] == [{"seed": 1, "family": "Weibull", "outcome": "converged short: by 1"}]
