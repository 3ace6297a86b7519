"""Every argument of a public call is checked, whether or not the call has a use for it."""

import inspect
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import smcensored as smc
from smcensored import graphics, reliability, schemes

pytestmark = pytest.mark.filterwarnings("ignore:Lindley")
pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("Agg")

_RNG = np.random.default_rng(3)
DATA = pd.DataFrame({"t": _RNG.weibull(2, 40), "e": _RNG.random(40) < 0.8, "x": np.arange(40) % 2})
DATA["why"] = np.where(np.arange(40) % 3, "a", "b")
FORMULA, RESPONSE = "Surv(t, e) ~ x + why", smc.Surv(DATA.t, DATA.e)
LAW = smc.Weibull.distribution(scale=1, shape=2)


class Stray:
    """What no argument can be."""


@cache
def calls():
    """Public calls by name, each with what it cannot do without. Most have unused settings."""
    model = smc.Weibull.from_formula(FORMULA, DATA)
    fit, plain = model.fit(), smc.Weibull(RESPONSE).fit()
    stressed = smc.Weibull.from_formula("Surv(t, e) ~ x", DATA).fit()
    causes = smc.CompetingRisks.from_formula("Surv(t, e) ~ 1", DATA, cause="why").fit()
    exponential = smc.Exponential(RESPONSE)
    lindley, drawn = model.fit_bayes(method="lindley"), exponential.fit_bayes(rng=0)
    study = smc.monte_carlo(smc.Exponential, {"scale": 1}, n=5, reps=20, rng=0)
    new, plan = DATA[:2], schemes.TypeII(3, 5)
    needed = {
        "info_criteria": {"crit": "aic"},
        "function": {"function": lambda p: p["shape"]},
        "forecast": {"horizon": 1, "method": "plug-in"},
        "bootstrap": {"nrep": 5},
        "bias_corrected": {"reps": 5},
        "t_test": {"r_matrix": "x = 0"},
        "t_test_pairwise": {"term_name": "why"},
        "score_test": {"exog_extra": np.sin(np.arange(40))},
        "compare_lr_test": {"restricted": plain},
        "gof": {"reps": 0},
        "log_score": {"new": new},
        **{key: {"r_matrix": "x = 0"} for key in ["wald_test", "f_test"]},
        **{key: {"method": "plug-in"} for key in ["draw_params", "impute", "prediction_interval"]},
        **{key: {"quantity": "scale"} for key in ["estimate", "risk", "hpd", "interval", "sample"]},
        "fit_constrained": {"constraints": "x = 0"},
        "fit_bayes": {"method": "lindley"},
    }
    out = {}
    owners = {"results": fit, "drawn": drawn, "prediction": fit.get_prediction(new)}
    for label, owner in owners.items():
        for name, member in vars(type(owner)).items():
            skipped = name in ("initialize", "save", "to_arviz", "remove_data", "expected_counts")
            if inspect.isfunction(member) and name[0] != "_" and not skipped:
                out[f"{label}.{name}"] = getattr(owner, name), needed.get(name, {})
    out["results.odds_ratios"] = smc.LogLogistic.from_formula(FORMULA, DATA).fit().odds_ratios, {}
    logistic = smc.LogLogistic.from_formula(FORMULA, DATA).fit_bayes(method="lindley")
    out["drawn.odds_ratios"] = logistic.odds_ratios, {}
    for name in ("forecast", "prediction_interval", "impute"):  # a posterior has no "plug-in"
        out[f"drawn.{name}"] = getattr(drawn, name), needed[name] | {"method": "auto"}
    del out["drawn.get_margeff"]  # that model has no variables
    for name in ("predict", "standardize", "get_margeff", "summary", "summary_frame"):
        out[f"lindley.{name}"] = getattr(lindley, name), {}
    for name in ("fit", "fit_constrained", "fit_bayes"):
        out[f"model.{name}"] = getattr(model, name), needed.get(name, {})
    plots = {name: {"results": stressed} for name in graphics.__all__ if name != "plot_counts"} | {
        "plot_comparison": {"results": [fit, plain]},
        "plot_incidence": {"results": causes},
        "plot_profile": {"results": plain, "quantity": "shape"},
        "plot_standardized": {"results": stressed, "set": {"x": [0, 1]}},
        "plot_study": {"study": study},
        "plot_ttt": {"table": smc.ttt(RESPONSE)},
        **{
            key: {"posterior": drawn, "quantity": "rate"}
            for key in ["plot_posterior", "plot_trace"]
        },
    }
    out |= {name: (getattr(graphics, name), given) for name, given in plots.items()}
    planned = {"assumed": LAW, "scheme": schemes.TypeI(1)}
    functions = {
        **{key: {"response": RESPONSE} for key in [smc.kaplan_meier, smc.turnbull, smc.ttt]},
        smc.aalen_johansen: {"response": RESPONSE, "cause": DATA.why},
        smc.monte_carlo: {"family": smc.Exponential, "parameters": {"scale": 1}, "n": 5, "reps": 5},
        reliability.weibayes: {"response": RESPONSE, "shape": 2},
        reliability.acceleration_factor: {"results": stressed, "exog": {"x": 1}, "use": {"x": 0}},
        reliability.demonstration_units: {"reliability": 0.9},
        reliability.demonstration_time: {"reliability": 0.9, "life": 1, "units": 5, "shape": 2},
        reliability.precision: planned | {"n": 20},
        reliability.sample_size: planned | {"ratio": 3},
        plan.simulate: {"distribution": LAW},
        plan.censor: {"sample": DATA.t[:5]},
        plan.information: {"distribution": LAW},
    }
    return out | {function.__name__: (function, given) for function, given in functions.items()}


def test_no_argument_takes_a_stray_object_in_silence():
    accepted = []
    for label, (function, given) in calls().items():
        function(**given)
        for name, parameter in inspect.signature(function).parameters.items():
            if (label, name) == ("aalen_johansen", "cause"):
                continue  # any object can be the label of a cause
            name = "unheard_of" if parameter.kind == parameter.VAR_KEYWORD else name
            try:
                function(**given | {name: Stray()})
                accepted.append(f"{label}({name}=)")
            except (ValueError, TypeError):
                pass
            except Exception as error:
                accepted.append(f"{label}({name}=): {error!r}")
            pyplot.close("all")
    assert not accepted, "\n".join(accepted)


WRONG = {
    "rng": [DATA, DATA.x, 0.5, -1, "seed"],
    "alpha": [5, -0.1, np.nan, "0.05", [0.05, 0.1], DATA],
    "n_jobs": [0, 1.5, "all"],
    "side": ["left", 1, True],
    "ax": [0.05, True, DATA],
    **dict.fromkeys(["reps", "nrep", "draws", "boot_reps", "maxiter"], (2.5, "9", np.inf, DATA)),
    **dict.fromkeys(
        ["progress", "dummy", "count", "store", "standardized", "nonparametric", "time", "use_t"],
        ("no", 0.05, 42, DATA),
    ),
    **dict.fromkeys(["method", "interval", "which", "kind", "loss"], ("unheard of", 0.05)),
}


def test_a_wrong_setting_is_named():
    accepted = []
    for label, (function, given) in calls().items():
        for name in WRONG.keys() & inspect.signature(function).parameters:
            if (label, name) in [
                ("demonstration_units", "time"),
                ("results.t_test_pairwise", "method"),
            ]:
                continue  # a duration, and a choice that statsmodels checks
            for value in WRONG[name]:
                try:
                    function(**given | {name: value})
                    accepted.append(f"{label}({name}={value!r:.20})")
                except (ValueError, TypeError) as error:
                    if name not in str(error):
                        accepted.append(f"{label}({name}={value!r:.20}): {error}")
                pyplot.close("all")
    assert not accepted, "\n".join(accepted)


def test_a_table_in_the_place_of_a_seed_is_told_the_order():
    with pytest.raises(TypeError, match=r"rng=<DataFrame>.*residuals takes: kind, rng"):
        calls()["results.residuals"][0]("martingale", DATA)


@pytest.mark.parametrize("estimate", [smc.kaplan_meier, smc.turnbull, smc.ttt])
def test_events_after_the_times_are_not_ignored(estimate):
    with pytest.raises(TypeError, match=r"Surv\(time, event\)"):
        estimate(DATA.t, DATA.e)
    assert estimate(RESPONSE, DATA).equals(estimate("Surv(t, e)", DATA))


def test_every_spelling_of_a_setting_still_serves():
    fit = smc.Weibull(RESPONSE).fit(use_t=0, maxiter=np.int64(50), n_jobs=None, disp=False)
    draw = partial(fit.draw_params, method="wald")
    random = np.random
    seeds = np.uint8(7), [7], np.array([7]), random.SeedSequence(7), random.PCG64(7)
    for seed in (*seeds, random.default_rng(7)):
        assert_array_equal(draw(1e1, rng=seed), draw(10, rng=7))
    assert_allclose(fit.conf_int(np.float32(0.25)), fit.conf_int(np.array(0.25)), rtol=1e-6)
    assert_array_equal(fit.dfbeta(np.True_), fit.dfbeta(1))
    for no_band in (None, 0, False):
        assert not graphics.plot_survival(fit, alpha=no_band).axes[0].collections
    pyplot.close("all")


def test_a_checked_function_reads_its_callers_names():
    def doubled(x):
        return 2 * x

    table = smc.kaplan_meier("Surv(doubled(t), e)", DATA)
    assert_allclose(table.index, 2 * smc.kaplan_meier(RESPONSE).index)
    assert len(reliability.weibayes("Surv(doubled(t), e)", 2, data=DATA))
