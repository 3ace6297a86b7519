"""Every pair of features works, with all that follows a fit, or is refused by the table."""

import pickle
import warnings
from functools import partial

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored.specification import combinations as table
from tests import sweep
from tests.sweep import CHOICES, PAIRS, make, sample


def refusal(names, *more):
    features = {*more, *(feature for name in names for feature in CHOICES[name][2])}
    if table.EDGE in features and table.COMPETING not in features:
        features ^= {table.EDGE, table.THRESHOLD}  # in a form, it is an exponential with threshold=
    return table.refusal(features)


def works_or_is_refused(names, feature, call):
    if reason := refusal(names, feature):
        with pytest.raises(ValueError) as error:
            call()
        assert reason in str(error.value)
        return None
    return call()


# Sampling weights change only the covariance, so their pairs are left to the study.
FITTED_PAIRS = [pair for pair in PAIRS if "sampling weights" not in pair]


@pytest.mark.parametrize("names", FITTED_PAIRS, ids=" + ".join)
def test_a_pair_fits_or_is_refused_by_name(names):
    made = works_or_is_refused(names, "", lambda: make(*names))
    if made is None:
        return
    model, data = made
    results = model.fit()
    assert results.converged
    slope = "cause1_x" if "causes" in names else "x"
    assert np.isfinite(results.params[slope] / results.bse[slope])
    deviance = results.residuals()
    # A failure at the threshold itself has a cumulative hazard of 0.
    assert (~np.isfinite(deviance)).sum() <= 2 * ("two-parameter" in names or "threshold" in names)
    rows, times = data[:2].assign(x=0, g=0, age=50, offset=0), {"history": ([0, 1], [1, 3])}
    along = results.predict(rows, "sf", 3, **times)
    assert np.isclose(along[0], results.predict(rows, "sf", 3, given=0)[0])
    curves = results.predict(data[:5], "sf", [0.1, 1, 3, 50])
    assert ((curves >= 0) & (curves <= 1)).all(axis=None) and (np.diff(curves) <= 0).all()
    average = results.standardize(data[:5], which="sf", at=curves.columns)
    assert_allclose(average.estimate, curves.mean())
    summary = str(results.summary())
    results.remove_data()
    opened = pickle.loads(pickle.dumps(results))
    assert str(opened.summary()) == summary
    assert_allclose(opened.predict(data[:5], "sf", [0.1, 1, 3, 50]), curves)


# These refit many times, or plot. tests/studies/composition.py makes them after every model.
SLOW = ("conf_int", "bootstrap", "gof", "fit_bayes", "plot_", "draw_params", "impute", "forecast")
QUICK = [call for call in sweep.CALLS if not call.startswith((*SLOW, "prediction_interval"))]
SWEPT = [
    (("normal",), list(sweep.CALLS)),
    (("causes", "entry"), QUICK),
    (("column",), QUICK),
]


@pytest.mark.parametrize(("names", "calls"), SWEPT, ids=[" + ".join(names) for names, _ in SWEPT])
def test_each_call_after_a_fit_gives_numbers_or_the_tables_refusal(names, calls):
    fit = sweep.fitted(*names)
    outcomes = {call: sweep.outcome(call, fit) for call in calls}
    assert {call: found for call, found in outcomes.items() if found not in sweep.SOUND} == {}


def test_the_sweep_sees_a_refusal_that_is_missing_from_the_table(monkeypatch):
    def refuse(*arguments):
        raise ValueError("dfbeta does not go with this model.")

    fit = sweep.fitted()
    assert sweep.outcome("dfbeta", fit) == "finite"
    monkeypatch.setattr(smc.CensoredResults, "dfbeta", refuse)
    assert sweep.outcome("dfbeta", fit) not in sweep.SOUND
    monkeypatch.setattr(smc.CensoredResults, "dfbeta", lambda _: {"x": [1.0, np.nan]})
    assert sweep.outcome("dfbeta", fit) not in sweep.SOUND


def test_use_t_refers_to_students_distribution():
    results = make()[0].fit(use_t=True)
    law, estimate, error = stats.t(results.df_resid), results.params["x"], results.bse["x"]
    limits = estimate + error * law.ppf([0.025, 0.975])
    assert_allclose(results.conf_int().loc["x"], limits, rtol=1e-10)
    pvalue = 2 * law.sf(abs(estimate / error))
    assert_allclose([results.pvalues["x"], results.t_test("x = 0").pvalue], pvalue, rtol=1e-8)


@pytest.mark.parametrize(
    "names",
    [
        ("hazard",),
        ("odds", "mixture"),
        ("promotion", "constant"),
        ("hazard", "mixture", "life table"),
        ("column",),
        ("gamma frailty", "entry"),
    ],
    ids=" + ".join,
)
def test_all_that_follows_a_fit(names):
    model, data = make(*names)
    results, seeded = model.fit(), {"rng": 0, "progress": False}
    wald = results.conf_int(cols="x").to_numpy()
    for method in ("profile", "boot-p", "boot-t", "bca"):
        options = {} if method == "profile" else {"reps": 80, **seeded}
        limits = results.conf_int(cols="x", method=method, **options)
        assert_allclose(limits, wald, atol=0.4 * np.ptp(wald), err_msg=method)
    frame = results.get_prediction(data[:2], "rmst", 5, method="profile").summary_frame()
    assert ((frame.ci_lower < frame.predicted) & (frame.predicted < frame.ci_upper)).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains have not converged")  # they are short
        posterior = model.fit_bayes(draws=400, **seeded)
    assert_allclose(posterior.interval("x"), wald[0], atol=0.3 * np.ptp(wald))
    assert np.isfinite(posterior.predict(data[:2], "sf", 1)).all(axis=None)
    assert_allclose(model.fit(cov_type="HC0").bse["x"], results.bse["x"], rtol=0.3)
    assert np.isfinite(results.get_influence().summary_frame().dfb_x).all()

    found = works_or_is_refused(names, table.SIMULATION, lambda: results.gof(19, **seeded))
    assert found is None or found.pvalue.between(0.05, 1).all()
    found = works_or_is_refused(
        names, table.HAZARD_RESIDUALS, lambda: results.residuals("martingale")
    )
    assert found is None or abs(found.mean()) < 0.05
    works_or_is_refused(
        names, table.HAZARD_RESIDUALS, lambda: smc.graphics.plot_probability(results)
    )
    if refusal(names, table.EXPECTED_INFORMATION):
        information = partial(model.expected_information, results.params)
        works_or_is_refused(names, table.EXPECTED_INFORMATION, information)
    for plot in (smc.graphics.plot_survival, smc.graphics.plot_hazard):
        figure = plot(results)
        assert np.isfinite(figure.axes[0].lines[0].get_ydata()).all()
    pyplot.close("all")


def test_a_scheme_needs_the_background_at_all_times():
    data = sample(False, False)
    with pytest.raises(ValueError, match="differs between rows does not go with scheme="):
        smc.Weibull(data.time, background_hazard=data.rate, scheme=smc.schemes.Complete())


def test_the_ways_out_lead_to_a_result():
    data = sample(False, False).assign(first=lambda d: d.event & (d.cause == 1))
    one_cause, background = "Surv(time, first) ~ x", {"background_hazard": "rate"}
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    fits = [
        smc.Weibull.from_formula(one_cause, data, **background).fit(),
        smc.TwoParameterExponential.from_formula(one_cause, data, entry="entry").fit(),
        smc.PiecewiseExponential.from_formula(one_cause, data, cuts=[1], **background).fit(),
        smc.Gompertz.from_formula(one_cause, data, effect="time").fit(),
        smc.LogLaplace.from_formula(one_cause, data).fit(**clusters),
    ]
    assert all(results.bse["x"] > 0 for results in fits)
    weighted = sweep.fitted("sampling weights").results
    assert np.isfinite(weighted.conf_int(cols="x", method="auto", **sweep.SEEDED)).all(axis=None)
    grouped = sweep.fitted("intercept")
    assert np.linalg.eigvalsh(grouped.model.information(grouped.results.params)).min() > 0
