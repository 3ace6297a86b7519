"""How a column is stored, and the unit and zone of its times, change no answer."""

import pickle
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import smcensored as smc
from tests.families import CLASSES, options

SIZE, ZONE = 80, "America/New_York"
FORMULA = "Surv(t, e) ~ I((year ** 3 - 2010 ** 3) / 1e8) + I(dose > 0.1) + I(low - high)"
FORMS = [
    {"effect": "hazard"},
    {"effect": "odds"},
    {"cure": "~ dose"},
    {"threshold": "~ 1"},
    {"groups": "site"},
    {"groups": "site", "frailty": "gamma"},
    {"background_hazard": "rate"},
    {"background_hazard": smc.LifeTable({"age": [0, 90], "hazard": [1, 2]}, start="high", unit=99)},
    {"entry": "s", "freq_weights": "high", "offset": "dose"},
    {"right_truncation": "end", "sample_weights": "high"},
]
MODELS = [(cls, options(cls, 2.0)) for cls in CLASSES] + [(smc.Weibull, form) for form in FORMS]
MODELS.append((smc.CompetingRisks, {"cause": "low", "family": smc.Weibull}))


def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "t": np.ceil(16 * rng.weibull(1.5, SIZE) + 1) / 8,
            "e": rng.integers(4, size=SIZE).clip(0, 1),
            "s": rng.integers(2, size=SIZE) / 8,
            "end": 16.0,
            "year": rng.integers(2000, 2020, SIZE).astype(float),
            "dose": rng.choice([0.05, 0.1, 0.3], SIZE),
            "low": rng.integers(2, size=SIZE),
            "high": rng.integers(1, 4, SIZE),
            "site": np.arange(SIZE) // 5,
            "rate": rng.choice([0.01, 0.02], SIZE),
        }
    )


def stored(floats, integers):
    return table().pipe(
        lambda d: d.astype({k: floats if x.dtype == float else integers for k, x in d.items()})
    )


def timed(unit):
    rows = table()
    spans = {k: pd.to_timedelta(rows[k], unit="D").dt.as_unit(unit) for k in ("t", "s", "end")}
    return rows.assign(**spans)


@cache
def tables():
    narrow = stored("float32", "uint8")
    return [
        narrow,
        stored("Float32", "UInt64"),
        stored("float[pyarrow]", "int8[pyarrow]"),
        table().astype(object),
        pl.DataFrame({name: x.to_numpy() for name, x in narrow.items()}),
        timed("s"),
        pa.Table.from_pandas(timed("ms")),
    ]


@pytest.mark.parametrize("cls, keywords", MODELS, ids=lambda x: getattr(x, "__name__", None))
def test_storage_changes_no_likelihood_or_prediction(cls, keywords):
    model = cls.from_formula(FORMULA, table(), **keywords)
    names = model.exog_names
    params = np.random.default_rng(1).uniform(0.01, 0.02, len(names))
    params += 1.0 * np.char.startswith(names, "gamma") - 0.5 * np.char.equal(names, "Intercept")
    expected = model.loglikeobs(params)
    survival = model.predict(params, table(), "sf", 1.5)
    assert np.isfinite(expected).all() and np.isfinite(survival).all()
    for rows in tables():
        assert_allclose(
            cls.from_formula(FORMULA, rows, **keywords).loglikeobs(params), expected, 1e-11
        )
        assert_allclose(model.predict(params, rows, "sf", 1.5), survival, 1e-11)


def weibull(term, rows, **keywords):
    return smc.Weibull.from_formula(f"Surv(t, e) ~ {term}", rows, **keywords).fit()


# Numbers


def test_a_float32_meets_a_limit_and_a_level_as_it_was_written():
    rows, narrow = table(), stored("float32", int)
    assert np.sum(smc.Tobit(narrow.dose, left=0.1).lower == -np.inf) == np.sum(rows.dose <= 0.1)
    rows["third"], narrow["third"] = rows.high / 3, (rows.high / 3).astype("float32")
    results = [weibull("C(dose, Treatment(0.1)) + C(third)", own) for own in (rows, narrow)]
    assert results[0].model.exog_names[:3] == results[1].model.exog_names[:3]
    for own in results:
        assert_allclose(own.predict(narrow), results[0].predict(rows))
        assert_allclose(own.predict(rows), results[0].predict(rows))


def test_a_narrow_matrix_from_the_caller_is_widened():
    rows = table()
    cubes = [
        weibull("I(z[:, 0] ** 3 / 1e8)", rows, eval_env={"z": rows[["year"]].to_numpy(dtype)}).llf
        for dtype in (float, np.float32, np.int16)
    ]
    assert_allclose(cubes, cubes[0], rtol=1e-12)


@pytest.mark.parametrize("dtype", ["uint64", "UInt64", object])
@pytest.mark.parametrize("first", [2**60, 2**63])
def test_long_labels_stay_apart(first, dtype):
    rows = table()
    rows["id"] = pd.Series([first + int(x) for x in rows.low], dtype=dtype)
    expected, results = weibull("low", rows), weibull("C(id)", rows)
    assert results.model.exog_names[1] == f"C(id)[T.{first + 1}]"
    assert_allclose(results.predict({"id": [first + 1]}), expected.predict({"low": [1]}))
    for term in (f"I(id == {first + 1})", f"I(id - {first})", "I(id % 2)"):
        assert_allclose(weibull(term, rows).params, expected.params)


def test_huge_unsigned_amounts_stay_positive():
    rows = table().assign(size=lambda d: d.high.astype("uint64") * np.uint64(2**62))
    assert_allclose(weibull("np.log(size)", rows).llf, weibull("np.log(high)", rows).llf)


# Dates and durations in terms


def dated(unit="us", zone=ZONE):
    hours = pd.to_timedelta(np.arange(SIZE) * 131, unit="h")
    when = (pd.Timestamp("2020-01-01", tz="UTC") + hours).tz_convert(zone).as_unit(unit)
    return table().assign(when=when, wait=hours.as_unit(unit))


TIMES = "I(when.astype('int64') / 1e15) + when.dt.hour + np.log1p(wait.astype('int64'))"


@pytest.mark.parametrize(
    "change",
    [
        lambda: dated("s"),
        lambda: dated("ns", "Asia/Kolkata"),
        lambda: dated("ms", "dateutil/Europe/Paris"),
        lambda: dated("ns", "UTC").astype({"when": object, "wait": object}),
        lambda: dated().assign(when=lambda d: d.when.map(pd.Timestamp.isoformat)),
        lambda: pa.Table.from_pandas(dated("ms", "Asia/Tokyo")),
        lambda: pa.Table.from_pandas(dated("s", "UTC")).to_pandas(types_mapper=pd.ArrowDtype),
        lambda: pl.from_arrow(pa.Table.from_pandas(dated("ns", "Asia/Tokyo"))),
    ],
)
def test_new_times_are_read_in_the_fitted_unit_and_zone(change):
    results = weibull(TIMES, dated())
    for own in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(own.predict(change()), results.predict())
    assert_allclose(results.log_score(change()), results.log_score(dated()))


def test_finer_times_are_not_rounded():
    results = weibull("wait.dt.total_seconds()", dated("s"))
    slope, new = results.params.iloc[1], {"wait": pd.to_timedelta([0, 1500], unit="ms")}
    assert_allclose(np.diff(np.log(results.predict(new))), 1.5 * slope, rtol=1e-4)


def test_finer_times_are_refused_where_a_term_counts_ticks():
    results, new = weibull(TIMES, dated("s")), dated("ms")
    new["when"] += pd.Timedelta(milliseconds=1).as_unit("ms")
    for call in (results.predict, results.log_score):
        with pytest.raises(smc.DataError, match=r"as_unit\('s'\).*as_unit\('ms'\)"):
            call(new)
    assert_allclose(results.predict(new.assign(when=new.when.dt.as_unit("s"))), results.predict())
    finer = weibull(TIMES, dated("ms"))
    assert_allclose(finer.predict(new), finer.predict(), rtol=1e-6)


def test_a_zone_on_one_side_only_keeps_the_clock_and_warns():
    zoned = dated(zone="Asia/Tokyo")
    bare = zoned.assign(when=zoned.when.dt.tz_localize(None))
    for fitted, new, advised in [
        (zoned, bare, bare.when.dt.tz_localize("Asia/Tokyo")),
        (bare, zoned, zoned.when.dt.tz_convert("Asia/Tokyo").dt.tz_localize(None)),
    ]:
        results = weibull(TIMES, fitted)
        with pytest.warns(smc.TimeUnitWarning, match="tz_localize"):
            assert_allclose(results.predict(new), results.predict())
        assert_allclose(results.predict(new.assign(when=advised)), results.predict())
    with pytest.raises(smc.DataError, match="skip or repeat"):
        weibull("when.dt.hour", dated()).predict({"when": [pd.Timestamp("2020-03-08 02:30")]})


# Timedeltas as arguments


def drawn(figure):
    points = np.vstack([line.get_xydata() for line in figure.axes[0].lines])
    pyplot.close(figure)
    return points


LAW, NEW = smc.Weibull.distribution(scale=2, shape=1.5), {"dose": [0.1]}
MIDDLE = smc.schemes.Middle(LAW, LAW)
CALLS = {
    "at": lambda r, days: r.predict(NEW, "sf", days([1, 2]), days(0.5)),
    "history": lambda r, days: r.predict(
        {"dose": [0.1, 0.3], "a": days([0, 1]), "b": days([1, 4])},
        "sf",
        days(2),
        days(0.5),
        history=("a", "b"),
    ),
    "standardize": lambda r, days: r.standardize(which="rmst", at=days(2), given=days(1)),
    "effects": lambda r, days: r.get_margeff(which="sf", value=days(2)).margeff,
    "forecast": lambda r, days: r.forecast(days([1, 2]), draws=40, rng=0),
    "concordance": lambda r, days: r.concordance(at=days(2)),
    "plot": lambda r, days: drawn(smc.graphics.plot_survival(r, at=days([1, 2]))),
    "plot of a law": lambda r, days: drawn(smc.graphics.plot_survival(LAW, at=days([1, 2]))),
    "given": lambda r, days: r.get_distribution(NEW, given=days(1)).hazard(days(2)),
    "restricted mean": lambda r, days: LAW.restricted_mean(days([1, 2])),
    "residual life": lambda r, days: LAW.mean_residual_life(days(1)),
    "expect": lambda r, days: LAW.expect(lb=days(1), ub=days(2)),
    "joint density": lambda r, days: LAW.order_statistics_pdf(days([1, 2]), [1, 2], 4),
    "fixed": lambda r, days: weibull("1", timed("s"), fixed={"scale": days(2)}).params,
    "window": lambda r, days: [
        MIDDLE.exact_pdf(LAW, days(1)),
        MIDDLE.exact_cdf(LAW, days(1)),
        MIDDLE.window_pdf(LAW, days(1), days(2)),
    ],
    "parameter": lambda r, days: smc.Weibull.distribution(scale=days(2), shape=1).mean(),
}


def numpy_days(days):
    return (np.asarray(days) * 86400e9).astype("m8[ns]")[()]


def python_days(days):
    return np.asarray(numpy_days(days)).astype("m8[s]").tolist()


@pytest.mark.parametrize("name", CALLS)
def test_a_timedelta_is_days_in_every_argument(name):
    results = weibull("dose", timed("s"))
    expected = CALLS[name](results, lambda days: days)
    for days in (numpy_days, python_days, lambda x: pd.to_timedelta(x, unit="D")):
        assert_allclose(np.asarray(CALLS[name](results, days), float), expected)


def test_a_distribution_reads_any_column_of_timedeltas_and_no_dates():
    spans = pd.Series(pd.to_timedelta([36, None], unit="h"))
    for column in (
        spans,
        spans.astype(object),
        pa.array(spans),
        pl.Series(spans.to_numpy("m8[ms]")),
    ):
        assert_array_equal(LAW.sf(column), LAW.sf([1.5, np.nan]))
    for dates in (np.datetime64("2020-01-01"), dated().when):
        with pytest.raises(TypeError, match="Subtract the start"):
            LAW.sf(dates)


def test_a_prior_takes_days_as_a_number():
    with pytest.raises(TypeError, match="For days"):
        smc.priors.Flat(upper=numpy_days(2))
    assert smc.priors.Flat(upper=numpy_days(2) / pd.Timedelta(days=1)).support()[1] == 2


@pytest.mark.parametrize("name", ["at", "concordance", "plot"])
def test_a_timedelta_for_a_model_of_plain_numbers_warns(name):
    results = weibull("dose", table())
    with pytest.warns(smc.TimeUnitWarning, match="number of days"):
        found = CALLS[name](results, numpy_days)
    advised = CALLS[name](results, lambda x: pd.to_timedelta(x, unit="D") / pd.Timedelta(days=1))
    assert_allclose(found, advised)


# Dask


@pytest.mark.parametrize("levels", [None, [3, 1, 2]])
def test_categories_that_dask_does_not_know_have_pandas_order(levels):
    rows = table().sort_values("high", ascending=False, ignore_index=True)
    typed = rows.astype({"high": pd.CategoricalDtype(levels)})
    if levels is None:
        frame = dd.from_pandas(rows, npartitions=4).astype({"high": "category"})
    else:
        frame = dd.from_pandas(typed, npartitions=4)
        frame = frame.assign(high=frame.high.cat.as_unknown())
    found = weibull("high", frame, progress=False).params
    pd.testing.assert_series_equal(found, weibull("high", typed).params, atol=1e-6)


def test_a_label_with_html_is_like_the_plain_one():
    arms = np.resize(["Drug", "Placebo", "<b>Drug</b>&nbsp;"], SIZE)
    with pytest.warns(smc.SimilarLabelsWarning):
        weibull("arm", table().assign(arm=arms))
