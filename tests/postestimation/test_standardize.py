"""Standardised predictions, against sums and roots over scipy's distributions."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc

ARMS = {"arm": ["a", "b"]}


@cache
def fitted():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=80), rng.choice(["a", "b"], 80)
    life = np.exp(0.7 * x + 0.5 * (arm == "b")) * rng.weibull(1.4, 80)
    data = pd.DataFrame({"t": np.minimum(life, 3), "e": life < 3, "x": x, "arm": arm})
    data["w"] = rng.integers(4, size=80)
    return data, smc.Weibull.from_formula("Surv(t, e) ~ arm * x", data, shape="~ arm").fit()


def by_hand(p, treated, which, at, given, x, weights):
    scale, shape = (
        np.exp(p[0] + p[1] * treated + (p[2] + p[3] * treated) * x),
        np.exp(p[4] + p[5] * treated),
    )
    start = given or 0.0

    def raw(t):
        return weights @ np.exp(-((t / scale) ** shape))

    def sf(t):
        return raw(t) / raw(start)

    def area(a, b):
        lower, upper = (special.gammaincc(1 / shape, (t / scale) ** shape) for t in (a, b))
        return weights @ (scale * (lower - upper)) * special.gamma(1 + 1 / shape)

    def pdf():
        return weights @ stats.weibull_min.pdf(at, shape, scale=scale) / raw(start)

    return {
        "sf": lambda: sf(at),
        "cdf": lambda: 1 - sf(at),
        "cumhazard": lambda: -np.log(sf(at)),
        "pdf": pdf,
        "hazard": lambda: pdf() / sf(at),
        "rmst": lambda: start + area(start, at) / raw(start),
        "mean": lambda: start + area(start, np.inf) / raw(start),
        "mrl": lambda: area(at, np.inf) / raw(at),
        "quantile": lambda: optimize.brentq(lambda t: 1 - sf(t) - at, 0, 99, xtol=1e-14),
    }[which]()


@pytest.mark.parametrize("given", [None, 0.3])
@pytest.mark.parametrize(
    "which", ["sf", "cdf", "cumhazard", "pdf", "hazard", "rmst", "mean", "mrl", "quantile"]
)
def test_values_and_errors_are_those_of_the_mixture(which, given):
    data, results = fitted()
    at, params = None if which == "mean" else 0.8, results.params.to_numpy()

    def both(p):
        stated = which, at, given, data.x.to_numpy(), data.w.to_numpy()
        a, b = (by_hand(p, treated, *stated) for treated in (0, 1))
        return np.array([a, b, b - a, b / a])

    found = pd.concat(
        results.standardize(None, ARMS, which, at, given, contrast, weights="w")
        for contrast in (None, "difference", "ratio")
    )
    slopes = approx_fprime(params, both, centered=True)
    assert_allclose(found.estimate, both(params), rtol=1e-7)
    assert_allclose(found.std_err**2, np.diag(slopes @ results.cov_params() @ slopes.T), rtol=1e-5)
    assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()


def test_one_row_is_a_prediction_by_every_method():
    data, results = fitted()
    row = data[:1].assign(arm="b")
    for which, method in [
        ("rmst", "profile"),
        ("quantile", "boot-t"),
        ("sf", "bca"),
        ("cdf", "wald"),
    ]:
        options = {"reps": 60, "rng": 0, "progress": False} if method[0] == "b" else {}
        found = results.standardize(
            data[:1], {"arm": "b"}, which, [0.2, 0.6], method=method, **options
        )
        expected = results.get_prediction(row, which, [0.2, 0.6], method=method, **options)
        assert_allclose(found, expected.summary_frame(), rtol=1e-5)
    assert found.index.tolist() == [("b", 0.2), ("b", 0.6)]


def test_the_posterior_is_near_the_profile():
    results = fitted()[1]
    question = {"set": ARMS, "which": "rmst", "at": 2, "contrast": "difference"}
    profile = results.standardize(method="profile", **question)
    posterior = results.model.fit_bayes(rng=0, progress=False).standardize(**question)
    ends = ["estimate", "lower", "upper"]
    assert_allclose(posterior[ends], profile[ends], atol=0.3 * profile.std_err.item())


@pytest.mark.parametrize(
    "which, at", [("sf", 1.0), ("hazard", 1.0), ("quantile", 0.4), ("rmst", 2)]
)
def test_sampled_covariates_add_the_variance_of_the_infinitesimal_jackknife(which, at):
    data, results = fitted()
    fixed, sampled = (
        results.standardize(None, ARMS, which, at, contrast="ratio", covariates=kind)
        for kind in ("fixed", "sampled")
    )

    def ratio(weights):
        stated = which, at, None, data.x.to_numpy(), weights
        a, b = (by_hand(results.params.to_numpy(), treated, *stated) for treated in (0, 1))
        return b / a

    added = (approx_fprime(np.ones(80), ratio, 1e-4, centered=True) ** 2).sum()
    assert_allclose(sampled.std_err**2, fixed.std_err**2 + added, rtol=1e-5)
    assert_allclose(
        sampled.upper, sampled.estimate * np.exp(1.959964 * sampled.std_err / sampled.estimate)
    )


@pytest.mark.parametrize(
    "cls, keywords",
    [
        (smc.LogLaplace, {}),
        (smc.RoystonParmar, {"knots": 1}),
        (smc.LogNormal, {"effect": "hazard"}),
        (smc.Weibull, {"fixed": {"shape": 30}}),
        (smc.Normal, {}),
    ],
)
def test_any_model_gives_the_mean_of_its_predictions(cls, keywords):
    data = fitted()[0]
    results = cls.from_formula("Surv(t, e) ~ arm + x", data, **keywords).fit()
    treated = data.assign(arm="b")
    found = results.standardize(set={"arm": "b"}, which="rmst", at=[1, 20])
    assert_allclose(found.estimate, results.predict(treated, "rmst", [1, 20]).mean(), rtol=1e-7)
    median = results.standardize(set={"arm": "b"}, which="median").estimate.item()
    assert_allclose(results.predict(treated, "sf", median).mean(), 0.5)


def test_a_population_has_a_median_though_some_rows_have_none():
    colon = smc.datasets.load("colon")
    results = smc.Weibull.from_formula("Surv(days, recurred) ~ 1", colon, cure="~ arm").fit()
    assert np.isinf(results.predict(which="median")).any()
    found = results.standardize(which="quantile", at=[0, 0.5, 0.9]).estimate.to_numpy()
    assert (found[0], found[2]) == (0, np.inf)
    assert_allclose(results.predict(which="sf", at=found[1]).mean(), 0.5)
    area = integrate.quad(lambda t: results.predict(which="sf", at=t).mean(), 0, 900, epsrel=1e-6)
    assert_allclose(results.standardize(which="rmst", at=900).estimate, area[0], rtol=1e-6)


def test_the_fitted_rows_are_those_that_were_used():
    data = fitted()[0].assign(o=lambda d: d.x**2 / 9).set_axis([7] * 80)
    gappy = data.assign(x=data.x.mask(np.arange(80) < 5))
    keywords = {"freq_weights": "w", "offset": "o", "subset": data.t > 0.1}
    results = smc.Weibull.from_formula("Surv(t, e) ~ arm + x", gappy, **keywords).fit()
    used = gappy[gappy.t > 0.1].dropna()
    expected = np.average(results.predict(used.assign(arm="b"), "sf", 1), weights=used.w)
    assert_allclose(results.standardize(None, {"arm": "b"}, "sf", 1).estimate, expected)

    exog = pd.DataFrame({"const": 1.0, "b": used.arm == "b", "x": used.x})
    keywords = {"freq_weights": used.w, "offset": used.o}
    arrays = pickle.loads(
        pickle.dumps(smc.Weibull(smc.Surv(used.t, used.e), exog, **keywords).fit())
    )
    assert_allclose(arrays.standardize(None, {"b": 1}, "sf", 1).estimate, expected, rtol=1e-6)


def test_bad_input_names_the_way_out():
    data, results = fitted()
    opened = pickle.loads(pickle.dumps(results))
    for call, message in [
        (lambda: results.standardize(set={"w": 1}), "No formula of the model uses 'w'"),
        (lambda: results.standardize(set={"arm": "c"}), "'c'"),
        (lambda: results.standardize(set={"arm": "a"}, contrast="ratio"), "two settings"),
        (lambda: results.standardize(set={"x": np.nan}), "missing"),
        (lambda: results.standardize(data.assign(x=data.x.shift())), "1 of the rows"),
        (lambda: results.standardize(which="sf", at="t"), "Give a number"),
        (lambda: results.standardize(weights=-data.w), "0 or more"),
        (lambda: opened.standardize(set=ARMS), "exog="),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    opened.remove_data()
    assert_allclose(opened.standardize(data, ARMS), results.standardize(set=ARMS))


def test_the_incidence_of_a_cause():
    patients = smc.datasets.load("mgus2")[::10]
    formula = "Surv(months, cause != 'censored') ~ age + sex"
    results = smc.CompetingRisks.from_formula(formula, patients, cause="cause").fit()
    question = {"which": "incidence", "cause": "death", "given": 20}
    found = results.standardize(set={"sex": ["F", "M"]}, at=60, **question).estimate
    for sex, rows in ((sex, patients.assign(sex=sex)) for sex in "FM"):
        each = results.predict(rows, at=60, **question)
        assert_allclose(found[sex], np.average(each, weights=results.predict(rows, "sf", 20)))
    with pytest.raises(ValueError, match="without="):
        results.standardize(which="hazard", at=60, cause="death")
    effects = results.get_margeff(value=60, variables=["sex"], **question)
    men, women = (results.predict(patients.assign(sex=sex), at=60, **question) for sex in "MF")
    assert_allclose(effects.margeff, (men - women).mean())


def test_blocks_change_nothing(monkeypatch):
    question = {"set": ARMS, "which": "hazard", "at": [0.5, 1], "covariates": "sampled"}
    whole = fitted()[1].standardize(**question)
    monkeypatch.setattr("smcensored.postestimation.predict.standardization._KEPT", 10)
    monkeypatch.setattr("smcensored.inference.targets.row_average._BLOCK", 14)
    assert_allclose(fitted()[1].standardize(**question), whole, rtol=1e-9)
