"""Signs that the event in a formula's ``Surv`` is reversed, or does not test what it should.

A label that one partition of a Dask DataFrame lacks may be in the next. So ``tally`` only counts,
under keys that add up over partitions, and ``warn_of_coding`` judges the totals.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smcensored._errors import DataError, EventCodingWarning, collecting, warn
from smcensored.data import event_names
from smcensored.data.formulas import operations, syntax
from smcensored.data.formulas.evaluation import Evaluation
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.syntax import Constant, Node, Step, Variable
from smcensored.data.tables import columns, labels, text
from smcensored.data.tables.columns import Source
from smcensored.data.tables.table import Table
from smcensored.data.tables.typed import Column, Kind

_MOST_CODES = 6  # a numeric column with more values is a measurement, not a status
_MOST_LABELS = 1000  # text with more is free text, and is not worth counting
_KEEPS_CODES = ("I", "astype", "fillna", "to_numpy", "values", "asarray", "array", "int", "bool")


class _Name(NamedTuple):
    """An event column whose name speaks of censoring, with its cells for 0 and for 1."""

    column: Any
    written: str
    cells: tuple[Any, Any]
    call: str  # the code of the whole response


class _Test(NamedTuple):
    """A part of the event that reads one column, and the text that it compares the column with."""

    code: str
    column: Any
    written: str
    sought: tuple[str, ...]
    of_causes: bool  # whether the column also gives the causes of competing risks
    call: str  # the code of the whole response


class _Outcome(NamedTuple):
    """What a test gives for one cell. The cell is None for a gap that a lookup's default fills."""

    test: _Test
    cell: Any
    true: bool


class _Sound(NamedTuple):
    """A test whose outcomes need no counting, since nothing in them could call for a warning."""

    code: str


def tally(response: Expression, table: Table, causes: Any = None) -> Counter[Any]:
    """The rows of the table, by what each test in the event of a response makes of their cell.

    ``causes`` is the name of the column of causes, in a model of competing risks.
    """
    found: Counter[Any] = Counter()
    root = response.root
    if not isinstance(root, Step) or (event := _event(root)) is None:
        return found
    times = {name for x in root.operands if x is not event for name in _columns(x, response)}
    # Rows that are dropped need not be valid, and the fit gives the warnings of the others.
    with suppress(DataError), collecting():
        if _is_bare_column(event, response):
            ((name, node),) = _columns(event, response).items()
            if event_names.means_no_event(name):
                column = response.evaluation(table).value(node)
                cells = event_names.codes(getattr(column, "raw", column), Source(str(name)))
                found[_Name(name, _written(node), cells, root.code)] = len(table)
            return found
        for step, name, node in _tests(event, response):
            if name in times:
                continue
            if _splits_codes(step, response, table):
                found[_Sound(step.code)] = 1
            else:
                sought = _sought(event, response, table)
                test = _Test(step.code, name, _written(node), sought, name == causes, root.code)
                run = response.evaluation(table)
                found.update(_outcomes(test, step, step is event, run.value(node), run))
    return found


def _event(root: Step) -> Node | None:
    """The argument of ``Surv`` that is the event indicator."""
    if root.name != "Surv":
        return None
    if any(str(getattr(x, "value", "")).startswith("interval") for x in root.operands):
        return None
    given = dict(zip(root.keys, root.operands))
    return next((given[key] for key in ("event", 2, "time2", 1) if key in given), None)


def _columns(node: Node, response: Expression) -> dict[Any, Node]:
    """The columns that a node reads, by name. ``frame.x`` is one, of a table that it names."""
    if isinstance(node, Variable):
        return {node.name: node} if node.name in response.types else {}
    if not isinstance(node, Step):
        return {}
    first = node.operands[0] if node.operands else None
    owner = response.types.get(first.name) if isinstance(first, Variable) else None
    if node.form in ("Attribute", "Subscript") and owner and owner.kind is Kind.MATRIX:
        return {node.code: node}
    return {k: own for x in node.operands for k, own in _columns(x, response).items()}


def _written(column: Node) -> str:
    """A column as the formula writes it."""
    return column.code if isinstance(column, Step) else event_names.spelling(column.variables[0])


def _is_bare_column(node: Node, response: Expression) -> bool:
    """Whether a node gives a column as it is, or only in another type."""
    found = _columns(node, response)
    if len(found) != 1 or not isinstance(node, Step) or node in found.values():
        return len(found) == 1
    reading = [x for x in node.operands if _columns(x, response)]
    return node.name in _KEEPS_CODES and _is_bare_column(reading[0], response)


def _tests(node: Node, response: Expression) -> Iterator[tuple[Step, Any, Node]]:
    """The largest parts of an event that each read one column, with that column's name and node."""
    if isinstance(node, Step):
        if len(found := _columns(node, response)) == 1:
            yield node, *next(iter(found.items()))
        else:
            for operand in node.operands:
                yield from _tests(operand, response)


def _splits_codes(step: Step, response: Expression, table: Table) -> bool:
    """Whether a test such as ``status == 2`` holds for some rows only; a quick way to tell."""
    match step.operands:
        case Variable(name), Constant(int(code)) if re.search("[=!]=", step.code):
            column = table.column(name, response.types[name])
            if step.form == "Compare" and column.kind in (Kind.INTEGER, Kind.NUMBER):
                cells = column.values.to_numpy()
                return bool((cells == code).any() and ((cells < code) | (cells > code)).any())
    return False


def _sought(event: Node, response: Expression, table: Table) -> tuple[str, ...]:
    """The text that an event names, directly or in a variable or a function."""
    leaves = (x for own in syntax.steps(event) for x in own.operands if not isinstance(x, Step))
    constants = [response.evaluation(table).value(x) for x in leaves if not _columns(x, response)]
    return tuple(sorted(set(operations.texts([*constants, *response.captured.values()]))))


def _outcomes(test: _Test, step: Step, whole: bool, column: Any, run: Evaluation) -> Any:
    """The number of rows for each ``_Outcome`` of a test, which may be the ``whole`` event."""
    if not isinstance(column, Column):
        return {}
    names = {x.name for x in syntax.steps(step)}
    if column.kind in (Kind.MATRIX, Kind.DATE, Kind.DURATION) or names & operations.GAP_QUERIES:
        return {}
    value = run.value(step)
    if isinstance(value, Column) or np.shape(value) != (len(run.table),):
        return {}
    if not whole and pd.Series(value).dtype.kind != "b":
        return {}  # a part of some arithmetic
    if not whole and not column.spellings and re.search("[<>]", step.code):
        return {}  # a bound on a number, which may well hold for every row
    true = columns.flags(value, Source(step.code))
    defaulted = column.gaps if _fills_lookup(step) else None
    if not column.spellings and defaulted is None and (true == 0).any() and (true == 1).any():
        return {_Sound(test.code): 1}
    codes, cells = columns.distinct(column.raw, column.source)
    if len(cells) > _MOST_LABELS:
        return {_Sound(test.code): 1}
    cells = [labels.trim(x) if isinstance(x, str) else columns.plain(x) for x in cells]
    found: Counter[Any] = Counter()
    for flag in (False, True):
        counts = np.bincount(codes[(true == flag) & (codes >= 0)], minlength=len(cells))
        for cell, count in zip(cells, counts.tolist()):
            if count and not pd.isna(cell):
                found[_Outcome(test, cell, flag)] += count
        if defaulted is not None and (count := int(((true == flag) & (codes < 0)).sum())):
            found[_Outcome(test, None, flag)] += count
    return found


def _fills_lookup(step: Step) -> bool:
    """Whether a test has ``map(...).fillna(...)``, which fills unlisted labels and gaps alike."""
    fills = [x for x in syntax.steps(step) if x.name == "fillna" and x.operands]
    after_lookup = [any(own.name == "map" for own in syntax.steps(x.operands[0])) for x in fills]
    return bool(fills) and all(after_lookup)  # a fill of the column itself says what is meant


def warn_of_coding(counts: Counter[Any]) -> None:
    """Give the warnings that the sum of every ``tally`` calls for. Other keys are ignored."""
    names: dict[Any, _Name] = {}
    tests: dict[_Test, dict[_Outcome, int]] = defaultdict(dict)
    sound = {key.code for key in counts if isinstance(key, _Sound)}
    for key, count in counts.items():
        if isinstance(key, _Name):
            names.setdefault(key.column, key)
        elif isinstance(key, _Outcome):
            tests[key.test][key] = count
    for name in names.values():
        event_names.warn_of_reversal(*name)
    for test, outcomes in tests.items():
        if test.code not in sound and (message := _fault(test, outcomes)):
            warn(message, EventCodingWarning)


def _fault(test: _Test, outcomes: dict[_Outcome, int]) -> str:
    """What is wrong with a test that has these outcomes; empty if nothing is."""
    filled = [key for key in outcomes if key.cell not in ("", None)]
    cells = list(dict.fromkeys(key.cell for key in filled))
    if test.sought and all(map(_is_qualifier, filter(None, test.sought))):
        # A laboratory leaves the remark of a measured value blank, and may have no non-detects.
        if not any(isinstance(x, str) and text.is_not_detected(x) for x in cells):
            return ""
        cells.append("")
    if len({key.true for key in outcomes}) == 1:
        return _never_varies(test, cells, next(iter(outcomes)).true, sum(outcomes.values()))
    if "" in cells:
        return ""
    return _text_for_gap(test, outcomes) or _filled_gap(test, outcomes)


def _label_alike(true: bool, outcomes: dict[_Outcome, int]) -> Any:
    """A label that says what a gap with this outcome is taken to say; None if there is none.

    Without one, a gap may be the only way in which the column says "event", or "censored": a
    cause of death is empty for survivors.
    """
    labelled = [key for key in outcomes if not (key.cell is None or labels.spells_gap(key.cell))]
    alike = [key.cell for key in labelled if key.true == true]
    if not true:
        coded_as_in_r = {(key.cell, key.true) for key in labelled} == {(1, False), (2, True)}
        alike = [
            cell
            for cell in alike
            if coded_as_in_r or event_names.means_no_event(cell) or columns.flag(cell) == 0
        ]
    return alike[0] if alike else None


def _text_for_gap(test: _Test, outcomes: dict[_Outcome, int]) -> str:
    """The message for blanks, or text such as "NA", that a test takes for a status; else empty."""
    gaps = [key for key in outcomes if labels.spells_gap(key.cell) and key.cell not in test.sought]
    gaps = [key for key in gaps if key.true == gaps[0].true]
    if not gaps or (label := _label_alike(gaps[0].true, outcomes)) is None:
        return ""
    name, cells = test.written, sorted(key.cell for key in gaps)
    shown = " or ".join(repr(cell) if cell else "blank" for cell in cells)
    old = repr(cells[0] if len(cells) == 1 else cells)
    return (
        f"{test.column!r} is {shown} in {sum(outcomes[key] for key in gaps):,} rows, and "
        f"{test.code} is {gaps[0].true} there, as it is for {label!r}. If that is a missing "
        f"status, write {name}.replace({old}, np.nan) in place of {name}, which drops those rows. "
        f"Otherwise say which label it stands for, as in {name}.replace({old}, {label!r})."
    )


def _filled_gap(test: _Test, outcomes: dict[_Outcome, int]) -> str:
    """The message for a missing status that the default of a lookup fills; else empty."""
    gap = next((key for key in outcomes if key.cell is None), None)
    if gap is None or (label := _label_alike(gap.true, outcomes)) is None:
        return ""
    return (
        f"{test.column!r} is missing in {outcomes[gap]:,} rows, and the fillna in {test.code} "
        f"makes them {'events' if gap.true else 'censored'}, like those with {label!r}. If their "
        f"status is unknown, leave them out with data.dropna(subset=[{test.column!r}]). If not, "
        f"say so by filling the column itself: write {test.written}.fillna({label!r}) in place of "
        f"{test.written}."
    )


def _is_qualifier(label: str) -> bool:
    """Whether a label is a sign such as "<", or a laboratory's word for "not detected"."""
    return not any(map(str.isalnum, label)) or label == "U" or text.is_not_detected(label)


def _never_varies(test: _Test, cells: list[Any], true: bool, rows: int) -> str:
    """The message for a test that has one outcome for all the ``cells``, unless that is sound."""
    numbers = [columns.number(x) for x in cells]
    numeric = None not in numbers and "" not in cells
    if numeric and (len(cells) > _MOST_CODES or any(x and x % 1 for x in numbers)):
        return ""
    censoring = [x for x in cells if event_names.means_no_event(x)]
    if len(cells) < 2 and not (true and censoring):
        return ""  # every unit failed, or none did
    likely = event_names.censoring_labels(cells)
    if test.of_causes and not likely:
        return ""  # every unit failed, from one cause or another
    alike = {*map(labels.likeness, cells), *numbers} - {"", None}
    if any(x not in cells and {labels.likeness(x), columns.number(x)} & alike for x in test.sought):
        return ""  # the warning of similar labels has named the cause
    if censoring and not true and set(map(str, cells)) <= set(map(str, censoring)):
        return ""
    name, shown = test.written, sorted(cells, key=str)[:8]
    undetected = [x for x in cells if isinstance(x, str) and text.is_not_detected(x)]
    examples = censoring or undetected or likely
    if not examples and (numeric or len(cells) == 2):
        examples = sorted(shown, key=event_names.means_event)
    advice = f"write {name} != label, with the label of the censored rows"
    if examples:
        advice = f"if {examples[0]!r} marks the censored rows, write {name} != {examples[0]!r}"
    return (
        f"The event test {test.code} is {true} in all {rows:,} rows, though {test.column!r} has "
        f"the values {shown}. Compare with one of those: {advice}. If "
        f"{'every' if true else 'no'} row is an event, write "
        f"{event_names.with_event(test.call, str(true))}."
    )
