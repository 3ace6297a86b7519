"""Alimardani (2018): the inverse Weibull power series and its rivals."""

import warnings

import pandas as pd
from common import arguments, panels, save, show

import smcensored as smc

options = arguments(__doc__)
warnings.simplefilter("ignore", smc.BoundaryWarning)  # the tables give each status
series = [smc.InverseWeibullPoisson, smc.InverseWeibullGeometric, smc.InverseWeibullLogarithmic]
families = [
    smc.InverseWeibull,
    *series,
    smc.Weibull,
    smc.NadarajahHaghighi,
    smc.ExponentiatedNadarajahHaghighi,
    smc.ExponentiatedExponentialBinomial,
    smc.ExponentiatedWeibullPoisson,
    smc.HalfNormal,
    smc.GeneralizedHalfNormal,
    smc.KumaraswamyGeneralizedHalfNormal,
]

for name, column in [("guinea_pigs", "days"), ("toy_prices", "price")]:
    data = smc.datasets.load(name)
    show(
        f"{name}: comparison",
        smc.compare(f"{column} ~ 1", data, families, m=len(data)).drop(columns="note"),
    )
    fits = [family(data[column]).fit() for family in families[:4]]
    with warnings.catch_warnings():  # only the estimates are shown, so vague limits are no matter
        warnings.simplefilter("ignore", smc.IdentificationWarning)
        table = {type(f.model).__name__: f.parameters().estimate for f in fits if f.converged}
    show(f"{name}: estimates", pd.DataFrame(table).T)
    figure, axes = panels(2, 3)
    smc.graphics.plot_ttt(smc.ttt(data[column]), axes[0])
    for which, ax in zip(["pdf", "hazard", "sf", "cdf"], axes[1:]):
        # The hazard of a fit with no maximum would flatten the others.
        shown = [fit for fit in fits if fit.converged or which != "hazard"]
        smc.graphics.plot_comparison(shown, which, ax=ax)
    smc.graphics.plot_cdf(fits[2], ax=axes[5])
    save(figure, options.out, name)

figure, axes = panels(2, 3)
for family, thetas, column in zip(
    series, [[-3, 1, 5], *[[-3, 0.3, 0.8]] * 2], axes.reshape(2, 3).T
):
    curves = family.distribution(alpha=1, shape=2, theta=thetas)
    smc.graphics.plot_density(curves, ax=column[0])
    smc.graphics.plot_hazard(curves, ax=column[1])
save(figure, options.out, "power_series_curves")

em = smc.InverseWeibullGeometric(smc.datasets.load("guinea_pigs").days).fit(method="em")
show("EM: the first and last iterations", em.trace.iloc[[0, 1, 2, -1]])
show("EM: estimates with Louis's errors", em.parameters())
lifetime = smc.InverseWeibullGeometric.distribution(alpha=1, shape=2, theta=0.5)
show(
    "The geometric at alpha 1, shape 2, theta 0.5",
    pd.Series({"mean": lifetime.mean(), "mode": lifetime.mode(), "entropy": lifetime.entropy()}),
)

sizes, reps = ([200], 10) if options.quick else ([100, 200, 500], 300)
study = smc.monte_carlo(
    smc.InverseWeibullGeometric,
    lifetime.parameters,
    n=sizes,
    reps=reps,
    intervals=["wald"],
    rng=2018,
)
show(
    "Study",
    study.summary().set_index(["n", "parameter"])[["true", "bias", "mae", "coverage", "left_out"]],
)
save(smc.graphics.plot_study(study, "mae", "shape"), options.out, "power_series_study")
