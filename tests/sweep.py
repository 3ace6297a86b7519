"""Models with every feature, and every public call that follows a fit.

A call must give finite numbers, or a refusal from the table of combinations. `outcome` does not
know which the table expects, so a refusal that is missing from the table is a fault.
"""

import itertools
import pickle
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import smcensored as smc
from smcensored import graphics, reliability, schemes
from smcensored.specification import combinations as table

RATES = pd.DataFrame(itertools.product([0, 1], [40, 60, 80, 100]), columns=["g", "age"])
LIFE_TABLE = smc.LifeTable(RATES.assign(hazard=RATES.age / 4000 * (1 + RATES.g)), by="g")
LOMAX = smc.from_scipy(stats.lomax)
SIZE = 300

# By name: the keyword that it sets, its value, and its features in the table.
CHOICES = {
    "normal": ("family", smc.Normal, [table.REAL_LINE]),
    "two-parameter": ("family", smc.TwoParameterExponential, [table.EDGE]),
    "gamma": ("family", smc.Gamma, []),
    "log-Laplace": ("family", smc.LogLaplace, [table.NOT_SMOOTH]),
    "spline": ("family", smc.RoystonParmar, [table.NO_TIME_SCALE]),
    "user's": ("family", LOMAX, []),
    "time": ("effect", "time", [table.TIME]),
    "hazard": ("effect", "hazard", [table.HAZARD]),
    "odds": ("effect", "odds", [table.ODDS]),
    "mixture": ("cure_model", "mixture", [table.CURE]),
    "promotion": ("cure_model", "promotion", [table.CURE]),
    "threshold": ("threshold", "~ 1", [table.THRESHOLD]),
    "constant": ("background_hazard", 0.01, [table.COLUMN]),
    "column": ("background_hazard", "rate", [table.COLUMN, table.VARYING]),
    "life table": ("background_hazard", LIFE_TABLE, [table.LIFE_TABLE]),
    "intervals": ("response", "Interval(lower, upper)", [table.BOUNDED_ROWS]),
    "entry": ("entry", "entry", []),
    "right truncation": ("right_truncation", "stop", [table.BOUNDED_ROWS, table.RIGHT_TRUNCATION]),
    "counts": ("freq_weights", "count", []),
    "sampling weights": ("sample_weights", "weight", [table.WEIGHTED]),
    "causes": ("cause", "cause", [table.COMPETING]),
    "offset": ("offset", "offset", []),
    "intercept": ("frailty", None, [table.GROUPS]),
    "gamma frailty": ("frailty", "gamma", [table.GROUPS, table.FRAILTY]),
}
PAIRS = [
    pair
    for pair in itertools.combinations(CHOICES, 2)
    if CHOICES[pair[0]][0] != CHOICES[pair[1]][0]
    and pair != ("counts", "sampling weights")
    and pair != ("spline", "time")  # its effect= has choices of its own
    and pair != ("two-parameter", "threshold")  # where that is the family's own parameter
]


@cache
def sample(cured, heavy, grouped=False):
    rng = np.random.default_rng(3)
    x, g = rng.normal(size=SIZE), rng.integers(2, size=SIZE)
    life = np.exp(0.4 * x) * (2 * rng.pareto(2.5, SIZE) if heavy else rng.weibull(1.6, SIZE))
    group = np.arange(SIZE) // 5
    life = life * np.exp(0.6 * rng.normal(size=SIZE))[group] if grouped else life
    life = np.where(rng.random(SIZE) < 0.3 * cured, np.inf, life)
    life, end = np.minimum(life, rng.exponential(80, SIZE)), rng.uniform(2, 18, SIZE)
    time, event, late = np.minimum(life, end), life < end, rng.random(SIZE) < 0.3
    cell = np.ceil(time * 5) / 5
    return pd.DataFrame(
        {
            "time": time,
            "event": event,
            "lower": np.where(event, cell - 0.2, time),
            "upper": np.where(event, cell, np.inf),
            "entry": late * np.where(time > 0.2, 0.1, 0),
            "stop": np.where(event & late, 25, np.inf),
            "x": x,
            "g": g,
            "age": rng.uniform(40, 70, SIZE),
            "rate": rng.uniform(0.005, 0.02, SIZE),
            "cause": np.arange(SIZE) % 2,
            "offset": x / 10,
            "count": 1 + (rng.random(SIZE) < 0.1)[group if grouped else slice(None)],
            "weight": 1 + group % 3 / 2,
            "id": group,
        }
    )


def make(*names):
    keywords = {CHOICES[name][0]: CHOICES[name][1] for name in names}
    cls, response = (
        keywords.pop("family", smc.Weibull),
        keywords.pop("response", "Surv(time, event)"),
    )
    keywords |= {"cure": "~ 1"} if "cure_model" in keywords else {}
    keywords |= {"groups": "id"} if "frailty" in keywords else {}
    data = sample("cure" in keywords, cls is LOMAX, "groups" in keywords)
    if "cause" in keywords:
        cls, keywords = smc.CompetingRisks, keywords | {"family": cls}
    return cls.from_formula(f"{response} ~ x", data, **keywords), data


class Fitted(NamedTuple):
    """A fit with its data, two rows to predict for, and the name of the coefficient of x."""

    names: tuple[str, ...]
    model: smc.CensoredModel
    results: smc.CensoredResults
    data: pd.DataFrame
    rows: pd.DataFrame
    slope: str

    @property
    def cured(self):
        return "mixture" in self.names or "promotion" in self.names


def fitted(*names):
    model, data = make(*names)
    slope = "cause1_x" if "causes" in names else "x"
    return Fitted(names, model, model.fit(), data, data[:2], slope)


SEEDED = {"rng": 0, "progress": False}
REPS = 40  # the fewest replicates that have a 95% interval
# An infinite mean is the right answer for these: some never fail, or the tail is too heavy.
NO_MEAN = {"mixture", "promotion", "gamma frailty", "log-Laplace", "user's"}


def _prediction(which, at):
    def call(f):
        if which in ("mean", "mrl") and NO_MEAN & set(f.names):
            return np.minimum(f.results.predict(f.rows, which, at), 1e300)
        cause = {"cause": 1} if "causes" in f.names and which in ("linear", "incidence") else {}
        kind = "cdf" if which == "incidence" and not cause else which
        return f.results.get_prediction(f.rows, kind, at, **cause).summary_frame()

    return call


def _limits(method):
    simulates = method in ("boot-p", "boot-t", "boot-r", "bca", "boot-frw")
    options = {"reps": REPS, **SEEDED} if simulates else {}
    options |= {"progress": False} if method == "auto" else {}
    return lambda f: f.results.conf_int(cols=f.slope, method=method, **options)


def _held_near_estimate(f):
    return f.model.fit_constrained(f"{f.slope} = {f.results.params[f.slope] + 0.02:.3f}")


def _posterior(f):
    posterior = f.model.fit_bayes(draws=200, **SEEDED)
    return posterior.interval(f.slope), posterior.predict(f.rows, "sf", 1)


def _influence(f):
    frame = f.results.get_influence().summary_frame()
    return frame[[f"dfb_{f.slope}", "cooks_d"]]


def _with_t(f):
    results = f.model.fit(use_t=True)
    wider = np.diff(results.conf_int(cols=f.slope)) > np.diff(f.results.conf_int(cols=f.slope))
    assert wider.all(), "use_t=True did not widen the limits"
    return results.pvalues[f.slope], results.t_test(f"{f.slope} = 0").pvalue


def _reopened(f):
    opened = pickle.loads(pickle.dumps(f.results))
    assert str(opened.summary(time=False)) == str(f.results.summary(time=False))
    return opened.predict(f.rows, "sf", 1), opened.llf


def _plan(f):
    levels = f.data[:6]
    return reliability.precision(
        f.results, schemes.TypeI(3), 60, "sf", 1, exog=levels, use=f.rows[:1]
    )


def _expected_information(f):
    information = f.model.expected_information(f.results.params, schemes.TypeI(5))
    slope = f.model.exog_names.index(f.slope)
    return information[slope, slope]  # that of a threshold is NaN, with a warning


def _history(f):
    rows = f.rows.assign(g=0, age=50, offset=0)
    return f.results.predict(rows, "sf", 3, history=([0, 1], [1, 3]))


def _residuals(kind):
    def call(f):
        values = f.results.residuals(kind, rng=0)
        if "two-parameter" in f.names and kind in ("quantile", "deviance"):
            return values.drop(values.idxmin())  # the failure on the threshold is rightly at -inf
        return values

    return call


def _forecast(f):
    in_service = {"exog": f.data[:9], "given": 1} if "right truncation" in f.names else {}
    return f.results.forecast(1, draws=100, rng=0, **in_service)


def _log_score(f):
    again = {"background_hazard": 0.01} if "constant" in f.names else {}
    return f.results.log_score(f.data[:50], **again)


def _parameters(f):
    return f.results.parameters(f.rows)[["estimate"]]


PREDICTIONS = {
    **dict.fromkeys(["mean", "median", "linear"]),
    **dict.fromkeys(["sf", "cdf", "pdf", "hazard", "cumhazard", "rmst", "mrl", "incidence"], 1.0),
    "quantile": 0.2,
}
METHODS = ("auto", "wald", "profile", "rstar", "boot-p", "boot-t", "boot-r", "bca", "boot-frw")
RESIDUALS = ("deviance", "cox-snell", "martingale", "quantile", "score")
PLOTS = ("survival", "cdf", "density", "hazard", "probability", "residuals")
CALLS = {
    **{f"predict {which}": _prediction(which, at) for which, at in PREDICTIONS.items()},
    "predict given": lambda f: f.results.predict(f.rows, "sf", 2, given=1),
    "predict history": _history,
    "get_distribution": lambda f: f.results.get_distribution(f.rows).sf(1),
    "parameters": _parameters,
    "standardize": lambda f: f.results.standardize(f.data[:9], {"x": [0, 1]}, "sf", 1),
    "get_margeff": lambda f: f.results.get_margeff(which="sf", value=1).summary_frame(),
    **{f"conf_int {method}": _limits(method) for method in METHODS},
    "bootstrap": lambda f: f.results.bootstrap(REPS, **SEEDED)[:2],
    "fit_constrained": lambda f: f.results.compare_lr_test(_held_near_estimate(f)),
    "score_test": lambda f: _held_near_estimate(f).score_test()[:2],
    "wald_test": lambda f: f.results.wald_test(f"{f.slope} = 0").pvalue,
    "llr": lambda f: (f.results.llr_pvalue, f.results.aicc),
    "use_t": _with_t,
    "robust errors": lambda f: f.model.fit(cov_type="HC0").bse[f.slope],
    "clustered errors": lambda f: f.model.fit(
        cov_type="cluster", cov_kwds={"groups": f.data["id"] // 2}
    ).bse[f.slope],
    "dfbeta": lambda f: f.results.dfbeta()[f.slope],
    "influence": _influence,
    **{f"residuals {kind}": _residuals(kind) for kind in RESIDUALS},
    "resid": lambda f: f.results.resid,
    "simulate": lambda f: _drawn(f, f.results.simulate(reps=2, rng=0)),
    "impute": lambda f: _drawn(f, f.results.impute(2, rng=0)),
    "draw_params": lambda f: f.results.draw_params(50, rng=0),
    "forecast": _forecast,
    "prediction_interval": lambda f: _drawn(
        f, f.results.prediction_interval(f.rows, draws=100, rng=0)
    ),
    "log_score": _log_score,
    "concordance": lambda f: f.results.concordance(at=1),
    "gof": lambda f: f.results.gof(9, **SEEDED).pvalue,
    "fit_bayes": _posterior,
    "compare": lambda f: smc.compare([f.results, _held_near_estimate(f)])[["llf", "aic"]],
    "expected_information": _expected_information,
    "precision": _plan,
    "acceleration_factor": lambda f: reliability.acceleration_factor(
        f.results, f.rows[:1], f.rows[1:], at=0.1
    ),
    **{
        f"plot_{name}": lambda f, n=name: getattr(graphics, f"plot_{n}")(f.results)
        for name in PLOTS
    },
    "plot_profile": lambda f: graphics.plot_profile(f.results, f.slope),
    "saving": _reopened,
}


def _drawn(f, values):
    """Lifetimes, of which a cured unit's is rightly infinite."""
    values = pd.DataFrame(values).select_dtypes("number")
    return values.replace(np.inf, 0) if f.cured or "spline" in f.names else values


def _numbers(value):
    """All the numbers in what a call gave. Of a plot, those of the curves that are drawn."""
    if isinstance(value, tuple | list):
        return np.concatenate([_numbers(part) for part in value])
    if isinstance(value, Figure):
        axes = value.axes[0]
        drawn = [line.get_xydata() for line in axes.lines]
        drawn += [points.get_offsets() for points in axes.collections]
        finite = np.concatenate([np.ravel(xy)[np.isfinite(np.ravel(xy))] for xy in drawn])
        return finite if len(finite) > 4 else np.array([np.nan])
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.ravel(np.asarray(value, float))


SOUND = ("finite", "refused", "asks for a scheme", "warns that the limits do not hold")


def is_from_table(error):
    return isinstance(error, ValueError) and any(row.reason in str(error) for row in table.REFUSED)


def outcome(call, f):
    """One of `SOUND`, or else what went wrong."""
    try:
        with warnings.catch_warnings(record=True) as given:
            # With so few draws and replicates, the package's own warnings are expected.
            warnings.simplefilter("always")
            warnings.simplefilter("error", RuntimeWarning)
            numbers = _numbers(CALLS[call](f))
    except Exception as error:
        if "intervals" in f.names and "Give the model its scheme=" in str(error):
            return "asks for a scheme"  # it simulates, and the rows do not say how to censor
        return "refused" if is_from_table(error) else f"{type(error).__name__}: {error}"
    finally:
        pyplot.close("all")
    if len(numbers) and np.isfinite(numbers).all():
        return "finite"
    if any("do not hold for what rests on a threshold" in str(w.message) for w in given):
        return "warns that the limits do not hold"
    return f"{np.sum(~np.isfinite(numbers))} of {len(numbers)} numbers are not finite"
