"""Marginal effects and a Tobit's predictions, against closed forms and statsmodels."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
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


def weibull(formula, data=None, **options):
    data = sample() if data is None else data
    return smc.Weibull.from_formula(formula, data.assign(t=np.exp(data.y / 2)), **options).fit()


def test_count_and_dummy_choose_their_variables_as_statsmodels_does():
    data = sample().assign(k=lambda d: np.round(d.z), signed=lambda d: np.round(2 * d.x))
    exog, above = sm.add_constant(data[["d", "k", "signed"]]), data.y > 0
    response = smc.Interval(np.where(above, 0, -np.inf), np.where(above, np.inf, 0))
    results = smc.Normal(response, exog, fixed={"scale": 1}).fit()
    probit = sm.Probit(above, exog).fit(disp=0)
    for at, method, dummy in itertools.product(
        ["overall", "mean"], ["dydx", "eydx"], [False, True]
    ):
        found = results.get_margeff(at, method, None, dummy, True, which="sf", value=0)
        assert_allclose(
            found.margeff, probit.get_margeff(at, method, None, dummy, True).margeff, 1e-5
        )


def test_a_few_new_rows_do_not_decide_what_is_a_dummy():
    results, row = weibull("t ~ x + d"), {"x": [1.0], "d": [1]}
    found = results.get_margeff(exog=row, dummy=True, count=True).margeff
    means = results.predict({"x": 1.0, "d": [0, 1]})
    assert_allclose(found, [results.params["x"] * means[1], means[1] - means[0]], rtol=1e-6)


def test_a_difference_is_never_given_as_an_elasticity():
    data = sample().assign(k=lambda d: np.round(d.z))
    results = weibull("t ~ z + d + k + g", data)
    for option, name in (("dummy", "d"), ("count", "k")):
        with pytest.raises(ValueError, match=f"'{name}' changes by whole steps.*'eydx'"):
            results.get_margeff(method="eyex", variables=[name], **{option: True})
        found = results.get_margeff(method="eydx", variables=[name], **{option: True})
        assert_allclose(found.margeff, results.params[name])
    with pytest.raises(ValueError, match="method='dydx'"):
        results.get_margeff(method="dyex", variables=["g"])
    with pytest.warns(UserWarning, match=r"\['g'\], use method='eydx'"):
        found = results.get_margeff(method="eyex")
    assert found.params.isna().to_dict() == {name: "g[" in name for name in found.names}
    alone = results.get_margeff(method="eyex", variables=["z"], dummy=True, count=True)
    assert_allclose([found.params["z"], *alone.margeff], results.params["z"] * data.z.mean())


def test_a_root_has_an_elasticity_at_zero_and_a_count_under_a_log_is_explained():
    data = sample().assign(k=lambda d: np.round(d.z))
    results = weibull("t ~ np.sqrt(k)", data)
    expected = results.params.iloc[1] * np.sqrt(data.k).mean() / 2
    assert_allclose(results.get_margeff(method="eyex").margeff, expected, rtol=1e-6)
    results = weibull("t ~ np.log1p(k)", data)
    with pytest.raises(smc.DataError, match="Leave out count=True"):
        results.get_margeff(count=True)
    assert np.isfinite(results.get_margeff().margeff).all()


@pytest.mark.parametrize("flag", ["", " + w.isna()"])
@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_gaps_that_a_formula_fills(flag, dtype):
    data = sample().assign(w=lambda d: (d.z + 5).where(d.index % 9 > 0).astype(dtype))
    results = weibull("t ~ x + w.fillna(0)" + flag, data)
    slopes = results.params[["x", "w.fillna(0)"]].to_numpy()
    for at in ("mean", "median"):
        mean = results.predict(data[["x", "w"]].astype(float).agg([at])).item()
        assert_allclose(results.get_margeff(at).params[["x", "w"]], slopes * mean, rtol=1e-6)
    with pytest.warns(UserWarning, match="'w' is missing in 23 of 200 rows"):
        found = results.get_margeff(variables=["w"]).margeff
    assert_allclose(found, slopes[1] * results.predict()[data.w.notna()].mean(), rtol=1e-6)
    found = results.get_margeff(atexog={"w": 6}, variables=["w"]).margeff
    assert_allclose(found, slopes[1] * results.predict(data.assign(w=6)).mean(), rtol=1e-6)


def test_a_variable_with_a_jump_can_be_left_out_at_the_mean():
    results, data = weibull("t ~ z + I(x > 0)"), sample()
    found = results.get_margeff("mean", variables=["z"]).margeff
    mean = results.predict(data[["x", "z"]].agg(["mean"])).item()
    assert_allclose(found, results.params["z"] * mean, rtol=1e-6)


@pytest.mark.parametrize("labels", [np.arange(200)[::-1], [f"r{i}" for i in range(200)]])
def test_atexog_by_row_follows_the_index_past_dropped_rows(labels):
    data = sample().assign(x=lambda d: d.x.where(d.index % 11 > 0)).set_axis(labels)
    results, used = weibull("t ~ x + z + g", data), data.dropna(subset="x")
    z, g = np.exp(data.y / 3), data.g.where(data.y > 0, "q")
    for at in ("overall", "mean", "median"):
        expected = results.get_margeff(at, exog=used.assign(z=z, g=g)).margeff
        for form in (pd.Series.sort_values, list, np.asarray, lambda x: x[used.index].to_numpy()):
            found = results.get_margeff(at, atexog={"z": form(z), "g": form(g)})
            assert_allclose(found.margeff, expected)
    for wrong, message in [(z[5:], "no label"), (z.to_numpy()[5:], "195 rows"), ([[1, 2]], "one")]:
        with pytest.raises(ValueError, match=f"atexog.*{message}"):
            results.get_margeff(atexog={"z": wrong})


def test_only_what_a_prediction_reads_is_a_variable():
    data = sample().assign(rate=lambda d: 0.01 * d.z, id=np.arange(200) // 5, n=lambda d: d.d + 1)
    data = data.assign(t=np.exp(data.y / 2), age=50 + 5 * data.d + data.z)
    fits = {
        "g": smc.CompetingRisks.from_formula("t ~ x", data, cause="g").fit(),
        "rate": weibull("t ~ x", data, background_hazard="rate"),
        "n": weibull("t ~ x", data, freq_weights="n"),
        "id": weibull("t ~ x", data.assign(y=data.y + np.sin(data.id)), groups="id"),
    }
    for name, results in fits.items():
        assert results.get_margeff(which="sf", value=1).names == ["x"]
        with pytest.raises(ValueError, match=f"No formula of the model uses '{name}'"):
            results.standardize(set={name: [data[name][0]]}, which="sf", at=1)
    table = smc.LifeTable({"age": [50, 60, 70, 80], "hazard": [0.01, 0.03, 0.05, 0.1]})
    results = weibull("t ~ x", data, background_hazard=table)
    assert results.get_margeff(which="sf", value=1).names == ["x", "age"]
    assert results.get_margeff(which="sf", value=1, net=True).names == ["x"]
    found = results.standardize(set={"age": 70}, which="sf", at=1).estimate
    assert_allclose(found, results.predict(data.assign(age=70), "sf", 1).mean())


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_a_variable_acts_also_as_an_offset_a_time_or_a_limit(at):
    data = sample().assign(top=lambda d: 1 + d.z)
    rows = data if at == "overall" else data[["x", "top"]].agg(["mean"])
    tobit = smc.Normal.from_formula("Tobit(y, left=0, right=top) ~ x + top", data).fit()
    timed = weibull("t ~ x + top", data)
    for results, which, value, given in [
        (tobit, "observed", None, None),
        (timed, "sf", "top", None),
        (timed, "median", None, "top"),
        (weibull("t ~ x + top", data, offset="top"), "median", None, None),
    ]:
        low, high = (
            results.predict(rows.assign(top=rows.top + step), which, value, given).mean()
            for step in (-1e-5, 1e-5)
        )
        found = results.get_margeff(at, which=which, value=value, given=given).params["top"]
        assert_allclose(found, (high - low) / 2e-5, rtol=1e-5)


def test_an_undefined_effect_is_explained():
    results = smc.Normal.from_formula("y ~ x", sample()).fit()
    with pytest.warns(UserWarning, match="0 or less in .* Use method='dydx'"):
        assert np.isnan(results.get_margeff(method="eydx").margeff).all()
    assert_allclose(results.get_margeff(method="dydx").margeff, results.params["x"])
    cured = weibull("Surv(np.where(d, t, 50), d) ~ x", cure="~ 1")
    with pytest.warns(UserWarning, match="not finite in 200 of 200 rows"):
        assert np.isnan(cured.get_margeff().margeff).all()
    assert np.isfinite(cured.get_margeff(which="sf", value=1).margeff).all()


def test_the_log_of_a_survival_that_underflows_has_a_slope():
    results = weibull("t ~ x")
    found = results.get_margeff(method="eydx", which="sf", value=500).margeff
    slope = results.params["x"] * results.parameters().estimate["shape"]
    assert results.predict(which="sf", at=500).min() == 0
    assert_allclose(found, slope * results.predict(which="cumhazard", at=500).mean(), rtol=1e-6)


def test_effects_stand_beside_their_fit_in_summary_col():
    results = smc.Normal.from_formula("Tobit(y, left=0) ~ x + g", sample()).fit()
    effects = pickle.loads(pickle.dumps(results.get_margeff()))
    table = summary_col([results, effects], stars=True, info_dict={"N": lambda r: r.nobs}).tables[0]
    column, row = table["Tobit(y, left=0) dy/dx"], list(table.index).index("x")
    expected = [f"{effects.params['x']:.4f}***", f"({effects.bse['x']:.4f})"]
    assert list(column.iloc[row : row + 2]) == expected
    assert column["N"] == 200 and column["g[r - p]"] and not column["Intercept"]


@pytest.mark.parametrize(
    ("term", "plain"), [("wait", "wait"), ("np.log(wait / pd.Timedelta(days=1))", "np.log(wait)")]
)
@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("few", [False, True])
def test_a_timedelta_has_its_effect_per_day(frame, term, plain, unit, few):
    days = 1.0 + frame.k if few else np.round(40 * frame.z) + 0.5
    waits = pd.to_timedelta(days, unit="D").dt.as_unit(unit)
    found = smc.Weibull.from_formula(f"time ~ {term}", frame.assign(wait=waits)).fit()
    wanted = smc.Weibull.from_formula(f"time ~ {plain}", frame.assign(wait=days)).fit()
    for keywords in ({}, {"at": "median"}, {"method": "eyex"}):
        effects = found.get_margeff(**keywords), wanted.get_margeff(**keywords)
        assert effects[0].margeff == pytest.approx(effects[1].margeff, rel=1e-5)
    at_a_week = found.get_margeff(atexog={"wait": pd.Timedelta(weeks=1)}).margeff
    assert at_a_week == pytest.approx(wanted.get_margeff(atexog={"wait": 7}).margeff, rel=1e-5)


def test_errors_name_the_keywords_of_get_margeff(frame):
    results = smc.Weibull.from_formula("time ~ x", frame).fit()
    for keywords, message in [
        ({"at": frame}, "at= is one of.*not a DataFrame.*exog="),
        ({"at": 5, "which": "sf"}, "not 5.*a time as value="),
        ({"value": 5}, "takes no value="),
        ({"which": "sf"}, "needs value="),
        ({"which": "quantile", "value": 5}, "value= holds probabilities"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.get_margeff(**keywords)
    advised = results.get_margeff(exog=frame, which="sf", value=5)
    assert advised.margeff == pytest.approx(results.get_margeff(which="sf", value=5).margeff)


def test_a_group_of_a_life_table_is_a_factor_though_coded_by_numbers(frame):
    rates = {"age": [0, 1000] * 2, "sex": [0, 0, 1, 1], "hazard": [0.01, 0.01, 0.02, 0.02]}
    data, table = frame.assign(sex=frame.index % 2), smc.LifeTable(rates, by="sex", start=0)
    results = smc.Weibull.from_formula("time ~ x", data, background_hazard=table).fit()
    first, second = (np.mean(results.predict(data.assign(sex=k), "sf", at=1)) for k in (0, 1))
    found = results.get_margeff(which="sf", value=1, variables=["sex"])
    assert found.margeff == pytest.approx([second - first])
