"""The unseen code of insurance.md."""

import numpy as np
from scipy import stats


def claims(limited, results, tvar, var):
    table = results.parameters()
    assert (abs(table.estimate - [8000, 1.4]) < 3 * table.std_err).all() and var > 100_000
    scale, sigma = table.estimate
    law = stats.lognorm(sigma, scale=scale)
    layer = law.expect(lambda x: x - 50_000, lb=50_000, ub=250_000) + 200_000 * law.sf(250_000)
    assert np.isclose(limited[250_000] - limited[50_000], layer)
    assert np.isclose(tvar, law.mean() * stats.norm.cdf(sigma - stats.norm.ppf(0.99)) / 0.01)
