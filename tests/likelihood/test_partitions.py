"""A fit over a Dask DataFrame is the fit of the same rows in memory."""

import asyncio
import os
import signal
from contextlib import suppress
from functools import cache, partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.data import partitions, quantiles
from smcensored.specification import from_dask

SIZE, EDGES = 1200, [0, 0, 1, 500, 500, 1200]  # two partitions are empty, and one has a lone row
PLAIN = "Surv(time, event) ~ x + site"
RATES = pd.DataFrame({"age": [30, 60, 90], "hazard": [0.001, 0.01, 0.1]})


@cache
def sample(size=SIZE):
    """Sorted, so that the partitions differ in their levels, means and ranges."""
    rng = np.random.default_rng(0)
    x, z = np.sort(rng.normal(size=size)), rng.uniform(1, 9, size)
    life = np.exp(0.3 * x) * rng.weibull(1.5, size)
    life[rng.random(size) < 0.2] = np.inf
    end = rng.uniform(1, 7, size)
    time, event = np.minimum(life, end), life < end
    return pd.DataFrame(
        {
            "time": time,
            "event": event,
            "lower": np.where(event, np.floor(4 * time) / 4, time),
            "upper": np.where(event, np.floor(4 * time + 1) / 4, np.inf),
            "entry": time * rng.random(size) * (np.arange(size) > size / 2) / 3,
            "x": x,
            "z": np.where(rng.random(size) < 0.05, np.nan, z.round(1)),
            "site": np.array(["north", "east", "west"])[3 * np.arange(size) // size],
            "count": rng.integers(3, size=size),
            "share": rng.uniform(0.1, 3, size) * np.linspace(1, 2, size),
            "firm": rng.integers(40, size=size),
            "age": rng.uniform(40, 70, size),
        }
    )


def split(data, edges=EDGES):
    return dd.from_map(
        lambda i: data[edges[i] : edges[i + 1]], range(len(edges) - 1), meta=data[:0]
    )


def both(cls=smc.Weibull, formula=PLAIN, data=None, **keywords):
    data = sample() if data is None else data
    return [cls.from_formula(formula, rows, **keywords) for rows in (split(data), data)]


def assert_same(ours, theirs):
    assert ours.converged and list(ours.params.index) == list(theirs.params.index)
    assert_allclose(ours.params, theirs.params, rtol=1e-8, atol=1e-10)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-8)
    assert_allclose(ours.llf, theirs.llf, rtol=1e-12)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def few_held(monkeypatch):
    """As on large data, most rows never leave their partitions, and knots are bracketed."""
    monkeypatch.setattr(from_dask, "_SUBSAMPLE_ROWS", 150)
    monkeypatch.setattr(quantiles, "_MARKS", 64)


@cache
def fitted():
    with dask.config.set(scheduler="threads"):
        return [model.fit() for model in both()]


MODELS = {
    "transforms": (smc.LogNormal, "Surv(time, event) ~ bs(center(z), df=5) + scale(x):site", {}),
    "natural spline": (smc.Weibull, "Surv(time, event) ~ cr(z, df=3, constraints='center')", {}),
    "intervals": (smc.Gamma, "Interval(lower, upper) ~ x", {"freq_weights": "count"}),
    "real line": (smc.Normal, "Tobit(x, left=-1) ~ z", {"scale": "~ site", "offset": "share"}),
    "spline": (smc.RoystonParmar, PLAIN, {"entry": "entry", "sample_weights": "share"}),
    "cure": (smc.Weibull, PLAIN, {"cure": "~ 1", "effect": "hazard"}),
    "pieces": (smc.PiecewiseExponential, PLAIN, {"cuts": [0.5, 1, 2]}),
    "excess": (smc.GompertzPH, PLAIN, {"background_hazard": smc.LifeTable(RATES)}),
}


@pytest.mark.parametrize("name", MODELS)
def test_equals_the_fit_in_memory(name, few_held):
    cls, formula, keywords = MODELS[name]
    ours, theirs = (model.fit() for model in both(cls, formula, **keywords))
    # A covariance is that of the point before Newton's last step, so both start at the maximum.
    assert_allclose(ours.params, theirs.params, rtol=1e-8, atol=1e-10)
    ours, theirs = (own.model.fit(theirs.params) for own in (ours, theirs))
    assert_same(ours, theirs)
    assert_allclose(ours.predict(sample()[:9], "sf", 1), theirs.predict(sample()[:9], "sf", 1))
    assert ours.model._spec.outline.kinds == theirs.model._spec.outline.kinds
    assert_allclose(
        np.hstack(ours.model._spec.means[:-1]), np.hstack(theirs.model._spec.means[:-1]), atol=1e-12
    )


def test_what_sums_can_answer():
    ours, theirs = fitted()
    assert_same(ours, theirs)
    assert str(ours.summary()) == str(theirs.summary())
    assert_allclose(ours.hessv, theirs.hessv, atol=1e-9)
    assert_allclose(ours.log_score(sample()[:50]), theirs.log_score(sample()[:50]))
    smaller = [own.model.fit_constrained("x = 0.3") for own in (ours, theirs)]
    assert_same(*smaller)
    assert_allclose(ours.compare_lr_test(smaller[1]), theirs.compare_lr_test(smaller[1]))


@pytest.mark.parametrize("groups", [None, "firm", ["firm", "site"]], ids=str)
def test_robust_errors(groups):
    stated = {"cov_type": "cluster", "groups": groups} if groups else {"cov_type": "HC1"}
    models = both(formula="Surv(time, event) ~ x", freq_weights="count")
    ours, theirs = (
        model.fit(cov_type=stated["cov_type"], cov_kwds=groups and {"groups": groups})
        for model in models
    )
    assert_same(ours, theirs)
    assert ours.df_resid_inference == theirs.df_resid_inference


def test_a_sparse_factor(monkeypatch, few_held):
    monkeypatch.setattr("smcensored.data.formulas.encoder._MANY_VALUES", 4000)
    models = both(formula="Surv(time, event) ~ x + C(firm)")
    start = models[1].fit().params
    assert models[0]._spec.preconditioner.sparse
    assert_same(*(model.fit(start, cov_type="HC0") for model in models))


def test_what_the_subsample_lacks_is_found(few_held):
    """A level, and a difference between two columns, in one row each; and a level of no weight."""
    data = sample().assign(event=True, twin=sample().x, count=1)
    data.loc[[700, 701], "site"], data.loc[701, "count"] = ["a", "b"], 0
    data.loc[333, "twin"] += 1
    models = both(formula=f"{PLAIN} + twin", data=data, freq_weights="count")
    assert len(models[0]._spec.problem.in_memory.rows) < 200
    assert_allclose(*(model.fit().params for model in models), rtol=1e-8)


@pytest.mark.parametrize("weights", ["none", "counts", "fractions"])
def test_condensed_values_keep_their_quantiles(weights, few_held):
    data, levels = sample().round({"time": 3}), np.linspace(0, 1, 6)
    own = {"none": 1.0, "counts": data["count"] + 1.0, "fractions": data.share / 9}[weights]
    data = data.assign(weight=own)
    parts = partitions.Partitions(split(data), ["time", "weight"])
    few = quantiles.condensed(parts.through(lambda rows: rows.to_numpy().T), 4)
    expected = quantiles.quantiles(*quantiles.tallied(data.time, data.weight), levels)
    if weights != "fractions":
        expected = np.quantile(data.time.repeat(data.weight), levels)
    assert len(few[0]) < SIZE / 3
    assert_allclose(quantiles.quantiles(*few, levels), expected, rtol=1e-12)


def test_types_and_gaps_are_those_of_all_partitions():
    data = sample().assign(grade=pd.Categorical(sample().site, ["west", "none", "north", "east"]))
    data.loc[1:499, "z"] = np.nan  # a whole partition
    with pytest.warns(smc.DroppedRowsWarning) as given:
        models = both(formula="Surv(time, event) ~ grade + center(z)", data=data)
    assert len(given) == 2 and str(given[0].message) == str(given[1].message)
    assert_same(*(model.fit() for model in models))


def test_lazy_predictions():
    ours, theirs = fitted()
    data, calls = sample().assign(x=sample().z), []
    frame = split(data).map_partitions(lambda rows: calls.append(1) or rows, meta=data[:0])
    curves = theirs.predict(frame, "sf", [1, 2], given="entry")
    assert isinstance(curves, dd.DataFrame) and not calls
    pd.testing.assert_frame_equal(curves.compute(), theirs.predict(data, "sf", [1, 2], "entry"))
    pd.testing.assert_series_equal(ours.fittedvalues.compute(), theirs.fittedvalues)
    with pytest.raises(smc.DataError, match=r"partition 4: 'site' has an unseen level"):
        ours.predict(split(sample().replace({"site": {"west": "south"}}))).compute()
    with pytest.raises(TypeError, match="given= takes one value or a column"):
        ours.predict(frame, given=data.entry)


def test_saved_results_need_no_dask(tmp_path):
    ours, theirs = fitted()
    ours.save(path := tmp_path / "results.pickle")
    assert b"dask" not in path.read_bytes().lower() and path.stat().st_size < 10_000
    opened = smc.load(path)
    assert str(opened.summary()) == str(theirs.summary())
    assert_allclose(opened.predict(sample()), theirs.predict(sample()))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", -1.0, r"partition 4: .* is negative.* \(index 700: -1.0\)"),
        ("x", np.inf, r"partition 4: 'x' is infinite.* \(index 700"),
        ("age", "n.d.", r"partition 4: 'age'.* \(index 700: 'n.d.'\)"),
        ("firm", np.nan, r"partition 4: 'firm' has a missing label.* \(index 700\)"),
    ],
)
def test_a_bad_value_is_reported_with_its_partition(column, value, message):
    data = sample().astype({"age": str})
    frame = split(data.assign(**{column: data[column].mask(data.index == 700, value)}))
    with pytest.raises(smc.DataError, match=message):
        model = smc.Weibull.from_formula("Surv(time, event) ~ x + age", frame)
        model.fit(cov_type="cluster", cov_kwds={"groups": "firm"})


def test_data_that_cannot_be_fitted(tmp_path):
    with pytest.raises(smc.DataError, match="no rows"):
        smc.Weibull.from_formula(PLAIN, split(sample(), [0, 0, 0]))
    with pytest.raises(smc.DataError, match="No rows are left"):
        both(data=sample().assign(x=np.nan))
    with pytest.raises(smc.NoMLEError, match="no events"):
        both(data=sample().assign(event=False))[0].fit()
    sample().to_pickle(path := tmp_path / "rows")
    model = smc.Weibull.from_formula(PLAIN, dd.from_map(pd.read_pickle, [path]))
    sample()[1:].to_pickle(path)
    with pytest.raises(smc.DataError, match="partitions have changed"):
        model.fit()


@pytest.mark.parametrize(
    ("cls", "formula", "keywords", "message"),
    [
        (smc.Weibull, PLAIN, {"groups": "firm"}, "Dask DataFrame does not go with groups="),
        (smc.Weibull, PLAIN, {"threshold": "~ 1"}, "does not go with threshold="),
        (smc.Weibull, PLAIN, {"scheme": smc.schemes.Complete()}, "does not go with scheme="),
        (smc.Laplace, PLAIN, {}, "a corner or an edge"),
        (smc.TwoParameterExponential, PLAIN, {}, "its own threshold"),
        (smc.CompetingRisks, PLAIN, {"cause": "site"}, "does not go with competing risks"),
        (smc.Weibull, PLAIN, {"subset": "event"}, "no subset="),
        (smc.Weibull, PLAIN, {"offset": np.zeros(SIZE)}, "offset= has values from outside"),
        (smc.Weibull, "time ~ I(x - x.mean())", {}, r"x.mean\(\)\)', which depends on its whole"),
        (smc.Weibull, "time ~ x.rank()", {}, r"x.rank\(\)', which depends on its whole"),
        (smc.Weibull, "time.cumsum() ~ x", {}, r"cumsum\(\), which depends on its whole"),
        (smc.Weibull, "time ~ bs(x, knots=[x.median()])", {}, "takes a setting from a column"),
        (smc.Weibull, "time ~ own(x)", {}, r"The transform own\(\)"),
    ],
)
def test_a_model_that_needs_all_rows_is_refused(cls, formula, keywords, message):
    scope = {"own": patsy.stateful_transform(patsy.state.Center)}
    with pytest.raises((ValueError, TypeError), match=message):
        cls.from_formula(formula, split(sample()), eval_env=scope, **keywords)


def test_a_question_that_needs_all_rows_is_refused_by_name():
    ours, frame = fitted()[0], split(sample())
    bare = "residuals dfbeta get_influence gof expected_counts concordance impute"
    calls = {name: getattr(ours, name) for name in [*bare.split(), "standardize", "get_margeff"]}
    calls |= {name: partial(getattr, ours, name) for name in ("resid", "score_obsv", "covjhj")}
    calls |= {
        "method='profile'": partial(ours.conf_int, method="profile"),
        "method='boot-p'": ours.bootstrap,
        "estimator='mps'": partial(ours.model.fit, estimator="mps"),
        "forecast": partial(ours.forecast, 1, method="wald"),
        "loglikeobs": partial(ours.model.loglikeobs, ours.params),
        "get_prediction": partial(ours.get_prediction, frame),
        "log_score": partial(ours.log_score, frame),
        "kaplan_meier": partial(smc.kaplan_meier, "Surv(time, event)", frame),
        "plot_probability": partial(smc.graphics.plot_probability, ours),
        "Weibull": partial(smc.Weibull, sample().time, frame),
    }
    for name, call in calls.items():
        with pytest.raises(ValueError, match=f"{name} needs all the rows in memory"):
            call()
    with pytest.raises(ValueError, match="Dask DataFrame does not go with a posterior"):
        ours.model.fit_bayes()


def test_the_progress_bar_counts_partitions(monkeypatch, capsys):
    bar = partitions.tqdm
    monkeypatch.setattr(partitions, "tqdm", lambda **own: bar(**own | {"delay": 0}, mininterval=0))
    smc.Weibull.from_formula("time ~ 1", split(sample()), progress=False)
    assert not capsys.readouterr().err
    smc.Weibull.from_formula("time ~ 1", split(sample())).loglike([0, 0])
    assert "Fitting: 100%" in (shown := capsys.readouterr().err) and "5/5" in shown


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_worker_that_is_killed_changes_nothing(tmp_path):
    from dask.distributed import Client, LocalCluster

    armed, us = tmp_path / "armed", os.getpid()

    def fatal(rows):
        """The first worker to get here once the fit has begun is killed, with its task."""
        try:
            armed.unlink()
        except FileNotFoundError:
            return rows
        assert os.getpid() != us
        os.kill(os.getpid(), signal.SIGKILL)

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    frame = split(sample()).map_partitions(fatal, meta=sample()[:0])
    try:
        with Client(cluster) as client, dask.config.set(scheduler=client):
            model, before = smc.Weibull.from_formula(PLAIN, frame), set(client.nthreads())
            armed.touch()
            results = model.fit()
            assert not armed.exists() and before - set(client.nthreads())
    finally:
        # A cluster that is still replacing a worker may never finish closing.
        with suppress(TimeoutError, asyncio.TimeoutError):
            cluster.close(timeout=10)
    assert_same(results, fitted()[1])
    assert results.params.equals(fitted()[0].params)
