"""The expected information and test plans, with competing risks or a background hazard."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import smcensored as smc
from smcensored import reliability, schemes

EDGES = [0.3, 0.8, 1.5]


def units(size, seed=0):
    rng = np.random.default_rng(seed)
    x = np.arange(size) % 2.0
    lives = np.exp(0.3 * x) * rng.weibull(2, size), 1.5 * rng.weibull(0.9, size)
    cause = np.where(lives[0] < lives[1], "wear", "shock")
    return pd.DataFrame({"time": np.minimum(*lives), "x": x, "cause": cause, "age": 60.0})


def fit(formula, data, **keywords):
    return smc.CompetingRisks.from_formula(formula, data, cause="cause", **keywords).fit()


@pytest.mark.parametrize("scheme", [schemes.TypeI(0.7), schemes.TypeII(30), schemes.Grouped(EDGES)])
def test_exponential_causes_split_a_test_into_its_times_and_a_binomial(scheme):
    results = fit("time ~ 1", units(80), family=smc.Exponential)
    rates = np.exp(-results.params.to_numpy())
    share, first = rates / rates.sum(), smc.Exponential.distribution(scale=1 / rates.sum())
    of_times = scheme.information(first, 80).to_numpy().item() / rates.sum() ** 2
    of_causes = scheme.expected_failures(first, 80) * (np.diag(share) - np.outer(share, share))
    found = results.model.expected_information(results.params, scheme)
    assert_allclose(found, of_times * np.outer(share, share) + of_causes, atol=1e-6)


def test_each_cause_has_the_information_of_its_censoring_by_the_other():
    results = fit("time ~ 1", units(80))
    shock, wear = (
        smc.Weibull.distribution(scale=scale, shape=shape)
        for scale, shape in np.exp(results.params.to_numpy()).reshape(2, 2)
    )
    blocks = [
        schemes.Random(other).information(own, exog=np.ones((80, 1)))
        for own, other in ((shock, wear), (wear, shock))
    ]
    found = results.model.expected_information(results.params)
    assert_allclose(found, linalg.block_diag(*blocks), atol=1e-6)


@pytest.mark.parametrize("target", [{}, {"which": "incidence", "at": 0.5, "cause": "wear"}])
def test_a_plan_with_causes_has_the_errors_of_a_large_test(target):
    data = units(20_000).assign(failed=lambda d: d.time < 1, time=lambda d: d.time.clip(upper=1))
    results, use = fit("Surv(time, failed) ~ x", data), {"x": 2.0}
    plan = reliability.precision(
        results, schemes.TypeI(1), 20_000, exog={"x": [0.0, 1.0]}, use=use, **target
    )
    found = results.get_prediction(use, **{"which": "median", **target}).summary_frame()
    assert_allclose(plan.estimate, found.predicted)
    assert_allclose(plan.std_err, found.se, rtol=0.03)


@pytest.mark.parametrize("background", [0.2, smc.LifeTable({"age": [0], "hazard": [0.2]})])
def test_a_plan_with_a_background_hazard_matches_its_integral(background):
    model = smc.Exponential.from_formula("time ~ 1", units(200), background_hazard=background)
    results = model.fit()
    excess = np.exp(-results.params.iloc[0])
    total = excess + 0.2
    information = integrate.quad(lambda t: excess**2 / total * np.exp(-total * t), 0, 1)[0]
    row = {"age": [60.0]}
    plan = reliability.precision(results, schemes.TypeI(1), 50, "scale", exog=row, use=row)
    assert_allclose(plan.std_err, 1 / excess / np.sqrt(50 * information), rtol=1e-6)
    median = reliability.precision(results, schemes.TypeI(1), 50, exog=row, use=row).estimate
    assert_allclose(median, results.predict(row, "median"))
    stated = reliability.precision(results.get_distribution(row), schemes.TypeI(1), 50)
    assert_allclose(stated.estimate, median)


def test_what_has_no_expected_information_says_so():
    data = units(100).assign(rate=np.linspace(0.1, 0.2, 100), entry=lambda d: d.time / 2)
    for keywords, message in [
        ({"background_hazard": "rate"}, "differs between rows does not go with the expected"),
        ({"entry": "entry"}, "truncation or sampling weights does not go with the expected"),
    ]:
        model = smc.Exponential.from_formula("time ~ 1", data, **keywords)
        with pytest.raises(ValueError, match=message):
            model.expected_information([0.0])
        assert np.isfinite(model.information([0.0])).all()
