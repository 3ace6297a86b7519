"""Runs before each page: strict warnings, the look of output, and helpers for hidden blocks."""

import json
import os
import re
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display
from matplotlib_inline.backend_inline import set_matplotlib_formats

__all__ = ["DOCS", "record", "show", "show_table"]

DOCS = Path(__file__).parents[1]
WIDTH = 95  # characters of output that fit the page
_awaited: set[str] = set()


def record(name: str) -> dict:
    """The figures that a benchmark or a calibration wrote to ``docs/benchmarks/NAME.json``."""
    return json.loads((DOCS / "benchmarks" / f"{name}.json").read_text(encoding="utf-8"))


def show(text: str) -> None:
    """Put Markdown into the page."""
    display(Markdown(text))


def show_table(header: list, rows: list) -> None:
    """Put a table into the page. Its cells are Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    show("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))


def _expect_warnings(block) -> None:
    """Any warning is an error, but for one that the block names in ``# warns: NameWarning``."""
    expected = set(re.findall(r"# warns: (\w+)", block.raw_cell))
    _awaited.update(expected)

    def showwarning(message, category, *_, **__):
        name = category.__name__
        if name not in expected:
            raise message
        _awaited.discard(name)
        print(textwrap.fill(f"{name}: {message}", WIDTH))

    warnings.showwarning = showwarning
    warnings.simplefilter("always")
    warnings.filterwarnings("ignore", category=DeprecationWarning, module="(?!smcensored|__main__)")
    warnings.filterwarnings("ignore", category=PendingDeprecationWarning)


def _check_warnings(_) -> None:
    """Anything on stderr fails the build."""
    while _awaited:
        print(f"The block gave no {_awaited.pop()}.", file=sys.stderr)


os.environ["TQDM_MININTERVAL"] = "inf"  # no progress bar is ever drawn
pd.set_option("display.precision", 4, "display.width", WIDTH, "display.max_columns", 20)
matplotlib.rcParams.update({"figure.figsize": (6.4, 4), "figure.dpi": 100})
set_matplotlib_formats("retina")
get_ipython().events.register("pre_run_cell", _expect_warnings)
get_ipython().events.register("post_run_cell", _check_warnings)
