"""Other families and calls after a fit, as multiples of the time of a fit.

Usage: python tests/benchmarks/calls.py [CASE ...]
"""

import argparse
import pickle
import warnings
from contextlib import suppress
from functools import partial

from harness import in_turn, median_time, report, run_cases

# isort: split
import numpy as np
import pandas as pd
from fits import Case, simulate

import smcensored as smc

RIGHT = "Surv(time, event)"
TABLE = smc.LifeTable({"age": [0, 2, 1000], "hazard": [0.02, 0.04, 0.04]}, start=0)
# The class, the response and the keywords of each kind of model.
MODELS = {
    "Weibull": (smc.Weibull, RIGHT, {}),
    "log-normal": (smc.LogNormal, RIGHT, {}),
    "log-logistic": (smc.LogLogistic, RIGHT, {}),
    "normal": (smc.Normal, RIGHT, {}),
    "Laplace": (smc.Laplace, RIGHT, {}),
    "gamma": (smc.Gamma, RIGHT, {}),
    "generalised gamma": (smc.GeneralizedGamma, RIGHT, {}),
    "inverse Weibull geometric": (smc.InverseWeibullGeometric, RIGHT, {}),
    "Gompertz": (smc.GompertzPH, RIGHT, {}),
    "piecewise": (smc.PiecewiseExponential, RIGHT, {"cuts": [1, 2, 4]}),
    "spline": (smc.RoystonParmar, RIGHT, {"knots": 2}),
    "shape formula": (smc.Weibull, RIGHT, {"shape": "~ x1"}),
    "intervals": (smc.Weibull, "Interval(lower, upper)", {}),
    "left truncation": (smc.Weibull, RIGHT, {"entry": "entry"}),
    "hazard form": (smc.LogNormal, RIGHT, {"effect": "hazard"}),
    "cure": (smc.Weibull, "Surv(cured_time, cured_event)", {"cure": "~ x1"}),
    "background hazard": (smc.Weibull, RIGHT, {"background_hazard": TABLE}),
    "threshold": (smc.Weibull, RIGHT, {"threshold": True}),
    "gamma frailty": (smc.Weibull, RIGHT, {"groups": "group", "frailty": "gamma"}),
    "random intercept": (smc.Weibull, RIGHT, {"groups": "group"}),
    "competing risks": (smc.CompetingRisks, RIGHT, {"cause": "cause"}),
}
WITH_AT = dict.fromkeys(["sf", "pdf", "hazard", "rmst", "mrl"], 2.0) | {"quantile": 0.1}
# Each takes the results and the table. Those that draw or refit are given little of it to do.
CALLS = {
    **{
        f"predict {which}": lambda r, d, which=which: r.predict(d, which, WITH_AT.get(which))
        for which in ("mean", "median", *WITH_AT)
    },
    "predict incidence": lambda r, d: r.predict(d, "incidence", 2.0, cause="a"),
    "get_prediction sf": lambda r, d: r.get_prediction(d, "sf", 2.0),
    "get_prediction rmst": lambda r, d: r.get_prediction(d, "rmst", 2.0),
    "standardize sf": lambda r, d: r.standardize(None, {"x0": [0, 1]}, "sf", 2.0),
    "standardize rmst": lambda r, d: r.standardize(None, {"x0": [0, 1]}, "rmst", 2.0),
    "get_margeff": lambda r, d: r.get_margeff(),
    "distribution var": lambda r, d: r.get_distribution().var(),
    "distribution mode": lambda r, d: r.get_distribution().mode(),
    "distribution entropy": lambda r, d: r.get_distribution().entropy(),
    **{
        f"residuals {kind}": lambda r, d, kind=kind: r.residuals(kind, rng=0)
        for kind in ("deviance", "martingale", "quantile", "score")
    },
    "resid": lambda r, d: r.resid,
    "dfbeta": lambda r, d: r.dfbeta(),
    "get_influence": lambda r, d: r.get_influence().summary_frame(),
    "get_robustcov_results": lambda r, d: r.get_robustcov_results("HC0").bse,
    "summary": lambda r, d: str(r.summary()),
    "parameters": lambda r, d: r.parameters(d[:5]),
    "time_ratios": lambda r, d: r.time_ratios(),
    "hazard_ratios": lambda r, d: r.hazard_ratios(),
    "wald_test_terms": lambda r, d: r.wald_test_terms(),
    "score_test": lambda r, d: r.score_test(d[["entry"]]),
    "concordance": lambda r, d: r.concordance(),
    "log_score": lambda r, d: r.log_score(d),
    "random_effects": lambda r, d: r.random_effects,
    "gof": lambda r, d: r.gof(0, progress=False),
    "simulate": lambda r, d: r.simulate(rng=0),
    "impute": lambda r, d: r.impute(2, "wald", rng=0),
    "forecast": lambda r, d: r.forecast(1.0, method="wald", draws=20, rng=0),
    "prediction_interval": lambda r, d: r.prediction_interval(d[:5], method="wald", rng=0),
    "pickle": lambda r, d: pickle.loads(pickle.dumps(r)),
}


def table(rows):
    """Three covariates, with the columns that each of the ``MODELS`` reads."""
    rng, frame = np.random.default_rng(0), simulate(rows, 3)
    group = np.arange(rows) // 10
    frame["time"] *= np.exp(rng.normal(0, 0.4, group[-1] + 1))[group]
    cured = simulate(rows, 3, cured=0.3)
    return frame.join(simulate(rows, 3, interval=True)[["lower", "upper"]]).assign(
        group=group,
        entry=frame.time * rng.uniform(0, 0.3, rows),
        cause=np.where(frame.event, rng.choice(["a", "b"], rows), None),
        cured_time=cured.time,
        cured_event=cured.event,
    )


def fit(name, frame):
    cls, response, keywords = MODELS[name]
    return cls.from_formula(f"{response} ~ x0 + x1 + x2", frame, **keywords).fit()


def in_weibull_fits(case, work, repeats):
    """Report each of ``work``, which maps a name to a function and its target."""
    unit, *times = in_turn([case.ours, *(function for function, _ in work.values())], repeats)
    report("a Weibull fit, seconds", unit)
    pairs = zip(work.items(), times)
    return all([report(name, seconds / unit, most, True) for (name, (_, most)), seconds in pairs])


def means(case, results):
    return {
        which: (partial(results.predict, case.frame, which, 2.0), 3) for which in ("rmst", "mrl")
    }


def after_fit():
    """Predictions and residuals, in Weibull fits: 10^5 rows, 10 covariates."""
    results = (case := Case(10**5, 10)).ours()
    work = means(case, results) | {"deviance residuals": (results.residuals, 3)}
    return in_weibull_fits(case, work, 7)


def after_large_fit():
    """Predictions, in Weibull fits: 10^6 rows, 10 covariates."""
    case = Case(10**6, 10)
    return in_weibull_fits(case, means(case, case.ours()), 3)


def families():
    """Other families on Weibull data, in Weibull fits: 10^5 rows, 10 covariates."""
    case = Case(10**5, 10)
    targets = {"gamma": 8, "generalised gamma": 10, "inverse Weibull geometric": 15}
    work = {name: (partial(case.ours, MODELS[name][0]), most) for name, most in targets.items()}
    return in_weibull_fits(case, work, 5)


def small_families():
    """The gamma families, in Weibull fits: 200 rows, 3 covariates."""
    case, names = Case(200, 3), ("gamma", "generalised gamma")
    return in_weibull_fits(case, {n: (partial(case.ours, MODELS[n][0]), 8) for n in names}, 51)


def survey(rows):
    """Each call that a model takes, over the time of its fit. Others are refused, and left out."""
    warnings.simplefilter("ignore")
    frame, ratios = table(rows), {}
    for model in MODELS:
        unit, results = median_time(partial(fit, model, frame), 3)
        for name, call in CALLS.items():
            # Timed once, since results keep some answers.
            with suppress(ValueError):
                ratios[name, model] = median_time(partial(call, results, frame), 1)[0] / unit
    ratios = pd.Series(ratios).sort_values(ascending=False)
    if unused := set(CALLS) - set(ratios.index.levels[0]):
        raise AssertionError(f"Every model refuses {unused}.")
    print(ratios.head(20).round(1).to_string())
    report("pairs of a call and a model", len(ratios))
    report("median", ratios.median())
    report("ninth decile", ratios.quantile(0.9))
    return report("slowest", ratios.iloc[0])


def every_call_small():
    """Each call on each kind of model, in fits of that model: 200 rows, 3 covariates."""
    return survey(200)


def every_call():
    """Each call on each kind of model, in fits of that model: 3,000 rows, 3 covariates."""
    return survey(3000)


if __name__ == "__main__":
    run_cases(
        [after_fit, after_large_fit, families, small_families, every_call_small, every_call],
        argparse.ArgumentParser(description=__doc__),
    )
