"""Reads a Markdown page as a notebook, so that its Python blocks run when the manual is built."""

import re
from pathlib import Path

from myst_nb.core.read import read_myst_markdown_notebook
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

SETUP = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); from page_setup import *"


def read(text: str) -> NotebookNode:
    """The page's notebook. A block whose first line starts ``# hidden`` shows only its output."""
    notebook = read_myst_markdown_notebook(
        re.sub(r"^```python$", "```{code-cell}", text, flags=re.M), add_source_map=True
    )
    blocks = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if not blocks:
        notebook.metadata["mystnb"] = {"execution_mode": "off"}
        return notebook
    for cell in blocks:
        cell.metadata["tags"] = ["remove-input"] if cell.source.startswith("# hidden") else []
    notebook.cells.insert(0, new_code_cell(SETUP, metadata={"tags": ["remove-cell"]}))
    notebook.metadata["source_map"].insert(0, 0)
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "", "language": "python"}
    return notebook
