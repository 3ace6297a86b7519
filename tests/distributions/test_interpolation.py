"""Rows that differ in one number share the work of a costly function."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import smcensored as smc
from smcensored.numerics.interpolation import interpolated

X = np.random.default_rng(0).normal(size=20_000)
FUNCTIONS = {
    "smooth": lambda x, c: special.expit(c * x),
    "steep": lambda x, c: np.exp(-np.exp(c * x / 2)),
    "through zero": lambda x, c: x + np.sin(c * x),
    "kink": lambda x, c: 1 + np.abs(x - c / 3) ** 3,
    "jump": lambda x, c: 1.0 + (x > c / 3),
    "infinite in part": lambda x, c: np.where(x > c / 3, np.inf, np.exp(x)),
    "infinite": lambda x, c: np.inf + c * x,
    "undefined in part": lambda x, c: np.where(x > c / 3, np.nan, np.exp(x)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_few_values_give_all(name):
    function, sizes = FUNCTIONS[name], []

    def counted(x, c):
        sizes.append(len(x))
        return function(x, c)

    x, c = X[:, None], np.array([1.0, 2.0])
    with np.errstate(all="ignore"):
        found, expected = interpolated(counted, x, c), function(x, c)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-14 * (name == "through zero"))
    assert sum(sizes) < len(X) / 4


def test_rows_on_any_axis_with_gaps_or_with_two_differences():
    function = FUNCTIONS["smooth"]
    gaps = np.where(X > 2, np.nan, np.where(X < -3, -np.inf, X))
    for x, c in ((X.reshape(4, -1, 1), X[:4, None, None]), (gaps, 1.0), (X, X[::-1]), (1.0, 0 * X)):
        with np.errstate(all="ignore"):
            assert_allclose(interpolated(function, x, c), function(x, c), rtol=1e-12)


def test_summaries_of_many_weibulls_against_their_formulas():
    scale = np.exp(X[:500])
    d = smc.Weibull.distribution(scale=scale, shape=np.full(500, 2.0))
    assert_allclose(d.var(), scale**2 * (1 - np.pi / 4), rtol=1e-12)
    assert_allclose(d.moment(3), scale**3 * special.gamma(2.5), rtol=1e-12)
    assert_allclose(d.mode(), scale / np.sqrt(2), rtol=1e-7)
    assert_allclose(d.entropy(), np.euler_gamma / 2 + np.log(scale / 2) + 1, atol=1e-12)
