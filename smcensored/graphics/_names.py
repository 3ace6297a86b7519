"""The words on a plot."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable

from smcensored.data.formulas.encoder import Encoder
from smcensored.data.responses import RESPONSES
from smcensored.results.censored_results import CensoredResults
from smcensored.specification.record import Specification

PREDICTIONS = {
    "sf": "Survival",
    "cdf": "Cumulative probability",
    "pdf": "Density",
    "hazard": "Hazard",
    "cumhazard": "Cumulative hazard",
    "incidence": "Cumulative incidence",
    "rmst": "Restricted mean",
    "mrl": "Mean residual life",
    "quantile": "Quantile",
}
_FACTORS = re.compile(r":(?![^[(]*[])])")  # the colons of an interaction
_VALUES = ("time", "time2", "event", "lower", "upper", "y", "values")  # keywords of a response


def text(value: object) -> str:
    """A name that matplotlib shows as it is: not as mathematics, and not hidden by a leading _."""
    shown = re.sub(r"\\?\$", r"\\$", str(value))
    return f" {shown}" if shown.startswith("_") else shown


def title(results: CensoredResults, of: str = "") -> str:
    """The model's name, with its status if it did not converge."""
    status = "" if results.converged else f" ({results.status})"
    return f"{results._fit.spec.title} {of}".strip() + status


def naming(results: CensoredResults, group: str | None) -> dict[str, str]:
    """How the legend names a fitted curve: its colour by the group, or else by the model."""
    if group is None:
        return {"label": text(f"Fitted {results._fit.spec.title}")}
    return {"label": group, "key": "Fitted"}


def _arguments(code: str) -> list[str]:
    """The arguments that hold values, in the order of the response's signature."""
    try:
        call = ast.parse(f"f({code})", mode="eval").body
    except SyntaxError:  # the names of Series, which may be any text
        return code.split(", ")
    assert isinstance(call, ast.Call)
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    return [ast.unparse(x) for x in [*call.args, *(named[k] for k in _VALUES if k in named)]]


def _bare(code: str) -> str:
    """An expression without patsy's quoting."""
    code = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", code)
    return re.sub(r"^I\(([^()]*)\)$", r"\1", code)


def _references(spec: Specification) -> dict[str, str]:
    """For each level that is set against another, as in ``arm[T.drug]``, that other."""
    out: dict[str, str] = {}
    for design in (design for design in spec.designs if isinstance(design, Encoder)):
        seen = {part for name in design.names for part in _FACTORS.split(name)}
        for term, levels in zip(design.expressions, design.levels):
            shown = [x if isinstance(x, str) else repr(x) for x in levels or ()]
            others = [x for x in shown if f"{term.code}[T.{x}]" not in seen]
            out |= {f"{term.code}[T.{x}]": others[0] for x in shown if len(others) == 1}
    return out


def term_names(spec: Specification, names: Iterable[str]) -> list[str]:
    """Coefficients as they are read: "arm: drug vs none" of ``C(arm)[T.drug]``."""
    references = _references(spec)

    def factor(code: str) -> str:
        against = f" vs {references[code]}" if code in references else ""
        code = re.sub(r"C\((\w+)(,.*)?\)(?=\[T\.)", r"\1", _bare(code))
        code = re.sub(r"\[T\.(.*)\]$", r": \1", code) + against
        return re.sub(r"Interval\(([^,]*), ([^,]*), closed='\w+'\)", r"\1 to \2", code)

    def term(name: str) -> str:
        causes = [c for c in spec.family.causes if name.startswith(f"{c}_")]
        cause = max(causes, key=len, default="")
        name = name[len(cause) + bool(cause) :]
        factors = _FACTORS.split(name) if "[T." in name else [name]
        return " \N{MULTIPLICATION SIGN} ".join(map(factor, factors)) + f" ({cause})" * bool(cause)

    return [text(term(name)) for name in names]


def response_name(results: CensoredResults) -> str:
    """The variable that is modelled: "hours" of ``Surv(hours, status)``."""
    outline = results._fit.spec.outline
    kind, _, inside = outline.response.partition("(")
    if (kind := kind.rpartition(".")[2]) in RESPONSES and inside.endswith(")"):
        names = [_bare(name) for name in _arguments(inside[:-1])] or [outline.response]
        bounds = kind == "Interval" or re.search("[\"']interval2?[\"']", inside)
        if len(names) > 1 and (bounds or (kind == "Surv" and len(names) > 2)):
            # Two ends, such as age_in and age_out, are named for what they share.
            first, second = (re.split(r"[_ .]", name) for name in names[:2])
            shared = [word for word in first if word in second and word.isalpha()]
            plain = all(re.fullmatch(r"[\w .]+", name) for name in names[:2])
            otherwise = f"Value ({names[0]} to {names[1]})" if bounds else names[1]
            names = [" ".join(shared) if shared and plain else otherwise]
    else:
        names = [_bare(outline.response)]
    return names[0] + " (days)" * outline.in_days
