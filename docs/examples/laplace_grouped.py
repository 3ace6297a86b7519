"""Naderi (2018): the Laplace and the logistic under interval censoring."""

import numpy as np
from common import arguments, panels, save, show

import smcensored as smc

options = arguments(__doc__)
data = smc.datasets.load("locomotive")
formula = "Interval(np.log(lower), np.log(upper)) ~ 1"
fits = [
    family.from_formula(formula, data, freq_weights="count").fit()
    for family in (smc.Laplace, smc.Logistic)
]
figure, axes = panels(1, 3)
for fit, ax in zip(fits, axes):
    name, table = type(fit.model).__name__, fit.parameters()
    show(f"{name}: estimates", table)
    show(
        f"{name}: covariance of loc and scale",
        fit.cov_params(np.diag([1, table.estimate["scale"]])),
    )
    show(f"{name}: counts", fit.expected_counts())
    show(f"{name}: tests of fit", fit.gof(rng=0))
    smc.graphics.plot_counts(fit, ax=ax)
show("Comparison", smc.compare(fits))
smc.graphics.plot_comparison(fits, ax=axes[2])
save(figure, options.out, "locomotive")

edges = [
    (0, 0.5, 1, 1.5, 2),
    (-0.5, 0.25, 1, 1.75, 2.5),
    (-0.25, 0, 1, 2, 2.5),
    (-2, -1, 0.5, 1, 3),
]
plans = {f"edges {i + 1}": smc.schemes.Grouped(inner) for i, inner in enumerate(edges)}
functions = {"theta1": lambda p: p["loc"] / p["scale"], "theta2": lambda p: 1 / p["scale"]}
sizes, reps = ([20, 100], 100) if options.quick else (range(20, 101, 5), 1000)
# The logistic has the variance of the standard Laplace.
for family, scale in [(smc.Laplace, 1), (smc.Logistic, np.sqrt(6) / np.pi)]:
    study = smc.monte_carlo(
        family, {"loc": 0, "scale": scale}, plans, sizes, reps, functions=functions, rng=2018
    )
    table = study.summary().query("n in (20, 100)").set_index(["scheme", "n", "parameter"])
    show(f"{family.__name__}: study", table[["bias", "mae", "mse", "skew", "kurtosis", "left_out"]])
    figure, axes = panels(2, 4)
    for i, ax in enumerate(axes):
        smc.graphics.plot_study(
            study, ["mae", "mse", "skew", "kurtosis"][i % 4], f"theta{1 + i // 4}", ax
        )
    save(figure, options.out, f"{family.__name__.lower()}_study")
