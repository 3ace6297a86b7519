"""Marginal effects of every family and form, against closed forms and each row's own derivative."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests import families

SIZE = 240
TABLE = smc.LifeTable({"age": [40, 60, 80, 100], "hazard": [0.01, 0.03, 0.09, 0.2]})
SURV = "Surv(t, e) ~ np.log(dose) + x"


def doses(rng, size=SIZE):
    """A covariate over about nine powers of ten, and an ordinary one."""
    return pd.DataFrame({"dose": rng.lognormal(0, 3.5, size), "x": rng.normal(size=size)})


def by_rows(results, data, name, which, at, params, **options):
    """Each row's derivative in log(name), by a five-point rule on ``predict``."""

    def predicted(shift):
        rows = data.assign(**{name: data[name] * np.exp(shift)})
        return np.asarray(results.model.predict(params, rows, which=which, at=at, **options))

    h = 2e-3 if name != "age" else 1e-5
    near, far = (predicted(step) - predicted(-step) for step in (h, 2 * h))
    return (8 * near - far) / (12 * h)


def check(results, data, which, at=None, name="dose", rtol=1e-5, errors=True, **options):
    """The effect, and its standard error by the delta method."""
    params = results.params.to_numpy()
    found = results.get_margeff(which=which, value=at, variables=[name], exog=data, **options)

    def effect(params):
        return np.mean(by_rows(results, data, name, which, at, params, **options) / data[name])

    assert_allclose(found.margeff, effect(params), rtol=rtol)
    if not errors or np.isnan(results.bse).any():  # an end of the support has no Wald error
        return
    steps = 1e-3 * np.linalg.cholesky(results.cov_params()).T
    slopes = [(effect(params + step) - effect(params - step)) / 2e-3 for step in steps]
    assert_allclose(found.margeff_se, np.linalg.norm(slopes), rtol=100 * rtol)


@pytest.mark.parametrize("cls", families.CLASSES, ids=lambda cls: cls.__name__)
def test_every_family(cls):
    rng = np.random.default_rng(5)
    data, count = doses(rng), len(families.family_of(cls).parameters)
    eta = [0.06 * np.log(data.dose.to_numpy()) + 0.2 * data.x.to_numpy(), *[0.4] * (count - 1)]
    data["y"] = families.law(cls, families.usual(cls, eta)).ppf(rng.random(SIZE))
    data["seen"] = np.arange(SIZE) % 8 > 0
    formula = "Surv(y, seen) ~ np.log(dose) + x"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = cls.from_formula(formula, data, **families.options(cls)).fit()
    check(results, data[:12], "median", errors=False)
    check(results, data[:12], "sf", float(data.y.quantile(0.6)))


@cache
def lives(shape=1.6, cured=0.0, group_sd=0.0, shift=0.0):
    rng = np.random.default_rng(2)
    data = doses(rng).assign(id=np.arange(SIZE) // 6, age=rng.uniform(45, 75, SIZE), rate=0.02)
    scale = 0.08 * np.log(data.dose) + 0.3 * data.x + group_sd * rng.normal(size=SIZE)[data.id]
    life = shift + np.exp(scale) * rng.weibull(shape, SIZE)
    life, end = life.where(rng.random(SIZE) >= cured, np.inf), rng.uniform(3, 12, SIZE)
    data["cause"] = rng.choice(["wear", "shock"], SIZE)
    return data.assign(t=np.minimum(life, end), e=life < end, exposure=0.1 * data.x**2)


FORMS = {
    "shape by dose": ({}, {"shape": "~ np.log(dose)"}, "mean", None),
    "shape of 300": ({"shape": 300}, {}, "sf", 1.0),
    "hazard": ({}, {"effect": "hazard"}, "rmst", 2.0),
    "odds": ({}, {"effect": "odds"}, "hazard", 1.0),
    "mixture": ({"cured": 0.3}, {"cure": "~ np.log(dose)"}, "sf", 1.0),
    "promotion": (
        {"cured": 0.3},
        {"cure": "~ np.log(dose)", "cure_model": "promotion"},
        "cure",
        None,
    ),
    "threshold": ({"shape": 3.5, "shift": 2.0}, {"threshold": "~ 1"}, "mean", None),
    "background": ({}, {"background_hazard": "rate"}, "quantile", 0.9),
    "life table": ({}, {"background_hazard": TABLE}, "sf", 1.0),
    "offset": ({}, {"offset": "exposure"}, "mrl", 0.5),
    "intercept": ({"group_sd": 0.5}, {"groups": "id"}, "median", None),
    "wide intercept": ({"shape": 6, "group_sd": 2.0}, {"groups": "id"}, "sf", 1.0),
    "frailty": ({"group_sd": 0.5}, {"groups": "id", "frailty": "gamma"}, "cumhazard", 1.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form(form):
    sample, options, which, at = FORMS[form]
    data = lives(**sample)
    results = smc.Weibull.from_formula(SURV, data, **options).fit()
    check(results, data[:20], which, at, rtol=1e-5 if form != "shape of 300" else 1e-3)


def test_competing_risks_and_a_family_from_scipy():
    data = lives()
    causes = smc.CompetingRisks.from_formula(SURV, data, cause="cause").fit()
    check(causes, data[:5], "incidence", 1.0, cause="wear")
    check(smc.from_scipy(stats.fisk).from_formula(SURV, data).fit(), data[:10], "sf", 1.0)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_parameters_in_the_unit_of_time(unit):
    data = lives(3.5, 0.0, 0.0, 2.0).assign(t=lambda d: d.t * unit)
    shifted = smc.Weibull.from_formula("Surv(t, e) ~ x", data, threshold="~ np.log(dose)").fit()
    check(shifted, data[:30], "cdf", 2.5 * unit)
    data = lives().assign(t=lambda d: d.t * unit)
    check(smc.Gompertz.from_formula(SURV, data, shape="~ np.log(dose)").fit(), data[:9], "sf", unit)


def test_a_quadratic_in_a_covariate_far_from_zero():
    data = lives().assign(w=lambda d: 20000 + 10 * d.x)
    near, far = (
        smc.Weibull.from_formula(f"Surv(t, e) ~ {w} + I({w} ** 2)", data).fit().get_margeff()
        for w in "xw"
    )
    assert_allclose([far.params * 10, far.bse * 10], [near.params, near.bse], rtol=1e-5)


def test_a_gamma_so_narrow_that_the_step_must_shrink():
    data = lives().assign(t=lambda d: d.dose**0.02 * stats.gamma(1e5).rvs(SIZE, 1) / 1e5)
    check(smc.Gamma.from_formula("t ~ np.log(dose)", data).fit(), data, "sf", 1.0, rtol=1e-4)


def test_the_age_of_a_life_table_acts_through_the_table_too():
    data = lives()
    results = smc.Weibull.from_formula(SURV + " + age", data, background_hazard=TABLE).fit()
    check(results, data[:20], "sf", 3.0, name="age", rtol=1e-4)


@pytest.mark.parametrize("shape, group_sd", [(1.6, 0), (300, 0), (6, 1.0), (6, 2.0)])
def test_the_elasticity_of_a_mean_or_median_is_the_coefficient_of_a_log(shape, group_sd):
    groups = {"groups": "id"} if group_sd else {}
    results = smc.Weibull.from_formula(SURV, lives(shape, 0.0, group_sd), **groups).fit()
    for at, which in [("overall", "mean"), ("median", "median")]:
        found = results.get_margeff(at, "eyex", which=which, variables="dose")
        assert_allclose(found.margeff, results.params["np.log(dose)"], rtol=1e-6)
        assert_allclose(found.margeff_se, results.bse["np.log(dose)"], rtol=1e-4)


@pytest.mark.parametrize("spread, unit, origin", [(4.5, 1, 0), (4, 1e-9, 0), (1, 1, 1e7)])
def test_a_tobit_with_a_skewed_covariate(spread, unit, origin):
    rng = np.random.default_rng(3)
    x = rng.lognormal(0, spread, 500) * (rng.random(500) < 0.8)
    low, high = origin, origin + 3 * unit
    data = pd.DataFrame({"x": x, "y": origin + unit * (0.7 * x + rng.normal(size=500))})
    results = smc.Normal.from_formula(f"Tobit(y, left={low}, right={high}) ~ x", data).fit()
    (constant, slope, log_sd), found = results.params, results.get_margeff()
    sd = np.exp(log_sd)
    a, b = ((limit - constant - slope * x) / sd for limit in (low, high))
    inside, tilt = stats.norm.cdf(b) - stats.norm.cdf(a), stats.norm.pdf(a) - stats.norm.pdf(b)
    by_sd = a * stats.norm.pdf(a) - b * stats.norm.pdf(b)
    gradient = np.mean([slope * tilt / sd, inside + slope * x * tilt / sd, slope * by_sd], 1)
    assert_allclose(found.margeff, slope * inside.mean(), rtol=1e-4 if origin else 1e-6)
    error = np.sqrt(gradient @ results.cov_params() @ gradient)
    assert_allclose(found.margeff_se, error, rtol=1e-3 if origin else 1e-5)


def _values(kind, rng):
    wide = rng.lognormal(0, 5, SIZE)
    return {
        "wide": wide,
        "zeros": wide * (rng.random(SIZE) < 0.6),
        "signed": wide * rng.choice([-1, 1], SIZE),
        "tiny": 10.0 ** rng.uniform(-40, 0, SIZE),
        "far": rng.normal(20000, 10, SIZE),
        "share": rng.beta(0.4, 0.4, SIZE),
        "whole": rng.integers(0, 10, SIZE),
    }[kind]


TERMS = [
    ("wide", "np.log(w)", lambda w: 1 / w),
    ("wide", "np.sqrt(w)", lambda w: 0.5 / np.sqrt(w)),
    ("wide", "I(1 / w)", lambda w: -1 / w**2),
    ("wide", "I(w / (1 + w))", lambda w: 1 / (1 + w) ** 2),
    ("wide", "np.tanh(w)", lambda w: 1 - np.tanh(w) ** 2),
    ("wide", "np.minimum(w, 5)", lambda w: 1.0 * (w < 5)),
    ("wide", "center(np.sqrt(w))", lambda w: 0.5 / np.sqrt(w)),
    ("zeros", "np.log(1 + w)", lambda w: 1 / (1 + w)),
    ("zeros", "np.log(w + 1e-6)", lambda w: 1 / (w + 1e-6)),
    ("zeros", "I(w ** 1.5)", lambda w: 1.5 * np.sqrt(w)),
    ("zeros", "I(w ** 1.1)", lambda w: 1.1 * w**0.1),
    ("zeros", "I(w ** 3)", lambda w: 3 * w**2),
    ("signed", "np.arcsinh(w)", lambda w: 1 / np.sqrt(1 + w**2)),
    ("signed", "np.log(np.abs(w))", lambda w: 1 / w),
    ("tiny", "np.log10(w)", lambda w: 1 / w / np.log(10)),
    ("tiny", "np.log(1 + w)", lambda w: 1 / (1 + w)),
    ("far", "np.log(w)", lambda w: 1 / w),
    ("far", "np.sin(w / 3)", lambda w: np.cos(w / 3) / 3),
    ("far", "I((w - 20000) ** 3)", lambda w: 3 * (w - 20000) ** 2),
    ("share", "np.log(w / (1 - w))", lambda w: 1 / w / (1 - w)),
    ("share", "np.arcsin(np.sqrt(w))", lambda w: 0.5 / np.sqrt(w * (1 - w))),
    ("whole", "np.abs(w - 4)", lambda w: np.sign(w - 4)),
]


@pytest.mark.parametrize("kind, term, slope", TERMS, ids=[" ".join(case[:2]) for case in TERMS])
def test_each_row_has_the_slope_of_its_term(kind, term, slope):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"w": _values(kind, rng), "y": rng.normal(size=SIZE)})
    results = smc.Normal.from_formula(f"y ~ {term}", data).fit()
    slopes = slope(data.w)
    # The second weights keep the steepest rows from hiding the errors of the others.
    for weights in (np.ones(SIZE), 1 / (np.abs(slopes) + np.abs(slopes).median() + 1e-9)):
        found, expected = results.get_margeff(weights=weights), np.average(slopes, weights=weights)
        assert_allclose(found.margeff, results.params.iloc[1] * expected, rtol=2e-5)
        assert_allclose(found.margeff_se, results.bse.iloc[1] * abs(expected), rtol=2e-5)


@pytest.mark.parametrize("kind", ["far", "share"])
@pytest.mark.parametrize(
    "term", ["bs(w, 3)", "standardize(w) + I(standardize(w) ** 2) + I(standardize(w) ** 3)"]
)
def test_a_spline_with_no_inner_knots_is_a_cubic_up_to_its_ends(kind, term):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"w": _values(kind, rng)})
    data["y"] = np.sin(2 * stats.zscore(data.w)) + rng.normal(size=SIZE)
    results = smc.Normal.from_formula(f"y ~ {term}", data).fit()
    slope = np.polynomial.Polynomial.fit(data.w, data.y, 3).deriv()
    assert_allclose(results.get_margeff().margeff, slope(data.w).mean(), rtol=1e-5)
    for w in (data.w.min(), data.w.median(), data.w.max()):
        assert_allclose(results.get_margeff(atexog={"w": w}).margeff, slope(w), rtol=1e-5)
        assert_allclose(results.get_margeff(exog={"w": [w]}).margeff, slope(w), rtol=1e-5)


@pytest.mark.parametrize(
    "kind, term",
    [
        ("zeros", "np.sqrt(w)"),
        ("zeros", "center(np.sqrt(w))"),
        ("zeros", "I(w ** 0.9)"),
        ("zeros", "I(w + np.sign(w))"),
        ("whole", "I(w + (w > 4))"),
        ("whole", "np.sqrt(9 - w)"),
        ("whole", "np.cbrt(w - 4)"),
        ("wide", "np.floor(w)"),
        ("share", "np.round(w, 6)"),
        ("far", "np.where(w > 20000, 1, 0)"),
    ],
)
def test_a_jump_or_an_infinite_slope_is_refused(kind, term):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"w": _values(kind, rng), "y": rng.normal(size=SIZE)})
    with pytest.raises(smc.DataError, match="jumps with 'w'"):
        smc.Normal.from_formula(f"y ~ {term}", data).fit().get_margeff()
