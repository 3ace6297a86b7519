"""What holds for every family. A class that the package exports is tested here."""

import pickle
import warnings
from functools import cache

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc
from smcensored.distributions.functionals import moments
from tests.families import (
    REGULAR,
    censor,
    family_of,
    formula_keywords,
    in_unit,
    law,
    natural,
    options,
    usual,
)
from tests.references import CDF

pytestmark = pytest.mark.parametrize("cls", REGULAR, ids=lambda cls: cls.__name__)
FORMULA = "Interval(lower, upper) ~ x"
GAUSS = np.polynomial.legendre.leggauss(12)
predictors = st.lists(st.floats(-1.5, 1.5).filter(lambda e: abs(e) > 0.05), min_size=4, max_size=4)


def truth(cls):
    return usual(cls, [0.3, 0.4, 0.9, -0.6])


def sample(cls, size=150, kind="mixed", seed=0):
    rng, eta = np.random.default_rng(seed), truth(cls)
    x = rng.normal(size=size)
    y = law(cls, [eta[0] + 0.5 * x, *eta[1:]]).rvs(rng=rng)
    lower, upper = censor(y, kind, 0.3, rng, law(cls, eta).ppf)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x})


def model(cls, data, unit=1.0, **keywords):
    return cls.from_formula(FORMULA, data, **options(cls, unit), **keywords)


@cache
def reference(cls):
    """A sample that has a maximum, and its fit."""
    for seed in range(20):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            results = model(cls, data := sample(cls, seed=seed)).fit()
        if results.converged and results.bse.max() < 5:
            return data, results
    raise AssertionError("No sample has a clear maximum.")


def assert_matches(results, cls, params=None, jacobian=0.0, compared=slice(None), factor=1.0):
    expected = reference(cls)[1]
    assert results.status == "converged"
    assert_allclose(results.llf + jacobian, expected.llf, rtol=0, atol=1e-6)
    found = np.asarray(results.params if params is None else params)
    assert_allclose((found - expected.params) / expected.bse, 0, atol=1e-4)
    assert_allclose(np.asarray(results.bse / factor)[compared], expected.bse[compared], rtol=1e-3)


def test_is_a_statsmodels_model_that_checks_out(cls):
    assert issubclass(cls, GenericLikelihoodModel)
    assert smc.check_family(cls, **options(cls)) == []


@settings(max_examples=2)
@given(
    exponent=st.sampled_from([-9, 9, -3.3, 5.5]),
    origin=st.floats(1e3, 2e4),
    seed=st.integers(1, 99),
)
def test_units_origin_and_row_order_change_nothing(cls, exponent, origin, seed):
    data, unit = reference(cls)[0].sample(frac=1, random_state=seed), 10.0**exponent
    moved = data.assign(lower=data.lower * unit, upper=data.upper * unit, x=data.x + origin)
    results, (factor, shift) = model(cls, moved, unit).fit(), in_unit(cls, unit)
    params, factor = results.params.to_numpy(copy=True), np.insert(factor, 1, factor[0])
    params[0] += origin * params[1]
    params = (params - np.insert(shift, 1, 0)) / factor
    jacobian = (data.lower == data.upper).sum() * np.log(unit)
    assert_matches(results, cls, params, jacobian, slice(1, None), factor)


def test_counts_equal_repeated_rows(cls):
    data = reference(cls)[0]
    counts = 1 + (np.arange(len(data)) % 25 == 0)
    counted, repeated = (
        model(cls, data, freq_weights=counts),
        model(cls, data.loc[data.index.repeat(counts)]),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BoundaryWarning)
        first, second = counted.fit(cov_type="HC1"), repeated.fit(cov_type="HC1")
    assert (first.status, first.nobs) == (second.status, second.nobs)
    assert_allclose(first.bic, second.bic, rtol=0, atol=1e-5)
    if first.converged:
        assert_allclose(first.params, second.params, atol=1e-4)
        assert_allclose(first.bse, second.bse, rtol=1e-3)


def test_arrays_equal_the_formula(cls):
    data = reference(cls)[0]
    response = smc.Interval(data.lower.to_numpy(), data.upper.to_numpy())
    assert_matches(cls(response, np.column_stack([data.x**0, data.x]), **options(cls)).fit(), cls)


def test_a_narrow_interval_tends_to_an_exact_row(cls):
    data = reference(cls)[0]
    exact = data.lower == data.upper
    narrow = data.assign(upper=data.upper.mask(exact, data.upper + 1e-11 * data.upper.abs()))
    widths = np.log((narrow.upper - narrow.lower)[exact]).sum()
    assert_matches(model(cls, narrow).fit(), cls, jacobian=-widths)


@pytest.mark.parametrize("kind", ["exact", "right", "left", "interval"])
def test_derivatives_against_differences(cls, kind):
    data = sample(cls, 30, kind)
    start, stop = law(cls, truth(cls)).ppf([1e-3, 0.999])
    inner = (data.lower > start) & (data.upper < stop)
    fitted = model(
        cls,
        data,
        entry=np.where(inner, start, -np.inf),
        right_truncation=np.where(inner, stop, np.inf),
        **dict.fromkeys(formula_keywords(cls), "~ x"),
    )
    params = np.ravel([[e, 0.1] for e in truth(cls)])
    scores = approx_fprime(params, fitted.loglikeobs, 1e-5, centered=True)
    assert_allclose(fitted.score_obs(params), scores, rtol=1e-5, atol=1e-6)
    assert_allclose(fitted.score(params), scores.sum(0), rtol=1e-5, atol=1e-5)
    hessian = approx_fprime(params, fitted.score, 1e-5, centered=True)
    assert_allclose(fitted.hessian(params), hessian, rtol=1e-5, atol=1e-4)


@settings(max_examples=6)
@given(eta=predictors)
def test_functions_agree(cls, eta):
    d = law(cls, usual(cls, eta))
    p = np.array([1e-9, 0.01, 0.3, 0.6, 0.99]) * d.cdf(np.inf)
    y = d.ppf(p)
    assert_allclose(d.cdf(y), p, rtol=1e-8)
    assert_allclose(d.sf(d.isf(p + d.sf(np.inf))), p + d.sf(np.inf), rtol=1e-8)
    assert_allclose(d.cdf(y) + d.sf(y), 1, rtol=1e-12)
    assert_allclose(d.hazard(y) * d.sf(y), d.pdf(y), rtol=1e-9)
    assert_allclose((d.ppf(p * (1 + 1e-5)) - d.ppf(p * (1 - 1e-5))) * d.pdf(y), 2e-5 * p, rtol=1e-4)


@settings(max_examples=2)
@given(eta=predictors)
def test_far_tails_against_mpmath(cls, eta):
    d = law(cls, usual(cls, eta))
    points = [*d.ppf([1e-25, 1e-6, 0.4]), *d.isf([1e-6, 1e-25])]
    with mp.workdps(250):
        values = [mp.mpf(float(v)) for v in d.parameters.values()]
        for y in (y for y in points if 1e-300 < abs(y) < 1e300):
            h = abs(mp.mpf(y)) * mp.mpf("1e-40")
            p, later = (CDF[cls.__name__](at, *values) for at in (mp.mpf(y), y + h))
            expected = [float(mp.log(x)) for x in (p, 1 - p, (later - p) / h)]
            assert_allclose([d.logcdf(y), d.logsf(y), d.logpdf(y)], expected, rtol=1e-8)


def test_summaries_of_the_distribution_against_quadrature(cls):
    family = family_of(cls)
    d = law(cls, usual(cls, [0.3, 1.2 if "shape" in family.names else -0.7, 0.5, -0.4]))
    breaks = np.exp(family.breaks)
    p, weights = np.polynomial.legendre.leggauss(40)
    lower, upper = d.ppf([0.1, 0.9])
    area = integrate.quad(d.pdf, lower, upper, points=[d.median(), *breaks])[0]
    assert area == pytest.approx(0.8)
    edges = np.union1d(2.0 ** np.arange(-60, 0), np.minimum(d.cdf(breaks), d.sf(breaks)))
    widths = np.diff(edges)[:, None]
    tail = (edges[:-1, None] + widths * (1 + p) / 2).ravel()
    y = np.concatenate([d.ppf(tail), d.isf(tail)])
    weights = np.tile((widths * weights / 2).ravel(), 2)
    assert_allclose(d.entropy(), -weights @ d.logpdf(y), rtol=1e-6)
    assert d.logpdf(d.mode()) >= d.logpdf(y).max() - 1e-9
    assert abs(d.kl_divergence(d)) < 1e-12
    if np.isfinite(d.mean()):
        assert_allclose(d.mean(), weights @ y, rtol=1e-6, atol=1e-9)
        above = y > d.median()
        assert_allclose(
            d.mean_residual_life(d.median()), 2 * weights[above] @ (y[above] - d.median()), 1e-6
        )


def time_lived(d, start, stop, edges):
    """The integral of sf / sf(start), by Gauss's rule between close edges."""
    edges, (nodes, weights) = np.append(edges, [start, stop]), GAUSS
    edges = np.unique(np.clip(edges[np.isfinite(edges)], start, stop))
    y = edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2
    return np.diff(edges) @ np.exp(d.logsf(y) - d.logsf(start)) @ weights / 2


@pytest.mark.parametrize("second", [-0.4, 1.2])
def test_restricted_and_residual_means_against_quadrature(cls, second):
    family = family_of(cls)
    d = law(cls, usual(cls, [0.3, second, -0.5 * second, -0.4]))
    ends = np.append(d.ppf([1e-12, 1e-3, 0.4]), d.isf([0.5, 0.499, 1e-3, 1e-12, 1e-60]))
    ends, tails = ends[np.isfinite(ends)], 10.0 ** -np.arange(0.25, 130, 0.25)
    edges = np.concatenate([d.ppf(tails[:200]), d.isf(tails), [d.median()], np.exp(family.breaks)])
    given, cap = (ends[k] for k in np.triu_indices(len(ends), 1))
    with np.errstate(all="ignore"):
        found = moments.mean(family, d._eta, given, cap)
    expected = given + [time_lived(d, a, b, edges) for a, b in zip(given, cap)]
    rounding = 1e-14 * np.abs(given)  # of that sum, which may cancel
    assert np.all(np.abs(found - expected) < 1e-10 * np.abs(expected) + rounding)
    if family.positive:
        expected = [time_lived(d, 0, b, edges) for b in ends]
        assert_allclose(d.restricted_mean(ends), expected, rtol=1e-10)
        assert_allclose(d.mean_residual_life(0), d.mean(), rtol=1e-12, equal_nan=False)
    if np.isfinite(d.moment(1.25) if family.positive else d.var()):
        expected = [time_lived(d, a, np.inf, edges) for a in ends]
        assert_allclose(d.mean_residual_life(ends), expected, rtol=1e-9)


def test_many_rows_have_the_means_that_they_have_alone(cls):
    first, *rest = truth(cls)
    main = first + np.random.default_rng(0).normal(0, 1.5, 300)
    chosen = np.argsort(main)[[0, 1, 100, 200, -1]]
    many, few = (law(cls, [x, *rest]) for x in (main, main[chosen]))
    for method in ("restricted_mean", "mean_residual_life"):
        assert_allclose(getattr(many, method)(1.5)[chosen], getattr(few, method)(1.5), rtol=1e-12)


def test_a_censored_regression_recovers_its_parameters(cls):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BoundaryWarning)
        results = model(cls, sample(cls, 3000, "right")).fit()
    true = np.insert(truth(cls), 1, 0.5)
    # The likelihood ratio judges curved ridges better than standard errors do.
    assert 0 <= 2 * (results.llf - results.model.loglike(true)) < 20.5
    assert abs(results.params["x"] - 0.5) < 3.5 * results.bse["x"]


def test_pickles(cls):
    data, results = reference(cls)
    loaded = pickle.loads(pickle.dumps(results))
    assert type(loaded.model) is cls
    assert str(loaded.summary()) == str(results.summary())
    assert_allclose(loaded.predict(data[:3], "median"), results.predict(data[:3], "median"))


@pytest.mark.parametrize("effect, cure_model", [("hazard", "promotion"), ("odds", "mixture")])
def test_every_form_at_once_against_its_closed_form(cls, effect, cure_model):
    table = smc.LifeTable({"age": [0], "hazard": [0.05]}, start=0)
    forms = {"effect": effect, "cure": "~ x", "cure_model": cure_model, "background_hazard": table}
    data = sample(cls, 30)
    if not family_of(cls).positive:
        with pytest.raises(ValueError, match="does not go with"):
            model(cls, data, **forms)
        return
    fitted = model(cls, data, **forms)
    eta = truth(cls)[: len(family_of(cls).names)]
    own = fitted.exog_names[0] == "Intercept"
    params = np.array([eta[0], 0.4, *eta[1:], -0.8, 0.3] if own else [0.4, *eta, -0.8, 0.3])
    x = data.x.to_numpy()
    ratio, cure = np.exp(0.4 * (x if own else x - x.mean())), special.expit(0.3 * x - 0.8)
    base = cls.distribution(
        **natural(cls, eta),
        **options(cls),
        **({"effect": effect} if "effect" in cls._option_names else {}),
    )

    def survival(y):
        y = np.maximum(y, 0)
        s = base.sf(y)
        s = s**ratio if effect == "hazard" else s / (s + ratio * (1 - s))
        s = cure + (1 - cure) * s if cure_model == "mixture" else cure ** (1 - s)
        return s * np.exp(-0.05 * y)

    lower, upper = data.lower.to_numpy(), data.upper.to_numpy()
    exact, step = lower == upper, 1e-6 * np.abs(lower)
    start, stop = np.where(exact, lower - step, lower), np.where(exact, upper + step, upper)
    expected = np.log((survival(start) - survival(stop)) / np.where(exact, 2 * step, 1))
    expected += 0.05 * np.maximum(lower, 0)  # the background's survival is a constant, left out
    assert_allclose(fitted.loglikeobs(params), expected, rtol=1e-6, atol=1e-6)
    hessian = approx_fprime(params, fitted.score, 1e-5, centered=True)
    assert_allclose(fitted.hessian(params), hessian, rtol=1e-5, atol=1e-4)
    score = approx_fprime(params, fitted.loglike, 1e-5, centered=True)
    assert_allclose(fitted.score(params), score, rtol=1e-5, atol=1e-5)
