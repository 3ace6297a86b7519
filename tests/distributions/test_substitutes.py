"""Derived parameters as inputs: of a distribution, a fixed value and a study."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc
from tests.works import GUINEA, TOYS

RCE = smc.RandomCensoringExponential


def test_distributions():
    y, alpha = np.array([[0.5], [3]]), np.array([1, 4])
    assert_allclose(smc.HalfLogistic.distribution(rate=3).cdf(y), np.tanh(3 * y / 2))
    base = np.exp(-alpha * y**-2.0)
    found = smc.InverseWeibullGeometric.distribution(alpha=alpha, shape=2, theta=0.5)
    assert_allclose(found.cdf(y), base / (2 - base))
    found = smc.Exponential.distribution(rate=2, effect="odds", relative_odds=1, cure=0.25)
    assert_allclose(found.sf(y), 0.25 + 0.75 * np.exp(-2 * y))
    found = RCE.distribution(mtsf=3, failure_probability=0.6, hazard=0.5)
    assert_allclose(list(found.parameters.values()), [2, 3, 1])


def test_a_fixed_rate_is_a_fixed_scale():
    first, second = (
        smc.TwoParameterExponential(TOYS, fixed=fixed).fit().parameters()
        for fixed in ({"rate": 0.25}, {"scale": 4})
    )
    assert_allclose(first, second)


@pytest.mark.parametrize(("y", "alpha"), [(TOYS, 3.0), (GUINEA, 2.0), (GUINEA, 1e5)])
def test_alpha_held_beside_a_free_shape(y, alpha):
    def llf(shape):
        return (np.log(alpha * shape) - (shape + 1) * np.log(y) - alpha * y**-shape).sum()

    best = optimize.minimize_scalar(
        lambda c: -llf(c), bounds=(0.05, 5), method="bounded", options={"xatol": 1e-10}
    ).x
    ends = [
        optimize.brentq(lambda c: llf(best) - llf(c) - stats.chi2.ppf(0.95, 1) / 2, best, far)
        for far in (best / 2, best * 2)
    ]
    error = (len(y) / best**2 + alpha * (y**-best * np.log(y) ** 2).sum()) ** -0.5
    results = pickle.loads(pickle.dumps(smc.InverseWeibull(y, fixed={"alpha": alpha}).fit()))
    table = results.parameters(method="profile")
    assert_allclose([results.llf, *table.loc["shape"]], [llf(best), best, error, *ends], rtol=1e-5)
    scales = np.sort(alpha ** (1 / np.array([best, *ends])))
    assert_allclose(table.loc["scale", ["lower", "estimate", "upper"]], scales, rtol=1e-4)
    assert_allclose(table.loc["alpha"], [alpha, 0, alpha, alpha])
    fitted = pickle.loads(pickle.dumps(results.get_distribution()))
    assert_allclose(fitted.logpdf(y).sum(), results.llf)
    assert smc.InverseWeibull(y).fit().compare_lr_test(results)[2] == 1


@pytest.mark.parametrize("keywords", [{}, {"cure": "~ 1"}, {"shape": "~ x"}])
def test_derivatives_under_a_held_alpha(frame, keywords):
    formula = "Interval(time, np.where(event, time + (x > 0), np.inf)) ~ 1"
    model = smc.InverseWeibullPoisson.from_formula(formula, frame, fixed={"alpha": 3}, **keywords)
    at = np.linspace(0.1, 0.3, model.nparams)
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-6)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-5)


def test_alpha_held_at_its_estimate_gives_the_best_mode():
    results = smc.InverseWeibullGeometric(GUINEA, fixed={"alpha": 723.537}).fit()
    assert_allclose(results.parameters().estimate[["shape", "theta"]], [2.48096, 0.983808], 1e-5)


def test_studies():
    first, second = (
        smc.monte_carlo(smc.HalfLogistic, truth, n=10, reps=20, rng=0).summary()
        for truth in ({"rate": 4}, {"scale": 0.25})
    )
    assert_allclose(first.mse, second.mse)
    kinds = ["wald", "profile", "boot-p", "boot-t", "bca"]
    table = smc.monte_carlo(
        smc.InverseWeibull,
        {"shape": 2},
        n=40,
        reps=300,
        intervals=kinds,
        boot_reps=79,
        fixed={"alpha": 9},
        rng=0,
        progress=False,
    ).summary()
    assert_allclose(table.true, np.repeat([2, 3], 5))
    assert (np.abs(table.coverage - 0.95) < 0.04).all()


def test_refusals(frame):
    with pytest.raises(ValueError, match="scale and rate both set scale"):
        smc.Exponential.distribution(scale=1, rate=1)
    with pytest.raises(ValueError, match="scale and alpha both set scale"):
        smc.InverseWeibull(TOYS, fixed={"scale": 1, "alpha": 1})
    with pytest.raises(ValueError, match=r"alpha must lie inside \(0.0, inf\)"):
        smc.InverseWeibull(TOYS, fixed={"alpha": -1})
    with pytest.raises(ValueError, match="rate must lie inside"):
        smc.monte_carlo(smc.Exponential, {"rate": 0}, n=5)
    with pytest.raises(TypeError, match="alpha for scale"):
        smc.InverseWeibull.distribution(rate=1, shape=2)
    with pytest.raises(ValueError, match="only beside one value of scale"):
        smc.TwoParameterExponential(TOYS, fixed={"mtsf": 4})
    with pytest.raises(smc.DataError, match="alpha is fixed"):
        smc.InverseWeibull.from_formula("time ~ x", frame, fixed={"alpha": 2})
    with pytest.raises(smc.DataError, match="only together with shape"):
        smc.InverseWeibull.from_formula("time ~ 1", frame, offset="x", fixed={"alpha": 2})
