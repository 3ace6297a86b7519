"""Samples with causes and with truncated groups, and the methods that rest on them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import schemes
from smcensored.data.rows import MASKED
from smcensored.inference.intervals.possible_outcomes import outcomes

RATES = {"a_scale": 1.0, "b_scale": 1 / 3}  # a quarter of the failures are from a
UNIT = smc.Exponential.distribution(scale=1)


def samples(results, params, reps):
    return results._fit.study().simulator(np.asarray(params))(reps, np.random.default_rng(0)).rows


def competing(chance_of_a, **keywords):
    """Exponential causes, fitted to exponential first events with a fifth of them masked."""
    rng = np.random.default_rng(1)
    time = rng.exponential(1, 150)
    cause = np.where(rng.random(150) < chance_of_a(time), "a", "b").astype(object)
    cause[::5] = None
    return smc.CompetingRisks(time, cause=cause, family=smc.Exponential, **keywords).fit()


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Complete(),
        schemes.TypeI(0.3),
        schemes.TypeII(30, left=2),
        schemes.Hybrid(30, 0.3),
        schemes.ProgressiveTypeII([1] * 20),
        schemes.ProgressiveHybrid([1] * 20, 0.3),
        schemes.Grouped([0.1, 0.2, 0.5], shares=[0.2, 0.2]),
        schemes.Middle(UNIT, UNIT),
        schemes.Random(UNIT),
    ],
    ids=lambda scheme: type(scheme).__name__,
)
@pytest.mark.parametrize(
    "design", [{}, {"offset": np.linspace(-0.1, 0.1, 40)}], ids=["alike", "not"]
)
def test_every_scheme_records_the_cause_of_each_failure(scheme, design):
    statistics = {
        "share": lambda s: (s.cause == "a").sum() / s.cause.notna().sum(),
        "misplaced": lambda s: (s.cause.notna() != (s.upper < np.inf)).sum() + len(s) - 40,
    }
    arguments = smc.CompetingRisks, RATES, scheme, 40, 60, []
    study = smc.monte_carlo(
        *arguments, statistics=statistics, family=smc.Exponential, rng=0, **design
    )
    assert_allclose(study.statistics["mean"], [0.25, 0], atol=0.04)


def test_a_study_of_causes_has_the_known_mean_of_the_total_rate():
    total = {"total": lambda p: 1 / p["cause1_scale"] + 1 / p["cause2_scale"]}
    truth, plan = {"cause1_scale": 1, "cause2_scale": 1}, schemes.TypeII(20, 30)
    study = smc.monte_carlo(
        smc.CompetingRisks, truth, plan, functions=total, family=smc.Exponential, rng=0
    )
    row = study.summary().set_index("parameter").loc["total"]
    assert abs(row["mean"] - 2 * 20 / 19) < 3 * row.bias_se


def test_a_study_asks_for_the_names_of_the_causes():
    with pytest.raises(ValueError, match="Begin the name of each true parameter with its cause"):
        smc.monte_carlo(smc.CompetingRisks, {"scale": 1, "shape": 2}, n=20)
    truth = {"wear_scale": 2, "wear_shape": 3, "shock_scale": 5, "shock_shape": 1}
    study = smc.monte_carlo(smc.CompetingRisks, truth, n=50, reps=2, rng=0)
    assert list(study.summary().parameter) == list(truth)


@pytest.mark.parametrize("groups", [None, np.arange(150) // 3])
def test_samples_keep_the_rate_of_masking(groups):
    held = {} if groups is None else {"frailty": "gamma", "fixed": {"frailty_variance": 0.5}}
    results = competing(lambda time: 0.5, groups=groups, **held)
    causes = samples(results, np.log([1, 1 / 3]), 200).causes
    assert_allclose([np.mean(causes == k) for k in (MASKED, 0, 1)], [0.2, 0.2, 0.6], atol=0.01)


def test_only_the_test_of_causes_sees_wrong_causes():
    wrong = competing(lambda time: np.where(time < 0.7, 0.8, 0.3)).gof(99, rng=0).pvalue
    assert wrong["cause"] == 0.01 and wrong.drop("cause").min() > 0.05
    assert competing(lambda time: 0.5).gof(99, rng=0).pvalue.min() > 0.05


def test_the_outcomes_of_rstar_have_each_cause_by_its_chance():
    causes = ["a", "b", None, "b", "a"]
    results = smc.CompetingRisks([1, 2, 3, 4, 5], cause=causes, family=smc.Exponential).fit()
    rows = outcomes(results._fit.study(), np.log([[1, 1 / 3]])).problem.rows
    assert_allclose([rows.weights[rows.causes == k].sum() for k in (MASKED, 0, 1)], [1, 1, 3])


def with_frailty(frame, **keywords):
    keywords |= {"groups": "group", "frailty": "gamma", "fixed": {"frailty_variance": 1.0}}
    return smc.Exponential.from_formula("Surv(start, stop, event) ~ 1", frame, **keywords).fit()


def test_late_entry_selects_the_groups_of_low_frailty():
    frame = pd.DataFrame({"group": [0, 0, 1, 1], "start": [1, 2, 0, 0], "stop": [4, 5, 1, 3]})
    rows = samples(with_frailty(frame.assign(event=1)), [0.0], 5000)
    # Given that both rows of the first group were seen, its frailty is exponential with rate 4.
    assert stats.kstest(rows.lower[:, 0] - 1, stats.lomax(1, scale=4).cdf).pvalue > 1e-3
    assert stats.kstest(rows.lower[:, 2], stats.lomax(1).cdf).pvalue > 1e-3


def test_right_truncation_selects_the_groups_of_high_frailty():
    frame = pd.DataFrame({"group": [0, 0, 1, 1], "start": 0, "stop": [0.2, 0.5, 0.1, 0.3]})
    results = with_frailty(frame.assign(event=1, end=[1, 1, 9, 9]), right_truncation="end")
    rng = np.random.default_rng(2)
    pairs = rng.exponential(1, (20000, 2)) / rng.exponential(1, (20000, 1))
    seen = pairs[(pairs <= 1).all(1), 0]
    assert stats.ks_2samp(samples(results, [0.0], 5000).lower[:, 0], seen).pvalue > 1e-3


def test_splitting_a_subjects_row_changes_neither_its_samples_nor_its_statistics():
    whole = pd.DataFrame({"subject": range(4), "group": [0, 0, 1, 1], "start": 0.1, "event": 1})
    whole["stop"] = [2.0, 0.7, 3.0, 1.5]
    early = whole.assign(stop=0.5, event=0)
    split = with_frailty(
        pd.concat([early, whole.assign(start=0.5)], ignore_index=True), subject="subject"
    )
    expected = with_frailty(whole).gof(0).statistic[["KS", "CvM", "AD"]]
    assert_allclose(split.gof(0).statistic, expected, 1e-5)
    rows = samples(split, [0.0], 5000)
    failed = rows.failed[:, [0, 4]]
    assert (failed.sum(1) == 1).all()
    lifetimes = rows.lower[:, [0, 4]][failed] - 0.1
    assert stats.kstest(lifetimes, stats.lomax(1, scale=1.2).cdf).pvalue > 1e-3


def test_counts_are_censored_as_their_units_would_be():
    frame = pd.DataFrame({"time": [1, 2, 3, 4], "event": [1, 0, 0, 1], "count": [5, 1, 6, 2]})
    units = frame.loc[frame.index.repeat(frame["count"])].reset_index(drop=True)
    counted, repeated = (
        samples(smc.Exponential.from_formula("Surv(time, event) ~ 1", *data, **more).fit(), [1], 50)
        for data, more in (([frame], {"freq_weights": "count"}), ([units], {}))
    )
    assert_allclose(counted.lower, repeated.lower)
