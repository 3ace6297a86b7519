"""A family need not list a time scale first, and may learn its options from the rows."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.distributions.family import Family
from smcensored.distributions.links import Parameter
from smcensored.numerics.jet import Jet, exp, log1mexp
from tests.tools import FORMULA, weibull


class ByRate(Family):
    """H = rate (y / pivot)^shape, with the shape listed first."""

    parameters = (Parameter("shape"), replace(Parameter("rate"), effect="hazard"))
    main, location = 1, None

    def __init__(self, pivot):
        self.origin = np.log(pivot)
        self.start_params = lambda problem, fit: np.zeros((1, 1, problem.size))

    def _log_cumhazard(self, t, eta, deriv):
        return Jet.variable(eta, 1, deriv) + exp(Jet.variable(eta, 0, deriv)) * (t - self.origin)

    def logsf(self, t, eta, deriv=False):
        return -exp(self._log_cumhazard(t, eta, deriv))

    def logcdf(self, t, eta, deriv=False):
        return log1mexp(self.logsf(t, eta, deriv))

    def logpdf(self, t, eta, deriv=False):
        x = self._log_cumhazard(t, eta, deriv)
        return Jet.variable(eta, 0, deriv) + x - exp(x)


class WeibullByRate(smc.CensoredModel):
    _option_names = ("pivot",)

    @classmethod
    def _make_family(cls, pivot=1.0):
        return ByRate(pivot)

    @classmethod
    def _learn_options(cls, options, rows):
        return {"pivot": float(np.median(rows.lower))} | options


@pytest.fixture
def results(frame):
    return WeibullByRate.from_formula(FORMULA, frame.assign(w=frame.z), offset="w").fit()


def test_the_main_parameter_is_the_named_one(frame):
    results, usual = WeibullByRate.from_formula(FORMULA, frame).fit(), weibull(frame)
    assert list(results.params.index) == ["shape_Intercept", "Intercept", "g[T.b]", "g[T.c]", "x"]
    assert_allclose(results.hazard_ratios(), usual.hazard_ratios(), rtol=1e-6)
    assert_allclose([results.llf, results.llr, results.df_model], [usual.llf, usual.llr, 3])
    assert_allclose(results.predict(frame, "median"), usual.predict(frame, "median"), rtol=1e-6)
    assert_allclose(results.fittedvalues, results.model.exog @ results.params[1:])
    assert "drives rate" in str(results.summary())
    with pytest.raises(ValueError, match="no time ratios"):
        results.time_ratios()


def test_an_offset_goes_to_the_main_parameter(results, frame):
    hazards = [results.predict(frame, "hazard", 3, offset=shift) for shift in (0, 1)]
    assert_allclose(hazards[1] / hazards[0], np.e)


def test_learned_options_are_held_without_the_data(results, frame):
    assert f"pivot = {frame.time.median():g}" in str(results.summary())
    expected = results.predict(frame, "sf", 3, offset=0)
    results.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(frame, "sf", 3, offset=0), expected)
