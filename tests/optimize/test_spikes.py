"""With a background hazard the likelihood is unbounded, and the fit is its interior maximum."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smcensored as smc
from tests.families import REGULAR, family_of, options

LAWS = {
    smc.Weibull: lambda scale, shape: stats.weibull_min(np.exp(shape), scale=np.exp(scale)),
    smc.LogNormal: lambda scale, sigma: stats.lognorm(np.exp(sigma), scale=np.exp(scale)),
    smc.LogLogistic: lambda scale, shape: stats.fisk(np.exp(shape), scale=np.exp(scale)),
}
TABLE = smc.LifeTable({"age": [0, 60, 120], "hazard": [0.03, 0.09, 0.09]})


def registry(seed, size=400, scale=12.0, cured=0.0):
    """Five years of follow-up, in which a death is recorded at the middle of its year."""
    rng = np.random.default_rng(seed)
    age, x = rng.choice([40.0, 70.0], size), rng.normal(size=size)
    rate = np.where(age < 60, 0.03, 0.09)
    excess = np.where(rng.random(size) < cured, np.inf, rng.exponential(scale, size))
    death = np.minimum(excess, rng.exponential(1 / rate))
    year = np.minimum(np.ceil(death), 5)
    columns = {"died": death < 5, "exact": np.minimum(death, 5), "year": year, "t": year - 0.5}
    return pd.DataFrame({**columns, "age": age, "rate": rate, "x": x, "arm": np.arange(size) % 2})


def fit(data, cls=smc.Weibull, formula="Surv(t, died) ~ 1", **keywords):
    return cls.from_formula(formula, data, **{"background_hazard": "rate"} | keywords).fit()


def loglike(law, data, cure=0.0):
    surviving = cure + (1 - cure) * law.sf(data.t)
    density = (1 - cure) * law.pdf(data.t) + data.rate * surviving
    return np.log(np.where(data.died, density, surviving)).sum()


def local_maximum(function, start):
    box = [(x - 2, x + 2) for x in start]
    found = optimize.minimize(lambda p: -function(p), start, bounds=box, tol=1e-12)
    assert np.abs(found.x - start).max() < 1.9
    return found.x, -found.fun


@pytest.mark.parametrize("cls", LAWS)
@pytest.mark.parametrize("last", [4.5, 4.53], ids=["unbounded", "spurious maximum"])
def test_tied_times_give_the_interior_maximum(cls, last):
    data = registry(0)
    data.loc[~data.died, "t"] = last
    params, llf = local_maximum(lambda p: loglike(LAWS[cls](*p), data), [2.0, 0.0])
    if last == 4.5:  # a spike is higher
        assert loglike(LAWS[smc.Weibull](np.log(4.5) + 0.006, 6), data) > llf
    table = data.value_counts(["t", "died", "rate", "age"]).reset_index()
    counted = fit(table, cls, background_hazard=TABLE, freq_weights="count")
    for results in (fit(data, cls), counted):
        assert results.llf == pytest.approx(llf, abs=1e-5)
        assert_allclose(results.params, params, atol=2e-3)


def test_a_start_on_the_spike_or_another_optimiser_changes_nothing():
    results = fit(registry(0))
    for keywords in ({"start_params": [1.51, 6]}, {"method": "bfgs"}, {"maxiter": 100}):
        assert_allclose(results.model.fit(**keywords).params, results.params, atol=1e-5)


def test_a_line_through_two_failures_is_no_fit():
    rng = np.random.default_rng(3)
    x, end = rng.normal(size=24), rng.uniform(1, 3, 24)
    life = np.exp(0.7 + x) * rng.weibull(2, 24)
    data = pd.DataFrame({"t": np.minimum(life, end), "died": life < end, "x": x, "rate": 0.05})
    weibull = LAWS[smc.Weibull]
    _, llf = local_maximum(lambda p: loglike(weibull(p[0] + p[1] * x, p[2]), data), [0.7, 1, 0.7])
    assert fit(data, formula="Surv(t, died) ~ x").llf == pytest.approx(llf, abs=1e-5)


def test_one_group_cannot_collapse_alone():
    data = registry(1, 600)
    apart = sum(fit(rows).llf for _, rows in data.groupby("arm"))
    assert fit(data, formula="Surv(t, died) ~ arm", shape="~ arm").llf == pytest.approx(apart)


def test_a_cure_model_has_an_interior_maximum_too():
    data = registry(2, 800, scale=2.0, cured=0.5)

    def function(p):
        return loglike(LAWS[smc.Weibull](*p[:2]), data, stats.logistic.cdf(p[2]))

    assert fit(data, cure="~ 1").llf == pytest.approx(local_maximum(function, [0.7, 0, 0])[1])


@pytest.mark.parametrize("cls", [cls for cls in REGULAR if family_of(cls).positive])
def test_no_family_returns_a_spike(cls):
    table = registry(0).value_counts(["t", "died", "rate"]).reset_index()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BoundaryWarning)
        results = fit(table, cls, freq_weights="count", **options(cls, 2.0))
    # A spike on the last year leaves everyone alive before it, and no one after.
    before, after = np.ravel(results.model.predict(results.params, table[:1], "sf", at=[4, 5]))
    assert 0.5 < after < before < 0.9


def test_limits_and_the_posterior_stay_off_the_spike():
    results = fit(registry(0))
    wald, error = results.conf_int().to_numpy(), results.bse.to_numpy()[:, None]
    for keywords in ({"method": "profile"}, {"method": "boot-p", "reps": 200, "rng": 0}):
        assert (np.abs(results.conf_int(**keywords).to_numpy() - wald) < 1.5 * error).all()
    draws = results.model.fit_bayes(rng=0).draws[results.params.index]
    assert (np.abs(draws.median() - results.params) < results.bse).all()


def test_with_no_interior_maximum_the_error_names_ties_and_its_advice_works():
    data = registry(3, scale=0.15, cured=0.6)  # the disease kills within the first year
    with pytest.raises(smc.NoMLEError, match=r"spike.*background.*tied.*Interval.*Exponential"):
        fit(data, cure="~ 1")
    assert fit(data, smc.Exponential, cure="~ 1").status == "converged"

    data = registry(3, scale=0.5, cured=0.6)
    data = data.assign(low=data.year - data.died, high=data.year.where(data.died))
    results = fit(
        data, smc.Exponential, "Interval(low, high) ~ 1", cure="~ 1", background_hazard=TABLE
    )
    assert results.parameters().estimate["cure"] == pytest.approx(0.6, abs=0.06)


def test_a_narrow_excess_on_many_failures_is_sound():
    rng = np.random.default_rng(4)
    wear, chance = 10 * rng.weibull(40, 300), rng.exponential(20, 300)
    results = fit(pd.DataFrame({"t": np.minimum(wear, chance), "died": True, "rate": 0.05}))
    assert results.parameters().estimate["shape"] == pytest.approx(40, rel=0.15)


def test_a_narrow_maximum_on_few_times_is_kept_with_a_caution_if_it_is_the_only_one():
    rng = np.random.default_rng(4)
    life = np.minimum(rng.normal(20, 0.6, 300), rng.exponential(40, 300))
    data = pd.DataFrame({"t": np.ceil(life) - 0.5, "died": True, "rate": 0.025})
    with pytest.warns(smc.IdentificationWarning, match="may be a spurious spike"):
        results = fit(data, smc.LogNormal)
    assert np.exp(results.params["Intercept"]) == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("cls", [smc.Exponential, smc.Weibull])
def test_a_background_in_the_wrong_unit_is_named_and_the_advice_works(cls):
    data = registry(5).assign(t=lambda d: d.exact)
    right = fit(data, cls)
    for unit in (12, 365.25):
        rows = data.assign(t=data.t * unit)
        with pytest.raises((smc.NoMLEError, UserWarning), match=r"expected.*too large.*unit"):
            fit(rows, cls)
        mended = fit(rows.assign(rate=rows.rate / unit), cls)
        assert mended.params.iloc[0] == pytest.approx(right.params.iloc[0] + np.log(unit))
    endless = {"age": [0, 60, 1000], "hazard": [0.03, 0.09, 0.09]}
    rows = data.assign(t=data.t * 12)
    with pytest.raises((smc.NoMLEError, UserWarning), match="unit=12"):
        fit(rows, cls, background_hazard=smc.LifeTable(endless))
    assert fit(rows, cls, background_hazard=smc.LifeTable(endless, unit=12)).converged

    with pytest.warns(UserWarning, match=r"So small a background.*multiply"):
        assert "So small" in str(fit(data.assign(rate=data.rate / 1000), cls).summary())
    with pytest.raises((smc.NoMLEError, UserWarning), match=r"chances of surviving.*-np.log"):
        fit(data.assign(rate=np.exp(-data.rate)), cls)


def test_a_hazard_at_exit_that_has_risen_for_decades_is_not_called_too_large():
    rng = np.random.default_rng(6)
    other = stats.gompertz(5e-4, scale=11).rvs(1000, random_state=rng)
    age = np.minimum(other, 110 * rng.weibull(3, 1000))
    data = pd.DataFrame({"t": age, "died": True, "rate": 5e-4 / 11 * np.exp(age / 11)})
    assert (data.rate * data.t).sum() > 3 * len(data)
    assert fit(data).converged


def test_a_background_that_explains_everything_is_named():
    data = registry(7, scale=1e9).assign(t=lambda d: d.exact, rate=lambda d: 1.3 * d.rate)
    for cls in (smc.Exponential, smc.Weibull):
        with pytest.raises(smc.NoMLEError, match=r"expected.*explains all the failures.*leave out"):
            fit(data, cls)
    assert fit(data, smc.Exponential, background_hazard=None).converged
