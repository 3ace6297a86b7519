"""The advice in an error or a warning works when it is followed.

The first test asks every question of a model in each family and form where the answer can differ,
and follows whatever advice comes back. The others set off one message each.
"""

import re
import warnings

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
    return pd.DataFrame(table).assign(
        age=60.0, end=20.0, start=lambda d: 0.3 * d.t * (row % 3 == 0)
    )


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
    "right truncation": {"right_truncation": "end", "data": DATA[DATA.e]},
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
    return results.standardize(exog, SETTINGS, which, at and [0.5, 1.0], contrast=contrast)


# A pattern, and how to do what it says: from the results, the keywords of the fit, and its groups.
ADVICE = {
    r"standardize\(set=\{name: values\}, which='(\w+)'(, at=times)?(?:, contrast='(\w+)')?": (
        standardized
    ),
    r"fit with effect='(\w+)'": lambda r, stated, effect: getattr(
        fitted(**stated | {"effect": effect}), f"{effect}_ratios"
    )(),
    r"predict\(which='quantile'\)": lambda r, _: r.predict(NEW, "quantile", 0.1),
    r"Use (?:martingale or )?(quantile) residuals": lambda r, _, kind: r.residuals(kind, 0),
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
        results = fitted(**stated) if "with the data in memory" in text else results
        ask = draws if question.startswith("draws") else limits
        for method in re.findall(METHOD, text):
            yield f"{ask.__name__} by {method}", lambda method=method: ask(results, method)


# The questions that refit or sample, and the forms that are slow at it with no rule of their own.
DRAWING = ("limits", "draws", "gof", "summary")
NO_DRAWING = ("real line", "log-normal", "pieces", "shape", "groups", "late groups", "life table")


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
        if question.startswith(DRAWING) and model in NO_DRAWING:
            continue
        text = heard(lambda ask=ask: ask(results))[1]
        for advice, follow in followed(results, stated, question, text):
            value, said = outcomes[advice] = outcomes.get(advice) or heard(follow)
            if not is_an_answer(value):
                wrong.append(f"{question}: {text[-230:]}\n    -> {advice}: {said}")
    assert outcomes
    assert not wrong, "\n".join(wrong)


# ---- Messages about a model's arguments


@pytest.mark.parametrize("cls", CLASSES)
def test_strata_in_every_family(cls):
    own = options(cls) | ({"cuts": [1.0]} if "cuts" in options(cls) else {})
    own |= {"knots": 1, "boundary_knots": None} if "knots" in own else {}
    text = heard(lambda: cls.from_formula("Surv(t, e) ~ x + strata(arm)", DATA, **own))[1]
    term = re.search(r"write (\S+) in the main formula", text)[1]
    keywords = dict(re.findall(r"(\w+)='(~ [^']+)'", text))
    model = cls.from_formula(f"Surv(t, e) ~ {term}", DATA, **own, **keywords)
    pooled = cls.from_formula(ALONE, DATA, **own)
    assert len(model.exog_names) == 2 * len(pooled.exog_names)


@pytest.mark.parametrize("value", [{"arm": 1, "x": 2}, ["arm", "x"], 2, False])
@pytest.mark.parametrize(
    ("cls", "keyword"), [(smc.RoystonParmar, "time_varying"), (smc.Weibull, "shape")]
)
def test_what_stands_in_the_place_of_a_formula(cls, keyword, value):
    formula = "Surv(t, e) ~ arm + x"
    text = heard(lambda: cls.from_formula(formula, DATA, **{keyword: value}))[1]
    advised = re.search(r"(?:such as|write) (\w+=(?:'.*'|\{.*\}))", text)[1]
    assert advised.startswith("fixed") == (keyword == "shape" and value == 2)
    assert cls.from_formula(formula, DATA, **eval(f"dict({advised})")).nobs == SIZE


def test_a_list_of_columns_as_groups():
    text = heard(lambda: fitted(groups=["arm", "site"]))[1]
    labels = eval(re.search(r"groups=(data.*ngroup\(\))", text)[1], {"data": DATA})
    assert smc.Weibull.from_formula(FORMULA, DATA, groups=labels)._spec.outline.groups == 14


def term(code, **keywords):
    return lambda: fitted(formula=f"Surv(t, e) ~ {code}", **keywords)


def model(**keywords):
    return lambda: fitted(**keywords)


def estimate(function, response="Surv(t, e)", **keywords):
    return lambda: function(response, DATA, **keywords)


def asked(question, **keywords):
    return lambda: question(fitted(**keywords))


LAW = smc.Weibull.distribution(scale=2, shape=1.5)
ZERO = DATA.assign(t=DATA.t.where(DATA.index != DATA.e.idxmax(), 0.0))
GAP = DATA.assign(x=DATA.x.where(DATA.index != 3))
SMALL = fitted(formula=ALONE)
# What sets a message off, the advice in it, and the same done as it says.
MESSAGES = [
    (model(weights="w"), "sample_weights=", model(sample_weights="w")),
    (model(fit={"weights": "w"}), "Give the model", model(sample_weights="w")),
    (model(freq_weights="w"), "sample_weights=", model(sample_weights="w")),
    (model(exposure="w"), "offset= with the log", model(offset=np.log(DATA.w))),
    (model(cluster="g"), "cov_type='cluster'", model(fit=clustered("g"))),
    (model(fit={"groups": "g"}), "cov_type='cluster'", model(fit=clustered("g"))),
    (model(groups=["g"]), "groups='g'", model(groups="g")),
    (model(groups=["g", "arm"]), "in the formula as factors", term("C(arm)", groups="g")),
    (model(groups=DATA.age), "Leave groups= out", model()),
    (model(cure_model="promotion"), "cure='~ 1'", model(cure="~ 1", data=CURED)),
    (model(data=ZERO), "real line, such as Normal", model(data=ZERO, cls=smc.Normal)),
    (term("x", data=GAP, missing="raise"), "missing='drop'", term("x", data=GAP, missing="drop")),
    (model(subset=DATA.g.lt(9) * 1), "subset == 1", model(subset=DATA.g.lt(9) * 1 == 1)),
    (term("arm + offset(x)"), "offset=", model(offset="x")),
    (term("arm + cluster(g)"), "cov_type='cluster'", model(fit=clustered("g"))),
    (term("arm + frailty(g)"), "frailty='gamma'", model(groups="g", frailty="gamma")),
    (term("arm + (1 | g)"), "groups='g'", model(groups="g")),
    (term("factor(site)"), "C(...)", term("C(site)")),
    (term("relevel(why)"), "Treatment('level')", term("C(why, Treatment('b'))")),
    (term("ifelse(x > 0, x, 0)"), "np.where", term("np.where(x > 0, x, 0)")),
    (term("pmin(x, w)"), "np.fmin", term("np.fmin(x, w)", data=GAP)),
    (term("poly(x, 2)"), "x + I(x ** 2)", term("x + I(x ** 2)")),
    (term("cut(x, [-9, 0, 9])"), "pd.cut", term("pd.cut(x, [-9, 0, 9])")),
    (term("ns(x)"), "cr(x, df=4, constraints='center')", term("cr(x, df=4, constraints='center')")),
    (term("log(w)"), "np.log", term("np.log(w)")),
    (term("as.factor(site)"), "C(x)", term("C(site)")),
    (term("is.na(x)", data=GAP), "x.isna()", term("x.isna()", data=GAP)),
    (
        asked(lambda r: r.predict(DATA[:2]), formula="Surv(t, e) ~ I(x - x.mean())"),
        "center()",
        asked(lambda r: r.predict(DATA[:2]), formula="Surv(t, e) ~ center(x)"),
    ),
    (
        model(cls=smc.Normal, background_hazard="rate"),
        "positive family",
        model(background_hazard="rate"),
    ),
    (
        model(cls=smc.Laplace, groups="g"),
        "cov_type='cluster'",
        model(cls=smc.Laplace, fit=clustered("g")),
    ),
    (
        model(cls=smc.RandomCensoringExponential, effect="hazard"),
        "Use TwoParameterExponential",
        model(cls=smc.TwoParameterExponential, effect="hazard"),
    ),
    (model(cls=smc.GompertzPH, effect="time"), "Leave effect= out", model(cls=smc.GompertzPH)),
    (
        model(formula="Interval(0.8 * t, t) ~ arm", background_hazard="rate"),
        "Use a LifeTable",
        model(formula="Interval(0.8 * t, t) ~ arm", background_hazard=TABLE),
    ),
    (model(cls=smc.RoystonParmar, knots=99), "fewer knots", model(cls=smc.RoystonParmar, knots=1)),
    (model(cls=smc.RoystonParmar, knots=10**6), "knots=3", model(cls=smc.RoystonParmar, knots=3)),
    (
        model(cls=smc.PiecewiseExponential, cuts=[0.001, 1]),
        "Remove one of its cuts",
        model(cls=smc.PiecewiseExponential, cuts=[1]),
    ),
    *(
        (
            estimate(function, freq_weights="w", **more),
            "sample_weights=",
            estimate(function, sample_weights="w", **more),
        )
        for function, more in [
            *((function, {}) for function in (smc.kaplan_meier, smc.turnbull, smc.ttt)),
            (smc.aalen_johansen, {"cause": "why"}),
        ]
    ),
    (
        estimate(smc.kaplan_meier, "Surv(t, e) ~ arm"),
        "by='arm'",
        estimate(smc.kaplan_meier, by="arm"),
    ),
    (
        estimate(smc.kaplan_meier, "Surv(t, e) ~ arm + why"),
        "a label for each row",
        estimate(smc.kaplan_meier, by=DATA.why + DATA.arm.astype(str)),
    ),
    (
        estimate(smc.kaplan_meier, "Interval(t / 2, t)"),
        "Use turnbull",
        estimate(smc.turnbull, "Interval(t / 2, t)"),
    ),
    (
        estimate(smc.turnbull, "Surv(start, t, e)"),
        "Use kaplan_meier",
        estimate(smc.kaplan_meier, "Surv(start, t, e)"),
    ),
    (
        lambda: smc.reliability.weibayes("Interval(t / 2, t)", 2, data=DATA),
        "fixed={'shape': 2}, and use parameters(method='profile', side='lower')",
        asked(
            lambda r: r.parameters(method="profile", side="lower"),
            formula="Interval(t / 2, t) ~ 1",
            fixed={"shape": 2},
        ),
    ),
    (lambda: SMALL.predict(which="rmst", at=np.inf), "which='mean'", SMALL.predict),
    (
        lambda: SMALL.predict(which="observed"),
        "left= or right=",
        lambda: SMALL.predict(which="observed", right=2),
    ),
    (
        lambda: SMALL.conf_int(method="boot-p", correct_bias=True),
        "bias_corrected()",
        lambda: SMALL.bias_corrected(20, rng=0),
    ),
    (
        lambda: SMALL.parameters(method="auto", correct_bias=True),
        "method='boot-p'",
        lambda: SMALL.parameters(method="boot-p", correct_bias=True, reps=20, rng=0),
    ),
    (
        lambda: SMALL.forecast(10, given=1),
        "forecast(10, {'age': [0, 5]}, given='age')",
        lambda: SMALL.forecast(10, {"age": [0, 5]}, given="age", method="plug-in"),
    ),
    (
        asked(lambda r: r.predict(NEW), offset=DATA.x / 9),
        "offset=, 0 for none",
        asked(lambda r: r.predict(NEW, offset=0), offset=DATA.x / 9),
    ),
    (
        asked(SMALL.compare_lr_test),
        "full.compare_lr_test(restricted)",
        asked(lambda full: full.compare_lr_test(SMALL)),
    ),
    (
        asked(lambda r: r.compare_lr_test(SMALL), fit=clustered("g")),
        "Use wald_test",
        asked(lambda r: r.wald_test("arm = 0"), fit=clustered("g")),
    ),
    (
        asked(lambda r: r.predict(NEW, "sf", 1, cause="a"), **MODELS["causes"]),
        "without=",
        asked(lambda r: r.predict(NEW, "sf", 1, without="b"), **MODELS["causes"]),
    ),
    (
        asked(lambda r: r.get_margeff(at="mean"), **MODELS["life table"]),
        "net=True",
        asked(lambda r: r.get_margeff(at="mean", net=True), **MODELS["life table"]),
    ),
    (
        lambda: smc.Exponential(DATA.t).fit_bayes(method="lindley").hpd("rate"),
        "method='auto'",
        lambda: smc.Exponential(DATA.t).fit_bayes(method="auto", rng=0).hpd("rate"),
    ),
    (
        lambda: schemes.TypeI(1).simulate(LAW),
        "Give n=",
        lambda: schemes.TypeI(1).simulate(LAW, n=5, rng=0),
    ),
    (
        lambda: smc.reliability.sample_size(LAW, schemes.TypeII(3), ratio=1.5),
        "lambda n: TypeII(n // 2)",
        lambda: smc.reliability.sample_size(LAW, lambda n: schemes.TypeII(n // 2), ratio=1.5),
    ),
]


@pytest.mark.parametrize(("trigger", "advice", "follow"), MESSAGES, ids=[m[1] for m in MESSAGES])
def test_advice(trigger, advice, follow):
    assert advice in heard(trigger)[1]
    value, said = heard(follow)
    assert value is not None and not said, said
    assert getattr(value, "status", "converged") == "converged"
