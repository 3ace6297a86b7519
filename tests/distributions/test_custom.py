"""Families that users define."""

import pickle

import cloudpickle
import joblib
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


MINE = smc.define_family("Mine", LINKS, logpdf=logpdf, logsf=lambda y, **p: logsf(y, **p))


class Subclass(MINE):
    pass


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
@pytest.mark.parametrize(
    "cls",
    [MINE, Subclass, smc.from_scipy("lomax"), smc.power_series(smc.exponentiated(MINE), "poisson")],
)
def test_a_made_class_pickles(cls, dumps):
    values = dict.fromkeys(cls._make_family().names, 1.5)
    expected, loaded = cls.distribution(**values).sf(2), pickle.loads(dumps(cls))
    assert (loaded.__name__, loaded.distribution(**values).sf(2)) == (cls.__name__, expected)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_workers_give_the_same_results(frame, backend):
    results = MINE.from_formula(FORMULA, frame).fit()

    def work():
        study = smc.monte_carlo(MINE, {"scale": 1, "shape": 2}, n=[20, 30], reps=10, rng=0)
        return (
            results.gof(9, rng=0),
            results.conf_int(method="boot-t", reps=9, rng=0),
            study.summary(),
        )

    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = work()
    assert all(a.equals(b) for a, b in zip(found, work()))


def test_a_link_from_scipy_has_the_range_of_the_shape():
    links = [smc.from_scipy(name)._make_family().parameters[-1].link for name in ("t", "skewnorm")]
    assert [link.name for link in links] == ["log", "identity"]
