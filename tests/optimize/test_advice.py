"""Advice on a doubtful fit is given only where its cause holds, and works when it is followed."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc


def heard(cls, formula, data, **keywords):
    """The text of every warning or refusal of a fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cls.from_formula(formula, data, **keywords).fit()
        except smc.NoMLEError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


def delays(seed, ends, size=200):
    """Weibull delays of scale 20, of which only those before their ``end`` are reported."""
    rng = np.random.default_rng(seed)
    end = rng.uniform(*ends, size)
    cumhazard = -np.log1p(rng.random(size) * np.expm1(-((end / 20) ** 2)))
    return pd.DataFrame({"t": 20 * np.sqrt(cumhazard), "end": end, "x": rng.normal(size=size)})


@pytest.mark.parametrize("cls", [smc.Weibull, smc.LogNormal, smc.LogLogistic, smc.Gamma])
@pytest.mark.parametrize("seed", range(3))
def test_right_truncation_that_hides_the_scale(cls, seed):
    early, late = delays(seed, (1, 4)), delays(seed, (20, 60))
    for formula in ("t ~ 1", "t ~ x"):
        text = heard(cls, formula, early, right_truncation="end")
        assert "Right truncation hides the scale" in text and "no events" not in text
    assert not heard(cls, "t ~ 1", early, right_truncation="end", fixed={"scale": 20})
    assert not heard(cls, "t ~ 1", pd.concat([early, late]), right_truncation="end")
    assert not heard(cls, "t ~ x", late, right_truncation="end")


def test_a_group_with_no_events():
    data, formula = smc.datasets.load("motorettes"), "Surv(hours, failed) ~ C(temp, Treatment(220))"
    with pytest.warns(smc.BoundaryWarning, match="The 10 rows that they act on have no events"):
        results = smc.Weibull.from_formula(formula, data).fit()
    assert not heard(smc.Weibull, formula, data.assign(temp=data.temp.clip(170)))
    assert not heard(smc.Weibull, formula, data[data.temp > 150])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BoundaryWarning)
        assert np.isfinite(results.conf_int(method="profile").loc[results.runaway[0]]).sum() == 1
    results.remove_data()
    assert "have no events" in " ".join(str(pickle.loads(pickle.dumps(results)).summary()).split())


def test_a_group_with_no_events_of_one_cause_or_none_beyond_the_background():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.exponential(size=90), "arm": np.arange(90) % 2})
    data["cause"] = np.where((data.arm == 0) & (data.index % 3 == 0), "wear", "shock")
    with pytest.warns(smc.BoundaryWarning, match=r"45 rows .* no events of the cause 'wear'"):
        smc.CompetingRisks.from_formula("t ~ arm", data, cause="cause").fit()
    data["rate"] = np.where(data.arm, 1.6, 0.1)
    text = heard(smc.Exponential, "t ~ arm", data, background_hazard="rate")
    assert "45 rows" in text and "beyond those that the background hazard explains" in text


def test_a_family_that_tends_to_a_limit():
    data = pd.DataFrame({"t": np.random.default_rng(0).weibull(3, 60)})
    text = heard(smc.NadarajahHaghighi, "t ~ 1", data)
    assert "fixed={'shape': ...}" in text and "no events" not in text and "covariates" not in text
    assert not heard(smc.NadarajahHaghighi, "t ~ 1", data, fixed={"shape": 5})


def test_covariates_that_fit_perfectly():
    data = pd.DataFrame({"x": np.arange(6.0), "t": np.exp(np.arange(6.0))})
    text = heard(smc.Weibull, "t ~ x", data)
    assert "fit the data perfectly" in text and "fixed={'shape': ...}" in text
    assert not heard(smc.Weibull, "t ~ 1", data)
    assert not heard(smc.Weibull, "t ~ x", data, fixed={"shape": 2})


def test_maxiter_is_named_only_when_it_was_reached(frame):
    model = smc.Weibull.from_formula("Surv(time, event) ~ x", frame)
    with pytest.warns(ConvergenceWarning, match="stopped at maxiter"):
        model.fit(np.zeros(3), maxiter=1)
    assert model.fit(np.zeros(3), maxiter=50).converged
    with pytest.warns(ConvergenceWarning, match="likelihood is 0 at start_params"):
        model.fit([-1e3, 0, 5], maxiter=50)


def test_spacings_are_advised_only_where_they_apply():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": 5 + rng.weibull(0.5, 40), "x": rng.normal(size=40)})
    assert "estimator='mps'" in heard(smc.Weibull, "t ~ 1", data, threshold="~ 1")
    assert smc.Weibull.from_formula("t ~ 1", data, threshold="~ 1").fit(estimator="mps").converged
    text = heard(smc.Weibull, "t ~ x", data, threshold="~ 1")
    assert "fixed={'threshold': ...}" in text and "mps" not in text
    assert not heard(smc.Weibull, "t ~ x", data, threshold="~ 1", fixed={"threshold": 5})


def test_left_truncation_that_hides_the_start():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": 10 + rng.pareto(3, 100), "start": 10.0})
    text = heard(smc.Normal, "t ~ 1", data, entry="start")
    assert "Left truncation hides the start" in text
    assert not heard(smc.Normal, "t ~ 1", data, entry="start", fixed={"scale": 1})
    assert not heard(smc.Exponential, "t ~ 1", data, entry="start")


def test_a_group_that_is_all_below_a_limit():
    data = pd.DataFrame({"high": np.random.default_rng(0).lognormal(size=40), "site": [0, 1] * 20})
    data["low"] = data.high.where(data.site == 0)
    text = heard(smc.LogNormal, "Interval(low, high) ~ site", data)
    assert "20 rows that they act on are all left-censored" in text and "no events" not in text


def test_equal_values():
    data = pd.DataFrame({"t": [2.0, 2.0, 2.0]})
    assert "fixed={'shape': ...}" in heard(smc.Weibull, "t ~ 1", data)
    assert not heard(smc.Weibull, "t ~ 1", data, fixed={"shape": 2})
