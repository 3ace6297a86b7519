"""What is read from CPython's code objects and cloudpickle's files is still where it was."""

import io
import pickle
from types import CodeType

import pytest

import smcensored as smc
from smcensored.data import captured, code_objects

OUTER = "global text"


def made(enclosed):
    def function(x, default="default text"):
        """Not a constant."""
        return [v.lower() == "literal text" for v in x.fillna(OUTER)], enclosed, default

    return function


def fields_of(function):
    """The arguments with which a pickle of a function calls ``CodeType``."""
    seen = []

    def code(*fields):
        seen.append(fields)
        return CodeType(*fields)

    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            if code_objects.is_code_type_maker(module, name):
                return lambda kind: code if kind == "CodeType" else found(kind)
            return found

    Unpickler(io.BytesIO(captured.dumps(function))).load()
    return seen[-1]


def test_names_and_constants_are_found():
    function = made("enclosed text")
    assert {"fillna", "lower", "OUTER", "=="} <= code_objects.names([function])
    found = {x for x in code_objects.constants(function) if isinstance(x, str) and " " in x}
    assert found == {"global text", "default text", "literal text", "enclosed text"}


def test_the_fields_of_pickled_code_are_where_they_are_read():
    fields = fields_of(made(None))
    assert code_objects.is_our_bytecode(fields)
    refusal = code_objects.refusal(fields, "cpython 2.7")
    assert len(refusal.co_freevars) == 1
    function = made(None)
    function.__code__ = refusal
    with pytest.raises(smc.DataError, match=r"function function .*cpython 2\.7"):
        function()
