"""Which confidence limits hold where a family is shifted by an estimated threshold.

The rule follows the coverage that ``tests/studies/calibration.py`` measures and
docs/thresholds.md prints.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets.target import Target, standard_error

# A value is as good as the threshold if all else adds under this share of the threshold's error.
_LITTLE = 0.5
_SPACINGS = (
    "If the likelihood rises again toward the first failure, as it does for small shapes, first "
    "fit with estimator='mps'."
)


def advice(by_profile: bool) -> str:
    """What to do about limits that are withheld."""
    return _SPACINGS if by_profile else f"Use method='profile'. {_SPACINGS}"


@dataclass(frozen=True)
class FreeThreshold:
    """``columns`` marks a threshold's coefficients among the free ones."""

    columns: Array
    by_likelihood: bool

    @classmethod
    def of(
        cls, family: Family, widths: list[int], mle: bool, free: Array | slice = slice(None)
    ) -> FreeThreshold | None:
        """From the number of coefficients of each parameter; None if there is no such threshold."""
        columns = np.repeat(np.arange(len(widths)) == family.location, widths)[free]
        return cls(columns, mle) if family.shifted and columns.any() else None

    def withholds(self, method: str, target: Target, estimate: Estimate) -> Array:
        """The values that get no limits by this method."""
        value = target.value(estimate.params)
        if method in ("boot-t", "bca", "boot-frw") or (method == "boot-p" and self.by_likelihood):
            return np.ones(value.shape, bool)
        if method == "boot-p":
            return np.zeros(value.shape, bool)
        # Below the fitted threshold a probability is 0, yet a lower threshold would change it.
        out = np.isinf(value)
        if method == "profile" or not self.by_likelihood:
            return out
        return np.asarray(out | self._dominates(target, estimate))

    def standard_error(self, target: Target, estimate: Estimate) -> Array:
        """NaN for a value that is as good as the threshold, if that is not regular."""
        error = standard_error(target, replace(estimate, irregular=None))
        error = np.where(np.isinf(target.value(estimate.params)), np.nan, error)
        if estimate.irregular is None:
            return error
        nonregular = estimate.irregular.any((-2, -1), keepdims=True)
        return np.where(nonregular & self._dominates(target, estimate), np.nan, error)

    def _dominates(self, target: Target, estimate: Estimate) -> Array:
        own, others = (estimate.cov_factor * on[:, None] for on in (self.columns, ~self.columns))
        if estimate.irregular is not None:  # its last columns hold the error at a corner
            own = np.concatenate([own, estimate.irregular[..., len(self.columns) :]], -1)
        mine, rest = (
            np.linalg.norm(target.project(estimate.params, factor), axis=-1)
            for factor in (own, others)
        )
        return np.asarray(rest < _LITTLE * mine)
