"""A term means the same whatever type the file's reader gave its columns."""

import io
import pickle

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose

import smcensored as smc


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    life, k = 100 * rng.weibull(1.5, 80), rng.integers(1, 4, 80)
    return pd.DataFrame({"t": np.minimum(life, 90).round() + 1, "e": life < 90, "k": k})


def fit(formula, data):
    return smc.Weibull.from_formula(formula, data).fit()


def coded(d, event, censored, dtype=object):
    return d.e.map({True: event, False: censored}).astype(dtype)


@pytest.mark.parametrize(
    ("event", "cells"),
    [
        ("v.notna()", ("worn", " ", "category")),
        ("v.fillna('none') != 'none'", ("worn", None, "category")),
        ("v.fillna('') != ''", (1.5, None, float)),
        ("v.fillna(0)", (True, None)),
        ("v.str.contains('or', na=False)", ("worn", None)),
        ("v.add(0, fill_value=0)", (1, None, float)),
        ("v != 0", ("01", "00", "category")),
        ("v != 0 * k", ("1", "0", "category")),
        ("v.astype(bool)", ("TRUE", "FALSE")),
        ("~v", ("no", "yes")),
        ("np.logical_not(v)", ("False", "True", "category")),
        ("v & (k > 0)", (1, 0, float)),
        ("pd.to_datetime(v).dt.year == 2020", ("20200131", "20210131")),
    ],
)
def test_the_event_in_any_coding(log, event, cells):
    found = fit(f"Surv(t, {event}) ~ k", log.assign(v=coded(log, *cells)))
    assert_allclose(found.params, fit("Surv(t, e) ~ k", log).params)


def test_a_gap_that_is_spelt_out_is_not_taken_for_a_value(log):
    file = log.assign(failed=coded(log, "2020-01-31", None)).to_csv(na_rep="NA")
    with pytest.raises(smc.DataError, match=r"'NA'.*null_values"):
        fit("Surv(t, failed.notna()) ~ 1", polars.read_csv(io.StringIO(file)))
    signs = log.assign(v=log.k.map({1: "+", 2: "-"}))
    assert fit("Surv(t, e) ~ v.isna()", signs).nobs == len(log)


def test_a_code_that_misses_only_by_its_spelling_warns(log):
    with pytest.warns(smc.SimilarLabelsWarning, match=r"'0', '0\.0'"):
        fit("Surv(t, v != '0') ~ 1", log.assign(v=coded(log, "1.0", "0.0")))


def test_whole_numbers_stripped_of_their_unit_are_numbers(log):
    found = fit("Surv(t, e) ~ v.str.rstrip('V')", log.assign(v=log.k.astype(str) + "V"))
    assert_allclose(found.params, fit("Surv(t, e) ~ k", log).params)


def test_a_sorted_table_with_an_empty_last_column_is_clean(log):
    assert fit("Surv(t, e) ~ k", log.assign(notes=np.nan).sort_values("t")).nobs == len(log)


def test_advice_fits_the_type(log):
    log = log.assign(age=pd.to_timedelta(log.k, "D"), c=log.k.astype("category"))
    for term, advice in {"np.log(age)": "Timedelta", "I(c * 2)": "astype"}.items():
        with pytest.raises(smc.DataError, match=advice):
            fit(f"Surv(t, e) ~ {term}", log)
    with pytest.raises(TypeError, match="mask"):
        smc.Weibull.from_formula("t ~ 1", log, subset=lambda d: d.e)


def test_ttt_does_not_repeat_the_survivors():
    table = smc.ttt(smc.Surv([1, 2, 4], [1, 0, 1]), freq_weights=[2, 10**12, 1])
    assert_allclose(table.ttt, np.array([10**12 + 3] * 2 + [2 * 10**12 + 6]) / (2 * 10**12 + 6))


def test_probability_paper_puts_less_than_below_the_limit():
    from matplotlib.figure import Figure

    def points(below):
        results = smc.LogNormal(smc.Censored([below] * 8 + ["1", "2", "3"])).fit()
        ax = Figure().subplots()
        smc.graphics.plot_probability(results, ax)
        return next(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None")

    assert (points("<1"), points("<=1")) == (4, 3)


def test_a_family_from_another_python_opens(log, monkeypatch):
    family = smc.define_family(
        "Mine",
        {"scale": "log"},
        logsf=lambda y, scale: -y / scale,
        logpdf=lambda y, scale: -y / scale - np.log(scale),
    )
    results = family.from_formula("Surv(t, e) ~ k", log).fit()
    with monkeypatch.context() as patch:
        patch.setattr("smcensored.data.captured.PYTHON", "cpython 2.7")
        saved = pickle.dumps(results)
    opened = pickle.loads(saved)
    assert opened.params.equals(results.params)
    assert opened.conf_int().equals(results.conf_int())
    with pytest.raises(smc.DataError, match="another version of Python"):
        opened.predict()


def test_a_matrix_of_text_with_gaps_is_explained(log):
    with pytest.raises(smc.DataError, match="not a number"):
        fit("t ~ np.c_[v, v]", log.assign(v=["a", ""] * 39 + ["b", None]))
