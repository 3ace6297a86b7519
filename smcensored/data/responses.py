"""The ways to write a censored response. Each comes down to an interval per row."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, TobitLimitWarning, check_choice, warn
from smcensored._types import Array
from smcensored.data import event_names, library_internals
from smcensored.data.rows import EXACT, LEFT, OPEN, RIGHT, kinds
from smcensored.data.tables import columns, text
from smcensored.data.tables.columns import Source

_CENSORED_TEXT = "For text such as '12+' or '<0.5', write Censored(column)."


class Response:
    """Bounds ``lower`` and ``upper`` for each row: equal if exact, NaN if missing."""

    lower: Array
    upper: Array
    entry: Array | None = None
    _strict: Array | None = None  # left-censored rows that lie below their limit, not at it
    _left: Array | None = None  # a Tobit's limits; NaN for none
    _right: Array | None = None
    _filled: Array | None = None  # rows with a value in some argument
    _stated: Array | None = None  # the kind that the event gives a row with no time

    def __init__(self, **arguments: Any) -> None:
        self._sources = {key: Source.of(value, key) for key, value in arguments.items()}
        cells = {k: columns.one_dimensional(x, self._sources[k]) for k, x in arguments.items()}
        sized = [x for x in cells.values() if x.ndim]
        if not sized:
            raise DataError(f"{type(self).__name__} needs a column, not a single value.")
        self.index = next((x.index for x in arguments.values() if isinstance(x, pd.Series)), None)
        self.in_days = any(columns.is_duration(x) for x in sized)
        self.name = ", ".join(self._sources[key].name for key, x in cells.items() if x.ndim)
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
        if not out.ndim:
            return np.full(self._size, out)
        self._filled = out == out if self._filled is None else self._filled | (out == out)
        return out

    def _finite(self, key: str, values: Any) -> Array:
        out = self._read(key, values)
        self._refuse_infinite(key, out)
        return out

    def _refuse_infinite(self, key: str, values: Array) -> None:
        Source(self._sources[key].name, self.index).check(
            np.isinf(values), "is infinite", "Give the last time seen, as a censored value.", values
        )

    def _take(self, rows: Array | None) -> "Response":
        out = copy(self)
        for name in ("lower", "upper", "entry", "_strict", "_filled", "_stated", "_left", "_right"):
            if rows is not None and getattr(self, name) is not None:
                setattr(out, name, getattr(self, name)[rows])
        return out

    def _kinds(self) -> Array:
        """The kind of each row as far as it is known, and otherwise OPEN."""
        stated = OPEN if self._stated is None else self._stated
        return np.where(np.isnan(self.lower), stated, kinds(self.lower, self.upper))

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
    type : {"right", "left", "interval2", "interval", "counting"}, optional
        The side on which rows are censored; "right" by default. "interval2" is the same as
        `Interval`, and "counting" names the three-argument form. With "interval", ``event`` is 0
        for right-censored at ``time``, 1 for exact, 2 for left-censored, and 3 for (time, time2].

    Warns
    -----
    EventCodingWarning
        If ``event`` is a column with a name such as ``CNSR``, ``censored`` or ``alive``, in which 1
        usually marks a censored row. Say which code is the event: ``Surv(AVAL, CNSR == 0)``.

    Notes
    -----
    In a formula, these events give an `EventCodingWarning` too:

    - A test such as ``status != "censored"`` that has the same outcome for every status. The label
      is probably not the one in the data.
    - A test that puts blank cells, or text such as ``NA``, with one of the labels. They may be a
      missing status. A laboratory's ``remark != "<"`` gives no warning.
    - ``status.map({...}).fillna(0)``, where ``status`` has missing values and also a label for
      censored rows. The default then fills a missing status too. To mean that, fill the column
      first: ``status.fillna("alive")``.

    Outside a formula only the name of a Series is checked, and a comparison such as ``data.cens ==
    1`` avoids the warning. A cast such as ``data.CNSR.astype(bool)`` is warned of only if it is
    written inside the call of `Surv`.

    References
    ----------
    Therneau and Grambsch (2000). Modeling Survival Data: Extending the Cox Model. Springer.

    Examples
    --------
    >>> import smcensored as smc
    >>> smc.Surv([5, 8], [1, 0]).upper
    array([ 5., inf])

    In a formula, here with a time of entry:

    >>> rows = smc.datasets.load("heart")
    >>> model = smc.Weibull.from_formula("Surv(start, stop, event) ~ transplant", rows)
    >>> model.nobs
    172
    """

    __module__ = "smcensored"

    def __init__(
        self, time: Any, time2: Any = None, event: Any = None, type: str | None = None
    ) -> None:
        if type is not None:
            check_choice("type", type, ["right", "left", "interval2", "interval", "counting"])
        if type == "interval":
            if time2 is None or event is None:
                raise TypeError(
                    "Surv(..., type='interval') takes two times and a code. For bounds alone, "
                    "write Interval(lower, upper)."
                )
            super().__init__(time=time, time2=time2, event=event)
            self._decode(
                self._finite("time", time), self._read("time2", time2), self._read("event", event)
            )
            return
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
        call = event_names.current_call(self.entry is not None, type)
        times = self._finite("time", time)
        seen = self._read("event", event, partial(event_names.read, call=call))
        event_names.check_name(event, self._sources["event"], call)
        if np.isnan(times.sum()):
            censored = LEFT if type == "left" else RIGHT
            self._stated = np.select([seen == 1, seen == 0], [EXACT, censored], OPEN)
        times = times + 0 * seen  # a copy, missing where the indicator is
        with np.errstate(divide="ignore"):
            reach = 1 / seen - 1  # 0 or inf, without a branch per row
        if type == "left":
            self.lower, self.upper, self._strict = times - reach, times, seen == 0
        else:
            self.lower, self.upper = times, times + reach

    def _decode(self, time: Array, time2: Array, code: Array) -> None:
        Source(self._sources["event"].name, self.index).check(
            ~np.isin(code, range(4)) & ~np.isnan(code),
            "is not 0, 1, 2 or 3",
            "They mean right-censored, exact, left-censored and an interval.",
            code,
        )
        known = ~np.isnan(time + code) & ((code != 3) | ~np.isnan(time2))
        lower = np.where(code == 2, -np.inf, time)
        upper = np.select([code == 0, code == 3], [np.inf, time2], time)
        self._set_interval(np.where(known, lower, np.nan), np.where(known, upper, np.nan))


class Interval(Response):
    """A value known to lie in (lower, upper].

    Parameters
    ----------
    lower, upper : array_like
        Equal bounds are an exact value. An empty or infinite bound is an open side, and so is
        ``lower = 0`` for a positive family. A row with both bounds empty is missing.

    References
    ----------
    Sun (2006). The Statistical Analysis of Interval-censored Failure Time Data. Springer.

    Examples
    --------
    >>> import smcensored as smc
    >>> response = smc.Interval([3, 2, None, 6], [3, 5, 4, None])  # exact, interval, left, right
    >>> response.lower
    array([  3.,   2., -inf,   6.])
    >>> response.upper
    array([ 3.,  5.,  4., inf])
    """

    __module__ = "smcensored"

    def __init__(self, lower: Any, upper: Any) -> None:
        super().__init__(lower=lower, upper=upper)
        self._set_interval(self._read("lower", lower), self._read("upper", upper))


class _Default(int):
    """A number that the caller did not give."""


_ZERO = _Default()


class Tobit(Response):
    """A value that is censored where it reaches a limit.

    Parameters
    ----------
    y : array_like
        The recorded values. One at or past a limit is censored at that limit.
    left, right : float or array_like or None
        The limits, for all rows or for each. None or an empty cell is no limit.

    Warns
    -----
    TobitLimitWarning
        If only ``right`` is given, and negative values are censored at the default ``left`` of 0.

    References
    ----------
    Tobin (1958). Estimation of relationships for limited dependent variables. Econometrica 26,
    24-36.

    Examples
    --------
    >>> import smcensored as smc
    >>> response = smc.Tobit([0, 42, 100], left=0, right=100)
    >>> response.lower
    array([-inf,  42., 100.])
    >>> response.upper
    array([ 0., 42., inf])
    """

    __module__ = "smcensored"

    def __init__(self, y: Any, left: Any = _ZERO, right: Any = None) -> None:
        only_right = left is _ZERO and right is not None
        left, right = (np.nan if limit is None else limit for limit in (left, right))
        super().__init__(y=y, left=left, right=right)
        y, left, right = self._read("y", y), self._read("left", left), self._read("right", right)
        Source(self.name, self.index).check(
            left >= right,
            "has a left limit at or above the right one",
            "The left limit is 0 unless given; write left=None for none.",
        )
        below, above, self._left, self._right = y <= left, y >= right, left, right
        self.lower = np.where(below, -np.inf, np.where(above, right, y))
        self.upper = np.where(above, np.inf, np.where(below, left, y))
        self._refuse_infinite("y", np.where(below, left, np.where(above, right, y)))
        if only_right and (negative := np.count_nonzero(y < 0)):
            warn(
                f"{negative:,} negative values of '{self._sources['y'].name}' are censored at 0, "
                "the default left limit. Write left=None for no left limit, or left=0 to keep it.",
                TobitLimitWarning,
            )


class Censored(Response):
    """Censored values as people type them.

    Parameters
    ----------
    values : array_like
        Numbers, or text such as ``12`` (exact), ``12+`` or ``>135`` (right-censored), ``<0.5``
        (left-censored), and ``35-45``, ``35 to 45`` or ``(35, 45]`` (an interval). A blank is
        missing. ``0.5 U`` is ``<0.5``. Anything else is refused; no cell is evaluated as code.
    limit : float or array_like, optional
        The detection limit, for all rows or for each. A non-detect that states none, such as
        ``ND``, ``BDL`` or ``<LOD``, is left-censored there.

    Notes
    -----
    The digits may be those of any script. In the nonparametric estimates, ``<1`` and a non-detect
    lie below their limit, as a censored row of ``Surv(type="left")`` does, while ``<=1`` may lie on
    it.

    References
    ----------
    Helsel (2012). Statistics for Censored Environmental Data Using Minitab and R, 2nd edition.
    Wiley.

    Examples
    --------
    >>> import smcensored as smc
    >>> response = smc.Censored(["1.2", "<0.5", "ND"], limit=0.1)
    >>> response.lower
    array([ 1.2, -inf, -inf])
    >>> response.upper
    array([1.2, 0.5, 0.1])
    """

    __module__ = "smcensored"

    def __init__(self, values: Any, limit: Any = None) -> None:
        limit = np.nan if limit is None else limit
        super().__init__(values=values, limit=limit)
        source = Source(self._sources["values"].name, self.index)
        values = columns.one_dimensional(values, source)
        if values.shape != (len(self),):
            raise DataError(f"Censored needs '{source.name}' to be a column as long as the limits.")
        limit = self._read("limit", limit)
        codes, cells = columns.distinct(values, source)
        bounds = [self._bounds(cell, source) for cell in cells]

        def rows_where(test: Callable[[str], bool]) -> Array:
            return np.array([isinstance(x, str) and test(x) for x in cells] + [False])[codes]

        undetected = rows_where(text.is_not_detected)
        source.check(
            undetected & ~np.isfinite(limit),
            "cannot be read without a detection limit",
            "If it means 'not detected', give the limit as Censored(values, limit=...), a number "
            "or a column.",
            values,
        )
        source.check(
            np.array([b is None for b in bounds] + [False])[codes] & ~undetected,
            "cannot be read as a censored value",
            "Write 12, 12+, <0.5, >135, 35-45 or (35, 45], with the smaller bound first, a point "
            "as the decimal mark and no comma between thousands.",
            values,
        )
        table = np.array([b or (np.nan, np.nan) for b in [*bounds, None]], dtype=float)
        self.lower = np.where(undetected, -np.inf, table[codes, 0])
        self.upper = np.where(undetected, limit, table[codes, 1])
        self._strict = rows_where(text.excludes_upper)

    @staticmethod
    def _bounds(cell: Any, source: Source) -> tuple[float, float] | None:
        if isinstance(cell, pd.Interval):
            cell = f"({cell.left}, {cell.right}]"
        elif columns.is_duration([cell]):
            cell = float(columns.numbers(cell, source))
        return text.parse(str(cell))


RESPONSES = {cls.__name__: cls for cls in (Surv, Interval, Tobit, Censored)}


def open_arguments(response: str, constants: list[Any]) -> set[int | str]:
    """The arguments in which an empty cell is an open side or no limit, not a missing value."""
    form = next((x for x in constants if isinstance(x, str) and response == "Surv"), response)
    opens: dict[str, set[int | str]] = {
        "Interval": {0, 1, "lower", "upper"},
        "Tobit": {1, 2, "left", "right"},
        "Censored": {1, "limit"},
        "interval2": {0, 1, "time", "time2"},
        "interval": {1, "time2"},
    }
    return opens.get(form, set())


def from_scipy(data: Any) -> Interval:
    """The bounds in scipy's ``CensoredData``."""
    exact, left, right, between = library_internals.censored_values(data)
    return Interval(
        np.concatenate([exact, np.full(len(left), -np.inf), right, between[:, 0]]),
        np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]]),
    )
