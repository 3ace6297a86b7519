"""Sphinx's settings. It renders the pages as they are committed, and runs none of their code."""

import sys
from pathlib import Path

import smcensored

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project, release = "smcensored", smcensored.__version__
extensions = [
    *("myst_parser", "numpydoc", "sphinx_copybutton", "api_links"),
    *("sphinx.ext.autodoc", "sphinx.ext.autosummary"),
]
root_doc = "contents"  # so that index.md needs no directive
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autosummary_generate = False
numpydoc_class_members_toctree = False
numpydoc_show_inherited_class_members = False  # or each family would list every model's methods
toc_object_entries_show_parents = "hide"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
