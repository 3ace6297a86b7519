"""A user's names stay text in CSV, and reach ArviZ, with none lost."""

import csv
import io
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.iolib.table import SimpleTable

import smcensored as smc

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1,B1"]
AWKWARD = ["dose, mg", 'the "best"', '"quoted', "two\nlines"]


def model_of(names):
    rng = np.random.default_rng(0)
    exog = pd.DataFrame(rng.normal(size=(80, len(names))), columns=names).assign(const=1.0)
    return smc.Normal(pd.Series(rng.normal(size=80) - 3, name="=y, recorded"), exog)


@cache
def summaries():
    model = model_of(FORMULAS + AWKWARD)
    results = model.fit()
    test = results.t_test(np.eye(len(results.params)))
    return {
        "fit": results.summary(title="=title, too"),
        "effects": results.get_margeff().summary(),
        "posterior": model.fit_bayes(draws=2000, rng=0, progress=False).summary(),
        "test": test.summary(xname=list(results.params.index), title="@title"),
    }


def read(text, **dialect):
    return [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), **dialect)]


@pytest.mark.parametrize("kind", ["fit", "effects", "posterior", "test"])
def test_each_name_is_one_cell_of_text(kind):
    summary = pickle.loads(pickle.dumps(summaries()[kind]))
    tables = getattr(summary, "tables", [summary])
    expected = ["'" + name.strip() for name in FORMULAS] + AWKWARD
    for text in (summary.as_csv(), "\n".join(table.as_csv() for table in tables)):
        rows = read(text)
        named = [row for row in rows if row and row[0] in expected]
        assert [row[0] for row in named] == expected
        assert np.isfinite(np.array([row[1:] for row in named], float)).all()
        signed = [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
        assert signed and (np.array(signed, float) <= 0).all()
    for table in tables:
        assert len({len(row) for row in read(table.as_csv())[bool(table.title) :]}) == 1


def test_plain_names_keep_the_layout_of_statsmodels():
    results = model_of(["x"]).fit()
    table = results.summary().tables[1]
    assert table.as_csv() == SimpleTable.as_csv(table)
    assert table.as_csv(colsep=", ") == SimpleTable.as_csv(table, colsep=", ")
    rows = read(table.as_csv(colsep=";"), delimiter=";")
    assert_allclose([float(row[1]) for row in rows[1:]], results.params, atol=1e-4)


def test_arviz_gets_every_term_under_a_name_of_its_own():
    names = ["draw", "draw_", "chain", "mg/l", "mg÷l", "a/b÷c", "a÷b/c"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pytest.importorskip("arviz")
        posterior = model_of(names).fit_bayes(draws=400, rng=0, progress=False)
        exported = posterior.to_arviz().posterior.data_vars
    terms = {variable.attrs.get("term", name): name for name, variable in exported.items()}
    assert list(terms) == list(posterior.draws) and not any("/" in name for name in exported)
    assert terms["draw_"] == "draw_" and terms["mg÷l"] == "mg÷l"
    for term, draws in posterior.to_dict().items():
        assert_array_equal(exported[terms[term]], draws)
