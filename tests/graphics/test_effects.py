"""The forest plot against survreg, and standardised curves against means of predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import band_at, fit


@pytest.fixture(scope="module")
def colon():
    return fit(smc.Weibull, "Surv(days, recurred) ~ arm + node4", "colon")


def figures(ax):
    return [label.get_text() for label in ax.child_axes[0].get_yticklabels()]


def test_a_forest_plot(colon, ax):
    graphics.plot_ratios(colon, ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), [2.081463413, 0.955344934, 0.271444759], rtol=1e-6)
    limits = [[1.496506770, 2.89506872], [0.712139965, 1.28160753], [0.207253042, 0.35551834]]
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], limits, rtol=1e-5)
    names = ["arm: Lev+5FU vs Lev", "arm: Obs vs Lev", "node4"]
    assert [x.get_text() for x in ax.get_yticklabels()] == names
    assert figures(ax) == ["2.08 (1.50, 2.90)", "0.96 (0.71, 1.28)", "0.27 (0.21, 0.36)"]
    assert ax.get_xlabel().startswith("Time ratio")


def test_the_kind_of_ratio(colon, frame, ax):
    def label(results, *arguments, **keywords):
        return graphics.plot_ratios(results, *arguments, **keywords).axes[0].get_xlabel()

    assert label(colon, time=False).startswith("Ratio of days,")
    assert label(colon, "hazard", 0.1) == "Hazard ratio, with 90% confidence limits"
    assert label(fit(smc.Weibull, "time ~ x", frame, effect="odds")).startswith("Odds ratio")
    with pytest.raises(ValueError, match="no time ratios"):
        label(fit(smc.Normal, "time ~ x", frame))


def test_a_ratio_that_diverges_has_no_point(frame, ax):
    with pytest.warns(smc.BoundaryWarning):
        results = fit(smc.Weibull, "Surv(time, (event == 1) & (g != 'c')) ~ g", frame)
    graphics.plot_ratios(results, ax=ax)
    assert list(np.isnan(ax.lines[0].get_xdata())) == [False, True]
    assert figures(ax)[1] == "diverges"
    assert ax.get_xlim()[1] < 10


@pytest.mark.parametrize(("contrast", "of"), [("difference", np.subtract), ("ratio", np.divide)])
def test_standardised_curves_and_their_contrast(colon, ax, contrast, of):
    arms, data = {"arm": ["Obs", "Lev+5FU"]}, smc.datasets.load("colon")
    above, below = graphics.plot_standardized(colon, arms, contrast=contrast).axes
    x = above.lines[0].get_xdata()
    means = [colon.predict(data.assign(arm=arm), "sf", x).mean() for arm in arms["arm"]]
    assert_allclose([line.get_ydata() for line in above.lines], means)
    assert_allclose(below.lines[0].get_ydata(), of(*means[::-1]))
    expected = colon.standardize(set=arms, which="sf", at=x[9], contrast=contrast).iloc[0]
    assert_allclose(band_at(below.collections[0], x[9]), expected[["lower", "upper"]])
    assert below.lines[0].get_color() == above.lines[1].get_color()
    assert below.get_ylabel().endswith("arm = Obs")

    graphics.plot_standardized(colon, arms, contrast=contrast, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), below.lines[0].get_ydata())


def test_a_standardised_curve_with_nothing_imposed(colon, ax):
    graphics.plot_standardized(colon, given=500, ax=ax)
    x, y = ax.lines[0].get_data()
    sf = colon.predict(which="sf", at=x).mean()
    assert x[0] == 500
    assert_allclose(y, sf / sf.iloc[0])


def test_a_forest_plot_says_whose_ratios_it_shows_and_which_it_lacks():
    data, formula = smc.datasets.load("colon"), "Surv(days, recurred) ~ male + node4"
    cure = smc.Weibull.from_formula(formula, data, cure="~ node4").fit()
    assert "of the uncured" in str(cure.hazard_ratios())
    assert "of the uncured" in graphics.plot_ratios(cure).axes[0].get_xlabel()
    varying = smc.RoystonParmar.from_formula(formula, data, time_varying="~ node4").fit()
    assert graphics.plot_ratios(varying).axes[0].get_xlabel().endswith("in time: node4")
    ratio = graphics.plot_standardized(varying, {"node4": [0, 1]}, "hazard", contrast="ratio")
    assert ratio.axes[1].get_yscale() == "log" and ratio.axes[1].get_ylim()[1] < 100


def test_a_comparison_has_a_panel_for_each_group():
    fits = [fit(cls, "Surv(days, recurred) ~ node4", "colon") for cls in (smc.Weibull, smc.Gamma)]
    panels = graphics.plot_comparison(fits, at=[100, 900], by="node4").axes
    assert [ax.get_title() for ax in panels] == ["node4 = 0", "node4 = 1"]
    for value, ax in enumerate(panels):
        for line, own in zip(ax.lines, fits):
            assert_allclose(
                line.get_ydata(), own.predict({"node4": value}, "sf", [100, 900]).iloc[0]
            )
