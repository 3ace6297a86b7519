"""Censored values as people type them."""

import re
from math import inf, isfinite, isinf, nan

from smcensored.data.tables.columns import NUMBER, normalise

_X = f"({NUMBER})"
_EXACT = re.compile(_X)
_ABOVE = re.compile(rf"(?:>=?|[≥⩾])\s*{_X}|{_X}\s*\+")
# A laboratory's words for "not detected"; U is the flag of a value that is the limit itself.
_LIMIT = r"(?:l?lo[dq]|[mi]?dl|m?rl|p?ql)"
_NOT_DETECTED = re.compile(rf"n\.?d\.?|non-? ?detect|not detected|b[dqr]l|blo?[dq]|<\s*{_LIMIT}?")
_BELOW = re.compile(
    rf"(?:nd\s*)?(?:<=?|[≤⩽])\s*{_X}(?:\s*uj?)?|{_X}\s*uj?|nd\s*\(\s*<?\s*{_X}\s*\)"
)
# A hyphen with a space only before it ("1 -2") may as well be a minus sign.
_RANGE = re.compile(rf"{_X}(?:-\s*|\s+-\s+|\s*(?:[–—‑‒]|to)\s*){_X}")
_BRACKETS = re.compile(rf"[(\[]\s*{_X}\s*[,;]\s*{_X}\s*[)\]]")
# "(1,500)" is also how accounts write -1500.
_THOUSANDS = re.compile(r"\([0-9]{1,3},[0-9]{3}(?:\.[0-9]*)?\)")


def is_not_detected(text: str) -> bool:
    """Whether the text says that the value is below a limit, but not which."""
    return bool(_NOT_DETECTED.fullmatch(normalise(text)))


def excludes_upper(text: str) -> bool:
    """Whether the text says "less than", and not "at most"."""
    text = normalise(text)
    below = _NOT_DETECTED.fullmatch(text) or _BELOW.fullmatch(text)
    return bool(below) and not re.search("[=≤⩽]", text)


def parse(text: str) -> tuple[float, float] | None:
    """The bounds that ``text`` states, NaN for a blank, or None if it cannot be read for sure."""
    text = normalise(text)
    if text in ("", "nan"):
        return nan, nan
    if match := _EXACT.fullmatch(text):
        lower = upper = float(match[1])
    elif match := _ABOVE.fullmatch(text):
        lower, upper = float(match[1] or match[2]), inf
    elif match := _BELOW.fullmatch(text):
        lower, upper = -inf, float(next(filter(None, match.groups())))
    elif match := _RANGE.fullmatch(text) or _BRACKETS.fullmatch(text):
        lower, upper = float(match[1]), float(match[2])
    else:
        return None
    overflow = any(x and "inf" not in x and isinf(float(x)) for x in match.groups())
    if overflow or _THOUSANDS.fullmatch(text) or lower > upper:
        return None
    return (lower, upper) if isfinite(lower) or isfinite(upper) else None
