"""One piece of Python in a formula: what it reads, how it is evaluated, what it has learned."""

from __future__ import annotations

import ast
import builtins
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from smcensored._errors import DataError
from smcensored.data.columns import Source
from smcensored.data.responses import RESPONSES
from smcensored.data.table import Table, unmasked

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_RESERVED = {"C": _PATSY["C"], "I": _PATSY["I"], **RESPONSES}
_FALLBACK = ChainMap(_PATSY, {"np": np, "pd": pd}, vars(builtins))
# Arguments in which an empty cell is an open side, not a missing value.
_OPEN = {"Interval": {0, 1, "lower", "upper"}, "Tobit": {1, 2, "left", "right"}}

_FROM_R = {
    "strata": " Give the spread a formula of its own, such as shape='~ group'.",
    "offset": " Use the keyword offset=.",
    "cluster": " Use fit(cov_type='cluster', cov_kwds={'groups': ...}).",
    "factor": " Write C(...).",
    "log": " Write np.log(...).",
}
_KNOTS = "a value is outside its knots. Fit with wider lower_bound= and upper_bound=, or use cr()."


class _Code(ast.NodeTransformer):
    """Compiled code whose variables and called names are slots, filled at each evaluation.

    Calls are looked up apart from variables, so a column named ``C`` hides no function.
    ``variables`` are (name, use): "raw" for a whole argument of a response, "labels" for the
    first argument of ``C``, "whole" for the entire expression, and "value" otherwise.
    """

    def __init__(self, code: str) -> None:
        try:
            tree = ast.parse(code.strip(), mode="eval")
        except SyntaxError as error:
            raise DataError(
                f"The formula term {code!r} is not Python. Write a column name that has spaces "
                'or symbols as Q("the name").'
            ) from error
        self.variables: list[tuple[str, str]] = []
        self.calls: list[str] = []
        self.open_slots: set[int] = set()
        self.has_text = False
        self._bound = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        tree.body = self._argument(tree.body, "whole")
        self.compiled = compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def _argument(self, node: ast.expr, use: str) -> Any:
        name = None
        if isinstance(node, ast.Name) and node.id not in self._bound:
            name = node.id
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            name = getattr(node.args[0], "value", None)
        if name is None:
            return node if isinstance(node, ast.Name) else self.visit(node)
        self.variables.append((name, use))
        return ast.Name(f"_variable{len(self.variables) - 1}", ast.Load())

    def visit_Name(self, node: ast.Name) -> Any:
        return self._argument(node, "value")

    def visit_Constant(self, node: ast.Constant) -> Any:
        self.has_text |= isinstance(node.value, str)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        self.has_text |= node.attr == "str"
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        called = getattr(node.func, "id", getattr(node.func, "attr", ""))
        if called == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._argument(node, "value")
        if isinstance(node.func, ast.Name) and called not in self._bound:
            self.calls.append(called)
            node.func = ast.Name(f"_call{len(self.calls) - 1}", ast.Load())
        else:
            node.func = self.visit(node.func)
        opens = _OPEN.get(called, set())
        if any(getattr(n, "value", None) == "interval2" for n in ast.walk(node)):
            opens = {0, 1, "time", "time2"}

        def argument(key: Any, value: ast.expr) -> Any:
            if called in RESPONSES and key in ("type", 3):
                return value if isinstance(value, ast.Constant) else self.visit(value)
            labels = called == "C" and key == 0
            first = len(self.variables)
            out = self._argument(
                value, "raw" if called in RESPONSES else "labels" if labels else "value"
            )
            # With two columns, as in np.where(event, time, np.inf), a gap is a missing value.
            if key in opens and len({n for n, _ in self.variables[first:]} - {"np", "pd"}) == 1:
                self.open_slots.update(range(first, len(self.variables)))
            return out

        node.args = [argument(i, value) for i, value in enumerate(node.args)]
        for keyword in node.keywords:
            keyword.value = argument(keyword.arg, keyword.value)
        return node


_compile = lru_cache(maxsize=1024)(_Code)


class Expression:
    """A term of a formula, bound to what it needs from outside the data.

    ``reads`` says how each variable slot that is a column is cleaned, ``captured`` holds the
    outside objects by name, and ``learned`` the state of transforms such as ``center`` by call
    slot. These three and the code are all that prediction needs.
    """

    def __init__(
        self,
        code: str,
        reads: dict[int, str] | None = None,
        captured: Mapping[str, Any] | None = None,
        learned: dict[int, Any] | None = None,
    ) -> None:
        self.code = code
        self.reads = reads or {}
        self.captured = {} if captured is None else captured
        self.learned = learned or {}

    @classmethod
    def bind(
        cls, code: str, table: Table, scope: Mapping[str, Any], response: bool = False
    ) -> Expression:
        """Decide which names are columns, and capture the others from ``scope``."""
        parsed, reads, captured = _compile(code), {}, {}
        for slot, (name, use) in enumerate(parsed.variables):
            if name not in table:
                if name not in scope:
                    if name not in _FALLBACK or use != "value":
                        table.column(name)
                    continue
                value = scope[name]
                arraylike = isinstance(
                    value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical
                )
                if use == "value" or np.ndim(value) == 0:
                    whole = arraylike and value.shape[:1] == (len(table.full_index),)
                    if not whole:
                        captured[name] = value
                        continue
                table.add(name, value)
            if use == "raw" or (response and use == "whole"):
                reads[slot] = "raw"
            elif use == "labels" or (parsed.has_text and use == "value"):
                text = table.column(name).dtype.kind == "O"
                reads[slot] = "labels" if text else "numbers"
            else:
                labelled = getattr(table.column(name, "either"), "dtype", None) == "category"
                reads[slot] = "labels" if labelled else "numbers"
                table.alias(name, "either", reads[slot])
        for name in parsed.calls:
            if name not in _RESERVED and callable(scope.get(name)):
                captured[name] = scope[name]
        return cls(code, reads, captured)

    @property
    def columns(self) -> list[str]:
        """The columns that this reads."""
        return [_compile(self.code).variables[slot][0] for slot in self.reads]

    @property
    def bare(self) -> bool:
        """Whether this is only a column, or ``C`` of one."""
        parsed = _compile(self.code)
        return [use for _, use in parsed.variables] in (["whole"], ["labels"])

    def note_missing(self, table: Table) -> None:
        """Mark the rows where a column that this reads is missing."""
        parsed = _compile(self.code)
        for slot, read in self.reads.items():
            if slot not in parsed.open_slots:
                name = parsed.variables[slot][0]
                table.note_missing(name, table.column(name, read))

    def evaluate(self, table: Table) -> Any:
        """The value on the kept rows. The first evaluation teaches the stateful transforms."""
        parsed = _compile(self.code)
        space: dict[str, Any] = {}
        for slot, (name, use) in enumerate(parsed.variables):
            if slot not in self.reads:
                value = self._outside(name)
            else:
                value = table.column(name, self.reads[slot])
                if self.reads[slot] != "raw":
                    value = unmasked(value)
                    if use == "value" and _made_categorical(value, table.column(name)):
                        value = value.astype(object)
            if use == "whole":
                return value
            space[f"_variable{slot}"] = value
        for slot, name in enumerate(parsed.calls):
            space[f"_call{slot}"] = self._function(slot, name)
        guards = self._guard_open_sides(parsed, table, space)
        try:
            value = eval(parsed.compiled, space)
        except DataError:
            raise
        except Exception as error:
            advice = _KNOTS if "outermost knots" in str(error) else repr(error)
            raise DataError(f"The formula term {self.code!r} failed: {advice}") from error
        guards()
        return value

    def _guard_open_sides(
        self, parsed: _Code, table: Table, space: dict[str, Any]
    ) -> Callable[[], None]:
        """The log of a negative bound is NaN, which would pass for an open side."""
        slots = [s for s in parsed.open_slots if self.reads.get(s) == "numbers"]

        def check() -> None:
            if not slots:
                return
            invalid: list[Any] = []
            with np.errstate(invalid="call", call=lambda *_: invalid.append(1)):
                eval(parsed.compiled, space)
            for slot in slots if invalid else []:
                values = space[f"_variable{slot}"]
                Source(parsed.variables[slot][0], table.index).check(
                    np.asarray((values < 0) & np.isfinite(values)),
                    f"makes {self.code} undefined",
                    "Correct the values, or leave them empty for an open side.",
                    values,
                )

        return check

    def _outside(self, name: str) -> Any:
        if name in self.captured:
            return self.captured[name]
        if name not in _FALLBACK:
            raise DataError(
                f"The formula uses {name!r}, which is not defined.{_FROM_R.get(name, '')}"
            )
        return _FALLBACK[name]

    def _function(self, slot: int, name: str) -> Any:
        if slot in self.learned:
            return self.learned[slot].transform
        function = _RESERVED.get(name) or self._outside(name)
        if not hasattr(function, "__patsy_stateful_transform__"):
            return function

        def learn(*args: Any, **kwargs: Any) -> Any:
            transform = self.learned[slot] = function.__patsy_stateful_transform__()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            return transform.transform(*args, **kwargs)

        return learn


def _made_categorical(cleaned: Any, raw: Any) -> bool:
    return getattr(cleaned, "dtype", None) == "category" and raw.dtype != "category"
