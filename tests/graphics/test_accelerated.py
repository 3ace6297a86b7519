"""Probability paper by stress and the life-stress plot, against survreg on the motorettes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import band_at, fit, legend

COEF, SIGMA = np.array([-13.857503514, 0.855222625]), 0.596787485
COV = np.array(
    [
        [4.7516646529, -0.18849604683, -0.07327500207],
        [-0.1884960468, 0.00750329223, 0.00336151378],
        [-0.0732750021, 0.00336151378, 0.03336907085],
    ]
)
# predict(type="uquantile", p=c(0.1, 0.5, 0.9)) at 130 degrees: lower, estimate, upper.
IN_USE = [
    [11780.6359, 21937.6587, 40851.8582],
    [24106.6852, 47135.1341, 92162.0225],
    [44872.4018, 101274.2927, 228569.9441],
]


@pytest.fixture(scope="module")
def motors():
    return fit(smc.LogNormal, "Surv(hours, failed) ~ arrhenius(temp)", "motorettes")


def test_paper_has_points_a_line_and_a_band_for_each_stress(motors, ax):
    graphics.plot_probability(motors, ax, by="temp", use={"temp": 130})
    centre = COEF @ [1, np.mean(11605 / (np.array([150, 170, 190, 220]) + 273.15))]
    none, seen = ax.lines[0], ax.lines[2]
    assert not len(none.get_xdata())
    assert_allclose(seen.get_xdata(), [1764, 2772, 3444, 3542, 3780, 4860, 5196])
    shares = stats.norm.cdf(seen.get_ydata(), centre, SIGMA)
    assert_allclose(shares, (np.arange(7) + 0.5) / 10, rtol=1e-5)
    lines = [*ax.lines[1::2], ax.lines[-1]]
    for temp, line, shade in zip([150, 170, 190, 220, 130], lines, ax.collections, strict=True):
        (x, height), stress = line.get_data(), 11605 / (temp + 273.15)
        z = (height - centre) / SIGMA
        assert_allclose(x, np.exp(COEF @ [1, stress] + SIGMA * z), rtol=1e-5)
        gradient = np.array([1, stress, SIGMA * z[7]])
        limits = stats.norm.interval(0.95, np.log(x[7]), np.sqrt(gradient @ COV @ gradient))
        assert_allclose(band_at(shade, height[7], 1), np.exp(limits), rtol=1e-4)
    assert legend(ax)[3:6] == ["temp = 220", "Use: temp = 130", "Kaplan\N{EN DASH}Meier"]
    assert ax.get_xlabel() == "hours"


def test_life_against_stress(motors, ax):
    graphics.plot_life_stress(motors, use={"temp": 130}, ax=ax)
    for line, p in zip(ax.lines, [0.1, 0.5, 0.9]):
        x, y = line.get_data()
        log_life = COEF[0] + COEF[1] * 11605 / (x + 273.15) + SIGMA * stats.norm.ppf(p)
        assert_allclose(y, np.exp(log_life), rtol=1e-5)
        across, up = ax.transData.transform(line.get_xydata()).T
        assert np.corrcoef(across, up)[0, 1] == pytest.approx(-1, abs=1e-10)
    assert [len(line.get_xdata()) for line in ax.lines[3:5]] == [17, 23]
    assert [count.get_text() for count in ax.texts] == ["10", "3", "5", "5"]
    assert_allclose([line.get_ydata() for line in ax.lines[5:]], IN_USE, rtol=1e-4)
    assert_allclose(band_at(ax.collections[0], 130), IN_USE[1][::2], rtol=1e-4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("temp", "hours")


def test_other_variables_have_a_line_each_or_are_held_at_use(frame, ax):
    results = fit(smc.Weibull, "Surv(time, event) ~ z + I(z**2) + g", frame)
    graphics.plot_life_stress(results, "z", ax=ax)
    line = next(line for line in ax.lines if line.get_label() == "g = b")
    expected = results.predict({"z": line.get_xdata(), "g": ["b"] * 101}, "median")
    assert_allclose(line.get_ydata(), expected)
    assert ax.get_xscale() == "linear"  # no scale straightens two terms

    ax.clear()
    results = fit(smc.Weibull, "Surv(time, event) ~ z + x", frame)
    with pytest.raises(ValueError, match="Give use="):
        graphics.plot_life_stress(results, "z", ax=ax)
    graphics.plot_life_stress(results, "z", {"z": 0.5, "x": 1}, 0.1, ax=ax)
    expected = results.predict({"z": [0.5], "x": [1]}, "quantile", 0.1)
    assert_allclose(ax.lines[0].get_xydata()[0], [0.5, *expected])


def test_a_use_that_was_not_tested_has_its_own_line(frame, ax):
    results = fit(smc.Weibull, "Surv(time, event) ~ z + k", frame)
    graphics.plot_life_stress(results, "z", {"z": 0.5, "k": 0}, ax=ax)
    line = next(line for line in ax.lines if line.get_label() == "Use: k = 0")
    expected = results.predict({"z": line.get_xdata(), "k": [0] * 101}, "median")
    assert_allclose(line.get_ydata(), expected)


def test_paper_by_two_columns(frame, ax):
    results = fit(smc.Weibull, "Surv(time, event) ~ g + k", frame)
    graphics.plot_probability(results, ax, by=["g", "k"], alpha=None)
    assert legend(ax)[:2] == ["g = a, k = 1", "g = a, k = 2"]
    own = frame.query("g == 'a' and k == 2 and event == 1").time
    assert_allclose(ax.lines[2].get_xdata(), np.sort(own))


def test_a_level_with_no_failure_and_a_coefficient_of_its_own(ax):
    with pytest.warns(smc.BoundaryWarning):
        results = fit(smc.Weibull, "Surv(hours, failed) ~ C(temp)", "motorettes")
    with pytest.warns(smc.BoundaryWarning, match="where the search stopped"):
        graphics.plot_probability(results, ax, by="temp")
    assert len(ax.collections) == 3
    with pytest.raises(ValueError, match="as a factor"):
        graphics.plot_life_stress(results)


def test_refusals(motors, frame, ax):
    two = fit(smc.Weibull, "Surv(time, event) ~ g + k", frame)
    for results, arguments, message in [
        (two, {}, "Say which"),
        (two, {"stress": "g"}, "not a number"),
        (two, {"stress": "k", "use": {"k": 0}}, "must map each"),
        (motors, {"use": {"temp": [100, 120]}}, "one row"),
        (motors, {"quantiles": [10, 50]}, "between 0 and 1"),
        (pickle.loads(pickle.dumps(motors)), {}, "Saved results"),
    ]:
        with pytest.raises(ValueError, match=message):
            graphics.plot_life_stress(results, ax=ax, **arguments)
    with pytest.raises(ValueError, match="one row"):
        graphics.plot_probability(motors, ax, use={"temp": [100, 120]})
