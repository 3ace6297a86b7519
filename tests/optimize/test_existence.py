"""Missing maxima are reported, and well-posed fits are not flagged."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.data.rows import Rows
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status
from tests.tools import FORMULA, weibull

EDGES = np.array([-np.inf, -1, 0, 1, np.inf])


@pytest.mark.parametrize(
    ("response", "reason"),
    [
        (smc.Surv([1, 2, 3], [0, 0, 0]), "no events"),
        ([2.0, 2.0, 2.0], "values are equal"),
        (smc.Interval([1, 1, 2], [2, 2, 3]), "two neighbouring cells"),
        (smc.Interval([0, 0, 3], [1, 1, np.inf]), "two end cells"),
    ],
)
@pytest.mark.parametrize("cls", [smc.Weibull, smc.LogLaplace, smc.LogNormal])
def test_nothing_to_estimate(cls, response, reason):
    with pytest.raises(smc.NoMLEError, match=reason):
        cls(response).fit()


def test_equal_values_determine_one_parameter():
    assert smc.Exponential([2.0, 2.0]).fit().parameters().estimate["scale"] == pytest.approx(2)


@pytest.mark.parametrize("cls", [smc.Laplace, smc.Logistic])
def test_a_batch_follows_the_existence_condition_for_grouped_counts(cls):
    counts = np.array(list(itertools.product([0, 1, 4], repeat=4))[1:], float)
    total = counts.sum(1)
    exists = (counts[:, 0] + counts[:, -1] < total) & (
        (counts[:, 1:] + counts[:, :-1]).max(1) < total
    )
    problem = Problem(
        cls._family, Rows(EDGES[:-1], EDGES[1:], counts), [Predictor(np.ones((4, 1)))] * 2
    )
    assert (
        maximise(problem).status.tolist()
        == np.where(exists, Status.CONVERGED, Status.BOUNDARY).tolist()
    )


def test_rounding_error_far_along_a_ridge_is_no_maximum():
    counts = np.array([[0, a, b, 0] for a in range(1, 13) for b in range(1, 13)], float)
    rows, ones = Rows(EDGES[:-1], EDGES[1:], counts), Predictor(np.ones((4, 1)))
    assert Status.CONVERGED not in maximise(Problem(smc.Laplace._family, rows, [ones] * 2)).status


def test_group_with_no_events():
    data = smc.datasets.load("motorettes")
    formula = "Surv(hours, failed) ~ C(temp, Treatment(220))"
    with pytest.warns(smc.BoundaryWarning, match=r"T\.150"):
        results = weibull(data, formula)
    others = weibull(data[data.temp > 150], formula)
    assert results.status == "boundary"
    assert results.runaway == ["C(temp, Treatment(220))[T.150]"]
    assert results.bse[results.runaway].isna().all()
    assert_allclose(results.params.drop(results.runaway), others.params, rtol=1e-6)
    assert_allclose(results.bse.drop(results.runaway), others.bse, rtol=1e-5)
    assert "diverge" in " ".join(str(results.summary()).split())
    with pytest.warns(smc.BoundaryWarning, match="1 of these predictions"):
        results.predict({"temp": [150, 170]})


def test_differences_stay_usable_when_the_reference_group_runs_off():
    with pytest.warns(smc.BoundaryWarning):
        results = weibull(smc.datasets.load("motorettes"), "Surv(hours, failed) ~ C(temp)")
    assert np.isfinite(results.t_test("C(temp)[T.170] = C(temp)[T.190]").sd).all()
    assert np.isfinite(results.bse["shape_Intercept"])


def test_large_coefficients_and_few_events_are_not_flagged(frame):
    assert weibull(frame.assign(time=frame.time * np.exp(60 * frame.x))).status == "converged"
    rare = smc.Weibull(smc.Surv([1, 2, 50], [1, 1, 0]), freq_weights=[1, 1, 10**6])
    assert rare.fit().status == "converged"


def test_an_unfinished_fit_says_so(frame):
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        results = smc.Weibull.from_formula(FORMULA, frame).fit(np.zeros(5), maxiter=1)
    assert results.status == "failed"
