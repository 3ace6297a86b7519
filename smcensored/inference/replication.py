"""How the data arose and were fitted, and other samples that might have arisen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smcensored._errors import quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.data.rows import OPEN, Rows, count_events
from smcensored.distributions.family import Family
from smcensored.distributions.forms.random_effect import Marginal, conditional_family
from smcensored.distributions.frozen import Distribution, uniforms
from smcensored.distributions.functionals.moments import log_beyond
from smcensored.estimators.common import Estimator
from smcensored.inference.covariance import Sandwich
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.likelihood.protocols import Likelihood
from smcensored.numerics.jet import complement
from smcensored.optimize.pipeline import given_solution, maximise
from smcensored.optimize.records import Solution
from smcensored.schemes import Complete, Grouped, Scheme, TypeI, TypeII
from smcensored.schemes._base import endless, refuse_endless
from smcensored.schemes._estimated import Estimated, evident_grouping, evident_plan

_MANY_UNITS = 2000  # drawing counts pays with this many units, and several for each row and cell
_NO_CHANCE = 20  # replicates: if so many all have no end, the scheme is at fault


@quiet
def refit(
    problem: Problem,
    near: Array,
    estimator: Estimator | None = None,
    preconditioner: Preconditioner | None = None,
) -> Solution:
    """Fit replicates that were drawn from the coefficients ``near``."""
    if estimator is None:
        return maximise(problem, preconditioner, near, search=True)
    return given_solution(make_likelihood(problem, preconditioner), *estimator(problem))


def fractional_weights(counts: Array, rng: np.random.Generator) -> Array:
    """The summed Dirichlet weights of rows of so many units (replicate, row)."""
    drawn = rng.standard_gamma(counts)
    return np.asarray(drawn * (counts.sum(1) / drawn.sum(1))[:, None])


@quiet
def has_cure(family: Family, predictors: list[Predictor], params: Array) -> bool:
    """Whether some units may never fail."""
    return bool(np.any(family.log_mass_at_infinity(linear(predictors, params)) > -np.inf))


def _batch(rows: Rows, reps: int) -> Rows:
    return rows.select(0) if reps == 1 else rows


@dataclass
class Simulator:
    """Tests of ``units`` units with the coefficients ``params``.

    The predictors have a row for each unit, unless they are the same for all. Or else each row
    stands for ``counts`` units, and ``strata`` numbers the rows that are alike. Without ``counts``,
    ``params`` may hold other coefficients for each replicate. Units with the same code in
    ``groups`` share the family's random effect.
    """

    family: Family
    predictors: list[Predictor]
    params: Array
    units: int
    scheme: Scheme | Estimated | None
    truncation: tuple[Array | None, Array | None] = (None, None)
    counts: Array | None = None
    strata: Array | None = None
    groups: Array | None = None

    @property
    def identical(self) -> bool:
        """Whether the units are alike, so that rows may stand for several."""
        alike = all(p.constant and not np.ndim(p.offset) for p in self.predictors)
        return alike and self.groups is None and not isinstance(self.scheme, Estimated)

    @property
    def width(self) -> int:
        """The number of rows in a replicate."""
        return len(self(1, np.random.default_rng(0)).rows)

    @quiet
    def __call__(self, reps: int, rng: np.random.Generator) -> Problem:
        family, eta, scheme = self.family, linear(self.predictors, self.params), self.scheme
        eta = [e[0] for e in eta] if self.identical and self.params.ndim == 1 else eta
        if scheme is None:  # the censoring time is part of the model
            y, end = (
                own.ppf(uniforms(rng, (reps, self.units)), at)
                for own, at in ((family, eta), family.censoring(eta))
            )
            rows = Rows(np.minimum(y, end), np.where(y <= end, y, np.inf))
            each = np.zeros(self.units, int) if self.identical else slice(None)
            predictors = [p.take(each) for p in self.predictors]
        elif self.counts is not None and self.strata is not None:
            assert isinstance(scheme, Grouped | Estimated)
            columns = [np.broadcast_to(e, self.counts.shape)[:, None] for e in eta]
            rows, source = scheme._count(family, columns, self.counts, self.strata, reps, rng)
            predictors = [p.take(source) for p in self.predictors]
        elif self.identical and isinstance(scheme, Scheme):
            rows = scheme._simulate(Distribution(family, eta), self.units, reps, rng)
            predictors = [p.take(np.zeros(len(rows), int)) for p in self.predictors]
        else:
            u = uniforms(rng, (reps, self.units))
            y = self._lifetimes(eta, u) if self.groups is None else self._by_group(eta, u, rng)
            rows = Rows(*scheme._censor(y, rng), None, *self.truncation)
            predictors = self.predictors
        if (lost := endless(rows)[:, None]).any():
            if lost.all() and reps >= _NO_CHANCE:
                refuse_endless(scheme)
            # With no failure such a test has no estimate, so it is left out and counted.
            lower, upper = np.where(lost, 1.0, rows.lower), np.where(lost, np.inf, rows.upper)
            rows = replace(rows, lower=lower, upper=upper)
        if family.positive:
            open_below = (rows.lower <= 0) & (rows.upper > 0)
            rows = replace(rows, lower=np.where(open_below, -np.inf, rows.lower))
        return Problem(family, _batch(rows, reps), predictors, self.groups)

    def _by_group(self, eta: list[Array], u: Array, rng: np.random.Generator) -> Array:
        """Each unit's quantile ``u``, given an effect that is drawn for its group."""
        marginal = self.family.net
        assert isinstance(marginal, Marginal) and self.groups is not None
        effects = marginal.draw_effects(eta, self.groups, len(u), rng)
        return conditional_family(self.family).ppf(u, marginal.given(effects, eta))

    def _lifetimes(self, eta: list[Array], u: Array) -> Array:
        """Each unit's quantile ``u``, inside its truncation window."""
        family = self.family
        if all(end is None for end in self.truncation):
            return family.ppf(u, eta)
        start, stop = (
            log_beyond(family, otherwise if end is None else end, eta)
            for end, otherwise in zip(self.truncation, (-np.inf, np.inf))
        )
        logq = start + np.log1p(u * np.expm1(stop - start))
        return family.response(family.quantile(complement(logq), logq, eta))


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
        return self.clusters is None and (
            self.scheme is not None or self.nonregular or not self.problem.family.regular
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        return make_likelihood(self.problem, self.preconditioner)

    @cached_property
    def events(self) -> float:
        """The number in a sample; for a batch, their mean."""
        rows = self.problem.rows
        kinds = rows.kinds()
        total = [np.mean(((kinds == kind) * rows.counts).sum(-1)) for kind in range(OPEN)]
        return count_events(total)

    @cached_property
    def planned(self) -> Study:
        """With the plan that the rows show, if none is stated. None can wait for the cured."""
        if self.scheme is not None or self.problem.family.joint or self.cured:
            return self
        return replace(self, scheme=evident_plan(self.problem.rows))

    @property
    def separate(self) -> bool:
        """Whether what is seen of a unit is independent of the others."""
        return self.scheme is None or self.scheme._separate or isinstance(self.scheme, Grouped)

    @property
    def fixes_failures(self) -> bool:
        return self.scheme is not None and (self.scheme._pivotal or isinstance(self.scheme, TypeII))

    @quiet
    def simulator(self, params: Array, ties: bool = False) -> Simulator:
        """Samples from the fitted model: under the scheme, or else the estimated censoring.

        With ``ties``, failures that far outnumber the rows may share values, as the data's do.
        """
        if self.source is not None:
            return replace(self.source, params=params)
        if self.problem.groups is not None and not self.sampling and self.clusters is None:
            return self._group_simulator(params)
        if self.sampling or self.clusters is not None:
            raise ValueError(
                "Samples with sampling weights or clusters cannot be simulated from the model. "
                "A plain fit() of the same model can, as if its rows were independent."
            )
        if self.problem.family.causes:
            raise ValueError("Samples with competing risks cannot be simulated from the model.")
        problem, counts = self.problem, self.problem.rows.counts.astype(int)
        scheme = None if problem.family.joint else self.scheme or evident_grouping(problem.rows)
        units = int(counts.sum())
        out = Simulator(problem.family, problem.predictors, params, units, scheme)
        family, used = problem.family, problem.take(counts > 0)
        cured = has_cure(family, used.predictors, params)
        if ties and family.regular and isinstance(scheme, Complete | TypeI | None):
            counted: Estimated | Grouped | None = Estimated(used.rows, cured)
        else:
            counted = scheme if isinstance(scheme, Grouped) and not out.identical else None
        if counted and units > _MANY_UNITS + 4 * len(used.rows) * (len(counted.edges) + 4):
            counts = counts[counts > 0]
            columns = [a for p in used.predictors for a in (p.dense, p.offset + 0 * counts)]
            table = np.column_stack([*columns, *used.rows.window])
            strata = np.unique(table, axis=0, return_inverse=True)[1].ravel()
            out = replace(out, predictors=used.predictors, scheme=counted)
            return replace(out, counts=counts, strata=strata)
        if out.identical and (scheme or family.joint):
            return out
        check_size("One row for each unit", units, problem.size + 4, "Use Wald or profile limits")
        each = problem.take(np.repeat(np.arange(len(counts)), counts))
        truncation = each.rows.entry, each.rows.right_truncation
        censoring = None if family.joint else scheme or Estimated(each.rows, cured)
        return Simulator(family, each.predictors, params, units, censoring, truncation)

    def _group_simulator(self, params: Array) -> Simulator:
        """Whole groups, each as many times as it counts."""
        problem = self.problem
        if problem.rows.truncated or not isinstance(problem.family.net, Marginal):
            raise ValueError("Groups with truncation cannot be simulated from the model.")
        counts = problem.rows.counts.astype(int)
        check_size(
            "One row for each unit", counts.sum(), problem.size + 4, "Use Wald or profile limits"
        )
        source = np.repeat(np.arange(len(counts)), counts)
        copy = np.arange(len(source)) - (counts.cumsum() - counts)[source]
        each = problem.take(source)
        assert each.groups is not None
        groups = np.unique(each.groups * counts.max() + copy, return_inverse=True)[1]
        cured = has_cure(problem.family, each.predictors, params)
        rows = replace(each.rows, weights=None)
        scheme = self.scheme or evident_grouping(rows) or Estimated(rows, cured)
        return Simulator(
            problem.family, each.predictors, params, len(source), scheme, groups=groups
        )

    def resample(
        self, reps: int, rng: np.random.Generator, fractional: bool = False
    ) -> tuple[Problem, Array]:
        """Replicates of whole units or clusters, and how many copies each has of each.

        ``fractional`` copies have Dirichlet weights, so that no replicate loses a unit.
        """
        if self.sandwich is not None and self.sandwich.crossed is not None:
            raise ValueError(
                "Two-way clusters have no independent groups for a bootstrap to resample. Use "
                "method='wald', or cluster in one way."
            )
        problem = self.problem
        weights, counts, clusters = (
            a if a is None else problem.per_unit(a)
            for a in (problem.rows.counts, self.counts, self.clusters)
        )
        assert weights is not None
        if clusters is not None:
            counts = 1.0 * (np.bincount(clusters, counts) > 0)
        if counts is None and not fractional:
            size = len(weights)
            drawn = rng.integers(size, size=(reps, size)) + size * np.arange(reps)[:, None]
            copies = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape) * 1.0
            weights = copies
        else:
            counts = np.ones(len(weights)) if counts is None else counts
            if fractional:
                copies = fractional_weights(np.tile(counts, (reps, 1)), rng)
            else:
                copies = 1.0 * rng.multinomial(int(counts.sum()), counts / counts.sum(), reps)
            weights = weights * (
                copies / np.maximum(counts, 1) if clusters is None else copies[:, clusters]
            )
        rows = replace(problem.rows, weights=problem.per_row(weights))
        return problem.with_rows(_batch(rows, reps)), copies
