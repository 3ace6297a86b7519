"""A Series is matched by label, so its order changes nothing, before the fit or after it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.families import CLASSES, family_of, formula_keywords, options

SIZE = 90


def table():
    """Rows whose labels are whole numbers out of order, so that a position passes for a label."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "t": 0.2 + rng.weibull(1.5, SIZE),
            "e": rng.random(SIZE) < 0.75,
            "x": rng.normal(size=SIZE),
            "z": rng.normal(size=SIZE),
            "s": rng.uniform(0, 0.2, SIZE),
            "end": rng.uniform(5, 6, SIZE),
            "w": rng.integers(1, 4, SIZE),
            "g": np.arange(SIZE) // 3,
            "id": np.arange(SIZE),
            "b": rng.integers(2, size=SIZE),
            "keep": rng.random(SIZE) < 0.9,
        },
        rng.permutation(SIZE),
    )
    return rows.assign(gappy=rows.x.mask(rows.id % 17 == 3))


ROWS = table()
SORTED = ROWS.sort_index()
FORMULA = "Surv(t, e) ~ x"


def assert_alike(call):
    """``call`` gives the same whether its Series have the order of the rows or another."""
    expected = np.asarray(call(ROWS), float)
    assert np.isfinite(expected).any()
    assert_allclose(np.asarray(call(SORTED), float), expected, rtol=1e-9)


def likelihood(model):
    names = model.exog_names
    params = np.random.default_rng(1).uniform(0.01, 0.02, len(names))
    constant = np.isin(names, ["Intercept", "const"])
    return model.loglikeobs(params + 1.0 * np.char.startswith(names, "gamma") - 0.5 * constant)


@pytest.mark.parametrize("cls", CLASSES)
def test_the_arguments_of_every_family(cls):
    def by_formula(d):
        stated = {"freq_weights": d.w, "subset": d.keep, "offset": d.s, "eval_env": {"v": d.z}}
        stated |= {} if family_of(cls).joint else {"entry": d.s}
        return likelihood(
            cls.from_formula("Surv(t, e) ~ gappy + v", ROWS, **stated, **options(cls))
        )

    def by_arrays(d):
        design = d[["z"]].assign(const=1.0)
        others = {f"exog_{key}": design for key in formula_keywords(cls)[:1]}
        response = smc.Surv(ROWS.t, d.e)
        return likelihood(cls(response, design, sample_weights=d.w, **others, **options(cls)))

    assert_alike(by_formula)
    assert_alike(by_arrays)


@pytest.mark.parametrize(
    "form",
    [
        lambda d: {"groups": d.g, "subject": d.id},
        lambda d: {"groups": d.g, "frailty": "gamma", "entry": d.s},
        lambda d: {"background_hazard": d.s, "cure": "~ v"},
        lambda d: {"right_truncation": d.end, "threshold": "~ v"},
        lambda d: {"effect": "odds", "sample_weights": d.w},
    ],
)
def test_the_arguments_of_every_form(form):
    def call(d):
        stated = form(d) | {"eval_env": {"v": d.z}}
        return likelihood(smc.Weibull.from_formula("Surv(t, e) ~ gappy", ROWS, **stated))

    assert_alike(call)


OTHERS = {
    "cause": lambda d: likelihood(
        smc.CompetingRisks.from_formula(FORMULA, ROWS, cause=d.b, family=smc.Weibull)
    ),
    "Surv": lambda d: smc.Surv(ROWS.s, d.t, d.e).upper,
    "Interval": lambda d: smc.Interval(ROWS.s, d.t).upper,
    "Tobit": lambda d: smc.Tobit(ROWS.x, left=-d.s, right=d.t).upper,
    "kaplan_meier": lambda d: smc.kaplan_meier(
        "Surv(t, e)", ROWS, d.b, freq_weights=d.w, entry=d.s
    ),
    "turnbull": lambda d: smc.turnbull(smc.Interval(ROWS.s, ROWS.t), by=d.b, freq_weights=d.w),
    "ttt": lambda d: smc.ttt("Surv(t, e)", ROWS, by=d.b, freq_weights=d.w),
    "aalen_johansen": lambda d: smc.aalen_johansen("Surv(t, e)", ROWS, d.w, cause=d.b, entry=d.s),
    "weibayes": lambda d: smc.reliability.weibayes(
        smc.Surv(ROWS.t, ROWS.e), 2, freq_weights=d.w, entry=d.s
    ).mean(),
}


@pytest.mark.parametrize("name", OTHERS)
def test_the_arguments_of_responses_and_of_nonparametric_estimates(name):
    assert_alike(OTHERS[name])


def drawn(figure):
    points = np.vstack([line.get_xydata() for line in figure.axes[0].lines])
    figure.clear()
    return points


AFTER = {
    "given": lambda r, d: r.predict(given=d.s),
    "given, new rows": lambda r, d: r.predict(ROWS, given=d.s, offset=d.z),
    "given, kept rows": lambda r, d: r.predict(given=d.s[d.index.isin(r.predict().index)]),
    "limits": lambda r, d: r.predict(ROWS, "observed", left=d.s, right=d.end),
    "prediction": lambda r, d: r.get_prediction(ROWS, given=d.s).summary_frame(),
    "weights": lambda r, d: r.standardize(which="median", weights=d.w, offset=d.s),
    "weights, new rows": lambda r, d: r.standardize(ROWS.dropna(), which="median", weights=d.w),
    "effects": lambda r, d: r.get_margeff(weights=d.w, which="median").margeff,
    "clusters": lambda r, d: r.model.fit(cov_type="cluster", cov_kwds={"groups": d.g}).bse,
    "robust": lambda r, d: r.get_robustcov_results("cluster", groups=d.g).bse,
    "two ways": lambda r, d: r.get_robustcov_results("cluster", groups=d[["g", "id"]]).bse,
    "forecast": lambda r, d: r.forecast(
        1, ROWS.dropna(), given=d.s, freq_weights=d.w, draws=40, rng=0
    ),
    "interval": lambda r, d: r.prediction_interval(ROWS, given=d.s, draws=40, rng=0),
    "simulate": lambda r, d: r.simulate(ROWS, given=d.s, rng=0),
    "score": lambda r, d: r.log_score(ROWS.dropna(), freq_weights=d.w, entry=d.s),
    "concordance": lambda r, d: r.concordance(ROWS.dropna(), freq_weights=d.w),
    "score test": lambda r, d: r.score_test(d.z)[0],
    "score test of a table": lambda r, d: r.score_test(d[["z", "s"]])[0],
    "distribution": lambda r, d: r.get_distribution(ROWS, given=d.s).sf(d.t),
    "fitted distribution": lambda r, d: r.get_distribution().sf(
        d.t[d.index.isin(r.predict().index)]
    ),
    "distribution, all rows": lambda r, d: r.get_distribution(ROWS).expect(lb=d.s, ub=d.t)[:3],
    "plot": lambda r, d: drawn(smc.graphics.plot_survival(r, by=d.b, at=[0.5, 1])),
}


@pytest.fixture(scope="module", params=["x", "gappy"])
def results(request):
    return smc.Weibull.from_formula(f"Surv(t, e) ~ {request.param}", ROWS).fit()


@pytest.mark.parametrize("name", AFTER)
def test_the_arguments_of_what_follows_a_fit(results, name):
    assert_alike(lambda d: AFTER[name](results, d))


def test_coefficients_are_matched_by_name(results):
    backwards, model = results.params[::-1], results.model
    assert_allclose(model.loglike(backwards), results.llf)
    assert_allclose(model.predict(backwards), results.predict())
    assert_allclose(model.fit(backwards).params, results.params)


def test_a_saved_distribution_keeps_its_labels(results):
    law = results.get_distribution(ROWS).order_statistic(1, 3)
    assert_allclose(pickle.loads(pickle.dumps(law)).sf(SORTED.t), law.sf(ROWS.t.to_numpy()))


def test_rows_without_labels_are_matched_by_position(results):
    law = results.get_distribution({name: x.to_numpy() for name, x in ROWS.items()})
    assert_allclose(law.sf(ROWS.t), law.sf(ROWS.t.to_numpy()))


def test_the_contrasts_of_a_score_test_are_matched_by_name(results):
    null = results.model.fit_constrained(f"{results.params.index[1]} = 0")
    contrast = pd.Series([0.0, 1.0, 0.0], results.params.index)
    found, expected = (
        results.score_test(params_constrained=null.params, r_matrix=own, cov_type="HC0")[0]
        for own in (contrast.iloc[[1, 0, 2]], contrast.to_numpy())
    )
    assert_allclose(found, expected)


def test_contrasts_are_matched_by_name(results):
    contrast = pd.Series([1.0, 2.0, 0.0], results.params.index)
    for given in (contrast[::-1], contrast[::-1].to_frame().T):
        assert_allclose(results.t_test(given).effect, contrast @ results.params)
        assert_allclose(results.cov_params(given), contrast @ results.cov_params() @ contrast)
        assert_allclose(contrast @ results.model.fit_constrained((given, 1)).params, 1)
