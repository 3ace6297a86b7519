"""All that is read from CPython's code objects, whose layout changes between its versions.

Running a function decides what it does with a gap (see ``trials``). The names and constants in its
code serve only where running cannot: to tell whether it expects numerals as text, to keep the rows
of earlier releases where the trials are inconclusive, and for results that those releases saved.
``tests/data/test_code_objects.py`` fails if a version of Python moves any of this.
"""

from __future__ import annotations

import dis
import opcode
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np

PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "builtins", "math", "smcensored")
_DEPTH = 3  # how many calls deep a function's helpers are read


def is_from_library(value: Any) -> bool:
    """Whether a function or a class is one of numpy's, pandas', or another that we know."""
    return str(getattr(value, "__module__", "")).split(".")[0] in _LIBRARIES


def own_code(function: Any) -> FunctionType | None:
    """The Python function behind a callable, if the caller wrote it."""
    if not callable(function) or isinstance(function, type):
        return None
    while isinstance(function, partial | np.vectorize):
        function = function.func if isinstance(function, partial) else function.pyfunc
    function = getattr(function, "__func__", function)
    function = function if isinstance(function, FunctionType) else type(function).__call__
    ours = isinstance(function, FunctionType) and not is_from_library(function)
    return function if ours else None


def _mentions(function: FunctionType, depth: int = _DEPTH) -> Iterator[Any]:
    """The instructions of a function, and the objects that it names; also of those it calls."""

    def inside(code: CodeType) -> Iterator[Any]:
        for instruction in dis.get_instructions(code):
            yield instruction
            if isinstance(instruction.argval, CodeType):
                yield from inside(instruction.argval)
            elif instruction.opname == "LOAD_CONST":
                yield instruction.argval
            elif instruction.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(instruction.argval)

    named = list(function.__defaults__ or ())
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the name is not bound yet
            named.append(cell.cell_contents)
    for item in [*inside(function.__code__), *named]:
        if depth and (called := own_code(item)):
            yield from _mentions(called, depth - 1)
        yield item


def names(functions: list[FunctionType]) -> set[str]:
    """The attributes and globals that some functions use, and "==" if any of them compares."""
    found = [x for own in functions for x in _mentions(own) if isinstance(x, dis.Instruction)]
    compares = {"=="} if any(x.opname == "COMPARE_OP" for x in found) else set()
    return compares | {x.argval for x in found if x.opcode in dis.hasname}


def constants(function: FunctionType) -> Iterator[Any]:
    """The data that a function names: its literals, defaults, and outer variables."""
    for item in _mentions(function):
        docstring = isinstance(item, str) and item == function.__doc__
        if not (isinstance(item, dis.Instruction) or callable(item) or docstring):
            yield item


def is_our_bytecode(fields: tuple[Any, ...]) -> bool:
    """Whether each instruction is followed by just the empty cache that this version gives it."""
    if sys.version_info < (3, 11):
        return len(fields) == 16
    names, caches = dis.opname, getattr(opcode, "_inline_cache_entries", {})
    operations, at = fields[6][::2], 0
    while at < len(operations) and operations[at]:
        op = operations[at]
        size = caches.get(names[op], 0) if isinstance(caches, dict) else caches[op]
        if names[op].startswith("<") or any(operations[at + 1 : at + 1 + size]):
            return False
        at += 1 + size
    ends = ("RETURN_VALUE", "RETURN_CONST", "RERAISE", "RAISE_VARARGS", "JUMP_BACKWARD")
    used = {names[op] for op in operations}
    whole = len(fields) == 18 and at == len(operations)
    return whole and "RESUME" in used and not used.isdisjoint(ends)


def refusal(fields: tuple[Any, ...], python: str | None) -> CodeType:
    """Code that raises an error, with the free variables that the function's closure expects."""
    name, free = [x for x in fields if isinstance(x, str)][1], fields[-2]
    message = (
        f"The function {name} was saved under another version of Python"
        f"{f' ({python})' if python else ''}, and cannot run under {PYTHON}. Open the file under "
        "that version, or fit the model again."
    )
    names = ", ".join(f"v{i}" for i in range(len(free)))
    source = (
        f"def outer({names}):\n"
        f"  def inner(*args, **kwargs):\n"
        f"    raise __import__('smcensored').DataError({message!r})\n"
        f"    [{names}]\n"
        f"  return inner"
    )
    space: dict[str, Any] = {}
    exec(source, space)
    return space["outer"](*free).__code__


def is_code_type_maker(module: str, name: str) -> bool:
    """Whether a name in a pickle is the function with which cloudpickle asks for ``CodeType``."""
    return module.startswith("cloudpickle") and name == "_builtin_type"
