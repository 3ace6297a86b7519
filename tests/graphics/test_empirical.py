"""The smoothed hazard against known hazards, and the numbers at risk against survfit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import fit, legend


def ideal(distribution, size=4000):
    """Lifetimes with no sampling noise, and an even spread of shares that is unrelated to them."""
    ranks = np.arange(size) + 0.5
    return distribution.ppf(ranks / size), ranks * (np.sqrt(5) - 1) / 2 % 1


def smoothed(ax, endog, bandwidth=None, **keywords):
    """It is drawn under a fit that is wrong, and owes that nothing."""
    results = smc.LogNormal(endog, **keywords).fit()
    graphics.plot_hazard(results, alpha=None, ax=ax, bandwidth=bandwidth)
    assert legend(ax) == ["Fitted LogNormal", "Smoothed empirical"]
    return ax.lines[1].get_data()


@pytest.mark.parametrize("bandwidth", [None, 0.4])
def test_the_hazard_does_not_sag_at_either_end(ax, bandwidth):
    life = ideal(stats.gompertz(0.5))[0]
    x, y = smoothed(ax, smc.Surv(life.clip(max=1.2), life < 1.2), bandwidth)
    assert_allclose(x[[0, -1]], [0, 1.2], atol=0.005)
    assert_allclose(y, 0.5 * np.exp(x), rtol=0.02)  # a plain kernel gives half at the ends


def test_the_hazard_with_late_entry_and_censoring(ax):
    life, share = ideal(stats.weibull_min(2), 80_000)
    entry, end = 0.3 + share / 2, 1 + share / 2
    seen = life > entry
    response = smc.Surv(entry[seen], np.minimum(life, end)[seen], (life < end)[seen])
    x, y = smoothed(ax, response)
    assert 0.3 < x[0] < 0.31
    assert ax.lines[0].get_xdata()[0] == entry[seen].min()
    assert_allclose(y, 2 * x, rtol=0.05)


def test_the_hazard_of_counts_in_intervals(ax):
    edges = np.arange(0, 2.01, 0.1)
    counts = np.round(-1e5 * np.diff([*stats.gompertz(0.5).sf(edges), 0]))
    x, y = smoothed(ax, smc.Interval(edges, [*edges[1:], np.inf]), freq_weights=counts)
    assert_allclose(y, 0.5 * np.exp(x), rtol=0.03)


def test_the_hazard_over_many_decades(ax):
    distribution = stats.weibull_min(0.4)
    x, y = smoothed(ax, ideal(distribution)[0], bandwidth=1)
    assert ax.get_xscale() == "log"
    bulk = (x > distribution.ppf(0.01)) & (x < distribution.ppf(0.98))
    assert_allclose(y[bulk], 0.4 * x[bulk] ** -0.6, rtol=0.1)


def test_no_hazard_is_drawn_from_few_failures(ax):
    results = smc.Weibull(np.arange(1, 10)).fit()
    graphics.plot_hazard(results, ax=ax)
    assert len(ax.lines) == 1
    with pytest.raises(ValueError, match="bandwidth"):
        graphics.plot_hazard(results, bandwidth=0)


def test_the_fitted_hazard_far_in_the_tail(ax):
    results = smc.Weibull([1, 2, 3], fixed={"scale": 2, "shape": 3}).fit()
    graphics.plot_hazard(results, at=[1, 100], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [3 / 8, 3e4 / 8])


def table(ax):
    return [int(x.get_text().replace(",", "")) for x in ax.texts if x.get_text()[:1].isdigit()]


def test_numbers_at_risk_are_those_of_survfit(ax):
    colon = fit(smc.Weibull, "Surv(days, recurred) ~ arm", "colon")
    graphics.plot_survival(colon, ax=ax, at_risk=[0, 500, 1000, 2000, 3000])
    assert table(ax) == [310, 199, 157, 121, 4, 304, 231, 198, 158, 7, 315, 203, 161, 115, 5]

    ax.clear()
    heart = fit(smc.Weibull, "Surv(start, stop, event) ~ transplant", "heart")
    graphics.plot_cdf(heart, ax=ax, at_risk=[5, 16, 68, 285])
    assert table(ax) == [85, 67, 17, 4, 11, 21, 45, 31]

    ax.clear()
    mgus = fit(
        smc.CompetingRisks, "Surv(months, cause != 'censored') ~ sex", "mgus2", cause="cause"
    )
    graphics.plot_incidence(mgus, at=[1, 240], ax=ax, at_risk=[0, 120, 240])
    assert table(ax) == [631, 214, 33, 753, 210, 24]


def test_the_table_stands_under_the_ticks_and_inside_the_figure(ax):
    results = smc.Weibull([12, 25, 31, 48], freq_weights=[1000, 20, 3, 4]).fit()
    figure = graphics.plot_survival(results, by=list("aabb"), at_risk=True)
    figure.canvas.draw()
    (own,) = figure.axes
    assert list(own.get_xticks()) == [0, 10, 20, 30, 40]
    assert table(own) == [1020, 1020, 20, 0, 0, 7, 7, 7, 7, 4]
    boxes = [x.get_window_extent() for x in [*own.texts, own.xaxis.label]]
    assert all(box.count_overlaps(boxes) == 1 and min(box.min) >= 0 for box in boxes)


def test_intervals_have_no_numbers_at_risk(ax):
    results = fit(smc.Weibull, "Interval(lower, upper) ~ 1", "breast_cosmesis")
    with pytest.raises(smc.DataError, match="needs exact or right-censored"):
        graphics.plot_survival(results, ax=ax, at_risk=True)


def test_units_that_enter_first_are_at_risk_from_then(ax):
    results = smc.Weibull([62, 66, 71, 75], entry=[60, 60, 65, 65]).fit()
    graphics.plot_survival(results, ax=ax, at_risk=[60, 65, 66])
    assert table(ax) == [2, 1, 3]
