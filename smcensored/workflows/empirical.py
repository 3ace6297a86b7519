"""Nonparametric estimates from a response or a DataFrame."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._arguments import checked
from smcensored._errors import DataError, DroppedRowsWarning, warning_once
from smcensored._types import Array, ArrayLike, Data
from smcensored.data.rows import Rows
from smcensored.data.tables.labels import warn_of_twins
from smcensored.diagnostics import nonparametric
from smcensored.models.families import Normal
from smcensored.specification import submodels
from smcensored.specification.cause_keywords import with_causes
from smcensored.specification.fitted_labels import groups_of
from smcensored.specification.keyword_errors import caller_scope, refuse_idle_data
from smcensored.specification.record import Specification


def _estimate(
    function: Callable[[Rows, Array | None], pd.DataFrame],
    response: Any,
    data: Data,
    by: ArrayLike,
    scope: Mapping[str, Any],
    **keywords: Any,
) -> pd.DataFrame:
    spec = _read(response, data, scope, **keywords)
    return _in_groups(spec, by, lambda group: function(*_rows_and_units(spec, group)))


def _rows_and_units(spec: Specification, group: Array) -> tuple[Rows, Array | None]:
    """The rows under a mask and, if they have sampling weights, the number of units in each."""
    units = spec.sample.counts if spec.outline.sampling else None
    return spec.sample.rows.take(group), None if units is None else units[group]


def _read(response: Any, data: Data, scope: Mapping[str, Any], **keywords: Any) -> Specification:
    """The rows, as a model on the real line reads them."""
    if not isinstance(response, str):
        refuse_idle_data(data)
        model = Normal(response, **keywords)
    else:
        response, _, terms = response.partition("~")
        if (terms := terms.strip()) not in ("", "1"):
            by = repr(terms) if terms.isidentifier() else ", one column or a label for each row"
            raise ValueError(f"Give the response alone, and the groups as by={by}.")
        model = Normal.from_formula(f"{response} ~ 1", data, eval_env=scope, **keywords)
    return model._spec


def _in_groups(
    spec: Specification, by: ArrayLike, function: Callable[[Array], pd.DataFrame]
) -> pd.DataFrame:
    """The tables that ``function`` makes of the mask of each group."""
    rows, dropped = spec.sample.rows, spec.outline.dropped
    if by is None:
        table = function(np.ones(len(rows), bool))
    else:
        codes, labels = groups_of(spec, by, "by")
        name = by if isinstance(by, str) else "group"
        used = [(k, label) for k, label in enumerate(labels) if rows.counts[codes == k].any()]
        table = pd.concat({label: function(codes == k) for k, label in used}, names=[name])
        dropped += int((codes < 0).sum())
    table.attrs["dropped"] = dropped
    return table


@checked
def kaplan_meier(
    response: Any,
    data: Any = None,
    by: Any = None,
    *,
    freq_weights: Any = None,
    sample_weights: Any = None,
    entry: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The Kaplan-Meier estimate of survival, for exact and right-censored rows.

    Times that differ only by rounding are tied.

    Parameters
    ----------
    response : Surv or array_like or str
        The response, or its formula such as ``"Surv(time, event)"``.
    data : DataFrame, optional
        The columns of a formula.
    by : str or array_like, optional
        Groups, which become the first level of the index.
    freq_weights, entry : str or array_like, optional
        Counts, and times of late entry.
    sample_weights : str or array_like, optional
        Sampling weights, whose own scale changes nothing. ``at_risk`` and ``events`` still count
        the units in the sample. ``std_err`` is then that of the infinitesimal jackknife, as from
        R's ``survfit(robust=TRUE)``, with each row taken as an independent unit.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        At each time of an event: ``at_risk``, ``events``, ``sf``, Greenwood's ``std_err``, and
        log-log limits ``lower`` and ``upper``. ``attrs["dropped"]`` counts incomplete rows.
    """
    return _estimate(
        lambda rows, units: nonparametric.kaplan_meier(rows, alpha, units),
        response,
        data,
        by,
        caller_scope(0),
        freq_weights=freq_weights,
        sample_weights=sample_weights,
        entry=entry,
    )


@checked
def aalen_johansen(
    response: Any,
    data: Data | None = None,
    by: ArrayLike | None = None,
    *,
    cause: ArrayLike,
    freq_weights: ArrayLike | None = None,
    sample_weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The Aalen-Johansen estimate of cumulative incidence, for exact and right-censored rows.

    Parameters
    ----------
    response, data, by, freq_weights, sample_weights, entry, alpha
        As for `kaplan_meier`. A failure from any cause is an event.
    cause : str or array_like
        The causes. That of a censored row is ignored. Failures with none are listed as "(masked)",
        and are then lacking from the incidences of the others.

    Returns
    -------
    DataFrame
        For each ``cause``, as text, at each ``time`` of any event: ``at_risk``, the cause's
        ``events``, its ``incidence``, the ``std_err`` of the infinitesimal jackknife as in R's
        survfit, and complementary log-log limits ``lower`` and ``upper``.
    """
    with warning_once(DroppedRowsWarning):  # a missing cause drops no row in the end
        spec = _read(
            response,
            data,
            caller_scope(0),
            freq_weights=freq_weights,
            sample_weights=sample_weights,
            entry=entry,
        )
    spec = with_causes(spec, cause)
    masks = submodels.failures_by_label(spec.sample, spec.outline)
    if not masks:
        raise DataError("There are no events, so there is no incidence. Check how they are coded.")
    warn_of_twins("cause", masks)

    def estimate(group: Array) -> pd.DataFrame:
        (own, units), function = _rows_and_units(spec, group), nonparametric.aalen_johansen
        return pd.concat(
            {c: function(own, x[group], alpha, units) for c, x in masks.items()}, names=["cause"]
        )

    return _in_groups(spec, by, estimate)


def turnbull(
    response: Any,
    data: Data | None = None,
    by: ArrayLike | None = None,
    *,
    freq_weights: ArrayLike | None = None,
    sample_weights: ArrayLike | None = None,
) -> pd.DataFrame:
    """Turnbull's nonparametric estimate, for any mix of exact and censored rows.

    The arguments are those of `kaplan_meier`.

    Returns
    -------
    DataFrame
        Each interval (``lower``, ``upper``] that has ``mass``, and the survival ``sf`` after it.
        The data do not say where in its interval a mass lies.
    """
    return _estimate(
        lambda rows, _: nonparametric.turnbull(rows),
        response,
        data,
        by,
        caller_scope(0),
        freq_weights=freq_weights,
        sample_weights=sample_weights,
    )


def ttt(
    response: Any,
    data: Data | None = None,
    by: ArrayLike | None = None,
    *,
    freq_weights: ArrayLike | None = None,
    sample_weights: ArrayLike | None = None,
) -> pd.DataFrame:
    """The scaled total time on test, which is concave for a rising hazard and convex for a falling.

    The arguments are those of `kaplan_meier`.

    Returns
    -------
    DataFrame
        At each failure, the ``share`` of all failures so far, and ``ttt``, the share of the
        time that all units had spent on test by the last.
    """
    return _estimate(
        nonparametric.total_time_on_test,
        response,
        data,
        by,
        caller_scope(0),
        freq_weights=freq_weights,
        sample_weights=sample_weights,
    )
