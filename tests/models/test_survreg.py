"""Stored output of R's survreg, and the locomotive table."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import DATA

CASES = json.loads((DATA / "survreg.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['data']}-{case['family']}")
def test_equal_to_survreg(case):
    data = smc.datasets.load(case["data"])
    model = getattr(smc, case["family"]).from_formula(
        case["formula"], data, **case.get("options", {})
    )
    results, size = model.fit(), len(case["coef"])
    assert results.status == "converged"
    assert_allclose([results.llf, results.llnull], [case["llf"], case["llnull"]], rtol=0, atol=1e-6)
    assert_allclose(results.params[:size], case["coef"], rtol=1e-5)
    assert_allclose(results.bse[:size], case["bse"], rtol=1e-4)
    if model.k_extra:
        sign = -1 if results.params.index[size].startswith("shape") else 1
        assert_allclose(np.exp(sign * results.params[size:].cumsum()), case["survreg_scale"], 1e-5)
    if "bse_hc0" in case:
        assert_allclose(model.fit(cov_type="HC0").bse[:size], case["bse_hc0"], rtol=1e-4)
    if expected := case.get("quantiles_at_temp_130"):
        found = results.get_prediction({"temp": [130]}, "quantile", expected["p"]).summary_frame()
        assert_allclose(found.predicted, expected["value"], rtol=1e-5)
        assert_allclose(found.se, expected["se"], rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (smc.Laplace, [5.030905, 0.482669, -151.475695, 0.004311, 0.001695, 0.006511]),
        (smc.Logistic, [5.079921, 0.380540, -150.942510, 0.007943, 0.002575, 0.003284]),
    ],
)
def test_locomotive_table(family, expected):
    data, formula = smc.datasets.load("locomotive"), "Interval(np.log(lower), np.log(upper)) ~ 1"
    results = family.from_formula(formula, data, freq_weights="count").fit()
    loc, scale = results.parameters().estimate
    covariance = results.cov_params(np.diag([1, scale]))[np.triu_indices(2)]
    assert_allclose([loc, scale, results.llf, *covariance], expected, rtol=0, atol=1e-6)
    assert results.nobs == 96


@pytest.mark.parametrize("name", smc.datasets.names())
def test_data_sets_carry_their_credit(name):
    data = smc.datasets.load(name)
    assert len(data) > 10
    assert data.attrs["credit"] in smc.datasets.describe(name)
