"""Save one object of each kind in the present format. Files that exist are never replaced.

Usage: python -m tests.save_fixtures
"""

import json
import pickle

import numpy as np

import smcensored as smc
from smcensored.specification.saving import FORMAT
from tests.tools import DATA
from tests.works import GUINEA, precipitation, random_censoring


def objects():
    """By name: an object, and expressions in ``saved`` whose values must not change."""
    motors = smc.datasets.load("motorettes").assign(k=np.arange(40) % 3 + 1, g=list("abcd") * 10)
    formula = "Surv(hours, failed) ~ center(temp) + C(g) + bs(k, df=1, degree=1) + np.log(temp)"
    model = smc.Weibull.from_formula(formula, motors, shape="~ k", freq_weights="k")
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(40) % 11})
    new = "{'temp': [180], 'g': ['c'], 'k': [2]}"
    table = [
        "saved.bse",
        "saved.llnull",
        "saved.aic",
        "saved.parameters()",
        "len(saved.summary().tables)",
    ]
    fitted = [*table, f"saved.get_prediction({new}, 'sf', 900).summary_frame()"]
    yield "whole", clustered, [*fitted, "saved.model.fit().llf", "saved.dfbeta().iloc[12]"]
    bare = model.fit()
    bare.remove_data()
    yield "bare", bare, fitted
    yield "scheme", precipitation(1.5).fit(estimator="amle"), [*table, "saved.model.scheme.n"]
    yield "threshold", random_censoring("pads").fit(), table
    made = smc.power_series(smc.InverseWeibull, "geometric")
    yield "made", made(GUINEA.to_numpy()).fit(method="em"), [*table, "saved.trace.llf.iloc[-1]"]
    law = smc.WeibullBinomial.distribution(scale=2, shape=1, theta=1, m=3).order_statistic(2, 5)
    yield "plan", smc.schemes.Random(law, 9), ["saved.censoring.mean()", "saved.n"]
    posterior = precipitation(1.9).fit_bayes(draws=100, rng=0)
    yield "posterior", posterior, ["saved.summary_frame()", "saved.predict(which='sf', at=1)"]
    study = smc.monte_carlo(smc.Exponential, {"scale": 1}, n=5, reps=9, keep_estimates=True, rng=0)
    yield "study", study, ["saved.summary().mse", "saved.estimates.rate"]
    yield from forms(table)


def forms(table):
    """Models that have no data, of each form and each kind of dependence between rows."""
    colon = smc.datasets.load("colon")[::3].assign(years=lambda d: d.days / 365.25)
    colon["clinic"], colon["kind"] = np.arange(len(colon)) % 30, np.where(colon.age % 2, "a", "b")
    rates = smc.LifeTable({"age": [0, 60], "hazard": [0.004, 0.02]})
    curve = "saved.get_prediction({'arm': ['Lev'], 'age': [50]}, 'sf', [1, 9]).summary_frame()"
    for name, cls, keywords in [
        ("forms", smc.LogNormal, {"effect": "odds", "cure": "~ 1", "background_hazard": rates}),
        ("spline", smc.RoystonParmar, {"knots": 1, "time_varying": "~ arm"}),
        ("piecewise", smc.PiecewiseExponential, {"cuts": [1, 3]}),
        ("shifted", smc.LogNormal, {"threshold": "~ 1"}),
        ("frailty", smc.Weibull, {"groups": "age", "frailty": "gamma"}),
        ("causes", smc.CompetingRisks, {"cause": "kind"}),
    ]:
        results = cls.from_formula("Surv(years, recurred) ~ arm", colon, **keywords).fit()
        results.remove_data()
        yield name, results, [*table, curve]
    tobit = smc.Normal.from_formula("Tobit(durable) ~ age", smc.datasets.load("tobin")).fit()
    yield "tobit", tobit, ["saved.predict({'age': [50]}, 'observed')"]
    yield "effects", tobit.get_margeff(), ["saved.summary_frame()"]


if __name__ == "__main__":
    for name, saved, expressions in objects():
        path = DATA / "saved" / f"format{FORMAT}_{name}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(saved, 4))
            values = {e: np.asarray(eval(e), dtype=float).tolist() for e in expressions}
            path.with_suffix(".json").write_text(json.dumps(values) + "\n")
