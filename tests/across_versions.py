"""Save objects in one environment, and check in another that they open and answer the same.

Usage: python -m tests.across_versions save FOLDER, and then elsewhere with load for save.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc

PROTOCOLS = (2, 4, pickle.HIGHEST_PROTOCOL)
NEW = (
    "{'x': [0.3], 'site': ['b'], 'band': [pd.Interval(0.0, 9.0)],"
    " 'when': pd.to_datetime(['2021-03-01 23:00'], utc=True)}"
)
FIT = ["saved.params", "saved.bse", "len(saved.summary().tables)"]


def table(size=60):
    rng = np.random.default_rng(0)
    when = pd.date_range("2021-01-01", periods=size, freq="1700min", tz="Europe/Paris")
    columns = {
        "x": rng.normal(size=size),
        "site": rng.choice(list("abcd"), size),
        "when": when,
        "event": rng.random(size) < 0.8,
        "time": rng.weibull(1.5, size),
    }
    return pd.DataFrame(columns, when).assign(band=lambda d: pd.cut(d.x, [-9.0, 0.0, 9.0]))


def captured(rows):
    """Objects of pandas and scipy that a formula takes from its caller, some through a function."""
    risks = pd.Series({"a": 0.1, "b": 0.7, "c": 0.2, "d": 0.9})
    opened = rows.when.iloc[20]
    sites = pd.DataFrame(
        {
            "beds": pd.array([3, 9, 4, 1], "Int64"),
            "kind": pd.Categorical(list("uvuv")),
            "since": opened,
        },
        risks.index,
    )
    return {
        "risks": risks,
        "opened": opened,
        "expit": special.expit,
        "beds": lambda site: site.map(sites.beds).astype(float),
    }


def objects():
    """By name: an object, and expressions in ``saved`` whose values must not change."""
    rows = table()
    formula = "Surv(time, event) ~ expit(x) + site.map(risks) + beds(site) + I(when > opened)"
    model = smc.Weibull.from_formula(
        f"{formula} + when.dt.hour + band", rows, eval_env=captured(rows)
    )
    results = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(60) % 30})
    hours = "saved.predict().index.hour"
    yield "results", results, [*FIT, f"saved.predict({NEW})", "saved.model.fit().llf", hours]
    yield "model", model, ["saved.fit().params"]
    yield "prediction", results.get_prediction(rows[:3], "sf", [1, 2]), ["saved.summary_frame()"]
    yield "distribution", results.get_distribution(), ["saved.sf(1)"]

    plain = smc.Weibull.from_formula("Surv(time, event) ~ x + site", rows.reset_index(drop=True))
    yield "effects", plain.fit().get_margeff(), ["saved.summary_frame()"]
    bare = plain.fit()
    bare.remove_data()
    yield "bare", bare, [*FIT, f"saved.predict({NEW})"]
    indexes = {
        "text": pd.Index([f"row {i}" for i in range(60)]),
        "periods": pd.period_range("2020-01", periods=60, freq="M"),
        "levels": pd.MultiIndex.from_arrays([rows.site, rows.when]),
        "categories": pd.CategoricalIndex(rows.when),
    }
    for name, index in indexes.items():
        own = smc.Exponential.from_formula("time ~ C(when.dt.floor('50D'))", rows.set_axis(index))
        yield name, own.fit(), [*FIT, "saved.predict()"]

    response = smc.Surv(rows.time, rows.event)
    yield "response", response, ["saved.lower", "saved.index.hour"]
    rates = smc.LifeTable({"age": [0, 60], "hazard": [0.004, 0.02]}, start=50)
    yield "rates", rates, ["len(repr(saved))"]
    for name, form in {"net": {"background_hazard": rates}, "grouped": {"groups": "band"}}.items():
        yield name, smc.Weibull.from_formula("Surv(time, event) ~ x", rows, **form).fit(), FIT
    yield "scipy", smc.from_scipy(stats.fisk)(response).fit(), [*FIT, "saved.model.fit().llf"]
    plan = smc.schemes.Random(stats.expon(scale=3))
    yield "plan", plan, ["saved.censoring.mean()"]
    yield "planned", smc.Exponential(response, scheme=plan).fit(), FIT
    yield "removals", smc.schemes.ProgressiveTypeII([1, 0, 2]), ["saved.removals"]
    posterior = smc.Exponential(response).fit_bayes(draws=100, rng=0, progress=False)
    yield "posterior", posterior, ["saved.summary_frame()"]
    study = smc.monte_carlo(smc.Exponential, {"scale": 1}, n=5, reps=9, rng=0, progress=False)
    yield "study", study, ["saved.summary().mse"]


def answer(saved, expression):
    return np.asarray(eval(expression, {"saved": saved, "pd": pd}), float).tolist()


def save(folder):
    folder.mkdir(exist_ok=True)
    for name, value, expressions in objects():
        for protocol in PROTOCOLS:
            (folder / f"{name}.{protocol}.pickle").write_bytes(pickle.dumps(value, protocol))
        if hasattr(value, "save"):
            value.save(folder / f"{name}.save.pickle")
        answers = {expression: answer(value, expression) for expression in expressions}
        (folder / f"{name}.json").write_text(json.dumps(answers))


def load(folder):
    paths = sorted(folder.glob("*.pickle"))
    assert paths, f"Nothing is saved in {folder}."
    for path in paths:
        saved = smc.load(path)
        answers = json.loads((folder / f"{path.name.partition('.')[0]}.json").read_text())
        for expression, expected in answers.items():
            found = answer(saved, expression)
            assert_allclose(found, expected, 1e-6, 1e-9, err_msg=f"{path.name}: {expression}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="__main__")  # what the small samples give cause for
    {"save": save, "load": load}[sys.argv[1]](Path(sys.argv[2]))
