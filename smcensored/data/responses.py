"""The ways to write a censored response. Each comes down to an interval per row."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice
from smcensored._types import Array
from smcensored.data import columns, text
from smcensored.data.columns import Source

_CENSORED_TEXT = "For text such as '12+' or '<0.5', write Censored(column)."


class Response:
    """Bounds ``lower`` and ``upper`` for each row: equal if exact, NaN if missing."""

    lower: Array
    upper: Array
    entry: Array | None = None

    def __init__(self, **arguments: Any) -> None:
        self._sources = {key: Source.of(value, key) for key, value in arguments.items()}
        sized = [value for value in arguments.values() if np.ndim(value)]
        if not sized:
            raise DataError(f"{type(self).__name__} needs a column, not a single value.")
        self.index = next((x.index for x in sized if isinstance(x, pd.Series)), None)
        self.in_days = any(columns.is_duration(x) for x in sized)
        self.name = ", ".join(
            s.name for s, x in zip(self._sources.values(), arguments.values()) if np.ndim(x)
        )
        self._size = len(sized[0] if self.index is None else self.index)

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"<{type(self).__name__}({self.name}): {len(self):,} rows>"

    def _read(self, key: str, values: Any, reader: Callable[..., Array] | None = None) -> Array:
        source = Source(self._sources[key].name, self.index)
        values = columns.align(values, self.index, self._size, source.name)
        out = reader(values, source) if reader else columns.numbers(values, source, _CENSORED_TEXT)
        if not reader and self.in_days and not columns.is_duration(values):
            source.check(
                np.isfinite(out) & (out != 0),
                "is a plain number beside a timedelta",
                "Give all the times as timedeltas, or all as numbers in one unit.",
            )
        return out if out.ndim else np.full(self._size, out)

    def _finite(self, key: str, values: Any) -> Array:
        out = self._read(key, values)
        Source(self._sources[key].name, self.index).check(
            np.isinf(out), "is infinite", "Give the last time seen, as a censored value.", out
        )
        return out

    def _set_interval(self, lower: Array, upper: Array) -> None:
        missing = np.isnan(lower) & np.isnan(upper)
        self.lower = np.where(np.isnan(lower) & ~missing, -np.inf, lower)
        self.upper = np.where(np.isnan(upper) & ~missing, np.inf, upper)
        bad = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if bad.any():
            Source(self.name, self.index).refuse(
                bad,
                "has a lower bound above the upper one (lower > upper), or at infinity,",
                "Check the order of the columns; leave a bound empty for an open side.",
                [f"{a:g} to {b:g}" for a, b in zip(lower, upper)],
            )


class Exact(Response):
    """A bare column: every value is observed."""

    def __init__(self, y: Any) -> None:
        super().__init__(y=y)
        self.lower = self.upper = self._finite("y", y).copy()


class Surv(Response):
    """A time and whether the event was seen, as in R's survival package.

    Parameters
    ----------
    time : array_like
        The time of the event or of censoring. With three arguments, the time of entry.
    time2 : array_like, optional
        With two arguments, the event indicator, or the upper bound if ``type="interval2"``.
        With three, the time of exit.
    event : array_like, optional
        1, True or "yes" where the event was seen; 0, False or "no" where the row is censored.
        Without it every event was seen.
    type : {"right", "left", "interval2", "counting"}, optional
        The side on which rows are censored; "right" by default. "interval2" is the same as
        `Interval`, and "counting" names the three-argument form.

    Examples
    --------
    >>> Surv([5, 8], [1, 0]).upper
    array([ 5., inf])
    """

    __module__ = "smcensored"

    def __init__(
        self, time: Any, time2: Any = None, event: Any = None, type: str | None = None
    ) -> None:
        if type is not None:
            check_choice("type", type, ["right", "left", "interval2", "counting"])
        if type == "interval2":
            if time2 is None or event is not None:
                raise TypeError("Surv(..., type='interval2') takes a lower and an upper bound.")
            super().__init__(time=time, time2=time2)
            self._set_interval(self._read("time", time), self._read("time2", time2))
            return
        if time2 is not None and event is not None:
            super().__init__(entry=time, time=time2, event=event)
            self.entry, time = self._read("entry", time).copy(), time2
        elif type == "counting":
            raise TypeError("Surv(..., type='counting') takes entry, exit and event.")
        else:
            event = next((x for x in (event, time2) if x is not None), True)
            super().__init__(time=time, event=event)
        times, seen = self._finite("time", time), self._read("event", event, columns.flags)
        times = times + 0 * seen  # a copy, missing where the indicator is
        with np.errstate(divide="ignore"):
            reach = 1 / seen - 1  # 0 or inf, without a branch per row
        self.lower, self.upper = (
            (times - reach, times) if type == "left" else (times, times + reach)
        )


class Interval(Response):
    """A value known to lie in (lower, upper].

    Parameters
    ----------
    lower, upper : array_like
        Equal bounds are an exact value. An empty or infinite bound is an open side, and so is
        ``lower = 0`` for a positive family. A row with both bounds empty is missing.
    """

    __module__ = "smcensored"

    def __init__(self, lower: Any, upper: Any) -> None:
        super().__init__(lower=lower, upper=upper)
        self._set_interval(self._read("lower", lower), self._read("upper", upper))


class Tobit(Response):
    """A value that is censored where it reaches a limit.

    Parameters
    ----------
    y : array_like
        The recorded values. One at or past a limit is censored at that limit.
    left, right : float or array_like or None
        The limits, for all rows or for each. None or an empty cell is no limit.
    """

    __module__ = "smcensored"

    def __init__(self, y: Any, left: Any = 0, right: Any = None) -> None:
        left, right = (np.nan if limit is None else limit for limit in (left, right))
        super().__init__(y=y, left=left, right=right)
        y, left, right = self._finite("y", y), self._read("left", left), self._read("right", right)
        Source(self.name, self.index).check(
            left >= right,
            "has a left limit at or above the right one",
            "The left limit is 0 unless given; write left=None for none.",
        )
        below, above = y <= left, y >= right
        self.lower = np.where(below, -np.inf, np.where(above, right, y))
        self.upper = np.where(above, np.inf, np.where(below, left, y))


class Censored(Response):
    """Censored values as people type them.

    Parameters
    ----------
    values : array_like
        Numbers, or text such as ``12`` (exact), ``12+`` or ``>135`` (right-censored), ``<0.5``
        (left-censored), and ``35-45``, ``35 to 45`` or ``(35, 45]`` (an interval). A blank is
        missing. Anything else is refused; no cell is evaluated as code.
    """

    __module__ = "smcensored"

    def __init__(self, values: Any) -> None:
        super().__init__(values=values)
        source = self._sources["values"]
        values = columns.one_dimensional(values, source)
        codes, cells = columns.distinct(values)
        bounds = [self._bounds(cell, source) for cell in cells]
        source.check(
            np.array([b is None for b in bounds] + [False])[codes],
            "cannot be read as a censored value",
            "Write 12, 12+, <0.5, >135, 35-45 or (35, 45], with the smaller bound first, a point "
            "as the decimal mark and no comma between thousands.",
            values,
        )
        table = np.array([*bounds, (np.nan, np.nan)], dtype=float)
        self.lower, self.upper = table[codes, 0], table[codes, 1]

    @staticmethod
    def _bounds(cell: Any, source: Source) -> tuple[float, float] | None:
        if isinstance(cell, pd.Interval):
            cell = f"({cell.left}, {cell.right}]"
        elif columns.is_duration([cell]):
            cell = float(columns.numbers(cell, source))
        return text.parse(str(cell))


RESPONSES = {cls.__name__: cls for cls in (Surv, Interval, Tobit, Censored)}
