"""A form that declares ``mass_at_zero`` needs nothing else to be fitted to rows with zeros."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.distributions.family import AT_ZERO
from smcensored.distributions.forms.base import Form
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

SHARE = 0.25


class QuarterAtZero(Form):
    mass_at_zero = True

    def with_base(self, base):
        return QuarterAtZero(base)

    def logpdf(self, t, eta, deriv=False):
        return self.of_base(self.base.logpdf, t, eta, deriv) + np.log1p(-SHARE)

    def logsf(self, t, eta, deriv=False):
        later = self.of_base(self.base.logsf, t, eta, deriv) + np.log1p(-SHARE)
        return jet.where(t < AT_ZERO, Jet(0.0), later)

    def logcdf(self, t, eta, deriv=False):
        return jet.log1mexp(self.logsf(t, eta, deriv))

    def log_mass_at_infinity(self, eta):
        return -np.inf


class Model(smc.CensoredModel):
    _family = QuarterAtZero(smc.Exponential._family)


def test_zeros_count_as_a_probability_and_leave_the_rest_of_the_fit_alone():
    data = pd.DataFrame({"time": [0, 0, 1, 2, 4, 5.0], "event": [1, 1, 1, 1, 1, 0]})
    fit = Model.from_formula("Surv(time, event) ~ 1", data).fit()
    assert_allclose(np.exp(fit.params), 12 / 3)
    assert_allclose(fit.llf, 2 * np.log(SHARE) + 4 * np.log1p(-SHARE) - 3 * np.log(4) - 3)
    law = fit.get_distribution()
    assert_allclose(law.cdf([-1, 0]), [0, SHARE])
    assert_allclose(law.ppf([0.2, 0.625]), [0, 4 * np.log(2)])


def test_the_incidences_of_causes_share_out_the_mass_at_zero():
    first, eta = FirstEvent({"a": Model._family, "b": Model._family}), [np.zeros(1)] * 2
    with np.errstate(all="ignore"):
        at = first.working(np.array([0.0, 1.0]))
        a, b = (np.exp(first.of_cause(label).logcdf(at, eta).v) for label in "ab")
    later = np.array([0, (1 - SHARE) ** 2 * -np.expm1(-2) / 2])
    assert_allclose([a, b], [SHARE + later, SHARE * (1 - SHARE) + later])


def test_a_family_on_the_real_line_is_refused():
    with pytest.raises(ValueError, match="needs a family on"):
        QuarterAtZero(smc.Normal._family)
