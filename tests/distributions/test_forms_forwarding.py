"""Every form has the structure of its base, and a shortcut only if that holds for the form too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import smcensored as smc
from smcensored.distributions.family import Derived, Family
from smcensored.distributions.forms import base as tables
from smcensored.distributions.forms.background import AllCauses, Constant
from smcensored.distributions.forms.base import Form, Remapped
from smcensored.distributions.forms.conditional import Surviving
from smcensored.distributions.forms.cure import Cured, Mixture, Promotion
from smcensored.distributions.forms.distortions import Distorted, Power
from smcensored.distributions.forms.effect_distributions import FRAILTIES, INTERCEPT
from smcensored.distributions.forms.given_effect import (
    ClosedFormFrailty,
    RandomIntercept,
    SharedFrailty,
)
from smcensored.distributions.forms.order_statistic import OrderStatistic
from smcensored.distributions.forms.proportional import Proportional
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.distributions.forms.substitutes import holding
from smcensored.distributions.forms.threshold import Shifted
from smcensored.distributions.functionals import log_functions, moments
from smcensored.distributions.links import LOG, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet

BASE = smc.InverseWeibull._family
FORMS = {
    "hazard": lambda base: Proportional(base, "hazard"),
    "odds": lambda base: Proportional(base, "odds"),
    "exponentiated": lambda base: Distorted(base, Power("power")),
    "mixture": lambda base: Cured(base, Mixture()),
    "promotion": lambda base: Cured(base, Promotion()),
    "threshold": Shifted,
    "background": lambda base: AllCauses(base, Constant()),
    "marginal": lambda base: Marginal(base, INTERCEPT),
    "closed frailty": lambda base: ClosedFormFrailty(base, FRAILTIES["gamma"]),
    "intercept": RandomIntercept,
    "frailty": SharedFrailty,
    "substitute": lambda base: holding(base, ["alpha"]),
    "surviving": lambda base: Surviving(base, 2),
    "order": lambda base: OrderStatistic(base, 2, 5),
}
each_form = pytest.mark.parametrize("name", FORMS)


def predictors(family):
    return [np.array(x) for x in (0.3, 0.2, 0.4, 0.1)[: len(family.parameters)]]


def marked(**declarations):
    """An inverse Weibull that makes these declarations."""
    family = object.__new__(type(BASE))
    vars(family).update(vars(BASE) | declarations)
    return family


def test_each_declaration_of_a_family_has_a_rule_for_forms():
    declared = {*vars(Family), *Family.__annotations__}
    listed = [name for key, names in vars(tables).items() if key.isupper() for name in names]
    ruled = {*listed, *vars(Form), *vars(Remapped)}
    assert {name for name in declared - ruled if not name.startswith("_")} == set()
    assert set(listed) <= declared and len(set(listed)) == len(listed)


@each_form
def test_a_form_has_the_structure_of_its_base(name):
    base = marked(
        breaks=(-1.0,),
        turns=lambda eta: [eta[1] + 2.0],
        levels_off=lambda eta: eta[1],
        derived={**BASE.derived, "second": Derived(LOG, lambda eta: eta[1])},
        kinked=True,
        trusted=False,
        precision=1e-6,
        smoothed=lambda smoothing: BASE,
        boundary_hint=lambda eta: f"{eta[1]:.1f}",
    )
    form = FORMS[name](base)
    eta = predictors(form)
    shape = eta[form.names.index("shape")]
    assert (form.kinked, form.trusted, form.precision) == (True, False, 1e-6)
    assert form.levels_off(eta) == form.derived["second"].function(eta) == shape
    turn = eta[2] + np.exp(shape + 2) if name == "threshold" else shape + 2
    assert form.turns(eta) == [turn]
    assert form.breaks == (() if name == "threshold" else (-1.0,))
    assert form.boundary_hint(eta) == ("" if name == "exponentiated" else f"{shape:.1f}")
    smooth = form.smoothed(0.1)
    assert type(smooth) is type(form) and smooth.base is BASE and smooth.names == form.names


@each_form
def test_no_form_takes_a_fact_that_holds_only_for_its_base(name):
    assert BASE.log_concave
    form = FORMS[name](marked(memoryless=True))
    assert not (form.log_concave or form.log_concave_given_shapes or form.memoryless)


@each_form
def test_the_shortcuts_of_a_form_agree_with_its_own_tails(name):
    form = FORMS[name](BASE)
    eta = predictors(form)

    def sf(y):
        return np.exp(log_functions.log_tail(form, form.working(np.array(y)), eta, True)).item()

    with np.errstate(all="ignore"):
        assert_allclose(sf(form.ppf(np.array(0.2), eta)), 0.8, rtol=1e-8)
        t, later = form.working(np.array([0.9, 1.6]))[:, None]
        hazard = form.logpdf(t, eta).v - form.logsf(t, eta).v
        assert_allclose(form.loghazard(t, eta).v, hazard, atol=1e-8)
        inside = np.exp(form.loginterval(t, later, later - t, eta).v)
        assert_allclose(inside, sf(0.9) - sf(1.6), rtol=1e-8)
        area = integrate.fixed_quad(np.vectorize(sf), 0.9, 1.6, n=12)[0]
        assert_allclose(moments.mean(form, eta, 0.9, 1.6), 0.9 + area / sf(0.9), rtol=1e-7)


class WithAccidents(Form):
    """A form that declares no more than it must."""

    def __init__(self, base):
        super().__init__(base, [Parameter("accident_rate")], at=0)

    def with_base(self, base):
        return WithAccidents(base)

    def logsf(self, t, eta, deriv=False):
        return self.of_base(self.base.logsf, t, eta, deriv) - jet.exp(
            Jet.variable(eta, 0, deriv) + t
        )

    def logcdf(self, t, eta, deriv=False):
        return jet.log1mexp(self.logsf(t, eta, deriv))

    def logpdf(self, t, eta, deriv=False):
        own = self.of_base(self.base.loghazard, t, eta, deriv)
        return jet.logaddexp(own, Jet.variable(eta, 0, deriv) + t) + self.logsf(t, eta, deriv)

    def log_mass_at_infinity(self, eta):
        return -np.inf


def test_a_form_that_overrides_nothing_is_right():
    # Two constant hazards, of 0.5 and 1 / 4, add up.
    form, eta = WithAccidents(smc.Exponential._family), [np.log([0.5]), np.log([4.0])]
    with np.errstate(all="ignore"):
        assert_allclose(form.ppf(0.5, eta), np.log(2) / 0.75)
        assert_allclose(moments.mean(form, eta), 1 / 0.75)
    slopes = form.logsf(np.log(2.0), eta, True).g
    assert_allclose([slopes[0], slopes[1]], [[-1.0], [0.5]])
    assert (form.names, form.main, form.location) == (["accident_rate", "scale"], 1, 1)


def test_a_group_effect_is_seen_only_through_linear_forms():
    marginal = Marginal(BASE, INTERCEPT)
    for name in ("background", "mixture", "substitute"):
        form = FORMS[name](marginal)
        assert form.random_effect is marginal and form.given_effect.base is marginal.conditional
    for name in ("promotion", "order", "hazard"):
        assert FORMS[name](marginal).random_effect is None
