"""The terms of a formula whose columns are a basis: those of a spline or of a polynomial.

Such columns describe one curve together. None of them can change while the others stay as they
are, so the coefficient of one is not the effect of anything.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from smcensored.data.formulas.encoder import Encoder
from smcensored.data.formulas.expressions import Expression

# patsy's splines, numpy's polynomials, and the usual names of a user's own.
_BASIS_FUNCTION = re.compile(r"bs|cr|cc|te|ns|rcs|\w*(spline|poly|basis|vander)\w*", re.IGNORECASE)
_POWER = re.compile(r"\*\*\s*[2-9]|\b(square|power|pow)\s*\(")


class Basis(NamedTuple):
    """A spline or a polynomial in a design."""

    code: str  # as the formula has it, such as "bs(age, df=4)" or "age + I(age ** 2)"
    variables: list[str]  # the columns of the data that it is a function of
    columns: list[str]  # its columns in the design, with those of its interactions


def _is_basis(encoder: Encoder, expression: Expression, levels: list[object] | None) -> bool:
    """Whether one expression gives all the columns of a basis."""
    if levels is not None:  # patsy's polynomial contrasts begin with a column of this name
        return any(f"{expression.code}.Linear" in name for name in encoder.names)
    several = any(f"{expression.code}[1]" in name for name in encoder.names)
    calls = re.findall(r"(\w+)\s*\(", expression.code)
    return several and any(map(_BASIS_FUNCTION.fullmatch, calls))


def _written_polynomials(encoder: Encoder) -> list[list[Expression]]:
    """The expressions of each polynomial that is written out, as in ``x + I(x ** 2)``."""
    of_variable: dict[str, list[Expression]] = {}
    for expression, levels in zip(encoder.expressions, encoder.levels):
        if levels is None and len(set(expression.columns)) == 1:
            of_variable.setdefault(expression.columns[0], []).append(expression)
    return [
        expressions
        for expressions in of_variable.values()
        if len(expressions) > 1 and any(_POWER.search(own.code) for own in expressions)
    ]


def bases_in(encoder: Encoder) -> list[Basis]:
    """The splines and polynomials among the terms of one formula."""
    pairs = zip(encoder.expressions, encoder.levels)
    whole = [[expression] for expression, levels in pairs if _is_basis(encoder, expression, levels)]
    bases = []
    for expressions in [*whole, *_written_polynomials(encoder)]:
        codes = [expression.code for expression in expressions]
        spans = [encoder.spans[":".join(term)] for term in encoder.terms if set(codes) & set(term)]
        columns = [name for span in spans for name in encoder.names[slice(*span)]]
        variables = list(dict.fromkeys(expressions[0].columns))
        bases.append(Basis(" + ".join(codes), variables, columns))
    return bases
