"""The number of draws Z behind a power-series lifetime.

Its means come from Fisher's identity: the derivative of any log probability in log(theta) is
the mean of Z given that event, less its overall mean.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from smcensored._errors import quiet
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distorted
from smcensored.distributions.forms.power_series import Series
from smcensored.numerics.jet import Jet


def _series(family: Family, eta: Predictors) -> Series:
    """The series of a family, if its theta makes it a mixture."""
    if not (isinstance(family, Distorted) and isinstance(family.distortion, Series)):
        raise TypeError(
            "Only a power series has a count, such as InverseWeibullPoisson or a class from "
            "power_series."
        )
    parameter = family.distortion.parameter
    theta = np.asarray(parameter.link.inverse(eta[-1]))
    if (theta <= 0).any():
        raise ValueError(
            f"{parameter.name}={theta[theta <= 0].flat[0]:g} gives a distribution, but no mixture "
            f"over a count: that needs {parameter.name} above 0. Below 0, a named series is the "
            "opposite extreme, which power_series makes with the other extreme=."
        )
    return family.distortion


def _in_log_theta(series: Series, log: Jet, k: int, e: Array) -> Array:
    link = series.parameter.link
    return log.g[k] * link.inverse(e) / link.slope(e)


def _mean_and_variance(series: Series, e: Array) -> tuple[Array, Array]:
    # The slope of F in G is the mean at G = 1.
    log = series.slope(lambda: Jet(0.0), lambda: Jet(-np.inf), Jet.variable([e], 0, True))
    return np.exp(log.v), np.exp(log.v) * _in_log_theta(series, log, 0, e)


def expected_count(family: Family, eta: Predictors, y: Array, survived: bool) -> Array:
    """E[Z | Y = y], or E[Z | Y > y]."""
    series, t = _series(family, eta), family.working(y)
    log = (family.logsf if survived else family.logpdf)(t, eta, True)
    shift = _in_log_theta(series, log, len(eta) - 1, eta[-1])
    shift = np.where(survived & (t <= family.support(eta)[0]), 0.0, shift)
    possible = (log.v > -np.inf) | (survived & (t == -np.inf))
    return np.where(possible, _mean_and_variance(series, eta[-1])[0] + shift, np.nan)


def count_distribution(family: Family, eta: Predictors) -> Any:
    """The distribution of Z, as a frozen one of scipy's."""
    series = _series(family, eta)
    link = series.parameter.link

    class Count(stats.rv_discrete):
        @quiet
        def _logpmf(self, z: Array, theta: Array) -> Array:
            return series.log_pmf(z, theta)

        def _pmf(self, z: Array, theta: Array) -> Array:
            return np.exp(self._logpmf(z, theta))

        @quiet
        def _stats(self, theta: Array) -> tuple[Array, Array, None, None]:
            return *_mean_and_variance(series, link.forward(theta)), None, None

    return Count(a=1, b=series.most, name="count", shapes="theta")(link.inverse(eta[-1]))
