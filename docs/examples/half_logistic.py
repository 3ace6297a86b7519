"""Asgharzadeh, Azizpour and Valiollahi (2014): the half-logistic, progressively hybrid censored."""

import numpy as np
import pandas as pd
from common import arguments, panels, save, show

import smcensored as smc
from smcensored.schemes import ProgressiveHybrid

options = arguments(__doc__)
inches = np.sort(smc.datasets.load("precipitation").inches)[:20]
priors = {a: {"rate": smc.priors.Gamma(a, a)} for a in (0, 1)}

# A function is studentised on its own scale, as the paper does with the rate.
unlinked = {"unlinked rate": lambda p: p["rate"]}


def papers_form(table):
    """The paper's bootstrap-t adds the quantiles, which mirrors the limits in the estimate."""
    return table.assign(
        lower=2 * table.estimate - table.upper, upper=2 * table.estimate - table.lower
    )


complete = smc.HalfLogistic(smc.datasets.load("precipitation").inches).fit()
show("The complete sample", complete.parameters())

figure, axes = panels(2, 2)
for limit, pair in zip([1.9, 1.5], axes.reshape(2, 2)):
    model = smc.HalfLogistic.from_scheme(
        ProgressiveHybrid([0] * 19 + [10], limit), inches[inches <= limit]
    )
    fit = model.fit(method="fixed-point")
    tables = {f"MLE, {m}": fit.parameters(method=m) for m in ("wald-natural", "profile")}
    tables |= {f"MLE, {m}": fit.parameters(method=m, rng=2014) for m in ("boot-p", "boot-t")}
    plain = fit.function(unlinked, method="boot-t", rng=2014)
    tables["MLE, the paper's boot-t"] = papers_form(plain).set_axis(["rate"])
    tables["approximate MLE"] = model.fit(estimator="amle").parameters(method="wald-natural")
    rows = {
        name: table.loc["rate", ["estimate", "lower", "upper"]].tolist()
        for name, table in tables.items()
    }
    for a, prior in priors.items():
        posterior = model.fit_bayes(prior, 100_000, rng=2014)
        rows[f"Lindley, a = b = {a}"] = [
            model.fit_bayes(prior, method="lindley").estimate("rate"),
            np.nan,
            np.nan,
        ]
        rows[f"Bayes, a = b = {a}, HPD"] = [posterior.estimate("rate"), *posterior.hpd("rate")]
        rows[f"Bayes, a = b = {a}, equal-tailed"] = [
            posterior.estimate("rate"),
            *posterior.interval("rate"),
        ]
    show(
        f"T = {limit}, log-likelihood {fit.llf:.6f}",
        pd.DataFrame(rows, ["rate", "lower", "upper"]).T,
    )
    smc.graphics.plot_profile(fit, "rate", ax=pair[0])
    smc.graphics.plot_posterior(posterior, "rate", ax=pair[1])
save(figure, options.out, "precipitation")

plans = {
    f"n={n}, m={m}, {when}, T={limit}": ProgressiveHybrid(
        np.roll([n - m] + [0] * (m - 1), shift), limit
    )
    for n, m in ([(50, 20)] if options.quick else [(15, 5), (25, 10), (50, 10), (50, 20)])
    for when, shift in [("last", -1), ("first", 0)]
    for limit in (0.25, 0.75)
}
estimators = {"mle": "mle", "amle": "amle"}
for a, prior in priors.items():
    estimators |= {
        f"lindley {a}": smc.Bayes(prior, "lindley"),
        f"bayes {a}": smc.Bayes(prior, draws=1000),
    }
study = smc.monte_carlo(
    smc.HalfLogistic,
    {"rate": 1},
    plans,
    reps=5 if options.quick else 1000,
    estimators=estimators,
    intervals=["wald-natural", "profile", "boot-p", "boot-t", "equal-tailed", "hpd"],
    functions=unlinked,
    boot_reps=200,
    keep_estimates=True,
    rng=2014,
    n_jobs=1 if options.quick else -1,
)
table = study.summary().query("parameter == 'rate'")
for measure in ("bias", "mse", "left_out"):
    show(f"Study: {measure}", table.pivot_table(measure, "scheme", "estimator", sort=False))
for measure in ("length", "coverage"):
    show(
        f"Study: {measure}",
        table.pivot_table(measure, "scheme", ["estimator", "interval"], sort=False).round(3),
    )

limits = study.limits.query("estimator == 'mle' and interval == 'boot-t'").dropna()
plain = limits[limits.parameter == "unlinked rate"]
forms = {
    "of the log": limits[limits.parameter == "rate"],
    "of the rate": plain,
    "the paper's": papers_form(plain),
}
coverage = {
    form: ((each.lower <= 1) & (each.upper >= 1)).groupby(each.scheme, sort=False).mean()
    for form, each in forms.items()
}
show("Study: coverage of three forms of the bootstrap-t", pd.DataFrame(coverage).round(3))

curves = smc.HalfLogistic.distribution(rate=[0.5, 1, 2])
figure, axes = panels(1, 3)
smc.graphics.plot_density(curves, ax=axes[0])
smc.graphics.plot_hazard(curves, ax=axes[1])
smc.graphics.plot_cdf(complete, ax=axes[2])
save(figure, options.out, "half_logistic")
