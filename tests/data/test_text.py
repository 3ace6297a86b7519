"""Any text is either read rightly by ``Censored`` or refused."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smcensored as smc

INF = np.inf
numbers = st.floats(-1e15, 1e15) | st.integers(-(10**6), 10**6)
gaps = st.sampled_from(["", " ", "  ", "\u00a0"])


def read(text):
    response = smc.Censored([text])
    return response.lower[0], response.upper[0]


@pytest.mark.parametrize(
    ("text", "bounds"),
    {
        "12": (12, 12), "33.7 +": (33.7, INF), "< 0.5": (-INF, 0.5), "≤0.5": (-INF, 0.5),
        ">=135": (135, INF), "35 – 45": (35, 45), "35 to 45": (35, 45), "35-45": (35, 45),
        "1e-3": (1e-3, 1e-3), "-2": (-2, -2), "-3--1": (-3, -1), "(35, 45]": (35, 45),
        "۱۲٫۵+": (12.5, INF), "<٣٥": (-INF, 35), "1e-3-2e-3": (1e-3, 2e-3), "−2": (-2, -2),
    }.items(),
)  # fmt: skip
def test_spellings(text, bounds):
    assert read(text) == bounds


@pytest.mark.parametrize(
    "text",
    [
        "1,5",
        "1,500",
        "n.d.",
        "45-35",
        "1 -2",
        "2020-01-02",
        "1+1",
        "1_000",
        "2²",
        "1e999",
        "(1,500)",
        "0x10",
    ],
)
def test_refused(text):
    with pytest.raises(smc.DataError, match="cannot be read"):
        read(text)


@settings(max_examples=200)
@given(numbers, numbers, gaps)
def test_what_is_written_is_read_back(a, b, gap):
    a, b = sorted([a, b])
    assert read(f"{gap}{a}{gap}") == (a, a)
    assert read(f"{a}{gap}+") == read(f">{gap}{a}") == (a, INF)
    assert read(f"<{gap}{a}") == (-INF, a)
    for text in (f"{a}{gap}-{gap}{b}", f"{a} to {b}", f"({a},{gap}{b}]"):
        assert read(text) == (a, b)


@settings(max_examples=1000)
@given(st.text("0123456789.,-+<>=e()] to", max_size=8) | st.text(max_size=5))
def test_any_text_is_refused_or_gives_the_numbers_in_it(text):
    try:
        lower, upper = read(text)
    except smc.DataError:
        return
    if np.isnan(lower):
        assert not any(c.isdigit() for c in text)
        return
    written = [float(x) for x in re.findall(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)]
    assert lower <= upper
    assert {abs(x) for x in (lower, upper) if np.isfinite(x)} == set(written)
    assert (lower == -INF) == any(c in text for c in "<≤⩽")
