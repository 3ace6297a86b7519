"""Supports that do not start at 0, or that move with a parameter."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc

Pareto, GenPareto, GEV, Beta = map(smc.from_scipy, ["pareto", "genpareto", "genextreme", "beta"])
LINKS = {"scale": "log", "b": "log"}
FORMULAS = {
    "logpdf": lambda y, scale, b: np.log(b / y) + b * np.log(scale / y),
    "logsf": lambda y, scale, b: b * np.log(scale / y),
}
Stated = smc.define_family("Stated", LINKS, **FORMULAS, support=lambda scale, b: (scale, np.inf))
Detected = smc.define_family("Detected", LINKS, **FORMULAS)
Y = stats.pareto(3, scale=2).rvs(100, random_state=0)


@pytest.mark.parametrize(
    ("law", "theirs", "mode"),
    [
        (Stated.distribution(scale=2, b=3), stats.pareto(3, scale=2), 2),
        (Detected.distribution(scale=2e9, b=3), stats.pareto(3, scale=2e9), 2e9),
        (Beta.distribution(scale=5, a=2, b=3), stats.beta(2, 3, scale=5), 5 / 3),
        (GenPareto.distribution(scale=3, c=-1.5), stats.genpareto(-1.5, scale=3), 2),
        (
            GEV.distribution(loc=1, scale=2, c=-0.2),
            stats.genextreme(-0.2, 1, 2),
            10 * 1.2**-0.2 - 9,
        ),
    ],
)
def test_summaries(law, theirs, mode):
    p = [0, 1e-9, 0.4, 1 - 1e-9, 1]
    assert_allclose([*law.support(), *law.ppf(p)], [*theirs.support(), *theirs.ppf(p)], 1e-6)
    assert_allclose(
        [law.mode(), law.mean(), law.entropy()], [mode, theirs.mean(), theirs.entropy()], 1e-5
    )


def test_the_support_passes_through_combinators():
    scales = np.array([2.0, 5.0])
    series = smc.power_series(Stated, "poisson").distribution(scale=scales, b=3, theta=1)
    raised = smc.exponentiated(Stated).distribution(scale=scales, b=3, power=0.5)
    for law in (series, raised, series.order_statistic(1, 3)):
        assert_allclose([law.support()[0], law.mode(), law.ppf(0)], [scales] * 3)
        assert_allclose([law.pdf(1), law.cdf(1), law.hazard(1)], 0)

    def density(y):
        return 24 / y**4 * np.exp(1 - 8 / y**3) / np.expm1(1)

    entropy = integrate.quad(lambda y: -density(y) * np.log(density(y)), 2, np.inf)[0]
    assert_allclose(series.entropy(), entropy + np.log(scales / 2))


def test_a_support_that_is_a_pair():
    cls = smc.define_family(
        "Late",
        {"scale": "log"},
        logpdf=lambda y, scale: -np.log(scale) - (y - 3) / scale,
        logsf=lambda y, scale: -(y - 3) / scale,
        support=(3, np.inf),
    )
    assert_allclose(np.exp(cls(Y + 3).fit().params), Y.mean())
    with pytest.raises(smc.DataError, match="outside the support"):
        cls(Y).fit()


@pytest.mark.parametrize(("cls", "unit"), [(Pareto, 1e-9), (Stated, 1e9), (Detected, 1)])
def test_paretos_maximum_is_on_the_edge(cls, unit):
    seen, time = Y < 3, np.minimum(Y, 3)
    results = cls(smc.Surv(unit * time, seen)).fit()
    shape = seen.sum() / np.log(time / Y.min()).sum()
    assert_allclose(np.exp(results.params), [unit * Y.min(), shape], 1e-7)
    assert_allclose(results.bse, [np.nan, seen.sum() ** -0.5], 1e-5)
    assert "no Wald" in " ".join(str(results.summary()).split())
    hazards = shape * np.log(time / Y.min())
    assert_allclose(results.residuals("cox-snell"), hazards, atol=1e-6)
    assert_allclose(results.residuals() ** 2, 2 * hazards, atol=1e-5)
    assert_allclose(pickle.loads(pickle.dumps(results)).bse, results.bse)


def test_pareto_regression_is_a_linear_programme():
    design = np.column_stack([np.ones(100), np.random.default_rng(0).normal(size=100)])
    y = Y * np.exp(design[:, 1] / 2)
    best = optimize.linprog(-design.sum(0), design, np.log(y), bounds=(None, None)).x
    shape = 1 / np.mean(np.log(y) - design @ best)
    assert_allclose(Stated(y, design).fit().params, [*best, np.log(shape)], 1e-6)


def test_what_does_not_hold_on_the_edge_is_refused():
    results = Stated(Y).fit()
    for call in (
        lambda: results.conf_int(method="profile"),
        lambda: results.model.fit(cov_type="HC0"),
        lambda: results.model.fit_bayes(),
        lambda: results.compare_lr_test(Stated(Y, fixed={"scale": 1.9}).fit()),
    ):
        with pytest.raises(ValueError, match=r"support|threshold"):
            call()
    assert "AD" not in results.gof(0).index


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("cls", "theirs", "held"),
    [
        (GenPareto, stats.genpareto(0.3), {"floc": 0}),
        (GenPareto, stats.genpareto(-0.3), {"floc": 0}),
        (GEV, stats.genextreme(0.3, 10), {}),
        (GEV, stats.genextreme(-0.4, 10), {}),
        (Beta, stats.beta(2, 5), {"floc": 0}),
    ],
)
def test_a_maximum_inside_is_scipys(cls, theirs, held, unit):
    y = theirs.rvs(200, random_state=1)
    limit = np.quantile(y, 0.95)
    time, seen = np.minimum(y, limit), y < limit
    fitted = theirs.dist(*theirs.dist.fit(stats.CensoredData.right_censored(time, ~seen), **held))
    wanted = fitted.logpdf(time[seen]).sum() + fitted.logsf(time[~seen]).sum()
    results = cls(smc.Surv(unit * time, seen)).fit()
    assert -1e-8 < results.llf + seen.sum() * np.log(unit) - wanted < 1e-4
    assert np.isfinite(results.bse).all()


def test_the_standard_beta():
    y = stats.beta(0.5, 0.5).rvs(200, random_state=0)
    results = Beta(y, fixed={"scale": 1}).fit()
    assert_allclose(np.exp(results.params), stats.beta.fit(y, floc=0, fscale=1)[:2], 1e-6)
    with pytest.raises(smc.DataError, match="on an end"):
        Beta(np.append(y, 1), fixed={"scale": 1}).fit()


def test_the_generalized_pareto_as_its_shape_falls():
    y = stats.genpareto(-0.7).rvs(200, random_state=1)
    results = GenPareto(y).fit()
    assert_allclose(results.params[1], stats.genpareto.fit(y, floc=0)[0], 1e-4)
    assert np.isnan(results.bse).all()
    with pytest.warns(ConvergenceWarning, match="density is infinite"):
        assert GenPareto(stats.genpareto(-1.5).rvs(60, random_state=1)).fit().status == "failed"


def test_a_cure_fraction_or_a_hazard_ratio_keeps_the_ends():
    cured = Beta.distribution(scale=2, a=1, b=3, cure=0.4)
    assert_allclose([*cured.support(), cured.cdf(5), cured.ppf(0.7)], [0, np.inf, 0.6, np.inf])
    assert_allclose(cured.expect(ub=9, conditional=True), 0.5)
    life = Stated.distribution(scale=2, b=3, cure=0.4).rvs(100, rng=0)
    results = Stated(smc.Surv(np.minimum(life, 20), life < 20), exog_cure=np.ones(100)).fit()
    assert_allclose(np.exp(results.params[0]), life.min())
    group = np.arange(100) % 2
    ratio = Stated(Y, group, effect="hazard").fit()
    rates = [1 / np.log(Y[group == k] / Y.min()).mean() for k in (0, 1)]
    assert_allclose(ratio.params[:2], np.log([rates[1] / rates[0], Y.min()]), 1e-5)
    assert np.isnan(ratio.bse).tolist() == [False, True, False]
