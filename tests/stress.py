"""Seeded awkward problems, each checked by a separate optimiser and, where it can, by an LP.

Usage: python -m tests.stress [--count 5000] [--first 0] [--jobs 2] [--family NAME ...]
       [--forms | --groups]
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize

import smcensored as smc
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.multistart import unimodal
from smcensored.optimize.pipeline import maximise
from tests.clustered import FRAILTIES, frailty_of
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

GOOD = ("converged", "boundary", "no MLE", "refused")
REFUSALS = (
    *("collinear", "zero in every row"),
    *("outside the data", "has no event", "too few distinct", "event times are tied"),
    *("only one group", "not identified"),
)
KINDS = ("exact", "right", "right", "left", "interval", "grouped", "status", "mixed")
SMOOTH = [cls for cls in REGULAR if not family_of(cls).kinked]
COMMON = [smc.Weibull, smc.LogNormal, smc.LogLogistic, smc.Exponential, smc.Gamma, smc.Gompertz]


def random_effect(cls, size, rng):
    """The keywords of groups of any sizes, each row's effect, and the predictor of its variance."""
    kinds = [None, *FRAILTIES] if family_of(cls).positive else [None]
    kind, variance = kinds[rng.integers(len(kinds))], 10 ** rng.uniform(-2, 0.7)
    count = int(np.exp(rng.uniform(np.log(2), np.log(size))))
    labels = rng.choice(count, size, p=rng.dirichlet(np.ones(count)))
    effects = np.log(frailty_of(kind, variance).rvs(count, rng))[labels]
    return {"groups": labels, "frailty": kind}, effects, np.log(variance) / (1 if kind else 2)


def make(seed, classes, groups=False):
    """A problem: its family, the model's arguments, and the true predictors."""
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
    kind, share = rng.choice(KINDS), rng.uniform(0.05, 0.95)
    base = law(cls, eta)
    lower, upper = censor(y, kind, share, rng, lambda p: base.ppf(p * base.cdf(np.inf)))
    keywords = options(cls, unit)
    if "knots" in keywords:  # from the data, as a user has them
        keywords = {"knots": rng.integers(6), "effect": rng.choice(["hazard", "odds", "probit"])}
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
    return cls, formula, frame, keywords, scaled, (1.0 if family.positive else unit), rng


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
    return cls, formula, frame, keywords, [e + np.zeros(size) for e in eta], 1.0, rng


def make_groups(seed, classes):
    """The same as ``make``, with a random intercept or a frailty."""
    return make(seed, classes, groups=True)


def rival(model, truth, unit, rng, ours):
    """The best that scipy finds from the truth, from around it, and from around our answer."""
    designs, family = [p.matrix for p in model._spec.problem.predictors], model._spec.family
    if "knots" in model._spec.options:  # not those of the truth, so a straight line stands for it
        rises = [width + 0 * truth[0] for width in np.diff(family.breaks)]
        truth = [truth[0], *rises, *truth[-1:] * bool(model._spec.outline.groups)]
    centre = np.concatenate([np.linalg.lstsq(d, e, rcond=None)[0] for d, e in zip(designs, truth)])
    blocks = [np.linalg.inv(np.linalg.qr(d, mode="r")) * np.sqrt(len(d)) for d in designs]
    scale = np.zeros((len(centre), len(centre)))
    for k, (block, span) in enumerate(zip(blocks, model._spec.problem.spans)):
        scale[span, span] = block * (unit if k == 0 else family.parameters[k].unit)
    best = [-np.inf, centre]

    def cost(z):
        params = centre + scale @ z
        value = model.loglike(params)
        sane = not Bounds(model._spec.preconditioner).outside(model._spec._point(params)[0])[0]
        # Far out in a truncated tail, rounding error alone can look like a gain.
        if sane and model._spec.sample.rows.truncated:
            sane = (
                model._spec.likelihood.derivatives(*model._spec._point(params)).magnitude[0] < 1e7
            )
        if not (np.isfinite(value) and sane):
            return 1e100
        if value > best[0]:
            best[:] = value, params
        return -value / model.nobs

    def slope(z):
        return np.nan_to_num(
            -model.score(centre + scale @ z) @ scale / model.nobs, posinf=0, neginf=0
        )

    size = len(centre)
    starts = [np.zeros(size), *rng.normal(size=(2, size))]
    if ours is not None:
        starts.append(np.linalg.solve(scale, ours - centre) + rng.normal(0, 0.05, size))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for start in starts[::3] if model._spec.outline.groups else starts:  # which are slow
            optimize.minimize(
                cost, start, jac=slope, method="BFGS", options={"gtol": 1e-8, "maxiter": 60}
            )
        if model._spec.family.kinked:
            start = np.linalg.solve(scale, best[1] - centre)
            optimize.minimize(cost, start, method="Nelder-Mead", options={"maxfev": 200})
    return best


def recedes(model):
    """For a concave likelihood, whether some direction never lowers it; None if undecided."""
    problem, family = model._spec.problem, model._spec.family
    if not unimodal(problem):
        return None
    lower, upper = family.working(problem.rows.lower), family.working(problem.rows.upper)
    low, high = np.isfinite(lower), np.isfinite(upper)
    design = np.linalg.qr(model.exog)[0] * np.sqrt(len(lower))
    rows = np.vstack([design[low], -design[high]])
    bounds = [(-1, 1)] * design.shape[1]
    if family.spread is not None:
        t = np.concatenate([lower[low], upper[high]])
        if np.ptp(t) == 0:
            return True
        rows = np.column_stack(
            [rows, (t - t.mean()) / t.std() * np.repeat([-1, 1], [low.sum(), high.sum()])]
        )
        bounds.append((0, 1))
    if np.linalg.matrix_rank(rows, 1e-8) < rows.shape[1] and (low & high).any():
        return True
    found = optimize.linprog(-rows.sum(0), -rows, np.zeros(len(rows)), bounds=bounds)
    if found.status == 0 and -found.fun > 1e-6:
        return True
    # With one-sided rows alone, the spread may also grow without end, which no LP shows.
    return False if family.spread is None or (low & high).any() else None


def check(seed, classes=REGULAR, make=make):
    """The outcome of one problem: one of GOOD, or what went wrong."""
    with np.errstate(all="ignore"):
        cls, formula, frame, keywords, truth, unit, rng = make(seed, classes)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            warnings.simplefilter("ignore", smc.NonMonotoneWarning)
            warnings.simplefilter("ignore", smc.IdentificationWarning)
            try:
                model = cls.from_formula(formula, frame, **keywords)
            except smc.DataError as error:
                empty = any(reason in str(error) for reason in REFUSALS)
                return "refused" if empty else f"wrongly refused: {error}"
            try:
                results = model.fit()
                status, llf, params = results.status, results.llf, results.params.to_numpy()
                if status == "converged" and not np.all(results.bse > 0):
                    return "converged with no standard errors"
            except smc.NoMLEError:
                status, llf, params = "no MLE", maximise(model._spec.problem).llf[0], None
    except Exception as error:
        return f"{type(error).__name__}: {str(error)[:40]}"
    with np.errstate(all="ignore"):
        exact = recedes(model)
    if exact is not None and exact == (status == "converged"):
        return f"{status}, against the linear program"
    if exact:
        return status
    value, point = rival(model, truth, unit, rng, params)
    if value <= llf + 1e-6:
        return status
    if status == "converged":
        return f"converged short: by {value - llf:.1e}"
    # Higher up the same ridge is no contradiction; a higher maximum is.
    again = maximise(model._spec.problem, start=point)
    return (
        f"{status} with a higher maximum: by {value - llf:.1e}"
        if again.converged[0] and again.llf[0] > llf + 1e-6
        else status
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--family", nargs="*")
    parser.add_argument("--forms", action="store_true")
    parser.add_argument("--groups", action="store_true")
    arguments = parser.parse_args()
    offered, maker = (COMMON, make_form) if arguments.forms else (REGULAR, make)
    offered, maker = (SMOOTH, make_groups) if arguments.groups else (offered, maker)
    chosen = [cls for cls in offered if cls.__name__ in (arguments.family or [cls.__name__])]
    seeds = range(arguments.first, arguments.first + arguments.count)
    outcomes = Parallel(arguments.jobs, return_as="generator")(
        delayed(check)(s, chosen, maker) for s in seeds
    )
    tally = Counter()
    for seed, outcome in zip(seeds, outcomes):
        tally[outcome.split(":")[0]] += 1
        if outcome not in GOOD:
            print(seed, chosen[seed % len(chosen)].__name__, outcome, flush=True)
    print(dict(tally))
    sys.exit(bool(set(tally) - set(GOOD)))
