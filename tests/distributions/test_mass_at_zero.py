"""A form that declares ``mass_at_zero`` needs nothing else to be fitted to rows with zeros."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored import graphics
from smcensored.distributions.family import AT_ZERO
from smcensored.distributions.forms.base import Form
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.distributions.links import LOGIT, Parameter
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet
from smcensored.simulation.like_data import simulator_like
from smcensored.specification import submodels

SHARE = 0.25


class QuarterAtZero(Form):
    mass_at_zero = keeps_location = linear = outside_random_effect = True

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


class ShareAtZero(QuarterAtZero):
    """The share of zeros is estimated."""

    def __init__(self, base):
        super().__init__(base, [Parameter("zero", LOGIT, (-1.0,))])

    def with_base(self, base):
        return ShareAtZero(base)

    def _log_positive(self, eta, deriv):
        return -jet.softplus(Jet.variable(eta, self.added[0], deriv))

    def logpdf(self, t, eta, deriv=False):
        return self.of_base(self.base.logpdf, t, eta, deriv) + self._log_positive(eta, deriv)

    def logsf(self, t, eta, deriv=False):
        later = self.of_base(self.base.logsf, t, eta, deriv) + self._log_positive(eta, deriv)
        return jet.where(t < AT_ZERO, Jet(0.0), later)


class EstimatedShare(smc.CensoredModel):
    _family = ShareAtZero(smc.Exponential._family)


COMPLETE = pd.DataFrame(
    {"y": np.append(np.zeros(10), stats.expon(0, 4).ppf(np.arange(1, 31) / 31))}
)
ROW = pd.DataFrame({"age": [50]})


@pytest.fixture(scope="module")
def complete():
    return Model.from_formula("y ~ 1", COMPLETE).fit()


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


def test_means_beyond_zero_leave_out_the_mass(complete):
    scale = np.exp(complete.params.iloc[0])
    assert_allclose(complete.predict(ROW), (1 - SHARE) * scale)
    assert_allclose(complete.predict(ROW, given=0), scale)
    assert_allclose(complete.predict(ROW, "mrl", 0), scale)


def test_the_mean_under_a_background_hazard_keeps_the_mass():
    table = smc.LifeTable(pd.DataFrame({"age": range(120), "hazard": 0.05}), start="age", unit=1)
    fit = Model.from_formula("y ~ 1", COMPLETE.assign(age=50), background_hazard=table).fit()
    mean_of_positive = 1 / (np.exp(-fit.params.iloc[0]) + 0.05)
    assert_allclose(fit.predict(ROW), (1 - SHARE) * mean_of_positive)
    assert_allclose(fit.predict(ROW, given=0), mean_of_positive)


def test_entropy_and_divergence_are_nan(complete):
    law = complete.get_distribution()
    assert np.isnan([law.entropy(), law.kl_divergence(law)]).all()


@pytest.mark.parametrize("grouped", [False, True])
def test_a_history_from_zero_takes_in_the_mass(grouped):
    group = np.arange(40) % 5
    data, options = COMPLETE.assign(y=COMPLETE.y * 3.0**group, g=group), {"groups": "g"}
    fit = Model.from_formula("y ~ 1", data, **(options if grouped else {})).fit()
    spells = pd.DataFrame({"start": [0, 1], "stop": [1, 9]})
    along = fit.predict(spells, "sf", [0, 0.5, 2], history=("start", "stop"))
    assert_allclose(along, fit.predict(ROW, "sf", [0, 0.5, 2]), rtol=1e-5)
    assert_allclose(along.iloc[0, 0], 1 - SHARE)


@pytest.mark.parametrize("limit", [2, 1e-4, 1e-10])
def test_a_lower_bound_of_zero_excludes_the_mass_and_left_censoring_includes_it(limit):
    data = pd.DataFrame({"low": [0, 0, 0, np.nan, 3], "high": [0, limit, np.nan, 1, 3]})
    model = Model.from_formula("Interval(low, high) ~ 1", data)
    law, rest = stats.expon(0, 2), 1 - SHARE
    each = [SHARE, rest * law.cdf(limit), rest, SHARE + rest * law.cdf(1), rest * law.pdf(3)]
    assert_allclose(model.loglikeobs([np.log(2)]), np.log(each), rtol=1e-7)


def test_inspections_keep_zeros_apart_from_the_first_interval_also_in_replicates():
    high = np.ceil(COMPLETE.y / 3) * 3
    data = pd.DataFrame({"low": np.maximum(high - 3, 0), "high": high})
    fit = EstimatedShare.from_formula("Interval(low, high) ~ 1", data).fit()
    assert_allclose(fit.params.iloc[-1], np.log(10 / 30), rtol=1e-6)
    simulator = simulator_like(fit._fit.spec.problem, fit.params.to_numpy())
    rows = simulator(20, np.random.default_rng(0)).rows
    assert set(rows.lower[rows.upper == 3]) == {0}


def test_zeros_are_counted_as_exact_and_complete_data_need_no_scheme(complete):
    words = " ".join(str(complete.summary()).split())
    assert "Exact: 40" in words and "Left-censored: 0" in words
    assert_allclose(complete.model.expected_information(complete.params), 40 * (1 - SHARE))


def _causes(family_of_b):
    data = COMPLETE.assign(cause=["a", "b"] * 20)
    families = {"a": Model, "b": family_of_b}
    return smc.CompetingRisks.from_formula("y ~ 1", data, cause="cause", family=families)


def test_zeros_from_a_cause_with_no_mass_are_refused_until_it_has_one():
    with pytest.raises(smc.DataError, match="is 0 for the cause 'b', which has no mass at zero"):
        _causes(smc.Weibull)
    fit = _causes(Model).fit()
    assert fit.converged and np.isfinite(fit.llf)


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_a_fit_with_no_likelihood_has_not_converged(monkeypatch, method):
    monkeypatch.setattr(submodels, "_check_causes_of_zeros", lambda whole: None)
    with pytest.warns(ConvergenceWarning):
        fit = _causes(smc.Weibull).fit(method=method)
    assert fit.llf == -np.inf and fit.status == "failed"


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_quantile_in_the_mass_has_limits_only_from_the_bootstrap(method):
    fit = EstimatedShare.from_formula("y ~ 1", COMPLETE).fit()
    with pytest.warns(smc.CoverageWarning, match="mass at zero.*boot-p"):
        table = fit.get_prediction(ROW, "quantile", [0.24, 0.8], method=method).summary_frame()
    assert table.iloc[0, 0] == 0 and table.iloc[0, 1:].isna().all()
    assert np.isfinite(table.iloc[1]).all()
    options = {"method": "boot-p", "reps": 200, "rng": 0, "progress": False}
    lower, upper = fit.get_prediction(ROW, "quantile", 0.24, **options).summary_frame().iloc[0, 2:]
    assert lower == 0 and 0.1 < upper < 2


def test_probability_paper_is_that_of_the_positive_values(complete):
    ax = Figure().subplots()
    graphics.plot_probability(complete, ax)
    points, line = (drawn.get_xydata() for drawn in ax.lines)
    assert ax.get_xscale() == "log"
    assert_allclose(points[:, 0], COMPLETE.y[10:])
    x, height = line[np.isfinite(line[:, 0])].T
    scale = np.exp(complete.params.iloc[0])
    assert len(x) > 50
    assert_allclose(np.exp(height), x - scale * np.log1p(-SHARE))
