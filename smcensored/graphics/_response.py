"""The name of the response, for the label of an axis."""

from __future__ import annotations

import ast
import re

from smcensored.data.responses import RESPONSES
from smcensored.graphics._names import unquoted
from smcensored.results.censored_results import CensoredResults

_VALUES = ("time", "time2", "event", "lower", "upper", "y", "values")  # keywords of a response
# Methods that change the type of a column or mark its open ends, and so measure nothing new.
_NEUTRAL_METHODS = ("astype", "fillna", "mask", "replace", "to_numpy", "where")
# Names that say which end of an interval a column is, and not what it measures.
_END = re.compile(
    r"t?_?(l|r|u|lo|hi|lb|ub|low|high|lower|upper|left|right|min|max|start|stop|begin|end|entry"
    r"|exit|from|to|time2)|bound|limit",
    re.IGNORECASE,
)
_NAME = re.compile(r"([^\W\d][\w.]*)")


def _is_constant(node: ast.expr) -> bool:
    """Whether the code reads no column, as with ``0`` or ``-np.inf``."""
    return all(own.id in ("np", "float") for own in ast.walk(node) if isinstance(own, ast.Name))


class _Measured(ast.NodeTransformer):
    """Reduces code to what it measures: ``np.log(np.where(seen, x, np.nan))`` to ``log(x)``."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.value) in ("np", "numpy") and node.attr not in ("inf", "nan", "where"):
            return ast.Name(node.attr)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        function = ast.unparse(node.func)
        if function == "np.where":
            branches = [branch for branch in node.args[1:] if not _is_constant(branch)]
            return branches[0] if len(branches) == 1 else node
        if function == "I" and node.args:
            return node.args[0]
        if isinstance(node.func, ast.Attribute) and node.func.attr in _NEUTRAL_METHODS:
            return node.func.value
        return node


def _arguments(code: str) -> list[str]:
    """What the arguments that hold columns measure, in the order of the response's signature."""
    try:
        call = ast.parse(f"f({code})", mode="eval").body
    except SyntaxError:  # the names of Series, which may be any text
        return code.split(", ")
    if not isinstance(call, ast.Call):
        return [code]
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    nodes = [*call.args, *(named[key] for key in _VALUES if key in named)]
    return [unquoted(ast.unparse(_Measured().visit(x))) for x in nodes if not _is_constant(x)]


def _shared_words(first: str, second: str) -> str:
    """What two names have in common: "age" of age_in and age_out."""
    words, others = (re.split(r"[_ .]|(?<=[a-z])(?=[A-Z\d])", name) for name in (first, second))
    shared = (word for word in words if word in others and word.isalpha())
    return " ".join(word for word in shared if not _END.fullmatch(word))


def _name_of_bounds(lower: str, upper: str) -> str:
    """One name for the two ends of an interval, such as "log(dose)"."""
    shorter, longer = sorted([lower, upper], key=len)
    if shorter in _NAME.findall(longer):  # as with week - 1 and week
        return shorter
    if all(re.fullmatch(r"[\w .]+", end) for end in (lower, upper)):
        pieces, others = [lower], [upper]
    else:
        pieces, others = _NAME.split(lower), _NAME.split(upper)
    if len(pieces) != len(others):
        return f"Value from {lower} to {upper}"
    merged = []
    for piece, other in zip(pieces, others):
        if piece == other:
            merged.append(piece)
        elif shared := _shared_words(piece, other):
            merged.append(shared)
        elif all(_END.fullmatch(word) for word in re.split(r"[_ .]", f"{piece} {other}")):
            merged.append("value" if len(pieces) > 1 else "Value")
        else:
            return f"Value from {lower} to {upper}"
    return "".join(merged)


def _name_of_spell(start: str, stop: str) -> str:
    """The name of the clock on which (start, stop] rows are measured."""
    return _shared_words(start, stop) or ("Time" if _END.fullmatch(stop) else stop)


def response_name(results: CensoredResults) -> str:
    """The variable that is modelled: "hours" of ``Surv(hours, status)``."""
    outline = results._fit.spec.outline
    kind, _, inside = outline.response.partition("(")
    kind = kind.rpartition(".")[2]
    if kind in RESPONSES and inside.endswith(")"):
        names = _arguments(inside[:-1]) or [outline.response]
        has_bounds = kind == "Interval" or re.search("[\"']interval2?[\"']", inside)
        if has_bounds and len(names) > 1:
            name = _name_of_bounds(*names[:2])
        elif kind == "Surv" and len(names) > 2:
            name = _name_of_spell(*names[:2])
        else:
            name = "Value" if has_bounds and _END.fullmatch(names[0]) else names[0]
    else:
        is_code = results._fit.spec.formula is not None
        name = (_arguments(outline.response) if is_code else [outline.response])[0]
    return name + " (days)" * outline.in_days
