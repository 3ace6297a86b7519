"""The advice in an error or a warning works when it is followed.

The first test asks every question of a model in each family and form where the answer can differ,
and follows whatever advice comes back. The others set off one message each.
"""

import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import smcensored as smc
from smcensored import schemes
from tests.families import CLASSES, options

SIZE = 60
FORMULA, ALONE = "Surv(t, e) ~ arm", "Surv(t, e) ~ 1"
NEW, SETTINGS = {"arm": [1], "age": [60]}, {"arm": [0, 1]}


def sample(size=SIZE):
    rng, row = np.random.default_rng(11), np.arange(size)
    arm, effect = row % 2, rng.normal(0, 0.4, size)[row // 4]
    life = 0.1 + rng.weibull(2.5, size) * np.exp(0.3 * arm + effect)
    end = rng.uniform(1, 4, size)
    table = {"t": np.minimum(life, end), "e": life <= end, "arm": arm, "g": row // 4}
    table |= {"x": rng.normal(size=size), "w": rng.uniform(1, 3, size), "site": row % 7}
    table |= {"why": rng.choice(["a", "b"], size), "rate": rng.uniform(0.01, 0.02, size)}
    return pd.DataFrame(table).assign(age=60.0, start=lambda d: 0.3 * d.t * (row % 3 == 0))


DATA = sample()
CURED = DATA.assign(e=DATA.e & (DATA.g % 3 > 0), t=DATA.t.where(DATA.g % 3 > 0, 9.0))
TABLE = smc.LifeTable(pd.DataFrame({"age": np.arange(111), "hazard": 0.01}))


def heard(call):
    """The value of a call, None if it is refused; and the text of its warnings and its error."""
    value, refusal = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except (ValueError, TypeError) as error:
            refusal = [str(error)]
    return value, " ".join([*(str(w.message) for w in caught), *refusal])


def fitted(cls=smc.Weibull, formula=FORMULA, data=DATA, fit=None, **keywords):
    return cls.from_formula(formula, data, **keywords).fit(**(fit or {}))


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


MODELS = {
    "plain": {},
    "few": {"data": DATA[:10]},
    "real line": {"cls": smc.Normal},
    "log-normal": {"cls": smc.LogNormal},
    "corner": {"cls": smc.Laplace},
    "own threshold": {"cls": smc.TwoParameterExponential, "formula": ALONE},
    "threshold": {"threshold": "~ 1"},
    "spline": {"cls": smc.RoystonParmar, "knots": 1, "effect": "odds"},
    "pieces": {"cls": smc.PiecewiseExponential, "cuts": [1.0]},
    "shape": {"shape": "~ arm"},
    "cure": {"cure": "~ 1", "data": CURED},
    "groups": {"groups": "g"},
    "late groups": {"groups": "g", "entry": "start"},
    "causes": {"cls": smc.CompetingRisks, "cause": "why"},
    "background": {"background_hazard": "rate"},
    "life table": {"background_hazard": TABLE},
    "late entry": {"entry": "start"},
    "right truncation": {"right_truncation": 20.0, "data": DATA[DATA.e]},
    "intervals": {"formula": "Interval(0.8 * t, 1.1 * t) ~ arm"},
    "weights": {"sample_weights": "w"},
    "clusters": {"fit": clustered("g")},
    "two-way clusters": {"fit": clustered(DATA[["g", "site"]].to_numpy())},
    "spacings": {"formula": ALONE, "fit": {"estimator": "mps"}},
    "ranks": {"formula": ALONE, "fit": {"estimator": "ls"}},
    "boundary": {"data": DATA.assign(e=DATA.e & (DATA.arm == 0))},
    "no data": {},
}
SIMULATING = ("auto", "boot-p", "boot-t", "boot-r", "boot-frw", "bca", "pivot")


def limits(results, method):
    """The limits of the last coefficient. Few replicates show as well that a method runs."""
    drawing = {"reps": 20, "rng": 0} if method in SIMULATING else {}
    return results.conf_int(cols=[len(results.params) - 1], method=method, **drawing)


def draws(results, method):
    return results.draw_params(40, method, rng=0)


QUESTIONS = {
    **{
        f"limits {method}": lambda r, method=method: limits(r, method)
        for method in ("profile", "rstar", "exact", "pivot", "boot-t", "boot-frw")
    },
    **{
        f"draws {method}": lambda r, method=method: draws(r, method)
        for method in ("posterior", "wald")
    },
    "time ratios": lambda r: r.time_ratios(),
    "hazard ratios": lambda r: r.hazard_ratios(),
    "odds ratios": lambda r: r.odds_ratios(),
    "deviance": lambda r: r.residuals(),
    "martingale": lambda r: r.residuals("martingale"),
    "leverage": lambda r: r.get_influence().summary_frame(),
    "simulate": lambda r: r.simulate(rng=0),
    "forecast": lambda r: r.forecast(1, method="plug-in", draws=1, rng=0),
    "concordance": lambda r: r.concordance(),
    "log score": lambda r: r.log_score(DATA[DATA.e]),
    "information": lambda r: r.model.expected_information(r.params),
    "gof": lambda r: r.gof(2, rng=0),
    "sampled": lambda r: r.standardize(which="sf", at=1, covariates="sampled"),
    "summary": lambda r: warnings.warn(" ".join(r.summary().extra_txt.split()), stacklevel=1),
}


def standardized(results, stated, which, at, contrast):
    exog = None if results.model.endog is not None else DATA
    settings = SETTINGS if "arm" in stated.get("formula", FORMULA) else {"x": [0, 1]}
    return results.standardize(exog, settings, which, at and [0.5, 1.0], contrast=contrast)


# A pattern, and how to do what it says: from the results, the keywords of the fit, and its groups.
ADVICE = {
    r"standardize\(set=\{name: values\}, which='(\w+)'(, at=times)?(?:, contrast='(\w+)')?": (
        standardized
    ),
    r"fit with effect='(\w+)'": lambda r, stated, effect: getattr(
        fitted(**stated | {"effect": effect}), f"{effect}_ratios"
    )(),
    r"predict\(which='quantile'\)": lambda r, _: r.predict(NEW, "quantile", 0.1),
    r"(?:Use|or) (?:martingale or )?(quantile) residuals": lambda r, _, kind: r.residuals(kind, 0),
    r"Use (score) residuals": lambda r, _, kind: r.residuals(kind),
    r"(?:Use|and) dfbeta": lambda r, _: r.dfbeta(),
    r"Use information": lambda r, _: r.model.information(r.params),
    r"[Uu]se prediction_interval": lambda r, _: r.prediction_interval(NEW, draws=40, rng=0),
    r"get_distribution": lambda r, _: r.get_distribution(NEW).rvs(rng=0),
    r"Use log_score": lambda r, _: r.log_score(DATA[DATA.e]),
    r"Compare models by aic": lambda r, _: r.aic,
    r"reps=0 gives": lambda r, _: r.gof(0).statistic,
    r"use 'fixed'": lambda r, _: r.standardize(which="sf", at=1, covariates="fixed"),
    r"Give scheme=, such as TypeI": lambda r, _: r.model.expected_information(
        r.params, schemes.TypeI(2)
    ),
    r"Give the units in service as exog, with given=": lambda r, _: r.forecast(
        1, NEW, given=0.5, method="plug-in", draws=1
    ),
    r"Give the rows to average over as exog=": lambda r, _: r.standardize(DATA, which="sf", at=1),
}
METHOD = r"(?:[Uu]se|Try|or|such as|only) (?:summary\()?(?:method=)?'([a-z-]+)'"


def followed(results, stated, question, text):
    """Each piece of advice in the text, with a call that follows it."""
    for pattern, follow in ADVICE.items():
        for found in re.finditer(pattern, text):
            yield found[0], lambda f=follow, m=found: f(results, stated, *m.groups())
    if question.startswith(("limits", "draws", "summary")):
        ask = draws if question.startswith("draws") else limits
        for method in re.findall(METHOD, text):
            yield f"{ask.__name__} by {method}", lambda method=method: ask(results, method)


def is_an_answer(value):
    return value is not None and np.isfinite(np.asarray(value, float)).any()


@pytest.mark.parametrize("model", MODELS)
def test_advice_after_a_fit(model):
    stated = MODELS[model]
    results, _ = heard(lambda: fitted(**stated))
    if model == "no data":
        results.remove_data()
    outcomes, wrong = {}, []
    for question, ask in QUESTIONS.items():
        text = heard(lambda ask=ask: ask(results))[1]
        for advice, follow in followed(results, stated, question, text):
            value, said = outcomes[advice] = outcomes.get(advice) or heard(follow)
            if not is_an_answer(value):
                wrong.append(f"{question}: {text[-230:]}\n    -> {advice}: {said}")
    assert outcomes
    assert not wrong, "\n".join(wrong)
