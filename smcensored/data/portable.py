"""Pickles that open under every version of numpy, pandas and scipy that the package allows.

These libraries name private modules and classes in their own pickles, and change them between
versions. Here each such object is pickled as a call of public names that makes it again, so
loading needs nothing from this module.
"""

from __future__ import annotations

import importlib
import io
from collections.abc import Callable
from copy import deepcopy
from datetime import datetime, tzinfo
from functools import partial
from operator import methodcaller
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import stats

from smcensored._types import Array
from smcensored.data import captured
from smcensored.data.tables import zones

Reduction = tuple[Any, ...]  # what ``__reduce__`` returns
_PROTOCOL = 4  # under 5, numpy 2 names a module that numpy 1 lacks
_ATOMS = {str, bytes, int, float, bool, type(None)}
_PUBLIC_MODULES = ("numpy", "scipy.special", "scipy.stats")


class State(dict[str, Any]):
    """A dict that is pickled as a plain one, with all that it holds in portable form."""

    def __reduce_ex__(self, protocol: Any) -> Reduction:
        return dict, (), None, None, iter(_walk(dict(self), {}).items())

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        return deepcopy(dict(self), memo)


class Arguments(tuple[Any, ...]):
    """A tuple that is pickled as a plain one, with all that it holds in portable form."""

    def __reduce_ex__(self, protocol: Any) -> Reduction:
        return tuple, (_walk(list(self), {}),)


def dumps(value: Any) -> bytes:
    """As ``captured.dumps``, in portable form down to the objects that a function refers to."""

    class Pickler(captured._Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type) and "_recipe" in vars(value):
                return NotImplemented  # a made class, which is registered to be saved as its recipe
            return _reduction(value) or super().reducer_override(value)

    file = io.BytesIO()
    Pickler(file, protocol=_PROTOCOL).dump(value)
    return file.getvalue()


class _Call:
    """Stands in a pickle for the result of a reduction, which is worked out when it is written."""

    def __init__(self, reduce: Callable[[], Reduction]) -> None:
        self.reduce = reduce

    def __reduce_ex__(self, protocol: Any) -> Reduction:
        return self.reduce()


def _call(function: Any, *arguments: Any, **keywords: Any) -> _Call:
    function = partial(function, **keywords) if keywords else function
    return _Call(lambda: (function, arguments))


def _walk(value: Any, seen: dict[int, tuple[Any, Any]]) -> Any:
    """Containers with a ``_Call`` for each object that needs one. What was shared stays so."""
    kind = type(value)
    if kind in _ATOMS or (kind in (list, tuple) and _ATOMS.issuperset(map(type, value))):
        return value
    if id(value) not in seen:
        if kind in (dict, State):
            out: Any = {_walk(key, seen): _walk(x, seen) for key, x in value.items()}
        elif kind in (list, tuple):
            out = kind(_walk(x, seen) for x in value)
        elif kind is np.ndarray and value.dtype.kind != "T":
            out = _Call(lambda: _array(value, seen))
        else:
            found = _reduction(value)
            out = value if found is None else _Call(lambda: found)
        seen[id(value)] = value, out  # the value is kept so that its id is not used again
    return seen[id(value)][1]


def _array(array: Array, seen: dict[int, tuple[Any, Any]]) -> Reduction:
    """An array as the older protocols write it. The state of an array of objects holds them."""
    function, arguments, state = cast(Reduction, array.__reduce__())
    return function, arguments, _walk(state, seen) if array.dtype.hasobject else state


def _reduction(value: Any) -> Reduction | None:
    """How to make an object whose own pickle is tied to a version; None for any other."""
    found = _zoned_call(value) or _pandas_call(value) or _scientific_call(value)
    return None if found is None else found.reduce()


def _zoned_call(value: Any) -> _Call | None:
    """A time zone of pytz or dateutil, or a moment in one, with the standard library's zone."""
    own = value.tzinfo if isinstance(value, datetime) else value
    if not isinstance(own, tzinfo) or (zone := zones.standard(own)) is own:
        return None
    moved = zone if value is own else value.astimezone(zone)
    return _Call(lambda: cast(Reduction, moved.__reduce_ex__(_PROTOCOL)))


def _pandas_call(value: Any) -> _Call | None:
    if isinstance(value, pd.Interval):
        return _call(pd.Interval, *_walk([value.left, value.right], {}), value.closed)
    if isinstance(value, pd.Index):
        return _index(value)
    if isinstance(value, pd.Series):
        name = _walk(value.name, {})
        return _call(pd.Series, _cells(value.array, value.dtype), _index(value.index), name=name)
    if isinstance(value, pd.DataFrame):
        cells = {i: _cells(x.array, x.dtype) for i, (_, x) in enumerate(value.items())}
        frame = _call(pd.DataFrame, cells, _index(value.index))
        return _call(methodcaller("set_axis", _index(value.columns), axis=1), frame)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _call(getattr, _index(pd.Index(value)), "array")
    return None


def _cells(array: Any, dtype: Any) -> Any:
    """The values of a column, as what ``pandas.Series`` takes by position."""
    return _walk(np.asarray(array), {}) if isinstance(dtype, np.dtype) else _index(pd.Index(array))


def _index(index: pd.Index) -> _Call:
    if isinstance(index, pd.MultiIndex):
        levels = [_index(level) for level in index.levels]
        return _call(pd.MultiIndex, levels, _walk(list(index.codes), {}), names=list(index.names))
    name, dtype = _walk(index.name, {}), index.dtype
    if isinstance(index, pd.RangeIndex):
        return _call(pd.RangeIndex, index.start, index.stop, index.step, name=name)
    if isinstance(dtype, pd.CategoricalDtype):
        labels = _walk(np.asarray(index.astype(object)), {})
        return _call(
            pd.CategoricalIndex, labels, _index(dtype.categories), dtype.ordered, name=name
        )
    if isinstance(dtype, pd.DatetimeTZDtype):
        in_utc = _call(methodcaller("tz_localize", "UTC"), _index(index.tz_convert(None)))
        return _call(methodcaller("tz_convert", zones.standard(index.tz)), in_utc)
    if isinstance(dtype, np.dtype):
        return _call(pd.Index, _walk(index.to_numpy(), {}), dtype, name=name, tupleize_cols=False)
    # The names of the types of text, and of pyarrow's, differ between versions: they are inferred.
    inferred = isinstance(dtype, pd.StringDtype | pd.ArrowDtype)
    return _call(pd.Index, _walk(index.tolist(), {}), None if inferred else str(dtype), name=name)


def _scientific_call(value: Any) -> _Call | None:
    if isinstance(value, np.ndarray):
        is_text = value.dtype.kind == "T"  # numpy 2's strings of any length
        return _call(np.array, value.tolist(), object) if is_text else None
    if isinstance(value, stats.distributions.rv_frozen):
        maker = _scientific_call(getattr(stats, value.dist.name or "", None))
        if maker and type(value.dist) is type(getattr(stats, value.dist.name)):
            freeze = methodcaller("freeze", *_walk(value.args, {}), **_walk(value.kwds, {}))
            return _call(freeze, maker)
    library = type(value).__module__.partition(".")[0] in ("numpy", "scipy")
    if library and callable(value):  # a ufunc, or a family of scipy.stats
        name = getattr(value, "__name__", None) or getattr(value, "name", None)
        for module in _PUBLIC_MODULES if isinstance(name, str) else ():
            if getattr(importlib.import_module(module), str(name), None) is value:
                return _call(getattr, _call(importlib.import_module, module), name)
    return None
