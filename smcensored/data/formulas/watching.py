"""Columns that report what a function does with their gaps, and can change what comes of it.

``k.fillna(0) > 3`` and ``k > 3`` give the same False for a gap, but only the first means to. A
``Watch`` hands a function columns that behave as the real ones do. It notes each test for a gap,
and each *verdict*: an operation, such as a comparison, that makes a plain value of a gap. On
request it reverses some verdicts, which shows whether the function's result rests on them.

A function can leave the watch, as with ``np.asarray(k)``. So a watch only ever gives evidence, and
no value that a watched function computes reaches a model.
"""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._types import Array
from smcensored.data.formulas import operations

_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor")
_UNARY = ("neg", "pos", "abs", "invert", "round")
_CODERS = ("astype", "digitize", "searchsorted", "codes")  # these make a number or text of a gap
_ACCESSORS = ("str", "dt", "cat")
_SKIP_GAPS = {"nanmin", "nanmax", "nanmean", "nanmedian", "nansum"}
_NUMPY_DEPTH = 4  # frames from one of those functions down to its reading of an argument
_MOST_VERDICTS = 1000  # on one value: a reversed verdict can make a loop endless


class Watch:
    """One run of a function on watched columns.

    Parameters
    ----------
    size
        The number of rows.
    reverse
        The verdicts and queries to reverse, by their keys in an earlier run.
    decoys
        Whether a function that is applied cell by cell gets a number in place of each gap.

    Attributes
    ----------
    verdicts, queries
        For each verdict on a gap, and each query such as ``isna``, the operands that it read.
    coded
        The operands of whose gaps a verdict made a code, such as the -1 of ``cat.codes``. A code
        has many alternatives, so reversing it once cannot show that it does not matter.
    filled
        The operands that went into an operation that fills gaps, such as ``fillna``.
    handed, touched
        The operands whose gaps were handed out as single cells, and those of them whose cells
        were then compared or looked up.
    looked_up
        The operands of which a gap was used as a key or turned into text.
    operations
        The name of every operation on a watched column, and of every accessor.
    texts
        The strings that those operations were given.
    """

    def __init__(self, size: int, reverse: Collection[Hashable] = (), decoys: bool = False) -> None:
        self.size, self.reverse, self.decoys = size, reverse, decoys
        self.verdicts: dict[Hashable, frozenset[int]] = {}
        self.queries: dict[Hashable, frozenset[int]] = {}
        self.coded: set[int] = set()
        self.filled: set[int] = set()
        self.handed: set[int] = set()
        self.touched: set[int] = set()
        self.looked_up: set[int] = set()
        self.operations: set[str] = set()
        self.texts: set[str] = set()

    def column(self, values: Any, sources: frozenset[int]) -> Any:
        """A watched Series or array, which comes from the operands ``sources``."""
        if type(values) is pd.Series:
            out: Any = _Series(values)
        elif type(values) is np.ndarray and values.ndim:
            out = values.view(_Array)
        else:
            return values
        vars(out).update(_watch=self, _sources=sources)
        return out

    def cell(self, value: Any, sources: frozenset[int]) -> Any:
        """One cell of a watched column; a ``_Gap`` if it has no value."""
        if pd.isna(value) is not True:
            return value
        self.handed |= sources
        return _Gap(self, sources)

    def call(self, name: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Run a library's operation on the plain values of its arguments, and watch its result."""
        self.operations.add(name)
        self.texts.update(operations.texts(plain(args[1:])))
        watched = [x for x in _flat([args, kwargs]) if _watch_of(x)]
        sources = frozenset[int]().union(*(x._sources for x in watched))
        fills = name in operations.GAP_TESTS or not operations.FILLING_KEYWORDS.isdisjoint(kwargs)
        if name in ("isin", "map", "replace"):  # with a gap among the keys
            keys = [list(x) if isinstance(x, Mapping) else x for x in args[1:2]]
            fills = any(pd.isna(x) is True for x in _flat(keys))
        # ``(k > 3).fillna(False)`` says what a gap is to give, so its verdict is left alone.
        args, kwargs = plain(args, fills), plain(kwargs, fills)
        if name in ("map", "apply") and len(args) > 1 and callable(each := args[1]):
            args = args[0], lambda x, *a, **k: each(self.cell(x, sources), *a, **k), *args[2:]
            out = function(args[0].astype(object), *args[1:], **kwargs)
            return self.column(out, sources)
        out = function(*args, **kwargs)
        gapped = [(x, _gaps(plain(x))) for x in watched if np.shape(x) == (self.size,)]
        gapped = [(x, rows) for x, rows in gapped if rows.any()]
        with_gaps = frozenset[int]().union(*(x._sources for x, _ in gapped))
        if fills and name not in operations.GAP_QUERIES:
            self.filled |= sources
        elif gapped and np.shape(out) == (self.size,) and hasattr(out, "dtype"):
            rows = np.logical_or.reduce([rows for _, rows in gapped]) & ~_gaps(out)
            itself = len(watched) == 2 and watched[0] is watched[1]  # k != k
            if fills and _asked_by_pandas():
                return out
            if fills or (itself and out.dtype.kind == "b"):
                return self._noted(self.queries, out, rows, with_gaps, sources)
            judges = out.dtype.kind == "b" or name in _CODERS
            if judges and rows.any() and name not in operations.CHOICES:
                if out.dtype.kind != "b":
                    self.coded |= with_gaps
                return self._noted(self.verdicts, out, rows, with_gaps, sources)
        return self.column(out, sources)

    def _noted(
        self,
        record: dict[Hashable, frozenset[int]],
        out: Any,
        rows: Array,
        with_gaps: frozenset[int],
        sources: frozenset[int],
    ) -> Any:
        """Enter a verdict or a query on the gaps in some ``rows``, and reverse it if asked to."""
        key = len(self.verdicts) + len(self.queries)
        if key > _MOST_VERDICTS:
            raise RuntimeError("The function does not end.")
        record[key] = with_gaps
        if key not in self.reverse:
            return self.column(out, sources)
        other = out.copy() if out.dtype.kind in "fiub" else out.astype(object)
        old = np.asarray(out)[rows]
        other[rows] = (old == 0).astype(old.dtype) if out.dtype.kind in "fiub" else "?"
        reversed_ = self.column(other, sources)
        vars(reversed_)["_unreversed"] = out
        return reversed_


def _asked_by_pandas() -> bool:
    """Whether the running test for gaps is pandas' own, inside a function such as ``pd.cut``.

    Such a test says nothing about what the author of the watched function means.
    """
    entered = None  # the function by which the watched function called pandas
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] == "pandas":
            entered = frame.f_code.co_name
        elif module != __name__:
            break
    return entered is not None and entered not in operations.GAP_TESTS


def _gaps(values: Any) -> Array:
    return np.asarray(pd.isna(values))


def _watch_of(value: Any) -> Watch | None:
    """The watch on a column. pandas and numpy can make copies that have none."""
    return vars(value).get("_watch") if isinstance(value, _Series | _Array) else None


def _flat(value: Any) -> Iterator[Any]:
    """The items of nested arguments."""
    if isinstance(value, list | tuple | set | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _flat(item)
    else:
        yield value


def plain(value: Any, unreversed: bool = False) -> Any:
    """Nested arguments with plain columns in place of the watched ones."""
    if type(value) in (list, tuple):
        return type(value)(plain(x, unreversed) for x in value)
    if type(value) is dict:
        return {key: plain(x, unreversed) for key, x in value.items()}
    if isinstance(value, _Series | _Array) and unreversed and "_unreversed" in vars(value):
        return vars(value)["_unreversed"]
    if isinstance(value, _Series):
        return pd.Series(pd.Series.array.__get__(value), value.index, name=value.name, copy=False)
    return np.ndarray.view(value, np.ndarray) if isinstance(value, _Array) else value


def _call(name: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """``Watch.call``, by the watch on any of the arguments."""
    watch = next(filter(None, map(_watch_of, _flat([args, kwargs]))), None)
    if watch is None:
        return function(*plain(args), **plain(kwargs))
    return watch.call(name, function, *args, **kwargs)


def _method(name: str, accessor: str = "") -> Callable[..., Any]:
    """A function that calls the method, or reads the attribute, of a plain column."""

    def method(column: Any, *args: Any, **kwargs: Any) -> Any:
        found = getattr(getattr(column, accessor) if accessor else column, name)
        return found(*args, **kwargs) if callable(found) else found

    return method


class _Accessor:
    """The ``str``, ``dt`` or ``cat`` of a watched Series."""

    def __init__(self, column: _Series, name: str) -> None:
        self._column, self._name = column, name

    def __getattr__(self, name: str) -> Any:
        def call(*args: Any, **kwargs: Any) -> Any:
            return _call(name, _method(name, self._name), self._column, *args, **kwargs)

        found = getattr(getattr(plain(self._column), self._name), name)
        return call if callable(found) else call()

    def __getitem__(self, key: Any) -> Any:
        return self.__getattr__("__getitem__")(key)


class _Watched:
    """What watched Series and arrays share: every operation goes through their ``Watch``."""

    _sources: frozenset[int]

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        return _call(ufunc.__name__, getattr(ufunc, method), *args, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where and len(args) == 3 and _watch_of(args[0]):
            args = args[0].astype(bool), *args[1:]  # which takes a gap for True
        if function in (np.shape, np.ndim):
            return function(plain(args[0]))
        return _call(function.__name__, function, *args, **kwargs)

    def __iter__(self) -> Iterator[Any]:
        watch, cells = _watch_of(self), iter(plain(self))
        return cells if watch is None else (watch.cell(x, self._sources) for x in cells)

    def tolist(self) -> list[Any]:
        return list(self)


class _Array(_Watched, np.ndarray):
    """A watched numpy array."""

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return _call("astype", _method("astype"), self, *args, **kwargs)

    def __array_finalize__(self, parent: Any) -> None:
        if watch := _watch_of(parent):
            vars(self).update(_watch=watch, _sources=parent._sources)


class _Series(_Watched, pd.Series):
    """A watched Series."""

    def __getattribute__(self, name: str) -> Any:
        own = name.startswith("_") or name in ("pipe", "tolist")
        if own or "_watch" not in vars(self):
            return super().__getattribute__(name)
        if name in _ACCESSORS:
            vars(self)["_watch"].operations.add(name)
            return _Accessor(self, name)
        if name == "values":
            return _call(name, _method(name), self)
        if name not in _SERIES_METHODS:
            return super().__getattribute__(name)

        def method(*args: Any, **kwargs: Any) -> Any:
            if not kwargs.pop("inplace", False):
                return _call(name, _method(name), self, *args, **kwargs)
            self[:] = plain(_call(name, _method(name), self, *args, **kwargs))
            return None

        return method

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if dtype == np.dtype(object) and dtype is not None:  # as np.vectorize asks for its cells
            return np.fromiter(self, object, len(self))
        if watch := _watch_of(self):
            # numpy asks no argument inside a list, as in np.nanmax([a, b], axis=0), for its help.
            callers = {x.name for x in traceback.extract_stack(limit=_NUMPY_DEPTH)}
            watch.filled |= self._sources if callers & _SKIP_GAPS else set()
        return np.array(plain(self), dtype)

    @property
    def _constructor(self) -> Callable[..., Any]:
        """pandas' hook for subclasses, through which ``pd.isna(column)`` returns its result."""

        def construct(*args: Any, **kwargs: Any) -> Any:
            out, watch = pd.Series(*plain(args), **kwargs), _watch_of(self)
            if watch is None:
                return out
            if out.dtype == bool and np.array_equal(out, _gaps(plain(self))):
                return watch.call("isna", pd.isna, self)
            return watch.column(out, self._sources)

        return construct


_SERIES_METHODS = {
    name
    for name in dir(pd.Series)
    if not name.startswith("_") and type(getattr(pd.Series, name, None)).__name__ == "function"
}


def _series_operator(name: str) -> Callable[..., Any]:
    return lambda self, *args: _call(name, _method(f"__{name}__"), self, *args)


for _name in (*_COMPARISONS, *_ARITHMETIC, *(f"r{x}" for x in _ARITHMETIC), *_UNARY):
    setattr(_Series, f"__{_name}__", _series_operator(_name))


class _Gap(float):
    """A missing cell, for a function that takes one cell at a time. A decoy is the number 1."""

    watch: Watch
    sources: frozenset[int]
    uses: int

    def __new__(cls, watch: Watch, sources: frozenset[int]) -> _Gap:
        out = super().__new__(cls, 1.0 if watch.decoys else np.nan)
        out.watch, out.sources, out.uses = watch, sources, 0
        return out

    def _judged(self, name: str, other: Any, outcome: bool) -> bool:
        self.uses += 1
        if self.uses > _MOST_VERDICTS:
            raise RuntimeError("The function does not end.")
        key = name, "itself" if other is self else "nan" if isinstance(other, _Gap) else repr(other)
        record = self.watch.queries if other is self else self.watch.verdicts
        record[key] = record.get(key, frozenset()) | self.sources
        self.watch.touched |= self.sources
        self.watch.texts.update(operations.texts(other))
        return outcome != (key in self.watch.reverse)

    def _look_up(self) -> None:
        self.watch.looked_up |= self.sources
        self.watch.touched |= self.sources

    def __bool__(self) -> bool:
        return self._judged("bool", None, True)

    def __hash__(self) -> int:
        self._look_up()
        return 0

    def __str__(self) -> str:
        self._look_up()
        return "nan"

    def __format__(self, spec: str) -> str:
        return str(self)

    def __repr__(self) -> str:
        return str(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        out = getattr(ufunc, method)(
            *(x.real if isinstance(x, _Gap) else x for x in args), **kwargs
        )
        if isinstance(out, np.bool_):
            query = ufunc.__name__ in operations.GAP_QUERIES
            return np.bool_(self._judged(ufunc.__name__, self if query else None, bool(out)))
        return self if isinstance(out, float) and out != out else out


def _cell_comparison(name: str) -> Callable[[_Gap, Any], bool]:
    return lambda self, other: self._judged(name, other, name == "ne")


for _name in _COMPARISONS:
    setattr(_Gap, f"__{_name}__", _cell_comparison(_name))
for _name in (*_ARITHMETIC[:7], *(f"r{x}" for x in _ARITHMETIC[:7]), *_UNARY[:3]):
    setattr(_Gap, f"__{_name}__", lambda self, *args: self)  # arithmetic on a gap gives a gap
