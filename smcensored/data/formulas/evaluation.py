"""Evaluating a term, step by step, so that a gap is never mistaken for a value.

A step that handles gaps is given them. Any other is computed on the rows where its operands are
complete, and has a gap in the rest. A step that runs a function of the caller's is opaque: a
``Trial`` finds the rows with a gap that the function means to fill, and it is given those too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Number
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data import event_names
from smcensored.data.code_objects import own_code
from smcensored.data.formulas import operands, operations
from smcensored.data.formulas.namespace import BOX, RESERVED, failure, outside
from smcensored.data.formulas.syntax import Constant, Node, Step, Variable, steps
from smcensored.data.formulas.trials import Doubt, Trial
from smcensored.data.formulas.widths import check_spline
from smcensored.data.responses import RESPONSES, Response, open_arguments
from smcensored.data.tables import columns, typed
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import WRITTEN, Column, Gaps, Kind, Type, union, unmasked


class Evaluation:
    """One term on the rows of one table.

    Attributes
    ----------
    learning, cautious
        Whether these rows teach transforms such as ``center``, and whether to warn of a term
        that may not mean what it says.
    tries_functions
        As in ``Expression``.
    undefined, invalid
        The rows where a step made a NaN out of values, and those where arithmetic did, as the
        log of a negative number does.
    undecided
        The rows where the condition of a choice is missing.
    summarises, doubtful
        Whether a step reduced a column to a number, and whether one might have.
    """

    def __init__(
        self,
        table: Table,
        types: dict[str, Type],
        captured: Mapping[str, Any],
        learned: dict[int, Any],
        learning: bool = False,
        cautious: bool = False,
        tries_functions: bool = True,
    ) -> None:
        self.table, self.types, self.captured = table, types, captured
        self.learned, self.learning, self.cautious = learned, learning, cautious
        self.tries_functions = tries_functions
        self._trials: dict[Step, Trial] = {}
        self.undefined: Any = False
        self.invalid: Any = False
        self.undecided: Any = False
        self.summarises = self.doubtful = False

    def missing(self, node: Node, last: bool = True) -> Gaps:
        """The rows in which a node has no value. It computes no more than it must to know.

        Blank text is a value to a later step, and a gap if this node is the ``last``.
        """
        if not isinstance(node, Step) or not self._reads_columns(node):
            return {column.source.name: column.gaps for column in self._columns(node)}
        if node.name in RESPONSES:
            return self._missing_in_response(node)
        if node.name in ("C", "I") and node.functions:
            return self.missing(node.operands[0], last)
        if self._is_opaque(node):
            return self._missing_in_opaque(node, last)
        blank = {c.source.name: c.gaps for c in self._columns(node) if c.has_blanks}
        value: Any = None
        if blank or self._handles_gaps(node):
            value = self.value(node)
            value = value.data if isinstance(value, BOX) else value
        if isinstance(value, Response):
            return {}
        if not self._has_rows(node, value):
            return self._missing_in_operands(node)
        return {node.code: self._gaps_in(node, value, last)}

    def _gaps_in(self, step: Step, value: Any, last: bool) -> Array | None:
        """The rows in which a step's value is missing, but for those where it is undefined."""
        value = value.raw if isinstance(value, Column) else value
        if last and np.ndim(value) == 1:
            rows = Column(pd.Series(value), Source(step.code)).gaps
        else:
            rows = typed.gaps(value)
        blank = {c.source.name: c.gaps for c in self._columns(step) if c.has_blanks}
        made = self.undefined & ~union(blank, len(self.table))
        return None if rows is None else rows & ~made

    def _missing_in_operands(self, step: Step) -> Gaps:
        return {k: rows for x in step.operands for k, rows in self.missing(x, False).items()}

    def _missing_in_opaque(self, step: Step, last: bool) -> Gaps:
        """The rows for which a function of the caller's has no value.

        A column is named only if all its gaps pass on, since other terms report it by that name.
        """
        size, given = len(self.table), self._missing_in_operands(step)
        try:
            value = self.value(step)
        except DataError:  # perhaps only in a row that is dropped; if not, it fails again
            value = None
        if (trial := self._trials.get(step)) is None:
            return given
        lost = trial.incomplete & ~trial.kept & union(given, size)
        value = value.data if isinstance(value, BOX) else value
        if self._has_rows(step, value) and (own := self._gaps_in(step, value, last)) is not None:
            lost = lost | own
        found: Gaps = {k: x for k, x in given.items() if x is not None and lost[x].all()}
        return found | {step.code: lost & ~union(found, size)}

    def doubts(self) -> Counter[Doubt]:
        """Of the steps evaluated so far: the rows whose trials could not tell what is meant."""
        found: Counter[Doubt] = Counter()
        for step, trial in self._trials.items():
            for i, rows in trial.doubtful.items():
                operand = step.operands[i]
                read = tuple(name for name in operand.variables if name in self.types)
                written = getattr(operand, "code", None) or event_names.spelling(read[0])
                found[Doubt(step.code, written, read, trial.keeps_doubtful)] = int(rows.sum())
        return found

    def has_opaque_step(self, node: Node) -> bool:
        """Whether a function of the caller's is run on a column, anywhere in a node."""
        return any(self._reads_columns(x) and self._is_opaque(x) for x in steps(node))

    def _missing_in_response(self, step: Step) -> Gaps:
        constants = [self.value(x) for x in step.operands if not self._reads_columns(x)]
        opens, out = open_arguments(step.name, constants), {}
        for key, operand in zip(step.keys, step.operands):
            if key not in opens:
                out.update(self.missing(operand))
            elif isinstance(operand, Step):
                shared = {name for x in step.operands if x is not operand for name in x.variables}
                self.undecided = False
                out[operand.code] = self._not_open(operand, shared)
        return out

    def _not_open(self, bound: Node, shared: set[str]) -> Array:
        """The rows in which a bound is empty for want of something other than the bound itself.

        In ``end - start`` the bound is ``end``. In ``a * b`` it may be either, so both must be
        empty. A column that the other bound ``shared`` empties that too, and needs no rule.
        """
        size = len(self.table)
        if isinstance(bound, Step) and self._is_opaque(bound):
            return self._not_open_in_opaque(bound, shared)
        if isinstance(bound, Step) and not self._handles_gaps(bound):
            first, *others = [x for x in bound.operands if self._reads_columns(x)] or [Constant(0)]
            if not others or bound.form in ("Sub", "Div"):
                lacking = [union(self.missing(x), size) for x in others]
                return np.logical_or.reduce([self._not_open(first, shared), *lacking])
        found = self.missing(bound)
        own = [union({name: rows}, size) for name, rows in found.items() if name not in shared]
        some = np.logical_or.reduce(own) & ~np.logical_and.reduce(own)
        return some | (union(found, size) & self.undecided)

    def _not_open_in_opaque(self, bound: Step, shared: set[str]) -> Array:
        """As ``_not_open``, for a function of the caller's.

        A bound is not open for a gap in a status that the function chooses by. It is open if it
        would be empty whatever filled the gaps.
        """
        size, found = len(self.table), self.missing(bound)
        reading = [x for x in bound.operands if self._reads_columns(x)]
        empty, trial = union(found, size), self._trials.get(bound)
        if len(reading) == 1:
            return empty & self._not_open(reading[0], shared)
        given = self._missing_in_operands(bound)
        own = [union({name: rows}, size) for name, rows in given.items() if name not in shared]
        some = np.logical_or.reduce(own) & ~np.logical_and.reduce(own)
        if trial is None or not empty.any():
            return empty & some
        chooses, always_empty = trial.part_played
        return empty & ~always_empty & (some | chooses)

    def value(self, node: Node) -> Any:
        """The value of a node. A column comes as a ``Column``."""
        if isinstance(node, Constant):
            return node.value
        if isinstance(node, Variable):
            if node.name in self.types:
                return self.table.column(node.name, self.types[node.name])
            return outside(node.name, self.captured)
        callee, values = self._callee(node), []
        # Knots and levels are remembered by the call, wherever they came from.
        remembers = callee is RESERVED["C"] or hasattr(callee, "__patsy_stateful_transform__")
        for key, operand in zip(node.keys, node.operands):
            before = self.summarises
            values.append(self.value(operand))
            self.summarises = before if remembers and key != 0 else self.summarises
        rowed = [i for i, x in enumerate(values) if self._has_rows(node.operands[i], x)]
        if not rowed:
            return self._run(node, values)
        if node.name in RESPONSES:
            return self._response(node, values, rowed)
        self.doubtful |= not operations.works_row_by_row(node, callee)
        out = self._apply(node, callee, values, rowed)
        scalar = isinstance(out, Number | str | pd.Timestamp | pd.Timedelta | np.generic)
        self.summarises |= scalar and node.name not in ("len", "size", "name")
        selects = node.form in ("Attribute", "Subscript") and isinstance(out, pd.Series)
        if selects and getattr(values[0], "kind", None) is Kind.MATRIX:
            out = Column(out, Source(node.code, out.index), self.types.get(node.code))
            self.types[node.code] = out.type
        return out

    def _columns(self, node: Node) -> list[Column]:
        return [self.table.column(x, self.types[x]) for x in node.variables if x in self.types]

    def _reads_columns(self, node: Node) -> bool:
        return any(name in self.types for name in node.variables)

    def _has_rows(self, node: Node, value: Any) -> bool:
        return self._reads_columns(node) and _length(value) == len(self.table)

    def _callee(self, step: Step) -> Any:
        """The function that a step calls, unless it is a method of a column."""
        if step.form != "Call":
            return None
        if step.functions:
            return RESERVED.get(step.name) or outside(step.name, self.captured)
        if self._reads_columns(step.operands[0]):
            return None
        owner = self.value(step.operands[0])
        return getattr(owner, step.name, None) if step.name else owner

    def _handles_gaps(self, step: Step) -> bool:
        if not self.tries_functions and (functions := self._own_functions(step)):
            return operations.given_gaps_in_format_2(functions)
        return operations.handles_gaps(self._renamed(step))

    def _renamed(self, step: Step) -> Step:
        """The step under its library's name, if it calls ``np.isnan`` or the like by another."""
        if not (self.tries_functions and step.form == "Call"):
            return step
        name = operations.library_name(self._callee(step))
        return step if name in (None, step.name) else replace(step, name=name)

    def _callables(self, step: Step) -> list[Any]:
        """What a step may run: its callee, and then others such as the ``f`` of ``x.apply(f)``."""
        forms = ("Lambda", "Attribute") if self.tries_functions else ("Lambda",)
        given = [
            self.value(x)
            for x in step.operands
            if not self._reads_columns(x)
            and (isinstance(x, Variable) or getattr(x, "form", "") in forms)
        ]
        called = [self.captured.get(name) for name in step.functions.values()]
        return [self._callee(step), *called, *given]

    def _own_functions(self, step: Step) -> list[FunctionType]:
        """The Python functions of the caller's that a step runs."""
        return [f for f in map(own_code, self._callables(step)) if f]

    def _is_opaque(self, step: Step) -> bool:
        """Whether only running the step can show what it does with a gap."""
        if not self.tries_functions or step.name in (*RESERVED, "Q"):
            return False
        if step.form != "Call":
            return step.form == "ListComp"
        callee, *others = self._callables(step)
        if hasattr(callee, "__patsy_stateful_transform__"):
            return False
        if any(callee is response for response in RESPONSES.values()):  # under another name
            return True
        applies = step.name in ("map", "apply", "pipe", "transform")
        if applies and any(map(operations.library_name, others)):
            return True
        return any(map(operations.is_opaque, [callee, *others]))

    def _response(self, step: Step, values: list[Any], rowed: list[int]) -> Any:
        for i in rowed:
            if isinstance(values[i], Column):
                values[i] = values[i].raw
            else:
                self.refuse_invalid(values[i], step.code)
                if np.ndim(values[i]) == 1:
                    name = getattr(step.operands[i], "code", None)
                    values[i] = self._aligned(values[i], step.code).rename(name)
        with event_names.in_formula(step.code):
            return self._run(step, values)

    def refuse_invalid(self, value: Any, code: str) -> None:
        """A NaN that arithmetic made must not pass for a gap or for an open side."""
        if np.any(self.invalid) and (rows := typed.gaps(value)) is not None:
            Source(code, self.table.index).check(
                rows & self.invalid,
                "is undefined",
                "A log needs positive values. Correct them, or leave them empty.",
            )

    def _aligned(self, value: Any, code: str) -> pd.Series:
        index = self.table.index
        return pd.Series(columns.align(value, index, len(index), code), index)

    def _apply(self, step: Step, callee: Any, given: list[Any], rowed: list[int]) -> Any:
        functions = self._own_functions(step)
        if callee is RESERVED["I"] or callee is RESERVED["C"]:
            if isinstance(given[0], Column) and callee is RESERVED["C"]:
                given[0] = given[0].factor if given[0].kind in WRITTEN else given[0].values
            return self._run(step, given)
        opaque, handles_gaps = self._is_opaque(step), self._handles_gaps(step)
        step = self._renamed(step)
        values = operands.prepared(step, given, functions, rowed[0], self.cautious)
        if opaque:
            return self._after_trial(step, given, values, rowed)
        if step.form in operations.LOGICAL:  # a gap and False is False; a gap or True is True
            if all(map(_is_boolean, values)):
                masked = [i for i in rowed if typed.gaps(values[i]) is not None]
                for i in masked:
                    values[i] = self._aligned(values[i], step.code).astype("boolean")
                return self._run(step, values)
        elif handles_gaps:
            return self._with_gaps(step, values, rowed, bool(functions))
        return self._on_complete_rows(step, values, rowed)

    def _after_trial(
        self, step: Step, given: list[Any], values: list[Any], rowed: list[int]
    ) -> Any:
        """The value of an opaque step, on the complete rows and those whose gaps it fills.

        ``given`` are its operands as they came, and ``values`` as they were prepared.
        """
        run, functions = partial(self._run, step), self._own_functions(step)
        for i in rowed:
            if isinstance(values[i], list):
                values[i] = pd.Series(values[i], self.table.index)
        for i in rowed:
            numerals = isinstance(given[i], Column) and given[i].kind is Kind.NUMERALS
            as_numbers = numerals and values[i].dtype.kind == "f" and len(self.table)
            if as_numbers and Trial(run, values, rowed, functions).reads_as_text(i):
                values[i] = given[i].text(blanks=False)
        if step not in self._trials:
            self._trials[step] = Trial(run, values, rowed, functions).settled()
        trial = self._trials[step]
        for i in rowed:  # a function may edit its argument
            values[i] = values[i].copy() if hasattr(values[i], "copy") else values[i]
        before = self.undefined, self.invalid
        self.invalid = False
        try:
            out = self._on_complete_rows(step, values, rowed, trial.kept)
            made = self.undefined & ~np.asarray(before[0])
            if made.any() and trial.makes_gaps(made, bool(np.any(self.invalid))):
                self.undefined, self.invalid = before
        finally:
            self.invalid = self.invalid | before[1]
        return out

    def _with_gaps(self, step: Step, values: list[Any], rowed: list[int], own: bool) -> Any:
        undecided = decided = np.zeros(len(self.table), bool)
        for i in rowed:
            choosing = step.name in operations.CHOICES and not own
            if choosing and step.keys[i] in (0, "cond", "condlist") and np.ndim(values[i]) == 1:
                numeric = np.asarray(values[i]).dtype.kind in "fiu"
                reader = columns.numbers if numeric else columns.flags
                condition = reader(values[i], Source(step.code, self.table.index))
                undecided = undecided | (np.isnan(condition) & ~decided)
                values[i] = np.nan_to_num(condition) != 0
                decided = decided | values[i]
            elif step.keys[i] is not None or step.form != "Call":  # a method keeps its booleans
                values[i] = unmasked(values[i])
        out = self._run(step, values)
        self.undecided = self.undecided | undecided
        if undecided.any():
            known = np.flatnonzero(~undecided)
            out = self._spread(self._aligned(out, step.code).iloc[known], known, step.code)
        return out

    def _on_complete_rows(
        self, step: Step, values: list[Any], rowed: list[int], also: Array | None = None
    ) -> Any:
        """The value of a step on the rows with no gap, and ``also`` on some that have one."""
        size = len(self.table)
        incomplete = union({str(i): typed.gaps(values[i]) for i in rowed}, size)
        incomplete = incomplete if also is None else incomplete & ~also
        rows = np.flatnonzero(~incomplete) if incomplete.any() else None
        if rows is not None and not len(rows):
            return pd.Series(np.nan, self.table.index)
        for i in rowed:
            x = pd.Series(values[i], self.table.index) if isinstance(values[i], list) else values[i]
            values[i] = unmasked(x if rows is None else getattr(x, "iloc", x)[rows])
        invalid: list[Any] = [] if step.form == "Call" else [True]
        with np.errstate(invalid="call", call=lambda *_: invalid.append(True)):
            out = self._run(step, values)
        count = size if rows is None else len(rows)
        if isinstance(out, BOX) and rows is not None:
            return BOX(self._spread(out.data, rows, step.code), out.contrast, out.levels)
        if _length(out) != count:
            return out
        out = out if rows is None else self._spread(out, rows, step.code)
        if (made := typed.gaps(out)) is not None:
            self.undefined = self.undefined | (made & ~incomplete)
            self.invalid = self.invalid | (made & ~incomplete & bool(invalid))
        return out

    def _spread(self, value: Any, rows: Array, code: str) -> Any:
        """The values of some rows, with gaps in the others."""
        index = self.table.index
        if np.ndim(value) > 1:
            dtype = float if np.asarray(value).dtype.kind in "fiub" else object
            out = np.full((len(index), *np.shape(value)[1:]), np.nan, dtype)
            out[rows] = value
            return out
        value = pd.Series(columns.align(value, index[rows], len(rows), code))
        value = value.astype("boolean") if value.dtype == bool else value
        return value.set_axis(rows).reindex(pd.RangeIndex(len(index))).set_axis(index)

    def _run(self, step: Step, values: list[Any]) -> Any:
        space = {f"_{i}": value for i, value in enumerate(values)}
        for place, name in step.functions.items():
            space[f"_f{place}"] = self._function(place, name)
        try:
            return eval(step.template, space)
        except (DataError, Warning):
            raise
        except Exception as error:
            advice = operands.advice(values) if isinstance(error, TypeError) else ""
            raise failure(step.code, error, advice) from error

    def _function(self, place: int, name: str) -> Any:
        if place in self.learned:
            return self.learned[place].transform
        function = RESERVED.get(name) or outside(name, self.captured)
        if not hasattr(function, "__patsy_stateful_transform__"):
            return function
        if not self.learning:
            raise DataError(f"{name}() had no complete row to learn from in the fit.")

        def learn(*args: Any, **kwargs: Any) -> Any:
            check_spline(function, args, kwargs)
            transform = self.learned[place] = function.__patsy_stateful_transform__()
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            return transform.transform(*args, **kwargs)

        return learn


def _length(value: Any) -> int | None:
    """The number of rows of a column or a matrix."""
    value = value.raw if isinstance(value, Column) else value
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return shape[0] if isinstance(shape, tuple) and shape else None


def _is_boolean(value: Any) -> bool:
    """Whether a value holds only booleans, or nothing at all."""
    kind = (value if hasattr(value, "dtype") else np.asarray(value)).dtype.kind
    return bool(kind == "b" or np.all(pd.isna(value)))
