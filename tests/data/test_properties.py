"""Random terms, column types and gaps, against patsy and against a row-by-row reference."""

import math
import pickle

import numpy as np
import pandas as pd
import patsy
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose

import smcensored as smc

SIZE, ALIVE, CODES = 80, "0", ["1", "2"]


def filled(x):
    return x.fillna(0.5)


def is_high(x):
    return x > 0.3


def has_cause(c):
    return c != "0"


def passing(function):
    """The function of one row's cells, which has a gap (None) if any of them has."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return lambda row: (
        None if any(row[n] is None for n in names) else function(*(row[n] for n in names))
    )


def first(*values):
    return next((value for value in values if value is not None), None)


def choose(condition, yes, no):
    return None if condition is None else yes if condition else no


def both(a, b):
    return False if False in (a, b) else None if None in (a, b) else True


positive = passing(lambda x: x > 0)
# Each term, with its value in one row. In braces is a transform that learns from the kept rows.
TERMS = {
    "x": passing(lambda x: x),
    "g": passing(lambda g: g),
    "b": passing(lambda b: b),
    "k": passing(lambda k: k),
    "C(k)": passing(lambda k: str(k)),
    "C(c)": passing(lambda c: c),
    "np.log(z)": passing(lambda z: math.log(z)),
    "I(x * k ** 2)": passing(lambda x, k: x * k**2),
    "I(x > 0)": positive,
    "I(~b)": passing(lambda b: not b),
    "I(b * z)": passing(lambda b, z: b * z),
    "I(g == 'low')": passing(lambda g: g == "low"),
    "I(c != ALIVE)": passing(lambda c: c != "0"),
    "c.isin(CODES)": passing(lambda c: c in CODES),
    "has_cause(c)": passing(lambda c: c != "0"),
    "k.isin([1, 3])": passing(lambda k: k in (1, 3)),
    "k.astype(str)": passing(lambda k: str(k)),
    "g.str.startswith('h')": passing(lambda g: g[0] == "h"),
    "g.str.upper()": passing(lambda g: g.upper()),
    "I((z > 1.5).astype(int))": passing(lambda z: int(z > 1.5)),
    "np.digitize(z, [1.2, 1.7])": passing(lambda z: (z >= 1.2) + (z >= 1.7)),
    "day.dt.month": passing(lambda day: day.month),
    "I(day > pd.Timestamp('2020-06-15'))": passing(lambda day: day > pd.Timestamp("2020-06-15")),
    "is_high(x)": passing(lambda x: x > 0.3),
    "x.apply(lambda v: max(v, 0))": passing(lambda x: max(x, 0)),
    "filled(x)": lambda row: first(row["x"], 0.5),
    "x.fillna(z)": lambda row: first(row["x"], row["z"]),
    "np.nan_to_num(x)": lambda row: first(row["x"], 0),
    "np.fmin(x, z - 1.5)": lambda row: min(
        (v for v in (row["x"], row["z"] and row["z"] - 1.5) if v is not None), default=None
    ),
    "I(z * day.notna())": lambda row: row["z"] and row["z"] * (row["day"] is not None),
    "np.where(np.isnan(x), 0, x)": lambda row: first(row["x"], 0),
    "np.where(b, x, np.sqrt(z))": lambda row: choose(
        row["b"], row["x"], row["z"] and row["z"] ** 0.5
    ),
    "np.where(x > 0, z, 0)": lambda row: choose(positive(row), row["z"], 0),
    "z.where(g != 'low', 0)": lambda row: choose(row["g"] and row["g"] != "low", row["z"], 0),
    "np.select([x > 0, b], [z, 3], 0)": lambda row: choose(
        positive(row), row["z"], choose(row["b"], 3, 0)
    ),
    "I((x > 0) & b)": lambda row: both(positive(row), row["b"]),
    "I(x.notna() & (x > 0))": lambda row: bool(positive(row)),
    "center({x})": passing(lambda x: x),
    "bs({z}, df=3)": passing(lambda z: z),
    "standardize({np.fmax(x, -z)})": lambda row: max(
        (v for v in (row["x"], row["z"] and -row["z"]) if v is not None), default=None
    ),
}
PYTHON_TYPES = {"x": float, "z": float, "k": "Int64", "b": "boolean", "day": "datetime64[ns]"}


def nullable(frame):
    return frame.astype(PYTHON_TYPES).convert_dtypes(convert_integer=False)


def arrow(frame):
    return pyarrow.table({name: column.tolist() for name, column in frame.items()})


STORES = {
    "objects": lambda frame: frame,
    "numpy": lambda frame: (
        frame.astype({"x": float, "z": float, "day": "datetime64[ns]"})
        .infer_objects()
        .assign(k=nullable(frame).k)
    ),
    "nullable": nullable,
    "categorical": lambda frame: nullable(frame).assign(
        g=frame.g.astype("category"), c=frame.c.astype("category")
    ),
    "pandas-arrow": lambda frame: arrow(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "pyarrow": arrow,
    "polars": lambda frame: polars.from_arrow(arrow(frame)),
    "polars-categorical": lambda frame: polars.from_arrow(arrow(frame)).cast(
        {"g": polars.Categorical}
    ),
}


def draw(rng, share):
    cells = {
        "t": rng.weibull(1.5, SIZE).tolist(),
        "x": rng.normal(size=SIZE).tolist(),
        "z": rng.uniform(1, 2, SIZE).tolist(),
        "k": rng.integers(1, 4, SIZE).tolist(),
        "b": (rng.random(SIZE) < 0.5).tolist(),
        "g": rng.choice(["high", "low", "mid"], SIZE).tolist(),
        "c": rng.choice(["0", "1", "2", "3"], SIZE).tolist(),
        "day": list(
            pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(365, size=SIZE), "D")
        ),
    }
    for name in list(cells)[1:]:
        for row in np.flatnonzero(rng.random(SIZE) < share * rng.integers(3)):
            cells[name][row] = None
    return pd.DataFrame(cells, dtype=object)


def reference(frame, terms, joint):
    """The matrix of the rows in which every term has a value, indexed by their positions."""
    rows = frame.to_dict("records")
    values = {f"v{i}": [TERMS[term](row) for row in rows] for i, term in enumerate(terms)}
    kept = pd.DataFrame(values, dtype=object).dropna().infer_objects()
    plain = [
        f"{t.split('{')[0]}v{i}{t.split('}')[1]}" if "{" in t else f"v{i}"
        for i, t in enumerate(terms)
    ]
    return patsy.dmatrix(joint.join(plain), kept, return_type="dataframe")


@pytest.mark.filterwarnings("ignore::smcensored.DroppedRowsWarning")
@pytest.mark.parametrize("seed", range(2 * len(TERMS)))
def test_matrices_and_kept_rows(seed):
    rng = np.random.default_rng(seed)
    for share in (0, 0.07, 0.07):
        frame = draw(rng, share)
        terms = [list(TERMS)[seed % len(TERMS)], str(rng.choice(list(TERMS)))]
        joint, expected = " + ", reference(frame, terms, " + ")
        if rng.random() < 0.3:
            joint, expected = " * ", reference(frame, terms, " * ")
        if np.linalg.matrix_rank(expected) < expected.shape[1] or len(set(terms)) < 2:
            terms, expected = terms[:1], reference(frame, terms[:1], "")
        formula = joint.join(terms).replace("{", "").replace("}", "")
        fitted, new = rng.choice(list(STORES), 2)
        case = f"{formula} on {fitted}, then {new}"

        results = smc.Normal.from_formula(f"t ~ {formula}", STORES[fitted](frame)).fit()
        assert results.fittedvalues.index.tolist() == expected.index.tolist(), case
        assert_allclose(results.model.exog, expected, atol=1e-12, err_msg=case)
        if not share and "lambda" not in formula:  # which patsy refuses
            direct = patsy.dmatrix(formula, frame.infer_objects())
            assert results.model.exog_names[:-1] == direct.design_info.column_names, case
            assert_allclose(results.model.exog, direct, atol=1e-12, err_msg=case)

        linear = (expected @ results.params[:-1].to_numpy()).reindex(range(SIZE))
        some = rng.permutation(SIZE)[: rng.choice([1, 5, SIZE])]
        data = STORES[new](frame)
        data = (
            data.iloc[some]
            if isinstance(data, pd.DataFrame)
            else data[some.tolist()]
            if "polars" in new
            else data.take(some)
        )
        for model in (results, pickle.loads(pickle.dumps(results))):
            assert_allclose(model.predict(data, "linear"), linear[some], atol=1e-10, err_msg=case)
