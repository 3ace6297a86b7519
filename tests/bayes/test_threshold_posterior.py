"""The posterior of a model with ``threshold=``, against sums over a grid and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc

FREE = {"threshold": "~ 1"}
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def lives(shape, n=25, seed=0):
    return 10 + 5 * np.random.default_rng(seed).weibull(shape, n)


def assert_draws_follow(draws, grid, log_mass):
    """The share of the draws under each quantile of masses on an increasing grid."""
    mass = special.softmax(log_mass)
    quantiles = np.interp(LEVELS, mass.cumsum() - mass / 2, grid)
    assert_allclose((draws[:, None] < quantiles).mean(0), LEVELS, atol=0.02)


def weibull_grid(times, failed, top, log_prior_of_gap):
    """Log gaps below ``top``, log shapes, and their log posterior with the scale integrated out."""
    log_gap, log_shape = np.linspace(-22, 10, 500), np.linspace(-2.5, 9, 300)
    past = times - top + np.exp(log_gap)[:, None, None]
    logs, shape, count = np.log(past), np.exp(log_shape), failed.sum()
    value = (count - 1) * log_shape + (shape - 1) * logs[..., failed].sum(-1)
    value -= count * special.logsumexp(shape[:, None] * logs, -1)
    value += (log_gap + log_prior_of_gap(np.exp(log_gap)))[:, None] - log_shape**2 / 18
    return log_gap, log_shape, value


@pytest.mark.parametrize("case", ["pole", "regular", "level", "censored", "tied", "user's prior"])
def test_weibull_posterior_is_that_of_a_grid(case):
    times = lives({"pole": 0.6, "level": 30, "tied": 0.9}.get(case, 2.5))
    failed, margin, priors = np.ones(len(times), bool), 0.0, None
    if case == "censored":
        failed = times < np.quantile(times, 0.6)
        times = np.minimum(times, np.quantile(times, 0.6))
    if case == "tied":
        times, margin = np.round(times), 0.5
        assert (times == times.min()).sum() > 1
    if case == "user's prior":
        priors = {"threshold": stats.uniform(7, 20)}

    def log_prior(gap):
        if priors:
            return priors["threshold"].logpdf(times.min() - gap)
        return stats.halfcauchy(scale=np.ptp(times)).logpdf(gap)

    top = times.min() - margin
    posterior = smc.Weibull(smc.Surv(times, failed), **FREE).fit_bayes(priors, 12000, rng=0)
    log_gap, log_shape, value = weibull_grid(times, failed, top, log_prior)
    assert posterior.converged
    gaps, shapes = top - posterior.sample("threshold"), posterior.sample("shape")
    assert_draws_follow(np.log(gaps), log_gap, special.logsumexp(value, 1))
    assert_draws_follow(np.log(shapes), log_shape, special.logsumexp(value, 0))
    assert ("tied" in posterior.priors["threshold"]) == (case == "tied")
    assert ("half-Cauchy" in str(posterior.summary())) == (priors is None)


def test_a_slope_of_the_threshold_has_the_posterior_of_a_grid():
    rng = np.random.default_rng(3)
    x = rng.lognormal(size=20)
    y = 10 + 2 * x + 5 * rng.weibull(2, 20)
    data = pd.DataFrame({"x": x, "y": y})
    model = smc.Weibull.from_formula("y ~ 1", data, threshold="~ x", fixed={"shape": 2})
    posterior = model.fit_bayes(draws=12000, rng=0)
    slope, log_gap = np.linspace(-3, 6, 500), np.linspace(-8, 4, 200)
    residuals = (y - slope[:, None] * x)[:, None]
    past = residuals - residuals.min(-1, keepdims=True) + np.exp(log_gap)[:, None]
    value = np.log(past).sum(-1) - len(y) * np.log((past**2).sum(-1))
    value += log_gap + stats.halfcauchy(scale=np.ptp(y)).logpdf(np.exp(log_gap))
    intercepts, slopes = map(posterior.sample, ["threshold_Intercept", "threshold_x"])
    gaps = (y - intercepts[:, None] - slopes[:, None] * x).min(1)
    assert_draws_follow(slopes, slope, special.logsumexp(value, 1))
    assert_draws_follow(np.log(gaps), log_gap, special.logsumexp(value, 0))


def test_a_flat_prior_gives_the_exponential_its_closed_form():
    y = lives(1)
    posterior = smc.Exponential(y, **FREE).fit_bayes({"threshold": smc.priors.Flat()}, rng=0)
    total = (y - y.min()).sum()
    cdf = (total / (total + len(y) * (y.min() - posterior.sample("threshold")))) ** (len(y) - 1)
    assert_allclose((cdf[:, None] < LEVELS).mean(0), LEVELS, atol=0.03)


@pytest.mark.filterwarnings("ignore:The default prior of shape")
@pytest.mark.parametrize(
    "family",
    [smc.LogNormal, smc.Gamma, smc.LogLaplace, smc.Gompertz, smc.NadarajahHaghighi, smc.HalfNormal],
)
def test_the_posterior_has_no_unit_or_origin(family):
    y = lives(1.8, 40)
    first, second = (
        family(shift + unit * y, **FREE).fit_bayes(draws=3000, rng=0).sample("threshold")
        for shift, unit in ((0, 1), (-5000, 60))
    )
    assert first.max() < y.min()
    shares = ((second[:, None] + 5000) / 60 < np.quantile(first, LEVELS)).mean(0)
    assert_allclose(shares, LEVELS, atol=0.04)


def test_priors_that_cannot_serve_are_refused_and_the_advice_works():
    y, flat = lives(30), smc.priors.Flat
    model = smc.Weibull(y, **FREE)
    with pytest.raises(ValueError, match="no mass below the first failure"):
        model.fit_bayes({"threshold": flat(y.min() + 1)})
    with pytest.raises(ValueError, match="no kink or threshold"):
        model.fit_bayes(method="lindley")
    with pytest.raises(ValueError, match="prior of scale outgrows"):
        model.fit_bayes({"scale": flat()})
    with pytest.raises(ValueError, match="Bound the threshold's prior"):
        model.fit_bayes({"threshold": flat(), "shape": smc.priors.Gamma(0, 0)})
    assert model.fit_bayes({"threshold": flat(0)}, rng=0).sample("threshold").min() > 0
    held = smc.Weibull(y, fixed={"threshold": 10}).fit_bayes(rng=0)
    low, high = held.interval("shape")
    assert low < smc.Weibull(y - 10).fit().parameters().estimate["shape"] < high


def test_a_threshold_that_no_failure_bounds_needs_a_proper_prior():
    data = pd.DataFrame({"y": lives(2, 30), "late": np.arange(30) < 4})
    model = smc.Weibull.from_formula("Surv(y, ~late) ~ 1", data, threshold="~ late")
    with pytest.raises(ValueError, match="improper: no failure bounds"):
        model.fit_bayes()
    assert model.fit_bayes({model.exog_names[-1]: stats.norm(0, 1)}, rng=0).converged


def test_draws_of_a_fit_are_the_posterior_even_where_the_likelihood_has_no_maximum():
    times = lives(0.6, 40)
    data = smc.Surv(np.minimum(times, 18), times < 18)
    model = smc.Weibull(data, **FREE)
    with pytest.raises(smc.NoMLEError):
        model.fit()
    fit = model.fit(estimator="mps")
    draws = np.asarray(fit.draw_params(4000, rng=1))
    expected = np.quantile(model.fit_bayes(rng=2).sample("threshold"), LEVELS)
    assert_allclose((draws[:, -1:] < expected).mean(0), LEVELS, atol=0.04)
    assert (np.asarray(fit.impute(3, rng=0))[times > 18] > 18).all()
    limits = fit.forecast(10, rng=0).iloc[0]
    assert limits["lower"] <= (times[times > 18] < 28).sum() <= limits["upper"]
    assert np.shape(fit.draw_params(20, "bootstrap", rng=0)) == (20, 3)


def test_wald_draws_of_a_threshold_warn():
    fit = smc.LogNormal(10 + np.random.default_rng(0).lognormal(0, 0.5, 60), **FREE).fit()
    with pytest.warns(smc.CoverageWarning, match="method='posterior'"):
        fit.draw_params(10, "wald", rng=0)
    assert np.shape(fit.draw_params(10, "posterior", rng=0)) == (10, 3)


def test_a_study_measures_the_posterior():
    truth = {"scale": 5, "shape": 0.8, "threshold": 10}
    keywords = {"estimators": ["bayes"], "intervals": ["equal-tailed"], "rng": 0, **FREE}
    table = smc.monte_carlo(smc.Weibull, truth, n=30, reps=4, **keywords).summary()
    assert (table.left_out == 0).all()
    assert (table.coverage > 0.6).all()
