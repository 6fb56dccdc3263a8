"""Sphinx's settings, for `make docs`."""

import mcqueue

project, release = "mcqueue", mcqueue.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the dashes of flags into one
default_role = "code"
autodoc_typehints = "none"
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"mcqueue {release}"
html_show_copyright = False
