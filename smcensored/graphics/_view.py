"""Which curve of a fit is drawn: that of the data, or another that `predict` can give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from smcensored._types import Array
from smcensored.likelihood.effect_posteriors import given_earlier_rows, mixed_over
from smcensored.likelihood.problem import Problem
from smcensored.postestimation.predict.prediction import Grid
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations, submodels


@dataclass(frozen=True)
class View:
    """A fit, with the keywords of `predict` that say which of its distributions is drawn.

    Attributes
    ----------
    switches
        Any of ``net``, ``conditional`` and ``without``.
    given
        The curves are conditional on survival to this time.
    """

    results: CensoredResults
    switches: Mapping[str, Any] = field(default_factory=dict)
    given: float = -np.inf

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.results._fit.spec, None, "median", None, None, self.switches)

    @property
    def qualifiers(self) -> list[str]:
        """How the distribution differs from that of the data, in words; empty if it does not."""
        return qualifiers(self.results, self.switches)

    @property
    def is_of_data(self) -> bool:
        """Whether a nonparametric estimate from the fitted rows estimates the same curve."""
        return not self.qualifiers

    @property
    def enters_in_groups(self) -> bool:
        """Whether rows that share an effect enter late, so each has its own posterior of it."""
        outline = self.results._fit.spec.outline
        is_marginal = not self.switches.get("conditional")
        return bool(outline.groups and outline.left_truncated and is_marginal)

    def problem(self, params: Array | None = None) -> Problem:
        """The fitted rows with the family that is drawn, which may depend on the coefficients."""
        spec = self.results._fit.spec
        problem = spec.problem
        family, predictors = problem.family, problem.predictors
        if self.switches:
            family, predictors = self._grid.family, self._grid.rows.predictors
        elif not self.is_of_data:
            family = family.net
        if not self.enters_in_groups:
            return replace(problem, family=family, predictors=predictors)
        assert spec.sample.groups is not None
        params = self.results._fit.params if params is None else params
        grid = given_earlier_rows(problem, spec.sample.groups.subject_codes(), params)
        window = problem.rows.window[0], np.full(len(problem.rows), np.inf)
        family, predictors = mixed_over(family, predictors, grid, window)
        return Problem(family, problem.rows, predictors)


def qualifiers(results: CensoredResults, options: Mapping[str, Any]) -> list[str]:
    """How a prediction with these keywords differs from the distribution of the data, in words."""
    spec = results._fit.spec
    # A column of background hazards says nothing of other times, so curves leave it out.
    is_net = options.get("net") or combinations.VARYING in spec.features
    _, without, _ = submodels.view(spec, "sf", {"without": options.get("without")})
    words = ["net"] * bool(is_net)
    words += ["in a group with no random effect"] * bool(options.get("conditional"))
    return words + [f"without {' or '.join(without)}"] * bool(without)
