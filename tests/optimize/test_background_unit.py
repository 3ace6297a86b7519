"""A background in too small a unit is pointed out, and a sound one that is slight is not."""

import numpy as np
import pandas as pd
import pytest

import smcensored as smc

AGES = np.arange(111)


def mortality(age):
    return 2e-4 + 0.02 * np.exp(0.09 * (np.floor(age) - 70))


def registry(mean_excess, ages=(55, 85), years=10, frailty=1.0):
    """Patients with a constant excess hazard, followed in years."""
    rng, size = np.random.default_rng(4), 800
    age = rng.integers(*ages, size)
    yearly = frailty * mortality(age[:, None] + np.arange(years))
    waits = rng.exponential(1 / yearly)
    other = np.where(waits < 1, np.arange(years) + waits, np.inf).min(1)
    time = np.minimum(np.minimum(other, rng.exponential(mean_excess, size)), years)
    return pd.DataFrame({"t": time, "died": time < years, "age": age, "bg": mortality(age + time)})


def fit(data, background="bg"):
    model = smc.Exponential.from_formula("Surv(t, died) ~ 1", data, background_hazard=background)
    return model.fit()


def table(divisor=1.0, **keywords):
    return smc.LifeTable({"age": AGES, "hazard": mortality(AGES) / divisor}, **keywords)


@pytest.mark.parametrize(("mean_excess", "years"), [(4, 10), (15, 10), (60, 10), (30, 25)])
def test_a_rate_per_day_on_years_is_seen_whatever_its_share(mean_excess, years):
    data = registry(mean_excess, years=years)
    with pytest.warns(smc.BackgroundWarning, match="multiply a rate per day by 365.25"):
        fit(data.assign(bg=data.bg / 365.25))
    with pytest.warns(smc.BackgroundWarning, match="leave out unit="):
        fit(data, table(unit=365.25))
    for background in ("bg", table()):
        assert fit(data, background).params.iloc[0] == pytest.approx(np.log(mean_excess), abs=0.4)


@pytest.mark.parametrize("divisor", [12, 365.25])
@pytest.mark.parametrize("unit", [1, 12])
def test_a_life_table_shows_its_own_unit(divisor, unit):
    data = registry(15).assign(t=lambda d: unit * d.t)
    with pytest.warns(smc.BackgroundWarning, match="per day by 365.25, or one per month by 12"):
        fit(data, table(divisor, unit=unit))
    assert fit(data, table(unit=unit)).converged


@pytest.mark.parametrize("ages", [(2, 15), (20, 45), (55, 85)])
@pytest.mark.parametrize("unit", [1, 12, 365.25])
def test_a_very_lethal_disease_raises_no_alarm(ages, unit):
    data = registry(0.8, ages, years=5)
    data = data.assign(t=unit * data.t, bg=data.bg / unit)
    for background in ("bg", table(unit=unit)):
        assert "background alone" not in str(fit(data, background).summary())


def test_a_healthy_cohort_is_told_so_first():
    data = pd.concat([registry(1e9, frailty=0.35), registry(2, (20, 30))[:30]], ignore_index=True)
    with pytest.warns(smc.BackgroundWarning, match="healthier.*leave out background_hazard=.*unit"):
        fit(data, table())
    assert fit(data, None).converged
