"""Habibi Rad, Habibi Rad and Bozorgnia: the exponential under middle censoring."""

import pandas as pd
from common import arguments, panels, save, show

import smcensored as smc

options = arguments(__doc__)
lifetime = smc.Exponential.distribution(rate=1)
plan = smc.schemes.Middle(start=lifetime, width=smc.Exponential.distribution(rate=0.5))
show(
    "Theory at rate 1",
    pd.Series(
        {
            "chance of an exact value": plan.probability_exact(lifetime),
            "information": plan.information(1),
        }
    ),
)

model = smc.Exponential.from_scheme(plan, plan.simulate(lifetime, 100, rng=2008))
fits = {method: model.fit(method=method) for method in ("newton", "em", "fixed-point")}
table = {
    method: {
        "rate": f"{fit.parameters().estimate['rate']:.10f}",
        "iterations": fit.mle_retvals["iterations"],
    }
    for method, fit in fits.items()
}
show("Three routes to one maximum", pd.DataFrame(table).T)
show("The fixed point", fits["fixed-point"].summary())

sizes, reps = ([20, 50], 100) if options.quick else ([10, 20, 30, 50, 100, 200], 5000)
study = smc.monte_carlo(
    smc.Exponential,
    {"rate": 1},
    plan,
    sizes,
    reps,
    intervals=["wald-natural", "profile"],
    rng=2008,
)
table = study.summary().query("parameter == 'rate'")
table = table.assign(asymptotic=[plan.asymptotic_variance(1, n) for n in table.n])
show(
    "Study of the rate",
    table.set_index(["n", "interval"])[["bias", "mse", "asymptotic", "length", "coverage"]],
)

figure, axes = panels(1, 3)
smc.graphics.plot_survival(fits["newton"], ax=axes[0])
smc.graphics.plot_study(study, "mse", "rate", axes[1])
smc.graphics.plot_study(study, "coverage", "rate", axes[2])
save(figure, options.out, "middle_censoring")
