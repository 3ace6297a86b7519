"""Grouped failure counts under two families, and an interval-censored regression."""

import numpy as np

import smcensored as smc


def show(results):
    print(results.summary())
    print("95% limits:", results.confint(), f"AIC: {results.aic:.3f}\n", sep="\n")


controls = smc.datasets.load("locomotive")
for family in (smc.Laplace, smc.Logistic):
    formula = "Interval(np.log(lower), np.log(upper)) ~ 1"
    show(family.from_formula(formula, controls, freq_weights="count").fit())

patients = smc.datasets.load("breast_cosmesis")
results = smc.Weibull.from_formula("Interval(lower, upper) ~ treatment", patients).fit()
show(results)
arms = {"treatment": np.unique(patients.treatment)}
print("Free of deterioration at 24 months:", *arms["treatment"])
print(results.get_prediction(arms, which="sf", at=24).summary_frame())
