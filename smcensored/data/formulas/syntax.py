"""A term of a formula as a tree of steps, each one operation on the values of others."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

from smcensored._errors import DataError

_ACCESSORS = ("str", "dt", "cat")
_CONTAINERS = (ast.List, ast.Tuple, ast.Set, ast.Dict, ast.Slice, ast.Starred)
_OPERATIONS = (ast.Call, ast.Attribute, ast.Subscript, ast.BinOp, ast.UnaryOp, ast.Compare)
_R_SYNTAX = {
    "$": "Write the column's name alone.",
    "!": "Write ~ for R's !, inside I(...) or a call.",
    "%in%": "Write x.isin([...]).",
    "is.na": "Write x.isna().",
    "as.factor": "Write C(x).",
    "as.numeric": "Write x.astype(float).",
    "^": "For all interactions up to order 2, write (a + b) ** 2.",
}


@dataclass(frozen=True)
class Variable:
    """A column, or an object of the caller's."""

    name: Any

    @property
    def variables(self) -> tuple[Any, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Constant:
    """A literal."""

    value: Any
    variables = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One operation. ``template`` computes it from the operands, named ``_0``, ``_1``, ...

    Attributes
    ----------
    form
        The kind of syntax, such as "Call" or "Compare"; for arithmetic, the operator's name.
    name
        The function, method or attribute.
    accessor
        "str", "dt" or "cat", if the method is reached through one.
    keys
        The argument, by position or keyword, that each operand is part of. It is None for the
        object whose method is called, and outside a call.
    functions
        The functions that are called by a bare name, by their place in the text. The template
        has them as ``_f<place>``, so a column named ``C`` hides no function.
    """

    code: str
    form: str
    name: str
    accessor: str
    operands: tuple[Node, ...]
    keys: tuple[int | str | None, ...]
    functions: dict[int, str]
    template: CodeType

    @cached_property
    def variables(self) -> tuple[Any, ...]:
        """The names that this reads, at any depth."""
        return tuple(dict.fromkeys(name for x in self.operands for name in x.variables))


Node = Variable | Constant | Step


def steps(node: Node) -> Iterator[Step]:
    """Every step of a tree."""
    if isinstance(node, Step):
        yield node
        for operand in node.operands:
            yield from steps(operand)


def advice_for_r(code: str) -> str:
    """Our spelling of a piece of R in the code, if there is one."""
    joined = code.replace("% in %", "%in%")  # patsy puts spaces around each operator
    return next((f" {advice}" for piece, advice in _R_SYNTAX.items() if piece in joined), "")


def parse(code: str) -> tuple[ast.expr, set[str]]:
    """The syntax of a term, and the names that its lambdas and comprehensions bind."""
    try:
        tree = ast.parse(code.strip(), mode="eval")
        compile(tree, "<formula>", "eval")
    except (SyntaxError, ValueError) as error:
        advice = ' Write a column name that has spaces or symbols as Q("the name").'
        raise DataError(
            f"The formula term {code!r} is not Python.{advice_for_r(code) or advice}"
        ) from error
    nodes = list(ast.walk(tree))
    return tree.body, {n.arg for n in nodes if isinstance(n, ast.arg)} | {
        n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }


def variable_name(node: ast.AST, bound: set[str]) -> Any:
    """The name of a bare variable, or the one quoted by Q; otherwise None."""
    match node:
        case ast.Name(id=name) if name not in bound:
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


@lru_cache(maxsize=1024)
def tree(code: str) -> Node:
    """The steps of a term."""
    return _node(*parse(code))


def _node(node: ast.expr, bound: set[str]) -> Node:
    if (name := variable_name(node, bound)) is not None:
        return Variable(name)
    return Constant(node.value) if isinstance(node, ast.Constant) else _Splitter(bound).step(node)


class _Splitter(ast.NodeTransformer):
    """Takes the operands out of one operation, and leaves its template."""

    def __init__(self, bound: set[str]) -> None:
        self.bound = bound
        self.operands: list[Node] = []
        self.keys: list[int | str | None] = []
        self.functions: dict[int, str] = {}
        self.key: int | str | None = None
        self.whole = False  # a lambda or comprehension is one operation, on its free variables

    def step(self, node: ast.expr) -> Step:
        code, form = ast.unparse(node), type(getattr(node, "op", node)).__name__
        self.whole = not isinstance(node, _OPERATIONS)
        head = node.func if isinstance(node, ast.Call) else node
        name, accessor = getattr(head, "id", getattr(head, "attr", "")), ""
        if isinstance(head, ast.Attribute | ast.Subscript):
            owner: Any = head
            if isinstance(head.value, ast.Attribute) and head.value.attr in _ACCESSORS:
                owner, accessor = head.value, head.value.attr
            owner.value = self.visit(owner.value)
            if isinstance(head, ast.Subscript):
                head.slice = self.visit(head.slice)
        elif isinstance(node, ast.Call):
            node.func = self._callee(node.func)
        else:
            node = self._inside(node)
        if isinstance(node, ast.Call):
            for self.key, argument in enumerate(node.args):
                node.args[self.key] = self.visit(argument)
            for keyword in node.keywords:
                self.key = keyword.arg
                keyword.value = self.visit(keyword.value)
        template = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        operands, keys = tuple(self.operands), tuple(self.keys)
        return Step(code, form, name, accessor, operands, keys, self.functions, template)

    def _callee(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Name) or node.id in self.bound:
            return self.visit(node)
        self.functions[node.col_offset] = node.id
        return ast.Name(f"_f{node.col_offset}", ast.Load())

    def _inside(self, node: Any) -> Any:
        if isinstance(node, ast.JoinedStr):  # its literal parts must stay literal
            for part in node.values:
                if isinstance(part, ast.FormattedValue):
                    part.value = self.visit(part.value)
            return node
        if isinstance(node, ast.Call):
            node.func = self._callee(node.func)
            node.args = [self.visit(x) for x in node.args]
            node.keywords = [self.visit(x) for x in node.keywords]
            return node
        return self.generic_visit(node)

    def visit(self, node: Any) -> Any:
        leaf = isinstance(node, ast.Constant) or variable_name(node, self.bound) is not None
        kept = self.whole or isinstance(node, (*_CONTAINERS, ast.Name))
        if not isinstance(node, ast.expr) or (kept and not leaf):
            return self._inside(node)
        self.operands.append(_node(node, self.bound))
        self.keys.append(self.key)
        return ast.Name(f"_{len(self.operands) - 1}", ast.Load())


def with_names_quoted(code: str, name_of: Callable[[ast.expr], Any]) -> str:
    """The code with ``Q(name)`` for each outermost part to which ``name_of`` gives a name."""
    body, bound = parse(code)

    class Quoter(ast.NodeTransformer):
        def visit(self, node: Any) -> Any:
            free = not any(isinstance(n, ast.Name) and n.id in bound for n in ast.walk(node))
            if isinstance(node, ast.expr) and free and (name := name_of(node)) is not None:
                return ast.Call(ast.Name("Q", ast.Load()), [ast.Constant(name)], [])
            return self.generic_visit(node)

    return ast.unparse(Quoter().visit(body))
