"""Robust errors, influence, score tests and constraints beside a threshold that the data bound.

A threshold on the first failure is as good as known, so the reference is the exponential
regression of the times past it, written out here.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smcensored as smc

FORMULA = "Surv(time, event) ~ x"
MODELS = {
    "two-parameter": lambda *a, **k: smc.TwoParameterExponential.from_formula(*a, **k),
    "shifted": lambda *a, **k: smc.Exponential.from_formula(*a, threshold="~ 1", **k),
    "joint": lambda *a, **k: smc.RandomCensoringExponential.from_formula(*a, **k),
}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 120
    x, z, lot = rng.lognormal(0, 0.5, n), rng.normal(size=n), np.arange(n) // 4
    life, end = rng.exponential(np.exp(0.5 * x)), rng.exponential(8, n)
    life[0] = min(life.min(), end.min()) / 2  # so that every model has the same threshold
    columns = {"x": x, "z": z, "lot": lot, "w": rng.uniform(100, 900, n), "event": life < end}
    return pd.DataFrame(columns).assign(time=5 + np.minimum(life, end))


@pytest.fixture(scope="module", params=MODELS)
def make(request):
    return MODELS[request.param]


def expansion(data, design, params, weights=1.0):
    """Each row's score (row, coefficient), and the inverse of the information."""
    hazard = (data.time - data.time.min()).to_numpy() * np.exp(-design @ params)
    scores = design * (weights * (hazard - data.event.to_numpy()))[:, None]
    return scores, np.linalg.inv((design.T * weights * hazard) @ design)


def at_fit(data, results, weights=1.0):
    params = results.params.to_numpy()[:2]
    return expansion(data, np.column_stack([np.ones(len(data)), data.x]), params, weights)


@pytest.mark.parametrize("kind", ["HC0", "cluster", "weights"])
def test_robust_errors_are_those_given_the_threshold(data, make, kind):
    weights = data.w.to_numpy() if kind == "weights" else 1.0
    if kind == "weights":
        results = make(FORMULA, data, sample_weights="w").fit()
    else:
        options = {"groups": "lot", "use_correction": False} if kind == "cluster" else None
        results = make(FORMULA, data).fit(cov_type=kind, cov_kwds=options)
    scores, bread = at_fit(data, results, weights)
    if kind == "cluster":
        scores = scores.reshape(-1, 4, 2).sum(1)
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert results.bse.to_numpy()[:2] == pytest.approx(expected, rel=1e-4)
    assert np.isnan(results.bse.iloc[-1]) and results.conf_int().iloc[-1].isna().all()
    assert "no robust" in " ".join(str(results.summary()).split())
    assert pickle.loads(pickle.dumps(results)).bse.equals(results.bse)


def test_a_closed_form_has_robust_errors(data, make):
    results = make("Surv(time, event) ~ 1", data).fit(cov_type="HC0")
    scores, bread = expansion(data, np.ones((len(data), 1)), results.params.to_numpy()[:1])
    assert results.bse.iloc[0] == pytest.approx(np.linalg.norm(scores) * bread[0, 0], rel=1e-4)
    assert np.isnan(results.bse.iloc[-1])


def test_a_threshold_inside_a_cell_carries_its_error_into_the_scale():
    rng = np.random.default_rng(2)
    lower = np.floor(0.4 + rng.exponential(1.5, 4000))
    model = smc.TwoParameterExponential.from_formula(
        "Interval(lower, upper) ~ 1", {"lower": lower, "upper": lower + 1}
    )
    # The first cell tells only of the threshold, and the later ones are geometric.
    later = lower[lower > 0] - 1
    mean, log_odds = later.mean(), np.log1p(1 / later.mean())
    expected = later.std() / np.sqrt(len(later)) / (mean * (1 + mean) * log_odds)
    assert model.fit(cov_type="HC0").bse.iloc[0] == pytest.approx(expected, rel=1e-3)


def test_a_cluster_bootstrap_serves_all_but_the_threshold(data):
    results = MODELS["two-parameter"](FORMULA, data).fit(
        cov_type="cluster", cov_kwds={"groups": "lot"}
    )
    with pytest.warns(UserWarning, match="cov_type='nonrobust'"):
        limits = results.conf_int(method="boot-t", reps=60, rng=0)
    assert limits.iloc[-1].isna().all()
    assert limits.iloc[1].to_numpy() == pytest.approx(results.conf_int().iloc[1], abs=0.3)


def test_sampling_weights_are_resampled(data):
    results = MODELS["two-parameter"]("Surv(time, event) ~ 1", data, sample_weights="w").fit()
    with pytest.warns(UserWarning, match="rests on a threshold"):
        limits = results.conf_int(method="boot-p", reps=1000, rng=0)
    assert limits.iloc[0].to_numpy() == pytest.approx(results.conf_int().iloc[0], abs=0.05)
    assert limits.iloc[1].isna().all()


def test_influence_and_outer_products_hold_the_threshold(data, make):
    results = make(FORMULA, data).fit()
    scores, bread = at_fit(data, results)
    change = np.asarray(results.dfbeta())
    assert change[:, :2] == pytest.approx(scores @ bread, abs=1e-6)
    assert np.isnan(change[:, -1]).all()
    sandwich, outer = np.asarray(results.covjhj), np.asarray(results.covjac)
    assert sandwich[:2, :2] == pytest.approx(bread @ scores.T @ scores @ bread, rel=1e-4)
    assert np.isnan(sandwich[-1]).all() and np.isnan(outer[-1]).all()
    if len(outer) == 3:  # else the censoring time's scores are in the product too
        assert outer[:2, :2] == pytest.approx(np.linalg.inv(scores.T @ scores), rel=1e-4)

    influence, design = results.get_influence(), np.column_stack([np.ones(len(data)), data.x])
    leverage = (design @ bread * design).sum(1) * (scores[:, 0] + data.event.to_numpy())
    assert influence.hat_matrix_diag == pytest.approx(leverage, abs=1e-6)
    assert influence.d_params[:, :2] == pytest.approx(
        scores @ bread / (1 - leverage[:, None]), abs=1e-6
    )
    assert np.isnan(influence.d_params[:, -1]).all()
    assert np.isfinite(influence.cooks_distance[0]).all()


def test_score_tests_hold_the_threshold(data, make):
    results = make(FORMULA, data).fit()
    design = np.column_stack([np.ones(len(data)), data.x, data.z])
    scores, bread = expansion(data, design, np.append(results.params.to_numpy()[:2], 0))
    expected = scores.sum(0) @ bread @ scores.sum(0)
    assert results.score_test(data[["z"]]).statistic == pytest.approx(expected, rel=1e-4)

    wider = make(FORMULA + " + z", data)
    constrained = wider.fit_constrained(f"{wider.exog_names[2]} = 0")
    assert constrained.score_test().statistic == pytest.approx(expected, rel=1e-4)
    kept = constrained.params.index.delete(2)
    for name in ("params", "bse"):
        assert getattr(constrained, name)[kept].to_numpy() == pytest.approx(
            getattr(results, name).to_numpy(), rel=1e-4, nan_ok=True
        )
    assert "z" in str(constrained.summary())


def test_a_threshold_itself_has_no_chi_square_test(data, make):
    model = make(FORMULA, data)
    full, held = model.fit(), model.fit_constrained(f"{model.exog_names[-1]} = 4.9")
    assert held.params.to_numpy()[:2] == pytest.approx(
        make(FORMULA, data, fixed={"threshold": 4.9}).fit().params.to_numpy()[:2], abs=1e-6
    )
    for test in (held.score_test, lambda: full.compare_lr_test(held)):
        with pytest.raises(ValueError, match="data bound"):
            test()
    with pytest.raises(smc.DataError, match="threshold"):
        model.fit_constrained(f"{model.exog_names[-1]} = 6")


def test_a_threshold_alone_has_no_robust_covariance(data):
    model = MODELS["two-parameter"]("time ~ 1", data, fixed={"scale": 2})
    with pytest.raises(ValueError, match="data bound"):
        model.fit(cov_type="HC0")


@pytest.mark.parametrize("method", ["bfgs", "powell"])
def test_the_optimisers_of_statsmodels_reach_the_first_failure(data, method):
    model = MODELS["two-parameter"](FORMULA, data)
    results = model.fit(method=method, retall=True)
    assert results.params.to_numpy() == pytest.approx(model.fit().params.to_numpy(), abs=1e-7)
    assert results.params.iloc[-1] == pytest.approx(data.time.min(), abs=1e-9)


def test_the_two_parameter_exponential_takes_the_forms(data):
    make = MODELS["two-parameter"]
    plain, hazard = make(FORMULA, data).fit(), make(FORMULA, data, effect="hazard").fit()
    assert hazard.llf == pytest.approx(plain.llf)
    assert hazard.params["x"] == pytest.approx(-plain.params["x"], rel=1e-5)

    cured = data.assign(event=data.event & (data.index % 3 < 2))
    cured = cured.assign(time=cured.time.where(cured.index % 3 < 2, 40.0))
    past = cured.time - cured.time.min()

    def negative(params):
        share, life = stats.logistic.cdf(params[1]), stats.expon(0, np.exp(params[0]))
        terms = np.where(cured.event, life.pdf(past), life.sf(past)) * (1 - share)
        return -np.log(terms + share * ~cured.event).sum()

    results = make("Surv(time, event) ~ 1", cured, cure="~ 1").fit()
    assert results.llf == pytest.approx(-optimize.minimize(negative, [0, 0]).fun, abs=1e-5)
    assert pickle.loads(pickle.dumps(results)).llf == results.llf
