"""Proportional hazards and odds, cure fractions and background hazards, against scipy."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import smcensored as smc
from tests.tools import FORMULA, assert_rate, assert_same_fit, outside, weibull

BC = "Surv(rectime, censrec) ~ "


@pytest.mark.parametrize(
    ("data", "formula", "keywords", "llf", "estimates"),
    [
        (
            "bc",
            "Surv(recyrs, censrec) ~ group",
            {"effect": "hazard"},
            -811.941907,
            {"group[T.Medium]": 0.846539, "group[T.Poor]": 1.672433},
        ),
        (
            "bc",
            "Surv(recyrs, censrec) ~ group",
            {"effect": "hazard", "background_hazard": 0.01},
            -792.009210,
            {"group[T.Poor]": 1.799199},
        ),
        (
            "ir_diabetes",
            "Interval(left, right) ~ gender",
            {"effect": "odds"},
            -2006.619371,
            {"gender[T.male]": -0.349622},
        ),
        ("bc", BC + "1", {"cure": "~ 1"}, -2628.235098, {"cure_Intercept": -0.473135}),
        (
            "bc",
            BC + "1",
            {"cure": "~ 1", "cure_model": "promotion"},
            -2625.723821,
            {"cure_Intercept": -0.515197},
        ),
        ("bc", BC + "1", {"cure": "~ group"}, -2580.012428, {"cure_group[T.Poor]": -3.478581}),
        ("bc", BC + "group", {"cure": "~ group"}, -2569.650066, {"cure_group[T.Poor]": -1.301760}),
        (
            "bc_standsurv",
            "Surv(recyrs, censrec) ~ group2",
            {"shape": "~ group2", "cure": "~ group2", "background_hazard": "exprate"},
            -784.323587,
            {"cure_Intercept": 1.010595},
        ),
        (
            "e1684",
            "Surv(FAILTIME, FAILCENS == 1) ~ TRT",
            {"cure": "~ TRT"},
            -383.889992,
            {"cure_TRT": 0.526901},
        ),
    ],
)
def test_published_values(data, formula, keywords, llf, estimates):
    cls = smc.Gamma if data == "ir_diabetes" else smc.Weibull
    results = cls.from_formula(formula, outside(data), **keywords).fit()
    assert_allclose(results.llf, llf, rtol=0, atol=1e-5)
    assert_allclose(results.params[list(estimates)], list(estimates.values()), atol=2e-6)


def test_a_limited_failure_population():
    formula = "Surv(hours, event == 'Failure') ~ 1"
    results = weibull(outside("lfp1370"), formula, freq_weights="count", cure="~ 1")
    table = results.parameters(method="profile")
    assert_allclose(results.llf, -293.032888, rtol=0, atol=1e-5)
    assert_allclose(table.estimate[:2], [28.3672, 0.495976], rtol=1e-5)
    assert_allclose(
        1 - table.loc["cure", ["estimate", "upper", "lower"]], [0.00674445, 0.00455, 0.009547], 1e-3
    )


@pytest.mark.parametrize(("cls", "effect"), [(smc.Weibull, "hazard"), (smc.LogLogistic, "odds")])
def test_a_closed_family_is_the_same_model_in_either_form(frame, cls, effect):
    usual, other = (cls.from_formula(FORMULA, frame, effect=e).fit() for e in ("time", effect))
    assert list(other.params.index) == [
        "g[T.b]",
        "g[T.c]",
        "x",
        "scale_Intercept",
        "shape_Intercept",
    ]
    assert_allclose([other.llf, other.llr_pvalue, other.df_model], [usual.llf, usual.llr_pvalue, 3])
    for name in ("time_ratios", f"{effect}_ratios"):
        assert_allclose(getattr(other, name)(), getattr(usual, name)(), rtol=1e-5)
    assert_allclose(other.predict(frame, "mean"), usual.predict(frame, "mean"), rtol=1e-6)


def survival(params, x, means, effect, cure_model):
    """The survival function of a log-normal baseline, written out."""
    beta, mu, log_sigma, logit = params
    ratio, cure = np.exp(beta * (x - means)), 1 / (1 + np.exp(-logit))

    def sf(t):
        s = stats.lognorm.sf(t, np.exp(log_sigma), scale=np.exp(mu))
        s = s**ratio if effect == "hazard" else s / (s + ratio * (1 - s))
        return cure + (1 - cure) * s if cure_model == "mixture" else cure ** (1 - s)

    return sf


@pytest.mark.parametrize("cure_model", ["mixture", "promotion"])
@pytest.mark.parametrize("effect", ["hazard", "odds"])
def test_all_forms_together_against_a_formula(frame, effect, cure_model):
    rates = smc.LifeTable({"age": [0, 50, 100], "hazard": [0.01, 0.03, 0.05]}, unit=0.5)
    kind = frame.index % 4
    frame = frame.assign(
        age=40 + 3 * frame.k,
        time=frame.time.clip(upper=20),
        lower=lambda d: np.where(kind == 1, 0, d.time),
        upper=lambda d: np.select([kind == 2, kind == 3], [np.inf, d.time + 1.5], d.time),
        entry=lambda d: d.lower * (frame.k == 1) / 2,
    )
    keywords = {
        "effect": effect,
        "cure": "~ 1",
        "cure_model": cure_model,
        "background_hazard": rates,
    }
    model = smc.LogNormal.from_formula(
        "Interval(lower, upper) ~ x", frame, entry="entry", freq_weights="k", **keywords
    )
    params = np.array([-0.6, 1.8, -0.2, -0.9])
    net = survival(params, frame.x, np.average(frame.x, weights=frame.k), effect, cure_model)

    def background(t):
        return 0.01 * 2 * t + 0.02 * np.maximum(frame.age + 2 * t - 50, 0)

    def sf(t):
        return np.where(t == np.inf, 0, net(t) * np.exp(-background(t)))

    lower, upper = frame.lower, frame.upper
    chance = np.where(
        kind == 0, (sf(lower - 1e-6) - sf(lower + 1e-6)) / 2e-6, sf(lower) - sf(upper)
    )
    expected = np.log(chance / net(frame.entry)) + background(lower)
    assert_allclose(model.loglikeobs(params), frame.k * expected, rtol=1e-6, atol=1e-7)
    assert_allclose(model.predict(params, frame, "sf", 4.0), sf(4.0))
    assert_allclose(model.predict(params, frame, "sf", 4.0, net=True), net(4.0))
    area = integrate.quad(lambda t: sf(t)[7], 0, 12, points=[(50 - frame.age[7]) / 2])[0]
    assert_allclose(model.predict(params, frame[7:8], "rmst", 12), area, rtol=1e-5)
    left = integrate.quad(lambda t: sf(t)[7] / sf(10)[7], 10, (100 - frame.age[7]) / 2)[0]
    found = model.predict(params, frame[7:8], "rmst", (100 - frame.age[7]) / 2, given=10)
    assert_allclose(found, 10 + left, rtol=1e-6)
    median = model.predict(params, frame, "median")
    assert_allclose(sf(median)[median < 20], 0.5)


@pytest.mark.parametrize("effect", ["hazard", "odds"])
def test_no_fit_depends_on_an_origin_or_a_reference_level(frame, effect):
    fit = partial(smc.LogNormal.from_formula, effect=effect)
    first = fit(FORMULA, frame).fit()
    second = fit("Surv(time, event) ~ I(x + 1e4) + C(g, Treatment('c'))", frame).fit()
    assert_allclose(second.llf, first.llf, rtol=1e-10)
    assert_allclose(
        second.predict(frame[:3], "median"), first.predict(which="median")[:3], rtol=1e-6
    )
    design = np.column_stack([np.ones(120), frame.g == "b", frame.g == "c", frame.x])
    for exog in (design, design[:, 1:]):
        arrays = smc.LogNormal(smc.Surv(frame.time, frame.event), exog, effect=effect).fit()
        assert_same_fit(arrays, first)
        assert_allclose(arrays.predict(exog[:3], "sf", 5), first.predict(frame[:3], "sf", 5))
    assert_allclose(fit("Surv(time, event) ~ 1", frame).fit().llf, first.llnull)
    with pytest.raises(ValueError, match="time ratios for"):
        first.time_ratios()


@pytest.fixture
def cured(frame):
    never = frame.index % 3 == 0
    return frame.assign(time=frame.time.mask(never, 90), event=frame.event.mask(never, 0))


@pytest.mark.parametrize("cure_model", ["mixture", "promotion"])
def test_what_never_fails(cured, cure_model):
    results = weibull(cured, cure="~ g", cure_model=cure_model)
    share = results.predict(cured, "cure")
    assert_allclose(results.predict(cured, "sf", np.inf), share)
    assert_allclose(results.parameters(cured[:1]).estimate["cure"], share[0])
    assert (results.predict(cured) == np.inf).all()
    assert np.isinf(results.predict(cured, "quantile", 0.9)).all()
    limits = results.get_prediction(cured[:1], "cure", method="profile").conf_int()[0]
    assert 0 < limits[0] < share[0] < limits[1] < 1
    opened = pickle.loads(pickle.dumps(results.get_distribution(cured[:2])))
    assert_allclose(opened.sf(np.inf), share[:2])


def test_an_interval_on_the_plateau_is_accurate():
    model = smc.Weibull(smc.Interval([1, 12], [1, 30]), cure="~ 1")
    assert_allclose(model.loglikeobs([0, 0, 0])[1], np.log(0.5 * (np.exp(-12) - np.exp(-30))))


def test_the_test_of_no_cure_is_on_a_boundary(cured, frame):
    full, plain = weibull(cured, cure="~ 1"), weibull(cured)
    statistic, pvalue, _ = full.compare_lr_test(plain)
    assert_allclose(pvalue, stats.chi2.sf(2 * (full.llf - plain.llf), 1) / 2)
    assert f"cure = 0, on the boundary: {statistic:.3f}" in " ".join(str(full.summary()).split())
    with pytest.warns(smc.BoundaryWarning, match="cure tends to 0"):
        results = smc.LogNormal.from_formula(FORMULA, frame, cure="~ 1").fit()
    assert (results.status, results.runaway) == ("boundary", ["cure_Intercept"])
    nested = smc.Exponential.from_formula(FORMULA, cured, cure="~ 1").fit()
    assert_allclose(full.compare_lr_test(nested)[1], stats.chi2.sf(2 * (full.llf - nested.llf), 1))


def test_short_follow_up_is_said_to_be():
    life = smc.Weibull.distribution(scale=1, shape=1.3, cure=0.4).ppf((np.arange(200) + 0.5) / 200)
    with pytest.warns(smc.IdentificationWarning, match="plateau"):
        results = smc.Weibull(smc.Surv(np.minimum(life, 0.9), life < 0.9), cure=True).fit()
    assert "not identified" in str(results.summary())
    assert results.parameters(method="profile").lower["cure"] == 0


def test_limits_cover():
    study = smc.monte_carlo(
        smc.Weibull,
        {"relative_odds": [0.7], "scale": 1, "shape": 1.5, "cure": 0.3},
        smc.schemes.TypeI(5),
        n=150,
        reps=200,
        intervals=["wald"],
        exog=np.arange(150) % 2,
        effect="odds",
        cure="~ 1",
        rng=0,
    )
    table = study.summary().set_index("parameter").loc[["x1", "cure"]]
    assert_rate(np.tile(table.coverage, (200, 1)), 0.95)


def test_forms_stand_in_one_table(cured):
    forms = [smc.Weibull, (smc.Weibull, {"cure": "~ 1"}), partial(smc.LogNormal, effect="odds")]
    table = smc.compare(FORMULA, cured, forms)
    assert table.index[0] == "Weibull(cure='~ 1')"
    assert_allclose(table.llf.iloc[0], weibull(cured, cure="~ 1").llf)
    assert "LogNormal(effect='odds')" in table.index
    with pytest.raises(ValueError, match="different data"):
        smc.compare([weibull(cured), weibull(cured, background_hazard=0.001)])


RATES = pd.DataFrame({"age": [50, 60, 70, 80] * 2, "g": list("aaaabbbb"), "hazard": 0.002})


@pytest.mark.parametrize(
    ("rates", "change", "message"),
    [
        (RATES, {"age": 45}, "'age' is below 50, where the life table begins"),
        (RATES, {"age": 85}, "attained age.*past the life table"),
        (RATES, {"g": "c"}, "'g' is missing from the life table.*'c'"),
        (RATES.drop(5), {}, r"lacks \['g', 'age'\] = \('b', 60"),
        (RATES[RATES.age != 60], {}, "lacks the ages between 50 and 70"),
        (RATES.assign(hazard=-1), {}, "'hazard' is negative"),
        (RATES.assign(g="a"), {}, "repeated"),
    ],
)
def test_bad_life_tables(frame, rates, change, message):
    data = frame.assign(age=55, g="a", time=frame.time.clip(upper=20)).assign(**change)
    with pytest.raises(smc.DataError, match=message):
        weibull(data, "time ~ 1", background_hazard=smc.LifeTable(rates, by="g"))


def test_a_life_table_and_its_column_agree(frame):
    rates = RATES.assign(hazard=RATES.age / 1e4)
    frame = frame.assign(
        age=50 + 5 * frame.k,
        g=frame.g.replace("c", "a"),
        days=pd.to_timedelta(frame.time * 100, "D"),
    )
    attained = frame.age + frame.time * 100 / 365.25
    frame["rate"] = attained // 10 * 10 / 1e4 / 365.25
    by_table, by_column = (
        weibull(frame, "Surv(days, event) ~ x", background_hazard=h)
        for h in (smc.LifeTable(rates, by="g"), "rate")
    )
    assert_same_fit(by_table, by_column)
    assert_allclose(
        by_table.predict({"x": 1}, "sf", 500, net=True), by_column.predict({"x": 1}, "sf", 500)
    )
    with pytest.raises(smc.DataError, match="'rate' is negative"):
        weibull(frame.assign(rate=-1), background_hazard="rate")


def test_a_family_keeps_its_own_parameter_named_as_a_keyword(frame):
    own = smc.exponentiated(smc.Exponential, parameter="cure")
    assert own.from_formula(FORMULA, frame, cure="~ x").exog_names[-2:] == [
        "cure_Intercept",
        "cure_x",
    ]


def test_a_form_of_the_laplace_takes_its_information_from_the_scores():
    rng = np.random.default_rng(0)
    true = smc.LogLaplace.distribution(scale=1, shape=2, relative_hazard=1, effect="hazard")
    data = pd.DataFrame({"y": true.rvs(200, rng=rng), "x": rng.normal(size=200)})
    results = smc.LogLaplace.from_formula("y ~ x", data, effect="hazard").fit()
    scores = results.model.score_obs(results.params)
    expected = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    assert_allclose(results.bse, expected, rtol=0.01)
