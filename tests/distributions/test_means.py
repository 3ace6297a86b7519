"""Means and restricted means of every family and form, against the area under survival."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import smcensored as smc
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.distributions.frozen import Distribution
from smcensored.specification import combinations
from smcensored.specification.declaration import family_of, features_of
from tests import families

FISK = smc.from_scipy("fisk")
FORMS = {
    "plain": {},
    "hazard": {"effect": "hazard"},
    "odds": {"effect": "odds"},
    "mixture": {"cure_model": "mixture"},
    "promotion": {"cure_model": "promotion"},
    "threshold": {"threshold": True},
    "intercept": {"random": "intercept"},
    "gamma": {"random": "gamma"},
    "inverse-gaussian": {"random": "inverse-gaussian"},
    "lognormal": {"random": "lognormal"},
    "background": {"background": "constant"},
}
# A log-normal frailty is slow to integrate, so it is tried on one family of each kind of tail.
TAILS = (smc.Weibull, smc.Gompertz, smc.LogNormal, smc.LogLogistic, smc.RoystonParmar)
CASES = [
    pytest.param(cls, form, id=f"{cls.__name__}-{name}")
    for cls in [*families.CLASSES, FISK]
    for name, form in FORMS.items()
    if not combinations.refusal(features_of(families.family_of(cls), form))
    and (name != "lognormal" or cls in TAILS)
    and (name, cls) != ("intercept", smc.Cauchy)  # it has no mean
]


def drawn(cls, form, rng, steep):
    """A distribution with ordinary parameters, or with a large shape and a wide random effect."""
    base = families.family_of(cls)
    own = families.usual(cls, rng.normal(0, 0.3, len(base.names)))
    if base.spread is not None:
        own[base.spread] -= base.spread_sign * (3.5 if steep else 1.2)
    values = dict(zip(base.names, own))
    values |= {"group_sd": np.log(1.5 if steep else 0.4), "background": 0.2}
    values |= {"frailty_variance": np.log(2.5 if steep else 0.2)}
    family = family_of(cls, families.options(cls) | {"form": form})
    return Distribution(family, [values.get(p.name, rng.normal(0, 0.5)) for p in family.parameters])


def area(dist, start, stop):
    """The integral of survival by Gauss's rule, on panels that follow quantiles and powers of e."""
    x, w = special.roots_legendre(8)
    levels = special.expit(np.linspace(-24, 24, 33))
    steps = start + np.exp(np.arange(-25, np.log(stop - start), 0.75))
    net = Distribution(dist._family.net, dist._eta[: len(dist._family.net.parameters)])
    corner = [dist.parameters.get(name, start) for name in ("scale", "loc")]
    edges = np.concatenate(
        [net.ppf(levels), corner, steps, *families.TIMES.values(), [start, stop]]
    )
    edges = np.unique(np.clip(edges, start, stop))
    half = np.diff(edges)[:, None] / 2
    return (dist.sf(edges[:-1, None] + half * (1 + x)) * half * w).sum()


@pytest.mark.parametrize("cls, form", CASES)
def test_a_mean_is_the_area_under_the_survival_curve(cls, form):
    rng = np.random.default_rng(len(cls.__name__) + len(str(form)))
    dist = drawn(cls, form, rng, steep=True)
    base = families.family_of(cls)
    if form.get("random") == "intercept" and base.main == base.location and cls is not smc.Weibull:
        # Its quantiles are slow to find, and the mean has a closed form in that of the base.
        mean = Distribution(base, dist._eta[:-1]).mean()
        assert_allclose(dist.mean(), mean * np.exp(base.positive * 1.5**2 / 2))
        return
    check_areas(dist)
    if "random" not in form and base.trusted:
        check_areas(drawn(cls, form, rng, steep=False))


@pytest.mark.parametrize("shapes", [(0.4, 0.5), (0.4, 0.8), (60.0, 0.7)])
def test_the_mean_of_the_first_of_two_causes(shapes):
    """The powers at which the two tails fall add up."""
    family = FirstEvent(dict.fromkeys("ab", families.family_of(smc.LogLogistic)))
    dist = Distribution(family, [0.0, np.log(shapes[0]), 0.0, np.log(shapes[1]), 0.0])
    t = np.arange(-40, 400, 0.005)
    logsf = special.log_expit(-np.outer(shapes, t)).sum(0)
    assert_allclose(
        dist.mean(), np.exp(t + logsf).sum() * 0.005 if sum(shapes) > 1 else np.inf, 1e-6
    )


@pytest.mark.parametrize("shape, rate", [(0.8, 0.0), (1.5, 0.0), (0.8, 0.1)])
def test_a_heavy_tail_under_a_background_hazard(shape, rate):
    family = family_of(smc.LogLogistic, {"form": FORMS["background"]})
    dist = Distribution(family, [0.0, np.log(shape), rate])
    if rate:
        assert_allclose(dist.mean(), area(dist, 0.0, 1e4), rtol=1e-7)
        assert_allclose(dist.mean_residual_life([1e7, 1e15]), 1 / rate, rtol=1e-5)
    else:
        assert_allclose(dist.mean(), 1 / np.sinc(1 / shape) if shape > 1 else np.inf)


def check_areas(dist):
    start, near, far = dist.ppf(1e-13), dist.ppf(0.2), 1e18
    if start < -1e9:  # the lower tail is a Cauchy's, and so is the upper but for a higher hazard
        thinned = dist.parameters.get("relative_hazard", 1) > 1
        assert_allclose(dist.mean(), -np.inf if thinned else np.nan)
        assert dist.restricted_mean(near) == -np.inf
        return
    start = min(start, 0.0)
    expected = np.array([start + area(dist, start, cap) for cap in (near, far)])
    assert_allclose(dist.restricted_mean([near, far]), expected, rtol=2e-6, atol=1e-8)
    # The hazard far out is the slope of the cumulative hazard.
    y = np.array([1e3, 1e15])
    below, above = dist.cumhazard(np.outer([1 - 1e-6, 1 + 1e-6], y))
    rising = (above < 1e300) & (above > below * (1 + 1e-9))
    slope = (above[rising] - below[rising]) / (2e-6 * y[rising])
    assert_allclose(dist.hazard(y)[rising], slope, rtol=1e-4)
    mean, left = dist.mean(), dist.sf(far) * far
    if left < 1e-9 * abs(expected[1]) and mean < np.inf:
        assert_allclose(mean, expected[1], rtol=2e-6, atol=1e-8)
        life = (expected[1] - expected[0]) / dist.sf(near)
        assert_allclose(dist.mean_residual_life(near), life, rtol=1e-5)
    elif mean == np.inf:  # y S(y) must grow in the end, though only very far out
        log_y = np.array([[100.0, 1e5], [200.0, 2e5]])
        with np.errstate(all="ignore"):
            t = log_y if dist._family.positive else np.exp(log_y)
            logs = dist._family.logsf(t, dist._eta).v + log_y
        assert (logs[1] > logs[0]).any()
    else:
        assert mean > expected[1] * (1 - 1e-6)
