"""An event that is reversed or never varies is pointed out, and the advice mends it."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import smcensored as smc
from tests.tools import assert_same_fit, weibull


def advice(caught):
    """Each ``Surv(time, ...)`` that the only warning proposes."""
    (warning,) = caught
    return re.findall(r"Surv\(time, .*?\)(?=\.)", str(warning.message))


@pytest.mark.parametrize("name", ["CNSR", "censored", "cens", "isCensored", "os_censor", "alive"])
@pytest.mark.parametrize("cells", [(0, 1), (False, True), ("No", "Yes")])
def test_a_censoring_flag_as_the_event(frame, name, cells):
    frame[name] = np.where(frame.event, *cells)
    with pytest.warns(smc.EventCodingWarning, match=name) as caught:
        as_written = weibull(frame, f"Surv(time, {name}) ~ x + g")
    mended, confirmed = advice(caught)
    assert_same_fit(weibull(frame, f"{mended} ~ x + g"), weibull(frame))
    assert_same_fit(weibull(frame, f"{confirmed} ~ x + g"), as_written)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: weibull(d, "Surv(0 * time, time, event=CNSR.astype(bool)) ~ 1"),
        lambda d: weibull(d, "Surv(time, d.CNSR) ~ 1", eval_env={"d": d}),
        lambda d: smc.kaplan_meier("Surv(time, CNSR)", d),
        lambda d: smc.kaplan_meier(smc.Surv(d.time, d.CNSR)),
        lambda d: smc.Weibull(smc.Surv(d.time, d.assign(CNSR=d.CNSR > 0).CNSR)),
        lambda d: smc.Surv(d.loc[d.x > 0, "time"], d.loc[d.x > 0, "CNSR"]),
        lambda _: smc.Surv([3, 4], pd.Series([0, 1], [-1, -2], name="CNSR")),
        lambda d: smc.CompetingRisks.from_formula("Surv(time, CNSR) ~ 1", d, cause="g"),
    ],
)
def test_every_way_in_warns_once(frame, call):
    with pytest.warns(smc.EventCodingWarning, match="CNSR.* == 0") as caught:
        call(frame.assign(CNSR=1 - frame.event))
    assert len(caught) == 1


def test_a_flag_that_is_turned_round_or_negated_is_quiet(frame):
    data = frame.assign(CNSR=1 - frame.event, censored=frame.event == 0)
    for event in (data.CNSR == 0, 1 - data.CNSR, ~data.censored):
        assert np.isfinite(smc.Surv(data.time, event).upper).sum() == frame.event.sum()
    for event in (data.CNSR == 1, data.censored == 1):
        assert np.isfinite(smc.Surv(data.time, event).upper).sum() == data.CNSR.sum()
    data = data.assign(not_censored=frame.event, uncensored=frame.event, censrec=frame.event)
    for event in ("1 - CNSR", "~censored", "not_censored", "uncensored", "censrec"):
        assert_same_fit(weibull(data, f"Surv(time, {event}) ~ x + g"), weibull(frame))


@pytest.mark.parametrize(
    ("name", "events", "censored", "which"),
    [
        ("CNSR", [0], [1, 2, 3], 0),
        ("cens", [1, 2], [0], 1),
        ("status", ["relapse", "died", "failed"], ["alive"], 0),
        ("status", ["relapse"], ["censored", "alive"], 0),
    ],
)
def test_the_advice_for_other_codes(frame, name, events, censored, which):
    frame[name] = np.where(frame.event, np.resize(events, 120), np.resize(censored, 120))
    with pytest.raises(smc.DataError) as error:
        weibull(frame, f"Surv(time, {name}) ~ 1")
    response = re.findall(r"Surv\(time, .*?\)(?=\.(?: |$))", str(error.value))[which]
    assert_same_fit(weibull(frame, f"{response} ~ x + g"), weibull(frame))


@pytest.mark.parametrize(
    "event",
    [
        "status != 'censored'",
        "status == 'failed'",
        "~status.isin(['censored', 'lost'])",
        "(status.str.lower() != 'censored') & (z > 0)",
        "f(status)",
        "code != 0",
        "code > 0",
    ],
)
def test_a_test_that_never_varies(frame, event):
    data = frame.assign(status=np.where(frame.event, "dead", "alive"), code=1 + frame.event)
    scope = {"f": lambda status: status != "censored"}
    with pytest.warns(smc.EventCodingWarning, match="in all 120 rows") as caught:
        smc.Weibull.from_formula(f"Surv(time, {event}) ~ 1", data, eval_env=scope)
    mended = re.search(r"write (\w+ != .*?)\. ", str(caught[0].message))[1]
    assert_same_fit(weibull(data, f"Surv(time, {mended}) ~ x + g"), weibull(frame))
    table = smc.kaplan_meier(advice(caught)[0], data)
    assert table.events.sum() == (0 if "==" in event else 120)


@pytest.mark.parametrize("event", ["{} != 'censored'", "{} == 'wear'", "~{}.isin(['censored'])"])
def test_a_blank_status(frame, event):
    cause = np.where(frame.index < 5, "", np.where(frame.event, "wear", "censored"))
    data, formula = frame.assign(cause=cause), f"Surv(time, {event}) ~ x + g"
    with pytest.warns(smc.EventCodingWarning, match="blank in 5 rows") as caught:
        weibull(data, formula.format("cause"))
    dropping, filling = re.findall(r"cause\.replace\(.*?\)", str(caught[0].message))
    with pytest.warns(smc.DroppedRowsWarning):
        assert_same_fit(weibull(data, formula.format(dropping)), weibull(frame[5:]))
    assert weibull(data, formula.format(filling)).nobs == 120


@pytest.mark.parametrize(
    ("event", "cells"),
    [
        ("v != '<'", ("", "")),
        ("v != '<'", ("", "E")),
        ("v != '<'", ("", "<")),
        ("v != 'censored'", ("", "censored")),
        ("v != 'censored'", ("failed", "failed")),
        ("v == 'wear'", ("wear", "")),
        ("v == 1", (0, 0)),
        ("~v.isin(['censored', 'lost'])", ("dead", "censored")),
        ("(v != 'censored') & (v != 'lost')", ("dead", "censored")),
        ("v.notna()", ("a", "b")),
        ("time < 1e9", (0, 0)),
    ],
)
def test_sound_tests_are_quiet(frame, event, cells):
    data = frame.assign(v=np.where(frame.event, *cells))
    assert smc.Weibull.from_formula(f"Surv(time, {event}) ~ 1", data).nobs == 120


def test_a_column_of_a_table_that_the_formula_names(frame):
    scope = {"d": frame.assign(status=np.where(frame.event, "dead", "alive"))}
    with pytest.warns(smc.EventCodingWarning, match=r"write d\['status'\] != 'alive'"):
        weibull(frame, "Surv(d.time, d['status'] != 'censored') ~ 1", eval_env=scope)
    found = weibull(frame, "Surv(d.time, d['status'] != 'alive') ~ x + g", eval_env=scope)
    assert_same_fit(found, weibull(frame))


def test_partitions_are_judged_together(frame):
    data = frame.assign(status=np.where(frame.event, frame.g, "alive"))[["time", "status"]]
    parts = dd.from_pandas(data.sort_values("status", ignore_index=True), npartitions=3)
    assert smc.Weibull.from_formula("Surv(time, status != 'alive') ~ 1", parts).nobs == 120
    with pytest.warns(smc.EventCodingWarning, match="in all 120 rows") as caught:
        smc.Weibull.from_formula("Surv(time, status != 'censored') ~ 1", parts)
    assert len(caught) == 1


def test_competing_causes_need_no_censored_row(frame):
    fit = smc.CompetingRisks.from_formula
    assert fit("Surv(time, g != 'censored') ~ 1", frame, cause="g").nobs == 120
    data = frame.assign(g=pd.Series(np.where(frame.event, frame.g, "alive")))
    with pytest.warns(smc.EventCodingWarning, match="g != 'alive'"):
        fit("Surv(time, g != 'censored') ~ 1", data, cause="g")


@pytest.mark.parametrize("name", ["OSCNSR", "PFSCNSR", "CNSROS", "death_cnsr", "oscens", "censpfs"])
def test_a_censoring_flag_joined_to_its_endpoint(frame, name):
    with pytest.warns(smc.EventCodingWarning, match=f"{name} == 0"):
        weibull(frame.assign(**{name: 1 - frame.event}), f"Surv(time, {name}) ~ 1")


@pytest.mark.parametrize("name", ["notcensored", "isuncens", "census", "licensed", "deathcens"])
def test_names_that_only_look_like_a_censoring_flag(frame, name):
    found = weibull(frame.assign(**{name: frame.event}), f"Surv(time, {name}) ~ x + g")
    assert_same_fit(found, weibull(frame))


def test_a_cast_outside_a_formula_is_not_a_comparison(frame):
    data = frame.assign(CNSR=1 - frame.event)
    with pytest.warns(smc.EventCodingWarning, match="CNSR"):
        smc.Surv(data.time, data.CNSR.astype(bool))
    with pytest.warns(smc.EventCodingWarning, match=r"Surv\(start, stop, data\['CNSR'\] == 0"):
        smc.Surv(0 * data.time, data.time, event=data["CNSR"].astype(bool))
    turned = smc.Surv(data.time, ~data.CNSR.astype(bool))
    assert np.isfinite(turned.upper).sum() == frame.event.sum()


@pytest.mark.parametrize(
    "response",
    ["Surv(time, {}, type='left')", "Surv(time / 3, time, {})", "Surv(event={}, time=2 * time)"],
)
def test_advice_keeps_the_other_arguments(frame, response):
    data = frame.assign(cens=1 - frame.event, code=1 + frame.event)
    data["cause"] = np.where(frame.event, frame.g, "none")
    wanted = weibull(data, response.format("event") + " ~ x")

    def advised(message):
        return weibull(data, re.findall(r"Surv\(.*?\)(?=\.)", str(message))[0] + " ~ x")

    with pytest.warns(smc.EventCodingWarning) as caught:
        weibull(data, response.format("cens") + " ~ x")
    assert_same_fit(advised(caught[0].message), wanted)
    for column in ("code", "cause"):
        with pytest.raises(smc.DataError) as error:
            weibull(data, response.format(column) + " ~ x")
        assert_same_fit(advised(error.value), wanted)
    with pytest.warns(smc.EventCodingWarning, match="cause != 'none'") as caught:
        as_written = weibull(data, response.format("cause != 'censored'") + " ~ x")
    assert_same_fit(advised(caught[0].message), as_written)


def test_no_cause_is_offered_as_the_label_of_censoring(frame):
    with pytest.warns(smc.EventCodingWarning, match="g != label"):
        weibull(frame, "Surv(time, g != 'censored') ~ 1")


@pytest.mark.parametrize("event", ["{} != 'Alive'", "{} == 'Dead'"])
@pytest.mark.parametrize("spelt", [["NA"], ["NaN"], ["nan", ".", ""]])
def test_text_that_spells_a_missing_status(frame, event, spelt):
    status = np.where(frame.event, "Dead", "Alive")
    data = frame.assign(s=np.where(frame.index < 6, np.resize(spelt, 120), status))
    formula = f"Surv(time, {event}) ~ x + g"
    with pytest.warns(smc.EventCodingWarning, match="in 6 rows") as caught:
        as_written = weibull(data, formula.format("s"))
    dropping, filling = re.findall(r"s\.replace\(.*?\)", str(caught[0].message))
    with pytest.warns(smc.DroppedRowsWarning):
        assert_same_fit(weibull(data, formula.format(dropping)), weibull(frame[6:]))
    assert_same_fit(weibull(data, formula.format(filling)), as_written)


@pytest.mark.parametrize("cells", [("dead", "alive"), ("yes", "no"), (2, 1)])
def test_the_default_of_a_lookup_fills_a_missing_status(frame, cells):
    data = frame.assign(s=pd.Series(np.where(frame.event, *cells)).mask(frame.index < 5))
    formula = f"Surv(time, s.map({{{cells[0]!r}: 1}}).fillna(0)) ~ x + g"
    with pytest.warns(smc.EventCodingWarning, match="missing in 5 rows.* censored") as caught:
        as_written = weibull(data, formula)
    filled = re.search(r"write (s\.fillna\(.*?\))", str(caught[0].message))[1]
    assert_same_fit(weibull(data, formula.replace("s.map", f"{filled}.map")), as_written)
    assert_same_fit(weibull(data.dropna(subset=["s"]), formula), weibull(frame[5:]))


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, cause.map({'a': 1, 'b': 0}).fillna(0))",
        "Surv(time, text == 'a')",
        "Surv(time, flag.fillna(0))",
        "Surv(end.fillna(time), end.notna())",
    ],
)
def test_a_column_that_is_empty_for_survivors_is_quiet(frame, response):
    died = frame[["g", "event", "time"]].where(frame.event == 1)
    data = frame.assign(cause=died.g, text=died.g.fillna("NA"), flag=died.event, end=died.time)
    assert weibull(data, f"{response} ~ 1").nobs == 120
