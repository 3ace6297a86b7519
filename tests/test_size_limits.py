"""A request that could never be met is refused at once, with the limit and how to raise it."""

import re

import numpy as np
import pytest

import smcensored as smc
from smcensored import schemes

MOTORS, FORMULA = smc.datasets.load("motorettes"), "Surv(hours, failed) ~ temp"
FIT, LAW = smc.Weibull.from_formula(FORMULA, MOTORS).fit(), smc.Exponential.distribution(scale=1)
MILLION, BILLION = 10**6, 10**9
TIMES = np.arange(1.0, MILLION)


def spline(term):
    return smc.Weibull.from_formula(f"Surv(hours, failed) ~ {term}", MOTORS)


def study(**sizes):
    return smc.monte_carlo(smc.Exponential, {"scale": 1}, **{"n": 5} | sizes)


REQUESTS = {
    "knots": lambda: smc.RoystonParmar.from_formula(FORMULA, MOTORS, knots=MILLION),
    "knot times": lambda: smc.RoystonParmar.from_formula(FORMULA, MOTORS, knots=TIMES),
    "cuts": lambda: smc.PiecewiseExponential.from_formula(FORMULA, MOTORS, cuts=TIMES),
    "bs": lambda: spline("bs(hours, df=10**6)"),
    "degree": lambda: spline("bs(hours, degree=10**6)"),
    "cr": lambda: spline("cr(hours, knots=np.arange(500.0, 600, 1e-4))"),
    "te": lambda: spline("te(bs(hours, 60), bs(hours, 61))"),
    "variates": lambda: LAW.rvs((MILLION, 1000)),
    "gof": lambda: FIT.gof(BILLION),
    "bootstrap": lambda: FIT.bootstrap(BILLION),
    "bias": lambda: FIT.bias_corrected(BILLION),
    "limits": lambda: FIT.summary(method="boot-r", reps=BILLION),
    "roots": lambda: FIT.conf_int(method="boot-r", reps=10**8),
    "simulate": lambda: FIT.simulate(reps=BILLION),
    "impute": lambda: FIT.impute(BILLION),
    "forecast": lambda: FIT.forecast(1, draws=BILLION),
    "posterior": lambda: FIT.model.fit_bayes(draws=BILLION),
    "settings": lambda: FIT.standardize(set={"temp": TIMES}),
    "plot": lambda: smc.graphics.plot_ratios(FIT, method="boot-p", reps=BILLION),
    "study": lambda: study(reps=BILLION),
    "inner bootstrap": lambda: study(boot_reps=BILLION),
    "sample": lambda: study(n=BILLION),
    "tests": lambda: schemes.TypeII(2, 5).simulate(LAW, reps=BILLION),
    "ranks": lambda: schemes.TypeII(5, BILLION).information(LAW),
    "failures": lambda: schemes.Hybrid(5, 1, BILLION).expected_failures(LAW),
    "states": lambda: schemes.ProgressiveHybrid([BILLION, 0], 1).expected_test_time(LAW),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_it_is_refused_with_its_limit(name):
    with pytest.raises(smc.DataError, match="above the limit of") as caught:
        REQUESTS[name]()
    assert hasattr(smc.limits, re.search(r"smcensored\.limits\.(\w+)", str(caught.value))[1])


@pytest.mark.parametrize(
    ("limit", "call"),
    [
        ("max_replicates", lambda: FIT.draw_params(3, "wald")),
        ("max_settings", lambda: FIT.standardize(set={"temp": [170, 190, 220]})),
        ("max_columns", lambda: smc.RoystonParmar(np.arange(1.0, 20), knots=3).knots),
    ],
)
def test_raising_the_limit_lets_it_through(monkeypatch, limit, call):
    monkeypatch.setattr(smc.limits, limit, 2)
    with pytest.raises(smc.DataError, match=limit):
        call()
    monkeypatch.setattr(smc.limits, limit, 3)
    assert len(call()) == 3


def test_a_plot_takes_no_million_labels():
    with pytest.raises(ValueError, match="at most 10,000"):
        smc.graphics.plot_survival(FIT, at_risk=TIMES)
