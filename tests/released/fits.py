"""Golden fits: each case is an expression, and ``fits.json`` has its value in the first release
that could work it out.

To add the values of new cases, run this file with the last release first on the path.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import smcensored as smc

FILE = Path(__file__).with_suffix(".json")
NEW = {"x": [-0.5, 0.8], "g": ["a", "b"]}
RESPONSES = {
    "exact": "y",
    "right": "Surv(time, event)",
    "left": "Tobit(np.maximum(y, 3), left=3)",
    "interval": "Interval(lower, upper)",
    "mixed": "Interval(np.where(k == 1, y, lower), np.where(k == 1, y, upper))",
}
LATER_RESPONSES = {
    "shared": "Surv(shared, event)",
    "cured": "Surv(np.where(k == 3, 90, time), event * (k != 3))",
}
RATES = {"age": [0, 60, 250], "hazard": [0.002, 0.01, 0.02]}


def sample(size=150):
    """Weibull lifetimes, from uniforms alone so that every numpy gives the same."""
    u = np.random.default_rng(11).random((8, size))
    x, b = 2 * u[0] - 1, u[1] < 0.5
    y = np.exp(2 + 0.5 * x + 0.4 * b) * (-np.log(u[2])) ** (1 / 1.5)
    end, gap = 4 + 30 * u[3], 1 + 3 * u[4]
    lower = np.minimum(y // gap, 6) * gap
    return pd.DataFrame(
        {
            "y": y,
            "time": np.minimum(y, end),
            "event": 1 * (y <= end),
            "lower": np.where(lower > 0, lower, -np.inf),
            "upper": np.where(y < lower + gap, lower + gap, np.inf),
            "x": x,
            "g": np.where(b, "b", "a"),
            "k": 1 + (3 * u[5]).astype(int),
            "w": 0.5 + u[6],
            "start": np.minimum(y, end) * u[7] / 2,
            "stop": y + 20 * u[7],
            "id": np.arange(size) // 5,
        }
    )


def with_causes(frame):
    """With ages, two causes of which some are masked, and times that share an effect by ``id``."""
    u = np.random.default_rng(12).random((4, len(frame)))
    cause = np.where(u[0] < 0.6, "p", "q")
    return frame.assign(
        age=40 + 40 * u[1],
        cause=cause,
        masked=np.where(u[2] < 0.15, None, cause),
        shared=frame.time * np.exp(2 * u[3][frame.id]),
    )


def fit(family, /, kind="right", terms="x + g", size=150, how=None, **keywords):
    if "Binomial" in family:
        keywords["m"] = 4
    formula = f"{(RESPONSES | LATER_RESPONSES)[kind]} ~ {terms}"
    model = getattr(smc, family).from_formula(formula, with_causes(sample(size)), **keywords)
    return model.fit(**how or {})


def digest(results):
    """What any correct solver finds. Off a regular maximum, that is the height alone."""
    out = {"status": results.status, "llf": results.llf}
    if results.status == "converged" and "Laplace" not in type(results.model).__name__:
        out |= {"params": results.params.tolist(), "bse": results.bse.tolist()}
    return out


def cases():
    """The expressions."""
    families = [
        name
        for name in smc.__all__
        if isinstance(cls := getattr(smc, name), type)
        and smc.CensoredModel in cls.__mro__[1:]
        and name not in ("RandomCensoringExponential", "CompetingRisks", "PiecewiseExponential")
    ]
    for family in families:
        yield from (f"fit({family!r}, {kind!r})" for kind in RESPONSES)
    clustered = "how={'cov_type': 'cluster', 'cov_kwds': {'groups': 'id'}}"
    for family in ("Weibull", "LogNormal", "Logistic", "Gamma", "LogLaplace"):
        for option in (
            "entry='start'",
            "'exact', right_truncation='stop'",
            "'exact', entry='start', right_truncation='stop'",
            "'mixed', freq_weights='k'",
            "sample_weights='w'",
            "offset='w'",
            "how={'cov_type': 'HC0'}",
            "freq_weights='k', how={'cov_type': 'HC1'}",
            f"entry='start', {clustered}",
            "size=3000",
        ):
            yield f"fit({family!r}, {option})"
    yield "fit('Weibull', size=60000)"
    yield "fit('Weibull', shape='~ g')"
    yield "fit('Weibull', fixed={'shape': 2})"
    yield "fit('Weibull', how={'method': 'bfgs'})"
    yield "fit('Exponential', terms='1', how={'method': 'em'})"
    yield "fit('WeibullPoisson', terms='1', how={'method': 'em'})"
    yield "fit('RandomCensoringExponential', terms='1')"
    yield "fit('Laplace', 'exact', '1', 151).bse"
    yield "fit('Laplace', 'exact', '1', 151, how={'cov_type': 'HC0'}).bse"
    boot = "reps=60, rng=0, progress=False"
    for method in ("wald", "wald-natural", "profile", "boot-p", "boot-t", "bca"):
        how = f"method={method!r}" + (f", {boot}" if method[0] == "b" else "")
        for model in ("'Weibull'", "'LogNormal', 'mixed', freq_weights='k'"):
            yield f"fit({model}).parameters({how})"
            yield f"fit({model}).get_prediction(NEW, 'sf', [5, 12], {how}).summary_frame()"
        yield f"fit('Gamma', entry='start').conf_int(0.1, {how}, side='lower')"
        if method != "profile":
            yield f"fit('Weibull', {clustered}).conf_int({how})"
        if method[0] != "b":
            yield f"fit('TwoParameterExponential', terms='1').parameters({how})"
    yield "fit('LogLaplace').conf_int(method='profile')"
    yield "fit('WeibullPoisson', terms='1').conf_int(method='profile')"
    for family in ("Exponential", "TwoParameterExponential"):
        yield f"fit({family!r}, 'exact', '1').parameters(method='exact')"
    yield "fit('RandomCensoringExponential', terms='1').parameters(method='exact')"
    yield from second_release()


def second_release():
    """The forms, the dependence between rows, and what is asked after a fit."""
    table = "background_hazard=smc.LifeTable(RATES)"
    for family in ("Weibull", "LogNormal", "Gamma"):
        for kind in ("right", "mixed"):
            for option in (
                "effect='hazard'",
                "effect='odds'",
                "cure='~ 1'",
                "cure='~ g', cure_model='promotion'",
                "threshold='~ 1'",
                table,
            ):
                yield f"fit({family!r}, {kind!r}, {option})"
        for model in ("mixture", "promotion"):
            yield f"fit({family!r}, 'cured', cure='~ g', cure_model={model!r})"
        for frailty in (None, "gamma", "inverse-gaussian", "lognormal"):
            yield f"fit({family!r}, 'shared', groups='id', frailty={frailty!r})"
    yield "fit('Weibull', background_hazard=0.01)"
    yield "fit('Normal', 'shared', groups='id')"
    yield "fit('Weibull', 'shared', groups='id', frailty='gamma', entry='start')"
    yield "fit('Weibull', 'shared', groups='id', effect='odds', fixed={'shape': 1.5})"
    yield "fit('PiecewiseExponential', 'mixed', cuts=[3, 8])"
    for option in ("effect='odds'", "time_varying='~ x'", "knots=3, entry='start'"):
        yield f"fit('RoystonParmar', {option})"
    for kind in ("right", "interval"):
        for option in ("cause='cause'", "cause='masked'", "cause='cause', family=smc.LogNormal"):
            yield f"fit('CompetingRisks', {kind!r}, {option})"
    yield "fit('CompetingRisks', cause='cause', entry='start', freq_weights='k', shape='~ g')"
    causes, groups = (
        "fit('CompetingRisks', cause='masked')",
        "fit('Weibull', 'shared', groups='id')",
    )
    plain, arms = "fit('Weibull')", "set={'g': ['a', 'b']}"
    seeded = "rng=0, progress=False"
    for method in ("'wald'", "'profile'", f"'boot-p', reps=30, {seeded}"):
        asked = f"get_prediction(NEW, 'incidence', [5, 12], cause='p', method={method})"
        yield f"{causes}.{asked}.summary_frame()"
        yield f"{groups}.parameters(method={method})"
    for model in (plain, groups, causes, "fit('Weibull', 'cured', cure='~ 1')"):
        yield f"{model}.standardize({arms}, which='rmst', at=9, contrast='difference')"
        yield f"{model}.get_margeff(which='sf', value=5, variables=['x', 'g']).summary_frame()"
        yield f"{model}.residuals('martingale')[:5]"
        yield f"{model}.dfbeta()[:2]"
        yield f"[{model}.concordance()]"
    for method in ("'rstar'", "'auto'", f"'boot-frw', reps=40, {seeded}"):
        yield f"fit('Weibull', size=40).parameters(method={method})"
    yield f"fit('Weibull', 'exact', '1', 12).parameters(method='pivot', reps=200, {seeded})"
    yield f"fit('Weibull', terms='1', size=20).parameters(method='boot-r', reps=39, {seeded})"
    yield f"{plain}.simulate(NEW, 3, rng=0)"
    yield f"{plain}.impute(2, 'wald', 0)[:20]"
    yield f"{plain}.forecast([2, 9], method='wald', draws=200, rng=0)"
    yield f"{causes}.forecast(5, cause='p', method='wald', draws=200, rng=0)"
    yield f"{plain}.prediction_interval(NEW, method='wald', draws=200, rng=0)"
    yield f"[{plain}.log_score(sample(30)), {causes}.log_score(with_causes(sample(30)))]"
    yield f"{plain}.gof(19, {seeded})"
    yield f"{groups}.gof(9, {seeded})"
    yield f"{groups}.random_effects[:4]"


def evaluate(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value = eval(case)
        if isinstance(value, smc.CensoredResults):
            return digest(value)
    return {"table": np.asarray(value, float).ravel().tolist()}


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    for case in cases():
        if case not in known:
            text = json.dumps(evaluate(case))
            known[case] = json.loads(text, parse_float=lambda s: float(f"{float(s):.12g}"))
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in known.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
