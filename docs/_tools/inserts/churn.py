"""The unseen code of churn.md."""

import smcensored as smc


def claims(customers, results):
    ratio, shape = results.time_ratios().iloc[0], results.parameters().loc["shape"]
    assert ratio.lower < 2 < ratio.upper and shape.lower < 0.7 < shape.upper
    as_exact = smc.Weibull.from_formula("Surv(months, left) ~ plan", customers).fit()
    assert as_exact.parameters().lower["shape"] > shape.upper
