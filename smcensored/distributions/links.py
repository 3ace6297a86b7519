"""Links between a parameter and its linear predictor, and the record of a parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from smcensored.distributions.durations import as_floats

Effect = Literal["time", "hazard", "odds"]


@dataclass(frozen=True)
class Link:
    """A monotone map from the open interval ``domain`` onto the real line."""

    name: str
    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # of the inverse, without its sign
    domain: tuple[float, float] = (-np.inf, np.inf)
    increasing: bool = True
    # Whether the value stays at exactly 0 over a range of coefficients, as a quantile does
    # inside a mass at zero. Its derivatives there say nothing of its uncertainty.
    flat_at_zero: bool = False

    def signed_slope(self, x: Any) -> Any:
        """The derivative of the inverse."""
        return self.slope(x) if self.increasing else -self.slope(x)

    def checked(self, name: str, value: Any) -> Any:
        """``forward`` of a value that a user gave for ``name``."""
        value = as_floats(value)
        if not np.all((value > self.domain[0]) & (value < self.domain[1])):
            raise ValueError(f"{name} must lie inside {self.domain}, but is {value}.")
        return self.forward(value)


IDENTITY = Link("identity", np.positive, np.positive, np.ones_like)
LOG = Link("log", np.log, np.exp, np.exp, (0.0, np.inf))
LOGIT = Link(
    "logit", special.logit, special.expit, lambda x: special.expit(x) * special.expit(-x), (0, 1)
)


def bounded(low: float, high: float) -> Link:
    """The link of a parameter that lies between ``low`` and ``high``, either of them infinite."""
    if not low < high:
        raise ValueError(f"({low}, {high}) is not a range.")
    known = {link.domain: link for link in (IDENTITY, LOG, LOGIT)}
    if (low, high) in known:
        return known[low, high]
    if high == np.inf:
        return Link(
            f"log(x - {low:g})",
            lambda x: np.log(x - low),
            lambda e: low + np.exp(e),
            np.exp,
            (low, high),
        )
    if low == -np.inf:
        return Link(
            f"-log({high:g} - x)",
            lambda x: -np.log(high - x),
            lambda e: high - np.exp(-e),
            lambda e: np.exp(-e),
            (low, high),
        )
    return Link(
        f"logit on ({low:g}, {high:g})",
        lambda x: special.logit((x - low) / (high - low)),
        lambda e: low + (high - low) * special.expit(e),
        lambda e: (high - low) * LOGIT.slope(e),
        (low, high),
    )


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family.

    ``starts`` are the predictor values that a search begins from, for a parameter other than
    the location and the spread. A fit whose predictor passes ``limit`` in size diverges.
    The exponential of the predictor multiplies its ``effect``, if it has one. Its formula is given
    as ``keyword``, by default its name. It is ``null_on_boundary`` if the model without it is its
    limit at 0. A ``known`` one comes last, and has a value for each row in place of coefficients.
    ``unit`` is a large change of the predictor, for the solver and for a default prior.
    """

    name: str
    link: Link = LOG
    starts: tuple[float, ...] = (0.0,)
    limit: float = np.inf
    effect: Effect | None = None
    keyword: str | None = None
    null_on_boundary: bool = False
    known: bool = False
    unit: float = 1.0
