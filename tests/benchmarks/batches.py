"""Work of many fits, on one core: searches for a mode, studies, bootstraps and posteriors.

Usage: python tests/benchmarks/batches.py [CASE ...]. The case "posterior" needs emcee.
"""

import argparse
import warnings

from harness import in_r, median_time, report, run_cases

# isort: split
import numpy as np
import pandas as pd
from fits import Case

import smcensored as smc
from smcensored.bayes.chains import effective_size

EDGES = [
    (0, 0.5, 1, 1.5, 2),
    (-0.5, 0.25, 1, 1.75, 2.5),
    (-0.25, 0, 1, 2, 2.5),
    (-2, -1, 0.5, 1, 3),
]
SAMPLES = [smc.datasets.load("guinea_pigs").days, smc.datasets.load("toy_prices").price]
FAMILIES = [
    smc.InverseWeibull,
    smc.InverseWeibullPoisson,
    smc.InverseWeibullGeometric,
    smc.InverseWeibullLogarithmic,
    smc.Weibull,
    smc.NadarajahHaghighi,
    smc.ExponentiatedNadarajahHaghighi,
    smc.ExponentiatedExponentialBinomial,
    smc.ExponentiatedWeibullPoisson,
    smc.HalfNormal,
    smc.GeneralizedHalfNormal,
    smc.KumaraswamyGeneralizedHalfNormal,
]


def table():
    """The fits of the power-series table, from default starts."""
    warnings.simplefilter("ignore")
    times = {}
    for y in SAMPLES:
        for cls in FAMILIES:
            options = {"m": len(y)} if "Binomial" in cls.__name__ else {}
            times[f"{cls.__name__}, {y.name}"] = median_time(lambda: cls(y, **options).fit(), 5)[0]
    report("all together, seconds", sum(times.values()))
    slowest = max(times, key=times.get)
    return report(f"slowest fit ({slowest}), seconds", times[slowest], 1, True)


def geometric():
    """An inverse Weibull geometric regression: 10^5 rows, 10 covariates, right-censored."""
    case, rng = Case(10**5, 10), np.random.default_rng(0)
    weibull = median_time(case.ours, 9)[0]
    scale = np.exp(case.frame[case.terms].to_numpy() @ np.linspace(-0.3, 0.3, 10))
    life = smc.InverseWeibullGeometric.distribution(scale=scale, shape=2, theta=0.8).rvs(rng=rng)
    end = rng.exponential(7, 10**5)
    case.frame = case.frame.assign(time=np.minimum(life, end), event=(life <= end).astype(int))
    seconds = median_time(lambda: case.ours(smc.InverseWeibullGeometric), 9)[0]
    report("seconds", seconds)
    return report("times our Weibull's", seconds / weibull, 10, True)


def study():
    """Grouped logistic samples of 100, simulated and fitted; then all 136,000 fits of the work."""
    plans, truth = dict(enumerate(map(smc.schemes.Grouped, EDGES))), {"loc": 0, "scale": 1}
    seconds, outcome = median_time(
        lambda: smc.monte_carlo(smc.Logistic, truth, plans[3], 100, 20_000, rng=0, progress=False),
        7,
    )
    cells = pd.DataFrame({"lower": [np.nan, *EDGES[3]], "upper": [*EDGES[3], np.nan]})
    job = """p <- diff(c(0, plogis(d$upper[1:5]), 1)); mean(replicate(1000, {
        d$k <- rmultinom(1, 100, p)[, 1]
        survreg(Surv(lower, upper, type = "interval2") ~ 1, d[d$k > 0, ], weights = k,
                dist = "logistic")$scale }))"""
    rival, (scale,) = in_r(cells, job, 3)
    assert abs(scale - outcome.summary()["mean"][1]) < 0.02
    report("microseconds for each replicate", seconds / 20_000 * 1e6)
    met = report("times faster than a loop over survreg", rival / 1000 / (seconds / 20_000), 100)

    def whole():
        for cls in (smc.Laplace, smc.Logistic):
            smc.monte_carlo(cls, truth, plans, range(20, 101, 5), 1000, rng=0, progress=False)

    return report("the whole study, seconds", median_time(whole, 1)[0]) and met


def bootstrap():
    """2,000 bootstrap replicates of a Weibull regression: 200 rows, 3 covariates."""
    case = Case(200, 3)
    seconds, (_, errors, _) = median_time(lambda: case.ours().bootstrap(2000, rng=0), 9)
    one = f"coef(survreg({case.formula}, d[sample(200, replace = TRUE), ]))"
    job = f"{{set.seed(1); apply(replicate(2000, {one}), 1, sd)}}"
    rival, theirs = in_r(case.frame, job, 3)
    assert np.allclose(errors[:4], theirs, rtol=0.1)
    report("seconds", seconds)
    return report("times faster than a loop over survreg", rival / seconds, 20)


def posterior():
    """Effective draws a second of the worst coefficient: Weibull, 200 rows, 3 covariates."""
    import emcee

    case = Case(200, 3)
    fit = case.ours()
    seconds, ours = median_time(lambda: fit.model.fit_bayes(rng=0), 9)
    rate = ours.summary_frame().ess.min() / seconds
    logs, seen = np.log(case.frame.time.to_numpy()), case.frame.event.to_numpy(float)

    def density(p):
        z = (logs - p[:, :4] @ fit.model.exog.T) * np.exp(p[:, 4:])
        return z @ seen + seen.sum() * p[:, 4] - np.exp(z).sum(1)

    rates = []
    for walkers in (32, 128, 512):  # emcee starts in the bulk, and gets its best ensemble
        sampler = emcee.EnsembleSampler(walkers, 5, density, vectorize=True)
        start = np.random.default_rng(0).multivariate_normal(fit.params, fit.cov_params(), walkers)
        spent = median_time(lambda: sampler.run_mcmc(start, 4000), 1)[0]
        chains = sampler.get_chain().T
        assert (
            np.abs((chains.mean((1, 2)) - ours.draws[fit.params.index].mean()) / fit.bse).max()
            < 0.15
        )
        rates.append(min(map(effective_size, chains)) / spent)
    report("effective draws a second", rate)
    return report("times emcee's", rate / max(rates), 5)


def turnbull():
    """Turnbull's estimate of 10^5 rows."""
    rng, law = np.random.default_rng(0), smc.Exponential.distribution(scale=1)
    y, visits = law.rvs(10**5, rng=rng), np.sort(rng.uniform(0, 3, (10**5, 4)))
    before = visits < y[:, None]
    inspected = np.where(before, visits, 0).max(1), np.where(before, np.inf, visits).min(1)
    middle = smc.schemes.Middle(law, law).censor(y, rng).to_numpy().T
    for name, bounds in {"four inspections each": inspected, "middle-censored": middle}.items():
        report(f"{name}, seconds", median_time(lambda: smc.turnbull(smc.Interval(*bounds)), 3)[0])
    return True


if __name__ == "__main__":
    run_cases(
        [table, geometric, study, bootstrap, posterior, turnbull],
        argparse.ArgumentParser(description=__doc__),
    )
