"""EM, fixed points and the classical estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.estimators.power_series_em import _expected_draws
from tests.works import GUINEA, TOYS, melanoma, precipitation


def assert_em_meets_newton(model):
    em, newton = model.fit(method="em"), model.fit()
    assert em.status == "converged"
    assert len(em.trace) > 2
    assert np.diff(em.trace.llf).min() > -1e-10
    assert_allclose(em.llf, newton.llf, rtol=0, atol=1e-9)
    assert_allclose(em.params, newton.params, atol=2e-6)
    assert_allclose(em.cov_params(), np.linalg.inv(-model.hessian(em.params)), rtol=1e-5)


@pytest.mark.parametrize("end", [np.inf, 200])
@pytest.mark.parametrize(
    "cls", [smc.InverseWeibullPoisson, smc.InverseWeibullGeometric, smc.InverseWeibullLogarithmic]
)
def test_em_on_the_guinea_pigs(cls, end):
    assert_em_meets_newton(cls(smc.Tobit(GUINEA, None, end)))


@pytest.mark.parametrize(
    ("cls", "theta", "options"),
    [
        (smc.InverseWeibullBinomial, 3.0, {"m": 5}),
        (smc.InverseWeibullPoisson, 4.0, {}),
        (smc.WeibullGeometric, 0.8, {}),
        (smc.power_series(smc.InverseWeibull, {1: 1, 20: 1}), 1.0, {}),
    ],
)
def test_em_with_a_covariate_and_censoring_on_both_sides(cls, theta, options):
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = cls.distribution(scale=np.exp(0.3 * x), shape=2, theta=theta, **options).rvs(rng=rng)
    response = smc.Tobit(y, *np.quantile(y, [0.03, 0.9]))
    assert_em_meets_newton(cls(response, np.column_stack([x**0, x]), **options))


@pytest.mark.parametrize(
    ("cls", "theta"),
    [
        (smc.InverseWeibullPoisson, 4.0),
        (smc.InverseWeibullPoisson, -3.0),
        (smc.WeibullGeometric, 0.8),
    ],
)
def test_em_on_rows_of_every_kind(cls, theta):
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    y = cls.distribution(scale=np.exp(0.3 * x), shape=2, theta=theta).rvs(rng=rng)
    lower, upper = y * np.exp(rng.uniform(0, 0.3, (2, 400)) * [[-1], [1]])
    lower[:40], upper[:40] = y[:40], y[:40] * np.repeat([1, 1 + 1e-5], 20)
    lower[40:60], upper[60:80] = 0, np.inf
    assert_em_meets_newton(cls(smc.Interval(lower, upper), np.column_stack([x**0, x])))


def test_expected_draws_in_an_interval_equal_the_sum_over_the_counts():
    lower, upper = np.array([[0, 0.5, 1, 2], [0.7, 0.9, 3, np.inf]])
    model, z = smc.InverseWeibullPoisson(smc.Interval(lower, upper)), np.arange(1, 80)[:, None]
    base = stats.invweibull(2)
    joint = stats.poisson.pmf(z, 3) * (base.cdf(upper) ** z - base.cdf(lower) ** z)
    with np.errstate(all="ignore"):
        found = _expected_draws(model._spec.problem, np.array([0, np.log(2), np.arcsinh(3)]))
    assert_allclose(found, (z * joint).sum(0) / joint.sum(0))


def test_middle_censoring_em_with_covariates():
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=120), rng.integers(0, 3, 120)
    plan = smc.schemes.Middle(stats.expon(), stats.expon(scale=2))
    rows = plan.simulate(smc.Exponential.distribution(scale=np.exp(0.5 * x)), rng=rng)
    rows.loc[:9, "upper"] = np.inf
    design = np.column_stack([x**0, 1000 + x])
    response = smc.Interval(rows.lower, rows.upper)
    model = smc.Exponential(response, design, offset=x**2 / 10, freq_weights=counts)
    assert_em_meets_newton(model)
    assert_allclose(model.fit(method="em").params, model.fit().params, rtol=1e-8)


def test_em_reports_a_boundary_and_an_early_stop():
    with pytest.warns(smc.BoundaryWarning):
        assert smc.InverseWeibullLogarithmic(TOYS).fit(method="em").status == "boundary"
    with pytest.warns(ConvergenceWarning):
        assert smc.InverseWeibullGeometric(GUINEA).fit(method="em", maxiter=1).status == "failed"


@pytest.mark.parametrize(("width", "sure"), [(1, True), (30, False)])
def test_middle_censored_exponential(width, sure):
    plan = smc.schemes.Middle(stats.expon(), stats.expon(scale=width))
    rows = plan.simulate(smc.Exponential.distribution(scale=1), 80, rng=0)
    model, z = smc.Exponential.from_scheme(plan, rows), (rows.upper - rows.lower).to_numpy()
    root = optimize.brentq(
        lambda r: (z == 0).sum() / r - rows.lower.sum() + np.sum(z[z > 0] / np.expm1(r * z[z > 0])),
        0.1,
        3,
        xtol=1e-14,
    )
    for method in ("newton", "em", "fixed-point"):
        results = model.fit(method=method)
        assert results.parameters().estimate["rate"] == pytest.approx(root, abs=1e-8)
    assert results.mle_retvals["sure_to_converge"] is sure
    assert "sure to converge" in str(results.summary())


@pytest.mark.parametrize(
    ("limit", "mle", "llf", "wald", "ratio", "a", "approximate"),
    [
        (1.9, 0.778017, -32.952273, (0.49883, 1.05720), (0.52502, 1.08356), 32.73537, 0.777390),
        (1.5, 0.699264, -27.322765, (0.40149, 0.99704), (0.43463, 1.02902), 25.18197, 0.698981),
    ],
)
def test_half_logistic(limit, mle, llf, wald, ratio, a, approximate):
    model = precipitation(limit)
    for results in (model.fit(), model.fit(method="fixed-point")):
        assert_allclose(
            [results.parameters().estimate["rate"], results.llf], [mle, llf], rtol=0, atol=1e-6
        )
    for method, limits in (("wald-natural", wald), ("profile", ratio)):
        assert_allclose(
            results.parameters(method=method).loc["rate", ["lower", "upper"]], limits, atol=1e-5
        )
    row, failures = model.fit(estimator="amle").parameters().loc["rate"], 20 if limit == 1.9 else 15
    assert_allclose(
        [row.estimate, row.std_err**2],
        [approximate, approximate**2 / (failures + approximate**2 * a / 2)],
        atol=1e-6,
    )


def test_moment_type_estimators():
    model = smc.RandomCensoringExponential.from_formula("Censored(months) ~ 1", melanoma())
    y, i = np.sort(model.endog[:, 0]), np.arange(1, 31)

    def least_squares(weights):
        def misfit(p):
            return np.sqrt(weights) * (1 - np.exp(-(y - p[0]) / p[1]) - i / 31)

        return optimize.least_squares(misfit, [3, 10], xtol=1e-14, ftol=1e-14, gtol=1e-14).x

    gini = np.abs(y[:, None] - y).sum() / (30 * 29)
    for estimator, (threshold, mean) in {
        "moments": (y.mean() - y.std(), y.std()),
        "lmoments": (y.mean() - gini, gini),
        "ls": least_squares(1.0),
        "wls": least_squares(31**2 * 32 / (i * (31 - i))),
    }.items():
        results = model.fit(estimator=estimator)
        assert_allclose(
            results.parameters().estimate[:3], [3 * mean, 1.5 * mean, threshold], rtol=1e-6
        )
        assert results.bse.isna().all()
        assert "do not maximise" in str(results.summary())
        table = results.parameters(method="boot-p", reps=200, rng=0)
        assert (table.lower < table.upper).all()


def test_what_does_not_apply_says_what_does(frame):
    with pytest.raises(ValueError, match="'mle', 'mps', 'ls', 'wls', 'amle'"):
        precipitation(1.9).fit(estimator="moments")
    with pytest.raises(ValueError, match="'em' is not one of: 'newton', 'bfgs'"):
        smc.Weibull(frame.time).fit(method="em")
    with pytest.raises(ValueError, match="no covariates"):
        smc.Exponential.from_formula("time ~ x", frame).fit(method="fixed-point")
