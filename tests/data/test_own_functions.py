"""A function of the caller's keeps the rows whose gaps it means to fill, and no others."""

import math
import pickle
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smcensored as smc
from smcensored.data.formulas.expressions import Expression
from smcensored.data.tables.table import Table
from smcensored.specification import saving
from tests.tools import assert_same_fit, weibull

GAPS = 9
TOOLS = SimpleNamespace(
    zero=lambda k: k.fillna(0),
    cell=lambda v: 0 if pd.isna(v) else int(v > 2),
    is_one=lambda code: code == "1",
    first=lambda code: code.str[0] == "1",
)
lacking = np.isnan


@pytest.fixture
def holed(frame):
    """The first rows lack a count, a label, a date and a category."""
    day = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.round(400 * frame.z), "D")
    own = {"n": 1.0 * frame.k, "word": frame.g, "day": day, "kind": frame.g.astype("category")}
    return frame.assign(**{key: x.mask(frame.index < GAPS) for key, x in own.items()})


def model(data, term, function, **keywords):
    scope = {"f": function}
    return smc.Weibull.from_formula(f"time ~ {term}", data, eval_env=scope, **keywords)


def by_mask(n):
    out = np.zeros(len(n))
    out[n > 1] = 1
    return out


def counts_gaps_first(n):
    assert n.isna().sum() < len(n)
    return n > 1


def edits(n):
    n *= 2
    return n


def overwrites(n):
    n = np.array(n)
    n[lacking(n)] = 5
    return n


def gives_gaps_a_level(n):
    out = 1.0 * (n > 1)
    out.loc[n.isna()] = 2
    return out


class Mender:
    def __call__(self, n):
        return self.mend(n) > 1

    def mend(self, n):
        return n.fillna(9)


@pytest.mark.parametrize(
    ("column", "function"),
    [
        ("n", lambda n: np.where(n.isin([2, 3]), 1, 0)),
        ("n", lambda n: np.where(n.between(2, 9), 1, 0)),
        ("n", lambda n: np.less(n.to_numpy(), 2)),
        ("n", lambda n: (n > 1) & ~n.gt(2)),
        ("n", lambda n: np.select([n < 2, n < 3], ["few", "some"], "many")),
        ("n", lambda n: np.where(n - 1, 1, 0)),
        ("n", lambda n: np.digitize(n, [1.5, 2.5])),
        ("n", lambda n: n.astype(str)),
        ("n", lambda n: n.astype(int)),
        ("n", lambda n: n.map(lambda v: {1: 5, 2: 7}.get(v, 0))),
        ("n", lambda n: [max(2, v) for v in n]),
        ("n", np.vectorize(lambda v: 1 if 2 * v > 3 else 0)),
        ("n", np.log1p),
        ("n", by_mask),
        ("n", counts_gaps_first),
        ("n", edits),
        ("word", lambda word: word.str.startswith("a")),
        ("word", lambda word: word.str.upper() != "A"),
        ("word", lambda word: word.apply(lambda v: v.upper())),
        ("day", lambda day: day.dt.month.isin([3, 4, 5])),
        ("kind", lambda kind: kind.cat.codes),
        ("kind", lambda kind: kind.cat.codes == 1),
        ("word", lambda word: word.astype(pd.CategoricalDtype([*"abc"])).cat.codes == 1),
        ("n", lambda n: pd.cut(n, [-1, 1.5, 99]).cat.codes == 1),
        ("n", lambda n: np.digitize(n, [1.5, 2.5]) == 1),
        ("n", lambda n: np.searchsorted([1.5, 2.5], n) == 1),
        ("n", lambda n: n.to_numpy().astype(int) % 2),
        ("n", lambda n: n.map(lambda v: sum(repr(v).encode()))),
        ("day", lambda day: day.dt.as_unit("s").astype("int64") > 1.66e9),
    ],
)
def test_a_gap_that_is_only_compared_stays_missing(holed, column, function):
    found = model(holed, f"f({column})", function)
    assert_array_equal(found.exog, model(holed[GAPS:], f"f({column})", function).exog)
    predicted = found.fit().predict(holed[GAPS - 1 : GAPS + 1])
    assert predicted.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("term", "function", "wanted"),
    [
        ("f(n)", lambda n: TOOLS.zero(n), "n.fillna(0)"),
        ("f.zero(n)", TOOLS, "n.fillna(0)"),
        ("n.pipe(f.zero)", TOOLS, "n.fillna(0)"),
        ("f(n)", Mender(), "I(n.fillna(9) > 1)"),
        ("f(n)", partial(pd.Series.fillna, value=4), "n.fillna(4)"),
        ("f(n)", overwrites, "n.fillna(5)"),
        ("f(n)", gives_gaps_a_level, "np.where(n.isna(), 2, n > 1)"),
        ("f(n)", lambda n: np.where(pd.isna(n), 2, n > 1), "np.where(n.isna(), 2, n > 1)"),
        ("f(n)", lambda n: (n > 1).fillna(False), "I(n.fillna(0) > 1)"),
        ("f(n)", lambda n: n != n, "n.isna()"),
        (
            "f(n)",
            lambda n: np.select([n < 2, n >= 2, n.isna()], [0, 1, 2]),
            "np.where(n.isna(), 2, n > 1)",
        ),
        ("n.map(f.cell)", TOOLS, "I(1 * (n.fillna(0) > 2))"),
        ("n.apply(f)", lambda v: 0 if math.isnan(v) else v, "n.fillna(0)"),
        ("n.map(f)", pd.isna, "n.isna()"),
        ("np.where(f(n), 0, n)", np.isnan, "n.fillna(0)"),
        ("f(n.isna(), 0, n)", np.where, "n.fillna(0)"),
        ("f(n, z)", lambda n, z: np.nanmax([n, z], axis=0), "np.fmax(n, z)"),
        ("f(word)", lambda word: word.str.contains("a", na=True), "I(word.fillna('a') == 'a')"),
    ],
)
def test_a_gap_that_is_filled_keeps_its_row(holed, term, function, wanted):
    found, wanted = model(holed, term, function), model(holed, wanted, None)
    assert found.nobs == len(holed)
    assert_allclose(found.exog, wanted.exog)
    results = pickle.loads(pickle.dumps(found.fit()))
    assert_allclose(results.predict(holed[:1]), results.predict()[:1])


@pytest.mark.parametrize(
    "terms", ["center(f[0](n)) + f[1](n)", "f[1](n) + f[0](n)", "np.log(n) + f[1](n)"]
)
def test_one_term_that_fills_a_column_does_not_excuse_another(holed, terms):
    assert model(holed, terms, [by_mask, TOOLS.zero]).nobs == 120 - GAPS


def test_filling_one_column_does_not_excuse_another(holed):
    holed["w"] = holed.x.mask(holed.index.isin([0, 50, 51]))
    assert model(holed, "f(w, n)", lambda w, n: w.fillna(0) + (n > 1)).nobs == 120 - GAPS


@pytest.mark.parametrize(
    ("response", "function"),
    [
        ("Surv(time, f(event))", lambda s: np.where(s.isin([1]), 1, 0)),
        ("Surv(time, event.map(f))", lambda s: s in {1}),
        ("Surv(time, f(event))", lambda s: s.astype("category").cat.codes == 1),
        ("Interval(time, f(time, event))", lambda t, s: np.where(s.eq(1), t, np.inf)),
        ("Interval(time, f(time, event))", lambda t, s: t.where(s == 1)),
    ],
)
def test_a_missing_status_never_becomes_a_censored_row(frame, response, function):
    data = frame.assign(event=frame.event.mask(frame.index < 4))
    scope = {"f": function}
    with pytest.warns(smc.DroppedRowsWarning, match="4 of 120"):
        assert weibull(data, f"{response} ~ x + g", eval_env=scope).llf == pytest.approx(
            weibull(frame[4:]).llf
        )


@pytest.mark.parametrize(
    ("response", "function"),
    [
        ("Interval(time, f(end))", lambda end: np.where(end > 1e9, 1e9, end)),
        ("Interval(time, f(event, end))", lambda s, end: np.where(s == 1, end, np.nan)),
        ("f(time, end)", smc.Interval),
        ("f(time, end)", lambda a, b: smc.Interval(a, b)),
    ],
)
def test_an_empty_bound_stays_open(frame, response, function):
    data = frame.assign(end=frame.time.where(frame.event == 1))
    assert_same_fit(weibull(data, f"{response} ~ x + g", eval_env={"f": function}), weibull(frame))


def test_a_function_that_makes_the_whole_response(frame):
    data = frame.assign(event=frame.event.mask(frame.index < 4))
    scope = {"f": lambda t, s: smc.Surv(t, s.eq(1))}
    assert_same_fit(weibull(data, "f(time, event) ~ x + g", eval_env=scope), weibull(frame[4:]))


def test_a_function_may_make_a_gap_but_not_by_arithmetic(frame):
    assert model(frame, "f(x)", lambda x: x.mask(x < -2)).nobs == (frame.x >= -2).sum() < 120
    with pytest.raises(smc.DataError, match="undefined"):
        model(frame, "f(x)", lambda x: np.log(x.fillna(1)))


@pytest.mark.parametrize(
    ("function", "fate", "rows"),
    [
        (lambda n: np.asarray(n) > 1, "dropped", 120 - GAPS),
        (lambda n: np.nan_to_num(np.asarray(n)) > 1, "kept", 120),
    ],
)
def test_a_doubt_is_told_and_its_advice_settles_it(holed, function, fate, rows):
    message = rf"f\(n\) .* {GAPS} rows where n is missing.* {fate}.* n\.fillna.*subset=\['n'\]"
    with pytest.warns(smc.FunctionGapWarning, match=message) as caught:
        assert model(holed, "f(n)", function).nobs == rows
    assert len(caught) == 1
    assert model(holed, "f(n.fillna(0))", function).nobs == 120
    assert model(holed.dropna(subset=["n"]), "f(n)", function).nobs == 120 - GAPS


@pytest.mark.parametrize(
    "function",
    [
        lambda n: (n > 0) & (n < 4) & (n != 2),
        lambda n: pd.factorize(n, sort=True)[0] == 1,
        lambda n: pd.get_dummies(n).iloc[:, 1],
        lambda n: pd.cut(n.to_numpy(), [-1, 1.5, 99]).codes == 1,
        lambda n: n.rank(na_option="bottom"),
        lambda n: pd.util.hash_pandas_object(n, index=False) % 1000,
    ],
)
def test_a_row_is_not_kept_because_no_accident_was_seen(holed, function):
    with pytest.warns(smc.FunctionGapWarning, match="dropped"):
        assert model(holed, "f(n)", function).nobs == 120 - GAPS


def test_a_gap_that_its_row_does_not_use_keeps_the_row(holed):
    holed["asked"] = holed.index >= 4
    found = model(holed, "f(asked, kind)", lambda asked, kind: asked & (kind.cat.codes == 1))
    assert found.nobs == 120 - (GAPS - 4)


def test_two_categories_are_not_taken_for_a_fill(holed):
    holed["kind"] = holed.word.replace("c", "b").astype("category")
    with pytest.warns(smc.FunctionGapWarning, match="dropped"):
        assert model(holed, "f(kind)", lambda kind: np.asarray(kind) == "a").nobs == 120 - GAPS


def test_partitions_keep_the_same_rows_and_count_a_doubt_once(holed):
    holed = holed[["time", "n", "x"]]
    parts = dd.from_pandas(holed, npartitions=1).repartition(divisions=[0, 4, 60, 119])
    for function in (Mender(), by_mask):
        found = model(parts, "f(n)", function, progress=False)
        assert_same_fit(found.fit(), model(holed, "f(n)", function).fit())
    with pytest.warns(smc.FunctionGapWarning, match=f"in {GAPS} rows") as caught:
        model(parts, "f(n)", lambda n: np.asarray(n) > 1, progress=False)
    assert len(caught) == 1


@pytest.mark.parametrize("function", [lambda c: TOOLS.is_one(c), lambda c: TOOLS.first(c)])
def test_a_helper_that_expects_numerals_gets_them(frame, function):
    data = frame.assign(code=frame.event.astype(str))
    found = weibull(data, "Surv(time, f(code)) ~ x + g", eval_env={"f": function})
    assert_same_fit(found, weibull(frame))


def test_a_patsy_environment_gives_its_names(holed):
    scope = patsy.EvalEnvironment([{"other": 1}, {"f": Mender()}])
    assert smc.Weibull.from_formula("time ~ f(n)", holed, eval_env=scope).nobs == 120
    assert len(smc.compare("time ~ f(n)", holed, [smc.Weibull], eval_env=scope)) == 1


def test_a_name_in_a_closure_need_not_be_bound_yet(holed):
    def mend(n):
        return n.fillna(0) if len(n) else afterwards

    assert model(holed, "f(n)", mend).nobs == 120
    afterwards = None


@pytest.mark.parametrize(
    ("function", "missing"),
    [(lambda n: np.where(n.isin([2]), 1, 0), 0), (lambda n: TOOLS.zero(n), GAPS)],
)
def test_terms_of_earlier_releases_keep_their_rule(holed, function, missing):
    table = Table(holed)
    term = replace(Expression.bind("f(n)", table, {"f": function}), tries_functions=False)
    rows = [x for x in term.missing(table, fitting=False).values() if x is not None]
    assert np.sum(rows) == missing


def test_a_saved_term_says_by_which_rule_it_reads_gaps(holed):
    term = model(holed, "f(n)", Mender())._spec.outline.designs[0].expressions[0]
    state = saving._expression_state(term)
    assert saving._expression(state).tries_functions
    del state["tries_functions"]
    assert not saving._expression(state).tries_functions
