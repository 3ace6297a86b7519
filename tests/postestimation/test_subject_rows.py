"""Residuals, plots and histories of rows that share an effect, and enter late or continue."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from smcensored import graphics

FORMULA = "Surv(start, stop, event) ~ x"
PATH = pd.DataFrame({"start": [0, 0.6], "stop": [0.6, np.inf], "x": [1.0, -1.0]})
TIMES = {"history": ("start", "stop")}


@cache
def recurrences(late=False):
    """The repeated events of two subjects at each site, whose frailty is gamma."""
    rng, rows = np.random.default_rng(5), []
    for site, frailty in enumerate(rng.gamma(1.5, 1 / 1.5, 30)):
        for unit in (2 * site, 2 * site + 1):
            x, end, start = rng.normal(), rng.uniform(1, 2), late * rng.uniform(0, 0.3)
            while start < end:
                stop = (start**1.3 + rng.exponential() / frailty / np.exp(0.4 * x)) ** (1 / 1.3)
                rows.append((site, unit, x, start, min(stop, end), stop < end))
                start = stop
    data = pd.DataFrame(rows, columns=["site", "unit", "x", "start", "stop", "event"])
    return data.assign(cause=rng.choice(["a", "b"], len(data)))


@cache
def fitted(late=False, cls=smc.Weibull, **keywords):
    options = {"groups": "site", "subject": "unit", "frailty": "gamma"} | keywords
    return cls.from_formula(FORMULA, recurrences(late), **options).fit()


def cumhazard(params, times, x):
    intercept, slope, log_shape = (params[name] for name in ("Intercept", "x", "shape_Intercept"))
    return (times / np.exp(intercept + slope * x)) ** np.exp(log_shape)


def gamma_as_rows_begin(params, data):
    """The shape and the rate of each row's frailty, and the row's own cumulative hazard."""
    prior, entered = np.exp(-params.iloc[-1]), cumhazard(params, data.start, data.x)
    exposure = cumhazard(params, data.stop, data.x) - entered
    selected = (entered * ~data.unit.duplicated()).groupby(data.site).transform("sum")
    events, before = (own.groupby(data.unit).cumsum() - own for own in (data.event * 1, exposure))
    return prior + events, prior + selected + before, exposure


@pytest.mark.parametrize("late", [False, True])
def test_a_row_is_conditional_on_its_subjects_past_and_its_groups_entry(late):
    results, data = fitted(late), recurrences(late)
    shape, rate, exposure = gamma_as_rows_begin(results.params, data)
    expected = shape * np.log1p(exposure / rate)
    assert_allclose(results.residuals("cox-snell"), expected, 1e-7)
    assert_allclose(results.residuals("martingale"), data.event - expected, atol=1e-7)
    assert stats.kstest(results.residuals("quantile", 0), "norm").pvalue > 0.01
    # A shift of the location multiplies the exposure by some c, which is best at this value.
    c = rate / shape / exposure
    gain = np.log(c) - (shape + 1) * (np.log1p(c * exposure / rate) - np.log1p(exposure / rate))
    deviance = np.where(data.event, np.sign(1 - c) * np.sqrt(2 * gain), np.sqrt(2 * expected))
    assert_allclose(results.residuals("deviance"), deviance, atol=1e-4)


def test_right_truncation_selects_the_group():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(80, 1)) + rng.normal(size=(80, 2)) / 3
    y = y[(y < 1).all(1)]
    data = pd.DataFrame({"y": y.ravel(), "pair": np.arange(y.size) // 2})
    results = smc.Normal.from_formula("y ~ 1", data, groups="pair", right_truncation=1).fit()
    mean, within, between = results.params.iloc[0], *np.exp(2 * results.params.iloc[1:])
    pair = stats.multivariate_normal([mean, mean], within * np.eye(2) + between)
    below = pair.cdf(np.column_stack([data.y, np.ones(y.size)])) / pair.cdf([1, 1])
    assert_allclose(stats.norm.cdf(results.residuals("quantile")), below, atol=1e-4)


def test_the_fitted_curves_have_the_mean_hazard_of_the_rows_at_risk():
    pytest.importorskip("matplotlib")
    results, data = fitted(), recurrences()
    shape, rate, _ = gamma_as_rows_begin(results.params, data)
    knots = np.unique([0, *data.stop, 0.5, 1.5])[:, None]
    times = knots.clip(data.start.to_numpy(), data.stop.to_numpy())
    exposure = cumhazard(results.params, times, data.x.to_numpy())
    steps = np.diff(shape.to_numpy() * np.log(rate.to_numpy() + exposure - exposure[0]), axis=0)
    total = np.cumsum(steps.sum(1) / (np.diff(times, axis=0) > 0).sum(1))
    line = graphics.plot_survival(results, at=[0.5, 1.5]).axes[0].lines[0]
    assert_allclose(-np.log(line.get_ydata()), np.interp([0.5, 1.5], knots[1:, 0], total), 2e-3)
    line = graphics.plot_hazard(results, at=[0.5, 1.5], alpha=None).axes[0].lines[0]
    own = cumhazard(results.params, 0.5, data.x)
    hazards = shape / (rate + own - exposure[0]) * own * np.exp(results.params.iloc[2]) / 0.5
    assert_allclose(line.get_ydata()[0], hazards[(data.start < 0.5) & (data.stop >= 0.5)].mean())
    for plot in (graphics.plot_residuals, graphics.plot_probability):
        assert len(plot(results).axes[0].lines[0].get_xdata()) >= data.event.sum() - 1


def test_a_history_is_averaged_over_the_frailty_as_a_whole():
    results = fitted()

    def sf(params, t=2.0):
        total = cumhazard(params, 0.6, 1) + cumhazard(params, t, -1) - cumhazard(params, 0.6, -1)
        prior = np.exp(-params["frailty_variance_Intercept"])
        return (1 + total / prior) ** -prior

    ours = results.get_prediction(PATH, "sf", 2, method="wald", **TIMES).summary_frame()
    theirs = results.function(sf, method="wald")
    assert_allclose(ours.iloc[0, :2], np.ravel(theirs)[:2], 1e-5)
    later = results.predict(PATH, "sf", 2, given=1, **TIMES)
    assert_allclose(later, sf(results.params) / sf(results.params, 1))
    slope = optimize.approx_fprime([2.0], lambda t: sf(results.params, t[0]))
    assert_allclose(results.predict(PATH, "pdf", 2, **TIMES), -slope, 1e-5)


@pytest.mark.parametrize(
    ("cls", "keywords", "asked"),
    [
        (smc.LogNormal, {"frailty": None}, {"which": "cdf"}),
        (smc.Weibull, {}, {"which": "hazard", "conditional": True}),
        (smc.CompetingRisks, {"cause": "cause"}, {"which": "incidence", "cause": "a"}),
        (smc.CompetingRisks, {"cause": "cause"}, {"which": "cumhazard", "cause": "a"}),
    ],
)
def test_splitting_a_constant_history_changes_nothing(cls, keywords, asked):
    results, at = fitted(False, cls, **keywords), [0.3, 3]
    split = results.predict(PATH.assign(x=1, start=[0.1, 0.6]), at=at, **asked, **TIMES)
    assert_allclose(split, results.predict(PATH[:1], at=at, given=0.1, **asked), 1e-6)
