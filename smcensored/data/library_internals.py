"""All that is read from the private attributes of patsy, scipy and dateutil.

None of it has a public equivalent. ``tests/data/test_library_internals.py`` has a test for each
function, which fails if a new version of the library moves what the function reads. The like for
CPython's and cloudpickle's code objects is in ``code_objects``.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

import numpy as np
from patsy import builtins

from smcensored._types import Array


def is_patsy_object(value: Any) -> bool:
    """Whether ``value`` is one of patsy's transforms or contrasts, which refuse to be pickled."""
    return type(value).__module__.startswith("patsy.") and hasattr(value, "__dict__")


def patsy_state(transform: Any) -> dict[str, Any]:
    """What a stateful transform or a contrast holds, as plain data. Saved files keep its keys."""
    return vars(transform)


def from_patsy_state(kind: type, state: Mapping[str, Any]) -> Any:
    """The transform of the class ``kind`` whose `patsy_state` is ``state``."""
    transform: Any = object.__new__(kind)
    vars(transform).update(state)
    return transform


def standardize_transform(count: int, mean: Array, squares: Array) -> Any:
    """patsy's ``standardize``, as if it had learned from ``count`` rows.

    ``mean`` has each column's mean, and ``squares`` its sum of squares about that.
    """
    transform = builtins.standardize.__patsy_stateful_transform__()
    transform.current_n, transform.current_mean, transform.current_M2 = count, mean, squares
    return transform


def shape_ranges(distribution: Any) -> dict[str, tuple[float, float]]:
    """The range of each shape parameter of a scipy distribution, where scipy records one."""
    # scipy moves an open end inward by one float, which the rounding undoes.
    return {
        info.name: tuple(np.round(info.domain, 12).tolist())
        for info in getattr(distribution, "_shape_info", list)()
        if hasattr(info, "domain")
    }


def censored_values(data: Any) -> tuple[Array, Array, Array, Array]:
    """The exact, left-censored, right-censored and interval values of scipy's ``CensoredData``."""
    return data._uncensored, data._left, data._right, data._interval


def dateutil_zone_name(zone: tzinfo) -> str:
    """The name, such as "Europe/Paris", of a zone that dateutil read from a file; else ""."""
    return str(getattr(zone, "_filename", "")).split("zoneinfo/")[-1]
