"""Pickles of each release that name private paths, or hold formulas of awkward columns.

Each lies in the folder of its format under ``pickles``, beside expressions in ``saved`` and the
values that they had. To add some, run this file with that release first on the path, and the
oldest supported pandas and numpy, whose pickles the newer ones open. Files that exist are never
replaced.
"""

import json
import pickle
import pickletools
import sys
import unicodedata
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
from fits import LATER_RESPONSES, RATES, sample, with_causes

import smcensored as smc
from smcensored import Weibull

NEW = "{'x': [-0.5, 0.8], 'g': ['a', 'b']}"
FORMULA = "Surv(time, event) ~ x + g"
FRAME = sample(40)
REFIT = ["saved.params", "saved.bse", "saved.model.fit().llf"]
AGED, WITH = "{'y': [1, 2.5, 3, 7, 8], 'age': [50] * 5}", "background_hazard=saved"
Y = "np.array([1.0, 2.5, 3, 4.5, 7, 8, 12])"


class Mine(smc.Weibull):
    def answer(self):
        return 42


def survival(x):
    return Weibull.distribution(scale=2, shape=1.5).sf(x + 1)


def doubled(x):
    return 2 * x + x**2


def logsf(y, scale, shape):
    return -((y / scale) ** shape)


def logpdf(y, scale, shape):
    return np.log(shape / y) + shape * np.log(y / scale) + logsf(y, scale, shape)


def classes():
    predict = [*REFIT, f"saved.predict({NEW})"]
    yield "subclass", Mine.from_formula(FORMULA, FRAME).fit(), [*predict, "saved.model.answer()"]
    named = Weibull.from_formula("Surv(time, event) ~ survival(x)", FRAME).fit()
    yield "function_names_family", named, predict
    links = {"scale": "log", "shape": "log"}
    made = {
        "defined": smc.define_family("Defined", links, logpdf=logpdf, logsf=logsf),
        "exponentiated": smc.exponentiated(smc.Exponential),
    }
    for name, cls in made.items():
        yield f"family_{name}", cls.from_formula(FORMULA, FRAME).fit(), predict
    public = {name: getattr(smc, name) for name in smc.__all__}
    public = {name: value for name, value in public.items() if callable(value)}
    same = "[value is getattr(smc, name) for name, value in saved.items()]"
    yield "public_names", public, [same, f"saved['Weibull']({Y}).fit().params"]
    others = [
        (module.__name__.split(".")[1], name, getattr(module, name))
        for module in (smc.schemes, smc.priors, smc.graphics, smc.datasets)
        for name in module.__all__
    ]
    yield "module_names", others, ["[v is getattr(getattr(smc, m), n) for m, n, v in saved]"]
    yield "errors", [smc.DataError("a"), smc.NoMLEError("b")], ["[str(e) for e in saved]"]


def outputs():
    model = Weibull.from_formula(FORMULA, FRAME)
    fit, new = model.fit(), eval(NEW)
    again = ["saved.predicted", "saved.se", "saved.summary_frame()", "saved.conf_int(0.2)"]
    for method in ("wald", "profile", "boot-p", "boot-t", "bca"):
        options = {"reps": 30, "rng": 0, "progress": False} if method[0] == "b" else {}
        for which, at in (("sf", [5, 12]), ("median", None))[: 1 + (method == "wald")]:
            found = fit.get_prediction(new, which, at, method=method, **options)
            yield f"prediction_{method}_{which}", found, again
    shifted = smc.TwoParameterExponential(FRAME.y).fit()
    yield "prediction_exact", shifted.get_prediction({"x": [0]}, "sf", 5, method="exact"), again
    yield "summary", fit.summary(), ["saved.tables[1].as_csv()", "'Weibull' in saved.as_html()"]
    yield "summary2", fit.summary2(), ["saved.tables[1]", "'Weibull' in saved.as_text()"]
    yield "model", model, ["saved.fit().params"]
    yield "t_test", fit.t_test("x = 0"), ["saved.pvalue", "saved.conf_int()"]
    yield "wald_test_terms", fit.wald_test_terms(scalar=True), ["saved.table.pvalue"]
    yield "distribution", fit.get_distribution(new), ["saved.sf(5)", "saved.mean()"]
    posterior = model.fit_bayes({"shape": smc.priors.Gamma(2, 1)}, 200, rng=0, progress=False)
    yield "posterior", posterior, ["saved.summary_frame()", f"saved.predict({NEW}, 'sf', 5)"]
    yield "posterior_summary", posterior.summary(), ["saved.tables[1].as_csv()"]
    lindley = Weibull(FRAME.y).fit_bayes(method="lindley")
    yield "lindley", lindley, ["saved.estimate('shape')"]
    table = smc.compare(FORMULA, FRAME, [Weibull, smc.LogNormal])
    yield "compare", table, ["saved.aic"]
    yield "kaplan_meier", smc.kaplan_meier("Surv(time, event)", FRAME), ["saved.iloc[:5]"]


def inputs():
    time, event, lower, upper = (FRAME[c].to_numpy() for c in ("time", "event", "lower", "upper"))
    responses = {
        "surv": smc.Surv(time, event),
        "surv_series": smc.Surv(FRAME.time, FRAME.event),
        "surv_entry": smc.Surv(FRAME.start.to_numpy(), time, event),
        "interval": smc.Interval(lower, upper),
        "tobit": smc.Tobit(np.clip(time, 3, 15), left=3, right=15),
        "censored": smc.Censored(["<2", "3.5", "4", ">9", "6", "7.5"]),
    }
    for name, response in responses.items():
        yield f"response_{name}", response, ["smc.Weibull(saved).fit().params"]
    priors = [smc.priors.Gamma(2, 1), smc.priors.InverseGamma(3, 2), smc.priors.Flat(0, 9)]
    yield "priors", priors, ["[p.logpdf(2.0) for p in saved]", "[p.support() for p in saved]"]
    study = (
        "smc.monte_carlo(smc.Exponential, {'scale': 1}, n=8, reps=4, estimators={'b': saved}, "
        "rng=0, progress=False).summary().shape[0]"
    )
    yield "bayes", smc.Bayes({"scale": priors[1]}), [study, "saved.priors['scale'].shape"]
    s, law = smc.schemes, smc.Exponential.distribution(scale=9)
    plans = [
        s.Complete(7),
        s.TypeI(5, 7),
        s.TypeII(4, 7, 1),
        s.Hybrid(4, 5, 7),
        s.ProgressiveTypeII([1, 0, 3]),
        s.ProgressiveHybrid([1, 0, 3], 4),
        s.Grouped([2, 5, 9]),
        s.Random(law, 7),
        s.Middle(law, law, 7),
    ]
    yield "schemes", plans, [f"saved[{k}].censor({Y}, rng=0)" for k in range(len(plans))]


def formulas():
    k, x = FRAME.k.to_numpy(), FRAME.x.to_numpy()
    twins = [unicodedata.normalize(form, "caf\u00e9") for form in ("NFC", "NFD")]
    frame = FRAME.assign(
        digits=np.array(["1", "02", "10"], object)[k - 1],
        flag=np.array([True, False, None, True, False], object)[np.arange(40) % 5],
        nullable=pd.array([True, False, None, True, False] * 8, "boolean"),
        gap=np.where(np.arange(40) % 7, x, np.nan),
        label=np.array(["u", "v", None], object)[k - 1],
        twin=np.array([*twins, "tea"], object)[k - 1],
        level=pd.Categorical.from_codes(k - 1, ["low", "mid", "high"]),
        **{"dose (mg)": FRAME.w},
    )
    outside, power, levels = FRAME.w.to_numpy(), 2, ["b", "a"]  # noqa: F841
    both = "{'x': [-0.5, 0.8], 'w': [0.7, 1.2], 'g': ['a', 'b']}"
    terms = {
        "digit_text": ("digits", "{'digits': ['02', '10', '1']}"),
        "digit_factor": ("C(digits)", "{'digits': ['02', '10', '1']}"),
        "digit_number": ("digits.astype(float)", "{'digits': ['02', '7']}"),
        "astype_str": ("k.astype(str)", "{'k': [3, 1]}"),
        "astype_str_factor": ("C(k.astype(str))", "{'k': [3, 1]}"),
        "integer_factor": ("C(k)", "{'k': [3.0, 1.0, np.nan]}"),
        "boolean_blanks": ("flag", "{'flag': [True, None, False]}"),
        "boolean_nullable": ("nullable", "{'nullable': [True, None, False]}"),
        "comparison": ("I(gap > 0)", "{'gap': [0.5, np.nan, -1]}"),
        "fillna": ("gap.fillna(0)", "{'gap': [0.5, np.nan]}"),
        "fillna_label": ("label.fillna('none')", "{'label': ['v', None]}"),
        "twin_labels": ("twin", ascii({"twin": [*twins, "tea"]})),
        "categorical": ("level", "{'level': ['high', 'low']}"),
        "nested": ("center(standardize(x) ** 2) + bs(center(w), df=4):g", both),
        "splines": ("cr(x, df=3, constraints='center') + scale(np.log(w))", both),
        "contrasts": ("C(g, Sum) * x + C(k, Poly)", both[:-1] + ", 'k': [1, 3]}"),
        "quoted": ("Q('dose (mg)') + center(np.log(Q('dose (mg)')))", "{'dose (mg)': [0.7, 1.2]}"),
        "outside_array": ("x + outside", "{'x': [0.1, 0.2], 'outside': [0.7, 1.2]}"),
        "captured": ("I(x ** power) + C(g, levels=levels)", both),
        "captured_function": ("doubled(x)", both),
    }
    for name, (term, new) in terms.items():
        try:
            fit = Weibull.from_formula(f"Surv(time, event) ~ {term}", frame).fit()
        except smc.DataError as error:
            print(name, "is refused:", error)
            continue
        predictions = ["saved.predict()[:6]", f"saved.predict(pd.DataFrame({new}))"]
        yield f"formula_{name}", fit, ["saved.model.exog_names", *REFIT, *predictions]


def forms():
    """Models that format 2 was the first to hold, with their data and what is asked of them."""
    frame = with_causes(sample(120))
    rates = smc.LifeTable(RATES)
    new = "{'x': [-0.5, 0.8], 'g': ['a', 'b'], 'age': [50, 70]}"
    asked = [*REFIT, f"saved.predict({new}, 'sf', [3, 9])", "saved.predict(which='median')[:4]"]
    asked.append("saved.standardize(exog=" + new + ", set={'g': ['a', 'b']}, which='sf', at=5)")
    mixed = {"p": (Weibull, {"shape": "~ g"}), "q": (smc.LogNormal, {"effect": "odds"})}
    fits = {}
    for name, cls, keywords in [
        ("odds_cure", smc.LogNormal, {"effect": "odds", "cure": "~ 1"}),
        ("promotion", Weibull, {"cure": "~ 1", "cure_model": "promotion"}),
        ("life_table", Weibull, {"background_hazard": rates}),
        ("spline", smc.RoystonParmar, {"knots": 1, "time_varying": "~ x"}),
        ("piecewise", smc.PiecewiseExponential, {"cuts": [3, 8]}),
        ("gompertz_ph", smc.GompertzPH, {}),
        ("shifted", smc.LogNormal, {"threshold": "~ 1"}),
        ("intercept", Weibull, {"groups": "id"}),
        ("frailty", Weibull, {"groups": "id", "frailty": "gamma", "entry": "start"}),
        ("causes", smc.CompetingRisks, {"cause": "cause"}),
        ("causes_mixed", smc.CompetingRisks, {"cause": "masked", "family": mixed}),
    ]:
        response = LATER_RESPONSES["cured" if "cure" in keywords else "shared"]
        fits[name] = fit = cls.from_formula(f"{response} ~ x + g", frame, **keywords).fit()
        more = [f"saved.predict({new}, 'incidence', 5, cause='q')"] * name.startswith("causes")
        more += ["saved.random_effects[:3]"] * ("groups" in keywords)
        yield f"fit_{name}", fit, [*asked, *more]
    column = Weibull.from_formula(FORMULA, frame, background_hazard=frame.w / 100).fit()
    yield "fit_background_column", column, [*REFIT, f"saved.predict({new}, 'sf', 3, net=True)"]

    again, new = ["saved.predicted", "saved.se", "saved.conf_int(0.2)"], eval(new)
    seeded = {"reps": 30, "rng": 0, "progress": False}
    for name, fit, which, options in [
        ("incidence", "causes", "incidence", {"cause": "p"}),
        ("without", "causes", "sf", {"without": "p", "method": "profile"}),
        ("incidence_boot", "causes_mixed", "incidence", {"cause": "q", "method": "bca", **seeded}),
        ("net", "life_table", "sf", {"net": True}),
        ("conditional", "intercept", "sf", {"conditional": True}),
        ("marginal", "frailty", "rmst", {}),
        ("rstar", "spline", "sf", {"method": "rstar", "given": 1}),
        ("history", "piecewise", "sf", {"history": ([0, 2], [2, 9])}),
        ("threshold", "shifted", "sf", {"method": "profile"}),
    ]:
        yield f"prediction_{name}", fits[fit].get_prediction(new, which, 5, **options), again
    for name, fit, options in [
        ("causes", "causes", {}),
        ("without", "causes", {"without": "p", "given": 2}),
        ("frailty", "frailty", {}),
        ("cure", "odds_cure", {}),
        ("life_table", "life_table", {}),
    ]:
        law = fits[fit].get_distribution(new, **options)
        yield f"distribution_{name}", law, ["saved.sf(5)", "saved.ppf(0.3)"]
    for name in ("causes", "intercept"):
        posterior = fits[name].model.fit_bayes(draws=100, rng=0, progress=False)
        yield f"posterior_{name}", posterior, ["saved.summary_frame()['mean']"]
        yield f"summary_{name}", fits[name].summary(), ["'Intercept' in saved.as_text()"]
    effects = fits["spline"].get_margeff(which="sf", value=5)
    yield "effects", effects, ["saved.summary_frame()", "saved.margeff_cov"]
    yield "effects_summary", effects.summary(), ["'dy/dx' in saved.as_text()"]
    plain_fit = Weibull.from_formula(FORMULA, frame).fit()
    yield "influence", plain_fit.get_influence(), ["saved.summary_frame()[:3]"]
    yield (
        "life_table",
        rates,
        [f"smc.Exponential.from_formula('y ~ 1', {AGED}, {WITH}).fit().params"],
    )
    names = [(name, getattr(smc.reliability, name)) for name in smc.reliability.__all__]
    yield "reliability_names", names, ["[v is getattr(smc.reliability, n) for n, v in saved]"]
    links = {"scale": "log", "shape": "log"}
    for name, made in {
        "defined": smc.define_family("Defined", links, logpdf=logpdf, logsf=logsf),
        "exponentiated": smc.exponentiated(smc.Exponential),
        "series": smc.power_series(Weibull, "poisson"),
        "scipy": smc.from_scipy("fisk"),
    }.items():
        # A script's subclass is saved by value, with the made class that it is built on.
        subclass = type("Mine", (made,), {"answer": lambda self: 42, "__module__": "__main__"})
        again = [*REFIT[1:], f"saved.predict({NEW}, 'median')", "saved.model.answer()"]
        yield f"subclass_{name}", subclass.from_formula(FORMULA, FRAME).fit(), again
    scipy_family = smc.from_scipy("lomax").from_formula(FORMULA, frame, fixed={"c": 5}).fit()
    yield "family_scipy", scipy_family, [*REFIT, f"saved.predict({NEW}, 'sf', 5)"]


def plain(value):
    array = np.asarray(value)
    return (array if array.dtype.kind == "U" else array.astype(float)).tolist()


def holds_code(data):
    """Whether a pickle, or one inside it, has byte code, which only its own Python can run."""
    arguments = [argument for _, argument, _ in pickletools.genops(data)]
    return any(a == "CodeType" or (isinstance(a, bytes) and b"CodeType" in a) for a in arguments)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    version = Weibull(FRAME.y).__reduce__()[1][0]["format"]
    folder = Path(__file__).with_name("pickles") / f"format{version}"
    folder.mkdir(exist_ok=True)
    later = forms() if version > 1 else ()
    for name, saved, expressions in (*classes(), *outputs(), *inputs(), *formulas(), *later):
        if (path := folder / f"{name}.pickle").exists():
            continue
        try:
            data = pickle.dumps(saved, 4)
        except (AttributeError, pickle.PicklingError) as error:
            print(name, "needs cloudpickle:", error)
            data = cloudpickle.dumps(saved, 4)
        saved, values = pickle.loads(data), {}
        for expression in expressions:
            try:
                values[expression] = plain(eval(expression))
            except (smc.DataError, smc.NoMLEError) as error:
                print(name, "refuses", expression, error)
        python = list(sys.version_info[:2]) if holds_code(data) else None
        path.write_bytes(data)
        path.with_suffix(".json").write_text(
            json.dumps({"python": python, "values": values}) + "\n"
        )
