"""The threads of a computation: one in BLAS, and as many of our own as ``fit(n_jobs=)`` asks for.

numpy and scipy each bring a BLAS with a pool of threads, which spin for a while after every call.
A fit alternates between the two libraries, so each pool keeps waiting for cores that the other
holds. A block of rows is also too small to be worth dividing.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from joblib.parallel import cpu_count, get_active_backend
from threadpoolctl import LibController, ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_THREAD = threading.local()
_SETTING = threading.Lock()  # so that no thread takes another's limit for the caller's setting
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_SETTING.acquire, after_in_parent=_SETTING.release, after_in_child=_SETTING.release
    )


@cache
def _libraries() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def with_one_blas_thread(function: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> _Result:
    """Call a function with BLAS held to one thread.

    A limit may hold for the process or only for the thread that set it. Either way it is safe if
    whoever lowers it restores it, and one that is already 1 is left alone.
    """
    if getattr(_THREAD, "limited", False):
        return function(*args, **kwargs)
    lowered = []
    try:
        with _SETTING:
            for library in _libraries():
                if (count := library.get_num_threads() or 1) > 1:
                    lowered.append((library, count))
                    library.set_num_threads(1)
        _THREAD.limited = len(lowered) == len(_libraries())  # so no other thread restores one
        return function(*args, **kwargs)
    finally:
        _THREAD.limited = False
        for library, count in lowered:
            with _SETTING:
                library.set_num_threads(count)


def count_threads(n_jobs: int | None) -> int:
    """At most one for each core; and one in all in a worker of joblib, which has the others."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or not n_jobs):
        raise ValueError(f"n_jobs={n_jobs!r} must be a number of threads, or -1 for every core.")
    if n_jobs is None or n_jobs == 1 or get_active_backend()[0].nesting_level:
        return 1
    return int(min(n_jobs, cpu_count()) if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `in_order` use so many threads. They start with its first call, and end here."""
    if (count := count_threads(n_jobs)) == 1:
        yield
        return
    pool = ThreadPoolExecutor(count, "smcensored")
    token = _POOL.set(pool)
    try:
        yield
    finally:
        _POOL.reset(token)
        pool.shutdown(cancel_futures=True)


def in_order(
    function: Callable[[_Item], _Result], items: Iterable[_Item], costly: bool
) -> Iterator[_Result]:
    """``map``, in the `threads` if the items are ``costly`` enough to repay handing them over."""
    if not costly or (pool := _POOL.get()) is None:
        return map(function, items)
    errors = np.geterr()  # which each thread has its own of

    def call(item: _Item) -> _Result:
        with np.errstate(**errors):
            return with_one_blas_thread(function, item)

    return pool.map(call, items)
