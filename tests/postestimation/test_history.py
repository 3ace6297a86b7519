"""Predictions along (start, stop] rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc

HEART = smc.datasets.load("heart")
FORMULA = "Surv(start, stop, event) ~ age + transplant"
TIMES = {"history": ("start", "stop")}
PATH = pd.DataFrame({"start": [0, 30], "stop": [30, np.inf], "age": 0, "transplant": [0, 1]})


@pytest.fixture(scope="module")
def fit():
    return smc.Weibull.from_formula(FORMULA, HEART).fit()


def test_heart_and_the_closed_form(fit):
    assert_allclose(fit.llf, -494.460124, atol=1e-6, rtol=0)

    def cumhazard(p, t=100):
        before, after = (np.exp(p["Intercept"] + x * p["transplant"]) for x in (0, 1))
        k = p["shape"]
        return (30 / before) ** k + (t / after) ** k - (30 / after) ** k

    ours = fit.get_prediction(PATH[::-1], "cumhazard", 100, method="profile", **TIMES)
    assert_allclose(ours.summary_frame(), fit.function(cumhazard, method="profile"), 1e-5)
    sf, pdf, hazard = (fit.predict(PATH, w, [30, 100], **TIMES) for w in ("sf", "pdf", "hazard"))
    assert_allclose(sf[100], np.exp(-ours.predicted))
    assert_allclose(hazard.iloc[0], fit.predict(PATH.assign(t=[30, 100]), "hazard", "t"))
    assert_allclose(pdf, sf * hazard)
    assert_allclose(fit.predict(PATH, "sf", 100, given=30, **TIMES), sf[100] / sf[30])


@pytest.mark.parametrize(
    ("cls", "keywords"),
    [(smc.Exponential, {"cure": "~ 1"}), (smc.Gamma, {"effect": "odds"}), (smc.Cauchy, {})],
)
@pytest.mark.filterwarnings("ignore::smcensored.BaselineWarning")  # which is about the fitted rows
def test_splitting_a_constant_history_changes_nothing(cls, keywords):
    fit, at = cls.from_formula(FORMULA, HEART, **keywords).fit(), [5, 10, 30, 400]
    split = fit.get_prediction(PATH.assign(transplant=1, start=[5, 30]), "cdf", at, **TIMES)
    whole = fit.get_prediction(PATH[1:], "cdf", at, given=5)
    assert_allclose(split.summary_frame(), whole.summary_frame(), 1e-5)
    assert_allclose(pickle.loads(pickle.dumps(split)).conf_int(0.2), whole.conf_int(0.2), 1e-5)


def test_many_subjects_in_any_order(fit):
    at, shuffled = [1, 20, 200], HEART.sample(frac=1, random_state=0)
    shuffled.loc[(shuffled.id == 4) & (shuffled.start > 0), "age"] = np.nan
    found = fit.predict(shuffled, "sf", at, subject="id", **TIMES)
    fitted = fit.predict(which="sf", at=at, subject="id", **TIMES)
    assert found.index.name == "id" and found.loc[4].isna().all()
    assert_allclose(found.drop(4), fitted.drop(4))
    assert_allclose(found.loc[[7]], fit.predict(HEART[HEART.id == 7], "sf", at, **TIMES))
    assert (fitted[200].isna() == (HEART.groupby("id").stop.max() < 200)).all()
    in_runs = fit.get_prediction(
        None, "sf", at, method="boot-p", reps=200, rng=0, subject="id", **TIMES
    )
    assert_allclose(in_runs.predicted, fitted)


def test_incidence_along_a_history():
    frame = HEART.assign(cause=np.where(HEART.id % 2, "a", "b"))
    fit = smc.CompetingRisks.from_formula(FORMULA, frame, cause="cause").fit()
    a, b = (fit.predict(PATH, "incidence", 100, cause=c, **TIMES).item() for c in "ab")
    assert_allclose(a + b + fit.predict(PATH, "sf", 100, **TIMES).item(), 1, 1e-10)
    early = fit.predict(PATH[:1], "incidence", 30, cause="a").item()
    late = fit.predict(PATH[1:], "incidence", 100, given=30, cause="a").item()
    assert_allclose(a, early + fit.predict(PATH[:1], "sf", 30).item() * late)


@pytest.mark.parametrize(
    ("rows", "keywords", "message"),
    [
        (PATH.assign(start=[0, 20], id="p"), {"subject": "id"}, "overlaps an earlier row.*'p'"),
        (HEART, {}, "overlaps.*subject="),
        (PATH.assign(start=[0, 40]), {}, "gap"),
        (PATH.assign(stop=[30, 20]), {}, "stops before"),
        (PATH.assign(id=["p", None]), {"subject": "id"}, "'id' is missing"),
        (PATH[1:], {"given": 3}, "before the history starts"),
        (PATH, {"which": "rmst"}, "Along a history"),
        (PATH, {"at": "stop"}, "Along a history"),
    ],
)
def test_bad_histories(fit, rows, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit.predict(rows, **{"which": "sf", "at": 50} | TIMES | keywords)
