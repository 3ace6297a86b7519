"""The quick ways to a mean, of forms and at awkward values, against the general quadrature."""

from copy import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import smcensored as smc
from smcensored.distributions.families.hazard_rates import Piecewise
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.distributions.forms.cure import Cured, Mixture
from smcensored.distributions.forms.threshold import Shifted
from smcensored.distributions.functionals import log_functions, moments
from smcensored.distributions.functionals.expectations import truncated_mean

WEIBULL, LOG_LOGISTIC = smc.Weibull._family, smc.LogLogistic._family
CURED, WIDE = Cured(WEIBULL, Mixture()), np.array([-2.0, -0.1, 0.02, 0.8, 4.0])
CASES = {
    "Weibull": (WEIBULL, [0.3, WIDE]),
    "log-logistic": (LOG_LOGISTIC, [0.3, WIDE]),
    "inverse Weibull": (smc.InverseWeibull._family, [0.3, WIDE]),
    "log-normal": (smc.LogNormal._family, [0.3, -WIDE / 2]),
    "generalized gamma": (
        smc.GeneralizedGamma._family,
        [0.3, -0.5, np.array([-2, -0.5, 0, 0.11, 6])],
    ),
    "cure": (CURED, [0.3, 0.5, WIDE]),
    "threshold": (Shifted(WEIBULL), [0.3, 0.5, WIDE]),
}
CAUSES = {
    "two causes": (FirstEvent({"a": WEIBULL, "b": LOG_LOGISTIC}), [0.3, WIDE, 1.0, -WIDE, 0.0]),
    "heavy causes": (
        FirstEvent(dict.fromkeys("ab", LOG_LOGISTIC)),
        [0.3, WIDE / 4, 1.0, -0.2, 0.0],
    ),
    "steps and cure": (
        FirstEvent({"a": Piecewise([0.5, 2.0]), "b": CURED}),
        [WIDE - 1, 1.0, -1.0, 0.3, 0.5, 0.0, 0.0],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_the_general_quadrature(name):
    quick, eta = CASES[name]
    general = copy(quick)
    general.partial_mean = None
    given = np.array([-np.inf, -np.inf, -np.inf, -np.inf, 0.0, 1.0, 1.0, 1.0, 3.0])[:, None]
    cap = np.array([0.0, 1e-3, 2.0, np.inf, 40.0, 1.000001, 2.0, np.inf, 2.0])[:, None]
    with np.errstate(all="ignore"):
        assert np.isfinite(quick.partial_mean(eta, np.array(1.0), np.array(2.0), 0.0)).any()
        for function in (
            lambda family: moments.mean(family, eta, given, cap),
            lambda family: moments.mean_residual_life(family, eta, np.array([[-1], [0.5], [3.0]])),
            lambda family: truncated_mean(family, np.array([[0.0], [1.2]]), np.array(4.5), eta),
        ):
            assert_allclose(function(quick), function(general), rtol=1e-10, equal_nan=False)


@pytest.mark.parametrize("name", CAUSES)
@pytest.mark.parametrize("given, cap", [(0, 1e-3), (0, 2), (1, 40), (0, np.inf)])
def test_competing_risks_against_the_area_under_survival(name, given, cap):
    family, eta = CAUSES[name]
    with np.errstate(all="ignore"):
        found = moments.mean(family, eta, given, cap)
        reached = log_functions.log_beyond(family, given, eta)
        start, stop = np.log(np.clip([given, cap], 1e-20, 1e200))
        area = integrate.quad_vec(
            lambda t: np.exp(t + family.logsf(t, eta).v - reached - np.log(found)),
            *(start, stop),
            points=[*family.breaks, 0.3, 1.0, 5.0],
            epsrel=1e-11,
        )[0]
    assert_allclose(given / found + area, 1, rtol=1e-10)
