"""Terms that were saved in format 1, read as they were when their coefficients were fitted.

There, a gap in any column made the row missing, and a text column was read as "numbers" or as
"labels" for each place in which it stood. Places are numbered in the order of the syntax tree.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored.data.formulas import syntax
from smcensored.data.formulas.namespace import RESERVED, failure, outside
from smcensored.data.tables import columns, labels, typed
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Gaps


class _Slots(ast.NodeTransformer):
    def __init__(self, code: str) -> None:
        body, self.bound = syntax.parse(code)
        self.variables: list[str] = []
        self.calls: list[str] = []
        tree = ast.fix_missing_locations(ast.Expression(self.visit(body)))
        self.compiled = compile(tree, "<formula>", "eval")

    def visit(self, node: Any) -> Any:
        if (name := syntax.variable_name(node, self.bound)) is not None:
            self.variables.append(name)
            return ast.Name(f"_variable{len(self.variables) - 1}", ast.Load())
        function = getattr(node, "func", None)
        if isinstance(function, ast.Name) and function.id not in self.bound:
            self.calls.append(function.id)
            function.id = f"_call{len(self.calls) - 1}"
            self.bound.add(function.id)
        return self.generic_visit(node)


@dataclass
class Format1Expression:
    """What prediction needs of an ``Expression``."""

    code: str
    reads: dict[int, str]
    captured: Mapping[str, Any]
    learned: dict[int, Any]

    @property
    def columns(self) -> list[str]:
        return [_Slots(self.code).variables[slot] for slot in self.reads]

    def missing(self, table: Table, fitting: bool) -> Gaps:
        pairs = zip(self.columns, self.reads.values())
        return {name: typed.gaps(_read(table, name, read)) for name, read in pairs}

    def evaluate(self, table: Table) -> tuple[None, Any]:
        slots, space = _Slots(self.code), {}
        for slot, name in enumerate(slots.variables):
            space[f"_variable{slot}"] = (
                _read(table, name, self.reads[slot])
                if slot in self.reads
                else outside(name, self.captured)
            )
        for slot, name in enumerate(slots.calls):
            space[f"_call{slot}"] = (
                self.learned[slot].transform
                if slot in self.learned
                else RESERVED.get(name) or outside(name, self.captured)
            )
        try:
            return None, eval(slots.compiled, space)
        except DataError:
            raise
        except Exception as error:
            raise failure(self.code, error) from error


def _read(table: Table, name: str, read: str) -> Any:
    column = table.column(name)
    raw = column.raw
    if not isinstance(raw, pd.Series) or raw.dtype.kind in "fiubmM":
        return raw if isinstance(getattr(raw, "dtype", None), np.dtype) else typed.unmasked(raw)
    if read == "numbers":
        return pd.Series(columns.numbers(raw, column.source), raw.index)
    if column.kind is typed.Kind.BOOLEAN:
        return column.values
    if column.kind is typed.Kind.CATEGORY:
        return raw
    return raw.astype(object).map(lambda x: (labels.trim(x) or None) if isinstance(x, str) else x)
