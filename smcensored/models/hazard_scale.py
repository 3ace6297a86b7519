"""The families whose main formula multiplies the hazard or the odds, and does not stretch time."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from smcensored._errors import check_choice
from smcensored._types import Array, ArrayLike
from smcensored.data.partitions import Partitions
from smcensored.data.rows import Rows
from smcensored.distributions.families import hazard_rates, splines
from smcensored.distributions.family import Family
from smcensored.models.base import CensoredModel
from smcensored.specification.declaration import Options
from smcensored.specification.knots import (
    check_cuts,
    for_cuts,
    for_knots,
    place_knots,
    read_knots,
    read_times,
)

_gompertz = lru_cache(maxsize=64)(hazard_rates.GompertzPH)
_piecewise = lru_cache(maxsize=64)(hazard_rates.Piecewise)
_spline = lru_cache(maxsize=64)(splines.Spline)


class GompertzPH(CensoredModel):
    r"""Gompertz regression with proportional hazards.

    .. math::

        h(y) = \mathrm{rate} \cdot \exp(\mathrm{shape} \cdot y)

    These are the parameters of flexsurv and Stata. ``shape`` has the identity link and either sign.
    Below 0 the hazard falls, and a share exp(rate / shape) never fails. See `CensoredModel` for the
    arguments.

    References
    ----------
    Jackson (2016). flexsurv: a platform for parametric survival modeling in R. Journal of
    Statistical Software 70(8), 1-33.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("colon")
    >>> results = smc.GompertzPH.from_formula("Surv(days, recurred) ~ node4", patients).fit()
    >>> results.hazard_ratios().round(2)
           estimate  std_err  lower  upper
    node4      2.37     0.23   1.97   2.86
    """

    @classmethod
    def _make_family(cls, duration: float = 1.0, **options: Any) -> Family:
        return _gompertz(duration)

    @classmethod
    def _learn_options(cls, options: Options, rows: Rows) -> Options:
        times, weights, _ = hazard_rates.typical_times(rows)
        if not len(times):
            return options
        mean = np.average(times, weights=weights)
        deviation = np.average(np.abs(times - mean), weights=weights)
        return {"duration": float(deviation if deviation > 1e-9 * mean else mean)}

    @classmethod
    def _stated_options(cls, options: Options, parameters: Mapping[str, Any]) -> Options:
        rate, shape = (np.abs(parameters.get(name, 0.0)) for name in ("rate", "shape"))
        speed = np.sum(shape) + (0.0 if np.ndim(rate) else rate)
        return {"duration": 1 / float(speed)} if 0 < speed < np.inf else {}


class PiecewiseExponential(CensoredModel):
    r"""Proportional hazards that are constant on each piece (a, b] of time.

    .. math::

        h(y) = \mathrm{rate} \cdot \mathrm{ratio}_j \quad \text{for} \quad
        \mathrm{cut}_{j-1} < y \le \mathrm{cut}_j, \quad \mathrm{ratio}_1 = 1

    The main formula drives ``rate``, the hazard on the first piece. ``ratio2``, ``ratio3``, ...
    are the hazards on the later pieces over that; a formula for one lets an effect differ there.
    The derived ``rate1``, ``rate2``, ... are the hazards themselves. See `CensoredModel` for the
    other arguments.

    Parameters
    ----------
    cuts : array_like
        The times at which the hazard changes, in increasing order. Each piece needs an event.

    References
    ----------
    Friedman (1982). Piecewise exponential models for survival data with covariates. Annals of
    Statistics 10, 101-113.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("colon")
    >>> model = smc.PiecewiseExponential.from_formula(
    ...     "Surv(days / 365.25, recurred) ~ 1", patients, cuts=[2, 4]
    ... )
    >>> model.fit().parameters().loc[["rate1", "rate2", "rate3"]].round(3)
               estimate  std_err  lower  upper
    parameter
    rate1         0.248    0.013  0.224  0.275
    rate2         0.071    0.008  0.056  0.090
    rate3         0.034    0.006  0.025  0.047
    """

    _option_names = ("cuts",)

    @classmethod
    def _make_family(cls, cuts: ArrayLike | None = None, **options: Any) -> Family:
        if cuts is None or not np.size(cuts):
            raise TypeError(
                "PiecewiseExponential needs the times at which the hazard changes, as in "
                "cuts=[1, 2.5]. With none, use Exponential."
            )
        return _piecewise(read_times("cuts", cuts))

    @classmethod
    def _learn_options(cls, options: Options, rows: Rows) -> Options:
        check_cuts(cuts := read_times("cuts", options["cuts"]), rows)
        return {"cuts": cuts}

    @classmethod
    def _stand_in(cls, options: Options, few: Rows, parts: Partitions) -> Rows:
        return for_cuts(read_times("cuts", options["cuts"]), few, parts)

    @property
    def cuts(self) -> Array:
        """The times at which the hazard changes."""
        return np.array(self._spec.options["cuts"])


class RoystonParmar(CensoredModel):
    r"""A flexible parametric model: a natural cubic spline in log time, shifted by the covariates.

    .. math::

        g(S(y)) = s(\log y) + x^\top \beta

    Here s is the spline, and g(S) is log(-log S), log(1 / S - 1) or the probit of 1 - S, as
    ``effect`` says.

    The main formula drives ``level``, the spline's value at the middle knot (the later of two).
    ``rise1``, ``rise2``, ... are its rises from each knot to the next. The derived ``gamma0``,
    ``gamma1``, ... are flexsurv's coefficients. See `CensoredModel` for the other arguments.

    Parameters
    ----------
    knots : int or array_like
        The number of inner knots, 2 by default, or their times. A number of them stand at equally
        spaced quantiles of the log event times, with the midpoint for a finite interval.
    boundary_knots : array_like, optional
        The two times beyond which the spline is straight; by default the first and last event.
    effect : {"hazard", "odds", "probit"}
        Whether the spline is the log cumulative hazard, the log odds of failure, or the probit of
        the cdf. With no inner knot these are the Weibull, log-logistic and log-normal.
    time_varying : str, optional
        A formula, such as ``"~ arm"``, whose terms change every rise. Keep them in the main formula
        too. With arrays, its design is ``exog_time_varying``.

    Warns
    -----
    NonMonotoneWarning
        If the fitted spline falls for some row. The hazard is then 0 there, never negative.

    Notes
    -----
    `CensoredResults.parameters` gives ``gamma0`` at the mean of the covariates. For flexsurv's
    value, pass it a row of zeros and reference levels.

    When the knots are placed, a left-censored event counts at half its limit. The knots are saved
    with the fit, and stay in place in bootstraps and profiles.

    Wherever the spline falls, the hazard is 0, and survival stays level until the spline turns up
    again. This is part of the fitted model, so the gammas alone then no longer give the curve. If
    the spline falls past the last knot, some units never fail and the mean is ``inf``. If it falls
    before the first knot, some units fail at once.

    The likelihood can have several modes. With left truncation, ``fit`` therefore starts from six
    levels of the spline. With few or no exact rows it also tries random starts, but may still miss
    the highest mode.

    References
    ----------
    Royston and Parmar (2002). Flexible parametric proportional-hazards and proportional-odds models
    for censored survival data, with application to prognostic modelling and estimation of treatment
    effects. Statistics in Medicine 21, 2175-2197.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("colon")
    >>> model = smc.RoystonParmar.from_formula("Surv(days, recurred) ~ node4", patients, knots=2)
    >>> model.fit().hazard_ratios().round(2)
           estimate  std_err  lower  upper
    node4      2.43     0.23   2.01   2.93
    """

    _option_names = ("knots", "boundary_knots", "effect")

    @classmethod
    def _make_family(cls, **options: Any) -> Family:
        check_choice("effect", effect := options.get("effect") or "hazard", splines.SCALES)
        inner, ends = _knots_of(options)
        if isinstance(inner, tuple) and ends:
            return _spline(tuple(np.log([ends[0], *inner, ends[1]])), effect)
        # Until the rows are read, only the number of knots matters.
        count = len(inner) if isinstance(inner, tuple) else inner
        return _spline(tuple(np.arange(count + 2) - (count + 1) / 2), effect)

    @classmethod
    def _learn_options(cls, options: Options, rows: Rows) -> Options:
        return dict(zip(("knots", "boundary_knots"), place_knots(*_knots_of(options), rows)))

    @classmethod
    def _stand_in(cls, options: Options, few: Rows, parts: Partitions) -> Rows:
        inner = _knots_of(options)[0]
        return few if isinstance(inner, tuple) else for_knots(inner, parts)

    @classmethod
    def _stated_options(cls, options: Options, parameters: Mapping[str, Any]) -> Options:
        inner, ends = _knots_of(options)
        if not (ends and (inner == 0 or isinstance(inner, tuple))):
            raise TypeError("With no data, give the times of both knots= and boundary_knots=.")
        return {"knots": inner or (), "boundary_knots": ends}

    @property
    def knots(self) -> Array:
        """The times of the inner knots."""
        return np.array(self._spec.options["knots"])

    @property
    def boundary_knots(self) -> Array:
        """The times of the two boundary knots."""
        return np.array(self._spec.options["boundary_knots"])


def _knots_of(options: Options) -> tuple[int | tuple[float, ...], tuple[float, ...] | None]:
    knots = options.get("knots")
    return read_knots(2 if knots is None else knots, options.get("boundary_knots"))
