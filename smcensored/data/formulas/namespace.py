"""The names that every formula has, and what to say of a name or a term that fails."""

import builtins
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from smcensored._errors import DataError
from smcensored.data.formulas.stress import arrhenius
from smcensored.data.responses import RESPONSES

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
RESERVED = {"C": _PATSY["C"], "I": _PATSY["I"], **RESPONSES}
BUILT_IN = ChainMap(_PATSY, {"np": np, "pd": pd, "arrhenius": arrhenius}, vars(builtins))
BOX = type(patsy.builtins.C([]))

# Where the family is known, this is replaced by advice that names its keywords.
STRATA_ADVICE = "Write C(...) instead, in the formula of each parameter that should differ."
_FROM_R = {
    "strata": STRATA_ADVICE,
    "offset": "Use the keyword offset=.",
    "cluster": "Use fit(cov_type='cluster', cov_kwds={'groups': ...}).",
    "factor": "Write C(...).",
    "relevel": "Write C(x, Treatment('level')).",
    "ifelse": "Write np.where(...).",
    "pmin": "Write np.minimum(...), or np.fmin(...) to pass over gaps.",
    "pmax": "Write np.maximum(...), or np.fmax(...) to pass over gaps.",
    "poly": "Write x + I(x ** 2).",
    "c": "Write a list, [...].",
    "cut": "Write pd.cut(...).",
    **dict.fromkeys(["ns", "pspline", "rcs", "s"], "Write cr(x, df=4, constraints='center')."),
    **{name: f"Write np.{name}(...)." for name in ("log", "log2", "log10", "exp", "sqrt")},
}
_FROM_R["frailty"] = "Use the keywords groups= and frailty=, as in groups='id', frailty='gamma'."
_FAILURES = {
    "outermost knots": "Fit with wider lower_bound= and upper_bound=, or use cr().",
    "truth value": "Combine conditions with & and |, each in brackets: (a > 0) & (b > 0).",
}


def outside(name: str, captured: Mapping[str, Any]) -> Any:
    """The object of this name: the caller's, or else one that every formula has."""
    if name not in captured and name not in BUILT_IN:
        raise DataError(
            f"The formula uses {name!r}, which is not defined. {_FROM_R.get(name, '')}".strip()
        )
    return captured[name] if name in captured else BUILT_IN[name]


def failure(code: str, error: Exception, advice: str = "") -> DataError:
    """The error for a term that raised one."""
    advice = next((text for key, text in _FAILURES.items() if key in str(error)), advice)
    return DataError(f"The formula term {code!r} failed: {error!r}. {advice}".strip())
