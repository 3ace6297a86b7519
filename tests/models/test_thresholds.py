"""The exponential families with a threshold."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from tests.families import censor
from tests.tools import assert_rate
from tests.works import random_censoring

TPE = smc.TwoParameterExponential


@pytest.mark.parametrize(
    ("name", "estimates", "criteria", "threshold", "scale", "duration", "at_zero"),
    [
        (
            "melanoma",
            (34.3, 17.15, 3.9),
            (122.1914, 250.3828, 254.5864),
            (2.3491, 3.89),
            (12.295, 56.305),
            49.5760,
            130.9963,
        ),
        (
            "pads",
            (37, 127.444444, 22.6),
            (195.5676, 397.1352, 402.2018),
            (19.7553, 22.5814),
            (23.637, 50.363),
            145.2872,
            218.8147,
        ),
    ],
)
def test_random_censoring(name, estimates, criteria, threshold, scale, duration, at_zero):
    results = random_censoring(name).fit()
    table, (theta, lam, mu) = results.parameters(method="wald-natural"), estimates
    assert_allclose(table.estimate[:3], estimates)
    assert_allclose([-results.llf, results.aic, results.bic], criteria, rtol=0, atol=6e-5)
    assert_allclose(table.loc["scale", ["lower", "upper"]], scale, atol=6e-4)
    for method in ("wald", "exact", "profile"):
        assert_allclose(
            results.parameters(method=method).loc["threshold", ["lower", "upper"]],
            threshold,
            atol=6e-5,
        )
    assert table.std_err["threshold"] == pytest.approx(1 / (results.nobs * (1 / theta + 1 / lam)))
    assert np.isnan(np.asarray(results.pvalues)[2])
    derived = table.estimate[["mtsf", "hazard", "failure_probability", "expected_test_time"]]
    assert_allclose(derived, [mu + theta, 1 / theta, lam / (lam + theta), duration], rtol=2e-6)
    assert_allclose(results.predict(which="sf", at=30), np.exp(-(30 - mu) / theta))
    assert -random_censoring(name, fixed={"threshold": 0}).fit().llf == pytest.approx(
        at_zero, abs=6e-5
    )
    summary = str(results.summary())
    results.remove_data()
    assert str(pickle.loads(pickle.dumps(results)).summary()) == summary


def test_distribution_equals_scipy():
    ours, theirs, y = (
        TPE.distribution(scale=2, threshold=-3),
        stats.expon(-3, 2),
        np.array([-4, -3, -2.5, 60]),
    )
    for name in ("pdf", "cdf", "logsf"):
        assert_allclose(getattr(ours, name)(y), getattr(theirs, name)(y))
    assert_allclose(
        [ours.mean(), ours.var(), ours.mode(), ours.entropy(), ours.mean_residual_life(-5)],
        [-1, 4, -3, theirs.entropy(), 4],
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("size", [8, 300, 5000])
def test_threshold_regression_is_the_linear_program(size, unit):
    rng = np.random.default_rng(size)
    design = np.column_stack([np.ones(size), rng.normal(size=(size, 2))])
    y = design @ [5, 1, -1] + rng.exponential(2, size)
    best = optimize.linprog(-design.sum(0), design, y, bounds=(None, None)).x
    scale = np.mean(y - design @ best)
    results = TPE(y * unit, exog_threshold=design).fit()
    assert_allclose(results.params[1:] / unit, best, atol=1e-7)
    assert results.llf == pytest.approx(-size * np.log(scale * unit) - size, abs=1e-6)
    assert results.model.loglike(results.params) == pytest.approx(results.llf)
    assert results.bse[0] == pytest.approx(size**-0.5, rel=1e-3)
    assert np.isnan([results.bse[1:], results.pvalues[1:], *results.conf_int()[1:].T]).all()


@pytest.mark.parametrize("kind", ["right", "left", "interval", "grouped", "status", "mixed"])
@pytest.mark.parametrize("seed", range(3))
def test_any_censoring_reaches_the_maximum(kind, seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(150), rng.uniform(size=150)])
    y = 3 + design[:, 1] + rng.exponential(np.exp(0.5 * design[:, 1]))
    model = TPE(
        smc.Interval(*censor(y, kind, 0.3, rng, stats.expon(3, 2).ppf)),
        design,
        exog_threshold=design,
    )
    results = model.fit()
    for start in ([0, 0.5, 2.5, 1], results.params - [0, 0, 0.01, 0]):
        rival = optimize.minimize(
            lambda p: min(-model.loglike(p), 1e9),
            start,
            method="Nelder-Mead",
            options={"maxfev": 300},
        )
        assert -rival.fun < results.llf + 1e-6
    assert np.isfinite(results.bse[:2]).all()
    assert np.isnan(results.conf_int()[2:]).all()
    assert "no Wald statistics" in str(results.summary())


@pytest.mark.parametrize(
    ("scheme", "method"),
    [
        (smc.schemes.TypeII(6), "exact"),
        (smc.schemes.TypeI(4), "wald"),
        (smc.schemes.Random(stats.uniform(0, 10)), "wald"),
    ],
    ids=repr,
)
def test_coverage_of_the_pivot(scheme, method):
    study = smc.monte_carlo(
        TPE, {"scale": 2, "threshold": 1}, scheme, 20, 8000, intervals=[method], rng=0
    )
    table = study.summary().set_index("parameter").coverage
    assert_allclose(
        table[["threshold", "scale"] if method == "exact" else "threshold"], 0.95, atol=0.008
    )


def test_coverage_of_the_exact_threshold_under_random_censoring():
    truth = {"scale": 2, "censoring_scale": 3, "threshold": 1}
    study = smc.monte_carlo(
        smc.RandomCensoringExponential, truth, n=25, reps=8000, intervals=["exact"], rng=0
    )
    row = study.summary().set_index("parameter").loc["threshold"]
    assert row.coverage == pytest.approx(0.95, abs=0.008)
    assert abs(row.bias - 1.2 / 25) < 3.3 * row.bias_se


def test_coverage_of_boot_t_for_a_threshold_regression():
    rng, hits = np.random.default_rng(0), []
    design = np.column_stack([np.ones(30), rng.uniform(size=30)])
    for _ in range(40):
        y, end = design @ [1, 2] + rng.exponential(size=30), rng.uniform(2, 8, 30)
        results = TPE(smc.Surv(np.minimum(y, end), y <= end), exog_threshold=design).fit()
        limits = results.conf_int(0.2, [1, 2], "boot-t", reps=59, rng=rng)
        hits.append((limits[:, 0] < [1, 2]) & (limits[:, 1] > [1, 2]))
    assert_rate(hits, 0.8)
    with pytest.warns(UserWarning, match="do not hold"):
        assert np.isnan(results.conf_int(method="boot-p", reps=20, rng=0)[1:]).all()


def test_refusals(frame):
    with pytest.raises(smc.DataError, match="interval-censored rows"):
        smc.RandomCensoringExponential(smc.Interval([1, 2, 3], [1, 4, np.inf]))
    with pytest.raises(smc.NoMLEError, match="No row is censored"):
        smc.RandomCensoringExponential([1, 2, 4]).fit()
    with pytest.raises(smc.DataError, match="fixed threshold"):
        TPE([1, 2, 4], fixed={"threshold": 1.5}).fit()
    with pytest.raises(smc.NoMLEError, match="equal"):
        TPE([2, 2]).fit()


@pytest.mark.filterwarnings("ignore:.*limits do not hold")
@pytest.mark.parametrize("method", ["wald", "exact", "profile", "boot-t"])
def test_survival_just_below_the_threshold_is_not_certain(method):
    limits = (
        TPE([12, 13, 15, 19, 26])
        .fit()
        .get_prediction({}, "sf", [-100, 11], method=method)
        .conf_int()
    )
    assert_allclose(limits, [[1, 1], [np.nan, np.nan]])


def test_a_skewed_covariate_gives_the_same_fit_on_the_hazard_as_on_time():
    rng = np.random.default_rng(3)
    x = rng.lognormal(0, 0.8, 80)
    frame = {"x": x, "t": 10 + rng.exponential(np.exp(2 - 0.3 * x))}
    by_time, by_hazard = (
        smc.TwoParameterExponential.from_formula("t ~ x", frame, effect=effect).fit()
        for effect in (None, "hazard")
    )
    assert_allclose(by_hazard.llf, by_time.llf, 1e-6)
    for fit in (by_time, by_hazard):
        assert_allclose(fit.hazard_ratios().estimate, np.exp(-by_time.params["x"]), 1e-4)
