"""The table of estimates that a posterior gives for any target, as `Intervals` does for a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smcensored._errors import check_choice, quiet
from smcensored._types import Array
from smcensored.bayes.decisions import INTERVALS, Loss, decide, moments_and_limits
from smcensored.bayes.sampling import Draws
from smcensored.inference.targets.target import Target


@dataclass(frozen=True)
class CredibleLimits:
    """Posterior means with intervals of one ``kind``; ``name`` is what a warning calls a target."""

    draws: Draws
    name: str
    kind: str = "equal-tailed"
    side: str = "both"

    def __post_init__(self) -> None:
        check_choice("interval", self.kind, INTERVALS)
        if self.side != "both":
            check_choice(f"With side={self.side!r}, interval", self.kind, ["equal-tailed"])

    @quiet
    def __call__(self, target: Target, alpha: float) -> list[Array]:
        """The posterior means, standard deviations, lower limits and upper limits."""
        values, weights = (
            decide(self.draws, target, Loss(), self.name, False).values,
            self.draws.weights,
        )
        mean, sd, lower, upper = moments_and_limits(values, weights, alpha, self.kind)
        if self.side == "both" or weights is not None:
            return [mean, sd, lower, upper]
        least, greatest = np.sort(target.link.inverse(np.array([-np.inf, np.inf])))
        if self.side == "lower":
            return [mean, sd, np.quantile(values, alpha, 0), np.full(mean.shape, greatest)]
        return [mean, sd, np.full(mean.shape, least), np.quantile(values, 1 - alpha, 0)]

    def noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of these limits, with how they were made in its ``attrs``."""
        frame.attrs["method"] = "posterior"
        return frame
