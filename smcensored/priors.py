"""Priors for ``fit_bayes``. Any frozen continuous distribution of scipy.stats is one too."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from scipy import special

__all__ = ["Flat", "Gamma", "InverseGamma"]


def _refuse_timedeltas(**values: Any) -> None:
    """numpy would count a timedelta's ticks, in whatever unit it is stored."""
    for name, value in values.items():
        if isinstance(value, timedelta | np.timedelta64):
            raise TypeError(f"{name} must be a number. For days, write x / pd.Timedelta(days=1).")


def _check(**values: float) -> None:
    _refuse_timedeltas(**values)
    for name, value in values.items():
        if not 0 <= value < np.inf:
            raise ValueError(f"{name}={value!r} must be 0 or more, and finite.")


@dataclass(frozen=True)
class Gamma:
    """The density x^(shape - 1) exp(-rate x). A zero makes it improper, and two give 1 / x.

    Parameters
    ----------
    shape, rate : float
        The mean is shape / rate.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _check(shape=self.shape, rate=self.rate)

    def support(self) -> tuple[float, float]:
        """The ends of the support."""
        return 0.0, np.inf

    def logpdf(self, x: Any) -> Any:
        """The log density on the support, up to a constant."""
        return special.xlogy(self.shape - 1, x) - self.rate * x


@dataclass(frozen=True)
class InverseGamma:
    """The density x^(-shape - 1) exp(-scale / x). A zero makes it improper, and two give 1 / x.

    Parameters
    ----------
    shape, scale : float
        The reciprocal is a gamma with this shape, and with ``scale`` as its rate.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _check(shape=self.shape, scale=self.scale)

    def support(self) -> tuple[float, float]:
        """The ends of the support."""
        return 0.0, np.inf

    def logpdf(self, x: Any) -> Any:
        """The log density on the support, up to a constant."""
        return special.xlogy(-self.shape - 1, x) - self.scale / x


@dataclass(frozen=True)
class Flat:
    """A constant density on the quantity's own scale. It is improper on an unbounded range.

    Parameters
    ----------
    lower, upper : float, optional
        The bounds.
    """

    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        _refuse_timedeltas(lower=self.lower, upper=self.upper)
        if not self.support()[0] < self.support()[1]:
            raise ValueError(f"lower={self.lower!r} must be below upper={self.upper!r}.")

    def support(self) -> tuple[float, float]:
        """The ends of the support."""
        return (
            -np.inf if self.lower is None else self.lower,
            np.inf if self.upper is None else self.upper,
        )

    def logpdf(self, x: Any) -> Any:
        """The log density on the support, up to a constant."""
        return np.zeros(np.shape(x))
