"""The units of a test, which may differ, and the information that they give together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, special, stats

from smcensored._errors import SupportWarning, warn
from smcensored._limits import check_size
from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.functionals.expected_information import Chance
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.numerics.jet import complement

_CACHE = 2**18  # values at a time
_KNOTS = 1200  # at least, of a spline through chances: it then errs by about 1e-8


@dataclass
class Units:
    """``counts`` units of each kind. ``eta`` has one value for each kind."""

    family: Family
    eta: Predictors
    counts: Array

    @classmethod
    def of(cls, family: Family, eta: Predictors, counts: Array) -> tuple[Units, Array]:
        """The kinds among rows that stand for ``counts`` units, and the kind of each row."""
        table = np.column_stack(np.broadcast_arrays(*eta, counts)[:-1])
        distinct, kind = np.unique(table, axis=0, return_inverse=True)
        return cls(family, list(distinct.T), np.bincount(kind.ravel(), counts)), kind.ravel()

    @property
    def n(self) -> int:
        return round(self.counts.sum())

    def by_rank(self, chances: Array) -> Chance:
        """For a unit that fails at some time, the mean of ``chances`` over its rank.

        They are indexed by the number of the other units whose lifetimes are shorter.
        """
        steps = np.diff(chances)
        if not steps.any():
            return lambda y, kind: np.full(y.shape, chances[0])
        if len(self.counts) > 1:
            return self._interpolated(chances)
        changes = np.flatnonzero(steps)

        def chance(y: Array, kind: Array) -> Array:
            cdf = np.exp(log_tail(self.family, self.family.working(y), self.eta, False))
            parts = np.array_split(changes, 1 + y.size * len(changes) // _CACHE)
            return chances[0] + sum(
                stats.binom.sf(part, self.n - 1, cdf[..., None]) @ steps[part] for part in parts
            )

        return chance

    def _knots(self) -> Array:
        """Working values among the quantiles of all the kinds, closer than a rank's spread."""
        count = _KNOTS + 10 * int(np.sqrt(self.n))
        check_size("The chances of all units", 4 * count, len(self.counts), "Round the covariates")
        logp = special.log_expit(np.sinh(np.linspace(-4, 4, count)))
        t = self.family.finite_quantile(logp, complement(logp), [e[:, None] for e in self.eta])
        t = np.sort(t[np.isfinite(t)])[:: len(self.counts)]
        return t[np.append(True, np.diff(t) > 1e-9 * np.median(self.family.unit(self.eta)))]

    def _interpolated(self, chances: Array) -> Chance:
        """The number of the others is Poisson-binomial, and is known by its Fourier transform."""
        length = self.n | 1  # odd, so that no factor is 0
        turns = np.exp(2j * np.pi * np.arange(length // 2 + 1) / length) - 1
        weights = fft.rfft(chances, length) * np.where(turns == 0, 1, 2) / length
        knots, table = self._knots(), []
        for t in knots:
            cdf = np.exp(log_tail(self.family, t, self.eta, False))
            # Frequencies at which the transform is below e^-40 add nothing.
            kept = ((cdf * (1 - cdf)) @ self.counts - 0.25) * -turns.real < 40
            factors = 1 + cdf[:, None] * turns[kept]
            powers = factors if self.n == len(cdf) else factors ** self.counts[:, None]
            table.append(((1 / factors) @ (powers.prod(0) * weights[kept])).real)
        pieces = interpolate.CubicSpline(knots, table).c

        def chance(y: Array, kind: Array) -> Array:
            t = np.clip(self.family.working(y), knots[0], knots[-1])
            piece = np.searchsorted(knots[1:-1], t)
            return np.polyval(pieces[:, piece, kind], t - knots[piece]).clip(0, 1)

        return chance


def warn_if_nonregular(information: Array, names: Sequence[str]) -> Array:
    """The information, after a warning if it is NaN for some of these ``names``."""
    lost = np.isnan(np.diagonal(information, 0, -2, -1)).reshape(-1, len(names)).any(0)
    if lost.any():
        warn(
            f"The information about {np.array(names)[lost].tolist()} is NaN: what moves an end of "
            "this support is not regular. Use monte_carlo for the error of its estimate.",
            SupportWarning,
        )
    return information


def through_designs(information: Array, designs: Sequence[Array]) -> Array:
    """The sum over rows of their information (row, predictor, predictor), about coefficients."""
    return np.block(
        [
            [(left.T * information[:, i, j]) @ right for j, right in enumerate(designs)]
            for i, left in enumerate(designs)
        ]
    )
