"""``threshold=`` on a positive family."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc

FREE = {"threshold": "~ 1"}


def weibull(shape, size, seed=0):
    return stats.weibull_min(shape, 10, 2).rvs(size, random_state=np.random.default_rng(seed))


def profile(y, gaps):
    """The Weibull profile at each gap below the least value, from the equation of its shape."""
    out = []
    for gap in gaps:
        t = np.log(y - y.min() + gap)
        u = t - t.max()
        k = optimize.brentq(
            lambda k, u=u: 1 / k + u.mean() - np.average(u, weights=np.exp(k * u)), 1e-3, 1e7
        )
        out.append(len(y) * (np.log(k / np.exp(k * u).mean()) + k * u.mean() - 1) - t.sum())
    return np.array(out)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    x, g = rng.normal(size=150), rng.integers(2, size=150)
    t = -5 + 3 * g + np.exp(0.7 + 0.3 * x) * rng.weibull(3, 150)
    kind, width = np.arange(150) % 6, rng.uniform(0.1, 1, 150)
    lower = np.select([kind == 1, kind == 2, kind == 3], [t - width, -np.inf, t - width], t)
    upper = np.select([kind == 1, kind == 2, kind == 3], [np.inf, t + width, t + 0.1], t)
    entry = np.where(kind == 4, t - 3 * width, -np.inf)
    columns = {"x": x, "g": g, "t": t, "lower": lower, "upper": upper, "entry": entry}
    return pd.DataFrame(columns | {"count": 1 + kind % 2})


@pytest.mark.parametrize(
    ("cls", "theirs", "shape"),
    [
        (smc.Weibull, stats.weibull_min, 1.6),
        (smc.LogNormal, stats.lognorm, 0.7),
        (smc.Gamma, stats.gamma, 4),
    ],
)
def test_fit_and_distribution_agree_with_scipy(cls, theirs, shape):
    y = theirs(shape, 1, 2).rvs(80, random_state=np.random.default_rng(1))
    res, expected = cls(y, **FREE).fit(), theirs.fit(y, shape, loc=1, scale=2)
    values = res.parameters().estimate.iloc[:3]
    assert_allclose(values.iloc[[1, 2, 0]], expected, rtol=1e-3)
    assert -1e-12 < res.llf - theirs.logpdf(y, *expected).sum() < 1e-6
    ours, frozen = cls.distribution(**values), theirs(*values.iloc[[1, 2, 0]])
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(ours, name)([-9, 2, 4]), getattr(frozen, name)([-9, 2, 4]))
    assert_allclose(ours.stats("mvsk"), frozen.stats("mvsk"), rtol=1e-7)
    assert_allclose(ours.support(), frozen.support())


@pytest.mark.filterwarnings("ignore::smcensored.BoundaryWarning")
def test_the_status_is_that_of_a_fine_profile():
    seen = set()
    for seed in range(24):
        y = weibull([1.2, 1.4, 30][seed % 3], 15, seed)
        values = profile(y, np.ptp(y) * np.geomspace(1e-7, 300, 100))
        peaks = values[1:-1][(np.diff(values)[:-1] > 0) & (np.diff(values)[1:] < 0)]
        expected = "converged" if len(peaks) else "boundary" if values[-1] > values[-2] else "none"
        seen.add(expected)
        if expected == "none":
            with pytest.raises(smc.NoMLEError, match="estimator='mps'"):
                smc.Weibull(y, **FREE).fit()
            continue
        res = smc.Weibull(y, **FREE).fit()
        assert res.status == expected
        assert not len(peaks) or -1e-9 < res.llf - peaks.max() < 1e-2
    assert len(seen) == 3


@pytest.mark.parametrize("estimator", ["mle", "mps", "wls"])
@pytest.mark.parametrize(("unit", "origin"), [(1, 1e6), (1e-6, 0), (1e8, -1e10)])
def test_units_and_origin_do_not_matter(estimator, unit, origin):
    y = weibull(2, 50)
    first, second = (
        smc.Weibull(v, **FREE).fit(estimator=estimator).params for v in (y, y * unit + origin)
    )
    back = [second[0] - np.log(unit), second[1], (second[2] - origin) / unit]
    assert_allclose(back, first, atol=1e-5)


def test_every_kind_of_row_with_covariates_on_the_threshold(data):
    res = smc.Weibull.from_formula(
        "Interval(lower, upper) ~ x", data, threshold="~ g", entry="entry", freq_weights="count"
    ).fit()

    def loglike(p):
        d = stats.weibull_min(np.exp(p[2]), p[3] + p[4] * data.g, np.exp(p[0] + p[1] * data.x))
        own = np.where(data.lower == data.upper, d.pdf(data.t), d.sf(data.lower) - d.sf(data.upper))
        return np.log(own / d.sf(data.entry)) @ data["count"]

    assert res.converged
    assert_allclose(res.llf, loglike(res.params.values))
    assert_allclose(approx_fprime(res.params.values, loglike, centered=True), 0, atol=1e-4)


LINDLEY = smc.define_family(
    "Lindley",
    parameters={"theta": (0, np.inf)},
    logpdf=lambda y, theta: 2 * np.log(theta) - np.log1p(theta) + np.log1p(y) - theta * y,
    logsf=lambda y, theta: np.log1p(theta * y / (1 + theta)) - theta * y,
)


@pytest.mark.parametrize(
    ("cls", "form"),
    [
        (smc.LogLogistic, {"effect": "hazard"}),
        (smc.Weibull, {"cure": "~ 1"}),
        (smc.Gamma, {}),
        (LINDLEY, {}),
    ],
)
def test_derivatives(data, cls, form):
    model = cls.from_formula("Interval(lower, upper) ~ x", data, threshold="~ g", **form)
    start = {"threshold_Intercept": -5.3, "threshold_g": 3}
    p = np.array([start.get(name, 0.3) for name in model.exog_names])
    assert_allclose(model.score(p), approx_fprime(p, model.loglike, centered=True), rtol=1e-5)
    expected = approx_fprime(p, model.score, centered=True)
    assert_allclose(model.hessian(p), expected, rtol=1e-4, atol=1e-3)


def test_a_fixed_threshold_is_a_change_of_origin():
    y = weibull(0.7, 40)
    res, plain = smc.Weibull(y, fixed={"threshold": 10}).fit(), smc.Weibull(y - 10).fit()
    assert_allclose(res.conf_int(method="profile"), plain.conf_int(method="profile"), atol=1e-5)
    assert_allclose([res.llf, *res.bse], [plain.llf, *plain.bse], rtol=1e-6)
    with pytest.raises(smc.DataError, match="below every failure"):
        smc.Weibull(y, fixed={"threshold": 11}).fit()


@pytest.mark.parametrize("formula", ["~ 1", "~ g"])
def test_a_density_that_jumps_has_its_maximum_on_the_first_failure(data, formula):
    res, expected = (
        cls.from_formula("t ~ 1", data, threshold=formula).fit()
        for cls in (smc.Exponential, smc.TwoParameterExponential)
    )
    assert res.converged
    assert_allclose(res.params, expected.params, atol=1e-5)
    assert np.isnan(res.bse.iloc[1])


def test_only_limits_that_hold_are_given():
    y = weibull(3, 100)
    res = pickle.loads(pickle.dumps(smc.Weibull(y, **FREE).fit()))
    assert np.isnan([*res.conf_int()[2], res.pvalues[2]]).all()
    assert np.isfinite(res.conf_int()[:2]).all()
    assert res.get_prediction(which="sf", at=5).summary_frame().ci_lower.isna().all()
    limits = res.conf_int(method="profile")[2]
    assert_allclose(2 * (res.llf - profile(y, y.min() - limits)), stats.chi2.isf(0.05, 1), 1e-4)
    with pytest.warns(UserWarning, match="method='profile'"):
        assert np.isnan(res.conf_int(method="boot-t", reps=20, rng=0)).all()


def test_a_region_that_takes_in_the_first_failure_points_to_spacings():
    model = smc.Weibull(weibull(1.4, 20, 1), **FREE)
    with pytest.warns(UserWarning, match="estimator='mps'"):
        assert np.isnan(model.fit().conf_int(method="profile")).all()
    lower, upper = model.fit(estimator="mps").conf_int(method="profile")[2]
    assert lower < 10 < upper < model.endog.min()


def test_a_study_keeps_the_samples_that_have_no_mle():
    truth = {"scale": 1, "shape": 1.1, "threshold": 5}
    table = smc.monte_carlo(
        smc.Weibull, truth, n=20, reps=30, estimators=["mle", "mps"], rng=0, **FREE
    ).summary()
    left_out = table.groupby("estimator").left_out.max()
    assert left_out["mle"] > 10 > left_out["mps"]


def test_compare_gives_each_family_a_threshold():
    y = weibull(3, 40)
    table = smc.compare("y ~ 1", {"y": y}, [smc.Weibull, smc.LogNormal], **FREE)
    assert_allclose(table.llf["Weibull"], smc.Weibull(y, **FREE).fit().llf)
    assert (table.k == 3).all()


def test_refusals():
    y = weibull(3, 30)
    with pytest.raises(ValueError, match="real line does not go with threshold="):
        smc.Normal(y, **FREE)
    with pytest.raises(ValueError, match="has an end does not go with threshold="):
        smc.from_scipy(stats.pareto)(y, **FREE)
    with pytest.raises(ValueError, match="no time scale does not go with threshold="):
        smc.GompertzPH(y, **FREE)
    with pytest.raises(ValueError, match="needs a free intercept"):
        smc.Weibull(y, exog_threshold=np.arange(30.0)).fit()
