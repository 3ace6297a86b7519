"""The prior of a threshold that is estimated, as in the three-parameter Weibull.

The *gap* is the least distance from a row's threshold up to the time by which that row has failed.
A flat prior can leave the posterior improper at either end of the gap.

- As the gap widens, the likelihood tends to that of a limiting family, such as the normal for a
  log-normal. So by default the gap is half-Cauchy, with the range of the recorded times as its
  scale. That is nearly flat where the data can place a threshold, and has no unit or origin.
- As the gap g closes, the density f(g) of the first failure may be unbounded. It still integrates,
  being a density (Hill 1963, Journal of the American Statistical Association 58, 72-84). With m
  failures tied there, f(g)^m need not: it does not for any log-normal, nor for a Weibull shape
  below 1 - 1 / m. Ties show that the times are rounded, so the threshold is then kept half a step
  of the rounding below each exact time, under the default prior and under a user's.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from smcensored._types import Array
from smcensored.bayes.log_prior import LogPrior
from smcensored.distributions.support import tail_orders
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem, linear

_ROUNDING = 16 * float(np.finfo(float).eps)  # relative to the times: a gap that arithmetic keeps
_SAME = 1e-10  # times the range: two times that are closer than this are tied
_BOUNDED_ORDER = 1 - 1e-4  # the least tail order of a bounded density, less the error of finding it
_CELLS = 2**20  # points times rows that are held at a time


class ThresholdPrior:
    """What the data add to the prior of a free threshold. The problem has one replicate.

    Points ``x`` have the axes (point, coordinate), in the preconditioner's coordinates.

    Attributes
    ----------
    span
        The threshold's coordinates.
    level
        The change of ``x`` that raises the threshold of every row by 1.
    extent
        The range of the recorded times.
    margin
        How far the threshold is kept below an exact time; 0 unless there are ties.
    width
        The greatest gap that a user's prior allows a threshold with no covariates; else inf.
    by_default
        Whether the gap is half-Cauchy, as it is unless the user has a prior on the intercept.
    """

    def __init__(self, problem: Problem, preconditioner: Preconditioner, prior: LogPrior) -> None:
        k = problem.family.moves[0][0]
        self.span, ones = problem.spans[k], preconditioner.bases[k].ones
        if ones is None:
            raise ValueError("The formula of a threshold needs a free intercept.")
        to_user, origin = preconditioner.to_user[self.span, self.span], preconditioner.origin
        self.level = np.zeros(problem.size)
        self.level[self.span] = np.linalg.solve(to_user, ones)
        intercept = np.abs(ones) > 1e-8 * np.abs(ones).max()
        self.by_default = not prior.given[self.span][intercept].all()

        counts = np.ravel(problem.rows.counts + np.zeros(len(problem.rows)))
        used, threshold = counts > 0, problem.predictors[k].take(counts > 0)
        lower, upper = (np.ravel(y)[used] for y in (problem.rows.lower, problem.rows.upper))
        if not (failed := upper < np.inf).any():
            raise ValueError(
                "With no failure, nothing bounds the threshold from above. Hold it with fixed=."
            )
        lower, upper = lower - threshold.offset, upper - threshold.offset
        times = np.unique(np.r_[lower[np.isfinite(lower)], upper[failed]])
        if len(times) < 2:
            raise ValueError(
                "A threshold's posterior needs two distinct times. Hold it with fixed=."
            )
        self.extent, exact, steps = float(np.ptp(times)), lower == upper, np.diff(times)
        tied = self._has_ties(upper[exact], counts[used][exact], threshold.width == 1)
        self.margin = 0.0
        if tied and _may_be_unbounded(problem, k):
            self.margin = float(steps[steps > _SAME * self.extent].min() / 2)

        # A row's threshold is design @ x + a constant, and must stay below the row's ceiling.
        design, flat = threshold.dense[failed], ~prior.proper[self.span]
        scaled = design[:, flat] / np.maximum(np.abs(design[:, flat]).max(0), 1e-300)
        if flat.any() and np.linalg.matrix_rank(scaled) < flat.sum():
            raise ValueError(
                "The posterior is improper: no failure bounds the threshold of some rows. Give "
                f"proper priors to its slopes, among {prior.names[self.span]}."
            )
        ceilings = (upper - self.margin * exact)[failed] - design @ origin[self.span]
        ceilings -= _ROUNDING * (np.abs(problem.totals.lowest_upper) + self.extent)
        design, self.width = design @ to_user, np.inf
        if threshold.width == 1:
            bounds = np.array([prior.lower[self.span], prior.upper[self.span]])[:, 0]
            low, high = np.sort((bounds - origin[self.span]) / ones)
            design, ceilings = design[:1], np.minimum(ceilings.min(keepdims=True), high)
            self.width = float(ceilings[0] - low)
        if not self.width > 0:
            raise ValueError(
                "The prior of the threshold has no mass below the first failure, "
                f"{problem.totals.lowest_upper:g}{self._margin_in_words(', less ')}."
            )
        self.design, self.ceilings = design, ceilings

    def _has_ties(self, times: Array, counts: Array, shared: bool) -> bool:
        """Whether exact failures are tied: at the first, if all rows share one threshold."""
        order = np.argsort(times)
        tied = (counts[order] > 1) | np.r_[np.diff(times[order]) <= _SAME * self.extent, False]
        return bool(tied[:1].any() if shared else tied.any())

    def _margin_in_words(self, lead: str) -> str:
        reason = f"{self.margin:.3g} (half the least step between times, since failures are tied)"
        return lead + reason if self.margin else ""

    def stated(self, others: dict[str, str], names: list[str]) -> dict[str, str]:
        """The priors in words: ``others``, of `LogPrior`, completed by this one."""
        out, margin = dict(others), self._margin_in_words("below each exact time by at least ")
        if self.by_default:
            for name in names[self.span]:
                if out.get(name) == "flat (default)":
                    del out[name]
            slopes = ", and flat in any slope with no prior" * (len(names[self.span]) > 1)
            out["threshold"] = (
                f"half-Cauchy in its gap below the first failure, with scale {self.extent:.3g}, "
                f"the range of the times{slopes} (default)"
            )
        if margin:
            out["threshold"] = ", ".join(filter(None, [out.get("threshold"), margin]))
        return out

    def distances(self, x: Array) -> Array:
        """How far the threshold of each failed row lies below its ceiling (point, row)."""
        return self.ceilings - x[:, self.span] @ self.design.T

    def parts(self, count: int, more: int = 0) -> list[slice]:
        """Runs of ``count`` points that can each hold their `distances` and ``more`` values."""
        step = max(1, _CELLS // (len(self.ceilings) + more))
        return [slice(start, start + step) for start in range(0, count, step)]

    def __call__(self, x: Array) -> Array:
        """The log density that is added to that of `LogPrior`, up to a constant."""
        gap = np.concatenate([self.distances(x[part]).min(1) for part in self.parts(len(x))])
        falling = special.log1p((gap / self.extent) ** 2) if self.by_default else 0.0
        return np.where(gap >= 0, -falling, -np.inf)


def _may_be_unbounded(problem: Problem, k: int) -> bool:
    """Whether the density can be infinite at the threshold, which is predictor ``k``."""
    family = problem.family
    if any(p.width for j, p in enumerate(problem.predictors) if j not in (k, family.spread)):
        return True
    orders = tail_orders(family, linear(problem.predictors, np.zeros(problem.size)))[0]
    return bool((orders < _BOUNDED_ORDER).any())
