"""Roots of many increasing functions at once, by Newton's method inside a bracket.

Every value of a function narrows the bracket around its root. A step that would leave the bracket,
or that is too long to trust, is replaced by bisection (Press et al. 2007, section 9.4). While one
side of the bracket is still open, the search strides toward that side, farther each time. Each
equation leaves the batch as soon as it is solved.

The cube roots of some numbers, with no bracket to begin with:

>>> def equation(x, cube):
...     return x**3 - cube, (cube - x**3) / (3 * x**2)
>>> find_roots(equation, np.ones(2), [np.array([8.0, -1e9])], tolerance=1e-12).x.round(9).tolist()
[2.0, -1000.0]

`find_boundary` is for a condition that is only true or false, and so gives no step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array

# (x, *arguments) -> the residual, which rises through 0 at the root, and Newton's step from x.
# A step of None asks for the secant's. All arrays have one axis, over the unsolved equations.
Equation = Callable[..., tuple[Array, Array | None]]

_MOST_STEPS = 200  # enough to stride out to 1e60 units, and then to bisect down to rounding error
_PATIENCE = 30  # steps, after which each must be under half of the last, so that none can cycle
_RESOLUTION = 1e-15  # relative to x: a few times the spacing of doubles
_LAST_STEP = 1e3  # tolerances: after a step this short, the error is about the step's square
_LOCAL = 1e6  # last steps: a chord this short has the slope of the function
_GROWTH, _FAST_GROWTH = 2, 8  # of the stride, after Newton's step and after one that was refused
_SECTIONS = np.linspace(0, 1, 17)  # of a bracket, in each round of `find_boundary`
_ROUNDS = 14  # each gains four bits, and a double has 53


class Roots(NamedTuple):
    """The outcome of `find_roots`, with one value for each equation.

    Attributes
    ----------
    x
        The root, or the point at which the residual jumps over 0. NaN if neither was found.
    residual
        0 where the steps converged. Where the bracket closed instead, the last residual, which
        is large at a jump and at an end of a bracket that held no root.
    """

    x: Array
    residual: Array


@quiet
def find_roots(
    equation: Equation,
    start: Array,
    arguments: Sequence[Array] = (),
    *,
    tolerance: Any,
    low: Any = -np.inf,
    high: Any = np.inf,
    stride: Any = 1.0,
    previous: tuple[Array, Array] | None = None,
) -> Roots:
    """Solve one equation for each element of ``start``.

    Parameters
    ----------
    equation
        Takes the trial points and ``arguments``, and gives the residuals and the steps. A
        residual of NaN counts as positive, and a step of NaN is replaced by bisection.
    start
        The first trial points, on one axis, inside the bracket.
    arguments
        Arrays whose first axis is that of ``start``. ``equation`` gets their unsolved part.
    tolerance
        The width at which a bracket has closed. This and the next three are numbers, or arrays
        like ``start``.
    low, high
        The bracket. Either side may be infinite.
    stride
        The longest first step.
    previous
        For the secant method, earlier points and their residuals.
    """
    x = np.asarray(start, dtype=float)
    roots = Roots(np.full(len(x), np.nan), np.full(len(x), np.nan))
    unsolved = np.arange(len(x))
    tolerance = np.broadcast_to(tolerance, x.shape)
    last_x, last_residual = previous or (x, np.full(len(x), np.nan))
    for count in range(_MOST_STEPS if len(x) else 0):
        residual, step = equation(x, *arguments)
        closed = tolerance + _RESOLUTION * np.abs(x)
        if step is None:
            step = _secant_step(x - last_x, residual, last_residual, _LAST_STEP * closed)
        below = residual < 0
        low, high = np.where(below, x, low), np.where(below, high, x)
        width, length, new = high - low, np.abs(step), x + step
        trusted = (new >= low) & (new <= high) & (length < stride)
        if not trusted.all():
            outward = x + np.where(below, stride, -stride)
            new = np.where(trusted, new, np.where(width == np.inf, outward, (low + high) / 2))
        allowed = np.abs(new - x) * (_GROWTH if count < _PATIENCE else 0.5)
        if (is_open := width == np.inf).any():
            allowed = np.where(is_open, stride * np.where(trusted, _GROWTH, _FAST_GROWTH), allowed)
        solved = (trusted & (length < _LAST_STEP * closed)) | (width < closed)
        last_x, last_residual, x, stride = x, residual, new, allowed
        if solved.any():
            done, rest = np.flatnonzero(solved), np.flatnonzero(~solved)
            roots.x[unsolved[done]] = x[done]
            roots.residual[unsolved[done]] = np.where(trusted[done], 0.0, residual[done])
            if not len(rest):
                break
            state = unsolved, x, low, high, stride, tolerance, last_x, last_residual
            unsolved, x, low, high, stride, tolerance, last_x, last_residual = (
                array[rest] for array in state
            )
            arguments = [argument[rest] for argument in arguments]
    return roots


def _secant_step(moved: Array, residual: Array, last_residual: Array, final: Array) -> Array:
    """The secant's step, after a move of ``moved``. One shorter than ``final`` ends the search.

    A chord from far away may be much steeper than the function is here. Its step is then short
    without being accurate, so it is lengthened, and the next chord is a local one.
    """
    step = -residual * moved / (residual - last_residual)
    premature = (np.abs(step) < final) & (np.abs(moved) > _LOCAL * final)
    return np.where(residual == 0, 0.0, np.where(premature, np.copysign(2 * final, step), step))


def find_boundary(holds: Callable[[Array], Array], outside: Array, inside: Array) -> Array:
    """The point nearest to ``outside`` at which a condition holds, as it does at ``inside``.

    The points have the axes (..., 1), and ``holds`` takes several trial points on that last axis.
    Trying many at once takes a quarter of the calls that bisection would.
    """
    for _ in range(_ROUNDS):
        trials = outside + (inside - outside) * _SECTIONS
        first = 1 + np.sum(~holds(trials[..., 1:-1]), -1, keepdims=True)
        outside, inside = (np.take_along_axis(trials, first + i, -1) for i in (-1, 0))
    return inside
