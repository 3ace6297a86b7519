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
truths = {
    smc.Laplace: {"loc": 0, "scale": 1},
    smc.Logistic: {"loc": 0, "scale": np.sqrt(6) / np.pi},
}
statistics = {
    "mean": lambda sample: np.mean(sample.lower.to_numpy()),
    "median": lambda sample: np.median(sample.lower),
    "variance": lambda sample: np.var(sample.lower.to_numpy(), ddof=1),
    "quartile range": lambda sample: np.ptp(np.quantile(sample.lower, [0.25, 0.75])),
}
last = {}
for family, truth in truths.items():
    name = family.__name__
    complete = smc.monte_carlo(
        family, truth, None, [20, 100], reps, [], statistics=statistics, rng=2018
    )
    show(
        f"{name}: statistics of complete samples", complete.statistics.set_index(["n", "statistic"])
    )
    study = smc.monte_carlo(family, truth, plans, sizes, reps, functions=functions, rng=2018)
    table = study.summary().query("n in (20, 100)").set_index(["scheme", "n", "parameter"])
    show(f"{name}: study", table[["bias", "mae", "mse", "skew", "kurtosis", "left_out"]])
    figure, axes = panels(2, 4)
    for i, ax in enumerate(axes):
        smc.graphics.plot_study(
            study, ["mae", "mse", "skew", "kurtosis"][i % 4], f"theta{1 + i // 4}", ax
        )
    save(figure, options.out, f"{name.lower()}_study")
    last[name] = smc.monte_carlo(family, truth, plans["edges 4"], sizes, reps, rng=2018)

figure, axes = panels(1, 3)
curves = {family.__name__: family.distribution(**truth) for family, truth in truths.items()}
smc.graphics.plot_density(curves, ax=axes[0])
smc.graphics.plot_study(last, "mse", "loc", axes[1])
smc.graphics.plot_study(last, "mse", "scale", axes[2])
save(figure, options.out, "laplace_and_logistic")
