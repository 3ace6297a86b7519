"""The root finder alone, against scipy, mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

from smcensored.numerics.roots import find_boundary, find_roots


@pytest.fixture(autouse=True)
def _silent():
    with np.errstate(all="ignore"):
        yield


def newton(function, slope):
    def equation(x, *arguments):
        residual = function(x, *arguments)
        return residual, -residual / slope(x, *arguments)

    return equation


def test_keplers_equation_agrees_with_brents_method():
    rng = np.random.default_rng(0)
    anomaly, eccentricity = rng.uniform(0, np.pi, 200), rng.uniform(0, 0.999, 200)

    def kepler(x, m, e):
        return x - e * np.sin(x) - m

    equation = newton(kepler, lambda x, m, e: 1 - e * np.cos(x))
    found = find_roots(equation, np.zeros(200), [anomaly, eccentricity], tolerance=1e-14)
    expected = [optimize.brentq(kepler, 0, 4, own, 1e-15) for own in zip(anomaly, eccentricity)]
    assert_allclose(found.x, expected, rtol=1e-13)
    assert not found.residual.any()


@pytest.mark.parametrize("secant", [False, True])
def test_lamberts_function_agrees_with_mpmath_though_the_equation_overflows(secant):
    goals = np.geomspace(1e-3, 1e300, 40)

    def equation(x, goal):
        residual = x * np.exp(x) - goal
        return residual, None if secant else -residual / ((1 + x) * np.exp(x))

    found = find_roots(equation, np.zeros(40), [goals], tolerance=1e-17, low=0.0)
    assert_allclose(found.x, [float(mpmath.lambertw(goal)) for goal in goals], rtol=2e-15)


def test_the_bracket_grows_to_a_far_root_on_either_side():
    centres = np.array([-1e40, -3e7, 0.3, 5e3, 1e40])
    equation = newton(lambda x, c: np.arctan(x - c), lambda x, c: 1 / (1 + (x - c) ** 2))
    found = find_roots(equation, np.zeros(5), [centres], tolerance=1e-14)
    assert_allclose(found.x, centres, rtol=1e-14)


def test_a_cycle_of_newtons_method_is_broken():
    def equation(x):
        return np.sign(x) * np.sqrt(np.abs(x)), -2 * x

    found = find_roots(equation, np.array([0.25]), tolerance=1e-14, low=-1.0, high=1.0)
    assert abs(found.x[0]) < 1e-11


def test_useless_steps_leave_bisection():
    p = np.array([1e-9, 0.2, 0.9])
    for step in (np.nan, 1e9, -np.inf):

        def equation(x, p, step=step):
            return special.ndtr(x) - p, np.full(len(x), step)

        found = find_roots(equation, np.zeros(3), [p], tolerance=1e-14)
        assert_allclose(found.x, special.ndtri(p), rtol=1e-13)


def test_a_jump_and_a_missing_root_are_told_from_a_root():
    jump = find_roots(lambda x: (np.where(x < 2, -1.0, 1.0), None), np.zeros(1), tolerance=1e-13)
    assert_allclose([jump.x[0], abs(jump.residual[0])], [2, 1])
    never = find_roots(lambda x: (np.full(len(x), -1.0), None), np.zeros(1), tolerance=1e-13)
    assert np.isnan(never.x[0])


def test_each_root_is_the_same_alone_as_in_a_batch_and_solved_equations_leave():
    cubes, sizes = np.array([1.0, 2.0, 1e12]), []

    def equation(x, cube):
        sizes.append(len(x))
        return x**3 - cube, (cube - x**3) / (3 * x**2)

    together = find_roots(equation, np.ones(3), [cubes], tolerance=1e-13).x
    assert sizes[:2] == [3, 2]
    assert sizes[-1] == 1
    alone = [find_roots(equation, np.ones(1), [c[None]], tolerance=1e-13).x[0] for c in cubes]
    assert_array_equal(together, alone)
    assert find_roots(equation, np.ones(0), [cubes[:0]], tolerance=1e-13).x.shape == (0,)


def test_a_boundary_is_found_to_rounding_error_from_either_side():
    squares = np.array([[2.0], [3.0]])
    found = find_boundary(lambda x: x**2 <= squares, np.array([[2.0], [-2.0]]), np.zeros((2, 1)))
    assert_allclose(found[:, 0], [np.sqrt(2), -np.sqrt(3)], rtol=3e-16)
