"""What follows a fit in statsmodels: influence, score tests, constraints, clusters and MICE."""

import inspect
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation import mice
from statsmodels.tools.sm_exceptions import ConvergenceWarning, InvalidTestWarning

import smcensored as smc
from smcensored._errors import FailedFitWarning, NotNestedWarning, warn
from tests.tools import FORMULA, assert_same_fit, weibull


def twins(frame, **options):
    """An exponential fit, and the Poisson model whose coefficients are the opposite."""
    ours = smc.Exponential.from_formula(FORMULA, frame).fit(**options)
    glm = sm.GLM(
        frame.event.to_numpy(),
        ours.model.exog,
        sm.families.Poisson(),
        exposure=frame.time.to_numpy(),
    )
    return ours, glm.fit(tol=1e-13, **options)


def test_uncensored_normal_has_the_diagnostics_of_least_squares(frame):
    ours = smc.Normal.from_formula("time ~ x + g", frame).fit()
    theirs = sm.OLS(frame.time, ours.model.exog).fit()
    assert_allclose(ours.resid, theirs.resid, atol=1e-7)
    assert_allclose(ours.get_influence().hat_matrix_diag, theirs.get_influence().hat_matrix_diag)
    assert_allclose(ours.get_influence().d_params[:, :4], theirs.get_influence().dfbeta, atol=1e-7)
    for crit in ("aic", "bic", "hqic"):
        assert ours.info_criteria(crit) == pytest.approx(theirs.info_criteria(crit, dk_params=1))
    robust = ours.get_robustcov_results("HC0")
    assert_allclose(robust.bse[:4], theirs.get_robustcov_results("HC0").bse, rtol=1e-6)


def test_influence_equals_the_poisson_glm(frame):
    ours, theirs = (fit.get_influence() for fit in twins(frame))
    a, b = ours.summary_frame(), theirs.summary_frame()
    b["dffits_internal"] /= frame.time  # its standard errors leave out the exposure
    assert_allclose(a, b * [-1, -1, -1, -1, 1, -1, 1, -1], atol=1e-6)
    assert list(a)[4:] == list(b)[4:]
    assert_allclose(ours.cooks_distance[0], theirs.cooks_distance[0], atol=1e-7)
    assert_allclose(ours.resid_score(), theirs.resid_score(), atol=1e-7)


def test_influence_is_that_of_one_unit(frame):
    frame = frame.assign(k=frame.k - 1)
    counted = weibull(frame, freq_weights="k").get_influence().summary_frame()
    repeated = weibull(frame.loc[frame.index.repeat(frame.k)]).get_influence().summary_frame()
    assert_allclose(counted.loc[repeated.index], repeated, atol=1e-6)
    assert counted[frame.k == 0].isna().all(axis=None)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_score_test_equals_the_poisson_glm(frame, cov_type):
    (ours, theirs), extra = twins(frame, cov_type=cov_type), frame[["z", "k"]]
    wanted = theirs.score_test(extra.to_numpy())
    assert_allclose(
        ours.score_test(extra[::-1])[:2], [np.ravel(x)[0] for x in list(wanted)[:2]], 1e-6
    )
    wide = smc.Exponential.from_formula(FORMULA + " + z + k", frame)
    held = wide.fit_constrained("z = 0, k = 0", cov_type=cov_type)
    assert_allclose(held.score_test(), ours.score_test(extra), 1e-6)
    alone = ours.score_test(extra, hypothesis="separate")[0][0] ** 2
    assert alone == pytest.approx(ours.score_test(frame.z).statistic)


def test_score_test_of_a_shape_uses_the_likelihoods_derivatives(frame):
    narrow, wide = weibull(frame), smc.Weibull.from_formula(FORMULA, frame, shape="~ z")
    point = np.append(narrow.params, 0)
    wanted = wide.score(point) @ np.linalg.solve(wide.information(point), wide.score(point))
    assert narrow.score_test((None, frame.z)).statistic == pytest.approx(wanted)
    assert wide.fit().score_test(None, point, k_constraints=1).statistic == pytest.approx(wanted)
    strong = smc.Normal((frame.x + frame.z / 10).to_numpy()).fit()
    with pytest.warns(InvalidTestWarning, match="positive definite"):
        assert strong.score_test(frame.x).pvalue < 1e-6


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1"}, {"method": "bfgs"}])
def test_constraints_equal_the_model_written_without_them(frame, options):
    model = smc.Weibull.from_formula("Surv(time, event) ~ x + z + k", frame)
    held = model.fit_constrained("x + z = 1, k = 0.1, 2 * k = 0.2", **options)
    frame = frame.assign(o=frame.z + 0.1 * frame.k)
    same = smc.Weibull.from_formula("Surv(time, event) ~ I(x - z)", frame, offset="o").fit(
        **options
    )
    assert "Constraints: x + z = 1; k = 0.1." in str(held.summary())
    assert_allclose(held.params.iloc[[2, 3]], [1 - same.params.iloc[1], 0.1], 1e-6)
    assert held.bse["k"] == 0
    assert np.isnan([held.pvalues["k"], held.t_test("x + z = 1").pvalue]).all()
    held, free = pickle.loads(pickle.dumps(held)), [0, 1, 4]
    for name in ("llf", "aic", "bic", "df_model", "df_resid", "llnull", "llr_pvalue", "resid"):
        assert_allclose(getattr(held, name), getattr(same, name), 1e-6, 1e-6)
    for name in ("bse", "bsejac", "bsejhj"):
        assert_allclose(np.asarray(getattr(held, name))[free], getattr(same, name), 1e-5)
    assert_allclose(held.dfbeta().iloc[:, free], same.dfbeta(), atol=1e-6)
    assert_allclose(*(f.get_influence().cooks_distance[0] for f in (held, same)), atol=1e-6)
    assert_allclose(
        held.get_robustcov_results().bse.iloc[free], same.get_robustcov_results().bse, 1e-5
    )
    if options:
        return
    draws = {"reps": 40, "rng": 0}
    for how in [{"method": "profile"}, *({"method": m} | draws for m in ("boot-t", "bca"))]:
        limits = held.conf_int(**how)
        assert_allclose(limits.iloc[free], same.conf_int(**how), 1e-4)
        assert_allclose(limits.loc["k"], 0.1)
        assert_allclose(
            *(f.get_prediction(frame[:2], **how).conf_int() for f in (held, same)), 1e-4
        )
    assert_allclose(held.gof(**draws), same.gof(**draws), 1e-5)
    assert_allclose(held.bootstrap(20, rng=0)[1][free], same.bootstrap(20, rng=0)[1], 1e-5)
    assert model.fit().compare_lr_test(held)[2] == 2


def test_constraints_on_a_shape_and_those_refused(frame):
    model = smc.Weibull.from_formula(FORMULA, frame)
    held, exponential = model.fit_constrained([0, 0, 0, 0, 1]), twins(frame)[0]
    assert_allclose([held.aic, *held.bse[:4]], [exponential.aic, *exponential.bse], 1e-6)
    everything = model.fit_constrained((np.eye(5), held.params.to_numpy()))
    assert everything.llf == pytest.approx(held.llf)
    assert "Constraints" in str(everything.summary())
    for text, cause in [("x = shape_Intercept", "tie"), ("x = 0, x = 1", "contra"), ("w", "read")]:
        with pytest.raises(ValueError, match=cause):
            model.fit_constrained(text)


@pytest.mark.parametrize("corrected", [True, False])
def test_two_way_clusters_equal_the_poisson_glm(frame, corrected):
    frame = frame.assign(a=np.arange(120) // 4, b=np.arange(120) // 2 % 25)
    options = {"groups": frame[["a", "b"]].to_numpy(), "use_correction": corrected}
    ours, theirs = twins(frame, cov_type="cluster", cov_kwds=options)
    assert_allclose(ours.bse, theirs.bse, 1e-6)
    for groups in (["a", "b"], (frame.a, frame.b.astype(str)), frame[["a", "b"]]):
        again = ours.get_robustcov_results("cluster", groups=groups, use_correction=corrected)
        assert_same_fit(again, ours)
    wald = float(theirs.wald_test(np.eye(4)[1:], scalar=True).pvalue)
    assert f"Wald p-value: {wald:.4g}" in " ".join(str(ours.summary()).split())
    with pytest.raises(ValueError, match="Two-way"):
        pickle.loads(pickle.dumps(ours)).conf_int(method="bca")


def test_mice_pools_by_rubins_rules(frame):
    table = frame[["time", "event", "z"]].assign(x=frame.x.mask(frame.index % 9 == 0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="statsmodels")
        chain = mice.MICE("Surv(time, event) ~ x", smc.Weibull, mice.MICEData(table), n_skip=0)
        pooled = chain.fit(1, 3)
        assert "shape_Intercept" in str(pooled.summary())
    within = np.mean([fit.bse**2 for fit in chain.results_list], 0)
    between = np.var([fit.params for fit in chain.results_list], 0, ddof=1)
    assert_allclose(pooled.bse**2, within + 4 / 3 * between)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pointwise_log_likelihoods_are_of_units(frame):
    arviz = pytest.importorskip("arviz")
    model = smc.Exponential.from_formula("Surv(time, event) ~ 1", frame, freq_weights=frame.k - 1)
    posterior, units = (
        model.fit_bayes(draws=1000, rng=0),
        frame.loc[frame.index.repeat(frame.k - 1)],
    )
    found, scale = posterior.to_arviz(), posterior.to_dict()["scale"][..., None]
    time, event = units.time.to_numpy(), units.event.to_numpy()
    assert_allclose(found.log_likelihood["response"], -event * np.log(scale) - time / scale)
    # Without one unit the rate is gamma, so its predictive density is Lomax.
    law = stats.lomax(event.sum() - event, scale=time.sum() - time)
    exact = np.where(event, law.logpdf(time), law.logsf(time)).sum()
    assert arviz.loo(found).elpd_loo == pytest.approx(exact, abs=0.3)


@pytest.mark.parametrize("removed", [False, True])
def test_no_inherited_member_ends_in_an_attribute_error(frame, removed, tmp_path):
    results = weibull(frame, "Surv(time, event) ~ x")
    owners = [results] if removed else [results, results.get_influence()]
    if removed:
        results.remove_data()
    given = {"params": results.params, "r_matrix": "x = 0", "fname": tmp_path / "fit"}
    for owner in (*owners, results.model):
        bases = [c for c in type(owner).__mro__ if c.__module__.startswith("statsmodels")]
        for name in {n for c in bases for n in vars(c) if n[0] != "_"} - {"remove_data", "load"}:
            with suppress(NotImplementedError, ValueError, TypeError):
                if callable(member := getattr(owner, name)):
                    wanted = inspect.signature(member).parameters.values()
                    needed = [
                        p for p in wanted if p.default is p.empty and p.kind < p.VAR_POSITIONAL
                    ]
                    member(*(given.get(p.name) for p in needed))
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lbfgs", "bounds": [(None, None)] * 5},
        {"method": "minimize", "constraints": {"type": "eq", "fun": sum}},
        {"method": "basinhopping", "minimizer": {"bounds": [(0, 1)] * 5}},
        {"method": "bfgs", "fargs": (1,)},
        {"method": "bfgs", "xtol": 1e-3},
        {"callback": print},
    ],
)
def test_an_option_that_would_be_ignored_is_refused(frame, options):
    with pytest.raises(TypeError, match=r"bounds|constraints|fargs|xtol|callback"):
        smc.Weibull.from_formula(FORMULA, frame).fit(**options)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg", "cg", "powell", "minimize"])
def test_a_callback_sees_the_coefficients(frame, method):
    seen, model = [], smc.Weibull.from_formula(FORMULA, frame)
    results = model.fit(method=method, callback=seen.append, retall=True)
    assert_allclose(seen[-1], results.params, atol=0.02)
    assert_allclose(results.mle_retvals["allvecs"][1:-1], seen)


def lr_test(frame, large, small, removed):
    fits = []
    for family, terms, *keywords in (large, small):
        model = family.from_formula(f"Surv(time, event) ~ {terms}", frame, **dict(*keywords))
        fits.append(model.fit())
        frame = frame[::-1]
        if removed:
            fits[-1].remove_data()
    return fits[0].compare_lr_test(fits[1])


@pytest.mark.parametrize(
    ("large", "small"),
    [
        ((smc.Weibull, "x"), (smc.Exponential, "x")),
        ((smc.Gamma, "x + g"), (smc.Exponential, "0 + g")),
        ((smc.GeneralizedGamma, "x"), (smc.LogNormal, "x")),
        ((smc.GeneralizedGamma, "x"), (smc.Gamma, "x")),
        ((smc.GeneralizedGamma, "x", {"sigma": "~ z"}), (smc.Weibull, "x", {"shape": "~ z"})),
        ((smc.WeibullGeometric, "x"), (smc.Weibull, "x", {"fixed": {"shape": 2}})),
        ((smc.Weibull, "x", {"fixed": {"shape": 1}}), (smc.Exponential, "1")),
        ((smc.Weibull, "bs(x, df=4)"), (smc.Weibull, "I(x + 1e4)")),
        ((smc.Weibull, "x"), (smc.Weibull, "1", {"offset": "x"})),
    ],
)
@pytest.mark.parametrize("removed", [False, True])
def test_nested_models_do_not_warn(frame, large, small, removed):
    assert 0 <= lr_test(frame, large, small, removed)[1] <= 1


@pytest.mark.parametrize(
    ("large", "small"),
    [
        ((smc.Weibull, "x + g"), (smc.Weibull, "z")),
        ((smc.Weibull, "x + g"), (smc.LogNormal, "1")),
        ((smc.Weibull, "x + g"), (smc.Gamma, "1")),
        ((smc.GeneralizedGamma, "x"), (smc.LogLogistic, "1")),
        ((smc.Weibull, "x + g + z"), (smc.Weibull, "1", {"shape": "~ z"})),
        ((smc.Weibull, "x + g", {"fixed": {"shape": 1.5}}), (smc.Exponential, "1")),
        ((smc.Weibull, "x + g", {"fixed": {"shape": 1.5}}), (smc.Weibull, "1")),
    ],
)
@pytest.mark.parametrize("removed", [False, True])
def test_models_that_are_not_nested_warn(frame, large, small, removed):
    with pytest.warns(NotNestedWarning):
        lr_test(frame, large, small, removed)


def test_nesting_is_judged_by_columns_and_not_by_names(frame):
    with pytest.warns(NotNestedWarning):
        lr_test(frame, (smc.Weibull, "x + z"), (smc.Weibull, "np.log(z)"), False)
    assert (
        lr_test(frame.assign(w=2 * frame.z), (smc.Weibull, "x + z"), (smc.Weibull, "w"), False)[2]
        == 1
    )


def test_every_use_of_a_failed_fit_warns(frame):
    with pytest.warns(ConvergenceWarning):
        results = weibull(frame).model.fit(maxiter=0)
    names = "bse pvalues aic llr resid fittedvalues residuals cov_params wald_test_terms hessv"
    for name in names.split():
        with pytest.warns(FailedFitWarning):
            callable(member := getattr(results, name)) and member()
    with pytest.warns(FailedFitWarning):
        results.t_test("x = 0")


def test_compare_warns_once_and_leaves_the_filters_alone(frame):
    def noisy(x):
        warn("Mind the data.")
        return x

    with pytest.warns(UserWarning, match="Mind") as caught:
        smc.compare("Surv(time, event) ~ noisy(x)", frame, eval_env={"noisy": noisy})
    assert len(caught) == 1
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: smc.compare(FORMULA, frame, [smc.Weibull]), range(8)))
        list(pool.map(lambda _: weibull(frame).model.fit(method="bfgs"), range(8)))
    assert warnings.filters == before


def test_a_parameter_that_multiplies_the_hazard_has_hazard_ratios(frame):
    model = smc.Gompertz.from_formula("Surv(time, event) ~ z", frame, shape="~ x")
    results = model.fit()
    hazard = results.predict({"x": [0, 1], "z": [1.5, 1.5]}, "hazard", 3)
    assert results.hazard_ratios().estimate.to_dict() == pytest.approx(
        {"shape_x": hazard[1] / hazard[0]}
    )
    assert "hazard ratio" in str(results.summary())
    with pytest.raises(ValueError, match="not proportional"):
        smc.Gompertz.from_formula("Surv(time, event) ~ x", frame, shape="~ x").fit().hazard_ratios()
