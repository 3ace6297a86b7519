"""Names, ticks, legends and colours."""

import pickle

import numpy as np
import pytest
from matplotlib import colors, pyplot
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored import graphics
from smcensored.graphics._response import response_name
from tests.graphics.tools import fit, legend


@pytest.mark.parametrize(
    ("response", "name"),
    [
        ("time", "time"),
        ("np.exp(x)", "exp(x)"),
        ("Surv(time / 7, event == 1)", "time / 7"),
        ("Surv(event=event, time=z)", "z"),
        ("Surv(Q('run (h), total'), event)", "run (h), total"),
        ("Surv(age_in, age_out, event)", "age"),
        ("Surv(age_in, time, event)", "time"),
        ("Surv(time, event, type='left')", "time"),
        ("Interval(age_in, age_out)", "age"),
        ("Interval(age_in, time)", "Value from age_in to time"),
        ("Interval(lower, upper)", "Value"),
        ("Interval(np.sqrt(lower), np.sqrt(upper))", "sqrt(value)"),
        ("Interval(age_in / 12, age_out / 12)", "age / 12"),
        ("Interval(time, np.where(event, time, np.inf))", "time"),
        ("Interval(time / 2, time)", "time"),
        ("Interval(0 * lower + age_in, upper)", "Value from 0 * lower + age_in to upper"),
        ("Surv(lower, upper.fillna(np.inf), type='interval2')", "Value"),
        ("Surv(lower, upper, event)", "Time"),
        ("Tobit(z, left=1.2)", "z"),
    ],
)
def test_the_axis_is_named_for_the_variable(frame, response, name):
    more = {"age_in": frame.time / 2, "age_out": frame.time, "run (h), total": frame.time}
    frame = frame.assign(**more, lower=frame.time / 2, upper=frame.time)
    assert response_name(fit(smc.Weibull, f"{response} ~ 1", frame)) == name


def test_a_series_names_the_axis(frame, ax):
    response = smc.Surv(frame.time.rename("hours run"), frame.event)
    graphics.plot_probability(smc.Weibull(response).fit(), ax)
    assert ax.get_xlabel() == "hours run"


@pytest.mark.parametrize("plot", [graphics.plot_probability, graphics.plot_survival])
@pytest.mark.parametrize(("scale", "shape"), [(1e-7, 3), (523, 60), (8e4, 2), (1, 0.1), (3e9, 1)])
def test_ticks_are_round_and_apart(ax, plot, scale, shape):
    ax.figure.set_size_inches(3.5, 2.5)
    plot(smc.Weibull(scale * np.random.default_rng(0).weibull(shape, 50)).fit(), ax=ax)
    ax.figure.canvas.draw()
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 1
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert_allclose(ax.get_xticks(), [float(f"{x:.2g}") for x in ax.get_xticks()], rtol=1e-12)


def test_the_legend_tells_the_fit_from_the_estimate(ax):
    results = fit(smc.Weibull, "Interval(lower, upper) ~ treatment", "breast_cosmesis")
    graphics.plot_survival(results, alpha=0.1, ax=ax)
    assert legend(ax)[2:] == ["Fitted", "Turnbull", "90% confidence band"]
    assert legend(pickle.loads(pickle.dumps(ax))) == legend(ax)


def test_curves_start_where_the_data_do(ax):
    def start(results, **keywords):
        ax.clear()
        graphics.plot_survival(results, ax=ax, nonparametric=False, **keywords)
        return ax.get_xlim()[0], *(line.get_xdata()[0] for line in ax.lines)

    y = np.linspace(70, 90, 20)
    assert start(smc.Weibull(y - 65).fit())[0] == 0
    assert start(smc.Weibull(y).fit()) == (68, 68)
    assert start(smc.Normal(smc.Tobit(y, left=75)).fit()) == (75, 75)
    assert start(smc.Weibull(y, entry=np.repeat([60, 65], 10)).fit(), by=y > 80) == (60, 60, 65)


def test_colours_are_okabe_and_itos_unless_the_user_has_others(frame, ax):
    results = fit(smc.Weibull, "time ~ g", frame)
    graphics.plot_survival(results, ax=ax, nonparametric=False)
    assert [line.get_color() for line in ax.lines] == ["#0072b2", "#d55e00", "#009e73"]
    ax.set_prop_cycle(color=["red"])
    graphics.plot_survival(results, ax=ax, nonparametric=False)
    assert colors.same_color(ax.lines[-1].get_color(), "red")


def test_a_legend_with_no_room_stands_beside_the_axes():
    def is_beside(figure):
        figure.canvas.draw()
        box = figure.axes[0].get_legend().get_window_extent()
        pyplot.close(figure)
        assert box.x1 <= figure.bbox.x1
        return box.x0 >= figure.axes[0].bbox.x1

    results = fit(smc.LogNormal, "Surv(hours, failed) ~ temp", "motorettes")
    assert is_beside(graphics.plot_survival(results))
    assert not is_beside(graphics.plot_probability(results))


def test_small_ticks_are_written_alike(ax):
    graphics.plot_hazard(smc.Exponential.distribution(rate=1e-4), ax=ax)
    ax.figure.canvas.draw()
    assert [x.get_text() for x in ax.get_yticklabels()][:2] == ["0", "0.00002"]


def test_no_two_of_many_curves_look_alike(ax):
    results = smc.Exponential(np.arange(1, 25)).fit()
    graphics.plot_survival(results, np.arange(24) % 12, alpha=None, ax=ax, nonparametric=False)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 12


def test_a_forest_plot_names_levels_in_words(frame, ax):
    data = frame.assign(arm=np.where(frame.x > 0, "drug", "none"))
    graphics.plot_ratios(fit(smc.Weibull, "time ~ C(arm, Treatment('none')) * z", data), ax=ax)
    names = ["arm: drug vs none", "z", "arm: drug vs none \N{MULTIPLICATION SIGN} z"]
    assert [x.get_text() for x in ax.get_yticklabels()] == names


def test_rows_with_no_label_are_not_left_out_in_silence(frame, ax):
    with pytest.warns(UserWarning, match="no label"):
        graphics.plot_survival(smc.Weibull(frame.time).fit(), frame.g.where(frame.x > 0), ax=ax)
