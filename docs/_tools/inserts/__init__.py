"""Code that the reader does not need to see: it makes a table or a picture, or checks a claim.

Each module serves the page of the same name. The marker ``<!-- generated: NAME -->`` on a page
calls its function NAME, and what that shows or draws is put before the next ``<!-- end -->``. The
marker ``<!-- checked: NAME -->`` calls one that only asserts. A function receives the variables of
the page that its parameters name.
"""

import json
from pathlib import Path

DOCS = Path(__file__).parents[2]


def record(name):
    """The figures that a benchmark or a study wrote to ``docs/benchmarks/NAME.json``."""
    return json.loads((DOCS / "benchmarks" / f"{name}.json").read_text(encoding="utf-8"))


def show(text):
    """Put a paragraph of Markdown into the page."""
    print(text, end="\n\n")


def show_table(header, rows):
    """Put a table into the page. Its cells are Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    show("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))
