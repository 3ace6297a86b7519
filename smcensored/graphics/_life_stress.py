"""Life against stress, for an accelerated test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from smcensored._arguments import checked
from smcensored._errors import check_choice, quiet
from smcensored._types import Array
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.rows import EXACT, INTERVAL, KIND_NAMES, LEFT, RIGHT, Rows
from smcensored.data.tables.table import Table
from smcensored.graphics._axes import axes, band, draw, finish, fitted, level, next_colour
from smcensored.graphics._groups import FEW, Group, setting, split, use_values, variables
from smcensored.graphics._names import title
from smcensored.graphics._response import response_name
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.new_data.covariates import Covariates
from smcensored.specification.new_data.new_rows import new_rows
from smcensored.specification.record import Specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 101
_APART = 5  # points
_MOST_COUNTS = 12  # of tied censored units, that are written in for one colour
_DASHES = ("--", ":", "-.")  # of the quantiles beside the middle one


def _stress(spec: Specification, stress: str | None) -> str:
    spec.require_memory()
    names = variables(spec)
    if not names or spec.inputs is None or spec.outline.offset:
        raise ValueError(
            "A life-stress plot needs a model from a formula with the stress in it, and no offset. "
            "Saved results do not keep their columns: fit the model again."
        )
    if stress is None and len(names) > 1:
        raise ValueError(f"Say which of {names} goes along the axis, as in stress={names[0]!r}.")
    check_choice("stress", stress := stress or names[0], names)
    for design in spec.designs:
        terms = zip(design.expressions, design.levels) if isinstance(design, Encoder) else []
        if any(stress in term.columns and levels is not None for term, levels in terms):
            raise ValueError(
                f"The model takes {stress!r} as a factor, and not a number, so it says nothing "
                f"between the levels. Use plot_probability with by={stress!r}."
            )
    return stress


def _others(
    spec: Specification, table: Table, names: list[str], use: Mapping[str, object]
) -> list[Group]:
    """Each tested combination of the other variables if they are few, and else that of use."""
    tested = pd.DataFrame({name: np.asarray(table.column(name).raw) for name in names})
    if len(tested.drop_duplicates()) <= FEW:
        return split(spec, names or None)
    if not use:
        raise ValueError(
            f"{names} take too many values for a line each. Give use=, with a value for every "
            "variable, and the lines are drawn at those."
        )
    held = {name: use[name] for name in names}
    return [Group(f"Fitted at {setting(held)}", spec.sample.rows.counts > 0, held)]


def _straighten(ax: Axes, spec: Specification, exog: pd.DataFrame, x: Array) -> None:
    """Scale the axis by the term that the stress enters through, if it has just one."""
    predictors = new_rows(spec, exog, {}).predictors
    design = np.hstack([predictors[k].dense for k in spec.family.mains])
    moved = design - design[0]
    term = moved[:, np.abs(moved).max(0).argmax()] if moved.size else np.zeros(len(x))
    term = term / term[-1]
    if (np.diff(term) > 0).all() and np.allclose(moved, np.outer(term, moved[-1])):
        # Splines of degree 1 go on straight into the margins.
        scale = make_interp_spline(x, term, 1), make_interp_spline(term, x, 1)
        ax.set_xscale("function", functions=scale)


def _draw_rows(ax: Axes, x: Array, rows: Rows, colour: str) -> None:
    """A point for each value, an arrowhead for each bound, and a bar for each interval."""
    kinds = rows.kinds()
    for kind, marker in ((EXACT, "o"), (RIGHT, "^"), (LEFT, "v"), (INTERVAL, "_-")):
        if (own := kinds == kind).any():
            along, y = x[own], (rows.upper if kind == LEFT else rows.lower)[own]
            if kind == INTERVAL:
                along, y = np.repeat(along, 3), np.ravel([y, rows.upper[own], y * np.nan], "F")
            key = "Observed" if kind == EXACT else KIND_NAMES[kind].capitalize()
            hollow = {} if kind == EXACT else {"markerfacecolor": "none", "markersize": 7}
            style = {"markersize": 4.5, "linewidth": 0.8, "alpha": 0.8, "color": colour} | hollow
            draw(ax, along, y, marker, key=key, **style)
    # A test that ends at one time leaves many units under one arrowhead.
    ends = pd.Series(rows.counts)[kinds == RIGHT].groupby(
        [x[kinds == RIGHT], rows.lower[kinds == RIGHT]]
    )
    tied = ends.sum().loc[lambda counts: counts > 1]
    for point, count in tied.items() if len(tied) <= _MOST_COUNTS else ():
        words = {"textcoords": "offset points", "color": colour, "fontsize": "x-small"}
        ax.annotate(f"{count:,.0f}", point, (5, 3), **words)


def _draw_use(ax: Axes, x: float, lives: Array, limits: bool, label: str) -> None:
    """Each quantile with its limits, set a little apart since these overlap."""
    from matplotlib.transforms import offset_copy

    for j, (life, lower, upper) in enumerate(lives.T):
        apart = offset_copy(ax.transData, ax.figure, _APART * (j - len(lives.T) // 2), 0, "points")
        ends = [lower, life, upper] if limits else [np.nan, life, np.nan]
        style: dict[str, Any] = {
            "color": "black",
            "markersize": 5,
            "markevery": [1],
            "linewidth": 1.2,
        }
        draw(ax, [x] * 3, ends, "D-", label=None if j else label, **style).set_transform(apart)


def _quantile_name(p: float) -> str:
    return "Fitted median" if p == 0.5 else f"Fitted {100 * p:g}% quantile"


@checked
@quiet
def plot_life_stress(
    results: CensoredResults,
    stress: str | None = None,
    use: Mapping[str, object] | None = None,
    quantiles: float | Sequence[float] | None = None,
    alpha: float | None = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The data and the fitted quantiles of life, against the stress.

    A stress that enters the main formula through one term, such as ``arrhenius(temp)`` or
    ``np.log(voltage)``, is drawn on that term's scale and labelled in its own units. If the
    model's other variables were tested in at most six combinations, each has a colour. Otherwise
    the lines are drawn at their values in ``use``.

    Parameters
    ----------
    results : CensoredResults
        Of a model from a formula.
    stress : str, optional
        The column along the axis; by default the model's only one.
    use : dict, optional
        The conditions of use, with a value for every variable. The lines extend to them, and the
        quantiles there are marked with their confidence limits. If the other variables were not
        tested at these values, a black line is added for them.
    quantiles : float or list of float, optional
        The probabilities of the quantiles, such as shares failed. By default 0.1, 0.5 and 0.9;
        with several colours, only 0.5.
    alpha : float or None
        One minus the level of the Wald limits at ``use``, and of the band about the middle
        quantile; None for neither.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = fitted(results)._fit.spec
    stress, names = _stress(spec, stress), variables(spec)
    held = {} if use is None else use_values(use)
    if use is not None and set(held) != set(names):
        raise ValueError(f"use= must map each of {names} to its value, and nothing else.")
    table = Covariates(spec, None, {}, None).table
    groups = _others(spec, table, [name for name in names if name != stress], held)
    default = [0.1, 0.5, 0.9] if len(groups) == 1 else [0.5]
    shares = np.unique(np.asarray(default if quantiles is None else quantiles, float))
    if not (len(shares) and np.all((shares > 0) & (shares < 1))):
        raise ValueError("quantiles= takes shares between 0 and 1, such as [0.1, 0.5].")

    def lives(exog: pd.DataFrame) -> Array:
        """The estimates, lower limits and upper limits, by row and then by quantile."""
        found = results.get_prediction(exog, "quantile", shares, alpha=alpha or 0.05)
        columns = found.summary_frame()[["predicted", "ci_lower", "ci_upper"]]
        return columns.to_numpy().T.reshape(3, len(exog), len(shares))

    tested = np.full(len(spec.sample.rows), np.nan)
    tested[spec.sample.rows.counts > 0] = table.column(stress).values
    reached = np.append(tested, np.asarray(held.get(stress, []), float))
    x, middle = np.linspace(np.nanmin(reached), np.nanmax(reached), _POINTS), (len(shares) - 1) // 2
    ax = axes(ax)
    for group in groups:
        exog, colour = pd.DataFrame({stress: x, **group.values}), next_colour(ax)
        life, lower, upper = lives(exog)
        for j, share in enumerate(shares):
            form = "-" if j == middle else _DASHES[(j - (j > middle)) % len(_DASHES)]
            label = group.label if j == middle else None
            draw(ax, x, life[:, j], form, color=colour, label=label, key=_quantile_name(share))
        if alpha:
            band(ax, x, lower[:, middle], upper[:, middle], colour, alpha)
        _draw_rows(ax, tested[group.rows], spec.sample.rows.take(group.rows), colour)
    others = {name: held[name] for name in held if name != stress}
    if held and all(group.values != others for group in groups):
        life = lives(pd.DataFrame({stress: x, **others}))[0]
        draw(ax, x, life[:, middle], color="black", label=f"Use: {setting(others)}")
    if held:
        label = f"Use: {setting(held)}" + (f", with {level(alpha)} limits" if alpha else "")
        _draw_use(ax, reached[-1], lives(pd.DataFrame([held]))[:, 0], bool(alpha), label)
    _straighten(ax, spec, exog, x)
    ax.set_yscale("log" if spec.family.positive else "linear")
    ax.grid(alpha=0.25, linewidth=0.6)
    return finish(ax, stress, response_name(results), title(results))
