"""Awkward inputs: each gives the right fit, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull

INF, NAN = np.inf, np.nan


def test_response_shifted_by_1e9(frame):
    frame["time"] = (frame.time + 1e9) - 1e9
    near, far = (
        smc.Logistic.from_formula(FORMULA, d).fit()
        for d in (frame, frame.assign(time=frame.time + 1e9))
    )
    assert_allclose(far.params - [1e9, 0, 0, 0, 0], near.params, atol=1e-6)
    assert_allclose([far.llf, *far.bse], [near.llf, *near.bse], rtol=1e-7)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([9800, 9900, 10000, 10100, 10200], [9800, INF, INF, INF, INF]),
        ([1, 10, 100], [10, 100, 1000]),
        ([0, 2, 0, 4, 0, 0, 1], [1.5, INF, 3, INF, 5, 6, INF]),
    ],
)
def test_hard_small_samples_reach_scipy_maximum(lower, upper):
    results = smc.Weibull(smc.Interval(lower, upper)).fit()
    scale, shape = results.parameters().estimate
    data = stats.CensoredData(interval=np.column_stack([lower, upper]))
    rival = stats.weibull_min.fit(data, shape * 1.2, floc=0, scale=scale * 1.01)
    assert results.status == "converged"
    assert_allclose([shape, scale], [rival[0], rival[2]], rtol=1e-3)


@pytest.mark.parametrize("low", [0, NAN, -INF, None, ""])
@pytest.mark.parametrize("high", [NAN, INF, pd.NA])
def test_open_sides(low, high):
    data = pd.DataFrame({"a": [low, 1, 2, 4], "b": [2, 3, 2, high]})
    results = weibull(data, "Interval(a, b) ~ 1")
    d = results.get_distribution()
    assert results.llf == pytest.approx(
        np.log(d.cdf(2) * (d.cdf(3) - d.cdf(1)) * d.pdf(2) * d.sf(4))
    )


def test_left_censored_row_is_cut_to_its_window():
    open_, cut = (
        smc.Weibull(smc.Interval([a, 2, 5, 3], [3, 2, 5, 3]), entry=[1, 0, 0, 0]) for a in (0, 1)
    )
    assert_same_fit(open_.fit(), cut.fit())


def test_rows_without_information_contribute_nothing(frame):
    frame = frame.assign(entry=0.0, k=1)
    idle = frame[:3].assign(time=[0, 4, 4], entry=[0, 4, 0], event=[0, 0, 1], k=[1, 1, 0])
    results = weibull(pd.concat([frame, idle]), entry="entry", freq_weights="k")
    assert_same_fit(results, weibull(frame))
    assert "Uninformative" in str(results.summary())


@pytest.mark.parametrize(
    "code",
    [
        lambda e: e.astype(bool), lambda e: e.astype(float), lambda e: e.astype("Int64"),
        lambda e: e.astype("boolean"), lambda e: e.map({0: "False", 1: " TRUE"}),
        lambda e: e.map({0: "no", 1: "Yes"}).astype("category"), lambda e: e.astype(str),
    ],
)  # fmt: skip
def test_event_codings(frame, code):
    assert_same_fit(weibull(frame.assign(event=code(frame.event))), weibull(frame))


@pytest.mark.parametrize(
    "code",
    [lambda x: x.map(" {!r} ".format), lambda x: x.astype(object), lambda x: x.astype("Float64")],
)
def test_numbers_as_text(frame, code):
    assert_same_fit(weibull(frame.assign(time=code(frame.time), x=code(frame.x))), weibull(frame))


def test_what_cannot_be_seen_makes_no_level(frame):
    padded = frame.g + np.resize(["", " ", "\u200b", "\ufeff "], 120)
    assert_same_fit(weibull(frame.assign(g=padded)), weibull(frame))


def test_durations_are_days(frame):
    results = weibull(frame.assign(time=pd.to_timedelta(frame.time, unit="D")))
    assert_same_fit(results, weibull(frame))
    assert "days" in str(results.summary())


def test_responses_agree(frame):
    frame["upper"] = frame.time.where(frame.event == 1)
    frame["text"] = frame.time.map(repr) + np.where(frame.event, "", "+")
    frame["end"], frame["start"] = frame.time.where(frame.event == 0), 0
    for response in [
        "Interval(time, upper)", "Surv(time, upper, type='interval2')", "Censored(text)",
        "Tobit(time, left=None, right=end)", "Surv(start, time, event)",
    ]:  # fmt: skip
        assert_same_fit(weibull(frame, f"{response} ~ x + g"), weibull(frame))
    left = smc.InverseWeibull.from_formula("Surv(1 / time, event, type='left') ~ x + g", frame)
    assert_allclose(left.fit().params * [-1, -1, -1, -1, 1], weibull(frame).params)


@pytest.mark.parametrize("gap", [NAN, pd.NA])
@pytest.mark.parametrize("use", ["shape", "freq_weights", "sample_weights", "offset", "groups"])
def test_a_gap_anywhere_drops_the_row_everywhere(frame, gap, use):
    def fit(data, **more):
        keywords = {} if use == "groups" else {use: "~ center(k)" if use == "shape" else "k"}
        model = smc.Weibull.from_formula(
            "Surv(time, event) ~ standardize(x)", data, **keywords, **more
        )
        return (
            model.fit(cov_type="cluster", cov_kwds={"groups": "k"})
            if use == "groups"
            else model.fit()
        )

    holed = frame.assign(k=frame.k.astype("Int64" if gap is pd.NA else float))
    holed.loc[[3, 50], "k"] = gap
    holed = holed.reindex(range(121))
    before, results = holed.copy(), fit(holed)
    assert_same_fit(results, fit(frame.drop([3, 50])))
    assert ["Dropped", "rows:", "3"] in [
        line.split()[-3:] for line in str(results.summary()).splitlines()
    ]
    pd.testing.assert_frame_equal(holed, before)
    with pytest.raises(smc.DataError, match="is missing"):
        fit(holed[:120], missing="raise")


@pytest.mark.parametrize(
    "index", [np.zeros(120, int), np.arange(120)[::-1], [f"r{i}" for i in range(120)]]
)
def test_any_index(frame, index):
    frame.loc[7, "x"] = NAN
    results = weibull(frame.set_axis(index), freq_weights="k")
    assert_same_fit(results, weibull(frame, freq_weights="k"))
    assert results.predict().index.equals(pd.Index(index).delete(7))


def test_alignment_names_and_unused_levels(frame):
    expected = weibull(frame, freq_weights="k")
    assert_same_fit(weibull(frame, freq_weights=frame.k[::-1]), expected)
    odd = frame.assign(g=pd.Categorical(frame.g, ["none", "a", "b", "c"]), C=1).rename(
        columns={"x": "the x"}
    )
    assert_same_fit(
        weibull(odd, "Surv(time, event) ~ Q('the x') + C(g)", freq_weights="k"), expected
    )
    design = frame[["x"]].assign(const=1.0)
    assert_same_fit(
        *(
            smc.Weibull(smc.Surv(frame.time, e), d).fit()
            for e, d in [(frame.event, design), (frame.event[::-1], design[::-1])]
        )
    )


def with_cell(frame, column, value):
    out = frame.astype({column: object if isinstance(value, str) else float})
    out.loc[17, column] = value
    return out


@pytest.mark.parametrize(
    ("column", "value", "keywords", "message"),
    [
        ("time", "1,5", {}, "'time' has a comma.*17: '1,5'.*decimal"),
        ("time", "1,500", {}, "comma.*thousands"),
        ("time", "n.d.", {}, "'time' is not a number.*n.d."),
        ("x", "n.d.", {}, r"'x' is not a number.*17: 'n.d.'.*C\(x\)"),
        ("time", -1.0, {}, "negative.*17.*real line"),
        ("x", INF, {}, "'x' is infinite.*17"),
        ("k", -1, {"freq_weights": "k"}, "'k' is negative.*17"),
        ("k", INF, {"freq_weights": "k"}, "'k' is infinite"),
        ("k", 1.5, {"freq_weights": "k"}, "whole number.*sample_weights"),
        ("z", 1e9, {"entry": "z"}, "entry after its exit"),
    ],
)
def test_bad_cells(frame, column, value, keywords, message):
    with pytest.raises(smc.DataError, match=message):
        weibull(with_cell(frame, column, value), **keywords)


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda d: d.assign(status=d.event + 1), "Surv(time, status) ~ 1", "status == 2"),
        (
            lambda d: d.assign(s=d.event.map({0: "alive", 1: "dead"})),
            "Surv(time, s) ~ 1",
            "s == 'dead'",
        ),
        (lambda d: d.assign(time=pd.Timestamp("2020-01-01")), FORMULA, "holds dates"),
        (lambda d: d.assign(time=0.0), FORMULA, "left-censor.*real line"),
        (lambda d: d, "Interval(time + 1, time) ~ 1", "lower > upper"),
        (lambda d: d[:0], FORMULA, "no rows"),
        (
            lambda d: d.assign(w=2 * d.x + 1),
            FORMULA + " + w",
            r"'w' is collinear with \['Intercept', 'x'\]",
        ),
        (
            lambda d: d[(d.g != "c") | (d.k != 3)],
            "time ~ g * C(k)",
            r"g\[T.c\]:C\(k\)\[T.3\].*empty cell",
        ),
        (lambda d: d, "time ~ age", "no column 'age'"),
        (lambda d: d, "time ~ np.log(x)", "undefined"),
    ],
)
def test_bad_data(frame, change, formula, message):
    with pytest.raises(smc.DataError, match=message):
        weibull(change(frame), formula)


@pytest.mark.parametrize(
    ("cls", "law"),
    [
        (smc.Exponential, stats.expon),
        (smc.HalfLogistic, stats.halflogistic),
        (smc.HalfNormal, stats.halfnorm),
    ],
)
def test_exact_zero_where_the_density_is_finite(cls, law):
    y = [0, 1.0, 2.5, 0.3]
    results = cls(y).fit()
    assert results.llf == pytest.approx(law.logpdf(y, scale=np.exp(results.params[0])).sum())
    assert np.exp(results.params[0]) == pytest.approx(law.fit(y, floc=0)[1], rel=1e-4)


def test_unknown_keywords_name_the_right_ones(frame):
    with pytest.raises(TypeError, match=r"freq_weights.*sample_weights"):
        weibull(frame, weights="k")
    with pytest.raises(TypeError, match="Did you mean shape"):
        weibull(frame, shap="~ x")


def test_sizes_are_refused_before_allocation(frame):
    data = pd.DataFrame({"y": np.arange(1.0, 10**5), "id": [f"u{i}" for i in range(1, 10**5)]})
    with pytest.raises(smc.DataError, match=r"GiB.*limit"):
        weibull(data, "y ~ id")
    with pytest.raises(smc.DataError, match=r"prediction.*GiB.*limit"):
        weibull(frame).predict(frame.sample(10**5, replace=True), "sf", np.arange(10**4))


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_names_stay_text_in_markup(frame, method):
    summary = getattr(weibull(frame.replace({"g": {"c": "z<b>&_%$"}})), method)()
    assert "z<b>&_%$" in str(summary)
    assert "z&lt;b&gt;&amp;_%$" in summary.as_html()
    assert "z<b>" not in summary._repr_html_()
    assert r"z\textless{}b\textgreater{}\&\_\%\$" in summary.as_latex()
