"""New rows, conditions and the other keywords of predict; the range of the axes; arms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import band_at, fit, legend

AT = [400.0, 900.0, 2000.0]
PLOTS = {
    "sf": graphics.plot_survival,
    "cdf": graphics.plot_cdf,
    "pdf": graphics.plot_density,
    "hazard": graphics.plot_hazard,
}


@pytest.fixture(scope="module")
def colon():
    return smc.datasets.load("colon").iloc[:300]


@pytest.fixture(scope="module")
def weibull(colon):
    return fit(smc.Weibull, "Surv(days, recurred) ~ node4", colon)


def kaplan_meier(rows):
    data = stats.CensoredData.right_censored(rows.days, rows.recurred == 0)
    return stats.ecdf(data).sf


def assert_follows(line, estimate):
    """The corners of a line of steps come in pairs, and the second is the value after a fall."""
    x, y = line.get_xydata()[2:-1:2].T
    assert_allclose(y, estimate.evaluate(x))


@pytest.mark.parametrize("which", PLOTS)
def test_new_rows_have_their_predictions_and_no_data(weibull, ax, which):
    rows = {"node4": [0, 1]}
    PLOTS[which](weibull, at=AT, ax=ax, exog=rows, given=300)
    expected = weibull.get_prediction(rows, which, AT, given=300)
    assert_allclose([line.get_ydata() for line in ax.lines], expected.predicted)
    assert_allclose(band_at(ax.collections[1], AT[-1]), expected.conf_int()[-1])
    assert legend(ax)[:2] == ["node4 = 0", "node4 = 1"]
    assert ax.get_ylabel().endswith("given survival to 300")


def test_each_new_row_starts_at_its_own_age(weibull, ax):
    units = pd.DataFrame({"node4": 0, "age": [100, 5000]}, ["young", "old"])
    graphics.plot_cdf(weibull, ax=ax, exog=units, given="age")
    assert_allclose([line.get_xydata()[0] for line in ax.lines], [[100, 0], [5000, 0]])
    assert legend(ax)[:2] == ["young", "old"] and ax.get_xlim()[1] > 6000


def test_net_survival_is_the_excess_model_alone(colon, ax):
    table = smc.LifeTable({"age": [0, 60], "hazard": [0.01, 0.02]}, unit=365.25)
    results = fit(smc.Exponential, "Surv(days, recurred) ~ 1", colon, background_hazard=table)
    graphics.plot_survival(results, at=AT, ax=ax, net=True)
    (line,) = ax.lines
    assert_allclose(line.get_ydata(), stats.expon(scale=np.exp(results.params.iloc[0])).sf(AT))
    assert ax.get_ylabel() == "Survival, net"
    ax.clear()
    graphics.plot_survival(results, at=AT, ax=ax, net=False)
    assert len(ax.lines) == 2 and ax.get_ylabel() == "Survival"


def test_causes_can_be_removed_or_chosen(ax):
    cohort = smc.datasets.load("mgus2").iloc[:400]
    results = fit(
        smc.CompetingRisks, "Surv(months, cause != 'censored') ~ 1", cohort, cause="cause"
    )
    alone = fit(smc.Weibull, "Surv(months, cause == 'progression') ~ 1", cohort)
    graphics.plot_cdf(results, at=[50, 200], ax=ax, without="death")
    with pytest.raises(ValueError, match=r"exog=\{\}"):
        graphics.plot_hazard(results, cause="progression")
    graphics.plot_hazard(results, at=[50, 200], ax=ax, exog={}, cause="progression")
    expected = [alone.predict({}, which, [50, 200]).iloc[0] for which in ("cdf", "hazard")]
    assert_allclose([line.get_ydata() for line in ax.lines], expected, rtol=1e-5)


@pytest.mark.parametrize("entry", [0, 1])
def test_a_frailty_can_be_set_aside_and_a_time_survived(ax, entry):
    rows = smc.datasets.load("kidney").assign(entry=entry)
    late = {"entry": "entry"} if entry else {}
    results = fit(smc.Weibull, "Surv(time, status) ~ 1", rows, groups="id", **late)
    at = [30, 100, 200]
    graphics.plot_survival(results, at=at, alpha=None, ax=ax, conditional=True, given=30)
    (line,) = ax.lines
    assert_allclose(line.get_ydata(), results.predict({}, "sf", at, 30, conditional=True).iloc[0])
    for given in (None, 30):
        graphics.plot_survival(results, None, at, None, ax, False, given=given)
    plain, conditional = (line.get_ydata() for line in ax.lines[1:])
    assert_allclose(conditional, plain / plain[0], rtol=1e-3)


def test_a_condition_holds_for_the_data_too(colon, weibull, ax):
    graphics.plot_survival(weibull, ax=ax, given=365)
    assert_follows(ax.lines[3], kaplan_meier(colon.query("node4 == 1 and days > 365")))
    x, y = ax.lines[2].get_data()
    assert_allclose(y, weibull.predict({"node4": 1}, "sf", x, given=365).iloc[0])
    assert ax.get_xlim()[0] == 365


def test_no_estimate_is_conditional_on_a_time_inside_an_interval(ax):
    results = smc.Weibull(smc.Interval([0, 2, 2, 4, 6], [2, 4, 4, 6, 8])).fit()
    graphics.plot_survival(results, ax=ax, given=3)
    assert len(ax.lines) == 1
    graphics.plot_survival(results, ax=ax, given=2)
    assert_allclose(ax.lines[2].get_ydata()[2:-1:2], [1 / 2, 1 / 4, 0], atol=1e-6)


def test_keywords_that_do_not_apply_are_refused(colon, weibull, ax):
    for keywords, error, words in [
        ({"exog": {"node4": 1}, "at_risk": True}, TypeError, "for the fitted rows"),
        ({"by": {"node4": 1}}, TypeError, "as exog="),
        ({"exog": {"node4": [1, np.nan]}}, smc.DataError, "missing value"),
        ({"exog": colon}, ValueError, "plot_standardized"),
        ({"given": "age"}, ValueError, "one number"),
        ({"given": np.nan}, ValueError, "finite"),
        ({"net": True}, TypeError, "net"),
        ({"colour": "red"}, TypeError, "colour"),
    ]:
        with pytest.raises(error, match=words):
            graphics.plot_survival(weibull, ax=ax, **keywords)
    with pytest.raises(TypeError, match="no given="):
        graphics.plot_survival(stats.expon(), given=1)
    graphics.plot_standardized(weibull, at=AT, ax=ax, exog=colon)
    assert_allclose(ax.lines[0].get_ydata(), weibull.predict(colon, "sf", AT).mean())


def test_the_axis_follows_curves_that_stay_near_one_end(weibull, ax):
    lives = np.append(np.linspace(10, 99, 30), np.full(970, 100))
    warranty = smc.Weibull(smc.Surv(lives, lives < 100)).fit()
    early = np.linspace(1, 20, 5)
    for plot, results, keywords, bottom, top in [
        (graphics.plot_survival, weibull, {}, 0, 1.02),
        (graphics.plot_survival, warranty, {}, 0.95, 1),
        (graphics.plot_cdf, warranty, {}, 0, 0.05),
        (graphics.plot_cdf, weibull, {"at": early}, 0, 0.1),
        (graphics.plot_standardized, warranty, {"which": "cdf"}, 0, 0.05),
        (graphics.plot_survival, stats.expon(scale=400), {"at": early}, 0.95, 1),
    ]:
        ax.clear()
        plot(results, ax=ax, **keywords)
        assert_allclose(ax.get_ylim(), [bottom, top], atol=0.3 * min(top - bottom, 0.1))


def test_arms_fitted_apart_have_their_own_estimates_on_top(colon, ax):
    arms = dict(list(colon.groupby("node4")))
    fits = {name: fit(smc.Weibull, "Surv(days, recurred) ~ 1", rows) for name, rows in arms.items()}
    graphics.plot_comparison(fits, at=AT, ax=ax)
    for name, curve, steps in zip(arms, ax.lines[:2], ax.lines[2:], strict=True):
        assert_allclose(curve.get_ydata(), fits[name].predict({}, "sf", AT).iloc[0])
        assert_follows(steps, kaplan_meier(arms[name]))
        assert curve.get_label() == f"{name} (n = {len(arms[name])})"
        assert steps.get_zorder() > curve.get_zorder()


def test_a_detected_value_is_not_called_a_failure(ax):
    water = {"ppb": ["<2", "3", "9", "<5", "7", "20"], "depth": [1, 1, 2, 2, 3, 3]}
    graphics.plot_life_stress(fit(smc.LogNormal, "Censored(ppb) ~ depth", water), ax=ax)
    assert {"Observed", "Left-censored"} <= set(legend(ax))
