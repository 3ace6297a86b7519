"""Design matrices equal patsy's, whichever engine statsmodels is set to."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull


@pytest.fixture(autouse=True, params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if hasattr(statsmodels.formula, "options"):
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    elif request.param == "formulaic":
        pytest.skip("statsmodels 0.14 has only patsy")


@pytest.mark.parametrize(
    "terms",
    [
        "1", "x + g", "0 + g", "x * g", "g:x", "C(k) * g", "C(g, Sum)", "C(g, Treatment('b')) + z",
        "C(k, Poly)", "C(g, levels=['c', 'a', 'b'])", "center(x) + standardize(z)", "bs(x, df=4)",
        "cr(x, df=3) - 1", "np.log(z) + I(x ** 2)", "I(x > 0)", "(x + z + g) ** 2", "g / x",
        "bs(x, df=3):g", "I(g == 'a')",
    ],
)  # fmt: skip
def test_matrices_equal_patsy(frame, terms):
    results, expected = weibull(frame, f"Surv(time, event) ~ {terms}"), patsy.dmatrix(terms, frame)
    size = expected.shape[1]
    assert results.model.exog_names[:size] == expected.design_info.column_names
    assert_allclose(results.model.exog, expected, atol=1e-12)
    linear = np.asarray(expected)[5:7] @ results.params[:size]
    assert_allclose(results.predict(frame[5:7], "linear"), linear)


def test_names_come_from_the_caller(frame):
    def twice(x):
        return 2 * x

    power = 2  # noqa: F841
    results = smc.Weibull.from_formula("time ~ twice(x) + I(z ** power)", frame).fit()
    assert_same_fit(results, weibull(frame.assign(a=twice(frame.x), b=frame.z**2), "time ~ a + b"))


def test_a_gap_inside_a_comparison_is_dropped(frame):
    frame.loc[4, "x"] = np.nan
    assert weibull(frame, "time ~ I(x > 0)").nobs == 119


def test_nullable_factors(frame):
    nullable = frame.assign(k=frame.k.astype("Int64"), b=(frame.x > 0).astype("boolean"))
    assert_same_fit(
        weibull(nullable, "time ~ C(k) + b"),
        weibull(frame.assign(b=frame.x > 0), "time ~ C(k) + b"),
    )


def test_subset(frame):
    expected = weibull(frame[frame.z > 1.3])
    assert_same_fit(weibull(frame, subset=frame.z > 1.3), expected)
    assert_same_fit(weibull(frame, subset=frame.index[frame.z > 1.3]), expected)


def test_prediction_uses_the_training_encoding(frame):
    results = weibull(frame, "Surv(time, event) ~ center(x) + g", shape="~ g")
    whole = results.predict(frame)
    pd.testing.assert_series_equal(results.predict(frame[frame.g == "c"]), whole[frame.g == "c"])
    assert_allclose(results.predict(frame.iloc[3]), whole[3])
    assert_allclose(results.predict({"x": frame.x[3], "g": frame.g[3]}), whole[3])
    holed = frame[:3].assign(x=[frame.x[0], np.nan, frame.x[2]]).set_axis(list("ppq"))
    pd.testing.assert_series_equal(
        results.predict(holed), pd.Series([whole[0], np.nan, whole[2]], holed.index, name="mean")
    )
    with pytest.raises(smc.DataError, match=r"unseen level.*'d'"):
        results.predict({"x": [0], "g": ["d"]})


def test_term_tests_cover_every_formula(frame):
    results = weibull(frame, FORMULA, shape="~ g")
    table = results.wald_test_terms().table
    assert set(table.index) == {"Intercept", "g", "x", "shape_Intercept", "shape_g"}
    joint = results.wald_test("shape_g[T.b] = 0, shape_g[T.c] = 0")
    assert table.statistic["shape_g"] == pytest.approx(joint.statistic)
    assert table.statistic["x"] == pytest.approx(results.tvalues["x"] ** 2)


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "I(x > x.median())", "x.rank()", "C(pd.qcut(x, 3, labels=False))"]
)
def test_a_term_of_the_whole_column_is_refused_for_new_rows(frame, term):
    results = smc.Weibull.from_formula(f"Surv(time, event) ~ {term}", frame).fit()
    assert results.predict().notna().all()
    with pytest.raises(smc.DataError, match="depends on its whole column"):
        pickle.loads(pickle.dumps(results)).predict(frame[:20])


@pytest.mark.parametrize(
    ("term", "advice"), [("strata(g)", "shape="), ("offset(x)", "offset="), ("factor(g)", "C")]
)
def test_the_functions_of_r_get_advice(frame, term, advice):
    with pytest.raises(smc.DataError, match=f"not defined.*{advice}"):
        smc.Weibull.from_formula(f"Surv(time, event) ~ {term}", frame)
