"""Plots of a profile likelihood, a posterior and a Monte Carlo study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet
from smcensored._types import Named
from smcensored.graphics._axes import GUIDE, axes, draw, finish, fitted, level, next_colour
from smcensored.graphics._names import text
from smcensored.postestimation.parameters import catalogue
from smcensored.results.censored_results import CensoredResults
from smcensored.results.posterior import Posterior, label_of
from smcensored.workflows.monte_carlo_study import MonteCarlo

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEASURES = {"mse": "Mean squared error", "mae": "Mean absolute error", "length": "Interval length"}


@checked
@quiet
def plot_profile(
    results: CensoredResults, quantity: Named, alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """The profile log-likelihood of a quantity, with the level that gives its limits.

    Parameters
    ----------
    results : CensoredResults
    quantity : str or callable
        A parameter or coefficient by name, or a function as for `CensoredResults.function`.
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    target, z = catalogue(fitted(results)._fit.spec)[quantity], -special.ndtri(alpha / 2)
    deviates = z * np.linspace(-1.4, 1.4, 29)
    values = results._fit.intervals("profile").curve(target, deviates)
    if not np.isfinite(values).any():
        raise ValueError(
            f"{label_of(quantity)} has no profile of the usual kind: it rests on a threshold."
        )
    ax, shown = axes(ax), np.isfinite(values)
    draw(ax, target.link.inverse(values[shown]), results.llf - deviates[shown] ** 2 / 2)
    ax.axhline(results.llf - z * z / 2, linestyle="--", label=f"{level(alpha)} limits", **GUIDE)
    return finish(ax, label_of(quantity), "Profile log-likelihood")


@checked
def plot_posterior(
    posterior: Posterior, quantity: Named, alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """A histogram of a quantity's draws, with its HPD interval.

    Parameters
    ----------
    posterior : Posterior
    quantity : str or callable
    alpha : float
        One minus the probability of the interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    ax, draws = axes(ax), posterior.sample(quantity)
    bulk = posterior.hpd(quantity, min(alpha, 0.002))
    ax.hist(draws, 60, range=bulk, density=True, alpha=0.6, color=next_colour(ax))
    ax.axvspan(
        *posterior.hpd(quantity, alpha),
        color="grey",
        alpha=0.15,
        zorder=0,
        label=f"{level(alpha)} HPD",
    )
    ax.axvline(np.median(draws), color="black", linewidth=1, label="Median")
    return finish(ax, label_of(quantity), "Posterior density")


@checked
def plot_trace(posterior: Posterior, quantity: Named, ax: Axes | None = None) -> Figure:
    """A quantity's draws in order, with a line for each chain. See `plot_posterior`."""
    ax = axes(ax)
    for chain in posterior.sample(quantity).reshape(posterior._chains, -1):
        draw(ax, np.arange(len(chain)), chain, linewidth=0.5, alpha=0.7)
    return finish(ax, "Draw", label_of(quantity))


@checked
def plot_study(
    study: MonteCarlo | Sequence[MonteCarlo] | Mapping[Any, MonteCarlo],
    measure: str = "mse",
    parameter: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A measure against the sample size, with bars of two Monte Carlo standard errors.

    Parameters
    ----------
    study : MonteCarlo, or list or dict of MonteCarlo
        The keys of a dict name the studies in the legend.
    measure : {"mse", "bias", "mae", "skew", "kurtosis", "length", "coverage"}
    parameter : str, optional
        The quantity; by default all.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(study, Mapping):
        listed = study if isinstance(study, Sequence) else [study]
        study = {f"study {i + 1}": each for i, each in enumerate(listed)}
    if not study or not all(isinstance(each, MonteCarlo) for each in study.values()):
        raise TypeError("plot_study takes what monte_carlo gives, or a list or dict of such.")
    tables = [each.summary().assign(study=name) for name, each in study.items()]
    # As text, since only some of the studies may name their schemes.
    table = pd.concat(
        [t.assign(scheme=t.scheme.astype(str) if "scheme" in t else "") for t in tables]
    )
    check_choice("measure", measure, [name[:-3] for name in table if name.endswith("_se")])
    if parameter is not None:
        check_choice("parameter", parameter, table.parameter.unique())
        table = table[table.parameter == parameter]
    table = table.dropna(subset=measure)
    keys = [
        "study",
        "scheme",
        "estimator",
        "parameter",
        *["interval"] * (measure in ("length", "coverage")),
    ]
    ax, keys = axes(ax), [key for key in keys if key in table and table[key].nunique() > 1]
    for labels, part in table.groupby(keys, sort=False) if keys else [((), table)]:
        part = part.drop_duplicates("n").sort_values("n")
        ax.errorbar(
            part.n,
            part[measure],
            2 * part[f"{measure}_se"],
            marker=".",
            color=next_colour(ax),
            label=text(", ".join(filter(None, map(str, labels)))),
        )
    return finish(ax, "Sample size", _MEASURES.get(measure, measure.capitalize()), parameter)
