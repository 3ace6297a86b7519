"""What few failures, or none, show of a Weibull lifetime whose shape is known."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from smcensored._arguments import checked
from smcensored._errors import DataError, check_alpha, quiet
from smcensored._parallel import check_count
from smcensored._types import ArrayLike, Data
from smcensored.data.responses import Response
from smcensored.inference.intervals.confidence_limits import COLUMNS
from smcensored.models.families import Weibull
from smcensored.reliability._numbers import check_between, fewest
from smcensored.specification.keyword_errors import caller_scope, refuse_idle_data

_ROUNDING = 1 + 1e-10  # so that a risk of just alpha passes
_MOST_UNITS = 2**53  # that a float can count


@checked
def weibayes(
    response: Response | ArrayLike,
    shape: float,
    alpha: float = 0.05,
    *,
    data: Data | None = None,
    freq_weights: ArrayLike | None = None,
    entry: ArrayLike | None = None,
) -> pd.DataFrame:
    """The Weibull scale at a known shape, with a lower confidence limit that needs no failure.

    Parameters
    ----------
    response : Surv or array_like or str
        Exact and right-censored times, or their formula such as ``"Surv(hours, failed)"``.
    shape : float
        The Weibull shape, from experience. The limit does not allow for an error in it.
    alpha : float
        One minus the confidence level of the one-sided limit.
    data : DataFrame, optional
        The columns of a formula.
    freq_weights, entry : str or array_like, optional
        Counts, and times of late entry.

    Returns
    -------
    DataFrame
        ``estimate``, ``std_err``, ``lower`` and ``upper`` (``inf``) of ``scale``. With no failure
        the estimate is ``inf`` too. ``attrs`` counts the ``failures`` and the ``dropped`` rows.
    """
    check_between(0, shape=shape)
    check_alpha(alpha)
    if not isinstance(response, str):
        refuse_idle_data(data)
        model = Weibull(response, freq_weights=freq_weights, entry=entry)
    else:
        response, _, terms = response.partition("~")
        if terms.strip() not in ("", "1"):
            raise ValueError("weibayes takes no covariates. Give the response of one group alone.")
        model = Weibull.from_formula(
            f"{response} ~ 1",
            data,
            eval_env=caller_scope(0),
            freq_weights=freq_weights,
            entry=entry,
        )
    rows = model._spec.sample.rows
    rows = rows.take(rows.counts > 0)
    failed = rows.lower == rows.upper
    if (rows.upper[~failed] < np.inf).any():
        raise DataError(
            "weibayes takes exact and right-censored times. For others, fit Weibull with "
            f"fixed={{'shape': {shape}}}, and use parameters(method='profile', side='lower')."
        )
    longest, failures = rows.lower.max(), rows.counts @ failed
    start, stop = (np.maximum(t, 0) / longest for t in (rows.window[0], rows.lower))
    exposure = rows.counts @ (stop**shape - start**shape)
    events = np.array([failures, special.gammainccinv(failures + 1, alpha)])
    with np.errstate(all="ignore"):
        estimate, lower = longest * (exposure / events) ** (1 / shape)
    error = estimate / (shape * np.sqrt(failures)) if failures else np.nan
    index = pd.Index(["scale"], name="parameter")
    table = pd.DataFrame([[estimate, error, lower, np.inf]], index, COLUMNS)
    table.attrs.update(failures=int(failures), dropped=model._spec.outline.dropped)
    return table


@checked
@quiet
def demonstration_units(
    reliability: float,
    *,
    alpha: float = 0.05,
    failures: int = 0,
    life: float | None = None,
    time: float | None = None,
    shape: float | None = None,
) -> int:
    """The fewest units with which passing a test demonstrates a reliability.

    Parameters
    ----------
    reliability : float
        The share of units that must survive the required life.
    alpha : float
        One minus the confidence level: the most chance that a worse product has of passing.
    failures : int
        The most failures with which the test is passed.
    life, time, shape : float, optional
        If the test does not last just the required ``life``: that life, the ``time`` for which
        each unit is tested, and the Weibull ``shape``. Otherwise no distribution is assumed.

    Returns
    -------
    int
    """
    check_between(0, 1, reliability=reliability)
    check_alpha(alpha)
    failures, hazard = check_count("failures", failures, 0), -np.log(reliability)
    if life is not None and time is not None and shape is not None:
        check_between(0, life=life, time=time, shape=shape)
        hazard *= np.power(time / life, shape)
    elif (life, time, shape) != (None, None, None):
        raise TypeError("Give all of life=, time= and shape=; or none, to test for just the life.")

    def enough(n: int) -> bool:
        passing = special.betaincc(failures + 1, n - failures, -np.expm1(-hazard))
        return bool(passing <= alpha * _ROUNDING)

    if (units := fewest(enough, failures, _MOST_UNITS)) is None:
        raise ValueError("No number of units is enough. Test for longer, or ask for less.")
    return units


@checked
@quiet
def demonstration_time(
    reliability: float,
    *,
    life: float,
    units: int,
    shape: float,
    alpha: float = 0.05,
    failures: int = 0,
) -> float:
    """How long each of so many ``units`` must be tested to demonstrate a reliability at ``life``.

    The other arguments are those of `demonstration_units`.

    Returns
    -------
    float
    """
    check_between(0, 1, reliability=reliability)
    check_between(0, life=life, shape=shape)
    check_alpha(alpha)
    failures = check_count("failures", failures, 0)
    survivors = check_count("units", units, failures + 1) - failures
    failing = special.betainccinv(failures + 1, survivors, alpha)
    return float(life * (np.log1p(-failing) / np.log(reliability)) ** (1 / shape))
