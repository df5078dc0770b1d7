"""Sphinx settings. The pages are plain Markdown; the two extensions beside them add what only the site needs."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "curekit"
release = metadata.version("curekit")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "navigation", "reference"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
smartquotes = False  # default="cox" must stay as typed

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"curekit {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
