"""Probability paper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from smcensored._arguments import checked
from smcensored._errors import BoundaryWarning, DataError, quiet, warn, warning_once
from smcensored._types import Array, ArrayLike, Data
from smcensored.distributions.frozen import Distribution
from smcensored.fitting.fit import Fit
from smcensored.graphics._axes import MARKERS, axes, band, draw, finish, fitted
from smcensored.graphics._checks import plotting_positions
from smcensored.graphics._empirical import estimator_of
from smcensored.graphics._fitted import rows_differ
from smcensored.graphics._groups import setting, split, use_values
from smcensored.graphics._names import naming, title
from smcensored.graphics._response import response_name
from smcensored.inference.targets.quantities import quantity
from smcensored.inference.targets.target import OfPredictors
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.numerics.jet import complement
from smcensored.postestimation.checking.checks import rows_for_hazard_residuals
from smcensored.postestimation.predict.prediction import grid_of
from smcensored.results.censored_results import CensoredResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In order of preference.
_PERCENTS = [50, 10, 90, 1, 99, 0.1, 0.01, 0.001, 0.0001, 99.9, 5, 20, 70, 30, 2, 0.5, 0.2, 95, 80]
_PERCENTS += [0.05, 0.02]
_EARLY = 0.01  # the line at use conditions reaches this share, since early failures matter there
_ROUNDING = 1e-9  # the relative error up to which a cumulative hazard is that of the zeros


@dataclass
class _Paper:
    """The scale of probabilities on which a distribution is straight."""

    distribution: Distribution
    title: str

    def height(self, p: Array) -> Array:
        own, logsf = self.distribution, np.log1p(-p)
        if own._family.mass_at_zero:  # p is then a share of the positive values
            logsf = logsf + np.log1p(-own.cdf(0.0) / (1 - own.sf(np.inf)))
        return own._family.finite_quantile(complement(logsf), logsf, own._eta)


def _mean_row(problem: Problem) -> list[Predictor]:
    shares = problem.rows.counts / problem.rows.counts.sum()
    return [
        Predictor((shares @ p.dense)[None], shares @ p.offset if np.ndim(p.offset) else p.offset)
        for p in problem.predictors
    ]


def _distribution(fit: Fit, row: list[Predictor]) -> Distribution:
    return Distribution(fit.spec.family, [np.ravel(e)[0] for e in linear(row, fit.params)])


def _points(fit: Fit, problem: Problem, mean_row: list[Predictor]) -> tuple[Array, Array]:
    """Each failure at the same quantile of the mean row, and the share that has failed by then."""
    hazards, sf = plotting_positions(problem, fit.params)
    average = _distribution(fit, mean_row)
    x = fit.spec.family.response(
        average._family.quantile(complement(-hazards), -hazards, average._eta)
    )
    shown = np.isfinite(x)
    if fit.spec.family.mass_at_zero:  # a logarithmic axis has no place for the zeros
        shown &= hazards > -average.logsf(0.0) * (1 + _ROUNDING)
    return x[shown], 1 - sf[shown]


def _use_row(fit: Fit, use: Data) -> list[Predictor]:
    rows = grid_of(fit, use, "median", None, None, {}).rows
    if len(rows.index) != 1 or not len(rows.positions):
        raise DataError("use must be one row with no missing value, such as {'temp': 25}.")
    return rows.predictors


@checked
@quiet
@warning_once()
def plot_probability(
    results: CensoredResults,
    ax: Axes | None = None,
    *,
    by: ArrayLike | None = None,
    use: Data | None = None,
    alpha: float | None = 0.05,
) -> Figure:
    """Probability paper, on which the fitted distribution is a straight line.

    Each point lies at the middle of its step of the Kaplan-Meier estimate. Where a group's
    covariates differ or its rows are truncated, each row is first carried to the same quantile of
    the untruncated distribution at the group's mean covariates. A later fit on the same axes is
    drawn on the first one's paper. With mass at infinity, the paper is that of the units that fail.
    With a mass at zero it is that of the positive values, and zeros count but are not drawn.

    Parameters
    ----------
    results : CensoredResults
    ax : matplotlib.axes.Axes, optional
    by : str or list of str or array_like, optional
        Groups, such as the levels of stress: a column, several, or a label for each row. Each has
        its own points and line. A group with no failure has only the line.
    use : dict or DataFrame or array_like, optional
        One row, such as ``{"temp": 130}``, whose line is added: the conditions of use.
    alpha : float or None
        One minus the level of the bands, which are the Wald limits of each quantile; None for no
        bands.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, spec = fitted(results)._fit, results._fit.spec
    one_by_one = rows_for_hazard_residuals(fit)
    groups, intervals = split(spec, by), fit.intervals("wald")
    problems = [spec.problem.take(group.rows) for group in groups]
    points = [_points(fit, one_by_one.take(g.rows), _mean_row(p)) for g, p in zip(groups, problems)]
    used = None if use is None else _use_row(fit, use)
    ax = axes(ax)
    # The first fit on these axes sets the paper, and its line remembers that.
    papers = [line.paper for line in ax.lines if hasattr(line, "paper")]
    own = _Paper(_distribution(fit, spec.at_means), title(results, "probability paper"))
    paper = papers[0] if papers else own

    seen_x, seen = map(np.concatenate, zip(*points))
    low, high = (seen.min(), seen.max()) if len(seen) else (_EARLY, 0.5)
    low = low / 1.5 if use is None else min(low / 1.5, _EARLY)
    shares = special.expit(np.linspace(special.logit(low), special.logit(high) + 0.4, 100))

    def line(row: list[Predictor], form: str, **style: Any) -> None:
        at = shares
        if spec.family.mass_at_zero:  # below the first point, quantiles run off to 0
            first = _distribution(fit, row).cdf(seen_x.min() if len(seen_x) else 0.0)
            at = np.where(shares > first, shares, np.nan)
        target = OfPredictors(spec.family, row, *quantity(spec.family, "quantile", at))
        x, error, lower, upper = (a[0] for a in intervals(target, alpha or 0.05))
        if fit.status == "boundary" and np.isnan(error).all():
            warn(
                f"A line depends on coefficients that diverge ({', '.join(fit.diverging)}); it "
                "shows only where the search stopped.",
                BoundaryWarning,
            )
        if _distribution(fit, row).sf(np.inf) > 0:  # quantiles run off to infinity
            x, lower, upper = (np.where(x <= seen_x.max(), a, np.nan) for a in (x, lower, upper))
        drawn = draw(ax, x, paper.height(shares), form, **style)
        drawn.paper = paper
        if alpha:
            band(ax, paper.height(shares), lower, upper, drawn.get_color(), alpha, x=True)

    for i, (group, problem, (x, p)) in enumerate(zip(groups, problems, points)):
        marks: dict[str, Any] = {
            "markersize": 4.5,
            "key": estimator_of(spec.sample.rows),
            "label": group.label,
        }
        colour = draw(ax, x, paper.height(p), MARKERS[i % len(MARKERS)], **marks).get_color()
        name = {"key": "Fitted"} if group.label else naming(results, None)
        line(_mean_row(problem), "-", color=colour, **name)
    if used is not None:
        label = ": ".join(filter(None, ["Use", setting(use_values(use))]))
        line(used, "--", color="black", label=label)
    _rule(ax, paper)
    label = response_name(results) + ", at mean covariates" * any(map(rows_differ, problems))
    label += ", as if untruncated" * spec.sample.rows.truncated
    return finish(ax, label, "Cumulative probability", paper.title)


def _rule(ax: Axes, paper: _Paper) -> None:
    from smcensored.graphics._ticks import use_named

    x = np.concatenate([line.get_xdata() for line in ax.lines if hasattr(line, "key")])
    # A logarithmic axis would hide what a fit on the real line has below 0.
    ax.set_xscale("log" if paper.distribution._family.positive and not any(x <= 0) else "linear")
    heights = paper.height(np.array(_PERCENTS) / 100)
    use_named(ax.yaxis, {y: f"{percent:g}%" for y, percent in zip(heights, _PERCENTS)})
    ax.margins(y=0.015)
    ax.grid(alpha=0.25, which="both", linewidth=0.6)
