"""Goudarzi Masoumi (2020): the two-parameter exponential under random censoring."""

import numpy as np
import pandas as pd
from common import arguments, panels, save, show

import smcensored as smc

options = arguments(__doc__)
Model, losses = smc.RandomCensoringExponential, ["squared", "entropy", "precautionary"]
positive = {"threshold": smc.priors.Flat(0)}

# The likelihood depends only on the printed totals, so any sample with those totals serves.
for name, (n, failures, first, total) in {
    "melanoma": (30, 10, 3.9, 460),
    "brake_pads": (40, 31, 22.6, 2051),
}.items():
    times = first + np.linspace(0, 2, n) * (total / n - first)
    response = smc.Surv(times, np.arange(n) < failures)
    fit, posterior = Model(response).fit(), Model(response).fit_bayes(draws=40_000, rng=2020)
    show(f"{name}: maximum likelihood", fit.parameters(method="wald-natural"))
    show(f"{name}: reliability", fit.get_prediction({}, "sf", [30, 50]).summary_frame())
    rivals = {"free threshold": fit, "threshold 0": Model(response, fixed={"threshold": 0}).fit()}
    show(f"{name}: is there a threshold?", smc.compare(rivals))
    show(f"{name}: posterior under flat priors", posterior.summary_frame())
    table = {
        loss: {q: posterior.estimate(q, loss) for q in ("scale", "censoring_scale", "hazard")}
        for loss in losses
    }
    show(f"{name}: Bayes estimates", pd.DataFrame(table))
    figure, axes = panels(1, 3)
    for quantity, ax in zip(["threshold", "scale", "censoring_scale"], axes):
        smc.graphics.plot_posterior(posterior, quantity, ax=ax)
    save(figure, options.out, name)

curves = smc.TwoParameterExponential.distribution(scale=[1, 2, 2], threshold=[0.5, 0.5, 2])
figure, axes = panels(1, 2)
smc.graphics.plot_density(curves, ax=axes[0])
smc.graphics.plot_hazard(curves, ax=axes[1])
save(figure, options.out, "two_parameter_exponential")

# The work's true scales are not in our copy; these censor 40% of the units.
estimators = {name: name for name in ("mle", "moments", "lmoments", "ls", "wls")}
estimators |= {loss: smc.Bayes(positive, loss=loss, draws=1000) for loss in losses}
# The time at which the last unit left is itself an estimate of the expected test time.
estimators["observed"] = lambda sample: {"expected_test_time": sample.lower.max()}
for threshold in [1] if options.quick else [0.5, 1, 2, 5]:
    study = smc.monte_carlo(
        Model,
        {"scale": 2, "censoring_scale": 3, "threshold": threshold},
        n=50,
        reps=30 if options.quick else 1000,
        estimators=estimators,
        intervals=["wald-natural", "hpd"],
        functions={
            "reliability": lambda p, at=threshold + 1: np.exp((p["threshold"] - at) / p["scale"])
        },
        rng=2020,
    )
    table = study.summary()
    for measure in ("mean", "mse"):
        show(
            f"Threshold {threshold}: {measure}",
            table.pivot_table(measure, "parameter", "estimator", sort=False),
        )
    times = table[table.parameter == "expected_test_time"].drop_duplicates("estimator")
    show(
        f"Threshold {threshold}: observed and estimated test time",
        times.set_index("estimator")[["true", "mean", "bias", "mse"]],
    )
    table = table[table.estimator.isin(["mle", "squared"])]
    show(
        f"Threshold {threshold}: intervals",
        table.pivot_table(["length", "coverage"], "parameter", "interval", sort=False),
    )
