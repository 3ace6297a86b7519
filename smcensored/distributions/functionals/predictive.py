"""The predictive distribution: a family averaged over draws of its predictors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.quantile_search import search_quantile
from smcensored.numerics.jet import Jet


class _MixtureOfDraws(Family):
    """The equal mixture of ``base`` over ``draws`` of its predictors, each of them (draw, row).

    It serves only the search for quantiles. Its own three predictors are where that search starts,
    the log of the search's unit, and the row.
    """

    spread = 1

    def __init__(self, base: Family, draws: list[Array]) -> None:
        self.base, self.draws = base, draws

    def _of_rows(self, eta: Predictors) -> list[Array]:
        return [e[:, np.ravel(eta[-1])] for e in self.draws]

    def _mean(self, logs: Array) -> Array:
        return np.asarray(special.logsumexp(logs, 0) - np.log(len(logs)))

    def log_mass_at_infinity(self, eta: Predictors) -> Any:
        own = self._of_rows(eta)
        mass = np.broadcast_to(self.base.log_mass_at_infinity(own), own[0].shape)
        return self._mean(mass).reshape(np.shape(eta[-1]))

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._mean(self.base.logpdf(t, self._of_rows(eta)).v))

    def logsf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._mean(self.base.logsf(t, self._of_rows(eta)).v))

    def logcdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return Jet(self._mean(self.base.logcdf(t, self._of_rows(eta)).v))


def predictive_quantiles(family: Family, eta: Predictors, levels: Array) -> Array:
    """The quantiles (row, level) of the response, from predictors (draw, row)."""
    draws = list(np.broadcast_arrays(*eta))
    typical = [np.median(e, 0)[:, None] for e in draws]
    logp, logq = np.log(levels), np.log1p(-levels)
    start = family.finite_quantile(logp, logq, typical)
    if len(draws[0]) == 1:
        return family.response(family.quantile(logp, logq, typical))
    rows = np.arange(len(start))[:, None]
    search = [start, np.log(family.unit(typical)), rows]
    return family.response(search_quantile(_MixtureOfDraws(family, draws), logp, logq, search))
