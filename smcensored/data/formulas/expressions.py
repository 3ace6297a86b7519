"""One piece of Python in a formula: what it reads, and what it has learned."""

from __future__ import annotations

import ast
import re
from collections import ChainMap, Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, collecting
from smcensored.data.captured import frozen
from smcensored.data.formulas import syntax, trials
from smcensored.data.formulas.evaluation import Evaluation
from smcensored.data.formulas.namespace import BUILT_IN, RESERVED, failure
from smcensored.data.formulas.syntax import Constant, Node, Step, Variable
from smcensored.data.responses import RESPONSES
from smcensored.data.tables import other_libraries
from smcensored.data.tables.table import Table, snapshot
from smcensored.data.tables.typed import Gaps, Kind, Type

_ARRAYS = np.ndarray | pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray
_R_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": np.nan, "Inf": np.inf}


@dataclass
class Expression:
    """A term of a formula, with all that its evaluation on new rows needs.

    Attributes
    ----------
    code, python
        The term as written, and with ``Q("...")`` for each column that it names indirectly.
    types
        The type of each column that it reads.
    captured
        Copies of the caller's objects, by name.
    learned
        The state of transforms such as ``center``, by their place in ``python``.
    tries_functions
        Whether the caller's functions are run to find what they do with a gap. If not, the names
        in their code decide, as they did when the first results of format 2 were fitted.
    """

    code: str
    python: str
    types: dict[str, Type]
    captured: Mapping[str, Any]
    learned: dict[int, Any] = field(default_factory=dict)
    tries_functions: bool = True

    @classmethod
    def bind(cls, code: str, table: Table, scope: Mapping[str, Any]) -> Expression:
        """Decide which names are columns, and copy the others from ``scope``."""
        python = code
        if re.search(r"Q\(\s*[^'\"\s]|[\w\]]\s*[.\[]\s*\D", code):
            python = syntax.with_names_quoted(code, lambda x: _column_name(x, table, scope))
        root, types, captured = syntax.tree(python), {}, {}
        direct = _direct_variables(root)
        for name in root.variables:
            if name not in table and name in scope:
                value = other_libraries.native(scope[name], table.full_index)
                whole = isinstance(value, _ARRAYS) and value.shape[:1] == (len(table.full_index),)
                if whole or (name in direct and np.ndim(value)):
                    table.add(name, snapshot(value))
                elif name in direct and (callable(value) or hasattr(value, "__spec__")):
                    raise table.refuse_absent(name)  # as with ``import time``
                else:
                    captured[name] = frozen(value)
                    continue
            elif name not in table:
                if name in BUILT_IN and name not in direct and _outranks_header(name, table):
                    continue
                if name in _R_CONSTANTS and not table.offers(name):
                    captured[name] = _R_CONSTANTS[name]
                    continue
            known = table.column(name).type
            types[name] = known if name in table.matched else replace(known, outside=True)
        for name in {name for step in syntax.steps(root) for name in step.functions.values()}:
            if name not in RESERVED and callable(scope.get(name)):
                captured[name] = frozen(scope[name])
        _refuse_random_effect(root, types, table)
        return cls(code, python, types, captured)

    @property
    def root(self) -> Node:
        return syntax.tree(self.python)

    @property
    def columns(self) -> list[str]:
        """The columns that this reads."""
        return [name for name in self.root.variables if name in self.types]

    def missing(self, table: Table, fitting: bool) -> Gaps:
        """The rows in which the term has no value. A fit learns nothing from this."""
        run = self.evaluation(table) if fitting else self._on(table, self.learned)
        found = run.missing(self.root)
        if not fitting:  # a row that is left out shows as NaN, and needs no warning
            trials.warn_of_doubts(Counter({key: n for key, n in run.doubts().items() if key.kept}))
        return found

    def doubts(self, table: Table) -> Counter[trials.Doubt]:
        """The number of rows with a gap for which a function's value may be an accident."""
        if not (isinstance(self.root, Step) and self.evaluation(table).has_opaque_step(self.root)):
            return Counter()
        with collecting():
            (run := self.evaluation(table)).missing(self.root)
        return run.doubts()

    def learn(self, table: Table) -> tuple[Expression, Evaluation, Any]:
        """The term with what these rows have yet to teach it, its evaluation, and its value."""
        taught = replace(self, learned=dict(self.learned))
        run = self._on(table, taught.learned, learning=True, cautious=True)
        return taught, run, run.value(self.root)

    def evaluation(self, table: Table) -> Evaluation:
        """An evaluation on the rows of a fit, from which the term itself learns nothing."""
        return self._on(table, {}, learning=True)

    def evaluate(self, table: Table) -> tuple[Evaluation, Any]:
        """The evaluation on other rows, and its value."""
        run = self._on(table, self.learned)
        return run, run.value(self.root)

    def _on(self, table: Table, learned: dict[int, Any], **modes: bool) -> Evaluation:
        tries = self.tries_functions
        return Evaluation(table, self.types, self.captured, learned, tries_functions=tries, **modes)


def _outranks_header(name: str, table: Table) -> bool:
    """Whether a built-in name is meant, rather than a column such as "ID" for ``id``."""
    value = BUILT_IN[name]
    python = getattr(value, "__module__", "") == "builtins"
    return not (python and value not in (int, float, str, bool, object) and table.offers(name))


def _direct_variables(root: Node) -> set[str]:
    """The names that can only be columns: the whole term, or an argument that is the data."""
    nodes = [root]
    for step in syntax.steps(root):
        if step.name in ("C", *RESPONSES):
            data = (0,) if step.name == "C" else set(step.keys) - {None, 3, "type"}
            nodes += [x for key, x in zip(step.keys, step.operands) if key in data]
    return {node.name for node in nodes if isinstance(node, Variable)}


def _column_name(node: ast.expr, table: Table, scope: Mapping[str, Any]) -> Any:
    """The column meant by ``Q(variable)``, by R's ``ph.ecog``, or by ``my_dict["x"]``."""

    def compute(node: ast.expr) -> Any:
        names = ChainMap[str, Any](scope, BUILT_IN)  # type: ignore[arg-type]
        return eval(ast.unparse(node), {}, names)

    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[argument]):
            try:
                name = compute(argument)
                hash(name)
            except Exception as error:
                raise failure(ast.unparse(node), error, 'Write Q("the name").') from error
            return name
        case ast.Attribute() | ast.Subscript():
            owner: ast.expr = node
            while isinstance(owner, ast.Attribute | ast.Subscript):
                owner = owner.value
            if not isinstance(owner, ast.Name):
                return None
            code = ast.unparse(node)
            if code in table:
                return code
            if owner.id in table or owner.id in BUILT_IN:
                return None
            if owner.id not in scope:
                return code if table.offers(code) else None
            if not isinstance(other_libraries.native(scope[owner.id]), _ARRAYS):
                with suppress(Exception):  # such as an index that is a column
                    value = compute(node)
                    if isinstance(value, _ARRAYS) and len(value) == len(table.full_index):
                        table.add(code, snapshot(value))
                        return code
    return None


def _refuse_random_effect(root: Node, types: dict[str, Type], table: Table) -> None:
    """lme4's ``(1 | id)`` is valid Python, and would be a bitwise or."""
    if not (isinstance(root, Step) and root.form == "BitOr"):
        return
    left, right = root.operands
    if not isinstance(right, Variable) or right.name not in types:
        return
    column = table.column(right.name)
    flags = column.kind is Kind.BOOLEAN or (
        column.kind in (Kind.NUMBER, Kind.INTEGER) and column.values.dropna().isin([0, 1]).all()
    )
    if isinstance(left, Constant) or not flags:
        raise DataError(
            f"({root.code}) is not a random effect here. For a random intercept, use the keyword "
            f"groups={right.name!r}. There are no random slopes."
        )
