"""The precision, size and allocation of a test, from the expected information of its scheme."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from smcensored._arguments import checked
from smcensored._errors import check_alpha, quiet
from smcensored._types import Array, ArrayLike, Data
from smcensored.distributions.frozen import Distribution
from smcensored.inference.intervals.confidence_limits import COLUMNS
from smcensored.inference.targets.target import Target
from smcensored.reliability._numbers import check_between, fewest
from smcensored.reliability._plan import Plan, inverse_factor
from smcensored.results.censored_results import CensoredResults
from smcensored.schemes import Scheme
from smcensored.schemes._base import finite_numbers

_MOST_UNITS = 10**9
_MOST_DEPENDENT_UNITS = 20_000  # where the work of finding the information grows with their number
_TRACE = 1e-9  # the share left at an unused level, so that the information has an inverse
_UNUSED = 1e-5  # a share below this is the optimiser's error


def _checked(scheme: Scheme) -> Scheme:
    if not isinstance(scheme, Scheme):
        raise TypeError("scheme takes an object from smcensored.schemes, such as TypeI(1000).")
    return scheme


def _by_level(plan: Plan, values: ArrayLike, name: str) -> Array:
    """One number for each level, none of them negative."""
    if isinstance(values, pd.Series) and not values.index.equals(plan.index):
        values = values.reindex(plan.index) if len(values) == len(plan.index) else values
    out = finite_numbers(values, name)
    if len(out) not in (1, len(plan.index)) or (out < 0).any():
        raise ValueError(f"{name} needs a number, 0 or more, for each of {len(plan.index)} levels.")
    return out + np.zeros(len(plan.index))


def _shares(plan: Plan, shares: ArrayLike | None) -> Array:
    out = _by_level(plan, 1.0 if shares is None else shares, "shares")
    if not out.any():
        raise ValueError("shares are all 0. Put units at some level.")
    return out / out.sum()


def _apportion(shares: Array, n: int) -> Array:
    """Whole numbers that add up to ``n``, by the largest remainders."""
    counts = np.floor(n * shares)
    counts[np.argsort(counts - n * shares, kind="stable")[: n - int(counts.sum())]] += 1
    return counts


@quiet
def _limits(plan: Plan, target: Target, scheme: Scheme, counts: Array, alpha: float) -> Array:
    """The ``COLUMNS`` of Wald limits, were the estimates to equal the planning values."""
    factor = plan.free @ inverse_factor(plan.information(scheme, counts).sum(0))
    value, link = target.value(plan.params)[0], target.link
    error = np.linalg.norm(target.project(plan.params, factor)[0], axis=-1)
    ends = [link.inverse(value + z * error) for z in special.ndtri([alpha / 2, 1 - alpha / 2])]
    return np.array([link.inverse(value), error * np.abs(link.slope(value)), *np.sort(ends, 0)])


@checked
def precision(
    assumed: Distribution | CensoredResults,
    scheme: Scheme,
    n: int | None = None,
    which: str = "median",
    at: ArrayLike | None = None,
    *,
    exog: Data | None = None,
    use: Data | None = None,
    shares: ArrayLike | None = None,
    alpha: float = 0.05,
    cause: Any = None,
) -> pd.DataFrame:
    """The standard error and confidence limits that a test will give, in large samples.

    Parameters
    ----------
    assumed : Distribution or CensoredResults
        The planning values: a distribution, or an earlier fit, whose data are not counted.
    scheme : Scheme
        How the test is run. With several levels, it is of all the units together.
    n : int, optional
        The number of units, unless the scheme states it.
    which, at
        What is to be estimated: as for `CensoredResults.predict`, or the name of a parameter.
    exog, use : DataFrame, dict or array_like, optional
        For an accelerated test, a row for each level, and one for the conditions of use. With a
        fit they are new rows. With a distribution, which then has a value of its main parameter
        for each level, they are rows of that parameter's design, the intercept included.
    shares : array_like, optional
        The proportions of the units at each level, which are equal by default.
    alpha : float
        One minus the confidence level.
    cause : str, optional
        With competing risks, the cause whose "incidence", "hazard" or "cumhazard" is wanted. The
        test is taken to record the cause of every failure.

    Returns
    -------
    DataFrame
        The assumed value as ``estimate``, its ``std_err``, and the Wald limits ``lower`` and
        ``upper``, for each value of ``at``. ``attrs["units"]`` has the units at each level.
    """
    check_alpha(alpha)
    plan = Plan.of(assumed, exog, use)
    counts = _apportion(_shares(plan, shares), _checked(scheme)._units(n))
    values = _limits(plan, plan.target(which, at, cause), scheme, counts, alpha)
    index = pd.Index([which]) if at is None else pd.Index(np.ravel(at), name="at")
    table = pd.DataFrame(values.T, index, COLUMNS)
    table.attrs["units"] = counts.astype(int).tolist()
    return table


@checked
@quiet
def sample_size(
    assumed: Distribution | CensoredResults,
    scheme: Scheme | Callable[[int], Scheme],
    which: str = "median",
    at: ArrayLike | None = None,
    *,
    ratio: float | None = None,
    width: float | None = None,
    exog: Data | None = None,
    use: Data | None = None,
    shares: ArrayLike | None = None,
    alpha: float = 0.05,
    cause: Any = None,
) -> int:
    """The fewest units with which the limits of `precision` are close enough.

    Parameters
    ----------
    assumed, which, at, exog, use, shares, alpha, cause
        As for `precision`. The limits must be close enough at every value of ``at``.
    scheme : Scheme or callable
        One that does not state the number of units, or a function of that number which gives
        the scheme, such as ``lambda n: TypeII(n // 2)``.
    ratio, width : float
        One of the two: the most that the upper limit may be over the lower, or above it.

    Returns
    -------
    int
    """
    check_alpha(alpha)
    if (ratio is None) == (width is None):
        raise TypeError("Give either ratio=, of the upper limit to the lower, or width=.")
    check_between(0, width=width) if ratio is None else check_between(1, ratio=ratio)
    if not callable(scheme) and _checked(scheme).n is not None:
        raise ValueError(f"{scheme!r} states its number of units. Give a function of n instead.")
    plan = Plan.of(assumed, exog, use)
    target, proportions = plan.target(which, at, cause), _shares(plan, shares)
    if ratio is not None and (target.natural(plan.params) <= 0).any():
        raise ValueError(f"ratio= is for a positive quantity, and {which!r} is not. Use width=.")
    errors: dict[int, ValueError] = {}

    def enough(n: int) -> bool:
        try:
            own = _checked(scheme(n) if callable(scheme) else scheme)
            counts = _apportion(proportions, own._units(n))
            lower, upper = _limits(plan, target, own, counts, alpha)[2:]
        except ValueError as error:  # as with fewer units than the failures awaited
            errors[n] = error
            return False
        return bool(np.all(upper - lower <= width if ratio is None else upper <= ratio * lower))

    most = _MOST_DEPENDENT_UNITS
    if _checked(scheme(most) if callable(scheme) else scheme)._separate:
        most = _MOST_UNITS
    if (units := fewest(enough, 0, most)) is not None:
        return units
    raise errors.get(most) or ValueError(
        f"Even {most:,} units do not give this precision. Ask for less, or let the failures grow "
        "with the units, as in lambda n: TypeII(n // 2)."
    )


@checked
def allocation(
    assumed: Distribution | CensoredResults,
    scheme: Scheme,
    n: int | None = None,
    which: str = "median",
    at: ArrayLike | None = None,
    *,
    exog: Data,
    use: Data,
    min_share: ArrayLike = 0.0,
    cause: Any = None,
) -> pd.DataFrame:
    """The shares of the units at each level of an accelerated test that give the most precision.

    They minimise the large-sample variance on the scale of the Wald limits, which is that of the
    log for a quantile; for several values of ``at``, the sum of the variances.

    Parameters
    ----------
    assumed, which, at, use, cause
        As for `precision`.
    scheme : Scheme
        One that treats each unit on its own, such as `TypeI`.
    n : int, optional
        The number of units, if they are to be shared out.
    exog : DataFrame, dict or array_like
        The levels to choose from, as for `precision`. A fine grid finds the best levels too.
    min_share : float or array_like
        The least share at each level. The best plan has too few levels to check the model; a
        share held at a middle level mends that.

    Returns
    -------
    DataFrame
        For each level its ``share``, the chance that a unit there is seen ``failing``, and with
        ``n`` its whole ``units``.
    """
    plan = Plan.of(assumed, exog, use)
    if not _checked(scheme)._separate:
        raise ValueError(
            f"Under {scheme!r}, what is seen of a unit depends on the others. Allocate under "
            "TypeI at about the same duration, and compare shares with precision."
        )
    floor = _by_level(plan, min_share, "min_share")
    if floor.sum() > 1 + _TRACE:
        raise ValueError(f"min_share adds up to {floor.sum():g} over the levels, which is above 1.")
    each = plan.information(scheme, np.ones(len(floor)))
    whiten = inverse_factor(each.mean(0))
    slopes = plan.target(which, at, cause).project(plan.params, plan.free @ whiten)[0].T
    if not slopes.any():
        raise ValueError(f"{which!r} is held fixed, so every plan is as good. Ask for another.")
    table = pd.DataFrame({"share": _best(whiten.T @ each @ whiten, slopes, floor)}, plan.index)
    table["failing"] = plan.failing(scheme)
    if n is not None or scheme.n is not None:
        table["units"] = _apportion(table.share.to_numpy(), scheme._units(n)).astype(int)
    return table


def _best(each: Array, slopes: Array, floor: Array) -> Array:
    """The shares that minimise the variance, which is convex in them."""

    def log_variance(shares: Array) -> tuple[float, Array]:
        solved = np.linalg.solve(np.tensordot(np.maximum(shares, _TRACE), each, 1), slopes)
        variance = np.sum(slopes * solved)
        return np.log(variance), -np.sum(solved * (each @ solved), (1, 2)) / variance

    found = optimize.minimize(
        log_variance,
        floor + max(1 - floor.sum(), 0) / len(floor),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(floor, np.inf),
        constraints=optimize.LinearConstraint(np.ones((1, len(floor))), 1, 1),
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    if not found.success:
        raise ValueError(
            f"The search for the best shares failed: {found.message}. Try fewer levels."
        )
    shares = np.where(found.x < floor + _UNUSED, floor, found.x)
    return shares / shares.sum()
