"""The caller's own objects: fixed when a model is made, and saved with it."""

from __future__ import annotations

import dis
import io
import opcode
import pickle
import sys
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # patsy's contrasts refuse to pickle, but they are plain data.
        if type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__"):
            return object.__new__, (type(value),), vars(value)
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    """A pickle that holds the code of any function that cannot be imported."""
    file = io.BytesIO()
    _Pickler(file, protocol=4).dump(value)  # with 5, arrays name a module that numpy 1 lacks
    return file.getvalue()


def frozen(value: Any) -> Any:
    """A copy of an object, and of what a function refers to; itself if there can be none."""
    if isinstance(value, ModuleType | type | int | float | str):
        return value
    try:
        return pickle.loads(dumps(value))
    except Exception:
        return value


def loads(content: bytes, python: str | None) -> Any:
    """Open what ``dumps`` wrote under the version ``python``; None if that was not recorded.

    Another version's bytecode would crash the interpreter. It is replaced by code that raises an
    error when it is called, so that all else opens.
    """

    def code(*fields: Any) -> CodeType:
        same = python == PYTHON if python else _is_our_bytecode(fields)
        return CodeType(*fields) if same else _refusal(fields, python)

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            if module.startswith("cloudpickle") and name == "_builtin_type":
                return lambda kind: code if kind == "CodeType" else found(kind)
            return found

    return Unpickler(io.BytesIO(content)).load()


def _is_our_bytecode(fields: tuple[Any, ...]) -> bool:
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


def _refusal(fields: tuple[Any, ...], python: str | None) -> CodeType:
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
