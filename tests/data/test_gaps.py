"""Gaps that carry meaning, rows that are dropped, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull

START = pd.Timestamp("2020-01-01")


@pytest.fixture
def fleet(frame):
    """The same lifetimes, kept in the ways that people keep them."""
    frame["time"] = np.ceil(frame.time * 10)
    failed, end = frame.event == 1, START + pd.to_timedelta(frame.time, "D")
    return frame.assign(
        start=START,
        failed_on=end.where(failed),
        last_seen=end.mask(failed),
        written=end.dt.strftime("%Y-%m-%d").where(failed, ""),
        dates=end.dt.date.where(failed),
        died=frame.time.where(failed),
        seen=frame.time.mask(failed),
        remark=np.where(failed, "", ">"),
        note=pd.Series(np.where(failed, None, ">")),
    )


def pick(flag, a, b):
    return np.where(flag, a, b)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, failed_on.notna())",
        "Surv(time, pd.notnull(failed_on))",
        "Surv(time, written.notna())",
        "Surv(time, written != '')",
        "Surv(time, ~np.isnan(died))",
        "Surv(time, died.notna() & (died > 0))",
        "Surv(np.where(event, died, seen), event)",
        "Surv(pick(event, died, seen), event)",
        "Surv(np.fmin(died, seen), seen.isna())",
        "Surv(np.nanmax([died, seen], axis=0), event)",
        "Surv(died.combine_first(seen), event)",
        "Surv(failed_on.fillna(last_seen) - start, failed_on.notna())",
        "Surv((dates.fillna(last_seen) - start).dt.days, event)",
        "Surv(pd.to_datetime(written).fillna(last_seen) - start, event)",
        "Surv(time, remark != '>')",
        "Surv(time, ~remark.str.strip().str.contains('>'))",
        "Surv(time, note.fillna('') != '>')",
        "Interval(time, (failed_on - start).dt.days)",
        "Interval(last_seen.fillna(failed_on) - start, failed_on - start)",
        "Interval(time, np.where(event, time, np.nan))",
    ],
)
def test_a_gap_that_means_something_keeps_its_row(fleet, response):
    found = weibull(fleet, f"{response} ~ x + g", eval_env={"pick": pick})
    assert_same_fit(found, weibull(fleet))


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, event == 1)",
        "Surv(time, event.isin([1]))",
        "Surv(time, event.astype(bool))",
        "Surv(time, np.where(event == 1, 1, 0))",
        "Surv(time, event.map({0: 0, 1: 1}))",
        "Interval(time, np.where(event, time, np.inf))",
        "Interval(time, time.where(event == 1))",
    ],
)
def test_a_missing_status_is_not_censored(frame, response):
    holed = frame.assign(event=frame.event.mask(frame.index < 3))
    with pytest.warns(smc.DroppedRowsWarning, match="3 of 120 .* partly filled"):
        assert_same_fit(weibull(holed, f"{response} ~ x + g"), weibull(frame[3:]))


def test_the_warning_counts_by_kind_and_by_column(fleet):
    censored = (fleet.event == 0).sum()
    message = rf"{censored} right-censored\. By column: {{'died': {censored}}}.*fillna"
    with pytest.warns(smc.DroppedRowsWarning, match=message):
        weibull(fleet, "Surv(died, event) ~ 1")
    with pytest.warns(smc.DroppedRowsWarning, match=f"{censored} right-censored"):
        smc.Weibull(smc.Surv(fleet.died, fleet.event))
    exact = fleet.event[:25].sum()
    with pytest.warns(smc.DroppedRowsWarning, match=f"25 of 120 .* {exact} exact.*'x': 25"):
        weibull(fleet.assign(x=fleet.x[25:]))


def test_few_gaps_and_empty_rows_do_not_warn(frame):
    assert weibull(frame.assign(x=frame.x[24:]).reindex(range(300))).nobs == 96


def test_a_row_that_is_dropped_need_not_be_valid(frame):
    total = pd.DataFrame({"time": ["Total"], "event": [97]})
    assert_same_fit(weibull(pd.concat([frame, total])), weibull(frame))


@pytest.mark.parametrize(
    "formula",
    [
        "np.log(x) ~ 1",
        "Surv(np.log(x), event) ~ 1",
        "Interval(np.log(x), 9) ~ 1",
        "z ~ I(np.log(x) > 0)",
    ],
)
def test_a_nan_that_arithmetic_makes_is_no_gap(frame, formula):
    with pytest.raises(smc.DataError, match="undefined"):
        smc.Normal.from_formula(formula, frame)


@pytest.mark.parametrize("term", ["other.x", "other['x']", "matrix[:, 0]", "holder['x']", "masked"])
def test_only_the_value_used_counts(frame, term):
    other = pd.DataFrame({"x": frame.x[1:], "junk": np.nan}, frame.index)
    scope = {"other": other, "matrix": other.to_numpy(), "holder": {"x": other.x.to_numpy()}}
    scope["masked"] = np.ma.array(frame.x.to_numpy(), mask=frame.index == 0)
    found = weibull(frame, FORMULA.replace("x", term), eval_env=scope)
    assert_same_fit(found, weibull(frame[1:]))


def test_transforms_learn_from_the_kept_rows(frame):
    holed = frame.assign(z=frame.z[10:], w=frame.x.mask(frame.k == 1))
    model = smc.Weibull.from_formula("time ~ center(w.fillna(9)) + z", holed)
    wanted = holed.w.fillna(9)[10:]
    assert_allclose(model.exog[:, 1], wanted - wanted.mean())


def impute(v):
    return np.where(v == -99, v.median(), v)


@pytest.mark.parametrize(
    "term",
    [
        "np.where(v == -99, v.median(), v)", "impute(v)", "x.fillna(x.mean())", "x.cumsum()",
        "x.clip(upper=x.quantile(0.9))", "x.groupby(g).transform('mean')", "pd.factorize(g)[0]",
        "g.map(g.value_counts())", "I(x / len(x))", "np.arange(120)",
    ],
)  # fmt: skip
def test_whole_column_terms_are_refused_for_new_rows(frame, term):
    frame["v"] = frame.k.mask(frame.index % 7 == 0, -99)
    results = weibull(frame, f"time ~ {term}", eval_env={"impute": impute})
    with pytest.raises(smc.DataError, match="whole column"):
        results.predict(frame[:8])


def test_new_rows_can_reveal_a_whole_column_term(frame):
    results = weibull(frame, "time ~ impute(k)", eval_env={"impute": impute})
    assert_allclose(results.predict(frame[:8]), results.predict()[:8])
    with pytest.raises(smc.DataError, match="whole column"):
        results.predict({"k": [1, -99, 3, 3]})


@pytest.mark.parametrize(
    "term",
    ["bs(x, knots=[x.median()])", "C(g, levels=sorted(g.unique()))", "I(x + np.zeros(len(x)))"],
)
def test_what_a_transform_remembers_is_not_refused(frame, term):
    results = weibull(frame, f"time ~ {term}")
    assert_allclose(results.predict(frame[:20]), results.predict()[:20])


@pytest.mark.parametrize("upper", ["died - zero", "died * one"])
def test_a_bound_is_not_open_for_a_gap_in_something_else(fleet, upper):
    fleet = fleet[fleet.event == 1].assign(zero=0.0, one=1.0)
    holed = fleet.assign(zero=fleet.zero[1:], one=fleet.one[1:])
    with pytest.warns(smc.DroppedRowsWarning):
        found = weibull(holed, f"Interval(time, {upper}) ~ 1")
    assert_same_fit(found, weibull(fleet[1:], "time ~ 1"))
