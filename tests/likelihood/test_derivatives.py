"""The likelihood against one written with scipy.stats, and the Laplace against its LP."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from tests.families import censor
from tests.tools import assert_rate

SCIPY = {
    smc.Weibull: lambda a, b: stats.weibull_min(np.exp(b), scale=np.exp(a)),
    smc.LogNormal: lambda a, b: stats.lognorm(np.exp(b), scale=np.exp(a)),
    smc.Logistic: lambda a, b: stats.logistic(a, np.exp(b)),
    smc.Gamma: lambda a, b: stats.gamma(np.exp(b), scale=np.exp(a)),
}


@pytest.mark.parametrize("cls", SCIPY)
@pytest.mark.parametrize("sides", ["left", "right", "both"])
def test_truncated_fit_equals_scipy_likelihood(cls, sides):
    rng, make = np.random.default_rng(3), SCIPY[cls]
    x, offset = rng.normal(size=(2, 400)) * 0.3
    y, base = make(x + offset, 0.3).rvs(random_state=rng), make(0, 0.3)
    start = base.ppf(rng.uniform(0, 0.3, 400)) if sides != "right" else np.full(400, -np.inf)
    stop = base.ppf(rng.uniform(0.9, 1, 400)) if sides != "left" else np.full(400, np.inf)
    x, offset, y, start, stop = (a[(y > start) & (y < stop)] for a in (x, offset, y, start, stop))
    lower, upper = censor(y, "mixed", 0.3, rng, base.ppf)
    # A censoring time before entry would say that the unit left before it came.
    lower = np.where(upper == np.inf, np.maximum(lower, start), lower)
    counts = rng.integers(1, 4, len(y))

    def loglike(p):
        law = make(p[0] + p[1] * x + offset, p[2])
        inside = law.cdf(np.minimum(upper, stop)) - law.cdf(np.maximum(lower, start))
        each = np.where(lower == upper, law.pdf(y), inside) / (law.cdf(stop) - law.cdf(start))
        return counts @ np.log(each)

    design = np.column_stack([np.ones(len(x)), x])
    results = cls(
        smc.Interval(lower, upper),
        design,
        entry=start,
        right_truncation=stop,
        freq_weights=counts,
        offset=offset,
    ).fit()
    rival = optimize.minimize(lambda p: -loglike(p) / len(y), [0, 1, 0.3], tol=1e-8)
    assert_allclose(results.llf, loglike(results.params), rtol=1e-10)
    assert_allclose(results.params, rival.x, atol=1e-4)
    assert results.llf > -rival.fun * len(y) - 1e-7


def test_row_forty_deviations_out_and_interval_1e_12_wide():
    model = smc.Normal(smc.Interval([40, -np.inf, 40, 1, 0], [np.inf, -40, 41, 1 + 1e-12, 0]))
    with mp.workdps(500):
        tail = mp.ncdf(-40)
        expected = [tail, tail, tail - mp.ncdf(-41), mp.ncdf(1 + 1e-12) - mp.ncdf(1), mp.npdf(0)]
        expected = [float(mp.log(p)) for p in expected]
    assert_allclose(model.loglikeobs([0, 0]), expected, rtol=1e-13)


def test_fixed_shape_is_a_closed_form(frame):
    results = smc.Weibull.from_formula("Surv(time, event) ~ 1", frame, fixed={"shape": 2}).fit()
    events = frame.event.sum()
    assert_allclose(results.params, np.log((frame.time**2).sum() / events) / 2)
    assert_allclose(results.bse, 0.5 / np.sqrt(events), rtol=1e-6)
    assert results.aic == pytest.approx(-2 * results.llf + 2)


@pytest.mark.parametrize("size", [11, 200, 2000])
def test_uncensored_laplace_is_the_linear_program(size):
    rng = np.random.default_rng(size)
    design = np.column_stack([np.ones(size), rng.normal(size=(size, 3))])
    y = design @ [1, 2, 0, -1] + rng.laplace(size=size)
    dual = optimize.linprog(-y, A_eq=design.T, b_eq=np.zeros(4), bounds=(-1, 1))
    results, scale = smc.Laplace(y, design).fit(), -dual.fun / size
    assert_allclose(results.params, [*-dual.eqlin.marginals, np.log(scale)], atol=1e-7)
    assert_allclose(
        results.cov_params()[:4, :4], scale**2 * np.linalg.inv(design.T @ design), 1e-6, 1e-12
    )


def test_censored_laplace_with_a_scale_formula_is_the_maximum():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(60), rng.normal(size=60)])
    y = design @ [1, 1] + rng.laplace(size=60) * np.exp(0.3 * design[:, 1])
    model = smc.Laplace(smc.Tobit(y, None, 2.0), design, exog_scale=design)
    results = model.fit()
    for start in results.params + rng.normal(0, 0.1, (3, 4)):
        rival = optimize.minimize(
            lambda p: -model.loglike(p), start, method="Nelder-Mead", tol=1e-9
        )
        assert -rival.fun <= results.llf + 1e-8


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_coverage_of_the_censored_laplace(cov_type):
    rng, truth, hits = np.random.default_rng(5), np.array([0, 1, 0]), []
    design = np.column_stack([np.ones(400), rng.normal(size=400)])
    for _ in range(200):
        y, end = design[:, 1] + rng.laplace(size=400), rng.normal(1.2, 1, 400)
        results = smc.Laplace(smc.Surv(np.minimum(y, end), y <= end), design).fit(cov_type=cov_type)
        limits = results.conf_int()
        hits.append((limits[:, 0] < truth) & (truth < limits[:, 1]))
    assert_rate(hits, 0.95)


def test_many_rows_reach_the_same_maximum_as_their_counts():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(500), rng.normal(size=(500, 2))])
    y, seen = np.exp(design[:, 1]) * rng.weibull(2, 500), rng.random(500) < 0.7
    counted = smc.Weibull(smc.Surv(y, seen), design, freq_weights=np.full(500, 200)).fit()
    repeated = smc.Weibull(smc.Surv(y.repeat(200), seen.repeat(200)), design.repeat(200, 0)).fit()
    assert_allclose(repeated.params, counted.params, atol=1e-8)
    assert_allclose(repeated.bse, counted.bse, rtol=1e-4)
