"""The methods that statsmodels users expect, and predictions."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from tests.tools import FORMULA, assert_same_fit, weibull


@pytest.mark.parametrize(
    "options",
    [{}, {"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) // 6}}],
)
def test_exponential_equals_the_poisson_glm(frame, options):
    ours = smc.Exponential.from_formula(FORMULA, frame).fit(**options)
    exposure = frame.time.to_numpy()  # the robust errors of statsmodels 0.14 fail on a Series
    glm = sm.GLM(frame.event, ours.model.exog, sm.families.Poisson(), exposure=exposure)
    theirs = glm.fit(tol=1e-13, **options)
    assert_allclose(ours.params, -theirs.params, rtol=1e-7)
    assert_allclose(
        (ours.cov_params() - theirs.cov_params().to_numpy()) / np.outer(ours.bse, ours.bse),
        0,
        atol=1e-6,
    )
    assert_allclose(ours.pvalues, theirs.pvalues, rtol=1e-4)
    assert_allclose(ours.confint(0.1), -theirs.conf_int(0.1).to_numpy()[:, ::-1], rtol=1e-5)
    assert_allclose(ours.hazard_ratios().estimate, np.exp(theirs.params[1:]), rtol=1e-6)
    assert (ours.df_model, ours.df_resid) == (theirs.df_model, theirs.df_resid)


def test_uncensored_normal_equals_least_squares(frame):
    ours = smc.Normal.from_formula("time ~ 0 + x + z", frame).fit()
    theirs = sm.OLS(frame.time, frame[["x", "z"]]).fit()
    assert_allclose(
        [ours.llf, ours.aic, ours.bic], [theirs.llf, theirs.aic + 2, theirs.bic + np.log(120)]
    )
    assert ours.aicc == pytest.approx(ours.aic + 24 / 116)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "cluster"])
def test_counts_are_rows_in_every_covariance(frame, cov_type):
    frame = frame.assign(site=np.arange(120) // 6, k=frame.k - 1)
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "site"} if cov_type == "cluster" else None,
    }
    counted = smc.Weibull.from_formula(FORMULA, frame, freq_weights="k").fit(**options)
    repeated = smc.Weibull.from_formula(FORMULA, frame.loc[frame.index.repeat(frame.k)]).fit(
        **options
    )
    assert_same_fit(counted, repeated)
    assert_allclose(
        [counted.nobs, counted.bic, counted.llnull], [repeated.nobs, repeated.bic, repeated.llnull]
    )


def test_sampling_weights(frame):
    results = weibull(frame, sample_weights="z")
    assert_same_fit(results, weibull(frame, sample_weights=frame.z * 1e6))
    plain = smc.Weibull.from_formula(FORMULA, frame)
    scores = plain.score_obs(results.params) * frame.z.to_numpy()[:, None]
    bread = np.linalg.inv(
        approx_fprime(
            results.params.to_numpy(), lambda p: frame.z @ plain.score_obs(p), centered=True
        )
    )
    assert results.cov_type == "HC0"
    assert_allclose(results.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-5)


@pytest.mark.parametrize("method", ["bfgs", "nm", "lbfgs", "powell"])
def test_optimisers_of_statsmodels(frame, method):
    model = smc.Weibull.from_formula(FORMULA, frame, freq_weights=np.full(120, 1000))
    assert_same_fit(model.fit(method=method), model.fit())


def test_likelihood_ratios(frame):
    full, null = weibull(frame), weibull(frame, "Surv(time, event) ~ 1")
    assert_allclose(full.compare_lr_test(null), [full.llr, full.llr_pvalue, 3])
    with pytest.raises(ValueError, match="different data"):
        full.compare_lr_test(weibull(frame[1:], "Surv(time, event) ~ 1"))
    with pytest.raises(ValueError, match="not nested"):
        null.compare_lr_test(full)
    assert "shape_Intercept" in str(summary_col([full, null], stars=True))


def test_ratios(frame):
    results = weibull(frame)
    rows = {"x": [0, 1], "g": ["a", "a"]}
    median, hazard = results.predict(rows, "median"), results.predict(rows, "hazard", 3)
    assert results.time_ratios().estimate["x"] == pytest.approx(median[1] / median[0])
    assert results.hazard_ratios().estimate["x"] == pytest.approx(hazard[1] / hazard[0])
    assert "hazard ratio" in str(results.summary())
    with pytest.raises(ValueError, match="not proportional"):
        weibull(frame, shape="~ g").hazard_ratios()


def test_no_public_attribute_is_broken(frame):
    results = weibull(frame, freq_weights="k")
    for owner in (results, results.model):
        for name in dir(owner):
            if not name.startswith("_"):
                getattr(owner, name)
    assert_allclose(results.bsejhj, results.model.fit(cov_type="HC0").bse, rtol=1e-6)
    assert_allclose(np.linalg.inv(-results.hessv), results.cov_params(), rtol=1e-5)
    pairs = results.t_test_pairwise("g").result_frame
    assert pairs.coef["c-b"] == pytest.approx(results.params["g[T.c]"] - results.params["g[T.b]"])


def by_scipy(params, which, at, given):
    law = stats.weibull_min(np.exp(params[2]), scale=np.exp(params[0] + 0.7 * params[1]))
    start = given or 0

    def sf(y):
        return law.sf(y) / law.sf(start)

    return {
        "mean": lambda: start + integrate.quad(sf, start, np.inf)[0],
        "median": lambda: law.isf(law.sf(start) / 2),
        "quantile": lambda: law.isf(law.sf(start) * (1 - at)),
        "sf": lambda: sf(at),
        "cdf": lambda: 1 - sf(at),
        "pdf": lambda: law.pdf(at) / law.sf(start),
        "hazard": lambda: law.pdf(at) / law.sf(at),
        "cumhazard": lambda: -np.log(sf(at)),
        "rmst": lambda: start + integrate.quad(sf, start, at)[0],
        "mrl": lambda: integrate.quad(sf, at, np.inf)[0] / sf(at),
    }[which]()


@pytest.mark.parametrize("given", [None, 2.0])
@pytest.mark.parametrize(
    ("which", "at"),
    [
        ("mean", None),
        ("median", None),
        ("quantile", 0.1),
        *((w, 6.0) for w in ["sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "mrl"]),
    ],
)
def test_predictions_and_their_errors(frame, which, at, given):
    results = weibull(frame, "Surv(time, event) ~ x")
    params = results.params.to_numpy()
    row = results.get_prediction({"x": [0.7]}, which, at, given).summary_frame().iloc[0]
    slope = approx_fprime(params, by_scipy, 1e-4, (which, at, given), centered=True).ravel()
    assert row.predicted == pytest.approx(by_scipy(params, which, at, given), rel=1e-7)
    assert row.se == pytest.approx(np.sqrt(slope @ results.cov_params() @ slope), rel=1e-4)
    assert 0 < row.ci_lower < row.predicted < row.ci_upper


def test_limits_stay_in_range_and_shapes_follow_the_input(frame):
    results = weibull(frame[:15], "Surv(time, event) ~ x")
    at = [0, 1e-6, 5, 100, np.inf]
    table = results.get_prediction(frame, "sf", at).summary_frame()
    assert table.ci_lower.between(0, table.predicted).all()
    assert table.ci_upper.between(table.predicted, 1).all()
    assert results.predict(frame, "sf", at).shape == (120, 5)
    assert isinstance(results.predict(frame, "sf", 3), pd.Series)
    assert_allclose(results.get_distribution(frame).sf(3), results.predict(frame, "sf", 3))


def test_an_infinite_mean_is_inf():
    y = smc.LogLogistic.distribution(scale=1, shape=0.6).rvs(200, rng=0)
    assert np.isposinf(smc.LogLogistic(y).fit().predict()).all()


def test_natural_parameters(frame):
    results = smc.Exponential.from_formula("Surv(time, event) ~ 1", frame).fit()
    rate, z = (
        frame.event.sum() / frame.time.sum(),
        stats.norm.ppf(0.975) / np.sqrt(frame.event.sum()),
    )
    assert_allclose(
        results.parameters().loc["rate", ["lower", "upper"]], rate * np.exp([-z, z]), 1e-6
    )
    assert_allclose(
        results.parameters(method="wald-natural").loc["rate", ["lower", "upper"]],
        [rate * (1 - z), rate * (1 + z)],
        1e-6,
    )


def test_a_time_ratio_is_qualified_where_its_covariate_moves_the_shape(frame):
    results = weibull(frame, "Surv(time, event) ~ x + C(g)", shape="~ g")
    with pytest.warns(UserWarning, match=r"For C\(g\)\[T.b\], C\(g\)\[T.c\], the time ratio"):
        results.time_ratios()
    assert "each quantile differently" in " ".join(str(results.summary()).split())
    assert len(weibull(frame, "Surv(time, event) ~ x", shape="~ g").time_ratios()) == 1
    with pytest.raises(ValueError, match="Without an intercept"):
        weibull(frame, "Surv(time, event) ~ 0 + g").time_ratios()


def test_whatever_is_drawn_from_a_failed_fit_warns(frame):
    with pytest.warns(ConvergenceWarning):
        results = weibull(frame).model.fit(maxiter=0)
    for method in (results.predict, results.parameters, results.get_distribution, results.conf_int):
        with pytest.warns(ConvergenceWarning, match="not estimates"):
            method()
    assert "time ratio" not in str(results.summary())


@pytest.mark.parametrize("layout", ["summary", "summary2"])
def test_a_response_that_is_no_time_has_plain_ratios(frame, layout):
    results = smc.LogNormal.from_formula("time ~ x + z", frame, sigma="~ z").fit()
    timed, plain = (str(getattr(results, layout)(time=time)) for time in (True, False))
    assert timed.count("time ratio") == 2  # the heading, and the caution about z
    assert "time ratio" not in plain
    assert re.findall(r"\d\.\d+", plain) == re.findall(r"\d\.\d+", timed)
