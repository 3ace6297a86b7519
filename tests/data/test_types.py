"""A column has one type and a label one spelling, whatever holds them."""

import io
import pickle
import unicodedata

import numpy as np
import pandas as pd
import patsy
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull

ALIVE = "0"
SCOPE = {"alive": ALIVE, "dead": ["1", "2"], "died": lambda c: c != ALIVE, "twice": lambda x: 2 * x}


@pytest.mark.parametrize(
    "dtype", [object, "string", "category", pd.ArrowDtype(pyarrow.string()), int]
)
@pytest.mark.parametrize(
    "event",
    ["cause != alive", "cause != 0", "cause.ne('0')", "cause.isin(dead)", "np.isin(cause, [1, 2])"],
)
def test_codes_match_as_text_or_as_numbers(frame, dtype, event):
    frame["cause"] = (frame.event * np.minimum(frame.k, 2)).astype(str).astype(dtype)
    assert_same_fit(weibull(frame, f"Surv(time, {event}) ~ x + g", eval_env=SCOPE), weibull(frame))


def test_your_function_sees_numerals_as_it_treats_them(frame):
    text = frame.assign(cause=frame.event.astype(str), x=(frame.x / 2).map(repr))
    found = weibull(text, "Surv(time, died(cause)) ~ twice(x) + g", eval_env=SCOPE)
    assert_same_fit(found, weibull(frame))


@pytest.mark.parametrize(
    ("cells", "term"),
    [
        (lambda x: x.map(repr), "np.where(g == 'none', 0, w)"),
        (lambda x: x.map(repr).str.replace(".", ","), "w.str.replace(',', '.')"),
        (lambda x: x.map("{!r} kg".format), "w.str.rstrip('kg')"),
        (lambda x: x.map(repr).mask(x.index == 0, "n.d."), "np.where(w == 'n.d.', x, w)"),
    ],
)
def test_text_that_is_cleaned_is_numbers(frame, cells, term):
    found = weibull(frame.assign(w=cells(frame.x)), FORMULA.replace("x", term))
    assert_same_fit(found, weibull(frame))


def test_parts_of_a_code_are_a_factor(frame):
    frame["zip"] = (frame.k * 1000 + frame.index).astype(str)
    assert_same_fit(weibull(frame, "time ~ zip.str[0]"), weibull(frame, "time ~ C(k)"))


def test_new_rows_are_read_as_the_fitted_ones(frame):
    frame = frame.assign(
        code=frame.k.astype(str), b=frame.x > 0, g=pd.Categorical(frame.g, list("cba"))
    )
    results = weibull(frame, "time ~ C(code) + I(b + (z > 1.5)) + g.cat.codes")
    new = frame[:2].assign(code=frame.k * 1.0, b=frame.b.astype(str), g=frame.g.astype(str))
    assert_allclose(results.predict(new), results.predict()[:2])


def test_narrow_integers_do_not_wrap(frame):
    frame["k"] *= 40
    narrow = frame.astype({"k": np.uint8})
    assert_same_fit(*(weibull(d, "time ~ I(k ** 2) + I(k - 50)") for d in (frame, narrow)))


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("twin", [unicodedata.normalize("NFD", "é 1"), "é １", "é\u00a01 "])
def test_spellings_of_a_label_are_one_level(frame, twin, dtype):
    plain = frame.assign(g=frame.g.replace("c", "é 1"))
    mixed = plain.assign(g=plain.g.mask((frame.g == "c") & (frame.x > 0), twin).astype(dtype))
    for formula in (FORMULA, "time ~ I(g == 'é 1')"):
        results = weibull(mixed, formula)
        assert results.model.exog_names == weibull(plain, formula).model.exog_names
        assert_same_fit(results, weibull(plain, formula))
        assert_allclose(*results.predict({"x": 0, "g": ["é 1", twin]}))


@pytest.mark.parametrize("formula", ["time ~ g", "time ~ C(g)", "Surv(time, g != 'a') ~ 1"])
@pytest.mark.parametrize("twin", ["A", "a.", "<b>a</b>"])
def test_labels_that_look_alike_warn(frame, formula, twin):
    frame.loc[:9, "g"] = twin
    with pytest.warns(smc.SimilarLabelsWarning, match=repr(twin)):
        weibull(frame, formula)
    weibull(frame, f"time ~ g.replace({twin!r}, 'a')")


def test_a_constant_that_cannot_match_is_explained(frame):
    with pytest.warns(smc.SimilarLabelsWarning, match="'A', 'a'"):
        weibull(frame, "Surv(time, g != 'A') ~ 1")
    with pytest.raises(smc.DataError, match="no cell can equal"):
        weibull(frame, "Surv(time, g != 0) ~ 1")


@pytest.mark.parametrize("header", ["Time", " time ", "\ufefftime", "ï»¿time", "ＴＩＭＥ"])
def test_a_header_spelt_otherwise_is_matched_and_noted(frame, header):
    odd = frame.rename(columns={"time": header, "k": "K", "x": "X"})
    results = weibull(odd, freq_weights="k", eval_env={})
    assert_same_fit(results, weibull(frame, freq_weights="k"))
    assert "Read k from the column 'K'." in str(pickle.loads(pickle.dumps(results)).summary())
    assert_allclose(results.predict(frame), results.predict(odd))


def test_a_header_is_not_guessed(frame):
    with pytest.raises(smc.DataError, match="no column 'time'"):
        weibull(frame.rename(columns={"time": "Time", "z": "TIME"}))
    with pytest.raises(smc.DataError, match="no column 'X'"):
        weibull(frame.assign(X=frame.z), "time ~ x + X").predict({"x": [1]})
    found = weibull(frame, "time ~ Z", eval_env={"Z": frame.x})
    assert_same_fit(found, weibull(frame, "time ~ x"))
    with pytest.raises(smc.DataError, match="no column 'Z'"):
        found.predict(frame)


@pytest.mark.parametrize(
    ("text", "options", "cure"),
    [
        ("t;e\n1;1\n2;0", {}, {"sep": ";"}),
        ("t\te\n1\t1\n2\t0", {}, {"sep": "\t"}),
        ("t,e\n1,1\n2,0", {"header": None}, {"header": 0}),
        ("Title,\nMore,\nt,e\n1,1\n2,0", {}, {"header": 2}),
        ("Title\n\nt,e\n1,1\n2,0", {}, {"header": 1}),
        ("Title\nt;e\n1;1\n2;0", {}, {"header": 1, "sep": ";"}),
    ],
)
def test_a_misread_file_names_the_argument_that_cures_it(text, options, cure):
    with pytest.raises(smc.DataError) as error:
        weibull(pd.read_csv(io.StringIO(text), **options), "Surv(t, e) ~ 1")
    assert all(f"{key}={value!r}" in str(error.value) for key, value in cure.items())
    assert pd.read_csv(io.StringIO(text), **cure).t.tolist() == [1, 2]


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.Table.from_pandas])
def test_other_tables(frame, convert):
    frame = frame.assign(x=frame.x[1:], id=frame.index // 4)
    table, cluster = convert(frame), {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    ours, theirs = (
        smc.Weibull.from_formula(FORMULA, d, freq_weights=d["k"]).fit(**cluster)
        for d in (frame, table)
    )
    assert_same_fit(theirs, ours)
    assert_allclose(ours.predict(table), ours.predict(frame))
    assert smc.kaplan_meier("Surv(time, event)", table, "g").equals(
        smc.kaplan_meier("Surv(time, event)", frame, "g")
    )
    arrays = smc.Weibull(smc.Surv(table["time"], table["event"]), table.select(["x", "z"])).fit()
    assert_same_fit(arrays, weibull(frame, "Surv(time, event) ~ 0 + x + z"))
    assert_allclose(arrays.predict(table.select(["z", "x"]))[1:], arrays.predict())


def test_a_mask_is_a_gap(frame):
    design = np.ma.array(frame[["x", "z"]].to_numpy(), mask=np.eye(120, 2))
    counts = np.ma.array(frame.k.to_numpy(), mask=frame.index == 2)
    found = smc.Weibull(np.ma.array(frame.time, mask=frame.index == 3), design, freq_weights=counts)
    assert_same_fit(found.fit(), weibull(frame[4:], "time ~ 0 + x + z", freq_weights="k"))


def test_scipy_censored_data(frame):
    data = stats.CensoredData([1, 2, 4], left=[1.5], right=[3], interval=[[2, 5]])
    bounds = smc.Interval([1, 2, 4, 0, 3, 2], [1, 2, 4, 1.5, np.inf, 5])
    assert_same_fit(smc.Weibull(data).fit(), smc.Weibull(bounds).fit())
    with pytest.raises(smc.DataError, match="sorts its rows"):
        smc.Weibull(data, np.ones(6))


def test_a_model_is_fixed_when_it_is_made(frame):
    shift, outside, counts = [1.0], frame.z.to_numpy().copy(), frame.k.to_numpy().copy()
    frame["id"] = (frame.index // 4).where(frame.index > 2)

    def moved(x):
        return x + shift[0]

    formula = "time ~ moved(x) + I(k * shift[0]) + outside"
    model = smc.Weibull.from_formula(formula, frame, freq_weights=counts)
    options, new = (
        {"cov_type": "cluster", "cov_kwds": {"groups": "id"}},
        {"x": 1, "k": 1, "outside": 1},
    )
    before = model.fit(**options)
    predicted = before.predict(new)
    shift[0], outside[:], counts[:] = 5.0, 0, 1
    frame.loc[:, ["x", "id"]] = 0.0
    frame.drop(index=7, inplace=True)
    assert_same_fit(model.fit(**options), before)
    assert_allclose(before.predict(new), predicted)


def test_contrast_objects_are_saved(frame):
    scope = {
        "coding": patsy.ContrastMatrix([[-1], [0], [1]], ["trend"]),
        "base": patsy.Treatment(2),
    }
    results = weibull(frame, "time ~ C(g, coding) + C(k, base)", eval_env=scope)
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(frame), results.predict())


def test_habits_from_r_that_work(frame):
    odd = frame.assign(b=frame.event == 1).rename(columns={"x": "ph.ecog", "g": "the g"})
    found = weibull(odd, "Surv(time, b == TRUE) ~ ph.ecog + Q(name)", eval_env={"name": "the g"})
    assert_same_fit(found, weibull(frame))
    assert_allclose(found.predict(odd), found.predict())
    coded = smc.Surv([1, 2, 3, 4], [np.nan, 9, np.nan, 6], [0, 1, 2, 3], type="interval")
    assert_allclose([coded.lower, coded.upper], [[1, 2, -np.inf, 4], [np.inf, 2, 3, 6]])


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("x + x^2", r"\*\*"), ("(x + z)^2", r"\*\*"), ("(1 | k)", "groups="),
        ("(x | g)", "groups="),
        ("cluster(k)", "cov_type"), ("is.na(x)", "isna"), ("ifelse(x > 0, 1, 0)", "np.where"),
        ("I(k == 1 | k == 2)", "brackets"), ("Q(x)", "the name"), ("I(g * 2)", "text"),
    ],
)  # fmt: skip
def test_habits_from_r_that_get_our_spelling(frame, term, advice):
    with pytest.raises(smc.DataError, match=advice):
        weibull(frame, f"time ~ {term}")


def test_a_caret_between_integers_warns(frame):
    with pytest.warns(smc.CaretWarning, match=r"\*\*"):
        weibull(frame, "time ~ k^2")
    weibull(frame, "time ~ I((x > 0) ^ (k == 1))")


@pytest.mark.parametrize("first", ["1 2 3", "7 3 9", "0.5 1.5 2.5", "a b c"])
def test_lines_that_end_in_a_separator_warn(first):
    text = "id,t,x,y\n" + "".join(
        f"{a},{k + 1},{k * k + 1},0,\n" for k, a in enumerate(first.split())
    )
    with pytest.warns(smc.ShiftedColumnsWarning, match="index_col=False"):
        weibull(pd.read_csv(io.StringIO(text)), "t ~ 1")
    weibull(pd.read_csv(io.StringIO(text), index_col=False).assign(notes=np.nan).iloc[::2], "t ~ 1")


def test_a_spreadsheet_error_is_no_level(frame):
    with pytest.raises(smc.DataError, match=r"spreadsheet.*3: '#DIV/0!'"):
        weibull(frame.assign(g=frame.g.mask(frame.index == 3, "#DIV/0!")))
