"""Draws of the coefficients, and the forecasts, simulations and imputations made from them."""

import pickle
from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import smcensored as smc
from tests.studies import calibration_forecasts as calibration
from tests.tools import outside

FORMULA = "Surv(time, event) ~ x"
NEW = pd.DataFrame({"x": [0.0, 1.0], "age": [0.5, 1.0]}, ["a", "b"])


@cache
def sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=120)
    life, end = np.exp(0.5 * x) * rng.weibull(1.5, 120), rng.uniform(0.3, 2.5, 120)
    columns = {"time": np.minimum(life, end), "event": life < end, "x": x}
    return pd.DataFrame(columns | {"site": np.arange(120) // 4})


@cache
def fitted(cls=smc.Weibull, formula=FORMULA, **keywords):
    return cls.from_formula(formula, sample(), **keywords).fit()


def test_draws_follow_the_profile_where_normal_ones_do_not():
    y = stats.gompertz(1e-4, scale=9).rvs(30, 1)
    results = smc.Gompertz.from_formula("y ~ 1", {"y": y}).fit()
    profile = results.get_prediction({"x": [0]}, "sf", 80, method="profile").conf_int()[0]

    def limits(method):
        scale, shape = np.exp(results.draw_params(4000, method, 0).to_numpy().T)
        return np.quantile(stats.gompertz.sf(80, shape, scale=scale), [0.025, 0.975])

    assert_allclose(limits("auto"), profile, atol=0.025)
    assert limits("wald")[0] < profile[0] - 0.05


def test_draws_of_an_exponential_rate_are_gamma():
    data, draws = sample(), fitted(smc.Exponential, "Surv(time, event) ~ 1").draw_params(rng=0)
    exact = stats.gamma(data.event.sum(), scale=1 / data.time.sum())
    assert stats.kstest(np.exp(-draws.Intercept), exact.cdf).pvalue > 0.01


@pytest.mark.parametrize("method", ["posterior", "bootstrap", "wald"])
def test_draws_keep_constraints(method):
    results = fitted().model.fit_constrained("Intercept + x = 0.5")
    draws = results.draw_params(400, method, 0)
    assert_allclose(draws.Intercept + draws.x, 0.5)
    assert_allclose(draws.std(), results.bse, rtol=0.2)


def test_draws_follow_a_cluster_covariance():
    copies = pd.concat([sample().assign(unit=range(120))] * 4, ignore_index=True)
    model = smc.Weibull.from_formula(FORMULA, copies)
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "unit"})
    draws = results.draw_params(300, rng=0)
    assert draws.attrs["method"] == "bootstrap"
    assert_allclose(draws.std(), results.bse, rtol=0.15)
    with pytest.raises(ValueError, match=r"robust covariance. Use method='auto'"):
        results.draw_params(method="posterior")
    with pytest.warns(UserWarning, match="drawn independently"):
        results.forecast(1, method="wald", draws=50, rng=0)


def test_prediction_interval_of_a_normal_regression_is_students():
    data = sample().head(10)
    ols = sm.OLS.from_formula("time ~ x", data).fit().get_prediction(NEW)
    results = smc.Normal.from_formula("time ~ x", data).fit()
    table = results.prediction_interval(NEW, 0.1, draws=4000, rng=0)
    exact = ols.conf_int(obs=True, alpha=0.1)
    assert_allclose(table[["lower", "upper"]], exact, atol=0.015 * np.ptp(exact[0]))
    assert_allclose(table["median"], ols.predicted_mean, rtol=1e-6)


@pytest.mark.parametrize("keywords", [{}, {"cure": "~ 1"}], ids=["proper", "cure"])
def test_prediction_limits_are_quantiles_of_the_average_over_draws(keywords):
    patients = smc.datasets.load("colon").head(150)
    results = smc.Weibull.from_formula("Surv(days, recurred) ~ 1", patients, **keywords).fit()
    options = {"method": "wald", "rng": 0, "draws": 200}
    row = results.prediction_interval({"t": [100]}, 0.2, given="t", **options).iloc[0]
    draws = results.draw_params(**options)
    cure = 1 / (1 + np.exp(-draws.cure_Intercept)) if keywords else 0
    each = stats.weibull_min(np.exp(draws.shape_Intercept), scale=np.exp(draws.Intercept))

    def survival(t):
        return np.mean((cure + (1 - cure) * each.sf(t)) / (cure + (1 - cure) * each.sf(100)))

    assert_allclose(survival(row["lower"]), 0.9)
    assert_allclose(
        row["upper"] if keywords else survival(row["upper"]), np.inf if keywords else 0.1
    )


def test_forecast_of_an_exponential_fleet_is_negative_binomial():
    """A billion units, in one row: the count is Poisson with a gamma rate."""
    response = smc.Surv([0.5, 1], [1, 0])
    results = smc.Exponential(response, freq_weights=[10, 10**9]).fit()
    table = results.forecast([1, 3], draws=10_000, rng=0)
    assert_allclose(table.expected, [10, 30], rtol=1e-5)
    exact = stats.nbinom(10, [1 / 2, 1 / 4]).ppf([[0.05], [0.95]]).T
    assert_allclose(table[["lower", "upper"]], exact, atol=1)
    plug_in = results.forecast(1, method="plug-in", rng=0)
    assert_array_equal(plug_in.iloc[0, 1:], stats.poisson(10).ppf([0.05, 0.95]))


def test_forecast_of_other_units():
    results, units = fitted(), NEW.assign(n=[30, 50])
    table = results.forecast(0.4, units, given="age", freq_weights="n", method="plug-in", rng=0)
    chances = results.predict(units.assign(end=units.age + 0.4), "cdf", "end", "age")
    pmf = np.convolve(*(stats.binom.pmf(range(n + 1), n, p) for n, p in zip(units.n, chances)))
    assert_allclose(table.iloc[0], [chances @ units.n, *pmf.cumsum().searchsorted([0.05, 0.95])])


def test_competing_risks():
    data = sample().assign(cause=np.tile(["a", "b"], 60))
    results = smc.CompetingRisks.from_formula(FORMULA, data, cause="cause").fit()
    alive = data[~data.event].assign(end=data.time + 0.5)
    chances = results.predict(alive, "incidence", "end", "time", cause="a")
    a, b, both = (results.forecast(0.5, cause=c, method="plug-in", rng=0) for c in ("a", "b", None))
    assert_allclose(a.expected, chances.sum())
    assert_allclose(a.expected + b.expected, both.expected)
    assert a.upper.item() < both.upper.item()
    later = pickle.loads(pickle.dumps(results.get_distribution(NEW, given="age", without="b")))
    assert_allclose(later.median(), results.predict(NEW, "median", given="age", without="b"))
    limits = results.prediction_interval(NEW, given="age", without="b", method="plug-in")
    assert_allclose(limits["upper"], later.ppf(0.975))


def test_groups():
    shared = np.random.default_rng(1).normal(size=30)[sample().site]
    data = sample().assign(time=sample().time * np.exp(shared))
    results = smc.Weibull.from_formula(FORMULA, data, groups="site", frailty="gamma").fit()
    # The posterior mean, by importance sampling of the gamma frailty's closed-form likelihood.
    proposal = stats.multivariate_t(results.params, 1.5 * results.cov_params(), 4)
    points = proposal.rvs(8000, 0)
    a, b, log_shape, log_variance = points.T[:, :, None]
    z = np.exp(log_shape) * (np.log(data.time.to_numpy()) - a - b * data.x.to_numpy())
    event, size = data.event.to_numpy(), np.exp(-log_variance)
    events, hazard = event.reshape(30, 4).sum(1), np.exp(z).reshape(-1, 30, 4).sum(2)
    groups = special.gammaln(size + events) - special.gammaln(size) - events * np.log(size)
    groups -= (size + events) * np.log1p(hazard / size)
    prior = stats.norm.logpdf(points[:, 3], results.params.iloc[3], 3)
    weights = special.softmax(
        groups.sum(1) + (log_shape + z) @ event + prior - proposal.logpdf(points)
    )
    gaps = abs(results.draw_params(rng=0).mean() - weights @ points) / results.bse
    assert (gaps < 0.12).all(), gaps
    for options in ({"given": "age"}, {"given": "age", "conditional": True}):
        upper = results.predict(NEW, "quantile", 0.975, **options)
        limits = results.prediction_interval(NEW, method="plug-in", **options)
        assert_allclose(limits["upper"], upper)
        assert_allclose(results.get_distribution(NEW, **options).ppf(0.975), upper)


def test_bearing_cage():
    formula, cages = "Surv(hours, event == 'Failed') ~ 1", outside("bearing_cage")
    results = smc.Weibull.from_formula(formula, cages, freq_weights="count").fit()
    assert_allclose(results.forecast(300, method="plug-in", rng=0), [[5.058209, 2, 9]], 1e-6)
    assert_allclose(results.forecast(300, rng=0)[["lower", "upper"]], [[1, 12]], atol=1)


def test_limits_cover_more_than_the_plug_in():
    ours, plug_in = 1 - calibration.misses(calibration.of_lifetime, 20, True, 10).sum(2).T
    assert (ours > plug_in).all() and abs(ours.mean() - 0.9) < 0.08


@pytest.mark.parametrize(
    "cls", [smc.Weibull, smc.Normal, smc.RoystonParmar, smc.TwoParameterExponential]
)
def test_conditional_distribution_and_simulation(cls):
    results, age = fitted(cls, "Surv(time, event) ~ 1"), 0.6
    whole, beyond = results.get_distribution(), results.get_distribution(given=age)
    t, left = np.array([0.2, 0.7, 3.0]), whole.sf(age)
    assert_allclose(beyond.sf(t), np.minimum(whole.sf(t) / left, 1))
    assert_allclose(beyond.cdf(t), 1 - beyond.sf(t), atol=1e-12)
    assert_allclose(beyond.pdf(t), (t > age) * whole.pdf(t) / left)
    assert_allclose(beyond.ppf(beyond.cdf(t[1:])), t[1:])
    assert_allclose(beyond.support(), [age, np.inf])
    assert_allclose(beyond.mean(), age + whole.mean_residual_life(age))
    assert_allclose(beyond.moment(2), whole.expect(np.square, age, conditional=True), 1e-6)
    assert pickle.loads(pickle.dumps(beyond.order_statistic(1, 2))).sf(1) == pytest.approx(
        beyond.sf(1) ** 2
    )
    values = results.simulate({"age": [age]}, 500, given="age", rng=0).iloc[0]
    assert stats.kstest(values, beyond.cdf).pvalue > 0.01


def test_each_row_has_its_own_time():
    results, new = fitted(), NEW.reindex(["a", "gap", "b"])
    assert results.simulate(reps=5, given="time", rng=0).gt(sample().time, axis=0).all(axis=None)
    medians = results.predict(new, "median", given="age")
    assert_allclose(results.get_distribution(new, given="age").median(), medians)
    assert_allclose(results.prediction_interval(new, given="age", method="wald")["median"], medians)
    assert results.simulate(new).isna()[0].tolist() == [False, True, False]
    assert results.simulate(NEW, given=1e3, rng=0).gt(1e3).all(axis=None)


def test_rubins_rules_give_the_direct_fit():
    data = sample()
    results = fitted(smc.LogNormal)
    filled = results.impute(1000, rng=0)
    assert filled[data.event].eq(data.time[data.event], axis=0).all(axis=None)
    assert filled[~data.event].gt(data.time[~data.event], axis=0).all(axis=None)
    design = sm.add_constant(data.x).to_numpy()
    estimates, squares = np.linalg.lstsq(design, np.log(filled.to_numpy()), rcond=None)[:2]
    within = np.diag(np.linalg.inv(design.T @ design)) * squares.mean() / (len(data) - 2)
    errors = np.sqrt(within + 1.001 * estimates.var(1, ddof=1))
    assert_allclose(errors, results.bse.iloc[:2], rtol=0.05)
    assert (abs(estimates.mean(1) - results.params.iloc[:2]) < 0.15 * errors).all()


def test_each_counted_unit_is_imputed_within_its_interval():
    cells = pd.DataFrame({"lower": [0, 1, 2, 5], "upper": [1, 2, np.inf, 6], "n": [3, 4, 5, 0]})
    results = smc.Weibull.from_formula("Interval(lower, upper) ~ 1", cells, freq_weights="n").fit()
    filled = results.impute(1, rng=0)[0]
    assert filled.index.tolist() == [0] * 3 + [1] * 4 + [2] * 5 and filled.is_unique
    assert filled.between(cells.lower[filled.index], cells.upper[filled.index]).all()


def test_without_data():
    bare = copy(fitted())
    bare.remove_data()
    for call, advice in [
        (bare.draw_params, "method='wald'"),
        (bare.impute, "Save the results with them"),
        (lambda: bare.forecast(1), "as exog, with given="),
    ]:
        with pytest.raises(ValueError, match=advice):
            call()
    options = {"given": "age", "method": "wald", "rng": 0}
    assert bare.forecast(1, NEW, **options).equals(fitted().forecast(1, NEW, **options))


def test_a_boundary_fit_has_no_draws():
    with pytest.warns(smc.BoundaryWarning):
        results = smc.Weibull.from_formula("Surv(time, event) ~ event", sample()).fit()
    with pytest.raises(ValueError, match=r"'boundary' has no draws.*fit_bayes"):
        results.draw_params()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r: r.draw_params(0), "whole number"),
        (lambda r: r.draw_params(method="profile"), "not one of"),
        (lambda r: r.impute(m=2.5), "m=2.5"),
        (lambda r: r.forecast(-1), "positive"),
        (lambda r: r.forecast(1, alpha=90), "alpha"),
        (lambda r: r.forecast(1, given="time"), "give exog"),
        (lambda r: r.forecast(1, NEW, freq_weights="age"), "not a count"),
        (lambda r: r.forecast(1, NEW.assign(x=[0, None])), "missing value"),
        (lambda r: r.get_distribution(NEW, given=np.inf), "finite"),
        (lambda r: fitted(formula="time ~ x").forecast(1), "no survivors"),
        (lambda r: fitted(background_hazard=0.01).impute(), "does not go with impute"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(fitted())


def test_rows_that_may_continue_are_warned_of():
    first = sample().assign(start=0.0, time=lambda d: d.time / 2, event=False)
    rows = pd.concat([first, sample().assign(start=first.time)], ignore_index=True)
    results = smc.Weibull.from_formula("Surv(start, time, event) ~ x", rows).fit()
    with pytest.warns(UserWarning, match="120 censored rows end where another row enters"):
        results.impute(1, "plug-in")


def test_units_that_were_inspected_once_get_the_bootstrap():
    """Their posterior is improper, since the likelihood levels off as the shape falls to 0."""
    ages, failed = np.array([1.0, 2, 3, 4]), np.array([4, 15, 30, 42])
    rows = smc.Interval([0] * 4 + [*ages], [*ages] + [np.inf] * 4)
    results = smc.Weibull(rows, freq_weights=[*failed, *(50 - failed)]).fit()
    assert results.forecast(1, draws=200, rng=0).attrs["method"] == "bootstrap"
    with pytest.raises(ValueError, match=r"improper.*method='bootstrap'"):
        results.draw_params(method="posterior")
