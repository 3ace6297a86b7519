"""How the data arose and were fitted, which is what a replicate of the study must repeat."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smcensored._types import Array
from smcensored.data.rows import OPEN, count_events
from smcensored.estimators.common import Estimator
from smcensored.inference.covariance import Sandwich
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.schemes import Grouped, Scheme, TypeII
from smcensored.schemes._estimated import evident_plan
from smcensored.simulation.like_data import simulator_like
from smcensored.simulation.resampling import Resampler
from smcensored.simulation.simulator import Simulator


@dataclass
class Study:
    """A problem with all that a replicate of it must repeat. No ``estimator`` means the MLE."""

    problem: Problem
    preconditioner: Preconditioner
    counts: Array | None
    sandwich: Sandwich | None = None
    scheme: Scheme | None = None
    estimator: Estimator | None = None
    sampling: bool = False
    nonregular: bool = False  # whether an estimate rests on an end of the support
    cured: bool = False  # whether, by the estimate, some units never fail
    source: Simulator | None = None  # of a batch of simulated samples

    @property
    def clusters(self) -> Array | None:
        return None if self.sandwich is None else self.sandwich.clusters

    @property
    def parametric(self) -> bool:
        """Whether the bootstrap simulates. Resampled units say nothing true of a threshold."""
        at_edge = self.nonregular or not self.problem.family.regular
        robust = self.sandwich is not None or self.sampling  # which a simulation would not be
        return self.clusters is None and (self.scheme is not None or (at_edge and not robust))

    @cached_property
    def likelihood(self) -> Likelihood:
        return make_likelihood(self.problem, self.preconditioner)

    @cached_property
    def events(self) -> float:
        """The number of events in the sample; for a batch of samples, its mean."""
        rows = self.problem.rows
        kinds = rows.kinds()
        total = [np.mean(((kinds == kind) * rows.counts).sum(-1)) for kind in range(OPEN)]
        return count_events(total)

    @property
    def events_of_rarest_cause(self) -> float:
        """The mean number of failures from the cause that has fewest; with one cause, `events`."""
        rows, codes = self.problem.rows, range(len(self.problem.family.causes))
        each = (float(np.mean((rows.from_cause(k) * rows.counts).sum(-1))) for k in codes)
        return min(each, default=self.events)

    @cached_property
    def planned(self) -> Study:
        """The study with the plan that its rows show, if none is stated.

        With a cure none is assumed, since a test cannot wait for units that never fail.
        """
        if self.scheme is not None or self.problem.family.joint or self.cured:
            return self
        return replace(self, scheme=evident_plan(self.problem.observed_rows))

    @property
    def independent_units(self) -> bool:
        """Whether what is seen of a unit is independent of the others."""
        return self.scheme is None or self.scheme._separate or isinstance(self.scheme, Grouped)

    @property
    def fixes_failures(self) -> bool:
        """Whether the plan sets the number of failures."""
        return self.scheme is not None and (self.scheme._pivotal or isinstance(self.scheme, TypeII))

    def simulator(self, params: Array, ties: bool = False) -> Simulator:
        """Samples from the fitted model: under the scheme, or else the estimated censoring.

        With ``ties``, failures that far outnumber the rows may share values, as the data's do.
        """
        if self.source is not None:
            return replace(self.source, params=params)
        if self.sampling or self.clusters is not None:
            raise ValueError(
                "Samples with sampling weights or clusters cannot be simulated from the model. "
                "A plain fit() of the same model can, as if its rows were independent."
            )
        return simulator_like(self.problem, params, self.scheme, ties)

    def resampler(self, params: Array, fractional: bool = False) -> Resampler:
        """Samples of the observed units or clusters, whose estimate is ``params``."""
        if self.sandwich is not None and self.sandwich.crossed is not None:
            raise ValueError(
                "Two-way clusters have no independent groups for a bootstrap to resample. Use "
                "method='wald', or cluster in one way."
            )
        return Resampler(
            self.problem, params, self.preconditioner, self.counts, self.clusters, fractional
        )
