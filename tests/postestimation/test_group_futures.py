"""Simulation, imputation, forecasts and scores where rows share an effect or have causes."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc

FORMULA = "Surv(time, event) ~ x"
PLUG_IN = {"method": "plug-in", "rng": 0}


@cache
def sample():
    rng = np.random.default_rng(3)
    site = np.repeat(np.arange(25), 6)
    x, frailty = rng.normal(size=150), rng.gamma(1.2, 1 / 1.2, 25)[site]
    life = np.exp(0.4 * x) * (rng.exponential(size=150) / frailty) ** (1 / 1.5)
    end = rng.uniform(0.3, 1.8, 150)
    data = pd.DataFrame({"time": np.minimum(life, end), "event": life < end, "x": x, "site": site})
    return data.assign(cause=np.where(data.event, rng.choice(["a", "b"], 150), None))


@cache
def fitted(frailty="gamma"):
    return smc.Weibull.from_formula(FORMULA, sample(), groups="site", frailty=frailty).fit()


def cumhazard(results, times, x):
    intercept, slope, log_shape = results.params.iloc[:3]
    return (times / np.exp(intercept + slope * x)) ** np.exp(log_shape)


def gamma_posterior(results, data, start=0.0):
    """The shape and the rate of the gamma posterior of each row's frailty."""
    prior = np.exp(-results.params.iloc[-1])
    exposure = cumhazard(results, data.time, data.x) - cumhazard(results, start, data.x)
    return (prior + own.groupby(data.site).transform("sum") for own in (data.event, exposure))


def further(results, data, horizon):
    return cumhazard(results, data.time + horizon, data.x) - cumhazard(results, data.time, data.x)


def test_a_forecast_has_the_gamma_posterior_of_each_group():
    results, data = fitted(), sample()
    alive, (shape, rate) = ~data.event, gamma_posterior(results, data)
    ahead = further(results, data, 0.7)
    table = results.forecast(0.7, draws=20_000, **PLUG_IN)
    assert_allclose(table.expected, (1 - (1 + ahead / rate) ** -shape)[alive].sum(), 1e-8)
    rng, first = np.random.default_rng(1), ~data.site.duplicated()
    frailties = rng.gamma(shape[first], 1 / rate[first], (20_000, 25))[:, data.site]
    failing = rng.exponential(size=frailties.shape) < frailties * ahead.to_numpy()
    limits = np.quantile(failing[:, alive].sum(1), [0.05, 0.95])
    assert_allclose(table[["lower", "upper"]].iloc[0], limits, atol=1)
    named = data[alive].astype({"site": float})[::-1]
    assert_allclose(results.forecast(0.7, named, given="time", **PLUG_IN).expected, table.expected)


def test_new_labels_are_new_groups():
    results, units = fitted(), pd.DataFrame({"x": 0.0, "age": [0.5, 0.5], "site": ["new", 3]})
    alone = results.predict(units[:1], "cdf", 1.5, given="age").item()
    new, old, both = (
        results.forecast(1, own, given="age", **PLUG_IN).expected.item()
        for own in (units[:1], units[1:], units)
    )
    assert_allclose([new, both], [alone, new + old])
    # In one new group, a thousand units fail in nearly the share that its frailty sets.
    table = results.forecast(1, {"x": [0.0]}, freq_weights=1000, draws=20_000, **PLUG_IN)
    prior = np.exp(-results.params.iloc[-1])
    frailty = stats.gamma.ppf([0.05, 0.95], prior, scale=1 / prior)
    shares = -np.expm1(-frailty * cumhazard(results, 1, 0))
    assert_allclose(table[["lower", "upper"]].iloc[0], 1000 * shares, atol=10)
    # Nine survivors are evidence about their group.
    table = results.forecast(1, units[:1], given="age", freq_weights=9, **PLUG_IN)
    before, after = cumhazard(results, np.array([0.5, 1.5]), 0)
    assert_allclose(table.expected, 9 - 9 * (1 + (after - before) / (prior + 9 * before)) ** -prior)


def test_imputations_follow_the_posterior_of_their_group():
    results, data = fitted(), sample()
    values = results.impute(500, **PLUG_IN).to_numpy()
    assert (values[data.event] == data.time[data.event].to_numpy()[:, None]).all()
    shape, rate = (a.to_numpy()[:, None] for a in gamma_posterior(results, data))
    x, time = (data[[name]].to_numpy() for name in ("x", "time"))
    ahead = cumhazard(results, values, x) - cumhazard(results, time, x)
    uniform = ((1 + ahead / rate) ** -shape)[data[~data.event].drop_duplicates("site").index]
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01


def test_a_normal_intercept_is_conjugate():
    data = sample().assign(y=np.log(sample().time) + sample().site % 3)
    results = smc.Normal.from_formula("y ~ 1", data, groups="site").fit()
    mean, within, between = results.params.iloc[0], *np.exp(2 * results.params.iloc[1:])
    variance = 1 / (6 / within + 1 / between)
    centre = mean + variance * (data.y[data.site == 4] - mean).sum() / within
    table = results.forecast(1.5, {"site": [4]}, **PLUG_IN)
    assert_allclose(table.expected, stats.norm.cdf(1.5, centre, np.sqrt(within + variance)))
    # Simulated groups are new ones, whatever their labels.
    drawn = results.simulate({"site": [4, 4, 5]}, 20_000, rng=0).to_numpy()
    shared = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    assert_allclose(np.cov(drawn), within * np.eye(3) + between * shared, atol=0.05)
    by_keyword = results.simulate({"z": [0, 0, 0]}, 20_000, rng=0, groups=["a", "a", "b"])
    assert_allclose(by_keyword, drawn)
    at_zero = results.simulate({"z": [0, 0]}, 20_000, rng=0, conditional=True)
    assert_allclose(np.cov(at_zero), within * np.eye(2), atol=0.05)


def test_a_count_repeats_a_group_with_an_effect_of_its_own():
    data = sample().assign(count=1 + sample().site % 3)
    copies = data.loc[data.index.repeat(data["count"])]
    copies = copies.assign(site=copies.site * 10 + copies.groupby(level=0).cumcount())
    counted, repeated = (
        smc.Weibull.from_formula(FORMULA, own, groups="site", **keywords).fit()
        for own, keywords in ((data, {"freq_weights": "count"}), (copies, {}))
    )
    assert_allclose(counted.impute(3, **PLUG_IN), repeated.impute(3, **PLUG_IN), 1e-4)
    assert_allclose(counted.forecast(1, **PLUG_IN), repeated.forecast(1, **PLUG_IN), 1e-5)
    assert_allclose(counted.log_score(data), repeated.llf / len(copies))


def test_only_the_last_row_of_a_subject_survives():
    data = sample().assign(unit=range(150))
    early = data.assign(start=0.0, time=data.time / 3, event=False)
    split = pd.concat([data.assign(start=data.time / 3), early], ignore_index=True)
    results = smc.Weibull.from_formula(
        "Surv(start, time, event) ~ x", split, groups="site", subject="unit", frailty="gamma"
    ).fit()
    results = pickle.loads(pickle.dumps(results))
    table, whole = (own.forecast(1, **PLUG_IN) for own in (results, fitted()))
    assert table.attrs["units"] == (~data.event).sum()
    assert_allclose(table.expected, whole.expected, 1e-5)
    values = results.impute(2, **PLUG_IN)
    assert_allclose(values[:150], fitted().impute(2, **PLUG_IN), 1e-3)
    assert_allclose(values[150:][0], early.time)
    assert_allclose(results.log_score(split) * 300, fitted().llf)


@pytest.mark.parametrize("frailty", [None, "gamma", "inverse-gaussian", "lognormal"])
def test_held_out_groups_have_their_joint_likelihood(frailty):
    results, data = fitted(frailty), sample()
    each = np.asarray(results.model.loglikeobs(results.params))
    assert_allclose(results.log_score(data[data.site == 2]), each[2] / 6)
    assert_allclose(
        results.log_score(data.drop(columns="site"), groups=data.site), each.sum() / 150
    )
    assert results.concordance(data.drop(columns="site")) == results.concordance()


@pytest.mark.parametrize(
    "keywords",
    [
        {"frailty": "lognormal", "cure": "~ 1"},
        {"effect": "odds"},
        {"entry": "entry", "frailty": "gamma"},
    ],
    ids=str,
)
def test_forecasts_agree_with_imputations_of_interval_censored_groups(keywords):
    data = sample().assign(entry=sample().time / 5 * (sample().x > 0))
    data = data.assign(lower=data.time * 0.8, upper=data.time.where(data.event, np.inf))
    data.loc[data.site < 5, "upper"] = np.inf
    fixed = {"cure": 0.2} if "cure" in keywords else {}
    results = smc.Weibull.from_formula(
        "Interval(lower, upper) ~ x", data, groups="site", fixed=fixed, **keywords
    ).fit()
    values, alive = results.impute(1000, **PLUG_IN), data.upper == np.inf
    assert values.gt(data.lower, axis=0).all(axis=None) and values.le(data.upper, axis=0).all(
        axis=None
    )
    counts = values[alive].le(data.lower[alive] + 1, axis=0).sum()
    expected = results.forecast(1, **PLUG_IN).expected.item()
    assert abs(counts.mean() - expected) < 4 * counts.sem()


@pytest.mark.parametrize("keywords", [{}, {"groups": "site", "frailty": "gamma"}], ids=str)
def test_causes(keywords):
    data = sample().assign(lower=sample().time, upper=sample().time.where(sample().event, np.inf))
    vague, masked = (data.index[data.event][k::30] for k in (0, 1))
    if not keywords:  # with groups, the fit of such rows is slow
        data.loc[vague, "lower"] /= 2
    data.loc[masked, "cause"] = None
    results = smc.CompetingRisks.from_formula(
        "Interval(lower, upper) ~ x", data, cause="cause", **keywords
    ).fit()
    drawn = results.impute(200, **PLUG_IN)
    times, causes, known = drawn["time"], drawn["cause"], data.cause.notna()
    assert drawn.columns.names == ["outcome", "imputation"]
    assert causes.isin(["a", "b"]).all(axis=None)
    assert causes[known].eq(data.cause[known], axis=0).all(axis=None)
    assert (causes.loc[masked].nunique(axis=1) == 2).all()
    assert (times.loc[masked].nunique(axis=1) == 1).all()
    assert times.ge(data.lower, axis=0).all(axis=None) and times.le(data.upper, axis=0).all(
        axis=None
    )
    counts = (times.le(data.lower + 1, axis=0) & (causes == "a"))[~data.event].sum()
    a, b, both = (
        results.forecast(1, cause=c, draws=5, **PLUG_IN).expected.item() for c in ("a", "b", None)
    )
    assert abs(counts.mean() - a) < 4 * counts.sem()
    assert_allclose(a + b, both, 1e-6)
    new = pd.DataFrame({"x": [0.5, np.nan], "site": 0})
    drawn = results.simulate(new, 2000, rng=0)
    share = ((drawn["time"] < 1) & (drawn["cause"] == "b")).mean(axis=1)[0]
    assert_allclose(share, results.predict(new, "incidence", 1, cause="b")[0], atol=0.03)
    assert drawn.loc[1].isna().all()
    assert (results.simulate(new[:1], 20, rng=0, without="a")["cause"] == "b").all(axis=None)


def test_new_rows_must_name_their_groups():
    results, new = fitted(), pd.DataFrame({"x": [0.0, 1.0]})
    with pytest.raises(smc.DataError, match="Add the column 'site' to them, or give groups="):
        results.forecast(1, new)
    with pytest.raises(smc.DataError, match="is missing"):
        results.simulate(new, groups=["a", None])
    by_column = results.forecast(1, new.assign(site=[1, 99]), method="wald", draws=50, rng=0)
    by_keyword = results.forecast(1, new, groups=[1, 99], method="wald", draws=50, rng=0)
    assert by_column.equals(by_keyword)
