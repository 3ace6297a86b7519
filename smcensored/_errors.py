"""The errors and warnings of the package."""

import os
import sys
import warnings
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the way out."""

    __module__ = "smcensored"


class NoMLEError(ValueError):
    """The likelihood has no maximum, and nothing can be estimated."""

    __module__ = "smcensored"


class BoundaryWarning(UserWarning):
    """The likelihood does not fall as the named parameters run off."""

    __module__ = "smcensored"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's first line outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quiet(function: _Function) -> _Function:
    """Run without numpy's warnings: tails overflow by design, and results are checked instead."""

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(_Function, wrapper)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    if value not in list(choices):
        raise ValueError(f"{name}={value!r} is not one of: {', '.join(map(repr, choices))}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% limits.")
