"""The product of spacings and rank regression."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from smcensored.schemes import TypeII

TIMES = np.array([10.0, 30, 45, 49, 82, 90, 96, 100])
FAILED = np.array([0, 1, 0, 1, 1, 1, 1, 0], bool)
# Each is (reverse rank * the last + 9) / (reverse rank + 1).
POSITIONS = (np.array([1.125, 2.4375, 3.75, 5.0625, 6.375]) - 0.3) / 8.4
Y = stats.weibull_min(1.5, 0, 2).rvs(40, random_state=np.random.default_rng(0))


def minimum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize("y", [Y, np.ceil(Y * 4) / 4], ids=["distinct", "tied"])
@pytest.mark.parametrize("shifted", [False, True])
def test_spacings_agree_with_scipy(y, shifted):
    values, counts = np.unique(y, return_counts=True)
    model = smc.Weibull(values, freq_weights=counts, threshold=shifted)
    scale, shape, *threshold = model.fit(estimator="mps").parameters().estimate
    bounds = {"c": (0.1, 9), "scale": (0.1, 9), "loc": (-5, y.min()) if shifted else (0, 0)}

    def polish(function, bounds, **_):
        return minimum(function, [1.5, -0.1, 2]) if shifted else _held(function)

    expected = stats.fit(stats.weibull_min, y, bounds, method="mse", optimizer=polish).params
    assert_allclose([shape, sum(threshold), scale], expected, atol=1e-5)


def _held(function):
    found = minimum(lambda p: function([p[0], 0, p[1]]), [1.5, 2])
    found.x = np.insert(found.x, 1, 0)
    return found


def test_spacings_with_censored_rows():
    def cost(p):
        d = stats.lognorm(np.exp(p[1]), scale=np.exp(p[0]))
        spacings = np.diff([0, *d.cdf(TIMES[FAILED]), 1])
        return -np.log(spacings).sum() - d.logsf(TIMES[~FAILED]).sum()

    res = smc.LogNormal(smc.Surv(TIMES, FAILED)).fit(estimator="mps")
    assert_allclose(res.params, minimum(cost, [4, 0]).x, atol=1e-6)


@pytest.mark.parametrize("estimator", ["ls", "wls"])
@pytest.mark.parametrize(
    ("cls", "paper", "sign"), [(smc.Weibull, stats.gumbel_l, 1), (smc.LogNormal, stats.norm, -1)]
)
def test_rank_regression_is_a_line_through_adjusted_ranks(cls, paper, sign, estimator):
    z = paper.ppf(POSITIONS)
    weights = paper.pdf(z) / np.sqrt(POSITIONS * (1 - POSITIONS)) if estimator == "wls" else None
    slope, intercept = np.polyfit(np.log(TIMES[FAILED]), z, 1, w=weights)
    res = cls(smc.Surv(TIMES[::-1], FAILED[::-1])).fit(estimator=estimator)
    assert_allclose(res.params, [-intercept / slope, sign * np.log(slope)], rtol=1e-8)
    assert np.isnan(res.bse).all()


def test_a_threshold_by_ranks_gives_the_straightest_line():
    z = stats.gumbel_l.ppf((np.arange(1, 41) - 0.3) / 40.4)
    best = minimum(lambda c: -np.corrcoef(np.log(np.sort(Y) - c), z)[0, 1], [-0.1])
    assert_allclose(smc.Weibull(Y, threshold="~ 1").fit(estimator="ls").params[2], best.x, 1e-4)


@pytest.mark.parametrize("estimator", ["mps", "ls", "wls"])
def test_a_large_sample_with_a_threshold_and_a_cure_gives_the_truth(estimator):
    truth = {"scale": 2, "shape": 1.5, "threshold": -4, "cure": 0.3}
    y = smc.Weibull.distribution(**truth).ppf((np.arange(400) + 0.5) / 400)
    model = smc.Weibull(smc.Surv(np.minimum(y, 6), y < 6), threshold="~ 1", cure="~ 1")
    values = model.fit(estimator=estimator).parameters().estimate
    assert_allclose(values[list(truth)], list(truth.values()), rtol=0.04)


@pytest.mark.parametrize("estimator", ["mps", "wls"])
def test_what_follows_a_fit(estimator):
    res = pickle.loads(pickle.dumps(smc.Weibull(Y).fit(estimator=estimator)))
    lower, upper = res.conf_int(method="boot-p", reps=100, rng=0).T
    assert ((lower < np.log([2, 1.5])) & (np.log([2, 1.5]) < upper)).all()
    assert (res.gof(50, rng=0).pvalue > 0.01).all()
    table = smc.monte_carlo(
        smc.Weibull, {"scale": 2, "shape": 1.5}, TypeII(80), 100, 100, [estimator], rng=0
    ).summary()
    assert (table.bias.abs() < 0.08).all()


def test_refusals_say_what_applies():
    with pytest.raises(ValueError, match=r"no covariates.*default fit\(\)"):
        smc.Weibull(Y, np.c_[np.ones(40), np.arange(40)]).fit(estimator="mps")
    with pytest.raises(ValueError, match="'mps' takes any"):
        smc.Weibull(smc.Interval(Y, Y + 1)).fit(estimator="ls")
    with pytest.raises(smc.NoMLEError):
        smc.Weibull(smc.Surv([1.0, 2, 3], [1, 0, 0])).fit(estimator="ls")
