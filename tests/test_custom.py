"""Families that users define."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull

LINKS = {"scale": "log", "shape": "log"}


def logsf(y, scale, shape):
    return -((y / scale) ** shape)


def logpdf(y, scale, shape):
    return np.log(shape / y) + shape * np.log(y / scale) + logsf(y, scale, shape)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    "cls",
    [
        smc.define_family("Mine", LINKS, logpdf=logpdf, logsf=logsf),
        smc.from_scipy(stats.weibull_min),
    ],
)
def test_equal_to_the_built_in_weibull(frame, cls, unit):
    frame["time"] *= unit
    results = cls.from_formula(FORMULA, frame).fit()
    assert_same_fit(results, weibull(frame), 1e-5)
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(frame[:2]), weibull(frame).predict(frame[:2]), rtol=1e-5)
    assert smc.check_family(cls) == []


def test_real_line_family_from_scipy():
    y = stats.t.rvs(4, 10, 2, 300, random_state=0)
    df, loc, scale = stats.t.fit(y)
    assert_allclose(smc.from_scipy("t")(y).fit().parameters().estimate, [loc, scale, df], rtol=1e-3)


def test_extended_weibull_power_series(frame):
    base = smc.extended_weibull(lambda y, k: y**k, lambda y, k: k * y ** (k - 1), {"k": "log"})
    ours = smc.power_series(base, "geometric", "smallest").from_formula(FORMULA, frame).fit()
    assert ours.llf == pytest.approx(
        smc.WeibullGeometric.from_formula(FORMULA, frame).fit().llf, abs=1e-6
    )


def test_combinators():
    y, base = np.array([0.3, 1, 4]), stats.weibull_min(2, scale=1.5)
    raised = smc.exponentiated(smc.Weibull).distribution(scale=1.5, shape=2, power=3)
    assert_allclose(raised.pdf(y), stats.exponweib.pdf(y, 3, 2, scale=1.5))
    bent = smc.kumaraswamy(smc.Weibull).distribution(scale=1.5, shape=2, a=3, b=0.5)
    assert_allclose(bent.sf(y), (1 - base.cdf(y) ** 3) ** 0.5)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        (
            {"logpdf": lambda y, scale, shape: logpdf(y, scale, shape) + 0.1},
            "density is not minus the slope",
        ),
        (
            {"logsf": lambda y, scale, shape: np.log(-np.expm1(logsf(y, scale, shape)))},
            "does not fall",
        ),
        ({"ppf": lambda p, scale, shape: scale * p}, "ppf"),
        ({"logpdf": lambda y, scale, shape: float(y)}, "broadcast"),
        (
            {
                "logpdf": lambda y, scale, shape: logpdf(y, scale, 1),
                "logsf": lambda y, scale, shape: -y / scale,
            },
            "shape.*redundant",
        ),
    ],
)
def test_the_check_names_the_fault(functions, message):
    cls = smc.define_family("Wrong", LINKS, **{"logpdf": logpdf, "logsf": logsf} | functions)
    with pytest.raises(ValueError, match=message):
        raise ValueError(smc.check_family(cls))


def test_a_fit_refuses_functions_that_disagree(frame):
    cls = smc.define_family(
        "Wrong", LINKS, logpdf=lambda y, **p: logpdf(y, **p) + np.log(y), logsf=logsf
    )
    with pytest.raises(ValueError, match="check_family"):
        cls.from_formula(FORMULA, frame).fit()


def test_bounded_support_is_refused():
    with pytest.raises(ValueError, match="support"):
        smc.from_scipy(stats.beta)
