"""Predictions where survival underflows, and at times far beyond the data."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc
from smcensored.inference.targets import row_average

ARMS = {"arm": [1, 0]}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x, arm = rng.lognormal(size=60).round(), rng.integers(2, size=60)
    return pd.DataFrame({"x": x, "arm": arm, "t": np.exp(0.1 * x) * rng.weibull(2, 60)})


@pytest.fixture(scope="module")
def results(data):
    return smc.Weibull.from_formula("t ~ x + arm", data).fit()


def by_hand(params, data, which, at, arm, given=0.0):
    """The log of a standardised Weibull prediction."""
    shape, log_scale = (
        np.exp(params[3]),
        params[0] + params[1] * data.x.to_numpy() + params[2] * arm,
    )
    now, before = (np.exp(-shape * log_scale) * t**shape for t in (at, given))
    log_sf = special.logsumexp(-now) - special.logsumexp(-before)
    log_hazard = np.log(special.softmax(-now) @ (shape * now / at))
    return {
        "sf": log_sf,
        "cumhazard": np.log(-log_sf),
        "hazard": log_hazard,
        "pdf": log_hazard + log_sf,
    }[which]


def with_error(function, results):
    params = results.params.to_numpy()
    slope = np.array([function(params + h) - function(params - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    return function(params), np.sqrt(slope @ results.cov_params().to_numpy() @ slope)


@pytest.mark.parametrize("block", [7, 2**16])
@pytest.mark.parametrize("which", ["cumhazard", "hazard"])
@pytest.mark.parametrize("at, given", [(1.0, None), (300.0, None), (1e9, None), (400.0, 300.0)])
def test_values_and_limits(results, data, which, at, given, block, monkeypatch):
    monkeypatch.setattr(row_average, "_BLOCK", block)
    table = results.standardize(set={"arm": 1}, which=which, at=at, given=given, method="wald")
    log, error = with_error(lambda p: by_hand(p, data, which, at, 1, given or 0.0), results)
    expected = np.exp(log + np.array([0, -1, 1]) * stats.norm.isf(0.025) * error)
    assert_allclose(table[["estimate", "lower", "upper"]].iloc[0], expected, rtol=1e-5)


@pytest.mark.parametrize("which", ["sf", "pdf", "cumhazard", "hazard"])
def test_a_ratio_of_two_values_that_underflow(results, data, which):
    at = results.predict(data.assign(arm=1), "quantile", 1 - 1 / np.e).max() * 35
    assert not results.standardize(set=ARMS, which="sf", at=at).estimate.any()
    table = results.standardize(set=ARMS, which=which, at=at, contrast="ratio", method="wald")
    log, error = with_error(
        lambda p: by_hand(p, data, which, at, 0) - by_hand(p, data, which, at, 1), results
    )
    with np.errstate(all="ignore"):
        expected = np.exp(log + np.array([0, -1, 1]) * stats.norm.isf(0.025) * error)
    assert_allclose(table[["estimate", "lower", "upper"]].iloc[0], expected, rtol=1e-3)


@pytest.mark.parametrize("which", ["sf", "cdf", "cumhazard", "hazard", "mrl"])
@pytest.mark.parametrize("covariates", ["fixed", "sampled"])
def test_equal_rows_have_the_prediction_of_one(results, data, which, covariates):
    at, row = [1e-12, 1.0, 40.0, 1e6], {"x": 1.0, "arm": 1}
    table = results.standardize(set=row, which=which, at=at, method="wald", covariates=covariates)
    own = results.get_prediction(pd.DataFrame([row]), which=which, at=at, method="wald")
    columns = ["estimate", "lower", "upper"]
    assert_allclose(table[columns], own.summary_frame().iloc[:, [0, 2, 3]], rtol=1e-5)


@pytest.mark.parametrize(
    "stated",
    [{"x": range(10**6)}, {"x": range(1000), "arm": range(1000)}, {"x": itertools.count()}],
)
def test_too_many_settings_are_refused(results, stated):
    with pytest.raises(smc.DataError, match="limit of 100,000"):
        results.standardize(set=stated, at=1)


@pytest.mark.parametrize(
    "cls, keywords",
    [(smc.LogNormal, {"threshold": "~ 1"}), (smc.Normal, {}), (smc.Logistic, {}), (smc.Gamma, {})],
)
def test_a_restricted_mean_and_its_limits_tend_to_those_of_the_mean(data, cls, keywords):
    fitted = cls.from_formula("I(t + 2) ~ x", data, **keywords).fit()
    mean = fitted.get_prediction(data[:1], method="wald").summary_frame().iloc[0]
    far = [1e9, 1e15, 1e100]
    for given in (None, -1e15):
        table = fitted.get_prediction(data[:1], "rmst", far, given=given, method="wald")
        assert_allclose(table.summary_frame(), [mean] * 3, rtol=1e-5)
    population = fitted.standardize(which="rmst", at=far, method="wald")
    assert_allclose(population.estimate, fitted.predict().mean(), rtol=1e-8)
