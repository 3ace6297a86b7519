"""A model is fixed when it is made: edits of the arrays that it was given do not reach it."""

import array
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import smcensored as smc

SIZE = 60


@pytest.fixture
def arrays():
    rng = np.random.default_rng(0)
    columns = {
        "t": 0.2 + rng.weibull(1.5, SIZE),
        "e": rng.integers(4, size=SIZE).clip(0, 1),
        "x": rng.normal(size=SIZE),
        "b": np.arange(SIZE) % 2,
        "w": rng.integers(1, 4, SIZE).astype(float),
        "s": rng.uniform(0, 0.2, SIZE),
        "rate": rng.uniform(0, 0.02, SIZE),
    }
    return columns | {"end": columns["t"] + 0.1}


def spoil(arrays):
    for values in arrays.values():
        values[:] = values[::-1].copy()


def answers(model, variable="b"):
    results = model.fit()
    effect = results.standardize(set={variable: [1]}).estimate
    return np.hstack([results.params, results.predict(), effect, model.endog.ravel()])


def viewing(values):
    return pd.Series(values, copy=False)


TABLES = {
    "dict": dict,
    "dict of Series": lambda a: {k: viewing(x) for k, x in a.items()},
    "dict of Index": lambda a: {k: pd.Index(x, copy=False) for k, x in a.items()},
    "dict of polars": lambda a: {k: pl.Series(x) for k, x in a.items()},
    "dict of pyarrow": lambda a: {k: pa.array(x) for k, x in a.items()},
    "dict of buffers": lambda a: {k: memoryview(x) for k, x in a.items()},
    "pandas": lambda a: pd.DataFrame(a, copy=False),
    "pandas on pyarrow": lambda a: pa.table(a).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
}


@pytest.mark.parametrize("table", TABLES)
def test_a_table_that_views_arrays(arrays, table):
    named = {"freq_weights": "w", "entry": "s", "offset": "s"}
    model = smc.Weibull.from_formula("Surv(t, e) ~ x + b", TABLES[table](arrays), **named)

    def everything():
        return np.append(answers(model), model.fit().predict(which="sf", at="t", given="s"))

    before = answers(model)
    expected = smc.Weibull.from_formula("Surv(t, e) ~ x + b", pd.DataFrame(arrays), **named)
    expected = expected.fit().predict(which="sf", at="t", given="s")
    spoil(arrays)
    assert_array_equal(everything(), np.append(before, expected))


@pytest.mark.parametrize("column", [np.asarray, viewing, pl.Series, pa.array])
def test_arguments_and_variables_of_a_formula(arrays, column):
    own = {name: column(values) for name, values in arrays.items()}
    scope = {"z": own["x"], "other": pd.DataFrame(arrays, copy=False), "weights": arrays["s"][:2]}
    model = smc.Weibull.from_formula(
        "Surv(t, e) ~ b + z + other.w + I(b * z * weights[0])",
        {name: arrays[name].copy() for name in "teb"},
        freq_weights=own["w"],
        offset=own["s"],
        background_hazard=own["rate"],
        eval_env=scope,
    )
    before = answers(model)
    spoil(arrays)
    assert_array_equal(answers(model), before)


@pytest.mark.parametrize("column", [np.asarray, viewing])
@pytest.mark.parametrize(
    "response",
    [
        lambda a: a["t"],
        lambda a: smc.Surv(a["s"], a["t"], a["e"]),
        lambda a: smc.Interval(a["t"], a["end"]),
        lambda a: smc.Tobit(a["t"], left=a["s"]),
        lambda a: smc.Censored(a["t"]),
    ],
)
def test_a_model_of_arrays(arrays, response, column):
    arrays["design"] = np.column_stack([np.ones(SIZE), arrays["x"]])
    own = {name: column(values) for name, values in arrays.items() if values.ndim == 1}
    design = (
        arrays["design"] if column is np.asarray else pd.DataFrame(arrays["design"], copy=False)
    )
    model = smc.LogNormal(response(own), design, offset=own["s"], freq_weights=own["w"])
    before = answers(model, model.exog_names[1])
    spoil(arrays)
    assert_array_equal(answers(model, model.exog_names[1]), before)


def test_a_sparse_design_and_a_list_of_rows(arrays):
    rows = [[1.0, x] for x in arrays["x"]]
    matrix, times = sparse.csr_array(np.array(rows)), array.array("d", arrays["t"])
    models = [smc.Weibull(times, design) for design in (rows, matrix)]
    before = [model.fit().params for model in models]
    rows[0][1] = matrix.data[1] = times[0] = 9.0
    assert_array_equal([model.fit().params for model in models], before)


def test_the_labels_of_the_rows(arrays):
    labels = np.arange(SIZE)
    table = pd.DataFrame(arrays, pd.Index(labels, copy=False), copy=False)
    results = smc.Weibull.from_formula("Surv(t, e) ~ x", table).fit()
    labels += 100
    assert results.predict().index.tolist() == list(range(SIZE))


def test_a_prediction_and_a_distribution(arrays):
    results = smc.Weibull.from_formula("Surv(t, e) ~ x", arrays).fit()
    prediction = results.get_prediction(arrays, "sf", arrays["w"][:3], arrays["s"])
    same = results.get_prediction(arrays, "sf", arrays["w"][:3], arrays["s"]).summary_frame(0.1)
    same, law = same.copy(), smc.Normal.distribution(loc=arrays["x"], scale=1)
    means = law.mean()
    spoil(arrays)
    pd.testing.assert_frame_equal(prediction.summary_frame(0.1), same)
    assert_array_equal(law.mean(), means)


@pytest.mark.parametrize("table", ["pandas", "polars", "pyarrow"])
def test_unused_columns_are_not_copied(table):
    if table == "pandas" and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("Before pandas 3, only a whole copy is safe from edits through the DataFrame.")
    rng, size = np.random.default_rng(0), 5000
    columns = {f"x{j}": rng.random(size) for j in range(300)}
    columns["x1"][0] = np.nan  # the tally of dropped rows looks at other columns
    given = TABLES[table](columns)
    tracemalloc.start()
    try:
        smc.Weibull.from_formula("x0 ~ x1", given)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100 * 8 * size
