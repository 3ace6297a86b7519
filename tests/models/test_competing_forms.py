"""Competing risks with an offset, right truncation, arrays and a random effect that they share."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import smcensored as smc
from tests.tools import assert_same_fit

FORMULA = "Surv(time, cause != 'none') ~ x"
NODES, WEIGHTS = special.roots_hermitenorm(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def lifetimes(size=240, sd=0.0, seed=0):
    """Two Weibull causes, in groups of six whose effect stretches both."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=size), np.arange(size) // 6
    stretch = np.exp(sd * rng.normal(size=size)[group])
    a, b = np.exp(0.5 * x) * rng.weibull(1.2, size), 1.5 * rng.weibull(2, size)
    life, end = np.minimum(a, b) * stretch, rng.uniform(0.3, 4, size)
    cause = np.where(life > end, "none", np.where(a < b, "a", "b"))
    time, offset = np.minimum(life, end), rng.normal(0, 0.3, size)
    return pd.DataFrame({"time": time, "cause": cause, "x": x, "id": group, "o": offset})


def competing(frame, formula=FORMULA, **keywords):
    return smc.CompetingRisks.from_formula(formula, frame, cause="cause", **keywords)


def hazards(params, x, t, u=0.0, frailty=False):
    """The hazard and the cumulative hazard of each cause, given a group's effect."""
    out = {}
    for label, (intercept, slope, log_shape) in zip("ab", np.reshape(params[:6], (2, 3))):
        shape = np.exp(log_shape)
        cumulative = (t / np.exp(intercept + slope * x)) ** shape
        cumulative = cumulative * np.exp(u if frailty else -shape * u)
        out[label] = shape * cumulative / t, cumulative
    return out


def subdensity(params, x, t, label, *effect):
    """The density of a failure from one cause; for the label of no cause, the survival."""
    each = hazards(params, x, t, *effect)
    survival = np.exp(-sum(cumulative for _, cumulative in each.values()))
    return survival * (each[label][0] if label in each else 1)


def effects(params, frailty):
    """Nodes and weights for the mean over a group's effect."""
    spread = np.exp(params[6])
    if frailty == "gamma":
        u = np.linspace(-40, 5, 1500)
        weights = stats.gamma(1 / spread, scale=spread).pdf(np.exp(u)) * np.exp(u)
        return u, weights / weights.sum()
    return NODES * (spread if frailty is None else np.sqrt(spread)), WEIGHTS


def test_an_offset_moves_every_cause():
    frame = lifetimes()
    fit = competing(frame, offset="o").fit()
    for label in "ab":
        response = f"Surv(time, cause == '{label}') ~ x"
        alone = smc.Weibull.from_formula(response, frame, offset="o").fit()
        assert_allclose(fit.params.filter(regex=f"^{label}_"), alone.params, atol=1e-6)
    early, late = (fit.predict({"x": 0, "o": o}, "median").item() for o in (0, 1))
    assert_allclose(late, np.e * early)


def test_right_truncation_divides_by_the_chance_of_any_failure():
    frame = lifetimes(300).assign(stop=lambda d: d.time + np.resize([0.1, 0.8, np.inf], len(d)))
    fit = competing(frame, right_truncation="stop").fit()
    params, total = fit.params.to_numpy(), 0.0
    for row in frame.itertuples():
        beyond = subdensity(params, row.x, min(row.stop, 1e6), "none")
        seen = subdensity(params, row.x, row.time, row.cause) - beyond * (row.cause == "none")
        total += np.log(seen / (1 - beyond))
    assert fit.converged
    assert_allclose(fit.llf, total)
    assert "masked" not in str(fit.summary())
    assert_allclose(fit.log_score(frame), total / len(frame))


def test_arrays_give_the_fit_of_the_formula():
    frame = lifetimes()
    response, design = smc.Surv(frame.time, frame.cause != "none"), frame[["x"]].assign(const=1.0)
    design = design[["const", "x"]]
    family = {"a": smc.Weibull, "b": smc.LogNormal}
    fit = smc.CompetingRisks(
        response, design, cause=frame.cause, family=family, exog_a_shape=design
    ).fit()
    same = competing(frame, family=family, a_shape="~ x").fit()
    assert_same_fit(fit, same)
    asked = {"which": "incidence", "at": 1, "cause": "b"}
    found = fit.predict(design[:3], exog_a_shape=design[:3], **asked)
    assert_allclose(found, same.predict(frame[:3], **asked))
    with pytest.raises(TypeError, match="exog_c_shape"):
        smc.CompetingRisks(response, design, cause=frame.cause, exog_c_shape=design)


@pytest.fixture(scope="module", params=[None, "gamma", "lognormal"])
def grouped(request):
    frame = lifetimes(sd=0.5)
    return competing(frame, groups="id", frailty=request.param).fit(), frame, request.param


def test_a_shared_effect_has_the_likelihood_of_plain_quadrature(grouped):
    fit, frame, frailty = grouped

    def loglike(params):
        u, weights = effects(params, frailty)
        rows = [subdensity(params, r.x, r.time, r.cause, u, frailty) for r in frame.itertuples()]
        return np.log(np.prod(np.reshape(rows, (-1, 6, len(u))), 1) @ weights).sum()

    params = fit.params.to_numpy()
    assert fit.converged
    assert_allclose(fit.llf, loglike(params), atol=1e-4)
    slopes = [(loglike(params + h) - loglike(params - h)) / 2e-4 for h in 1e-4 * np.eye(7)]
    assert_allclose(slopes, 0, atol=2e-2)
    steps = 1e-5 * np.eye(7)
    hessian = [(fit.model.score(params + h) - fit.model.score(params - h)) / 2e-5 for h in steps]
    assert_allclose(fit.model.hessian(params), hessian, atol=1e-3)


def test_predictions_average_over_the_shared_effect(grouped):
    fit, _, frailty = grouped
    params, row = fit.params.to_numpy(), {"x": [0.4]}
    u, weights = effects(params, frailty)

    def mean(t, label):
        return subdensity(params, 0.4, t, label, u, frailty) @ weights

    def hazard(t):
        return mean(t, "b") / mean(t, "none")

    for which, cause, expected in [
        ("sf", None, mean(1.5, "none")),
        ("incidence", "b", integrate.quad(mean, 0, 1.5, args=("b",))[0]),
        ("hazard", "b", hazard(1.5)),
        ("cumhazard", "b", integrate.quad(hazard, 0, 1.5)[0]),
        ("rmst", None, integrate.quad(mean, 0, 1.5, args=("none",))[0]),
    ]:
        assert_allclose(fit.predict(row, which, 1.5, cause=cause), expected, 1e-6, err_msg=which)
    alone = np.exp(-hazards(params, 0.4, 1.5, u, frailty)["b"][1]) @ weights
    assert_allclose(fit.predict(row, "sf", 1.5, without="a"), alone, 1e-6)
    within = subdensity(params, 0.4, 1.5, "none")
    assert_allclose(fit.predict(row, "sf", 1.5, conditional=True), within)
    opened = pickle.loads(pickle.dumps(fit.get_prediction(row, "hazard", 1.5, cause="b")))
    assert_allclose(opened.summary_frame(0.2).predicted, hazard(1.5), 1e-6)
    assert "the same for every cause" in " ".join(str(fit.summary()).split())
    assert len(fit.random_effects) == 40


def test_a_shared_effect_with_intervals_and_masked_causes():
    frame = lifetimes(36, sd=0.5)
    failed, cell = frame.cause != "none", np.ceil(frame.time * 2) / 2
    inside = failed & (frame.index % 2 == 0)
    frame["lower"] = frame.time.mask(inside, cell - 0.5)
    frame["upper"] = frame.time.mask(inside, cell).where(failed)
    frame["cause"] = frame.cause.mask(failed & (frame.index % 5 == 0))
    model = competing(frame, "Interval(lower, upper) ~ x", groups="id")
    params = np.array([0, 0.5, 0.2, 0.4, 0, 0.6, -0.8])
    u, weights = effects(params, None)

    def density(t, row):
        labels = [row.cause] if isinstance(row.cause, str) else "ab"
        return sum(subdensity(params, row.x, t, label, u) for label in labels)

    rows = [
        integrate.quad_vec(density, row.lower, row.upper, args=(row,))[0]
        if row.lower < row.upper
        else density(row.lower, row)
        for row in frame.itertuples()
    ]
    expected = np.log(np.prod(np.reshape(rows, (6, 6, -1)), 1) @ weights).sum()
    assert_allclose(model.loglike(params), expected, atol=1e-5)


def test_a_random_intercept_moves_causes_of_either_kind_the_same_way():
    """An exponential is a Weibull of shape 1 on the time scale, and one step on the hazard's."""
    frame = lifetimes(sd=0.5)
    by_time, by_hazard = (
        competing(frame, family={"a": smc.Weibull, "b": second}, groups="id").fit()
        for second in (smc.Exponential, (smc.Exponential, {"effect": "hazard"}))
    )
    assert_allclose(by_time.llf, by_hazard.llf)
    assert_allclose(by_time.bse.iloc[-1], by_hazard.bse.iloc[-1], 1e-5)


def test_no_shared_effect_is_nested_in_one(grouped):
    fit, frame, _ = grouped
    statistic, pvalue, _ = fit.compare_lr_test(competing(frame).fit())
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)


def test_the_expected_information_allows_for_masked_causes():
    """Two exponentials: the total rate is known from all failures, its shares from the unmasked."""
    frame = pd.DataFrame({"time": np.arange(1.0, 41), "cause": ["a", "b", "b", None, None] * 8})
    model = competing(frame, "Surv(time) ~ 1", family=smc.Exponential)
    variances = np.linalg.inv(model.expected_information(model.fit().params)).diagonal()
    shares = np.array([1, 2]) / 3
    assert_allclose(variances, (1 + (1 - shares) / (shares * 0.6)) / 40, 1e-6)


def test_a_bootstrap_warns_of_a_rare_cause():
    frame = lifetimes(80).sort_values("time").query("cause != 'none'")
    frame = frame.assign(cause=np.where(np.arange(len(frame)) % 6, "a", "b"))
    fit = competing(frame, "Surv(time) ~ 1").fit()
    with pytest.warns(smc.CoverageWarning, match="from one cause"):
        fit.conf_int(method="boot-t", reps=20, rng=0)
