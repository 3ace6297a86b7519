"""Single fits beside survreg, lifelines and surpyval, from the DataFrame to the standard errors.

Usage: python tests/benchmarks/fits.py [--peers PYTHON] [CASE ...]
"""

import argparse
import time

from harness import in_python, in_r, median_time, peak_memory, report, run_cases

# isort: split
import numpy as np
import pandas as pd

import smcensored as smc


def simulate(rows, covariates, interval=False, levels=0, cured=0.0):
    """Weibull lifetimes of shape 1.5, about a third of them censored at random."""
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame({f"x{j}": rng.normal(size=rows) for j in range(covariates)})
    eta = 1 + frame.to_numpy() @ np.linspace(-0.3, 0.3, covariates)
    if levels:
        codes = rng.integers(levels, size=rows)
        frame["site"] = np.array([f"site{k:02}" for k in range(levels)], object)[codes]
        eta += rng.normal(0, 0.2, levels)[codes]
    life, end = np.exp(eta) * rng.weibull(1.5, rows), rng.exponential(7, rows)
    life = np.where(rng.random(rows) < cured, np.inf, life) if cured else life
    if not interval:
        return frame.assign(time=np.minimum(life, end), event=(life <= end).astype(int))
    gap = rng.uniform(0.3, 1, rows)
    seen, last = np.floor(life / gap), np.ceil(end / gap)
    lower = np.minimum(seen, last) * gap
    return frame.assign(
        lower=np.where(lower > 0, lower, np.nan), upper=np.where(seen < last, lower + gap, np.nan)
    )


class Case:
    def __init__(self, rows, covariates, interval=False, levels=0, shape=None, repeats=5, cured=0):
        self.frame = simulate(rows, covariates, interval, levels, cured)
        self.terms = [name for name in self.frame if name[0] == "x" or name == "site"]
        self.interval, self.shape, self.repeats = interval, shape, repeats
        self.response = "Surv(lower, upper, type='interval2')" if interval else "Surv(time, event)"
        if shape:
            self.frame[shape] = (self.frame[shape] > 0).astype(float)
        self.formula = f"{self.response} ~ {' + '.join(self.terms)}"

    def ours(self, family=smc.Weibull, **options):
        options |= {"shape": f"~ {self.shape}"} if self.shape else {}
        results = family.from_formula(self.formula, self.frame, **options).fit()
        assert results.status == "converged" and np.isfinite(results.bse.to_numpy()).all()
        return results

    def race(self, peers, target=None):
        """Time every library, and check that they reach the same log-likelihood."""
        seconds, results = median_time(self.ours, self.repeats)
        report("smcensored, seconds", seconds)
        # survreg drops a covariate that is also a stratum, so the stratum gets a copy.
        strata = " + strata(stratum)" if self.shape else ""
        frame = self.frame.assign(stratum=self.frame[self.shape]) if self.shape else self.frame
        job = f"f <- survreg({self.formula}{strata}, d); se <- sqrt(diag(vcov(f))); f$loglik[2]"
        fewer = self.repeats if self.repeats > 5 else 3
        self.survreg, (llf,) = in_r(frame, job, fewer)
        assert abs(llf - results.llf) < 1e-6 + 1e-9 * abs(llf), (llf, results.llf)
        report("survreg, seconds", self.survreg)
        met = report("times faster than survreg", self.survreg / seconds, target)
        case = {"terms": self.terms, "interval": self.interval, "shape": self.shape}
        for library in ("lifelines", "surpyval") if peers else ():
            outcome = in_python(peers, library, self.frame, case, min(fewer // 3, 11), 100)
            if isinstance(outcome, str):
                print(f"  {library}: {outcome}")
                continue
            shortfall = results.llf - outcome[1]
            assert shortfall > -1e-6 - 1e-9 * abs(llf), f"{library} found a higher likelihood"
            agrees = "agrees" if shortfall < 1e-3 + 1e-7 * abs(llf) else "STOPS SHORT"
            report(f"{library}, seconds ({agrees}: {shortfall:.1e} below)", outcome[0])
            report(f"times faster than {library}", outcome[0] / seconds)
        return met


def million(peers):
    """10^6 rows, 10 covariates, right-censored."""
    case = Case(10**6, 10)
    fast = case.race(peers, 10)
    return report("peak memory / design", peak_memory(case.ours) / (88 * 10**6), 3, True) and fast


def interval(peers):
    """10^5 rows, 10 covariates, interval-censored."""
    return Case(10**5, 10, interval=True).race(peers, 5)


def small(peers):
    """200 rows, 3 covariates."""
    case = Case(200, 3, repeats=1001)
    report("first call, seconds", median_time(case.ours, 1)[0])
    by_formula = case.race(peers, 0.5)
    times, event = case.frame.time.to_numpy(), case.frame.event.to_numpy()
    design = np.column_stack([np.ones(200), case.frame[case.terms]])
    seconds, _ = median_time(lambda: smc.Weibull(smc.Surv(times, event), design).fit().bse, 1001)
    report("by arrays, seconds", seconds)
    return report("by arrays, times faster than survreg", case.survreg / seconds, 1) and by_formula


def scaling(peers):
    """10^7 rows against 10^6."""
    figures = []
    for rows in (10**6, 10**7):
        case = Case(rows, 10)
        figures.append([median_time(case.ours, 5)[0], peak_memory(case.ours)])
    report("seconds at 10^7", figures[1][0])
    ratios = zip(("time", "memory"), np.divide(*figures[::-1]))
    return all([report(f"{name} ratio", ratio, 12, True) for name, ratio in ratios])


def factor(peers):
    """10^6 rows, 10 covariates and a text factor of 50 levels."""
    return Case(10**6, 10, levels=50, repeats=3).race(peers)


def shape(peers):
    """10^6 rows, 10 covariates, and a binary one on the shape."""
    return Case(10**6, 10, shape="x0").race(peers)


def laplace(peers):
    """Laplace on the log of 10^5 right-censored rows, 10 covariates; no peer has it."""
    case = Case(10**5, 10)
    weibull = median_time(case.ours, 5)[0]
    seconds = median_time(lambda: case.ours(smc.LogLaplace), 5)[0]
    report("smcensored, seconds", seconds)
    return report("times our Weibull's", seconds / weibull)


def race_form(case, peers, targets, family, **options):
    """The same for a model that survreg lacks, in CPU seconds. Each peer runs once."""
    seconds, results = median_time(lambda: case.ours(family, **options), 5, time.process_time)
    report("smcensored, seconds", seconds)
    model, met = results.model, True
    knots = sorted([*getattr(model, "knots", []), *getattr(model, "boundary_knots", [])])
    for library, target in targets.items() if peers else ():
        stated = {"terms": case.terms, "knots": knots}
        outcome = in_python(peers, library, case.frame, stated, 1, 900)
        assert not isinstance(outcome, str), f"{library}: {outcome}"
        shortfall = results.llf - outcome[1]
        assert shortfall > -1e-6 - 1e-9 * abs(results.llf), f"{library} found a higher likelihood"
        report(f"{library}, seconds", outcome[0])
        met &= report(f"{library}'s log-likelihood below ours", shortfall, 0.01, True)
        met &= report(f"times faster than {library}", outcome[0] / seconds, target)
    return met


def spline(peers):
    """10^5 right-censored rows, 5 covariates, a spline with 2 inner knots."""
    targets = {"surpyval": 25, "lifelines": 25}
    return race_form(Case(10**5, 5), peers, targets, smc.RoystonParmar, knots=2)


def cure(peers):
    """10^5 right-censored rows, 5 covariates, a Weibull with three in ten cured."""
    return race_form(Case(10**5, 5, cured=0.3), peers, {"surpyval": 10}, smc.Weibull, cure="~ 1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="the Python of an environment with lifelines and surpyval")
    run_cases([small, million, interval, scaling, factor, shape, laplace, spline, cure], parser)
