"""Sphinx's settings for the manual. `make docs` builds it, and any warning fails the build."""

import sys
from pathlib import Path

import vortexsim

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project, release = "vortexsim", vortexsim.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "generated_pages",
    "mathml",
]
exclude_patterns = ["tools"]

# The pages use only the Markdown that GitHub shows too: equations between $$, and plain anchors.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
html_math_renderer = "mathml"

# In a docstring, `this` is code. Array shapes in the annotations would bury the arguments' names.
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"vortexsim {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
# A result's excerpt is fetched, which a browser forbids if the site is opened as files.
html_show_search_summary = False
html_show_copyright = False
html_show_sourcelink = False
