"""Draws as ArviZ's container, under names that it can hold and save."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from smcensored._types import Array

_DIMENSIONS = ("chain", "draw")  # a variable with either name is taken for a coordinate


def arviz_names(names: Collection[str]) -> dict[str, str]:
    """A distinct name in ArviZ for each of ``names``, which is the same name where possible.

    A "/" would be read as a path of groups, and becomes "÷". Underscores are then added to a name
    that is taken, by a dimension or by another variable.
    """
    taken, renamed = {*names, *_DIMENSIONS}, {}
    for name in names:
        new = name.replace("/", "÷")
        if new != name or name in _DIMENSIONS:
            while new in taken:
                new += "_"
            taken.add(new)
        renamed[name] = new
    return renamed


def to_arviz(groups: Mapping[str, Mapping[str, Array]]) -> Any:
    """ArviZ's container of ``groups``, each of which has arrays (chain, draw, ...) by name.

    A variable of the posterior that is renamed has its own name in the attribute "term".
    """
    import arviz

    names = arviz_names(groups["posterior"])
    groups = {**groups, "posterior": {names[name]: x for name, x in groups["posterior"].items()}}
    takes_keywords = int(arviz.__version__.split(".")[0]) < 1
    container = arviz.from_dict(**groups) if takes_keywords else arviz.from_dict(groups)
    for name, new in names.items():
        if new != name:
            container.posterior[new].attrs["term"] = name
    return container
