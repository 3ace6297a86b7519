"""A fit needs only the operations of a ``DesignMatrix``, and only chunks and totals of the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import smcensored as smc
from smcensored.data.rows import Rows
from smcensored.data.sparse import Sparse
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.optimize import existence
from smcensored.optimize.pipeline import maximise
from tests.families import family_of


def as_sparse(matrix):
    """With every column sparse, however full."""
    none = np.empty((0, len(matrix)))
    return Sparse.joined(sparse.csr_array(matrix), none, np.ones(matrix.shape[1], bool))


class Elsewhere(Problem):
    """A problem whose rows cannot be read."""

    def __init__(self, held):
        vars(self).update(vars(held), rows=None, used=None, totals=held.totals)
        vars(self).update(chunks=held.chunks, subsample=held.subsample)


def problem_of(cls, size, kinds=(np.asarray, np.asarray), replicates=0):
    rng = np.random.default_rng(0)
    design = np.eye(6)[rng.integers(6, size=size)]
    design[:, 0] = 1
    second = np.column_stack([np.ones(size), rng.random(size) < 0.3])
    y, end = np.exp(design @ np.linspace(0, 1, 6)) * rng.weibull(2, size), rng.uniform(1, 4, size)
    weights = rng.poisson(2.0, (replicates, size)) * 1.0 if replicates else None
    rows = Rows(np.minimum(y, end), np.where(y < end, y, np.inf), weights)
    return Problem(family_of(cls), rows, [Predictor(kinds[0](design)), Predictor(kinds[1](second))])


def assert_same(found, expected):
    assert found.converged.all()
    assert_allclose(found.llf, expected.llf, rtol=1e-12)
    assert_allclose(found.params, expected.params, atol=1e-8)
    covariances = (own.cov_factor @ own.cov_factor.swapaxes(1, 2) for own in (found, expected))
    assert_allclose(*covariances, atol=1e-7)


@pytest.mark.parametrize(
    "kinds", [(as_sparse, as_sparse), (as_sparse, np.asarray), (np.asarray, as_sparse)]
)
@pytest.mark.parametrize(("size", "replicates"), [(300, 0), (300, 5), (52_000, 0)])
def test_sparse_designs(kinds, size, replicates):
    found = maximise(problem_of(smc.Weibull, size, kinds, replicates))
    assert_same(found, maximise(problem_of(smc.Weibull, size, replicates=replicates)))


@pytest.mark.parametrize("cls", [smc.Weibull, smc.LogNormal])
def test_a_fit_never_reads_all_the_rows_at_once(cls):
    held = problem_of(cls, 40_000)
    problem = Elsewhere(held)
    existence.check_before(problem, Preconditioner(problem))
    assert_same(maximise(problem), maximise(held))
