"""Refusing new times that a term would count in another unit than it did in the fit.

New dates and timedeltas are put in the unit of the fitted column, unless that would round them.
Most terms give the same in any unit, but ``when.astype("int64")`` counts the unit's ticks.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from smcensored._errors import DataError
from smcensored.data.formulas.expressions import Expression
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Column
from smcensored.data.tables.zones import UNITS


def check_units(design: Any, table: Table) -> None:
    """Refuse the rows of ``table`` if a term of the design depends on a unit that they lack."""
    terms = [x for x in getattr(design, "expressions", ()) if isinstance(x, Expression)]
    for term in terms if len(table) else ():
        for name, known in term.types.items():
            if known.unit is None or name not in term.columns:
                continue
            times = table.column(name, known).values
            if times.dt.unit != known.unit and _counts_ticks(term, table, name, times):
                raise DataError(
                    f"{term.code} depends on the unit that '{name}' is stored in. That was "
                    f"{known.unit!r} in the fit, which cannot hold the new values exactly. Convert "
                    f"them with .dt.as_unit({known.unit!r}), or the fitted ones with "
                    f".dt.as_unit({times.dt.unit!r})."
                )


def _counts_ticks(term: Expression, table: Table, name: str, times: pd.Series) -> bool:
    """Whether the term differs between the same whole seconds, stored in two units."""
    rounded = table.replacing({name: times.dt.as_unit(UNITS[0]).array})
    results = []
    for unit in UNITS[:2]:
        types = term.types | {name: replace(term.types[name], unit=unit)}
        value = replace(term, types=types).evaluate(rounded)[1]
        if isinstance(value, Column) or not hasattr(value, "shape"):  # a column, or C() of one
            return False
        results.append(pd.DataFrame(value).to_numpy())
    first, second = results
    return not ((first == second) | pd.isna(first)).all()
