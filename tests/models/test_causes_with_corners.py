"""A family whose density has a corner, as one of competing risks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import smcensored as smc

PATIENTS = smc.datasets.load("mgus2")[:500]
FAMILIES = {"death": smc.Weibull, "progression": smc.LogLaplace}


def both(**keywords):
    formula = "Surv(months, cause != 'censored') ~ age"
    model = smc.CompetingRisks.from_formula(formula, PATIENTS, cause="cause", family=FAMILIES)
    return model.fit(**keywords)


def each(**keywords):
    return [
        cls.from_formula(f"Surv(months, cause == '{cause}') ~ age", PATIENTS).fit(**keywords)
        for cause, cls in FAMILIES.items()
    ]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_recorded_causes_give_the_separate_fits(cov_type):
    found, wanted = both(cov_type=cov_type), each(cov_type=cov_type)
    assert_allclose(found.params, np.concatenate([fit.params for fit in wanted]), atol=1e-7)
    assert_allclose(found.bse, np.concatenate([fit.bse for fit in wanted]), rtol=1e-4)


def test_the_incidence_is_integrated_across_the_corner():
    row = {"age": 70}
    death, progression = (fit.get_distribution(row) for fit in each())
    corner = progression.median().item()
    wanted = integrate.quad(
        lambda t: (progression.pdf(t) * death.sf(t)).item(), 0, 2 * corner, points=[corner]
    )
    found = both().predict(row, "incidence", 2 * corner, cause="progression")
    assert_allclose(found, wanted[0], rtol=1e-6)
