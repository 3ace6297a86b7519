"""Deviance residuals and influence in models that have no one location."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.diagnostics import residuals
from tests import sweep

PATIENTS = smc.datasets.load("mgus2")


@pytest.fixture(scope="module")
def both():
    formula = "Surv(months, cause != 'censored') ~ age"
    return smc.CompetingRisks.from_formula(formula, PATIENTS, cause="cause").fit()


def test_deviance_residuals_with_causes_are_those_of_the_martingale(both):
    event, martingale = PATIENTS.cause != "censored", both.residuals("martingale")
    squares = -2 * (martingale + event * np.log(event - martingale))
    assert_allclose(both.residuals(), -np.sign(martingale) * np.sqrt(squares), atol=1e-6)


def test_a_factor_on_the_hazard_is_a_weibulls_location_in_every_kind_of_row():
    results = sweep.fitted("intervals").results
    rows = residuals.exponential_rows(results._fit.spec.problem, results._fit.params)
    assert (rows.lower == 0).any() and (rows.upper == np.inf).any()
    with np.errstate(all="ignore"):
        assert_allclose(residuals._hazard_deviance(rows), results.residuals(), atol=1e-6)


def test_a_known_threshold_has_the_residuals_and_leverage_of_the_times_since():
    data = sweep.sample(False, False)
    plain = smc.Weibull.from_formula("Surv(time, event) ~ x", data).fit()
    later, held = data.assign(time=data.time + 2), {"threshold": 2}
    shifted = smc.Weibull.from_formula("Surv(time, event) ~ x", later, fixed=held).fit()
    assert_allclose(shifted.residuals(), plain.residuals(), atol=1e-5)
    leverage = [fit.get_influence().hat_matrix_diag for fit in (shifted, plain)]
    assert_allclose(*leverage, rtol=1e-5)


def test_influence_with_causes_is_that_on_each_cause_alone(both):
    each = [
        smc.Weibull.from_formula(f"Surv(months, cause == '{cause}') ~ age", PATIENTS)
        .fit()
        .get_influence()
        for cause in ("death", "progression")
    ]
    found = both.get_influence()
    assert_allclose(found.d_params, np.hstack([x.d_params for x in each]), atol=1e-8)
    assert_allclose(found.hat_matrix_diag, np.max([x.hat_matrix_diag for x in each], 0), 1e-6)
    for name in ("resid_studentized", "d_fittedvalues", "d_fittedvalues_scaled"):
        largest = np.abs([getattr(x, name) for x in each]).max(0)
        assert_allclose(np.abs(getattr(found, name)), largest, rtol=1e-5)
