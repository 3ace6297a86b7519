"""Competing risks by simulation: a stress test, and the coverage of confidence limits.

Usage: python -m tests.causes {stress,coverage} [--count 200] [--first 0] [--methods wald ...]
"""

import argparse
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import smcensored as smc
from tests.families import censor, family_of, law
from tests.stress import GOOD, KINDS

CLASSES = [smc.Weibull, smc.LogNormal, smc.LogLogistic, smc.Exponential, smc.Gamma, smc.Gompertz]
TRUTH = np.array([1.0, 0.5, np.log(0.6), 0.7, -0.4, np.log(0.5)])
FAMILY = {"shock": smc.Weibull, "wear": smc.LogNormal}
FORMULA = "Interval(lower, upper) ~ x"


def latent(params, x):
    """scipy's distributions of the two causes of ``FAMILY``."""
    a, b, shape, c, d, sigma = params
    return {
        "shock": stats.weibull_min(np.exp(shape), scale=np.exp(a + b * x)),
        "wear": stats.lognorm(np.exp(sigma), scale=np.exp(c + d * x)),
    }


def incidence(laws, cause, lower, upper):
    others = [other for name, other in laws.items() if name != cause]

    def integrand(t):
        y = np.exp(t)
        return y * laws[cause].pdf(y) * np.prod([other.sf(y) for other in others])

    ends = np.log(max(lower, 1e-40)), np.log(min(upper, 1e6))
    return integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11, limit=200)[0]


def simulate(size, rng):
    """Rows of every kind from ``TRUTH``. Some enter late, and a fifth of the causes are masked."""
    x = rng.normal(size=2 * size)
    times = np.array([one.rvs(random_state=rng) for one in latent(TRUTH, x).values()])
    y, entry = times.min(0), rng.uniform(0, 0.5, len(x)) * (rng.random(len(x)) < 0.3)
    visits = entry[:, None] + rng.uniform(0.2, 1.2, (len(x), 4)).cumsum(1)
    before = visits < y[:, None]
    lower = np.where(before, visits, entry[:, None]).max(1)
    upper = np.where(before, np.inf, visits).min(1)
    exact = (rng.random(len(x)) < 0.4) & (upper < np.inf)
    cause = np.array(list(FAMILY), object)[times.argmin(0)]
    frame = pd.DataFrame({"x": x, "entry": entry, "cause": cause})
    frame["lower"], frame["upper"] = np.where(exact, y, lower), np.where(exact, y, upper)
    frame.loc[rng.random(len(x)) < 0.2, "cause"] = None
    return frame[y > entry].iloc[:size]


def model_of(frame, **keywords):
    keywords = {"cause": "cause", "family": FAMILY, "entry": "entry"} | keywords
    return smc.CompetingRisks.from_formula(FORMULA, frame, **keywords)


def coverage(seeds, methods, size=150):
    """The errors of the coefficients, and how often 95% limits hold the truth."""
    true, rows = incidence(latent(TRUTH, 0.5), "wear", 0, 2), []
    for seed in seeds:
        fit = model_of(simulate(size, np.random.default_rng(seed))).fit()
        row = (fit.params - TRUTH).add_prefix("error ").to_dict()
        for method in methods:
            ends = fit.conf_int(cols=["shock_x"], method=method).iloc[0]
            row[f"{method} shock_x"] = ends[0] < TRUTH[1] < ends[1]
            asked = {"cause": "wear", "at": 2, "method": method}
            ends = fit.get_prediction({"x": 0.5}, "incidence", **asked).conf_int()[0]
            row[f"{method} incidence"] = ends[0] < true < ends[1]
        rows.append(row)
    return pd.DataFrame(rows).agg(["mean", "sem"]).T


def awkward(seed):
    """A model with two or three causes, any censoring and any unit; and its true coefficients."""
    rng = np.random.default_rng(seed)
    size, unit = int(np.exp(rng.uniform(np.log(15), np.log(600)))), 10 ** rng.uniform(-9, 9)
    x, sloped = rng.normal(size=size), rng.random() < 0.6
    family = {f"c{k}": CLASSES[rng.integers(len(CLASSES))] for k in range(rng.integers(2, 4))}
    times, truth = [], []
    for cls in family.values():
        eta, slope = rng.normal(0, 0.7, len(family_of(cls).names)), rng.normal(0, 0.7) * sloped
        times.append(law(cls, [eta[0] + slope * x, *eta[1:]]).rvs(rng=rng))
        truth += [eta[0] + np.log(unit), *[slope] * sloped, *eta[1:]]
    y, cause = np.min(times, 0), np.array(list(family), object)[np.argmin(times, 0)]
    kind, share = rng.choice(KINDS), rng.uniform(0.05, 0.8)
    lower, upper = censor(y, kind, share, rng, lambda p: np.quantile(y, p))
    cause[rng.random(size) < rng.choice([0, 0, 0.3])] = None
    frame = pd.DataFrame({"lower": lower * unit, "upper": upper * unit, "x": x, "cause": cause})
    keywords = {"cause": "cause", "family": family}
    if rng.random() < 0.2:
        entry = np.quantile(y, rng.uniform(0, 0.3, size))
        keywords["entry"] = unit * np.where(entry < np.where(lower > 0, lower, upper), entry, 0)
    if rng.random() < 0.1:
        keywords["freq_weights"] = rng.integers(1, 20, size)
    return f"Interval(lower, upper) ~ {'x' if sloped else 1}", frame, keywords, np.array(truth)


def check(seed):
    """The outcome of one problem, against BFGS from the truth: one of GOOD, or what went wrong."""
    formula, frame, keywords, truth = awkward(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            model = smc.CompetingRisks.from_formula(formula, frame, **keywords)
            fit = model.fit()
    except smc.NoMLEError:
        return "no MLE"
    except Exception as error:
        empty = "has no event" in str(error) and isinstance(error, smc.DataError)
        return "refused" if empty else f"{type(error).__name__}: {str(error)[:40]}"
    if fit.converged and not np.all(fit.bse > 0):
        return "converged with no standard errors"
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        rival = optimize.minimize(
            lambda p: np.nan_to_num(-model.loglike(p) / model.nobs, nan=1e100, posinf=1e100),
            truth,
            jac=lambda p: np.nan_to_num(-model.score(p) / model.nobs, posinf=0, neginf=0),
            options={"gtol": 1e-7, "maxiter": 60},
        )
        if (gain := -rival.fun * model.nobs - fit.llf) <= 1e-6:
            return fit.status
        # Higher up the same ridge is no contradiction; a higher maximum is.
        if fit.converged or model.fit(start_params=rival.x).converged:
            return f"{fit.status} short: by {gain:.1e}"
    return fit.status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["stress", "coverage"])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--methods", nargs="*", default=["wald", "profile"])
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    if arguments.task == "coverage":
        print(coverage(seeds, arguments.methods))
        sys.exit()
    tally = Counter()
    for seed in seeds:
        tally[(outcome := check(seed)).split(":")[0]] += 1
        if outcome not in GOOD:
            print(seed, outcome, flush=True)
    print(dict(tally))
    sys.exit(bool(set(tally) - set(GOOD)))
