"""The caller's own objects: fixed when a model is made, and saved with it."""

from __future__ import annotations

import io
import pickle
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from smcensored.data import code_objects, library_internals
from smcensored.data.code_objects import PYTHON


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if library_internals.is_patsy_object(value):
            return object.__new__, (type(value),), library_internals.patsy_state(value)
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
        same = python == PYTHON if python else code_objects.is_our_bytecode(fields)
        return CodeType(*fields) if same else code_objects.refusal(fields, python)

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            if code_objects.is_code_type_maker(module, name):
                return lambda kind: code if kind == "CodeType" else found(kind)
            return found

    return Unpickler(io.BytesIO(content)).load()
