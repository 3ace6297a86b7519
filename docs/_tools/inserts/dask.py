"""The unseen code of dask.md."""

import smcensored as smc


def claims(data, formula, results):
    in_memory = smc.RoystonParmar.from_formula(formula, data, knots=1).fit(cov_type="HC0")
    assert abs(results.params - in_memory.params).max() < 1e-8
    assert abs(results.bse - in_memory.bse).max() < 1e-8
