"""Each plot draws the numbers that it claims to, on the axes given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import legend
from tests.tools import weibull


@pytest.mark.parametrize(
    ("plot", "which"),
    [
        (graphics.plot_survival, "sf"),
        (graphics.plot_hazard, "hazard"),
        (graphics.plot_density, "pdf"),
    ],
)
def test_curves_by_group(frame, ax, plot, which):
    results = weibull(frame.replace({"g": {"c": "z$<b>_^$%"}}), "Surv(time, event) ~ g")
    assert plot(results, ax=ax) is ax.figure
    x, y = ax.lines[0].get_data()
    expected = results.get_prediction({"g": ["a"]}, which, x).summary_frame()
    assert_allclose(y, expected.predicted, rtol=1e-6)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        expected.ci_upper.max(), rel=1e-5
    )
    assert ax.get_legend().get_texts()[2].get_text() == r"g = z\$<b>_^\$%"


def test_a_regression_shows_the_mean_curve_over_kaplan_meier(frame, ax):
    results = weibull(frame)
    graphics.plot_survival(results, at=[2, 9], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), results.predict(which="sf", at=[2, 9]).mean())
    assert_allclose(ax.lines[1].get_ydata()[2::2], smc.kaplan_meier("Surv(time, event)", frame).sf)


def test_probability_paper_is_straight_for_ideal_data(ax):
    y = smc.Weibull.distribution(scale=3, shape=2).ppf((np.arange(200) + 0.5) / 200)
    graphics.plot_probability(smc.Weibull(y).fit(), ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), y)
    assert_allclose(ax.lines[0].get_ydata(), np.log(y), atol=0.02)


@pytest.mark.parametrize("kind", ["cox-snell", "quantile", "deviance", "martingale"])
def test_residual_plots(frame, ax, kind):
    graphics.plot_residuals(weibull(frame), kind, rng=0, ax=ax)
    x, y = ax.lines[0].get_data()
    assert (
        np.corrcoef(x, y)[0, 1] > 0.95
        if kind in ("cox-snell", "quantile")
        else len(x) == frame.event.sum()
    )


def test_profile_crosses_its_level_at_the_limits(frame, ax):
    results = weibull(frame)
    graphics.plot_profile(results, "shape", ax=ax)
    x, y = ax.lines[0].get_data()
    limits = results.parameters(method="profile").loc["shape", ["lower", "upper"]]
    assert_allclose(np.interp(limits.astype(float), x, y), ax.lines[1].get_ydata(), atol=1e-4)


def test_other_plots(frame, ax):
    results = weibull(frame)
    posterior, grouped = (
        results.model.fit_bayes(rng=0),
        smc.Normal.from_scheme(smc.schemes.Grouped([0, 1, 2]), [3, 8, 9, 2]).fit(),
    )
    study = smc.monte_carlo(
        smc.Exponential, {"scale": 1}, n=[5, 10], reps=50, intervals=["wald"], rng=0
    )
    for plot, arguments, expected in [
        (graphics.plot_counts, [grouped], grouped.expected_counts().expected),
        (graphics.plot_ttt, [smc.ttt([1, 3])], [0, 0.5, 1]),
        (graphics.plot_trace, [posterior, "x"], posterior.draws.x[0]),
        (graphics.plot_posterior, [posterior, "x"], [0, 1]),
        (graphics.plot_study, [study, "coverage", "rate"], study.summary().coverage[1::2]),
        (
            graphics.plot_comparison,
            [[results, results], "sf", [3]],
            [results.predict(which="sf", at=3).mean()],
        ),
    ]:
        figure = plot(*arguments)
        figure.canvas.draw()
        assert_allclose(np.asarray(figure.axes[0].lines[0].get_ydata(), float), expected)


def test_with_late_entry_both_curves_start_at_the_first(ax):
    y = 10 * np.random.default_rng(0).weibull(2, 400)
    results = smc.Weibull(y[y > 8], entry=8).fit()
    graphics.plot_survival(results, at=[5, 9, 12], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), results.predict({}, "sf", [5, 9, 12], given=8)[0])
    assert "first entry" in ax.get_ylabel()


def test_a_fit_with_no_nonparametric_estimate_or_no_free_parameter(ax):
    y = np.linspace(1, 9, 20)
    results = smc.Weibull(y, right_truncation=10, fixed={"scale": 5, "shape": 2}).fit()
    with pytest.warns(UserWarning, match="only the fit"):
        graphics.plot_survival(results, at=[5], ax=ax)
    assert_allclose([line.get_ydata() for line in ax.lines], [[np.exp(-1)]])
    with pytest.raises(TypeError, match="results of fit"):
        graphics.plot_hazard(results.model)


def test_covariates_that_change_in_time_are_averaged_over_those_at_risk(ax):
    rows = {
        "start": [0, 2, 0, 0, 1, 0],
        "stop": [2, 5, 3, 1, 4, 4],
        "event": [0, 1, 1, 0, 1, 0],
        "x": [0, 1, 0, 0, 1, 0],
    }
    results = smc.Exponential.from_formula("Surv(start, stop, event) ~ x", rows).fit()
    treated = np.array([0, 1 / 4, 1 / 2, 2 / 3, 1])  # of those at risk in each unit of time
    hazard, at = treated * 2 / 6 + (1 - treated) / 10, np.arange(1, 6)
    sf = np.exp(-np.cumsum(hazard))
    for plot, expected in [
        (graphics.plot_survival, sf),
        (graphics.plot_hazard, hazard),
        (graphics.plot_density, hazard * sf),
    ]:
        ax.clear()
        plot(results, by=np.zeros(6), at=at, ax=ax)
        assert_allclose(ax.lines[0].get_ydata(), expected, rtol=1e-6)
    graphics.plot_comparison([results], at=at, ax=ax)
    assert_allclose(ax.lines[1].get_ydata(), sf, rtol=1e-6)


def test_no_steps_are_drawn_below_a_left_limit(ax):
    y = np.linspace(-2, 1, 31).round(1).clip(0)
    graphics.plot_survival(smc.Normal(smc.Tobit(y)).fit(), ax=ax)
    assert_allclose(ax.lines[1].get_xydata()[0], [0, 10 / 31], atol=1e-6)


def test_many_decades_get_a_logarithmic_axis(ax):
    graphics.plot_survival(smc.Weibull(np.geomspace(0.01, 1e4, 30)).fit(), ax=ax)
    assert ax.get_xscale() == "log"
    assert ax.lines[0].get_xdata()[0] < 0.01


def test_a_row_of_many_units_is_in_the_mean_curve(ax):
    x, counts = np.linspace(0, 1, 5000), np.append(np.ones(4999), 50_000)
    y = np.exp(2 * x) * np.random.default_rng(0).exponential(size=5000)
    results = smc.Exponential(y, np.column_stack([x**0, x]), freq_weights=counts).fit()
    graphics.plot_survival(results, at=[2], ax=ax)
    each = np.ravel(results.predict(which="sf", at=2))
    assert_allclose(ax.lines[0].get_ydata(), np.average(each, weights=counts), atol=1e-3)


def test_two_families_share_the_first_paper(ax):
    y = np.random.default_rng(0).weibull(2, 40)
    first, second = smc.Weibull(y).fit(), smc.LogNormal(5 * y).fit()
    for results in (first, second):
        graphics.plot_probability(results, ax=ax)
    probability = first.get_distribution().cdf
    assert_allclose(probability(np.exp(ax.lines[2].get_ydata())), (np.arange(40) + 0.5) / 40)
    x, height = ax.lines[3].get_data()
    assert_allclose(probability(np.exp(height)), second.get_distribution().cdf(x))
    ticks = [float(label.get_text()[:-1]) / 100 for label in ax.get_yticklabels()]
    assert_allclose(probability(np.exp(ax.get_yticks())), ticks)


def test_curves_of_distributions(ax):
    graphics.plot_hazard(smc.Weibull.distribution(scale=1, shape=[0.5, 2]), ax=ax)
    graphics.plot_hazard({"scipy": stats.weibull_min(3)}, ax=ax)
    for line, shape in zip(ax.lines, [0.5, 2, 3], strict=True):
        x, y = line.get_data()
        assert_allclose(y, shape * x ** (shape - 1))
    assert legend(ax) == ["shape = 0.5", "shape = 2", "scipy"]
    with pytest.raises(ValueError, match="too many"):
        graphics.plot_density(smc.Exponential.distribution(rate=np.arange(1, 30)))


def test_the_fitted_cdf_over_the_empirical_one(ax):
    results = smc.Exponential([1, 2, 4, 5]).fit()
    graphics.plot_cdf(results, ax=ax)
    (x, fitted), (at, steps) = (line.get_data() for line in ax.lines)
    assert_allclose(fitted, stats.expon.cdf(x, scale=3))
    assert_allclose([at[2::2], steps[2::2]], [[1, 2, 4, 5], [0.25, 0.5, 0.75, 1]])
    limits = results.get_prediction({}, "cdf", x).conf_int()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(np.max(limits))


def test_several_studies_on_one_axis(ax):
    studies = {
        "complete": smc.monte_carlo(smc.Exponential, {"rate": 1}, None, [5, 9], 20, rng=0),
        "censored": smc.monte_carlo(
            smc.Exponential, {"rate": 1}, {t: smc.schemes.TypeI(t) for t in (1, 2)}, 9, 20, rng=0
        ),
    }
    graphics.plot_study(studies, "mse", "rate", ax)
    assert legend(ax) == ["complete", "censored, 1", "censored, 2"]
    expected = studies["complete"].summary().query("parameter == 'rate'").mse
    assert_allclose(ax.containers[0][0].get_ydata().astype(float), expected)


def test_the_last_few_at_risk_among_many_rows_are_all_in_the_curve(ax):
    rng = np.random.default_rng(0)
    x, entry = rng.normal(size=6000), rng.uniform(0, 1, 6000)
    end = entry + rng.exponential(np.exp(x / 2))
    results = smc.Exponential(end, np.column_stack([x**0, x]), entry=entry).fit()
    at = np.sort(end)[[-3000, -20, -5, -1]]
    graphics.plot_hazard(results, at=at, ax=ax)
    rates = results.predict(which="hazard", at=1)
    exact = [rates[(entry < t) & (t <= end)].mean() for t in at]
    assert_allclose(ax.lines[0].get_ydata(), exact, rtol=0.05)


def test_one_number_as_at_is_where_the_curve_ends(frame):
    results = smc.Weibull.from_formula("Surv(time, event) ~ 1", frame).fit()
    x, y = smc.graphics.plot_cdf(results, at=3).axes[0].lines[0].get_data()
    assert len(x) > 50 and x[-1] == pytest.approx(3)
    assert y[-1] == pytest.approx(results.predict({}, "cdf", at=3).item())
