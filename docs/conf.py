"""Sphinx's settings."""

import os
import sys
from pathlib import Path

import smcensored

sys.path.insert(0, str(Path(__file__).parent / "_tools"))
os.environ.pop("MPLBACKEND", None)  # with any backend but the notebook's, pictures are lost

project, release = "smcensored", smcensored.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx_copybutton"]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_custom_formats = {".md": "page_reader.read"}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 300
nb_execution_show_tb = True
nb_output_stderr = "error"
nb_merge_streams = True
nb_render_markdown_format = "myst"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
