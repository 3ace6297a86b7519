"""The quadrature rules, finite differences and chunks, against closed forms."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import special, stats

from smcensored.numerics.adaptive import Panels, Refinement, average, gauss_legendre, integrate
from smcensored.numerics.chunks import slices
from smcensored.numerics.double_exponential import UNIT_INTERVAL, exp_sinh
from smcensored.numerics.finite_differences import differentiate


def test_tanh_sinh_integrates_a_singularity_at_an_end():
    nodes, log_weights = UNIT_INTERVAL
    assert_allclose(np.exp(log_weights) @ np.log(nodes), -1, rtol=1e-13)


def test_exp_sinh_gives_the_gamma_function():
    nodes, log_weights = exp_sinh(1 / 24, -4.5, 4.0)
    shapes = np.array([[0.6], [1.0], [7.5]])
    found = np.exp(log_weights + (shapes - 1) * np.log(nodes) - nodes).sum(1)
    assert_allclose(found, special.gamma(shapes[:, 0]), rtol=1e-13)


def test_each_integral_is_refined_at_its_own_jump_and_kink():
    places = np.random.default_rng(0).random(150)

    def f(x, owner):
        own = places[owner, None]
        return np.stack([x > own, np.abs(x - own)], -1)

    value, error, _ = integrate(f, len(places), 4)
    expected = np.column_stack([1 - places, (places**2 + (1 - places) ** 2) / 2])
    assert_allclose(value, expected, rtol=1e-8)
    assert error.max() < 1e-8


def test_the_average_of_a_function_of_a_quantile():
    found = average(lambda p, _: np.cos(special.ndtri(p))[..., None], 1)
    assert_allclose(found, np.exp(-0.5), rtol=1e-9)


def test_open_panels_are_divided_without_gaps():
    low, high = np.array([-np.inf, -np.inf, 0.3, -1.0]), np.array([np.inf, -2.0, np.inf, 9.0])
    nodes, weights = gauss_legendre(10)
    refinement, total = Refinement(Panels.between(low, high, high - low, [0.5]), 32), np.zeros(4)
    for owner, a, b, width in refinement:
        with np.errstate(invalid="ignore"):
            value = np.nan_to_num(weights @ stats.norm.pdf(a + width * nodes[:, None]) * width)
        final = refinement.split(np.abs(value - (special.ndtr(b) - special.ndtr(a))) > 1e-15)
        np.add.at(total, owner[final], value[final])
    assert_allclose(total, special.ndtr(high) - special.ndtr(low), rtol=1e-12)


def test_differences_give_the_gradient_and_the_hessian():
    a, b = np.array([0.3, -1.0]), np.array([2.0, 0.5])
    found = differentiate(lambda eta: np.exp(eta[0]) * np.sin(eta[1]), [a, b], [1.0, 1.0], 1)
    sine, cosine = np.exp(a) * np.sin(b), np.exp(a) * np.cos(b)
    assert_allclose([found.g[0], found.g[1]], [sine, cosine], rtol=1e-10)
    assert_allclose([found.h[0, 0], found.h[0, 1], found.h[1, 1]], [sine, cosine, -sine], rtol=1e-8)


def test_slices_cover_every_item_once():
    for count, size, each in [(0, 4, 1), (7, 3, 1), (7, 3, 100), (6, 100, 0), (9, 12, 4)]:
        parts = [range(count)[part] for part in slices(count, size, each)]
        assert [i for part in parts for i in part] == list(range(count))
        assert all(len(part) == 1 or 0 <= len(part) * each <= size for part in parts)
