"""Estimates of a distribution that assume no family, from rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import DataError, quiet, warn
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.rows import Rows

_EPS = np.finfo(float).eps


def _right_censored(rows: Rows) -> bool:
    return Rows(rows.lower, rows.upper, rows.weights, None, rows.right_truncation).right_censored


def estimable(rows: Rows) -> bool:
    """Whether either Kaplan-Meier's or Turnbull's estimate takes these rows."""
    return not rows.truncated or _right_censored(rows)


def _require_right_censored(rows: Rows, name: str) -> Rows:
    if not _right_censored(rows):
        raise DataError(
            f"{name} needs exact or right-censored rows, with no right truncation."
            + " Use turnbull." * estimable(rows)
        )
    return _tied(rows.take(rows.counts > 0))


@quiet
def _tied(rows: Rows) -> Rows:
    """The rows, with values that differ only by rounding made equal to the least of them."""
    bounds = [rows.lower, rows.upper] + ([] if rows.entry is None else [rows.entry])
    values, ranks = np.unique(np.concatenate(bounds), return_inverse=True)
    finite = values[np.isfinite(values)]
    extent, size = np.ptp(finite) if len(finite) else 0.0, np.abs(values[1:])
    # survfit's tolerance, but relative, so that neither the unit nor the origin matters.
    noise = np.sqrt(_EPS) * np.minimum(size, extent) + 16 * _EPS * size
    starts = np.append(True, ~(np.diff(values) <= noise) | np.isinf(size))
    lower, upper, *entry = np.split(values[starts][np.cumsum(starts) - 1][ranks], len(bounds))
    return replace(rows, lower=lower, upper=upper, entry=entry[0] if entry else None)


def _from(values: Array, weights: Array, times: Array) -> Array:
    """The weight of the values at or after each time."""
    order = np.argsort(values)
    return np.append(np.cumsum(weights[order][::-1])[::-1], 0)[
        np.searchsorted(values[order], times)
    ]


def _entries(rows: Rows) -> Array:
    """When each row comes to be at risk. A unit that fails as it enters is so at that moment."""
    return np.where(rows.window[0] == rows.upper, np.nextafter(rows.upper, -np.inf), rows.window[0])


def number_at_risk(rows: Rows, times: Array) -> Array:
    """The weight of the rows that have entered before each time, and not left before it."""
    rows = _require_right_censored(rows, "A table of numbers at risk")
    staying, to_enter = (_from(x, rows.counts, times) for x in (rows.lower, _entries(rows)))
    return np.maximum(staying - to_enter, 0)


def _risk_table(rows: Rows, weights: Array) -> tuple[Array, Array, Array]:
    """The times of the events, and at each the weight of the rows at risk and of the events."""
    seen = rows.lower == rows.upper
    times, which = np.unique(rows.lower[seen], return_inverse=True)
    events = np.bincount(which, weights[seen], len(times))
    at_risk = _from(rows.lower, weights, times) - _from(_entries(rows), weights, times)
    return times, np.maximum(at_risk, events), events


def _weighted_risk_table(rows: Rows) -> tuple[Array, Array, Array]:
    """`_risk_table` under the rows' own weights. If all at risk fail, rounding leaves none."""
    times, at_risk, events = _risk_table(rows, rows.counts)
    if (rows.counts % 1).any():
        _, rows_at_risk, failing = _risk_table(rows, np.ones(len(rows)))
        at_risk = np.where(rows_at_risk == failing, events, at_risk)
    return times, at_risk, events


@quiet
def kaplan_meier(rows: Rows, alpha: float, units: Array | None = None) -> pd.DataFrame:
    """The product-limit estimate, with Greenwood's errors and log-log limits.

    If the rows' weights are sampling weights, ``units`` is the number of units in each row. The
    numbers at risk and of events then count those, and the errors are the infinitesimal
    jackknife's. statsmodels' own estimate has other errors under counts, and puts a unit at risk at
    its entry time.
    """
    units = None if units is None else units[rows.counts > 0]
    rows = _require_right_censored(rows, "The Kaplan-Meier estimate")
    times, at_risk, events = _weighted_risk_table(rows)
    sf = np.cumprod(1 - events / at_risk)
    if units is None:
        relative = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events))))
    else:  # survival is one less the incidence of all failures
        error = aalen_johansen(rows, np.ones(len(rows), bool), alpha, units).std_err.to_numpy()
        relative = np.where(sf > 0, error / sf, np.inf)
        _, at_risk, events = _risk_table(rows, units)
    power = np.exp(special.ndtri(alpha / 2) * relative / np.log(sf))
    table = {
        "at_risk": at_risk,
        "events": events,
        "sf": sf,
        "std_err": sf * relative,
        "lower": sf**power,
        "upper": sf ** (1 / power),
    }
    return pd.DataFrame(table, pd.Index(times, name="time"))


@quiet
def aalen_johansen(
    rows: Rows, of_cause: Array, alpha: float, units: Array | None = None
) -> pd.DataFrame:
    """The cumulative incidence of the failures under a mask, at each time of any failure.

    The errors are survfit's infinitesimal jackknife. A row's influence at time t is the product of
    (1, -incidence, drift) at t with a vector that changes only at its entry and its exit, so the
    sum of squares takes one pass. ``units`` is as for `kaplan_meier`.
    """
    units = (rows.counts if units is None else units)[rows.counts > 0]
    of_cause = of_cause[rows.counts > 0]
    rows = _require_right_censored(rows, "The Aalen-Johansen estimate")
    overall, counts, seen = kaplan_meier(rows, alpha), rows.counts, rows.lower == rows.upper
    times, at_risk = overall.index.to_numpy(), overall.at_risk.to_numpy()
    ends = [np.searchsorted(times, t, "right") for t in (_entries(rows), rows.lower)]
    events = np.bincount(ends[1], counts * (seen & of_cause), len(times) + 1)[1:]
    jump = np.append(1, overall.sf)[:-1] / at_risk
    incidence = np.cumsum(jump * events)

    # The influence of a failure at each time, as two terms; the second is times -incidence(t).
    left = at_risk - overall.events.to_numpy()
    lost = np.where(left > 0, 1 / left, 0)
    own, any_cause = (np.column_stack([jump, 0 * jump]), np.column_stack([incidence * lost, lost]))
    expected = (own * events[:, None] + any_cause * (at_risk - left)[:, None]) / at_risk[:, None]
    own, any_cause, expected = (np.pad(x, ((1, 0), (0, 0))) for x in (own, any_cause, expected))
    expected = expected.cumsum(0)
    observed = seen[:, None] * (of_cause[:, None] * own[ends[1]] + any_cause[ends[1]])
    during = np.column_stack([expected[ends[0]], np.ones(len(rows))])
    after = np.column_stack([observed + expected[ends[0]] - expected[ends[1]], np.zeros(len(rows))])
    gram, exits = np.zeros((len(times) + 1, 3, 3)), np.maximum(ends[1] - 1, ends[0])
    squares = counts * (counts / units)  # each unit's squared sampling weight, summed over its row
    for vector, position, sign in ((during, ends[0], 1), (during, exits, -1), (after, exits, 1)):
        np.add.at(gram, position, sign * np.einsum("i,ij,ik->ijk", squares, vector, vector))
    z = np.column_stack(
        [np.ones(len(times)), -incidence, incidence * expected[1:, 1] - expected[1:, 0]]
    )
    error = np.sqrt(np.einsum("ij,ijk,ik->i", z, gram.cumsum(0)[:-1], z).clip(0))

    rest = (1 - incidence).clip(0)
    spread = np.where(incidence > 0, error / (rest * np.log(rest)), 0)
    power = np.exp(special.ndtri(alpha / 2) * spread)
    table = {
        "at_risk": _risk_table(rows, units)[1],
        "events": np.bincount(ends[1], units * (seen & of_cause), len(times) + 1)[1:],
        "incidence": incidence,
        "std_err": error,
        "lower": 1 - rest ** (1 / power),
        "upper": 1 - rest**power,
    }
    return pd.DataFrame(table, overall.index)


def _innermost(rows: Rows) -> tuple[Array, Array, Array, Array]:
    """The ends of the only intervals that can carry mass, and which of them each row covers."""
    values, ranks = np.unique(np.concatenate([rows.lower, rows.upper]), return_inverse=True)
    # At one value, "less than" closes, an exact row opens, all others close, and then open.
    opens = 4 * ranks[: len(rows)] + 1 + 2 * (rows.lower < rows.upper)
    strict = False if rows.strict is None else rows.strict & (rows.lower < rows.upper)
    closes = 4 * ranks[len(rows) :] + np.where(strict, 0, 2)
    keys = np.union1d(opens, closes)
    inner = np.flatnonzero((keys[:-1] % 2 == 1) & (keys[1:] % 2 == 0))
    left, right = keys[inner], keys[inner + 1]
    return (
        values[left // 4],
        values[right // 4],
        np.searchsorted(left, opens),
        np.searchsorted(right, closes, "right"),
    )


@quiet
def turnbull(rows: Rows) -> pd.DataFrame:
    """The nonparametric MLE, by EM in turn with the iterative convex minorant (Wellner and Zhan).

    Each row covers a run of the intervals, so all sums are cumulative and take linear time.
    """
    if rows.truncated:
        advice = " Use kaplan_meier." * _right_censored(rows)
        raise DataError(f"Turnbull's estimate takes no truncation here.{advice}")
    rows = _tied(rows.take(rows.counts > 0))
    lower, upper, first, stop = _innermost(rows)
    size = len(lower) + 1
    runs, which = np.unique(first * size + stop, return_inverse=True)
    first, stop, weights = (
        runs // size,
        runs % size,
        np.bincount(which, rows.counts) / rows.counts.sum(),
    )
    cdf = np.linspace(0, 1, size)

    def gradient(probability: Array) -> Array:
        ratios = weights / probability
        return np.bincount(stop, ratios, size) - np.bincount(first, ratios, size)

    for _ in range(20_000):
        gain = -np.cumsum(gradient(cdf[stop] - cdf[first]))[:-1]
        if gain.max() < 1 + 1e-8:  # bounds the shortfall of the mean log-likelihood
            break
        cdf[1:] = np.cumsum(np.diff(cdf) * gain)
        cdf /= cdf[-1]
        probability = cdf[stop] - cdf[first]
        information = weights / probability**2
        information = (
            np.bincount(stop, information, size) + np.bincount(first, information, size)
        )[1:-1]
        goal = optimize.isotonic_regression(
            cdf[1:-1] + gradient(probability)[1:-1] / information, weights=information
        ).x
        step = np.pad(goal.clip(0, 1) - cdf[1:-1], 1)
        change = (step[stop] - step[first]) / probability
        cdf += step * next(
            (t for t in 0.5 ** np.arange(12) if weights @ np.log1p(t * change) > 0), 0
        )
    else:
        warn("Turnbull's estimate did not converge.", ConvergenceWarning)
    table = pd.DataFrame({"lower": lower, "upper": upper, "mass": np.diff(cdf), "sf": 1 - cdf[1:]})
    return table[table.mass > 1e-12].reset_index(drop=True)


def steps(rows: Rows) -> tuple[Array, Array, Array]:
    """Where the estimate of survival falls (from, to), and its value after each fall."""
    if rows.entry is None and not rows.right_censored:
        table = turnbull(rows)
        return table.lower.to_numpy(), table.upper.to_numpy(), table.sf.to_numpy()
    table = kaplan_meier(rows, 0.05)
    return table.index.to_numpy(), table.index.to_numpy(), table.sf.to_numpy()


def total_time_on_test(rows: Rows, units: Array | None = None) -> pd.DataFrame:
    """At each failure, the share of all failures and of the time on test up to the last.

    ``units`` is as for `kaplan_meier`.
    """
    units = (rows.counts if units is None else units)[rows.counts > 0]
    rows = _require_right_censored(rows, "The TTT transform")
    order = np.argsort(rows.lower)
    rows, units = rows.take(order), units[order]
    times, counts, seen = rows.lower, rows.counts, rows.lower == rows.upper
    if rows.truncated or times[0] < 0 or not times[seen].any() or (units % 1).any():
        raise DataError(
            "The TTT transform needs lifetimes that are followed from 0, with no late entry; "
            "whole counts; and a failure after 0."
        )
    total = np.cumsum(counts * times) + (counts.sum() - np.cumsum(counts)) * times
    check_size("The TTT table", int(units[seen].sum()), 3, "It has a row per failure: use fewer")
    each = np.repeat(np.flatnonzero(seen), units[seen].astype(int))
    failed = np.cumsum((counts / units)[each])
    table = {"share": failed / failed[-1], "ttt": total[each] / total[each[-1]]}
    return pd.DataFrame(table, pd.Index(times[each], name="time"))
