"""The number of columns that a call of one of patsy's splines asks for, before any is made."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from patsy import builtins

from smcensored._limits import check_columns

_SETTINGS = {builtins.bs: ("x", "df", "knots", "degree")} | dict.fromkeys(
    [builtins.cr, builtins.cc], ("x", "df", "knots")
)


def check_spline(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    """Refuse a call of ``bs``, ``cr``, ``cc`` or ``te`` with more columns than a design may have.

    Any other function passes.
    """
    if function is builtins.te:
        width = math.prod(math.prod(np.shape(basis)[1:]) for basis in args)
        check_columns("te()", width, "Give each of its splines a smaller df=")
    for spline, names in _SETTINGS.items():
        if function is spline:
            given = dict(zip(names, args)) | dict(kwargs)
            counts = [given.get("df"), given.get("degree"), np.size(given.get("knots", ()))]
            width = max(float(count) for count in counts if isinstance(count, Real))
            check_columns("The spline", width, "Ask for a few, as with df=4")
