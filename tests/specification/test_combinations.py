"""Every pair of features works, with all that follows a fit, or is refused by the table."""

import itertools
import pickle
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored.specification import combinations as table

RATES = pd.DataFrame(itertools.product([0, 1], [40, 60, 80, 100]), columns=["g", "age"])
LIFE_TABLE = smc.LifeTable(RATES.assign(hazard=RATES.age / 4000 * (1 + RATES.g)), by="g")
LOMAX = smc.from_scipy(stats.lomax)
SIZE = 300
PAGE = Path(__file__).parents[2] / "docs" / "forms.md"

# By name: the keyword that it sets, its value, and its features in the table.
CHOICES = {
    "normal": ("family", smc.Normal, [table.REAL_LINE]),
    "two-parameter": ("family", smc.TwoParameterExponential, [table.EDGE]),
    "gamma": ("family", smc.Gamma, []),
    "log-Laplace": ("family", smc.LogLaplace, [table.NOT_SMOOTH]),
    "spline": ("family", smc.RoystonParmar, [table.NO_TIME_SCALE]),
    "user's": ("family", LOMAX, []),
    "time": ("effect", "time", [table.TIME]),
    "hazard": ("effect", "hazard", [table.HAZARD]),
    "odds": ("effect", "odds", [table.ODDS]),
    "mixture": ("cure_model", "mixture", [table.CURE]),
    "promotion": ("cure_model", "promotion", [table.CURE]),
    "threshold": ("threshold", "~ 1", [table.THRESHOLD]),
    "constant": ("background_hazard", 0.01, [table.COLUMN]),
    "column": ("background_hazard", "rate", [table.COLUMN, table.VARYING]),
    "life table": ("background_hazard", LIFE_TABLE, [table.LIFE_TABLE]),
    "intervals": ("response", "Interval(lower, upper)", [table.BOUNDED_ROWS]),
    "entry": ("entry", "entry", []),
    "right truncation": ("right_truncation", "stop", [table.BOUNDED_ROWS, table.RIGHT_TRUNCATION]),
    "counts": ("freq_weights", "count", []),
    "causes": ("cause", "cause", [table.COMPETING]),
    "offset": ("offset", "offset", []),
    "intercept": ("frailty", None, [table.GROUPS]),
    "gamma frailty": ("frailty", "gamma", [table.GROUPS, table.FRAILTY]),
}
PAIRS = [
    pair
    for pair in itertools.combinations(CHOICES, 2)
    if CHOICES[pair[0]][0] != CHOICES[pair[1]][0]
    and pair != ("spline", "time")  # its effect= has choices of its own
    and pair != ("two-parameter", "threshold")  # where that is the family's own parameter
]


@cache
def sample(cured, heavy, grouped=False):
    rng = np.random.default_rng(3)
    x, g = rng.normal(size=SIZE), rng.integers(2, size=SIZE)
    life = np.exp(0.4 * x) * (2 * rng.pareto(2.5, SIZE) if heavy else rng.weibull(1.6, SIZE))
    group = np.arange(SIZE) // 5
    life = life * np.exp(0.6 * rng.normal(size=SIZE))[group] if grouped else life
    life = np.where(rng.random(SIZE) < 0.3 * cured, np.inf, life)
    life, end = np.minimum(life, rng.exponential(80, SIZE)), rng.uniform(2, 18, SIZE)
    time, event, late = np.minimum(life, end), life < end, rng.random(SIZE) < 0.3
    cell = np.ceil(time * 5) / 5
    return pd.DataFrame(
        {
            "time": time,
            "event": event,
            "lower": np.where(event, cell - 0.2, time),
            "upper": np.where(event, cell, np.inf),
            "entry": late * np.where(time > 0.2, 0.1, 0),
            "stop": np.where(event & late, 25, np.inf),
            "x": x,
            "g": g,
            "age": rng.uniform(40, 70, SIZE),
            "rate": rng.uniform(0.005, 0.02, SIZE),
            "cause": np.arange(SIZE) % 2,
            "offset": x / 10,
            "count": 1 + (rng.random(SIZE) < 0.1)[group if grouped else slice(None)],
            "id": group,
        }
    )


def make(*names):
    keywords = {CHOICES[name][0]: CHOICES[name][1] for name in names}
    cls, response = (
        keywords.pop("family", smc.Weibull),
        keywords.pop("response", "Surv(time, event)"),
    )
    keywords |= {"cure": "~ 1"} if "cure_model" in keywords else {}
    keywords |= {"groups": "id"} if "frailty" in keywords else {}
    data = sample("cure" in keywords, cls is LOMAX, "groups" in keywords)
    if "cause" in keywords:
        cls, keywords = smc.CompetingRisks, keywords | {"family": cls}
    return cls.from_formula(f"{response} ~ x", data, **keywords), data


def refusal(names, *more):
    features = {*more, *(feature for name in names for feature in CHOICES[name][2])}
    if table.GROUPS in features and {"entry", "right truncation"} & set(names):
        features.add(table.TRUNCATED_GROUPS)
    return table.refusal(features)


def works_or_is_refused(names, feature, call):
    if reason := refusal(names, feature):
        with pytest.raises(ValueError) as error:
            call()
        assert reason in str(error.value)
        return None
    return call()


@pytest.mark.parametrize("names", PAIRS, ids=" + ".join)
def test_a_pair_fits_or_is_refused_by_name(names):
    made = works_or_is_refused(names, "", lambda: make(*names))
    if made is None:
        return
    model, data = made
    results = model.fit()
    assert results.converged
    slope = "cause1_x" if "causes" in names else "x"
    assert np.isfinite(results.params[slope] / results.bse[slope])
    found = works_or_is_refused(names, table.DEVIANCE, results.residuals)
    assert found is None or np.isfinite(found).all()
    rows, times = data[:2].assign(x=0, g=0, age=50, offset=0), {"history": ([0, 1], [1, 3])}
    found = works_or_is_refused(
        names, table.HISTORY, lambda: results.predict(rows, "sf", 3, **times)
    )
    assert found is None or np.isclose(found[0], results.predict(rows, "sf", 3, given=0)[0])
    curves = results.predict(data[:5], "sf", [0.1, 1, 3, 50])
    assert ((curves >= 0) & (curves <= 1)).all(axis=None) and (np.diff(curves) <= 0).all()
    average = results.standardize(data[:5], which="sf", at=curves.columns)
    assert_allclose(average.estimate, curves.mean())
    summary = str(results.summary())
    results.remove_data()
    opened = pickle.loads(pickle.dumps(results))
    assert str(opened.summary()) == summary
    assert_allclose(opened.predict(data[:5], "sf", [0.1, 1, 3, 50]), curves)


def test_each_entry_of_the_table_is_swept():
    swept = {feature for _, _, features in CHOICES.values() for feature in features}
    after = {
        table.SIMULATION,
        table.HAZARD_RESIDUALS,
        table.SCHEME,
        table.ARRAYS,
        table.PLANNING,
        table.ACCELERATION,
        table.CONCORDANCE,
        table.LOG_SCORE,
        table.ENDED,
        table.BAYES,
        table.DEVIANCE,
        table.LEVERAGE,
        table.HISTORY,
        table.EXPECTED_INFORMATION,
        table.TRUNCATED_GROUPS,
        table.CURVES,
        table.FORECAST,
        table.IMPUTE,
        table.SIMULATE,
        table.DRAWS,
        table.DASK,
    }
    assert {f for left, right, _ in table.REFUSED for f in left + right} <= swept | after


@pytest.mark.parametrize(
    "names",
    [
        ("hazard",),
        ("odds", "mixture"),
        ("promotion", "constant"),
        ("hazard", "mixture", "life table"),
        ("column",),
        ("gamma frailty", "entry"),
    ],
    ids=" + ".join,
)
def test_all_that_follows_a_fit(names):
    model, data = make(*names)
    results, seeded = model.fit(), {"rng": 0, "progress": False}
    wald = results.conf_int(cols="x").to_numpy()
    for method in ("profile", "boot-p", "boot-t", "bca"):
        options = {} if method == "profile" else {"reps": 80, **seeded}
        limits = results.conf_int(cols="x", method=method, **options)
        assert_allclose(limits, wald, atol=0.4 * np.ptp(wald), err_msg=method)
    frame = results.get_prediction(data[:2], "rmst", 5, method="profile").summary_frame()
    assert ((frame.ci_lower < frame.predicted) & (frame.predicted < frame.ci_upper)).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not converged")  # they are short
        posterior = model.fit_bayes(draws=400, **seeded)
    assert_allclose(posterior.interval("x"), wald[0], atol=0.3 * np.ptp(wald))
    assert np.isfinite(posterior.predict(data[:2], "sf", 1)).all(axis=None)
    assert_allclose(model.fit(cov_type="HC0").bse["x"], results.bse["x"], rtol=0.3)
    assert np.isfinite(results.get_influence().summary_frame().dfb_x).all()

    found = works_or_is_refused(names, table.SIMULATION, lambda: results.gof(19, **seeded))
    assert found is None or found.pvalue.between(0.05, 1).all()
    found = works_or_is_refused(
        names, table.HAZARD_RESIDUALS, lambda: results.residuals("martingale")
    )
    assert found is None or abs(found.mean()) < 0.05
    works_or_is_refused(
        names, table.HAZARD_RESIDUALS, lambda: smc.graphics.plot_probability(results)
    )
    if refusal(names, table.EXPECTED_INFORMATION):
        information = partial(model.expected_information, results.params)
        works_or_is_refused(names, table.EXPECTED_INFORMATION, information)
    for plot in (smc.graphics.plot_survival, smc.graphics.plot_hazard):
        figure = works_or_is_refused(names, table.CURVES, partial(plot, results))
        assert figure is None or np.isfinite(figure.axes[0].lines[0].get_ydata()).all()
    pyplot.close("all")


def test_schemes_and_arrays():
    data = sample(False, False)
    with pytest.raises(ValueError, match="LifeTable does not go with arrays"):
        smc.Weibull(data.time, background_hazard=LIFE_TABLE)
    with pytest.raises(ValueError, match="differs between rows does not go with scheme="):
        smc.Weibull(data.time, background_hazard=data.rate, scheme=smc.schemes.Complete())


def printed():
    lines = [f"| {', '.join(a)} | {'; '.join(b)} | {reason} |" for a, b, reason in table.REFUSED]
    return "\n".join(["| This | Does not go with | Instead |", "|---|---|---|", *lines])


def test_the_manual_prints_the_table():
    """To renew it: python -m tests.specification.test_combinations"""
    assert printed() in PAGE.read_text(encoding="utf-8")


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8").split("| This | Does not")[0]
    PAGE.write_text(f"{text}{printed()}\n", encoding="utf-8")
