"""Concordance against R and against every pair, and scores of held-out rows against scipy."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.specification.test_combinations import make
from tests.tools import DATA, weibull

COLON = smc.datasets.load("colon")
COLON["months"] = np.ceil(COLON.days / 90) * 3
COLON["count"] = 1 + COLON.index % 4
COLON["entry"] = np.where((COLON.index % 3 == 0) & (COLON.months > 12), 12, 0)
TRAIN, TEST = COLON[::2], COLON[1::2]
FULL = "Surv(days, recurred) ~ arm + age + node4"


def test_concordance_equals_r():
    tied, counts = "Surv(months, recurred) ~ arm + node4", {"freq_weights": "count"}
    ours = {
        "plain": weibull(COLON, FULL).concordance(),
        "held_out": weibull(TRAIN, FULL).concordance(TEST),
        "ties": weibull(COLON, tied).concordance(),
        "counts": weibull(COLON, tied, **counts).concordance(),
        "entry": weibull(COLON, "Surv(entry, months, recurred) ~ node4", **counts).concordance(),
    }
    assert ours == pytest.approx(json.loads((DATA / "concordance.json").read_text()), rel=1e-12)


def test_concordance_of_any_censoring_counts_every_ordered_pair():
    rng = np.random.default_rng(0)
    x, weights = rng.integers(40, size=150), rng.integers(3, size=150)
    y, kind = np.round(x / 10 + rng.normal(size=150)), rng.integers(4, size=150)
    lower, upper = y - np.array([0, 0, np.inf, 1])[kind], y + np.array([0, np.inf, 0, 0])[kind]
    design = np.column_stack([np.ones(150), x])
    results = smc.Normal(smc.Interval(lower, upper), design, freq_weights=weights).fit()
    ordered = (upper[:, None] < lower) | ((upper[:, None] == lower) & (kind > 0))
    right = (1 + np.sign(x - x[:, None])) / 2
    assert_allclose(
        results.concordance(), np.average(right, weights=ordered * np.outer(*[weights] * 2))
    )


def test_concordance_ranks_by_risk_in_every_form():
    data, formula = COLON[:300], "Surv(days, recurred) ~ node4"
    expected = weibull(data, formula).concordance()
    assert expected > 0.55
    for keywords in [{"effect": "odds"}, {"cure": "~ node4"}]:
        assert weibull(data, formula, **keywords).concordance() == expected
    gompertz = smc.GompertzPH.from_formula(formula, data).fit()
    assert np.isinf(gompertz.predict(which="median")).any()
    assert gompertz.concordance() == expected
    assert weibull(data, "Surv(days, recurred) ~ 1").concordance() == 0.5
    crossing = weibull(data, formula, shape="~ node4")
    assert_allclose(crossing.concordance(at=1e-30) + crossing.concordance(at=1e30), 1)


def test_log_score_is_the_mean_log_likelihood_in_the_fitted_encoding():
    formula = "Surv(entry, months, recurred) ~ arm + standardize(age)"
    results = weibull(TRAIN, formula, freq_weights="count")
    new = TEST[TEST.arm == "Obs"]
    b = results.params
    age = (new.age - TRAIN.age.mean()) / TRAIN.age.std(ddof=0)
    scale = np.exp(b["Intercept"] + b["arm[T.Obs]"] + b["standardize(age)"] * age)
    life = stats.weibull_min(np.exp(b["shape_Intercept"]), scale=scale)
    each = np.where(new.recurred, life.logpdf(new.months), life.logsf(new.months))
    each -= life.logsf(new.entry)
    assert_allclose(results.log_score(new), np.average(each, weights=new["count"]))
    assert_allclose(results.log_score(new[:1]), each[0])
    results.remove_data()
    opened = pickle.loads(pickle.dumps(results))
    assert_allclose(opened.log_score(new), np.average(each, weights=new["count"]))
    assert_allclose(opened.log_score(new, freq_weights=1), each.mean())
    with pytest.raises(ValueError, match="remove_data"):
        opened.concordance()


@pytest.mark.parametrize(
    "names",
    [
        ("hazard", "column"),
        ("life table", "entry"),
        ("intervals", "mixture"),
        ("normal", "right truncation"),
        ("two-parameter", "counts"),
    ],
    ids=" + ".join,
)
def test_the_fitted_rows_score_their_own_likelihood(names):
    model, data = make(*names)
    results = model.fit()
    assert_allclose(results.log_score(data), results.llf / results.nobs)
    if "right truncation" in names:
        with pytest.raises(ValueError, match="concordance does not go with right truncation"):
            results.concordance()
    else:
        assert results.concordance(data) == results.concordance()


def test_competing_risks_are_scored_with_their_causes():
    data = smc.datasets.load("mgus2")[:200]
    formula = "Surv(months, cause != 'censored') ~ age"
    masked = data.assign(cause=data.cause.mask((data.cause != "censored") & (data.index % 9 == 0)))
    results = smc.CompetingRisks.from_formula(formula, masked, cause="cause").fit()
    assert_allclose(results.log_score(masked), results.llf / 200)
    deaths = (masked.cause == "death").to_numpy()
    each = results.model.loglikeobs(results.params)
    assert_allclose(results.log_score(masked[deaths]), each[deaths].mean())
    assert results.concordance() == weibull(data, formula).concordance()
    with pytest.raises(smc.DataError, match="is a cause that"):
        results.log_score(data.assign(cause="other"))


def test_a_value_outside_the_support_scores_minus_infinity():
    assert smc.TwoParameterExponential([2.0, 3, 5]).fit().log_score([1.0, 4]) == -np.inf


def test_arrays_are_given_again():
    def parts(frame):
        return smc.Surv(frame.months, frame.recurred), frame[["age", "node4"]].assign(const=1)

    results = smc.Weibull(*parts(TRAIN), entry=TRAIN.entry).fit()
    response, exog = parts(TEST)
    same = weibull(TRAIN, "Surv(months, recurred) ~ age + node4", entry="entry")
    shuffled = exog.iloc[:, ::-1]
    assert_allclose(
        results.log_score(response, exog=shuffled, entry=TEST.entry), same.log_score(TEST)
    )
    with pytest.raises(smc.DataError, match="entry= as values"):
        results.log_score(response, exog=exog)
    with pytest.raises(smc.DataError, match="exog= as values"):
        results.log_score(response, entry=0)


def test_bad_rows_are_refused_with_the_way_out():
    results = weibull(TRAIN, FULL)
    gap = TEST.assign(age=TEST.age.mask(TEST.index == 1))
    assert_allclose(results.log_score(gap, missing="drop"), results.log_score(TEST[1:]))
    for new, message in [
        (gap, "missing='drop'"),
        (TEST.assign(arm="other"), "other"),
        (TEST.drop(columns="days"), "days"),
        (TEST.assign(days=pd.to_timedelta(TEST.days, "D")), "timedeltas"),
    ]:
        with pytest.raises(smc.DataError, match=message):
            results.log_score(new)
    with pytest.raises(smc.DataError, match="No two rows"):
        results.concordance(TEST.assign(recurred=0))
    with pytest.raises(smc.DataError, match="whole column"):
        weibull(TRAIN, "Surv(days / days.max(), recurred) ~ 1").log_score(TEST)
