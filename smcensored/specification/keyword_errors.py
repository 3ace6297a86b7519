"""Sorting out the keywords of a model, and naming the right one for a wrong one."""

import difflib
import sys
from collections import ChainMap
from collections.abc import Collection, Mapping
from typing import Any

from smcensored._arguments import checked

_ADVICE = {
    "weights": "Give the model freq_weights= for counts, or sample_weights= for survey weights.",
    "var_weights": "Give the model freq_weights= or sample_weights=.",
    "exposure": "Give the model offset= with the log of the exposure.",
    "cluster": "Use fit(cov_type='cluster', cov_kwds={'groups': ...}).",
    "groups": "Give it to the model for a random effect, or else use fit(cov_type='cluster', "
    "cov_kwds={'groups': ...}).",
    "re_formula": "There are no random slopes; groups= gives a random intercept.",
}


def refuse_unknown(caller: str, given: Collection[str], known: Collection[str]) -> None:
    """Raise a TypeError for the first keyword that is not known, if there is one."""
    for key in (key for key in given if key not in known):
        close = difflib.get_close_matches(key, list(known), 1)
        advice = _ADVICE.get(key) or (f"Did you mean {close[0]}=?" if close else "")
        raise TypeError(
            f"{caller} has no keyword {key!r}. {advice} It takes: {', '.join(known)}.".replace(
                "  ", " "
            )
        )


def refuse_idle_data(data: Any) -> None:
    """Refuse a column given as the ``data`` of a response that is no formula, and so reads none.

    It is most likely the events, given after the times as other libraries take them.
    """
    fields = getattr(getattr(data, "dtype", None), "names", None)
    if not (data is None or isinstance(data, Mapping) or hasattr(data, "columns") or fields):
        raise TypeError(
            f"data= is the table of a formula, not a {type(data).__name__}. Give times and events "
            "together as the response, as in Surv(time, event)."
        )


def caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use: those of the caller's caller, as in statsmodels."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return ChainMap(eval_env.namespace)
    if eval_env == -1:
        return {}
    # The wrapper that checks a public function's arguments stands between it and its caller.
    wrapped = sys._getframe(2).f_globals.get("__name__") == checked.__module__
    frame = sys._getframe(2 + wrapped + (eval_env or 0))
    return ChainMap(frame.f_locals, frame.f_globals)
