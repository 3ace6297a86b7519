"""A form of a family on the real line is that form of the positive family, on the log scale."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    x, group = rng.normal(size=240), np.arange(240) // 8
    life = 0.5 * x + rng.normal(size=240) + 0.7 * rng.normal(size=30)[group]
    life, end = np.where(rng.random(240) < 0.25, np.inf, life), rng.uniform(1, 6, 240)
    return pd.DataFrame({"y": np.minimum(life, end), "event": life < end, "x": x, "id": group})


@pytest.mark.parametrize(
    "form",
    [
        {"effect": "hazard"},
        {"effect": "odds"},
        {"cure": "~ 1"},
        {"cure": "~ 1", "cure_model": "promotion"},
        {"cure": "~ 1", "groups": "id", "frailty": "gamma"},
    ],
    ids=str,
)
def test_a_normal_in_a_form_is_the_log_of_a_lognormal_in_it(data, form):
    real = smc.Normal.from_formula("Surv(y, event) ~ x", data, **form).fit()
    positive = smc.LogNormal.from_formula("Surv(np.exp(y), event) ~ x", data, **form).fit()
    assert real.status == "converged"
    assert_allclose(real.params, positive.params, atol=1e-6)
    assert_allclose(real.llf, positive.llf + data.y[data.event].sum())
    quantiles = [fit.predict(data[:3], which="quantile", at=0.2) for fit in (real, positive)]
    assert_allclose(quantiles[0], np.log(quantiles[1]), atol=1e-6)


def test_proportional_hazards_raise_the_normal_survival_to_a_power():
    law = smc.Normal.distribution(loc=-1, scale=2, effect="hazard", relative_hazard=3)
    assert_allclose(law.sf([-4, 0.5]), stats.norm(-1, 2).sf([-4, 0.5]) ** 3)
