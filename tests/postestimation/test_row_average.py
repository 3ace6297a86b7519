"""Equal rows are worked out once, and that changes no average."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import smcensored as smc
from smcensored.data.sparse import Sparse
from smcensored.inference.targets import row_average
from smcensored.inference.targets.row_average import RowAverage
from smcensored.likelihood.problem import Predictor


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": rng.integers(0, 2, 200), "dose": rng.integers(0, 3, 200)})
    data["time"] = rng.weibull(1.5, 200) * np.exp(0.5 * data.arm - 0.4 * data.dose)
    return smc.Weibull.from_formula("Surv(time, time > 0) ~ arm * dose", data).fit()


@pytest.mark.parametrize("covariates", ["fixed", "sampled"])
@pytest.mark.parametrize(
    "which, at, given",
    [("sf", [0.5, 2], None), ("hazard", 1, None), ("quantile", 0.3, 0.4), ("mean", None, None)],
)
def test_merging_changes_no_estimate_or_limit(results, which, at, given, covariates, monkeypatch):
    question = dict(set={"arm": [0, 1]}, contrast="difference", which=which, at=at, given=given)
    merged = results.standardize(**question, covariates=covariates, method="wald")
    monkeypatch.setattr(row_average, "_kinds", lambda *arguments: None)
    one_by_one = results.standardize(**question, covariates=covariates, method="wald")
    assert_allclose(merged, one_by_one, rtol=1e-8)


def test_a_population_of_few_kinds_has_the_quantile_of_their_mixture(results):
    rows = pd.DataFrame({"arm": [0, 1, 1, 1, 0, 1], "dose": [2, 0, 0, 0, 2, 1]})
    levels = np.array([1e-9, 0.5, 0.999])
    found = results.standardize(exog=rows, which="quantile", at=levels).estimate.to_numpy()
    shape = np.exp(results.params.iloc[-1])
    scales = np.exp(results.predict(rows, "linear").to_numpy())[:, None]
    assert_allclose(stats.weibull_min.cdf(found, shape, scale=scales).mean(0), levels, rtol=1e-12)


@pytest.mark.parametrize("count", [300, 6000])
@pytest.mark.parametrize("stored", [np.asarray, lambda x: Sparse.of(sparse.csr_array(x))])
def test_rows_are_merged_just_when_all_their_parts_are_equal(stored, count):
    rng = np.random.default_rng(1)
    level, huge, offset, given = (rng.integers(0, k, count) for k in (12, 2, 2, 2))
    matrix = np.column_stack([np.eye(12)[level], 1e18 * (1 + huge)])
    predictors = [Predictor(stored(matrix), offset * 1e-300)]
    weights = rng.random(count)
    average = RowAverage(predictors, weights, [np.where(given, -np.inf, 1.0)])
    keys = level * 8 + huge * 4 + offset * 2 + given
    assert_array_equal(np.sort(keys[average.distinct]), np.unique(keys))
    assert_allclose(average.weights, np.bincount(keys, weights)[keys[average.distinct]])


def test_the_work_depends_on_the_distinct_rows_alone(results, monkeypatch):
    family, sizes = results._fit.spec.family, []
    logsf = type(family).logsf

    def counted(self, t, eta, deriv=False):
        sizes.append(np.broadcast(t, *eta).size)
        return logsf(self, t, eta, deriv)

    monkeypatch.setattr(type(family), "logsf", counted)
    results.standardize(which="sf", at=1.0, method="wald")
    assert max(sizes) == 6
