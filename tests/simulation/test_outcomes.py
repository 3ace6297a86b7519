"""The sampler of whole outcomes, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import smcensored as smc
from smcensored.data.rows import MASKED, Rows
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.distributions.forms.effect_distributions import FRAILTIES, INTERCEPT
from smcensored.distributions.forms.random_effect import Marginal
from smcensored.simulation.outcomes import draw_outcomes

EXPONENTIAL = smc.Exponential.distribution(scale=1)._family
NORMAL = smc.Normal.distribution(loc=0, scale=1)._family
TWO_CAUSES = FirstEvent({"a": EXPONENTIAL, "b": EXPONENTIAL})
INF = np.inf


def follows(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 1e-3


def rows(lower, upper, **more):
    return Rows(np.array(lower, float), np.array(upper, float), **more)


def test_causes_come_in_the_ratio_of_their_hazards():
    drawn = draw_outcomes(TWO_CAUSES, [0.0, -np.log(3)], (20000, 1), np.random.default_rng(0))
    assert follows(drawn.times[:, 0], stats.expon(scale=1 / 4))
    assert drawn.causes.mean() == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize(("other_rate", "reps"), [(2.0, 4000), (300.0, 200)])
def test_a_failure_from_a_known_cause_follows_its_subdistribution(other_rate, reps):
    known = rows([0.1, 0.1, 0.4], [1.1, INF, 0.4], causes=np.array([0, 0, MASKED]))
    eta, rate = [0.0, -np.log(other_rate)], 1 + other_rate
    drawn = draw_outcomes(TWO_CAUSES, eta, (reps, 3), np.random.default_rng(1), known)
    assert follows(drawn.times[:, 0], stats.truncexpon(rate, 0.1, 1 / rate))
    assert follows(drawn.times[:, 1], stats.expon(0.1, 1 / rate))
    assert (drawn.causes[:, :2] == 0).all() and (drawn.times[:, 2] == 0.4).all()
    assert drawn.causes[:, 2].mean() == pytest.approx(other_rate / rate, abs=0.025)


@pytest.mark.parametrize("variance", [0.01, 0.5, 4.0])
def test_a_gamma_frailty_is_conjugate_to_what_is_known(variance):
    family = Marginal(TWO_CAUSES, FRAILTIES["gamma"])
    known = rows(
        [0.5, 1.0, 2.0, -INF],
        [0.5, INF, INF, INF],
        entry=np.array([-INF, -INF, 1.5, -INF]),
        causes=np.array([1, MASKED, MASKED, MASKED]),
    )
    drawn = draw_outcomes(
        family,
        [0.0, 0.0, np.log(variance)],
        (20000, 4),
        np.random.default_rng(2),
        known,
        groups=np.array([0, 1, 0, 2]),
        continuing=np.array([False, False, True, False]),
    )
    for column, (events, cumhazard) in enumerate([(1, 2.0), (0, 2.0), (1, 2.0), (0, 0.0)]):
        frailty = stats.gamma(1 / variance + events, scale=1 / (1 / variance + cumhazard))
        assert follows(np.exp(drawn.effects[:, column]), frailty)
    assert follows(2 * np.exp(drawn.effects[:, 3]) * drawn.times[:, 3], stats.expon)


def test_each_replicate_may_have_its_own_coefficients():
    mean = np.linspace(-3, 3, 5000)[:, None]
    known = rows([1.0, -INF], [1.0, INF])
    family, rng = Marginal(NORMAL, INTERCEPT), np.random.default_rng(3)
    drawn = draw_outcomes(family, [mean, 0.0, 0.0], (5000, 2), rng, known, groups=np.zeros(2, int))
    assert follows(drawn.times[:, 1] - (mean[:, 0] + 1) / 2, stats.norm(0, np.sqrt(1.5)))
