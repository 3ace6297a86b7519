"""patsy's stateful transforms, learned over partitions from sums and quantiles.

patsy's splines would keep every value. Here they are given a few that have the same knots.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from patsy import builtins

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data import library_internals
from smcensored.data.formulas import syntax
from smcensored.data.formulas.evaluation import Evaluation
from smcensored.data.formulas.expressions import Expression
from smcensored.data.formulas.namespace import BUILT_IN, failure
from smcensored.data.formulas.syntax import Step
from smcensored.data.formulas.widths import check_spline
from smcensored.data.partitions import Partitions, needs_memory
from smcensored.data.quantiles import condensed, quantiles
from smcensored.data.tables.table import Table

_KNOWN = (builtins.center, builtins.standardize, builtins.bs, builtins.cr, builtins.cc, builtins.te)


def stateful(expression: Expression) -> Iterator[tuple[Step, int, Any]]:
    """The step, place and function of each transform, inner ones first.

    A call that could learn something else from each partition is refused.
    """
    for step in reversed(list(syntax.steps(expression.root))):
        for place, name in step.functions.items():
            function = expression.captured.get(name, BUILT_IN.get(name))
            learns = hasattr(function, "__patsy_stateful_transform__")
            settings = (x for key, x in zip(step.keys, step.operands) if key not in (0, "x"))
            reads = any(name in expression.types for x in settings for name in x.variables)
            if (learns or name == "C") and function is not builtins.te and reads:
                raise needs_memory(f"{step.code}, which takes a setting from a column,")
            if learns and not (function in _KNOWN and step.name == name):
                raise needs_memory(f"The transform {name}() in {expression.code}")
            if learns:
                yield step, place, function


def taught(expression: Expression, tables: Partitions) -> Expression:
    """The term with what its transforms learn from all the partitions, each read as a table."""
    for step, place, function in stateful(expression):
        calls = tables.through(partial(_call, expression, step, place))
        try:
            transform = _learn(function, calls, f"Learning {step.code}")
        except DataError:
            raise
        except (ValueError, TypeError) as error:
            raise failure(step.code, error) from error
        expression = replace(expression, learned=expression.learned | {place: transform})
    return expression


def _call(expression: Expression, step: Step, place: int, table: Table) -> Any:
    """The arguments that the transform gets on these rows; None if it gets no row."""
    calls: list[Any] = [None]
    recorder = SimpleNamespace(transform=lambda *args, **kwargs: calls.append((args, kwargs)))
    learned = expression.learned | {place: recorder}
    Evaluation(table, expression.types, expression.captured, learned).value(step)
    return calls[-1]


def _on(function: Any, *args: Any, **kwargs: Any) -> Any:
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def _moments(parts: Partitions, task: str) -> tuple[int, Array, Array]:
    """The number of rows, and of each column the mean and the sum of squares about it."""

    def of_partition(values: Any) -> tuple[int, Array, Array]:
        x = np.asarray(values, float).reshape(len(values), -1)
        return len(x), x.mean(0), x.var(0)

    counts, means, variances = map(np.array, zip(*parts.map(of_partition, task)))
    mean = counts @ means / counts.sum()
    return int(counts.sum()), mean, counts @ (variances + (means - mean) ** 2)


def _learn(function: Any, calls: Partitions, task: str) -> Any:
    if function is builtins.te:
        constraints = calls.map(lambda call: [call[1].get("constraints")], task)[0][0]
        if isinstance(constraints, str) and constraints == "center":
            products = calls.through(lambda call: builtins.te(*call[0]))
            constraints = _moments(products, task)[1]
        return _on(function, constraints=constraints)
    signature = inspect.signature(function.__patsy_stateful_transform__().memorize_chunk)
    calls = calls.through(lambda call: signature.bind(*call[0], **call[1]).arguments)
    values = calls.through(lambda arguments: np.asarray(arguments["x"], float))
    if function is builtins.center:
        return _on(function, _moments(values, task)[1][None])
    if function is builtins.standardize:
        return library_internals.standardize_transform(*_moments(values, task))
    settings = calls.map(lambda given: {k: x for k, x in given.items() if k != "x"}, task)[0]
    return _spline(function, values.through(np.ravel), settings, task)


def _spline(function: Any, values: Partitions, settings: dict[str, Any], task: str) -> Any:
    """bs has its knots at quantiles of the values; cr and cc, of the distinct ones in bounds."""
    check_spline(function, (), settings)
    df, constraints = settings.get("df"), settings.get("constraints")
    centred = isinstance(constraints, str) and constraints == "center"
    constrained = 0 if constraints is None else len(np.atleast_2d(constraints))
    count, spread = 0, values
    if df is not None and settings.get("knots") is None:
        if function is builtins.bs:
            count = df - settings.get("degree", 3) - settings.get("include_intercept", False)
        else:
            count = df - 2 + constrained + (function is builtins.cc)
            low, high = (settings.get(f"{side}_bound") for side in ("lower", "upper"))
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            spread = values.through(lambda x: x[(low <= x) & (x <= high)]).distinct()
    count = max(count, 0)  # patsy explains a df that is too small
    few = condensed(spread.through(lambda x: (x, None)), count)
    x = quantiles(*few, np.linspace(0, 1, count + 2)) if len(few[0]) else few[0]
    if centred:
        free = _on(function, x, **settings | {"df": df and df + 1, "constraints": None})
        settings = settings | {"constraints": _moments(values.through(free.transform), task)[1]}
    return _on(function, x, **settings)
