"""The settings of the site, which `make docs` builds with Sphinx."""

import sys
from importlib.util import find_spec
from pathlib import Path

import fe_nlac

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tools"))

project, version = "fe-nlac", fe_nlac.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_extension"]
exclude_patterns = ["**/.ipynb_checkpoints", "**/runs"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes alone: quotes are TOML's or Python's, and must stay straight.
html_math_renderer = "mathml"

# The notebooks are stored without outputs, and run each time, unless there is no DOLFINx.
nb_execution_mode = "force" if find_spec("dolfinx") else "off"
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 300

default_role = "code"  # Docstrings put code between single backquotes, as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "fe-nlac"
html_static_path, html_css_files = ["static"], ["site.css"]
html_extra_path = ["case.schema.json"]
html_copy_source = html_show_copyright = False
