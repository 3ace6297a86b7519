"""Confidence limits of any target, by the method asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from smcensored._errors import check_choice
from smcensored._types import Array
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.problem import Problem
from smcensored.inference.estimate import Estimate
from smcensored.inference.targets import Target, wald

OPTIONS = ("reps", "rng")


@dataclass
class Study:
    problem: Problem
    coordinates: Coordinates
    counts: Array | None
    clusters: Array | None


class Inference:
    def __init__(self, estimate: Estimate, study: Callable[[], Study], cov_type: str) -> None:
        self.estimate, self.study = estimate, study

    def limits(
        self, targets: list[Target], alpha: float, method: str, degrees: float | None
    ) -> list[list[Array]]:
        check_choice("method", method, ["wald", "wald-natural"])
        levels = np.array([alpha / 2, 1 - alpha / 2])
        deviates = special.ndtri(levels) if degrees is None else stats.t.ppf(levels, degrees)
        return [wald(t, self.estimate, deviates, method == "wald-natural") for t in targets]
