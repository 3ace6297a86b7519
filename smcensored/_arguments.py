"""The check of a public call's settings, made before the call and whether or not it uses them.

An argument in the wrong place is usually one that the call can do without: a table passed where a
seed belongs is never looked at if nothing is drawn. So each setting has one rule, found by its
name, or by its annotation if it is a flag or text. `checked` applies the rules to a public function
or class. A rule refuses only what no call could mean; choices and ranges that differ between calls
are checked where they are used. A rule may also put a synonym into the spelling that the code uses.
"""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sized
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from smcensored._limits import check_replicates, check_settings

_Public = TypeVar("_Public", bound=Callable[..., Any])
_LONGEST_SHOWN = 40  # characters of a value in a message
_MOST_DRAWN = 10_000  # lines or labels of one plot, which take minutes and can no longer be read


class ArgumentError(ValueError, TypeError):
    """An argument that cannot be meant. It is both built-in errors, since callers catch either."""


class _Rule(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str  # completes "alpha=... must "
    limit: Callable[[str, Any], None] | None = None  # refuses an accepted value that is too large
    respell: Callable[[Any], Any] | None = None  # gives the value that the call receives


def _is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 1 and value.dtype.kind in "biuf"
    return isinstance(value, Real | np.bool_)


def _is_whole(value: Any) -> bool:
    return _is_number(value) and bool(np.isfinite(float(np.ravel(value)[0])) and value % 1 == 0)


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _is_seed(value: Any) -> bool:
    random = np.random
    sources = random.Generator, random.BitGenerator, random.SeedSequence, random.RandomState
    if isinstance(value, list | tuple | range | np.ndarray) and np.ndim(value) == 1:
        return all(isinstance(word, Integral) and int(word) >= 0 for word in value)
    return value is None or isinstance(value, sources) or (_is_integer(value) and value >= 0)


def _is_integer(value: Any) -> bool:
    return np.ndim(value) == 0 and _is_number(value) and not isinstance(value, float | np.floating)


def _are_axes(value: Any) -> bool:
    if isinstance(value, list | tuple | np.ndarray):
        return all(map(_are_axes, value))
    return hasattr(value, "plot") and hasattr(value, "get_xscale")


def _are_values(value: Any) -> bool:
    """Whether it may be a number, a duration, a column's name, or several of them."""
    return not (
        isinstance(value, Mapping) or callable(value) or (_are_axes(value) and np.size(value))
    )


def _are_coefficients(value: Any) -> bool:
    """Whether it may pick coefficients, by position, name or mask."""
    picks = () if value is None or isinstance(value, slice) else np.ravel(np.asarray(value, object))
    return all(isinstance(pick, str | Integral | np.bool_) for pick in picks)


def _has(*attributes: str) -> Callable[[Any], bool]:
    return lambda value: any(hasattr(value, name) for name in attributes)


def _limit_settings(name: str, stated: Mapping[str, Any]) -> None:
    several = (x for x in stated.values() if pd.api.types.is_list_like(x) and isinstance(x, Sized))
    check_settings(math.prod(map(len, several)))


def _spelled(synonym: str, name: str) -> Callable[[Any], Any]:
    """A function that puts ``name`` in the place of ``synonym``, alone or in a list of names."""

    def respell(value: Any) -> Any:
        if pd.api.types.is_list_like(value):
            return [respell(item) for item in value]
        return name if isinstance(value, str) and value == synonym else value

    return respell


# The percentile bootstrap is "boot-p" among confidence limits, and "bootstrap" among draws.
_AS_INTERVAL, _AS_DRAWS = _spelled("bootstrap", "boot-p"), _spelled("boot-p", "bootstrap")
_FLAG = _Rule(lambda x: x is None or (_is_number(x) and x in (0, 1)), "be True or False")
_TEXT = _Rule(lambda x: x is None or isinstance(x, str), "be text")
_LABEL = _Rule(lambda x: x is None or isinstance(x, str | Integral), "be text")
_SEED = _Rule(_is_seed, "be a seed, which is an integer of 0 or more, or a numpy.random.Generator")
_WHOLE = _Rule(lambda x: x is None or _is_whole(x), "be a whole number")
_MAPPING = _Rule(lambda x: x is None or hasattr(x, "items"), "be a dict")
_LEVEL = _Rule(lambda x: _is_number(x) and 0 < x < 1, "lie between 0 and 1; 0.05 gives 95% limits")
_OPTIONAL_LEVEL = _Rule(
    lambda x: x is None or (_is_number(x) and 0 <= x < 1),
    _LEVEL.wanted,  # in a plot, 0 is no band
)
_REPLICATES = _WHOLE._replace(limit=check_replicates)
_DRAWN = _Rule(
    lambda x: _are_values(x) and np.size(x) <= _MOST_DRAWN, f"be at most {_MOST_DRAWN:,} numbers"
)
_FLAGS = ("progress", "correct_bias", "net", "conditional", "trace")
_BY_NAME = {
    "alpha": _LEVEL,
    "at": _Rule(_are_values, "be one or more values, or the name of a column"),
    "ax": _Rule(lambda x: x is None or _are_axes(x), "be matplotlib axes"),
    "cov_kwds": _MAPPING,
    "distribution": _Rule(
        _has("ppf", "icdf"), "be one distribution, such as Weibull.distribution(scale=2, shape=1.5)"
    ),
    "intervals": _Rule(np.iterable, "be a list of names of methods", respell=_AS_INTERVAL),
    "posterior": _Rule(_has("sample"), "be the result of fit_bayes()"),
    "restricted": _Rule(_has("_fit"), "be the results of fit()"),
    **dict.fromkeys(
        ["cols", "column"], _Rule(_are_coefficients, "give the positions or names of coefficients")
    ),
    "disp": _Rule(lambda x: x is None or _is_whole(x), "be True or False"),
    "n_jobs": _Rule(
        lambda x: x is None or (_is_whole(x) and x != 0),
        "be a number of threads or workers, or -1 for every core",
    ),
    "side": _Rule(
        lambda x: isinstance(x, str) and x in ("both", "lower", "upper"),
        "be one of: 'both', 'lower', 'upper'",
    ),
    **dict.fromkeys(["rng", "random_state"], _SEED),
    **dict.fromkeys(["yname", "title"], _LABEL),
    **dict.fromkeys(["maxiter", "dk_params", "df_constraints", "k_constraints"], _WHOLE),
    **dict.fromkeys(["reps", "nrep", "boot_reps", "draws", "chains"], _REPLICATES),
    **dict.fromkeys(["at_risk", "quantiles"], _DRAWN),
    "set": _Rule(
        lambda x: x is None or isinstance(x, Mapping),
        "map variables to values, as in set={'arm': ['control', 'drug']}",
        _limit_settings,
    ),
    **dict.fromkeys(_FLAGS, _FLAG),
}
_BY_ANNOTATION = {
    "bool": _FLAG,
    "bool | None": _FLAG,
    "str": _TEXT,
    "str | None": _TEXT,
    "IntervalMethod": _TEXT._replace(respell=_AS_INTERVAL),
    "DrawMethod": _TEXT._replace(respell=_AS_DRAWS),
}
# The settings that calls take through **keywords. Other keywords there are columns or parameters,
# which may have any name, as the Weibull's ``alpha`` does.
_IN_KEYWORDS = {name: _BY_NAME[name] for name in ("rng", "reps", "side", "n_jobs", *_FLAGS)}


def _rule_of(parameter: inspect.Parameter) -> _Rule | None:
    annotation = parameter.annotation
    if not isinstance(annotation, str):
        annotation = getattr(annotation, "__name__", str(annotation))
    if parameter.name == "alpha" and annotation.endswith("None"):
        return _OPTIONAL_LEVEL
    return _BY_NAME.get(parameter.name) or _BY_ANNOTATION.get(annotation)


def _refusal(call: str, name: str, value: Any, rule: _Rule, order: list[str]) -> ArgumentError:
    """The error for a value. ``order`` names the positional arguments, if it was one of them."""
    shown = repr(value)
    if len(shown) > _LONGEST_SHOWN or _is_table(value) or "\n" in shown:
        shown = f"<{type(value).__name__}>"
    place = f" By position, {call} takes: {', '.join(order)}." if order else ""
    return ArgumentError(f"{name}={shown} must {rule.wanted}.{place}")


def _checked_function(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    positional = [p.name for p in named if p.kind != p.KEYWORD_ONLY]
    rules = {p.name: rule for p in named if (rule := _rule_of(p))}
    if len(named) < len(parameters):
        rules = _IN_KEYWORDS | rules
    if not rules:
        return function
    call, order = function.__name__, [name for name in positional if name not in ("self", "cls")]

    @functools.wraps(function)
    def check_and_call(*args: Any, **kwargs: Any) -> Any:
        for name, value in (*zip(positional, args), *kwargs.items()):
            if (rule := rules.get(name)) is None:
                continue
            if not rule.accepts(value):
                raise _refusal(call, name, value, rule, [] if name in kwargs else order)
            if rule.limit and value is not None:
                rule.limit(name, value)
            if rule.respell and name in kwargs:
                kwargs[name] = rule.respell(value)
            elif rule.respell:
                place = positional.index(name)
                args = (*args[:place], rule.respell(value), *args[place + 1 :])
        return function(*args, **kwargs)

    return check_and_call


def checked(public: _Public) -> _Public:
    """Decorate a function, or each public method that a class defines, to check its settings.

    Class methods are left as they are, since those that read a formula look up their caller.
    """
    if not isinstance(public, type):
        return cast(_Public, _checked_function(public))
    for name, member in list(vars(public).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(public, name, _checked_function(member))
    return public
