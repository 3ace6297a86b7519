"""The words on a plot."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable

from smcensored.data.formulas.encoder import Encoder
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
_LONGEST_LINE = 55  # characters
_FACTORS = re.compile(r":(?![^[(]*[])])")  # the colons of an interaction


def text(value: object) -> str:
    """A name that matplotlib shows as it is: not as mathematics, and not hidden by a leading _."""
    shown = re.sub(r"\\?\$", r"\\$", str(value))
    return f" {shown}" if shown.startswith("_") else shown


def title(results: CensoredResults, of: str = "") -> str:
    """The model's name, with its status if it did not converge."""
    status = "" if results.converged else f" ({results.status})"
    return f"{results._fit.spec.title} {of}".strip() + status


def qualified(name: str, qualifiers: list[str], given: float = -math.inf) -> str:
    """Such as "Survival, net, given survival to 5", in lines that fit along a y-axis."""
    condition = [f"given survival to {given:g}"] * bool(given > -math.inf)
    return textwrap.fill(", ".join([name, *qualifiers, *condition]), _LONGEST_LINE)


def naming(results: CensoredResults, group: str | None) -> dict[str, str]:
    """How the legend names a fitted curve: its colour by the group, or else by the model."""
    if group is None:
        return {"label": text(f"Fitted {results._fit.spec.title}")}
    return {"label": group, "key": "Fitted"}


def unquoted(code: str) -> str:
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
        code = re.sub(r"C\((\w+)(,.*)?\)(?=\[T\.)", r"\1", unquoted(code))
        code = re.sub(r"\[T\.(.*)\]$", r": \1", code) + against
        return re.sub(r"Interval\(([^,]*), ([^,]*), closed='\w+'\)", r"\1 to \2", code)

    def term(name: str) -> str:
        causes = [c for c in spec.family.causes if name.startswith(f"{c}_")]
        cause = max(causes, key=len, default="")
        name = name[len(cause) + bool(cause) :]
        factors = _FACTORS.split(name) if "[T." in name else [name]
        return " \N{MULTIPLICATION SIGN} ".join(map(factor, factors)) + f" ({cause})" * bool(cause)

    return [text(term(name)) for name in names]
