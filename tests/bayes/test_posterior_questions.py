"""A posterior's ratios, forecasts and random responses."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    x, group = rng.exponential(size=200), np.arange(200) // 8
    life = np.exp(0.3 * x + rng.normal(0, 0.4, 25)[group]) * rng.weibull(1.5, 200)
    frame = pd.DataFrame({"x": x, "group": group, "time": life.clip(max=2), "failed": life < 2})
    return frame.assign(cause=frame.failed * rng.integers(1, 3, 200))


@pytest.fixture(scope="module")
def weibull(data):
    return smc.Weibull.from_formula("Surv(time, failed) ~ x", data).fit_bayes(rng=0)


def test_ratios_summarise_the_ratio_at_each_draw(weibull):
    slope, shape = weibull.sample("x"), weibull.sample("shape")
    for table, ratio in [
        (weibull.time_ratios(0.1), np.exp(slope)),
        (weibull.hazard_ratios(0.1), np.exp(-slope * shape)),
    ]:
        expected = [ratio.mean(), ratio.std(), *np.quantile(ratio, [0.05, 0.95])]
        assert_allclose(table.loc["x"], expected, rtol=1e-3)
    bound = weibull.time_ratios(side="upper").loc["x"]
    assert_allclose([bound.lower, bound.upper], [0, np.exp(np.quantile(slope, 0.95))], rtol=1e-6)
    with pytest.raises(ValueError, match="no odds ratios"):
        weibull.odds_ratios()
    with pytest.raises(ValueError, match="equal-tailed"):
        weibull.time_ratios(interval="hpd", side="lower")


def test_an_exponential_has_the_futures_of_its_conjugate_posterior():
    times = smc.Surv([5, 8, 12, 15], [1, 1, 0, 0])
    model = smc.Exponential(times, freq_weights=[1, 1, 1, 9])
    posterior = model.fit_bayes({"rate": smc.priors.Gamma(2, 10)}, 40000, rng=0)
    life = stats.lomax(4, scale=10 + 25 + 9 * 15)
    limits = posterior.prediction_interval(alpha=0.1).iloc[0]
    assert_allclose(limits, life.ppf([0.5, 0.05, 0.95]), rtol=0.01)
    assert_allclose(posterior.forecast(30, rng=0).expected, 10 * life.cdf(30), rtol=0.01)
    new = np.asarray(posterior.simulate(reps=3000, rng=0))[0]
    assert stats.kstest(new, life.cdf).pvalue > 0.01
    imputed = np.asarray(posterior.impute(3000, rng=0))
    assert (imputed[0] == 5).all()
    assert stats.kstest(imputed[-1] - 15, life.cdf).pvalue > 0.01


MODELS = {
    "odds": lambda d: smc.LogNormal.from_formula("Surv(time, failed) ~ x", d, effect="odds"),
    "groups": lambda d: smc.LogNormal.from_formula("Surv(time, failed) ~ x", d, groups="group"),
    "causes": lambda d: smc.CompetingRisks.from_formula("Surv(time, failed) ~ x", d, cause="cause"),
    "threshold": lambda d: smc.Weibull.from_formula("Surv(time, failed) ~ x", d, threshold="~ 1"),
}


@pytest.mark.parametrize("name", MODELS)
def test_under_weak_priors_the_answers_are_near_those_of_the_fit(data, name):
    model, row = MODELS[name](data), {"x": [1.0]}
    fit, posterior = model.fit(), model.fit_bayes(draws=1000, rng=0)
    ratios = "odds_ratios" if name == "odds" else "time_ratios"
    # Wald's limits miss the skewness that the few failures from each cause leave.
    expected = getattr(fit, ratios)(method="profile" if name == "causes" else "wald")
    pd.testing.assert_frame_equal(getattr(posterior, ratios)(), expected, atol=0.06)
    own, plug_in = (
        result.forecast(0.5, method=method, draws=100, rng=0)
        for result, method in ((posterior, "auto"), (fit, "plug-in"))
    )
    assert_allclose(own.expected, plug_in.expected, rtol=0.1)
    assert_allclose(own[["lower", "upper"]], plug_in[["lower", "upper"]], atol=3)
    limits = posterior.prediction_interval(row, 0.2, draws=100, rng=0)
    assert_allclose(limits, fit.prediction_interval(row, 0.2, method="plug-in"), rtol=0.1)
    assert posterior.simulate(row, 3, rng=0).columns.equals(fit.simulate(row, 3, rng=0).columns)
    assert posterior.impute(2, rng=0).shape == fit.impute(2, "plug-in", rng=0).shape


def test_the_arguments_are_those_of_a_fit(weibull):
    for name in "forecast", "prediction_interval", "simulate", "impute":
        own, of_fit = (
            inspect.signature(getattr(c, name)).parameters
            for c in (smc.Posterior, smc.CensoredResults)
        )
        assert list(own) == list(of_fit)
    with pytest.raises(ValueError, match="For a posterior, method='wald'"):
        weibull.forecast(1, method="wald")


def test_a_saved_posterior_answers_alike(weibull):
    opened, units = pickle.loads(pickle.dumps(weibull)), {"x": [0.0, 1.0]}
    assert_allclose(opened.time_ratios(), weibull.time_ratios())
    assert_allclose(opened.forecast(1, units, rng=0), weibull.forecast(1, units, rng=0))


def test_lindleys_approximation_has_ratios_but_no_futures(weibull):
    approximate = weibull.model.fit_bayes(method="lindley")
    table = approximate.time_ratios()
    assert_allclose(table.estimate, weibull.time_ratios().estimate, rtol=0.01)
    assert table[["lower", "upper"]].isna().all(axis=None)
    with pytest.raises(ValueError, match="no draws"):
        approximate.forecast(1)
