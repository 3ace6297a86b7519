"""The joint model of lifetime and censoring time: with formulas, and on the brake pads."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.works import random_censoring

Model = smc.RandomCensoringExponential


@pytest.fixture(scope="module")
def units():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=80), rng.integers(2, size=80)
    life, end = rng.exponential(np.exp([1 + 0.5 * x, 1.5 - 0.7 * g]))
    return pd.DataFrame({"x": x, "g": g, "time": 5 + np.minimum(life, end), "event": life <= end})


@pytest.fixture(scope="module")
def model(units):
    return Model.from_formula("Surv(time, event) ~ x", units, censoring_scale="~ g")


def test_the_fit_is_two_poisson_regressions_from_the_first_time(model, units):
    results, exposure = model.fit(), units.time - units.time.min() + 1e-11
    parts = [
        sm.Poisson(1.0 * seen, sm.add_constant(column), exposure=exposure).fit(disp=0)
        for seen, column in [(units.event, units.x), (~units.event, units.g)]
    ]
    assert_allclose(results.params, [*-parts[0].params, *-parts[1].params, units.time.min()], 1e-7)
    assert_allclose(results.bse[:4], [*parts[0].bse, *parts[1].bse], 1e-5)
    life, end = np.exp([-part.params.sum() for part in parts])
    row, first = {"x": [1], "g": [1]}, units.time.min()
    assert_allclose(results.predict(row, "sf", 7), np.exp((first - 7) / life))
    assert_allclose(
        results.parameters(row).estimate[["failure_probability", "expected_test_time"]],
        [end / (life + end), first + (1 / np.arange(1, 81)).sum() / (1 / life + 1 / end)],
    )


def test_replicates_take_each_units_censoring_from_the_model(model, units):
    results = model.fit()
    rows = (
        results._fit.study().simulator(results.params.values)(4000, np.random.default_rng(0)).rows
    )
    chances = results.parameters(units).estimate.xs("failure_probability", level="parameter")
    assert_allclose((rows.lower == rows.upper).mean(0), chances, atol=0.035)
    lower, upper = results.conf_int(method="boot-t", reps=60, rng=0, progress=False).iloc[-1]
    assert lower < 5 < upper <= units.time.min()
    assert (results.gof(reps=40, rng=0, progress=False).pvalue > 0.02).all()


def test_the_posterior_of_a_two_group_model_is_inverse_gamma(units):
    model = Model.from_formula(
        "Surv(time, event) ~ g", units, censoring_scale="~ g", fixed={"threshold": 5}
    )
    posterior, group = model.fit_bayes(rng=0, progress=False), units[units.g == 0]
    for name, seen in [("Intercept", group.event), ("censoring_scale_Intercept", ~group.event)]:
        exact = stats.invgamma(seen.sum(), scale=(group.time - 5).sum())
        assert_allclose(np.exp(posterior.interval(name)), exact.interval(0.95), rtol=0.05)


def test_wald_limits_cover():
    design = pd.DataFrame({"const": 1.0, "x": np.linspace(-1.5, 1.5, 60)})
    truth = {"scale": [1, 0.5], "censoring_scale": [1.5, -0.7], "threshold": 5}
    designs = {"exog": design, "exog_censoring_scale": design}
    study = smc.monte_carlo(
        Model, truth, reps=300, intervals="wald", rng=0, progress=False, **designs
    )
    assert_allclose(study.summary().coverage[:4], 0.95, atol=0.04)


def test_moment_estimators_refuse_covariates(model):
    with pytest.raises(ValueError, match=r"no covariates or offset\. The default fit"):
        model.fit(estimator="moments")


def test_a_calibrated_test_rejects_the_model_of_the_brake_pads():
    model = random_censoring("brake_pads")
    test = model.fit().gof(reps=4000, rng=0, progress=False).loc["KS"]
    naive = stats.kstest(model.endog[:, 0], stats.expon(22.6, 1147 / 40).cdf)
    assert_allclose(
        [test.statistic, naive.statistic, naive.pvalue], [0.2236, 0.2236, 0.0308], 0, 5e-5
    )
    assert test.pvalue < 0.005
    rival = random_censoring("brake_pads", fixed={"threshold": 0}).fit()
    assert rival.gof(reps=0).statistic["KS"] == pytest.approx(0.3861, abs=5e-5)


def test_the_lower_limit_of_the_brake_pads_censoring_scale():
    table = random_censoring("brake_pads").fit().parameters(method="wald-natural")
    error = np.sqrt(40 * 1147**2 / (38 * 9**3))
    assert table.lower["censoring_scale"] == pytest.approx(1147 / 9 - stats.norm.ppf(0.975) * error)
