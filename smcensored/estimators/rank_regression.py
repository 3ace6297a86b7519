"""Rank regression: least squares on probability paper, of the plotting positions on the times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.distributions.families import kernels
from smcensored.distributions.family import Family
from smcensored.estimators.common import Estimator, in_order, require
from smcensored.estimators.spacings import as_one_sample, estimates
from smcensored.likelihood.blocks import Block
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.independent import RowLikelihood, Shift
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet
from smcensored.optimize.pipeline import maximise


def paper(family: Family) -> kernels.Kernel:
    """The kernel on whose paper the family, or its base, is straight; or else Weibull paper."""
    if hasattr(family, "base"):
        return paper(family.base)
    return getattr(family, "kernel", kernels.SmallestExtreme())


def plotting_positions(failed: Array) -> Array:
    """Benard's median rank at Johnson's adjusted rank, for units in order on the last axis."""
    units = failed.shape[-1]
    left = units - np.arange(units)
    rank = (units + 1) * (1 - np.cumprod(np.where(failed, left / (left + 1), 1.0), -1))
    return (rank - 0.3) / (units + 0.4)


@dataclass(frozen=True)
class _Ranked(Problem):
    """One row for each unit, in order."""

    weighted: bool = False


@make_likelihood.register(_Ranked)
class _Squares(RowLikelihood):
    """Minus half the weighted sum of squares, which the solver takes as it does a likelihood."""

    def __init__(self, problem: _Ranked, preconditioner: Preconditioner | None = None) -> None:
        rows, self.paper = problem.rows, paper(problem.family)
        survivors = problem.with_rows(Rows(rows.lower, np.full(len(rows), np.inf)))
        super().__init__(survivors, preconditioner or Preconditioner(problem))
        failed = np.atleast_2d(rows.lower == rows.upper)
        p = np.where(failed, plotting_positions(failed), 0.5)
        self.problem, self.heights = problem, self.paper.quantile(np.log(p), np.log1p(-p))
        # By the delta method, a height's variance is proportional to p (1 - p) / density^2.
        precision = np.exp(2 * self.paper.logpdf(self.heights, False)[0]) / (p * (1 - p))
        self.weights = failed * (precision if problem.weighted else 1.0)

    def _term(
        self,
        block: Block,
        coefficients: list[Array],
        replicates: Array,
        deriv: bool,
        shift: Shift = None,
    ) -> Jet:
        logsf = super()._term(block, coefficients, replicates, deriv)
        heights, weights = (a[replicates][..., block.rows] for a in (self.heights, self.weights))
        z = self.paper.quantile(jet.complement(logsf.v), logsf.v)
        _, first, second = self.paper.logsf(z, True)
        residual = logsf.chain(z, 1 / first, -second / first**3) - heights
        return jet.where(weights > 0, residual * residual * (-weights / 2), Jet(0.0))


def rank_regression(problem: Problem, weighted: bool) -> tuple[Array, Array]:
    """Order statistics are not independent, so the regression's standard errors do not hold."""
    name = "wls" if weighted else "ls"
    problem, rows = as_one_sample(problem, name), problem.rows
    require(
        rows.right_censored, f"estimator={name!r}", "exact or right-censored rows; 'mps' takes any"
    )
    check_size("The ranks", problem.totals.weight.sum(), 8, "Use the default fit()")
    y, failed = in_order(problem)
    ranked = Rows(y, np.where(failed, y, np.inf))
    predictors = problem.take(np.zeros(len(ranked), int)).predictors
    ranked = ranked.select(0) if len(y) == 1 else ranked
    params = estimates(maximise(_Ranked(problem.family, ranked, predictors, weighted=weighted)))
    # Through fewer distinct points than coefficients, many curves pass.
    times = np.sort(np.where(failed, y, np.nan), 1)
    params[1 + (np.diff(times) > 0).sum(1) < problem.size] = np.nan
    return params, np.full((*params.shape, problem.size), np.nan)


ESTIMATORS: dict[str, Estimator] = {
    "ls": partial(rank_regression, weighted=False),
    "wls": partial(rank_regression, weighted=True),
}
