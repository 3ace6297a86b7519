"""Checks of single numbers, and the search for a number of units."""

from bisect import bisect_left
from collections.abc import Callable
from numbers import Real

import numpy as np


def check_between(low: float, high: float = np.inf, **values: object) -> None:
    """Refuse what is not one number strictly between the bounds."""
    for name, value in values.items():
        if not (isinstance(value, Real) and low < float(value) < high):
            wanted = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
            raise ValueError(f"{name}={value!r} must be one number {wanted}.")


def fewest(enough: Callable[[int], bool], too_few: int, most: int) -> int | None:
    """The least number above ``too_few`` that is enough, by doubling and bisection."""
    while not enough(high := min(2 * too_few + 1, most)):
        if high == most:
            return None
        too_few = high
    return bisect_left(range(high), True, too_few + 1, key=enough)
