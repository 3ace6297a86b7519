"""Single fits, from the DataFrame to the standard errors.

Usage: python tests/benchmarks/fits.py [--peers PYTHON] [CASE ...]
"""

import argparse
from functools import partial

from harness import in_python, in_r, in_turn, median_time, peak_memory, report, run_cases

# isort: split
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import smcensored as smc

PEERS = "the Python of an environment with lifelines, surpyval and survival"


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

    def ours(self, family=smc.Weibull, n_jobs=None, **options):
        options |= {"shape": f"~ {self.shape}"} if self.shape else {}
        results = family.from_formula(self.formula, self.frame, **options).fit(n_jobs=n_jobs)
        assert results.status == "converged" and np.isfinite(results.bse.to_numpy()).all()
        return results

    def race(self, peers, **targets):
        """Time every library that has the model. A target is a peer's time over ours."""
        seconds, results = median_time(self.ours, self.repeats)
        report("seconds", seconds)
        # survreg drops a covariate that is also a stratum, so the stratum gets a copy.
        formula = self.formula + (" + strata(stratum)" if self.shape else "")
        frame = self.frame.assign(stratum=self.frame[self.shape]) if self.shape else self.frame
        job = f"f <- survreg({formula}, d); se <- sqrt(diag(vcov(f))); f$loglik[2]"
        self.survreg, (llf,) = in_r(frame, job, self.repeats)
        assert abs(llf - results.llf) < 1e-6 + 1e-9 * abs(llf), (llf, results.llf)
        met = report("times faster than survreg", self.survreg / seconds, targets.get("survreg"))
        case = {"terms": self.terms, "interval": self.interval, "shape": self.shape}
        case["survreg"] = formula
        ours, within = (seconds, results.llf), 1e-3 + 1e-7 * abs(llf)
        for library in ("survival", "lifelines", *["surpyval"] * (not self.shape)):
            job = frame if library == "survival" else self.frame, case, self.repeats
            met &= beside(peers, library, job, *ours, targets.get(library), within)
        return met


def beside(peers, library, job, seconds, llf, target, within=1e-3):
    """Time a Python peer on a job (data, case, repeats). It must reach our log-likelihood."""
    if not peers:
        return True
    outcome = in_python(peers, library, *job, 120)
    if isinstance(outcome, str):
        print(f"  {library}: {outcome}  MISSED")
        return False
    assert abs(outcome[1] - llf) < within, (library, outcome[1], llf)
    assert outcome[1] - llf < 1e-6 + 1e-9 * abs(llf), f"{library} found a higher likelihood"
    return report(f"times faster than {library}", outcome[0] / seconds, target)


def small(peers):
    """Weibull, 200 rows, 3 covariates."""
    case = Case(200, 3, repeats=501)
    report("seconds of the first call", median_time(case.ours, 1)[0])
    met = case.race(peers, survreg=0.5, survival=1)
    times, event = case.frame.time.to_numpy(), case.frame.event.to_numpy()
    design = np.column_stack([np.ones(200), case.frame[case.terms]])
    seconds, _ = median_time(lambda: smc.Weibull(smc.Surv(times, event), design).fit().bse, 501)
    return report("survreg's time over ours from arrays", case.survreg / seconds, 1) and met


def million(peers):
    """Weibull, 10^6 rows, 10 covariates."""
    case = Case(10**6, 10, repeats=9)
    met = case.race(peers, survreg=10)
    seconds, shared = median_time(partial(case.ours, n_jobs=2), 9)
    alone = case.ours()
    assert shared.params.equals(alone.params) and shared.cov_params().equals(alone.cov_params())
    report("seconds with n_jobs=2", seconds)
    met &= report("survreg's time over ours with n_jobs=2", case.survreg / seconds, 50)
    return report("peak memory over the design's", peak_memory(case.ours) / 88e6, 3, True) and met


def interval(peers):
    """Weibull, 10^5 interval-censored rows, 10 covariates."""
    return Case(10**5, 10, interval=True).race(peers, survreg=5)


def factor(peers):
    """Weibull, 10^5 rows, 10 covariates and 50 levels of text."""
    return Case(10**5, 10, levels=50).race(peers)


def shape(peers):
    """Weibull, 10^5 rows, 10 covariates and one on the shape."""
    return Case(10**5, 10, shape="x0").race(peers)


def race_form(case, peers, targets, family, **options):
    """A model that survreg lacks."""
    seconds, results = median_time(lambda: case.ours(family, **options), 5)
    report("seconds", seconds)
    model = results.model
    knots = sorted([*getattr(model, "knots", []), *getattr(model, "boundary_knots", [])])
    job, ours = (case.frame, {"terms": case.terms, "knots": knots}, 1), (seconds, results.llf)
    return all([beside(peers, name, job, *ours, target, 0.01) for name, target in targets.items()])


def spline(peers):
    """A spline of 2 inner knots, 10^5 rows, 5 covariates."""
    targets = {"lifelines": 25, "surpyval": 25}
    return race_form(Case(10**5, 5), peers, targets, smc.RoystonParmar, knots=2)


def cure(peers):
    """Weibull with a cure fraction, 10^5 rows, 5 covariates."""
    return race_form(Case(10**5, 5, cured=0.3), peers, {"surpyval": 10}, smc.Weibull, cure="~ 1")


def threads(peers):
    """Weibull, 10^5 rows, 10 covariates."""
    case, default, one = Case(10**5, 10), [], []
    for _ in range(9):
        default.append(median_time(case.ours, 5)[0])
        with threadpool_limits(1):
            one.append(median_time(case.ours, 5)[0])
    report("seconds of this plain fit", np.median(default))
    ratio = np.median(np.divide(default, one))
    return report("time with BLAS's default threads over that with one", ratio, 1.1, True)


def beside_plain(rows, levels, repeats, most_time, most_memory):
    fits = [Case(rows, 10, levels=count).ours for count in (levels, 0)]
    seconds, plain = in_turn(fits, repeats)
    report("seconds", seconds)
    met = report("time over that with no factor", seconds / plain, most_time, True)
    memory = np.divide(*map(peak_memory, fits))
    return report("peak memory over that with no factor", memory, most_memory, True) and met


def levels(peers):
    """Weibull, 10^5 rows, 10 covariates and 500 levels of text."""
    return beside_plain(10**5, 500, 7, 10, None)


def more_levels(peers):
    """Weibull, 10^6 rows, 10 covariates and 2,000 levels of text."""
    return beside_plain(10**6, 2000, 3, 25, 2)


def scaling(peers):
    """Weibull, 10^7 rows, 10 covariates."""
    fits = [Case(rows, 10).ours for rows in (10**7, 10**6)]
    fits[0]()  # the first use of so much memory costs the system seconds
    large, small = ([median_time(fit, 5)[0], peak_memory(fit)] for fit in fits)
    report("seconds", large[0])
    ratios = zip(("time", "peak memory"), np.divide(large, small))
    return all([report(f"{name} over that of 10^6 rows", x, 12, True) for name, x in ratios])


def laplace(peers):
    """Log-Laplace, 10^5 rows, 10 covariates."""
    case = Case(10**5, 10)
    seconds, weibull = in_turn([partial(case.ours, smc.LogLaplace), case.ours], 3)
    report("seconds", seconds)
    return report("time over the Weibull's", seconds / weibull)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help=PEERS)
    races = [small, million, interval, factor, shape, spline, cure]
    run_cases([*races, threads, levels, more_levels, scaling, laplace], parser)
