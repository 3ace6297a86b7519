"""Sphinx's settings."""

import smcensored

project, release = "smcensored", smcensored.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
myst_heading_anchors = 2
