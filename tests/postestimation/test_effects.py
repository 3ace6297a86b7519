"""Marginal effects and a Tobit's predictions, against closed forms and statsmodels."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc


@cache
def sample():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=200), "z": rng.lognormal(size=200)})
    data["g"], data["d"] = rng.choice(["p", "q", "r"], 200), rng.integers(2, size=200)
    data["cap"] = np.where(rng.random(200) < 0.2, np.nan, rng.uniform(1.5, 3, 200))
    mean = 0.5 + data.x + 0.3 * np.log(data.z) + 0.4 * data.d + 0.5 * (data.g == "r")
    return data.assign(y=mean + rng.normal(size=200) * np.exp(0.2 * data.x))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"at": "mean"},
        {"at": "median", "method": "eydx"},
        {"at": "zero"},
        {"method": "eyex"},
        {"method": "dyex", "at": "mean"},
        {"dummy": True},
        {"count": True},
        {"atexog": {1: 0.5}},
    ],
    ids=str,
)
def test_current_status_data_give_the_effects_of_a_probit(keywords):
    data = sample()
    exog, above = sm.add_constant(data[["x", "z", "d"]]), data.y > 0
    exog["d"] *= 3 if "count" in keywords else 1
    response = smc.Interval(np.where(above, 0, -np.inf), np.where(above, np.inf, 0))
    results = smc.Normal(response, exog, fixed={"scale": 1}).fit()
    found = results.get_margeff(which="sf", value=0, **keywords)
    expected = sm.Probit(above, exog).fit(disp=0).get_margeff(**keywords)
    assert_allclose(found.margeff, expected.margeff, rtol=1e-5)
    assert_allclose(found.margeff_se, expected.margeff_se, rtol=1e-4)
    assert_allclose(found.conf_int(0.1), expected.conf_int(0.1), atol=1e-5)
    assert list(found.summary_frame()) == list(expected.summary_frame())


def test_a_tobit_with_two_limits_by_row_and_a_modelled_scale():
    data = sample()
    formula = "Tobit(y, right=cap) ~ x + I(x**2) + np.log(z) + C(g, Treatment('q'))"
    formula = formula.replace("y, ", "y, left=0, ")
    results = smc.Normal.from_formula(formula, data, scale="~ x").fit()
    x, z, cap = data.x.to_numpy(), data.z.to_numpy(), data.cap.fillna(1e3).to_numpy()

    def parts(p, g=data.g):
        named = dict(zip(["c", "p", "r", "x", "x2", "z", "s", "sx"], p))
        mean = named["c"] + named["x"] * x + named["x2"] * x**2 + named["z"] * np.log(z)
        mean = mean + np.asarray(named["p"] * (g == "p") + named["r"] * (g == "r"))
        sd = np.exp(named["s"] + named["sx"] * x)
        a, b = -mean / sd, (cap - mean) / sd
        inside, tilt = stats.norm.cdf(b) - stats.norm.cdf(a), stats.norm.pdf(a) - stats.norm.pdf(b)
        observed = mean * inside + sd * tilt + cap * stats.norm.sf(b)
        by_x = inside * (named["x"] + 2 * named["x2"] * x) + tilt * sd * named["sx"]
        return observed, mean + sd * tilt / inside, inside, by_x, inside * named["z"] / z

    def effects(p):
        levels = [parts(p, g)[0] - parts(p, "q")[0] for g in "pr"]
        return np.mean([*parts(p)[3:], *levels], 1)

    params, found = results.params.to_numpy(), results.get_margeff()
    for which, expected in zip(["observed", "uncensored_mean", "prob_uncensored"], parts(params)):
        assert_allclose(results.predict(which=which), expected, rtol=1e-9)
        assert_allclose(results.predict(data[:3], which), expected[:3], rtol=1e-9)
    assert found.names == ["x", "z", "g[p - q]", "g[r - q]"]
    slopes = approx_fprime(params, effects, centered=True)
    assert_allclose(found.margeff, effects(params), rtol=1e-6)
    assert_allclose(found.margeff_cov, slopes @ results.cov_params() @ slopes.T, atol=1e-7)
    assert_allclose(results.standardize(which="observed").estimate, parts(params)[0].mean())
    uncensored = np.average(parts(params)[1], weights=parts(params)[2])
    assert_allclose(results.standardize(which="uncensored_mean").estimate, uncensored)
    assert str(pickle.loads(pickle.dumps(found)).summary()) == str(found.summary())
    prediction = results.get_prediction(data[:3], "observed")
    assert_allclose(pickle.loads(pickle.dumps(prediction)).conf_int(0.2), prediction.conf_int(0.2))


@pytest.mark.parametrize("cls", [smc.Logistic, smc.LogNormal])
@pytest.mark.parametrize("left, right", [(0.5, None), (None, 2), (0.5, 2)])
def test_tobit_predictions_of_other_families(cls, left, right):
    data = sample().assign(y=lambda d: np.exp(d.y / 2))
    results = cls.from_formula(f"Tobit(y, left={left}, right={right}) ~ x", data).fit()
    first, second = results.parameters(data[:1]).estimate[:2]
    own = stats.logistic(first, second) if cls is smc.Logistic else stats.lognorm(second, 0, first)
    inside = own.expect(lambda y: 1, lb=left, ub=right)
    part = own.expect(lb=left, ub=right)
    outside = (left * own.cdf(left) if left else 0) + (right * own.sf(right) if right else 0)
    expected = {
        "observed": part + outside,
        "uncensored_mean": part / inside,
        "prob_uncensored": inside,
    }
    for which, value in expected.items():
        assert_allclose(results.predict(data[:1], which), value, rtol=1e-7)


def test_the_step_shrinks_for_a_steep_term():
    data = sample().assign(w=lambda d: 1e3 * d.z * d.d)
    results = smc.Normal.from_formula("y ~ np.log1p(w)", data).fit()
    expected = results.params.iloc[1] * np.mean(1 / (1 + data.w))
    assert_allclose(results.get_margeff().margeff, expected, rtol=1e-3)


def test_a_panel_tobit_has_the_effects_of_the_population():
    data = sample().assign(id=np.arange(200) % 25)
    data["y"] += np.random.default_rng(0).normal(size=25)[data.id]
    results = smc.Normal.from_formula("Tobit(y) ~ x", data, groups="id").fit()
    within, between = results.parameters().estimate[["scale", "group_sd"]]
    for conditional, sd in ((False, np.hypot(within, between)), (True, within)):
        expected = results.params["x"] * stats.norm.cdf(results.fittedvalues / sd).mean()
        assert_allclose(results.get_margeff(conditional=conditional).margeff, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="independent rows"):
        results.standardize(covariates="sampled")


def test_other_limits_and_the_posterior_are_near_walds():
    model = smc.Normal.from_formula("Tobit(y) ~ bs(z, 3) + x", sample(), scale="~ x")
    results = model.fit()
    wald = results.get_margeff().conf_int()[1:]
    resampled = {"interval": "boot-t", "reps": 300, "rng": 0, "progress": False}
    for limits in (
        results.get_margeff(variables=["x"], interval="profile").conf_int(),
        results.get_margeff(variables=["x"], **resampled).conf_int(),
        model.fit_bayes(rng=0, progress=False).get_margeff(variables=["x"])[["lower", "upper"]],
    ):
        assert_allclose(limits, wald, atol=0.2 * np.ptp(wald))


def test_bad_input_names_the_way_out():
    data = sample().assign(k=lambda d: np.round(3 * d.x))

    def fit(formula):
        return smc.Normal.from_formula(formula, data).fit()

    table = smc.LifeTable({"age": [0, 50], "hazard": [0.01, 0.02]})
    tabled = smc.Weibull.from_formula(
        "z ~ x", data.assign(age=data.d), background_hazard=table
    ).fit()
    doubled = fit("Tobit(y, left=0, right=2 * cap) ~ x")
    for call, message in [
        (lambda: fit("y ~ x").predict(which="observed"), "not a Tobit"),
        (lambda: doubled.predict(data, "observed"), "Give it as right="),
        (lambda: fit("y ~ 1").get_margeff(), "no covariates"),
        (lambda: fit("y ~ I(x > 0)").get_margeff(), "standardize"),
        (lambda: fit("y ~ k + I(1.0 * (k > 0))").get_margeff(), "jumps with 'k'"),
        (lambda: fit("y ~ k + I(1.0 * (k > 0))").get_margeff("zero"), "jumps with 'k'"),
        (lambda: fit("y ~ np.where(k > 0.5, 1, 0)").get_margeff(), "jumps with 'k'"),
        (lambda: fit("y ~ np.sqrt(d)").get_margeff(), "infinitely steep"),
        (lambda: tabled.get_margeff(which="hazard", value=1), "jumps with 'age'"),
        (lambda: fit("y ~ x").get_margeff(variables=["z"]), "No formula"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert (doubled.predict(data, "observed", right=2 * data.cap) < 2 * data.cap.fillna(99)).all()
