"""A likelihood whose unit is a group, shown by a normal random intercept in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.data.rows import Rows
from smcensored.inference.covariance import Sandwich, sandwich_factor
from smcensored.inference.replication import Study
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.likelihood.protocols import Derivatives, Likelihood
from smcensored.optimize.pipeline import maximise
from tests.families import family_of


class Grouped(Problem):
    """Exact normal rows of variance 1, which share an intercept of variance 1 in each group."""


@make_likelihood.register(Grouped)
class Integrated(Likelihood):
    narrowest = 0.0

    def __init__(self, problem, preconditioner=None):
        self.problem, self.family, self.weight = problem, problem.family, problem.totals.weight
        self.preconditioner = preconditioner or Preconditioner(problem)
        self.constant = 0 * self.weight
        self.design = problem.predictors[0].matrix @ self.preconditioner.to_user
        self.member = problem.groups == np.arange(problem.groups.max() + 1)[:, None]
        same = problem.groups == problem.groups[:, None]
        self.precision = np.linalg.inv(np.eye(len(same)) + same)

    def with_family(self, family):
        return self

    def _parts(self, x, replicates):
        residuals = self.problem.rows.lower - self.problem.predictors[0].at(
            self.preconditioner.params(x)
        )
        weights = np.atleast_2d(self.problem.rows.counts)[replicates]
        return residuals, residuals @ self.precision * weights, weights

    def unit_values(self, x, replicates):
        residuals, solved, _ = self._parts(x, replicates)
        return -(residuals * solved) @ self.member.T / 2

    def unit_scores(self, x, replicates):
        return (self._parts(x, replicates)[1][:, None] * self.design.T) @ self.member.T

    def value(self, x, replicates):
        return self.unit_values(x, replicates).sum(1)

    def derivatives(self, x, replicates):
        value, weights = self.value(x, replicates), self._parts(x, replicates)[2]
        hessian = -(self.design.T * weights[:, None]) @ self.precision @ self.design
        return Derivatives(value, -value, self.unit_scores(x, replicates).sum(2), hessian)

    def largest_move(self, directions):
        return np.abs(directions @ self.design.T).max(-1)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(120) % 30)
    design = np.column_stack([np.ones(120), rng.normal(size=120)])
    y = design @ [1, 2] + rng.normal(size=30)[groups] + rng.normal(size=120)
    predictors = [Predictor(design), Predictor(design[:, :0], 0.0)]
    return Grouped(family_of(smc.Normal), Rows(y, y), predictors, groups)


def least_squares(problem, rows):
    """The generalised estimate from a list of groups of rows, with its inverse information."""
    design, y = problem.predictors[0].matrix, problem.rows.lower
    halves = [np.linalg.solve(np.eye(len(r)) + 1, design[r]).T for r in rows]
    bread = np.linalg.inv(sum(h @ design[r] for h, r in zip(halves, rows)))
    beta = bread @ sum(h @ y[r] for h, r in zip(halves, rows))
    return beta, bread, np.array([h @ (y[r] - design[r] @ beta) for h, r in zip(halves, rows)])


def members(problem):
    return [np.flatnonzero(problem.groups == g) for g in range(30)]


def test_the_fit_and_the_sandwich_go_by_group(problem):
    found, (beta, bread, scores) = maximise(problem), least_squares(problem, members(problem))
    assert found.converged.all()
    assert_allclose(found.params[0], beta)
    assert_allclose(found.cov_factor[0] @ found.cov_factor[0].T, bread)
    for clusters in (None, problem.groups // 3):
        sums = scores if clusters is None else scores.reshape(10, 3, 2).sum(1)
        sandwich = Sandwich(None, clusters)
        factor = sandwich_factor(
            make_likelihood(problem), found.x[0], found.cov_factor[0], sandwich
        )
        assert_allclose(factor @ factor.T, bread @ sums.T @ sums @ bread)


def test_replicates_hold_whole_groups(problem):
    study = Study(problem, Preconditioner(problem), None)
    replicates, _, _, copies = study.resampler(np.zeros(2)).draw(3, np.random.default_rng(0))
    assert copies.shape == (3, 30)
    for params, counts in zip(maximise(replicates).params, copies.astype(int)):
        drawn = [rows for rows, count in zip(members(problem), counts) for _ in range(count)]
        assert_allclose(params, least_squares(problem, drawn)[0])


def test_a_subsample_holds_whole_groups(problem):
    few = problem.subsample(40)
    assert isinstance(few, Grouped)
    assert np.bincount(few.groups).tolist() == [4] * 10


def test_groups_are_never_taken_for_independent_rows(problem):
    with pytest.raises(TypeError, match="not independent"):
        maximise(Problem(problem.family, problem.rows, problem.predictors, problem.groups))
    with pytest.raises(smc.DataError, match="same weight"):
        problem.per_unit(np.arange(120))
    with pytest.raises(ValueError, match="cannot be simulated"):
        Study(problem, Preconditioner(problem), None).simulator(np.zeros(2))
