"""A population's hazard by age and group."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array, Data
from smcensored.data.known import NAMED_COLUMNS, Known
from smcensored.data.tables import columns
from smcensored.data.tables.table import Table
from smcensored.distributions.forms.background import ByAge


class LifeTable:
    """A population's hazard by attained age and group, for ``background_hazard=``.

    A model reads each row's age and groups by name from its data. With arrays in place of a
    formula, give those columns as ``exog_background=``, to the model and with new rows.

    Parameters
    ----------
    data : DataFrame or dict
        A row for each age in each group. A hazard holds from its age to the next. Predictions
        carry the last one on for ever.
    age, hazard : str
        The columns of the ages, and of the hazards per unit of age.
    by : str or list of str, optional
        The columns of the groups, such as "sex". The model's data have them too.
    start : str or float, optional
        The column of the model's data that has each row's age at time 0; by default it is named
        as ``age`` is. Give 0 if the response is itself the age.
    unit : float, optional
        One unit of age on the scale of the response: 365.25 if ages are in years and times in
        days. By default 1, and 365.25 if the response is a timedelta.

    Examples
    --------
    >>> rates = {"age": [60, 70, 80], "hazard": [0.01, 0.03, 0.08]}
    >>> LifeTable(rates, unit=12)  # for times in months
    <LifeTable: ages 60 to 80>
    """

    __module__ = "smcensored"

    def __init__(
        self,
        data: Data,
        age: str = "age",
        hazard: str = "hazard",
        by: str | Sequence[str] = (),
        *,
        start: str | float | None = None,
        unit: float | None = None,
    ) -> None:
        table, by = Table(data), [by] if isinstance(by, str) else list(by or ())
        if unit is not None and not 0 < unit < np.inf:
            raise ValueError(f"unit={unit!r} must be positive.")
        read = {}
        for name in (age, hazard, *by):
            column = table.column(name)
            if column.gaps is not None:
                column.source.refuse(column.gaps, "is missing", "A life table has no gaps.")
            read[name] = column.raw.to_numpy() if name in by else Known(name).encode(table)[:, 0]
        cells = pd.DataFrame(read).set_index([*by, age])[hazard]
        columns.Source(age, table.index).check(
            cells.index.duplicated(), "is repeated", "Name the columns of the groups as by=."
        )
        levels = [sorted(pd.unique(read[name]).tolist()) for name in (*by, age)]
        rates = cells.reindex(pd.MultiIndex.from_product(levels) if by else levels[0])
        if rates.isna().any():
            cell = rates.index[rates.isna()].tolist()[0]
            raise DataError(f"The life table lacks {[*by, age]} = {cell}.")
        self._ages, widths = np.array(levels[-1]), np.diff(levels[-1])
        # Bands may widen with age, as in an abridged table. One that narrows again is a gap.
        if len(gaps := np.flatnonzero(widths[1:] < 0.99 * widths[:-1])):
            low, high = self._ages[gaps[0] : gaps[0] + 2]
            raise DataError(f"The life table lacks the ages between {low:g} and {high:g}.")
        self._rates = rates.to_numpy().reshape([len(level) for level in levels])
        self._groups = dict(zip(by, levels))
        self._start, self._unit = age if start is None else start, unit

    def __repr__(self) -> str:
        groups = f", by {', '.join(self._groups)}" if self._groups else ""
        return f"<LifeTable: ages {self._ages[0]:g} to {self._ages[-1]:g}{groups}>"

    def _for(self, in_days: bool) -> LifeTable:
        """The table with its unit settled."""
        other = copy(self)
        other._unit = self._unit or (365.25 if in_days else 1.0)
        return other

    @property
    def _background(self) -> ByAge:
        return ByAge(self._ages, self._rates, self._unit or 1.0)

    def _designs(self) -> list[Known]:
        """What is read of each row, in the order that ``ByAge`` takes it."""
        start, least = self._start, float(self._ages[0])
        age = (
            Known(start, None, least)
            if isinstance(start, str)
            else Known("start", None, least, start)
        )
        return [age, *(Known(name, levels) for name, levels in self._groups.items())]

    def _require_columns(self, table: Table) -> None:
        """Explain how the ages and the groups are given with arrays, if the table lacks them."""
        needed = [design.column for design in self._designs() if design.value is None]
        if not all(table.offers(name) for name in needed):
            raise DataError(
                f"The life table reads the columns {needed} of each row. With arrays, give them "
                f"as {NAMED_COLUMNS}=, a DataFrame or a dict."
            )

    def _check_ages(self, start: Array, exits: Array, index: pd.Index) -> None:
        """Refuse rows that are followed past the last band, were it as wide as the one before."""
        ages, attained = self._ages, start + exits / self._background.unit
        oldest = 2 * ages[-1] - ages[-2] if len(ages) > 1 else np.inf
        columns.Source("The attained age", index).check(
            attained > oldest,
            f"is past the life table, which ends at {oldest:g},",
            "Add a row for the last ages, or give LifeTable(unit=) if times are not in years.",
            attained,
        )
