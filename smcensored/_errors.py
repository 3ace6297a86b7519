"""The errors and warnings of the package."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, InvalidTestWarning

from smcensored._threads import with_one_blas_thread

_Function = TypeVar("_Function", bound=Callable[..., Any])
# A cached property puts a frame of functools between two of ours.
_INSIDE = os.path.dirname(__file__) + os.sep, functools.__file__
# Inside ``warning_once``: the categories to leave out, and the messages already given.
_ONCE: ContextVar[tuple[tuple[type[Warning], ...], set[str]]] = ContextVar("once")
_COLLECTED: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar(
    "warnings", default=None
)


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the way out."""


class NoMLEError(ValueError):
    """The likelihood has no maximum, and nothing can be estimated."""


class BoundaryWarning(UserWarning):
    """The likelihood does not fall as the named parameters diverge."""


class NonMonotoneWarning(UserWarning):
    """A spline falls for some rows, so their hazard is held at 0 there."""


class FailedFitWarning(ConvergenceWarning):
    """A result is used although its fit did not converge."""


class IdentificationWarning(UserWarning):
    """The fit converged, but the data cannot tell a parameter from the end of its range."""


class CoverageWarning(UserWarning):
    """Confidence limits may miss more often than their level says."""


class DroppedRowsWarning(UserWarning):
    """Rows were dropped for missing values in a way that can bias the fit."""


class EventCodingWarning(UserWarning):
    """The event indicator may be reversed, or a test gives the same event for every status."""


class FunctionGapWarning(UserWarning):
    """A function in a formula gives a value for a missing one, perhaps without meaning to."""


class SimilarLabelsWarning(UserWarning):
    """Two labels differ only in case, spaces or a final stop, and are taken as different."""


class ShiftedColumnsWarning(UserWarning):
    """A table looks as if each column was read under its neighbour's header."""


class CaretWarning(UserWarning):
    """A formula has ``^`` between whole numbers, which is Python's exclusive or, not a power."""


class BackgroundWarning(UserWarning):
    """A background hazard predicts far too many or too few failures, as in a wrong unit.

    The warning gives the number of failures that the background alone would cause, and the number
    observed. If the likelihood has no maximum, the error gives them instead. These are detected:

    - The background predicts over 1.5 times the observed failures, beyond chance. It may be a rate
      per year on times in days or months, or a rate per 1,000. Or the cohort is healthier than the
      population, and has no excess hazard.
    - The background differs between rows, and predicts a tiny share of 20 or more failures. Tiny
      is under 0.7% if the times may be years, and far less for a very lethal disease. It may be a
      rate per day on times in years.
    - A `LifeTable` rises with age as human mortality does, but lies below any nation's rates per
      year. Its rates may be per day or per month, where they must be per unit of age.
    - The background lies mostly between 0.9 and 1, and never above. It may hold chances of
      surviving, ``p``. Give ``-np.log(p)``.
    """


class BaselineWarning(UserWarning):
    """A fit with ``effect=`` depends on how its subjects were split into (start, stop] rows."""


class TimeUnitWarning(UserWarning):
    """New times do not say their unit or time zone as the fitted ones did, so one is assumed."""


class TobitLimitWarning(UserWarning):
    """Negative values were censored at `Tobit`'s default left limit of 0."""


class NotNestedWarning(InvalidTestWarning):
    """A likelihood-ratio test compares models of which neither is a case of the other."""


class SupportWarning(UserWarning):
    """A parameter moves an end of the support, so that it has no finite expected information."""


for _class in [x for x in globals().values() if getattr(x, "__module__", "") == __name__]:
    _class.__module__ = "smcensored"  # as they are shown, filtered and pickled


@contextmanager
def warning_once(*ignored: type[Warning]) -> Iterator[None]:
    """Give each of our warnings once, and the ``ignored`` never. Other threads are untouched."""
    token = _ONCE.set((ignored, set()))
    try:
        yield
    finally:
        _ONCE.reset(token)


@contextmanager
def collecting() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Keep our warnings in a list instead of giving them. Other threads are untouched."""
    found: list[tuple[str, type[Warning]]] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def public_call() -> str:
    """The name of the function, property or class of the package that the caller is using."""
    name, frame = "This", sys._getframe(1)
    while frame.f_back is not None:
        own, module = frame.f_code.co_name, frame.f_globals.get("__name__", "")
        # The private modules at the top of the package only wrap calls.
        if module.startswith("smcensored.") and not module.startswith("smcensored._"):
            name = type(frame.f_locals["self"]).__name__ if own == "__init__" else own
        frame = frame.f_back
    return name


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's first line outside the package."""
    if (collected := _COLLECTED.get()) is not None:
        return collected.append((message, category))
    ignored, given = _ONCE.get(((), set()))
    if issubclass(category, ignored) or message in given:
        return
    given.add(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quiet(function: _Function) -> _Function:
    """Run without numpy's warnings, since tails overflow by design, and without BLAS's threads."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return with_one_blas_thread(function, *args, **kwargs)

    return cast(_Function, wrapper)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    if value not in list(choices):
        raise ValueError(f"{name}={value!r} is not one of: {', '.join(map(repr, choices))}.")


def check_alpha(alpha: float) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha={alpha!r} must lie between 0 and 1; 0.05 gives 95% limits.")
