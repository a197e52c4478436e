"""Sphinx's settings. ``docs/build.py`` builds the site with them."""

import sys
from pathlib import Path

import qutip_hyperclock

SUPPORT = Path(__file__).parent / "sphinx"
sys.path.insert(0, str(SUPPORT))

project = "qutip-hyperclock"
release = qutip_hyperclock.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # Those of docs/sphinx:
    "reference_pages",
    "name_links",
    "formulas",
    "notebook_output",
    "search_words",
]

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["sphinx/static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_search_scorer = str(SUPPORT / "search_scorer.js")
html_show_copyright = False
html_copy_source = False
html_domain_indices = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_merge_streams = True  # or each drawing of a line of progress would get a box of its own

add_module_names = False
toc_object_entries = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_attr_annotations = False  # they would show the internal modules' names
# The usual style misreads two attributes that share one description.
napoleon_custom_sections = [("Attributes", "params_style")]
