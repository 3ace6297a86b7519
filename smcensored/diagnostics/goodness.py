"""Tests of fit, with p-values by the parametric bootstrap.

Under the model, each row's fitted probabilities bound a uniform value. The empirical cdf spreads
a censored unit evenly between its bounds, so one set of statistics serves every kind of row and
every regression, and is the classical one for a complete sample.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from smcensored._errors import quiet
from smcensored._parallel import check_count, chunks, run
from smcensored._types import Array, Seed
from smcensored.data.rows import Rows
from smcensored.diagnostics.residuals import exponential_rows
from smcensored.distributions.frozen import Distribution
from smcensored.estimators.common import Estimator
from smcensored.inference.intervals import bootstrap
from smcensored.inference.replication import Simulator, Study, refit
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.schemes import Complete, Grouped
from smcensored.schemes._estimated import evident_grouping


def _distances(lower: Array, upper: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling distances from the uniform."""
    units = weights.sum(1)
    share, wide = weights / units[:, None], upper - lower > 1e-6
    slope = np.where(wide, share / (upper - lower), 0)
    knots = np.hstack([np.where(wide, lower, (lower + upper) / 2).clip(1e-300, 1 - 1e-16), upper])
    order = np.argsort(knots)
    knots, jumps, turns = (
        np.take_along_axis(a, order, 1)
        for a in (knots, np.hstack([share * ~wide, 0 * share]), np.hstack([slope, -slope]))
    )
    # Between two knots the gap to the uniform is a straight line, from ``start`` to ``end``.
    left, right = (
        np.pad(knots, ((0, 0), (1, 0))),
        np.pad(knots, ((0, 0), (0, 1)), constant_values=1),
    )
    width, tilt = right - left, np.pad(np.cumsum(turns, 1), ((0, 0), (1, 0))) - 1
    end = np.cumsum(np.pad(jumps, ((0, 0), (1, 0))) + tilt * width, 1)
    start = end - tilt * width
    below = np.where(left > 0, (start - tilt * left) ** 2 * np.log1p(width / left), 0)
    above = np.where(right < 1, (end + tilt * (1 - right)) ** 2 * np.log1p(width / (1 - right)), 0)
    return (
        np.where(width > 0, np.maximum(np.abs(start), np.abs(end)), 0).max(1),
        units * (width * (start * start + start * end + end * end)).sum(1) / 3,
        units * (below + above - tilt * tilt * width).sum(1),
    )


def is_complete(rows: Rows) -> bool:
    """Whether every row in use is exact."""
    return bool(((rows.lower == rows.upper) | (rows.counts == 0)).all())


@quiet
def cell_counts(problem: Problem, params: Array, scheme: Grouped) -> tuple[Array, Array]:
    """Observed and expected counts (replicate, cell), given the shares that were withdrawn."""
    rows = problem.rows
    fitted = Distribution(
        problem.family, [e[..., None] for e in linear(problem.predictors, params)]
    )
    counts, cells = np.broadcast_arrays(np.atleast_2d(rows.counts), scheme._cells(rows.upper))
    chances = -np.diff(fitted.sf(scheme._bounds[:-1]), append=0)
    expected = np.where(counts[..., None] > 0, counts[..., None] * chances, 0).sum(1)
    observed, left, staying = np.zeros(expected.shape), counts.sum(1), np.ones(len(counts))
    for stage in range(len(scheme.edges)):
        observed[:, stage] = (counts * (cells == stage)).sum(1)
        left = left - observed[:, stage]
        removed = scheme._removed(stage, left)
        left, staying = left - removed, staying * (1 - removed / np.maximum(left, 1))
        expected[:, stage + 1] *= staying
    observed[:, -1] = left
    return observed, expected


@quiet
def statistics(
    problem: Problem, params: Array, complete: bool, scheme: Grouped | None
) -> dict[str, Array]:
    """Each statistic that applies, for a batch of coefficients."""
    family, rows = problem.family, problem.rows
    if (
        family.joint
    ):  # the times alone, against the distribution of the earlier of failure and censoring
        fitted, eta = family.exits(linear(problem.predictors, params))
        none = np.empty((len(rows), 0))
        problem, params = (
            Problem(fitted, replace(rows, upper=rows.lower), [Predictor(none, e) for e in eta]),
            params[:, :0],
        )
    hazards = exponential_rows(problem, params)
    low, high, weights = np.broadcast_arrays(hazards.lower, hazards.upper, rows.counts)
    low, high = (np.where(weights > 0, h, 1.0) for h in (low, high))
    out = dict(zip(["KS", "CvM", "AD"], _distances(-np.expm1(-low), -np.expm1(-high), weights)))
    if not family.regular:  # the first value lies on the threshold, at probability 0
        del out["AD"]
    elif complete:
        z, units = -special.ndtri_exp(-low), weights.sum(1)
        z -= ((weights * z).sum(1) / units)[:, None]
        u = special.ndtr(z / np.sqrt((weights * z * z).sum(1) / (units - 1))[:, None])
        _, w, a = _distances(u, u, weights)
        out |= {"W*": w * (1 + 0.5 / units), "A*": a * (1 + 0.75 / units + 2.25 / units**2)}
    if scheme is not None:
        observed, expected = cell_counts(problem, params, scheme)
        out["chi2"] = np.where(observed == expected, 0, (observed - expected) ** 2 / expected).sum(
            1
        )
    return out


def grouping(study: Study) -> Grouped | None:
    """The cells of grouped data: those of the scheme, or else those that the rows show.

    Empty cells made from gaps would be chosen by the data, and would make chi-square reject.
    """
    scheme = study.scheme or evident_grouping(study.problem.rows, gaps=False)
    return scheme if isinstance(scheme, Grouped) else None


@quiet
def _exceedances(
    simulator: Simulator,
    estimator: Estimator | None,
    observed: dict[str, Array],
    scheme: Grouped | None,
    reps: int,
    rng: np.random.Generator,
) -> Array:
    """The number of replicates with a fit, and of those at least as extreme in each statistic."""
    problem = simulator(reps, rng)
    found = refit(problem, simulator.params, estimator)
    kept = found.converged
    params = np.where(kept[:, None], found.params, simulator.params)
    simulated = statistics(problem, params, "W*" in observed, scheme)
    return np.array(
        [
            kept.sum(),
            *(
                (~(simulated[name][kept] < value * (1 - 1e-7))).sum()
                for name, value in observed.items()
            ),
        ]
    )


@quiet
def test(
    study: Study, params: Array, reps: int, rng: Seed, n_jobs: int | None, progress: bool
) -> pd.DataFrame:
    """The table of statistics and p-values; with no replicates, the p-values are NaN."""
    problem, scheme, reps = study.problem, grouping(study), check_count("reps", reps, 0)
    # Under a scheme that can censor, a sample may be complete by chance; its replicates are not.
    complete = is_complete(problem.rows) and (isinstance(study.scheme, Complete | None))
    observed = statistics(problem, params[None], complete and not study.nonregular, scheme)
    if study.nonregular:  # a value can lie on an end of the support, at probability 0 or 1
        observed.pop("AD", None)
    table = pd.DataFrame(
        {"statistic": [x[0] for x in observed.values()], "pvalue": np.nan},
        pd.Index(observed, name="test"),
    )
    if reps:
        simulator = study.simulator(params, ties=True)
        batch = partial(_exceedances, simulator, study.estimator, observed, scheme)
        sizes = chunks(reps, 4 * simulator.width + problem.size**2)
        kept, *counts = np.sum(
            list(run([(batch, size) for size in sizes], rng, n_jobs, progress)), 0
        )
        bootstrap.report(int(kept), reps)
        table["pvalue"] = (1 + np.array(counts)) / (1 + kept)
        table.attrs.update(replicates=int(kept), left_out=int(reps - kept))
    return table
