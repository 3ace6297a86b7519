"""The seeded problems of the stress test. Each kind is a function from a seed to a ``Case``."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import smcensored as smc
from tests.families import (
    REGULAR,
    censor,
    family_of,
    formula_keywords,
    in_unit,
    law,
    natural,
    options,
    usual,
)
from tests.studies.clustered import FRAILTIES, frailty_of

CENSORING = ("exact", "right", "right", "left", "interval", "grouped", "status", "mixed")
LOCATED = [cls for cls in REGULAR if family_of(cls).location is not None]
FLEXIBLE = [cls for cls in REGULAR if cls not in LOCATED]
SMOOTH = [cls for cls in REGULAR if not family_of(cls).kinked]
COMMON = [smc.Weibull, smc.LogNormal, smc.LogLogistic, smc.Exponential, smc.Gamma, smc.Gompertz]
SCALES = ["hazard", "odds", "probit"]


class Case(NamedTuple):
    cls: type
    formula: str
    frame: pd.DataFrame
    keywords: dict
    truth: list  # each parameter's predictor, true or plausible
    unit: float  # a large change of a location
    rng: np.random.Generator


def random_effect(cls, size, rng):
    """The keywords of groups of any sizes, each row's effect, and the predictor of its variance."""
    kinds = [None, *FRAILTIES] if family_of(cls).positive else [None]
    kind, variance = kinds[rng.integers(len(kinds))], 10 ** rng.uniform(-2, 0.7)
    count = int(np.exp(rng.uniform(np.log(2), np.log(size))))
    labels = rng.choice(count, size, p=rng.dirichlet(np.ones(count)))
    effects = np.log(frailty_of(kind, variance).rvs(count, rng))[labels]
    return {"groups": labels, "frailty": kind}, effects, np.log(variance) / (1 if kind else 2)


def make(seed, classes, groups=False):
    """Any censoring and unit, perhaps with truncation, counts, a rare dummy or a second formula."""
    rng = np.random.default_rng(seed)
    cls = classes[seed % len(classes)]
    family = family_of(cls)
    size = int(np.exp(rng.uniform(np.log(5), np.log(401 if groups else 5001))))
    unit = 10 ** rng.uniform(-9, 9)
    frame = pd.DataFrame({"x": rng.normal(size=size), "g": rng.integers(2, size=size) * 1.0})
    frame["rare"] = (rng.random(size) < 3 / size + 0.02) * 1.0
    terms = [[], ["x"], ["x", "g"], ["x", "rare"], ["g"]][rng.integers(5)]
    eta = usual(cls, rng.normal(0, 0.6, len(family.names)))
    main = eta[0] + frame[terms].to_numpy() @ rng.normal(0, 0.7, len(terms))
    if not groups:
        y = law(cls, [main, *eta[1:]]).rvs(rng=rng)
    else:
        grouping, effects, variance = random_effect(cls, size, rng)
        shift, log_frailty = (0, effects) if grouping["frailty"] else (effects, 0)
        cumhazard = np.minimum(rng.exponential(size=size) / np.exp(log_frailty), 700)
        y = law(cls, [main + shift, *eta[1:]]).isf(np.exp(-cumhazard))
    kind, share = rng.choice(CENSORING), rng.uniform(0.05, 0.95)
    base = law(cls, eta)
    lower, upper = censor(y, kind, share, rng, lambda p: base.ppf(p * base.cdf(np.inf)))
    keywords = options(cls, unit)
    if "knots" in keywords:  # from the data, as a user has them
        keywords = {"knots": rng.integers(6), "effect": rng.choice(SCALES)}
    if family.location is None:  # units that never fail are censored at last
        lower = np.where(lower == np.inf, 10.0, lower)
    if rng.random() < 0.1:
        entry = base.ppf(rng.uniform(0, 0.3, size) * base.cdf(np.inf))
        entry = np.where(entry < np.where(lower > -np.inf, lower, upper), entry, -np.inf)
        keywords["entry"] = entry * unit
    if rng.random() < 0.1:
        keywords["freq_weights"] = rng.integers(1, 20, size)
    if rng.random() < 0.15 and len(family.names) > 1:
        keywords[formula_keywords(cls)[0]] = "~ g"
    frame["x"] = frame.x * 10 ** rng.uniform(-3, 3) + rng.choice([0, 100])
    frame["lower"], frame["upper"] = lower * unit, upper * unit
    formula = "Interval(lower, upper) ~ " + " + ".join(["1", *terms])
    scaled = [(e + 0 * main) * a + b for e, a, b in zip([main, *eta[1:]], *in_unit(cls, unit))]
    if groups:
        keywords |= grouping
        scaled.append(variance + (0 if family.positive else np.log(unit)) + 0 * main)
        if "freq_weights" in keywords:
            keywords["freq_weights"] = keywords["freq_weights"][grouping["groups"]]
    return Case(cls, formula, frame, keywords, scaled, 1.0 if family.positive else unit, rng)


def make_form(seed, classes):
    """As ``make``, with some of effect=, cure= and background_hazard=."""
    rng = np.random.default_rng(seed)
    cls = classes[seed % len(classes)]
    size, unit = int(np.exp(rng.uniform(np.log(30), np.log(1000)))), 10 ** rng.uniform(-9, 9)
    forms = [None, "hazard", "odds"], [None, "mixture", "promotion"], [0, 0, 0.05]
    effect, cure, background = (rng.choice(choices) for choices in forms)
    effect = effect or (None if cure or background else "hazard")
    frame = pd.DataFrame({"x": rng.normal(size=size), "g": rng.integers(2, size=size) * 1.0})
    terms = [["g"], ["x"], ["x", "g"], []][rng.integers(4)]
    moved = (frame[terms] - frame[terms].mean()).to_numpy() @ rng.normal(0, 0.7, len(terms))
    eta = list(rng.normal(0, 0.6, len(family_of(cls).names)))
    base, keywords = law(cls, eta), options(cls)
    eta[0] = eta[0] + moved * (effect is None)
    true = natural(cls, eta)
    if effect:
        keywords["effect"], true[f"relative_{effect}"] = str(effect), np.exp(moved)
    if cure:
        slope = rng.choice([0, 1])
        logit = rng.normal(-0.5, 1) + slope * frame.g.to_numpy()
        keywords["cure_model"], true["cure"] = str(cure), 1 / (1 + np.exp(-logit))
    y = cls.distribution(**true, **keywords).rvs(size, rng=rng)
    if cure:
        keywords["cure"] = "~ g" if slope else "~ 1"
    kind = rng.choice(["right", "right", "right", "interval", "grouped", "status"])
    if background:
        rate = background / base.median()
        y = np.minimum(y, rng.exponential(1 / rate, size))
        table = smc.LifeTable({"age": [0], "hazard": [rate]}, start=0, unit=unit)
        keywords["background_hazard"] = rate / unit if kind == "right" else table
    lower, upper = censor(y, kind, rng.uniform(0.002, 0.3), rng, base.ppf)
    if rng.random() < 0.2:
        entry = base.ppf(rng.uniform(0, 0.4, size))
        keywords["entry"] = unit * entry * (entry < np.where(lower > -np.inf, lower, upper))
    if rng.random() < 0.1:
        keywords["freq_weights"] = rng.integers(1, 20, size)
    frame["x"] = frame.x * 10 ** rng.uniform(-3, 3) + rng.choice([0, 100])
    frame["lower"], frame["upper"] = lower * unit, upper * unit
    eta = [*[moved] * bool(effect), eta[0] + np.log(unit), *eta[1:], *([logit] if cure else [])]
    formula = "Interval(lower, upper) ~ " + " + ".join(["1", *terms])
    return Case(cls, formula, frame, keywords, eta, 1.0, rng)


def make_causes(seed, classes):
    """Two or three causes, some of them perhaps masked."""
    rng = np.random.default_rng(seed)
    size, unit = int(np.exp(rng.uniform(np.log(15), np.log(600)))), 10 ** rng.uniform(-9, 9)
    x, sloped = rng.normal(size=size), rng.random() < 0.6
    family = {f"c{k}": COMMON[rng.integers(len(COMMON))] for k in range(rng.integers(2, 4))}
    times, truth = [], []
    for cls in family.values():
        eta, slope = rng.normal(0, 0.7, len(family_of(cls).names)), rng.normal(0, 0.7) * sloped
        times.append(law(cls, [eta[0] + slope * x, *eta[1:]]).rvs(rng=rng))
        truth += [eta[0] + np.log(unit) + slope * x, *eta[1:]]
    y, cause = np.min(times, 0), np.array(list(family), object)[np.argmin(times, 0)]
    kind, share = rng.choice(CENSORING), rng.uniform(0.05, 0.8)
    lower, upper = censor(y, kind, share, rng, lambda p: np.quantile(y, p))
    cause[rng.random(size) < rng.choice([0, 0, 0.3])] = None
    frame = pd.DataFrame({"lower": lower * unit, "upper": upper * unit, "x": x, "cause": cause})
    keywords = {"cause": "cause", "family": family}
    if rng.random() < 0.2:
        entry = np.quantile(y, rng.uniform(0, 0.3, size))
        keywords["entry"] = unit * np.where(entry < np.where(lower > 0, lower, upper), entry, 0)
    if rng.random() < 0.1:
        keywords["freq_weights"] = rng.integers(1, 20, size)
    formula = f"Interval(lower, upper) ~ {'x' if sloped else 1}"
    return Case(classes[0], formula, frame, keywords, truth, 1.0, rng)


def cohort(events, aged, rng):
    """Rows up to so many events, exact or between visits, perhaps entering at ages 50 to 80."""
    size = 100 * events
    x, g = rng.normal(size=size), rng.integers(2, size=size) * 1.0
    if aged:
        entry = rng.uniform(50, 80, size)
        life = smc.GompertzPH.distribution(rate=3e-5 * np.exp(0.4 * x + 0.3 * g), shape=0.1)
        y, end = life.isf(life.sf(entry) * rng.random(size)), entry + rng.uniform(1, 10, size)
    else:
        entry, end = np.zeros(size), rng.uniform(0, 4, size)
        y = np.exp(0.4 * x - 0.3 * g + rng.normal(size=size) * rng.uniform(0.3, 1.5))
    lower = upper = y
    if rng.random() < 1 / 3:
        gap = rng.uniform(0.1, 0.6, size) * (3 if aged else 1)
        lower = entry + np.floor((y - entry) / gap) * gap
        upper = lower + gap
    failed = upper < end
    last = end if lower is y else entry + np.floor((end - entry) / gap) * gap
    frame = pd.DataFrame({"x": x, "g": g, "entry": entry})
    frame["lower"], frame["upper"] = np.where(failed, lower, last), np.where(failed, upper, np.inf)
    return frame[(np.cumsum(failed) <= events) & (failed | (last > entry))]


def make_cohort(seed, classes, events=None, knots=None):
    """A cohort in any unit. It enters late on the age scale, unless it is small: then half do."""
    rng = np.random.default_rng(seed)
    cls, unit = classes[seed % len(classes)], 10 ** rng.uniform(-9, 9)
    aged = events is None or rng.random() < 0.5
    frame = cohort(events or int(np.exp(rng.uniform(np.log(30), np.log(300)))), aged, rng)
    frame = frame.assign(**{name: frame[name] * unit for name in ("entry", "lower", "upper")})
    ends = frame.upper[frame.upper < np.inf]
    keywords, moved = {"entry": "entry"}, 0.4 * frame.x.to_numpy()
    if cls is smc.RoystonParmar:
        keywords |= {"knots": knots or rng.integers(6), "effect": rng.choice(SCALES)}
        truth = [moved - 0.5]
    elif cls is smc.PiecewiseExponential:
        keywords["cuts"] = np.quantile(ends, np.linspace(0, 1, rng.integers(3, 7))[1:-1])
        truth = [moved + np.log(0.01 / unit), *0.5 * np.arange(1, len(keywords["cuts"]) + 1)]
    elif cls is smc.GompertzPH:
        truth = [moved + np.log(3e-5 / unit), 0.1 / unit]
    else:
        keywords["effect"] = rng.choice(SCALES[:2])
        near = {smc.Gompertz: (10, 3e-4), smc.Gamma: (2, 40), smc.LogNormal: (78, 0.16)}
        scale, shape = near.get(cls, (80, 8))
        truth = [moved, np.log(scale * unit), np.log(shape)][: len(family_of(cls).names) + 1]
    if aged and rng.random() < 0.2:
        ages = np.arange(0, 100, 5)
        rates = {"age": ages, "hazard": 5e-6 * np.exp(0.1 * ages)}
        keywords["background_hazard"] = smc.LifeTable(rates, start=0, unit=unit)
    formula = "Interval(lower, upper) ~ " + rng.choice(["x", "x + g"])
    return Case(cls, formula, frame, keywords, truth, 1.0, rng)


def make_threshold(seed, classes):
    """A family that begins at a threshold, with any origin."""
    rng = np.random.default_rng(seed)
    cls, size = classes[seed % len(classes)], int(np.exp(rng.uniform(np.log(10), np.log(500))))
    unit, origin = 10 ** rng.uniform(-9, 9), rng.normal() * 10 ** rng.uniform(-1, 3)
    x, sloped = rng.normal(size=size), rng.random() < 0.4
    eta = rng.normal([0, 0.5 - (cls is smc.LogNormal)], 0.6)[: len(family_of(cls).names)]
    main = eta[0] + x * rng.normal(0, 0.5) * sloped
    y = law(cls, [main, *eta[1:]]).rvs(rng=rng)
    lower, upper = censor(y, rng.choice(CENSORING), rng.uniform(0.05, 0.7), rng, law(cls, eta).ppf)
    frame = pd.DataFrame(
        {"x": x, "lower": (lower + origin) * unit, "upper": (upper + origin) * unit}
    )
    formula = f"Interval(lower, upper) ~ {'x' if sloped else 1}"
    truth = [main + np.log(unit), *eta[1:], origin * unit]
    return Case(cls, formula, frame, {"threshold": "~ 1"}, truth, unit, rng)


class Kind(NamedTuple):
    make: object
    classes: list
    share: int  # of 200 problems of a run; the slow kinds have less
    work: str


KINDS = {
    "knots": Kind(
        partial(make_cohort, events=60, knots=5), [smc.RoystonParmar], 5, "Five knots on 60 events"
    ),
    "age": Kind(
        make_cohort, [*COMMON, *FLEXIBLE, *[smc.RoystonParmar] * 4], 5, "Late entry by age"
    ),
    "flexible": Kind(
        make, [*FLEXIBLE, smc.RoystonParmar], 10, "Splines, piecewise exponential and GompertzPH"
    ),
    "forms": Kind(make_form, COMMON, 12, "Hazard and odds effects, cure and background hazards"),
    "thresholds": Kind(make_threshold, COMMON, 11, "Thresholds"),
    "causes": Kind(make_causes, [smc.CompetingRisks], 5, "Competing risks"),
    "groups": Kind(partial(make, groups=True), SMOOTH, 4, "Random intercepts and frailties"),
    "plain": Kind(make, LOCATED, 148, "Families with a location or a time scale"),
}
FORMS = ["knots", "age", "flexible", "forms"]
