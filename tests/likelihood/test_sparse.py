"""A design that is kept sparse gives the answers of the same design in full."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import smcensored as smc

SURV = "Surv(time, event) ~ "


def lifetimes(size=1200, levels=32):
    rng = np.random.default_rng(1)
    site, ward = rng.integers(levels, size=size), rng.integers(10, size=size)
    x, arm = rng.normal(size=size), rng.integers(2, size=size)
    life = np.exp(0.3 * x + 0.2 * arm + rng.normal(0, 0.3, levels)[site]) * rng.weibull(1.5, size)
    data = pd.DataFrame({"site": [f"s{k:04}" for k in site], "ward": ward, "x": x, "arm": arm})
    return data.assign(
        time=np.minimum(life, 2.5),
        event=life < 2.5,
        entry=np.minimum(life / 2, 0.05),
        count=rng.integers(3, size=size),
        share=rng.uniform(0.5, 2, size),
        moment=1.7e9 + 1e3 * rng.normal(size=size),
        cause=np.where(life < 2.5, rng.choice(["a", "b"], size), "none"),
        id=np.arange(size) // 6,
    )


DATA = lifetimes()


def both(make):
    """What a function gives with a sparse design, and with a dense one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("smcensored.data.formulas.encoder._MANY_VALUES", 0)
        first = make()
    return first, make()


def is_sparse(model):
    return model._spec.problem.sparse


def assert_same(found, expected):
    assert is_sparse(found.model) and not is_sparse(expected.model)
    assert found.status == expected.status
    assert_allclose(found.llf, expected.llf, rtol=1e-10)
    kept = np.isfinite(np.asarray(expected.bse))
    assert_allclose(found.bse, expected.bse, rtol=2e-5)
    gap = np.asarray(found.params - expected.params)[kept]
    assert (np.abs(gap) <= 1e-5 * np.asarray(expected.bse)[kept] + 1e-12).all()


@pytest.mark.parametrize(
    "terms",
    [
        "x + site",
        "0 + site + x",
        "0 + site",
        "site * x + arm",
        "C(site, Sum) + C(ward) + moment",
        "C(arm):site + bs(x, 4)",
        "site + site:moment",  # too nearly collinear for cross-products
    ],
)
def test_formulas(terms):
    found, expected = both(lambda: smc.Weibull.from_formula(SURV + terms, DATA).fit())
    assert_same(found, expected)
    assert isinstance(found.model.exog, np.ndarray)
    assert_allclose(found.model.exog, patsy.dmatrix(terms, DATA), rtol=1e-12)
    assert (found.df_model, found.k_constant) == (expected.df_model, expected.k_constant)


@pytest.mark.parametrize(
    ("cls", "keywords"),
    [
        (smc.Weibull, {"shape": "~ site"}),
        (smc.Weibull, {"effect": "hazard", "offset": "share"}),
        (smc.Weibull, {"entry": "entry", "freq_weights": "count"}),
        (smc.Weibull, {"groups": "id", "frailty": "gamma", "fixed": {"frailty_variance": 0.3}}),
        (smc.Weibull, {"cure": "~ 1", "fixed": {"cure": 0.03}}),
        (smc.Normal, {"sample_weights": "share"}),
        (smc.LogLaplace, {}),
        (smc.GompertzPH, {}),
        (smc.RoystonParmar, {"knots": 1}),
        (smc.CompetingRisks, {"cause": "cause", "family": smc.Weibull}),
    ],
)
def test_models(cls, keywords):
    found, expected = both(lambda: cls.from_formula(SURV + "x + site", DATA, **keywords).fit())
    if cls is smc.LogLaplace:  # whose maximum is a flat face
        assert_allclose(found.llf, expected.llf, rtol=1e-9)
        return
    assert_same(found, expected)
    assert_allclose(*(r.predict(which="sf", at=1.0) for r in (found, expected)), rtol=1e-6)


@pytest.fixture(scope="module")
def fits():
    formula = SURV + "x + arm + site"
    return both(lambda: smc.Weibull.from_formula(formula, DATA, freq_weights="count").fit())


def robust(cov_type, **keywords):
    return lambda r: r.get_robustcov_results(cov_type, **keywords).cov_params()


QUESTIONS = {
    "predict": lambda r: r.predict(DATA.head(9).assign(x=[np.nan, *range(8)]), "cdf", [1, 2]),
    "limits": lambda r: r.get_prediction(which="median").summary_frame(),
    "profile": lambda r: r.get_prediction(DATA.head(1), method="profile").summary_frame(),
    "bootstrap": lambda r: r.bootstrap(8, rng=0)[1],
    "HC1": robust("HC1"),
    "cluster": robust("cluster", groups="id"),
    "two ways": robust("cluster", groups=["id", "site"]),
    "residuals": lambda r: np.column_stack([r.residuals(k) for k in ("martingale", "deviance")]),
    "scores": lambda r: r.score_obsv,
    "influence": lambda r: r.get_influence().summary_frame(),
    "null": lambda r: r.llr,
    "terms": lambda r: r.wald_test_terms(scalar=True).table.statistic.astype(float),
    "pairs": lambda r: r.t_test_pairwise("site").result_frame.coef,
    "constrained": lambda r: r.model.fit_constrained("x = 0.3, site[T.s0001] = arm").params,
    "nested": lambda r: r.compare_lr_test(
        smc.Weibull.from_formula(SURV + "site", DATA, freq_weights="count").fit()
    ),
    "standardize": lambda r: r.standardize(set={"arm": [0, 1]}, which="sf", at=1),
    "margeff": lambda r: r.get_margeff(variables="x").summary_frame(),
    "ratios": lambda r: r.hazard_ratios(),
    "held out": lambda r: r.log_score(DATA.tail(100)),
    "concordance": lambda r: r.concordance(),
    "simulate": lambda r: r.simulate(rng=0),
    "saved": lambda r: pickle.loads(pickle.dumps(r)).model.fit().predict(),
    "saved limits": lambda r: pickle.loads(pickle.dumps(r.get_prediction())).summary_frame(),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_questions(fits, name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("smcensored.data.formulas.encoder._MANY_VALUES", 0)
        found = QUESTIONS[name](fits[0])
    assert_allclose(found, QUESTIONS[name](fits[1]), rtol=1e-5, atol=1e-7)


def test_the_summary_and_the_saved_names(fits):
    assert str(fits[0].summary()) == str(fits[1].summary())
    saved = pickle.dumps(fits[0])
    assert b"scipy" not in saved and b"smcensored.data" not in saved


@pytest.mark.parametrize("level", ["s0000", "s0007"])
def test_a_level_with_no_events(level):
    data = DATA.assign(event=DATA.event & (DATA.site != level))
    with pytest.warns(smc.BoundaryWarning):
        found, expected = both(lambda: smc.Weibull.from_formula(SURV + "x + site", data).fit())
    assert found.runaway == expected.runaway != []
    assert_same(found, expected)


def test_a_level_that_only_unused_rows_have():
    data = DATA.assign(count=1 * (DATA.site != "s0007"))
    formula, keywords = SURV + "x + site", {"freq_weights": "count", "effect": "hazard"}
    found, expected = both(
        lambda: smc.Weibull.from_formula(formula, data, **keywords).fit(cov_type="HC0")
    )
    assert_same(found, expected)
    assert_array_equal(found.predict().isna(), data.site == "s0007")


@pytest.mark.parametrize(
    "terms", ["site + few", "site + x + I(2 * x)", "site + site:rare", "site + I(0 * x)"]
)
def test_collinear_columns_are_named(terms):
    few = DATA.site.isin(["s0003", "s0004"])
    data = DATA.assign(few=2.5 * few, rare=DATA.x * (DATA.site != "s0009"))

    def message():
        with pytest.raises(smc.DataError, match=r"collinear|zero in every row") as caught:
            smc.Weibull.from_formula(SURV + terms, data)
        return str(caught.value)

    found, expected = both(message)
    assert found == expected


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("effect", ["time", "hazard"])
def test_sparse_exog(kind, effect):
    design = np.array(patsy.dmatrix("site + x + arm", DATA))
    design[3, 5] = np.nan
    response, given = smc.Surv(DATA.time.to_numpy(), DATA.event.to_numpy()), kind(design)
    models = [
        smc.Weibull(response, x, effect=effect, subset=DATA.index > 0) for x in (given, design)
    ]
    given.data[:] = 0  # later changes do not reach the model
    found, expected = (model.fit() for model in models)
    assert_same(found, expected)
    assert found.nobs == len(DATA) - 2 and found.model.exog_names == expected.model.exog_names
    assert_allclose(found.model.exog.toarray(), expected.model.exog, atol=1e-14)
    for new in kind(design[:40]), kind(design[:1]), design[:40]:
        assert_allclose(found.predict(new), expected.predict(design[: new.shape[0]]), rtol=1e-6)
    ask = {"set": {"x33": [0, 1]}, "which": "sf", "at": 1}
    assert_allclose(found.standardize(**ask), expected.standardize(**ask), rtol=1e-6)


def test_bad_sparse_exog():
    design = np.array(patsy.dmatrix("site", DATA))
    with pytest.raises(smc.DataError, match="has 1,199 rows"):
        smc.Weibull(DATA.time, sparse.csr_array(design[1:]))
    with pytest.raises(smc.DataError, match="real numbers"):
        smc.Weibull(DATA.time, sparse.csr_array(design * 1j))
    design[3, 5] = np.inf
    with pytest.raises(smc.DataError, match="is infinite"):
        smc.Weibull(DATA.time, sparse.csr_array(design))


def test_a_large_fit_never_expands_its_factor(monkeypatch):
    data = lifetimes(70_000, 100)
    monkeypatch.setattr(smc.limits, "max_bytes", 2**24)  # under a third of the expanded design
    model = smc.Weibull.from_formula(SURV + "x + site", data)
    results, threaded = (
        model.fit(cov_type="cluster", cov_kwds={"groups": "id"}, n_jobs=n) for n in (1, 2)
    )
    assert results.converged and abs(results.params["x"] - 0.3) < 3 * results.bse["x"]
    assert_array_equal(results.cov_params(), threaded.cov_params())
    assert np.isfinite(results.get_prediction(data).summary_frame()).all().all()
    assert abs(results.residuals("martingale").mean()) < 1e-6 and results.summary()
    for ask in (lambda: model.exog, lambda: results.score_obsv):
        with pytest.raises(smc.DataError, match="expanded design would hold 70,000 x 101"):
            ask()


@pytest.mark.parametrize(
    ("rows", "levels", "limit"), [(2500, 2500, "max_columns"), (12_000, 6000, "max_sparse_columns")]
)
def test_too_many_levels_are_refused_before_they_are_coded(monkeypatch, rows, levels, limit):
    monkeypatch.setattr("smcensored.data.formulas.encoder._layout", None)
    data = pd.DataFrame({"y": 1.0 + np.arange(rows), "id": np.arange(rows) % levels})
    with pytest.raises(smc.DataError, match=rf"{levels - 1:,} columns.*limits\.{limit}"):
        smc.Weibull.from_formula("y ~ C(id)", data)
